"""The model that ships with the package."""

import os

from somnoray.common.shipped_yaml import PACKAGE
from somnoray.common.storage import Location

STARTER = "starter"


def locate_bundle(bundle: str | os.PathLike[str] | None) -> Location:
    """A bundle's folder. None and `starter` mean the starter model, and `./starter` a folder."""
    if bundle is None or bundle == STARTER:
        return Location.of(PACKAGE / "scoring/starter")
    return Location.of(bundle)
