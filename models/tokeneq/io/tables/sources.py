"""Finding the files of a set of tables, and holding their bytes."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from tokeneq.errors import InputError, suggestion
from tokeneq.io.tables import limits
from tokeneq.io.tables.names import keyword

_TEXT = (".csv", ".tsv", ".txt")
SUFFIXES = (*(f"{suffix}.gz" for suffix in _TEXT), *_TEXT, ".xlsx", ".xlsm", ".parquet")
_UNREADABLE = (".xls", ".ods", ".numbers")


@dataclass(frozen=True)
class Source:
    """A file's bytes, so that what is hashed is what is read, here or on another machine."""

    label: str  # for messages
    content: bytes

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    @classmethod
    def load(cls, path: Path) -> "Source":
        if not path.is_file():
            reason = "is not an ordinary file" if path.exists() else "does not exist"
            raise InputError(f"{path} {reason}.")
        try:
            parquet = path.suffix.lower() == ".parquet"
            most = limits.MOST_PARQUET_BYTES if parquet else limits.MOST_TEXT_BYTES
            if path.stat().st_size > most:
                raise too_big(str(path), most)
            return cls(str(path), path.read_bytes())
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def too_big(label: str, most: int) -> InputError:
    return InputError(
        f"{label} holds more than {most >> 20:,} MiB, the limit for its kind of file. "
        "Parquet takes the largest tables."
    )


def table_name(path: Path) -> str | None:
    """The table that a file's name stands for, or None if it is no table."""
    name = path.name.lower()
    suffix = next((suffix for suffix in (*SUFFIXES, *_UNREADABLE) if name.endswith(suffix)), None)
    hidden = name.startswith((".", "~$"))  # the lock files of spreadsheet programs too
    return None if suffix is None or hidden else keyword(name.removesuffix(suffix))


def load_sources(path: str | Path, known: Collection[str]) -> dict[str, Source]:
    """A folder's tables by name. A single file is given under the empty name."""
    path = Path(path)
    if not path.is_dir():
        return {"": Source.load(path)}
    try:
        files = sorted(file for file in path.iterdir() if not file.is_dir())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    sources: dict[str, Source] = {}
    faults = []
    for file in files:
        if (name := table_name(file)) is None:
            continue
        if name in sources:
            faults.append(f"{sources[name].label} and {file} are both the {name} table. Keep one.")
        elif name in known:
            sources[name] = Source.load(file)
        elif (hint := suggestion(name, known, likeness=0.8)) and not any(
            word in name and word in map(table_name, files) for word in known
        ):
            # A misspelt table must not be passed over, as its defaults would then apply.
            faults.append(f"{file} is not a known table.{hint} Rename it, or move it away.")
    if faults:
        raise InputError(faults)
    return sources
