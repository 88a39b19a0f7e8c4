"""What a solve, a study and a trace save in a folder, and how it is opened again.

Each saves a record in JSON and some tables, which `RESULT`, `STUDY` and `TRACE` declare. The names
of their files, the types of their columns and a study's journal all follow from that.

A table that is still as we wrote it is read quickly, with every name exact. One that a spreadsheet
has saved again is read as tolerantly as an economy's. What older versions wrote is in `versions`.
"""

import json
import struct
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from tokeneq.economy.names import keyword, unmarked
from tokeneq.economy.schema import POLICY
from tokeneq.errors import InputError, listed, require_one_of
from tokeneq.io.tables.numbers import Numbers
from tokeneq.io.tables.reading import read_tables
from tokeneq.io.tables.records import table_from
from tokeneq.io.tables.sources import OTHER_NAMES, Source, load_sources, table_name
from tokeneq.io.tables.table import CodedText, Column, Table, first_few, holds_words
from tokeneq.io.tables.workbooks import xlsx_sheets
from tokeneq.io.tables.writing import FORMATS, durable
from tokeneq.measures import CHIEF_TRADERS, OF_A_CLASS

FORMAT_VERSION = 1  # more keys, columns or tables do not change it
FIGURE_FORMATS = ("png", "pdf", "svg")


class SavedTable(NamedTuple):
    keys: tuple[str, ...]  # the columns that name a row
    numbers: tuple[str, ...] = ()  # if they are the same for every economy
    dated: bool = False  # with periods, `period` is a key too
    optional: bool = False  # a study or a trace saves it only if it has rows

    @property
    def headings(self) -> list[str]:
        return [*self.keys, *self.numbers]


class SavedKind(NamedTuple):
    name: str
    record: str  # the name of its file
    figure: str  # the stem of its file
    commands: str  # those that open it
    tables: Mapping[str, SavedTable]

    @property
    def workbook(self) -> str:
        return f"{self.name}.xlsx"

    def figure_files(self, formats: str | Sequence[str]) -> list[str]:
        formats = [formats] if isinstance(formats, str) else formats
        for format in formats:
            require_one_of("A figure's format", format, FIGURE_FORMATS)
        return [f"{self.figure}.{format}" for format in dict.fromkeys(formats)]

    def files(self, tables: Iterable[str], format: str, figure_formats: Sequence[str]) -> set[str]:
        names = [self.workbook] if format == "xlsx" else [f"{one}.{format}" for one in tables]
        return {self.record, *names, *self.figure_files(figure_formats)}

    @property
    def possible_files(self) -> set[str]:
        return {name for one in FORMATS for name in self.files(self.tables, one, FIGURE_FORMATS)}


_GAINS = ("equivalent_variation", "ev_share")
RESULT = SavedKind("result", "summary.json", "", "report and verify", {
    "prices": SavedTable(("good",), ("price",), dated=True),
    "allocation": SavedTable(("trader", "good"), dated=True),
    "balance_sheets": SavedTable(("trader",), dated=True),
    "welfare": SavedTable(("trader",), dated=True),
    "periods": SavedTable(("period",)),
    "firms": SavedTable(("firm",), dated=True),
    "firm_trades": SavedTable(("firm", "good"), dated=True),
    "deciles": SavedTable(("decile",)),
    "groups": SavedTable(("group",)),
})  # fmt: skip
STUDY = SavedKind("study", "run.json", "sweep", "report and plot", {
    "results": SavedTable(("scenario",)),
    "prices": SavedTable(("scenario", "good"), ("price",), dated=True),
    "welfare": SavedTable(
        ("scenario", "trader"), ("utility_before", "utility_after", *_GAINS), dated=True
    ),
    "deciles": SavedTable(("scenario", "decile"), OF_A_CLASS, optional=True),
    "groups": SavedTable(("scenario", "group"), OF_A_CLASS, optional=True),
    "activity": SavedTable(("scenario", "firm"), ("activity",), dated=True, optional=True),
    "quantiles": SavedTable(("outcome",)),
    "indices": SavedTable(("outcome", "parameter")),
})  # fmt: skip
TRACE = SavedKind("trace", "trace.json", "trace", "report and plot", {
    "path": SavedTable(("step",)),
    "prices": SavedTable(("step", "good"), ("price",), dated=True),
    "kinks": SavedTable(("step", "trader", "good"), dated=True),
    "welfare": SavedTable(("step", "trader"), _GAINS, optional=True),
    "deciles": SavedTable(("step", "decile"), OF_A_CLASS, optional=True),
    "groups": SavedTable(("step", "group"), OF_A_CLASS, optional=True),
    "activity": SavedTable(("step", "firm"), ("activity",), dated=True, optional=True),
})  # fmt: skip
_KINDS = {kind.name: kind for kind in (STUDY, TRACE, RESULT)}
RECORDS = {name: kind.record for name, kind in _KINDS.items()}

