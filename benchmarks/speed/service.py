"""Nights posted to two replicas, beside two processes that read the file themselves."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from multiprocessing import get_context
from pathlib import Path

import psutil
import requests
import torch

from somnoray import Scorer
from speed.scoring import utime_bundle
from speed.timing import CORES, Times, side_by_side, simulated_night
from support.scoring import serving


def starter(folder: Path) -> Times:
    return _served(folder, "starter", nights=24)


def utime(folder: Path) -> Times:
    return _served(folder, str(utime_bundle(folder)), nights=12)


def _served(folder: Path, model: str, nights: int) -> Times:
    night = simulated_night(folder)
    content = night.read_bytes()
    options = [f"--model={model}", f"--min-replicas={CORES}", f"--max-replicas={CORES}"]
    (folder / "serve.log").unlink(missing_ok=True)
    with (
        serving(folder, *options) as service,
        ThreadPoolExecutor(2 * CORES) as clients,
        ProcessPoolExecutor(CORES, get_context("spawn")) as processes,
    ):

        def post(_: int) -> None:
            requests.post(f"{service.url}/v1/score", content).raise_for_status()

        def directly() -> None:
            with _paused(service.process.pid):
                list(processes.map(_score, [model] * nights, [night] * nights))

        # The baseline's first round also starts its processes: too long a pause for Ray.
        list(processes.map(_score, [model] * CORES, [night] * CORES))
        times = side_by_side(lambda: list(clients.map(post, range(nights))), directly)
    remark = f"{nights} nights of {len(content) / 1e6:.0f} MB; the clients share the cores"
    return Times(times.ours, times.baseline, remark)


@contextmanager
def _paused(pid: int) -> Iterator[None]:
    """An idle Ray cluster would take a share of the cores from the baseline."""
    root = psutil.Process(pid)
    with ExitStack() as stack:
        for process in [root, *root.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                process.suspend()
                stack.callback(process.resume)
        yield


@cache
def _scorer(model: str) -> Scorer:
    torch.set_num_threads(1)
    return Scorer.load(model)


def _score(model: str, night: Path) -> list[str]:
    return _scorer(model).score(night).stages
