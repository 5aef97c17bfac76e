"""Pure functions from a night to what a model sees. Training and scoring share them."""

from typing import Annotated

from pydantic import SerializeAsAny

from somnoray.settings import by_name
from somnoray.views.band_power import BandPower
from somnoray.views.page import PageView
from somnoray.views.scalogram import Scalogram
from somnoray.views.view import View
from somnoray.views.waveform import Waveform

VIEWS: dict[str, type[View]] = {
    "waveform": Waveform,
    "scalogram": Scalogram,
    "page": PageView,
    "band-power": BandPower,
}
AnyView = Annotated[SerializeAsAny[View], by_name(VIEWS)]
