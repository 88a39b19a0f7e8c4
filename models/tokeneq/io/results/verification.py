"""Rechecking a saved result against its economy.

The saved prices, holdings and trades go through the same check as a solver's. Every other saved
number that follows from them is then computed afresh and compared.
"""

import unicodedata
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.economy.names import SPACES
from tokeneq.economy.parameters import Parameter, economy_with
from tokeneq.economy.schema import KINDS
from tokeneq.equilibrium.allocation import Allocation
from tokeneq.equilibrium.check import Check, Residual, check_outcome
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.errors import InputError, InputNote, TokeneqError, listed
from tokeneq.io import versions
from tokeneq.io.economies.reading import read_with_labels
from tokeneq.io.results.writing import finite_or_none, headline_figures
from tokeneq.io.saved import (
    FORMAT_VERSION,
    RESULT,
    SavedTables,
    kinds_in,
    read_summary,
    refuse_other_kinds,
    saved_names,
)
from tokeneq.io.tables.labels import cell_numbers, repeated
from tokeneq.io.tables.numbers import Numbers
from tokeneq.io.tables.table import Column, Table, first_few
from tokeneq.measures import YIELDS

_DERIVED = ("balance_sheets", "welfare", "periods", "firms")
_OF_OTHER_SOLVES = (
    "effects",
    "real_volume",
    "incidence",
    "baseline",
    "least_growth_without_hoarding",
)


@dataclass(frozen=True)
class Verification(Check):
    """A `Check` of a saved result, as `verify` returns it.

    Attributes:
        unchecked: What it does not vouch for, in words.
    """

    unchecked: tuple[str, ...] = ()

    def summary(self) -> dict[str, Any]:
        """What `verify --json` prints. A residual that is not finite is None."""
        return {
            "format_version": FORMAT_VERSION,
            "status": "equilibrium" if self.passed else "not_verified",
            "passed": self.passed,
            "max_residual": finite_or_none(self.max_residual),
            "residuals": {one.condition: finite_or_none(one.size) for one in self.residuals},
            "unchecked": list(self.unchecked),
        }


def verify(economy: Economy | str | Path, folder: str | Path) -> Verification:
    """Check that a saved result is an equilibrium, and that its other tables follow from that.

    It can do without `welfare`, and in one period without `balance_sheets`. Without `allocation`,
    in one period, it works out demand at the saved prices: if that fails the check there is no
    verdict, since a trader may be indifferent. It always needs `prices`, and over time
    `allocation`, with `balance_sheets` for durable tokens and `periods` for loans. With firms it
    needs `firms`.

    Args:
        economy: The economy, or the path of its tables. A path is read with the flags that the
            result was solved with.
        folder: Where `write_result` or `tokeneq solve --out` saved the result.

    Returns:
        The worst relative error in each condition, whether all `passed`, and what was left
            `unchecked`.

    Raises:
        InputError: The files cannot be read, or too few tables were saved to tell either way.

    Examples:
        >>> import tokeneq
        >>> economy = tokeneq.example("paper/tokens")
        >>> tokeneq.write_result(tokeneq.solve(economy), "out")
        >>> tokeneq.verify(economy, "out").passed
        True
        >>> tokeneq.verify(economy.replace(tokens=7), "out").passed
        False
    """
    if isinstance(economy, Economy):
        return check_saved(economy, Path(folder), may_reorder=True)
    return check_saved(saved_economy(economy, Path(folder), {}).economy, Path(folder))


class SavedEconomy(NamedTuple):
    economy: Economy
    labels: list[str]  # of its files or sheets
    is_outdated: bool  # the files would be read as another economy today


def saved_options(folder: str | Path) -> dict[str, Any]:
    """The keywords of `read_economy` with which the saved result was solved."""
    summary = read_summary(Path(folder)) or {}
    parts = (summary.get(key) for key in ("overrides", "reading"))
    return {name: value for part in parts if isinstance(part, dict) for name, value in part.items()}


