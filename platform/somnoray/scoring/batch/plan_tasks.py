"""What a call of `somnoray score` has to do, and what an earlier one has done."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

from somnoray.common.digest import digest
from somnoray.common.storage import Location
from somnoray.common.version import __version__
from somnoray.scoring.batch.find_inputs import InputFile
from somnoray.scoring.batch.output_names import output_stems
from somnoray.scoring.batch.score_task import BatchSettings, Outcome, ScoreTask
from somnoray.scoring.batch.summary_csv import SUMMARY
from somnoray.scoring.bundle import BundleDescription
from somnoray.scoring.named_models import locate_bundle

_READERS = 16


def fingerprint(models: Sequence[str]) -> str:
    return digest(
        *(BundleDescription.load(locate_bundle(x)).model_dump(mode="json") for x in models)
    )


def plan_tasks(order: BatchSettings, inputs: Mapping[Location, InputFile]) -> list[ScoreTask]:
    reserved = [SUMMARY] * any(one.stamp for one in inputs.values())
    stems = output_stems({file: one.path for file, one in inputs.items()}, reserved)
    options = order.options
    # Receipts hold a digest of these names.
    stored = {
        "channels": options.channels,
        "steps_an_epoch": options.steps_per_epoch,
        "units": options.units,
    }
    asked = digest(__version__, order.fingerprint, stored, order.kinds)
    return [
        ScoreTask(order, file, stems[file], one.stamp and digest(asked, file.uri, one.stamp))
        for file, one in inputs.items()
    ]


def finished(tasks: Sequence[ScoreTask], out: Location) -> dict[Location, Outcome]:
    """Those whose receipt is for the same file, models and options, with every output there."""
    present = {(out / path).uri for path in out.files()}

    def earlier(task: ScoreTask) -> Outcome | None:
        receipt = task.earlier_receipt() if task.receipt.uri in present else None
        if not receipt or receipt["stamp"] != task.stamp:
            return None
        outcome = task.located(receipt["outcome"], receipt["kinds"])
        return outcome if all(outcome[kind] in present for kind in receipt["kinds"]) else None

    with ThreadPoolExecutor(_READERS) as pool:
        found = zip(tasks, pool.map(earlier, tasks), strict=True)
        return {task.file: outcome for task, outcome in found if outcome}
