"""What all figures share. Lines differ in dash as well as colour, so they survive grey print."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tokeneq.economy.economy import Economy
from tokeneq.errors import InputError, suggestion
from tokeneq.plots.figure import JournalFigure
from tokeneq.plots.text import label, with_unit

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9",
)  # fmt: skip
GREY, PALE = "#666666", "#EEEEEE"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY)
DASHES = ("-", "--", "-.", ":")
RAMP = "viridis"
PAGE = 7.4  # inches across
MOST_NAMES = 45  # down an axis
ROW = 0.145  # inches for each of them


def blank(width: float, height: float) -> JournalFigure:
    return JournalFigure.blank(width, height)


def tidy(axes: Axes, across: str, up: str, title: str = "") -> None:
    axes.set(xlabel=across, ylabel=up)
    axes.set_title(title, loc="left", fontsize="medium", fontweight="bold", wrap=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize="small")


def canvas(
    across: str, up: str, title: str, size: tuple[float, float] = (5.6, 5.6)
) -> tuple[JournalFigure, Axes]:
    figure = blank(*size)
    axes = figure.add_subplot()
    tidy(axes, with_unit(across), with_unit(up), title)
    return figure, axes


def line_styles(count: int, ordered: bool = False) -> list[dict[str, Any]]:
    """Lines for values in order run from dark to light."""
    colours: Any = COLOURS
    if ordered:
        colours = [tuple(one) for one in colormaps[RAMP](np.linspace(0, 0.85, count))]
    return [
        {"color": colours[k % len(colours)], "linestyle": DASHES[(k + k // 12) % len(DASHES)]}
        for k in range(count)
    ]


def key(text: str, colour: str, dash: Any = "-", width: float = 1.5) -> Line2D:
    """A legend entry for lines that were drawn as contours."""
    return Line2D([], [], color=colour, linestyle=dash, linewidth=width, label=text)


def legend(figure: JournalFigure, *extra: Any, columns: int = 2) -> Figure:
    """Finish a figure, with a key to what is labelled in its first panel."""
    return figure.finish([*figure.axes[0].get_legend_handles_labels()[0], *extra], columns)


def price_unit(economy: Economy) -> str:
    if not economy.is_walrasian:
        return "tokens per unit"
    numeraire = economy.policy.numeraire
    return "relative" if numeraire is None else f"in {label(numeraire)}"


def place_of(names: pd.Index, name: str) -> int:
    if name not in names:
        raise InputError(f"There is no {names.name} {name!r}." + suggestion(str(name), names))
    return int(names.get_indexer(pd.Index([name]))[0])


def two_goods(economy: Economy, goods: Sequence[str] | None) -> list[int]:
    """The places of the goods on the two axes: by default the first two."""
    chosen = list(economy.goods[:2] if goods is None else goods)
    if economy.has_periods or len(set(chosen)) != 2 or len(chosen) != 2:
        raise InputError("This figure needs one period and two different goods.")
    return [place_of(economy.goods, good) for good in chosen]
