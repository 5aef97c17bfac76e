"""Finds a channel among a file's labels, however they are spelled."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

_SYNONYMS = {"a1": "m1", "a2": "m2", "loc": "e1", "roc": "e2"}
_SYNONYM = re.compile(r"(?<![a-z])(a1|a2|loc|roc)(?!\d)|(?<=z)(a1|a2)$")
_TYPE_PREFIX = re.compile(r"^(eeg|eog|pol\b)[\s:_-]*(?=[a-z][a-z0-9])")
_DERIVATION = re.compile(r"([A-Za-z]{1,3}[\dz]|LOC|ROC)-([A-Za-z]{1,3}[\dz])")
_ELECTRODE = r"(fp|af|f[ct]?|cp?|po?|tp?|o)(\d\d?|z)"
_KINDS = {
    "eeg": re.compile(
        rf"(eeg)?{_ELECTRODE}({_ELECTRODE}|(m[12]){{1,2}}|avg?|c?ler?)?|eeg(\d|\(sec\))?"
    ),
    "eog": re.compile(r"eog[lr]?|e[12](m[12])?"),
    "emg": re.compile(r"chin|leg[lr]"),
    "ecg": re.compile(r"ecg"),
}
# What two electrodes were both recorded against drops out of their difference.
_COMMON_REFERENCES = ("", "le", "cle", "av", "avg", "cz", "fcz", "fpz", "gnd")
_USUAL_EEG = ("C4-M1", "C3-M2", "Fpz-Cz", "F4-M1", "F3-M2", "Fz-Cz", "Pz-Oz", "O2-M1", "O1-M2")
_PREFERRED_SITES = ("c[34z]|eeg", "f[34z]|fpz", "[cf]")


@dataclass(frozen=True)
class Pick:
    """Positions in a file's list of labels: a signal, and any to subtract from it."""

    signal: int
    reference: int | None = None

    @property
    def parts(self) -> list[int]:
        return [self.signal] if self.reference is None else [self.signal, self.reference]


def label_key(label: str) -> str:
    """A label in normal form, which is the same for all spellings of one channel."""
    plain = _TYPE_PREFIX.sub("", label.strip().lower())
    plain = _SYNONYM.sub(lambda match: _SYNONYMS[match.group()], plain)
    return re.sub(r"[\s:_/–-]", "", plain).removesuffix("ref") or plain


def find_channel(spellings: Sequence[str], labels: Sequence[str]) -> list[Pick]:
    """Every whole-label match, in the order of `spellings`; else a pair of electrodes.

    A `*` in a spelling stands for any text.
    """
    keys = [label_key(label) for label in labels]
    patterns = [re.escape(label_key(spelling)).replace(r"\*", ".*") for spelling in spellings]
    matches = [
        position
        for pattern in patterns
        for position, key in enumerate(keys)
        if re.fullmatch(pattern, key)
    ]
    if matches:
        return [Pick(position) for position in dict.fromkeys(matches)]
    for spelling in spellings:
        if derivation := _DERIVATION.fullmatch(spelling):
            electrode, reference = map(label_key, derivation.groups())
            for common in _COMMON_REFERENCES:
                if electrode + common in keys and reference + common in keys:
                    return [Pick(keys.index(electrode + common), keys.index(reference + common))]
    return []


def signal_kind(name: str) -> str:
    """`eeg`, `eog`, `emg`, `ecg` or `other`, by a canonical name or a plain label."""
    key = label_key(name)
    return next((kind for kind, keys in _KINDS.items() if keys.fullmatch(key)), "other")


def may_be_eeg(label: str) -> bool:
    """Whether a label of no known kind, such as `EEG 001` or `PSG_C3`, looks like an EEG."""
    words = re.findall(r"[a-z]+\d*", label.lower())
    is_other = any(re.match(r"imp|ohm|e[ock]g|emg|qual", word) for word in words)
    return not is_other and any(re.fullmatch(r"eeg\d*|(fp|[cfo])[1-4z]", word) for word in words)


def eeg_spellings(labels: Sequence[str]) -> list[str]:
    """How to ask for each EEG that these labels offer, the best for staging first."""
    usual = [name for name in _USUAL_EEG if find_channel([name], labels)]
    taken = {label_key(part) for name in usual for part in (name, name.partition("-")[0])}
    others = [
        label for label in labels if signal_kind(label) == "eeg" and label_key(label) not in taken
    ]
    # Central, frontal and unnamed leads show more of sleep than the rest.
    others.sort(
        key=lambda label: [not re.match(site, label_key(label)) for site in _PREFERRED_SITES]
    )
    return list(dict.fromkeys([*usual, *others]))
