"""From rows of cells to a table: finding the header under a title, and the end of the data.

`table_from` finds the header, refuses one that takes two rows, fills merged cells, and drops
footnotes and what is empty. A row that could be data stays data: above the header it is refused,
and at the foot it is read.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, zip_longest
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tokeneq.economy.names import FOOTNOTE, FOOTNOTE_WORDS, SPACES, keyword, kind_of
from tokeneq.errors import InputError, listed
from tokeneq.io.tables import table as limits
from tokeneq.io.tables.table import Column, Table, text_array, two_row_header

_SYMBOL = re.compile(r"(?:[*†‡§#©¹²³⁴]+|\(\w\)|\[\w\]|\w\)|\d/)\s*[^\W\d]")
_NUMBER_IN_NOTE = re.compile(r"[-+−(]?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?[%)]?")

Cell = str | float  # a float is a number that the file itself typed as one
Record = tuple[int, Sequence[Cell]]  # with its row number

_KEY_HEADINGS = {"trader", "good", "firm", "period", "parameter", "scenario", "economy"}
_ROWS_SEARCHED_FOR_HEADER = 30
MOST_FOOTNOTES = 50
_CELLS_PER_BATCH = 2_000  # rows that live longer keep the garbage collector busy
_NUMBER_LIKE = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?%?")
_ON_QUOTES = {
    ",": " A number with a comma in it needs quotes.",
    " ": " A name with a space in it needs quotes.",
}
_NO_ANSWER = re.compile(r"(?i)n\.?/?a\.?|nan|null|none|nil|missing|unknown|-?inf|#.*|\W*")


class Merged(NamedTuple):
    """A block of a sheet that is shown as one cell."""

    rows: range  # their numbers, from 1
    columns: range  # their places, from 0

    def __str__(self) -> str:
        return ":".join(cell_name(self.rows[k], self.columns[k]) for k in (0, -1))


def table_from(
    label: str, records: Iterable[Record], separator: str = "", merged: Sequence[Merged] = ()
) -> Table:
    """Find the header under any title, and drop empty rows and empty columns."""
    filled = (record for record in records if any(record[1]) or 0.0 in record[1])
    head = list(islice((one for one in filled if _filled(one[1])), _ROWS_SEARCHED_FOR_HEADER))
    if not head:
        raise InputError(f"{label} is empty.")
    place = _header_place(label, head)
    headings = [cell_text(cell).strip(SPACES) for cell in head[place][1]]
    rest = head[place + 1 :]
    if rest and any(head[place][0] in block.rows and rest[0][0] in block.rows for block in merged):
        raise InputError(two_row_header(label, head[place][0] + 1))
    texts_below = [(number, _filled(cells)) for number, cells in rest]
    body = rest[: first_footnote(texts_below, len(headings))]
    short = all(len(_filled(cells)) == len(headings) + 1 for _, cells in body)
    # R's write.table leaves out the heading over its row names.
    if separator and body and short and all(headings):
        headings = [""] * _starts_with_row_names(headings, body, separator) + headings
    if (width := len(headings)) > limits.MOST_COLUMNS:
        raise InputError(f"{label} has more than {limits.MOST_COLUMNS:,} columns.")
    table = Table(label, [], np.zeros(0, dtype=np.intp), separator)
    table.may_end_header = _second_header_row(label, head, place)
    blocks = _MergedCells(merged, head[place][0], headings)
    texts, typed, row_numbers = [], [], []
    for batch in _batches(table, chain(rest, filled), width):
        fitted = (_fitted(table, record, width) for record in batch)
        if merged:
            fitted = (blocks.filled(row[0], _fitted(table, row, width)) for row in batch)
        cells = list(chain.from_iterable(fitted))
        if not separator:
            typed.append([np.nan if isinstance(cell, str) else cell for cell in cells])
            cells = list(map(cell_text, cells))
        texts.append(pc.utf8_trim(text_array(cells), SPACES))
        row_numbers.append(np.array([number for number, _ in batch]))
    if not texts:
        raise InputError(f"{label} has a header but no rows.")
    if blocks.spread:
        table.note(
            f"each of the merged cells {listed(blocks.spread)} is read as holding the value shown. "
            "If it is a sum to be shared out, unmerge them and give each its part."
        )
    flat = pa.concat_arrays(texts)
    used = np.asarray(pc.not_equal(flat, "")).reshape(-1, width)
    if not (rows := np.flatnonzero(used.any(axis=1))).size:
        raise InputError(table.faults or f"{label} has a header but no rows.")
    numbers = np.concatenate(typed).reshape(-1, width)[rows] if typed else None
    table.row_numbers = np.concatenate(row_numbers)[rows]
    table.columns = [
        Column(heading, flat.take(rows * width + k), None if numbers is None else numbers[:, k])
        for k, heading in enumerate(headings)
        if heading or used[:, k].any()
    ]
    return table


def heads_its_rows(rows: Sequence[Sequence[Cell]]) -> bool:
    """Whether the first of a file's first rows, none of them empty, is its header."""
    head = list(enumerate(rows[:_ROWS_SEARCHED_FOR_HEADER]))
    try:
        return _header_place("", head) == 0 and _second_header_row("", head, 0) is None
    except InputError:
        return False


