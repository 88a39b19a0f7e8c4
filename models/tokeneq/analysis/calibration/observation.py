"""What was observed, as arrays: either prices with quantities, or a survey of households.

A survey needs more than lining up. Its values are divided by prices, and households and goods
without spending are left out. It does not show who owns what, so a table or a rule must say. Under
a rule household i, with the survey weight n_i and the income y_i, owns of every good j

    y_i / Σ_k n_k y_k  times  Σ_k n_k x_kj,

so that all that is consumed is owned.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.analysis.calibration import screening
from tokeneq.analysis.calibration.screening import Alert
from tokeneq.arrays import ROUNDING, Flags, Floats
from tokeneq.economy import labelled, validation
from tokeneq.economy.changes import selected
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.economy.schema import GOOD, TRADER
from tokeneq.equilibrium.check import as_table
from tokeneq.errors import InputError, InputNote, listed, require_one_of
from tokeneq.formats import amount, counted, percent

_NOT_FOR_THE_DRAFT = ("tokens", "trader_tokens", "transfer", "subsistence")
_OF_CALIBRATION = ("income_elasticity", "frisch")
_RULES = ("earnings", "income", "spending", "equal")
_UNUSED_INCOMES = "The incomes were not used: a household's income is the value of what it owns."


class Assumption(str):
    """A note on what the data did not say, and the user may want to choose."""

    __slots__ = ()


@dataclass(frozen=True, eq=False)
class Observation:
    """Quantities and money are per member, and money is counted as `prices` are."""

    draft: Economy  # all that is known of the economy, but for money and subsistence
    prices: Floats
    holdings: Floats
    tokens: Floats  # NaN where they are not stated
    transfers: Floats
    subsistence: Floats
    income_elasticities: Floats  # traders by goods; NaN where they are not stated
    frisch: Floats  # NaN where it is not stated
    is_survey: bool = False
    by_rule: bool = False  # everyone owns a share of every good
    buys_all: bool = False  # nobody owns any, as firms make them; the draft's endowments are void
    left_out: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def market(self) -> Market:
        return self.draft.market

    @property
    def is_taxed(self) -> bool:
        return bool(self.market.tax_rates.any())

    @cached_property
    def trades(self) -> Floats:
        trades = self.holdings - self.market.endowments
        return np.where(np.abs(trades) <= ROUNDING * self.holdings, 0.0, trades)

    @cached_property
    def own_prices(self) -> Floats:
        """What each trader pays or gets. For a good not traded, the geometric middle."""
        places = np.where(self.trades == 0, 0.5, self.trades > 0)
        places = np.ones(places.shape) if self.buys_all else places
        return self.market.selling_prices(self.prices) * (1 + self.market.wedges) ** places

    @cached_property
    def flows(self) -> Floats:
        """Money paid for each good, tax included; negative for sales."""
        return self.own_prices * self.trades

    @property
    def deficits(self) -> Floats:
        """Purchases and tax, less sales and the transfer."""
        deficits: Floats = self.flows.sum(axis=1) - self.transfers
        return deficits

    @property
    def turnover(self) -> Floats:
        turnover: Floats = np.abs(self.flows).sum(axis=1) + np.abs(self.transfers)
        return turnover

    @property
    def volumes(self) -> tuple[Floats, Floats]:
        """By good, what all members buy and what they sell."""
        counts = self.market.counts
        return counts @ np.maximum(self.trades, 0.0), counts @ np.maximum(-self.trades, 0.0)

    @property
    def tax(self) -> float:
        return float(self.volumes[0] @ (self.market.tax_rates * self.prices))


def from_quantities(
    prices: Any, endowments: Any, holdings: Any, settings: dict[str, Any]
) -> Observation:
    draft = _draft_of(endowments, settings)
    stated = _stated_in(draft, prices, settings)
    held = as_table(draft, holdings, "holdings")
    if faults := list(validation.table_faults("holdings", held[None], draft.axes)):
        raise InputError(faults)
    return Observation(draft, holdings=held, **stated)


def _draft_of(endowments: Any, settings: dict[str, Any]) -> Economy:
    withheld = (*_NOT_FOR_THE_DRAFT, *_OF_CALIBRATION)
    known = {name: value for name, value in settings.items() if name not in withheld}
    return Economy(endowments, tokens=0.0, **known)


def _stated_in(draft: Economy, prices: Any, settings: dict[str, Any]) -> dict[str, Any]:
    """The fields of an Observation that line up with the draft's traders and goods."""
    market, (_, traders, goods) = draft.market, draft.axes
    common, own = settings.get("tokens"), settings.get("trader_tokens")
    if not labelled.is_scalar(common):
        common, own = None, common
    notes: tuple[str, ...] = ()
    if not market.tax_rates.any():
        if common:
            notes = (
                f"Without a tax tokens have no value, so the {common:g} tokens that you gave were "
                "left out.",
            )
        common = 0.0
    tokens = labelled.numbers_along(traders, own, "tokens", np.nan)
    usual = labelled.numbers_along(traders, common, "tokens", np.nan)
    tokens = np.where(np.isnan(tokens), usual, tokens)
    quoted = labelled.numbers_along(goods, prices, "prices", np.nan)
    transfers = labelled.numbers_along(traders, settings.get("transfer"), "transfer", 0.0)
    needs = labelled.read_weights(settings.get("subsistence"), draft.axes, "subsistence", 0.0)
    given = np.where(np.isnan(tokens), 0.0, tokens)
    if faults := [
        *validation.range_faults("A price", quoted, quoted > 0, "above 0", goods),
        *validation.range_faults("tokens", given, given >= 0, "0 or more", traders),
        *validation.range_faults("transfer", transfers, transfers < np.inf, "a number", traders),
        *validation.table_faults("subsistence", needs, draft.axes),
    ]:
        raise InputError(faults)
    if isinstance(elasticities := settings.get("income_elasticity"), pd.DataFrame):
        elasticities = as_table(draft, elasticities, "income_elasticity")
    else:
        elasticities = labelled.numbers_along(goods, elasticities, "income_elasticity", np.nan)
    return {
        "prices": quoted,
        "tokens": tokens,
        "transfers": transfers * (1.0 if market.numeraire is None else quoted[market.numeraire]),
        "subsistence": needs[0],
        "income_elasticities": np.broadcast_to(elasticities, market.shape),
        "frisch": labelled.numbers_along(traders, settings.get("frisch"), "frisch", np.nan),
        "notes": notes,
    }


