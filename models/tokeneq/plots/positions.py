"""The map of who buys and who sells each good."""

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from tokeneq.arrays import Floats, Indices, row_blocks
from tokeneq.equilibrium.allocation import Allocation
from tokeneq.plots import style, ticks
from tokeneq.plots.text import labels, letters_in

_MOST_ROWS, _CHIEF = 1000, 60
_COLOURS = {"Sells": style.ORANGE, "Holds": "white", "Buys": style.BLUE, "Absent": "#BBBBBB"}


def trade_map(result: Allocation, sort: bool = True) -> Figure:
    """Who buys, holds or sells each good, in each period.

    Where not every name has room, the first and last are given, and then those with the most
    trade by value. Of more than 1,000 traders, the largest and an even sample are drawn.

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
        order, columns = (
            _alike_together(np.hstack(list(sides))),
            _alike_together(np.vstack(list(sides)).T),
        )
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
