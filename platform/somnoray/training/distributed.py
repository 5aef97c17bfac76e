"""The workers that train one model together. A lone process is a group of one."""

from dataclasses import dataclass
from typing import Any, Self, TypeVar

import torch
from torch import Tensor, distributed, nn
from torch.nn.parallel import DistributedDataParallel

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class WorkerGroup:
    """This worker's place among the workers, and the collective operations between them."""

    rank: int
    size: int
    device: torch.device

    @classmethod
    def current(cls, device: torch.device) -> Self:
        if not distributed.is_initialized():
            return cls(0, 1, device)
        return cls(distributed.get_rank(), distributed.get_world_size(), device)

    @property
    def is_rank_zero(self) -> bool:
        return self.rank == 0

    def shard(self, items: list[_Item]) -> list[_Item]:
        return items[self.rank :: self.size]

    def all_reduce(self, tensor: Tensor) -> Tensor:
        """The sum over all workers, through which gradients flow."""
        return tensor if self.size == 1 else _SumOverWorkers.apply(tensor)

    def concatenate(self, windows: Tensor) -> Tensor:
        """All workers' windows (window, step, ...), padded with zeros. Gradients flow through."""
        if self.size == 1:
            return windows
        sizes = torch.zeros(self.size, 2, dtype=torch.int64, device=self.device)
        sizes[self.rank] = torch.tensor(windows.shape[:2])
        counts, steps = _all_reduce(sizes).T.tolist()
        everyone = windows.new_zeros(sum(counts), max(steps), *windows.shape[2:])
        first = sum(counts[: self.rank])
        everyone[first : first + len(windows), : windows.shape[1]] = windows
        return self.all_reduce(everyone)

    def all_gather(self, item: _Item) -> list[_Item]:
        """Every worker's item, in order of rank."""
        if self.size == 1:
            return [item]
        gathered: list[Any] = [None] * self.size
        distributed.all_gather_object(gathered, item)
        return gathered

    def data_parallel(self, model: nn.Module) -> nn.Module:
        if self.size == 1:
            return model
        # Looking for unused parameters also stops DDP from reordering its buckets after one step,
        # which would make a resumed run round its sums differently from an unbroken one.
        return DistributedDataParallel(model, broadcast_buffers=False, find_unused_parameters=True)

    def average_buffers(self, model: nn.Module) -> None:
        """Averages the batch norms' statistics, which each worker took from its own windows."""
        for buffer in model.buffers():
            if self.size > 1 and buffer.is_floating_point():
                buffer.copy_(self.all_reduce(buffer.double()) / self.size)


class _SumOverWorkers(torch.autograd.Function):
    """A differentiable all-reduce.

    The backward sum makes up for DDP's averaging, so the gradient is that of one big batch.
    """

    @staticmethod
    def forward(ctx: Any, tensor: Tensor) -> Tensor:
        return _all_reduce(tensor)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> Tensor:
        return _all_reduce(gradients[0])


def _all_reduce(tensor: Tensor) -> Tensor:
    total = tensor.clone(memory_format=torch.contiguous_format)
    distributed.all_reduce(total)
    return total
