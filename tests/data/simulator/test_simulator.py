import mne
import numpy as np
import pytest
import yasa
from sklearn.metrics import cohen_kappa_score

from somnoray.common.errors import SomnorayError
from somnoray.common.storage import Location
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.cohorts.simulation_settings import SimulatedChannel
from somnoray.data.simulator.simulate_cohort import simulate_cohort
from somnoray.data.simulator.simulate_night import simulate_night
from support.cohorts import EEG


@pytest.mark.filterwarnings("ignore")
def test_yasa_stages_simulated_nights_well_but_not_perfectly():
    truth, guess = [], []
    for name in "abcd":
        recording, scoring = simulate_night(EEG, 720, 0, name, name)
        volts = recording.channels["C4-M1"].samples[None] * 1e-6
        raw = mne.io.RawArray(volts, mne.create_info(["EEG"], 100, "eeg"), verbose="error")
        guess += yasa.SleepStaging(raw, "EEG").predict().as_int().tolist()
        truth += scoring.stages.tolist()
    assert 0.5 <= cohen_kappa_score(truth, guess) < 0.92


def test_the_seed_decides_the_night():
    def samples(seed):
        return simulate_night(EEG, 4, seed, "p", "r")[0].channels["C4-M1"].samples

    assert np.array_equal(samples(1), samples(1))
    assert not np.array_equal(samples(1), samples(2))


def test_airflow_stops_in_an_apnea_and_oxygen_falls_after_it():
    channels = {name: SimulatedChannel(label=name, rate=8) for name in ("Airflow", "SpO2")}
    recording, scoring = simulate_night(channels, 960, 0, "p", "r")
    flow, oxygen = (channel.samples for channel in recording.channels.values())
    apneas = [event for event in scoring.events if event.kind.endswith("apnea")]
    assert apneas
    for event in apneas:
        start, end = int(8 * event.onset), int(8 * (event.onset + event.duration))
        assert flow[start + 24 : end - 24].std() < 0.3 * flow.std()
        assert oxygen[end : end + 240].min() < np.median(oxygen) - 1


def test_real_files_are_never_overwritten(tmp_path):
    (tmp_path / "ucddb002.rec").write_bytes(b"a real night")
    with pytest.raises(SomnorayError, match="would overwrite"):
        simulate_cohort(Cohort.load("svuh-ucd"), Location.of(tmp_path), 1, 0.1, 0)
    assert (tmp_path / "ucddb002.rec").read_bytes() == b"a real night"
