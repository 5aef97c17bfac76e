"""A model with its optimiser, schedule and precision, for the length of one phase."""

from contextlib import AbstractContextManager, nullcontext
from functools import partial
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor

from somnoray.models.base import Stager
from somnoray.models.precision import automatic_dtype, computing_in
from somnoray.training.batch_assembly import Batch
from somnoray.training.distributed import WorkerGroup
from somnoray.training.losses import Loss, Targets
from somnoray.training.module_overrides import frozen_recurrent_overrides, overridden
from somnoray.training.optimiser import needs_closure
from somnoray.training.phases import Phase
from somnoray.training.shared_batch_norm import SharedBatchNorm


class TrainStep:
    """Takes optimiser steps, with gradient accumulation, clipping and mixed precision."""

    def __init__(
        self, model: Stager, phase: Phase, precision: str, workers: WorkerGroup, steps: int = 1
    ) -> None:
        """`steps` are those of each pass, which a schedule may need to know."""
        self._model, self._phase, self._workers = model, phase, workers
        for name, weights in model.network.named_parameters():
            weights.requires_grad_(phase.trains(name, model))
        model.zero_grad()
        self._modules = list(model.modules())
        self._set_modes()
        self._norms = SharedBatchNorm(model.network, workers)
        self._overrides = self._norms.overrides | frozen_recurrent_overrides(model.network)
        self._parallel = workers.data_parallel(model, one_bucket=self._norms.is_active)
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
        """One optimiser step on this worker's share of a batch. Returns the whole batch's loss.

        Of N workers, that of rank r holds windows r, r + N, ..., padded to the batch's longest.
        """
        if [module.training for module in self._modules] != self._modes:
            self._set_modes()
        if self._needs_closure:
            closure: Any = partial(self._gradients, batch)
            loss = torch.as_tensor(self._optimiser.step(closure))
        else:
            loss = self._gradients(batch)
            self._scaler.step(self._optimiser)
            self._scaler.update()
        self.schedule.after_step()
        return loss

    def _set_modes(self) -> None:
        self._model.train()
        for part in self._phase.frozen:  # Their batch statistics stay as they are too.
            self._model.network.get_submodule(part).eval()
        self._modes = [module.training for module in self._modules]

    def _gradients(self, batch: Batch) -> Tensor:
        self._optimiser.zero_grad()
        *earlier, last = self._parts(batch)
        with overridden(self._overrides):
            with self._without_synchronising() if earlier else nullcontext():
                losses = [self._backward(part) for part in earlier]
            losses.append(self._backward(last))
        if clip_norm := self._phase.optimiser.clip_norm:
            self._scaler.unscale_(self._optimiser)
            torch.nn.utils.clip_grad_norm_(self._model.parameters(), clip_norm)
        return sum(losses[1:], start=losses[0])

    def _parts(self, batch: Batch) -> list[Batch]:
        """This worker's windows of each of the parts into which one worker would cut the batch."""
        count, workers = self._phase.accumulate, self._workers
        if count == 1:
            return [batch]
        windows = self._phase.batch_size if workers.size > 1 else len(batch.inputs)
        shortest, longer_parts = divmod(windows, count)
        edges = [part * shortest + min(part, longer_parts) for part in range(count + 1)]
        rank_edges = [len(range(workers.rank, edge, workers.size)) for edge in edges]
        if rank_edges[-1] != len(batch.inputs) or shortest < workers.size:
            raise ValueError(
                f"Worker {workers.rank} of {workers.size} has {len(batch.inputs)} windows, which "
                f"is no share of {count} parts of a batch of {windows}."
            )
        return [
            Batch(*(tensor[start:end] for tensor in batch)) for start, end in pairwise(rank_edges)
        ]

    def state_dict(self) -> dict[str, Any]:
        return {name: part.state_dict() for name, part in self._stateful().items()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for name, part in self._stateful().items():
            part.load_state_dict(state[name])

    def _stateful(self) -> dict[str, Any]:
        scheduler = self.schedule.scheduler
        return {"optimiser": self._optimiser, "schedule": scheduler, "scaler": self._scaler}

    def _backward(self, part: Batch) -> Tensor:
        """Adds one part's gradients, and returns its term of the loss."""
        self._norms.start_forward()
        with computing_in(self._dtype, part.inputs.device):
            logits = self._parallel(part.inputs, part.lengths)
        self._norms.end_forward()
        loss = self._loss.of_batch(logits, Targets(part.stages, part.arousals))
        loss = loss + self._model.penalty()
        if self._phase.accumulate > 1:
            loss = loss / self._phase.accumulate
        self._scaler.scale(loss).backward()
        return loss.detach()

    def _without_synchronising(self) -> AbstractContextManager[Any]:
        return getattr(self._parallel, "no_sync", nullcontext)()
