"""Edgeworth diagrams of an economy with two traders and two goods."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tokeneq.analysis.edgeworth import EdgeworthBox, edgeworth_box
from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.plots import style
from tokeneq.solvers.solve import solve


def _frame(box: EdgeworthBox, title: str) -> tuple[Figure, Axes]:
    first, second = map(style.label, box.economy.traders)
    goods = list(map(style.label, box.economy.goods))
    across, up = (f"Holding of {good} by {first}" for good in goods)
    figure, axes = style.canvas(across, up, title, (6.2, 6.6))
    width, height = box.size
    axes.set(xlim=(0, width), ylim=(0, height))
    axes.spines[:].set_visible(True)
    axes.secondary_xaxis("top", functions=(lambda x: width - x,) * 2).set_xlabel(
        f"Holding of {goods[0]} by {second}"
    )
    axes.secondary_yaxis("right", functions=(lambda y: height - y,) * 2).set_ylabel(
        f"Holding of {goods[1]} by {second}"
    )
    axes.plot(*box.start, "s", color="black", label="Start S", zorder=6, clip_on=False)
    return figure, axes


def _draw_indifference(axes: Axes, box: EdgeworthBox, points: Floats) -> list[Line2D]:
    across, up = np.meshgrid(*(np.linspace(0, side, 141) for side in box.size))
    grid, keys = np.column_stack([across.ravel(), up.ravel()]), []
    for trader, colour, dash in ((0, style.BLUE, "--"), (1, style.RED, "-.")):
        heights = box.utilities(trader, grid).reshape(across.shape)
        levels = np.unique(box.utilities(trader, points))
        axes.contour(across, up, heights, levels, colors=colour, linestyles=dash, linewidths=0.9)
        name = f"Indifference curves of {style.label(box.economy.traders[trader])}"
        keys.append(style.key(name, colour, dash))
    return keys


def _draw_curve(axes: Axes, box: EdgeworthBox) -> float:
    """The curve on which the equilibrium lies. Returns its ratio h / g."""
    sells_first = box.log_slope_ratios(box.start[None])[0] > 0
    ratio = box.slope_ratio if sells_first else 1 / box.slope_ratio
    name = "Contract curve" if ratio == 1 else f"Revised contract curve, h/g = {ratio:.4g}"
    axes.plot(*box.curve(ratio).to_numpy().T, color="black", linewidth=1.6, label=name)
    return ratio


def edgeworth_curves(economy: Economy) -> Figure:
    """The contract curve, revised if there is a tax, with lines of slope -√(gh) along it."""
    box = edgeworth_box(economy)
    figure, axes = _frame(box, "Edgeworth box" if economy.is_walrasian else "Revised Edgeworth box")
    points = box.curve(_draw_curve(axes, box), 11).to_numpy()[3:-3]
    keys = _draw_indifference(axes, box, points)
    slopes = np.exp((box.log_slopes(0, points) + box.log_slopes(1, points)) / 2)
    for point, slope in zip(points, slopes, strict=True):
        half = np.array([1.0, -slope])
        half *= 0.12 / np.linalg.norm(half / box.size)
        axes.plot(*np.array([point - half, point + half]).T, color=style.GREEN, linewidth=1.8)
    name = "Common tangents" if economy.is_walrasian else "Lines of slope −√(gh)"
    return style.legend(figure, *keys, style.key(name, style.GREEN))


def edgeworth_solution(economy: Economy, result: Equilibrium | None = None) -> Figure:
    """The theorem's construction of F; else the given `result`, or the solver's equilibrium."""
    box = edgeworth_box(economy)
    figure, axes = _frame(box, "Solving the Edgeworth box")
    _draw_curve(axes, box)
    found = box.construction
    if found is not None and (result is None or np.allclose(found.holdings, result.holdings)):
        point = np.array(found.point)
        name = f"Line through S of slope −√(gh) = −{np.sqrt(found.g * found.h):.4g}"
    else:
        point = economy.market.counts[0] * (result or solve(economy)).outcome.holdings[0, 0]
        name = "Line from S to the solver's equilibrium"
    if (point != box.start).any():
        axes.axline(tuple(box.start), tuple(point), color=style.GREEN, linewidth=1.8, label=name)
    name = f"Equilibrium F = ({point[0]:.4g}, {point[1]:.4g})"
    axes.plot(*point, "o", color=style.ORANGE, markeredgecolor="black", label=name, zorder=6)
    for letter, at in (("S", box.start), ("F", point)):
        axes.annotate(letter, tuple(at), (2, 9), textcoords="offset points", fontweight="bold")
    return style.legend(figure, *_draw_indifference(axes, box, point[None]))


def edgeworth_lens(economy: Economy, tax_rates: Sequence[float] | None = None) -> Figure:
    """The starts from which tokens have no value, at the economy's tax or at several rates."""
    box = edgeworth_box(economy)
    figure, axes = _frame(box, "Starts with no monetary equilibrium")
    axes.plot(*box.contract_curve.to_numpy().T, ":", color="black", label="Contract curve")
    variants = [economy.replace(tax_rate=rate) for rate in tax_rates] if tax_rates else [economy]
    for k, variant in enumerate(variants):
        lower, upper = (curve.to_numpy().T for curve in edgeworth_box(variant).revised_curves)
        colour, dash = style.COLOURS[k % len(style.COLOURS)], style.DASHES[k % 3]
        rates = " and ".join(f"{rate:.4g}" for rate in np.unique(variant.market.tax_rates))
        axes.fill_between(lower[0], lower[1], upper[1], color=colour, alpha=0.15, linewidth=0)
        axes.plot(*lower, dash, color=colour, label=f"Lens at tax rate {rates}")
        axes.plot(*upper, dash, color=colour)
    return style.legend(figure)
