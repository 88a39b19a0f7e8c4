"""Rechecking a saved result against its economy."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.allocation import Allocation
from tokeneq.equilibrium.check import Check, Residual, check_outcome
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.errors import InputError, InputNote, TokeneqError
from tokeneq.io.contents import kinds_in, refuse_other_kinds
from tokeneq.io.economies.layout import KINDS
from tokeneq.io.results.folder import FORMAT_VERSION, SUMMARY
from tokeneq.io.results.provenance import in_saved_order, saved_economy
from tokeneq.io.results.saved_numbers import SavedNumbers
from tokeneq.io.results.writing import finite_or_none, headline_figures

_DERIVED = {"balance_sheets": ["trader"], "welfare": ["trader"], "periods": []}
_OF_OTHER_SOLVES = ("effects", "real_volume", "incidence", "least_growth_without_hoarding")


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


def check_saved(economy: Economy, folder: Path, may_reorder: bool = False) -> Verification:
    if "economy" not in kinds_in(folder):  # beside one, tables from elsewhere need no summary
        refuse_other_kinds(folder, "result")
    saved = SavedNumbers(economy, folder)
    economy = saved.economy = in_saved_order(economy, folder, saved.period_order(), may_reorder)
    prices = saved.numbers("prices", ["good"], ["price"], complete=False)[0]
    offered = np.array([market.supply > 0 for market in economy.markets])
    prices[np.isnan(prices) & ~offered] = 0.0
    if not saved.has("allocation"):
        return _by_prices_alone(saved, prices)
    endowments, bought, sold, holdings = saved.numbers(
        "allocation", ["trader", "good"], ["endowment", "bought", "sold", "holding"]
    )
    outcome = Outcome(prices, holdings, bought - sold, *_hoards_and_rates(saved))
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
        *_of_summary(saved, result),
    ]
    worst = max(differences, key=lambda residual: residual.size)
    return Verification((*check.residuals, worst), tuple(unchecked))


def _hoards_and_rates(saved: SavedNumbers) -> tuple[Floats, Floats]:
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
        if is_needed and not saved.has(n)
    ]:
        raise InputError(
            f"{saved.folder} cannot be verified, since plans over time cannot be checked without "
            f"{' and '.join(lacking)}. Solve again, and save that too."
        )
    if saved.has("balance_sheets"):
        hoards = saved.numbers("balance_sheets", ["trader"], ["hoarding"])[0]
    if saved.has("periods"):
        rates = np.nan_to_num(saved.numbers("periods", [], ["interest_rate"])[0])
    return hoards, rates


def _by_prices_alone(saved: SavedNumbers, prices: Floats) -> Verification:
    """Demand at the saved prices can confirm them. It cannot refute them, as traders may tie."""
    from tokeneq.solvers.demand import demand

    economy, why = saved.economy, "prices alone do not fix what each trader holds"
    with suppress(TokeneqError), np.errstate(all="ignore"):
        result = None if economy.is_dated else demand(economy, prices[0])
        check = None if result is None else check_outcome(economy, result.outcome)
        if result is not None and check is not None and check.passed:
            warnings.warn(
                f"{saved.folder} has no allocation table, so only its prices were checked, with "
                "each trader's demand worked out afresh.",
                InputNote,
                stacklevel=2,
            )
            others = [name for name in _DERIVED if saved.has(name)]
            unchecked = ["the holdings, as the allocation table was not saved"]
            unchecked += [f"{name}, which is computed from the holdings" for name in others]
            return Verification(check.residuals, (*unchecked, f"the figures in {SUMMARY}"))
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
    saved: SavedNumbers, result: Allocation, unchecked: list[str]
) -> Iterator[Residual]:
    for name, keys in _DERIVED.items():
        if name == "periods" and not result.economy.is_dated:
            continue
        if not saved.has(name):
            unchecked.append(f"{name}, which was not saved")
            continue
        frame, headings = getattr(result, name), saved.headings(name)
        if "velocity" not in headings:
            frame = frame.drop(columns="velocity", errors="ignore")  # the first release had none
        if others := [one for one in headings if one and one not in (*frame, *KINDS)]:
            unchecked.append(f"in {name}, the columns {', '.join(others)}")
        # A balance is a difference, so its error is judged against the whole sheet.
        floor = frame.abs().max(axis=1).to_numpy() if name == "balance_sheets" else 0.0
        for heading, values in zip(frame, saved.numbers(name, keys, list(frame)), strict=True):
            yield _difference(name, str(heading), values, frame[heading].to_numpy(), floor)
    if others := [name for name in ("deciles", "groups") if saved.has(name)]:
        unchecked.append(f"the comparison with Walrasian exchange in {' and '.join(others)}")
    if others := [key for key in _OF_OTHER_SOLVES if key in saved.summary]:
        unchecked.append(f"in {SUMMARY}, {', '.join(others)}")


def _of_summary(saved: SavedNumbers, result: Allocation) -> Iterator[Residual]:
    if "prices" not in saved.summary:  # the first release's figures are left as they were
        return
    for key, true in headline_figures(result).items():
        stated, meant = _flat(saved.summary.get(key)), _flat(true)
        values = np.array([stated.get(place, np.nan) for place in meant])
        residual = _difference(SUMMARY, key, values, np.array(list(meant.values())))
        yield residual._replace(place=f"{SUMMARY}, {key}")


def _flat(value: Any, place: tuple[str, ...] = ()) -> dict[tuple[str, ...], float]:
    if not isinstance(value, dict):
        return {place: float(value) if isinstance(value, int | float) else np.nan}
    return {k: v for name, one in value.items() for k, v in _flat(one, (*place, name)).items()}


def _difference(
    table: str, heading: str, saved: Floats, true: Floats, floor: Any = 0.0
) -> Residual:
    saved, true = saved.ravel(), true.ravel()
    same = (saved == true) | np.isnan(saved) & np.isnan(true)
    with np.errstate(all="ignore"):
        errors = np.where(same, 0.0, np.abs(saved - true) / np.maximum(np.abs(true), floor))
    size = float(np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max())
    return Residual("the saved tables agree", size, f"{table}, column {heading!r}")
