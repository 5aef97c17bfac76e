"""The work of a scoring replica: from an upload in memory to a reply."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from somnoray.common.errors import SomnorayError, failure_reason
from somnoray.common.user_code.tracebacks import UserCodeError
from somnoray.data.recordings.scoring_formats.detect_format import parse_scoring
from somnoray.data.recordings.signal_formats.open_signals import open_signals
from somnoray.data.recordings.signal_formats.source import SignalSource
from somnoray.data.recordings.sleep_statistics import TITLES
from somnoray.scoring.bundle import Bundle
from somnoray.scoring.hypnogram_exports import as_json
from somnoray.scoring.named_models import locate_bundle
from somnoray.scoring.night_outputs import NightOutputs
from somnoray.scoring.output_formats import OUTPUT_FILES
from somnoray.scoring.reference_agreement import align_reference, compare_with
from somnoray.scoring.score_night import score_night
from somnoray.service.replica_messages import PAGE, Reply, ScoringRequest


class UploadScorer:
    """Holds every served bundle, and scores one upload at a time."""

    def __init__(self, bundle_uris: Mapping[str, str], gpu: bool, trust_code: bool = False) -> None:
        device = "cuda" if gpu else "cpu"
        self._bundles = {
            name: Bundle.load(locate_bundle(uri), trust_code, device)
            for name, uri in bundle_uris.items()
        }

    def score(self, request: ScoringRequest) -> Reply:
        """Opens the uploaded recording, scores it, and replies in the requested format.

        A failure is a reply too: Ray would log a raised error, whose text may quote the file.
        """
        recording = request.recording
        labels: list[str] = []
        try:
            with open_signals(recording.content.data, recording.name) as source:
                labels = source.labels
                outputs = self._score_recording(source, request)
            return _format_reply(outputs, request, labels)
        except UserCodeError as error:  # Its traceback would show clients the model's code.
            cause = type(error.__cause__).__name__
            message = f"The model's own code raised {cause}. `somnoray score` shows the traceback."
            return Reply.error(500, message, labels=labels)
        except Exception as error:
            status = 422 if isinstance(error, SomnorayError) else 500
            return Reply.error(status, failure_reason(error, recording.name), labels=labels)

    def _score_recording(self, source: SignalSource, request: ScoringRequest) -> NightOutputs:
        """Runs the requested models, and aligns any reference scoring with the recording."""
        bundles = [self._bundles[name] for name in request.models]
        night = score_night(bundles, source, request.options)
        reference = None
        if upload := request.reference:
            parsed = parse_scoring(upload.content.tobytes(), upload.name, request.reading)
            reference = align_reference(parsed, source, upload.name)
        return NightOutputs(request.recording.name, night, reference)


def _format_reply(outputs: NightOutputs, request: ScoringRequest, labels: list[str]) -> Reply:
    """A file to download, or the hypnogram as JSON."""
    if request.format not in ("json", PAGE):
        return Reply(200, OUTPUT_FILES[request.format].media_type, outputs.content(request.format))
    hypnogram = outputs.night.hypnogram
    content = as_json(hypnogram) | {"models": request.models, "labels": labels}
    if outputs.reference:
        content["agreement"] = compare_with(hypnogram, outputs.reference)
    if request.format == PAGE:
        content |= _page_fields(outputs)
    return Reply.json(content)


def _page_fields(outputs: NightOutputs) -> dict[str, Any]:
    """The web page's plots, trace and downloads, sent at once since the upload is not kept."""
    from somnoray.scoring.report.night_plots import TRACE_RATE

    # The trace is quantised to int8, with a step size for each epoch.
    steps = np.maximum(np.abs(outputs.trace).max(axis=1, keepdims=True) / 127, 1e-30)
    has_arousals = outputs.night.hypnogram.arousals is not None
    return {
        "plots": outputs.plots,
        "titles": TITLES,
        "trace": {
            "label": outputs.night.primary_channel.label,
            "unit": outputs.night.primary_channel.unit,
            "rate": TRACE_RATE,
            "steps": steps.ravel().tolist(),
            "int8": _base64(np.rint(outputs.trace / steps).astype(np.int8).tobytes()),
        },
        "files": [
            {"title": file.title, "suffix": file.suffix, "content": _base64(outputs.content(name))}
            for name, file in OUTPUT_FILES.items()
            if name != "arousals" or has_arousals
        ],
    }


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
