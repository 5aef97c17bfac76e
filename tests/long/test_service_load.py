"""Eight clients post whole nights for two minutes, while a replica dies."""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import psutil
import pytest
import requests

from somnoray import Scorer
from somnoray.common.storage import Location
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.simulator.simulate_cohort import simulate_cohort
from support.docs import update_row
from support.scoring import serving
from support.servers import wait_until

pytestmark = [pytest.mark.long, pytest.mark.ray, pytest.mark.timeout(1800)]
CLIENTS, SECONDS = 8, 120


def memory(service):
    """Proportional set sizes count shared pages, such as the object store's, once."""
    total, root = 0, psutil.Process(service.process.pid)
    for process in [root, *root.children(recursive=True)]:
        with suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total / 1e9


def post_until(end, url, night, expected):
    outcomes = []
    while time.monotonic() < end:
        response = requests.post(f"{url}/v1/score", night, timeout=120)
        if response.ok:
            assert response.json()["stages"] == expected
        else:
            assert response.status_code == 503, response.text
            time.sleep(1)
        outcomes.append((time.monotonic(), response.status_code))
    return outcomes


def test_every_request_gets_a_right_answer_or_a_retryable_error(tmp_path):
    simulate_cohort(Cohort.load("folder"), Location.of(tmp_path), nights=2, hours=8, seed=0)
    nights = [file.read_bytes() for file in tmp_path.rglob("*.edf")]
    cases = [(night, Scorer.load().score(night).stages) for night in nights]
    assert cases[0][1] != cases[1][1]
    with serving(tmp_path, "--max-replicas=2") as service, ThreadPoolExecutor(CLIENTS) as pool:

        def load(seconds):
            end = time.monotonic() + seconds
            return [
                pool.submit(post_until, end, service.url, *cases[n % 2]) for n in range(CLIENTS)
            ]

        warm_up = load(40)
        wait_until(lambda: len(service.replicas("Scorer")) == 2, "a second replica")
        assert all(client.result() for client in warm_up)
        start, clients, sizes = time.monotonic(), load(SECONDS), []
        victims = service.replicas("Scorer")[:1]
        while (elapsed := time.monotonic() - start) < SECONDS:
            if victims and elapsed > 25:
                victims.pop().kill()
            sizes.append((elapsed, memory(service)))
            time.sleep(2)
        outcomes = [(at - start, status) for client in clients for at, status in client.result()]
        assert len(service.replicas("Scorer")) == 2
    counts = Counter(status for _, status in outcomes)
    early, late = (np.median([x for at, x in sizes if lo < at < lo + 20]) for lo in (3, 100))
    errors = ", ".join(f"{n} × {status}" for status, n in sorted(counts.items()) if status != 200)
    print(counts, [(round(at), round(x, 2)) for at, x in sizes])
    update_row(
        "The service under load",
        "Two minutes",
        str(counts[200]),
        errors,
        f"{early:.2f} GB",
        f"{late:.2f} GB",
    )
    assert counts[200] < len(outcomes), "No request met the kill."
    assert {status for at, status in outcomes if at > SECONDS - 20} == {200}
    assert late < 1.1 * early
