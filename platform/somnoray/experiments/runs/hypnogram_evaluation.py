"""Makes a run of another tool's hypnograms."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import NonNegativeInt

from somnoray.common.digest import digest
from somnoray.common.errors import SomnorayError
from somnoray.common.format_versions import versioned
from somnoray.common.progress import print_status
from somnoray.common.settings import Settings
from somnoray.common.storage import Location
from somnoray.common.yaml_files import to_yaml
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.recordings.stages import EPOCH_SECONDS, Stage, stage_counts
from somnoray.data.store.selected_night import SelectedNight
from somnoray.evaluation.predictions import NightPrediction, write_predictions
from somnoray.experiments.reports.run_report import render_run_report
from somnoray.experiments.run_result import RunResult
from somnoray.experiments.runs.fold_predictions import overall_metrics
from somnoray.experiments.runs.hypnogram_folder import (
    FoundHypnograms,
    HypnogramFolder,
    HypnogramOptions,
    NightHypnogram,
)
from somnoray.experiments.runs.night_selection import NightSelection
from somnoray.experiments.runs.run_folder import RunFolder
from somnoray.experiments.runs.run_metrics import summarise_results
from somnoray.experiments.runs.run_plan import class_caveats
from somnoray.experiments.runs.run_record import versions
from somnoray.experiments.spec.experiment_spec import DataSettings, EvaluationSettings, Spec
from somnoray.experiments.spec.overrides import overridden
from somnoray.experiments.spec.study_spec import Name

_OF_A_MODEL = {"channels", "pick", "arousal_names", "shuffle_labels"}
_MOST_NOTES = 5


class HypnogramSpec(Settings):
    """The keys of a spec that need no model, and how the hypnograms are read."""

    name: Name
    description: str = "Hypnograms from another tool or scorer"
    seed: NonNegativeInt = 0
    data: DataSettings
    evaluation: EvaluationSettings = EvaluationSettings()
    hypnograms: HypnogramOptions


@dataclass(frozen=True)
class HypnogramEvaluation:
    """A folder of hypnograms, and the cohort to hold them against."""

    folder: HypnogramFolder
    spec: HypnogramSpec
    cohorts: tuple[Cohort]

    @classmethod
    def of(
        cls, root: Location, cohort: str, options: HypnogramOptions, overrides: Mapping[str, Any]
    ) -> Self:
        folder = HypnogramFolder.listed(root, options)
        tool = re.sub(r"[^A-Za-z0-9._]+", "-", root.name).strip("._-")[:40] or "hypnograms"
        name = f"{tool}-on-{Cohort.load(cohort).name}"[:100]
        content = {"name": name, "data": {"cohort": cohort}, "hypnograms": options}
        spec = HypnogramSpec.parse(overridden(content, overrides), "The options")
        unfit = [f"data.{key}" for key in sorted(_OF_A_MODEL & spec.data.model_fields_set)]
        if spec.evaluation.explain:
            unfit.append("evaluation.explain")
        if unfit:
            raise SomnorayError(f"--set {unfit[0]}: is for a model, not for hypnograms. Remove it.")
        return cls(folder, spec, (Cohort.load(cohort, spec.data.reading),))

    def run(
        self,
        selection: NightSelection,
        failed_records: Mapping[str, str],
        signal_files: Mapping[str, Location],
        runs: Location,
    ) -> RunResult:
        """Reads the files each time, since their content names the run."""
        spec, not_wanted = self.spec, {**failed_records, **selection.left_out}
        found = self.folder.read(self.cohorts[0], selection.chosen, not_wanted, signal_files)
        _print_left_out(found.missing | found.unused)
        used = NightSelection(
            [selected for selected in selection.chosen if selected.name in found.by_night],
            not_wanted | found.missing | found.unused,
        )
        nights = [_prediction(selected, found.by_night[selected.name]) for selected in used.chosen]
        caveats = tuple(_caveats(used, nights, found))
        settings = spec.model_dump(mode="json", exclude_defaults=True, exclude={"data": {"cohort"}})
        files = [found.by_night[night.record].content for night in nights]
        # With --source, the same file may be placed by its clock.
        placed = digest(*(night.probabilities.tobytes() for night in nights))
        identity = digest(settings, used.fingerprint, files, placed)[:10]
        folder = RunFolder(runs / f"{spec.name}-{identity}")
        record = self._describe(used, nights, found, caveats)
        folder.record.write_json(versioned("run", record))
        write_predictions(folder.fold(0).predictions, nights)
        self._report(folder, record, nights)
        return RunResult(folder.root.uri, None, folder.report.uri, overall_metrics(nights), caveats)

    def _describe(
        self,
        used: NightSelection,
        nights: list[NightPrediction],
        found: FoundHypnograms,
        caveats: tuple[str, ...],
    ) -> dict[str, Any]:
        return {
            "name": self.spec.name,
            "description": self.spec.description,
            "caveats": caveats,
            "view": None,
            "data": {
                "cohorts": [self.cohorts[0].model_dump(include={"name", "title", "credit"})],
                "simulated": used.simulated,
                "fingerprint": used.fingerprint,
                "nights": len(nights),
                "people": len({night.person for night in nights}),
                "channels": [],
                "stage_counts": stage_counts(np.concatenate([night.reference for night in nights])),
                "left_out": used.left_out,
                "traits": used.metadata,
            },
            "hypnograms": {
                selected.name: {
                    "file": found.by_night[selected.name].path,
                    "unstaged": _unstaged(selected, night),
                    "warnings": found.by_night[selected.name].aligned.warnings,
                }
                for selected, night in zip(used.chosen, nights, strict=True)
            },
            "folds": 1,
            "versions": versions(),
        }

    def _report(
        self, folder: RunFolder, record: dict[str, Any], nights: list[NightPrediction]
    ) -> None:
        spec = self.spec
        without_model = Spec.model_construct(
            **{key: value for key, value in spec if key != "hypnograms"}
        )
        summary = summarise_results([folder.fold(0)], nights, record, without_model)
        if not all(night.has_probabilities for night in nights):
            summary["calibration_error"] = None
        folder.metrics.write_json({"caveats": record["caveats"], **summary})
        folder.report.write(render_run_report(record, to_yaml(spec), summary, [], nights).encode())


def _prediction(selected: SelectedNight, hypnogram: NightHypnogram) -> NightPrediction:
    night, probabilities = selected.night, hypnogram.aligned.probabilities[selected.epochs]
    reference = night.stages[selected.epochs].copy()
    reference[~probabilities.any(axis=1)] = Stage.UNSCORED
    onsets = night.onset + selected.epochs * float(EPOCH_SECONDS)
    return NightPrediction(selected.name, night.person, onsets, reference, probabilities)


def _unstaged(selected: SelectedNight, night: NightPrediction) -> int:
    """How many of the reference's scored epochs the tool gave no stage."""
    return int(np.count_nonzero(selected.night.stages[selected.epochs] != night.reference))


