"""Sorts scorers' event names into kinds."""

_KINDS = {
    "obstructive apnea": "obstructive_apnea",
    "central apnea": "central_apnea",
    "mixed apnea": "mixed_apnea",
    "hypopnea": "hypopnea",
    "rera": "rera",
    "spo2 desaturation": "desaturation",
}


def event_kind(name: str) -> str:
    plain = name.strip().casefold()
    return "arousal" if plain.startswith("arousal") else _KINDS.get(plain, "other")
