"""Attributes that modules have only during a training step, so that nothing else sees them."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import torch
from torch import nn

Overrides = dict[nn.Module, dict[str, Any]]
_PLAIN_RECURRENT = (nn.RNN.forward, nn.LSTM.forward, nn.GRU.forward)


@contextmanager
def overridden(overrides: Overrides) -> Iterator[None]:
    """Sets the attributes, and afterwards puts back what was there."""
    before = []
    for module, changes in overrides.items():
        attributes = vars(module)  # A module's own `__setattr__` is slow.
        before.append({name: attributes[name] for name in changes if name in attributes})
        attributes.update(changes)
    try:
        yield
    finally:
        for (module, changes), earlier in zip(overrides.items(), before, strict=True):
            for name in changes:
                del vars(module)[name]
            vars(module).update(earlier)


def frozen_recurrent_overrides(network: nn.Module) -> Overrides:
    """Lets gradients through recurrent layers in evaluation mode, for which cuDNN has no backward.

    PyTorch's own layers go into training mode without their dropout. A subclass may do more in
    that mode, so it goes without cuDNN instead.
    """
    overrides: Overrides = {}
    for layer in network.modules():
        if isinstance(layer, nn.RNNBase) and not layer.training:
            if type(layer).forward in _PLAIN_RECURRENT:
                overrides[layer] = {"training": True, "dropout": 0.0}
            else:
                overrides[layer] = {"forward": partial(_without_cudnn, layer.forward)}
    return overrides


def _without_cudnn(forward: Any, /, *arguments: Any, **keywords: Any) -> Any:
    was_enabled, torch.backends.cudnn.enabled = torch.backends.cudnn.enabled, False
    try:
        return forward(*arguments, **keywords)
    finally:
        torch.backends.cudnn.enabled = was_enabled
