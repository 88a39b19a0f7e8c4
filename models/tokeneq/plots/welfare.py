"""Figures of each price and each trader's welfare, against a benchmark or a baseline."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from tokeneq.analysis.baselines import WALRASIAN
from tokeneq.analysis.incidence import MOST_TRADERS_NAMED, Incidence
from tokeneq.analysis.welfare import Comparison
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputError, require_one_of
from tokeneq.formats import typeset_percent
from tokeneq.measures import MEASURES
from tokeneq.plots import axes as ticks
from tokeneq.plots import figure as style
from tokeneq.plots.panels import Show
from tokeneq.plots.text import call_out, labels

_SIZE = (6.4, 4.4)
_ALL_NAMED, _NAMED_AT_EACH_END, _MOST_DRAWN = 16, 4, 1000
_SIDES = ((1, style.BLUE, "Better off"), (-1, style.ORANGE, "Worse off"))
_PARTS = ("deciles", "groups", "traders")
_MOST_GROUPS, _MOST_CHIEF = 16, 5
_BARS_AT_EACH_END = 10
_LOPSIDED = 20  # one side's bars would hide the other's, so each gets a scale of its own


def price_comparison(comparison: Comparison) -> Figure:
    """How far each price lies from the baseline's, in percent, at the same price level.

    Up to 16 goods are all named. Of more, the four highest and the four lowest are. If the
    baseline's prices are all alike, as in a fitted economy, each good has a bar instead, and a mark
    for the price with tax. Of more than 20 goods, the ten at each end are then drawn.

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
    if len(gaps) > 2 and np.ptp(points[:, 0]) < 0.01 * points[:, 0].max():
        return _price_bars(comparison, gaps)
    other = "Walrasian" if comparison.against == WALRASIAN else "baseline"
    across = f"{other.capitalize()} price ({style.price_unit(comparison.result.economy)})"
    title = MEASURES["price_distortion"].label
    figure, axes = style.canvas(across, f"Price above the {other} (%)", title, _SIZE)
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


def _price_bars(comparison: Comparison, gaps: "pd.Series[float]") -> Figure:
    def markups(result: Equilibrium) -> "pd.Series[float]":
        market, prices = result.economy.markets[0], result.outcome.prices
        is_paid = result.economy.policy.tax_firms | (market.counts @ market.weights > 0)
        paid = np.where(is_paid, market.buying_prices(prices), prices)
        return result.by_good(paid, "")[gaps.index] / result.prices[gaps.index]

    ours, theirs = markups(comparison.result), markups(comparison.baseline)
    table = pd.DataFrame({"before": gaps, "with": (1 + gaps) * ours / theirs - 1})
    table = table.mask(table.abs() < 1e-9, 0.0).round(9)
    table = table.sort_values(["with", "before"], ascending=False, kind="stable")
    title = f"Prices against {comparison.against}"
    if len(table) > 2 * _BARS_AT_EACH_END:
        title += f" ({2 * _BARS_AT_EACH_END} of {len(table):,})"
        table = pd.concat([table.head(_BARS_AT_EACH_END), table.tail(_BARS_AT_EACH_END)])
    size = _SIZE[0], 1.6 + 1.3 * style.ROW * len(table)
    figure, axes = style.canvas("Change, at the same price level (%)", "Good", title, size)
    _draw_bars(axes, table["before"], style.SKY)
    keys: list[Any] = [Patch(color=style.SKY, label="The quoted price")]
    if not table["with"].equals(table["before"]):
        places = np.arange(1, len(table) + 1)
        keys += axes.plot(table["with"], places, "D", color="black", ms=4, label="With the tax")
    ticks.numbers_on(axes.xaxis, shares=True)
    return figure.finish(keys)


def _spread_of_gains(comparison: Comparison) -> Figure:
    rows = comparison.incidence.by_trader.dropna(subset="ev_share").sort_values("ev_share")
    ranks, levels = rows["members"].cumsum() / rows["members"].sum(), np.linspace(0.005, 0.995, 397)
    shares = (
        rows["ev_share"].to_numpy()[np.searchsorted(ranks, levels)] if len(rows) else 0 * levels
    )
    across = "Members, ranked by their gain (%)"
    title = f"Gains and losses against {comparison.against}"
    figure, axes = style.canvas(across, MEASURES["ev_share"].with_unit, title, _SIZE)
    for side, colour, _ in _SIDES:
        axes.fill_between(levels, shares * (side * shares > 0), color=colour, linewidth=0)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set_xlim(0, 1)
    for axis in (axes.xaxis, axes.yaxis):
        ticks.numbers_on(axis, shares=True)
    return figure.finish(_side_keys(), heading="The last 0.5% at each end is left out.")