def saved_economy(path: str | Path, folder: Path, options: Mapping[str, Any]) -> SavedEconomy:
    """As it was read for the result. `options`, keywords of `read_economy`, win over the saved."""
    options = saved_options(folder) | dict(options)
    if outdated := versions.outdated_economy(path, folder, options):
        return SavedEconomy(*outdated, is_outdated=True)
    (economy, labels), summary = read_with_labels(path, options), read_summary(folder) or {}
    if reform := summary.get("reform"):
        changes = {Parameter.parse(name): value for name, value in reform.items()}
        economy = economy_with(economy.settings(), changes)
    if factor := summary.get("yield_factor"):
        economy = economy.with_scaled_taxes(factor)
    return SavedEconomy(economy, labels, is_outdated=False)


def check_saved(economy: Economy, folder: Path, may_reorder: bool = False) -> Verification:
    if "economy" not in kinds_in(folder):  # beside one, tables from elsewhere need no summary
        refuse_other_kinds(folder, "result")
    saved = _SavedNumbers(economy, folder)
    saved.match_periods(may_reorder)
    economy = saved.economy
    prices = saved.numbers("prices", ["price"], complete=False)[0]
    offered = np.array([market.available for market in economy.markets])
    prices[np.isnan(prices) & ~offered] = 0.0
    activities = _activities(saved)
    if "allocation" not in saved.tables:
        return _by_prices_alone(saved, prices, activities)
    endowments, bought, sold, holdings = saved.numbers(
        "allocation", ["endowment", "bought", "sold", "holding"]
    )
    outcome = Outcome(prices, holdings, bought - sold, *_hoards_and_rates(saved), activities)
    check = check_outcome(economy, outcome)
    if not check.passed:
        return Verification(
            check.residuals,
            ("the other tables, because the prices and holdings are not an equilibrium",),
        )
    result, unchecked = Allocation(economy, outcome), list[str]()
    differences = [
        _difference("allocation", "endowment", endowments, economy.endowments.to_numpy()),
        _difference("allocation", "bought", bought, np.maximum(outcome.trades, 0.0)),
        *_of_derived_tables(saved, result, unchecked),
        *_of_firm_trades(saved, result),
        *_of_summary(saved, result),
    ]
    worst = max(differences, key=lambda residual: residual.size)
    return Verification((*check.residuals, worst), tuple(unchecked))


class _SavedNumbers:
    """A saved result's numbers, laid out along the periods, traders and goods of an economy."""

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
        self.summary = summary or {}
        self.tables = SavedTables(folder, RESULT, self.summary.get("files"))

    def headings(self, name: str) -> list[str]:
        return [column.key for column in self.tables[name].columns]

    def match_periods(self, may_reorder: bool) -> None:
        """Tell if the saved periods are in another order, and take it if an old version did."""
        if "periods" not in self.tables or "period" not in (headings := self.headings("periods")):
            return
        table, names = self.tables["periods"], self.economy.periods
        order = _indices(table, table.columns[headings.index("period")], names).tolist()
        if order == sorted(order) or sorted(order) != list(range(len(names))):
            return
        note = f"{self.folder} was solved with the periods in the order {listed(names[order])}, "
        if may_reorder and (former := versions.in_outdated_order(self.economy, self.folder, order)):
            self.economy = former
            note += "and is checked in that order. Solve again for time order."
        else:
            note += "which is not this economy's."
        warnings.warn(note, InputNote, stacklevel=2)

    def numbers(self, name: str, headings: list[str], complete: bool = True) -> list[Floats]:
        """Columns as arrays by period and then by the table's keys, in the economy's order."""
        table, economy = self.tables[name], self.economy
        keys = [key for key in RESULT.tables[name].keys if key != "period"]
        columns = {column.key: column for column in table.columns}
        if missing := {*keys, *headings, *["period"] * economy.has_periods} - columns.keys():
            raise InputError(f"{table.label} lacks the column {min(missing)!r}.")
        axes = {"period": economy.periods, "trader": economy.traders, "good": economy.goods}
        axes |= {"firm": economy.firms.names} if economy.firms else {}
        indices = [
            _indices(table, columns[key], axes[key])
            if key in columns
            else np.zeros(len(table), int)
            for key in ("period", *keys)
        ]
        numbers = Numbers(table, [columns[heading] for heading in headings], None)
        read = [numbers.column(columns[heading], infinite=True) for heading in headings]
        if table.faults:
            raise InputError(dict.fromkeys(table.faults))
        shape = [len(axes[key]) for key in ("period", *keys)]
        cells = cell_numbers(list(zip(indices, shape, strict=True)))
        if repeated(cells).any() or (complete and len(cells) != np.prod(shape)):
            raise InputError(
                f"{table.label} must have one row for each {' and '.join(keys) or 'period'}."
            )
        arrays = np.full((len(headings), np.prod(shape)), np.nan)
        arrays[:, cells] = read
        return [array.reshape(shape) for array in arrays]


