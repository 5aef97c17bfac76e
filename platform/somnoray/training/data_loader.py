"""One worker's share of a phase's batches, streamed from the view cache."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from somnoray.data.store.view_cache import Inputs, Span, SpanReader
from somnoray.models.base import Stager
from somnoray.training.augmentations import build_augmentation
from somnoray.training.distributed import WorkerGroup
from somnoray.training.labelled_nights import LabelledNight, joined, step_targets
from somnoray.training.phases import Phase
from somnoray.training.samplers import make_sampler

# A pass over a large cohort has millions, too many to hold as objects.
_WINDOWS_AT_ONCE = 50_000


class Batch(NamedTuple):
    """One worker's windows. `lengths` leave out padding, and the last two are `losses.Targets`."""

    inputs: Tensor
    lengths: Tensor
    stages: Tensor
    arousals: Tensor


@dataclass(frozen=True)
class _Window:
    night: LabelledNight
    inputs: list[Span]
    arousals: Span | None

    @property
    def spans(self) -> list[Span]:
        return [*self.inputs, self.arousals] if self.arousals else self.inputs


class BatchLoader:
    """Samples, reads and augments one worker's windows for each pass of a phase."""

    def __init__(
        self,
        nights: Sequence[LabelledNight],
        phase: Phase,
        model: Stager,
        workers: WorkerGroup,
        read: SpanReader,
    ) -> None:
        self._nights, self._phase, self._model = nights, phase, model
        self._workers, self._read = workers, read
        self._augmentations = [build_augmentation(one, workers.device) for one in phase.augment]
        stages = [night.stages for night in nights]
        window = phase.mode.window or max(map(len, stages))
        self._window = min(window, model.longest_window or window)
        cohorts = [night.cohort for night in nights]
        self._sampler = make_sampler(phase.sampler, stages, cohorts, self._window)
        self.steps = phase.steps or math.ceil(self._sampler.windows_per_pass / phase.batch_size)

    def batches(self, seed: Sequence[int]) -> Iterator[Batch]:
        """The batches of one pass.

        Every worker draws the whole pass from the seed and takes its own windows of each batch.
        So all make the same number of steps, and the batches do not depend on their number.
        """
        random = np.random.default_rng(seed)
        drawn = self._sampler.draw(self.steps * self._phase.batch_size, random)
        picks = random.integers(2**31, size=(len(drawn), len(self._nights[0].views.pools)))
        rows = np.concatenate([drawn, picks], axis=1).reshape(
            self.steps, self._phase.batch_size, -1
        )
        rank_random = np.random.default_rng([*seed, self._workers.rank + 1])
        steps_at_once = math.ceil(_WINDOWS_AT_ONCE * self._workers.size / self._phase.batch_size)
        for first in range(0, self.steps, steps_at_once):
            rank_batches = [
                [self._locate(*row) for row in self._workers.shard(batch)]
                for batch in rows[first : first + steps_at_once].tolist()
            ]
            spans = [span for batch in rank_batches for window in batch for span in window.spans]
            contents = self._read(spans)
            for batch in rank_batches:
                yield self._assemble(batch, contents, rank_random)
            next(contents, None)  # Lets the reader finish.

    def _locate(self, night_index: int, start: int, *picks: int) -> _Window:
        night = self._nights[night_index]
        views = [
            pool[pick % len(pool)] for pool, pick in zip(night.views.pools, picks, strict=True)
        ]
        mask = night.views.arousals
        spans = [view.span(start, self._window) for view in views]
        return _Window(night, spans, mask.span(start, self._window) if mask else None)

    def _assemble(
        self, windows: list[_Window], contents: Iterator[Inputs], random: Generator
    ) -> Batch:
        """Stacks windows into a batch, padding shorter ones with zeros, and augments it."""
        lengths = np.array([window.inputs[0].epochs for window in windows])
        steps = self._model.steps(int(lengths.max()))
        signals, targets = [], []
        for window, length in zip(windows, lengths, strict=True):
            signals.append(joined(list(islice(contents, len(window.inputs)))))
            mask = next(contents) if window.arousals else None
            labels = window.night.stages[window.inputs[0].start :][:length]
            timing = (steps, self._model.step_seconds, self._phase.padding)
            targets.append(step_targets(labels, mask, *timing))
        inputs = np.zeros((len(windows), lengths.max(), *signals[0].shape[1:]), signals[0].dtype)
        for row, signal in zip(inputs, signals, strict=True):
            row[: len(signal)] = signal
        stages, arousals = map(np.stack, zip(*targets, strict=True))
        batch = Batch(*map(torch.from_numpy, (inputs, lengths, stages, arousals)))
        for augment in self._augmentations:
            changed_inputs, changed_stages = augment(batch.inputs, batch.stages, random)
            batch = batch._replace(inputs=changed_inputs, stages=changed_stages)
        return Batch(*(tensor.to(self._workers.device) for tensor in batch))
