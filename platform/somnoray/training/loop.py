"""The training loop. It follows the phases, and knows nothing of any one model or of Ray."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import cast

from somnoray.common.storage import Location
from somnoray.models.layers.two_level_stager import TwoLevelStager
from somnoray.training.feature_cache import cached_features
from somnoray.training.labelled_nights import LabelledNight
from somnoray.training.phase_trainer import PhaseTrainer, TrainingContext
from somnoray.training.phases import Phase
from somnoray.training.resume import TrainingState, resume

_Nights = Sequence[LabelledNight]


@dataclass
class Trainer:
    """Trains one model. Every worker has a trainer, and runs the same steps."""

    context: TrainingContext
    phases: Sequence[Phase]
    training_nights: _Nights
    validation_nights: _Nights
    feature_folder: Location

    def fit(self, after_phase: Callable[[Phase], None]) -> TrainingState:
        """Trains from the newest checkpoint on. Each phase ends with its best weights loaded."""
        context, model = self.context, self.context.model
        state = resume(model, context.checkpoints, context.workers, context.callback)
        for phase in self.phases[state.progress.phase :]:
            model.mode = phase.mode
            if not state.progress.is_finished(phase.passes, phase.stop.patience):
                with self._inputs(phase) as (training, validation):
                    PhaseTrainer(context, phase, state, training, validation).train()
            model.load_state_dict(state.progress.best_weights)
            state = state.for_next_phase()
            after_phase(phase)
        return state

    def _inputs(self, phase: Phase) -> AbstractContextManager[Sequence[_Nights]]:
        context, sides = self.context, [self.training_nights, self.validation_nights]
        if not phase.cache_features:
            return nullcontext(sides)
        model = cast(TwoLevelStager, context.model)
        return cached_features(model, sides, self.feature_folder, context.workers, context.reader)
