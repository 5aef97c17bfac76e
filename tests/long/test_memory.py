"""One channel of a 2 GB EDF with 100 channels. Simulated noise."""

import json
import subprocess
import time

import numpy as np
import psutil
import pytest

from somnoray.common.storage import Location
from support.files import edf, noise, patched, signal
from support.servers import BIN

pytestmark = [pytest.mark.long, pytest.mark.ray, pytest.mark.timeout(3600)]
SECONDS, RATE = 42_000, 256


@pytest.mark.parametrize("place", ["folder", "s3"])
def test_memory_follows_the_channel_used(place, tmp_path, request):
    labels = ["C4-M1", *(f"X{number}" for number in range(99))]
    minute = edf(*(signal(label, noise(60, RATE, at), RATE) for at, label in enumerate(labels)))
    with (tmp_path / "big.edf").open("wb") as file:
        file.write(patched(minute, records=SECONDS))
        for _ in range(SECONDS // 60 - 1):
            file.write(minute[256 * 101 :])
    assert (tmp_path / "big.edf").stat().st_size > 2**31
    root = Location.of(tmp_path if place == "folder" else request.getfixturevalue("bucket"))
    (root / "in/big.txt").write(b"N2\n" * (SECONDS // 30))
    (root / "in/big.edf").move_from(tmp_path / "big.edf")

    command = [BIN / "somnoray", "ingest", "folder", f"{root}/in", "--store", f"{root}/store"]
    process = psutil.Popen([*command, "--json"], stdout=subprocess.PIPE)
    peaks = []
    while process.poll() is None:
        peaks.append(_memory(process))
        time.sleep(0.05)
    assert json.loads(process.stdout.read())["ingested"] == 1
    (root / "in/big.edf").delete()
    largest, together = np.max(peaks, axis=0) / 1e6
    print(f"\n{place}: {largest:.0f} MB in the largest process, {together:.0f} MB with all of Ray")
    assert largest < 1000


def _memory(process):
    """The highest that any process has been, and what all hold now with shared pages divided."""
    highest, together = 0, 0
    try:
        for one in [process, *process.children(recursive=True)]:
            with open(f"/proc/{one.pid}/status") as status:
                marks = [int(line.split()[1]) for line in status if line.startswith("VmHWM")]
            highest = max([highest, *(1024 * mark for mark in marks)])
            together += one.memory_full_info().pss
    except (psutil.Error, OSError):
        pass
    return highest, together
