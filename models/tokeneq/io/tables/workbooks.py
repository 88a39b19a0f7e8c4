"""The tables of an xlsx, xls or ods workbook, which are its sheets.

`read_workbook` chooses sheets by their titles. Each format has a reader that gives a sheet's rows
and the way that they are shown: merged, hidden or with a currency. These readers show error cells,
since `#N/A` must not pass for an empty cell.

A library that writes a formula cannot calculate it, and saves nothing, 0 or empty text for its
value. Those values are believed only where the file shows that a spreadsheet calculated them.
"""

import io
import posixpath
import re
import struct
import warnings
import zipfile
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache, partial
from itertools import islice
from typing import Any
from xml.parsers import expat

from tokeneq.economy.names import keyword
from tokeneq.errors import InputError, InputNote, listed
from tokeneq.io.tables import table as limits
from tokeneq.io.tables.records import (
    Cell,
    Merged,
    Record,
    cell_name,
    cell_text,
    column_letters,
    table_from,
)
from tokeneq.io.tables.sources import OTHER_NAMES, Source, in_force, misspelt_table, too_big
from tokeneq.io.tables.table import Table

_PLACEHOLDERS = (None, 0, "")
_TRUE = ("1", "true")
# The kinds of record in an xls file: BOF, EOF, BOUNDSHEET, FORMULA and RECALCID.
_XLS_BEGIN, _XLS_END, _XLS_SHEET, _XLS_FORMULA, _XLS_CALCULATED_BY = 0x809, 0xA, 0x85, 0x6, 0x1C1

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_NUMBER = re.compile(r"\D{,4}\d[-+\d.,e]*\D{,4}")  # perhaps with a sign or a currency


class _Amount(float):
    """A number that is shown with a currency."""

    currency: str


@dataclass
class _View:
    """What a sheet's values do not tell. Rows count from 1, and columns from 0."""

    merged: list[Merged] = field(default_factory=list)
    hidden_rows: list[range] = field(default_factory=list)
    hidden_columns: list[range] = field(default_factory=list)
    is_filtered: bool = False
    is_hidden: bool = False
    currencies: dict[int, set[str]] = field(default_factory=dict)  # by column


@dataclass
class _Sheet:
    records: Callable[[str], Iterator[Record]]
    view: Callable[[], _View]

    def __call__(self, label: str) -> Iterator[Record]:
        """The rows. `label` is for messages."""
        return self.records(label)


_Sheets = dict[str, _Sheet]  # by title


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", _OLD_WORKBOOK))


