"""A table as it was saved: headings, cells, and where each came from."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tokeneq.arrays import Floats, Indices
from tokeneq.errors import InputError, suggestion
from tokeneq.io.tables import limits
from tokeneq.io.tables.names import SPACES, keyword

Cell = str | float  # a float is a number that the file itself typed as one
Record = tuple[int, Sequence[Cell]]  # with its row number

_KEY_HEADINGS = {"trader", "good", "period", "parameter", "scenario", "economy"}
_ROWS_SEARCHED_FOR_HEADER = 30
_CELLS_PER_BATCH = 500_000
_NUMBER_LIKE = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?%?")


@dataclass
class Column:
    heading: str
    cells: Any  # an Arrow array of trimmed text, or of numbers
    typed: Floats | None = None  # in a workbook, the cells that are numbers; NaN elsewhere

    @property
    def is_numeric(self) -> bool:
        return not pa.types.is_large_string(self.cells.type)

    @cached_property
    def text(self) -> Any:
        return self.cells.cast(pa.large_string()).fill_null("")

    def without_na(self) -> "Column":
        """R writes an empty cell as NA. This is for settings that may be empty, never for names."""
        if self.is_numeric:
            return self
        return replace(self, cells=pc.if_else(pc.equal(self.text, "NA"), "", self.text))

    @property
    def is_unnamed(self) -> bool:
        return re.fullmatch(r"|unnamed:_\d+|\.\.\.\d+|__index_level_\d+__", self.key) is not None

    @property
    def key(self) -> str:
        return keyword(self.heading)


@dataclass
class Table:
    label: str
    columns: list[Column]
    row_numbers: Indices
    separator: str = ""
    faults: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def fault(self, message: str, row: int | None = None, column: Column | None = None) -> None:
        place = [self.label]
        if row is not None:
            place.append(f"row {self.row_numbers[row]}")
        if column is not None:
            place.append(f"column {column.heading!r}")
        if len(self.faults) < limits.MOST_FAULTS_PER_TABLE:
            self.faults.append(f"{', '.join(place)}: {message}")
        elif len(self.faults) == limits.MOST_FAULTS_PER_TABLE:
            self.faults.append(f"{self.label}: there are more faults than can be listed.")

    def drop_row_labels(self, key_headings: Collection[str]) -> None:
        """R and pandas write an unnamed first column: either the names or mere row numbers."""
        while len(self.columns) > 1 and self.columns[0].is_unnamed:
            if not any(column.key in key_headings for column in self.columns[1:]):
                return
            del self.columns[0]

    def by_heading(self, key: str, optional: Collection[str]) -> dict[str, Column]:
        """The columns of a table of named things. Raises if the names are missing."""
        self.drop_row_labels([key])
        found: dict[str, Column] = {}
        for place, column in enumerate(self.columns):
            name = key if place == 0 and column.is_unnamed else column.key
            if name in found:
                self.fault("this column is given twice.", column=column)
            elif name == key or name in optional:
                found[name] = column
            else:
                known = [key, *optional]
                hint = suggestion(name, known) or f" The columns are {', '.join(known)}."
                self.fault(f"unknown column.{hint}", column=column)
        if key not in found:
            self.fault(f"the column {key!r} is missing.")
            raise InputError(self.faults)
        return found


def first_few(flags: Any) -> list[int]:
    """The places of enough true flags to fill a list of faults."""
    places: list[int] = np.flatnonzero(flags)[: limits.MOST_FAULTS_PER_TABLE + 1].tolist()
    return places


def cell_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def _filled(cells: Sequence[Cell]) -> list[str]:
    return [text for cell in cells if (text := cell_text(cell).strip(SPACES))]


def _header_place(label: str, head: list[Record]) -> int:
    """The header is the first row with a known heading, or else the first as wide as the data."""
    rows = [_filled(cells) for _, cells in head]
    widths = [len(row) for row in rows]
    usual = max(set(widths), key=lambda width: (widths.count(width), width))
    least = min(2, max(widths))
    numeric = [any(map(_NUMBER_LIKE.fullmatch, row[1:])) for row in rows]
    place = next(k for k, width in enumerate(widths) if width >= max(usual - 1, least))
    for k, row in enumerate(rows):
        if len(row) >= least and _KEY_HEADINGS.intersection(map(keyword, row[:3])):
            place = place if numeric[k] and place < k else k
            break
    for k in range(place):
        if len(rows[k]) >= max(len(rows[place]), 2) and numeric[k]:
            raise InputError(
                f"{label}, row {head[k][0]}: this looks like data, but stands above the header "
                f"in row {head[place][0]}. Move it below the header, or delete it."
            )
    return place


def _batches(records: Iterator[Record], width: int) -> Iterator[list[Record]]:
    while batch := list(islice(records, max(1, _CELLS_PER_BATCH // width))):
        yield batch


def table_from(label: str, records: Iterable[Record], separator: str = "") -> Table:
    """Find the header under any title, and drop empty rows and empty columns."""
    filled = (record for record in records if any(record[1]) or 0.0 in record[1])
    head = list(islice((one for one in filled if _filled(one[1])), _ROWS_SEARCHED_FOR_HEADER))
    if not head:
        raise InputError(f"{label} is empty.")
    place = _header_place(label, head)
    headings = [cell_text(cell).strip(SPACES) for cell in head[place][1]]
    body = head[place + 1 :]
    short = all(len(_filled(cells)) == len(headings) + 1 for _, cells in body)
    # R's write.table leaves out the heading over its row names.
    if separator and body and short and all(headings) and _starts_with_row_names(headings, body):
        headings.insert(0, "")
    if (width := len(headings)) > limits.MOST_COLUMNS:
        raise InputError(f"{label} has more than {limits.MOST_COLUMNS:,} columns.")
    table = Table(label, [], np.zeros(0, dtype=np.intp), separator)
    texts, typed, row_numbers = [], [], []
    for batch in _batches(chain(body, filled), width):
        cells = list(chain.from_iterable(_fitted(table, record, width) for record in batch))
        if not separator:
            typed.append([np.nan if isinstance(cell, str) else cell for cell in cells])
            cells = list(map(cell_text, cells))
        texts.append(pc.utf8_trim(pa.array(cells, pa.large_string()), SPACES))
        row_numbers.append(np.array([number for number, _ in batch]))
    if not texts:
        raise InputError(f"{label} has a header but no rows.")
    flat = pa.concat_arrays(texts)
    used = pc.not_equal(flat, "").to_numpy(zero_copy_only=False).reshape(-1, width)
    rows = np.flatnonzero(used.any(axis=1))
    numbers = np.concatenate(typed).reshape(-1, width)[rows] if typed else None
    table.row_numbers = np.concatenate(row_numbers)[rows]
    table.columns = [
        Column(heading, flat.take(rows * width + k), None if numbers is None else numbers[:, k])
        for k, heading in enumerate(headings)
        if heading or used[:, k].any()
    ]
    return table


def _starts_with_row_names(headings: list[str], body: list[Record]) -> bool:
    if keyword(headings[0]) not in _KEY_HEADINGS:
        return True
    return [cells[0] for _, cells in body] == [str(k + 1) for k in range(len(body))] and not any(
        _NUMBER_LIKE.fullmatch(cell_text(cells[1])) for _, cells in body
    )


def _fitted(table: Table, record: Record, width: int) -> Sequence[Cell]:
    number, cells = record
    if len(cells) == width:
        return cells
    if extra := _filled(cells[width:]):
        hint = " A number with a comma in it needs quotes." * (table.separator == ",")
        if len(table.faults) < limits.MOST_FAULTS_PER_TABLE:
            table.faults.append(
                f"{table.label}, row {number}: {extra[0]!r} stands beyond the last heading.{hint}"
            )
    return [*cells[:width], *[""] * (width - len(cells))]
