"""Writing tables as CSV, Parquet, Stata or the sheets of a workbook, a block of rows at a time.

Files are written in a scratch folder and moved into place when complete (`staged`, `replacing`), so
that a full disk or a killed run leaves no half of one.
"""

import io
import math
import os
import re
import shutil
import tempfile
import time
import zipfile
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tokeneq.arrays import row_blocks
from tokeneq.economy.names import marked
from tokeneq.errors import InputError
from tokeneq.machine import PROCESS_TAG, available_cores, is_running, process_tag

_MOST_SHEET_ROWS = 1_048_576
_LONGEST_NAME, _LONGEST_LABEL = 32, 80  # in Stata
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")

FORMATS = ("csv", "parquet", "xlsx", "dta")
Blocks = Iterable[pd.DataFrame]

_NEEDS_QUOTES = re.compile(r'[,";|\t\r\n]')
_THREADS = min(available_cores(), 4)  # more would wait for the disk
_CELLS_PER_PIECE = 1 << 18
# An older scratch folder has no tag, only eight random characters. A word is the user's own.
_SCRATCH = re.compile(rf"\.tokeneq-(?:({PROCESS_TAG})-|(?![a-z]+$))[a-z0-9_]{{8}}")
_SECONDS_TO_ABANDON = 24 * 3600


def write_tables(
    tables: Mapping[str, Blocks], folder: Path, format: str, workbook: str
) -> list[str]:
    """Returns the names of the files written."""
    if format == "xlsx":
        with durable(folder / f"{workbook}.xlsx") as file:
            file.write(_workbook_bytes(tables))
        return [f"{workbook}.xlsx"]
    write = {"csv": write_csv, "parquet": _write_parquet, "dta": _write_stata}[format]
    for name, blocks in tables.items():
        write(blocks, folder / f"{name}.{format}")
    return [f"{name}.{format}" for name in tables]


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder inside `folder`, from which finished files can be moved in one step."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(folder)
        with tempfile.TemporaryDirectory(
            prefix=f".tokeneq-{process_tag()}-", dir=folder
        ) as scratch:
            yield Path(scratch)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from None


