"""Studies whose scenarios form no lines: samples, grids of many parameters, and batches."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tokeneq.arrays import Floats
from tokeneq.plots import gaps, layouts, style, ticks
from tokeneq.plots.dimensions import Dimension
from tokeneq.plots.outcomes import Outcome
from tokeneq.plots.sweep_lines import styles_by_label
from tokeneq.plots.text import labels

_MOST_BINS, _FEWEST_IN_BIN = 10, 8
_DOTS: dict[str, Any] = {"marker": "o", "ls": "", "color": style.SKY, "mew": 0}
_MEDIAN: dict[str, Any] = {"marker": "D", "ms": 2.5, "lw": 1.2, "color": "black"}


def against_each(
    outcomes: Sequence[Outcome],
    dimensions: Sequence[Dimension],
    statuses: Any,
    note: str,
    medians: bool = True,
) -> Figure:
    """Each outcome against each parameter. The spread comes from the other parameters."""
    if len(dimensions) > 1:
        figure, grid = layouts.rows(len(outcomes), len(dimensions), sharex="col")
    else:
        figure, panels = layouts.grid(len(outcomes))
        grid = np.array(panels)[:, None]
    size, trends = np.clip(40 / np.sqrt(len(statuses)), 1.2, 5), False
    for row, outcome in zip(grid, outcomes, strict=True):
        values = outcome.lines[""].to_numpy()
        for axes, across in zip(row, dimensions, strict=True):
            axes.plot(across.positions, values, ms=size, rasterized=len(values) > 1000, **_DOTS)
            trends |= medians and _draw_medians(axes, across, values)
            if axes.get_subplotspec().is_first_row():
                gaps.mark_above(axes, across.positions, statuses, "black")
            across.put_on(axes.xaxis)
            outcome.put_on(axes.yaxis)
            if len(dimensions) > 1:
                layouts.tidy_in_row(axes, across.words, outcome.words)
            else:
                layouts.tidy_panel(axes, across.words, outcome.words, width=layouts.room_in(panels))
    keys = [Line2D([], [], label="A scenario", ms=4, **_DOTS)]
    keys += [Line2D([], [], label="Median of the equilibria", **_MEDIAN)] * trends
    return figure.finish([*keys, *gaps.keys(statuses, shaded=False)], 3, note)


def _draw_medians(axes: Axes, across: Dimension, values: Floats) -> bool:
    """At each value of a grid, or in bins that hold equally many of a sample's points."""
    points = pd.DataFrame({"x": across.positions, "y": values, "bin": across.codes}).dropna()
    if len(values) < 2 * len(across.levels):
        bins = min(_MOST_BINS, len(points) // _FEWEST_IN_BIN)
        if bins < 2 or not across.is_numeric:
            return False
        points["bin"] = (points["x"].rank(method="first") - 1) * bins // len(points)
    medians = points.groupby("bin").median()
    axes.plot(medians["x"], medians["y"], ls="-" * across.is_numeric, **_MEDIAN)
    return True


def by_scenario(
    outcomes: Sequence[Outcome], names: Sequence[str], statuses: Any, note: str
) -> Figure:
    """A row for each scenario, with a dot for each outcome."""
    shown, styles = labels(names), styles_by_label(outcomes)
    abreast = min(len(outcomes), 2 if len(outcomes) == 4 or max(map(len, shown)) > 20 else 3)
    rows, places = -(-len(outcomes) // abreast), np.arange(1, len(names) + 1)
    height = 0.9 + 1.3 * style.ROW * np.clip(len(names), 4, style.MOST_NAMES / rows)
    figure = style.blank(5.2 if abreast == 1 else style.PAGE, 0.4 + rows * height)
    marks = {
        label: {"color": look["color"], "marker": "os^Dv<"[k % 6 * bool(label)], "ls": "", "ms": 5}
        for k, (label, look) in enumerate(styles.items())
    }
    for k, outcome in enumerate(outcomes):
        axes = figure.add_subplot(rows, abreast, k + 1)
        for label, line in outcome.lines.items():
            axes.plot(line.to_numpy(), places, rasterized=len(line) > 1000, **marks[str(label)])
        for status, gap in gaps.GAPS.items():
            for first, last in gaps.runs(statuses == status, np.append(0, places) + 0.5):
                axes.axhspan(first, last, **gap.shading)
        if not outcome.is_log:
            axes.axvline(0, color="#999999", linewidth=0.6, zorder=1)
        axes.margins(x=0.08)
        axes.set_ylim(len(names) + 0.5, 0.5)
        axes.grid(axis="y", color=style.PALE)
        ticks.numbers_on(axes.xaxis, outcome.is_share, outcome.is_log)
        ticks.names_on(axes.yaxis, shown)
        layouts.tidy_panel(axes, outcome.words, "Scenario" * (k % abreast == 0))
        axes.tick_params(labelleft=k % abreast == 0)
    keys = [Line2D([], [], label=label, **mark) for label, mark in marks.items() if label]
    return figure.finish([*keys, *gaps.keys(statuses, shaded=True)], 5, note)