def gains(comparison: Comparison) -> Figure:
    """Each trader's equivalent variation against the baseline, from loser to winner.

    It is per member, in units of the average good; `incidence_figure` gives shares of wealth. Up
    to 45 traders get a bar each. More make a curve, with four named at each end. More than 200, as
    in a survey, make a curve of gains as a share of wealth, over the share of all members.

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
    if comparison.result.economy.shape[1] > MOST_TRADERS_NAMED:
        return _spread_of_gains(comparison)
    variations = comparison.equivalent_variation.dropna().sort_values(kind="stable")
    measure = "Equivalent variation per member (units of the average good)"
    title, size = f"Gains and losses against {comparison.against}", len(variations)
    if size <= style.MOST_NAMES:
        height = max(3.0, 1.9 + 1.1 * style.ROW * size)
        figure, axes = style.canvas(measure, "Trader", title, (_SIZE[0], height))
        _draw_bars(axes, variations.iloc[::-1])
        ticks.numbers_on(axes.xaxis)
        return figure.finish(_side_keys())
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
    return figure.finish(_side_keys())


def incidence_figure(comparison: Comparison | Incidence, show: Show = None) -> Figure:
    """Who gains and who loses against the baseline, as a percentage of their wealth.

    The gain is the equivalent variation. Deciles and groups are weighted by their members.

    Args:
        comparison: What `compare` returns, or its `incidence`.
        show: Which of the panels `deciles`, `groups` and `traders` to draw. By default all are,
            with groups only if the economy has some, and traders only up to 200. `traders` names up
            to five chief winners and five chief losers.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: If a panel is unknown, or there are no groups to show.

    Examples:
        >>> import tokeneq
        >>> result = tokeneq.solve(tokeneq.example("many-goods/village"), "newton")
        >>> figure = tokeneq.plots.incidence_figure(tokeneq.compare(result))
        >>> figure.axes[0].get_title("left")
        'By wealth decile'
    """
    incidence = comparison.incidence if isinstance(comparison, Comparison) else comparison
    if not isinstance(incidence, Incidence):
        raise InputError("incidence_figure() needs a comparison. Pass compare(result).")
    has = {"groups": len(incidence.by_group), "traders": len(incidence.gains) <= MOST_TRADERS_NAMED}
    usual = [part for part in _PARTS if has.get(part, True)]
    parts = [show] if isinstance(show, str) else list(show or usual)
    panels = [panel for part in parts for panel in _panels(incidence, part)]
    heights = [1.25 * style.ROW * max(len(panel.rows), 2) for panel in panels]
    figure = style.blank(5.8, 0.6 + sum(heights) + 0.65 * len(panels))
    grid = figure.subplots(len(panels), height_ratios=heights, squeeze=False)
    for axes, panel in zip(grid.flat, panels, strict=True):
        across = MEASURES["ev_share"].with_unit if panel is panels[-1] else ""
        style.tidy(axes, across, panel.subject, panel.title)
        _draw_shares(axes, panel.rows)
    return figure.finish(_side_keys())


def _ends(size: int) -> list[int]:
    """The places of the extremes in a sorted list, the most extreme first."""
    return [place for k in range(_NAMED_AT_EACH_END) for place in (k, size - 1 - k)]


def _draw_bars(axes: Axes, values: "pd.Series[float]", colour: str = "") -> None:
    """From the top down, beside the names in the index."""
    colours = colour or np.where(values > 0, style.BLUE, style.ORANGE)
    axes.barh(np.arange(1, len(values) + 1), values, 0.72, color=colours)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_ylim(len(values) + 0.6, 0.4)
    if len(values):
        ticks.names_on(axes.yaxis, labels(values.index), np.argsort(-values.abs().to_numpy()))
    axes.tick_params(axis="y", length=0)


def _side_keys() -> list[Patch]:
    return [Patch(color=colour, label=name) for _, colour, name in _SIDES]


class _Bars(NamedTuple):
    title: str
    subject: str
    rows: pd.DataFrame


def _panels(incidence: Incidence, part: str) -> list[_Bars]:
    require_one_of("show", part, _PARTS)
    if part == "deciles":
        names = {0: "No wealth", 1: "(poorest) 1", 10: "(richest) 10"}
        return [_Bars("By wealth decile", "Decile", incidence.by_decile.rename(names))]
    if part == "groups":
        groups, title = incidence.by_group.sort_values("ev_share", ascending=False), "By group"
        if groups.empty:
            raise InputError("There are no groups. They come from a column `group` in the traders.")
        if len(groups) > _MOST_GROUPS:
            title = f"By group: the extremes of {len(groups):,}"
            groups = pd.concat([groups.head(_MOST_GROUPS // 2), groups.tail(_MOST_GROUPS // 2)])
        return [_Bars(title, "Group", groups)]
    winners, losers = incidence.winners(_MOST_CHIEF), incidence.losers(_MOST_CHIEF).iloc[::-1]
    sizes = [side["ev_share"].abs().max() for side in (winners, losers)]
    if max(sizes) > _LOPSIDED * min(sizes):
        return [
            _Bars("Chief winners", "Trader", winners),
            _Bars("Chief losers", "Trader", losers),
        ]
    if not (found := [side for side in (winners, losers) if len(side)]):
        return [_Bars("Nobody gains or loses", "Trader", winners)]
    return [_Bars("Chief winners and losers", "Trader", pd.concat(found))]


def _draw_shares(axes: Axes, rows: pd.DataFrame) -> None:
    """With each figure in a column at the right, so that a short bar can be read too."""
    shares = rows["ev_share"].astype(float)
    _draw_bars(axes, shares.fillna(0.0))
    ticks.numbers_on(axes.xaxis, shares=True)
    pairs = zip(shares, rows["equivalent_variation"], strict=True)
    for place, (value, gain) in enumerate(pairs, 1):
        text = typeset_percent(value, 3, signed=True)
        if np.isnan(value):  # of no wealth there is no share
            text = "gains" if gain > 0 else "loses" if gain < 0 else "undefined"
        axes.annotate(
            text, (1, place), (5, 0), xycoords=axes.get_yaxis_transform(),
            textcoords="offset points", va="center", fontsize="small",
        )  # fmt: skip
