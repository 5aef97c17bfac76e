"""Writes down what a run is, before it trains."""

import platform
from functools import cache
from importlib.metadata import version
from typing import Any

import safetensors.torch
from torch import Tensor

from somnoray import __version__
from somnoray.catalogue import PACKAGE
from somnoray.formats import digest, parse_versioned, versioned
from somnoray.locations import Location
from somnoray.runs.experiment import Experiment
from somnoray.runs.plan import Plan
from somnoray.runs.selection import traits_of
from somnoray.scoring.bundle import Bundle
from somnoray.settings import to_yaml

_LIBRARIES = ("torch", "ray", "numpy", "scipy", "pyarrow")


def initial_weights(experiment: Experiment) -> list[dict[str, Tensor]]:
    """Those of each member of the bundle to start from, or the pretrained ones, or none."""
    spec = experiment.spec
    if spec.training.start_from:
        return [
            one.state_dict() for one in Bundle.load(Location.of(spec.training.start_from)).models
        ]
    return [spec.model.pretrained_weights()] if spec.model.is_pretrained else []


def open_run(plan: Plan, failures: dict[str, str]) -> list[int]:
    """Returns the folds that are still to be trained."""
    folder = plan.folder
    if folder.record.exists():
        parse_versioned("run", folder.record.read(), folder.record)
        return unfinished_folds(plan)
    # Kept with the run, so that workers need no way out and a resume starts from the same.
    for member, weights in enumerate(initial_weights(plan.experiment)):
        folder.initial_weights(member).write(safetensors.torch.save(weights))
    folder.spec.write(to_yaml(plan.experiment.spec).encode())
    folder.splits.write_json(list(map(vars, plan.folds)))
    folder.record.write_json(versioned("run", describe_run(plan, failures)))
    return unfinished_folds(plan)


def unfinished_folds(plan: Plan) -> list[int]:
    return [n for n in range(len(plan.folds)) if not plan.folder.fold(n).predictions.exists()]


def describe_run(plan: Plan, failures: dict[str, str]) -> dict[str, Any]:
    experiment, chosen = plan.experiment, plan.selection.chosen
    return {
        "name": experiment.spec.name,
        "description": experiment.spec.description,
        "caveats": plan.caveats,
        "view": experiment.spec.view.name,
        "data": {
            "cohorts": [
                one.model_dump(include={"name", "title", "credit"}) for one in experiment.cohorts
            ],
            "simulated": plan.simulated,
            "fingerprint": plan.selection.fingerprint,
            "nights": len(chosen),
            "people": len({one.night.person for one in chosen}),
            "channels": experiment.channels,
            "stage_counts": plan.stage_counts,
            "left_out": failures | plan.selection.left_out,
            "traits": {one.name: traits_of(one) for one in chosen},
        },
        "folds": len(plan.folds),
        "versions": versions(),
    }


@cache
def versions() -> dict[str, str]:
    """`code` is a hash of the source, which tells two commits of one version apart."""
    code = digest(*(file.read_bytes() for file in sorted(PACKAGE.rglob("*.py"))))
    own = {"somnoray": __version__, "code": code, "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}