def _tidy(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip(SPACES))


def _indices(table: Table, column: Column, names: pd.Index) -> Any:
    saved = saved_names(table, column)
    found = names.get_indexer(pd.Index(saved, dtype=object))
    if (found < 0).any():  # a spreadsheet may have tidied the names of an economy made in Python
        known = {_tidy(name): k for k, name in enumerate(names)}
        found = np.where(found < 0, [known.get(_tidy(name), -1) for name in saved], found)
    indices = found[column.codes]
    for row in first_few(indices < 0)[:5]:
        table.fault(f"{column.text[row].as_py()!r} is not in the economy.", row, column)
    return indices


def _hoards_and_rates(saved: _SavedNumbers) -> tuple[Floats, Floats]:
    economy = saved.economy
    hoards, rates = np.zeros(economy.shape[:2]), np.zeros(economy.shape[0])
    if not economy.is_dated:
        return hoards, rates
    keeps = economy.policy.token_life == "durable" and not economy.is_walrasian
    needs = {
        "balance_sheets": (keeps, "hoards"),
        "periods": (economy.policy.loans, "interest rates"),
    }
    if lacking := [
        f"{n} (the {what})"
        for n, (is_needed, what) in needs.items()
        if is_needed and n not in saved.tables
    ]:
        raise InputError(
            f"{saved.folder} cannot be verified, since plans over time cannot be checked without "
            f"{' and '.join(lacking)}. Solve again, and save that too."
        )
    if "balance_sheets" in saved.tables:
        hoards = saved.numbers("balance_sheets", ["hoarding"])[0]
    if "periods" in saved.tables:
        rates = np.nan_to_num(saved.numbers("periods", ["interest_rate"])[0])
    return hoards, rates


def _activities(saved: _SavedNumbers) -> Floats:
    if saved.economy.firms is None:
        if saved.summary.get("size", {}).get("firms"):
            raise InputError(f"{saved.folder} is the result of an economy with firms, unlike this.")
        return np.zeros((saved.economy.shape[0], 0))
    if "firms" not in saved.tables:
        raise InputError(
            f"{saved.folder} cannot be verified without the table firms, since prices do not fix "
            "the firms' activities. Solve again, and save that too."
        )
    return saved.numbers("firms", ["activity"])[0]


def _of_firm_trades(saved: _SavedNumbers, result: Allocation) -> Iterator[Residual]:
    if result.economy.firms is not None and "firm_trades" in saved.tables:
        headings = ["bought", "sold"]
        tables = saved.numbers("firm_trades", headings, complete=False)
        for heading, values, true in zip(headings, tables, result.of_firms[:2], strict=True):
            yield _difference("firm_trades", heading, np.nan_to_num(values), true)


