"""How the workers of one fold find each other.

On one machine they meet through a file: PyTorch's usual meeting point is a TCP port on every
network interface.
"""

import os
import tempfile
from dataclasses import dataclass, replace
from typing import Any

import psutil
import ray
import torch
from ray.train.torch import TorchConfig
from ray.train.torch.config import _setup_torch_process_group, _TorchBackend

from somnoray.cluster.startup import LOOPBACK


@dataclass
class ProcessGroupConfig(TorchConfig):
    one_machine: bool = False

    @property
    def backend_cls(self) -> type[_TorchBackend]:
        return _Backend


class _Backend(_TorchBackend):
    _folder: tempfile.TemporaryDirectory[str] | None = None

    def on_start(self, worker_group: Any, backend_config: Any) -> None:
        have_cuda = all(worker_group.execute(_choose_network_interface))
        config = replace(backend_config, backend=backend_config.backend if have_cuda else "gloo")
        if not config.one_machine:
            super().on_start(worker_group, config)
            return
        self._folder = tempfile.TemporaryDirectory(prefix="somnoray-")
        joining = [
            worker_group.execute_single_async(
                rank,
                _setup_torch_process_group,
                backend=config.backend,
                world_rank=rank,
                world_size=len(worker_group),
                init_method=f"file://{self._folder.name}/rendezvous",
                timeout_s=config.timeout_s,
            )
            for rank in range(len(worker_group))
        ]
        ray.get(joining)

    def on_shutdown(self, worker_group: Any, backend_config: Any) -> None:
        super().on_shutdown(worker_group, backend_config)
        if self._folder:
            self._folder.cleanup()


def _choose_network_interface() -> bool:
    """Points gloo at Ray's own network interface. Returns whether this worker has CUDA.

    Gloo would go by the host's name, which often stands for loopback.
    """
    address = ray.util.get_node_ip_address()
    for name, addresses in psutil.net_if_addrs().items():
        if any(entry.address == address for entry in addresses):
            os.environ.setdefault("GLOO_SOCKET_IFNAME", name)
            if address == LOOPBACK:
                os.environ |= {"GLOO_SOCKET_IFNAME": name, "NCCL_SOCKET_IFNAME": name}
    return torch.cuda.is_available()
