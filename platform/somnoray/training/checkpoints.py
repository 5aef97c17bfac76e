"""Checkpoints: one safetensors file each, with a checksum and no pickle."""

import json
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor

from somnoray.common.digest import digest
from somnoray.common.errors import SomnorayError, StorageError
from somnoray.common.format_versions import NewerFormatError, parse_versioned, versioned
from somnoray.common.storage import Location

# The one before the newest is the fallback should the newest be damaged.
_CHECKPOINTS_KEPT = 2
_NAME = re.compile(r"pass-(\d+)(?:-step-(\d+))?\.safetensors")
_TREE, _CHECKSUM = "tree", "checksum"


class Snapshot:
    """A copy of a state after so many passes and further steps, which training may go on changing.

    The state may nest dictionaries, lists, tuples, JSON values and tensors.
    """

    def __init__(self, state: dict[str, Any], passes_done: int, steps_done: int = 0) -> None:
        self.position = (passes_done, steps_done)
        self.tensors: dict[str, Tensor] = {}
        self.tree = _extract_tensors(state, self.tensors)


@dataclass(frozen=True)
class Checkpoints:
    """A fold's folder of checkpoints."""

    folder: Location

    def save(self, snapshot: Snapshot) -> None:
        """Writes a checkpoint and deletes old ones."""
        tensors = snapshot.tensors | {_TREE: _as_tensor(as_json(snapshot))}
        tensors[_CHECKSUM] = _as_tensor(_checksum(tensors))
        self._file(snapshot.position).write(safetensors.torch.save(tensors))
        earlier = [position for position in self._positions() if position <= snapshot.position]
        for old in earlier[_CHECKPOINTS_KEPT:]:
            self._file(old).delete()

    def newest(self) -> tuple[dict[str, Any] | None, list[str]]:
        """The newest intact state, if there is any checkpoint, and the names of damaged ones."""
        damaged: list[str] = []
        for file in map(self._file, self._positions()):
            try:
                return _load(file), damaged
            except (StorageError, NewerFormatError):
                raise
            except (SomnorayError, SafetensorError, KeyError, ValueError):
                damaged.append(file.name)
        if damaged:
            raise SomnorayError(
                f"{self.folder}: every checkpoint is damaged ({', '.join(damaged)}). "
                "Restore one, or delete them to train this fold from the start."
            )
        return None, damaged

    def _file(self, position: tuple[int, int]) -> Location:
        passes, steps = position
        within = f"-step-{steps:06d}" if steps else ""
        return self.folder / f"pass-{passes:06d}{within}.safetensors"

    def _positions(self) -> list[tuple[int, int]]:
        """Newest first."""
        matches = filter(None, map(_NAME.fullmatch, self.folder.files()))
        return sorted(((int(match[1]), int(match[2] or 0)) for match in matches), reverse=True)


def as_json(snapshot: Snapshot) -> str:
    """The state without its tensors."""

    def refuse(value: object) -> None:
        raise SomnorayError(
            f"The state_dict of the model, optimiser or schedule holds a {type(value).__name__}, "
            "which only a pickle could store. Keep it to tensors, numbers, text, lists and dicts."
        )

    _, steps_done = snapshot.position
    tree = versioned("checkpoint", {"state": snapshot.tree}, None if steps_done else 1)
    return json.dumps(tree, default=refuse)


def _load(file: Location) -> dict[str, Any]:
    tensors = safetensors.torch.load(file.read())
    if _as_bytes(tensors.pop(_CHECKSUM)).decode() != _checksum(tensors):
        raise ValueError("wrong checksum")
    tree = parse_versioned("checkpoint", _as_bytes(tensors[_TREE]), file)
    return dict(_restore_tensors(tree["state"], tensors))


def _extract_tensors(value: Any, tensors: dict[str, Tensor]) -> Any:
    """Moves tensors into `tensors`, and tags what JSON would lose: tuples and non-text keys."""
    if isinstance(value, Tensor):
        name = str(len(tensors))
        tensors[name] = value.detach().to("cpu", copy=True, memory_format=torch.contiguous_format)
        return {"tensor": name}
    if isinstance(value, dict):
        return {"dict": [[key, _extract_tensors(item, tensors)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        items = [_extract_tensors(item, tensors) for item in value]
        return {"tuple": items} if isinstance(value, tuple) else items
    return value.item() if isinstance(value, np.generic) else value


def _restore_tensors(value: Any, tensors: dict[str, Tensor]) -> Any:
    match value:
        case {"tensor": name}:
            return tensors[name].clone()
        case {"dict": pairs}:
            return {key: _restore_tensors(item, tensors) for key, item in pairs}
        case {"tuple": items}:
            return tuple(_restore_tensors(items, tensors))
        case list():
            return [_restore_tensors(item, tensors) for item in value]
    return value


def _checksum(tensors: dict[str, Tensor]) -> str:
    ordered = sorted(tensors.items())
    layout = [(name, str(tensor.dtype), list(tensor.shape)) for name, tensor in ordered]
    return digest(layout, *(_as_bytes(tensor) for _, tensor in ordered))


def _as_tensor(text: str) -> Tensor:
    return torch.frombuffer(bytearray(text.encode()), dtype=torch.uint8)


def _as_bytes(tensor: Tensor) -> bytes:
    return tensor.reshape(-1).view(torch.uint8).numpy().tobytes()
