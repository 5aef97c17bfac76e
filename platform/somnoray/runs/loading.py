"""From a spec's name or file, and the options given with it, to a checked experiment."""

import os
from collections.abc import Mapping
from typing import Any

from somnoray.catalogue import COHORTS, EXPERIMENTS
from somnoray.cohorts.declaration import Cohort
from somnoray.errors import SomnorayError
from somnoray.evaluation.traits import one_or_several
from somnoray.locations import Location
from somnoray.models import ARCHITECTURES
from somnoray.runs.experiment import Experiment
from somnoray.runs.overrides import overridden
from somnoray.runs.spec import Spec
from somnoray.scoring.bundle import Description

SpecSource = str | os.PathLike[str] | Mapping[str, Any]
_Content = dict[str, Any]


def load_experiment(
    source: SpecSource,
    *,
    cohort: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    quick: bool = False,
) -> Experiment:
    content, origin = read_spec(source)
    overrides = {**({"data.cohort": cohort} if cohort else {}), **(overrides or {})}
    given = overridden(content, overrides)
    parent = _parent(given)
    spec = Spec.parse(_completed(given, parent, origin), origin)
    if quick:
        # Applied twice: what the user set must outlast the shrinking.
        shrunk = overridden(spec.shrunk().model_dump(mode="json"), spec.when_quick)
        spec = Spec.parse(_completed(overridden(shrunk, overrides), parent, origin), origin)
    cohorts = tuple(
        Cohort.load(name, spec.data.reading) for name in dict.fromkeys(spec.data.cohort)
    )
    own = one_or_several(_section(content, "data").get("cohort"))
    swapped = ", ".join(map(str, own)) if own and tuple(own) != spec.data.cohort else None
    experiment = Experiment(spec, cohorts, parent, swapped)
    experiment.check(origin)
    return experiment


def read_spec(source: SpecSource) -> tuple[_Content, str]:
    """Its keys and values, and what to call it in messages."""
    if isinstance(source, Mapping):
        return {"name": "experiment", **source}, "The spec"
    file = EXPERIMENTS.locate(source)
    content = {"name": _name_of(file), **EXPERIMENTS.read(file)}
    data = _section(content, "data")
    if isinstance(cohorts := one_or_several(data.get("cohort")), list):
        data["cohort"] = [COHORTS.beside(file, str(cohort)) for cohort in cohorts]
    return content, os.fspath(source)


def _name_of(file: Location) -> str:
    stem = file.name.rpartition(".")[0] or file.name
    plain = "".join(c if c.isascii() and (c.isalnum() or c in "._") else "-" for c in stem)
    return plain.strip("._-")[:100] or "experiment"


def _section(content: _Content, key: str) -> _Content:
    """A malformed one is left for the spec's own checks to report."""
    section = content.get(key)
    return (
        {"name": section}
        if isinstance(section, str)
        else section
        if isinstance(section, dict)
        else {}
    )


def _parent(content: _Content) -> Description | None:
    training = _section(content, "training")
    if not isinstance(training.get("start_from"), str):
        return None
    folder = Location.of(training["start_from"])
    training["start_from"] = folder.uri  # A job runs in another folder.
    return Description.load(folder)


def _completed(content: _Content, parent: Description | None, origin: str) -> _Content:
    """A bundle to start from brings its model and view. Otherwise the model names its view."""
    name = _section(content, "model").get("name")
    if parent is None:
        views = ARCHITECTURES[name].views if name in list(ARCHITECTURES) else ("waveform",)
        return content | {"view": {"name": views[0]} | _section(content, "view")}
    if name and name != parent.architecture.name:
        raise SomnorayError(
            f"{origin}: model is {name}, and the bundle in training.start_from holds "
            f"{parent.architecture.name}. Use a spec of that model, or one without `model`."
        )
    data = _section(content, "data")
    if not data.get("channels") and len(parent.channels) > 1:
        data = data | {"channels": [list(names) for names in parent.channels]}
    return content | {"model": parent.architecture, "view": parent.view, "data": data}
