"""Deep-learning sleep staging on Ray. The names in `__all__` are public; the rest is internal."""

from importlib import import_module
from typing import TYPE_CHECKING

from somnoray.common.errors import SomnorayError
from somnoray.common.version import __version__ as __version__

if TYPE_CHECKING:
    from somnoray.api.run_spec import run
    from somnoray.cluster.ray_serve import application
    from somnoray.experiments.run_result import RunResult
    from somnoray.scoring.hypnogram import Hypnogram
    from somnoray.scoring.scorer import Scorer

__all__ = ["Hypnogram", "RunResult", "Scorer", "SomnorayError", "application", "run"]

# Loaded on first use: PyTorch and Ray take seconds to import.
_HOMES = {
    "Hypnogram": "somnoray.scoring.hypnogram",
    "RunResult": "somnoray.experiments.run_result",
    "Scorer": "somnoray.scoring.scorer",
    "application": "somnoray.cluster.ray_serve",
    "run": "somnoray.api.run_spec",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'somnoray' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
