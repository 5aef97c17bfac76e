"""Fills the view cache. Apart from the rest of a run, so that its workers import no PyTorch."""

from collections.abc import Sequence
from dataclasses import dataclass

from somnoray.formats import digest
from somnoray.locations import Location
from somnoray.store.cohort_store import CohortStore
from somnoray.store.night import Excerpt, read_night
from somnoray.store.view_cache import SUFFIX, CachedView
from somnoray.views import View


@dataclass(frozen=True)
class ViewTask:
    view: View
    excerpt: Excerpt
    night_file: Location
    target: CachedView

    def __call__(self) -> None:
        _, recording, scoring = read_night(self.night_file, self.excerpt.channels)
        channels = [recording.channels[name] for name in self.excerpt.channels]
        self.target.write(self.view.compute(channels, scoring.onset, self.excerpt.epochs).inputs)


def cached_view(view: View, excerpt: Excerpt, store: CohortStore) -> CachedView:
    """Named after all that it depends on, so that a stale one is never found."""
    content = digest(excerpt.night.content, excerpt.channels, excerpt.epochs.astype("<i4").data)
    file = _folder(view, store) / f"{excerpt.night.record}-{content}{SUFFIX}"
    return CachedView(file, (len(excerpt.epochs), *view.epoch_shape(len(excerpt.channels))))


def missing_views(view: View, excerpts: Sequence[Excerpt], store: CohortStore) -> list[ViewTask]:
    present = _folder(view, store).files()
    return [
        ViewTask(view, excerpt, store.night_file(excerpt.night.record), target)
        for excerpt in excerpts
        if (target := cached_view(view, excerpt, store)).file.name not in present
    ]


def _folder(view: View, store: CohortStore) -> Location:
    return store.view_folder(f"{view.name}-{digest(view.revision, view.model_dump(mode='json'))}")