def _caveats(
    used: NightSelection, nights: list[NightPrediction], found: FoundHypnograms
) -> Iterator[str]:
    """They name no record and no file, since a study may send them to W&B."""
    if used.simulated:
        yield "Tested on simulated data. It says nothing about real recordings."
    if missing := len(found.missing):
        yield (
            f"{missing:,} of {missing + len(nights):,} night(s) have no usable hypnogram and were "
            "left out. The run's report lists them."
        )
    if found.unused:
        yield (
            f"{len(found.unused):,} file(s) fit no night or could not be read. The run's report "
            "lists them."
        )
    counts = stage_counts(np.concatenate([night.reference for night in nights]))
    if unstaged := sum(map(_unstaged, used.chosen, nights)):
        yield (
            f"The hypnograms give no stage to {unstaged:,} of {unstaged + sum(counts.values()):,} "
            "scored epochs. The metrics leave those out, which may flatter them."
        )
    yield from class_caveats(counts)
    if bare := sum(not night.has_probabilities for night in nights):
        yield (
            f"{bare:,} hypnogram(s) have no probabilities, so there is no calibration error, and "
            "their ROC and precision-recall curves rest on one point."
        )
    warnings = Counter(
        warning for hypnogram in found.by_night.values() for warning in hypnogram.aligned.warnings
    )
    for warning, count in warnings.most_common(_MOST_NOTES):
        yield f"In {count:,} night(s): {warning}"
    if len(warnings) > _MOST_NOTES:
        yield f"The run's run.json has {len(warnings) - _MOST_NOTES:,} more warning(s)."


def _print_left_out(reasons: Mapping[str, str]) -> None:
    for name, reason in list(reasons.items())[:_MOST_NOTES]:
        print_status(f"Left out {name}: {reason.removeprefix(f'{name}: ')}")
