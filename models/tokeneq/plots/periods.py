"""Money and prices over time."""

import numpy as np
from matplotlib.figure import Figure

from tokeneq.equilibrium.allocation import Allocation
from tokeneq.plots import style, ticks
from tokeneq.plots.text import labels


def period_paths(result: Allocation) -> Figure:
    """The tokens issued and hoarded, and the price level, period by period.

    Tokens are totals over all members. The price level is the mean price, weighted by supply, in
    tokens per unit. An economy without tokens gets its relative prices alone.

    Args:
        result: An equilibrium, usually with several periods.

    Returns:
        A matplotlib figure.

    Examples:
        >>> import tokeneq
        >>> result = tokeneq.solve(tokeneq.example("two-weeks"), "newton")
        >>> [axes.get_title("left") for axes in tokeneq.plots.period_paths(result).axes]
        ['Money', 'Prices']
    """
    table, economy = result.periods, result.economy
    places, size = np.arange(1, len(table) + 1), 5 if len(table) <= 30 else 0
    figure = style.blank(4.8 if economy.is_walrasian else 7.2, 3.6)
    *money, prices = figure.subplots(1, 2 - economy.is_walrasian, squeeze=False).flat
    for axes in money:
        style.tidy(axes, "Period", "Tokens, over all members", "Money")
        for column, line, colour, name in (
            ("tokens_issued", "-o", style.BLUE, "Tokens issued"),
            ("hoarded", "--s", style.RED, "Tokens hoarded"),
        ):
            axes.plot(places, table[column], line, color=colour, markersize=size, label=name)
    style.tidy(prices, "Period", f"Price level ({style.price_unit(economy)})", "Prices")
    prices.plot(places, table["price_level"], "-o", color="black", markersize=size)
    prices.set_ylim(0, 1.1 * table["price_level"].max())
    for axes in figure.axes:
        axes.set_xlim(0.5, len(table) + 0.5)
        ticks.names_on(axes.xaxis, labels(table.index))
        ticks.numbers_on(axes.yaxis)
    return style.legend(figure)
