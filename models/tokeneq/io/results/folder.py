"""A result's folder, in which a new result replaces the last whole or not at all."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from tokeneq.errors import InputError, require_one_of
from tokeneq.io.contents import RECORDS
from tokeneq.io.tables.writing import FORMATS, Blocks, durable, staged, write_tables

FORMAT_VERSION = 1
SUMMARY = RECORDS["result"]
WORKBOOK = "result"
Part = tuple[dict[str, Any], Mapping[str, Blocks]]
_OUR_FILE = re.compile(r"(\d+/)?(summary\.json|result\.xlsx|[a-z_]+\.(csv|parquet))")


def read_summary(folder: Path) -> dict[str, Any] | None:
    """The summary of an earlier run, or None if the folder has none of ours."""
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError):
        return None
    if not isinstance(summary, dict) or not isinstance(summary.get("format_version"), int):
        return None
    if summary["format_version"] > FORMAT_VERSION:
        raise InputError(f"{folder / SUMMARY} was written by a newer tokeneq. Upgrade to use it.")
    return summary


def _write_summary(path: Path, summary: Mapping[str, Any]) -> None:
    text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False, default=float)
    with durable(path) as file:
        file.write(f"{text}\n".encode(errors="backslashreplace"))


def publish(folder: Path, parts: Mapping[str, Part], format: str) -> dict[str, Any]:
    """The summary lists our files, and says `incomplete` while they are being replaced.

    Returns the top summary, as it was saved.
    """
    require_one_of("format", format, FORMATS)
    earlier = read_summary(folder)
    listed = earlier.get("files", []) if earlier else []
    old = {name for name in listed if isinstance(name, str) and _OUR_FILE.fullmatch(name)}
    with staged(folder) as scratch:
        new = []
        for part, (summary, tables) in parts.items():
            (scratch / part).mkdir(exist_ok=True)
            files = write_tables(tables, scratch / part, format, WORKBOOK) if tables else []
            if part:
                _write_summary(scratch / part / SUMMARY, summary | {"files": files})
                files = [f"{part}/{name}" for name in (*files, SUMMARY)]
            new += files
        for name in new if earlier else (*new, SUMMARY):
            if name not in old and (folder / name).exists():
                raise InputError(
                    f"{folder / name} exists and is not from an earlier tokeneq result, so it was "
                    "left alone. Move it, or choose another folder."
                )
        interim = {"format_version": FORMAT_VERSION, "status": "incomplete"}
        # Everything is written before anything is replaced, as the disk may fill up.
        _write_summary(scratch / "interim", interim | {"files": sorted(old.union(new))})
        _write_summary(scratch / SUMMARY, parts[""][0] | {"files": new})
        for name in new:
            (folder / name).parent.mkdir(exist_ok=True)
        (scratch / "interim").replace(folder / SUMMARY)
        for name in new:
            (scratch / name).replace(folder / name)
        for name in old.difference(new):
            (folder / name).unlink(missing_ok=True)
            with suppress(OSError):  # only an empty numbered folder goes
                (folder / name).parent.rmdir()
        (scratch / SUMMARY).replace(folder / SUMMARY)
    return parts[""][0] | {"files": new}
