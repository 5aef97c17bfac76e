import pytest

from somnoray import SomnorayError
from somnoray.cluster.trial_resources import (
    Node,
    embedded_cpus,
    fit_cpus_per_worker,
    trials_at_once,
)
from somnoray.experiments.spec.resources import Resources
from support.experiments import planned


@pytest.mark.parametrize(
    ("resources", "nodes", "cpus"),
    [
        ({"workers": 2}, [(2, 0)], None),
        ({"workers": 2}, [(3, 0)], 1),
        ({"workers": 2}, [(0, 0), (4, 0), (4, 0)], 3),
        ({"workers": 1}, [(64, 0)], 8),
        ({"workers": 1, "cpus_per_worker": 6}, [(4, 0), (4, 0)], None),
        ({"workers": 4, "gpu": True}, [(32, 0), (8, 4)], 2),
        ({"workers": 5, "gpu": True}, [(32, 0), (8, 4)], None),
    ],
)
def test_workers_always_leave_a_cpu_for_their_data(resources, nodes, cpus):
    assert fit_cpus_per_worker(Resources(**resources), [Node(*node) for node in nodes]) == cpus


@pytest.mark.parametrize("workers", [1, 2, 3, 100])
@pytest.mark.parametrize("cpus", [None, 1, 50])
def test_an_embedded_cluster_holds_whatever_cpus_are_asked_for(workers, cpus):
    resources = Resources(workers=workers, cpus_per_worker=cpus)
    assert fit_cpus_per_worker(resources, [Node(embedded_cpus(resources), 0)])


@pytest.mark.parametrize(
    ("resources", "nodes", "at_once"),
    [
        ({"gpu": True}, [(32, 2)], 2),
        ({"gpu": 0.25}, [(32, 2)], 8),
        ({"gpu": 0.4}, [(32, 2)], 4),  # Not 5: no trial gets what is left of two GPUs.
        ({"gpu": 0.1}, [(32, 1)], 10),
        ({"gpu": 0.25}, [(3, 2), (32, 0)], 3),
        ({"gpu": 0.25}, [(4, 1)], 3),
        ({"gpu": 0.25, "trials_at_once": 3}, [(32, 2)], 3),
        ({"trials_at_once": 9}, [(4, 0)], 3),
    ],
)
def test_as_many_trials_run_at_once_as_fit_on_each_gpu_and_node(resources, nodes, at_once):
    assert trials_at_once(Resources(**resources), 20, [Node(*node) for node in nodes]) == at_once


def test_an_embedded_cluster_holds_the_trials_that_are_asked_for():
    resources = Resources(trials_at_once=50)
    assert trials_at_once(resources, 60, [Node(embedded_cpus(resources), 0)]) == 50


@pytest.mark.parametrize(
    ("given", "stored"),
    [(1, "true"), (1.0, "true"), ("yes", "true"), (0, "false"), ("0", "false"), (0.25, "0.25")],
)
def test_gpu_keeps_the_stored_form_of_all_that_means_true_or_false(given, stored):
    assert Resources(gpu=given).model_dump_json(include={"gpu"}) == f'{{"gpu":{stored}}}'


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"gpu": 2}, r"^spec: gpu: should be true, false or a fraction .* not 2\. .*workers\.$"),
        ({"gpu": -0.5}, "not -0.5"),
        ({"gpu": "half"}, "not 'half'"),
        ({"gpu": 0.5, "workers": 2}, "NCCL cannot put two workers on one GPU"),
    ],
)
def test_a_share_of_gpus_that_cannot_be_is_refused(given, words):
    with pytest.raises(SomnorayError, match=words):
        Resources.parse(given, "spec")


def test_a_fraction_names_the_same_run_as_a_whole_gpu(store, tmp_path):
    none, part, whole = (
        planned(store, tmp_path, {"resources.gpu": gpu}).folder for gpu in (False, 0.25, True)
    )
    assert none != part == whole
