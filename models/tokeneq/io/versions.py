"""What each version of tokeneq wrote, and how that is brought to today's format.

    0.1.0   Economies, results and studies. It read every heading, name and period literally, and
            only the tables of `LITERAL_TABLES`, so some files gave another economy than they do
            now. A summary had no prices. Tables lacked the `_LATER_COLUMNS`, and there
            were no deciles or groups. A journal kept each row as JSON in the table `solved`.
    0.2.0   Traces too. Its files also say 0.1.0, but a summary and a study's record have the entry
            `reading`. A journal kept its rows in the table `kept`, and two kinds may be wrong.
    0.3.0   Files give their true version. A journal's keys end in `/2`.

All have `format_version` 1. Bringing a journal up to date takes solves, so that is done a layer
higher, in `studies.migration`.
"""

import pickle
import threading
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.economy.economy import Economy
from tokeneq.economy.nests import NestTable
from tokeneq.economy.period_names import time_order
from tokeneq.economy.schema import FIELDS
from tokeneq.errors import InputError, InputNote
from tokeneq.io.economies.reading import EconomyTables, economy_sources, read_with_labels
from tokeneq.io.economies.schema import layout_of
from tokeneq.io.saved import read_summary
from tokeneq.io.tables.sources import Source
from tokeneq.measures import FURTHER_STUDY_COLUMNS

_LATER_COLUMNS = {
    "periods": ("velocity",),  # of a result
    "results": FURTHER_STUDY_COLUMNS,  # of a study
    "welfare": ("ev_share",),
}
_SETTINGS_SINCE_0_2: dict[str, Any] = {
    "horizon": "finite",
    "tax_firms": True,
    "equivalence_elasticity": 1.0,
}
_SETTINGS_SINCE_0_2 |= dict.fromkeys(
    ("numeraire", "nests", "firms", "firm_nests", "groupings", "calibration")
)
_SETTINGS_SINCE_0_2 |= {field.argument: None for field in FIELDS if field.optional}
_ONE_AT_A_TIME = threading.Lock()  # catch_warnings is not safe in threads


def version_of(summary: Mapping[str, Any]) -> str:
    """Of the tokeneq that wrote a result's summary."""
    stated = str(summary.get("tokeneq_version", "0.1.0"))
    return "0.2.0" if stated == "0.1.0" and "reading" in summary else stated


def later_columns(table: str) -> Collection[str]:
    """Those that a saved table may lack."""
    return _LATER_COLUMNS.get(table, ())


def with_later_columns(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """They are blank where they were not saved."""
    return table.assign(**{one: np.nan for one in later_columns(name) if one not in table})


def with_later_entries(record: Mapping[str, Any]) -> dict[str, Any]:
    """Of a study's record."""
    return {"reading": {}, "tables": [], **record}


def hash_of(settings: Mapping[str, Any]) -> str:
    """Of an economy's settings. A journal knows it by this, so every version must give the same."""
    from joblib.hashing import NumpyHasher

    class Hasher(NumpyHasher):  # type: ignore[misc]
        def save(self, value: Any) -> None:
            if value is NestTable:  # a pickle names its module, which is to be that of 0.2.0
                self.write(pickle.GLOBAL + b"tokeneq.economy.nest_table\nNestTable\n")
                self.memoize(value)
            else:
                super().save(value)

    def is_later_default(name: str, value: Any) -> bool:
        is_plain = value is None or isinstance(value, str | int | float)
        return is_plain and name in _SETTINGS_SINCE_0_2 and value == _SETTINGS_SINCE_0_2[name]

    if (firms := settings.get("firms")) is not None:  # by their tables, which no version changes
        tables = firms.table, firms.inputs, firms.outputs
        settings = {**settings, "firms": [table.to_csv() for table in tables]}
    if groupings := settings.get("groupings"):
        settings = {**settings, "groupings": {name: list(one) for name, one in groupings.items()}}
    stated = {name: value for name, value in settings.items() if not is_later_default(name, value)}
    return str(Hasher(hash_name="sha1").hash(stated))


def reads_as_in_0_1(
    sources: Mapping[str, Source], decimal: str | None, encoding: str | None
) -> bool:
    """If not, what that version computed from these files is for another economy."""
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.simplefilter("ignore", InputNote)
        try:
            then, now = (
                EconomyTables(sources, decimal, encoding, literal=literal).arguments()
                for literal in (True, False)
            )
        except InputError:
            return False
    return then.keys() == now.keys() and all(_same(then[name], now[name]) for name in now)


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, pd.DataFrame | pd.Series | pd.Index):
        return bool(first.equals(second))
    return bool(np.array_equal(first, second))


def _is_of_0_1(folder: Path) -> bool:
    summary = read_summary(folder)
    return summary is not None and version_of(summary) == "0.1.0"


def outdated_economy(
    path: str | Path, folder: Path, options: Mapping[str, Any]
) -> tuple[Economy, list[str]] | None:
    """The economy of the result in `folder` and its files' labels, if they now read otherwise."""
    if not _is_of_0_1(folder) or layout_of(options).stated():
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputNote)
        if reads_as_in_0_1(economy_sources(path), options.get("decimal"), options.get("encoding")):
            return None
        try:
            former = read_with_labels(path, options, literal=True)
        except InputError:  # so the result did not come from the files as they are now
            return None
    warnings.warn(
        f"{folder} was saved by an earlier version of tokeneq, which understood these input files "
        "differently. It is checked against the economy as it was read then. Solve again before "
        "you quote it.",
        InputNote,
        stacklevel=3,
    )
    return former


def in_outdated_order(economy: Economy, folder: Path, order: list[int]) -> Economy | None:
    """With the periods in a result's `order`, if that is the file's, which 0.1.0 did not sort."""
    is_sorted = time_order(economy.periods.tolist()).places == sorted(order)
    if not (is_sorted and _is_of_0_1(folder)):
        return None
    settings = economy.settings()
    dated = {name: settings[name][order] for name in ("endowments", "weights", "token_scale")}
    return Economy(**{**settings, **dated, "periods": economy.periods[order]})
