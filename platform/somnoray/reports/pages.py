"""Fills the HTML templates. All values are escaped, so users' text stays text."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from somnoray.reports.published import metric_title


def figure(value: float | None, digits: int = 3) -> str:
    return "–" if value is None else f"{value:.{digits}f}".replace("-", "−")


def signed(value: float | None) -> str:
    return "+" * (value is not None and value >= 0) + figure(value)


def interval(edges: list[float] | None) -> str:
    return "" if edges is None else " to ".join(map(figure, edges))


_TEMPLATES = Environment(
    loader=PackageLoader("somnoray.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {"figure": figure, "interval": interval, "count_of": "{:,}".format}
_TEMPLATES.filters |= {"signed": signed, "metric": metric_title}


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(**values)
