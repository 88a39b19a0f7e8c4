"""What a page is made of. Every text is plain; only the template turns it into HTML."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from matplotlib.figure import Figure


class Finding(NamedTuple):
    topic: str
    text: str


class Headline(NamedTuple):
    label: str
    value: str
    scope: str  # its unit, and the period or scenario that it is for


class Grid(NamedTuple):
    headings: list[str]
    numeric: list[bool]
    keys: int  # how many of the first columns name the row
    rows: list[list[str]]
    widths: list[float]  # the least in which each column reads well, in em


class Table(NamedTuple):
    title: str
    remark: str
    grid: Grid
    length: int  # of the whole table, of which `grid` may hold only the start
    folded: bool = False
    extremes: Grid | None = None


Drawing = tuple[str, Callable[[], Figure]]  # a caption, and how to draw what it describes
Block = str | Table | list[Drawing]


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block | None]  # an empty one is left out


class Page(NamedTuple):
    """`status` is that of a result, or `mixed` for a study or trace that left questions open."""

    title: str
    description: str
    status: str
    verdict: str
    findings: Sequence[Finding]
    caveats: Sequence[str] = ()
    headlines: Sequence[Headline] = ()
    sections: Sequence[Section] = ()
