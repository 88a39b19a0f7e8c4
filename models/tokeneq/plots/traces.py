"""The figure of a traced branch."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tokeneq.arrays import Floats
from tokeneq.errors import InputError
from tokeneq.plots import layouts, style, ticks
from tokeneq.plots.dimensions import Dimension
from tokeneq.plots.outcomes import Outcome, Show, has_tokens, is_flat, is_recorded, notes_of
from tokeneq.plots.selection import selected
from tokeneq.plots.sweep_lines import styles_by_label

_MARKS: dict[str, tuple[str, dict[str, Any]]] = {
    "fold": ("Fold", {"marker": "o", "markerfacecolor": "white", "markersize": 5}),
    "kink": ("A trader changes sides", {"marker": "|", "markersize": 8}),
    "end": ("End of the path", {"marker": "s", "markersize": 3.5}),
}
_DASHES = {"Stable": "-", "Unstable": "--", "Stability unknown": ":"}
_NARROW = 0.25  # of the span: folds closer than this get a panel of their own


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
    return along_trace(path, {"prices": prices}, show, log)


def along_trace(
    path: pd.DataFrame, tables: Mapping[str, pd.DataFrame], show: Show, log: bool
) -> Figure:
    across = Dimension(path.iloc[:, 1], log, guess_log=False)
    outcomes = _usual(path, tables) if show is None else selected(show, path, tables)
    folds = across.positions[path["event"].isin(["fold"])]
    zoomed = show is None and len(folds) > 1 and 0 < np.ptp(folds) < _NARROW * np.ptp(across.levels)
    if zoomed:
        name, unit = outcomes[0].name_and_unit
        outcomes.insert(1, Outcome(f"{name} near the folds ({unit})", outcomes[0].lines))
    figure, panels = layouts.grid(len(outcomes))
    styles, note = styles_by_label(outcomes), notes_of(outcomes)
    for axes, outcome in zip(panels, outcomes, strict=True):
        for label, line in outcome.lines.items():
            _draw(axes, path, across.positions, line.to_numpy(), styles[str(label)]["color"])
        across.put_on(axes.xaxis)
        outcome.put_on(axes.yaxis)
        if _cut_short(axes, outcome, across.positions):
            note = f"{notes_of(outcomes)} Values at the very end are off the scale.".strip()
        layouts.tidy_panel(axes, across.words, outcome.words, width=layouts.room_in(panels))
    if zoomed:
        panels[1].set_xlim(folds.min() - np.ptp(folds), folds.max() + np.ptp(folds))
        ticks.numbers_on(panels[1].xaxis, across.is_rate)
    keys = [style.key(label, look["color"]) for label, look in styles.items() if label]
    keys += [style.key(kind, "black", _DASHES[kind]) for kind in dict.fromkeys(_stretches(path))]
    keys += [
        Line2D([], [], linestyle="", color="black", label=words, **mark)
        for event, (words, mark) in _MARKS.items()
        if (path["event"] == event).any()
    ]
    return figure.finish(keys, 6, note)


def _cut_short(axes: Axes, outcome: Outcome, across: Floats) -> bool:
    """Prices grow without bound as trade dies, and would flatten the rest of the path."""
    values = outcome.lines.to_numpy()
    before = values[np.abs(across - across[-1]) > 0.002 * np.ptp(across)]
    if not (
        outcome.is_log and np.isfinite(before).any() and np.nanmax(values) > 30 * np.nanmax(before)
    ):
        return False
    axes.set_ylim(np.nanmin(values) / 1.3, 3 * np.nanmax(before))
    return True


def _usual(path: pd.DataFrame, tables: Mapping[str, pd.DataFrame]) -> list[Outcome]:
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


def _draw(axes: Axes, path: pd.DataFrame, across: Floats, values: Floats, colour: Any) -> None:
    kinds, first = _stretches(path), 0
    for last, kind in enumerate(kinds, 1):
        if last == len(kinds) or kinds[last] != kind:
            part = slice(first, last + 1)
            axes.plot(across[part], values[part], _DASHES[kind], color=colour, linewidth=1.3)
            first = last
    for event, (_, mark) in _MARKS.items():
        if (at := path["event"].isin([event]).to_numpy()).any():
            axes.plot(across[at], values[at], linestyle="", color=colour, **mark)
