"""Validation over whole nights, shared out among the workers."""

from collections.abc import Iterable

import numpy as np
import torch

from somnoray.evaluation.metrics import OVERALL_METRICS, agreement, confusion_matrix, defined
from somnoray.models.base import Stager
from somnoray.models.inference import night_logits
from somnoray.training.distributed import WorkerGroup
from somnoray.training.labelled_nights import step_targets
from somnoray.training.losses import Loss, Targets
from somnoray.training.night_loader import LoadedNight


def validate(
    model: Stager, rank_nights: Iterable[LoadedNight], loss: Loss, workers: WorkerGroup
) -> dict[str, float | None]:
    """The loss and metrics over all workers' nights. All get the same, so all stop together."""
    rank_results = []
    for loaded in rank_nights:
        stages = loaded.night.stages
        logits = night_logits(model, next(loaded.choices()), overlap=False)
        probabilities = model.stage_probabilities(logits.stages.float(), len(stages), 1)
        predicted = probabilities.argmax(dim=1).cpu().numpy().astype(np.int8)
        labels = step_targets(stages, loaded.arousals, len(logits.stages), model.step_seconds)
        targets = Targets(*(torch.tensor(array, device=model.device) for array in labels))
        sums = loss.sums(logits, targets).detach().cpu().double().numpy()
        rank_results.append((confusion_matrix(stages, predicted), sums))
    results = [result for gathered in workers.all_gather(rank_results) for result in gathered]
    confusions, sums = zip(*results, strict=True)
    metrics = agreement(np.sum(confusions, axis=0))
    total_loss = loss.settings.loss_from(torch.from_numpy(np.sum(sums, axis=0))).item()
    return {"loss": defined(total_loss)} | {
        name: defined(metrics[name]) for name in OVERALL_METRICS
    }
