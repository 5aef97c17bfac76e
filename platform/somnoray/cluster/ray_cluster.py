"""The pipeline's `Cluster`, on Ray. It connects only when there is work to do."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Self

from somnoray.cluster.ray_data import run_in_order
from somnoray.cluster.run_lock import run_lock
from somnoray.cluster.startup import RayConnection
from somnoray.cluster.trial_resources import embedded_cpus, place_workers
from somnoray.common.map_nights import Result
from somnoray.common.progress import print_status, tracked
from somnoray.common.storage import Location
from somnoray.experiments.spec.resources import Resources

if TYPE_CHECKING:
    from somnoray.experiments.cluster_interface import TrialListener
    from somnoray.experiments.runs.trials import TrialQueue


class RayCluster:
    """With `resources`, it makes sure that such a trial fits before it does any work."""

    def __init__(self, resources: Resources | None = None) -> None:
        self._connection = RayConnection(embedded_cpus(resources) if resources else None)
        self._unchecked_resources = resources

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()

    def map_nights(self, title: str, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        if not tasks:
            return []
        self._connect()
        print_status(f"{title} {len(tasks):,} night(s).")
        return list(tracked(run_in_order([[task] for task in tasks]), title, len(tasks)))

    def run_trials(
        self,
        trials: TrialQueue,
        resources: Resources,
        listener: TrialListener,
        log_folder: Location,
        *,
        side_by_side: bool,
    ) -> None:
        from somnoray.cluster.trial_runner import TrialRunner  # Ingest needs no PyTorch.

        if not trials.remaining:
            return
        self._connect()
        with run_lock(log_folder.parent):
            runner = TrialRunner(trials, resources, listener)
            if side_by_side:
                runner.run_side_by_side(log_folder)
            else:
                runner.run_in_turn()

    def _connect(self) -> None:
        self._connection.open()
        if self._unchecked_resources:
            place_workers(self._unchecked_resources)
            self._unchecked_resources = None
