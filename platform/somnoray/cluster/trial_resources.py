"""How many CPUs and GPUs each worker of a trial reserves, and how many trials fit at once.

One CPU always stays free for Ray Data, through which a search prepares views while trials train.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import ray
from ray._private.state import state
from ray._private.utils import get_num_cpus

from somnoray.cluster.startup import LOOPBACK
from somnoray.common.errors import SomnorayError
from somnoray.common.progress import print_status
from somnoray.experiments.spec.resources import Resources

# More threads than this give a CPU worker little, and a GPU worker needs few.
_DEFAULT_MAX_CPUS = {False: 8, True: 2}
# Each trial has a process on the driver's node.
_DEFAULT_MAX_TRIALS = 16
# Ray counts a resource in whole ten-thousandths.
_UNITS_PER_GPU = 10_000


@dataclass(frozen=True)
class Node:
    cpus: int
    gpus: int


@dataclass(frozen=True)
class Placement:
    """What one trial reserves."""

    workers: int
    cpus_per_worker: int
    gpus_per_worker: float
    one_machine: bool


def place_workers(resources: Resources, at_once: int = 1) -> Placement:
    """Fits so many trials to this cluster, or at least one. Raises if not even one can ever fit."""
    nodes = live_nodes()
    cpus = fit_cpus_per_worker(resources, nodes, at_once) or fit_cpus_per_worker(resources, nodes)
    if cpus is None and (possible := possible_nodes(resources.workers + 1)):
        nodes, cpus = possible, fit_cpus_per_worker(resources, possible)
        if cpus:
            print_status("The cluster is too small for now. Training waits until it has scaled up.")
    if cpus is None:
        raise _does_not_fit(resources, nodes)
    # A cluster whose nodes have the loopback address cannot reach further.
    one_machine = all(node["NodeManagerAddress"] == LOOPBACK for node in ray.nodes())
    return Placement(resources.workers, cpus, float(resources.gpu), one_machine)


def cores() -> int:
    """Those of this machine or container."""
    return max(1, math.floor(get_num_cpus(override_docker_cpu_warning=True)))


def embedded_cpus(resources: Resources) -> int:
    """Logical CPUs for a cluster on this machine: the workers', and some for Ray Data."""
    workers = resources.workers * (resources.trials_at_once or 1)
    share = min(max(1, cores() // workers), _DEFAULT_MAX_CPUS[bool(resources.gpu)])
    return max(cores(), workers * (resources.cpus_per_worker or share) + 1)


def live_nodes() -> list[Node]:
    sizes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
    return [Node(int(size.get("CPU", 0)), int(size.get("GPU", 0))) for size in sizes]


def possible_nodes(enough: int) -> list[Node]:
    """The nodes that an autoscaler may start, up to `enough` of each kind."""
    config = state.get_cluster_config()
    return [
        Node(int(group.resources.get("CPU", 0)), int(group.resources.get("GPU", 0)))
        for group in (config.node_group_configs if config else ())
        for _ in range(enough if group.max_count < 0 else min(group.max_count, enough))
    ]


def fit_cpus_per_worker(resources: Resources, nodes: Sequence[Node], trials: int = 1) -> int | None:
    """As many as were asked for, or else as fit. None if the nodes cannot hold so many trials."""
    asked, workers = resources.cpus_per_worker, resources.workers * trials
    for cpus in [asked] if asked else range(_DEFAULT_MAX_CPUS[bool(resources.gpu)], 0, -1):
        places = workers_that_fit(nodes, cpus, resources.gpu)
        if places >= workers and sum(node.cpus for node in nodes) > cpus * workers:
            return cpus
    return None


def workers_that_fit(nodes: Sequence[Node], cpus: int, gpu: float) -> int:
    return sum(_workers_on(node, cpus, gpu) for node in nodes)


def _workers_on(node: Node, cpus: int, gpu: float) -> int:
    if not gpu:
        return node.cpus // cpus
    # A fraction lies on one GPU, so what is left over on each is lost.
    per_gpu = _UNITS_PER_GPU // int(gpu * _UNITS_PER_GPU)
    return min(node.cpus // cpus, node.gpus * per_gpu)


def trials_at_once(resources: Resources, trials: int, nodes: Sequence[Node]) -> int:
    """As many as fit, up to those asked for: a core does most when it has a trial to itself."""
    most = min(trials, resources.trials_at_once or _DEFAULT_MAX_TRIALS)
    fitting = (n for n in range(most, 1, -1) if fit_cpus_per_worker(resources, nodes, n))
    return next(fitting, 1)


def _does_not_fit(resources: Resources, nodes: Sequence[Node]) -> SomnorayError:
    each = f"{resources.cpus_per_worker or 1} CPU(s)"
    if resources.gpu:
        each += " and a GPU" if resources.gpu is True else f" and {resources.gpu:g} of a GPU"
    cpus, gpus = sum(node.cpus for node in nodes), sum(node.gpus for node in nodes)
    remedy = "Lower resources.workers or resources.cpus_per_worker, or add nodes."
    if resources.gpu and not gpus:
        remedy = "Use --set resources.gpu=false, or add GPU nodes."
    return SomnorayError(
        f"resources: {resources.workers} worker(s) with {each} each, and one more CPU for Ray "
        f"Data, can never be placed on {len(nodes)} node(s) with {cpus} CPU(s) and {gpus} GPU(s) "
        f"in all. {remedy}"
    )
