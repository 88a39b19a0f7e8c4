"""A sweep as lines: one parameter across, a second by colour and a third by column."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tokeneq.arrays import Floats, Indices
from tokeneq.plots import gaps, layouts, style
from tokeneq.plots.dimensions import Dimension
from tokeneq.plots.outcomes import Outcome

_MOST_COLOURS, _MOST_COLUMNS, _MOST_DOTS = 6, 4, 15


def styles_by_label(outcomes: Sequence[Outcome]) -> dict[str, dict[str, Any]]:
    """A name looks the same in every panel. A panel's only line has no label."""
    labels = list(dict.fromkeys(name for one in outcomes for name in one.lines.columns if name))
    deciles = [name for name in labels if name.startswith("decile ")]
    others = [name for name in labels if name not in deciles]
    styles = dict(zip(others, style.line_styles(len(others)), strict=True))
    styles |= zip(deciles, style.line_styles(len(deciles), ordered=True), strict=True)
    return styles | {"": {"color": "black" if labels else style.BLUE, "linestyle": "-"}}


def _draw(
    axes: Axes, across: Dimension, rows: Indices, values: Floats, look: dict[str, Any]
) -> None:
    rows = rows[across.positions[rows].argsort(kind="stable")]
    known = np.pad(np.isfinite(values[rows]), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]  # which a line would not show
    dots = list(np.flatnonzero(alone | (len(rows) <= _MOST_DOTS) | (not across.is_numeric)))
    look = look | ({} if across.is_numeric else {"linestyle": "", "markersize": 6})
    look = {"marker": "o", "markersize": 2.5, "linewidth": 1.3, **look}
    axes.plot(across.positions[rows], values[rows], markevery=dots, **look)


def against_one(outcomes: Sequence[Outcome], across: Dimension, statuses: Any, note: str) -> Figure:
    figure, panels = layouts.grid(len(outcomes))
    styles = styles_by_label(outcomes)
    for axes, outcome in zip(panels, outcomes, strict=True):
        for label, line in outcome.lines.items():
            _draw(axes, across, np.arange(len(line)), line.to_numpy(), styles[str(label)])
        for status, gap in gaps.GAPS.items():
            missing = np.bincount(across.codes, statuses == status) > 0
            for first, last in gaps.runs(missing, across.edges):
                axes.axvspan(first, last, **gap.shading)
        across.put_on(axes.xaxis)
        outcome.put_on(axes.yaxis)
        layouts.tidy_panel(axes, across.words, outcome.words, width=layouts.room_in(panels))
    keys = [Line2D([], [], label=label, **look) for label, look in styles.items() if label]
    return figure.finish([*keys, *gaps.keys(statuses, shaded=True)], 5, note)


def _some(dimension: Dimension, most: int) -> list[int]:
    """Its levels, or an even choice of them. Words have no order, so none is left out."""
    count = len(dimension.levels)
    places = np.linspace(0, count - 1, min(count, most) if dimension.is_numeric else count)
    return [int(place) for place in places.round()]


def by_colour(
    outcomes: Sequence[Outcome], dimensions: Sequence[Dimension], statuses: Any, note: str
) -> Figure:
    """With a third dimension, each outcome has a row of panels on one scale."""
    across, coloured, *third = dimensions
    levels, columns = (
        _some(coloured, _MOST_COLOURS),
        _some(third[0], _MOST_COLUMNS) if third else [0],
    )
    facets = third[0].codes if third else np.zeros(len(statuses))
    if third:
        figure, grid = layouts.rows(len(outcomes), len(columns), sharex=True)
    else:
        figure, panels = layouts.grid(len(outcomes))
        grid = np.array(panels)[:, None]
    styles = style.line_styles(len(levels), coloured.is_numeric)
    shown = np.isin(coloured.codes, levels) & np.isin(facets, columns)
    marked = sorted(set(coloured.codes[shown & np.isin(statuses, list(gaps.GAPS))]))
    for row, outcome in zip(grid, outcomes, strict=True):
        for axes, column in zip(row, columns, strict=True):
            for level, look in zip(levels, styles, strict=True):
                rows = np.flatnonzero((coloured.codes == level) & (facets == column))
                _draw(axes, across, rows, outcome.lines[""].to_numpy(), look)
                if level in marked and axes.get_subplotspec().is_first_row():
                    places, tier = across.positions[rows], marked.index(level)
                    gaps.mark_above(axes, places, statuses[rows], look["color"], tier)
            across.put_on(axes.xaxis)
            Outcome(outcome.words, outcome.lines[shown]).put_on(axes.yaxis)
            if third:
                title = f"{third[0].brief}: {third[0].say(column)}" * (axes in grid[0])
                layouts.tidy_in_row(
                    axes, across.words, outcome.words, title, gaps.TIER * len(marked)
                )
            else:
                layouts.tidy_panel(axes, across.words, outcome.words, width=layouts.room_in(panels))
    for dimension, chosen in zip(dimensions[1:], (levels, columns), strict=False):
        if len(chosen) < len(dimension.levels):
            note += (
                f" {dimension.brief}: {len(chosen)} of {len(dimension.levels)} values are shown."
            )
    keys = [
        Line2D([], [], label=f"{coloured.brief}: {coloured.say(level)}", **look)
        for level, look in zip(levels, styles, strict=True)
    ]
    return figure.finish([*keys, *gaps.keys(statuses[shown], shaded=False)], 3, note.strip())
