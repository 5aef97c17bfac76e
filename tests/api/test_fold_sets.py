"""`somnoray.fold_datasets`, against what a run feeds its network and stores."""

import gc
import json
import re
import shutil
import sys
import weakref
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from torch.utils.data import DataLoader

import somnoray
from somnoray import SomnorayError
from somnoray.common.storage import Location
from somnoray.models import inference
from somnoray.training import validation
from somnoray.training.train_step import TrainStep
from support.commands import REPOSITORY, execute
from support.experiments import SMALL, TINY, run_here
from support.files import put

# One pass in which the run, too, goes through every night.
PHASE = {"passes": 1, "window": 7, "batch_size": 16, "sampler": "consecutive"}
SPEC = SMALL | {"training": {"phases": [PHASE]}}
EITHER_EEG = {"data.channels": [["C3-M2", "C4-M1"], "EOG-L"], "data.pick": "every"}


@pytest.fixture
def own_store(store, tmp_path):
    """The nights without any view."""
    return shutil.copytree(store, tmp_path / "store", ignore=shutil.ignore_patterns("views"))


@pytest.fixture
def fed(monkeypatch):
    """What a run gives its network: labelled training epochs, and whole nights."""
    seen = {"train": set(), "validation": [], "predicted": []}
    step, night_logits = TrainStep.step, inference.night_logits

    def recorded_step(self, batch):
        stages = torch.where(batch.stages.sum(-1) > 0, batch.stages.argmax(-1), -1)
        seen["train"] |= set(labelled(batch.inputs, stages))
        return step(self, batch)

    def recording(side):
        def recorded_logits(model, inputs, *arguments, **options):
            seen[side].append(np.array(inputs))
            return night_logits(model, inputs, *arguments, **options)

        return recorded_logits

    monkeypatch.setattr(TrainStep, "step", recorded_step)
    monkeypatch.setattr(validation, "night_logits", recording("validation"))
    monkeypatch.setattr(inference, "night_logits", recording("predicted"))
    return seen


def labelled(inputs, stages):
    scored = stages >= 0
    return zip(
        map(np.ndarray.tobytes, inputs[scored].numpy()), stages[scored].tolist(), strict=True
    )


def one_pass(dataset, **options):
    loader = DataLoader(dataset, batch_size=5, shuffle=True, **options)
    return Counter(epoch for batch in loader for epoch in labelled(*batch))


def assert_same_as_run(sets, folder, fold=0):
    splits = json.loads((folder / "splits.json").read_text())[fold]
    for dataset, side in zip(sets, ("train", "validation", "test"), strict=True):
        assert dataset.table()["record"].unique().tolist() == splits[side]
    theirs = pd.read_parquet(folder / f"folds/{fold}/predictions.parquet").query("reference >= 0")
    ours = sets[2].table().query("stage >= 0")
    assert (
        ours[["record", "person", "onset", "stage"]].to_numpy().tolist()
        == theirs[["record", "person", "onset", "reference"]].to_numpy().tolist()
    )


@pytest.mark.parametrize(
    ("spec", "overrides"),
    [
        (
            TINY | {"training": SPEC["training"]},
            {"data.channels": ["C4-M1", "EOG-L"], "data.trim_wake_minutes": 1},
        ),
        (SPEC, {"data.unscored": "drop", "data.shuffle_labels": True, "seed": 3}),
        (SPEC, {"split.by": "epoch"}),
    ],
    ids=["trimmed", "shuffled", "by-epoch"],
)
def test_a_plain_loop_sees_the_runs_people_and_inputs(
    spec, overrides, store, own_store, tmp_path, fed
):
    # Each has its own store, so neither reads the other's views.
    folder = Path(run_here(spec, store, tmp_path / "runs", overrides=overrides).run)
    sets = somnoray.fold_datasets(spec, store=own_store, overrides=overrides)
    assert_same_as_run(sets, folder)

    seen = one_pass(sets[0])
    assert set(seen) == fed["train"]
    scored = sets[0].table().query("stage >= 0")
    assert seen.total() == len(scored) == len(scored.drop_duplicates(["record", "epoch"]))

    _, *others = somnoray.fold_datasets(spec, store=own_store, overrides=overrides, window="night")
    calibrated = len(fed["validation"])
    for whole, windows, nights in zip(
        others, sets[1:], [fed["validation"], fed["predicted"][calibrated:]], strict=True
    ):
        assert len(whole) == len(nights) > 0
        for (inputs, stages), night in zip(whole, nights, strict=True):
            np.testing.assert_array_equal(inputs[: len(night)], night)
            assert not inputs[len(night) :].any()
            assert (stages[len(night) :] == -1).all()
        assert one_pass(windows) == one_pass(whole)


def test_the_table_says_which_epochs_an_item_is(store, source):
    overrides = {"data.trim_wake_minutes": 0, "view.scaling": "none", "view.rate": 128}
    overrides |= {"view.artefact_iqrs": None, "data.unscored": "drop"}
    train, _, _ = somnoray.fold_datasets(TINY, store=store, overrides=overrides, window=50)
    inputs, stages = next(iter(DataLoader(train, len(train))))
    assert (inputs.dtype, stages.dtype) == (torch.float32, torch.int64)
    assert inputs.shape[1:] == (50, 1, 3840)
    for record, rows in train.table().groupby("record", observed=True):
        night = somnoray.Cohort("svuh-ucd", store).night(record, "C3-M2")
        places = rows["item"], rows["position"]
        signal = night.signals["C3-M2"].reshape(-1, 1, 3840)
        np.testing.assert_allclose(inputs.numpy()[places], signal[rows["epoch"]], atol=1e-3)
        np.testing.assert_array_equal(stages.numpy()[places], night.stages[rows["epoch"]])
    assert train.table()["epoch"].min() > 0


