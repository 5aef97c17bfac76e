"""Tries a user's parts on noise, so that a mistake shows before a cluster starts."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from somnoray.common.digest import digest
from somnoray.common.errors import SomnorayError, short_list
from somnoray.common.progress import print_status
from somnoray.common.user_code.tracebacks import UserCodeError, running
from somnoray.common.user_code.user_part import UserPart, user_parts
from somnoray.experiments.spec.checked_experiment import Experiment
from somnoray.models.base import STAGES, Logits, ScoringMode, Stager
from somnoray.scoring.bundle import as_safetensors
from somnoray.training.augmentations import build_augmentation
from somnoray.training.checkpoints import as_json
from somnoray.training.distributed import WorkerGroup
from somnoray.training.losses import Loss, Targets
from somnoray.training.optimiser import needs_closure
from somnoray.training.phases import Phase

_CPU = torch.device("cpu")
_EPOCHS_FOR_A_NIGHT = 64
# A backward pass over more could exhaust a laptop that only submits the job.
_MAX_VALUES_FOR_BACKWARD = 2**19
_NEEDS_A_GPU = re.compile(r"cuda|nvidia|triton|gpu", re.IGNORECASE)
# A study builds the same network for many trials.
_networks_tried: set[str] = set()


def rehearse_network(experiment: Experiment, origin: str) -> None:
    spec = experiment.spec
    for phase in spec.training.phases if any(user_parts((spec.model, spec.view))) else ():
        with _trying(f"{origin}: model", spec.resources.gpu):
            _try_network(experiment, phase)


def rehearse_training(experiment: Experiment, origin: str) -> None:
    for number, phase in enumerate(experiment.spec.training.phases):
        if any(user_parts(phase)):
            with _trying(f"{origin}: training.phases.{number}", experiment.spec.resources.gpu):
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
            print_status(f"Warning: {key} seems to need a GPU, so only the workers check it.")
            return
        raise type(error)(f"{key}: {error}") from cause


def _noise(experiment: Experiment, phase: Phase) -> Tensor:
    """Its first two sizes differ from each other and from the classes, so that a swap is seen."""
    epochs = phase.mode.window or _EPOCHS_FOR_A_NIGHT
    shape = (3 if epochs == 2 else 2, epochs, *experiment.epoch_shape)
    if experiment.spec.view.dtype == "<f4":
        return torch.randn(shape)
    return torch.randint(256, shape, dtype=torch.uint8)


def _try_network(experiment: Experiment, phase: Phase) -> None:
    spec, inputs = experiment.spec, _noise(experiment, phase)
    fingerprints = [part.fingerprint for part in user_parts((spec.model, spec.view))]
    keys = spec.model_dump(mode="json", include={"model", "view"})
    key = digest(keys, fingerprints, inputs.shape)
    if key in _networks_tried:
        return
    with running(spec.model.name):  # Ours too may fail, on a user's view.
        model = spec.model.build_for(spec.view, len(experiment.channels))
        model.mode = ScoringMode(window=phase.mode.window)
        with torch.set_grad_enabled(inputs.numel() <= _MAX_VALUES_FOR_BACKWARD):
            logits = model.train()(inputs).stages
        if logits.requires_grad:
            logits.square().mean().backward()
        as_safetensors(_tensors_of(model))
    if (logits >= 0).all() and torch.allclose(logits.sum(dim=-1), torch.tensor(1.0), atol=1e-4):
        print_status(f"Warning: {spec.model.name} returns probabilities. Leave out its softmax.")
    if isinstance(spec.model, UserPart) and spec.model.is_pretrained:
        _check_fit(spec.model.pretrained_weights(), _tensors_of(model))
    _networks_tried.add(key)


def _tensors_of(model: Stager) -> dict[str, Tensor]:
    state = model.network.state_dict()
    if others := [name for name, value in state.items() if not isinstance(value, Tensor)]:
        raise SomnorayError(
            f"its state_dict holds {short_list(others, 3)}, and a bundle holds only tensors. "
            "Register that state as buffers."
        )
    return state


def _check_fit(weights: dict[str, Tensor], state: dict[str, Tensor]) -> None:
    for name, tensor in weights.items():
        if name not in state or state[name].shape != tensor.shape:
            found = f"has {tuple(state[name].shape)}" if name in state else "has no such name"
            raise SomnorayError(
                f"initial_weights holds {name} of shape {tuple(tensor.shape)}, and the network "
                f"{found}. Rename it or take it out. The network has {short_list(state, 4)}."
            )


def _try_augmentations_and_loss(experiment: Experiment, phase: Phase) -> None:
    inputs = _noise(experiment, phase)
    shape = (len(inputs), experiment.skeleton.steps(inputs.shape[1]))
    stages = nn.functional.one_hot(torch.randint(STAGES, shape), STAGES).float()
    for named in phase.augment:
        inputs, stages = build_augmentation(named, _CPU)(inputs, stages, np.random.default_rng(0))
    logits = Logits(torch.randn(stages.shape, requires_grad=True))
    loss = Loss(phase, WorkerGroup(0, 1, _CPU))
    with running("The loss"):
        loss.of_batch(logits, Targets(stages, torch.zeros(shape))).backward()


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
    as_json({"optimiser": optimiser.state_dict(), "schedule": schedule.scheduler.state_dict()}, {})
