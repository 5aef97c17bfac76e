"""Reads whole nights, a few ahead of their use."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product

from somnoray.data.recordings.arousals import Mask
from somnoray.data.store.view_cache import Inputs, Span
from somnoray.data.store.view_reader import ViewReader
from somnoray.training.labelled_nights import LabelledNight, joined
from somnoray.training.prefetch import items_ahead, map_ahead


@dataclass(frozen=True, eq=False)
class LoadedNight:
    """A night with its views read into memory."""

    night: LabelledNight
    pools: list[list[Inputs]]
    arousals: Mask | None

    def choices(self) -> Iterator[Inputs]:
        """The inputs for every way of taking one view from each pool."""
        return map(joined, product(*self.pools))


def load_nights(
    nights: Sequence[LabelledNight], reader: ViewReader, max_choices: int | None = None
) -> Generator[LoadedNight, None, None]:
    """The nights in order, with up to `max_choices` views of each pool."""

    def spans_of(night: LabelledNight) -> list[Span]:
        views = [view for pool in night.views.pools for view in pool[:max_choices]]
        return [view.span() for view in filter(None, [*views, night.views.arousals])]

    def load(night: LabelledNight) -> LoadedNight:
        contents = iter(reader.read(spans_of(night)))
        pools = [list(islice(contents, len(pool[:max_choices]))) for pool in night.views.pools]
        return LoadedNight(night, pools, next(contents, None))

    sizes = (sum(span.size_in_bytes for span in spans_of(night)) for night in nights)
    return map_ahead(load, nights, items_ahead(max(sizes, default=1)))
