"""A bundle's network as ONNX."""

import contextlib
import io
import logging
import traceback
import warnings
from collections.abc import Sequence
from importlib.util import find_spec

import numpy as np
import torch
from torch import Tensor, nn

from somnoray.common.errors import SomnorayError
from somnoray.common.user_code.user_part import UserPart
from somnoray.models.base import Stager
from somnoray.scoring.bundle import Bundle

_DEFAULT_WINDOW = 120


class _Ensemble(nn.Module):
    """A bundle's members as one module, which gives their mean calibrated probabilities."""

    def __init__(self, models: Sequence[Stager], arousals: bool) -> None:
        super().__init__()
        self.members = nn.ModuleList(models)
        self._models = models
        self._arousals = arousals

    def forward(self, view: Tensor) -> tuple[Tensor, ...]:
        stages, arousals = [], []
        for model in self._models:
            logits = model(view[None])
            stages.append(
                model.calibrated(model.stage_probabilities(logits.stages[0], len(view), 1))
            )
            if self._arousals:
                arousals.append(logits.arousals[0].sigmoid())
        return tuple(torch.stack(votes).mean(dim=0) for votes in (stages, arousals) if votes)


def as_onnx(bundle: Bundle, epochs: int | None = None) -> bytes:
    """The ONNX graph from `epochs` of the view, by default a training window, to probabilities."""
    if not find_spec("onnxscript"):
        raise SomnorayError("ONNX needs two more packages. Install somnoray[onnx].")
    description = bundle.description
    shape = (epochs or description.mode.window or _DEFAULT_WINDOW, *description.epoch_shape)
    example = torch.from_numpy(np.zeros(shape, description.view.dtype))
    ensemble = _Ensemble(bundle.models, description.arousals).eval()
    with torch.no_grad():
        ensemble(example)  # S4 caches its fixed system on first use, with ops that ONNX lacks.
    output_names = ["probabilities", "arousals"] if description.arousals else ["probabilities"]
    logging.getLogger("torch.onnx").setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
            program = torch.onnx.export(
                ensemble,
                (example,),
                input_names=["view"],
                output_names=output_names,
                verbose=False,
            )
    except torch.onnx.OnnxExporterError as error:
        if isinstance(description.architecture, UserPart):
            cause = "".join(traceback.format_exception_only(error.__cause__ or error)).strip()
            raise SomnorayError(
                f"torch.onnx cannot export {description.architecture.name}. somnoray.Scorer and "
                f"`somnoray serve` need no export.\n{cause}"
            ) from error
        raise SomnorayError(
            f"{description.architecture.name} uses an operation that ONNX lacks. "
            "Use somnoray.Scorer or `somnoray serve` for it."
        ) from error
    assert program
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()  # Stack traces, with the paths of this machine.
    program.model.metadata_props["somnoray.view"] = description.view.model_dump_json()
    return bytes(program.model_proto.SerializeToString())
