"""The schema for editors, checked by `jsonschema`, and the docs' tables that are made from it."""

import runpy

import pytest
from jsonschema import Draft202012Validator

from somnoray.common.errors import SomnorayError
from somnoray.common.shipped_yaml import EXPERIMENTS
from somnoray.common.storage import Location
from somnoray.common.yaml_files import read_yaml
from somnoray.experiments.spec.overrides import overridden, parse_overrides
from support.commands import REPOSITORY, somnoray_json
from support.experiments import TINY, load_experiment
from support.release import listed


@pytest.fixture(scope="module")
def validator():
    schema = somnoray_json("schema")
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def test_every_key_has_a_description(validator):
    sections = {"spec": validator.schema} | validator.schema["$defs"]
    keys = {(name, key): x for name in sections for key, x in sections[name]["properties"].items()}
    assert [path for path, key in keys.items() if len(key["description"].split()) < 2] == []
    released = (line.split()[1] for line in listed() if line.startswith("spec "))
    assert {path.rstrip(":").rpartition(".")[2] for path in released} <= {key for _, key in keys}


@pytest.mark.parametrize("file", sorted(EXPERIMENTS.folder.rglob("*.yaml")), ids=lambda x: x.stem)
def test_a_shipped_file_is_valid_as_it_is_written(validator, file):
    validator.validate(read_yaml(Location.of(file)))


@pytest.mark.parametrize("name", ["utime/channels", "image-psg/image", "bandpower/search"])
def test_a_resolved_spec_is_valid(validator, name):
    validator.validate(load_experiment(name).spec.model_dump(mode="json"))


@pytest.mark.parametrize(
    ("assignment", "is_valid"),
    [
        ("model=usleep", True),
        ("data.cohort=[svuh-ucd, shhs1]", True),
        ("data.channels=C3-M2", True),
        ("data.channels=[[C3-M2, C4-M1], EOG-L]", True),
        ("data.where={sex: [f, m], age: 40}", True),
        ("data.exclude=[200001]", True),
        ("data.reading.codes=aasm", True),
        ("data.reading.codes={W: 0, N3: [3, 4]}", True),
        ("training.phases.0.window=night", True),
        ("study.search.space={model.filters: {low: 2, high: 9}, model.kernel: [3, 5]}", True),
        ("trainig={}", False),
        ("model=unet", False),
        ("model.name=unet", False),
        ("model.lstm_units=4", False),
        ("model.filters=0", False),
        ("view.size=64", False),
        ("data.reading.codes={N5: 1}", False),
        ("split.folds=1", False),
        ("training.phases=[{steps: 3}]", False),
        ("training.phases.0.loss=hinge", False),
        ("training.phases.0.optimiser.lr=0.1", False),
        ("study.variants={'a b': {}}", False),
        ("name=../up", False),
    ],
)
def test_the_schema_and_the_spec_agree(validator, assignment, is_valid):
    spec = overridden(TINY, parse_overrides([assignment]))
    assert validator.is_valid(spec) == is_valid
    if is_valid:
        load_experiment(spec)
    else:
        with pytest.raises(SomnorayError):
            load_experiment(spec)


def test_the_docs_tables_are_those_of_the_schema():
    pages = runpy.run_path(str(REPOSITORY / "tools/key_tables.py"))["updated_pages"]()
    stale = [page.name for page, text in pages.items() if page.read_text() != text]
    assert stale == [], "Run `make docs`."
    assert "| `batch_size` | `12` |" in pages[REPOSITORY / "docs/experiments.md"]
