"""Chooses bfloat16 where both the network and the hardware gain from it."""

import os
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch

from somnoray.common.errors import SomnorayError
from somnoray.common.settings import PRECISION_VARIABLE
from somnoray.models.base import Stager


def automatic_dtype(model: Stager) -> torch.dtype:
    """The dtype that `auto` precision means for this model on its device."""
    wanted = os.environ.get(PRECISION_VARIABLE) or "auto"
    if wanted not in ("auto", "float32", "bfloat16"):
        raise SomnorayError(f"{PRECISION_VARIABLE} is '{wanted}'. Give auto, float32 or bfloat16.")
    is_reduced = wanted == "bfloat16" or (wanted == "auto" and _has_bfloat16(model.device))
    return torch.bfloat16 if is_reduced and model.suits_bfloat16 else torch.float32


def computing_in(dtype: torch.dtype, device: torch.device) -> AbstractContextManager[Any]:
    """An autocast context for this dtype. The weights stay float32."""
    return nullcontext() if dtype == torch.float32 else torch.autocast(device.type, dtype)


def _has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware has bfloat16. Elsewhere PyTorch emulates it, slower than float32."""
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device) >= (8, 0)
    return device.type == "cpu" and torch.cpu._is_avx512_bf16_supported()