def _remove_abandoned(folder: Path) -> None:
    """The scratch folders of killed runs. Of another machine's run, only the age can be known."""
    for path in list(folder.glob(".tokeneq-*")):
        if found := _SCRATCH.fullmatch(path.name):
            with suppress(OSError):  # its own run has just removed it, or it is another user's
                if (is_used := is_running(found[1]) if found[1] else None) is None:
                    changed = max(one.lstat().st_mtime for one in (path, *path.rglob("*")))
                    is_used = time.time() - changed < _SECONDS_TO_ABANDON
                if not is_used:
                    shutil.rmtree(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only once it is complete."""
    with staged(path.parent) as scratch:
        yield scratch / path.name
        (scratch / path.name).replace(path)


@contextmanager
def durable(path: Path) -> Iterator[BinaryIO]:
    """A file to write. Some file systems admit to being full only when it is synchronised."""
    with path.open("wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


def write_csv(blocks: Blocks, path: Path) -> None:
    """Threads turn numbers into text, a few pieces ahead of the one being written."""
    pending: deque[Future[Any]] = deque()
    with durable(path) as file, ThreadPoolExecutor(_THREADS) as pool:
        for place, block in enumerate(blocks):
            if place == 0:
                file.write(
                    (",".join(_csv_cell(str(name)) for name in block.columns) + "\n").encode()
                )
            columns = _csv_columns(block)
            for rows in row_blocks(len(block), block.shape[1] or 1, _CELLS_PER_PIECE):
                pending.append(pool.submit(_lines, [column[rows] for column in columns]))
                if len(pending) > 2 * _THREADS:
                    file.write(pending.popleft().result())
        for piece in pending:
            file.write(piece.result())


def _csv_cell(value: object) -> str:
    text = marked(value) if isinstance(value, str) else str(value)
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text


def _csv_columns(block: pd.DataFrame) -> list[Any]:
    """A long run of floats at the end stays one table, as each column has a cost of its own."""
    floats = int(np.logical_and.accumulate(block.dtypes.to_numpy()[::-1] == np.dtype(float)).sum())
    first = block.shape[1] - floats * (floats > len(block))
    columns = [_csv_cells(values) for _, values in block.iloc[:, :first].items()]
    return columns if first == block.shape[1] else [*columns, block.iloc[:, first:].to_numpy()]


def _csv_cells(values: "pd.Series[Any]") -> Any:
    """A column as an Arrow array: of floats, or else of CSV fields."""
    if pd.api.types.is_float_dtype(values):
        return pa.array(values, from_pandas=True)
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes, distinct = values.cat.codes.to_numpy(), values.cat.categories
    else:
        codes, distinct = pd.factorize(values)
    fields = pa.array([*map(_csv_cell, distinct.tolist()), ""], pa.string())
    return fields.take(np.where(codes < 0, np.int32(len(distinct)), codes))


def _lines(columns: list[Any]) -> Any:
    """The bytes of the rows, each of which ends in a line feed."""
    fields = list(map(_fields, columns))
    fields[-1] = pc.binary_join_element_wise(fields[-1], "", "\n")
    lines = pc.binary_join_element_wise(*fields, ",")
    _, offsets, text = lines.buffers()
    return text[: np.frombuffer(offsets, np.int32)[len(lines)]]


def _fields(column: Any) -> Any:
    """Arrow writes the shortest text that reads back as the same float."""
    if isinstance(column, np.ndarray):
        cells = _fields(pa.array(column.ravel(), from_pandas=True))
        starts = np.arange(0, column.size + 1, column.shape[1], dtype=np.int32)
        return pc.binary_join(pa.ListArray.from_arrays(starts, cells), ",")
    return column.cast(pa.string()).fill_null("") if pa.types.is_floating(column.type) else column


def _write_parquet(blocks: Blocks, path: Path) -> None:
    import pyarrow.parquet as pq

    tables = (pa.Table.from_pandas(_uncoded(block), preserve_index=False) for block in blocks)
    first = next(tables)
    with durable(path) as file, pq.ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table.cast(first.schema))


def _write_stata(blocks: Blocks, path: Path) -> None:
    """For Stata 14 or later. A variable's label is its exact heading, and infinity is missing."""
    table, columns = pd.concat(map(_uncoded, blocks), ignore_index=True), dict[str, Any]()
    for heading, values in table.items():
        if len(str(heading)) > _LONGEST_LABEL:
            raise InputError(f"{heading!r} is too long a heading for Stata. Choose another format.")
        stem = re.sub(r"\W+", "_", str(heading), flags=re.ASCII).strip("_")
        endings = ("", *(f"_{number}" for number in range(2, table.shape[1] + 2)))
        names = (stem[: _LONGEST_NAME - len(ending)] + ending for ending in endings)
        if not pd.api.types.is_numeric_dtype(values):
            values = values.astype(object).where(values.notna(), "")
        elif values.dtype != np.int64:
            values = values.astype(float).replace([np.inf, -np.inf], np.nan)
        columns[next(name for name in names if name not in columns)] = values
    labels = dict(zip(columns, map(str, table.columns), strict=True))
    if table.empty:  # pandas finds no type for text without rows
        columns = dict.fromkeys(columns, np.zeros(0))
    with durable(path) as file:
        pd.DataFrame(columns).to_stata(file, write_index=False, version=118, variable_labels=labels)


def _uncoded(block: pd.DataFrame) -> pd.DataFrame:
    coded = block.select_dtypes("category")
    return block.astype({name: values.cat.categories.dtype for name, values in coded.items()})


def _workbook_bytes(tables: Mapping[str, Iterable[pd.DataFrame]]) -> bytes:
    """Each table comes in blocks of rows. openpyxl keeps the sheets in temporary files."""
    from openpyxl import Workbook
    from openpyxl.writer.excel import ExcelWriter

    book, content = Workbook(write_only=True), io.BytesIO()
    try:
        for name, blocks in tables.items():
            _fill(book.create_sheet(name), blocks)
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
            ExcelWriter(book, archive).save()
    except OSError as error:
        raise InputError(
            f"Cannot write a workbook's temporary files in {tempfile.tempdir or 'any folder'}: "
            f"{error.strerror or error}. Free some space, set TMPDIR, or choose another format."
        ) from None
    finally:
        for sheet in book.worksheets:
            _release(sheet)
    return content.getvalue()


def _release(sheet: Any) -> None:
    """A half-written sheet would print tracebacks when it is collected, and keep its file."""
    writer = getattr(sheet, "_writer", None)
    for part, step in (
        (getattr(sheet, "_rows", None), "close"),
        (writer, "close"),
        (writer, "cleanup"),
    ):
        with suppress(Exception):
            getattr(part, step)()


def _fill(sheet: Any, blocks: Iterable[pd.DataFrame]) -> None:
    sheet.freeze_panes, rows = "A2", 1
    for place, block in enumerate(blocks):
        if (rows := rows + len(block)) > _MOST_SHEET_ROWS:
            raise InputError(f"The {sheet.title} table is too long for a sheet. Use parquet.")
        header = [tuple(block.columns)] if place == 0 else []
        for row in (*header, *block.itertuples(index=False, name=None)):
            sheet.append([_sheet_cell(sheet, value) for value in row])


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
