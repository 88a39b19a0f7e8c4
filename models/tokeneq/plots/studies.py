"""Figures of sweeps, batches and traces. The design follows from the parameters that vary.

| Scenarios | Design |
|---|---|
| one parameter | `_against_one`: lines |
| two | `_maps`: heat maps |
| a grid of three, or of two with one chosen to run across | `_by_colour`: lines, in columns |
| more, or a sample | `_against_each`: dots against each parameter |
| a batch | `_by_scenario`: a row for each |
| a trace | `_along_trace`: lines, with folds and kinks marked |

Scenarios without an equilibrium are marked, so that a proof and a failure look different.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.transforms import ScaledTranslation

from tokeneq.arrays import Flags, Floats, Indices
from tokeneq.errors import InputError, listed, suggestion
from tokeneq.plots import axes as ticks
from tokeneq.plots import figure as style
from tokeneq.plots.figure import JournalFigure
from tokeneq.plots.panels import (
    Dimension,
    Panel,
    Show,
    has_tokens,
    headline,
    is_flat,
    is_recorded,
    notes_of,
    selected,
    unchanging,
)
from tokeneq.plots.text import labels, wrapped

_TIER = 6  # points between rows of marks
_MOST_COLOURS, _MOST_COLUMNS, _MOST_DOTS = 6, 4, 15
_MOST_SHAPES = 2000  # in a vector file; more are embedded as an image
_MOST_BINS, _FEWEST_IN_BIN = 10, 8
_DOTS: dict[str, Any] = {"marker": "o", "ls": "", "color": style.SKY, "mew": 0}
_MEDIAN: dict[str, Any] = {"marker": "D", "ms": 2.5, "lw": 1.2, "color": "black"}
_MARKS: dict[str, tuple[str, dict[str, Any]]] = {
    "fold": ("Fold", {"marker": "o", "markerfacecolor": "white", "markersize": 5}),
    "kink": ("Someone changes sides", {"marker": "|", "markersize": 8}),
    "end": ("End of the path", {"marker": "s", "markersize": 3.5}),
}
_DASHES = {"Stable": "-", "Unstable": "--", "Stability unknown": ":"}
_NARROW = 0.25  # of the span: folds closer than this get a panel of their own


class _GapStyle(NamedTuple):
    words: str
    hatch: str
    marker: str

    @property
    def shading(self) -> dict[str, Any]:
        return {"facecolor": style.PALE, "edgecolor": style.GREY, "hatch": self.hatch, "lw": 0}

    @property
    def mark(self) -> dict[str, Any]:
        return {"marker": self.marker, "ls": "", "ms": 4.5, "mfc": "none", "mew": 0.8}


_GAPS = {
    "no_monetary_equilibrium": _GapStyle("No monetary equilibrium (proved)", "///", "x"),
    "not_found": _GapStyle("None found", "...", "^"),
    "invalid_input": _GapStyle("Invalid input", "xx", "s"),
}


# Studies save their own figures, so their classes cannot be imported here. These stand for them,
# under the same names, by which `guarded` knows a wrong argument.
class Study(Protocol):
    @property
    def results(self) -> pd.DataFrame: ...


class Trace(Protocol):
    @property
    def path(self) -> pd.DataFrame: ...


def study_figure(study: Study | Trace, show: Show = None, against: str | None = None) -> Figure:
    """Any outcomes of a sweep, batch or trace, such as a price or a trader's welfare.

    One parameter gives lines, and two give heat maps. Three give a line for each value of the
    second and a column of panels for each of the third. More, or a sample of three or more, give
    each outcome against each parameter. A batch has a row for each scenario.

    Of three parameters, the one with most values is on the axis, with at most six colours and four
    columns.

    Args:
        study: What `sweep`, `batch`, `trace`, `read_study` or `read_trace` returns.
        show: One name or several, with a panel for each; by default the headline figures that
            vary. Besides the columns of the results there are `price[GOOD]`, in tokens per unit,
            `relative_price[GOOD]`, and the gain as a percentage of wealth: `welfare[TRADER]`,
            `group[GROUP]` and `decile[1]`. `prices`, `relative_prices`, `welfare`, `groups` and
            `deciles` put several lines in one panel.
        against: The parameter on the horizontal axis. With two parameters, it gives lines in
            place of heat maps.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: If a name is unknown. The message offers the nearest.

    Examples:
        >>> import tokeneq
        >>> traced = tokeneq.trace(tokeneq.example("paper/tokens"), {"tax_rate": (0.2, 0.4)})
        >>> figure = tokeneq.plots.study_figure(traced, ["price[apples]", "welfare[C]"])
        >>> figure.axes[1].get_ylabel().split()
        ['Gain', 'or', 'loss', 'of', 'C', '(%', 'of', 'wealth)']
    """
    given: Any = study
    names = "prices", "welfare", "groups", "deciles", "activity"
    tables = {name: table for name in names if (table := getattr(study, name, None)) is not None}
    if hasattr(study, "path"):
        _named(against or given.parameter, [given.parameter])
        return _along_trace(given.path, tables, show, given.log_scale)
    results = given.results
    if given.command == "sweep" and given.parameters:
        return _drawn(results, given.parameters, tables, show, against, given.log_scale)
    panels, statuses, note = _chosen(results, tables, show)
    if against is None:
        return _by_scenario(panels, list(results["scenario"]), statuses, note)
    name = _named(against, [one for one in given.parameters if results[one].notna().any()])
    stated = results[name].notna().to_numpy()
    if not stated.all():
        note += f" {(~stated).sum():,} scenarios do not state this parameter, and are left out."
    each = [Panel(one.measure, one.lines[stated]) for some in panels for one in some.each_line()]
    across = Dimension(results.loc[stated, name])
    return _against_each(each, [across], statuses[stated], note.strip(), medians=False)


def sweep_figure(
    results: pd.DataFrame,
    parameters: Sequence[str],
    show: Show = None,
    against: str | None = None,
    log: Collection[str] = (),
) -> Figure:
    """The headline figures of a sweep, from its table of results alone.

    It is drawn as `study_figure` would, which can also show prices and welfare. Rates and shares
    are labelled as percentages, and the price level is in tokens per unit.

    Args:
        results: The sweep's results, or the table read from its `results.csv`.
        parameters: The columns that the sweep varied.
        show: The columns to draw, with a panel for each; by default the headline figures that
            vary.
        against: The parameter on the horizontal axis.
        log: The parameters that get a logarithmic axis. So do those spaced like 0.01, 0.1, 1.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: If a column is missing, or a name is unknown.

    Examples:
        >>> import pandas as pd
        >>> import tokeneq
        >>> results = pd.DataFrame({"tax_rate": [0.1, 0.2], "welfare_loss": [0.001, 0.005]})
        >>> results["status"] = "equilibrium"
        >>> tokeneq.plots.sweep_figure(results, ["tax_rate"]).axes[0].get_xlabel()
        'Tax rate (%)'
    """
    parameters = [parameters] if isinstance(parameters, str) else list(parameters)
    if not parameters or "status" not in results:
        raise InputError(
            "Give a sweep's results, and the parameters that it varied, as in "
            "sweep_figure(study.results, study.parameters)."
        )
    parameters = [_named(name, list(results.columns)) for name in parameters]
    return _drawn(results, parameters, {}, show, against, [log] if isinstance(log, str) else log)


def trace_figure(
    path: pd.DataFrame, prices: pd.DataFrame, show: Show = None, log: bool = False
) -> Figure:
    """Prices, real volume and the welfare loss along a trace, from its two tables.

    Unstable stretches are dashed, and what does not vary is left out. Prices are in tokens per
    unit, if there are tokens. Of many goods, the six whose prices vary most are drawn.
    `study_figure` takes the trace itself, and can also show traders' welfare.

    Args:
        path: The trace's path, or the table read from its `path.csv`.
        prices: Its prices, likewise.
        show: The names of what to draw instead, as for `study_figure`.
        log: Give the parameter a logarithmic axis.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: If the tables are not a trace's, or a name is unknown.

    Examples:
        >>> import tokeneq
        >>> traced = tokeneq.trace(tokeneq.example("paper/tokens"), {"tax_rate": (0.2, 0.4)})
        >>> tokeneq.plots.trace_figure(traced.path, traced.prices).axes[0].get_xlabel()
        'Tax rate (%)'
    """
    if not ({"step", "event", "stable"} <= {*path} and {"step", "good", "price"} <= {*prices}):
        raise InputError(
            "Give the path and the prices of a trace, as in "
            "trace_figure(traced.path, traced.prices)."
        )
    return _along_trace(path, {"prices": prices}, show, log)


def _named(name: str, known: Sequence[str]) -> str:
    if name not in known:
        others = f" The parameters are {listed(known, 10)}." if known else " Nothing varies."
        raise InputError(f"{name!r} was not varied.{suggestion(name, known) or others}")
    return name


def _chosen(
    results: pd.DataFrame, tables: Mapping[str, pd.DataFrame], show: Show
) -> tuple[list[Panel], Any, str]:
    if results.empty:
        raise InputError("The study has no finished scenario to plot.")
    panels = selected(headline(results) if show is None else show, results, tables)
    statuses = results["status"].fillna("").to_numpy(dtype=object)
    note = f"{notes_of(panels)} {unchanging(results) if show is None else ''}"
    return panels, statuses, note.strip()


def _drawn(
    results: pd.DataFrame,
    parameters: Sequence[str],
    tables: Mapping[str, pd.DataFrame],
    show: Show,
    against: str | None,
    log: Collection[str],
) -> Figure:
    results = results.dropna(subset=list(parameters)).reset_index(drop=True)
    panels, statuses, note = _chosen(results, tables, show)
    by_name = {name: Dimension(results[name], name in log) for name in parameters}
    first = [] if against is None else [by_name.pop(_named(against, parameters))]
    rest = [one for one in by_name.values() if len(one.levels) > 1]
    dimensions = [*first, *rest] or list(by_name.values())[:1]
    if len(dimensions) == 1:
        return _against_one(panels, dimensions[0], statuses, note)
    panels = [line for panel in panels for line in panel.each_line()]
    if len(dimensions) == 2 and not first:
        return _maps(panels, rest[0], rest[1], statuses, note)
    if len(dimensions) > 3 or math.prod(len(one.levels) for one in dimensions) > len(results):
        return _against_each(panels, first or dimensions, statuses, note)
    # The parameter with most values makes the best line, and the one with fewest the columns.
    rest.sort(key=lambda one: (not one.is_numeric, -len(one.levels)))
    return _by_colour(panels, [*first, *rest], statuses, note)


def _gap_keys(statuses: Collection[str], shaded: bool) -> list[Artist]:
    found = [_GAPS[status] for status in _GAPS if status in set(statuses)]
    if shaded:
        return [Patch(label=gap.words, **gap.shading) for gap in found]
    return [Line2D([], [], color="black", label=gap.words, **gap.mark) for gap in found]


def _runs(flags: Flags, edges: Floats) -> Floats:
    """The two ends of each unbroken run of flagged cells."""
    changes = np.flatnonzero(np.diff(np.concatenate([[0], flags.astype(int), [0]])))
    return edges[changes].reshape(-1, 2)


def _mark_above(axes: Axes, across: Floats, statuses: Any, colour: Any, tier: int = 0) -> None:
    """Where other scenarios have an equilibrium. Inside the panel they would pass for data."""
    lift = ScaledTranslation(0, _TIER * (tier + 0.7) / 72, axes.figure.dpi_scale_trans)
    for status, gap in _GAPS.items():
        if len(places := np.unique(across[statuses == status])):
            axes.plot(
                places, np.ones(len(places)), color=colour, **gap.mark, clip_on=False,
                transform=axes.get_xaxis_transform() + lift, rasterized=len(places) > 2000,
            )  # fmt: skip


def _styles_by_label(panel: Panel) -> dict[str, dict[str, Any]]:
    """A panel's only line has no label."""
    if not any(names := list(panel.lines.columns)):
        return {"": {"color": style.BLUE, "linestyle": "-"}}
    is_ordered = list(names)[:2] == ["poorest", "decile 2"]
    return dict(zip(names, style.line_styles(len(names), is_ordered), strict=True))


