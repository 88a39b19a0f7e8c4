"""The record of finished scenarios. A kill loses only the rows since the last commit."""

import json
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tokeneq.errors import InputError
from tokeneq.studies.scenario import Cells, Row

FILE_NAME = "study.sqlite"
FORMAT_VERSION = 1
_APPLICATION_ID = 0x746F6B65
_OF_LONG_TABLES = "labels, prices, welfare, deciles, groups"
_OF_A_ROW = f"cells, found, {_OF_LONG_TABLES}"
_SCHEMA = f"""
    BEGIN EXCLUSIVE;
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {FORMAT_VERSION};
    CREATE TABLE IF NOT EXISTS solved (key TEXT PRIMARY KEY, row TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS written (name TEXT PRIMARY KEY);
    CREATE TABLE IF NOT EXISTS kept (key TEXT PRIMARY KEY, {_OF_A_ROW});
    CREATE TEMP TABLE adopted (place INTEGER PRIMARY KEY, {_OF_A_ROW});
    CREATE TEMP TABLE run (place INTEGER PRIMARY KEY, name, cells, {_OF_LONG_TABLES});
    COMMIT;
"""


class Journal:
    """`kept` lasts between runs, by key. `run` holds this run's rows, by place.

    `solved` is where the first release kept its rows, and `adopted` has those that this run takes.
    """

    def __init__(self, folder: Path) -> None:
        path, self._lock = folder / FILE_NAME, threading.Lock()
        self._path = path
        try:
            self._db = sqlite3.connect(
                path, timeout=1, isolation_level=None, check_same_thread=False
            )
        except sqlite3.Error as error:
            raise InputError(f"Cannot write to {folder}: {error}.") from None
        try:
            self._open(path)
        except BaseException:
            self._db.close()
            raise

    def _open(self, path: Path) -> None:
        try:
            self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
            owner, stored, pages = (
                self._db.execute(f"PRAGMA {name}").fetchone()[0]
                for name in ("application_id", "user_version", "page_count")
            )
            if pages and owner != _APPLICATION_ID:
                raise sqlite3.DatabaseError("it is not a tokeneq journal")
            if stored > FORMAT_VERSION:
                raise InputError(f"{path} was written by a newer tokeneq. Upgrade to resume it.")
            self._db.executescript(_SCHEMA)
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise InputError(f"Another study is running in {path.parent}.") from None
            raise InputError(f"{path} cannot be used ({error}). Choose another folder.") from None

    @property
    def has_first_release_rows(self) -> bool:
        return self._db.execute("SELECT 1 FROM solved LIMIT 1").fetchone() is not None

    def first_release_row(self, key: str) -> Cells | None:
        found = self._db.execute("SELECT row FROM solved WHERE key = ?", [key]).fetchone()
        return json.loads(found[0]) if found else None

    def adopt(self, place: int, row: Row) -> None:
        self._insert("adopted", place, *_stored(row))

    def finished(self, place: int, key: str) -> Row | None:
        with self._lock:
            stored = self._db.execute(
                f"SELECT {_OF_A_ROW} FROM adopted WHERE place = ? UNION ALL "
                f"SELECT {_OF_A_ROW} FROM kept WHERE key = ?",
                [place, key],
            ).fetchall()
        if not stored:
            return None
        cells, found, *tables = stored[0]
        return Row(json.loads(cells), True, json.loads(found), *tables)

    def record(self, place: int, shown: Cells, row: Row, key: str | None) -> None:
        """With a `key`, later runs may reuse the row."""
        if key is not None:
            self._insert("kept", key, *_stored(row))
        self._insert("run", place, shown["scenario"], json.dumps(row.cells | shown), *row[3:])

    def _insert(self, table: str, *values: object) -> None:
        marks = ", ".join("?" * len(values))
        with self._writing():
            if not self._db.in_transaction:
                self._db.execute("BEGIN")
            self._db.execute(f"INSERT OR REPLACE INTO {table} VALUES ({marks})", values)

    def commit(self) -> None:
        with self._writing():
            self._db.commit()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except sqlite3.OperationalError as error:
            raise InputError(
                f"Cannot write to {self._path}, or to the folder for temporary files: {error}. "
                "The same command resumes the study."
            ) from None

    def cells(self) -> Iterator[Cells]:
        """This run's rows of the results table."""
        rows = self._db.execute("SELECT cells FROM run ORDER BY place")
        return (json.loads(cells) for (cells,) in rows)

    def numbers(self, table: str) -> Iterator[tuple[str, str, bytes]]:
        """For each of those rows: the scenario's name, the labels and one long table's numbers."""
        return self._db.execute(f"SELECT name, labels, {table} FROM run ORDER BY place")

    def has_rows(self, table: str) -> bool:
        query = f"SELECT 1 FROM run WHERE length({table}) LIMIT 1"
        return self._db.execute(query).fetchone() is not None

    @property
    def written(self) -> set[str]:
        """The files in the folder that a study made, and may therefore replace."""
        return {name for (name,) in self._db.execute("SELECT name FROM written")}

    @written.setter
    def written(self, names: set[str]) -> None:
        with self._lock, self._db:
            self._db.execute("BEGIN")
            self._db.execute("DELETE FROM written")
            self._db.executemany("INSERT INTO written VALUES (?)", [[name] for name in names])

    def close(self) -> None:
        self._db.close()


def _stored(row: Row) -> tuple[object, ...]:
    return json.dumps(row.cells), json.dumps(row.found), *row[3:]
