"""CWT + GoogLeNet + BiLSTM (ElMoaqet et al. 2023): one scalogram in, one stage out."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

import torch
from pydantic import Field
from torch import Tensor, nn

from somnoray.common.errors import SomnorayError, short_list
from somnoray.data.views.scalogram import LEVELS
from somnoray.models.base import STAGES, Architecture, Dropout, Stager, Width
from somnoray.models.layers.backbone_weights import read_backbone_weights
from somnoray.models.layers.image_encoders import ImageEncoder, googlenet, resnet
from somnoray.models.layers.two_level_stager import TwoLevelStager

_RESNETS = {"resnet18": ((2, 2, 2, 2), False), "resnet50": ((3, 4, 6, 3), True)}
_RESNET_MEAN, _RESNET_STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)


class CwtGoogLeNetSettings(Architecture):
    """An image network and bidirectional LSTMs that stage each epoch's scalogram alone."""

    title = "CWT + GoogLeNet + BiLSTM (ElMoaqet et al. 2023)"
    views = ("scalogram",)

    backbone: Literal["googlenet", "resnet18", "resnet50"] = "googlenet"
    """The image network. `googlenet` is torchvision's variant, with batch norm; `resnet18` and
    `resnet50` are the ResNets of those depths."""
    weights: str = "imagenet"
    """The weights that the backbone starts from. `imagenet` downloads torchvision's, once;
    `hf://owner/name` downloads them from Hugging Face; a path reads a `.safetensors` file; and
    `random` trains from scratch. Only `--quick` turns `imagenet` into `random`."""
    lstm_units: Annotated[tuple[Width, ...], Field(max_length=8)] = (2000, 200)
    """Units of each bidirectional LSTM layer. Ours: they are counted for each direction. An empty
    list leaves the LSTMs out."""
    sequence: Literal["pooled", "time"] = "pooled"
    """Ours: what the LSTMs run over. `pooled` gives them the mean of the last feature map as a
    single step, and `time` gives them its columns in order of time."""
    dropout: Dropout = 0.5
    """Dropout rate after each LSTM layer, or before the classifier if there is none."""

    def build(self, epoch_shape: tuple[int, ...]) -> Stager:
        if epoch_shape[0] != 1:
            raise SomnorayError(f"data.channels has {epoch_shape[0]} entries. Give this model one.")
        return CwtGoogLeNet(self)

    def shrunk(self) -> Self:
        return self.changed(
            weights="random" if self.weights == "imagenet" else self.weights,
            lstm_units=tuple(min(64, math.ceil(units / 6)) for units in self.lstm_units),
            dropout=min(self.dropout, 0.1),
        )

    @property
    def is_pretrained(self) -> bool:
        return self.weights != "random"

    @property
    def weights_path(self) -> str | None:
        is_named = self.weights in ("imagenet", "random") or self.weights.startswith("hf://")
        return None if is_named else self.weights

    def without_paths(self) -> Self:
        is_hub = self.weights.startswith("hf://")
        return self if is_hub else self.changed(weights=self.weights.rpartition("/")[2])

    def pretrained_weights(self) -> dict[str, Tensor]:
        loaded = read_backbone_weights(self.backbone, self.weights)
        with torch.device("meta"):
            state = _Encoder(self).backbone.state_dict()
        shapes = {name: tensor.shape for name, tensor in state.items() if "num_batches" not in name}
        mismatched = [
            name for name in shapes if name not in loaded or loaded[name].shape != shapes[name]
        ]
        if mismatched:
            raise SomnorayError(
                f"model.weights: {self.weights} does not fit {self.backbone}, at "
                f"{short_list(mismatched, 3)}. Set model.backbone to the network that they are of."
            )
        return {f"encoder.backbone.{name}": loaded[name] for name in shapes}


class _Encoder(ImageEncoder):
    """From scalograms to (epoch, step, feature). Colouring them here keeps the cache small."""

    colours: Tensor

    def __init__(self, settings: CwtGoogLeNetSettings) -> None:
        super().__init__()
        self._over_time = settings.sequence == "time"
        # The jet colour map: three overlapping trapezoids.
        centres = torch.tensor([3.0, 2.0, 1.0])
        jet = (1.5 - (torch.linspace(0, 4, LEVELS)[:, None] - centres).abs()).clamp(0, 1)
        if settings.backbone == "googlenet":
            self.backbone, self.features = googlenet()
            self.register_buffer("colours", 2 * jet - 1)
        else:
            blocks, bottleneck = _RESNETS[settings.backbone]
            self.backbone, self.features = resnet(3, blocks, 64, bottleneck)
            normalised = (jet - torch.tensor(_RESNET_MEAN)) / torch.tensor(_RESNET_STD)
            self.register_buffer("colours", normalised)

    def feature_map(self, images: Tensor) -> Tensor:
        maps: Tensor = self.backbone(self.colours[images[:, 0].long()].permute(0, 3, 1, 2))
        return maps

    def forward(self, images: Tensor) -> Tensor:
        columns = self.feature_map(images).mean(dim=2).mT
        return columns if self._over_time else columns.mean(dim=1, keepdim=True)


class CwtGoogLeNet(TwoLevelStager):
    """An image encoder, bidirectional LSTMs within the epoch, and a classifier."""

    def __init__(self, settings: CwtGoogLeNetSettings) -> None:
        super().__init__()
        self.encoder = encoder = _Encoder(settings)
        widths = [encoder.features, *(2 * units for units in settings.lstm_units)]
        self.recurrent = nn.ModuleList(
            nn.LSTM(inputs, outputs // 2, batch_first=True, bidirectional=True)
            for inputs, outputs in pairwise(widths)
        )
        self.dropout = nn.Dropout(settings.dropout)
        self.classifier = nn.Linear(widths[-1], STAGES)

    def stage_sequences(self, features: Tensor, lengths: Tensor | None) -> Tensor:
        """Stages each epoch alone, without its neighbours."""
        hidden = features.flatten(0, 1)
        for lstm in self.recurrent:
            hidden = self.dropout(lstm(hidden)[0])
        last = hidden[:, -1] if self.recurrent else self.dropout(hidden.mean(dim=1))
        logits: Tensor = self.classifier(last)
        return torch.unflatten(logits, 0, features.shape[:2])

    def test_stride(self, window: int) -> int:
        return window