_KEYS = {key for kind in _KINDS.values() for one in kind.tables.values() for key in one.keys}
_MAY_BE_BLANK = ("message", "event", "economy")  # in other text, a blank is a missing value
_TEXT = {*_KEYS, *_MAY_BE_BLANK, *CHIEF_TRADERS, "status", "method", "before", "after"}
_TEXT |= {name for name, field in POLICY.items() if not field.is_number}
_TYPES = dict.fromkeys(_TEXT, "string") | dict.fromkeys(("decile", "step", "points"), "int64")
_TYPES |= {"iterations": "Int64", "stable": "boolean"}
_TRUTHS = {"true": 1.0, "false": 0.0, "1": 1.0, "0": 0.0, "": np.nan}


def kinds_in(folder: Path) -> list[str]:
    """What a folder holds, with `economy` first. There are none if it cannot be listed."""
    try:
        names = [file.name for file in folder.iterdir()]
    except OSError:
        return []
    kinds = [kind for kind, record in RECORDS.items() if record in names]
    tables = (table_name(name) or "" for name in names)
    has_economy = any(OTHER_NAMES.get(table, table) == "endowments" for table in tables)
    return ["economy", *kinds] if has_economy else kinds


def refuse_other_kinds(folder: Path, wanted: str) -> None:
    """Raises if the folder holds something of ours, but not what is wanted."""
    if not (kinds := kinds_in(folder)) or wanted in kinds:
        return
    found = kinds[0]
    held, sought = (f"an {one}" if one == "economy" else f"a {one}" for one in (found, wanted))
    remedy = f"Give the economy that the {found} was made from. " if wanted == "economy" else ""
    commands = "solve and report" if found == "economy" else _KINDS[found].commands
    raise InputError(
        f"{folder} holds {held}, where {sought} is wanted. {remedy}This folder is for the "
        f"commands {commands}, or for read_{found} in Python."
    )


def saved_folder(path: str | Path, kind: SavedKind) -> Path:
    """The folder at `path`, or that of the file there if it is among saved files of that kind."""
    folder = Path(path)
    if folder.is_file() and kind.name in kinds_in(folder.parent):
        folder = folder.parent
    if not folder.is_dir():
        raise InputError(f"{folder} {'is not a folder' if folder.exists() else 'does not exist'}.")
    refuse_other_kinds(folder, kind.name)
    return folder


def refuse_to_replace(folder: Path, strangers: Iterable[str], kind: SavedKind) -> None:
    """`strangers` are to be written, and no earlier run is known to have made them."""
    for name in sorted(strangers):
        if (folder / name).exists():
            raise InputError(
                f"{folder / name} exists and is not from an earlier {kind.name}, so it was left "
                "alone. Move it, or choose another folder."
            )


class NoRecord(InputError):
    """The record is missing, damaged or another program's."""


