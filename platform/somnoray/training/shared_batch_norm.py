"""Batch norms that take their statistics over the windows of all workers.

The modules stay as they are. While one runs, its call of `batch_norm` is redirected, so a subclass
keeps whatever else it does.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.modules.batchnorm import _BatchNorm
from torch.overrides import TorchFunctionMode

from somnoray.common.errors import SomnorayError
from somnoray.models.layers.precise_batch_norm import precise_batch_norm
from somnoray.training.distributed import WorkerGroup
from somnoray.training.module_overrides import Overrides


class _Exchange(NamedTuple):
    """One collective of a forward pass: what it is for, and how many sums it carries."""

    place: str
    length: int


_END = _Exchange("the end of the network", 1)


class SharedBatchNorm:
    """Shares the statistics of those batch norms that use the batch's, in their present mode.

    Workers that called different norms would hang, or mix their sums. So they remember the order
    that they last agreed on, and compare notes only when one of them leaves it. A step in the usual
    order thus reads nothing from the device.
    """

    def __init__(self, network: nn.Module, workers: WorkerGroup) -> None:
        self._workers = workers
        self._agreed: list[_Exchange] = []
        self._position = 0
        self.overrides: Overrides = {}
        for name, norm in network.named_modules():
            if isinstance(norm, _BatchNorm) and (norm.training or norm.running_mean is None):
                self._take_over(name, norm)
        self.is_active = bool(self.overrides) and workers.size > 1

    def start_forward(self) -> None:
        self._position = 0

    def end_forward(self) -> None:
        """Meets any worker that has yet more norms to call."""
        if self.is_active:
            self._total(_END.place, self._zeros(_END.length))

    def _take_over(self, name: str, norm: _BatchNorm) -> None:
        forward = norm.forward
        if type(norm).forward is nn.SyncBatchNorm.forward:
            # Its own needs a GPU, and would wait for workers that sit this phase out.
            forward = partial(_BatchNorm.forward, norm)
            self.overrides[norm] = {"forward": forward}
        if self._workers.size == 1:
            return
        redirect = _Redirect(partial(self._total, f"`{name}`"), self._workers.all_reduce)

        def shared_forward(*arguments: Any, **keywords: Any) -> Any:
            with redirect:
                return forward(*arguments, **keywords)

        self.overrides[norm] = {"forward": torch.compiler.disable(shared_forward)}

    def _total(self, place: str, sums: Tensor) -> Tensor:
        exchange = _Exchange(place, len(sums))
        expected = self._agreed[self._position] if self._position < len(self._agreed) else None
        if exchange != expected:
            self._agree_on(exchange, (expected or _END).length)
            self._agreed[self._position :] = [exchange]
        self._position += 1
        return self._workers.all_reduce(sums)

    def _agree_on(self, exchange: _Exchange, expected_length: int) -> None:
        """Raises unless all workers leave the agreed order here, and in the same way.

        One that keeps to the order sends sums of the expected length, which begin with a count.
        """
        votes = self._workers.all_reduce(self._zeros(expected_length) - 1)
        all_leave = votes[0].item() == -self._workers.size
        if not all_leave or set(self._workers.all_gather(exchange)) != {exchange}:
            raise SomnorayError(
                f"The workers call different batch norms: worker {self._workers.rank} reached "
                f"{exchange.place}, and another was elsewhere. To share their statistics, all must "
                "call the same ones in the same order, whatever their windows. Call each norm on "
                "the whole batch, use GroupNorm or LayerNorm there, or set resources.workers to 1."
            )

    def _zeros(self, length: int) -> Tensor:
        return torch.zeros(length, dtype=torch.float64, device=self._workers.device)


class _Redirect(TorchFunctionMode):
    """Turns each batch norm in training into `precise_batch_norm` with these totals."""

    def __init__(self, *totals: Callable[[Tensor], Tensor]) -> None:
        super().__init__()
        self._totals = totals

    def __torch_function__(
        self,
        func: Callable[..., Any],
        types: Any,
        args: Sequence[Any] = (),
        kwargs: Mapping[str, Any] | None = None,
    ) -> Any:
        kwargs = kwargs or {}
        if func is functional.batch_norm and kwargs["training"]:
            rest = [kwargs[key] for key in ("weight", "bias", "momentum", "eps")]
            return precise_batch_norm(*args, *rest, *self._totals)
        if func is precise_batch_norm:
            return precise_batch_norm(*args, *self._totals)
        return func(*args, **kwargs)
