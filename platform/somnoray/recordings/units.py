"""Units of measurement as files spell them."""

MICROVOLTS = "uV"
_MICROVOLTS_IN = {
    **dict.fromkeys(["v", "volt", "volts"], 1e6),
    **dict.fromkeys(["mv", "millivolt", "millivolts"], 1e3),
    **dict.fromkeys(["uv", "µv", "μv", "muv", "microv", "microvolt", "microvolts"], 1.0),
    "nv": 1e-3,
}


def is_voltage(unit: str) -> bool:
    return unit.strip().lower() in _MICROVOLTS_IN


def standardise_unit(unit: str) -> tuple[str, float]:
    """The unit to store a signal in, and the factor that takes it there."""
    factor = _MICROVOLTS_IN.get(unit.strip().lower())
    return (unit.strip(), 1.0) if factor is None else (MICROVOLTS, factor)