def read_record(folder: Path, kind: SavedKind, commands: Collection[str] = ()) -> dict[str, Any]:
    """With `commands`, it must be the record of one of them."""
    path = folder / kind.record
    not_ours = NoRecord(f"{path} is not the record of a {kind.name} by tokeneq.")
    try:
        record = json.loads(path.read_bytes())
    except FileNotFoundError:
        raise NoRecord(f"{folder} does not hold a {kind.name}: it has no {path.name}.") from None
    except OSError as error:
        raise NoRecord(f"{path} cannot be read: {error.strerror}.") from None
    except UnicodeError:
        raise NoRecord(f"{path} is no longer Unicode text. Save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise NoRecord(f"{path} cannot be read as JSON: {error}.") from None
    if not isinstance(record, dict) or not isinstance(record.get("format_version"), int):
        raise not_ours
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer tokeneq. Upgrade to open it.")
    if commands:
        require_entries(path, record, command=str)
        if record["command"] not in commands:
            raise not_ours
    return record


def read_summary(folder: Path) -> dict[str, Any] | None:
    """A result's record, or None if the folder has none of ours."""
    try:
        return read_record(folder, RESULT)
    except NoRecord:
        return None


def require_entries(path: Path, record: Mapping[str, Any], **types: Any) -> None:
    for entry, wanted in types.items():
        if not isinstance(record.get(entry), wanted):
            raise InputError(f"{path} is damaged: its entry {entry!r} is missing or altered.")


def write_record(path: Path, record: Mapping[str, Any], allow_nan: bool = False) -> None:
    text = json.dumps(record, indent=2, ensure_ascii=False, allow_nan=allow_nan, default=float)
    with durable(path) as file:
        file.write(f"{text}\n".encode(errors="backslashreplace"))


def type_of(heading: str) -> Any:
    return _TYPES.get(heading, "float64")


def typed(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype({heading: type_of(heading) for heading in table.columns})


def empty_table(headings: Iterable[str]) -> pd.DataFrame:
    return typed(pd.DataFrame(columns=list(headings)))


def saved_names(table: Table, column: Column) -> list[str]:
    """The names that a column's distinct cells stand for."""
    cells: list[str] = column.distinct.to_pylist()
    is_parquet = not table.separator and column.typed is None  # which needs no marks
    return cells if is_parquet else list(map(unmarked, cells))


class SavedTables:
    """Each is read when it is first asked for, since one may be a thousand times another.

    A result's summary lists its `files`, and any others in its folder are the user's.
    """

    def __init__(self, folder: Path, kind: SavedKind, files: Any = None) -> None:
        self.folder, self._kind, self._workbook = folder, kind, folder / kind.workbook
        self._read: dict[str, Table] = {}
        self._files = _listed_files(folder, files) if kind is RESULT else _named_files(folder, kind)
        self._stamps = {name: _stamp(path) for name, path in self._files.items()}
        if kind is RESULT and not self._files and files != []:
            # A workbook, or tables that were saved again in another format or made elsewhere.
            place = self._workbook if self._workbook.exists() else folder
            self._read = self._tolerantly(load_sources(place, kind.tables, tell_unread=False))

    def __contains__(self, name: str) -> bool:
        return name in self._read or name in self._files or name in self._sheets

    @property
    def names(self) -> list[str]:
        return [name for name in self._kind.tables if name in self]

    def __getitem__(self, name: str) -> Table:
        if name not in self._read:
            self._read[name] = self._load(name)
        return self._read[name]

    def frame(self, name: str, needed: Collection[str]) -> pd.DataFrame:
        """With the `needed` columns at least, and each of its proper type."""
        table = self._load(name)
        frame = _frame(table, needed)
        if missing := [heading for heading in needed if heading not in frame]:
            raise InputError(f"{table.label} lacks the column {missing[0]!r}.")
        return frame

    def long_frame(
        self, name: str, needed: Collection[str], keys: "pd.Series[Any]", every_key: bool = True
    ) -> pd.DataFrame:
        """It must have rows for just these scenarios or steps, or it has been cut or mixed."""
        frame, key = self.frame(name, needed), str(keys.name)
        own, expected = pd.Index(frame[key].unique()), pd.Index(keys)
        for odd, fault in (
            (own.difference(expected), "has rows that do not belong, for"),
            (expected.difference(own) if every_key else [], "has no rows for"),
        ):
            if len(odd):
                raise InputError(
                    f"{self.folder}: the table {name!r} {fault} the {key} {listed(odd)}. It has "
                    "been edited, or is from another run."
                )
        return frame

    def _load(self, name: str) -> Table:
        if name not in self:
            held = f"It has {', '.join(self.names)}." if self.names else "It has no other either."
            raise InputError(f"{self.folder} has no {name} table. {held}")
        if name in self._sheets:
            return self._sheet(name)
        path = self._files[name]
        table = _as_written(path, self._kind.tables[name])
        if table is None or (self._kind is RESULT and not len(table)):
            table = self._tolerantly({name: Source.load(path)})[name]
        if _stamp(path) != self._stamps[name]:
            raise InputError(f"{path} has changed since it was opened. Open it again.")
        return table

    def _tolerantly(self, sources: Mapping[str, Source]) -> dict[str, Table]:
        tables, faults = read_tables(sources, self._kind.tables, next(iter(self._kind.tables)))
        if faults := faults + [fault for table in tables.values() for fault in table.faults]:
            raise InputError(faults)
        return tables

    @cached_property
    def _sheets(self) -> dict[str, Any]:
        """Of a study or a trace, which may have a sheet with no rows."""
        if self._kind is RESULT or not self._workbook.exists():
            return {}
        content = Source.load(self._workbook).content
        with self._in_workbook():
            return {keyword(title): rows for title, rows in xlsx_sheets(content).items()}

    def _sheet(self, name: str) -> Table:
        label = f"{self._workbook}, sheet {name!r}"
        with self._in_workbook():
            rows = iter(self._sheets[name](label))
            if len(first := list(islice(rows, 2))) != 1:
                return table_from(label, chain(first, rows))
        columns = [Column(one, pa.array([], pa.float64())) for one in first[0][1] if one]
        return Table(label, columns, np.arange(0))

    @contextmanager
    def _in_workbook(self) -> Iterator[None]:
        try:
            yield
        except (InputError, Warning):
            raise
        except Exception as error:  # whatever the XML and zip readers raise
            raise InputError(f"{self._workbook} is damaged, or has a password ({error}).") from None


def _listed_files(folder: Path, names: Any) -> dict[str, Path]:
    """There are none unless all are there."""
    files = {
        name: folder / file
        for name in RESULT.tables
        for file in (f"{name}.{format}" for format in FORMATS)
        if isinstance(names, list) and file in names
    }
    return files if all(path.is_file() for path in files.values()) else {}


def _named_files(folder: Path, kind: SavedKind) -> dict[str, Path]:
    """Of several for one table, that in a format which we write."""
    files: dict[str, Path] = {}
    for path in sorted(
        folder.iterdir(), key=lambda p: (p.suffix not in (".csv", ".parquet", ".dta"), p)
    ):
        if (name := table_name(path.name) or "") in kind.tables and path.exists():
            files.setdefault(name, path)
    return files


def _stamp(path: Path) -> tuple[int, int]:
    about = path.stat()
    return about.st_mtime_ns, about.st_size


def _as_written(path: Path, declared: SavedTable) -> Table | None:
    """None if it is no longer as we wrote it."""
    from pyarrow import csv, parquet

    is_typed = path.suffix in (".parquet", ".dta")
    try:
        if path.suffix == ".parquet":
            with parquet.ParquetFile(str(path)) as file:
                stored = file.read()
        elif is_typed:
            with pd.read_stata(path, iterator=True) as reader:
                headings = {name: label or name for name, label in reader.variable_labels().items()}
            frame = pd.read_stata(path, convert_categoricals=False).rename(columns=headings)
            stored = pa.Table.from_pandas(frame, preserve_index=False)
        else:
            parsing = csv.ParseOptions(newlines_in_values=True)
            with csv.open_csv(str(path), parse_options=parsing) as start:
                types = {
                    name: pa.float64() if _holds_numbers(name) else pa.large_string()
                    for name in start.schema.names
                }
            converting = csv.ConvertOptions(column_types=types, null_values=[""])
            stored = csv.read_csv(str(path), parse_options=parsing, convert_options=converting)
        columns = list(map(_column, stored.column_names, stored.columns))
    except (pa.ArrowException, OSError, ValueError, StopIteration, struct.error):
        return None
    if not columns or columns[0].heading not in (*declared.keys, "period"):
        return None
    # An economy made in Python may have a blank name. Elsewhere a spreadsheet has added the row.
    may_be_blank = columns[0].heading in ("period", "trader", "good", "group", "firm")
    if not may_be_blank and "" in columns[0].distinct.to_pylist():
        return None
    rows = np.arange(stored.num_rows) + (1 if is_typed else 2)
    return Table(str(path), columns, rows, "" if is_typed else ",")


def _holds_numbers(heading: str) -> bool:
    return type_of(heading) not in ("string", "boolean")


def _column(heading: str, cells: Any) -> Column:
    is_numeric = pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type)
    if is_numeric and _holds_numbers(heading):
        return Column(heading, cells.combine_chunks())
    coded = cells.cast(pa.large_string()).fill_null("").combine_chunks().dictionary_encode()
    return CodedText(heading, coded.dictionary, np.asarray(coded.indices))


def _heading(column: Column) -> str:
    """A name in brackets is the user's, and keeps its case."""
    stem, bracket, subject = column.heading.partition("[")
    return keyword(stem) + bracket + subject


def _frame(table: Table, needed: Collection[str]) -> pd.DataFrame:
    if not len(table):
        return empty_table(map(_heading, table.columns))
    added = [one for one in table.columns if _heading(one) not in needed]
    remarks = [one for one in added if type_of(_heading(one)) == "float64" and holds_words(one)]
    table.pass_over(remarks, "as remarks")
    columns: dict[str, Column] = {}
    for column in table.columns:
        if not column.is_unnamed and columns.setdefault(_heading(column), column) is not column:
            table.fault("this column is given twice.", column=column)
    numbers = Numbers(table, [one for name, one in columns.items() if _holds_numbers(name)], None)
    cells = {name: _cells(table, name, column, numbers) for name, column in columns.items()}
    if table.faults:
        raise InputError(dict.fromkeys(table.faults))
    return typed(pd.DataFrame(cells))


def _cells(table: Table, heading: str, column: Column, numbers: Numbers) -> Any:
    kind = type_of(heading)
    if kind == "string":
        blank = "" if heading in _MAY_BE_BLANK else None
        names = [name or blank for name in saved_names(table, column)]
        return pd.array(names, dtype="string").take(column.codes)
    if kind == "boolean":
        truths = [_TRUTHS.get(cell.lower(), np.inf) for cell in column.distinct.to_pylist()]
        values = np.array(truths)[column.codes]
        for row in first_few(np.isinf(values)):
            table.fault("this must be True, False or empty.", row, column)
        return values
    if_empty = "It must hold a whole number." if kind == "int64" else None
    values = numbers.column(column.without_na(), if_empty, infinite=True)
    if kind != "float64":
        for row in first_few(np.isinf(values) | (values > np.floor(values))):
            table.fault("this must be a whole number.", row, column)
    return values
