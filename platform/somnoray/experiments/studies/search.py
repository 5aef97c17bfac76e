"""An Optuna search that can be stopped at any moment.

`search.json` is the record. Optuna's study is built again from it, and copied out as SQLite for
optuna-dashboard: a database cannot live in object storage.
"""

import json
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import TrialState

from somnoray.common.errors import OutageError, SomnorayError
from somnoray.common.format_versions import parse_versioned, versioned
from somnoray.common.storage import Location
from somnoray.experiments.runs.run_plan import RunPlan
from somnoray.experiments.runs.trials import Trial, TrialQueue
from somnoray.experiments.spec.study_spec import Range, SearchSettings
from somnoray.training.callbacks import PassRecord

# `running` trials and `failed` ones are taken up again by the next call.
_ENDED = {"complete": TrialState.COMPLETE, "pruned": TrialState.PRUNED}
_DRAWS_FOR_A_NEW_POINT = 100
_RECORD = "search.json"
# As `search.json` stores it. `merit` is the trial's best score, and `merits` that of each pass.
TrialEntry = dict[str, Any]


class SearchQueue(TrialQueue):
    """Trials whose parameters Optuna proposes. `prepare` plans a run for them, ready to train."""

    def __init__(
        self,
        search: SearchSettings,
        seed: int,
        folder: Location,
        prepare: Callable[[Mapping[str, Any]], RunPlan],
    ) -> None:
        super().__init__([])
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._search, self._seed, self._prepare = search, seed, prepare
        self._record_file, self._database = folder / _RECORD, folder / "optuna.db"
        self.entries = _read_entries(self._record_file)
        self._to_retry = [entry for entry in self.entries if entry["state"] not in _ENDED]
        self._distributions = {key: _distribution(values) for key, values in search.space.items()}

    @property
    def remaining(self) -> int:
        return len(self._to_retry) + self._search.trials - len(self.entries)

    @property
    def best(self) -> TrialEntry:
        if not (best := _best(self.entries)):
            raise SomnorayError(f"No trial of the search finished. {self.entries[0]['failure']}")
        return best

    def take(self) -> Trial | None:
        while self.remaining > 0:
            if not (entry := self._to_retry.pop(0) if self._to_retry else self._ask()):
                return None
            entry |= {"state": "running", "failure": None}
            try:
                trial = self._trial(entry)
            except OutageError:
                raise
            except SomnorayError as error:
                self._fail(entry, self._name(entry), str(error))
                continue
            entry["run"] = trial.plan.folder.root.name
            self._save()
            return trial
        return None

    def completed(self) -> Iterator[Trial]:
        return (self._trial(entry) for entry in self.entries if entry["state"] == "complete")

    def should_stop(self, trial: Trial, record: PassRecord) -> bool:
        phase, entry = trial.plan.experiment.spec.training.phases[-1], self._entry(trial)
        score = phase.stop.score(record["validation"])
        if record["phase"] != phase.name or score is None:
            return False
        entry["merits"][str(record["pass"])] = score
        if self._search.grace_passes and record["pass"] < phase.passes:
            pruner = optuna.pruners.MedianPruner(
                self._search.random_trials, self._search.grace_passes
            )
            if pruner.prune(self._study(), self._frozen(entry, TrialState.RUNNING)):
                entry |= {"state": "pruned", "merit": max(entry["merits"].values())}
        self._save()
        return bool(entry["state"] == "pruned")

    def on_end(self, trial: Trial, failure: str | None) -> None:
        entry, phase = self._entry(trial), trial.plan.experiment.spec.training.phases[-1]
        if entry["state"] == "pruned":
            return
        if not failure:
            history = json.loads(trial.folder.history.read())
            scores = {
                str(record["pass"]): phase.stop.score(record["validation"])
                for record in history
                if record["phase"] == phase.name
            }
            entry["merits"] = {
                number: score for number, score in scores.items() if score is not None
            }
        if failure or not entry["merits"]:
            return self._fail(
                entry, trial.name, failure or f"Its {phase.stop.metric} is undefined."
            )
        entry |= {"state": "complete", "merit": max(entry["merits"].values())}
        self._save()

    def export_to_optuna(self) -> None:
        with tempfile.TemporaryDirectory(prefix="somnoray-") as folder:
            storage = optuna.storages.RDBStorage(f"sqlite:///{folder}/optuna.db")
            self._study(storage)
            storage.engine.dispose()
            self._database.write(Path(folder, "optuna.db").read_bytes())

    def _name(self, entry: TrialEntry) -> str:
        return f"search {entry['number'] + 1} of {self._search.trials}"

    def _trial(self, entry: TrialEntry) -> Trial:
        labels = {"variant": "search", "number": entry["number"], **entry["parameters"]}
        return Trial(self._name(entry), self._prepare(entry["parameters"]), 0, labels)

    def _entry(self, trial: Trial) -> TrialEntry:
        return self.entries[int(trial.labels["number"])]

    def _fail(self, entry: TrialEntry, name: str, failure: str) -> None:
        entry |= {"state": "failed", "failure": failure}
        self.failures[name] = failure
        self._save()

    def _save(self) -> None:
        self._record_file.write_json(versioned("search", {"trials": self.entries}))

    def _ask(self) -> TrialEntry | None:
        """None when a small space has nothing new: a repeat would share its run's folder."""
        study = self._study()
        for _ in range(_DRAWS_FOR_A_NEW_POINT):
            drawn = study.ask(self._distributions).params
            parameters = {key: self._decoded(key, value) for key, value in drawn.items()}
            if all(parameters != entry["parameters"] for entry in self.entries):
                new = {"number": len(self.entries), "parameters": parameters}
                self.entries.append(new | {"merits": {}, "merit": None})
                return self.entries[-1]
        return None

    def _study(self, storage: optuna.storages.BaseStorage | None = None) -> optuna.Study:
        seed = (self._seed + len(self.entries)) % 2**32
        sampler = optuna.samplers.TPESampler(n_startup_trials=self._search.random_trials, seed=seed)
        study = optuna.create_study(
            storage=storage, sampler=sampler, study_name="search", direction="maximize"
        )
        study.add_trials(
            self._frozen(entry, _ENDED.get(entry["state"], TrialState.FAIL))
            for entry in self.entries
        )
        return study

    def _frozen(self, entry: TrialEntry, state: TrialState) -> optuna.trial.FrozenTrial:
        return optuna.trial.create_trial(
            state=state,
            value=entry["merit"] if state in _ENDED.values() else None,
            params={key: self._encoded(key, value) for key, value in entry["parameters"].items()},
            distributions=self._distributions,
            intermediate_values={int(number): score for number, score in entry["merits"].items()},
        )

    def _encoded(self, key: str, value: Any) -> Any:
        """Optuna's choices must be plain values, so a list or a mapping becomes its JSON."""
        return value if isinstance(self._search.space[key], Range) else json.dumps(value)

    def _decoded(self, key: str, value: Any) -> Any:
        return value if isinstance(self._search.space[key], Range) else json.loads(value)


def best_parameters_so_far(study_folder: Location) -> dict[str, Any] | None:
    best = _best(_read_entries(study_folder / _RECORD))
    return best["parameters"] if best else None


def _read_entries(file: Location) -> list[TrialEntry]:
    return parse_versioned("search", file.read(), file)["trials"] if file.exists() else []


def _best(entries: list[TrialEntry]) -> TrialEntry | None:
    complete = (entry for entry in entries if entry["state"] == "complete")
    return max(complete, key=lambda entry: entry["merit"], default=None)


def _distribution(values: Range | tuple[Any, ...]) -> BaseDistribution:
    if not isinstance(values, Range):
        return CategoricalDistribution([json.dumps(value) for value in values])
    if isinstance(values.low, int) and isinstance(values.high, int):
        return IntDistribution(values.low, values.high, values.log)
    return FloatDistribution(values.low, values.high, values.log)
