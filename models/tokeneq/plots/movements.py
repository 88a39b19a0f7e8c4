"""Every trader's move from endowment to holdings."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from tokeneq.arrays import Floats, Indices
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.allocation import Allocation
from tokeneq.plots import plane, style, ticks
from tokeneq.plots.callouts import call_out
from tokeneq.plots.text import labels, with_unit

_MOST_IN_DETAIL = 8
_MOST_TRADERS = 300
# The median holding over the greatest, below which the axes are logarithmic: of many, and of few.
_BUNCHED = (0.2, 0.05)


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
    figure, axes = plane.plane(economy, pair, title, points, 1.15)
    middles = np.median([starts[rows], ends[rows]], axis=1)
    if (middles < _BUNCHED[detailed] * points.max(axis=0)).any():
        _spread_out(axes, points)
        detailed = False  # budget lines would no longer be straight
    for row in rows:
        _draw_arrow(axes, starts[row], ends[row], row in named)
    keys = _draw_details(axes, result, pair) if detailed else []
    plane.draw_ends(axes, starts[rows], ends[rows], 6 if detailed else 4 if size < 100 else 3)
    arrows = [np.array([starts[row], ends[row]]) for row in named]
    call_out(axes, labels(economy.traders[named]), starts[named], arrows, weight="bold")
    return style.legend(figure, *keys)


def _policy(economy: Economy) -> str:
    market = economy.market
    low, high = (ticks.share(rate, 3) for rate in (market.tax_rates.min(), market.tax_rates.max()))
    tax = f"a {low} tax" if low == high else f"taxes of {low} to {high}"
    text = f"with {tax if market.tax_rates.any() else 'no tax'}"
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
    economy, across = result.economy, plane.along(axes.xaxis, 601)
    for row in range(economy.shape[1]):
        heights = plane.frontier(result, row, pair, across)
        axes.plot(across, heights, color=style.GREEN, linewidth=0.8)
        plane.draw_indifference(axes, result, row, pair)
    needs = np.array([plane.needs_of(economy, row, pair) for row in range(economy.shape[1])])
    if needs.any():
        axes.plot(
            *needs[needs.any(axis=1)].T, "x", color=style.PURPLE, markeredgewidth=1.6,
            label="Subsistence", clip_on=False, zorder=4,
        )  # fmt: skip
    return [style.key("Budget line", style.GREEN), style.key("Indifference curve", style.GREY, ":")]
