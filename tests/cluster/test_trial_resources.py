import pytest

from somnoray.cluster.trial_resources import Node, embedded_cpus, fit_cpus_per_worker
from somnoray.experiments.spec.resources import Resources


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
