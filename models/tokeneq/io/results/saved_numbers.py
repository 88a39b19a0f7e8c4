"""A saved result's numbers, laid out along the periods, traders and goods of an economy."""

import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.errors import InputError
from tokeneq.io.results.folder import read_summary
from tokeneq.io.results.saved_tables import SavedTables, saved_names
from tokeneq.io.tables.labels import cell_numbers, repeated
from tokeneq.io.tables.names import SPACES
from tokeneq.io.tables.numbers import Numbers
from tokeneq.io.tables.table import Column, Table, first_few


class SavedNumbers:
    def __init__(self, economy: Economy, folder: Path) -> None:
        self.economy, self.folder = economy, folder
        summary = read_summary(folder)
        if summary is not None and "equilibria" in summary:
            raise InputError(f"{folder} holds several equilibria. Verify {folder / '1'} and so on.")
        if summary is not None and summary.get("status") != "equilibrium":
            raise InputError(
                f"{folder} holds no equilibrium: its status is {summary.get('status')}."
            )
        if summary is None and any(folder.glob("endowments.*")):
            raise InputError(f"{folder} holds an economy. Give the economy first, then the result.")
        self.summary, self.tables = summary or {}, SavedTables(folder, summary)

    def has(self, name: str) -> bool:
        return name in self.tables.names

    def headings(self, name: str) -> list[str]:
        return [column.key for column in self.tables[name].columns]

    def period_order(self) -> list[int]:
        """For each saved period, its place in the economy."""
        if not self.has("periods") or "period" not in self.headings("periods"):
            return []
        table = self.tables["periods"]
        column = table.columns[self.headings("periods").index("period")]
        return list(map(int, _places(table, column, self.economy.periods)))

    def numbers(
        self, name: str, keys: list[str], headings: list[str], complete: bool = True
    ) -> list[Floats]:
        """Columns as arrays by period and then by `keys`, in the economy's order."""
        table, economy = self.tables[name], self.economy
        columns = {column.key: column for column in table.columns}
        if missing := {*keys, *headings, *["period"] * economy.has_periods} - columns.keys():
            raise InputError(f"{table.label} lacks the column {min(missing)!r}.")
        axes = {"period": economy.periods, "trader": economy.traders, "good": economy.goods}
        places = [
            _places(table, columns[key], axes[key]) if key in columns else np.zeros(len(table), int)
            for key in ("period", *keys)
        ]
        numbers = Numbers(table, [columns[heading] for heading in headings], None)
        read = [numbers.column(columns[heading], infinite=True) for heading in headings]
        if table.faults:
            raise InputError(dict.fromkeys(table.faults))
        shape = [len(axes[key]) for key in ("period", *keys)]
        cells = cell_numbers(list(zip(places, shape, strict=True)))
        if repeated(cells).any() or (complete and len(cells) != np.prod(shape)):
            raise InputError(
                f"{table.label} must have one row for each {' and '.join(keys) or 'period'}."
            )
        arrays = np.full((len(headings), np.prod(shape)), np.nan)
        arrays[:, cells] = read
        return [array.reshape(shape) for array in arrays]


def _tidy(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip(SPACES))


def _places(table: Table, column: Column, names: pd.Index) -> Any:
    saved = saved_names(table, column)
    found = names.get_indexer(pd.Index(saved, dtype=object))
    if (found < 0).any():  # a spreadsheet may have tidied the names of an economy made in Python
        known = {_tidy(name): place for place, name in enumerate(names)}
        found = np.where(found < 0, [known.get(_tidy(name), -1) for name in saved], found)
    places = found[column.codes]
    for row in first_few(places < 0)[:5]:
        table.fault(f"{column.text[row].as_py()!r} is not in the economy.", row, column)
    return places
