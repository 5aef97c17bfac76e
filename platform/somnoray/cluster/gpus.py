"""Whether a cluster has GPUs to reserve, and whether PyTorch can use one that is reserved."""

import ray
from ray._private.state import available_resources_per_node

from somnoray.cluster.startup import node_name
from somnoray.cluster.trial_resources import live_nodes, possible_nodes, workers_that_fit
from somnoray.common.errors import SomnorayError, first_line
from somnoray.common.progress import print_status


class UnusableGpuError(SomnorayError):
    pass


def use_reserved_gpu(index: int = 0) -> str:
    """Makes the GPU that Ray gave this process the current device, and returns its name.

    It runs one small operation there: `torch.cuda.is_available` hides the reason for a failure, and
    holds for a GPU that this build has no code for.
    """
    import torch  # Ingest needs no PyTorch.

    device = f"cuda:{index}"
    try:
        torch.ones(1, device=device).add(1).item()
        torch.cuda.set_device(device)
    except Exception as error:
        raise UnusableGpuError(
            f"{first_line(error)} PyTorch {torch.__version__} cannot use GPU "
            f"{', '.join(map(str, ray.get_gpu_ids()))} on node {node_name()}, which Ray reserved. "
            "Check `nvidia-smi` there, that the container gets the GPU, and that this PyTorch is "
            "built for that GPU and driver. Or take the node out of the cluster."
        ) from error
    return device


def require_gpus(gpu_share: float, processes: int = 1) -> None:
    """Raises if the cluster can never give so many processes a CPU and this share of a GPU each.

    If they must wait for other work or for the autoscaler, it says so.
    """
    clusters = (live_nodes(), possible_nodes(processes))
    room = max(workers_that_fit(nodes, 1, gpu_share) for nodes in clusters)
    if not room:
        raise SomnorayError(
            "A GPU was asked for, but this cluster has none on a node with a CPU. Leave the option "
            "out, or add GPU nodes."
        )
    if room < processes:
        raise SomnorayError(
            f"{processes} processes with a CPU and {gpu_share:g} GPU each were asked for, but this "
            f"cluster has room for {room}. Ask for fewer or for a smaller share, or add GPU nodes."
        )
    if not has_free_gpu(gpu_share):
        print_status("No GPU is free for now. The work that needs one waits for it.")


def has_free_gpu(gpu_share: float) -> bool:
    return any(
        free.get("GPU", 0) >= gpu_share and free.get("CPU", 0) >= 1
        for free in available_resources_per_node().values()
    )
