"""The text of a page: shares and names as they stand in a sentence, and frames as tables.

A long table is folded away, under who holds each extreme.
"""

import heapq
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tokeneq.formats import SAME, Format, as_text, in_prose, percent
from tokeneq.io.tables.table import printable
from tokeneq.measures import measure_of

# Unicode's isolates. `printable` spells them out, so no user's text can hold them.
NAME_BEGINS, NAME_ENDS = "\u2068", "\u2069"
NO_SHARE = 1e-9  # a smaller share is beyond what the check can tell
_MOST_NAMED = 3
ROWS_SHOWN_OPEN, MOST_ROWS = 25, 1000
# Widths in em: of letters, and the limits on a column.
_EMS = dict.fromkeys(" ,.'-()fijlrtI", 0.37) | dict.fromkeys("%+mwMW", 0.96)
_BOLD, _SHORT, _WIDEST_WORD, _WIDEST_COLUMN = 1.14, 5.0, 8.0, 14.0


def share(value: Any, signed: bool = False, digits: int = 3) -> str:
    return "" if pd.isna(value) else percent(value * (abs(value) > NO_SHARE), digits, signed=signed)


def isolated(name: object) -> str:
    return f"{NAME_BEGINS}{printable(name)}{NAME_ENDS}"


def plain(text: str) -> str:
    return text.replace(NAME_BEGINS, "").replace(NAME_ENDS, "")


def named(label: object) -> str:
    """A name, or one in a period or an economy, which comes first in the label."""
    parts = label if isinstance(label, tuple) else (label,)
    return " in ".join(f"'{isolated(part)}'" for part in reversed(parts))


def joined(parts: Iterable[str]) -> str:
    *first, last = parts
    return f"{', '.join(first)} and {last}" if first else last


def some_of(labels: Any, most: int = _MOST_NAMED, say: Any = named) -> str:
    """The first few of a sequence, and how many are left."""
    most += len(labels) == most + 1  # "1 other" is no shorter than the name
    rest = len(labels) - most
    return joined([*map(say, labels[:most]), *[f"{rest:,} others"] * (rest > 0)])


def verb(labels: Any, plural: str, singular: str = "") -> str:
    return singular or f"{plural}s" if len(labels) == 1 else plural


def sentences(*parts: str | None) -> str:
    return " ".join(part[0].upper() + part[1:] for part in parts if part)


def holders(values: "pd.Series[Any]", extreme: float, noise: float = 0.0) -> pd.Index:
    """Everyone who ties for a value."""
    return values.index[np.isclose(values.to_numpy(float), extreme, rtol=SAME, atol=noise)]


class Grid(NamedTuple):
    headings: list[str]
    numeric: list[bool]
    keys: int  # how many of the first columns name the row
    rows: list[list[str]]
    widths: list[float]  # the least in which each column reads well, in em


class PageTable(NamedTuple):
    title: str
    remark: str
    grid: Grid
    length: int  # of the whole table, of which `grid` may hold only the start
    folded: bool = False
    extremes: Grid | None = None


class ColumnFormat(NamedTuple):
    heading: str
    show: Format = in_prose
    noise: float = 0.0  # values that differ by no more are tied


def column_of(name: str) -> ColumnFormat:
    """How one of our own columns is headed and shown."""
    measure = measure_of(name)
    if measure.is_share:
        return ColumnFormat(measure.heading, partial(share, signed=measure.is_signed), NO_SHARE)
    return ColumnFormat(measure.heading, "{:.1e}".format if name == "max_residual" else in_prose)


def bare(label: object) -> str:
    """A row's name in a cell, where it needs no quotes."""
    return ", ".join(map(isolated, label)) if isinstance(label, tuple) else isolated(label)


def table(
    title: str,
    frame: pd.DataFrame | None,
    remark: str = "",
    *,
    own: Mapping[str, ColumnFormat] | None = None,
    extremes: bool = True,
    most_open: int = ROWS_SHOWN_OPEN,
) -> PageTable | None:
    """The index names the rows, and is escaped. Other text must already be fit for a page.

    `own` describes columns that `column_of` does not know. Those that are all blank are left out.
    """
    if frame is None or (frame := frame.dropna(axis=1, how="all")).empty:
        return None
    columns = {name: (own or {}).get(name) or column_of(name) for name in map(str, frame.columns)}
    folded = len(frame) > most_open
    summary = extremes_grid(frame, columns) if folded and extremes else None
    return PageTable(
        title, remark, _grid(frame.head(MOST_ROWS), columns), len(frame), folded, summary
    )


def _is_number(values: "pd.Series[Any]") -> bool:
    return pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)


def _grid(frame: pd.DataFrame, columns: Mapping[str, ColumnFormat]) -> Grid:
    keys, values = as_text(frame, isolated, lambda name: columns[name].show)
    headings = [column_of(key.name).heading for key in keys]
    headings += [column.heading for column in columns.values()]
    numeric = [False] * len(keys) + [_is_number(frame[name]) for name in columns]
    rows = list(map(list, zip(*(one.cells for one in keys + values), strict=True)))
    return grid_of(headings, numeric, rows, len(keys))


def extremes_grid(
    frame: pd.DataFrame,
    columns: Mapping[str, ColumnFormat],
    say: Callable[[Any], str] = bare,
    link: str = "Held by",
    median: bool = True,
) -> Grid | None:
    """A row for each column of numbers."""
    rows = []
    for name, column in columns.items():
        if not _is_number(frame[name]) or (values := frame[name].dropna()).empty:
            continue
        ends = []
        for end in (values.min(), values.max()):
            tied = holders(values, end, column.noise)
            everyone = len(tied) == len(frame) > 1
            ends.append([column.show(end), "all" if everyone else some_of(tied, 1, say)])
        rows.append([column.heading, *ends[0], *ends[1], *[column.show(values.median())] * median])
    headings = ["Measure", "Lowest", link, "Highest", link, *["Median of rows"] * median]
    return grid_of(headings, [False, True] * 2 + [False] + [True] * median, rows) if rows else None


def grid_of(headings: list[str], numeric: list[bool], rows: list[list[str]], keys: int = 1) -> Grid:
    columns = zip(headings, numeric, zip(*rows, strict=True), strict=True)
    return Grid(headings, numeric, keys, rows, [_width(*column) for column in columns])


def _width(heading: str, is_number: bool, cells: Sequence[str]) -> float:
    """Numbers never wrap, and words only if they are very long."""
    longest = [plain(cell) for cell in heapq.nlargest(20, set(cells), key=len)]
    needed = max(map(_ems, longest))
    if not is_number and needed > _SHORT:
        needed = max(_widest_word(" ".join(longest)), min(needed / 2, _WIDEST_COLUMN))
    return round(max(needed, _BOLD * _widest_word(heading)) + 0.15, 1)


def _widest_word(text: str) -> float:
    return min(max(map(_ems, text.split()), default=0), _WIDEST_WORD)


def _ems(text: str) -> float:
    """In DejaVu Sans, which is the widest of the usual fonts."""
    return sum(_EMS.get(one, 0.64 if one.isascii() and not one.isupper() else 0.8) for one in text)
