"""Chooses the channels of a recording that feed a model's inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from somnoray.common.errors import SomnorayError, short_list
from somnoray.data.recordings.channel_names import (
    eeg_spellings,
    find_channel,
    may_be_eeg,
    signal_kind,
)
from somnoray.data.recordings.montage import read_montage
from somnoray.data.recordings.recording import Recording
from somnoray.data.recordings.signals.source import SignalSource
from somnoray.data.recordings.units import is_voltage
from somnoray.data.views.channel_pools import Pick, channel_pools
from somnoray.scoring.bundle import BundleDescription

_SPARES = 2
_MAX_NAMED = 16
_LABELS_SHOWN = 100
_Spellings = dict[str, tuple[str, ...]]


@dataclass(frozen=True)
class ChannelChoice:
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
    description: BundleDescription,
    chosen: Sequence[str],
    units: Mapping[str, str],
) -> tuple[Recording, list[ChannelChoice]]:
    """`chosen` overrides what the model was trained on."""
    pick: Pick = "every" if description.any_eegs else description.pick
    if description.any_eegs:
        inputs = [_any_eegs(source, description, chosen)]
    else:
        inputs = _named(description, chosen) if chosen else _as_trained(description)
    if description.view.own_channels:
        inputs = [{name: labels for one in inputs for name, labels in one.items()}]
    takes_all = pick == "every" or bool(description.view.own_channels)
    inputs = [_present(one, source, takes_all) for one in inputs]
    spellings = {name: labels for one in inputs for name, labels in one.items()}
    wanted = [list(one) for one in inputs]
    recording = _filled_up(read_montage(source, spellings, wanted, units))
    for channel in recording.channels.values():
        if channel.rate < description.view.lowest_rate:
            raise SomnorayError(
                f"{source.origin}: '{channel.label}' has {channel.rate:g} Hz, and this model needs "
                f"{description.view.lowest_rate:g} Hz or more. Name another with --channel."
            )
    pools = channel_pools(description.view, wanted, pick, recording.channels)
    return recording, [ChannelChoice(groups) for groups in product(*pools)]


def read_spares(
    source: SignalSource,
    description: BundleDescription,
    recording: Recording,
    choices: Sequence[ChannelChoice],
    units: Mapping[str, str],
) -> tuple[Recording, list[ChannelChoice]]:
    """The first choice with other EEGs in the place of its lead."""
    choice = choices[0]
    if signal_kind(choice.lead) != "eeg":
        return recording, []
    used = {name for one in choices for name in one.names}
    names = _eegs(source, description)[: _SPARES + len(used)]
    if not (names := [name for name in names if name not in used]):
        return recording, []
    found = read_montage(source, {name: [name] for name in names}, units=units).channels
    taken = {recording.channels[name].label for name in used}
    spares = {
        f"spare {name}": channel
        for name, channel in found.items()
        if channel.label not in taken and channel.duration >= recording.duration
    }

    def with_lead(spare: str) -> ChannelChoice:
        groups = (tuple(spare if x == choice.lead else x for x in one) for one in choice.groups)
        return ChannelChoice(tuple(groups), spare)

    return replace(recording, channels=recording.channels | spares), list(map(with_lead, spares))


def _filled_up(recording: Recording) -> Recording:
    """A channel that ends early is missing from there on, and does not cut the night short."""
    seconds, filled = max(one.duration for one in recording.channels.values()), {}
    for name, one in recording.channels.items():
        if (lacking := round(seconds * one.rate) - len(one.samples)) > one.rate:
            filled[name] = replace(
                one, samples=np.pad(one.samples, (0, lacking), constant_values=np.nan)
            )
    warnings = [f"'{one.label}' ends before the other channels." for one in filled.values()]
    return replace(
        recording, channels=recording.channels | filled, warnings=(*recording.warnings, *warnings)
    )


def _eegs(source: SignalSource, description: BundleDescription) -> list[str]:
    """A pressure may be labelled P1 too, so voltages go first."""
    sound = [x for x in source.signals if x.rate >= description.view.lowest_rate and not x.fault]
    voltages = [x.label for x in sound if is_voltage(x.unit)]
    return eeg_spellings(voltages) or eeg_spellings([x.label for x in sound])


def _any_eegs(
    source: SignalSource, description: BundleDescription, chosen: Sequence[str]
) -> _Spellings:
    if len(chosen) > _MAX_NAMED:
        raise SomnorayError(f"{len(chosen)} channels were named. Name {_MAX_NAMED} at most.")
    for label in chosen:
        _present({label: (label,)}, source, takes_all=True)
    # A slow or broken EEG is tried last, so that the error says what is wrong with it.
    names = chosen or _eegs(source, description) or eeg_spellings(source.labels)
    names = names or list(filter(may_be_eeg, source.labels))
    if not names:
        raise _absence(source, "channel whose label marks it as an EEG")
    return {name: (name,) for name in names[: len(chosen) or description.any_eegs]}


def _as_trained(description: BundleDescription) -> list[_Spellings]:
    return [{name: (name, *labels) for name, labels in one.items()} for one in description.channels]


def _named(description: BundleDescription, labels: Sequence[str]) -> list[_Spellings]:
    names = [next(iter(one)) for one in description.channels]
    if description.view.own_channels:
        raise SomnorayError("This model draws each channel in its own place. Leave out --channel.")
    if len(labels) != len(names):
        raise SomnorayError(
            f"{len(labels)} channel(s) were named, and this model takes {len(names)} "
            f"({', '.join(names)}). Name one for each, in that order."
        )
    return [{name: (label,)} for name, label in zip(names, labels, strict=True)]


def _present(wanted: _Spellings, source: SignalSource, takes_all: bool) -> _Spellings:
    """Only those that will be used are read."""
    present = {name: x for name, x in wanted.items() if find_channel(x, source.labels)}
    if not present:
        raise _absence(source, f"channel {' or '.join(labels[0] for labels in wanted.values())}")
    return present if takes_all else dict([next(iter(present.items()))])


def _absence(source: SignalSource, wanted: str) -> SomnorayError:
    return SomnorayError(
        f"{source.origin}: has no {wanted}. Its channels are "
        f"{short_list(map(repr, source.labels), _LABELS_SHOWN)}. "
        "Name the ones to use with --channel."
    )
