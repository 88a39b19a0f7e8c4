"""Opening a saved trace, from its folder alone and without changing it."""

import math
import warnings
from numbers import Real
from pathlib import Path

from tokeneq.errors import InputError, InputNote
from tokeneq.io.contents import saved_folder
from tokeneq.studies.columns import empty_table
from tokeneq.studies.figures import FIGURES, FURTHER_FIGURES
from tokeneq.studies.saved_folders import long_table, read_record, require_entries
from tokeneq.studies.saved_tables import SavedTables
from tokeneq.studies.tracing.endings import Ending
from tokeneq.studies.tracing.gains import GAINS
from tokeneq.studies.tracing.result import RECORD, WORKBOOK, Trace


def read_trace(folder: str | Path) -> Trace:
    """Open what `Trace.write` or `tokeneq trace --out` saved, without tracing again.

    Nothing is solved, checked or written. A trace that ran out of time opens as far as it got,
    and an `InputNote` says so.

    Args:
        folder: The folder with `trace.json`.

    Returns:
        The trace as it was saved.

    Raises:
        InputError: If the folder holds something else, or a table is missing or damaged.

    Examples:
        >>> import tokeneq
        >>> traced = tokeneq.trace(tokeneq.example("paper/tokens"), {"tax_rate": (0.2, 0.3)})
        >>> traced.write("by-rate", figure_formats=[])
        >>> tokeneq.read_trace("by-rate").parameter
        'tax_rate'
    """
    folder = saved_folder(folder, "trace")
    record, saved = read_record(folder, "trace", ["trace"]), SavedTables(folder, WORKBOOK)
    entries = {"parameter": str, "ending": dict, "notes": list, "tables": list, "steps": int}
    require_entries(folder / RECORD, record, **entries, log_scale=bool)
    require_entries(folder / RECORD, record["ending"], value=Real, reason=str, message=str)
    if record.get("critical_tax_rate") == "infinite":
        record["critical_tax_rate"] = math.inf
    require_entries(folder / RECORD, record, critical_tax_rate=Real | None)
    name, ending = record["parameter"], Ending(*map(record["ending"].get, Ending._fields))
    path = saved.read("path", ["step", name, "event", "stable", *FIGURES, *FURTHER_FIGURES])
    if path["step"].tolist() != list(range(1, record["steps"] + 1)):
        raise InputError(
            f"{folder}: the table 'path' must have the steps 1 to {record['steps']:,}, in order. "
            "It has been edited, or is from another run."
        )
    if ending.reason == "unfinished":
        warnings.warn(f"{folder}: {ending.message}", InputNote, stacklevel=3)
    steps, gains = path["step"], {table: empty_table(columns) for table, columns in GAINS.items()}
    measured = steps[path[list(FURTHER_FIGURES)].notna().any(axis=1)]
    for table in filter(record["tables"].__contains__, GAINS):
        gains[table] = long_table(saved, table, GAINS[table], measured)
    kinks = None
    if "kinks" in record["tables"]:
        kinks = long_table(saved, "kinks", ["step", name], steps, every_key=False)
    prices = long_table(saved, "prices", ["step", "good", "price"], steps)
    critical, notes, log_scale = (
        record.get("critical_tax_rate"),
        record["notes"],
        record["log_scale"],
    )
    return Trace(name, path, prices, kinks, ending, critical, notes, log_scale, **gains)
