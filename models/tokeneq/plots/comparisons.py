"""Each price and each trader's welfare, against Walrasian exchange."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from tokeneq.analysis.welfare import Comparison
from tokeneq.plots import style, ticks
from tokeneq.plots.callouts import call_out
from tokeneq.plots.text import labels

_SIZE = (6.4, 4.4)
_ALL_NAMED, _NAMED_AT_EACH_END, _MOST_DRAWN = 16, 4, 1000
_SIDES = ((1, style.BLUE, "Better off"), (-1, style.ORANGE, "Worse off"))


def _ends(size: int) -> list[int]:
    """The places of the extremes in a sorted list, the most extreme first."""
    return [place for k in range(_NAMED_AT_EACH_END) for place in (k, size - 1 - k)]


def price_comparison(comparison: Comparison) -> Figure:
    """How far each price lies from the Walrasian one, in percent, at the same price level.

    Up to 16 goods are all named. Of more, the four highest and the four lowest are.

    Args:
        comparison: What `compare` returns.

    Returns:
        A matplotlib figure.

    Examples:
        >>> import tokeneq
        >>> result = tokeneq.solve(tokeneq.example("many-goods/village"), "newton")
        >>> tokeneq.plots.price_comparison(tokeneq.compare(result)).axes[0].get_xlabel()
        'Walrasian price (tokens per unit)'
    """
    prices, walrasian = comparison.result.prices, comparison.walrasian_prices
    priced = (prices > 0) & (walrasian > 0)
    gaps = (prices[priced] / walrasian[priced] - 1).sort_values(kind="stable")
    points = np.column_stack([walrasian[gaps.index], gaps.where(gaps.abs() > 1e-10, 0.0)])
    across = f"Walrasian price ({style.price_unit(comparison.result.economy)})"
    figure, axes = style.canvas(across, "Price above the Walrasian (%)", "Price distortion", _SIZE)
    axes.axhline(0, color=style.GREY, linestyle="--", linewidth=1, label="No distortion")
    size = 5 if len(gaps) < 60 else 2.5
    axes.plot(*points.T, "o", color=style.BLUE, markersize=size, label="A good")
    logged = ticks.spans_decades(points[:, 0])
    ticks.numbers_on(axes.xaxis, log=logged)
    ticks.numbers_on(axes.yaxis, shares=True)
    axes.margins(0.08, 0.12)
    if len(gaps) and np.ptp(points[:, 0]) < 1e-6 * points[:, 0].max():
        axes.set_xlim(0, 1.15 * points[:, 0].max())
    named = list(range(len(gaps))) if len(gaps) <= _ALL_NAMED else _ends(len(gaps))
    if len(named) < len(gaps):
        axes.plot(*points[named].T, "o", color=style.RED, markersize=5, label="Most distorted")
    call_out(axes, labels(gaps.index[named]), points[named])
    return style.legend(figure, columns=3)


def gains(comparison: Comparison) -> Figure:
    """Each trader's equivalent variation against Walrasian exchange, from loser to winner.

    It is per member, in units of the average good; `incidence_figure` gives shares of wealth. Up
    to 45 traders get a bar each. More make a curve, with four named at each end.

    Args:
        comparison: What `compare` returns.

    Returns:
        A matplotlib figure.

    Examples:
        >>> import tokeneq
        >>> result = tokeneq.solve(tokeneq.example("paper/tokens"), "newton")
        >>> axes = tokeneq.plots.gains(tokeneq.compare(result)).axes[0]
        >>> [name.get_text() for name in axes.get_yticklabels()]
        ['B', 'A', 'C']
    """
    variations = comparison.equivalent_variation.dropna().sort_values(kind="stable")
    measure = "Equivalent variation per member (units of the average good)"
    title, size = "Gains and losses against Walrasian exchange", len(variations)
    if size <= style.MOST_NAMES:
        height = max(3.0, 1.9 + 1.1 * style.ROW * size)
        figure, axes = style.canvas(measure, "Trader", title, (_SIZE[0], height))
        draw_bars(axes, variations.iloc[::-1])
        ticks.numbers_on(axes.xaxis)
        return figure.finish(side_keys())
    across = "Traders, ranked from the greatest loss to the greatest gain"
    figure, axes = style.canvas(across, measure, title, _SIZE)
    values, named = variations.to_numpy(), _ends(size)
    shown = np.union1d(np.linspace(0, size - 1, _MOST_DRAWN).astype(int), named)
    for side, colour, _ in _SIDES:
        heights = np.where(side * values > 0, values, 0.0)[shown]
        axes.fill_between(shown + 1, heights, color=colour, linewidth=0)
    axes.axhline(0, color="black", linewidth=0.8)
    points = np.column_stack([np.arange(1, size + 1), values])
    axes.plot(*points[named].T, "o", color="black", markersize=3)
    bars = [np.array([point, (point[0], 0)]) for point in points[shown[:: len(shown) // 45]]]
    call_out(axes, labels(variations.index[named]), points[named], [points[shown], *bars])
    axes.margins(0.04, 0.2)
    for axis in (axes.xaxis, axes.yaxis):
        ticks.numbers_on(axis)
    return figure.finish(side_keys())


def draw_bars(axes: Axes, values: "pd.Series[float]") -> None:
    """From the top down, beside the names in the index."""
    colours = np.where(values > 0, style.BLUE, style.ORANGE)
    axes.barh(np.arange(1, len(values) + 1), values, 0.72, color=colours)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_ylim(len(values) + 0.6, 0.4)
    if len(values):
        ticks.names_on(axes.yaxis, labels(values.index), np.argsort(-values.abs().to_numpy()))
    axes.tick_params(axis="y", length=0)


def side_keys() -> list[Patch]:
    return [Patch(color=colour, label=name) for _, colour, name in _SIDES]
