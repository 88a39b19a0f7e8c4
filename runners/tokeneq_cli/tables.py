"""A data frame as a table in the terminal."""

import math
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd
from rich.cells import cell_len

from tokeneq.io.tables.names import plain_form
from tokeneq.percentages import is_share, percent
from tokeneq_cli import terminal
from tokeneq_cli.columns import Column, fits, laid_out

MOST_ROWS = 30
_SUMMARIES = ("min", "median", "max")


def number(value: Any, digits: int = 4) -> str:
    """At least `digits` significant digits, with no exponent for numbers of ordinary size."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return "" if value is pd.NA or value is None else str(value)
    if value == 0 or not math.isfinite(value):
        return "" if math.isnan(value) else f"{value + 0.0:g}"
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits - 1}e}"
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    return f"{value:{',' * (exponent >= 5)}.{max(digits - 1 - exponent, 0)}f}"


def table(
    title: str,
    frame: pd.DataFrame,
    most: int = MOST_ROWS,
    digits: int = 4,
    shares: Collection[str] = (),
    note: str = "",
) -> None:
    """A long table is cut to its first rows, with the range of each numeric column.

    Headings are ours unless the columns have a name, such as `good`. Ours are shown as words, and
    the rates and shares among them, and any others in `shares`, as percentages.
    """
    shown = frame.head(most if len(frame) <= most else most // 3)
    levels = range(frame.index.nlevels) if any(frame.index.names) else ()
    is_cut = len(shown) < len(frame)
    has_ranges = is_cut and bool(levels) and bool(frame.select_dtypes(float).size)
    summaries, ours = _SUMMARIES if has_ranges else (), not any(frame.columns.names)
    keys, values = [], []
    for level in levels:
        labels = [number(label, digits) for label in shown.index.get_level_values(level)]
        below = [f"({summary})" * (level == 0) for summary in summaries]
        keys.append(Column(terminal.legible(frame.index.names[level]), _distinct(labels) + below))
    for heading, (name, column) in zip(_headings(frame, ours), frame.items(), strict=True):
        form = percent if name in shares or (ours and is_share(name)) else number
        ranged = pd.api.types.is_float_dtype(column) and column.notna().any()
        with np.errstate(invalid="ignore"):  # the median of -inf and inf
            ends = [column.agg(summary) if ranged else None for summary in summaries]
        cells = [form(cell, digits) for cell in (*column.head(len(shown)), *ends)]
        values.append(Column(heading, _distinct(cells)))
    if not keys and not fits(values, terminal.width()):  # panels need something in common
        keys = [Column("row", [str(row + 1) for row in range(len(shown))])]
    _draw(title + f" (the first {len(shown)} of {len(frame):,})" * is_cut, keys, values, note)


def _headings(frame: pd.DataFrame, ours: bool) -> list[str]:
    def in_words(name: str) -> str:
        stem, bracket, names = name.partition("[")
        return stem.replace("_", " ") + bracket + names

    return _distinct(in_words(str(name)) if ours else str(name) for name in frame.columns)


def _distinct(texts: Iterable[str]) -> list[str]:
    """Names that would look the same, as they differ only in their spaces, are spelled out."""
    texts = list(texts)
    looks = Counter(map(plain_form, set(texts)))
    return [terminal.legible(ascii(one) if looks[plain_form(one)] > 1 else one) for one in texts]


def _draw(title: str, keys: list[Column], values: list[Column], note: str) -> None:
    room, rule = terminal.width(), "─" if terminal.legible("─") == "─" else "-"
    terminal.write(["", *terminal.wrapped(terminal.legible(title), room)], style="bold")
    for place, (top, body) in enumerate(laid_out(keys, values, room)):
        line = rule * max(map(cell_len, top + body))
        terminal.write([*["(continued)"] * bool(place), *top, line, *body])
    if note:
        terminal.write(terminal.wrapped(terminal.legible(note), room))
