"""Sets a night's stages beside another scoring of it."""

from typing import Any

from somnoray.common.errors import SomnorayError
from somnoray.data.recordings.alignment import align
from somnoray.data.recordings.reading_options import ReadingOptions
from somnoray.data.recordings.scorings.parsed_scoring import ParsedScoring
from somnoray.data.recordings.signals.source import SignalSource
from somnoray.data.recordings.stages import Scoring
from somnoray.evaluation.metrics import agreement, confusion_matrix, defined
from somnoray.scoring.hypnogram import Hypnogram
from somnoray.scoring.stage_sequence import as_scoring

_FIGURES = ("accuracy", "kappa", "macro_f1")


def fitted_reference(parsed: ParsedScoring, source: SignalSource, origin: str) -> Scoring:
    """In the time of a recording that has been read."""
    try:
        return align(
            parsed, source.start, source.duration, ReadingOptions().length_tolerance, origin
        )[0]
    except SomnorayError as error:  # That option is ingest's alone.
        raise SomnorayError(str(error).replace(", or raise --length-tolerance", "")) from None


def compare_with(night: Hypnogram, reference: Scoring) -> dict[str, Any]:
    """Over the epochs that both have staged."""
    ours = as_scoring(night).stages
    confusion = confusion_matrix(reference.stages_on_grid(0, len(ours)), ours)
    figures = agreement(confusion)
    return {name: defined(figures[name]) for name in _FIGURES} | {
        "epochs": int(confusion.sum()),
        "confusion": confusion.tolist(),
    }
