"""A user's plain `nn.Module` as an architecture."""

from collections.abc import Mapping
from typing import Any, Self

import torch
from pydantic import PrivateAttr
from torch import Tensor, nn

from somnoray.common.digest import digest
from somnoray.common.errors import SomnorayError
from somnoray.common.user_code.code import Code
from somnoray.common.user_code.finders import Finder, HashedFile
from somnoray.common.user_code.tracebacks import running
from somnoray.common.user_code.user_part import PartName, UserPart, parameters_of
from somnoray.data.views.base import View
from somnoray.models.base import STAGES, Architecture, Logits, Stager, refuse_finer_stages
from somnoray.models.layers.backbone_weights import read_safetensors
from somnoray.models.layers.sliding_windows import mean_over_windows

# About one training batch of a waveform, so that scoring needs less memory than training did.
_INPUT_VALUES_AT_ONCE = 2**20
_MAX_EPOCHS_AT_ONCE = 2048


def input_sizes(epoch_shape: tuple[int, ...], rate: float | None) -> dict[str, Any]:
    """What a constructor is given if it names it."""
    sizes = {"channels": epoch_shape[0], "samples": epoch_shape[-1], "epoch_shape": epoch_shape}
    return sizes | {"rate": rate, "classes": STAGES}


class UserModel(UserPart, Architecture):
    """A network of your own. Every other key is a keyword argument of its class."""

    model_config = UserPart.model_config
    group = "models"
    supplied = ("channels", "samples", "rate", "classes", "epoch_shape")

    name: PartName
    """An `nn.Module` class, or a function that returns a module."""
    single_epochs: bool = False
    """For a network that stages each epoch alone, from (batch, channels, samples) to (batch,
    classes)."""
    initial_weights: str | None = None
    """A `.safetensors` file to start from, relative to the spec. It may hold only some of the
    network's weights."""
    _weights_file: HashedFile | None = PrivateAttr(None)

    @classmethod
    def from_keys(cls, given: Any, code: Code, finder: Finder | None) -> Self:
        model = super().from_keys(given, code, finder)
        if model.initial_weights and finder:
            model._weights_file = finder.file(model.initial_weights)
        return model

    @property
    def title(self) -> str:  # type: ignore[override]
        return self.name

    @property
    def fingerprint(self) -> str:
        return digest(super().fingerprint, self._weights_file and self._weights_file.digest)

    @property
    def is_pretrained(self) -> bool:
        return bool(self._weights_file)

    @property
    def weights_path(self) -> str | None:
        return self.initial_weights

    def pretrained_weights(self) -> dict[str, Tensor]:
        assert self._weights_file
        remedy = "Save the network's state_dict with safetensors.torch.save_file."
        return read_safetensors(self._weights_file.location, remedy)

    def without_paths(self) -> Self:
        model = super().without_paths().changed(initial_weights=None)
        model._weights_file = None
        return model

    def shrunk(self) -> Self:
        """Nothing says what its keys mean, so only `when_quick` can shrink it."""
        return self

    def build(self, epoch_shape: tuple[int, ...], rate: float | None = None) -> "UserStager":
        network = self.create(**input_sizes(epoch_shape, rate))
        if not isinstance(network, nn.Module):
            raise SomnorayError(
                f"{self.name} gives a {type(network).__name__}. It must be a torch.nn.Module."
            )
        stager = UserStager(network, self.name, self.single_epochs)
        if any(map(nn.parameter.is_lazy, [*network.parameters(), *network.buffers()])):
            with torch.no_grad():
                stager.eval()(torch.zeros(2, 2, *epoch_shape))
        return stager.train()

    def build_for(self, view: View, channels: int) -> Stager:
        return self.build(view.epoch_shape(channels), view.sampling_rate)

    def build_to_load(self, view: View, channels: int) -> Stager:
        """With storage: a constructor may compute things that no `state_dict` holds."""
        with torch.random.fork_rng(devices=[]):
            return self.build_for(view, channels)


class UserStager(Stager):
    """Calls the user's network, and checks what it returns."""

    def __init__(self, network: nn.Module, name: str, single_epochs: bool) -> None:
        super().__init__()
        self.module = network
        self._name, self._single_epochs = name, single_epochs
        self._takes_lengths = "lengths" in parameters_of(self.network.forward)
        self.fixed_parameters = frozenset(
            key for key, weights in self.network.named_parameters() if not weights.requires_grad
        )

    @property
    def network(self) -> nn.Module:
        """Without the wrapper of `torch.compile`, which would change every name."""
        return getattr(self.module, "_orig_mod", self.module)

    def forward(self, inputs: Tensor, lengths: Tensor | None = None) -> Logits:
        inputs = inputs if inputs.is_floating_point() else inputs.float()
        if self._single_epochs:
            return Logits(self._call(inputs.flatten(0, 1)).unflatten(0, inputs.shape[:2]))
        batch, epochs, *epoch_shape = inputs.shape
        if (missing := (self.mode.window or 0) - epochs) > 0:  # It may know no other length.
            inputs = torch.cat([inputs, inputs.new_zeros(batch, missing, *epoch_shape)], dim=1)
        if not self._takes_lengths:
            return Logits(self._call(inputs)[:, :epochs])
        if lengths is None:
            lengths = torch.full((batch,), epochs, device=inputs.device)
        return Logits(self._call(inputs, lengths=lengths)[:, :epochs])

    def night_logits(self, night: Tensor, per_epoch: int = 1, overlap: bool = True) -> Logits:
        refuse_finer_stages(per_epoch)
        window = 1 if self._single_epochs else min(self.mode.window or len(night), len(night))
        logits = mean_over_windows(
            lambda windows: self(windows).stages,
            night,
            window,
            stride=max(1, window // 2) if overlap else window,
            epochs_at_once=min(_INPUT_VALUES_AT_ONCE // night[0].numel(), _MAX_EPOCHS_AT_ONCE),
        )
        return Logits(logits)

    def _call(self, inputs: Tensor, **keywords: Tensor) -> Tensor:
        with running(f"{self._name}, given inputs of shape {tuple(inputs.shape)},"):
            logits = self.module(inputs, **keywords)
        if isinstance(logits, Mapping) and "logits" in logits:  # As Hugging Face's models return.
            logits = logits["logits"]
        expected = (*inputs.shape[: 1 if self._single_epochs else 2], STAGES)
        if not isinstance(logits, Tensor) or logits.shape != expected:
            raise SomnorayError(self._wrong_output(inputs, logits, expected))
        return logits

    def _wrong_output(self, inputs: Tensor, logits: object, expected: tuple[int, ...]) -> str:
        found, advice = f"a {type(logits).__name__}", "Return one tensor of logits."
        if isinstance(logits, Tensor):
            found, advice = f"shape {tuple(logits.shape)}", "Change `forward`."
            if logits.shape == tuple(size for size in expected if size != 1):
                advice = "Give `squeeze` an axis."
            elif not self._single_epochs and logits.ndim == 2:
                advice = "If it stages single epochs, set `model.single_epochs: true`."
            elif logits.ndim == 3 and logits.mT.shape == expected:
                advice = "Swap its last two axes."
        axes = "batch, classes" if self._single_epochs else "batch, epochs, classes"
        return (
            f"{self._name} returned {found} for inputs of shape {tuple(inputs.shape)}, and must "
            f"return {expected}: ({axes}). {advice}"
        )