def from_survey(
    name: str,
    table: Any,
    prices: Any,
    endowments: Any,
    income: Any,
    settings: dict[str, Any],
    as_given: bool,
    by_transfers: bool,
) -> Observation:
    """`name` is spending if the tables hold values, and holdings if they hold quantities."""
    with _speaking_of(name, "endowments"):
        values, axes = labelled.read_endowments(table)
    if len(values) > 1:
        raise InputError(f"{name} has several periods, and calibration works on one.")
    defaults = {f"{axis.kind}s": axis.given for axis in axes} | {"utility": "ces-share"}
    given = {key: value for key, value in settings.items() if value is not None}
    if "weights" in given:
        raise InputError(
            "`weights` are the weights of goods in utility, which calibration finds itself. Give "
            "households' survey weights as `count`."
        )
    with _speaking_of(name):
        rates = {"tax_rate": 0.0} | given
        if not labelled.is_scalar(rates["tax_rate"]):  # goods that are left out are exempt
            rates |= {"tax_rate": 0.0, "good_tax_rates": rates["tax_rate"]}
        whole = _draft_of(np.ones(values.shape), defaults | rates | {"count": 1.0})
        stated = _stated_in(whole, 1.0 if prices is None else prices, given)
        counts = labelled.numbers_along(whole.axes[TRADER], given.get("count"), "count", 1.0)
        ownership = _ownership_in(whole, endowments, income, by_transfers)
    # A row with no answer at all is an empty one. Any other gap is a fault.
    values = np.where(np.isnan(values).all(axis=2, keepdims=True), 0.0, values)
    _refuse_faults(whole, name, values, counts)
    found = screening.unscreened(values[0])
    if not as_given:
        found = screening.screened(name, values[0], whole.traders, whole.goods)
        incomes = ownership.incomes if ownership.rule == "income" else None
        used = {"weight": counts, "income": incomes}
        used["size"] = None if whole.sizes is None else np.asarray(whole.sizes, float)
        for what, column in used.items():
            if column is not None:
                column = np.where(found.values.any(axis=1), column, np.nan)
                found.notes.extend(screening.missing_value_codes(what, column, whole.traders))
        whole = _with_one_spelling_of_groups(whole, found.notes)
    for note in found.notes:
        warnings.warn(str(note), InputNote, stacklevel=3)
    units = stated["prices"] if name == "spending" else np.ones(whole.shape[GOOD])
    held, empty = found.values / units, ~found.values.any(axis=1)
    rows = ~empty & (counts > 0)
    if not rows.any():
        raise InputError(f"{name}: no household with a weight above 0 spends anything.")
    columns = found.goods & (held[rows].any(axis=0) | ownership.owned(rows))
    cells = np.ix_(rows, columns)
    seen = Observation(
        _part_of(whole, rows, columns, counts),
        prices=stated["prices"][columns],
        holdings=held[cells],
        tokens=stated["tokens"][rows],
        transfers=stated["transfers"][rows],
        subsistence=(stated["subsistence"] / units)[cells],
        income_elasticities=stated["income_elasticities"][cells],
        frisch=stated["frisch"][rows],
        is_survey=True,
        left_out=tuple(whole.traders[~rows]),
        notes=(
            *stated["notes"],
            *found.notes,
            *_omissions(whole, empty & found.households, ~rows & ~empty, found.goods & ~columns),
            *_assumptions(whole, name, prices, given),
        ),
    )
    return ownership.endow(seen, rows, columns, units)


