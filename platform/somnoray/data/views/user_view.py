"""A user's function of a night's epochs as a view."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field, PrivateAttr

from somnoray.common.digest import digest
from somnoray.common.errors import SomnorayError
from somnoray.common.user_code.tracebacks import running
from somnoray.common.user_code.user_part import PartName, UserPart, short_name
from somnoray.data.recordings.recording import Recording
from somnoray.data.recordings.stages import EPOCH_SECONDS
from somnoray.data.store.view_cache import Inputs
from somnoray.data.views.base import Epochs, View, ViewOutput
from somnoray.data.views.waveform import Waveform

# The noise from which the output's shape is learnt. No other axis is likely to be this long.
_PROBE_EPOCHS = 23
_PROBE_MICROVOLTS = 20


class UserView(UserPart, View):
    """A view of your own. Every other key is a keyword argument of its function or class."""

    model_config = UserPart.model_config
    group = "views"
    positional = 1
    supplied = ("rate",)
    is_callable_object = True

    name: PartName
    """A function from a night's epochs to the model's inputs, or a class whose objects are one."""
    rate: Annotated[int, Field(ge=1, le=1024)] = 100
    """The rate in Hz to which the signals are resampled first."""
    _shapes: dict[int, tuple[int, ...]] = PrivateAttr(default_factory=dict)

    @property
    def cache_folder(self) -> str:
        keys = self.without_paths().model_dump(mode="json")
        return f"{short_name(self.name)}-{digest(Waveform.revision, self.fingerprint, keys)}"

    @property
    def sampling_rate(self) -> float | None:
        return self.rate if self.epoch_shape(1)[-1] == EPOCH_SECONDS * self.rate else None

    def epoch_shape(self, channels: int) -> tuple[int, ...]:
        if channels not in self._shapes:
            shape = (_PROBE_EPOCHS, channels, EPOCH_SECONDS * self.rate)
            noise = np.random.default_rng(0).normal(0, _PROBE_MICROVOLTS, shape)
            self._shapes[channels] = self._apply(noise.astype(np.float32)).shape[1:]
        return self._shapes[channels]

    def of(
        self, recording: Recording, names: Sequence[str], onset: float, epochs: Epochs
    ) -> ViewOutput:
        waveform = Waveform(rate=self.rate, artefact_iqrs=None, scaling="none")
        signals = waveform.of(recording, names, onset, epochs)
        has_flat_channel = np.any(np.all(signals.inputs == 0, axis=2), axis=1)
        inputs = self._apply(signals.inputs)
        if inputs.shape[1:] != (expected := self.epoch_shape(len(names))):
            raise SomnorayError(
                f"{self.name} gave epochs of shape {inputs.shape[1:]} for this night, and "
                f"{expected} for another. Make the shape the same for all."
            )
        is_finite = np.isfinite(inputs)
        if not is_finite[~has_flat_channel].all():
            raise SomnorayError(
                f"{self.name} gave NaN or infinity for epochs with signal. Epochs without signal "
                "are zeros, so add a small number before dividing or taking a logarithm."
            )
        return ViewOutput(np.where(is_finite, inputs, np.float32(0)), signals.usable)

    def _apply(self, epochs: Inputs) -> Inputs:
        function = self.as_function(rate=self.rate)
        with running(f"{self.name}, given epochs of shape {epochs.shape},"):
            inputs = np.asarray(function(epochs)).astype(np.float32, copy=False)
        if inputs.ndim < 2 or len(inputs) != len(epochs):
            raise SomnorayError(
                f"{self.name} returned shape {inputs.shape} for epochs of shape {epochs.shape}, "
                f"and must return a row for each epoch: ({len(epochs)}, channels, values)."
            )
        return inputs[:, None] if inputs.ndim == 2 else inputs
