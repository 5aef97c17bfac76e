"""Reads a batch's windows straight into the memory from which a GPU takes them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from somnoray.data.store.view_cache import Inputs, Span
from somnoray.data.store.view_reader import ViewReader
from somnoray.models.base import STAGES, Stager
from somnoray.training.labelled_nights import LabelledNight, step_targets


class Batch(NamedTuple):
    """One worker's windows. `lengths` leave out padding, and the last two are `losses.Targets`."""

    inputs: Tensor
    lengths: Tensor
    stages: Tensor
    arousals: Tensor

    def to(self, device: torch.device) -> "Batch":
        return Batch(*(tensor.to(device, non_blocking=True) for tensor in self))


class Window(NamedTuple):
    """The same epochs of each view that feeds the model, and of the arousal mask."""

    night: LabelledNight
    inputs: list[Span]
    arousals: Span | None

    @property
    def epochs(self) -> int:
        return self.inputs[0].epochs


class BatchAssembler:
    """Stacks windows into a batch. Several threads may call it at once."""

    def __init__(
        self, model: Stager, padding: str, reader: ViewReader, device: torch.device
    ) -> None:
        self._model, self._padding, self._reader, self._device = model, padding, reader, device

    def __call__(self, windows: Sequence[Window], epochs: int) -> Batch:
        """Windows shorter than `epochs` are padded with zeros."""
        batch = self._empty(windows, epochs)
        inputs, lengths, stages, arousals = (tensor.numpy() for tensor in batch)
        rows = [row[: window.epochs] for row, window in zip(inputs, windows, strict=True)]
        masks = self._read(windows, rows)
        timing = (stages.shape[1], self._model.step_seconds, self._padding)
        for number, (window, mask) in enumerate(zip(windows, masks, strict=True)):
            lengths[number] = window.epochs
            inputs[number, window.epochs :] = 0
            labels = window.night.stages[window.inputs[0].start :][: window.epochs]
            stages[number], arousals[number] = step_targets(labels, mask, *timing)
        return batch

    def _empty(self, windows: Sequence[Window], epochs: int) -> Batch:
        views = [span.view for span in windows[0].inputs]
        count, steps = len(windows), self._model.steps(epochs)
        channels = sum(view.shape[1] for view in views)
        layouts = [
            ((count, epochs, channels, *views[0].shape[2:]), np.dtype(views[0].dtype).name),
            ((count,), "int64"),
            ((count, steps, STAGES), "float32"),
            ((count, steps), "float32"),
        ]
        if is_pinned := self._device.type == "cuda":
            torch.cuda.set_device(self._device)  # A new thread would otherwise take the first GPU.
        return Batch(
            *(
                torch.empty(shape, dtype=getattr(torch, dtype), pin_memory=is_pinned)
                for shape, dtype in layouts
            )
        )

    def _read(self, windows: Sequence[Window], rows: Sequence[Inputs]) -> list[Inputs | None]:
        """Fills the rows, and returns the arousal masks."""
        reads, to_join, masks = [], [], list[Inputs | None]()
        for window, row in zip(windows, rows, strict=True):
            if len(window.inputs) == 1:
                reads.append((window.inputs[0], row))
            else:  # Their channels alternate in the batch.
                planes = [span.empty() for span in window.inputs]
                reads += zip(window.inputs, planes, strict=True)
                to_join.append((planes, row))
            if window.arousals:
                masks.append(mask := window.arousals.empty())
                reads.append((window.arousals, mask))
            else:
                masks.append(None)
        self._reader.read_into(reads)
        for planes, row in to_join:
            np.concatenate(planes, axis=1, out=row)
        return masks