def _by_prices_alone(saved: _SavedNumbers, prices: Floats, activities: Floats) -> Verification:
    """Demand at the saved prices can confirm them. It cannot refute them, as traders may tie."""
    from tokeneq.solvers.demand import demand

    economy, why = saved.economy, "prices alone do not fix what each trader holds"
    with suppress(TokeneqError), np.errstate(all="ignore"):
        check = None
        if not economy.is_dated:
            chosen = demand(economy, prices[0]).outcome
            check = check_outcome(economy, replace(chosen, activities=activities))
        if check is not None and check.passed:
            warnings.warn(
                f"{saved.folder} has no allocation table, so only its prices were checked, with "
                "each trader's demand worked out afresh.",
                InputNote,
                stacklevel=2,
            )
            others = [name for name in _DERIVED if name in saved.tables]
            unchecked = ["the holdings, as the allocation table was not saved"]
            unchecked += [f"{name}, which is computed from the holdings" for name in others]
            return Verification(check.residuals, (*unchecked, f"the figures in {RESULT.record}"))
        if check is not None:
            why = (
                f"demand at the saved prices does not pass the check: {check}. Either the prices "
                "are wrong for this economy, or they do not fix the holdings closely enough"
            )
    raise InputError(
        f"{saved.folder} cannot be verified. It has no allocation table, and {why}. Solve again, "
        "and save that table too."
    )


def _of_derived_tables(
    saved: _SavedNumbers, result: Allocation, unchecked: list[str]
) -> Iterator[Residual]:
    for name in _DERIVED:
        if not {"periods": result.economy.is_dated, "firms": result.economy.firms}.get(name, True):
            continue
        if name not in saved.tables:
            unchecked.append(f"{name}, which was not saved")
            continue
        frame, headings = getattr(result, name), saved.headings(name)
        unsaved = [one for one in versions.later_columns(name) if one not in headings]
        frame = frame.drop(columns=unsaved, errors="ignore")
        if others := [one for one in headings if one and one not in (*frame, *KINDS, "firm")]:
            unchecked.append(f"in {name}, the columns {', '.join(others)}")
        # A balance is a difference, so its error is judged against the whole sheet.
        floors: dict[Any, Any] = dict.fromkeys(
            frame if name == "balance_sheets" else (), frame.abs().max(axis=1)
        )
        if name == "firms":
            floors = {"tax": frame["sales"], "profit": frame["sales"], "margin": 1.0}
        for heading, values in zip(frame, saved.numbers(name, list(frame)), strict=True):
            floor = np.asarray(floors.get(heading, 0.0))
            yield _difference(name, str(heading), values, frame[heading].to_numpy(), floor)
    if others := [name for name in ("deciles", "groups") if name in saved.tables]:
        unchecked.append(f"the comparison in {' and '.join(others)}")
    if others := [key for key in _OF_OTHER_SOLVES if key in saved.summary]:
        unchecked.append(f"in {RESULT.record}, {', '.join(others)}")


def _of_summary(saved: _SavedNumbers, result: Allocation) -> Iterator[Residual]:
    if "prices" not in saved.summary:
        return
    for key, true in headline_figures(result).items():
        if key in YIELDS and key not in saved.summary:  # of an earlier version
            continue
        stated, meant = _flat(saved.summary.get(key)), _flat(true)
        values = np.array([stated.get(place, np.nan) for place in meant])
        residual = _difference(RESULT.record, key, values, np.array(list(meant.values())))
        yield residual._replace(place=f"{RESULT.record}, {key}")


def _flat(value: Any, place: tuple[str, ...] = ()) -> dict[tuple[str, ...], float]:
    if not isinstance(value, dict):
        return {place: float(value) if isinstance(value, int | float) else np.nan}
    return {k: v for name, one in value.items() for k, v in _flat(one, (*place, name)).items()}


def _difference(
    table: str, heading: str, saved: Floats, true: Floats, floor: Any = 0.0
) -> Residual:
    saved, true = saved.ravel(), true.ravel()
    same = (saved == true) | np.isnan(saved) & ~np.isfinite(true)  # Stata has no infinity
    with np.errstate(all="ignore"):
        errors = np.where(same, 0.0, np.abs(saved - true) / np.maximum(np.abs(true), floor))
    size = float(np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max())
    return Residual("the saved tables agree", size, f"{table}, column {heading!r}")
