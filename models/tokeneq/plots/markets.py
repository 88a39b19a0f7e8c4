"""Excess demand in the plane of two prices. Other prices stay at the equilibrium."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tokeneq.equilibrium.result import Equilibrium
from tokeneq.plots import style, ticks
from tokeneq.plots.figure import JournalFigure
from tokeneq.plots.surfaces import Span, Surface, surface_of
from tokeneq.plots.text import label, labels


def _price_plane(
    result: Equilibrium, pair: list[int], title: str, surface: Surface
) -> tuple[JournalFigure, Axes]:
    unit = style.price_unit(result.economy)
    across, up = (f"Price of {label(name)} ({unit})" for name in result.economy.goods[pair])
    figure, axes = style.canvas(across, up, title)
    if (unmet := np.isnan(surface.excess[..., 0])).any():
        axes.contourf(surface.across, surface.up, unmet, [0.5, 1.5], colors=style.PALE)
        axes.fill([], [], color=style.PALE, label="Someone cannot subsist")
    for axis in (axes.xaxis, axes.yaxis):
        ticks.numbers_on(axis)
    point = result.outcome.prices[0, pair]
    name = f"Equilibrium ({ticks.number(point[0])}, {ticks.number(point[1])})"
    axes.plot(*point, "o", color="black", label=name, zorder=5)
    return figure, axes


def excess_demand_contours(
    result: Equilibrium, goods: Sequence[str] | None = None, span: Span = (0.3, 2.0)
) -> Figure:
    """Contours of excess demand for the first of two goods, over the prices of both.

    Excess demand is in the good's own units, over all members.

    Args:
        result: An equilibrium with one period. Other goods keep its prices.
        goods: The two goods on the axes; by default the first two.
        span: The lowest and highest prices drawn, as multiples of the equilibrium's.

    Returns:
        A matplotlib figure.

    Examples:
        >>> import tokeneq
        >>> result = tokeneq.solve(tokeneq.example("paper/walrasian"), "newton")
        >>> tokeneq.plots.excess_demand_contours(result).axes[0].get_title("left")
        'Excess demand for apples (units)'
    """
    pair = style.two_goods(result.economy, goods)
    across, up, excess = surface = surface_of(result, pair, span)
    title = f"Excess demand for {label(result.economy.goods[pair[0]])} (units)"
    figure, axes = _price_plane(result, pair, title, surface)
    levels = np.array(MaxNLocator(12).tick_values(*np.nanpercentile(excess[..., 0], [4, 90])))
    keys = []
    for chosen, name, colour, dash, width in (
        (levels[levels > 0], "Demand exceeds supply", style.BLUE, "-", 1.0),
        (levels[levels < 0], "Supply exceeds demand", style.RED, "--", 1.0),
        (np.zeros(1), "The market clears", style.GREEN, "-", 2.5),
    ):
        if len(chosen):
            lines = axes.contour(
                across, up, excess[..., 0], chosen, colors=colour, linestyles=dash, linewidths=width
            )
            shown = axes.clabel(lines, chosen[chosen != 0], fontsize="x-small", fmt=ticks.number)
            for text in shown:  # 175 must not be cut to 17 at the edge
                text.set(clip_on=False, in_layout=False)
            keys.append(style.key(name, colour, dash, width))
    return style.legend(figure, *keys)


def clearing_curves(
    result: Equilibrium, goods: Sequence[str] | None = None, span: Span = (0.02, 1.4)
) -> Figure:
    """The prices at which each of two goods, and tokens, are demanded just as they are supplied.

    The curves meet at the equilibrium. Prices are in tokens per unit, if there are tokens.

    Args:
        result: An equilibrium with one period. Other goods keep its prices.
        goods: The two goods on the axes; by default the first two.
        span: The lowest and highest prices drawn, as multiples of the equilibrium's.

    Returns:
        A matplotlib figure.

    Examples:
        >>> import tokeneq
        >>> result = tokeneq.solve(tokeneq.example("paper/tokens"), "newton")
        >>> tokeneq.plots.clearing_curves(result).axes[0].get_xlabel()
        'Price of apples (tokens per unit)'
    """
    economy = result.economy
    pair = style.two_goods(economy, goods)
    across, up, excess = surface = surface_of(result, pair, span, only_zeros=True)
    figure, axes = _price_plane(result, pair, "Where each market clears", surface)
    names = [*labels(economy.goods[pair]), *["tokens"] * (not economy.is_walrasian)]
    keys = []
    for market, (name, colour, dash) in enumerate(
        zip(names, (style.GREEN, style.RED, style.BLUE), ("--", "-.", "-"), strict=False)
    ):
        axes.contour(across, up, excess[..., market], [0], colors=colour, linestyles=dash)
        keys.append(style.key(f"Market for {name}", colour, dash))
    return style.legend(figure, *keys)
