"""The figure of firms: the costs of those that run, and the losses that keep others idle."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputError
from tokeneq.plots import axes as ticks
from tokeneq.plots import figure as style
from tokeneq.plots.text import label, labels

_MOST_FIRMS = 20  # in each panel
_PARTS = {
    "Inputs that nobody makes": (style.BLUE, ""),
    "Inputs that firms make": (style.SKY, "///"),
    "Tax": (style.ORANGE, "xxx"),
    "Subsidy": (style.GREEN, "..."),
}


def firms_figure(result: Equilibrium) -> Figure:
    """What each running firm pays for inputs and tax, and each idle firm's loss on a unit.

    The parts of a bar sum to the firm's sales. The 20 largest firms are drawn, and the 20 idle ones
    that are nearest to breaking even. With several periods, each firm has a bar for each.

    Args:
        result: An equilibrium of an economy with firms.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: If there are no firms.

    Examples:
        >>> import tokeneq
        >>> result = tokeneq.solve(tokeneq.example("firms/power"), "newton")
        >>> [axes.get_title("left") for axes in tokeneq.plots.firms_figure(result).axes]
        ['Firms that run', 'Idle firms']
    """
    economy, firms = result.economy, result.firms
    if (production := economy.markets[0].production) is None:
        raise InputError("This figure is of firms, and the economy has none.")
    values = result.of_firms.bought * result.outcome.prices[:, None]
    made = (values @ production.outputs.used.any(axis=0)).ravel()
    columns = firms["purchases"] - made, made, firms["tax"].clip(0), firms["tax"].clip(upper=0)
    runs = firms["activity"] > 0
    parts = pd.DataFrame(dict(zip(_PARTS, columns, strict=True)))[runs]
    parts = parts.iloc[np.argsort(-firms["sales"][runs].to_numpy(), kind="stable")]
    losses = (0.0 - firms["margin"][~runs].dropna()).sort_values(kind="stable")
    sizes = [min(len(rows), _MOST_FIRMS) for rows in (parts, losses) if len(rows)] or [1]
    heights = [1.5 * style.ROW * max(size, 2) for size in sizes]
    figure = style.blank(5.8, 0.5 + sum(heights) + 0.85 * len(sizes))
    panels = list(figure.subplots(len(sizes), height_ratios=heights, squeeze=False).flat)
    if len(parts):
        numeraire = economy.policy.numeraire
        unit = "at relative prices" if numeraire is None else f"in {label(numeraire)}"
        unit = unit if economy.is_walrasian else "tokens"
        axes, left = panels[0], np.zeros(sizes[0])
        places = _name_rows(axes, parts.index, f"Payments ({unit})", "Firms that run", "largest")
        for name, (colour, hatch) in _PARTS.items():
            if (widths := parts[name].to_numpy()[:_MOST_FIRMS]).any():
                look = {"color": colour, "hatch": hatch, "edgecolor": "white", "linewidth": 0}
                axes.barh(places, widths, 0.72, left * (widths > 0), label=name, **look)
                left = left + widths
        ticks.numbers_on(axes.xaxis)
    if len(losses):
        across = "Loss on a unit of activity (% of its cost)"
        places = _name_rows(panels[-1], losses.index, across, "Idle firms", "nearest to opening")
        panels[-1].barh(places, losses.to_numpy()[:_MOST_FIRMS], 0.72, color=style.GREY)
        ticks.numbers_on(panels[-1].xaxis, shares=True)
    return style.legend(figure, columns=3)


def _name_rows(axes: Axes, names: pd.Index, across: str, title: str, which: str) -> list[int]:
    """Returns their places, from the top down."""
    if len(names) > _MOST_FIRMS:
        title, names = f"{title}: the {_MOST_FIRMS} {which} of {len(names):,}", names[:_MOST_FIRMS]
    style.tidy(axes, across, "Firm", title)
    axes.set_ylim(len(names) + 0.6, 0.4)
    ticks.names_on(axes.yaxis, labels(names))
    axes.tick_params(axis="y", length=0)
    return list(range(1, len(names) + 1))
