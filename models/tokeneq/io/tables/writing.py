"""Writing tables as CSV, Parquet or the sheets of a workbook, a block of rows at a time."""

import math
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tokeneq.errors import InputError
from tokeneq.io.tables.names import marked

FORMATS = ("csv", "parquet", "xlsx")
Blocks = Iterable[pd.DataFrame]

_MOST_SHEET_ROWS = 1_048_576
_NEEDS_QUOTES = re.compile(r'[,";|\t\r\n]')
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder inside `folder`, from which finished files can be moved in one step."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".tokeneq-", dir=folder) as scratch:
            yield Path(scratch)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only once it is complete."""
    with staged(path.parent) as scratch:
        yield scratch / path.name
        (scratch / path.name).replace(path)


def write_tables(
    tables: Mapping[str, Blocks], folder: Path, format: str, workbook: str
) -> list[str]:
    """Returns the names of the files written."""
    if format == "xlsx":
        _write_workbook(tables, folder / f"{workbook}.xlsx")
        return [f"{workbook}.xlsx"]
    for name, blocks in tables.items():
        (write_csv if format == "csv" else _write_parquet)(blocks, folder / f"{name}.{format}")
    return [f"{name}.{format}" for name in tables]


def _field(value: object) -> str:
    text = marked(value) if isinstance(value, str) else str(value)
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text


def _fields(values: "pd.Series[Any]") -> Any:
    """A column as CSV fields. Arrow writes the shortest text that reads back as the same float."""
    if pd.api.types.is_float_dtype(values):
        return pa.array(values, from_pandas=True).cast(pa.string()).fill_null("")
    codes, distinct = pd.factorize(values)
    fields = pa.array([*map(_field, distinct.tolist()), ""], pa.string())
    return fields.take(codes % len(fields))


def write_csv(blocks: Blocks, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        for place, block in enumerate(blocks):
            if place == 0:
                file.write(",".join(_field(str(name)) for name in block.columns) + "\n")
            if len(block):
                columns = [_fields(values) for _, values in block.items()]
                file.write("\n".join(pc.binary_join_element_wise(*columns, ",").to_pylist()) + "\n")
        file.flush()
        os.fsync(file.fileno())


def _write_parquet(blocks: Blocks, path: Path) -> None:
    import pyarrow.parquet as pq

    tables = (pa.Table.from_pandas(block, preserve_index=False) for block in blocks)
    first = next(tables)
    with pq.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table.cast(first.schema))


def _write_workbook(tables: Mapping[str, Blocks], path: Path) -> None:
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    try:
        for name, blocks in tables.items():
            sheet, rows = book.create_sheet(name), 1
            sheet.freeze_panes = "A2"
            for place, block in enumerate(blocks):
                if (rows := rows + len(block)) > _MOST_SHEET_ROWS:
                    raise InputError(f"The {name} table is too long for a sheet. Use parquet.")
                header = [tuple(block.columns)] if place == 0 else []
                for row in (*header, *block.itertuples(index=False, name=None)):
                    sheet.append([_sheet_cell(sheet, value) for value in row])
    finally:
        book.save(path)


def _sheet_cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, float) and math.isfinite(value):
        cell = WriteOnlyCell(sheet, repr(value))  # openpyxl would round away the 17th digit
        cell.data_type = "n"
        return cell
    if pd.isna(value) or not isinstance(value, str | float):
        return None if pd.isna(value) else value
    text = _NOT_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
    # The type keeps it text. Only a name that begins with the mark itself needs another.
    cell = WriteOnlyCell(sheet, marked(text) if text.startswith("'") else text)
    cell.data_type, cell.quotePrefix = "s", marked(text) != text
    return cell
