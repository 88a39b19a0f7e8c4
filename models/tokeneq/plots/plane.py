"""Traders' choices in the plane of two goods. Other goods stay as the trader chose them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.allocation import Allocation
from tokeneq.plots import style, ticks
from tokeneq.plots.figure import JournalFigure
from tokeneq.plots.text import label

NEEDS: dict[str, Any] = {"color": style.PURPLE, "linewidth": 1.2, "linestyle": (0, (4, 1.5))}


def money_for(allocation: Allocation, trader: int, pair: list[int]) -> float:
    """What the trader has left for the two goods, after dealing in the others."""
    market, prices = allocation.economy.market, allocation.outcome.prices[0]
    trades = allocation.outcome.trades[0, trader].copy()
    trades[pair] = 0.0
    paid = np.where(trades > 0, market.buying_prices(prices), market.selling_prices(prices))
    return float(market.money[trader] - paid @ trades)


def frontier(allocation: Allocation, trader: int, pair: list[int], across: Floats) -> Floats:
    market, prices = allocation.economy.market, allocation.outcome.prices[0]
    selling, buying = market.selling_prices(prices)[pair], market.buying_prices(prices)[pair]
    first, second = market.endowments[trader, pair]
    cost = np.where(across > first, buying[0], selling[0]) * (across - first)
    left = money_for(allocation, trader, pair) - cost
    with np.errstate(divide="ignore", invalid="ignore"):
        heights: Floats = second + left / np.where(left > 0, buying[1], selling[1])
    return heights


def along(axis: Axis, points: int) -> Floats:
    """Values that are evenly spaced as the axis draws them."""
    scale = axis.get_transform()
    ends = scale.transform(axis.get_view_interval())
    values: Floats = scale.inverted().transform(np.linspace(ends[0], ends[1], points))
    return values


def needs_of(economy: Economy, trader: int, pair: list[int]) -> Floats:
    needs: Floats = (economy.market.endowments[trader] - economy.market.spare[trader])[pair]
    return needs


def draw_indifference(axes: Axes, allocation: Allocation, trader: int, pair: list[int]) -> None:
    market, held = allocation.economy.market, allocation.outcome.holdings[0, trader]
    sides = along(axes.xaxis, 161), along(axes.yaxis, 161)
    needs = needs_of(allocation.economy, trader, pair)
    across, up = np.meshgrid(*(side[side > need] for side, need in zip(sides, needs, strict=True)))
    if min(across.shape) < 2:
        return
    bundles = np.tile(held, (across.size + 1, 1))
    bundles[1:, pair] = np.column_stack([across.ravel(), up.ravel()])
    tastes = market.tastes_of(np.full(len(bundles), trader))
    utilities = market.families[market.family_of[trader]].ordinal(tastes, bundles)
    if utilities[1:].min() < utilities[0] < utilities[1:].max():
        heights = utilities[1:].reshape(across.shape)
        axes.contour(
            across, up, heights, utilities[:1], colors=style.GREY, linewidths=1, linestyles=":"
        )


def draw_ends(axes: Axes, starts: Floats, ends: Floats, size: float = 6) -> None:
    for points, marker, colour, name, width in (
        (starts, "s", style.BLUE, "Endowment", 1.2 * size),  # to show behind one who stays put
        (ends, "o", style.RED, "Chosen holdings", size),
    ):
        axes.plot(
            *points.T, marker, color=colour, markersize=width, label=name, zorder=5, clip_on=False,
            markeredgecolor="white", markeredgewidth=size / 15, in_layout=False,
        )  # fmt: skip


def plane(
    economy: Economy, pair: list[int], title: str, points: Floats, room: float
) -> tuple[JournalFigure, Axes]:
    """Axes from 0 to `room` times the greatest of the points."""
    unit = "units" if (economy.market.counts == 1).all() else "units per member"
    across, up = (f"Holding of {label(name)} ({unit})" for name in economy.goods[pair])
    figure, axes = style.canvas(across, up, title)
    tops = np.where(points.max(axis=0) > 0, room * points.max(axis=0), 1.0)
    tops[:] = tops.max() if tops.max() < 2.5 * tops.min() else tops
    axes.set(xlim=(0, tops[0]), ylim=(0, tops[1]))
    for axis in (axes.xaxis, axes.yaxis):
        ticks.numbers_on(axis)
    return figure, axes