def read_workbook(source: Source, known: Collection[str], main: str) -> dict[str, Table]:
    """The sheets that have a known name. The only other with numbers is the `main` table."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which we ignore
            return _chosen_tables(source, _sheets(source), known, main)
    except (InputError, Warning):
        raise
    except Exception as error:  # the libraries pass on whatever their XML and zip readers raise
        raise InputError(
            f"{source.label} is not a readable xlsx, xls or ods workbook ({error}). It may be "
            "damaged, or have a password."
        ) from None


def _sheets(source: Source) -> _Sheets:
    if source.content.startswith(_OLD_WORKBOOK):
        if len(source.content) > limits.MOST_WORKBOOK_BYTES:
            raise too_big(source.label, limits.MOST_WORKBOOK_BYTES)
        return _xls_sheets(source.content)
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.MOST_WORKBOOK_BYTES:
            raise too_big(f"{source.label}, decompressed,", limits.MOST_WORKBOOK_BYTES)
        is_ods = "content.xml" in archive.namelist()
    return _ods_sheets(source.content, source.label) if is_ods else xlsx_sheets(source.content)


def _chosen_tables(
    source: Source, sheets: _Sheets, known: Collection[str], main: str
) -> dict[str, Table]:
    labels = {title: f"{source.label}, sheet {title!r}" for title in sheets}
    known, chosen = in_force(known, list(map(keyword, sheets))), dict[str, str]()
    for title in sheets:
        if (name := keyword(title)) in known and chosen.setdefault(name, title) != title:
            raise InputError(f"{labels[chosen[name]]} and {title!r} are both the {name} table.")
    others = [
        title
        for title in sheets
        if keyword(title) not in known and _is_used(sheets[title], labels[title])
    ]
    for title in list(others):
        if (name := OTHER_NAMES.get(keyword(title), "")) in set(known) - chosen.keys() - {main}:
            chosen[name] = title
            others.remove(title)
    if main not in chosen:
        data = others
        if len(others) > 1:  # the World Bank names it `data`, beside its metadata
            data = [title for title in others if keyword(title) == "data"] or [
                title for title in others if _has_numbers(sheets[title], labels[title])
            ]
        if len(data) == 1 and not misspelt_table(data[0], set(known) - {main}):
            chosen[main] = others.pop(others.index(data[0]))
    for title in others:
        if hint := misspelt_table(title, set(known) - chosen.keys()):
            raise InputError(f"{source.label}: the sheet {title!r} is not a known table.{hint}")
        warnings.warn(f"{source.label}: the sheet {title!r} was not read.", InputNote, stacklevel=2)
    return {name: _table(sheets[title], labels[title]) for name, title in chosen.items()}


def _is_used(sheet: _Sheet, label: str) -> bool:
    try:
        return any(any(row) for _, row in sheet(label))
    except InputError:  # which matters only if the sheet is read
        return True


def _has_numbers(sheet: _Sheet, label: str) -> bool:
    """Whether two rows have a number beside another cell, as a sheet of notes has not."""
    rows = ([cell for cell in map(cell_text, cells) if cell] for _, cells in sheet(label))
    numeric = (row for row in rows if len(row) > 1 and any(map(_NUMBER.fullmatch, row)))
    try:
        return len(list(islice(numeric, 2))) == 2
    except InputError:
        return True


def _table(sheet: _Sheet, label: str) -> Table:
    """Hidden cells are read, with a note: a filter is as often left on as meant."""
    view = sheet.view()
    used: set[int] = set()

    def records() -> Iterator[Record]:
        for number, cells in sheet(label):
            for place, cell in enumerate(cells):
                if isinstance(cell, _Amount):
                    view.currencies.setdefault(place, set()).add(cell.currency)
                if cell != "":
                    used.add(place)
            yield number, cells

    table = table_from(label, records(), merged=view.merged)
    rows = _among(table.row_numbers.tolist(), view.hidden_rows)
    columns = _among(sorted(used), view.hidden_columns)
    hidden = [
        f"the hidden {kind}{'s' * (len(names) > 1)} " + listed(names).replace("'", "")
        for kind, names in (("row", rows), ("column", [*map(column_letters, columns)]))
        if names
    ]
    hidden += ["the rows that its filter leaves out"] * (view.is_filtered and not rows)
    if hidden:
        table.note(f"every cell is read, even {' and '.join(hidden)}. Delete what is not meant.")
    if view.is_hidden:
        table.note("the sheet is hidden, but is read. Delete it if it is not meant.")
    for place, signs in view.currencies.items():
        if len(signs) > 1:  # a note and no fault, as a format is easily copied by mistake
            table.note(
                f"column {column_letters(place)} shows amounts in {listed(sorted(signs))}, which "
                "are read as they stand. Convert them to one currency."
            )
    return table


def _among(places: list[int], spans: list[range]) -> list[int]:
    """Those of the sorted places that lie in one of the spans."""
    parts = (
        places[bisect_left(places, one.start) : bisect_left(places, one.stop)] for one in spans
    )
    return sorted(set().union(*parts))


def _uncalculated(label: str, number: int, place: int) -> InputError:
    return InputError(
        f"{label}, cell {cell_name(number, place)}: the formula has no saved value, as it was "
        "never calculated. Open the workbook in a spreadsheet, recalculate every cell and save it."
    )


def _cell(value: Any, number_format: str = "") -> Cell:
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    if re.fullmatch("00+", number_format) and value == int(value):
        return f"{int(value):0{len(number_format)}d}"  # a code that is shown as 007
    if "%" in number_format and value >= 1:
        return f"{100 * value:.15g}%"
    if currency := _currency_in(number_format):
        amount = _Amount(value)
        amount.currency = currency
        return amount
    return float(value)


@lru_cache(maxsize=256)
def _currency_in(number_format: str) -> str:
    """A format has it as `[$€-407]`, `"$"` or a bare sign. `[$-409]` only names a language."""
    found = re.search(r"\[\$([^-\]]+)|(?<!\[)([$£¥\u20a0-\u20c0])", number_format)
    return found[1] or found[2] if found else ""


def _refuse_too_many(label: str, cells: int) -> None:
    if cells > limits.MOST_WORKBOOK_CELLS:
        raise InputError(f"{label} has more than {limits.MOST_WORKBOOK_CELLS:,} cells.")


def _elements(content: bytes, part: str, visit: Callable[[str, dict[str, str]], None]) -> None:
    """Visit the start of each element, in one XML file of a zipped workbook."""
    parser = expat.ParserCreate()
    parser.StartElementHandler = visit
    with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open(part) as file:
        parser.ParseFile(file)


def _attributes(content: bytes, part: str) -> dict[str, list[dict[str, str]]]:
    """By the name of an element, those of each one in a small file. Names lose their prefixes."""
    found: dict[str, list[dict[str, str]]] = {}

    def visit(name: str, given: dict[str, str]) -> None:
        plain = {key.rpartition(":")[2]: value for key, value in given.items()}
        found.setdefault(name.rpartition(":")[2], []).append(plain)

    _elements(content, part, visit)
    return found


def _xlsx_links(content: bytes, part: str) -> list[tuple[dict[str, str], str]]:
    """The links from one file of the workbook, each with the file that it leads to."""
    folder, name = posixpath.split(part)
    links = _attributes(content, posixpath.join(folder, "_rels", f"{name}.rels"))["Relationship"]
    paths = (posixpath.normpath(posixpath.join(folder, link["Target"])) for link in links)
    return [(link, path.lstrip("/")) for link, path in zip(links, paths, strict=True)]


def xlsx_sheets(content: bytes) -> _Sheets:
    from openpyxl import load_workbook

    formulas, values = (
        load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
        for computed in (False, True)
    )
    # Read here, since openpyxl takes a workbook that says nothing to ask for calculation.
    main = next(to for link, to in _xlsx_links(content, "") if link["Type"].endswith("Document"))
    book = _attributes(content, main)
    awaits = any(one.get("fullCalcOnLoad") in _TRUE for one in book.get("calcPr", ()))
    files = {link["Id"]: to for link, to in _xlsx_links(content, main)}
    entries = {entry["name"]: entry for entry in book["sheet"]}
    return {
        sheet.title: _Sheet(
            partial(_xlsx_records, sheet, values[sheet.title], awaits),
            partial(_xlsx_view, content, files[entries[sheet.title]["id"]], sheet.sheet_state),
        )
        for sheet in formulas.worksheets
    }


def _xlsx_records(formulas: Any, values: Any, awaits: bool, label: str) -> Iterator[Record]:
    """`awaits` says that the workbook asks to be calculated when it is opened."""
    from openpyxl.utils.escape import unescape

    for sheet in (formulas, values):
        sheet.reset_dimensions()  # the stated ones are often wrong, or the whole grid
    computed, cells_read = enumerate(values.iter_rows(), 1), 0
    for number, row in enumerate(formulas.iter_rows(), 1):
        _refuse_too_many(label, cells_read := cells_read + len(row))
        if places := [k for k, cell in enumerate(row) if cell.data_type == "f"]:
            row = next(cells for at, cells in computed if at == number)
            for place in places:
                is_missing = row[place].value is None and row[place].data_type == "n"
                if is_missing or (awaits and row[place].value in _PLACEHOLDERS):
                    raise _uncalculated(label, number, place)
        cells = (_cell(cell.value, cell.number_format or "") for cell in row)
        yield number, [unescape(cell) if isinstance(cell, str) else cell for cell in cells]


def _xlsx_view(content: bytes, part: str, state: str) -> _View:
    """openpyxl tells these things only of a sheet that it holds whole in memory."""
    from openpyxl.utils import range_boundaries

    view, number = _View(is_hidden=state != "visible"), 0

    def visit(name: str, given: dict[str, str]) -> None:
        nonlocal number
        if name in ("c", "v"):
            return
        name = name.rpartition(":")[2]
        if name == "row":
            number = int(float(given.get("r", number + 1)))
            if given.get("hidden") in _TRUE or float(given.get("ht", 1)) == 0:
                view.hidden_rows.append(range(number, number + 1))
        elif name == "col" and (given.get("hidden") in _TRUE or float(given.get("width", 1)) == 0):
            view.hidden_columns.append(range(int(given["min"]) - 1, int(given["max"])))
        elif name == "mergeCell":
            left, top, right, bottom = (one or 0 for one in range_boundaries(given["ref"]))
            if left and top:
                view.merged.append(Merged(range(top, bottom + 1), range(left - 1, right)))
        elif name == "filterColumn":
            view.is_filtered = True

    _elements(content, part, visit)
    return view


def _xls_sheets(content: bytes) -> _Sheets:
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
        for row, place in doubtful.get(sheet.name, ()):
            if sheet.cell_value(row, place) in _PLACEHOLDERS:
                raise _uncalculated(label, row + 1, place)
        return enumerate(([value(cell) for cell in row] for row in sheet.get_rows()), 1)

    def view(sheet: Any) -> _View:
        return _View(
            [Merged(range(a + 1, b + 1), range(c, d)) for a, b, c, d in sheet.merged_cells],
            [range(k + 1, k + 2) for k, row in sheet.rowinfo_map.items() if row.hidden],
            [range(k, k + 1) for k, column in sheet.colinfo_map.items() if column.hidden],
            is_hidden=bool(sheet.visibility),
        )

    doubtful = dict(zip(book.sheet_names(), _xls_doubtful_formulas(content), strict=False))
    return {one.name: _Sheet(partial(records, one), partial(view, one)) for one in book.sheets()}


def _xls_doubtful_formulas(content: bytes) -> Iterator[list[tuple[int, int]]]:
    """The formulas of each worksheet, unless a spreadsheet has signed its calculation.

    xlrd gives only their values, so the file's records are gone through here.
    """
    from xlrd.compdoc import CompDoc

    document = CompDoc(content, logfile=io.StringIO())
    stream = document.get_named_stream("Workbook") or document.get_named_stream("Book")

    def part(at: int) -> Iterator[tuple[int, int]]:
        """Each record's kind and the place of its data, to the end of a sheet and its charts."""
        depth = 0
        while at + 4 <= len(stream):
            kind, size = struct.unpack_from("<HH", stream, at)
            yield kind, at + 4
            at += 4 + size
            if not (depth := depth + (kind == _XLS_BEGIN) - (kind == _XLS_END)):
                return

    of_the_book = list(part(0))
    if all(kind != _XLS_CALCULATED_BY for kind, _ in of_the_book):
        sheets = (
            struct.unpack_from("<IxB", stream, at) for k, at in of_the_book if k == _XLS_SHEET
        )
        for start in (start for start, is_other in sheets if not is_other):
            yield [
                struct.unpack_from("<HH", stream, at) for k, at in part(start) if k == _XLS_FORMULA
            ]


