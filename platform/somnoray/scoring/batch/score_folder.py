"""Scores the recordings of folders on a cluster, and writes their summary."""

from collections.abc import Sequence

from somnoray.common.errors import SomnorayError
from somnoray.common.map_nights import MapInference
from somnoray.common.storage import Location
from somnoray.scoring.batch.plan_tasks import finished_outcomes
from somnoray.scoring.batch.score_task import Outcome, ScoreTask
from somnoray.scoring.batch.summary_csv import SIGNATURE, SUMMARY, write_summary
from somnoray.scoring.output_formats import refuse_to_replace


def score_folder(
    tasks: Sequence[ScoreTask], out: Location, map_inference: MapInference
) -> tuple[list[Outcome], int]:
    """Runs the unfinished tasks. Returns every task's outcome, and the number skipped."""
    refuse_to_replace(out / SUMMARY, SIGNATURE)
    earlier = finished_outcomes(tasks, out)
    pending = [task for task in tasks if task.file not in earlier]
    fresh = iter(map_inference("Scoring", pending))
    outcomes = [earlier.get(task.file) or next(fresh) for task in tasks]
    visible = {(out / path).uri for path in out.files()}
    written = [outcome["csv"] for outcome in outcomes if "csv" in outcome]
    if lost := [uri for uri in written if uri not in visible]:
        raise SomnorayError(
            f"{lost[0]} was written but cannot be seen from here. On several nodes, use an --out "
            "that they all share, such as s3://."
        )
    write_summary(out / SUMMARY, outcomes)
    return outcomes, len(earlier)
