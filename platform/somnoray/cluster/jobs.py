"""Runs an experiment as a Ray job, with this installation's code."""

import asyncio
import json
import logging
import shlex
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import aiohttp
import requests
from ray.exceptions import AuthenticationError
from ray.job_submission import JobStatus, JobSubmissionClient

from somnoray.catalogue import COHORTS, EXPERIMENTS, PACKAGE
from somnoray.cohorts.declaration import Cohort
from somnoray.errors import SomnorayError
from somnoray.progress import say
from somnoray.runs.experiment import Experiment
from somnoray.settings import to_yaml

_SECONDS_BETWEEN_RECONNECTS = 2
_RESULT_START = '{"run": '


class JobFailedError(SomnorayError):
    def __init__(self, message: str, exit_status: int) -> None:
        super().__init__(message)
        self.exit_status = exit_status


def submit(experiment: Experiment, address: str, options: Sequence[str]) -> dict[str, Any]:
    """Follows the job's log, and returns what `somnoray run --json` printed in it."""
    logging.getLogger("ray").setLevel(logging.ERROR)
    command = ["python", "-m", "somnoray", "run", "spec.yaml", *options, "--json"]
    try:
        client = JobSubmissionClient(address)
        with tempfile.TemporaryDirectory(prefix="somnoray-") as folder:
            _stage(experiment, Path(folder))
            job = client.submit_job(
                entrypoint=shlex.join(command),
                runtime_env={"working_dir": folder},
                metadata={"experiment": experiment.spec.name},
            )
        say(f"Submitted {job}. It goes on without this terminal; `ray job stop {job}` ends it.")
        result = asyncio.run(_follow(client, job))
        info = client.get_job_info(job)
    except (OSError, RuntimeError, ValueError, AuthenticationError) as error:
        raise SomnorayError(
            f"Ray's job server at {address}: {str(error).strip()} Check --address (the "
            "dashboard's URL, such as http://127.0.0.1:8265) and RAY_AUTH_TOKEN."
        ) from error
    if info.status != JobStatus.SUCCEEDED:
        cause = "Its log is above." if info.driver_exit_code else info.message
        status = info.driver_exit_code or 1
        raise JobFailedError(f"Job {job}: {info.status}. {cause}", status if status > 0 else 1)
    return {**result, "job": job}


def _stage(experiment: Experiment, folder: Path) -> None:
    """Lays out the package as a wheel would, beside the spec and its cohort's declaration."""
    package = folder / PACKAGE.name
    shutil.copytree(PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__", "shipped"))
    for catalogue in (COHORTS, EXPERIMENTS):
        shutil.copytree(catalogue.folder, package / "shipped" / catalogue.folder.name)
    spec = experiment.spec
    names = list(spec.data.cohort)
    for at, name in enumerate(names):
        if name not in COHORTS.names():
            names[at] = f"cohort-{at}.yaml"
            (folder / names[at]).write_text(to_yaml(Cohort.load(name)), "utf-8")
    spec = spec.changed(data=spec.data.changed(cohort=tuple(names)))
    (folder / "spec.yaml").write_text(to_yaml(spec), "utf-8")


async def _follow(client: JobSubmissionClient, job: str) -> dict[str, Any]:
    """The stream starts from the top whenever it is opened, and may end before the job does."""
    shown, result = 0, {}

    def show(log: str) -> None:
        nonlocal shown, result
        end = log.rfind("\n") + 1
        for line in log[shown:end].splitlines():
            if line.startswith(_RESULT_START):
                result = json.loads(line)
            else:
                say(line)
        shown = max(shown, end)

    while not client.get_job_status(job).is_terminal():
        log = ""
        try:
            async for piece in client.tail_job_logs(job):
                show(log := log + piece)
        except (aiohttp.ClientError, requests.RequestException, RuntimeError):
            say("The job's log was cut off; connecting again.")
        await asyncio.sleep(_SECONDS_BETWEEN_RECONNECTS)
    show(client.get_job_logs(job) + "\n")
    return result
