"""The content of each output file of a scored night."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from somnoray.data.recordings.recording import Samples
from somnoray.data.recordings.stages import Scoring
from somnoray.scoring.hypnogram_data import by_epoch
from somnoray.scoring.hypnogram_exports import EXPORTS, arousal_table
from somnoray.scoring.score_night import ScoredNight


@dataclass
class NightOutputs:
    """Renders a scored night in any output format.

    The plotting code is imported on first use, since most callers want only a table.
    """

    title: str
    night: ScoredNight
    reference: Scoring | None = None

    def content(self, format_name: str) -> bytes:
        """The file's content, for a key of `OUTPUT_FILES`."""
        if format_name == "html":
            from somnoray.scoring.report.night_report import render_night_report

            page = render_night_report(self.title, self.night, self.plots, self.reference)
            return page.encode(errors="replace")
        if format_name == "arousals":
            return arousal_table(self.night.hypnogram)
        return EXPORTS[format_name](self.night.hypnogram)

    @cached_property
    def trace(self) -> Samples:
        from somnoray.scoring.report.night_plots import trace_by_epoch

        return trace_by_epoch(self.night.primary_channel, len(by_epoch(self.night.hypnogram)))

    @cached_property
    def plots(self) -> dict[str, Any]:
        from somnoray.scoring.report.night_plots import night_plots

        return night_plots(self.night.hypnogram, self.trace)
