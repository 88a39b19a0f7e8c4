"""A sweep of two parameters, with each outcome in colour."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from tokeneq.arrays import Floats
from tokeneq.plots import gaps, layouts, style, ticks
from tokeneq.plots.dimensions import Dimension
from tokeneq.plots.outcomes import Outcome, is_flat
from tokeneq.plots.text import wrapped

_MOST_SHAPES = 2000  # in a vector file; more are embedded as an image


def maps(
    outcomes: Sequence[Outcome], across: Dimension, up: Dimension, statuses: Any, note: str
) -> Figure:
    """Cells for a grid, and dots for a sample."""
    figure, panels = layouts.grid(len(outcomes), abreast=2)
    is_grid = len(across.levels) * len(up.levels) <= len(statuses)
    for axes, outcome in zip(panels, outcomes, strict=True):
        values, (name, unit) = outcome.lines[""].to_numpy(), outcome.name_and_unit
        colours = _colours(values, outcome.is_log) | {"rasterized": len(values) > _MOST_SHAPES}
        drawn = (_draw_cells if is_grid else _draw_dots)(
            axes, across, up, values, statuses, colours
        )
        across.put_on(axes.xaxis, is_grid)
        up.put_on(axes.yaxis, is_grid)
        layouts.tidy_panel(axes, across.words, up.words, name, layouts.room_in(panels))
        if np.isfinite(values).any():
            bar = figure.colorbar(drawn, ax=axes, pad=0.03)
            bar.set_label(wrapped(unit, 30), fontsize="small")
            bar.ax.tick_params(labelsize="small")
            bar.minorticks_off()
            ticks.numbers_on(bar.ax.yaxis, outcome.is_share)
    return figure.finish(gaps.keys(statuses, shaded=is_grid), 3, note)


def _colours(values: Floats, logged: bool) -> dict[str, Any]:
    """Gains and losses get a hue each."""
    known = values[np.isfinite(values)]
    if is_flat(values):
        far = 2 * float(known.max() or 0.005) if len(known) else 1.0
        norm = Normalize(min(far, 0.0), max(far, 0.0))
    elif known.min() < 0 < known.max():
        return {"cmap": "PuOr", "norm": CenteredNorm(0, np.abs(known).max())}
    else:
        norm = LogNorm() if logged else Normalize()
    return {"cmap": style.RAMP, "norm": norm}


def _draw_cells(
    axes: Axes, across: Dimension, up: Dimension, values: Floats, statuses: Any, colours: Any
) -> ScalarMappable:
    grid, rows = np.full((len(up.levels), len(across.levels)), np.nan), up.edges
    grid[up.codes, across.codes] = values
    for status, gap in gaps.GAPS.items():
        missing = np.zeros(grid.shape, bool)
        missing[up.codes, across.codes] = statuses == status
        strips = [
            [(left, low), (right, low), (right, high), (left, high)]
            for flags, low, high in zip(missing, rows, rows[1:], strict=False)
            for left, right in gaps.runs(flags, across.edges)
        ]
        if strips:
            outline = Path.make_compound_path_from_polys(np.array(strips))
            axes.add_artist(PathPatch(outline, **gap.shading))
    # An edge in the cell's colour hides the seams that PDF viewers draw.
    return axes.pcolormesh(across.edges, rows, grid, edgecolors="face", linewidth=0.2, **colours)


def _draw_dots(
    axes: Axes, across: Dimension, up: Dimension, values: Floats, statuses: Any, colours: Any
) -> ScalarMappable:
    for status, gap in gaps.GAPS.items():
        if (missing := statuses == status).any():
            places = across.positions[missing], up.positions[missing]
            axes.plot(*places, color="black", rasterized=colours["rasterized"], **gap.mark)
    size = np.clip(4000 / len(values), 2, 30)
    rim = {"edgecolors": style.GREY, "linewidths": 0.3 * (size > 10)}
    return axes.scatter(across.positions, up.positions, size, values, **rim, **colours)
