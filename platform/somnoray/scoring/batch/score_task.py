"""Scores one file and writes its results."""

import os
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from somnoray.common.errors import SomnorayError, failure_reason, skipping_bad_files
from somnoray.common.format_versions import parse_versioned, versioned
from somnoray.common.storage import Location
from somnoray.data.cohorts.inspect_file import read_parsed_scoring
from somnoray.data.recordings.reading_options import ReadingOptions
from somnoray.data.recordings.signals.open_signals import open_signals
from somnoray.scoring.bundle import Bundle
from somnoray.scoring.named_models import locate_bundle
from somnoray.scoring.night_outputs import NightOutputs
from somnoray.scoring.output_files import OUTPUT_FILES, refuse_to_replace
from somnoray.scoring.reference_agreement import compare_with, fitted_reference
from somnoray.scoring.score_night import score_night
from somnoray.scoring.scoring_options import ScoringOptions

RECEIPTS = ".somnoray"
Outcome = dict[str, Any]
_LONGEST_NAME = 255


@dataclass(frozen=True)
class BatchSettings:
    """What is the same for every file. `fingerprint` is that of the models."""

    models: tuple[str, ...]
    fingerprint: str
    options: ScoringOptions
    kinds: tuple[str, ...]
    out: Location
    reference: Location | None = None
    reading: ReadingOptions = field(default_factory=ReadingOptions)


@dataclass(frozen=True)
class ScoreTask:
    """With a `stamp`, it leaves a receipt by which a later batch knows the file to be done."""

    order: BatchSettings
    file: Location
    stem: str
    stamp: str | None

    @property
    def receipt(self) -> Location:
        return self.order.out / RECEIPTS / f"{self.stem}.json"

    def __call__(self) -> Outcome:
        """A bad file's outcome has an `error`. A bad model or a full disk raises instead."""
        bundles = load_bundles(self.order.models, self.order.fingerprint)
        try:
            outcome, contents = self._score(bundles)
            self._check_targets(list(contents))
        except Exception as error:
            return {"file": self.file.uri, "error": failure_reason(error, self.file.name)}
        self.receipt.delete()
        for kind, content in contents.items():
            self._target(kind).write(content)
        if self.stamp:
            receipt = {"file": self.file.uri, "stamp": self.stamp, "outcome": outcome}
            self.receipt.write_json(versioned("receipt", receipt | {"kinds": list(contents)}))
        return self.located(outcome, list(contents))

    def located(self, outcome: Outcome, kinds: list[str]) -> Outcome:
        return {"file": self.file.uri} | {kind: self._target(kind).uri for kind in kinds} | outcome

    def _target(self, kind: str) -> Location:
        return self.order.out / OUTPUT_FILES[kind].file_name(self.stem)

    def earlier_receipt(self) -> dict[str, Any] | None:
        """One that cannot be read only costs the scoring of its file."""
        with skipping_bad_files():
            return parse_versioned("receipt", self.receipt.read(), self.receipt)
        return None

    def _check_targets(self, kinds: list[str]) -> None:
        for kind in kinds:
            if len(os.fsencode((target := self._target(kind)).name)) > _LONGEST_NAME:
                raise SomnorayError(f"{self.file.name}: leaves no room for a suffix. Shorten it.")
            if target == self.order.reference:
                raise SomnorayError(f"{target}: is the reference. Choose another --out.")
            refuse_to_replace(target, OUTPUT_FILES[kind].mark)
        owner = Location((self.earlier_receipt() or {}).get("file", self.file.uri))
        if owner != self.file and self._target("csv").exists() and owner.exists():
            raise SomnorayError(
                f"{self._target('csv')}: holds the stages of {owner}. Choose another --out."
            )

    def _score(self, bundles: list[Bundle]) -> tuple[Outcome, dict[str, bytes]]:
        order, reference = self.order, None
        with open_signals(self.file) as source:
            night = score_night(bundles, source, order.options)
            if order.reference:
                parsed = read_parsed_scoring(order.reference, order.reading)
                reference = fitted_reference(parsed, source, order.reference.name)
        hypnogram, files = night.hypnogram, NightOutputs(self.file.name, night, reference)
        confidence = hypnogram.probabilities.max(axis=1)
        staged = confidence[np.isfinite(confidence)]
        outcome = {
            "channels": hypnogram.channels,
            "warnings": hypnogram.warnings,
            "confidence": float(staged.mean()) if len(staged) else None,
            "good_signal_percent": 100 * hypnogram.quality.count("good") / len(confidence),
            "statistics": hypnogram.statistics,
        }
        if reference:
            outcome["agreement"] = compare_with(hypnogram, reference)
        kinds = [*order.kinds, *["arousals"] * (hypnogram.arousals is not None)]
        return outcome, {kind: files.content(kind) for kind in kinds}


@lru_cache(maxsize=1)
def load_bundles(models: tuple[str, ...], fingerprint: str) -> list[Bundle]:
    return [Bundle.load(locate_bundle(model)) for model in models]
