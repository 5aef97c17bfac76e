"""How many CPUs and GPUs each worker of a trial reserves, and how many trials fit at once.

One CPU always stays free: workers that took them all would wait forever for their data.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import ray
from ray._private.state import state
from ray._private.utils import get_num_cpus
from ray.train import ScalingConfig

from somnoray.cluster.startup import LOOPBACK
from somnoray.common.errors import SomnorayError
from somnoray.common.progress import print_status
from somnoray.experiments.spec.resources import Resources

# More threads than this give a CPU worker little, and a GPU worker needs few.
_DEFAULT_MAX_CPUS = {False: 8, True: 2}
# Each trial has a process on the driver's node.
_DEFAULT_MAX_TRIALS = 16


@dataclass(frozen=True)
class Node:
    cpus: int
    gpus: int


@dataclass(frozen=True)
class Placement:
    cpus_per_worker: int
    one_machine: bool


def scaling_config(resources: Resources, placement: Placement) -> ScalingConfig:
    """What Ray Train reserves for one trial. With `resources.gpu`, each worker gets a whole GPU."""
    return ScalingConfig(
        num_workers=resources.workers,
        use_gpu=resources.gpu,
        resources_per_worker={"CPU": placement.cpus_per_worker, "GPU": int(resources.gpu)},
    )


def place_workers(resources: Resources, at_once: int = 1) -> Placement:
    """Fits so many trials to this cluster, or at least one. Raises if not even one can ever fit."""
    nodes = live_nodes()
    together = resources.changed(workers=resources.workers * at_once)
    cpus = fit_cpus_per_worker(together, nodes) or fit_cpus_per_worker(resources, nodes)
    if cpus is None and (possible := possible_nodes(resources.workers + 1)):
        nodes, cpus = possible, fit_cpus_per_worker(resources, possible)
        if cpus:
            print_status("The cluster is too small for now. Training waits until it has scaled up.")
    if cpus is None:
        raise _does_not_fit(resources, nodes)
    # A cluster whose nodes have the loopback address cannot reach further.
    return Placement(cpus, all(node["NodeManagerAddress"] == LOOPBACK for node in ray.nodes()))


def cores() -> int:
    """Those of this machine or container."""
    return max(1, math.floor(get_num_cpus(override_docker_cpu_warning=True)))


def embedded_cpus(resources: Resources) -> int:
    """Logical CPUs for a cluster on this machine: the workers', and some for Ray Data."""
    share = min(max(1, cores() // resources.workers), _DEFAULT_MAX_CPUS[resources.gpu])
    return max(cores(), resources.workers * (resources.cpus_per_worker or share) + 1)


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


def fit_cpus_per_worker(resources: Resources, nodes: Sequence[Node]) -> int | None:
    """As many as were asked for, or else as fit. None if these nodes cannot hold the workers."""
    asked = resources.cpus_per_worker
    for cpus in [asked] if asked else range(_DEFAULT_MAX_CPUS[resources.gpu], 0, -1):
        places = sum(min(n.cpus // cpus, n.gpus if resources.gpu else math.inf) for n in nodes)
        if places >= resources.workers and sum(n.cpus for n in nodes) > cpus * resources.workers:
            return cpus
    return None


def trials_at_once(resources: Resources, trials: int, nodes: Sequence[Node]) -> int:
    """As many as were asked for, or else as fit: a core does most when it has a trial to itself."""
    if resources.trials_at_once:
        return min(trials, resources.trials_at_once)
    counts = range(min(trials, _DEFAULT_MAX_TRIALS), 1, -1)
    fitting = (
        n
        for n in counts
        if fit_cpus_per_worker(resources.changed(workers=resources.workers * n), nodes)
    )
    return next(fitting, 1)


def _does_not_fit(resources: Resources, nodes: Sequence[Node]) -> SomnorayError:
    each = f"{resources.cpus_per_worker or 1} CPU(s)"
    if resources.gpu:
        each += " and a GPU"
    cpus, gpus = sum(node.cpus for node in nodes), sum(node.gpus for node in nodes)
    remedy = "Lower resources.workers or resources.cpus_per_worker, or add nodes."
    if resources.gpu and not gpus:
        remedy = "Use --set resources.gpu=false, or add GPU nodes."
    return SomnorayError(
        f"resources: {resources.workers} worker(s) with {each} each, and one more CPU to read "
        f"data, can never be placed on {len(nodes)} node(s) with {cpus} CPU(s) and {gpus} GPU(s) "
        f"in all. {remedy}"
    )