def _own_keys(axes: Axes, looks: Mapping[str, Any], panels: Sequence[Any]) -> list[Line2D]:
    """One of several panels gets its own legend. A lone one leaves its keys to the figure's."""
    keys = [
        Line2D([], [], label=label, **{"ms": 3.5} | look) for label, look in looks.items() if label
    ]
    if len(panels) == 1 or not keys:
        return keys
    style.panel_legend(axes, keys, style.room_in(panels))
    return []


def _layout(count: int, columns: int | None, sharex: Any) -> tuple[JournalFigure, Any, list[Axes]]:
    """A row of axes for each panel. Without `columns` each has one, and those are listed too."""
    if columns is not None:
        return *style.rows(count, columns, sharex), []
    figure, frames = style.grid(count)
    return figure, np.array(frames)[:, None], frames


def _label(
    axes: Axes, across: Dimension, panel: Panel, frames: list[Axes], title: str = "", lift: int = 0
) -> None:
    """After the lines are drawn. Without `frames`, the axes are in a row that shares one scale."""
    across.put_on(axes.xaxis)
    panel.put_on(axes.yaxis)
    if frames:
        style.tidy_panel(axes, across.words, panel.measure.with_unit, width=style.room_in(frames))
    else:
        style.tidy_in_row(axes, across.words, panel.measure.with_unit, title, lift)


