"""Figures of whole markets: excess demand over two prices, and money and prices over time.

Excess demand is worked out on a grid of the two prices, while the others stay at the equilibrium.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tokeneq.arrays import Flags, Floats
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.allocation import Allocation
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputError
from tokeneq.formats import typeset
from tokeneq.measures import MEASURES
from tokeneq.plots import axes as ticks
from tokeneq.plots import figure as style
from tokeneq.plots.figure import JournalFigure
from tokeneq.plots.panels import is_flat
from tokeneq.plots.text import label, labels
from tokeneq.solvers.demand import demand, exact_demand

Span = tuple[float, float]
_COARSE = 16  # points along each side, from which the curves of zero excess are found
# By a panel's title: its vertical axis, and each line's column, style, colour and label.
_OVER_TIME = {
    "Money": (
        "Tokens, over all members",
        [
            ("tokens_issued", "-o", style.BLUE, "Tokens issued"),
            ("hoarded", "--s", style.RED, "Tokens hoarded"),
        ],
    ),
    "Prices": (MEASURES["price_level"].label + " ({})", [("price_level", "-o", "black", "")]),
    "Loans": (MEASURES["interest_rate"].with_unit, [("interest_rate", "-o", "black", "")]),
}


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
            shown = axes.clabel(lines, chosen[chosen != 0], fontsize="x-small", fmt=typeset)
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


def period_paths(result: Allocation) -> Figure:
    """The tokens issued and hoarded, and the price level, period by period.

    Tokens are totals over all members. The price level is the mean price, weighted by supply, in
    tokens per unit. With loans, the interest rate has a panel too. Without tokens, what is
    flat is left out.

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
    shown = {
        "Money": not economy.is_walrasian,
        "Prices": not (economy.is_walrasian and is_flat(table["price_level"].to_numpy())),
        "Loans": table["interest_rate"].notna().any(),
    }
    titles = [title for title in shown if shown[title]] or ["Prices"]
    figure, panels = style.grid(len(titles))
    places, size = np.arange(1, len(table) + 1), 4 if len(table) <= 30 else 0
    for axes, title in zip(panels, titles, strict=True):
        up, lines = _OVER_TIME[title]
        axes.update_datalim([(1, 0)])
        for column, line, colour, name in lines:
            axes.plot(places, table[column], line, color=colour, markersize=size, label=name)
        axes.set_xlim(0.5, len(table) + 0.5)
        ticks.names_on(axes.xaxis, labels(table.index), letters=48 // len(titles))
        ticks.numbers_on(axes.yaxis, shares=title == "Loans")
        up = up.format(style.price_unit(economy))
        style.tidy_panel(axes, "Period", up, title, style.room_in(panels))
    return style.legend(figure)


class _Surface(NamedTuple):
    across: Floats
    up: Floats
    excess: Floats  # demand for the two goods, and then for tokens


def surface_of(
    result: Equilibrium, pair: list[int], span: Span, only_zeros: bool = False
) -> _Surface:
    """With `only_zeros`, a fine grid is exact beside each change of sign, and rough elsewhere."""
    economy, market, centre = result.economy, result.economy.market, result.outcome.prices[0]
    if economy.firms is not None:
        raise InputError(
            "With firms, excess demand is no function of prices: a firm with constant returns "
            "supplies nothing at a loss, and without limit at a profit."
        )
    if np.shape(span) != (2,) or not 0 < span[0] < span[1] < np.inf:
        raise InputError("span is two multiples of the equilibrium prices, such as (0.5, 2).")
    if not centre[pair].all():
        raise InputError("This figure needs two goods with positive prices.")
    exact = exact_demand(market, centre) is not None
    points = (61 if np.prod(market.shape) < 5000 else 21) if exact else 11
    across, up = (np.linspace(*span, points) * price for price in centre[pair])
    excess, prices = np.empty((points, points, 3)), centre.copy()
    known = np.zeros((points, points), dtype=bool)

    def work_out(wanted: Flags) -> None:
        for row, column in np.argwhere(wanted):
            prices[pair] = across[column], up[row]
            excess[row, column] = _excess(economy, prices, pair)
        known[wanted] = True

    step = max(points // (_COARSE - 1), 1) if only_zeros else 1
    on_coarse = np.arange(points) % step == 0
    first = np.outer(on_coarse, on_coarse)
    first[[0, -1]] = first[:, [0, -1]] = True  # a curve may cut only a corner of the grid
    work_out(first)
    excess[~known] = _interpolated(excess[::step, ::step], points)[~known]
    while (wanted := _beside_a_change_of_sign(excess) & ~known).any():
        work_out(wanted)
    return _Surface(across, up, excess)


def _excess(economy: Economy, prices: Floats, pair: list[int]) -> Floats:
    try:
        chosen = demand(economy, prices)
    except InputError:
        if not economy.has_subsistence:
            raise
        return np.full(3, np.nan)  # someone cannot subsist at these prices
    goods = economy.market.counts @ chosen.outcome.trades[0]
    return np.append(goods[pair], chosen.tax_revenue - economy.market.tokens_issued)


def _interpolated(coarse: Floats, points: int) -> Floats:
    places = np.linspace(0, len(coarse) - 1, points)
    low, high, share = places.astype(int), np.ceil(places).astype(int), places[:, None, None] % 1
    for _ in ("rows", "columns"):
        coarse = (coarse[low] * (1 - share) + coarse[high] * share).swapaxes(0, 1)
    return coarse


def _beside_a_change_of_sign(excess: Floats) -> Flags:
    """The corners of each cell in which a sign changes, or demand comes to an end."""
    sides = np.where(np.isnan(excess), 2, excess > 0)
    corners = [(rows, columns) for rows in np.s_[:-1, 1:] for columns in np.s_[:-1, 1:]]
    mixed = np.ptp([sides[corner] for corner in corners], axis=0).any(axis=-1)
    beside = np.zeros(excess.shape[:2], dtype=bool)
    for corner in corners:
        beside[corner] |= mixed
    return beside


def _price_plane(
    result: Equilibrium, pair: list[int], title: str, surface: _Surface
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
    name = f"Equilibrium ({typeset(point[0])}, {typeset(point[1])})"
    axes.plot(*point, "o", color="black", label=name, zorder=5)
    return figure, axes
