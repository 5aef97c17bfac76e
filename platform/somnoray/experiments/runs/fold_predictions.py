"""Runs a model over test nights, shared out among the workers, and writes what it finds."""

from collections.abc import Sequence

import numpy as np

from somnoray.data.recordings.arousals import by_tick
from somnoray.data.recordings.stages import EPOCH_SECONDS
from somnoray.data.store.view_reader import ViewReader
from somnoray.evaluation import explanations
from somnoray.evaluation.arousal_metrics import NightArousals
from somnoray.evaluation.calibration import best_temperature, cross_entropy_by_temperature
from somnoray.evaluation.metrics import OVERALL_METRICS, agreement, defined
from somnoray.evaluation.predictions import NightPrediction
from somnoray.experiments.runs.run_folder import ResultFolder
from somnoray.experiments.spec.experiment_spec import EvaluationSettings
from somnoray.models.base import Stager
from somnoray.models.inference import predict
from somnoray.training.distributed import WorkerGroup
from somnoray.training.labelled_nights import LabelledNight
from somnoray.training.night_loader import LoadedNight, load_nights

_EXPLAINERS = {"cam": explanations.sum_cams, "channels": explanations.sum_channel_confusions}


def calibrate(
    model: Stager, nights: Sequence[LabelledNight], workers: WorkerGroup, reader: ViewReader
) -> None:
    """Fits the model's temperature. A mean over channels is less sure than each, so it is the
    mean that is fitted."""
    model.temperature = 1.0
    rank_losses = [
        cross_entropy_by_temperature(
            [predict([model], [inputs]).probabilities for inputs in loaded.choices()],
            loaded.night.stages,
        )
        for loaded in load_nights(workers.shard(list(nights)), reader)
    ]
    model.temperature = best_temperature(
        [losses for shard in workers.all_gather(rank_losses) for losses in shard]
    )


def predict_nights(
    model: Stager,
    nights: Sequence[LabelledNight],
    evaluation: EvaluationSettings,
    folder: ResultFolder,
    workers: WorkerGroup,
    reader: ViewReader,
) -> list[NightPrediction]:
    """Returns the predicted stages, and writes arousals and explanations to the folder."""
    explained = {night.record for night in nights[: evaluation.explained_nights]}
    rank_predictions, sums = [], explanations.add_sums([])
    for loaded in load_nights(workers.shard(list(nights)), reader):
        rank_predictions.append(predict_night([model], loaded, folder))
        for kind in evaluation.explain if loaded.night.record in explained else ():
            more = _EXPLAINERS[kind](model, next(loaded.choices()), loaded.night.stages)
            sums = explanations.add_sums([sums, more])
    shards, rank_sums = zip(*workers.all_gather((rank_predictions, sums)), strict=True)
    if workers.is_rank_zero and evaluation.explain:
        total = explanations.add_sums(rank_sums)
        folder.explanations.write_json({name: sums.tolist() for name, sums in total.items()})
    return sorted((night for shard in shards for night in shard), key=lambda night: night.record)


def predict_night(
    models: Sequence[Stager], loaded: LoadedNight, folder: ResultFolder
) -> NightPrediction:
    night, prediction = loaded.night, predict(models, loaded.choices())
    if prediction.arousals is not None and loaded.arousals is not None:
        ticks = by_tick(prediction.arousals, prediction.step_seconds, len(night.stages))
        NightArousals(loaded.arousals, ticks).write(folder.arousals(night.record))
    onsets = night.onset + night.epochs * float(EPOCH_SECONDS)
    return NightPrediction(
        night.record, night.person, onsets, night.stages, prediction.probabilities
    )


def overall_metrics(nights: Sequence[NightPrediction]) -> dict[str, float | None]:
    metrics = agreement(np.sum([night.confusion for night in nights], axis=0))
    return {name: defined(metrics[name]) for name in OVERALL_METRICS}
