"""Chooses the channels of a recording that feed a model's inputs."""

from collections.abc import Mapping, Sequence

from somnoray.errors import SomnorayError
from somnoray.recordings.channels import eeg_spellings, find_channel, signal_kind
from somnoray.recordings.montage import read_montage
from somnoray.recordings.recording import Channel
from somnoray.recordings.signals.source import SignalSource
from somnoray.scoring.bundle import InputChannel

_SPARES = 2


def read_inputs(
    source: SignalSource,
    inputs: Sequence[InputChannel],
    chosen: str | Sequence[str] | None,
    units: Mapping[str, str],
) -> tuple[list[Channel], list[str]]:
    """A channel for each input, and warnings. `chosen` overrides what the model was trained on."""
    if not chosen:
        wanted = [(*channel.names, *channel.labels) for channel in inputs]
    else:
        wanted = [(name,) for name in ([chosen] if isinstance(chosen, str) else chosen)]
    trained_on = ", ".join(channel.names[0] for channel in inputs)
    if len(wanted) != len(inputs):
        raise SomnorayError(
            f"{len(wanted)} channel(s) were named, and this model takes {len(inputs)} "
            f"({trained_on}). Name one for each, in that order."
        )
    for spellings in wanted:
        if not find_channel(spellings, source.labels):
            present = ", ".join(f"'{label}'" for label in source.labels)
            raise SomnorayError(
                f"{source.origin}: has no channel {spellings[0]}. Its channels are {present}. "
                f"Name the one to use for {trained_on} with --channel."
            )
    slots = {channel.names[0]: spellings for channel, spellings in zip(inputs, wanted, strict=True)}
    recording = read_montage(source, slots, [[name] for name in slots], units)
    return [recording.channels[channel.names[0]] for channel in inputs], list(recording.warnings)


def read_spares(
    source: SignalSource, first: InputChannel, used: Sequence[Channel], units: Mapping[str, str]
) -> list[Channel]:
    """Other EEGs that can stand in for the first input where its signal is poor."""
    if signal_kind(first.names[0]) != "eeg":
        return []
    names = eeg_spellings(source.labels)[: _SPARES + len(used)]
    found = read_montage(source, {name: [name] for name in names}, units=units).channels.values()
    taken = {channel.label for channel in used}
    return [one for one in found if one.label not in taken and one.duration >= used[0].duration]
