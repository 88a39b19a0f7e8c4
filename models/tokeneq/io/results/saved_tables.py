"""The tables in a result's folder, with every name exactly as it was written."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from tokeneq.errors import InputError
from tokeneq.io.results.folder import WORKBOOK
from tokeneq.io.results.tables import LABELS, TABLES
from tokeneq.io.tables.folders import load_sources
from tokeneq.io.tables.formats import read_tables
from tokeneq.io.tables.names import unmarked
from tokeneq.io.tables.parsed_columns import CodedText
from tokeneq.io.tables.sources import Source
from tokeneq.io.tables.table import Column, Table


class SavedTables:
    """Each is read when it is first asked for, since one may be a thousand times another."""

    def __init__(self, folder: Path, summary: Mapping[str, Any] | None) -> None:
        self._folder, self._read = folder, dict[str, Table]()
        self._files = _listed_files(folder, summary)
        self._stamps = {name: _stamp(path) for name, path in self._files.items()}
        if not self._files and (summary or {}).get("files") != []:
            # A workbook, or tables that were saved again in another format.
            workbook = folder / f"{WORKBOOK}.xlsx"
            place = workbook if workbook.exists() else folder
            self._read = _tolerantly(load_sources(place, TABLES, tell_unread=False))
        self.names = [name for name in TABLES if name in self._files or name in self._read]

    def __getitem__(self, name: str) -> Table:
        if name not in self.names:
            held = f"It has {', '.join(self.names)}." if self.names else "It has only the summary."
            raise InputError(f"{self._folder} has no {name} table. {held}")
        if name not in self._read:
            source = Source.load(self._files[name])
            if _stamp(self._files[name]) != self._stamps[name]:
                raise InputError(f"{source.label} has changed since it was opened. Open it again.")
            self._read[name] = _as_written(source) or _tolerantly({name: source})[name]
        return self._read[name]


def _listed_files(folder: Path, summary: Mapping[str, Any] | None) -> dict[str, Path]:
    """Those that the summary calls ours, if all are there. Any others are the user's."""
    listed = (summary or {}).get("files")
    files = {
        name: folder / file
        for name in TABLES
        for file in (f"{name}.csv", f"{name}.parquet")
        if isinstance(listed, list) and file in listed
    }
    return files if all(path.is_file() for path in files.values()) else {}


def _stamp(path: Path) -> tuple[int, int]:
    about = path.stat()
    return about.st_mtime_ns, about.st_size


def _tolerantly(sources: Mapping[str, Source]) -> dict[str, Table]:
    tables, faults = read_tables(sources, TABLES, "prices")
    if faults := faults + [fault for table in tables.values() for fault in table.faults]:
        raise InputError(faults)
    return tables


def _as_written(source: Source) -> Table | None:
    """None if it is no longer as we wrote it, as after a spreadsheet has saved it."""
    from pyarrow import csv, parquet

    content = pa.BufferReader(source.content)
    try:
        if is_parquet := source.content.startswith(b"PAR1"):
            stored = parquet.read_table(content)
        else:
            headings = source.content[:10_000].split(b"\n")[0].decode().strip().split(",")
            types = {
                name: pa.large_string() if name in LABELS else pa.float64() for name in headings
            }
            parsing = csv.ParseOptions(newlines_in_values=True)
            converting = csv.ConvertOptions(column_types=types, null_values=[""])
            stored = csv.read_csv(content, parse_options=parsing, convert_options=converting)
    except (pa.ArrowException, OSError, ValueError):
        return None
    if not stored.num_rows or stored.column_names[0] not in LABELS:
        return None
    columns: list[Column] = []
    for heading, cells in zip(stored.column_names, stored.columns, strict=True):
        if pa.types.is_floating(cells.type) and heading not in LABELS:
            columns.append(Column(heading, cells.combine_chunks()))
        else:
            coded = cells.cast(pa.large_string()).fill_null("").combine_chunks().dictionary_encode()
            columns.append(CodedText(heading, coded.dictionary, np.asarray(coded.indices)))
    rows = np.arange(stored.num_rows) + (1 if is_parquet else 2)
    return Table(source.label, columns, rows, "" if is_parquet else ",")


def saved_names(table: Table, column: Column) -> list[str]:
    """The names that a column's distinct cells stand for."""
    cells: list[str] = column.distinct.to_pylist()
    is_parquet = not table.separator and column.typed is None  # which needs no marks
    return cells if is_parquet else list(map(unmarked, cells))
