"""Chooses the channels of a recording that feed a model's inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

from somnoray.errors import SomnorayError
from somnoray.recordings.channels import eeg_spellings, find_channel, signal_kind
from somnoray.recordings.montage import read_montage
from somnoray.recordings.recording import Recording
from somnoray.recordings.signals.source import SignalSource
from somnoray.scoring.bundle import Description
from somnoray.views.pools import channel_pools

_SPARES = 2
_Spellings = dict[str, tuple[str, ...]]


@dataclass(frozen=True)
class Choice:
    """Groups of channels that are viewed apart and joined, for one pass through the model."""

    groups: tuple[tuple[str, ...], ...]
    spare: str | None = None

    @property
    def names(self) -> list[str]:
        return [name for group in self.groups for name in group]

    @property
    def lead(self) -> str:
        """The channel by which its quality is judged."""
        eegs = (name for name in self.names if signal_kind(name) == "eeg")
        return self.spare or next(eegs, self.names[0])


def read_inputs(
    source: SignalSource,
    description: Description,
    chosen: str | Sequence[str] | None,
    units: Mapping[str, str],
) -> tuple[Recording, list[Choice]]:
    """`chosen` overrides what the model was trained on."""
    inputs = _named(description, chosen) if chosen else _as_trained(description)
    if description.view.own_channels:
        inputs = [{name: labels for one in inputs for name, labels in one.items()}]
    inputs = [_present(one, source, description) for one in inputs]
    spellings = {name: labels for one in inputs for name, labels in one.items()}
    wanted = [list(one) for one in inputs]
    recording = read_montage(source, spellings, wanted, units)
    pools = channel_pools(description.view, wanted, description.pick, recording.channels)
    return recording, [Choice(groups) for groups in product(*pools)]


def read_spares(
    source: SignalSource, recording: Recording, choice: Choice, units: Mapping[str, str]
) -> tuple[Recording, list[Choice]]:
    """The same choice with other EEGs in the place of its lead."""
    if signal_kind(choice.lead) != "eeg":
        return recording, []
    names = eeg_spellings(source.labels)[: _SPARES + len(choice.names)]
    found = read_montage(source, {name: [name] for name in names}, units=units).channels
    taken = {recording.channels[name].label for name in choice.names}
    spares = {
        f"spare {name}": channel
        for name, channel in found.items()
        if channel.label not in taken and channel.duration >= recording.duration
    }

    def with_lead(spare: str) -> Choice:
        groups = (tuple(spare if x == choice.lead else x for x in one) for one in choice.groups)
        return Choice(tuple(groups), spare)

    return replace(recording, channels=recording.channels | spares), list(map(with_lead, spares))


def _as_trained(description: Description) -> list[_Spellings]:
    return [{name: (name, *labels) for name, labels in one.items()} for one in description.channels]


def _named(description: Description, chosen: str | Sequence[str]) -> list[_Spellings]:
    labels = [chosen] if isinstance(chosen, str) else list(chosen)
    names = [next(iter(one)) for one in description.channels]
    if description.view.own_channels:
        raise SomnorayError("This model draws each channel in its own place. Leave out --channel.")
    if len(labels) != len(names):
        raise SomnorayError(
            f"{len(labels)} channel(s) were named, and this model takes {len(names)} "
            f"({', '.join(names)}). Name one for each, in that order."
        )
    return [{name: (label,)} for name, label in zip(names, labels, strict=True)]


def _present(wanted: _Spellings, source: SignalSource, description: Description) -> _Spellings:
    """Only those that will be used are read."""
    present = {name: x for name, x in wanted.items() if find_channel(x, source.labels)}
    if not present:
        asked = " or ".join(labels[0] for labels in wanted.values())
        raise SomnorayError(
            f"{source.origin}: has no channel {asked}. Its channels are "
            f"{', '.join(map(repr, source.labels))}. Name the ones to use with --channel."
        )
    takes_all = description.pick == "every" or description.view.own_channels
    return present if takes_all else dict([next(iter(present.items()))])
