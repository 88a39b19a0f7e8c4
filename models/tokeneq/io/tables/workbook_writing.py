"""Tables as the sheets of an xlsx workbook."""

import io
import math
import re
import tempfile
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from tokeneq.errors import InputError
from tokeneq.io.tables.names import marked

_MOST_SHEET_ROWS = 1_048_576
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def workbook_bytes(tables: Mapping[str, Iterable[pd.DataFrame]]) -> bytes:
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
