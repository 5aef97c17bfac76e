"""Pretrained weights of an image backbone. No failure here ever falls back to random ones."""

import safetensors.torch
import torch
from torch import Tensor

from somnoray.common.errors import SomnorayError, explaining_parser_errors
from somnoray.common.storage import Location
from somnoray.common.user_code.sent_files import as_sent

_HUB = "hf://"
_MAX_BYTES = 2**31
_REMEDY = "Set model.weights to a .safetensors file, or to `random` to train from scratch."


def read_backbone_weights(backbone: str, source: str) -> dict[str, Tensor]:
    """A state dict from `imagenet` (torchvision's), `hf://owner/name` or a safetensors file."""
    if source == "imagenet":
        return _from_torchvision(backbone)
    path = _from_hub(source.removeprefix(_HUB)) if source.startswith(_HUB) else as_sent(source)
    return read_safetensors(Location.of(path), _REMEDY)


def read_safetensors(file: Location, remedy: str) -> dict[str, Tensor]:
    content = file.read(limit=_MAX_BYTES)
    if content.startswith((b"PK\x03\x04", b"\x80\x02\x8a\n")):
        raise SomnorayError(f"{file}: is a pickle, which could run code. {remedy}")
    with explaining_parser_errors(file, "safetensors"):
        return safetensors.torch.load(content)


def _from_torchvision(backbone: str) -> dict[str, Tensor]:
    from torchvision.models import get_model_weights

    url = get_model_weights(backbone)["IMAGENET1K_V1"].url
    try:
        return torch.hub.load_state_dict_from_url(
            url, map_location="cpu", progress=False, check_hash=True, weights_only=True
        )
    except (OSError, RuntimeError) as error:
        raise SomnorayError(
            f"model.weights: cannot get ImageNet's weights from {url} ({error}). Put that file "
            f"into {torch.hub.get_dir()}/checkpoints. Or: {_REMEDY}"
        ) from error


def _from_hub(repository: str) -> str:
    from huggingface_hub import hf_hub_download, try_to_load_from_cache

    try:
        if isinstance(cached := try_to_load_from_cache(repository, "model.safetensors"), str):
            return cached
        return hf_hub_download(repository, "model.safetensors")
    except Exception as error:  # The hub's client raises its HTTP library's errors too.
        raise SomnorayError(
            f"model.weights: cannot get model.safetensors of {repository} from Hugging Face "
            f"({type(error).__name__}). Check the name and the network. Or: {_REMEDY}"
        ) from error
