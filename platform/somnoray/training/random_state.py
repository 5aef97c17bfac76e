"""The global random generators, as a checkpoint stores them."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor


def torch_state(device: torch.device) -> dict[str, Tensor]:
    state = {"cpu": torch.get_rng_state()}
    if device.type == "cuda":
        state["cuda"] = torch.cuda.get_rng_state(device)
    return state


def set_torch_state(state: dict[str, Tensor], device: torch.device) -> None:
    torch.set_rng_state(state["cpu"])
    if device.type == "cuda" and "cuda" in state:
        torch.cuda.set_rng_state(state["cuda"], device)


def seed_python_and_numpy(*entropy: int) -> None:
    """A user's code may draw from their global generators. Each pass seeds them afresh."""
    seed = int(np.random.SeedSequence(entropy).generate_state(1)[0])
    random.seed(seed)
    np.random.seed(seed)


@contextmanager
def seeded_apart(device: torch.device, *entropy: int) -> Iterator[None]:
    """What is drawn meanwhile depends only on `entropy`, and leaves PyTorch's generators alone."""
    before = torch_state(device)
    seed_python_and_numpy(*entropy)
    torch.manual_seed(random.getrandbits(32))
    try:
        yield
    finally:
        set_torch_state(before, device)


def python_and_numpy_state() -> dict[str, Any]:
    numpy_state: Any = np.random.get_state()
    name, keys, *rest = numpy_state
    return {"python": random.getstate(), "numpy": (name, keys.tolist(), *rest)}


def set_python_and_numpy_state(state: dict[str, Any]) -> None:
    random.setstate(state["python"])
    np.random.set_state(state["numpy"])