def _now_and_then(points: int) -> Flags:
    """A few points of a line, which bear its marker."""
    step = max(points // 6, 1)
    return np.asarray(np.arange(points) % step == step // 2)


def _draw_line(
    axes: Axes, across: Dimension, rows: Indices, values: Floats, look: dict[str, Any]
) -> None:
    rows = rows[across.positions[rows].argsort(kind="stable")]
    known = np.pad(np.isfinite(values[rows]), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]  # which a line would not show
    alone |= _now_and_then(len(rows)) & ("marker" in look)
    dots = list(np.flatnonzero(alone | (len(rows) <= _MOST_DOTS) | (not across.is_numeric)))
    look = look | ({} if across.is_numeric else {"linestyle": "", "markersize": 6})
    look = {"marker": "o", "markersize": 3.5 if "marker" in look else 2.5, "linewidth": 1.3, **look}
    axes.plot(across.positions[rows], values[rows], markevery=dots, **look)


def _against_one(panels: Sequence[Panel], across: Dimension, statuses: Any, note: str) -> Figure:
    figure, frames = style.grid(len(panels))
    keys = []
    for axes, panel in zip(frames, panels, strict=True):
        keys += _own_keys(axes, styles := _styles_by_label(panel), frames)
        for label, line in panel.lines.items():
            _draw_line(axes, across, np.arange(len(line)), line.to_numpy(), styles[str(label)])
        for status, gap in _GAPS.items():
            missing = np.bincount(across.codes, statuses == status) > 0
            for first, last in _runs(missing, across.edges):
                axes.axvspan(first, last, **gap.shading)
        _label(axes, across, panel, frames)
    return figure.finish([*keys, *_gap_keys(statuses, shaded=True)], 5, note)


def _some(dimension: Dimension, most: int) -> list[int]:
    """Its levels, or an even choice of them. Words have no order, so none is left out."""
    count = len(dimension.levels)
    places = np.linspace(0, count - 1, min(count, most) if dimension.is_numeric else count)
    return [int(place) for place in places.round()]


def _by_colour(
    panels: Sequence[Panel], dimensions: Sequence[Dimension], statuses: Any, note: str
) -> Figure:
    """With a third dimension, each outcome has a row of panels on one scale."""
    across, coloured, *third = dimensions
    levels = _some(coloured, _MOST_COLOURS)
    columns = _some(third[0], _MOST_COLUMNS) if third else [0]
    facets = third[0].codes if third else np.zeros(len(statuses))
    figure, grid, frames = _layout(len(panels), len(columns) if third else None, sharex=True)
    styles = style.line_styles(len(levels), coloured.is_numeric)
    shown = np.isin(coloured.codes, levels) & np.isin(facets, columns)
    marked = sorted(set(coloured.codes[shown & np.isin(statuses, list(_GAPS))]))
    for row, panel in zip(grid, panels, strict=True):
        for axes, column in zip(row, columns, strict=True):
            for level, look in zip(levels, styles, strict=True):
                rows = np.flatnonzero((coloured.codes == level) & (facets == column))
                _draw_line(axes, across, rows, panel.lines[""].to_numpy(), look)
                if level in marked and axes.get_subplotspec().is_first_row():
                    places, tier = across.positions[rows], marked.index(level)
                    _mark_above(axes, places, statuses[rows], look["color"], tier)
            title = f"{third[0].brief}: {third[0].say(column)}" if third and axes in grid[0] else ""
            visible = Panel(panel.measure, panel.lines[shown])
            _label(axes, across, visible, frames, title, _TIER * len(marked))
    for dimension, chosen in zip(dimensions[1:], (levels, columns), strict=False):
        if len(chosen) < len(dimension.levels):
            some = f"{len(chosen)} of {len(dimension.levels)}"
            note += f" {dimension.brief}: {some} values are shown."
    keys = [
        Line2D([], [], label=f"{coloured.brief}: {coloured.say(level)}", **look)
        for level, look in zip(levels, styles, strict=True)
    ]
    return figure.finish([*keys, *_gap_keys(statuses[shown], shaded=False)], 3, note.strip())


def _maps(
    panels: Sequence[Panel], across: Dimension, up: Dimension, statuses: Any, note: str
) -> Figure:
    """Cells for a grid, and dots for a sample."""
    figure, frames = style.grid(len(panels), abreast=2)
    is_grid = len(across.levels) * len(up.levels) <= len(statuses)
    for axes, panel in zip(frames, panels, strict=True):
        values, measure = panel.lines[""].to_numpy(), panel.measure
        colours = _colours(values, panel.is_log) | {"rasterized": len(values) > _MOST_SHAPES}
        drawn = (_draw_cells if is_grid else _draw_dots)(
            axes, across, up, values, statuses, colours
        )
        across.put_on(axes.xaxis, is_grid)
        up.put_on(axes.yaxis, is_grid)
        style.tidy_panel(axes, across.words, up.words, measure.label, style.room_in(frames))
        if np.isfinite(values).any():
            bar = figure.colorbar(drawn, ax=axes, pad=0.03)
            bar.set_label(wrapped(measure.axis_unit, 30), fontsize="small")
            bar.ax.tick_params(labelsize="small")
            bar.minorticks_off()
            ticks.numbers_on(bar.ax.yaxis, measure.is_share)
    return figure.finish(_gap_keys(statuses, shaded=is_grid), 3, note)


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
    for status, gap in _GAPS.items():
        missing = np.zeros(grid.shape, bool)
        missing[up.codes, across.codes] = statuses == status
        strips = [
            [(left, low), (right, low), (right, high), (left, high)]
            for flags, low, high in zip(missing, rows, rows[1:], strict=False)
            for left, right in _runs(flags, across.edges)
        ]
        if strips:
            outline = Path.make_compound_path_from_polys(np.array(strips))
            axes.add_artist(PathPatch(outline, **gap.shading))
    # An edge in the cell's colour hides the seams that PDF viewers draw.
    return axes.pcolormesh(across.edges, rows, grid, edgecolors="face", linewidth=0.2, **colours)


def _draw_dots(
    axes: Axes, across: Dimension, up: Dimension, values: Floats, statuses: Any, colours: Any
) -> ScalarMappable:
    for status, gap in _GAPS.items():
        if (missing := statuses == status).any():
            places = across.positions[missing], up.positions[missing]
            axes.plot(*places, color="black", rasterized=colours["rasterized"], **gap.mark)
    size = np.clip(4000 / len(values), 2, 30)
    rim = {"edgecolors": style.GREY, "linewidths": 0.3 * (size > 10)}
    return axes.scatter(across.positions, up.positions, size, values, **rim, **colours)


def _against_each(
    panels: Sequence[Panel],
    dimensions: Sequence[Dimension],
    statuses: Any,
    note: str,
    medians: bool = True,
) -> Figure:
    """Each outcome against each parameter. The spread comes from the other parameters."""
    columns = len(dimensions) if len(dimensions) > 1 else None
    figure, grid, frames = _layout(len(panels), columns, sharex="col")
    size, trends = np.clip(40 / np.sqrt(len(statuses)), 1.2, 5), False
    for row, panel in zip(grid, panels, strict=True):
        values = panel.lines[""].to_numpy()
        for axes, across in zip(row, dimensions, strict=True):
            axes.plot(across.positions, values, ms=size, rasterized=len(values) > 1000, **_DOTS)
            trends |= medians and _draw_medians(axes, across, values)
            if axes.get_subplotspec().is_first_row():
                _mark_above(axes, across.positions, statuses, "black")
            _label(axes, across, panel, frames)
    keys = [Line2D([], [], label="A scenario", ms=4, **_DOTS)]
    keys += [Line2D([], [], label="Median of the equilibria", **_MEDIAN)] * trends
    return figure.finish([*keys, *_gap_keys(statuses, shaded=False)], 3, note)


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


def _by_scenario(panels: Sequence[Panel], names: Sequence[str], statuses: Any, note: str) -> Figure:
    """A row for each scenario, with a dot for each outcome."""
    shown, keys = labels(names), []
    abreast = min(len(panels), 2 if len(panels) == 4 or max(map(len, shown)) > 20 else 3)
    rows, places = -(-len(panels) // abreast), np.arange(1, len(names) + 1)
    height = 0.9 + 1.3 * style.ROW * np.clip(len(names), 4, style.MOST_NAMES / rows)
    figure = style.blank(5.2 if abreast == 1 else style.PAGE, 0.4 + rows * height)
    for k, panel in enumerate(panels):
        axes = figure.add_subplot(rows, abreast, k + 1)
        looks = _styles_by_label(panel).items()
        marks = {label: {"marker": "o", **look, "linestyle": "", "ms": 5} for label, look in looks}
        keys += _own_keys(axes, marks, panels)
        for label, line in panel.lines.items():
            axes.plot(line.to_numpy(), places, rasterized=len(line) > 1000, **marks[str(label)])
        for status, gap in _GAPS.items():
            for first, last in _runs(statuses == status, np.append(0, places) + 0.5):
                axes.axhspan(first, last, **gap.shading)
        if not panel.is_log:
            axes.axvline(0, color="#999999", linewidth=0.6, zorder=1)
        axes.margins(x=0.08)
        axes.set_ylim(len(names) + 0.5, 0.5)
        axes.grid(axis="y", color=style.PALE)
        ticks.numbers_on(axes.xaxis, panel.measure.is_share, panel.is_log)
        ticks.names_on(axes.yaxis, shown)
        style.tidy_panel(axes, panel.measure.with_unit, "Scenario" * (k % abreast == 0))
        axes.tick_params(labelleft=k % abreast == 0)
    return figure.finish([*keys, *_gap_keys(statuses, shaded=True)], 5, note)


def _along_trace(
    path: pd.DataFrame, tables: Mapping[str, pd.DataFrame], show: Show, log: bool
) -> Figure:
    across = Dimension(path.iloc[:, 1], log, guess_log=False)
    panels = _usual(path, tables) if show is None else selected(show, path, tables)
    folds = across.positions[path["event"].isin(["fold"])]
    zoomed = show is None and len(folds) > 1 and 0 < np.ptp(folds) < _NARROW * np.ptp(across.levels)
    if zoomed:
        panels.insert(1, panels[0].labelled(" near the folds"))
    figure, frames = style.grid(len(panels))
    keys, note = [], notes_of(panels)
    for axes, panel in zip(frames, panels, strict=True):
        # Dashes show stability here, so markers tell the lines apart.
        looks: dict[str, Any] = {
            name: one | {"linestyle": "-"} for name, one in _styles_by_label(panel).items()
        }
        keys += _own_keys(axes, looks, frames)
        for label, line in panel.lines.items():
            look, values = looks[str(label)], line.to_numpy()
            _draw_traces(axes, path, across.positions, values, look["color"])
            if label:
                some, marks = _now_and_then(len(values)), {**look, "linestyle": "", "ms": 3.5}
                axes.plot(across.positions[some], values[some], **marks)
        _label(axes, across, panel, frames)
        if _cut_short(axes, panel, across.positions):
            note = f"{notes_of(panels)} Values at the very end are off the scale.".strip()
    if zoomed:
        frames[1].set_xlim(folds.min() - np.ptp(folds), folds.max() + np.ptp(folds))
        ticks.numbers_on(frames[1].xaxis, across.is_rate)
    keys += [style.key(kind, "black", _DASHES[kind]) for kind in dict.fromkeys(_stretches(path))]
    keys += [
        Line2D([], [], linestyle="", color="black", label=words, **mark)
        for event, (words, mark) in _MARKS.items()
        if (path["event"] == event).any()
    ]
    return figure.finish(keys, 6, note)


def _cut_short(axes: Axes, panel: Panel, across: Floats) -> bool:
    """Prices grow without bound as trade dies, and would flatten the rest of the path."""
    values = panel.lines.to_numpy()
    before = values[np.abs(across - across[-1]) > 0.002 * np.ptp(across)]
    has_values = panel.is_log and np.isfinite(before).any()
    if not (has_values and np.nanmax(values) > 30 * np.nanmax(before)):
        return False
    axes.set_ylim(np.nanmin(values) / 1.3, 3 * np.nanmax(before))
    return True


def _usual(path: pd.DataFrame, tables: Mapping[str, pd.DataFrame]) -> list[Panel]:
    """Without tokens, prices are relative already."""
    names = ["prices", *["relative_prices"] * (has_tokens(path) and "price_level" in path)]
    names += [name for name in ("real_volume", "welfare_loss") if is_recorded(path, name)]
    first, *others = selected(names, path, tables)
    varying = [one for one in others if not all(map(is_flat, one.lines.to_numpy().T))]
    return [first, *varying]


def _stretches(path: pd.DataFrame) -> list[str]:
    """Between each point and the next. A fold has no stability, so its neighbour decides."""
    stable = path["stable"].astype("boolean")
    between = stable.fillna(stable.shift(-1))[:-1]
    return [list(_DASHES)[2 if pd.isna(one) else not one] for one in between]


def _draw_traces(
    axes: Axes, path: pd.DataFrame, across: Floats, values: Floats, colour: Any
) -> None:
    kinds, first = _stretches(path), 0
    for last, kind in enumerate(kinds, 1):
        if last == len(kinds) or kinds[last] != kind:
            part = slice(first, last + 1)
            axes.plot(across[part], values[part], _DASHES[kind], color=colour, linewidth=1.3)
            first = last
    for event, (_, mark) in _MARKS.items():
        if (at := path["event"].isin([event]).to_numpy()).any():
            axes.plot(across[at], values[at], linestyle="", color=colour, **mark)
