"""Tries a user's parts on noise, so that a mistake shows before a cluster starts."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from somnoray.common.errors import SomnorayError
from somnoray.common.progress import warn_once
from somnoray.common.user_code.tracebacks import UserCodeError, running
from somnoray.common.user_code.user_part import user_parts
from somnoray.experiments.spec.checked_experiment import Experiment
from somnoray.experiments.spec.network_rehearsal import try_network
from somnoray.models.base import STAGES, Logits
from somnoray.training.augmentations import build_augmentation
from somnoray.training.checkpoints import Snapshot, as_json
from somnoray.training.distributed import WorkerGroup
from somnoray.training.losses import Loss, Targets
from somnoray.training.optimiser import needs_closure
from somnoray.training.phases import Phase
from somnoray.training.user_loss import UserLoss

_CPU = torch.device("cpu")
_EPOCHS_FOR_A_NIGHT = 64
_NEEDS_A_GPU = re.compile(r"cuda|nvidia|triton|gpu", re.IGNORECASE)


def rehearse_network(experiment: Experiment, origin: str) -> None:
    spec = experiment.spec
    for phase in spec.training.phases if any(user_parts((spec.model, spec.view))) else ():
        with _trying(f"{origin}: model", bool(spec.resources.gpu)):
            try_network(experiment, phase.mode.window, _noise(experiment, phase))


def rehearse_training(experiment: Experiment, origin: str) -> None:
    for number, phase in enumerate(experiment.spec.training.phases):
        if any(user_parts(phase)):
            with _trying(
                f"{origin}: training.phases.{number}", bool(experiment.spec.resources.gpu)
            ):
                _try_augmentations_and_loss(experiment, phase)
                _try_optimiser(experiment, phase)


@contextmanager
def _trying(key: str, trains_on_gpu: bool) -> Iterator[None]:
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    except SomnorayError as error:
        cause = error.__cause__
        if isinstance(error, UserCodeError) and trains_on_gpu and _NEEDS_A_GPU.search(str(cause)):
            warn_once(f"{key} seems to need a GPU, so only the workers check it.")
            return
        raise type(error)(f"{key}: {error}") from cause


def _noise(experiment: Experiment, phase: Phase) -> Tensor:
    """Its first two sizes differ from each other and from the classes, so that a swap is seen."""
    epochs = phase.mode.window or _EPOCHS_FOR_A_NIGHT
    shape = (3 if epochs == 2 else 2, epochs, *experiment.epoch_shape)
    if experiment.spec.view.dtype == "<f4":
        return torch.randn(shape)
    return torch.randint(256, shape, dtype=torch.uint8)


def _try_augmentations_and_loss(experiment: Experiment, phase: Phase) -> None:
    inputs = _noise(experiment, phase)
    shape = (len(inputs), experiment.skeleton.steps(inputs.shape[1]))
    stages = nn.functional.one_hot(torch.randint(STAGES, shape), STAGES).float()
    for named in phase.augment:
        inputs, stages = build_augmentation(named, _CPU)(inputs, stages, np.random.default_rng(0))
    if not isinstance(phase.loss, UserLoss):
        return
    if not (phase.loss.soft_labels or ((stages == 0) | (stages == 1)).all()):
        raise SomnorayError(
            f"an augmentation mixes the labels. Give {phase.loss.name} `soft_labels: true`."
        )
    logits, targets = torch.randn(stages.shape, requires_grad=True), Targets(stages, stages[..., 0])
    loss = Loss(phase, WorkerGroup(0, 1, _CPU))
    value, shifted = (loss.of_batch(Logits(logits + shift), targets) for shift in (0, 1))
    with running(phase.loss.name):
        value.backward()
    if not torch.isclose(value, shifted, rtol=0.05):
        warn_once(f"{phase.loss.name} seems to take no softmax, and it is given logits.")


def _try_optimiser(experiment: Experiment, phase: Phase) -> None:
    """On small parameters with the names and dimensions of the network's."""
    model = experiment.skeleton
    parameters = {
        name: nn.Parameter(torch.randn((2,) * weights.ndim))
        for name, weights in model.network.named_parameters()
        if phase.trains(name, model)
    }
    optimiser = phase.optimiser.build(parameters.items())
    schedule = phase.build_schedule(optimiser, phase.steps or 100)
    if needs_closure(optimiser) and experiment.spec.training.precision == "float16":
        raise SomnorayError(f"{phase.optimiser.name} cannot scale its loss. Use another precision.")

    def gradients() -> Any:
        optimiser.zero_grad()
        loss = torch.stack([weights.square().sum() for weights in parameters.values()]).sum()
        loss.backward()
        return loss

    with running(phase.optimiser.name):
        gradients()
        optimiser.step(*([gradients] if needs_closure(optimiser) else []))
    schedule.after_step()
    schedule.after_pass({phase.stop.metric: 0.5})
    state = {"optimiser": optimiser.state_dict(), "schedule": schedule.scheduler.state_dict()}
    as_json(Snapshot(state, passes_done=1))
