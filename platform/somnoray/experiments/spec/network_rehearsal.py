"""Runs a network with a user's model or view on noise, as training and scoring will."""

import os

import torch
from torch import Tensor

from somnoray.common.digest import digest
from somnoray.common.errors import SomnorayError, short_list
from somnoray.common.progress import warn_once
from somnoray.common.user_code.tracebacks import running
from somnoray.common.user_code.user_part import user_parts
from somnoray.experiments.spec.checked_experiment import Experiment
from somnoray.models.base import ScoringMode, Stager
from somnoray.models.user_model import UserModel, input_sizes
from somnoray.scoring.bundle import as_safetensors

# A backward pass over more could exhaust a laptop that only submits the job.
_MAX_VALUES_FOR_BACKWARD = 2**19
# A study builds the same network for many trials.
_networks_tried: set[str] = set()


def try_network(experiment: Experiment, window: int | None, inputs: Tensor) -> None:
    spec = experiment.spec
    fingerprints = [part.fingerprint for part in user_parts((spec.model, spec.view))]
    key = digest(
        spec.model_dump(mode="json", include={"model", "view"}), fingerprints, inputs.shape
    )
    if key in _networks_tried:
        return

    def build() -> Stager:
        model = spec.model.build_for(spec.view, len(experiment.channels))
        model.mode = ScoringMode(window=window)
        return model

    with running(spec.model.name):  # Ours too may fail, on a user's view.
        model = build()
        with torch.set_grad_enabled(inputs.numel() <= _MAX_VALUES_FOR_BACKWARD):
            logits = model.train()(inputs).stages
        if logits.requires_grad:
            logits.square().mean().backward()
        if isinstance(spec.model, UserModel):
            _check_arguments(spec.model, experiment)
            _check_bundling(model, build(), inputs, spec.model.name)
            _check_scoring(model, inputs, spec.model.name)
            if spec.model.is_pretrained:
                _check_fit(spec.model.pretrained_weights(), model.network.state_dict())
    _networks_tried.add(key)


def _check_arguments(model: UserModel, experiment: Experiment) -> None:
    sizes = input_sizes(experiment.epoch_shape, experiment.spec.view.sampling_rate)
    for key, default in model.replaced_defaults(**sizes).items():
        warn_once(
            f"{model.name} is given {key}={sizes[key]} for this input, not its default {default}. "
            f"If `{key}` means something else there, set model.{key}."
        )
    for key, value in model.arguments.items():
        if isinstance(value, str) and os.path.isfile(value):
            warn_once(
                f"model.{key} names a file, which is not in the run's hash, a job or a bundle. "
                "Give weights as model.initial_weights."
            )


def _check_bundling(model: Stager, rebuilt: Stager, inputs: Tensor, name: str) -> None:
    """A bundle builds the network again, and loads its `state_dict`."""
    state = model.network.state_dict()
    if others := [key for key, value in state.items() if not isinstance(value, Tensor)]:
        raise SomnorayError(
            f"the state_dict of {name} holds {short_list(others, 3)}, and a bundle holds only "
            "tensors. Register that state as buffers."
        )
    if set(model.parameters()) & set(rebuilt.parameters()):
        raise SomnorayError(
            f"{name} gives the same parameters each time, so one fold would go on from another. "
            "Create the modules inside it."
        )
    as_safetensors(state)
    rebuilt.network.load_state_dict(state)
    if not _are_close(_scored(model, inputs), _scored(rebuilt, inputs)):
        raise SomnorayError(
            f"{name} gives other logits once it is built again and its state_dict is loaded, so "
            "its bundle would be wrong. Keep random or learnt tensors as persistent buffers."
        )


def _check_scoring(model: Stager, inputs: Tensor, name: str) -> None:
    logits = _scored(model, inputs)
    if (logits >= 0).all() and _are_close(logits.sum(dim=-1), torch.tensor(1.0)):
        warn_once(f"{name} returns probabilities. Leave out its softmax.")
    # The last window, since a recurrent layer carries nothing back to the first.
    if not _are_close(logits[-1:], _scored(model, inputs[-1:])):
        warn_once(
            f"in evaluation mode, {name} gives a window other logits alone than in a batch. Does "
            "a layer lack batch_first=True?"
        )


def _scored(model: Stager, inputs: Tensor) -> Tensor:
    with torch.no_grad(), torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        logits: Tensor = model.eval()(inputs).stages
    return logits


def _are_close(first: Tensor, second: Tensor) -> bool:
    return torch.allclose(first.float(), second.float(), rtol=1e-3, atol=1e-4, equal_nan=True)


def _check_fit(weights: dict[str, Tensor], state: dict[str, Tensor]) -> None:
    for name, tensor in weights.items():
        if name not in state or state[name].shape != tensor.shape:
            found = f"has {tuple(state[name].shape)}" if name in state else "has no such name"
            raise SomnorayError(
                f"initial_weights holds {name} of shape {tuple(tensor.shape)}, and the network "
                f"{found}. Rename it or take it out. The network has {short_list(state, 4)}."
            )
