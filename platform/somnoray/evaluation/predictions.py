"""Per-epoch test predictions, from which every table and plot is derived."""

import io
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from somnoray.common.errors import SomnorayError
from somnoray.common.storage import Location
from somnoray.data.recordings.stages import STAGE_NAMES, Stage, Stages
from somnoray.evaluation.metrics import Counts, confusion_matrix


@dataclass(frozen=True, eq=False)
class NightPrediction:
    """A test night's reference stages and predicted probabilities, epoch by epoch.

    Where another tool gave no stage, the probabilities are zero and the reference is unscored.
    """

    record: str
    person: str
    onsets: NDArray[np.float64]
    reference: Stages
    probabilities: NDArray[np.float32]

    @property
    def predicted(self) -> Stages:
        stages = np.asarray(self.probabilities.argmax(axis=1), np.int8)
        stages[~self.probabilities.any(axis=1)] = Stage.UNSCORED
        return stages

    @property
    def has_probabilities(self) -> bool:
        """False for a scorer or tool that gives stages alone, which are kept as ones and zeros."""
        return not np.isin(self.probabilities, (0, 1)).all()

    @property
    def confusion(self) -> Counts:
        return confusion_matrix(self.reference, self.predicted)


def pooled(nights: Iterable[NightPrediction]) -> list[NightPrediction]:
    """One prediction per record: the mean where folds tested the same epoch, as in an ensemble."""
    by_record = defaultdict(list)
    for night in nights:
        by_record[night.record].append(night)
    return [_averaged(by_record[record]) for record in sorted(by_record)]


def _averaged(parts: list[NightPrediction]) -> NightPrediction:
    reference = np.max([part.reference for part in parts], axis=0)
    weights = np.array([part.reference == reference for part in parts], np.float32)
    mean = np.einsum(
        "fe,fes->es", weights / weights.sum(axis=0), [part.probabilities for part in parts]
    )
    return replace(parts[0], reference=reference, probabilities=mean)


def write_predictions(file: Location, nights: Sequence[NightPrediction]) -> None:
    content = io.BytesIO()
    pq.write_table(pa.concat_tables(map(_table, nights)), content, compression="zstd")
    file.write(content.getvalue())


def _table(night: NightPrediction) -> pa.Table:
    return pa.table(
        {
            "record": pa.repeat(night.record, len(night.onsets)),
            "person": pa.repeat(night.person, len(night.onsets)),
            "onset": night.onsets,
            "reference": night.reference,
            "predicted": night.predicted,
            **{
                f"p_{name}": night.probabilities[:, column]
                for column, name in enumerate(STAGE_NAMES)
            },
        }
    )


def read_predictions(file: Location) -> list[NightPrediction]:
    content = file.read()
    try:
        table = pq.ParquetFile(pa.BufferReader(content), read_dictionary=["record"]).read()
    except (pa.ArrowException, OSError) as error:
        raise SomnorayError(f"{file}: damaged ({error}). Delete it and run again.") from error
    table = table.unify_dictionaries().combine_chunks()
    codes = table["record"].chunk(0).indices.to_numpy()
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    lengths = np.diff(starts, append=len(codes))
    return [_night(table.slice(*extent)) for extent in zip(starts, lengths, strict=True)]


def _night(rows: pa.Table) -> NightPrediction:
    return NightPrediction(
        record=rows["record"][0].as_py(),
        person=rows["person"][0].as_py(),
        onsets=rows["onset"].to_numpy(),
        reference=rows["reference"].to_numpy(),
        probabilities=np.stack([rows[f"p_{name}"].to_numpy() for name in STAGE_NAMES], axis=1),
    )
