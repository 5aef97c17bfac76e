"""Makes sure that a worker can compute on the GPU that Ray gave it."""

import torch

from somnoray.cluster.worker_errors import first_line, node_name
from somnoray.common.errors import SomnorayError


def use_gpu(index: int) -> torch.device:
    """Makes it the current device, and runs one small operation on it.

    `torch.cuda.is_available` hides the reason, and holds for a GPU that this build has no code for.
    """
    device = torch.device("cuda", index)
    try:
        torch.ones(1, device=device).add(1).item()
        torch.cuda.set_device(device)
    except Exception as error:
        raise SomnorayError(
            f"{first_line(error)} PyTorch {torch.__version__} cannot use the GPU that Ray gave it "
            f"on node {node_name()}. Check `nvidia-smi` there, that the container gets the GPU, "
            "and that this PyTorch is built for that GPU and driver. Or take the node out of the "
            "cluster, or use --set resources.gpu=false."
        ) from error
    return device
