import re

import pytest
import yaml

from somnoray.common.errors import SomnorayError
from somnoray.common.shipped_yaml import COHORTS, EXPERIMENTS
from somnoray.common.yaml_files import to_yaml
from somnoray.experiments.dry_run import outline_work
from somnoray.experiments.planner import Locations
from somnoray.experiments.spec.overrides import parse_overrides
from somnoray.experiments.spec.spec_request import SpecRequest
from somnoray.experiments.studies.study import load_spec
from support.experiments import TINY, load_experiment, planned


def load(*assignments, spec="utime/svuh-ucd", **options):
    return load_experiment(spec, overrides=parse_overrides(assignments), **options).spec


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize("name", EXPERIMENTS.names())
def test_a_shipped_spec_loads_and_its_resolved_form_means_the_same(name, quick):
    spec = load(spec=name, quick=quick)
    assert load(spec=yaml.safe_load(to_yaml(spec))) == spec


@pytest.mark.parametrize("name", EXPERIMENTS.names())
def test_a_shipped_spec_dry_runs_and_its_published_rows_exist(name, tmp_path):
    outline = outline_work(load_spec(SpecRequest.of(name)), Locations.of(tmp_path, None, tmp_path))
    spec = outline["spec"]
    rows = [
        *outline.get("variants", ()),
        *(spec["study"] or {}).get("external", ()),
        "second-scorer",
    ]
    assert outline["parameters"]
    assert all(row.partition("/")[0] in rows for row in (spec["published"] or {}).get("rows", ()))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("workers", "accumulate", "expected"), [(12, 1, None), (13, 1, 12), (4, 5, 2)]
)
def test_a_dry_run_names_a_phase_that_uses_fewer_workers(workers, accumulate, expected, tmp_path):
    changes = {"resources.workers": workers, "training.phases.0.accumulate": accumulate}
    experiment = load_experiment("utime/svuh-ucd", overrides=changes)
    outline = outline_work(experiment, Locations.of(tmp_path, None, tmp_path))
    assert outline.get("phases_on_fewer_workers") == (expected and {"train": expected})


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("trainig.precision=float32", "trainig: unknown key. Did you mean 'training'?"),
        (
            "training.phases.0.optimizer.eps=1",
            "phases.0.optimizer: unknown key. Did you mean 'optimiser'",
        ),
        ("model.filter=3", "Did you mean 'filters'?"),
        ("training.phases.0.passes=-3", "passes: Input should be greater than 0, not -3"),
        ("training.phases.7.passes=1", "a list of 1 item(s)"),
        ("training.phases.0.stop.patience=5", "needs validation nights"),
        ("training.phases.0.accumulate=13", "cannot be divided into 13 parts"),
        ("data.cohort=shhs", "Did you mean 'shhs"),
        ("data.channels=[C3-M3]", "Did you mean 'C3-M2'?"),
        ("model.name=unet", "model: `name` is 'unet'. Did you mean"),
        ("view={name: page}", "takes the view waveform"),
        ("training.phases.0.head=epoch", "utime has no 'epoch' head"),
        ("training.phases.0.augment=[line-mix]", "not for this view"),
        ("name=../up", "name: String should match"),
        ("name.first=1", "which has no keys"),
        ("seed", "write it as key=value"),
        ("seed=[1", "not valid YAML"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(assignment, message):
    with pytest.raises(SomnorayError, match=re.escape(message)):
        load(assignment)


@pytest.mark.parametrize("phase", ["0", "*"])
def test_what_is_set_outlasts_quick(phase):
    spec = load(f"training.phases.{phase}.passes=99", "model.kernel=3", quick=True)
    assert (spec.training.phases[0].passes, spec.model.kernel) == (99, 3)
    assert spec.quick
    assert spec.model.filters < load().model.filters


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nseed: 2", "line 2: not valid YAML: the key 'seed' is given twice"),
        ("a: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("a: &a [*a]", "unfolds into over"),
        ("", "should hold YAML keys"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, message):
    (tmp_path / "spec.yaml").write_text(text)
    with pytest.raises(SomnorayError, match=re.escape(message)):
        load(spec=tmp_path / "spec.yaml")


def test_a_cohort_s_file_is_found_beside_the_spec(tmp_path):
    (tmp_path / "lab.yaml").write_bytes(
        COHORTS.locate("shhs1").read().replace(b"e: shhs1", b"e: lab")
    )
    (tmp_path / "spec.yaml").write_text(
        yaml.safe_dump(TINY | {"data": {"cohort": "lab.yaml"}}), "utf-16"
    )
    assert load_experiment(tmp_path / "spec.yaml").cohorts[0].name == "lab"


def test_the_run_s_folder_follows_what_changes_the_result(store, tmp_path):
    def folder(overrides):
        return planned(store, tmp_path, overrides).folder

    assert folder({}) == folder({"description": "other", "resources.cpus_per_worker": 3, "seed": 0})
    changes = [{}, {"seed": 1}, {"data.exclude": ["ucddb002"]}, {"resources.workers": 2}]
    assert len({folder(change) for change in changes}) == len(changes)
