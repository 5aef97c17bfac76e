"""Builds a recording from the channels of a file that match what is wanted."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

import numpy as np

from somnoray.errors import SomnorayError
from somnoray.recordings.channels import Pick, find_channel
from somnoray.recordings.recording import Channel, Recording


class SignalSource(Protocol):
    """An open signal file. Channels are addressed by their position in `labels`."""

    origin: str
    labels: list[str]
    warnings: list[str]
    simulated: bool

    def check(self, position: int) -> None: ...

    def read(self, positions: Iterable[int]) -> dict[int, Channel]: ...


def read_montage(
    file: SignalSource, spellings: Mapping[str, Sequence[str]], needed: Sequence[Sequence[str]]
) -> Recording:
    """Reads each named channel that the file has under one of its spellings.

    One name of each group in `needed` must be there. Any other channel that is broken is left out.
    """
    found = {name: find_channel(labels, file.labels) for name, labels in spellings.items()}
    problems: dict[str, str] = {}
    sound = {name: _sound_picks(file, picks, name, problems) for name, picks in found.items()}
    signals = file.read({at for picks in sound.values() for pick in picks for at in _parts(pick)})
    channels, notes = {}, []
    for name, picks in sound.items():
        try:
            candidates = [_derive(pick, signals, file.origin) for pick in picks]
        except SomnorayError as error:
            problems[name] = str(error)
            continue
        if not candidates:
            continue
        channels[name] = next(filter(_varies, candidates), candidates[0])
        if len(candidates) > 1:
            labels = ", ".join(f"'{candidate.label}'" for candidate in candidates)
            notes.append(f"{name} matches {labels}; the first that is not flat was used.")
    for group in needed:
        if not any(name in channels for name in group):
            raise SomnorayError(_absence(file, group, problems))
    notes += [
        f"{name} was left out. {why}" for name, why in problems.items() if name not in channels
    ]
    return Recording(channels, (*file.warnings, *notes), file.simulated)


def _sound_picks(
    file: SignalSource, picks: list[Pick], name: str, problems: dict[str, str]
) -> list[Pick]:
    sound = []
    for pick in picks:
        try:
            for position in _parts(pick):
                file.check(position)
            sound.append(pick)
        except SomnorayError as error:
            problems[name] = str(error)
    return sound


def _parts(pick: Pick) -> list[int]:
    return [pick.signal] if pick.reference is None else [pick.signal, pick.reference]


def _derive(pick: Pick, signals: dict[int, Channel], origin: str) -> Channel:
    signal = signals[pick.signal]
    if pick.reference is None:
        return signal
    reference = signals[pick.reference]
    if (signal.rate, signal.unit) != (reference.rate, reference.unit):
        raise SomnorayError(
            f"{origin}: cannot subtract '{reference.label}' ({reference.rate:g} Hz, "
            f"{reference.unit}) from '{signal.label}' ({signal.rate:g} Hz, {signal.unit}). "
            "Export the derivation itself."
        )
    label = f"{signal.label} minus {reference.label}"
    return Channel(signal.samples - reference.samples, signal.rate, signal.unit, label)


def _varies(channel: Channel) -> bool:
    return bool(np.nanmax(channel.samples) > np.nanmin(channel.samples))


def _absence(file: SignalSource, needed: Sequence[str], problems: dict[str, str]) -> str:
    for name in needed:
        if name in problems:
            return problems[name]
    present = ", ".join(f"'{label}'" for label in file.labels)
    return f"{file.origin}: has no channel {' or '.join(needed)}. Its channels are {present}."
