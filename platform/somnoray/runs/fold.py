"""The work of one fold, as every worker does it: train, test, and save the bundle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch

from somnoray import __version__
from somnoray.evaluation.metrics import OVERALL_METRICS, agreement, defined
from somnoray.evaluation.predictions import NightPrediction, write_predictions
from somnoray.models.inference import night_probabilities
from somnoray.models.stager import Stager
from somnoray.recordings.scoring import EPOCH_SECONDS
from somnoray.runs.folder import FoldFolder
from somnoray.runs.plan import Plan
from somnoray.runs.spec import Spec
from somnoray.scoring.bundle import Bundle, Description, InputChannel
from somnoray.store.night import Excerpt
from somnoray.store.view_cache import SpanReader
from somnoray.training.checkpoints import Checkpoints
from somnoray.training.feed import Feed, LabelledNight
from somnoray.training.loop import Observer, Training
from somnoray.training.team import Team
from somnoray.views.caching import cached_view


@dataclass(frozen=True)
class FoldWork:
    spec: Spec
    number: int
    folder: FoldFolder
    description: Description
    train: Sequence[LabelledNight]
    validation: Sequence[LabelledNight]
    test: Sequence[LabelledNight]

    @classmethod
    def of(cls, plan: Plan, number: int) -> Self:
        spec, fold = plan.experiment.spec, plan.folds[number]
        nights = {one.night.record: _labelled(plan, one) for one in plan.selection.chosen}
        train, validation, test = (
            [nights[record] for record in side] for side in (fold.train, fold.validation, fold.test)
        )
        if spec.data.shuffle_labels:
            train, validation = _shuffled(train, spec.seed), _shuffled(validation, spec.seed)
        description = _describe(plan, number, train)
        return cls(spec, number, plan.folder.fold(number), description, train, validation, test)

    def run(self, team: Team, read: SpanReader, observer: Observer) -> None:
        seed = self._seed()
        torch.manual_seed(seed)
        model = self.spec.model.build(self.train[0].view.shape[1:]).to(team.device)
        torch.manual_seed(self._seed(team.rank + 1))  # The same weights, but its own dropout.
        feed = Feed(self.train, seed, team, read)
        checkpoints = Checkpoints(self.folder.checkpoints)
        training = Training(
            model, self.spec.training, feed, self.validation, team, checkpoints, observer
        )
        training.run()
        predictions = self._predict(model, feed, team)
        if team.leads:
            figures = agreement(np.sum([night.confusion for night in predictions], axis=0))
            metrics = {name: defined(figures[name]) for name in OVERALL_METRICS}
            Bundle(self.description.changed(metrics=metrics), model).save(self.folder.bundle)
            self.folder.history.write_json(training.history)
            write_predictions(self.folder.predictions, predictions)

    def _seed(self, stream: int = 0) -> int:
        sequence = np.random.SeedSequence([self.spec.seed, self.number, stream])
        return int(sequence.generate_state(1)[0])

    def _predict(self, model: Stager, feed: Feed, team: Team) -> list[NightPrediction]:
        own = [
            NightPrediction(
                night.record,
                night.person,
                night.onset + night.epochs * float(EPOCH_SECONDS),
                night.stages,
                night_probabilities(model, inputs),
            )
            for night, inputs in feed.whole_nights(self.test)
        ]
        every = [night for share in team.gather(own) for night in share]
        return sorted(every, key=lambda night: night.record)


def _labelled(plan: Plan, chosen: Excerpt) -> LabelledNight:
    night, view = chosen.night, cached_view(plan.experiment.spec.view, chosen, plan.store)
    stages = night.stages[chosen.epochs]
    return LabelledNight(night.record, night.person, view, night.onset, chosen.epochs, stages)


def _shuffled(nights: list[LabelledNight], seed: int) -> list[LabelledNight]:
    """Across nights: within one, its share of each stage would still go with its signal."""
    if not nights:
        return []
    pooled = np.random.default_rng(seed).permutation(np.concatenate([n.stages for n in nights]))
    dealt = np.split(pooled, np.cumsum([len(night.stages) for night in nights])[:-1])
    return [replace(night, stages=stages) for night, stages in zip(nights, dealt, strict=True)]


def _describe(plan: Plan, number: int, train: list[LabelledNight]) -> Description:
    """A bundle is made to be passed on, so it names no record and no place."""
    spec, cohort = plan.experiment.spec, plan.experiment.cohort
    channels = [
        InputChannel(
            names=names,
            labels=tuple(label for name in names for label in cohort.channels.get(name, ())),
        )
        for names in plan.experiment.channels
    ]
    training = {
        "run": plan.folder.root.name,
        "fold": number,
        "cohort": cohort.name,
        "credit": cohort.credit,
        "simulated": plan.simulated,
        "nights": len(train),
        "people": len({night.person for night in train}),
        "somnoray": __version__,
    }
    return Description(
        architecture=spec.model,
        view=spec.view,
        channels=tuple(channels),
        training=training,
        caveats=plan.caveats,
    )
