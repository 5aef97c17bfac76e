"""A user's function or module as an augmentation."""

from collections.abc import Callable
from typing import Any

import torch
from numpy.random import Generator
from torch import Tensor, nn

from somnoray.common.errors import SomnorayError
from somnoray.common.user_code.tracebacks import running
from somnoray.common.user_code.user_part import PartName, UserPart, parameters_of

# From a batch's inputs and one-hot labels to changed ones.
Augment = Callable[[Tensor, Tensor, Generator], tuple[Tensor, Tensor]]


class UserAugmentation(UserPart):
    """An augmentation of your own. Every other key is a keyword argument of it."""

    group = "augmentations"
    positional = 1
    supplied = ("stages",)
    is_callable_object = True

    name: PartName
    """A function from a batch's inputs to changed ones, or a class whose objects are one."""

    def build(self, device: torch.device) -> Augment:
        """It runs on the training device, where it keeps up with a GPU."""
        function = self.as_function()
        called: Any = function
        if isinstance(function, nn.Module):
            called = function.to(device).forward
        takes_stages = "stages" in parameters_of(called)

        def augment(inputs: Tensor, stages: Tensor, _: Generator) -> tuple[Tensor, Tensor]:
            inputs, stages = inputs.to(device, torch.float32), stages.to(device)
            with running(f"{self.name}, given inputs of shape {tuple(inputs.shape)},"):
                result = function(inputs, stages=stages) if takes_stages else function(inputs)
            changed = result if isinstance(result, tuple) else (result, stages)
            self._check(changed, (inputs, stages))
            return changed[0].detach().float(), changed[1].detach().float()

        return augment

    def _check(self, changed: tuple[Any, ...], given: tuple[Tensor, Tensor]) -> None:
        found, expected = (" and ".join(map(_describe, pair)) for pair in (changed, given))
        if found != expected:
            raise SomnorayError(
                f"{self.name} left the inputs and stages as {found}, and must keep them "
                f"{expected}. Return the changed inputs, or the inputs and the stages."
            )


def _describe(value: object) -> str:
    return str(tuple(value.shape)) if isinstance(value, Tensor) else f"a {type(value).__name__}"
