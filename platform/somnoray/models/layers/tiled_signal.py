"""A long signal that is computed tile by tile, so that each tile stays in the CPU's cache.

Every layer looks only a few samples to either side, so the result is that of the whole signal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from typing import TypeVar

import torch
from torch import Tensor, nn

from somnoray.models.layers import time_major
from somnoray.models.layers.keras_defaults import SameConv, UpConv
from somnoray.models.layers.norm_folding import with_norms_folded

_VALUES_PER_TILE = 2**21
_MIN_TILE = 256
_Slicer = Callable[[int, int], Tensor]
_Transform = Callable[[Tensor], Tensor]
_Layers = TypeVar("_Layers", bound=nn.Module)


@dataclass(frozen=True)
class TiledSignal:
    """A lazily computed signal.

    `compute(start, end)` gives (batch, channel, time) between two steps. `values_per_step` is the
    most values that any layer on the way holds for one step. If `tiled` is false, each operation
    runs at once on the whole signal.
    """

    length: int
    compute: _Slicer
    values_per_step: float
    tiled: bool

    @classmethod
    def wrap(cls, model: nn.Module, signal: Tensor) -> "TiledSignal":
        """Wraps a model's input, to be tiled only for inference on a CPU.

        Batch statistics and gradients need the whole signal, and a GPU gains nothing.
        """
        tiled = signal.is_cpu and not (model.training or torch.is_grad_enabled())
        return cls._from_tensor(signal, tiled)

    def through(
        self, layers: _Layers, fuse: Callable[[_Layers], _Transform] = with_norms_folded
    ) -> "TiledSignal":
        """Applies layers. `fuse` makes a faster form of them, which is wrong only at the ends."""
        fused = cache(partial(fuse, layers))
        convolutions = [layer for layer in layers.modules() if isinstance(layer, SameConv)]
        radius = sum(layer.radius for layer in convolutions)
        factor = convolutions[0].kernel_size[0] if isinstance(convolutions[0], UpConv) else 1

        def compute(start: int, end: int) -> Tensor:
            first = max(0, start // factor - radius)
            last = min(self.length, -(-end // factor) + radius)
            run = fused() if first > 0 and last < self.length else layers
            output = run(self.compute(first, last))
            return time_major.crop(output, start - first * factor, end - start)

        values_per_step = max(self.values_per_step / factor, convolutions[-1].out_channels)
        return self._next(self.length * factor, compute, values_per_step)

    def mapped(self, function: _Transform) -> "TiledSignal":
        """Applies an element-wise function."""
        return self._next(
            self.length, lambda start, end: function(self.compute(start, end)), self.values_per_step
        )

    def pooled(self, size: int, stride: int, ceil: bool = False) -> "TiledSignal":
        def compute(start: int, end: int) -> Tensor:
            last = self.length if end == length else (end - 1) * stride + size
            return time_major.max_pool(self.compute(start * stride, last), size, stride, ceil)

        rounding = stride - 1 if ceil else 0
        length = (self.length - size + rounding) // stride + 1
        return self._next(length, compute, self.values_per_step * stride)

    def cropped(self, first: int, length: int) -> "TiledSignal":
        def compute(start: int, end: int) -> Tensor:
            return self.compute(first + start, first + end)

        return self._next(length, compute, self.values_per_step)

    def joined(self, other: "TiledSignal") -> "TiledSignal":
        def compute(start: int, end: int) -> Tensor:
            return time_major.join(self.compute(start, end), other.compute(start, end))

        return self._next(self.length, compute, self.values_per_step + other.values_per_step)

    def materialised(self) -> "TiledSignal":
        """Computes the signal now, so that it is not computed again for each use."""
        return self._from_tensor(self.to_tensor(), self.tiled)

    def to_tensor(self) -> Tensor:
        tile = max(_MIN_TILE, int(_VALUES_PER_TILE / self.values_per_step))
        if not self.tiled or self.length <= tile:
            return self.compute(0, self.length)
        # The tiles at the ends cannot use the fused layers, so they are short.
        last = max(_MIN_TILE, self.length - _MIN_TILE)
        first = self.compute(0, _MIN_TILE)
        whole = time_major.empty_like(first, self.length)
        whole[..., :_MIN_TILE] = first
        for start, end in pairwise([*range(_MIN_TILE, last, tile), last, self.length]):
            whole[..., start:end] = self.compute(start, end)
        return whole

    @classmethod
    def _from_tensor(cls, signal: Tensor, tiled: bool) -> "TiledSignal":
        def compute(start: int, end: int) -> Tensor:
            return time_major.crop(signal, start, end - start)

        return cls(signal.shape[2], compute, signal.shape[1], tiled)

    def _next(self, length: int, compute: _Slicer, values_per_step: float) -> "TiledSignal":
        signal = TiledSignal(length, compute, values_per_step, self.tiled)
        return signal if self.tiled else signal.materialised()
