"""One worker's share of the data, streamed from the view cache."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from somnoray.recordings.scoring import Stage, Stages
from somnoray.store.view_cache import CachedView, Inputs, SpanReader
from somnoray.training.recipe import Phase
from somnoray.training.sampling import BalancedSampler
from somnoray.training.team import Team


@dataclass(frozen=True, eq=False)
class LabelledNight:
    """`epochs` are the positions in the stored night of the view's rows, and of `stages`."""

    record: str
    person: str
    view: CachedView
    onset: float
    epochs: NDArray[np.intp]
    stages: Stages


class Feed:
    def __init__(
        self, nights: Sequence[LabelledNight], seed: int, team: Team, read: SpanReader
    ) -> None:
        self._nights = nights
        self._seed = seed
        self._team = team
        self._read = read
        self._sampler = BalancedSampler([night.stages for night in nights])
        self.epochs = sum(len(night.stages) for night in nights)

    def batches(self, phase: Phase, passes_done: int) -> Iterator[tuple[Tensor, Tensor]]:
        """Inputs and stages for each step of a pass.

        Every worker draws the whole pass from the seed and takes its own windows of each batch.
        So all make the same number of steps, and the batches do not depend on their number.
        """
        steps = phase.steps_a_pass(self.epochs)
        random = np.random.default_rng([self._seed, passes_done])
        drawn = self._sampler.draw(steps * phase.batch_size, phase.window, random)
        own = [self._team.share(batch) for batch in drawn.reshape(steps, -1, 2).tolist()]
        contents = self._read(
            [
                self._nights[at].view.span(start, phase.window)
                for batch in own
                for at, start in batch
            ]
        )
        for batch in own:
            yield self._assemble(batch, list(islice(contents, len(batch))), phase.window)
        next(contents, None)  # Lets the reader finish.

    def _assemble(
        self, windows: list[list[int]], contents: list[Inputs], length: int
    ) -> tuple[Tensor, Tensor]:
        """A night shorter than the window is filled up with unscored silence."""
        inputs = np.zeros((len(windows), length, *contents[0].shape[1:]), np.float32)
        stages = np.full((len(windows), length), Stage.UNSCORED, np.int64)
        for row, ((at, start), content) in enumerate(zip(windows, contents, strict=True)):
            inputs[row, : len(content)] = content
            stages[row, : len(content)] = self._nights[at].stages[start : start + length]
        device = self._team.device
        return torch.from_numpy(inputs).to(device), torch.from_numpy(stages).to(device)

    def whole_nights(
        self, nights: Sequence[LabelledNight]
    ) -> Iterator[tuple[LabelledNight, Inputs]]:
        own = self._team.share(list(nights))
        return zip(own, self._read([night.view.span() for night in own]), strict=True)
