"""FullSleepNet (Zan and Yildiz 2023): a whole night in, and stages and an arousal mask out."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import Annotated, Literal, Self, cast

import torch
from pydantic import Field, PositiveFloat, model_validator
from torch import Tensor, nn
from torch.nn import functional

from somnoray.data.recordings.stages import EPOCH_SECONDS
from somnoray.models.base import STAGES, Architecture, Depth, Logits, Stager, Width, length_mask
from somnoray.models.layers import time_major
from somnoray.models.layers.keras_defaults import Dense, Lstm, SameConv
from somnoray.models.layers.tiled_signal import TiledSignal

_FIRST_KERNELS = ((11, 9), (9, 7), (7, 5))
_LATER_KERNELS = (5, 3)
_FILTERS = (32, 32, 64, 64, 128, 128, 192, 192)
_BLOCKS_PER_TILE = 4
# An upper bound on how many output steps the encoder sees to either side, since each block halves
# the length.
_RECEPTIVE_RADIUS = sum(_FIRST_KERNELS[0])


class FullSleepNetSettings(Architecture):
    """FullSleepNet, which finds stages and arousals in a whole night at once."""

    title = "FullSleepNet (Zan and Yildiz 2023)"

    variant: Literal["C", "CR", "CA", "CRA"] = "CRA"
    """Which parts the network has. `C` is the convolutions alone, `CR` adds the recurrent layers,
    `CA` adds attention, and `CRA` adds both."""
    length: Annotated[int, Field(ge=2**12, le=2**26)] | None = 2**22
    """Samples to which each night is padded, since the attention has a bias for each output step. A
    longer night is taken in pieces. Ours: `null` shares one bias between the steps, masks the
    padding, and takes any length."""
    filters: Annotated[tuple[Width, ...], Field(min_length=1, max_length=12)] = _FILTERS
    """Filters of each convolutional block. Each block halves the length, so eight blocks give one
    output step for every 256 samples."""
    lstm_units: Width = 128
    """Units in each direction of each LSTM layer."""
    lstm_layers: Depth = 3
    """Bidirectional LSTM layers, in a variant with `R`."""
    layer_norm_eps: PositiveFloat = 1e-5
    """Epsilon of the layer norm after the convolutions. The authors' code has 1e5, which the
    shipped specs keep."""
    epoch_stage: Literal["vote", "mean"] = "vote"
    """How the output steps within an epoch become one stage. `mean` takes the likeliest stage of
    their mean probabilities. `vote` takes the stage that most samples have; it also reports the
    mean probabilities, but swaps two of them where the mean would pick another stage."""

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        if (self.length or 0) % 2 ** len(self.filters):
            raise ValueError(
                f"length is {self.length}. Give a multiple of {2 ** len(self.filters)}."
            )
        return self

    def build(self, epoch_shape: tuple[int, ...]) -> Stager:
        return FullSleepNet(self, *epoch_shape)

    def shrunk(self) -> Self:
        return self.changed(
            length=None,
            filters=tuple(min(32, math.ceil(count / 4)) for count in self.filters[:7]),
            lstm_units=min(self.lstm_units, 32),
            lstm_layers=1,
            layer_norm_eps=min(self.layer_norm_eps, 1e-5),
        )


class _Block(nn.Module):
    """Two convolutions with no activation between them."""

    def __init__(self, inputs: int, filters: int, kernels: tuple[int, int]) -> None:
        super().__init__()
        self.first = SameConv(inputs, filters, kernels[0])
        self.second = SameConv(filters, filters, kernels[1])

    def forward(self, signal: Tensor, mask: Tensor | None = None) -> Tensor:
        return _masked(self.second(_masked(self.first(signal), mask)), mask)

    def fused(self) -> Callable[[Tensor], Tensor]:
        """Both as a single convolution, which gives the same result away from the ends."""
        first, second = self.first, self.second
        weight = functional.conv_transpose1d(second.weight, first.weight)
        bias = second.bias + second.weight.sum(dim=2) @ first.bias
        return partial(time_major.convolve, weight=weight, bias=bias, padding=weight.shape[2] // 2)


def _masked(signal: Tensor, mask: Tensor | None) -> Tensor:
    """Zeroes the padding of a signal. `mask` is (batch, step)."""
    if mask is None:
        return signal
    return (
        (torch.unflatten(signal.mT, 1, (mask.shape[1], -1)) * mask[..., None, None])
        .flatten(1, 2)
        .mT
    )


class _BiLstm(nn.Module):
    """A bidirectional LSTM whose backward half starts at each night's own end."""

    def __init__(self, inputs: int, units: int) -> None:
        super().__init__()
        self.onwards = Lstm(inputs, units, bidirectional=False)
        self.backwards = Lstm(inputs, units, bidirectional=False)

    def forward(self, steps: Tensor, mask: Tensor | None) -> Tensor:
        backwards = _reversed(self.backwards(_reversed(steps, mask))[0], mask)
        return torch.cat([self.onwards(steps)[0], backwards], dim=2)


