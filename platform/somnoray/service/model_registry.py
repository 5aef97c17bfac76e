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


def find_models(model_options: Sequence[str]) -> dict[str, str]:
    """Each bundle's URI by model name, from `[NAME=]BUNDLE` options. The first is the default."""
    uris: dict[str, str] = {}
    for option in model_options:
        for name, uri in _named_bundles(option):
            if uris.setdefault(name, uri) != uri:
                raise SomnorayError(
                    f"{uris[name]} and {uri} would both be named '{name}'. Name one yourself, "
                    "as in --model NAME=BUNDLE."
                )
    if len(uris) > _MAX_MODELS:
        raise SomnorayError(f"{len(uris)} bundles were found. Serve {_MAX_MODELS} at most.")
    return uris


def model_card(name: str, uri: str, trust_code: bool = False) -> dict[str, Any]:
    """A model's entry in /v1/models.

    It loads the weights too, so that a damaged bundle is refused before anything starts.
    """
    description = Bundle.load(locate_bundle(uri), trust_code).description
    return {
        "name": name,
        "architecture": description.architecture.title,
        "channels": None if description.any_eegs else list(map(list, description.channels)),
        "members": description.members,
        "arousals": description.arousals,
        "calibrated": description.calibrated,
        "cohorts": description.training.get("cohorts", []),
        "credit": description.training.get("credit", []),
        "metrics": description.metrics,
        "caveats": description.caveats,
    }


def _named_bundles(option: str) -> Iterator[tuple[str, str]]:
    """The name and URI of a bundle, or of each bundle in a folder."""
    name, uri = named.groups() if (named := _NAMED.fullmatch(option)) else ("", option)
    if uri == STARTER:
        yield name or STARTER, STARTER
        return
    root = Location.of(uri)
    if (root / DESCRIPTION_FILE).exists():
        yield name or _default_name(root), root.uri
        return
    files = (root / path for path in root.files())
    if not (bundles := [file.parent for file in files if file.name == DESCRIPTION_FILE]):
        raise SomnorayError(f"{root}: is no bundle and holds none. Check the path.")
    for bundle in bundles:
        relative_path = bundle.uri.removeprefix(f"{root}/").removesuffix("/bundle")
        yield f"{name}/{relative_path}".lstrip("/"), bundle.uri


def _default_name(bundle: Location) -> str:
    """The name of the bundle's folder, or of the run that it belongs to."""
    return re.sub(r"(/folds/\d+)?/bundle$", "", bundle.uri).rpartition("/")[2] or "bundle"
