"""What all figures share. Lines differ in dash as well as colour, so they survive grey print."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tokeneq.economy.economy import Economy
from tokeneq.errors import InputError, suggestion
from tokeneq.io.tables.names import printable

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9",
)  # fmt: skip
GREY, PALE = "#666666", "#EEEEEE"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY)
DASHES = ("-", "--", "-.", ":")
MOST_NAMES = 30  # on an axis
_LONGEST_NAME = 28


def label(name: object) -> str:
    """A user's name, short and never read as mathematics."""
    text = printable(name)
    text = text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 1]}…"
    return text.replace("$", r"\$")


def blank(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=150, layout="constrained")


def tidy(axes: Axes, across: str, up: str, title: str = "") -> None:
    axes.set(xlabel=across, ylabel=up)
    axes.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    axes.spines[["top", "right"]].set_visible(False)


def canvas(
    across: str, up: str, title: str, size: tuple[float, float] = (6.0, 5.6)
) -> tuple[Figure, Axes]:
    figure = blank(*size)
    axes = figure.add_subplot()
    tidy(axes, across, up, title)
    return figure, axes


def key(text: str, colour: str, dash: Any = "-", width: float = 1.5) -> Line2D:
    """A legend entry for lines that were drawn as contours."""
    return Line2D([], [], color=colour, linestyle=dash, linewidth=width, label=text)


def legend(figure: Figure, *extra: Any, columns: int = 2) -> Figure:
    """Below the plot, where it can hide nothing."""
    handles = [*figure.axes[0].get_legend_handles_labels()[0], *extra]
    figure.legend(
        handles=handles, loc="outside lower center", ncols=columns, frameon=False, fontsize="small"
    )
    return figure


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
