"""Fills the HTML templates. All values are escaped, so users' text stays text."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined


def _figure(value: float | None, digits: int = 3) -> str:
    return "–" if value is None else f"{value:.{digits}f}".replace("-", "−")


def _interval(edges: list[float] | None) -> str:
    return "" if edges is None else " to ".join(map(_figure, edges))


_TEMPLATES = Environment(
    loader=PackageLoader("somnoray.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {"figure": _figure, "interval": _interval, "count_of": "{:,}".format}


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(**values)
