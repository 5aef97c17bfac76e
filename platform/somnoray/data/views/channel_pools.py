"""Which of a night's channels feed which of a model's inputs."""

from collections.abc import Callable, Collection, Sequence
from typing import Literal

from somnoray.common.errors import SomnorayError
from somnoray.data.views.base import View

# `first` takes one channel for each input. With `every`, training draws any of those that a night
# has, and scoring votes over all.
Pick = Literal["first", "every"]
# For each input, its alternatives; each is the group of channels that one view is made from.
Pools = tuple[tuple[tuple[str, ...], ...], ...]


class MissingChannelError(SomnorayError):
    pass


def channel_pools(
    view: View,
    wanted: Sequence[Sequence[str]],
    pick: Pick,
    stored: Collection[str],
    has_good_quality: Callable[[str], bool] = lambda _: True,
) -> Pools:
    """Picks from the `stored` channels. `wanted` lists each input's candidates, best first."""
    if view.own_channels:
        wanted = [[name for names in wanted for name in names]]
    choices = []
    for names in wanted:
        available = dict.fromkeys(filter(None, (view.stored_as(name, stored) for name in names)))
        if not available:
            raise MissingChannelError(f"has no channel {' or '.join(names)}")
        good_quality = [name for name in available if view.own_channels or has_good_quality(name)]
        choices.append(good_quality or list(available))
    if view.own_channels:
        return ((tuple(choices[0]),),)
    if pick == "every":
        return tuple(tuple((name,) for name in names) for names in choices)
    return ((tuple(names[0] for names in choices),),)
