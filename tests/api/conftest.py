import pytest

from somnoray.data.cohorts.declaration import Cohort
from support.experiments import ingest_here
from support.files import edf, noise, put, signal, with_gap


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    """The files and the store of three nights that differ in length, channels and events."""
    folder = tmp_path_factory.mktemp("lab")
    events = [(12, 30, "W"), (42, 30, "?"), (72, 30, "REM"), (50, 5, "Arousal")]
    events.append((80, 12, "Obstructive apnea"))
    put(
        folder / "source",
        {
            "anna.edf": edf(
                signal("C4-M1", noise(120)),
                signal("EKG", noise(120, 200, size=0.1), 200, "mV"),
                signal("SpO2", [96] * 60 + [97] * 60, 1, "%"),
                signal("Thorax", noise(120, 10), 10, ""),
            ),
            "anna_hypnogram.txt": "W\nN1\nN2\nN2",
            "ben.edf": edf(signal("C4-M1", noise(110, seed=1))),
            "ben_events.tsv": "onset\tduration\ttrial_type\n"
            + "".join(f"{onset}\t{seconds}\t{name}\n" for onset, seconds, name in events),
            "cleo.edf": with_gap(noise(140, seed=2), 100, after=40, seconds=10, label="C4-M1"),
            "cleo_hypnogram.txt": "W\nN2\nN3\nN3\nREM",
            "records.csv": "record,person,age,sex\nanna,p1,33,f\nben,p2,,m\ncleo,p1,34,\n",
        },
    )
    assert not ingest_here(Cohort.load("folder"), folder / "source", folder / "store").failures
    return folder
