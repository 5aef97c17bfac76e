"""Plots that set several results side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from somnoray.common.plots import BLUE, GREY, ORANGE, STYLE, data_uri
from somnoray.evaluation.roc_and_pr_curves import ranking_curves

_Summaries = Mapping[str, Mapping[str, Any]]


@rc_context(STYLE)
def ranking_figure(summaries: _Summaries) -> Figure:
    """ROC curves above and precision-recall curves below, a column a stage."""
    counts = {name: dict(summary["histograms"]) for name, summary in summaries.items()}
    for name, summary in summaries.items():
        if summary["arousals"]:
            counts[name]["Arousals"] = summary["arousals"]["histogram"]
    titles = list(dict.fromkeys(title for histograms in counts.values() for title in histograms))
    figure = Figure((9, 4.2), layout="constrained")
    above, below = figure.subplots(2, len(titles), sharex=True, sharey=True, squeeze=False)
    for number, (name, histograms) in enumerate(counts.items()):
        line = {
            "color": f"C{number % 10}",
            "linestyle": ("-", "--", ":")[number // 10 % 3],
            "linewidth": 1,
        }
        for title, histogram in histograms.items():
            curves, column = ranking_curves(np.array(histogram)), titles.index(title)
            above[column].plot(
                curves["false_positive_rate"],
                curves["recall"],
                label=None if column else name,
                **line,
            )
            below[column].plot(curves["recall"], curves["precision"], **line)
    for roc, precision, title in zip(above, below, titles, strict=True):
        roc.set(title=title, xlabel="1 − specificity", xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
        precision.set(xlabel="Recall", xticks=(0, 0.5, 1))
    above[0].set_ylabel("Recall")
    below[0].set_ylabel("Precision")
    if len(summaries) > 1:
        figure.legend(loc="outside lower center", ncols=min(5, len(summaries)))
    return figure


@rc_context(STYLE)
def night_distributions(summaries: _Summaries) -> str:
    figure = Figure((9, 0.9 + 0.3 * len(summaries)), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for panel, key, title in zip(panels, ("kappa", "macro_f1"), ("κ", "Macro F1"), strict=True):
        for level, summary in enumerate(summaries.values()):
            values = [night[key] for night in summary["nights"] if night[key] is not None]
            spread = level + np.random.default_rng(0).uniform(-0.2, 0.2, len(values))
            panel.scatter(
                values, spread, 7, BLUE, alpha=0.45, linewidths=0, rasterized=len(values) > 500
            )
            box = {"showfliers": False, "widths": 0.6, "medianprops": {"color": ORANGE}}
            panel.boxplot([values], positions=[level], orientation="horizontal", **box)
        panel.set_xlabel(f"{title} of a night")
    panels[0].set_yticks(range(len(summaries)), list(summaries))
    panels[0].invert_yaxis()
    return data_uri(figure)


@rc_context(STYLE)
def search_history(trials: Sequence[Mapping[str, Any]], metric: str) -> str:
    figure, sign = Figure((9, 2.8), layout="constrained"), -1 if metric == "loss" else 1
    by_trial, by_pass = figure.subplots(1, 2)
    for state, colour, marker in (("complete", BLUE, "o"), ("pruned", GREY, "x")):
        in_state = [trial for trial in trials if trial["state"] == state]
        numbers, values = (
            [trial["number"] + 1 for trial in in_state],
            [sign * trial["merit"] for trial in in_state],
        )
        by_trial.plot(numbers, values, marker, color=colour, label=state.title(), markersize=4)
        for trial in in_state:
            scores = sign * np.array(list(trial["merits"].values()))
            by_pass.plot(
                list(map(int, trial["merits"])),
                scores,
                ".-",
                color=colour,
                linewidth=0.8,
                alpha=0.6,
            )
    complete = [trial["merit"] if trial["state"] == "complete" else np.nan for trial in trials]
    best = sign * np.fmax.accumulate(complete)
    by_trial.step(
        np.arange(1, len(trials) + 1), best, where="post", color=ORANGE, label="Best so far"
    )
    for panel, label in ((by_trial, "Trial"), (by_pass, "Pass")):
        panel.set(xlabel=label, ylabel=f"Validation {metric}")
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    by_trial.legend()
    return data_uri(figure)
