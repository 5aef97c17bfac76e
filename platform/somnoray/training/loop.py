"""The training loop. It follows the phases, and knows nothing of any one model or of Ray."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import cast

import torch

from somnoray.common.errors import SomnorayError
from somnoray.common.storage import Location
from somnoray.data.store.view_cache import SpanReader
from somnoray.models.base import Stager
from somnoray.models.layers.two_level_stager import TwoLevelStager
from somnoray.training.callbacks import PassRecord, TrainingCallback
from somnoray.training.checkpoints import Checkpoints
from somnoray.training.data_loader import BatchLoader
from somnoray.training.distributed import WorkerGroup
from somnoray.training.early_stopping import PhaseProgress
from somnoray.training.feature_cache import cached_features
from somnoray.training.labelled_nights import LabelledNight, load_nights
from somnoray.training.phases import Phase, TrainingSettings
from somnoray.training.resume import TrainingState, resume, save_state, seed_python_and_numpy
from somnoray.training.train_step import TrainStep
from somnoray.training.validation import validate

_Nights = Sequence[LabelledNight]


@dataclass
class Trainer:
    """Trains one model. Every worker has a trainer, and runs the same steps."""

    model: Stager
    settings: TrainingSettings
    training_nights: _Nights
    validation_nights: _Nights
    seed: int
    workers: WorkerGroup
    read: SpanReader
    checkpoints: Checkpoints
    feature_folder: Location
    callback: TrainingCallback

    def fit(self, after_phase: Callable[[Phase], None]) -> list[PassRecord]:
        """Trains from the newest checkpoint on, and returns a record of every pass.

        Each phase ends with its best weights loaded.
        """
        state = resume(self.model, self.checkpoints, self.workers, self.callback)
        for phase in self.settings.phases[state.progress.phase :]:
            self.model.mode = phase.mode
            if not state.progress.is_finished(phase.passes, phase.stop.patience):
                with self._inputs(phase) as (training, validation):
                    self._train_phase(phase, state, training, validation)
            self.model.load_state_dict(state.progress.best_weights)
            state = TrainingState(PhaseProgress(phase=state.progress.phase + 1), state.history)
            after_phase(phase)
        return state.history

    def _inputs(self, phase: Phase) -> AbstractContextManager[Sequence[_Nights]]:
        sides = [self.training_nights, self.validation_nights]
        if not phase.cache_features:
            return nullcontext(sides)
        model = cast(TwoLevelStager, self.model)
        return cached_features(model, sides, self.feature_folder, self.workers, self.read)

    def _train_phase(
        self, phase: Phase, state: TrainingState, training: _Nights, validation: _Nights
    ) -> None:
        loader = BatchLoader(training, phase, self.model, self.workers, self.read)
        precision = self.settings.precision
        train_step = TrainStep(self.model, phase, precision, self.workers, loader.steps)
        if state.optimiser:
            train_step.load_state_dict(state.optimiser)
        while not state.progress.is_finished(phase.passes, phase.stop.patience):
            record = self._train_pass(phase, state, train_step, loader)
            metrics = self._validate(phase, validation) if validation else None
            train_step.schedule.after_pass(metrics)
            score = phase.stop.score(metrics) if metrics else None
            record |= {"validation": metrics, "best": state.progress.add_pass(score, self.model)}
            state.history.append(record)
            state.optimiser = train_step.state_dict()
            save_state(state, self.model, self.checkpoints, self.workers)
            self.callback.on_pass(phase, record)

    def _train_pass(
        self, phase: Phase, state: TrainingState, train_step: TrainStep, loader: BatchLoader
    ) -> PassRecord:
        number, learning_rate = state.progress.passes + 1, train_step.learning_rate
        seed_python_and_numpy(self.seed, len(state.history), self.workers.rank)
        total_loss = torch.zeros((), device=self.workers.device)
        for step, batch in enumerate(loader.batches([self.seed, len(state.history)]), start=1):
            total_loss += train_step.step(batch)
            self.callback.on_step(phase, number, step, loader.steps)
        loss = total_loss.item() / loader.steps
        if not math.isfinite(loss):
            raise SomnorayError(
                f"The loss became {loss} in pass {number} of phase '{phase.name}'. Lower its "
                f"optimiser.learning_rate ({learning_rate:g}), or use training.precision float32."
            )
        self.workers.average_buffers(self.model)
        return {
            "phase": phase.name,
            "pass": number,
            "step": len(state.history) + 1,
            "learning_rate": learning_rate,
            "precision": train_step.precision,
            "loss": loss,
        }

    def _validate(self, phase: Phase, nights: _Nights) -> dict[str, float | None]:
        rank_nights = load_nights(self.workers.shard(list(nights)), self.read, max_choices=1)
        return validate(self.model, rank_nights, phase, self.workers)
