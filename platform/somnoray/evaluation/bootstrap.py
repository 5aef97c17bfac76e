"""Bootstrap intervals. People are drawn, since epochs and nights of one person are alike."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from somnoray.common.settings import Settings
from somnoray.evaluation.metrics import MetricValues, ratio


class Bootstrap(Settings):
    """Percentile confidence intervals from resampling the test set's people."""

    draws: Annotated[int, Field(ge=100, le=10_000)] = 1000
    """How many times the bootstrap resamples the test set's people, with replacement, to give each
    metric a confidence interval."""
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.95
    """The confidence level of those intervals."""

    def night_weights(self, people: Sequence[str], seed: int) -> MetricValues:
        """How often each night is taken in each draw. One person allows no draws."""
        distinct, person_of_night = np.unique(people, return_inverse=True)
        count = len(distinct)
        draws = self.draws if count > 1 else 0
        taken = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), draws)
        return taken[:, person_of_night].astype(np.float64)

    def interval(self, drawn: MetricValues) -> list[float] | None:
        """The percentile interval of the draws in which the metric is defined."""
        finite = drawn[np.isfinite(drawn)]
        if not len(finite):
            return None
        tail = (1 - self.confidence) / 2
        return [float(edge) for edge in np.quantile(finite, [tail, 1 - tail])]

    def interval_of_mean(
        self, by_night: MetricValues, weights: MetricValues, shares: MetricValues | float = 1.0
    ) -> list[float] | None:
        """The interval of a mean over the nights that have a value. Each counts by its share."""
        shares = shares * np.isfinite(by_night)
        return self.interval(ratio(weights @ (shares * np.nan_to_num(by_night)), weights @ shares))
