"""Validation over whole nights, shared out among the workers."""

from collections.abc import Iterable

import numpy as np
import torch

from somnoray.evaluation.metrics import OVERALL_METRICS, agreement, confusion_matrix, defined
from somnoray.models.base import Stager
from somnoray.models.inference import night_logits
from somnoray.training.distributed import WorkerGroup
from somnoray.training.labelled_nights import LoadedNight, step_targets
from somnoray.training.losses import LossSettings, Targets


def validate(
    model: Stager, own_nights: Iterable[LoadedNight], objective: LossSettings, workers: WorkerGroup
) -> dict[str, float | None]:
    """Every worker gets the same figures, and so takes the same decision to stop."""
    own = []
    for loaded in own_nights:
        stages = loaded.night.stages
        logits = night_logits(model, next(loaded.choices()), thorough=False)
        probabilities = model.stage_probabilities(logits.stages.float(), len(stages), 1)
        predicted = probabilities.argmax(dim=1).cpu().numpy().astype(np.int8)
        labels = step_targets(stages, loaded.arousals, len(logits.stages), model.step_seconds)
        targets = Targets(*(torch.tensor(one, device=model.device) for one in labels))
        sums = objective.loss_sums(logits, targets).cpu().double().numpy()
        own.append((confusion_matrix(stages, predicted), sums))
    confusions, sums = zip(
        *(item for share in workers.all_gather(own) for item in share), strict=True
    )
    figures = agreement(np.sum(confusions, axis=0))
    total_loss = objective.loss_from(torch.from_numpy(np.sum(sums, axis=0))).item()
    return {"loss": defined(total_loss)} | {
        name: defined(figures[name]) for name in OVERALL_METRICS
    }