def _ods_sheets(content: bytes, label: str) -> _Sheets:
    from python_calamine import CalamineWorkbook

    survey = _OdsSurvey(label)
    _elements(content, "content.xml", survey.visit)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        about = archive.read("meta.xml") if "meta.xml" in archive.namelist() else b""
    is_calculated = re.search(rb"generator>[^<]*(?i:office|gnumeric|calligra)", about) is not None

    def records(title: str, label: str) -> Iterator[Record]:
        rows: list[list[Any]] = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        for (row, column), state in survey.formulas[title].items():
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            if state == "error":
                rows[row][column] = "#ERROR"
            elif rows[row][column] in _PLACEHOLDERS and not (is_calculated and state == "shown"):
                raise _uncalculated(label, row + 1, column)
        return enumerate(([_cell(value) for value in row] for row in rows), 1)

    return {
        title: _Sheet(partial(records, title), partial(survey.views.__getitem__, title))
        for title in book.sheet_names
    }


class _OdsSurvey:
    """Finds what calamine does not tell, and measures the sheets.

    A few bytes can repeat a cell without end.
    """

    def __init__(self, label: str) -> None:
        # By sheet and cell: `error`, `shown` if its result was saved as text too, or `bare`.
        self.formulas: dict[str, dict[tuple[int, int], str]] = {}
        self.views: dict[str, _View] = {}
        self._label, self._style = label, ""
        self._hidden_styles: set[str] = set()
        self._view, self._cell = _View(), (0, 0)
        self._formulas: dict[tuple[int, int], str] = {}
        self._earlier = self._row = self._rows = self._column = self._width = self._height = 0
        self._spaces = 0

    def visit(self, name: str, given: dict[str, str]) -> None:
        is_hidden = given.get("table:visibility", "visible") != "visible"
        if name == "style:style":
            self._style = given.get("style:name", "")
        elif name == "style:table-properties" and given.get("table:display") == "false":
            self._hidden_styles.add(self._style)
        elif name == "table:table":
            self._earlier += self._width * self._height  # all sheets are loaded at once
            title, style = given.get("table:name", ""), given.get("table:style-name")
            self._view = self.views[title] = _View(is_hidden=style in self._hidden_styles)
            self._formulas = self.formulas[title] = {}
            self._row = self._rows = self._column = self._width = self._height = 0
        elif name == "table:table-column":
            first = self._column
            self._column += _times(given, "columns-repeated")
            self._view.hidden_columns += [range(first, self._column)] * is_hidden
        elif name == "table:table-row":
            self._row, self._column = self._row + self._rows, 0
            self._rows = _times(given, "rows-repeated")
            self._view.hidden_rows += [range(self._row + 1, self._row + self._rows + 1)] * is_hidden
        elif name == "text:s":
            self._spaces += abs(int(given.get("text:c", 1)))
            _refuse_too_many(self._label, self._spaces)
        elif name == "text:p" and self._formulas.get(self._cell) == "bare":
            self._formulas[self._cell] = "shown"
        elif name in ("table:table-cell", "table:covered-table-cell"):
            self._visit_cell(given)

    def _visit_cell(self, given: dict[str, str]) -> None:
        row, first = self._cell = self._row, self._column
        self._column += _times(given, "columns-repeated")
        if any("value" in key or "formula" in key for key in given):
            self._width, self._height = max(self._width, self._column), row + self._rows
            _refuse_too_many(self._label, self._earlier + self._width * self._height)
        if given.get("calcext:value-type") == "error":
            self._formulas[self._cell] = "error"
        elif "table:formula" in given:
            self._formulas[self._cell] = "bare"
        if sign := given.get("office:currency"):
            for column in range(first, min(self._column, limits.MOST_COLUMNS)):
                self._view.currencies.setdefault(column, set()).add(sign)
        down, across = _times(given, "rows-spanned"), _times(given, "columns-spanned")
        if down * across > 1:
            block = Merged(range(row + 1, row + 1 + down), range(first, first + across))
            self._view.merged.append(block)


def _times(given: dict[str, str], what: str) -> int:
    return abs(int(given.get(f"table:number-{what}", 1)))
