"""Who gains and who loses: by wealth decile, by group and by name."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tokeneq.analysis.incidence import Incidence
from tokeneq.analysis.welfare import Comparison
from tokeneq.errors import InputError, require_one_of
from tokeneq.plots import style, ticks
from tokeneq.plots.comparisons import draw_bars, side_keys
from tokeneq.plots.outcomes import Show

_PARTS = ("deciles", "groups", "traders")
_MOST_GROUPS, _MOST_NAMED = 16, 5
_LOPSIDED = 20  # one side's bars would hide the other's, so each gets a scale of its own


class _Panel(NamedTuple):
    title: str
    subject: str
    rows: pd.DataFrame


def incidence_figure(comparison: Comparison | Incidence, show: Show = None) -> Figure:
    """Who gains and who loses against Walrasian exchange, as a percentage of their wealth.

    The gain is the equivalent variation. Deciles and groups are weighted by their members.

    Args:
        comparison: What `compare` returns, or its `incidence`.
        show: Which of the panels `deciles`, `groups` and `traders` to draw. By default all are,
            with groups only if the economy has some. `traders` names up to five chief winners
            and five chief losers.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: If a panel is unknown, or there are no groups to show.

    Examples:
        >>> import tokeneq
        >>> result = tokeneq.solve(tokeneq.example("many-goods/village"), "newton")
        >>> figure = tokeneq.plots.incidence_figure(tokeneq.compare(result))
        >>> figure.axes[0].get_title("left")
        'By wealth decile'
    """
    incidence = comparison.incidence if isinstance(comparison, Comparison) else comparison
    if not isinstance(incidence, Incidence):
        raise InputError("incidence_figure() needs a comparison. Pass compare(result).")
    usual = [part for part in _PARTS if part != "groups" or len(incidence.by_group)]
    parts = [show] if isinstance(show, str) else list(show or usual)
    panels = [panel for part in parts for panel in _panels(incidence, part)]
    heights = [1.25 * style.ROW * max(len(panel.rows), 2) for panel in panels]
    figure = style.blank(5.8, 0.6 + sum(heights) + 0.65 * len(panels))
    grid = figure.subplots(len(panels), height_ratios=heights, squeeze=False)
    for axes, panel in zip(grid.flat, panels, strict=True):
        across = "Gain or loss (% of wealth)" * (panel is panels[-1])
        style.tidy(axes, across, panel.subject, panel.title)
        _draw(axes, panel.rows)
    return figure.finish(side_keys())


def _panels(incidence: Incidence, part: str) -> list[_Panel]:
    require_one_of("show", part, _PARTS)
    if part == "deciles":
        names = {0: "No wealth", 1: "(poorest) 1", 10: "(richest) 10"}
        return [_Panel("By wealth decile", "Decile", incidence.by_decile.rename(names))]
    if part == "groups":
        groups, title = incidence.by_group.sort_values("ev_share", ascending=False), "By group"
        if groups.empty:
            raise InputError("There are no groups. They come from a column `group` in the traders.")
        if len(groups) > _MOST_GROUPS:
            title = f"By group: the extremes of {len(groups):,}"
            groups = pd.concat([groups.head(_MOST_GROUPS // 2), groups.tail(_MOST_GROUPS // 2)])
        return [_Panel(title, "Group", groups)]
    winners, losers = incidence.winners(_MOST_NAMED), incidence.losers(_MOST_NAMED).iloc[::-1]
    sizes = [side["ev_share"].abs().max() for side in (winners, losers)]
    if max(sizes) > _LOPSIDED * min(sizes):
        return [
            _Panel("Chief winners", "Trader", winners),
            _Panel("Chief losers", "Trader", losers),
        ]
    rows = (
        pd.concat([winners, losers])
        if len(winners) and len(losers)
        else max(winners, losers, key=len)
    )
    return [
        _Panel("Chief winners and losers" if len(rows) else "Nobody gains or loses", "Trader", rows)
    ]


def _draw(axes: Axes, rows: pd.DataFrame) -> None:
    """With each figure in a column at the right, so that a short bar can be read too."""
    shares = rows["ev_share"].astype(float)
    draw_bars(axes, shares.fillna(0.0))
    ticks.numbers_on(axes.xaxis, shares=True)
    for place, (value, gain) in enumerate(
        zip(shares, rows["equivalent_variation"], strict=True), 1
    ):
        text = ticks.share(value, 3, signed=True)
        if np.isnan(value):  # of no wealth there is no share
            text = "gains" if gain > 0 else "loses" if gain < 0 else "undefined"
        axes.annotate(
            text, (1, place), (5, 0), xycoords=axes.get_yaxis_transform(),
            textcoords="offset points", va="center", fontsize="small",
        )  # fmt: skip
