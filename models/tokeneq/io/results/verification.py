"""Rechecking a saved result against its economy."""

import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.allocation import Allocation
from tokeneq.equilibrium.check import Check, Residual, check_outcome
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.errors import InputError
from tokeneq.io.results.provenance import in_saved_order, saved_economy
from tokeneq.io.results.writing import WORKBOOK, read_summary
from tokeneq.io.tables.folders import load_sources
from tokeneq.io.tables.formats import read_tables
from tokeneq.io.tables.names import SPACES, name_in
from tokeneq.io.tables.numbers import Numbers
from tokeneq.io.tables.table import Table, first_few

_TABLES = ("prices", "allocation", "balance_sheets", "welfare", "periods")


def verify(economy: Economy | str | Path, folder: str | Path) -> Check:
    """Check the saved prices and holdings, and that the other saved tables follow from them.

    `economy` is an Economy, or a path, which is read with the flags that the result was solved
    with. `folder` is that of `write_result`. Example: `verify("island", "result").passed`.
    """
    if isinstance(economy, Economy):
        return check_saved(economy, Path(folder), may_reorder=True)
    return check_saved(saved_economy(economy, Path(folder), {}).economy, Path(folder))


def check_saved(economy: Economy, folder: Path, may_reorder: bool = False) -> Check:
    saved = _Saved(economy, folder)
    economy = saved.economy = in_saved_order(economy, folder, saved.period_order(), may_reorder)
    prices = saved.numbers("prices", ["good"], ["price"], complete=False)[0]
    endowments, bought, sold, holdings = saved.numbers(
        "allocation", ["trader", "good"], ["endowment", "bought", "sold", "holding"]
    )
    hoards, rates = np.zeros(economy.shape[:2]), np.zeros(economy.shape[0])
    if economy.is_dated:
        hoards = saved.numbers("balance_sheets", ["trader"], ["hoarding"])[0]
        rates = np.nan_to_num(saved.numbers("periods", [], ["interest_rate"])[0])
    offered = np.array([market.supply > 0 for market in economy.markets])
    prices[np.isnan(prices) & ~offered] = 0.0
    outcome = Outcome(prices, holdings, bought - sold, hoards, rates)
    check = check_outcome(economy, outcome)
    if not check.passed:
        return check
    result = Allocation(economy, outcome)
    differences = [
        _difference("allocation", "endowment", endowments, economy.endowments.to_numpy()),
        _difference("allocation", "bought", bought, np.maximum(outcome.trades, 0.0)),
    ]
    derived = {"balance_sheets": result.balance_sheets, "welfare": result.welfare}
    if economy.is_dated:
        derived["periods"] = result.periods
    for name in derived.keys() & saved.tables.keys():
        frame, keys = derived[name], [] if name == "periods" else ["trader"]
        if not any(column.key == "velocity" for column in saved.tables[name].columns):
            frame = frame.drop(columns="velocity", errors="ignore")  # the first release had none
        # A balance is a difference, so its error is judged against the whole sheet.
        floor = frame.abs().max(axis=1).to_numpy() if name == "balance_sheets" else 0.0
        for heading, values in zip(
            frame, saved.numbers(name, keys, list(frame.columns)), strict=True
        ):
            differences.append(
                _difference(name, str(heading), values, frame[heading].to_numpy(), floor)
            )
    return Check((*check.residuals, max(differences, key=lambda residual: residual.size)))


def _difference(
    table: str, heading: str, saved: Floats, true: Floats, floor: Any = 0.0
) -> Residual:
    saved, true = saved.ravel(), true.ravel()
    same = (saved == true) | np.isnan(saved) & np.isnan(true)
    with np.errstate(all="ignore"):
        errors = np.where(same, 0.0, np.abs(saved - true) / np.maximum(np.abs(true), floor))
    size = float(np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max())
    return Residual("the saved tables agree", size, f"{table}, column {heading!r}")


class _Saved:
    def __init__(self, economy: Economy, folder: Path) -> None:
        self.economy, self._folder = economy, folder
        summary = read_summary(folder)
        if summary is not None and "equilibria" in summary:
            raise InputError(f"{folder} holds several equilibria. Verify {folder / '1'} and so on.")
        if summary is not None and summary.get("status") != "equilibrium":
            raise InputError(
                f"{folder} holds no equilibrium: its status is {summary.get('status')}."
            )
        workbook = folder / f"{WORKBOOK}.xlsx"
        sources = load_sources(
            workbook if workbook.exists() else folder, _TABLES, tell_unread=False
        )
        self.tables, faults = read_tables(sources, _TABLES, "prices")
        if faults:
            raise InputError(faults)

    def period_order(self) -> list[int]:
        """For each saved period, its place in the economy."""
        table = self.tables.get("periods")
        columns = [column for column in table.columns if column.key == "period"] if table else []
        if table is None or not columns:
            return []
        return list(map(int, _places(table, columns[0], self.economy.periods)))

    def numbers(
        self, name: str, keys: list[str], headings: list[str], complete: bool = True
    ) -> list[Floats]:
        """Columns as arrays by period and then by `keys`, in the economy's order."""
        if (table := self.tables.get(name)) is None:
            raise InputError(f"{self._folder} has no {name} table.")
        columns = {column.key: column for column in table.columns}
        economy = self.economy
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
        cells = np.ravel_multi_index(places, shape)
        if pd.Index(cells).has_duplicates or (complete and len(cells) != np.prod(shape)):
            raise InputError(
                f"{table.label} must have one row for each {' and '.join(keys) or 'period'}."
            )
        arrays = np.full((len(headings), np.prod(shape)), np.nan)
        arrays[:, cells] = read
        return [array.reshape(shape) for array in arrays]


def _places(table: Table, column: Any, names: pd.Index) -> Any:
    # An economy made in Python may have names that a file cannot tell from their tidy forms.
    known = {unicodedata.normalize("NFC", name.strip(SPACES)): k for k, name in enumerate(names)}
    encoded = column.text.dictionary_encode()
    cells = encoded.dictionary.to_pylist()
    literal = not table.separator and column.typed is None  # Parquet holds names unmarked
    found = [known.get(cell if literal and cell in known else name_in(cell), -1) for cell in cells]
    places = np.array(found)[np.asarray(encoded.indices)]
    for row in first_few(places < 0)[:5]:
        table.fault(f"{column.text[row].as_py()!r} is not in the economy.", row, column)
    return places
