"""Agreement on arousals, by sample and by epoch, from counts that do not grow with the cohort."""

import io
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from somnoray.common.storage import Location
from somnoray.data.recordings.arousals import THRESHOLD, TICKS_PER_EPOCH, Mask
from somnoray.evaluation.metrics import Counts, defined, ratio
from somnoray.evaluation.roc_and_pr_curves import BINS, histogram, ranking_metrics


@dataclass(frozen=True, eq=False)
class NightArousals:
    """Both are (epoch, tick)."""

    reference: Mask
    probabilities: NDArray[np.float32]

    def write(self, file: Location) -> None:
        columns = {"reference": self.reference.ravel(), "p_arousal": self.probabilities.ravel()}
        pq.write_table(pa.table(columns), content := io.BytesIO(), compression="zstd")
        file.write(content.getvalue())

    @classmethod
    def read(cls, files: Iterable[Location]) -> Self:
        """Several files are the members of an ensemble."""
        tables = [pq.read_table(pa.BufferReader(file.read())) for file in files]
        mean = np.mean([table["p_arousal"].to_numpy() for table in tables], axis=0)
        return cls(
            *(x.reshape(-1, TICKS_PER_EPOCH) for x in (tables[0]["reference"].to_numpy(), mean))
        )

    def epoch_confusion(self) -> Counts:
        """An epoch has an arousal if any part of it does."""
        cells = 2 * self.reference.any(axis=1) + (self.probabilities >= THRESHOLD).any(axis=1)
        return np.bincount(cells, minlength=4).reshape(2, 2)


def summarise_arousals(nights: Iterable[tuple[str, NightArousals]]) -> dict[str, Any] | None:
    """Takes the nights one at a time."""
    counts, confusion, by_night = np.zeros((2, BINS), np.int64), np.zeros((2, 2), np.int64), []
    for record, night in nights:
        counts += (own := histogram(night.reference, night.probabilities))
        confusion += night.epoch_confusion()
        by_night.append({"record": record} | ranking_metrics(own))
    if not by_night:
        return None
    return {
        "by_sample": ranking_metrics(counts),
        "by_epoch": _epoch_metrics(confusion),
        "per_night": {
            name: _mean_and_sd([night[name] for night in by_night]) for name in ("auprc", "auroc")
        },
        "histogram": counts.tolist(),
        "nights": by_night,
    }


def _epoch_metrics(confusion: Counts) -> dict[str, float | None]:
    counts = confusion.astype(np.float64)
    actual, called, total = counts.sum(axis=1), counts.sum(axis=0), counts.sum()
    fractions = {
        "precision": (counts[1, 1], called[1]),
        "recall": (counts[1, 1], actual[1]),
        "f1": (2 * counts[1, 1], actual[1] + called[1]),
        "accuracy": (counts.trace(), total),
        "kappa": (total * counts.trace() - actual @ called, total**2 - actual @ called),
        "prevalence": (actual[1], total),
    }
    return {name: defined(ratio(*parts)) for name, parts in fractions.items()}


def _mean_and_sd(figures: list[Any]) -> dict[str, float | None]:
    known = [figure for figure in figures if figure is not None]
    return {
        "mean": float(np.mean(known)) if known else None,
        "sd": float(np.std(known, ddof=1)) if len(known) > 1 else None,
    }
