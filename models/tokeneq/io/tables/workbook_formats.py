"""The sheets of xlsx, xls and ods workbooks, as rows of cells.

Each format has a reader that shows error cells, since `#N/A` must not pass for an empty cell.
"""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import partial
from typing import Any
from xml.parsers import expat

from tokeneq.errors import InputError
from tokeneq.io.tables import limits
from tokeneq.io.tables.records import Cell, Record

Sheets = dict[str, Callable[[str], Iterator[Record]]]  # by title; each takes a label for messages
_NO_VALUE = "the formula has no saved value. Open the workbook in a spreadsheet and save it."


def _cell(value: Any, number_format: str = "") -> Cell:
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    if re.fullmatch("00+", number_format) and value == int(value):
        return f"{int(value):0{len(number_format)}d}"  # a code that is shown as 007
    if "%" in number_format and value >= 1:
        return f"{100 * value:.15g}%"
    return float(value)


def _refuse_too_many(label: str, cells: int) -> None:
    if cells > limits.MOST_WORKBOOK_CELLS:
        raise InputError(f"{label} has more than {limits.MOST_WORKBOOK_CELLS:,} cells.")


def xlsx_sheets(content: bytes) -> Sheets:
    from openpyxl import load_workbook

    formulas, values = (
        load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
        for computed in (False, True)
    )
    return {
        sheet.title: partial(_xlsx_records, sheet, values[sheet.title])
        for sheet in formulas.worksheets
    }


def _xlsx_records(formulas: Any, values: Any, label: str) -> Iterator[Record]:
    from openpyxl.utils.escape import unescape

    for sheet in (formulas, values):
        sheet.reset_dimensions()  # the stated ones are often wrong, or the whole grid
    computed, cells_read = enumerate(values.iter_rows(), 1), 0
    for number, row in enumerate(formulas.iter_rows(), 1):
        _refuse_too_many(label, cells_read := cells_read + len(row))
        if places := [k for k, cell in enumerate(row) if cell.data_type == "f"]:
            row = next(cells for at, cells in computed if at == number)
            for cell in (row[k] for k in places):
                if cell.value is None and cell.data_type == "n":
                    raise InputError(f"{label}, cell {cell.coordinate}: {_NO_VALUE}")
        cells = (_cell(cell.value, cell.number_format or "") for cell in row)
        yield number, [unescape(cell) if isinstance(cell, str) else cell for cell in cells]


def xls_sheets(content: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def value(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code.get(cell.value, "#ERROR"))
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _cell(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            return _cell(cell.value, getattr(shown, "format_str", None) or "")
        return _cell(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    def records(sheet: Any, label: str) -> Iterator[Record]:
        _refuse_too_many(label, sheet.nrows * sheet.ncols)
        return enumerate(([value(cell) for cell in row] for row in sheet.get_rows()), 1)

    return {sheet.name: partial(records, sheet) for sheet in book.sheets()}


def ods_sheets(content: bytes, label: str) -> Sheets:
    from python_calamine import CalamineWorkbook

    survey = _OdsSurvey(label)
    with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open("content.xml") as file:
        survey.read(file)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def records(title: str, label: str) -> Iterator[Record]:
        rows: list[list[Any]] = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        for row, column, text in survey.errors.get(title, ()):
            if not text:
                raise InputError(f"{label}, row {row + 1}, cell {column + 1}: {_NO_VALUE}")
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = text
        return enumerate(([_cell(value) for value in row] for row in rows), 1)

    return {title: partial(records, title) for title in book.sheet_names}


class _OdsSurvey:
    """Finds error cells, and measures the sheets: a few bytes can repeat a cell without end."""

    def __init__(self, label: str) -> None:
        self.errors: dict[str, list[tuple[int, int, str]]] = {}
        self._label, self._title = label, ""
        self._earlier = self._row = self._rows = self._column = self._width = self._height = 0
        self._spaces = 0

    def read(self, file: Any) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._element
        parser.ParseFile(file)

    def _element(self, name: str, given: dict[str, str]) -> None:
        if name == "table:table":
            self._earlier += self._width * self._height  # all sheets are loaded at once
            self._title = given.get("table:name", "")
            self._row = self._rows = self._width = self._height = 0
        elif name == "table:table-row":
            self._row, self._column = self._row + self._rows, 0
            self._rows = abs(int(given.get("table:number-rows-repeated", 1)))
        elif name == "text:s":
            self._spaces += abs(int(given.get("text:c", 1)))
            _refuse_too_many(self._label, self._spaces)
        elif name in ("table:table-cell", "table:covered-table-cell"):
            first = self._column
            self._column += abs(int(given.get("table:number-columns-repeated", 1)))
            if any("value" in key or "formula" in key for key in given):
                self._width, self._height = max(self._width, self._column), self._row + self._rows
                _refuse_too_many(self._label, self._earlier + self._width * self._height)
            is_error = given.get("calcext:value-type") == "error"
            if is_error or ("table:formula" in given and "office:value-type" not in given):
                found = self._row, first, "#ERROR" * is_error
                self.errors.setdefault(self._title, []).append(found)