def test_every_channel_is_drawn_for_training_and_offered_for_testing(store, tmp_path, fed):
    run_here(SPEC, store, tmp_path, overrides=EITHER_EEG)
    train, val, test = somnoray.fold_datasets(SPEC, store=store, overrides=EITHER_EEG, window=120)
    torch.manual_seed(0)
    drawn = {epoch for _ in range(20) for epoch in one_pass(train)}
    assert drawn >= fed["train"]
    assert len(drawn) == 2 * len(one_pass(train))
    for _ in range(5):
        np.testing.assert_array_equal(val[0][0], fed["validation"][0])
    np.testing.assert_array_equal(test.channel_choices(-1), fed["predicted"][-2:])


def test_a_study_gives_its_variants_sets_after_its_search(store, tmp_path, capsys):
    search = {"trials": 1, "reserve": 0.34, "space": {"data.trim_wake_minutes": [0, 1]}}
    variants = {"eeg": {}, "eog": {"data.channels": ["C3-M2", "EOG-L"]}}
    study = SPEC | {"split": {"folds": 2}, "study": {"search": search, "variants": variants}}
    places = {"store": store, "runs": tmp_path}
    baseline, _, _ = somnoray.fold_datasets(study, **places)
    assert "data.trim_wake_minutes stay as the spec has them" in capsys.readouterr().err
    assert baseline[0][0].shape == (7, 1, 15)

    run_here(study, store, tmp_path)
    sets = somnoray.fold_datasets(study, variant="eog", fold=1, **places)
    assert sets[0][0][0].shape == (7, 2, 15)
    assert_same_as_run(sets, next(tmp_path.glob("small.eog-*")), fold=1)
    assert len(sets[0].table()) < 120 * sets[0].table()["record"].nunique()
    with pytest.raises(SomnorayError, match="Did you mean 'eog'"):
        somnoray.fold_datasets(study, variant="eogs", **places)


def test_a_source_decides_the_nights_and_is_ingested(source, own_store, tmp_path):
    fewer = shutil.copytree(source, tmp_path / "fewer", ignore=shutil.ignore_patterns("*002*"))
    folder = Path(run_here(SPEC, own_store, tmp_path / "runs", source=fewer).run)
    for store in (own_store, tmp_path / "new"):
        assert_same_as_run(somnoray.fold_datasets(SPEC, store=store, source=fewer), folder)


@pytest.mark.filterwarnings("ignore:.*(fork|worker processes)")
def test_workers_read_from_s3_by_fork_and_by_spawn(store, bucket):
    expected = one_pass(somnoray.fold_datasets(SPEC, store=store)[0])
    nights = store.glob("*/nights/*")
    put(bucket, {str(file.relative_to(store)): file.read_bytes() for file in nights})
    train, _, _ = somnoray.fold_datasets(SPEC, store=bucket)
    parents_filesystem = weakref.ref(Location.of(bucket).filesystem)

    def check_that_it_stays_open(_):
        gc.collect()
        assert parents_filesystem() is not None

    forked = {"multiprocessing_context": "fork", "worker_init_fn": check_that_it_stays_open}
    assert one_pass(train, num_workers=1, **forked) == expected
    assert one_pass(train, num_workers=1, multiprocessing_context="spawn") == expected
    assert one_pass(train) == expected


def test_views_are_written_once_and_a_store_that_refuses_them_is_explained(own_store, source):
    # No permission stops root, but a file in the folder's place stops anyone.
    (views := own_store / "svuh-ucd/views").touch()
    with pytest.raises(SomnorayError, match=r"lacks this spec's view of 6 night.*read-only"):
        somnoray.fold_datasets(SPEC, store=own_store)
    views.unlink()

    def files_after_a_call():
        somnoray.fold_datasets(SPEC, store=own_store, source=source)
        return {file: file.stat().st_mtime_ns for file in own_store.rglob("*")}

    assert files_after_a_call() == files_after_a_call()


def test_a_spec_without_validation_has_an_empty_set(store):
    _, empty, _ = somnoray.fold_datasets(SPEC, store=store, overrides={"split.validation": 0})
    assert (len(empty), list(DataLoader(empty)), len(empty.table())) == (0, [], 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fold": 1}, "fold is 1, and the spec has 1 fold"),
        ({"fold": -1}, "fold is -1"),
        ({"window": 0}, "window is 0"),
        ({"window": "all"}, "window is 'all'"),
        ({"variant": "wide"}, "the spec is no study"),
        ({"cohort": "dcsm"}, "holds no nights of dcsm"),
    ],
)
def test_a_mistake_gets_a_remedy(store, options, message):
    with pytest.raises(SomnorayError, match=message):
        somnoray.fold_datasets(SPEC, store=store, **options)


def test_the_example_learns_without_importing_ray(own_store):
    script = f"""
import runpy, sys
runpy.run_path({str(REPOSITORY / "examples/python_data.py")!r}, run_name="__main__")
assert "torch" in sys.modules and "ray" not in sys.modules
"""
    output = execute(sys.executable, "-c", script, own_store).stdout
    accuracies = list(map(float, re.findall(r"Test accuracy of \w+: (.*)", output)))
    assert len(accuracies) == 2
    assert np.mean(accuracies) > 0.6