@contextmanager
def _speaking_of(table: str, wording: str = "in the endowments") -> Iterator[None]:
    """A survey takes its names from `table`, where an economy takes them from the endowments."""
    try:
        yield
    except InputError as error:
        ours = wording.replace("endowments", table)
        raise InputError(fault.replace(wording, ours) for fault in error.faults) from None


def _refuse_faults(whole: Economy, name: str, values: Floats, counts: Floats) -> None:
    faults = list(validation.table_faults(name, values, whole.axes))
    if (values < 0).any():
        faults.insert(1, screening.ON_NEGATIVES)
    spends = values[0].any(axis=1)
    if (unweighted := spends & np.isnan(counts)).any():
        faults.append(f"The household {listed(whole.traders[unweighted])} has no weight.")
    counts = np.where(np.isnan(counts), 0.0, counts)
    faults += validation.range_faults(
        "A household's weight", counts, counts >= 0, "0 or more", whole.axes[TRADER]
    )
    if faults:
        raise InputError(faults)


def _with_one_spelling_of_groups(whole: Economy, notes: list[Alert]) -> Economy:
    """`NORTH` and `north` are one group, spelled as most of its households spell it."""
    if (groups := whole.groups) is None:
        return whole
    names = pd.Series(groups.dropna().unique())
    names = names.iloc[np.argsort(-groups.value_counts()[names].to_numpy(), kind="stable")]
    usual = names.groupby(names.str.casefold().str.strip()).transform("first")
    if not (differ := names != usual).any():
        return whole
    notes.append(
        Alert(
            f"Groups that differ only in letter case were made one: {listed(names[differ])} "
            f"became {listed(usual[differ])}."
        )
    )
    return whole.replace(group=groups.map(dict(zip(names, usual, strict=True))).tolist())


def _part_of(whole: Economy, rows: Flags, columns: Flags, counts: Floats) -> Economy:
    settings = whole.settings() | {"count": counts, "weights": None}
    settings |= {"traders": whole.traders, "goods": whole.goods}
    return Economy(**selected(settings, np.flatnonzero(rows), np.flatnonzero(columns)))


def _omissions(whole: Economy, empty: Flags, weightless: Flags, unwanted: Flags) -> Iterator[str]:
    for names, kind, why in (
        (whole.traders[empty], "household", "with no spending, and so no tastes to fit"),
        (whole.traders[weightless], "household", "with a weight of 0"),
        (whole.goods[unwanted], "good", "that nobody spends anything on"),
    ):
        if len(names):
            yield Alert(f"Left out {counted(len(names), kind)} {why}: {listed(names)}.")


def _assumptions(whole: Economy, name: str, prices: Any, given: dict[str, Any]) -> Iterator[str]:
    if name == "spending" and prices is None:
        yield "There are no prices, so each good is measured in units that cost 1 in the survey."
    elif name == "spending":
        yield "The tables were read as values, and divided by the prices to give quantities."
    if "count" not in given:
        yield "No weights were given, so each household counts once."
    if not given.keys() & {"tax_rate", "good_tax_rates"}:
        yield "No tax rate was given, so the survey is taken as exchange with no tax and no tokens."
    elif name == "spending" and whole.market.tax_rates.any() and not whole.market.taxes_sales:
        yield (
            "Spending is taken to exclude the tax, which each household pays in addition on what "
            "it buys."
        )
    if "elasticity" not in given and (whole.trader_table["utility"] != "cobb-douglas").any():
        yield Assumption(
            "One survey cannot show how households respond to prices. The elasticity of "
            "substitution was left at 2; give your own with --elasticity."
        )


