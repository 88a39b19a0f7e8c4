"""What a study's folder and a trace's have in common: a record, and long tables beside one main."""

import json
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tokeneq.errors import InputError, listed
from tokeneq.io.contents import RECORDS
from tokeneq.studies.saved_tables import SavedTables

_NEWEST_FORMAT = 1


def read_record(folder: Path, kind: str, commands: Collection[str]) -> dict[str, Any]:
    wanted, path = f"a {kind}", folder / RECORDS[kind]
    if not path.exists():
        raise InputError(f"{folder} does not hold {wanted}: it has no {path.name}.")
    try:
        record = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"{path} is no longer Unicode text. Save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} cannot be read as JSON: {error}.") from None
    if not isinstance(record, dict) or not isinstance(record.get("format_version"), int):
        raise InputError(f"{path} is not the record of {wanted} by tokeneq.")
    if record["format_version"] > _NEWEST_FORMAT:
        raise InputError(f"{path} was written by a newer tokeneq. Upgrade to open it.")
    require_entries(path, record, command=str)
    if record["command"] not in commands:
        raise InputError(f"{path} is not the record of {wanted} by tokeneq.")
    return record


def require_entries(path: Path, record: dict[str, Any], **kinds: Any) -> None:
    for entry, kind in kinds.items():
        if not isinstance(record.get(entry), kind):
            raise InputError(f"{path} is damaged: its entry {entry!r} is missing or altered.")


def long_table(
    tables: SavedTables,
    name: str,
    headings: Sequence[str],
    keys: "pd.Series[Any]",
    every_key: bool = True,
) -> pd.DataFrame:
    """It must have rows for just the scenarios or steps in `keys`, or it has been cut or mixed."""
    table, key = tables.read(name, headings), str(keys.name)
    own, expected = pd.Index(table[key].unique()), pd.Index(keys)
    for odd, fault in (
        (own.difference(expected), "has rows that do not belong, for"),
        (expected.difference(own) if every_key else [], "has no rows for"),
    ):
        if len(odd):
            raise InputError(
                f"{tables.folder}: the table {name!r} {fault} the {key} {listed(odd)}. It has been "
                "edited, or is from another run."
            )
    return table
