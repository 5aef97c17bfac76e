"""Where an image model looks, and which channels it needs."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch.nn import functional

from somnoray.common.errors import SomnorayError
from somnoray.data.recordings.stages import STAGE_NAMES, Stages
from somnoray.data.store.view_cache import Inputs
from somnoray.data.views.page import BANDS, band_rows
from somnoray.evaluation.metrics import agreement, confusion_matrix, defined
from somnoray.models.base import STAGES, Stager
from somnoray.models.inference import predict
from somnoray.models.layers.image_encoders import ImageEncoder

_IMAGES_AT_ONCE = 16
_STAGE_F1 = tuple(f"f1_{name}" for name in STAGE_NAMES)
Maps = NDArray[np.float32]
# Sums that can be added over nights, workers and folds.
ExplanationSums = dict[str, NDArray[Any]]


def eigen_cams(model: Stager, images: Inputs) -> Maps:
    """Eigen-CAMs (epoch, row, column) from 0 to 1, at the size of the last feature map."""
    if not isinstance(encoder := getattr(model, "encoder", None), ImageEncoder):
        raise SomnorayError("This model sees no images, so it has no class activation maps.")
    model.eval()
    with torch.no_grad():
        batches = torch.tensor(images, device=model.device).split(_IMAGES_AT_ONCE)
        maps = [first_component(encoder.feature_map(batch).float()) for batch in batches]
    return torch.cat(maps).cpu().numpy()


def first_component(feature_maps: torch.Tensor) -> torch.Tensor:
    """Each map's projection on its first principal axis, signed to go with its mean activation."""
    positions = feature_maps.flatten(2).mT
    centred = positions - positions.mean(dim=1, keepdim=True)
    # The left singular vector is the projection up to its scale, and its matrix is the small one.
    projection = torch.linalg.eigh(centred @ centred.mT).eigenvectors[..., -1]
    signed = projection * (projection * centred.mean(dim=2)).sum(dim=1, keepdim=True).sign()
    scaled = signed.relu() / signed.amax(dim=1, keepdim=True).clamp(min=1e-12)
    maps: torch.Tensor = scaled.unflatten(1, feature_maps.shape[2:])
    return maps


def upsampled(cam: Maps, rows: int, columns: int) -> Maps:
    whole = functional.interpolate(torch.tensor(cam)[None, None], (rows, columns), mode="bilinear")
    return whole[0, 0].numpy()


def sum_cams(model: Stager, images: Inputs, stages: Stages) -> ExplanationSums:
    """For each stage, the sum of its epochs' Eigen-CAMs and their count."""
    of_stage = (stages == np.arange(STAGES)[:, None]).astype(np.float64)
    return {
        "cam_sums": np.tensordot(of_stage, eigen_cams(model, images), axes=1),
        "cam_counts": of_stage.sum(axis=1),
    }


def sum_channel_confusions(model: Stager, pages: Inputs, stages: Stages) -> ExplanationSums:
    """Confusion matrices with the whole page, and with each band erased or alone."""

    def confusion(kept_rows: NDArray[np.bool_]) -> NDArray[np.int64]:
        probabilities = predict([model], [pages * kept_rows[:, None]]).probabilities
        return confusion_matrix(stages, probabilities.argmax(axis=1).astype(np.int8))

    rows = np.arange(pages.shape[-2])
    bands = [(rows >= band.start) & (rows < band.stop) for band in band_rows(len(rows))]
    return {
        "whole": confusion(rows >= 0),
        "erased": np.stack([confusion(~band) for band in bands]),
        "alone": np.stack([confusion(band) for band in bands]),
    }


def add_sums(parts: Iterable[dict[str, Any]]) -> ExplanationSums:
    """Adds explanation sums, key by key."""
    total: ExplanationSums = {}
    for part in parts:
        total |= {name: total.get(name, 0) + np.asarray(sums) for name, sums in part.items()}
    return total


def summarise_explanations(totals: ExplanationSums) -> dict[str, Any]:
    """Each stage's mean Eigen-CAM, and the F1 scores of the channel ablations."""

    def f1(confusion: NDArray[np.int64]) -> dict[str, float | None]:
        metrics = agreement(confusion)
        return {key: defined(metrics[key]) for key in ("weighted_f1", *_STAGE_F1)}

    summary: dict[str, Any] = {}
    if "cam_sums" in totals:
        summary["cams"] = {
            name: {"epochs": int(count), "mean": (sums / count).round(4).tolist()}
            for name, sums, count in zip(
                STAGE_NAMES, totals["cam_sums"], totals["cam_counts"], strict=True
            )
            if count
        }
    if "whole" in totals:
        summary["channels"] = {"whole": f1(totals["whole"])} | {
            ablation: dict(zip(BANDS, map(f1, totals[ablation]), strict=True))
            for ablation in ("erased", "alone")
        }
    return summary
