import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

from somnoray.data.recordings.arousals import arousal_events, arousal_mask, by_tick
from somnoray.data.recordings.stages import Event, Scoring
from somnoray.evaluation.arousal_metrics import NightArousals, summarise_arousals
from somnoray.training.labelled_nights import step_targets


def night(seed, epochs=20):
    random = np.random.default_rng(seed)
    reference = random.random((epochs, 300)) < 0.003
    predicted = random.random((epochs, 300)) * 0.501 + reference * random.random((epochs, 1)) * 0.49
    return NightArousals(reference, predicted.round(3).astype(np.float32))


@given(st.integers(0, 10_000))
def test_the_metrics_agree_with_scikit_learn(seed):
    nights = [night(seed), night(seed + 1)]
    summary = summarise_arousals(zip("ab", nights, strict=True))
    truth, predicted = (np.concatenate([getattr(n, k) for n in nights]) for k in vars(nights[0]))
    flat = (truth.ravel(), predicted.ravel())
    assert summary["by_sample"]["auprc"] == pytest.approx(metrics.average_precision_score(*flat))
    assert summary["by_sample"]["auroc"] == pytest.approx(metrics.roc_auc_score(*flat))
    first = (nights[0].reference.ravel(), nights[0].probabilities.ravel())
    assert summary["nights"][0]["auprc"] == pytest.approx(metrics.average_precision_score(*first))
    epochs = (truth.any(axis=1), (predicted >= 0.5).any(axis=1))
    assert summary["by_epoch"]["f1"] == pytest.approx(metrics.f1_score(*epochs))
    assert summary["by_epoch"]["kappa"] == pytest.approx(metrics.cohen_kappa_score(*epochs))


def test_no_night_is_kept_once_it_is_counted():
    def peak(nights):
        tracemalloc.start()
        summarise_arousals((str(n), night(n, epochs=500)) for n in range(nights))
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    assert peak(30) < 1.1 * peak(3)


def test_events_become_a_mask_and_a_mask_events():
    events = [Event("arousal", 15.3, 4.5, "Arousal ()"), Event("arousal", 38, 6, "Arousal (ASDA)")]
    scoring = Scoring(np.zeros(2, np.int8), 10, (*events, Event("hypopnea", 50, 10, "Hypopnea")))
    assert arousal_events(arousal_mask(scoring)) == ((5.3, 4.5), (28, 6))
    assert arousal_events(arousal_mask(scoring, ["Arousal ()"])) == ((5.3, 4.5),)
    steps = np.float32([0.1] * 10 + [0.5, 0.9] + [0.2] * 3)
    assert arousal_events(by_tick(steps, 2.048, 1)) == ((20.5, 4.1),)


def test_targets_are_read_at_the_start_of_each_step_and_padding_is_masked_or_wake():
    mask = np.zeros((2, 300), bool)
    mask[0, 200:210] = True
    stages, arousals = step_targets(np.int8([2, -1]), mask, 32, 2.048)
    assert stages[:, 2].tolist() == [1] * 15 + [0] * 17 == stages.sum(axis=1).tolist()
    assert arousals.tolist() == [0] * 10 + [1] + [0] * 19 + [-1] * 2
    stages, arousals = step_targets(np.int8([2, -1]), mask, 32, 2.048, "wake")
    assert (stages[29:, 0].tolist(), arousals[-1]) == ([0, 1, 1], 0)
