"""The workers that train one model together. A lone process is a group of one."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial
from typing import Any, Self, TypeVar

import torch
from torch import Tensor, distributed, nn
from torch.nn.parallel import DistributedDataParallel

from somnoray.common.user_code.tracebacks import CollectiveError

_Item = TypeVar("_Item")
# Ray Train's, which a new group does not inherit.
_TIMEOUT = timedelta(minutes=30)
_ONE_BUCKET_MB = 2**20


@dataclass(frozen=True)
class WorkerGroup:
    """This worker's place among the workers, and the collective operations between them.

    `process_group` is left out for all the workers of a trial.
    """

    rank: int
    size: int
    device: torch.device
    process_group: Any = field(default=None, compare=False, repr=False)
    # By size. Each holds connections, so it is made only once.
    _subgroups: dict[int, Any] = field(default_factory=dict, init=False, compare=False, repr=False)

    @classmethod
    def current(cls, device: torch.device) -> Self:
        if not distributed.is_initialized():
            return cls(0, 1, device)
        return cls(distributed.get_rank(), distributed.get_world_size(), device)

    @property
    def is_rank_zero(self) -> bool:
        return self.rank == 0

    def first(self, count: int) -> "WorkerGroup | None":
        """The group of the first `count` ranks, or None on the others. All must call this."""
        if count >= self.size:
            return self
        if count < 1 or self.process_group is not None:
            raise ValueError(f"Cannot take {count} workers: take one or more, from all of them.")
        if count > 1 and count not in self._subgroups:
            with _communicating():
                self._subgroups[count] = distributed.new_group(list(range(count)), _TIMEOUT)
        if self.rank >= count:
            return None
        return WorkerGroup(self.rank, count, self.device, self._subgroups.get(count))

    def shard(self, items: list[_Item]) -> list[_Item]:
        return items[self.rank :: self.size]

    def all_reduce(self, tensor: Tensor) -> Tensor:
        """The sum over all workers, through which gradients flow."""
        return tensor if self.size == 1 else _SumOverWorkers.apply(tensor, self)

    def concatenate(self, tensors: Sequence[Tensor]) -> list[Tensor]:
        """Each tensor (window, step, ...) with all workers' windows, padded with zeros.

        The tensors agree in their first two sizes. Gradients flow through.
        """
        if self.size == 1:
            return list(tensors)
        sizes = torch.zeros(self.size, 2, dtype=torch.int64)
        sizes[self.rank] = torch.tensor(tensors[0].shape[:2])
        counts, steps = self._summed(sizes.to(self.device)).T.tolist()
        first, joined = sum(counts[: self.rank]), []
        for windows in tensors:
            everyone = windows.new_zeros(sum(counts), max(steps), *windows.shape[2:])
            everyone[first : first + len(windows), : windows.shape[1]] = windows
            joined.append(self.all_reduce(everyone))
        return joined

    def all_gather(self, item: _Item) -> list[_Item]:
        """Every worker's item, in order of rank."""
        if self.size == 1:
            return [item]
        gathered: list[Any] = [None] * self.size
        with _communicating():
            distributed.all_gather_object(gathered, item, self.process_group)
        return gathered

    def data_parallel(self, model: nn.Module, one_bucket: bool = False) -> nn.Module:
        """The model, with its gradients averaged over the workers.

        With `one_bucket` that happens after any collectives of the model's own backward pass, so
        all workers keep one order even if they use different parameters.
        """
        if self.size == 1:
            return model
        # Looking for unused parameters also stops DDP from reordering its buckets after one step,
        # which would make a resumed run round its sums differently from an unbroken one.
        return _DataParallel(
            model,
            process_group=self.process_group,
            broadcast_buffers=False,
            find_unused_parameters=True,
            bucket_cap_mb=_ONE_BUCKET_MB if one_bucket else None,
        )

    def broadcast_weights(self, model: nn.Module) -> None:
        """Copies rank zero's parameters and buffers to all workers."""
        if self.size == 1:
            return
        with _communicating():
            broadcast = partial(distributed.broadcast, src=0, group=self.process_group)
            _update_together([*model.parameters(), *model.buffers()], broadcast)

    def average_buffers(self, model: nn.Module) -> None:
        """Averages what each worker took from its own windows, such as an instance norm's mean.

        Batch norms' statistics are the same on all workers, and stay as they are.
        """
        if self.size > 1:
            buffers = [buffer for buffer in model.buffers() if buffer.is_floating_point()]
            _update_together(buffers, self._average)

    def _average(self, values: Tensor) -> None:
        values.copy_(self._summed(values.double()) / self.size)

    def _summed(self, tensor: Tensor) -> Tensor:
        total = tensor.clone(memory_format=torch.contiguous_format)
        with _communicating():
            distributed.all_reduce(total, group=self.process_group)
        return total


class _SumOverWorkers(torch.autograd.Function):
    """A differentiable all-reduce.

    The backward sum makes up for DDP's averaging, so the gradient is that of one big batch.
    """

    @staticmethod
    def forward(ctx: Any, tensor: Tensor, workers: WorkerGroup) -> Tensor:
        ctx.workers = workers
        return workers._summed(tensor)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        return ctx.workers._summed(gradients[0]), None


class _DataParallel(DistributedDataParallel):
    def _passing_sync_batchnorm_handle(self, module: nn.Module) -> None:
        """DDP refuses `nn.SyncBatchNorm` on a CPU, where `shared_batch_norm` does its work."""


@contextmanager
def _communicating() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise CollectiveError(str(error)) from error


@torch.no_grad()
def _update_together(tensors: Iterable[Tensor], update: Callable[[Tensor], object]) -> None:
    """Changes the tensors in place, with one call for all that have the same dtype."""
    by_dtype: dict[torch.dtype, list[Tensor]] = {}
    for tensor in tensors:
        by_dtype.setdefault(tensor.dtype, []).append(tensor)
    for alike in by_dtype.values():
        values = torch.cat([tensor.flatten() for tensor in alike])
        update(values)
        for tensor, part in zip(alike, values.split([each.numel() for each in alike]), strict=True):
            tensor.copy_(part.view_as(tensor))
