"""Traders' choices in the plane of two goods. Other goods stay as the trader chose them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.allocation import Allocation
from tokeneq.plots import style
from tokeneq.solvers.demand import demand

_MOST_TRADERS_IN_DETAIL = 8
_MOST_TRADERS = 300


def _money_for(allocation: Allocation, trader: int, pair: list[int]) -> float:
    """What the trader has left for the two goods, after dealing in the others."""
    market, prices = allocation.economy.market, allocation.outcome.prices[0]
    trades = allocation.outcome.trades[0, trader].copy()
    trades[pair] = 0.0
    paid = np.where(trades > 0, market.buying_prices(prices), market.selling_prices(prices))
    return float(market.money[trader] - paid @ trades)


def _frontier(allocation: Allocation, trader: int, pair: list[int], across: Floats) -> Floats:
    market, prices = allocation.economy.market, allocation.outcome.prices[0]
    selling, buying = market.selling_prices(prices)[pair], market.buying_prices(prices)[pair]
    first, second = market.endowments[trader, pair]
    cost = np.where(across > first, buying[0], selling[0]) * (across - first)
    left = _money_for(allocation, trader, pair) - cost
    with np.errstate(divide="ignore", invalid="ignore"):
        heights: Floats = second + left / np.where(left > 0, buying[1], selling[1])
    return heights


def _draw_indifference(axes: Axes, allocation: Allocation, trader: int, pair: list[int]) -> None:
    market, held = allocation.economy.market, allocation.outcome.holdings[0, trader]
    across, up = np.meshgrid(
        *(np.linspace(0, top, 121)[1:] for top in (axes.get_xlim()[1], axes.get_ylim()[1]))
    )
    bundles = np.tile(held, (across.size + 1, 1))
    bundles[1:, pair] = np.column_stack([across.ravel(), up.ravel()])
    rows = np.full(len(bundles), trader)
    tastes = market.tastes_of(rows)
    level, *utilities = market.families[market.family_of[trader]].ordinal(tastes, bundles)
    if min(utilities) < level < max(utilities):
        heights = np.reshape(utilities, across.shape)
        axes.contour(
            across, up, heights, [level], colors=style.GREY, linewidths=0.9, linestyles=":"
        )


def _draw_ends(axes: Axes, starts: Floats, ends: Floats, size: float = 7) -> None:
    for points, marker, colour, name in (
        (starts, "s", style.BLUE, "Endowment"),
        (ends, "o", style.RED, "Chosen holdings"),
    ):
        axes.plot(
            *points.T, marker, color=colour, markersize=size, label=name, zorder=5, clip_on=False
        )


def _plane(
    economy: Economy, pair: list[int], title: str, points: Floats, room: float
) -> tuple[Figure, Axes]:
    across, up = (f"Holding of {style.label(name)}" for name in economy.goods[pair])
    figure, axes = style.canvas(across, up, title)
    tops = np.maximum(room * points.max(axis=0), 1e-9)
    tops[:] = tops.max() if tops.max() < 2.5 * tops.min() else tops
    axes.set(xlim=(0, tops[0]), ylim=(0, tops[1]))
    return figure, axes


def budget_set(
    economy: Economy, trader: str, prices: Any, goods: Sequence[str] | None = None
) -> Figure:
    """One trader's purchase-tax constraints at given prices, and the best point within them."""
    pair, row = style.two_goods(economy, goods), style.place_of(economy.traders, trader)
    chosen, market = demand(economy, prices), economy.market
    start, end = market.endowments[row, pair], chosen.outcome.holdings[0, row, pair]
    title = f"Budget set of {style.label(trader)}"
    figure, axes = _plane(economy, pair, title, np.array([start, end]), 1.5)
    across = np.linspace(0, axes.get_xlim()[1], 601)
    frontier = np.maximum(_frontier(chosen, row, pair, across), 0.0)
    axes.fill_between(across, frontier, color=style.PALE, label="Affordable")
    quoted, money = chosen.outcome.prices[0], _money_for(chosen, row, pair)
    selling, buying = market.selling_prices(quoted)[pair], market.buying_prices(quoted)[pair]
    first, second = map(style.label, economy.goods[pair])
    both = (buying, "Buy both") if money >= 0 else (selling, "Sell both")
    for (paid, name), colour, dash in (
        (both, style.GREEN, "-"),
        (((selling[0], buying[1]), f"Sell {first}, buy {second}"), style.BLUE, "--"),
        (((buying[0], selling[1]), f"Buy {first}, sell {second}"), style.RED, "-."),
    ):
        with np.errstate(divide="ignore", invalid="ignore"):
            line = start[1] + (money - paid[0] * (across - start[0])) / paid[1]
        axes.plot(across, line, dash, color=colour, linewidth=1.2, label=name)
    _draw_indifference(axes, chosen, row, pair)
    _draw_ends(axes, start[None], end[None])
    return style.legend(figure, style.key("Highest indifference curve", style.GREY, ":"))


def moves(result: Allocation, goods: Sequence[str] | None = None) -> Figure:
    """Each trader's move from endowment to holdings; an even sample if there are very many."""
    economy = result.economy
    pair = style.two_goods(economy, goods)
    rows = np.unique(np.linspace(0, economy.shape[1] - 1, _MOST_TRADERS).round().astype(int))
    starts, ends = (
        economy.market.endowments[rows][:, pair],
        result.outcome.holdings[0, rows][:, pair],
    )
    title = "Moves to equilibrium"
    if len(rows) < economy.shape[1]:
        title += f" ({len(rows)} of {economy.shape[1]:,} traders)"
    figure, axes = _plane(economy, pair, title, np.vstack([starts, ends]), 1.15)
    detailed, tops = (
        len(rows) <= _MOST_TRADERS_IN_DETAIL,
        np.array([axes.get_xlim()[1], axes.get_ylim()[1]]),
    )
    for row, start, end in zip(rows, starts, ends, strict=True):
        if np.abs((end - start) / tops).max() > 0.04:
            arrow = {"arrowstyle": "-|>", "color": "black", "lw": 1.0 if detailed else 0.3}
            axes.annotate(
                "", tuple(end), tuple(start), arrowprops=arrow | {"shrinkA": 5, "shrinkB": 4}
            )
        if detailed:
            across = np.linspace(0, tops[0], 601)
            axes.plot(
                across, _frontier(result, row, pair, across), color=style.GREEN, linewidth=0.9
            )
            _draw_indifference(axes, result, row, pair)
            name = style.label(economy.traders[row])
            offset = (-13, -13) if (start > 0.06 * tops).all() else (7, 7)
            axes.annotate(name, tuple(start), offset, textcoords="offset points", fontweight="bold")
    _draw_ends(axes, starts, ends, 7 if detailed else 3)
    keys = style.key("Budget line", style.GREEN), style.key("Indifference curve", style.GREY, ":")
    return style.legend(figure, *(keys if detailed else ()))
