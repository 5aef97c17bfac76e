"""Saves all that a fold needs to go on after a pass, and resumes it from there."""

import random
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from somnoray.training.callbacks import PassRecord, TrainingCallback
from somnoray.training.checkpoints import Checkpoints
from somnoray.training.distributed import WorkerGroup
from somnoray.training.early_stopping import PhaseProgress


@dataclass
class TrainingState:
    """What a checkpoint holds beside the weights and each worker's random state."""

    progress: PhaseProgress = field(default_factory=PhaseProgress)
    history: list[PassRecord] = field(default_factory=list)
    optimiser: dict[str, Any] | None = None  # with the schedule and the loss scaler


def save_state(
    state: TrainingState, model: nn.Module, checkpoints: Checkpoints, workers: WorkerGroup
) -> None:
    """Writes a checkpoint. Every worker must call this, though only rank zero writes."""
    random_states = workers.all_gather(_random_state(workers.device))
    if workers.is_rank_zero:
        stored = {
            "model": model.state_dict(),
            "learner": state.optimiser,
            "standing": vars(state.progress),
            "history": state.history,
            "random": random_states,
        }
        checkpoints.save(len(state.history), stored)


def resume(
    model: nn.Module, checkpoints: Checkpoints, workers: WorkerGroup, callback: TrainingCallback
) -> TrainingState:
    """Loads the newest checkpoint into the model. With none, returns the state of a fresh start."""
    # One worker reads for all, so that they cannot start from different checkpoints.
    newest = checkpoints.newest() if workers.is_rank_zero else (None, [])
    stored, damaged = workers.all_gather(newest)[0]
    for name in damaged:
        callback.on_message(f"Warning: checkpoint {name} is damaged; using the one before it.")
    if stored is None:
        return TrainingState()
    model.load_state_dict(stored["model"])
    _set_random_state(stored["random"][workers.rank], workers.device)
    callback.on_message(f"Resuming after pass {len(stored['history'])}.")
    return TrainingState(PhaseProgress(**stored["standing"]), stored["history"], stored["learner"])


def seed_python_and_numpy(*entropy: int) -> None:
    """A user's code may draw from their global generators, which no checkpoint holds."""
    seed = int(np.random.SeedSequence(entropy).generate_state(1)[0])
    random.seed(seed)
    np.random.seed(seed)


def _random_state(device: torch.device) -> dict[str, Tensor]:
    state = {"cpu": torch.get_rng_state()}
    if device.type == "cuda":
        state["cuda"] = torch.cuda.get_rng_state(device)
    return state


def _set_random_state(state: dict[str, Tensor], device: torch.device) -> None:
    torch.set_rng_state(state["cpu"])
    if device.type == "cuda":
        torch.cuda.set_rng_state(state["cuda"], device)