def _reversed(steps: Tensor, mask: Tensor | None) -> Tensor:
    """Reverses each night in time, leaving its padding at the end."""
    if mask is None:
        return steps.flip(1)
    positions = torch.arange(steps.shape[1], device=steps.device)
    mirrored = torch.where(mask, mask.sum(dim=1, keepdim=True) - 1 - positions, positions)
    return steps.gather(1, mirrored[..., None].expand_as(steps))


class _Attention(nn.Module):
    """Adds an attention-weighted sum of all steps to each step."""

    def __init__(self, width: int, steps: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(width, width) * 0.05)
        self.bias = nn.Parameter(torch.zeros(steps, width))

    def forward(self, hidden: Tensor, mask: Tensor | None) -> Tensor:
        scores = torch.tanh(hidden @ self.weight + self.bias)
        if mask is not None:
            scores = scores.masked_fill(~mask[..., None], -math.inf)
        return hidden + (scores.softmax(dim=1) * hidden).sum(dim=1, keepdim=True)


class FullSleepNet(Stager):
    """Convolutions, LSTMs and attention over a night, with a stage head and an arousal head."""

    finds_arousals = True

    def __init__(self, settings: FullSleepNetSettings, channels: int, samples: int) -> None:
        super().__init__()
        self.settings = settings
        self._epoch_samples, self._step_samples = samples, 1 << len(settings.filters)
        self.step_seconds = self._step_samples * EPOCH_SECONDS / samples
        self.longest_window = settings.length and max(1, settings.length // samples)
        kernels = [*_FIRST_KERNELS, *[_LATER_KERNELS] * len(settings.filters)]
        self.encoder = nn.ModuleList(
            _Block(*widths, kernels[number])
            for number, widths in enumerate(pairwise([channels, *settings.filters]))
        )
        self.norm = nn.LayerNorm(settings.filters[-1], eps=settings.layer_norm_eps)
        layers = settings.lstm_layers if "R" in settings.variant else 0
        widths = [settings.filters[-1], *[2 * settings.lstm_units] * layers]
        self.recurrent = nn.ModuleList(_BiLstm(size, settings.lstm_units) for size in widths[:-1])
        bias_steps = (settings.length or 0) // self._step_samples or 1
        self.attention = _Attention(widths[-1], bias_steps) if "A" in settings.variant else None
        self.classifier = Dense(widths[-1], STAGES)
        self.arousal_head = Dense(widths[-1], 1)

    def steps(self, epochs: int) -> int:
        return -(-(self.settings.length or epochs * self._epoch_samples) // self._step_samples)

    def forward(self, inputs: Tensor, lengths: Tensor | None = None) -> Logits:
        signal = inputs.transpose(1, 2).flatten(2)
        steps = -(-(self.settings.length or signal.shape[-1]) // self._step_samples)
        mask = None
        if lengths is not None and self.settings.length is None:
            mask = length_mask(-(-lengths * self._epoch_samples // self._step_samples), steps)
        hidden = self.norm(self._encode(signal, steps, mask).mT)
        for layer in self.recurrent:
            hidden = layer(hidden, mask)
        if self.attention:
            hidden = self.attention(hidden, mask)
        return Logits(self.classifier(hidden), self.arousal_head(hidden)[..., 0])

    def _encode(self, signal: Tensor, steps: int, mask: Tensor | None) -> Tensor:
        """The convolutions' features of the signal, padded to `steps`.

        Deep in the padding all steps are the same, so one is computed and repeated.
        """
        constant_from = -(-signal.shape[2] // self._step_samples) + _RECEPTIVE_RADIUS
        computed = min(steps, constant_from + 1 + _RECEPTIVE_RADIUS)
        padded = functional.pad(signal, (0, computed * self._step_samples - signal.shape[2]))
        features = self._run_blocks(padded, mask)
        if computed == steps:
            return features
        repeats = features[..., constant_from, None].expand(-1, -1, steps - computed)
        before, after = features[..., :constant_from], features[..., constant_from:]
        return torch.cat([before.mT, repeats.mT, after.mT], dim=1).mT

    def _run_blocks(self, signal: Tensor, mask: Tensor | None) -> Tensor:
        blocks = cast(Iterable[_Block], self.encoder)
        features = TiledSignal.wrap(self, signal)
        if mask is not None or not features.tiled:
            for block in blocks:
                signal = time_major.max_pool(block(signal, mask), 3, 2, ceil=True).relu()
            return signal
        for number, block in enumerate(blocks, start=1):
            features = features.through(block, _Block.fused)
            features = features.pooled(3, 2, ceil=True).mapped(torch.relu_)
            if number % _BLOCKS_PER_TILE == 0:
                features = features.materialised()
        return features.to_tensor()

    def night_logits(self, night: Tensor, per_epoch: int = 1, overlap: bool = True) -> Logits:
        """Scores in pieces as long as the training windows, since attention sums all that it sees.

        Each piece starts on a step. After training on whole nights there is one piece, unless the
        night is longer than `length`.
        """
        signal = night.transpose(0, 1).flatten(1)
        steps = -(-signal.shape[1] // self._step_samples)
        window = -(-(self.mode.window or len(night)) * self._epoch_samples // self._step_samples)
        length = min(window, self.steps(len(night))) * self._step_samples
        outputs = [self(piece[None, None]) for piece in signal.split(length, dim=1)]
        kept = [[part[0, : length // self._step_samples] for part in logits] for logits in outputs]
        return Logits(*(torch.cat(parts)[:steps] for parts in zip(*kept, strict=True)))

    def stage_probabilities(self, logits: Tensor, epochs: int, per_epoch: int) -> Tensor:
        """The mean probabilities over each epoch, or each part of one.

        If the samples' vote picks another stage than the mean does, those two probabilities are
        swapped.
        """
        probabilities = logits.softmax(dim=-1)
        edges = torch.arange(epochs * per_epoch + 1, device=logits.device).double()
        edges *= self._epoch_samples / per_epoch / self._step_samples
        means = _means_between(probabilities, edges)
        if self.settings.epoch_stage == "mean":
            return means
        votes = _means_between(functional.one_hot(logits.argmax(dim=-1), STAGES), edges)
        pair = torch.stack([(votes + 1e-5 * means).argmax(dim=1), means.argmax(dim=1)], dim=1)
        return means.scatter(1, pair, means.gather(1, pair.flip(1)))


def _means_between(steps: Tensor, edges: Tensor) -> Tensor:
    """The means of a step function between edges, which may lie within steps."""
    within = edges.long().clamp(max=len(steps) - 1)
    before = (steps.double().cumsum(dim=0) - steps)[within]
    integral = before + steps[within] * (edges - within)[:, None]
    return (integral.diff(dim=0) / edges.diff()[:, None]).clamp(min=0).float()
