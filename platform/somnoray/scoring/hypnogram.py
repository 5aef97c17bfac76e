"""What scoring a recording gives."""

import os
from typing import Any

from somnoray.common.errors import SomnorayError, suggest
from somnoray.common.storage import Location
from somnoray.scoring.hypnogram_exports import EXPORTS, annotations
from somnoray.scoring.output_files import OUTPUT_FILES, refuse_to_replace
from somnoray.scoring.stage_sequence import StageSequence


class Hypnogram(StageSequence):
    """The stages of one recording, one for each `resolution` seconds from its start.

    `probabilities` has a row a step and the columns W, N1, N2, N3, REM. Where there is no usable
    signal the stage is `?` and the row is NaN. `quality` is `good`, `clipped`, `noisy`, `flat` or
    `missing` for each step. `channels` are the labels that were used. `arousals` are onsets and
    durations, or None from a model that does not find them.
    """

    def save(self, file: str | os.PathLike[str], format: str | None = None) -> None:
        """Writes `csv`, `json`, `edf` (EDF+ annotations), `xml` (NSRR) or `tsv` (BIDS events).
        The file's suffix decides unless `format` is given."""
        target = Location.of(file)
        if (name := format or target.name.rpartition(".")[2].lower()) not in EXPORTS:
            raise SomnorayError(f"{target}: '{name}' is no format. {suggest(name, EXPORTS)}")
        if name in ("edf", "xml", "tsv"):  # It might be the recording, or a scoring by hand.
            refuse_to_replace(target, OUTPUT_FILES[name].mark)
        target.write(EXPORTS[name](self))

    def to_csv(self, file: str | os.PathLike[str]) -> None:
        self.save(file, "csv")

    def to_mne(self) -> Any:
        """The stages and arousals as `mne.Annotations`, for `raw.set_annotations`."""
        import mne

        return mne.Annotations(*zip(*annotations(self), strict=True))
