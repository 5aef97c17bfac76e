"""Validation over whole nights, shared out among the workers."""

from collections.abc import Iterable

import numpy as np
import torch

from somnoray.evaluation.metrics import OVERALL_METRICS, agreement, confusion_matrix, defined
from somnoray.models.inference import night_logits
from somnoray.models.stager import Stager
from somnoray.store.view_cache import Inputs
from somnoray.training.feed import LabelledNight
from somnoray.training.losses import Loss
from somnoray.training.team import Team


def validate(
    model: Stager, own_nights: Iterable[tuple[LabelledNight, Inputs]], loss: Loss, team: Team
) -> dict[str, float | None]:
    """Every worker gets the same figures, and so takes the same decision to stop."""
    own = []
    for night, inputs in own_nights:
        logits = night_logits(model, inputs).cpu()
        predicted = logits.argmax(dim=1).numpy().astype(np.int8)
        sums = loss.sums(logits, torch.tensor(night.stages)).double().numpy()
        own.append((confusion_matrix(night.stages, predicted), sums))
    confusions, sums = zip(*(item for share in team.gather(own) for item in share), strict=True)
    figures = agreement(np.sum(confusions, axis=0))
    total_loss = loss.from_sums(torch.from_numpy(np.sum(sums, axis=0))).item()
    return {"loss": defined(total_loss)} | {
        name: defined(figures[name]) for name in OVERALL_METRICS
    }
