"""The figure of a traced branch."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tokeneq.arrays import Floats
from tokeneq.errors import InputError
from tokeneq.plots import style

_MEASURES = {"trade_volume": "Trade volume", "welfare_loss": "Welfare loss"}
_MARKS: dict[str, dict[str, Any]] = {
    "fold": {"marker": "o", "markerfacecolor": "white", "markersize": 6},
    "kink": {"marker": "|", "markersize": 8},
    "end": {"marker": "s", "markersize": 4},
}
_DASHES = {"stable": "-", "unstable": "--", "stability unknown": ":"}
_NARROW = 0.25  # of the span: folds closer than this get a panel of their own


def trace_figure(path: pd.DataFrame, prices: pd.DataFrame) -> Figure:
    """Prices, trade and welfare along a trace. Give its two tables, or those read from its files.

    Unstable stretches are dashed. Of many goods, the six whose prices vary most are drawn.
    """
    if not ({"step", "event", "stable", *_MEASURES} <= {*path} and {"step", "price"} <= {*prices}):
        raise InputError("Give the path and the prices of a trace.")
    names = prices.drop(columns=["step", "price"]).astype(str).agg(", ".join, axis=1)
    by_good = prices.assign(name=names).pivot_table("price", "step", "name", sort=False)
    spreads = by_good.div(by_good.sum(axis=1), axis=0).std().fillna(0)
    by_good = by_good.loc[:, by_good.columns.isin(spreads.nlargest(len(style.COLOURS)).index)]
    parameter, figure = path.columns[1], style.blank(10.5, 7.0)
    whole, detail, *others = figure.subplots(2, 2).flat
    folds = path.loc[path["event"] == "fold", parameter]
    zoomed = len(folds) > 1 and np.ptp(folds) < _NARROW * np.ptp(path[parameter])
    relative = by_good.div(prices.groupby("step")["price"].mean(), axis=0)
    for axes, table in ((whole, by_good), (detail, by_good if zoomed else relative)):
        for (name, values), colour in zip(table.items(), style.COLOURS, strict=False):
            _draw(axes, path, values.reindex(path["step"]).to_numpy(), colour)
            axes.plot([], [], color=colour, label=style.label(name))
    if zoomed:
        detail.set_xlim(folds.min() - np.ptp(folds), folds.max() + np.ptp(folds))
    if _spans_decades(by_good.to_numpy(dtype=float)):
        whole.set_yscale("log")
    titles = ["Price", "Price, near the folds" if zoomed else "Price over the mean price"]
    for axes, measure in zip(others, _MEASURES, strict=True):
        line = path[measure].to_numpy(dtype=float)
        _draw(axes, path, np.where(np.abs(line) < 1e-13, 0.0, line), style.GREY)
        if measure == "trade_volume" and _spans_decades(line):
            axes.set_yscale("log")
    for axes, title in zip(figure.axes, [*titles, *_MEASURES.values()], strict=True):
        style.tidy(axes, style.label(parameter), title)
    keys = [style.key(kind, "black", _DASHES[kind]) for kind in dict.fromkeys(_stretches(path))]
    keys += [
        Line2D([], [], linestyle="", color="black", label=event, **mark)
        for event, mark in _MARKS.items()
        if (path["event"] == event).any()
    ]
    return style.legend(figure, *keys, columns=6)


def _spans_decades(values: Floats) -> bool:
    return bool(0 < 300 * values.min() < values.max())


def _stretches(path: pd.DataFrame) -> list[str]:
    """Between each point and the next. A fold has no stability, so its neighbour decides."""
    stable = path["stable"].astype("boolean")
    between = stable.fillna(stable.shift(-1))[:-1]
    return ["stability unknown" if pd.isna(one) else "un" * (not one) + "stable" for one in between]


def _draw(axes: Axes, path: pd.DataFrame, values: Floats, colour: str) -> None:
    across, kinds, first = path.iloc[:, 1].to_numpy(dtype=float), _stretches(path), 0
    for last, kind in enumerate(kinds, 1):
        if last == len(kinds) or kinds[last] != kind:
            axes.plot(across[first : last + 1], values[first : last + 1], _DASHES[kind], c=colour)
            first = last
    for event, mark in _MARKS.items():
        at = (path["event"] == event).to_numpy()
        axes.plot(across[at], values[at], linestyle="", color=colour, **mark)
