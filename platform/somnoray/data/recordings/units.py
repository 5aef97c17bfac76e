"""Units of measurement as files spell them."""

from somnoray.common.errors import SomnorayError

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


def parse_units(assignments: list[str] | None) -> dict[str, str]:
    """The unit of each label, from `--unit LABEL=UNIT`. A bare unit gets the label `*`."""
    pairs = [assignment.rpartition("=") for assignment in assignments or ()]
    if any(equals and not label for label, equals, _ in pairs):
        raise SomnorayError("Write --unit as LABEL=UNIT, such as C4-M1=mV.")
    return {label or "*": unit for label, _, unit in pairs}
