"""A study's finished scenarios, in SQLite. A kill loses only the rows since the last commit.

    kept      the rows that later runs may reuse, by key
    written   the files in the folder that a study made, and may therefore replace
    run       this run's rows, by their place in the results
    adopted   the rows that `migration` has made for this run, likewise

Only one study at a time may open a journal, even on a file system without locks.
"""

import errno
import json
import os
import re
import sqlite3
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from tokeneq.errors import InputError
from tokeneq.io.saved import FORMAT_VERSION, STUDY
from tokeneq.machine import PROCESS_TAG, is_running, process_tag
from tokeneq.studies.scenario import Cells, Row

FILE_NAME = "study.sqlite"
LONG_TABLES = {name: table for name, table in STUDY.tables.items() if table.numbers}

_APPLICATION_ID = 0x746F6B65
_MARKER = f".{FILE_NAME}-in-use-"
_SECONDS_BETWEEN_TOUCHES, _SECONDS_TO_LAPSE = 10, 120  # NFS may show a minute-old time
_OF_LONG_TABLES = ", ".join(["labels", *LONG_TABLES])
_OF_A_ROW = f"cells, found, {_OF_LONG_TABLES}"
_SCHEMA = f"""
    BEGIN EXCLUSIVE;
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {FORMAT_VERSION};
    CREATE TABLE IF NOT EXISTS written (name TEXT PRIMARY KEY);
    CREATE TABLE IF NOT EXISTS kept (key TEXT PRIMARY KEY, {_OF_A_ROW});
    CREATE TEMP TABLE adopted (position INTEGER PRIMARY KEY, {_OF_A_ROW});
    CREATE TEMP TABLE run (position INTEGER PRIMARY KEY, name, cells, {_OF_LONG_TABLES});
    COMMIT;
"""


class Journal:
    def __init__(self, folder: Path) -> None:
        self._path = path = folder / FILE_NAME
        self._lock = threading.Lock()
        with ExitStack() as stack:
            try:
                self._marker = None if _has_locks(folder) else stack.enter_context(_marked(folder))
                address = f"{path.absolute().as_uri()}?nolock=1" if self._marker else path
                self._db = sqlite3.connect(
                    address,
                    timeout=1,
                    isolation_level=None,
                    check_same_thread=False,
                    uri=bool(self._marker),
                )
            except (sqlite3.Error, OSError) as error:
                raise InputError(f"Cannot write to {folder}: {error}.") from None
            stack.callback(self._db.close)
            self._open(path)
            self._opened = stack.pop_all()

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
            present = [column[1] for column in self._db.execute("PRAGMA table_info(kept)")]
            for name in LONG_TABLES:
                if name not in present:  # it was declared after this journal was begun
                    self._db.execute(f"ALTER TABLE kept ADD COLUMN {name} DEFAULT x''")
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise InputError(f"Another study is running in {path.parent}.") from None
            raise InputError(f"{path} cannot be used ({error}). Choose another folder.") from None

    def query(self, statement: str, *values: object) -> list[Any]:
        with self._lock:
            return self._db.execute(statement, values).fetchall()

    def finished(self, index: int, key: str) -> Row | None:
        stored = self.query(
            f"SELECT {_OF_A_ROW} FROM adopted WHERE position = ? UNION ALL "
            f"SELECT {_OF_A_ROW} FROM kept WHERE key = ?",
            index,
            key,
        )
        if not stored:
            return None
        cells, found, labels, *columns = stored[0]
        numbers = dict(zip(LONG_TABLES, columns, strict=True))
        return Row(json.loads(cells), True, json.loads(found), labels, numbers)

    def adopt(self, index: int, row: Row) -> None:
        self._insert("adopted", index, *_stored(row))

    def record(self, index: int, shown: Cells, row: Row, key: str | None) -> None:
        """With a `key`, later runs may reuse the row."""
        if key is not None:
            self._insert(f"kept (key, {_OF_A_ROW})", key, *_stored(row))
        self._insert("run", index, shown["scenario"], json.dumps(row.cells | shown), *_long(row))

    def _insert(self, table: str, *values: object) -> None:
        marks = ", ".join("?" * len(values))
        with self._writing():
            if not self._db.in_transaction:
                self._db.execute("BEGIN")
            self._db.execute(f"INSERT OR REPLACE INTO {table} VALUES ({marks})", values)

    def commit(self) -> None:
        if self._marker and not self._marker.exists():
            raise InputError(
                f"This study stood still for so long that another took over {self._path.parent}."
            )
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
        rows = self._db.execute("SELECT cells FROM run ORDER BY position")
        return (json.loads(cells) for (cells,) in rows)

    def numbers(self, table: str) -> Iterator[tuple[str, str, bytes]]:
        """For each of those rows: the scenario's name, the labels and one long table's numbers."""
        return self._db.execute(f"SELECT name, labels, {table} FROM run ORDER BY position")

    def has_rows(self, table: str) -> bool:
        query = f"SELECT 1 FROM run WHERE length({table}) LIMIT 1"
        return self._db.execute(query).fetchone() is not None

    @property
    def written(self) -> set[str]:
        return {name for (name,) in self._db.execute("SELECT name FROM written")}

    @written.setter
    def written(self, names: set[str]) -> None:
        with self._lock, self._db:
            self._db.execute("BEGIN")
            self._db.execute("DELETE FROM written")
            self._db.executemany("INSERT INTO written VALUES (?)", [[name] for name in names])

    def close(self) -> None:
        self._opened.close()


def _has_locks(folder: Path) -> bool:
    """Many clusters' file systems have none. SQLite would take that for a rival, or a bad disk."""
    if sys.platform != "win32":
        import fcntl

        # Not on the journal itself: closing any copy of a file gives up the process's locks on it.
        with tempfile.TemporaryFile(dir=folder) as file:
            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                return error.errno in (errno.EACCES, errno.EAGAIN)
    return True


@contextmanager
def _marked(folder: Path) -> Iterator[Path]:
    """In place of a lock, a file that names this process. Touches show other machines it lives."""
    descriptor, name = tempfile.mkstemp(prefix=f"{_MARKER}{process_tag()}-", dir=folder)
    os.close(descriptor)
    marker, done = Path(name), threading.Event()

    def keep_touching() -> None:
        while not done.wait(_SECONDS_BETWEEN_TOUCHES):
            with suppress(OSError):
                os.utime(marker)

    try:
        now = marker.stat().st_mtime  # by the file server's clock
        for other in set(folder.glob(f"{_MARKER}*")) - {marker}:
            with suppress(FileNotFoundError):
                tag = re.match(PROCESS_TAG, other.name.removeprefix(_MARKER))
                if (is_used := is_running(tag[0]) if tag else None) is None:
                    is_used = now - other.stat().st_mtime < _SECONDS_TO_LAPSE
                if is_used:
                    raise InputError(
                        f"Another study is running in {folder}. If it was killed, delete {other}."
                    )
                other.unlink()
        threading.Thread(target=keep_touching, daemon=True).start()
        yield marker
    finally:
        done.set()
        marker.unlink(missing_ok=True)


def _stored(row: Row) -> list[object]:
    return [json.dumps(row.cells), json.dumps(row.found), *_long(row)]


def _long(row: Row) -> list[object]:
    return [row.labels, *(row.numbers.get(name, b"") for name in LONG_TABLES)]
