"""How long a stored night's signal is, without reading its samples."""

import pyarrow.parquet as pq

from somnoray.data.recordings.stages import EPOCH_SECONDS
from somnoray.data.store.selected_night import SelectedNight


def signal_seconds(selected: SelectedNight) -> float:
    """A night of images or band powers ends with its scoring."""
    night = selected.night
    if not night.channels:
        return night.onset + len(night.stages) * EPOCH_SECONDS
    with selected.store.night_file(night.record).open() as stream:
        parquet = pq.ParquetFile(stream)
        column = parquet.schema_arrow.get_field_index("samples")
        samples = parquet.metadata.row_group(0).column(column).num_values
        return float(samples / parquet.read_row_group(0, ["rate"])["rate"][0].as_py())
