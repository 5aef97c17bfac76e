"""Fills the view cache with what an experiment's model will see."""

from collections.abc import Sequence
from dataclasses import dataclass

from somnoray.formats import digest
from somnoray.locations import Location
from somnoray.runs.selection import Chosen
from somnoray.store.cohort_store import CohortStore
from somnoray.store.night import read_night
from somnoray.store.view_cache import SUFFIX, CachedView
from somnoray.views import View


@dataclass(frozen=True)
class ViewTask:
    view: View
    chosen: Chosen
    night_file: Location
    target: CachedView

    def __call__(self) -> None:
        _, recording, scoring = read_night(self.night_file, self.chosen.channels)
        channels = [recording.channels[name] for name in self.chosen.channels]
        self.target.write(self.view.compute(channels, scoring.onset, self.chosen.epochs).inputs)


def cached_view(view: View, chosen: Chosen, store: CohortStore) -> CachedView:
    """Named after all that it depends on, so that a stale one is never found."""
    content = digest(chosen.night.content, chosen.channels, chosen.epochs.astype("<i4").data)
    file = _folder(view, store) / f"{chosen.night.record}-{content}{SUFFIX}"
    return CachedView(file, (len(chosen.epochs), *view.epoch_shape(len(chosen.channels))))


def missing_views(view: View, nights: Sequence[Chosen], store: CohortStore) -> list[ViewTask]:
    present = _folder(view, store).files()
    return [
        ViewTask(view, chosen, store.night_file(chosen.night.record), target)
        for chosen in nights
        if (target := cached_view(view, chosen, store)).file.name not in present
    ]


def _folder(view: View, store: CohortStore) -> Location:
    return store.view_folder(f"{view.name}-{digest(view.revision, view.model_dump(mode='json'))}")
