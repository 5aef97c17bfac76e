"""Finds the bundles that a service offers, and names them."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from somnoray.common.errors import SomnorayError
from somnoray.common.storage import Location
from somnoray.scoring.bundle import DESCRIPTION_FILE, Bundle
from somnoray.scoring.named_models import STARTER, locate_bundle

_NAMED = re.compile(r"([\w.-]+)=(.+)")
_MAX_MODELS = 64


def find_models(given: Sequence[str]) -> dict[str, str]:
    """Each model's place by its name. The first is the default."""
    places: dict[str, str] = {}
    for name, place in (found for one in given for found in _models_of(one)):
        if places.setdefault(name, place) != place:
            raise SomnorayError(
                f"{places[name]} and {place} would both be named '{name}'. Name one yourself, "
                "as in --model NAME=BUNDLE."
            )
    if len(places) > _MAX_MODELS:
        raise SomnorayError(f"{len(places)} bundles were found. Serve {_MAX_MODELS} at most.")
    return places


def model_card(name: str, place: str) -> dict[str, Any]:
    """Loads the weights too, so that a damaged bundle is refused before anything starts."""
    description = Bundle.load(locate_bundle(place)).description
    return {
        "name": name,
        "architecture": description.architecture.title,
        "channels": None if description.any_eegs else [list(x) for x in description.channels],
        "members": description.members,
        "arousals": description.arousals,
        "calibrated": description.calibrated,
        "cohorts": description.training.get("cohorts", []),
        "credit": description.training.get("credit", []),
        "metrics": description.metrics,
        "caveats": description.caveats,
    }


def _models_of(given: str) -> Iterator[tuple[str, str]]:
    name, place = named.groups() if (named := _NAMED.fullmatch(given)) else ("", given)
    if place == STARTER:
        yield name or STARTER, STARTER
        return
    root = Location.of(place)
    if (root / DESCRIPTION_FILE).exists():
        yield name or _own_name(root), root.uri
        return
    files = (root / path for path in root.files())
    if not (bundles := [file.parent for file in files if file.name == DESCRIPTION_FILE]):
        raise SomnorayError(f"{root}: is no bundle and holds none. Check the path.")
    for bundle in bundles:
        within = bundle.uri.removeprefix(f"{root}/").removesuffix("/bundle")
        yield f"{name}/{within}".lstrip("/"), bundle.uri


def _own_name(bundle: Location) -> str:
    """A run's bundle is named after the run."""
    return re.sub(r"(/folds/\d+)?/bundle$", "", bundle.uri).rpartition("/")[2] or "bundle"
