"""Scores recordings in this process."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Self

from somnoray.common.errors import SomnorayError
from somnoray.data.recordings.signals.open_signals import open_signals
from somnoray.data.recordings.stages import EPOCH_SECONDS
from somnoray.scoring.bundle import Bundle
from somnoray.scoring.hypnogram import Hypnogram
from somnoray.scoring.named_models import locate_bundle
from somnoray.scoring.score_night import score_night
from somnoray.scoring.scoring_options import ScoringOptions

_Place = str | os.PathLike[str]


class Scorer:
    """A trained model, ready to score. Make one with `Scorer.load`."""

    def __init__(self, *bundles: Bundle) -> None:
        self._bundles = bundles

    @classmethod
    def load(cls, bundle: _Place | Sequence[_Place] | None = None) -> Self:
        """Loads the bundle in a folder or under an `s3://` prefix, or else the starter model.

        Several bundles are an ensemble, whose probabilities are averaged.
        """
        places = [bundle] if bundle is None or isinstance(bundle, str | os.PathLike) else bundle
        if not places:
            raise SomnorayError("The list of bundles is empty. Give one, or None for the starter.")
        return cls(*(Bundle.load(locate_bundle(place)) for place in places))

    def score(
        self,
        recording: Any,
        channel: str | Sequence[str] | None = None,
        *,
        resolution: float = EPOCH_SECONDS,
        units: Mapping[str, str] | None = None,
    ) -> Hypnogram:
        """Scores a recording: a path, a URI, a file's bytes, or an `mne.io.Raw`.

        `channel` replaces the channels that the model would take. `resolution` is the seconds
        that each stage covers. `units` corrects the unit of a label, or with `*` of all.
        """
        options = ScoringOptions.of(channel, resolution, units)
        with open_signals(recording) as source:
            return score_night(self._bundles, source, options).hypnogram
