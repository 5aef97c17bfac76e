"""A bundle: all that scoring needs, as safetensors and JSON."""

import hashlib
from dataclasses import dataclass
from typing import Annotated, Any, Self

import safetensors.torch
import torch
from pydantic import Field, field_validator
from safetensors import SafetensorError

from somnoray.errors import SomnorayError
from somnoray.formats import parse_versioned, versioned
from somnoray.locations import Location, MissingFileError
from somnoray.models import Architecture
from somnoray.models.stager import Stager
from somnoray.recordings.scoring import STAGE_NAMES
from somnoray.settings import Settings
from somnoray.views import View

_DESCRIPTION, _WEIGHTS = "bundle.json", "model.safetensors"
MAX_DESCRIPTION_BYTES = 2**24
MAX_WEIGHTS_BYTES = 2**31


class InputChannel(Settings):
    """The canonical names trained on, best first, and the cohort's own labels for them."""

    names: Annotated[tuple[str, ...], Field(min_length=1)]
    labels: tuple[str, ...] = ()


class Description(Settings):
    architecture: Architecture
    view: View
    channels: Annotated[tuple[InputChannel, ...], Field(min_length=1)]
    classes: tuple[str, ...] = STAGE_NAMES
    training: dict[str, Any] = Field(default_factory=dict)
    metrics: dict[str, float | None] = Field(default_factory=dict)
    caveats: tuple[str, ...] = ()

    @field_validator("classes")
    @classmethod
    def _known_order(cls, classes: tuple[str, ...]) -> tuple[str, ...]:
        if classes != STAGE_NAMES:
            raise ValueError(f"must be {', '.join(STAGE_NAMES)}, not {', '.join(classes)}.")
        return classes


@dataclass(frozen=True)
class Bundle:
    description: Description
    model: Stager

    def save(self, folder: Location) -> None:
        state = {name: value.cpu().contiguous() for name, value in self.model.state_dict().items()}
        weights = safetensors.torch.save(state)
        (folder / _WEIGHTS).write(weights)
        content = self.description.model_dump(mode="json")
        content["weights_sha256"] = hashlib.sha256(weights).hexdigest()
        (folder / _DESCRIPTION).write_json(versioned("bundle", content))

    @classmethod
    def load(cls, folder: Location) -> Self:
        file = folder / _DESCRIPTION
        try:
            content = parse_versioned("bundle", file.read(limit=MAX_DESCRIPTION_BYTES), file)
        except MissingFileError:
            raise SomnorayError(
                f"{folder}: not a bundle, since it has no {_DESCRIPTION}. "
                "A run keeps its bundles in folds/0/bundle and so on."
            ) from None
        expected = content.pop("weights_sha256", None)
        description = Description.parse(content, file)
        weights = (folder / _WEIGHTS).read(limit=MAX_WEIGHTS_BYTES)
        if hashlib.sha256(weights).hexdigest() != expected:
            raise SomnorayError(
                f"{folder / _WEIGHTS}: does not match weights_sha256 in {_DESCRIPTION}. "
                "Copy the bundle again."
            )
        # Built without storage: no time or random numbers are spent on weights to be replaced.
        with torch.device("meta"):
            shape = description.view.epoch_shape(len(description.channels))
            model = description.architecture.build(shape)
        try:
            model.load_state_dict(safetensors.torch.load(weights), assign=True)
        except (SafetensorError, RuntimeError) as error:
            raise SomnorayError(
                f"{folder / _WEIGHTS}: does not fit the architecture in {_DESCRIPTION}. "
                "Copy the bundle again."
            ) from error
        return cls(description, model.eval())
