"""Our metrics beside a paper's."""

from collections.abc import Mapping
from typing import Any


def beside_paper(
    summary: Mapping[str, Any], published: Mapping[str, float], *shown: str
) -> dict[str, Any]:
    """By metric: our value and interval, the paper's, and the difference. `shown` come first."""
    ours = dict(summary["pooled"])
    if summary["arousals"]:
        arousals = summary["arousals"]["by_sample"]
        ours |= {name: {"value": arousals[name], "interval": None} for name in ("auprc", "auroc")}
    cells = {}
    for name in dict.fromkeys([*shown, *published]):
        cell, paper = ours.get(name, {"value": None, "interval": None}), published.get(name)
        known = paper is not None and cell["value"] is not None
        cells[name] = cell | {
            "paper": paper,
            "difference": cell["value"] - paper if known else None,
        }
    return cells
