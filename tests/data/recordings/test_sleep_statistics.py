import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from somnoray.data.recordings.sleep_statistics import sleep_statistics
from somnoray.data.recordings.stages import Event, Scoring


def statistics(night, **events):
    stages = np.array(["?W123R".index(letter) - 1 for letter in night], np.int8)
    marked = [Event(kind, onset, 3, "") for kind, onsets in events.items() for onset in onsets]
    return sleep_statistics(Scoring(stages, 0, tuple(marked)))


def test_a_night_worked_out_by_hand():
    assert statistics("?WWW12W?W233RRW2WW??", arousal=[130, 300]) == {
        "time_in_bed_min": 8.5,
        "total_sleep_time_min": 4,
        "sleep_efficiency_percent": 100 * 4 / 8.5,
        "sleep_latency_min": 1.5,
        "rem_latency_min": 4,
        "waso_min": 2.5,
        "sleep_period_min": 6,
        "wake_in_sleep_period_min": 1.5,
        **{"w_min": 4, "n1_min": 0.5, "n2_min": 1.5, "n3_min": 1, "rem_min": 1},
        "unscored_min": 0.5,
        **{"n1_percent": 12.5, "n2_percent": 37.5, "n3_percent": 25, "rem_percent": 25},
        "awakenings": 2,
        "arousals": 2,
        "arousal_index": 30,
    }


def test_lights_bound_the_time_in_bed():
    result = statistics("WWWW22WWWW", lights_off=[60], lights_on=[0, 210])
    assert (result["time_in_bed_min"], result["sleep_latency_min"], result["waso_min"]) == (
        2.5,
        1,
        0.5,
    )


def test_what_is_undefined_is_null():
    assert statistics("W22W")["rem_latency_min"] is None
    assert statistics("W22W")["arousal_index"] is None
    awake = statistics("WWW", arousal=[5])
    assert (awake["total_sleep_time_min"], awake["sleep_efficiency_percent"]) == (0, 0)
    assert {awake[k] for k in ("sleep_latency_min", "waso_min", "n2_percent", "arousal_index")} == {
        None
    }
    assert statistics("??")["sleep_efficiency_percent"] is None


@given(st.text("W123R", max_size=200))
def test_latency_sleep_and_later_wake_fill_the_time_in_bed(night):
    result = statistics(f"{night}2{night}")
    parts = ("sleep_latency_min", "total_sleep_time_min", "waso_min")
    assert sum(result[part] for part in parts) == result["time_in_bed_min"]
