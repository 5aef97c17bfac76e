"""Finds a channel among a file's labels, however they are spelled."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

_SYNONYMS = {"a1": "m1", "a2": "m2", "loc": "e1", "roc": "e2"}
_SYNONYM = re.compile(r"(?<![a-z])(a1|a2|loc|roc)(?!\d)|(?<=z)(a1|a2)$")
_TYPE_PREFIX = re.compile(r"^(eeg|eog)[\s:_-]*(?=[a-z][a-z0-9])")
_DERIVATION = re.compile(r"([A-Za-z]{1,3}[\dz]|LOC|ROC)-([A-Za-z]{1,3}[\dz])")


@dataclass(frozen=True)
class Pick:
    """Positions in a file's list of labels: a signal, and any to subtract from it."""

    signal: int
    reference: int | None = None


def label_key(label: str) -> str:
    """What two spellings of one channel have in common."""
    plain = _TYPE_PREFIX.sub("", label.strip().lower())
    plain = _SYNONYM.sub(lambda found: _SYNONYMS[found.group()], plain)
    return re.sub(r"[\s:_/–-]", "", plain).removesuffix("ref") or plain


def find_channel(spellings: Sequence[str], labels: Sequence[str]) -> list[Pick]:
    """Every whole-label match, in the order of `spellings`; else a pair of electrodes."""
    keys = [label_key(label) for label in labels]
    wanted = dict.fromkeys(label_key(spelling) for spelling in spellings)
    picks = [Pick(at) for key in wanted for at, found in enumerate(keys) if found == key]
    if picks:
        return picks
    for spelling in spellings:
        if derivation := _DERIVATION.fullmatch(spelling):
            electrode, reference = map(label_key, derivation.groups())
            if electrode in keys and reference in keys:
                return [Pick(keys.index(electrode), keys.index(reference))]
    return []
