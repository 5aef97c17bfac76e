"""Whole-night inference, shared by validation, testing and scoring."""

import torch
from torch import Tensor

from somnoray.models.stager import Stager
from somnoray.store.view_cache import Inputs


def night_logits(model: Stager, inputs: Inputs, per_epoch: int = 1) -> Tensor:
    """Logits (step, stage) on the model's device. Leaves the model in evaluation mode."""
    model.eval()
    with torch.no_grad():
        return model.night_logits(torch.tensor(inputs, device=model.device), per_epoch).float()


def night_probabilities(model: Stager, inputs: Inputs, per_epoch: int = 1) -> Inputs:
    return night_logits(model, inputs, per_epoch).softmax(dim=-1).cpu().numpy()
