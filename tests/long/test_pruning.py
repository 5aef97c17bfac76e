"""A search in which trials are stopped while others are still to come."""

import json
from pathlib import Path

import pytest

import somnoray
from support.experiments import SMALL

pytestmark = [pytest.mark.long, pytest.mark.ray, pytest.mark.timeout(1800)]


def test_a_stopped_trial_frees_its_place_and_harms_no_other(dashboard, store, tmp_path):
    rates = {"training.phases.0.optimiser.learning_rate": [1e-9, 0.02, 1e-10, 1e-11]}
    overrides = {"study.search": {"trials": 4, "space": rates, "random_trials": 1}}
    overrides |= {"resources.trials_at_once": 1, "training.phases.0.passes": 6}
    result = somnoray.run(SMALL, store=store, runs=tmp_path, overrides=overrides)
    trials = json.loads(Path(result.run, "study.json").read_text())["search"]["trials"]
    states = [trial["state"] for trial in trials]
    print(states)
    assert (len(states), set(states), result.failed) == (4, {"complete", "pruned"}, {})
    assert "pruned" in states[:-1]
