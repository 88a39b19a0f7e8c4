"""Workbooks and Parquet files, whose cells know whether they are numbers."""

import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tokeneq.errors import InputError, InputNote, suggestion
from tokeneq.io.tables import limits
from tokeneq.io.tables.names import SPACES, keyword
from tokeneq.io.tables.sources import Source, too_big
from tokeneq.io.tables.table import Cell, Column, Record, Table, table_from


def read_workbook(source: Source, known: Collection[str], main: str) -> dict[str, Table]:
    """The sheets that have a known name. A lone sheet of any other name is the `main` table."""
    try:
        with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > limits.MOST_WORKBOOK_BYTES:
                raise too_big(f"{source.label}, decompressed,", limits.MOST_WORKBOOK_BYTES)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which we ignore
            return _read_sheets(source, known, main)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise InputError(f"{source.label} is not a readable xlsx workbook: {error}") from None


def _read_sheets(source: Source, known: Collection[str], main: str) -> dict[str, Table]:
    from openpyxl import load_workbook

    formulas, values = (
        load_workbook(io.BytesIO(source.content), read_only=True, data_only=computed)
        for computed in (False, True)
    )

    def records(title: str) -> Iterator[Record]:
        return _records(f"{source.label}, sheet {title!r}", formulas[title], values[title])

    titles = [sheet.title for sheet in formulas.worksheets]
    chosen = {keyword(title): title for title in titles if keyword(title) in known}
    others = [t for t in titles if keyword(t) not in known and any(any(c) for _, c in records(t))]
    if (
        main not in chosen
        and len(others) == 1
        and not suggestion(others[0], set(known) - {main}, 0.8)
    ):
        chosen[main] = others.pop()
    for title in others:
        if hint := suggestion(title, set(known) - chosen.keys(), likeness=0.8):
            raise InputError(f"{source.label}: the sheet {title!r} is not a known table.{hint}")
        warnings.warn(f"{source.label}: the sheet {title!r} was not read.", InputNote, stacklevel=2)
    return {
        name: table_from(f"{source.label}, sheet {title!r}", records(title))
        for name, title in chosen.items()
    }


def _records(label: str, formulas: Any, values: Any) -> Iterator[Record]:
    for sheet in (formulas, values):
        sheet.reset_dimensions()  # the stated ones are often wrong, or the whole grid
    computed, cells_read = enumerate(values.iter_rows(), 1), 0
    for number, row in enumerate(formulas.iter_rows(), 1):
        if (cells_read := cells_read + len(row)) > limits.MOST_WORKBOOK_CELLS:
            raise InputError(f"{label} has more than {limits.MOST_WORKBOOK_CELLS:,} cells.")
        if places := [k for k, cell in enumerate(row) if cell.data_type == "f"]:
            row = next(cells for at, cells in computed if at == number)
            for cell in (row[k] for k in places):
                if cell.value is None and cell.data_type == "n":
                    raise InputError(
                        f"{label}, cell {cell.coordinate}: the formula has no saved value. "
                        "Open the workbook in a spreadsheet program and save it."
                    )
        yield number, [_cell(cell) for cell in row]


def _cell(cell: Any) -> Cell:
    from openpyxl.utils.escape import unescape

    value = cell.value
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else unescape(str(value))
    if re.fullmatch("00+", cell.number_format or "") and value == int(value):
        return f"{int(value):0{len(cell.number_format)}d}"  # a code that is shown as 007
    if "%" in (cell.number_format or "") and value >= 1:
        return f"{100 * value:.15g}%"
    return float(value)


def read_parquet_table(source: Source) -> Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(source.content))
        about = file.metadata
        size = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        if size > limits.MOST_PARQUET_BYTES:
            raise too_big(f"{source.label}, decompressed,", limits.MOST_PARQUET_BYTES)
        if about.num_rows * about.num_columns > limits.MOST_CELLS:
            raise InputError(f"{source.label} has more than {limits.MOST_CELLS:,} cells.")
        stored = file.read()
        columns = list(map(_parquet_column, stored.column_names, stored.columns))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source.label} is not a readable Parquet table: {error}") from None
    if not stored.num_rows:
        raise InputError(f"{source.label} has no rows.")
    # pandas stores its index last, where a CSV file would have it first.
    index = (stored.schema.pandas_metadata or {}).get("index_columns", [])
    columns.sort(key=lambda column: column.heading not in index)
    return Table(source.label, columns, np.arange(1, stored.num_rows + 1))


def _parquet_column(heading: str, cells: Any) -> Column:
    cells = cells.combine_chunks()
    if not (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
        cells = pc.utf8_trim(cells.cast(pa.large_string()).fill_null(""), SPACES)
    return Column(heading.strip(SPACES), cells)
