"""Marking the scenarios without an equilibrium. A proof and a failure look different."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation

from tokeneq.arrays import Flags, Floats
from tokeneq.plots import style

TIER = 6  # points between rows of marks


class Gap(NamedTuple):
    words: str
    hatch: str
    marker: str

    @property
    def shading(self) -> dict[str, Any]:
        return {"facecolor": style.PALE, "edgecolor": style.GREY, "hatch": self.hatch, "lw": 0}

    @property
    def mark(self) -> dict[str, Any]:
        return {"marker": self.marker, "ls": "", "ms": 4.5, "mfc": "none", "mew": 0.8}


GAPS = {
    "no_monetary_equilibrium": Gap("No monetary equilibrium (proved)", "///", "x"),
    "not_found": Gap("None found", "...", "^"),
    "invalid_input": Gap("Invalid input", "xx", "s"),
}


def keys(statuses: Collection[str], shaded: bool) -> list[Artist]:
    found = [GAPS[status] for status in GAPS if status in set(statuses)]
    if shaded:
        return [Patch(label=gap.words, **gap.shading) for gap in found]
    return [Line2D([], [], color="black", label=gap.words, **gap.mark) for gap in found]


def runs(flags: Flags, edges: Floats) -> Floats:
    """The two ends of each unbroken run of flagged cells."""
    changes = np.flatnonzero(np.diff(np.concatenate([[0], flags.astype(int), [0]])))
    return edges[changes].reshape(-1, 2)


def mark_above(axes: Axes, across: Floats, statuses: Any, colour: Any, tier: int = 0) -> None:
    """Where other scenarios have an equilibrium. Inside the panel they would pass for data."""
    lift = ScaledTranslation(0, TIER * (tier + 0.7) / 72, axes.figure.dpi_scale_trans)
    for status, gap in GAPS.items():
        if len(places := np.unique(across[statuses == status])):
            axes.plot(
                places, np.ones(len(places)), color=colour, **gap.mark, clip_on=False,
                transform=axes.get_xaxis_transform() + lift, rasterized=len(places) > 2000,
            )  # fmt: skip
