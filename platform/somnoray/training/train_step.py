"""A model with its optimiser, schedule and precision, for the length of one phase."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor

from somnoray.models.base import Stager
from somnoray.models.precision import automatic_dtype, computing_in
from somnoray.training.data_loader import Batch
from somnoray.training.distributed import WorkerGroup
from somnoray.training.losses import Targets
from somnoray.training.optimiser import is_in_part
from somnoray.training.phases import Phase


class TrainStep:
    """Takes optimiser steps, with gradient accumulation, clipping and mixed precision."""

    def __init__(self, model: Stager, phase: Phase, precision: str, workers: WorkerGroup) -> None:
        self._model = model
        for name, weights in model.named_parameters():
            weights.requires_grad_(not any(is_in_part(name, part) for part in phase.frozen))
        model.zero_grad()
        self._parallel = workers.data_parallel(model)
        self._phase = phase
        self._workers = workers
        self._dtype = automatic_dtype(model) if precision == "auto" else getattr(torch, precision)
        self._optimiser = phase.optimiser.build(model)
        self._schedule = phase.build_schedule(self._optimiser)
        self._scaler = torch.amp.GradScaler(workers.device.type, enabled=precision == "float16")

    @property
    def learning_rate(self) -> float:
        return float(self._schedule.get_last_lr()[0])

    @property
    def precision(self) -> str:
        return str(self._dtype).removeprefix("torch.")

    def step(self, batch: Batch) -> Tensor:
        """One optimiser step on this worker's part of a batch. Returns the whole batch's loss."""
        self._parallel.train()
        for part in self._phase.frozen:  # Their batch statistics stay as they are too.
            self._model.get_submodule(part).eval()
        self._optimiser.zero_grad()
        count = self._phase.accumulate
        parts = zip(*(tensor.tensor_split(count) for tensor in batch), strict=True)
        total = torch.zeros((), device=batch.inputs.device)
        for number, tensors in enumerate(parts, start=1):
            with nullcontext() if number == count else self._without_synchronising():
                loss = self._loss(Batch(*tensors)) / count
                self._scaler.scale(loss).backward()
            total += loss.detach()
        if clip_norm := self._phase.optimiser.clip_norm:
            self._scaler.unscale_(self._optimiser)
            torch.nn.utils.clip_grad_norm_(self._model.parameters(), clip_norm)
        self._scaler.step(self._optimiser)
        self._scaler.update()
        return total

    def end_pass(self) -> None:
        self._schedule.step()
        self._workers.average_buffers(self._model)

    def state_dict(self) -> dict[str, Any]:
        return {name: part.state_dict() for name, part in self._stateful().items()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for name, part in self._stateful().items():
            part.load_state_dict(state[name])

    def _stateful(self) -> dict[str, Any]:
        return {"optimiser": self._optimiser, "schedule": self._schedule, "scaler": self._scaler}

    def _loss(self, batch: Batch) -> Tensor:
        with computing_in(self._dtype, batch.inputs.device):
            logits = self._parallel(batch.inputs, batch.lengths)
        sums = self._phase.loss_sums(logits, Targets(batch.stages, batch.arousals))
        return self._phase.loss_from(self._workers.all_reduce(sums)) + self._model.penalty()

    def _without_synchronising(self) -> AbstractContextManager[Any]:
        return getattr(self._parallel, "no_sync", nullcontext)()
