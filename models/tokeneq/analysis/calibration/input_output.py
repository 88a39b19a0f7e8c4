"""National accounts, from an input-output table or from make and use tables, in values.

1. Leave out the totals: lines that are so named, or that sum a run of the lines before them.
2. Products are the rows that something makes, and industries the columns that make them. Other rows
   are primary inputs, and other columns final uses.
3. Test two identities, and close what is only rounding:

       each product    Σ uses = output + imports       by scaling its supplies
       each industry   Σ inputs = output               by scaling its primary inputs

   The flows of products into industries so stay as published, and with them the multipliers.
4. Taxes become part of an industry's primary inputs, and are left out for final users.
5. A column of imports becomes a row: each user imports the same share of a product.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.analysis.calibration.accounts import next_two_digits
from tokeneq.analysis.calibration.observation import Assumption
from tokeneq.analysis.calibration.screening import Alert
from tokeneq.arrays import Floats
from tokeneq.economy.names import keyword, spelling_among
from tokeneq.errors import InputError, listed, suggestion
from tokeneq.formats import amount, counted, percent

# The codes are those of the US Bureau of Economic Analysis, and of the European System of Accounts.
_TOTAL = re.compile(r"(?i)\b(sub|grand )?totals?\b|^sum$|^T0\d\d$|^(gross )?output$")
_TAXES = re.compile(r"(?i)\btax(es)?\b|\bsubsidies\b|^V002|^D2[19]")
_IMPORTS = re.compile(r"(?i)^(less:? )?imports?\b|^F050")
_SAME_SUM, _MOST_BY_ROUNDING = 2e-3, 0.01
_MOST_NAMED = 3


@dataclass(frozen=True, eq=False)
class Accounts:
    """A negative use is a supply."""

    use: pd.DataFrame  # products and then primary inputs, by industries and then final uses
    make: pd.DataFrame  # industries by products
    imports: "pd.Series[float]"  # by product, from a column that is named as this series is
    notes: tuple[str, ...] = ()

    @property
    def primary(self) -> pd.Index:
        return self.use.index[~self.use.index.isin(self.make.columns)]

    @property
    def final_uses(self) -> pd.Index:
        return self.use.columns[~self.use.columns.isin(self.make.index)]


def accounts_of(
    use: Any, make: Any, taxes: Collection[str] | None, imports: str | None, tolerance: float
) -> Accounts:
    """Balanced, without totals and taxes, and with imports still apart."""
    use, notes = _as_flows(use, "input_output"), list[str]()
    if make is None:
        own = [name for name in use.columns if name in use.index]
        own = [name for name in own if not (_TOTAL.search(name) or _IMPORTS.search(name))]
        products = industries = pd.Index(own, dtype=object)
    else:
        make = _lined_up(_as_flows(make, "make"), use)
        industries, products = make.index, make.columns
    if products.empty:
        raise InputError(
            "No name stands for both a row and a column of the table, so no industry is known to "
            "make anything. Name them alike or, if this is a use table, give the make table too."
        )
    rows, columns = _without_totals(use, products), _without_totals(use.T, industries)
    if totals := [
        *use.index.difference(rows, sort=False),
        *use.columns.difference(columns, sort=False),
    ]:
        notes.append(f"Left out {counted(len(totals), 'total')}: {listed(totals, 8)}.")
    use = use.loc[rows, columns].copy()
    brought = _imports_out_of(use, use.columns[len(industries) :], products, imports)
    if make is None:
        outputs = (use.loc[products].sum(axis=1) - brought).clip(lower=0)
        make = pd.DataFrame(np.diag(outputs), industries, products)
    accounts = _balanced(Accounts(use, make, brought, tuple(notes)), tolerance)
    if taxes is None:
        taxes = [name for name in accounts.primary if _TAXES.search(name)]
    return _without_taxes(accounts, [named(one, accounts.primary, "row of taxes") for one in taxes])


def named(name: object, among: pd.Index, what: str) -> str:
    if (found := spelling_among(str(name), among, keyword)) not in among:
        hint = suggestion(found, among) or f" It may be one of {listed(among, 12)}."
        raise InputError(f"The table has no {what} called {name!r}.{hint}")
    return found


def _as_flows(table: Any, what: str) -> pd.DataFrame:
    try:
        flows: pd.DataFrame = table.rename(index=str, columns=str).astype(float).fillna(0.0)
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"{what} must be a frame of numbers, with the names of its rows as the index. "
            "read_observation reads one from a file."
        ) from None
    if flows.index.has_duplicates or flows.columns.has_duplicates or np.isinf(flows).any(axis=None):
        raise InputError(f"{what} needs finite numbers, and its own name for each row and column.")
    return flows


def _lined_up(make: pd.DataFrame, use: pd.DataFrame) -> pd.DataFrame:
    """Industries by products. A supply table is the other way round."""

    def matches(table: pd.DataFrame) -> int:
        return int(table.index.isin(use.columns).sum() + table.columns.isin(use.index).sum())

    make = make.T if matches(make.T) > matches(make) else make
    kept = []
    for table, known, kind in ((make, use.columns, "column"), (make.T, use.index, "row")):
        own = pd.Index([one for one in table.index if one in known and not _TOTAL.search(one)])
        if len(others := _without_totals(table, own)[len(own) :]):
            raise InputError(
                f"The make table has {listed(others)}, which is no total, and has no {kind} in the "
                "use table. Name them alike, or leave it out with --ignore-column."
            )
        kept.append(own)
    make = make.reindex(kept[0], columns=kept[1])
    if (make < 0).any(axis=None):
        raise InputError(
            f"Industry {listed(make.index[(make < 0).any(axis=1)])} makes less than 0."
        )
    return make


def _without_totals(table: pd.DataFrame, core: pd.Index) -> pd.Index:
    """The `core` rows, and then the others that are no totals."""
    kept: list[int] = []
    values = table.to_numpy()
    for place, name in enumerate(table.index):
        if name not in core:
            above = values[kept][values[kept].any(axis=1)]
            gaps = np.abs(above[::-1].cumsum(axis=0)[1:] - values[place]).sum(axis=1)
            if _TOTAL.search(name) or (gaps < _SAME_SUM * np.abs(values[place]).sum()).any():
                continue
        kept.append(place)
    return core.append(table.index[kept].difference(core, sort=False))


def _imports_out_of(
    use: pd.DataFrame, final: pd.Index, products: pd.Index, stated: str | None
) -> "pd.Series[float]":
    """In place. What has the other sign, as margins on imports do, stays as a final use."""
    found = [one for one in final if _IMPORTS.search(one)]
    found = found if stated is None else [named(stated, final, "column of imports")]
    brought = pd.Series(0.0, products, name=found[0] if found else None)
    for name in found:
        column = use.loc[products, name] * (-1 if use[name].sum() > 0 else 1)
        use[name] = column.clip(lower=0).reindex(use.index, fill_value=0.0)
        brought -= column.clip(upper=0)
    return brought


def _balanced(accounts: Accounts, tolerance: float) -> Accounts:
    use, make, imports = accounts.use, accounts.make, accounts.imports
    of_products = use.loc[make.columns]
    used = of_products.clip(lower=0).sum(axis=1)
    supplied = make.sum() + imports - of_products.clip(upper=0).sum(axis=1)
    sides = {
        "product": (used, supplied, sum(make.shape)),
        "industry": (use[make.index].sum(), make.sum(axis=1), sum(use.shape)),
    }
    unit, faults, worst, needed = _last_digit(use.to_numpy()), list[str](), (0.0, ""), 0.0
    for kind, (debits, credits, cells) in sides.items():
        gaps, sizes = (debits - credits).abs(), np.maximum(debits.abs(), credits.abs()) + 1e-300
        # The errors of so many rounded cells seldom add up to more.
        is_rounding = gaps <= np.minimum(1.5 * unit * np.sqrt(cells), _MOST_BY_ROUNDING * sizes)
        errors = (gaps / sizes).sort_values(ascending=False, kind="stable")
        beyond = errors[(errors > max(tolerance, 1e-12)) & ~is_rounding[errors.index]]
        faults += _faults(kind, beyond.index, debits, credits)
        worst = max(worst, (errors.iloc[0], f"{kind} {errors.index[0]!r}"))
        needed = max(needed, beyond.max() if len(beyond) else 0.0)
    if faults:
        enough = next_two_digits(needed)
        advice = (
            f"The accounts are off by up to {percent(enough, 2)}. --tolerance "
            f"{percent(enough, to_type=True)} (tolerance={enough:g} in Python) would accept them. "
            "If a row or column only repeats part of another, leave it out with --ignore-column."
        )
        raise InputError([*faults, advice])
    scales, use = (used / supplied).where(supplied > 0, 1.0), use.copy()
    use.loc[make.columns] = of_products.where(of_products >= 0, of_products.mul(scales, axis=0))
    notes = [
        Alert(
            "To make the accounts exact, supplies and primary inputs were adjusted. The largest "
            f"gap was {percent(worst[0], 2)}, for the {worst[1]}."
        )
    ] * bool(worst[0] > 1e-7)
    imports = pd.Series(imports * scales, name=imports.name)
    return Accounts(use, make * scales, imports, (*accounts.notes, *notes))


def _last_digit(values: Floats) -> float:
    """The unit to which the table seems to be rounded, or 0."""
    units = (10.0**power for power in range(0, -7, -1))
    return next(
        (one for one in units if np.abs(values / one - np.round(values / one)).max() < 1e-4), 0.0
    )


def _faults(kind: str, names: pd.Index, debits: Any, credits: Any) -> Iterator[str]:
    debit, credit = ("uses", "supplies") if kind == "product" else ("inputs", "outputs")
    for name in names[:_MOST_NAMED]:
        yield (
            f"The {kind} {name!r} does not balance: its {debit} sum to {amount(debits[name])}, and "
            f"its {credit} to {amount(credits[name])}."
        )
    if len(names) > _MOST_NAMED:
        yield f"There are smaller gaps for {len(names) - _MOST_NAMED:,} more."


def _without_taxes(accounts: Accounts, taxes: list[str]) -> Accounts:
    """Whatever else an industry's inputs fall short of its output by goes the same way."""
    use, industries = accounts.use.drop(index=taxes), accounts.make.index
    primary = accounts.primary.difference(taxes, sort=False)
    paid = use.loc[primary, industries].clip(lower=0)
    if not paid.any(axis=None):
        raise InputError(
            "The table has no primary input, such as wages, so nobody would earn anything. Add the "
            "rows of value added."
        )
    paid.loc[:, paid.sum() == 0] = paid.sum(axis=1).to_numpy()[:, None] * np.ones(
        (paid.sum() == 0).sum()
    )
    rest = accounts.make.sum(axis=1) - use[industries].sum()
    use.loc[primary, industries] += paid / paid.sum() * rest
    note = Assumption(
        f"The taxes that are already in the table ({listed(taxes)}) are not modelled. For firms "
        "they count as part of the primary inputs, and for final users they are left out."
    )
    return replace(accounts, use=use, notes=(*accounts.notes, *[note] * bool(taxes)))


def with_imports_as_a_row(accounts: Accounts) -> Accounts:
    if not (imports := accounts.imports).any():
        return accounts
    use, name = accounts.use.copy(), str(imports.name)
    bought = use.loc[imports.index].clip(lower=0)
    shares = (imports / bought.sum(axis=1)).fillna(0.0)
    imported = bought.mul(shares.mask(shares > 1 - 1e-12, 1.0), axis=0)
    use.loc[imports.index] -= imported
    use.loc[name] = imported.sum() + (use.loc[name] if name in use.index else 0.0)
    note = Assumption(
        f"The column {name!r} holds imports, which became a primary good of that name. Each user "
        "imports the same share of a product."
    )
    return replace(accounts, use=use, imports=0 * imports, notes=(*accounts.notes, note))
