"""Figures of several panels, at the width of a journal's page."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tokeneq.plots.figure import JournalFigure
from tokeneq.plots.style import PAGE, blank, tidy
from tokeneq.plots.text import wrapped


def grid(count: int, abreast: int = 3) -> tuple[JournalFigure, list[Axes]]:
    columns = 2 if count == 4 else min(count, abreast)
    rows = -(-count // columns)
    figure = blank(5.2 if count == 1 else PAGE, 0.4 + rows * (3.4, 2.65, 2.35)[columns - 1])
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def room_in(panels: Sequence[Axes]) -> int:
    """The letters that fit along one of them."""
    return {1: 44, 2: 32, 4: 32}.get(len(panels), 26)


def rows(count: int, columns: int, sharex: Any) -> tuple[JournalFigure, Any]:
    """Each row shares a scale."""
    figure = blank(max(PAGE, 0.9 + 1.3 * columns), 1.2 + count * (1.45 if count > 2 else 2.0))
    return figure, figure.subplots(count, columns, sharex=sharex, sharey="row", squeeze=False)


def tidy_in_row(axes: Axes, across: str, up: str, title: str = "", lift: float = 0) -> None:
    """Only the outer panels are labelled."""
    place: Any = axes.get_subplotspec()
    width = int(np.clip(90 / place.get_gridspec().ncols, 18, 40))
    tidy_panel(axes, across * place.is_last_row(), "", title, width, lift)
    axes.set_ylabel(wrapped(up, 22) * place.is_first_col(), fontsize="small")


def tidy_panel(
    axes: Axes, across: str, up: str, title: str = "", width: int = 28, lift: float = 0
) -> None:
    """Like `tidy`, for one of several. The title is raised by `lift` points."""
    tidy(axes, wrapped(across, width), wrapped(up, width))
    axes.set_title(
        wrapped(title, width - 4), loc="left", fontsize="small", fontweight="bold", pad=6 + lift
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize("small")
