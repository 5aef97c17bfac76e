"""Chooses the channels of a recording that feed a model's inputs."""

from collections.abc import Sequence

from somnoray.errors import SomnorayError
from somnoray.recordings.channels import find_channel
from somnoray.recordings.montage import SignalSource, read_montage
from somnoray.recordings.recording import Channel
from somnoray.scoring.bundle import InputChannel


def read_inputs(
    source: SignalSource, inputs: Sequence[InputChannel], chosen: str | Sequence[str] | None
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
    slots = {spellings[0]: spellings for spellings in wanted}
    recording = read_montage(source, slots, needed=[[name] for name in slots])
    return [recording.channels[spellings[0]] for spellings in wanted], list(recording.warnings)
