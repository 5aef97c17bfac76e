"""Joins the workers of one fold into PyTorch's process group."""

import os
from datetime import timedelta

import psutil
import ray
import torch
from torch import distributed

from somnoray.cluster.startup import LOOPBACK

# NCCL's default of ten minutes is too short for a rank that waits while another writes to S3.
_TIMEOUT = timedelta(minutes=30)


def join_process_group(rendezvous: str, rank: int, size: int, device: torch.device) -> None:
    """With NCCL on GPUs, and with gloo on CPUs. `rendezvous` is a `file://` or `tcp://` URL."""
    _choose_network_interface()
    if "TORCH_NCCL_BLOCKING_WAIT" not in os.environ:
        # A collective that times out must end the worker, and not hang it.
        os.environ.setdefault("TORCH_NCCL_ASYNC_ERROR_HANDLING", "1")
    backend = "nccl" if device.type == "cuda" else "gloo"
    distributed.init_process_group(backend, rendezvous, _TIMEOUT, world_size=size, rank=rank)


def _choose_network_interface() -> None:
    """Points gloo at Ray's own network interface.

    Gloo would go by the host's name, which often stands for loopback.
    """
    address = ray.util.get_node_ip_address()
    for name, addresses in psutil.net_if_addrs().items():
        if any(entry.address == address for entry in addresses):
            os.environ.setdefault("GLOO_SOCKET_IFNAME", name)
            if address == LOOPBACK:
                os.environ |= {"GLOO_SOCKET_IFNAME": name, "NCCL_SOCKET_IFNAME": name}
