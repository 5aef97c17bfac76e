"""A long signal that is worked out tile by tile, so that each tile stays in the CPU's cache.

Every step looks only a few samples to either side, so the result is that of the whole signal.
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
_SHORTEST_TILE = 256
_Part = Callable[[int, int], Tensor]
_Work = Callable[[Tensor], Tensor]
_Layers = TypeVar("_Layers", bound=nn.Module)


@dataclass(frozen=True)
class TiledSignal:
    """`part` gives (batch, channel, time) between two steps. `load` is the most values that any
    layer on the way holds for one step. Unless it is `tiled`, each step is taken at once."""

    length: int
    part: _Part
    load: float
    tiled: bool

    @classmethod
    def entering(cls, model: nn.Module, signal: Tensor) -> "TiledSignal":
        """Batch statistics and gradients need the whole signal, and a GPU gains nothing."""
        return cls._of(signal, signal.is_cpu and not (model.training or torch.is_grad_enabled()))

    def through(
        self, layers: _Layers, shortcut: Callable[[_Layers], _Work] = with_norms_folded
    ) -> "TiledSignal":
        """`shortcut` makes of the layers a quicker step, wrong only near the signal's ends."""
        inner = cache(partial(shortcut, layers))
        convolutions = [one for one in layers.modules() if isinstance(one, SameConv)]
        reach = sum(one.reach for one in convolutions)
        factor = convolutions[0].kernel_size[0] if isinstance(convolutions[0], UpConv) else 1

        def part(start: int, end: int) -> Tensor:
            first, last = (
                max(0, start // factor - reach),
                min(self.length, -(-end // factor) + reach),
            )
            work = inner() if first > 0 and last < self.length else layers
            return time_major.crop(
                work(self.part(first, last)), start - first * factor, end - start
            )

        load = max(self.load / factor, convolutions[-1].out_channels)
        return self._next(self.length * factor, part, load)

    def mapped(self, change: _Work) -> "TiledSignal":
        """For a function of single values."""
        return self._next(self.length, lambda start, end: change(self.part(start, end)), self.load)

    def pooled(self, size: int, stride: int, ceil: bool = False) -> "TiledSignal":
        def part(start: int, end: int) -> Tensor:
            last = self.length if end == length else (end - 1) * stride + size
            return time_major.max_pool(self.part(start * stride, last), size, stride, ceil)

        length = (self.length - size + (stride - 1) * ceil) // stride + 1
        return self._next(length, part, self.load * stride)

    def cropped(self, first: int, length: int) -> "TiledSignal":
        return self._next(length, lambda a, b: self.part(first + a, first + b), self.load)

    def joined(self, other: "TiledSignal") -> "TiledSignal":
        def part(start: int, end: int) -> Tensor:
            return time_major.join(self.part(start, end), other.part(start, end))

        return self._next(self.length, part, self.load + other.load)

    def kept(self) -> "TiledSignal":
        """Worked out now, so that it is not worked out again for each use."""
        return self._of(self.whole(), self.tiled)

    def whole(self) -> Tensor:
        tile = max(_SHORTEST_TILE, int(_VALUES_PER_TILE / self.load))
        if not self.tiled or self.length <= tile:
            return self.part(0, self.length)
        # The tiles at the ends can take no shortcut, so they are short.
        last = max(_SHORTEST_TILE, self.length - _SHORTEST_TILE)
        first = self.part(0, _SHORTEST_TILE)
        whole = time_major.empty_like(first, self.length)
        whole[..., :_SHORTEST_TILE] = first
        for start, end in pairwise([*range(_SHORTEST_TILE, last, tile), last, self.length]):
            whole[..., start:end] = self.part(start, end)
        return whole

    @classmethod
    def _of(cls, signal: Tensor, tiled: bool) -> "TiledSignal":
        def part(start: int, end: int) -> Tensor:
            return time_major.crop(signal, start, end - start)

        return cls(signal.shape[2], part, signal.shape[1], tiled)

    def _next(self, length: int, part: _Part, load: float) -> "TiledSignal":
        strip = TiledSignal(length, part, load, self.tiled)
        return strip if self.tiled else strip.kept()
