"""The pictures of the report."""

from collections import Counter

import numpy as np
from matplotlib.figure import Figure

from sediff.ecg.beats import BEAT_BEFORE_S
from sediff.ecg.leads import LEAD_NAMES
from sediff.evaluation.measured import Measured
from sediff.evaluation.sets import RATE, ECGSet
from sediff.evaluation.signal_metrics import lead_correlations
from sediff.evaluation.utility import ByLabel

_COLOURS = {"real": "#222222", "generated": "#d1495b"}
_STRIP_LEADS, _BEAT_LEADS = (1, 6, 10), (0, 1, 5, 6, 8, 11)
_MIN_CLASS_SIZE = 3


def strips(real: np.ndarray, generated: np.ndarray) -> Figure:
    figure = Figure(figsize=(13, 2.6), layout="constrained")
    limit = max(1.0, *(float(np.abs(x[list(_STRIP_LEADS)]).max()) for x in (real, generated)))
    for axes, (name, colour), signals in zip(figure.subplots(1, 2), _COLOURS.items(), (real, generated), strict=True):
        levels = -1.5 * limit * np.arange(len(_STRIP_LEADS))
        for lead, level in zip(_STRIP_LEADS, levels, strict=True):
            axes.plot(np.arange(signals.shape[-1]) / RATE, signals[lead] + level, color=colour, linewidth=0.7)
        axes.plot([-0.15, -0.15], [0, 1], color="#888888", linewidth=2)
        axes.set_yticks(levels, [LEAD_NAMES[lead] for lead in _STRIP_LEADS])
        axes.set(title=name, xlim=(-0.3, 10), ylim=(levels[-1] - limit, limit), xlabel="s (the bar is 1 mV)")
    return figure


def commonest_classes(generated: ECGSet, real: ECGSet, count: int) -> list[str]:
    made, seen = (Counter(label for row in side.rows for label in row["labels"]) for side in (generated, real))
    return [label for label, n in seen.most_common() if min(n, made[label]) >= _MIN_CLASS_SIZE][:count]


def median_beats(generated: ECGSet, real: ECGSet, classes: list[str]) -> Figure:
    """Of sets with one beat for each record. With no classes, one row of all records."""
    rows = max(1, len(classes))
    figure = Figure(figsize=(13, 0.6 + 1.5 * rows), layout="constrained")
    grid = figure.subplots(rows, len(_BEAT_LEADS), sharex=True, sharey="row", squeeze=False)
    seconds = np.arange(real.signals.shape[-1]) / RATE - BEAT_BEFORE_S
    for row, label in zip(grid, classes or [""], strict=True):
        row[0].set_ylabel(f"{label or 'all'}\nmV", parse_math=False)
        for (name, colour), side in zip(_COLOURS.items(), (real, generated), strict=True):
            chosen = side.signals[side.targets([label])[:, 0]] if label else side.signals
            low, middle, high = np.quantile(chosen, [0.25, 0.5, 0.75], axis=0)
            for axes, lead in zip(row, _BEAT_LEADS, strict=True):
                axes.fill_between(seconds, low[lead], high[lead], color=colour, alpha=0.2, linewidth=0)
                axes.plot(seconds, middle[lead], color=colour, linewidth=1, label=name)
    for top, bottom, lead in zip(grid[0], grid[-1], _BEAT_LEADS, strict=True):
        top.set_title(LEAD_NAMES[lead])
        bottom.set_xlabel("s from R")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def correlations(generated: Measured, real: Measured) -> Figure:
    figure = Figure(figsize=(13, 3.9), layout="constrained")
    seen, made = (lead_correlations(side.ecgs.signals).mean(axis=0) for side in (real, generated))
    panels = (("real", seen, 1), ("generated", made, 1), ("difference", made - seen, max(0.1, abs(made - seen).max())))
    for axes, (title, matrix, limit) in zip(figure.subplots(1, 3), panels, strict=True):
        figure.colorbar(axes.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit), ax=axes)
        axes.set_title(title)
        axes.set_xticks(range(len(LEAD_NAMES)), LEAD_NAMES, rotation=90)
        axes.set_yticks(range(len(LEAD_NAMES)), LEAD_NAMES)
    return figure


def label_bars(columns: dict[str, ByLabel]) -> Figure | None:
    sizes = {label: found.n for column in columns.values() for label, found in column.items() if found}
    labels = sorted(sizes, key=lambda label: -sizes[label])
    if not labels:
        return None
    rows = [labels[start : start + 24] for start in range(0, len(labels), 24)]
    figure = Figure(figsize=(13, 0.5 + 2.4 * len(rows)), layout="constrained")
    width = 0.8 / len(columns)
    for axes, shown in zip(figure.subplots(len(rows), squeeze=False)[:, 0], rows, strict=True):
        for index, (name, column) in enumerate(columns.items()):
            found = [(place, each) for place, label in enumerate(shown) if (each := column.get(label))]
            places = np.array([place for place, _ in found]) + (index + 0.5) * width - 0.4
            axes.bar(places, [each.value for _, each in found], width, label=name, color=f"C{index}")
            axes.vlines(places, [e.low for _, e in found], [e.high for _, e in found], "#222222", linewidth=0.7)
        axes.set_xticks(range(len(shown)), [f"{x}\n{sizes[x]}" for x in shown], size=7, parse_math=False)
        axes.set(xlim=(-0.6, 23.6), ylim=(0, 1), ylabel="AUROC")
        axes.axhline(0.5, color="#222222", linewidth=0.5, linestyle=":")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=4)
    return figure
