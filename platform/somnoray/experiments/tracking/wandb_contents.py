"""What goes into a W&B run."""

import json
from pathlib import Path
from typing import Any

from somnoray.common.user_code.user_part import user_parts
from somnoray.evaluation.metrics import OVERALL_METRICS
from somnoray.evaluation.metrics_summary import summarise
from somnoray.evaluation.predictions import read_predictions
from somnoray.experiments.reports.study_plots import ranking_figure
from somnoray.experiments.reports.study_report import study_table
from somnoray.experiments.runs.run_record import versions
from somnoray.experiments.runs.trials import Trial
from somnoray.training.callbacks import PassRecord

# These may name records or places.
_PRIVATE: Any = {
    "data": {"cohort", "exclude", "reading", "where"},
    "split": {"records"},
    "training": {"start_from"},
    **dict.fromkeys(["wandb", "when_quick", "published", "study"], True),
}


def config_of(trial: Trial) -> dict[str, Any]:
    experiment, plan = trial.plan.experiment, trial.plan
    spec = experiment.spec.changed(model=experiment.spec.model.without_paths())
    keys = json.dumps(spec.model_dump(mode="json", exclude=_PRIVATE))
    for part in user_parts(spec):
        keys = keys.replace(json.dumps(part.name), json.dumps(part.without_paths().name))
    return dict(json.loads(keys)) | {
        **{key: value for key, value in trial.labels.items() if "." not in key},
        "cohorts": [cohort.name for cohort in experiment.cohorts],
        "fingerprint": plan.selection.fingerprint,
        "caveats": plan.caveats,
        "versions": versions(),
    }


def curves_of(record: PassRecord) -> dict[str, Any]:
    validation = {
        f"validation/{name}": value for name, value in (record["validation"] or {}).items()
    }
    seconds = {f"seconds/{name}": value for name, value in record.get("seconds", {}).items()}
    training = {"phase": record["phase"], "train/loss": record["loss"]}
    return training | {"train/learning_rate": record["learning_rate"]} | validation | seconds


def log_results(run: Any, trial: Trial, history: list[PassRecord], staging: Path) -> None:
    import wandb

    spec, folder = trial.plan.experiment.spec, trial.folder
    summary = summarise(read_predictions(folder.predictions), spec.evaluation, spec.seed)
    nights = [[night[name] for name in OVERALL_METRICS] for night in summary["nights"]]
    confusion = [
        [stage, *row] for stage, row in zip(summary["stages"], summary["confusion"], strict=True)
    ]
    ranking_figure({"test": summary | {"arousals": None}}).savefig(staging / "curves.png", dpi=120)
    run.log(
        {
            **{f"test/{name}": cell["value"] for name, cell in summary["pooled"].items()},
            "test/confusion": wandb.Table(["reference", *summary["stages"]], confusion),
            "test/nights": wandb.Table(list(OVERALL_METRICS), nights),
            "test/curves": wandb.Image(str(staging / "curves.png")),
        },
        step=len(history) + 1,
        commit=True,
    )


def log_bundle(run: Any, trial: Trial, staging: Path, as_files: bool) -> None:
    """Logs the bundle as an artifact, or as files if the run is moved before it is synced."""
    import wandb

    bundle = trial.folder.bundle
    folder = Path(run.dir) if as_files else staging
    files = {name: folder / name for name in bundle.files()}
    for name, file in files.items():
        file.parent.mkdir(parents=True, exist_ok=True)
        (bundle / name).copy_to(file)
    if as_files:
        for file in files.values():
            run.save(str(file), base_path=run.dir, policy="end")
        return
    artifact = wandb.Artifact(f"{trial.plan.folder.root.name}-{trial.fold}", "model")
    for name, file in files.items():
        artifact.add_file(str(file), name)
    run.log_artifact(artifact)


def log_study(run: Any, study: dict[str, Any]) -> None:
    import wandb

    rows = [
        [
            name,
            metric,
            cell["value"],
            *(cell["interval"] or [None, None]),
            cell["paper"],
            cell["difference"],
        ]
        for name, cells in study_table(study).items()
        for metric, cell in cells.items()
    ]
    columns = ["row", "metric", "ours", "low", "high", "paper", "difference"]
    run.log({"results": wandb.Table([*columns], rows)})
