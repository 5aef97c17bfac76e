"""The summaries of nights as one Arrow table, with a row for each night."""

from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa

from somnoray.data.recordings.stages import STAGE_NAMES, Stage
from somnoray.data.store.night_file import NightSummary

_METADATA_PREFIX = "metadata_"


def night_table(nights: Sequence[NightSummary], reserved: Collection[str] = ()) -> pa.Table:
    """Metadata comes last. A key gets a prefix if another column or `reserved` has its name."""
    counts = np.array([np.bincount(night.stages + 1, minlength=len(Stage)) for night in nights])
    unscored, *by_stage = counts.reshape(len(nights), len(Stage)).T
    names = pa.list_(pa.string())
    columns = {
        "record": pa.array([night.record for night in nights], pa.string()),
        "person": pa.array([night.person for night in nights], pa.string()),
        "channels": pa.array([night.channels for night in nights], names),
        "arrays": pa.array([night.arrays for night in nights], names),
        "epochs": pa.array([len(night.stages) for night in nights], pa.int64()),
        **{f"epochs_{name}": count for name, count in zip(STAGE_NAMES, by_stage, strict=True)},
        "epochs_unscored": unscored,
        "arousals": pa.array([night.arousals for night in nights], pa.int64()),
        "second_scorer": pa.array([len(night.second_stages) > 0 for night in nights], pa.bool_()),
        "simulated": pa.array([night.simulated for night in nights], pa.bool_()),
    }
    for key in sorted({key for night in nights for key in night.metadata}):
        name = key
        while name in columns or name in reserved:
            name = _METADATA_PREFIX + name
        columns[name] = _metadata_column([night.metadata.get(key) for night in nights])
    return pa.table(columns)


def _metadata_column(values: list[str | float | None]) -> pa.Array:
    """Numbers, unless any night has text."""
    if any(isinstance(value, str) for value in values):
        return pa.array([None if value is None else str(value) for value in values], pa.string())
    return pa.array(values, pa.float64())
