"""The model that ships with the package."""

import os

from somnoray.common.catalogue import PACKAGE
from somnoray.common.storage import Location

STARTER = "starter"


def locate_bundle(given: str | os.PathLike[str] | None) -> Location:
    """The bare word `starter` is the starter model, and `./starter` a folder."""
    return Location.of(PACKAGE / "scoring/starter" if given is None or given == STARTER else given)
