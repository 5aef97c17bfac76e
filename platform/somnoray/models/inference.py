"""Whole-night inference, shared by validation, testing and scoring."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from somnoray.data.store.view_cache import Inputs
from somnoray.models.base import Logits, Stager
from somnoray.models.precision import automatic_dtype, computing_in


@dataclass(frozen=True, eq=False)
class Prediction:
    """A night's stage probabilities, and any arousal probabilities, one per `step_seconds`."""

    probabilities: NDArray[np.float32]
    arousals: NDArray[np.float32] | None
    step_seconds: float


def night_logits(
    model: Stager, inputs: Inputs, per_epoch: int = 1, overlap: bool = True, fast: bool = False
) -> Logits:
    """Runs the model on a whole night in evaluation mode. `fast` allows reduced precision."""
    model.eval()
    dtype = automatic_dtype(model) if fast else torch.float32
    with torch.no_grad(), computing_in(dtype, model.device):
        return model.night_logits(torch.tensor(inputs, device=model.device), per_epoch, overlap)


def predict(
    models: Sequence[Stager], choices: Iterable[Inputs], per_epoch: int = 1, fast: bool = False
) -> Prediction:
    """The mean calibrated probabilities over the models, and over the choices of channels."""
    stages, arousals = [], []
    for inputs in choices:
        for model in models:
            logits = night_logits(model, inputs, per_epoch, fast=fast)
            raw = model.stage_probabilities(logits.stages.float(), len(inputs), per_epoch)
            stages.append(model.calibrated(raw))
            if logits.arousals is not None:
                arousals.append(logits.arousals.float().sigmoid())
    return Prediction(_mean(stages), _mean(arousals) if arousals else None, models[0].step_seconds)


def _mean(probabilities: list[torch.Tensor]) -> NDArray[np.float32]:
    return torch.stack(probabilities).mean(dim=0).cpu().numpy()
