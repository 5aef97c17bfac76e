"""From a spec's name or file, and the options given with it, to a checked experiment."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from somnoray.catalogue import COHORTS, EXPERIMENTS
from somnoray.cohorts.declaration import Cohort
from somnoray.errors import SomnorayError, suggest
from somnoray.locations import Location
from somnoray.runs.overrides import overridden
from somnoray.runs.spec import Spec

SpecSource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Experiment:
    spec: Spec
    cohort: Cohort

    @property
    def channels(self) -> tuple[tuple[str, ...], ...]:
        return self.spec.data.channels or (self.cohort.usual_eeg,)


def load_experiment(
    source: SpecSource,
    *,
    cohort: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    quick: bool = False,
) -> Experiment:
    content, origin = _read(source)
    overrides = {**({"data.cohort": cohort} if cohort else {}), **(overrides or {})}
    spec = Spec.parse(overridden(content, overrides), origin)
    if quick:
        # Applied twice: what the user set must outlast the shrinking.
        spec = Spec.parse(overridden(spec.shrunk().model_dump(mode="json"), overrides), origin)
    experiment = Experiment(spec, Cohort.load(spec.data.cohort, spec.data.reading))
    _check_channels(experiment, origin)
    return experiment


def _read(source: SpecSource) -> tuple[dict[str, Any], str]:
    if isinstance(source, Mapping):
        return {"name": "experiment", **source}, "The spec"
    file = EXPERIMENTS.locate(source)
    content = {"name": _name_of(file), **EXPERIMENTS.read(file)}
    data = content.get("data")
    if isinstance(data, dict) and isinstance(data.get("cohort"), str):
        data["cohort"] = COHORTS.beside(file, data["cohort"])
    return content, os.fspath(source)


def _name_of(file: Location) -> str:
    stem = file.name.rpartition(".")[0] or file.name
    plain = "".join(c if c.isascii() and (c.isalnum() or c in "._") else "-" for c in stem)
    return plain.strip("._-")[:100] or "experiment"


def _check_channels(experiment: Experiment, origin: str) -> None:
    declared = experiment.cohort.channels
    for alternatives in experiment.channels:
        if not declared.keys() & alternatives:
            raise SomnorayError(
                f"{origin}: data.channels: {experiment.cohort.name} has no channel "
                f"{' or '.join(alternatives)}. {suggest(alternatives[0], declared)} "
                "To ingest another label, list it in data.reading.channels."
            )
