import json

import numpy as np
import pytest
import yasa
from hypothesis import given
from hypothesis import strategies as st

from somnoray.evaluation.bootstrap import Bootstrap
from somnoray.evaluation.metrics_summary import summarise
from support.predictions import predicted_night

UNSCORED, W, N1, N2, N3, REM = range(-1, 5)
SLEEP = "total_sleep_time_min"
AS_YASA = {
    SLEEP: "TST",
    "sleep_efficiency_percent": "SE",
    "sleep_latency_min": "SOL",
    "sleep_period_min": "SPT",
    "wake_in_sleep_period_min": "WASO",
    **{f"{stage.lower()}_min": stage for stage in ("N1", "N2", "N3", "REM")},
    **{f"{stage.lower()}_percent": f"%{stage}" for stage in ("N1", "N2", "N3", "REM")},
}


def statistics(nights, draws=100):
    return summarise(nights, Bootstrap(draws=draws), 0)["sleep_statistics"]


def too_much_sleep(minutes, record, person=None):
    """30 minutes of sleep in the reference, and that many more in the model."""
    model = [W] * (60 - 2 * minutes) + [N2] * (60 + 2 * minutes)
    return predicted_night([W] * 60 + [N2] * 60, model, record, person)


def assert_agrees_with_yasa(pairs):
    found = statistics([predicted_night(*pair, str(n)) for n, pair in enumerate(pairs)])
    theirs = [[yasa.sleep_statistics(stages, 1 / 30) for stages in pair] for pair in pairs]
    for name, key in AS_YASA.items():
        reference, model = np.array([[side[key] for side in pair] for pair in theirs]).T
        bias, sd = np.mean(model - reference), np.std(model - reference, ddof=1)
        row = found["agreement"][name]
        assert [row[k] for k in ("nights", "reference_mean", "model_mean", "bias", "sd")] == (
            pytest.approx([len(pairs), reference.mean(), model.mean(), bias, sd])
        ), name
        assert row["limits"] == pytest.approx([bias - 1.96 * sd, bias + 1.96 * sd])


@pytest.mark.filterwarnings("ignore:.*sleep_statistics")
def test_random_nights_agree_with_yasa():
    bouts = np.random.default_rng(0).integers(0, 5, (12, 2, 40))
    assert_agrees_with_yasa(np.repeat(bouts, 3, axis=2))


@pytest.mark.filterwarnings("ignore:.*sleep_statistics")
def test_two_scorers_of_dod_h_agree_with_yasa(real_data):
    first, second = sorted(
        path for path in (real_data / "scorings/dod-h").iterdir() if path.is_dir()
    )[:2]
    pairs = []
    for file in sorted(first.glob("*.json")):
        pair = np.array(
            [json.loads((scorer / file.name).read_text()) for scorer in (first, second)]
        )
        pairs.append(pair[:, (pair != UNSCORED).all(axis=0)])
    assert len(pairs) == 25
    assert_agrees_with_yasa(pairs)


def test_the_bias_s_interval_has_the_width_of_the_standard_error_over_people():
    minutes = np.random.default_rng(0).integers(-10, 25, 80)
    nights = [too_much_sleep(m, f"{n}{k}", str(n)) for n, m in enumerate(minutes) for k in "abc"]
    margin = 1.96 * minutes.std() / np.sqrt(80)
    interval = statistics(nights, 4000)["agreement"][SLEEP]["bias_interval"]
    assert interval - minutes.mean() == pytest.approx([-margin, margin], rel=0.08)


def test_a_night_counts_once_however_often_it_is_repeated():
    nights = [too_much_sleep(minutes, str(minutes)) for minutes in (1, 4, 10)]
    once = statistics(nights)["agreement"][SLEEP]
    repeated = statistics([*nights, nights[2], nights[2]])["agreement"][SLEEP]
    assert (repeated["nights"], repeated["bias"]) == (3, pytest.approx(5))
    assert repeated["sd"] == pytest.approx(np.std([1, 4, 10], ddof=1))
    assert repeated["bias_interval"] == pytest.approx(once["bias_interval"])


def test_the_errors_of_repeats_do_not_cancel():
    nights = [too_much_sleep(minutes, record) for minutes in (-6, 6) for record in "abc"]
    row = statistics(nights)["agreement"][SLEEP]
    assert (row["bias"], row["sd"]) == pytest.approx((0, np.sqrt(3 * 6**2 / 2)))


