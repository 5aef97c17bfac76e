"""A user's function or module as the loss on the stages."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from somnoray.common.errors import SomnorayError
from somnoray.common.user_code.tracebacks import running
from somnoray.common.user_code.user_part import PartName, UserPart
from somnoray.data.recordings.stages import Stage
from somnoray.models.base import STAGES

# From logits and one-hot labels, both (batch, step, stage), to one number.
Criterion = Callable[[Tensor, Tensor], Tensor]


class UserLoss(UserPart):
    """A loss of your own. Every other key is a keyword argument of its function or class."""

    group = "losses"
    positional = 2
    supplied = ("classes",)
    is_callable_object = True

    name: PartName
    """A function of the logits (epochs, classes) and the stages (epochs) of a batch's scored
    epochs, or a class whose objects are one, such as `torch.nn:CrossEntropyLoss`."""
    sequences: bool = False
    """Keeps the windows: logits are (batch, epochs, classes) and stages (batch, epochs), with -1
    where unscored."""
    soft_labels: bool = False
    """Gives the stages as probabilities, shaped like the logits and all zero where unscored. An
    augmentation that mixes labels needs it."""

    def build(self, device: torch.device) -> Criterion:
        with torch.device(device):
            function = self.as_function(classes=STAGES)
        if isinstance(function, nn.Module):
            if any(weights.requires_grad for weights in function.parameters()):
                raise SomnorayError(
                    f"{self.name} has parameters, which would not be trained. Move them into the "
                    "model."
                )
            function.to(device)
        return lambda logits, labels: self._apply(function, logits, labels)

    def _apply(self, function: Callable[..., Any], logits: Tensor, labels: Tensor) -> Tensor:
        is_scored = labels.sum(dim=-1) > 0
        rows = is_scored.flatten().nonzero()[:, 0]  # The only wait for the GPU.
        if not len(rows):
            return logits.sum() * 0
        stages = labels
        if not self.soft_labels:
            stages = labels.argmax(dim=-1).where(is_scored, int(Stage.UNSCORED))
        if not self.sequences:
            logits, stages = logits.flatten(0, 1)[rows], stages.flatten(0, 1)[rows]
        given = f"logits of shape {tuple(logits.shape)} and stages of shape {tuple(stages.shape)}"
        with running(f"{self.name}, given {given},"):
            loss = function(logits, stages)
        if not isinstance(loss, Tensor) or loss.numel() != 1:
            found = f"shape {tuple(loss.shape)}" if isinstance(loss, Tensor) else repr(loss)
            raise SomnorayError(
                f"{self.name} returned {found:.80} for {given}, and must return a tensor of shape "
                "(). Take the mean."
            )
        if logits.requires_grad and not loss.requires_grad:
            raise SomnorayError(f"{self.name} gives no gradient. Compute it from the logits.")
        return loss.reshape(())

    def _keywords(self, supplied: Mapping[str, Any]) -> dict[str, Any]:
        """YAML has no tensors, so a list becomes one where the signature asks for that."""
        keywords, parameters = super()._keywords(supplied), self._parameters()
        for key in keywords.keys() & parameters.keys():
            if isinstance(keywords[key], list) and "Tensor" in str(parameters[key].annotation):
                with running(self.name):
                    keywords[key] = torch.tensor(keywords[key], dtype=torch.float32)
        return keywords
