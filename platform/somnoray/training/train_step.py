"""A model with its optimiser, schedule and precision, for the length of one phase."""

from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import torch
from torch import Tensor

from somnoray.models.base import Stager
from somnoray.models.precision import automatic_dtype, computing_in
from somnoray.training.batch_assembly import Batch
from somnoray.training.distributed import WorkerGroup
from somnoray.training.losses import Loss, Targets
from somnoray.training.optimiser import needs_closure
from somnoray.training.phases import Phase


class TrainStep:
    """Takes optimiser steps, with gradient accumulation, clipping and mixed precision."""

    def __init__(
        self, model: Stager, phase: Phase, precision: str, workers: WorkerGroup, steps: int = 1
    ) -> None:
        """`steps` are those of each pass, which a schedule may need to know."""
        self._model = model
        for name, weights in model.network.named_parameters():
            weights.requires_grad_(phase.trains(name, model))
        model.zero_grad()
        self._parallel = workers.data_parallel(model)
        self._phase = phase
        self._dtype = automatic_dtype(model) if precision == "auto" else getattr(torch, precision)
        self._loss = Loss(phase, workers)
        self._optimiser = phase.optimiser.build(model.network.named_parameters())
        self._needs_closure = needs_closure(self._optimiser)
        self.schedule = phase.build_schedule(self._optimiser, steps)
        self._scaler = torch.amp.GradScaler(workers.device.type, enabled=precision == "float16")

    @property
    def learning_rate(self) -> float:
        return float(self._optimiser.param_groups[0]["lr"])

    @property
    def precision(self) -> str:
        return str(self._dtype).removeprefix("torch.")

    def step(self, batch: Batch) -> Tensor:
        """One optimiser step on this worker's part of a batch. Returns the whole batch's loss."""
        self._parallel.train()
        for part in self._phase.frozen:  # Their batch statistics stay as they are too.
            self._model.network.get_submodule(part).eval()
        if self._needs_closure:
            closure: Any = partial(self._gradients, batch)
            loss = torch.as_tensor(self._optimiser.step(closure))
        else:
            loss = self._gradients(batch)
            self._scaler.step(self._optimiser)
            self._scaler.update()
        self.schedule.after_step()
        return loss

    def _gradients(self, batch: Batch) -> Tensor:
        self._optimiser.zero_grad()
        count = self._phase.accumulate
        parts = zip(*(tensor.tensor_split(count) for tensor in batch), strict=True)
        total = torch.zeros((), device=batch.inputs.device)
        for number, tensors in enumerate(parts, start=1):
            with nullcontext() if number == count else self._without_synchronising():
                loss = self._loss_of(Batch(*tensors)) / count
                self._scaler.scale(loss).backward()
            total += loss.detach()
        if clip_norm := self._phase.optimiser.clip_norm:
            self._scaler.unscale_(self._optimiser)
            torch.nn.utils.clip_grad_norm_(self._model.parameters(), clip_norm)
        return total

    def state_dict(self) -> dict[str, Any]:
        return {name: part.state_dict() for name, part in self._stateful().items()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for name, part in self._stateful().items():
            part.load_state_dict(state[name])

    def _stateful(self) -> dict[str, Any]:
        scheduler = self.schedule.scheduler
        return {"optimiser": self._optimiser, "schedule": scheduler, "scaler": self._scaler}

    def _loss_of(self, batch: Batch) -> Tensor:
        with computing_in(self._dtype, batch.inputs.device):
            logits = self._parallel(batch.inputs, batch.lengths)
        loss = self._loss.of_batch(logits, Targets(batch.stages, batch.arousals))
        return loss + self._model.penalty()

    def _without_synchronising(self) -> AbstractContextManager[Any]:
        return getattr(self._parallel, "no_sync", nullcontext)()