def _header_place(label: str, head: list[Record]) -> int:
    """The header is the first row with a known heading, or else the first as wide as the data."""
    rows = [_filled(cells) for _, cells in head]
    widths = [len(row) for row in rows]
    usual = max(set(widths), key=lambda width: (widths.count(width), width))
    least = min(2, max(widths))
    numeric = [any(map(_NUMBER_LIKE.fullmatch, row[1:])) for row in rows]
    place = next(k for k, width in enumerate(widths) if width >= max(usual - 1, least))
    if place and usual == 2 and _heads_one_column(head[place - 1], head[place]) and numeric[place]:
        place -= 1
    for k, row in enumerate(rows):
        ours = len(row) >= least and not _KEY_HEADINGS.isdisjoint(map(keyword, row[:3]))
        ours = ours or {"nest", "parent"} <= set(map(keyword, row[:5]))
        # A title such as `Country, France` may use these words too, but is narrower.
        if ours or (len(row) >= max(usual, *widths[: k + 1]) and any(map(kind_of, row[:3]))):
            has_corner = not _filled(head[place][1][:1])
            is_data = numeric[k] or (not ours and widths[place] + has_corner >= len(row))
            names_periods = sum(kind_of(cell) is not None for cell in row[:4]) > 1
            place = place if is_data and place < k and not names_periods else k
            break
    for k in range(place):
        if len(rows[k]) >= max(len(rows[place]), 2) and numeric[k]:
            raise InputError(
                f"{label}, row {head[k][0]}: this looks like data, but stands above the header "
                f"in row {head[place][0]}. Move it below the header if it is data."
            )
    return place


def _heads_one_column(above: Record, below: Record) -> bool:
    """pandas writes a Series so, with nothing over the names."""
    return (
        above[0] + 1 == below[0] and not _filled(above[1][:1]) and len(_filled(below[1][:2])) == 2
    )


def _second_header_row(label: str, head: list[Record], place: int) -> int | None:
    """Refuses a header that surely takes two rows. Gives the number of a row that may be its end.

    It is sure when neither of the two rows gives every column a heading of its own.
    """

    def two_rows(upper: int) -> tuple[tuple[str, ...], list[tuple[str, str]]]:
        """The cells of this row and the next: in the first column, and over any later numbers."""
        if not 0 <= upper < len(head) - 2 or head[upper][0] + 1 != head[upper + 1][0]:
            return ("", ""), []
        rows = ([cell_text(c).strip(SPACES) for c in cells] for _, cells in head[upper : upper + 4])
        names, *rest = (cells for cells in zip_longest(*rows, fillvalue="") if any(cells[2:]))
        return names, [(c[0], c[1]) for c in rest if all(map(_NUMBER_LIKE.fullmatch, c[2:]))]

    names, pairs = two_rows(place - 1)
    under = [second for first, second in pairs if first]  # the headings with another above them
    has_names_above = kind_of(names[0]) is not None and not names[1]
    if "" in under or len(set(under)) < len(under) or (under and has_names_above):
        raise InputError(two_row_header(label, head[place][0]))
    names, pairs = two_rows(place)
    is_nameless = not names[1]
    if is_nameless and any(second and not first for first, second in pairs):
        raise InputError(two_row_header(label, head[place + 1][0]))
    if any(_NUMBER_LIKE.fullmatch(second) for _, second in pairs):
        return None
    words = [one for _, one in pairs if not (_NO_ANSWER.fullmatch(one) or re.search(r"\d", one))]
    return head[place + 1][0] if len(words) + is_nameless >= 2 else None


def _starts_with_row_names(headings: list[str], body: list[Record], separator: str) -> bool:
    if separator == " " and all(cell_text(cells[0]).isdecimal() for _, cells in body):
        return True
    if keyword(headings[0]) not in _KEY_HEADINGS and not kind_of(headings[0]):
        return True
    return [cells[0] for _, cells in body] == [str(k + 1) for k in range(len(body))] and not any(
        _NUMBER_LIKE.fullmatch(cell_text(cells[1])) for _, cells in body
    )


def _fitted(table: Table, record: Record, width: int) -> Sequence[Cell]:
    number, cells = record
    if len(cells) == width:
        return cells
    fault = ""
    if extra := _filled(cells[width:]):
        fault = f"{extra[0]!r} stands beyond the last heading.{_ON_QUOTES.get(table.separator, '')}"
    elif table.separator == " " and len(cells) < width and _filled(cells):
        fault = 'a cell is missing, and spaces do not show which. Write an empty one as "".'
    if fault and len(table.faults) < limits.MOST_FAULTS_PER_TABLE:
        table.faults.append(f"{table.label}, row {number}: {fault}")
    return [*cells[:width], *[""] * (width - len(cells))]


