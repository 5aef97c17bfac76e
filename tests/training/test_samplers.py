from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnoray.data.views.page import band_rows
from somnoray.training.augmentations import AUGMENTATIONS
from somnoray.training.samplers import make_sampler

NIGHTS = [np.int8([2] * 500 + [1] + [-1] * 50), np.int8([0] * 90 + [4] * 9)]


def drawn(name, nights=NIGHTS, window=1, count=None, cohorts=()):
    sampler = make_sampler(name, nights, cohorts, window)
    return sampler.draw(count or sampler.windows_per_pass, np.random.default_rng(0)).tolist()


def test_balanced_draws_rare_stages_as_often_as_common_ones():
    counts = Counter(NIGHTS[night][epoch] for night, epoch in drawn("balanced", count=4000))
    assert counts == pytest.approx(dict.fromkeys([0, 1, 2, 4], 1000), rel=0.1)


def test_a_cohort_s_chance_is_half_its_size_and_half_equal():
    windows = drawn("balanced", NIGHTS[:1] * 10, count=4000, cohorts=["small"] + ["large"] * 9)
    assert np.mean([night == 0 for night, _ in windows]) == pytest.approx(
        0.5 * 0.1 + 0.5 / 2, abs=0.03
    )


def test_oversampling_takes_every_epoch_and_fills_up_to_the_commonest_stage():
    windows = drawn("oversampled")
    assert Counter(NIGHTS[night][epoch] for night, epoch in windows) == dict.fromkeys(
        [0, 1, 2, 4], 500
    )
    assert len(set(map(tuple, windows))) == 600


def test_consecutive_windows_tile_the_scored_epochs():
    assert sorted(drawn("consecutive", [np.int8([0] * 8 + [-1] * 4 + [2])], 4)) == [
        [0, 0],
        [0, 4],
        [0, 9],
    ]


@pytest.mark.parametrize("name", ["balanced", "consecutive", "oversampled"])
@given(st.lists(st.integers(1, 80), min_size=1, max_size=4), st.integers(1, 40))
def test_windows_stay_inside_their_night(name, lengths, window):
    nights = [np.arange(length, dtype=np.int8) % 5 for length in lengths]
    windows = drawn(name, nights, window, count=30)
    assert len(windows) == 30
    assert all(0 <= start <= max(0, lengths[night] - window) for night, start in windows)


def augmented(name, inputs, stages=None):
    changed = inputs.copy()
    AUGMENTATIONS[name].apply(changed, stages, np.random.default_rng(0))
    return changed


def test_other_stage_shares_move_a_window_part_of_the_way_to_its_own_median():
    inputs = np.random.default_rng(0).normal(3, 1, (200, 51, 1, 15)).astype(np.float32)
    changed = augmented("stage-shares", inputs)
    np.testing.assert_array_equal(changed[..., :5], inputs[..., :5])
    left = (np.median(changed, axis=1) / np.median(inputs, axis=1))[:, 0, 5:10]
    assert np.ptp(left, axis=1).max() < 1e-5
    assert np.percentile(left, [0, 50, 100]) == pytest.approx([0, 0.5, 1], abs=0.1)


def test_u_sleep_s_augmentations_touch_a_tenth_of_windows():
    inputs = np.random.default_rng(1).normal(0, 1, (600, 5, 2, 200)).astype(np.float32)
    erased = (augmented("erase-span", inputs) != inputs).mean(axis=(1, 3))
    assert np.array_equal(erased[:, 0], erased[:, 1])
    assert (np.mean(erased > 0), erased.max()) == (
        pytest.approx(0.1, abs=0.04),
        pytest.approx(0.3, abs=0.03),
    )
    dropped = (augmented("drop-channel", inputs).std(axis=(1, 3)) < 0.02).sum(axis=1)
    assert (dropped.mean(), dropped.max()) == (pytest.approx(0.1, abs=0.04), 1)
    gains = (augmented("gain", inputs) / inputs).reshape(600, -1)
    assert (gains.min(), gains.max(), gains.std(axis=1).max()) == pytest.approx(
        (0.9, 1.1, 0), abs=0.01
    )


def test_line_out_blackens_twenty_rows():
    black = (
        (augmented("line-out", np.ones((50, 1, 1, 224, 224), np.uint8)) == 0)
        .all(axis=-1)
        .sum(axis=-1)
    )
    assert black.min() >= 10
    assert black.max() == np.median(black) == 20


def test_line_mix_swaps_one_band_and_mixes_the_labels_by_its_height():
    images = np.arange(5, dtype=np.uint8).reshape(5, 1, 1, 1, 1) * np.ones((224, 224), np.uint8)
    stages = np.eye(5, dtype=np.float32)[:, None]
    mixed = augmented("line-mix", images, stages)
    rows = np.flatnonzero((mixed != images).any(axis=(0, 1, 2, 4)))
    assert slice(rows[0], rows[-1] + 1) in band_rows(224)
    shares = [np.bincount(image.ravel(), minlength=5) / 224**2 for image in mixed]
    np.testing.assert_allclose(stages[:, 0], shares, atol=1e-6)