@dataclass(frozen=True, eq=False)
class _Ownership:
    """For every row and column of the survey, even those that are left out."""

    rule: str | None
    table: Floats | None
    incomes: Floats | None
    by_transfers: bool  # they will make up what a household spends beyond its income

    def owned(self, rows: Flags) -> Any:
        """By good, whether the table gives these households any."""
        return self.table is not None and self.table[rows].any(axis=0)

    def endow(self, seen: Observation, rows: Flags, columns: Flags, units: Floats) -> Observation:
        unused = self.incomes is not None and self.rule != "income"
        notes: list[str] = [Assumption(_UNUSED_INCOMES)] if unused else []
        if self.rule == "earnings":
            return replace(seen, buys_all=True, notes=(*seen.notes, *notes))
        if self.table is None:
            incomes, said = self._incomes(seen, rows)
            notes, draft = [*said, *notes], shared_out(seen, incomes)
        else:
            if lost := self.table[~rows].sum(axis=0) @ np.ones(len(units)):
                notes.append(
                    f"The endowments of the households that were left out, worth {amount(lost)}, "
                    "were left out too."
                )
            draft = seen.draft.replace(endowments=(self.table / units)[np.ix_(rows, columns)])
        return replace(seen, draft=draft, by_rule=self.table is None, notes=(*seen.notes, *notes))

    def _incomes(self, seen: Observation, rows: Flags) -> tuple[Floats, list[str]]:
        counts, opening = seen.market.counts, "Each household owns the same share of every good"
        if self.rule == "equal":
            note = Assumption(f"{opening}, and all own as much as each other.")
            return np.ones(len(counts)), [note]
        if self.rule == "spending" or self.incomes is None:
            less = ", less its transfer" * bool(seen.transfers.any())
            why = ", as no incomes were given" * (self.rule == "income")
            note = Assumption(f"{opening}, in proportion to its spending{less}{why}.")
            return earned(seen), [note]
        incomes = self.incomes[rows]
        notes: list[str] = [Assumption(f"{opening}, in proportion to its income.")]
        if (losses := (incomes < 0) & np.isfinite(incomes)).any():
            who = f"The household {listed(seen.draft.traders[losses])} has a negative income"
            if not self.by_transfers:
                raise InputError(
                    f"{who}, and nobody can own less than nothing. With --deficits transfers it "
                    "lives on a transfer. Or share the goods by spending, with --endowments "
                    "spending."
                )
            notes.append(
                Alert(f"{who}. That counts as 0: it owns nothing, and lives on a transfer.")
            )
            incomes = np.where(losses, 0.0, incomes)
        if (unknown := ~np.isfinite(incomes)).any():
            raise InputError(
                f"The household {listed(seen.draft.traders[unknown])} needs an income of 0 or "
                "more. Fill it in, or share the goods by spending, with --endowments spending."
            )
        if not incomes.any():
            raise InputError("Every income is 0, so the goods cannot be shared out by income.")
        total, spent = counts @ incomes, counts @ seen.holdings @ seen.prices
        if abs(total / spent - 1) > 1e-9:
            notes.append(
                Alert(
                    f"Incomes sum to {amount(total)} and spending to {amount(spent)}. All that is "
                    "consumed must be owned, so every income was "
                    f"{'raised' if spent > total else 'lowered'} by "
                    f"{percent(abs(spent / total - 1), 2)}."
                )
            )
        return incomes, notes


def _ownership_in(whole: Economy, endowments: Any, income: Any, by_transfers: bool) -> _Ownership:
    if endowments is None:
        raise InputError(
            "A survey shows what households consume, but not what they own. Give a table of "
            "endowments, or a rule. With --endowments earnings (endowments='earnings' in Python) "
            "firms make every good, so that a tax reaches all consumption, as a VAT does. With "
            "--endowments income each household owns the same share of every good, and pays tax "
            "only on what it consumes beyond that."
        )
    incomes = None
    if income is not None:
        incomes = labelled.numbers_along(whole.axes[1], income, "income", np.nan)
    if isinstance(endowments, str):
        require_one_of("The rule for endowments", endowments, _RULES)
        return _Ownership(endowments, None, incomes, by_transfers)
    table = labelled.read_weights(endowments, whole.axes, "endowments", 0.0)
    if faults := list(validation.table_faults("endowments", table, whole.axes)):
        raise InputError(faults)
    return _Ownership(None, table[0], incomes, by_transfers)


def earned(seen: Observation) -> Floats:
    """The incomes that would just pay for what is consumed, with no tax."""
    incomes: Floats = np.maximum(seen.holdings @ seen.prices - seen.transfers, 0.0)
    return incomes


def shared_out(seen: Observation, incomes: Floats) -> Economy:
    """The draft, with all that is consumed owned in proportion to these incomes."""
    counts = seen.market.counts
    shares = incomes / (counts @ incomes)
    return seen.draft.replace(endowments=np.outer(shares, counts @ seen.holdings))
