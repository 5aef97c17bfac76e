"""A frozen encoder's output, computed once for a whole phase."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import torch

from somnoray.common.digest import digest
from somnoray.common.storage import Location
from somnoray.data.store.view_cache import SUFFIX, CachedView
from somnoray.data.store.view_reader import ViewReader
from somnoray.data.views.view_task import NightViews
from somnoray.models.layers.two_level_stager import TwoLevelStager
from somnoray.training.distributed import WorkerGroup
from somnoray.training.labelled_nights import LabelledNight
from somnoray.training.night_loader import load_nights


@contextmanager
def cached_features(
    model: TwoLevelStager,
    sides: Sequence[Sequence[LabelledNight]],
    folder: Location,
    workers: WorkerGroup,
    reader: ViewReader,
) -> Iterator[list[list[LabelledNight]]]:
    """Gives the nights with their features as inputs, and has the model take those meanwhile."""
    nights = {night.record: night for side in sides for night in side}
    files = {record: folder / f"{digest(record)}{SUFFIX}" for record in nights}
    model.eval()
    rank_nights = workers.shard(list(nights.values()))
    shapes = {}
    for loaded in load_nights(rank_nights, reader, max_choices=1):
        with torch.no_grad():
            inputs = torch.tensor(next(loaded.choices()), device=model.device)
            features = model.night_features(inputs).float().cpu().numpy()
        CachedView(files[loaded.night.record], features.shape).write(features)
        shapes[loaded.night.record] = features.shape
    views = {
        record: CachedView(files[record], shape)
        for rank_shapes in workers.all_gather(shapes)
        for record, shape in rank_shapes.items()
    }
    inputs_of = {record: NightViews(((view,),)) for record, view in views.items()}
    model.takes_features = True
    try:
        with reader.keeping(list(views.values())):
            yield [
                [replace(night, views=inputs_of[night.record]) for night in side] for side in sides
            ]
    finally:
        model.takes_features = False
    workers.all_gather(None)  # No worker may still be reading.
    for night in rank_nights:
        files[night.record].delete()
