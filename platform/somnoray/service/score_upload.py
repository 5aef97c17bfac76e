"""The work of a scoring replica: from an upload in memory to an answer."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from somnoray.common.errors import SomnorayError, failure_reason
from somnoray.data.recordings.scorings.parse_scoring import parse_scoring
from somnoray.data.recordings.signals.open_signals import open_signals
from somnoray.data.recordings.signals.source import SignalSource
from somnoray.data.recordings.sleep_statistics import TITLES
from somnoray.scoring.bundle import Bundle
from somnoray.scoring.hypnogram_exports import as_json
from somnoray.scoring.named_models import locate_bundle
from somnoray.scoring.night_outputs import NightOutputs
from somnoray.scoring.output_files import OUTPUT_FILES
from somnoray.scoring.reference_agreement import compare_with, fitted_reference
from somnoray.scoring.score_night import score_night
from somnoray.service.replica_messages import PAGE, Reply, ScoringRequest


class UploadScorer:
    def __init__(self, places: Mapping[str, str], gpu: bool) -> None:
        self._bundles = {name: Bundle.load(locate_bundle(place)) for name, place in places.items()}
        for bundle in self._bundles.values() if gpu else ():
            for model in bundle.models:
                model.cuda()

    def answer(self, job: ScoringRequest) -> Reply:
        """Never raises: Ray would log the error, and its text may quote the file."""
        labels: list[str] = []
        try:
            with open_signals(job.recording.content.data, job.recording.name) as source:
                labels = source.labels
                files = self._score(job, source)
            return _answer_with(files, job, labels)
        except Exception as error:
            status = 422 if isinstance(error, SomnorayError) else 500
            return Reply.error(status, failure_reason(error, job.recording.name), labels=labels)

    def _score(self, job: ScoringRequest, source: SignalSource) -> NightOutputs:
        night = score_night([self._bundles[name] for name in job.models], source, job.options)
        reference = None
        if given := job.reference:
            parsed = parse_scoring(given.content.tobytes(), given.name, job.reading)
            reference = fitted_reference(parsed, source, given.name)
        return NightOutputs(job.recording.name, night, reference)


def _answer_with(files: NightOutputs, job: ScoringRequest, labels: list[str]) -> Reply:
    if job.kind not in ("json", PAGE):
        return Reply(200, OUTPUT_FILES[job.kind].media_type, files.content(job.kind))
    hypnogram = files.night.hypnogram
    content = as_json(hypnogram) | {"models": job.models, "labels": labels}
    if files.reference:
        content["agreement"] = compare_with(hypnogram, files.reference)
    return Reply.json(content | _for_the_page(files) if job.kind == PAGE else content)


def _for_the_page(files: NightOutputs) -> dict[str, Any]:
    """The trace and every download come with the stages, since the upload is not kept."""
    from somnoray.scoring.report.night_plots import TRACE_RATE

    steps = np.maximum(np.abs(files.trace).max(axis=1, keepdims=True) / 127, 1e-30)
    has_arousals = files.night.hypnogram.arousals is not None
    return {
        "plots": files.plots,
        "titles": TITLES,
        "trace": {
            "label": files.night.lead.label,
            "unit": files.night.lead.unit,
            "rate": TRACE_RATE,
            "steps": steps.ravel().tolist(),
            "int8": _text(np.rint(files.trace / steps).astype(np.int8).tobytes()),
        },
        "files": [
            {"title": one.title, "suffix": one.suffix, "content": _text(files.content(kind))}
            for kind, one in OUTPUT_FILES.items()
            if kind != "arousals" or has_arousals
        ],
    }


def _text(content: bytes) -> str:
    return base64.b64encode(content).decode()