class _MergedCells:
    """Gives every cell of a merged block the value that the sheet shows there."""

    def __init__(self, blocks: Iterable[Merged], header: int, headings: list[str]) -> None:
        below = (block for block in blocks if block.rows[0] > header)
        self._waiting = sorted(below, key=lambda block: -block.rows[0])
        self._headings = headings
        self._open: list[tuple[Merged, Cell]] = []
        self.spread: dict[Merged, None] = {}  # the blocks that have filled a cell

    def filled(self, number: int, cells: Sequence[Cell]) -> Sequence[Cell]:
        """The rows must come in order, each as wide as the header."""
        while self._waiting and self._waiting[-1].rows[0] <= number:
            block = self._waiting.pop()
            if block.columns[0] < len(cells):
                self._open.append(
                    (block, cells[block.columns[0]] if block.rows[0] == number else "")
                )
        self._open = [(block, value) for block, value in self._open if number in block.rows]
        row = list(cells)
        for block, value in self._open:
            first = block.columns[0]
            for place in block.columns[: len(row) - first]:
                # A column without a heading only widens the one before it.
                row[place] = value if place == first or self._headings[place] else ""
                if row[place] != "" and (number, place) != (block.rows[0], first):
                    self.spread[block] = None
        return row


def _batches(table: Table, records: Iterator[Record], width: int) -> Iterator[list[Record]]:
    """The rows under the header, less any footnotes."""
    last: list[Record] = []
    while more := list(islice(records, max(MOST_FOOTNOTES, _CELLS_PER_BATCH // width))):
        batch, last = (last + more)[:-MOST_FOOTNOTES], (last + more)[-MOST_FOOTNOTES:]
        if batch:
            yield batch
    rows = [(number, [cell_text(c).strip(SPACES) for c in cells]) for number, cells in last]
    if notes := [row for row in rows[first_footnote(rows, width) :] if any(row[1])]:
        (first, cells), final = notes[0], notes[-1][0]
        what = f"row {first} was" if first == final else f"rows {first} to {final} were"
        table.note(f"{what} passed over as a footnote: {_filled(cells)[0][:60]!r}.")
        table.footnotes = [_filled(cells)[0] for _, cells in notes]
        last = [record for record in last if record[0] < first]
    if last:
        yield last


def first_footnote(rows: Sequence[tuple[int, Sequence[str]]], width: int) -> int:
    """The place of the first note among a table's last numbered rows, or their count if none."""
    start, previous, set_apart = None, None, False
    for place, (number, cells) in enumerate(rows):
        if not (filled := [cell for cell in cells if cell]):
            continue
        if previous is not None:  # the first row is data
            after_gap = number > previous + 1
            if _is_footnote(filled, len(cells) == width, width, after_gap or start is not None):
                if start is None:
                    start, set_apart = place, after_gap and bool(FOOTNOTE.match(filled[0]))
            elif not _goes_on(filled, set_apart):
                start, set_apart = None, False
        previous = number
    return len(rows) if start is None else start


def _is_footnote(filled: list[str], fits: bool, width: int, after_gap: bool) -> bool:
    first, words = filled[0], len(" ".join(filled).split())
    has_numbers = any(map(_NUMBER_IN_NOTE.fullmatch, filled[1:]))
    if FOOTNOTE.match(first):
        return after_gap or not (fits and has_numbers and len(filled) >= min(width, 3))
    sentence = words >= 3 and re.search(r"[\w)]\.$", filled[-1]) is not None
    if len(filled) == 1:  # it might be a name whose numbers are missing
        signed = bool(_SYMBOL.match(first) or re.search(r": |://", first))
        headed = re.fullmatch(FOOTNOTE_WORDS, first) is not None
        is_fence = first == "```"  # left by copying from Markdown
        return (
            is_fence or signed or sentence or words >= 5 or (after_gap and (words >= 3 or headed))
        )
    if not after_gap or has_numbers:
        return False
    headed = re.fullmatch(rf"{FOOTNOTE_WORDS}|\*+", first) is not None
    return headed or (words >= 5 and (sentence or bool(_SYMBOL.match(first))))


def _goes_on(filled: list[str], set_apart: bool) -> bool:
    """Whether a row can continue the notes above it."""
    return len(filled) == 1 or (set_apart and not any(map(_NUMBER_IN_NOTE.fullmatch, filled[1:])))


def column_letters(place: int) -> str:
    return (column_letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)


def cell_name(number: int, place: int) -> str:
    return f"{column_letters(place)}{number}"


def cell_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def _filled(cells: Sequence[Cell]) -> list[str]:
    return [text for cell in cells if (text := cell_text(cell).strip(SPACES))]
