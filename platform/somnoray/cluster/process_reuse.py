"""Whether a worker's process can train another trial, with the result that a new one would give."""

import gc
import os
from collections.abc import Sequence

import torch

from somnoray.common.user_code.code import Code
from somnoray.common.user_code.importer import forget_imported
from somnoray.common.user_code.tracebacks import UserCodeError


def process_settings() -> tuple[object, ...]:
    """Those that a user's code commonly changes, and that bear on a result."""
    backends = torch.backends
    return (
        os.getenv("CUBLAS_WORKSPACE_CONFIG"),
        torch.get_default_dtype(),
        torch.get_default_device(),
        torch.is_anomaly_enabled(),
        torch.are_deterministic_algorithms_enabled(),
        backends.cudnn.enabled,
        backends.cudnn.benchmark,
        backends.cudnn.deterministic,
        backends.cudnn.conv.fp32_precision,  # type: ignore[attr-defined]
        backends.cuda.matmul.fp32_precision,
    )


def reset_process(code: Sequence[Code], settings_before: tuple[object, ...]) -> bool:
    """Forgets the user's modules with their state, and returns whether that was enough."""
    own = [part for part in code if not part.is_pytorch]
    is_reset = all(part.source for part in own) and _can_be_imported_again(own)
    forget_imported()
    if torch.cuda.is_initialized():
        gc.collect()
        torch.cuda.empty_cache()
    return is_reset and process_settings() == settings_before


def _can_be_imported_again(code: Sequence[Code]) -> bool:
    """A module that registers itself with a library may be refused the second time."""
    forget_imported()
    try:
        for part in code:
            part.load(part.attribute)
    except UserCodeError:
        return False
    return True
