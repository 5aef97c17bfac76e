"""Logs each trial as a W&B run, from a thread of its own: training never waits for W&B or fails
with it. No signal, record name or path is logged."""

import json
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import Queue
from threading import Thread
from typing import Any, Self

from somnoray.common.digest import digest
from somnoray.common.progress import print_status
from somnoray.common.storage import Location
from somnoray.experiments.runs.trials import Trial
from somnoray.experiments.spec.study_spec import WandbSettings
from somnoray.experiments.tracking import wandb_contents
from somnoray.training.callbacks import PassRecord

_INIT_SECONDS = 20
_FINISH_SECONDS = 300
_ENVIRONMENT = {
    "WANDB_ERROR_REPORTING": "false",
    # `init` ignores its own, and would wait for ever at a prompt for the key.
    "WANDB_LOGIN_TIMEOUT": "1",
    # Or it asks Kubernetes for the image, even offline.
    "WANDB_DOCKER": "none",
}
_SETTINGS: dict[str, Any] = {
    "console": "off",
    "silent": True,
    "disable_git": True,
    "disable_job_creation": True,
    "save_code": False,
    "x_disable_meta": True,
    "x_disable_stats": True,
    "x_disable_machine_info": True,
    "x_save_requirements": False,
    "host": "somnoray",
    "program": "somnoray",
    "finish_timeout_raises": True,
}


class WandbLogger:
    """Logs the trials of the study or run whose folder is `group`. A resumed trial keeps its id."""

    def __init__(self, settings: WandbSettings, group: Location) -> None:
        self._settings, self._group, self._mode = settings, group, settings.mode
        self._folder = os.path.abspath(settings.folder or (group.uri if group.is_local else "."))
        self._runs: dict[str, Any] = {}
        self._logged: dict[str, int] = {}
        self._jobs: Queue[Callable[[], None] | None] = Queue()
        self._thread = Thread(target=self._work, daemon=True)

    @property
    def is_enabled(self) -> bool:
        return self._mode != "disabled"

    def __enter__(self) -> Self:
        if self.is_enabled:
            self._thread.start()
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if not self._thread.is_alive():
            return
        self._jobs.put(self._finish_open_runs)
        self._jobs.put(None)
        self._thread.join(_INIT_SECONDS if kind else None)
        if self._mode == "offline":
            folder = self._group if self._copies_runs else self._folder
            print_status(f"W&B runs are in {folder}/wandb; `wandb sync` sends them.")

    def on_pass(self, trial: Trial, record: PassRecord) -> None:
        self._enqueue(self._log_pass, trial, record)

    def on_end(self, trial: Trial, failure: str | None = None) -> None:
        """Logs the trial's results, unless an earlier command has."""
        self._enqueue(self._finish, trial, failure)

    def log_study(self, study: dict[str, Any]) -> None:
        self._enqueue(self._log_study, study)

    @property
    def _copies_runs(self) -> bool:
        """Whether offline runs are copied to S3, since a job's folder is deleted at its end."""
        return self._mode == "offline" and not self._group.is_local

    def _enqueue(self, job: Callable[..., None], *arguments: Any) -> None:
        if self.is_enabled:
            self._jobs.put(partial(job, *arguments))

    def _work(self) -> None:
        while job := self._jobs.get():
            for _ in range(2 if self._mode == "online" else 1):  # The second time is offline.
                try:
                    job()
                    break
                except Exception as error:  # Nothing that W&B raises may reach the run.
                    self._give_up_online(error)

    def _give_up_online(self, error: Exception) -> None:
        print_status(
            f"Warning: W&B failed ({type(error).__name__}: {str(error)[:200]}); logging offline."
        )
        if self._mode == "online":
            self._mode = "offline"
            # Its service holds on to the ids of runs that it could not reach.
            with suppress(Exception, SystemExit):
                sys.modules["wandb"].teardown(exit_code=1)
            self._runs.clear()
            self._logged.clear()

    def _start(self, run_id: str, **options: Any) -> Any:
        os.environ.update({name: os.getenv(name, value) for name, value in _ENVIRONMENT.items()})
        import wandb

        Path(self._folder).mkdir(parents=True, exist_ok=True)
        timeouts: dict[str, Any] = {
            "init_timeout": _INIT_SECONDS,
            "finish_timeout": _FINISH_SECONDS,
        }
        try:
            return wandb.init(
                id=run_id,
                resume="allow" if self._mode == "online" else None,
                reinit="create_new",
                mode=self._mode,
                project=self._settings.project,
                entity=self._settings.entity,
                group=self._group.name,
                dir=self._folder,
                settings=wandb.Settings(**_SETTINGS, **timeouts),
                **options,
            )
        except Exception as error:
            if self._mode != "online":
                raise
            self._give_up_online(error)
            return self._start(run_id, **options)

    def _run_id(self, trial: Trial) -> str:
        return digest(self._group.name, trial.plan.folder.root.name, trial.fold)

    def _run(self, trial: Trial) -> Any:
        if (run_id := self._run_id(trial)) not in self._runs:
            kind = "search" if trial.plan.experiment.spec.split.searching else "train"
            options = {
                "name": trial.name,
                "job_type": kind,
                "config": wandb_contents.config_of(trial),
            }
            self._runs[run_id] = self._start(run_id, **options)
        return self._runs[run_id]

    def _log_pass(self, trial: Trial, record: PassRecord) -> None:
        if record["step"] > self._logged.get(run_id := self._run_id(trial), 0):
            self._run(trial).log(wandb_contents.curves_of(record), step=record["step"], commit=True)
            self._logged[run_id] = record["step"]

    def _finish(self, trial: Trial, failure: str | None) -> None:
        folder, run_id = trial.folder, self._run_id(trial)
        if (folder.root / f"wandb-{run_id}-{self._mode}").exists():
            return
        run = self._run(trial)
        history = json.loads(folder.history.read()) if folder.history.exists() else []
        for record in history:
            self._log_pass(trial, record)
        if folder.is_finished:
            with tempfile.TemporaryDirectory(prefix="somnoray-") as staging:
                wandb_contents.log_results(run, trial, history, Path(staging))
                wandb_contents.log_bundle(run, trial, Path(staging), as_files=self._copies_runs)
        del self._runs[run_id]
        run.finish(exit_code=int(failure is not None))
        self._copy_to_group(run)
        if not failure:
            (folder.root / f"wandb-{run_id}-{run.settings.mode}").write(b"")

    def _copy_to_group(self, run: Any) -> None:
        if self._copies_runs:
            local = Location.of(run.settings.sync_dir)
            for path in local.files():
                if not path.startswith("logs/"):
                    (self._group / "wandb" / local.name / path).write((local / path).read())

    def _finish_open_runs(self) -> None:
        for run in self._runs.values():
            run.finish(exit_code=1)

    def _log_study(self, study: dict[str, Any]) -> None:
        from somnoray.experiments.tracking.wandb_report import save_report

        with self._start(digest(self._group.name), name="summary", job_type="summary") as run:
            wandb_contents.log_study(run, study)
            entity = run.entity
        self._copy_to_group(run)
        if self._mode == "online":
            print_status(
                f"W&B report: {save_report(study, self._group, self._settings.project, entity)}"
            )
