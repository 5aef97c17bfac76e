import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics as sk

from somnoray.evaluation.bootstrap import Bootstrap
from somnoray.evaluation.metrics_summary import summarise
from support.predictions import predicted_night

LABELS = {
    "four": ["W", "Light", "Light", "Deep", "REM"],
    "three": ["W", "NREM", "NREM", "NREM", "REM"],
    "two": ["W", "Sleep", "Sleep", "Sleep", "Sleep"],
}


def merged_stages(nights, draws=100):
    return summarise(nights, Bootstrap(draws=draws), 0)["merged_stages"]


@pytest.mark.filterwarnings("ignore")
@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=1, max_size=60))
def test_the_metrics_are_scikit_learn_s_on_merged_labels(pairs):
    reference, model = np.array(pairs).T
    found = merged_stages([predicted_night([*reference, -1], [*model, 2])])
    assert list(found) == list(LABELS)
    for key, labels in LABELS.items():
        merged = (np.array(labels)[reference], np.array(labels)[model])
        classes = list(dict.fromkeys(labels))
        f1 = sk.f1_score(*merged, labels=classes, average=None, zero_division=np.nan)
        expected = {
            "accuracy": sk.accuracy_score(*merged),
            "kappa": sk.cohen_kappa_score(*merged),
            "macro_f1": sk.f1_score(*merged, average="macro"),
        } | {f"f1_{name}": value for name, value in zip(classes, f1, strict=True)}
        values = np.array([found[key]["pooled"][name]["value"] for name in expected], float)
        np.testing.assert_allclose(values, list(expected.values()), atol=1e-12)
        assert found[key]["stages"] == classes
        assert found[key]["confusion"] == sk.confusion_matrix(*merged, labels=classes).tolist()


def test_the_chosen_stage_is_merged_and_not_the_probabilities():
    night = predicted_night([2], [0])
    night.probabilities[:] = [0.4, 0.3, 0.3, 0, 0]
    assert merged_stages([night])["two"]["confusion"] == [[0, 0], [1, 0]]


def test_the_interval_has_the_width_of_the_standard_error_over_people():
    wrong = np.random.default_rng(0).integers(0, 40, 80)
    nights = [
        predicted_night([2] * 100, [0] * count + [3] * (100 - count), f"{person}{k}", str(person))
        for person, count in enumerate(wrong)
        for k in "ab"
    ]
    low, high = merged_stages(nights, 4000)["two"]["pooled"]["accuracy"]["interval"]
    assert high - low == pytest.approx(2 * 1.96 * np.std(wrong / 100) / np.sqrt(80), rel=0.08)
