"""Figures of traders' choices: a budget set, everyone's moves, and who buys and sells what.

The first two lie in the plane of two goods. Other goods stay as the trader chose them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import NullLocator

from tokeneq.arrays import Floats, Indices, row_blocks
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.allocation import Allocation
from tokeneq.formats import typeset, typeset_percent
from tokeneq.plots import axes as ticks
from tokeneq.plots import figure as style
from tokeneq.plots.figure import JournalFigure
from tokeneq.plots.text import call_out, label, labels, letters_in, with_unit
from tokeneq.solvers.demand import demand

_SHORT = 0.12  # of the axes: a shorter middle segment is enlarged in an inset
_MOST_IN_DETAIL, _MOST_TRADERS = 8, 300  # of moves
# The median holding over the greatest, below which the axes are logarithmic: of many, and of few.
_BUNCHED = (0.2, 0.05)
_MOST_ROWS, _CHIEF = 1000, 60  # of a trade map: all its traders, and the largest among them
_COLOURS = {"Sells": style.ORANGE, "Holds": "white", "Buys": style.BLUE, "Absent": "#BBBBBB"}


def budget_set(
    economy: Economy, trader: str, prices: Any, goods: Sequence[str] | None = None
) -> Figure:
    """One trader's constraints at given prices, and the best point within them.

    A tax gives three constraints. If the middle one binds only on a short segment, an inset
    enlarges it and gives its corners. Holdings are in each good's own units, per member.

    Args:
        economy: An economy with one period.
        trader: The trader's name.
        prices: One for each good, in tokens per unit. They need not clear the markets.
        goods: The two goods on the axes; by default the first two. The trader's holdings of
            any others stay as chosen.

    Returns:
        A matplotlib figure.

    Examples:
        >>> import tokeneq
        >>> figure = tokeneq.plots.budget_set(tokeneq.example("paper/tokens"), "A", [2, 2])
        >>> figure.axes[0].get_title("left")
        'Budget set of A'
    """
    pair, row = style.two_goods(economy, goods), style.place_of(economy.traders, trader)
    chosen = demand(economy, prices)
    start, end = economy.market.endowments[row, pair], chosen.outcome.holdings[0, row, pair]
    title = f"Budget set of {label(trader)}"
    figure, axes = _plane(economy, pair, title, np.array([start, end]), 1.5)
    corners = _corners(chosen, row, pair)
    _draw_constraints(axes, chosen, row, pair, corners)
    if (needs := _needs_of(economy, row, pair)).any():
        right, top = axes.get_xlim()[1], axes.get_ylim()[1]
        corner = [needs[0], needs[0], right], [top, needs[1], needs[1]]
        axes.plot(*corner, color=style.PURPLE, lw=1.2, ls=(0, (4, 1.5)), label="Subsistence")
    _draw_indifference(axes, chosen, row, pair)
    _draw_ends(axes, start[None], end[None])
    sides = np.ptp(corners, axis=0) / [axes.get_xlim()[1], axes.get_ylim()[1]]
    is_short = 1e-6 < sides.min() <= sides.max() < _SHORT
    if _is_taxed(economy, pair) and corners.min() >= 0 and is_short:
        _draw_inset(axes, chosen, row, pair, corners)
    return style.legend(figure, style.key("Highest indifference curve", style.GREY, ":"))


def moves(result: Allocation, goods: Sequence[str] | None = None) -> Figure:
    """Each trader's move from endowment to holdings, in each good's own units per member.

    Up to 8 traders are all named, with their budget lines and indifference curves. Of more, the
    chief buyers, sellers and holders are named, and at most 300 are drawn. The axes are
    logarithmic, and have no such lines, if most traders would otherwise bunch in a corner.

    Args:
        result: An equilibrium, or demand at given prices, with one period.
        goods: The two goods on the axes; by default the first two.

    Returns:
        A matplotlib figure.

    Examples:
        >>> import tokeneq
        >>> result = tokeneq.solve(tokeneq.example("paper/tokens"), "newton")
        >>> tokeneq.plots.moves(result).axes[0].get_title("left")
        'Moves to equilibrium with a 20% tax'
    """
    economy = result.economy
    pair, size = style.two_goods(economy, goods), economy.shape[1]
    starts, ends = economy.market.endowments[:, pair], result.outcome.holdings[0][:, pair]
    detailed = size <= _MOST_IN_DETAIL
    named = np.arange(size) if detailed else _extremes(starts, ends)
    others = np.setdiff1d(np.arange(size), named)
    spread = np.linspace(0, len(others) - 1, min(len(others), _MOST_TRADERS - len(named)))
    rows = np.union1d(named, others[spread.round().astype(int)])
    title = f"Moves {'to equilibrium' if hasattr(result, 'check') else 'at given prices'} "
    title += _policy(economy) + f" ({len(rows)} of {size:,} traders)" * (len(rows) < size)
    points = np.vstack([starts[rows], ends[rows]])
    figure, axes = _plane(economy, pair, title, points, 1.15)
    middles = np.median([starts[rows], ends[rows]], axis=1)
    if (middles < _BUNCHED[detailed] * points.max(axis=0)).any():
        _spread_out(axes, points)
        detailed = False  # budget lines would no longer be straight
    for row in rows:
        _draw_arrow(axes, starts[row], ends[row], row in named)
    keys = _draw_details(axes, result, pair) if detailed else []
    _draw_ends(axes, starts[rows], ends[rows], 6 if detailed else 4 if size < 100 else 3)
    arrows = [np.array([starts[row], ends[row]]) for row in named]
    call_out(axes, labels(economy.traders[named]), starts[named], arrows, weight="bold")
    return style.legend(figure, *keys)


def trade_map(result: Allocation, sort: bool = True) -> Figure:
    """Who buys, holds or sells each good, in each period.

    Where not every name has room, the first and last are given, and then those with the most
    trade by value. Of more than 1,000 traders, the largest and an even sample are drawn.

    Sorting is by the first principal component of who buys and sells what.

    Args:
        result: An equilibrium, or demand at given prices.
        sort: Put traders who trade alike side by side, and likewise goods. Otherwise they keep
            the economy's order.

    Returns:
        A matplotlib figure.

    Examples:
        >>> import tokeneq
        >>> result = tokeneq.solve(tokeneq.example("many-goods/port"), "newton")
        >>> tokeneq.plots.trade_map(result).axes[0].images[0].get_array().shape
        (40, 15)
    """
    economy = result.economy
    periods, traders, goods = economy.shape
    by_trader, by_good = _turnover(result)
    rows = np.arange(traders)
    if traders > _MOST_ROWS:
        even = np.linspace(0, traders - 1, _MOST_ROWS - _CHIEF).astype(int)
        rows = np.union1d(even, np.argsort(-by_trader)[:_CHIEF])
    sides, columns = np.sign(result.outcome.trades[:, rows]), np.arange(goods)
    if sort:
        order = _alike_together(np.hstack(list(sides)))
        columns = _alike_together(np.vstack(list(sides)).T)
        rows, sides = rows[order], sides[:, order][:, :, columns]
    sides[~economy.alive[:, rows]] = 2
    names = labels(economy.dated(economy.goods[columns]))
    slanted = 0.055 * max(map(letters_in, names))  # inches
    note = ", sorted by pattern of trade" * sort
    figure, axes = style.canvas(
        f"Goods{' in each period' * economy.has_periods}{note}",
        "Traders" + note * (traders > 14),
        "Who buys and who sells"
        + f" ({len(rows):,} of {traders:,} traders)" * (len(rows) < traders),
        (6.4, max(3.0, 2.2 + style.ROW * min(traders, style.MOST_NAMES)) + slanted),
    )
    right, bottom = periods * goods + 0.5, len(rows) + 0.5
    axes.imshow(
        np.hstack(list(sides)), cmap=ListedColormap(list(_COLOURS.values())), vmin=-1.5, vmax=2.5,
        aspect="auto", interpolation="none", extent=(0.5, right, bottom, 0.5),
    )  # fmt: skip
    if max(len(rows), periods * goods) <= 2 * style.MOST_NAMES:
        axes.hlines(np.arange(0.5, bottom + 1), 0.5, right, "#DDDDDD", linewidth=0.5)
        axes.vlines(np.arange(0.5, right + 1), 0.5, bottom, "#DDDDDD", linewidth=0.5)
    axes.vlines(goods * np.arange(1, periods) + 0.5, 0.5, bottom, "black", linewidth=1.2)
    axes.spines[:].set_visible(True)
    ticks.names_on(axes.xaxis, names, _precedence(by_good[:, columns].ravel()))
    names = labels(economy.traders[rows])
    ticks.names_on(axes.yaxis, names, _precedence(by_trader[rows]))
    keys = [
        Patch(facecolor=colour, edgecolor=style.GREY, label=name)
        for name, colour in _COLOURS.items()
        if name != "Absent" or (sides == 2).any()
    ]
    return figure.finish(keys, 4)


def _budget(allocation: Allocation, trader: int, pair: list[int]) -> tuple[float, Floats, Floats]:
    """The money left for the two goods after the others, and their selling and buying prices."""
    market, prices = allocation.economy.market, allocation.outcome.prices[0]
    selling, buying = market.selling_prices(prices), market.buying_prices(prices)
    trades = allocation.outcome.trades[0, trader].copy()
    trades[pair] = 0.0
    money = market.money[trader] - np.where(trades > 0, buying, selling) @ trades
    return float(money), selling[pair], buying[pair]


def _frontier(allocation: Allocation, trader: int, pair: list[int], across: Floats) -> Floats:
    money, selling, buying = _budget(allocation, trader, pair)
    first, second = allocation.economy.market.endowments[trader, pair]
    left = money - np.where(across > first, buying[0], selling[0]) * (across - first)
    with np.errstate(divide="ignore", invalid="ignore"):
        heights: Floats = second + left / np.where(left > 0, buying[1], selling[1])
    return heights


def _along(axis: Axis, points: int) -> Floats:
    """Values that are evenly spaced as the axis draws them."""
    scale = axis.get_transform()
    ends = scale.transform(axis.get_view_interval())
    values: Floats = scale.inverted().transform(np.linspace(ends[0], ends[1], points))
    return values


def _needs_of(economy: Economy, trader: int, pair: list[int]) -> Floats:
    needs: Floats = (economy.market.endowments[trader] - economy.market.spare[trader])[pair]
    return needs


def _draw_indifference(axes: Axes, allocation: Allocation, trader: int, pair: list[int]) -> None:
    market, held = allocation.economy.market, allocation.outcome.holdings[0, trader]
    sides = _along(axes.xaxis, 161), _along(axes.yaxis, 161)
    needs = _needs_of(allocation.economy, trader, pair)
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


def _draw_ends(axes: Axes, starts: Floats, ends: Floats, size: float = 6) -> None:
    for points, marker, colour, name, width in (
        (starts, "s", style.BLUE, "Endowment", 1.2 * size),  # to show behind one who stays put
        (ends, "o", style.RED, "Chosen holdings", size),
    ):
        axes.plot(
            *points.T, marker, color=colour, markersize=width, label=name, zorder=5, clip_on=False,
            markeredgecolor="white", markeredgewidth=size / 15, in_layout=False,
        )  # fmt: skip


def _plane(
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


def _is_taxed(economy: Economy, pair: list[int]) -> bool:
    return bool(economy.market.wedges[pair].any())


def _corners(chosen: Allocation, row: int, pair: list[int]) -> Floats:
    """Where the trader deals in one good only. A free good has no corner."""
    money, selling, buying = _budget(chosen, row, pair)
    paid = buying if money >= 0 else selling
    reach = np.divide(money, paid, out=np.zeros(2), where=paid > 0)
    corners: Floats = chosen.economy.market.endowments[row, pair] + np.diag(reach)
    return corners


def _draw_constraints(
    axes: Axes, chosen: Allocation, row: int, pair: list[int], corners: Floats
) -> None:
    economy, (money, selling, buying) = chosen.economy, _budget(chosen, row, pair)
    start = economy.market.endowments[row, pair]
    across = np.union1d(_along(axes.xaxis, 201), corners[:, 0].clip(*axes.get_xlim()))
    heights = np.maximum(_frontier(chosen, row, pair, across), 0.0)
    axes.fill_between(across, heights, color=style.PALE, label="Affordable")
    first, second = labels(economy.goods[pair])
    lines = [(buying, "Budget line")]
    if _is_taxed(economy, pair):
        lines = [
            (buying, "Buy both") if money >= 0 else (selling, "Sell both"),
            (np.array([selling[0], buying[1]]), f"Sell {first}, buy {second}"),
            (np.array([buying[0], selling[1]]), f"Buy {first}, sell {second}"),
        ]
    colours = style.GREEN, style.BLUE, style.RED
    for (paid, name), colour, dash in zip(lines, colours, style.DASHES, strict=False):
        with np.errstate(divide="ignore", invalid="ignore"):
            line = start[1] + (money - paid[0] * (across - start[0])) / paid[1]
        axes.plot(across, line, dash, color=colour, linewidth=1.2, label=name)


def _draw_inset(axes: Axes, chosen: Allocation, row: int, pair: list[int], corners: Floats) -> None:
    tops = np.array([axes.get_xlim()[1], axes.get_ylim()[1]])
    start, end = chosen.economy.market.endowments[row, pair], chosen.outcome.holdings[0, row, pair]
    covers = (np.array([start, end]) > 0.5 * tops).all(axis=1).any()
    inset = axes.inset_axes((0.1, 0.08, 0.36, 0.36) if covers else (0.6, 0.6, 0.39, 0.39))
    middle, half = corners.mean(axis=0), 1.4 * np.ptp(corners, axis=0)
    low, high = np.maximum(middle - half, 0), middle + half
    inset.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    _draw_constraints(inset, chosen, row, pair, corners)
    inset.plot(*corners.T, "-o", color=style.GREEN, lw=2.6, mfc="white", mec="black", ms=4.5)
    _draw_ends(inset, start[None], end[None][((low <= end) & (end <= high)).all()].reshape(-1, 2))
    digits = max(4, 2 + int(np.log10((middle / half).max())))
    names = [f"({typeset(x, digits)}, {typeset(y, digits)})" for x, y in corners]
    call_out(inset, names, corners, fontsize="x-small")
    inset.tick_params(labelsize="x-small")
    for axis in (inset.xaxis, inset.yaxis):
        ticks.numbers_on(axis)
        for tick in axis.get_major_ticks(10):  # in front of the lines that lead to the inset
            tick.label1.set_bbox({"fc": "white", "ec": "none", "pad": 1})
    axes.indicate_inset_zoom(inset, edgecolor="black", linewidth=0.6, alpha=0.6)


def _policy(economy: Economy) -> str:
    market = economy.market
    low, high = (
        typeset_percent(rate, 3) for rate in (market.tax_rates.min(), market.tax_rates.max())
    )
    tax = f"a {low} tax" if low == high else f"taxes of {low} to {high}"
    otherwise = "taxes on firms" if market.all_wedges.any() else "no tax"
    text = f"with {tax if market.tax_rates.any() else otherwise}"
    if market.transfers.any():
        text += " and a poll tax" if market.tax_rates.any() else " but transfers"
    return text


def _extremes(starts: Floats, ends: Floats) -> Indices:
    """For each good: the chief seller, buyer and owner, and who ends with least."""
    trades = ends - starts
    chief = trades.argmin(0), trades.argmax(0), starts.argmax(0), ends.argmin(0)
    return np.array(list(dict.fromkeys(np.concatenate(chief))))


def _spread_out(axes: Axes, points: Floats) -> None:
    """Logarithmic axes. Holdings of nothing, or next to nothing, get a linear strip."""
    for axis, side, values in zip((axes.xaxis, axes.yaxis), "xy", points.T, strict=True):
        if not values.any():
            continue
        top, least = values.max(), max(values[values > 0].min(), 1e-9 * values.max())
        margin = max(top / least, 10) ** 0.07
        if values.min() == least:
            ticks.numbers_on(axis, log=True)
            axes.set(**{f"{side}lim": (least / margin, top * margin)})
        else:
            strip = 10 ** np.floor(np.log10(least))
            getattr(axes, f"set_{side}scale")("symlog", linthresh=strip, linscale=0.6)
            axes.set(**{f"{side}lim": (-0.4 * strip, top * margin)})
            ticks.numbers_on(axis)
            axis.set_minor_locator(NullLocator())
        text = axis.get_label_text().replace("\n(", " (")
        axis.set_label_text(with_unit(f"{text[:-1]}, log scale)"))


def _draw_arrow(axes: Axes, start: Floats, end: Floats, bold: bool) -> None:
    on_axes = (axes.transScale + axes.transLimits).transform([start, end])
    if np.abs(on_axes[1] - on_axes[0]).max() > 0.035:
        arrow = {"arrowstyle": "-|>", "shrinkA": 3, "shrinkB": 3}
        faint = {"color": "#AAAAAA", "lw": 0.4, "mutation_scale": 5, "shrinkB": 2}
        axes.annotate(
            "", tuple(end), tuple(start), zorder=6 if bold else 2, in_layout=False,
            arrowprops=arrow | ({"color": "black", "lw": 1.0} if bold else faint),
        )  # fmt: skip


def _draw_details(axes: Axes, result: Allocation, pair: list[int]) -> list[object]:
    economy, across = result.economy, _along(axes.xaxis, 601)
    for row in range(economy.shape[1]):
        heights = _frontier(result, row, pair, across)
        axes.plot(across, heights, color=style.GREEN, linewidth=0.8)
        _draw_indifference(axes, result, row, pair)
    needs = np.array([_needs_of(economy, row, pair) for row in range(economy.shape[1])])
    if needs.any():
        axes.plot(
            *needs[needs.any(axis=1)].T, "x", color=style.PURPLE, markeredgewidth=1.6,
            label="Subsistence", clip_on=False, zorder=4,
        )  # fmt: skip
    return [style.key("Budget line", style.GREEN), style.key("Indifference curve", style.GREY, ":")]


def _turnover(result: Allocation) -> tuple[Floats, Floats]:
    """The value bought and sold, by trader and by period and good."""
    outcome, counts = result.outcome, result.economy.markets[0].counts
    by_trader, by_good = np.zeros(len(counts)), np.zeros(outcome.prices.shape)
    for block in row_blocks(*result.economy.shape[1:]):
        values = np.abs(outcome.trades[:, block]) * outcome.prices[:, None] * counts[block, None]
        by_trader[block] = values.sum(axis=(0, 2))
        by_good += values.sum(axis=1)
    return by_trader, by_good


def _alike_together(sides: Floats) -> Indices:
    """The rows in the order of their first principal component, with the sellers first."""
    centred = sides - sides.mean(axis=0)
    way = centred[np.abs(centred).sum(axis=1).argmax()]
    for _ in range(60):  # power iteration, as only the first is needed
        way = centred.T @ (centred @ way)
        way /= np.linalg.norm(way) or 1.0
    scores = centred @ way * (-1 if (centred @ way) @ centred.sum(axis=1) < 0 else 1)
    return np.argsort(scores.round(9), kind="stable")


def _precedence(values: Floats) -> list[int]:
    return list(dict.fromkeys([0, len(values) - 1, *np.argsort(-values)[:500].tolist()]))