@pytest.mark.parametrize("unscored", ["mask", "drop"])
def test_unscored_epochs_take_time_but_are_no_stage_on_either_side(unscored):
    reference = np.array([UNSCORED] * 30 + [W] * 4 + [N2] * 10 + [UNSCORED] * 2 + [REM] * 8)
    model = np.array([N2] * 30 + [W] * 2 + [N2] * 12 + [REM, W] + [REM] * 8)
    kept = np.flatnonzero(reference != UNSCORED) if unscored == "drop" else np.arange(54)
    found = statistics([predicted_night(reference[kept], model[kept], epochs=kept)])["agreement"]
    expected = {
        SLEEP: (9, 10),
        "sleep_efficiency_percent": (100 * 9 / 12, 100 * 10 / 12),
        "sleep_latency_min": (2, 1),
        "rem_latency_min": (6, 7),
        "rem_min": (4, 4),
        "awakenings": (0, 0),
    }
    for name, means in expected.items():
        assert (found[name]["reference_mean"], found[name]["model_mean"]) == pytest.approx(means)


@pytest.mark.parametrize(
    ("reference", "is_used"),
    [
        ([N2] * 45 + [UNSCORED] * 10 + [N2] * 45, True),
        ([N2] * 45 + [UNSCORED] * 11 + [N2] * 44, False),
        ([N2, UNSCORED, UNSCORED] * 100, False),
        ([UNSCORED] * 99 + [N2] * 10, True),
        ([UNSCORED] * 99 + [N2] * 9, False),
        ([UNSCORED] * 99, False),
    ],
)
def test_a_night_with_too_few_scored_epochs_is_left_out_and_counted(reference, is_used):
    found = statistics([predicted_night(reference, [N2] * len(reference)), too_much_sleep(4, "b")])
    assert (found["nights"], found["nights_left_out"]) == ((2, 0) if is_used else (1, 1))
    assert found["agreement"][SLEEP]["bias"] == (2 if is_used else 4)


def test_a_statistic_that_one_side_lacks_is_counted_and_not_compared():
    early, late, no_rem = [N2] * 4 + [REM] * 8, [N2] * 10 + [REM] * 2, [N2] * 12
    pairs = [(early, late), (early, no_rem), (early, [W] * 12), (no_rem, late), (no_rem, no_rem)]
    found = statistics([predicted_night(*pair, str(n)) for n, pair in enumerate(pairs)])
    counts = {
        name: [row[key] for key in ("nights", "nights_reference_only", "nights_model_only")]
        for name, row in found["agreement"].items()
    }
    assert counts["rem_latency_min"] == [1, 2, 1]
    assert counts["sleep_latency_min"] == [4, 1, 0]
    assert counts["rem_min"] == [5, 0, 0]
    latency = found["agreement"]["rem_latency_min"]
    assert (latency["reference_mean"], latency["bias"], latency["bias_interval"]) == (2, 3, None)


def test_one_night_has_no_limits_and_one_person_no_interval():
    alone = statistics([too_much_sleep(3, "a"), too_much_sleep(5, "a")])["agreement"][SLEEP]
    assert [alone[key] for key in ("bias", "sd", "limits", "bias_interval")] == [
        4,
        None,
        None,
        None,
    ]
    two = statistics([too_much_sleep(3, "a", "p"), too_much_sleep(5, "b", "p")])["agreement"][SLEEP]
    assert (two["sd"], two["bias_interval"]) == (pytest.approx(np.sqrt(2)), None)


def test_stages_that_neither_side_has_do_not_pass_for_perfect_agreement():
    found = statistics([too_much_sleep(3, "a"), too_much_sleep(5, "b")])["agreement"]
    assert found["n2_min"]["bias"] == 4
    for name in ("n1_min", "rem_min", "rem_percent", "n2_percent"):
        assert (found[name]["nights"], found[name]["bias"]) == (0, None)
    invented = statistics([predicted_night([N2] * 12, [N2] * 6 + [REM] * 6)])["agreement"]
    assert (invented["rem_min"]["bias"], invented["n2_percent"]["bias"]) == (3, -50)


BOUTS = st.lists(st.tuples(st.integers(-1, 4), st.integers(0, 4)), min_size=1, max_size=12)


@given(st.lists(st.tuples(st.sampled_from("abc"), BOUTS), min_size=1, max_size=5))
def test_swapping_the_sides_mirrors_the_agreement(drawn):
    nights, swapped = [], []
    for record, bouts in drawn:
        reference, model = np.repeat(bouts, 5, axis=0).T
        nights.append(predicted_night(reference, model, record))
        masked = np.where(reference == UNSCORED, UNSCORED, model)
        swapped.append(predicted_night(masked, reference, record))
    found, mirrored = statistics(nights), statistics(swapped)
    json.dumps(found, allow_nan=False)
    assert found["nights"] + found["nights_left_out"] == len(dict(drawn))
    for name, row in found["agreement"].items():
        mirror = mirrored["agreement"][name]
        assert row["nights_reference_only"] == mirror["nights_model_only"]
        assert row["sd"] == pytest.approx(mirror["sd"])
        if row["nights"]:
            assert row["bias"] == pytest.approx(-mirror["bias"])
            assert row["bias"] == pytest.approx(row["model_mean"] - row["reference_mean"], abs=1e-9)
