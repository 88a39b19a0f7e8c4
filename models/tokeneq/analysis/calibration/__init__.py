"""Calibration: the tastes and the money that make an observation an equilibrium.

1. Read the data into an `observation`, after `screening` a survey for what is not spending.
2. Balance its `accounts`, which also fixes everyone's tokens and transfer.
3. Fit subsistence. Beyond it demand is proportional to income, so with holdings x, income
   elasticities η that average 1 over the budget, and the Frisch parameter ω, the quantities are

       b_j = x_j (1 + η_j / ω).

4. Invert the first-order conditions of CES utility. With the elasticity σ, and p_j the price that
   the trader pays or gets, the weights are proportional to

       p_j (x_j - b_j)^(1/σ),  or, where they are shares, to  p_j^σ (x_j - b_j).

   A nest is fitted first, and enters the one above with its composite quantity and price. For a
   good that the trader does not trade, p_j is only known to lie between its selling and buying
   prices. Their geometric mean is taken, and the weight is reported as only bounded.
5. With the rule `earnings` or an `input_output` table, add the firms (see `production`).
6. Check the observation in the fitted economy, and solve that to confirm that it comes back.
"""

import copy
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tokeneq.analysis.calibration.accounts import as_settings, balanced
from tokeneq.analysis.calibration.input_output import (
    Accounts,
    accounts_of,
    named,
    with_imports_as_a_row,
)
from tokeneq.analysis.calibration.observation import (
    Assumption,
    Observation,
    from_quantities,
    from_survey,
)
from tokeneq.analysis.calibration.production import (
    EARNINGS,
    Fitted,
    bridge_of,
    household_column,
    with_categories,
    with_earnings,
    with_table,
)
from tokeneq.analysis.calibration.screening import Alert
from tokeneq.arrays import ROUNDING, Flags, Floats, of_the_others
from tokeneq.economy.demand import log_power_mean, log_sum, normalised
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.economy.nests import TOP
from tokeneq.economy.record import CalibrationRecord
from tokeneq.economy.utilities.base import log_of
from tokeneq.equilibrium.check import check_outcome
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import EquilibriumNotFound, InputError, listed, require_one_of
from tokeneq.formats import amount, counted, percent
from tokeneq.solvers.solve import solve

_USUAL_FRISCH = -2.0
_ON_USUAL_FRISCH = Assumption(
    "Where no Frisch parameter was given it is -2: half of spending is on subsistence. "
    "Give your own with --frisch."
)
_DEFICITS = ("refuse", "transfers")
_NOT_WITH_A_TABLE = (
    "prices",
    "endowments",
    "holdings",
    "tax_rate",
    "good_tax_rates",
    "tokens",
    "trader_tokens",
    "transfer",
)
_NEEDS_A_START = (
    "A plain solve finds no equilibrium of the fitted economy. In Python, give solve the observed "
    "prices as `start`."
)
_OTHER_EQUILIBRIA = (
    "The economy has other equilibria too, and a plain solve finds one of those. To get the "
    "observed one, list them all with solve --all, or in Python give solve the observed prices as "
    "`start`."
)
__all__ = ["Calibration", "calibrate"]


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """An economy that was fitted to an observation, as `calibrate` returns it.

    Attributes:
        economy: The fitted economy, whose `calibration` keeps the notes. Each trader's weights sum
            to 1.
        result: Its equilibrium, which is the observation.
        weight_bounds: The `lowest` and `highest` value of each weight that the observation only
            bounds, because the trader does not trade that taxed good.
        notes: Every assumption, and every change to the data.
        income_elasticities: By good, those `given` and those `fitted`, and the
            `subsistence_share` of consumption (0.5 is half).
        left_out: The households that are not in the economy.
        warnings: Those of the notes that tell of a change to the data, or a doubt about them.
    """

    economy: Economy
    result: Equilibrium
    weight_bounds: pd.DataFrame
    notes: tuple[str, ...]
    income_elasticities: pd.DataFrame = field(default_factory=pd.DataFrame)
    left_out: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()  # those of the notes on tastes, ownership and money

    @property
    def spending_shares(self) -> "pd.Series[float]":
        """Each good's share of all spending (0.5 is half), by the households' weights."""
        outcome = self.result.outcome
        spent = self.economy.market.counts @ outcome.holdings[0] * outcome.prices[0]
        shares = pd.Series(spent / spent.sum(), self.economy.goods, name="spending_share")
        return shares[shares > 0] if self.economy.firms else shares

    def __repr__(self) -> str:
        return "\n".join(
            [f"Calibrated weights\n{self.economy.weights.to_string(max_rows=12)}", *self.notes]
        )


class _Subsistence(NamedTuple):
    quantities: Floats
    elasticities: pd.DataFrame
    notes: list[str]


def calibrate(
    prices: Any = None,
    endowments: Any = None,
    holdings: Any = None,
    *,
    spending: Any = None,
    income: Any = None,
    income_elasticity: Any = None,
    frisch: Any = None,
    deficits: str = "refuse",
    tax_rate: Any = None,
    tolerance: float = 1e-6,
    method: str = "auto",
    as_given: bool = False,
    input_output: Any = None,
    make: Any = None,
    households: str | None = None,
    bridge: Any = None,
    imports: str | None = None,
    taxes: Any = None,
    primary_elasticity: float = 1.0,
    **settings: Any,
) -> Calibration:
    """Fit the tastes and tokens that make an observation an equilibrium.

    Give either a survey's `spending`, or `prices` and `holdings`, or an `input_output` table with
    or without a survey. The fitted economy is then solved, to confirm that the observation comes
    back.

    Households with no spending or a weight of 0 are left out, as are goods that nobody consumes or
    owns. A rule for endowments leaves out transfers, and scales all incomes alike to sum to total
    spending. Under a tax, tokens that are not stated follow from each budget, or with
    `deficits="transfers"` are equal. With that choice a household without income owns nothing, and
    lives on a transfer. Income elasticities are responses at fixed prices, of a household that
    stays a buyer or seller of each good.

    The tolerance is relative to the spending of a household or on a good, or with `holdings` to the
    volume traded; the trades are then adjusted, and nobody is left out. Zeros stay zeros, buyers
    stay buyers under a tax, and stated transfers all move by the same share.

    A total is recognised despite rounding, and exceptions in 3% of households. With very few
    households there is only a warning, and with fewer households than goods a subtotal may be
    missed unless its parts stand side by side. Groups that differ only in case are made one.

    Args:
        prices: Money per unit of each good, before any purchase tax. In a survey they default
            to 1, so that a unit is what cost 1.
        endowments: What each member owns: a table in the units of `spending` or `holdings`. Or a
            rule that shares out every good: in proportion to `"income"` or to `"spending"`, or in
            `"equal"` parts. Under the rule `"earnings"` households own only what they earn, and
            firms make the goods.
        holdings: Quantities consumed per member, as a table of traders by goods.
        spending: Money spent by one household, as a table of households by goods.
        income: Money by household, for the rule `"income"`. The default is its spending.
        income_elasticity: By good, or as a frame of households by goods. With these, subsistence
            quantities are fitted too.
        frisch: Minus total spending over the part of it that is beyond subsistence, for all or by
            household. At the default of -2, half of spending is on subsistence.
        deficits: What to do if budgets do not balance: `"refuse"`, or close each with lump-sum
            `"transfers"`.
        tax_rate: The tax under which the observation was made (0.2 is 20%). In a survey the
            default is 0.
        tolerance: The largest relative error in the accounts that is taken for rounding, and
            adjusted away.
        method: How to solve the fitted economy, as for `solve`.
        as_given: Take every column of a survey as spending on a good. By default totals are left
            out, budget shares are multiplied by the total, and codes such as 999999 are refused.
            What is found is also told in an `InputNote`.
        input_output: A frame of values, with products and primary inputs down it, and industries
            and final uses across. It may have totals and negative cells. Gaps that its rounding
            explains, up to 1%, need no `tolerance`.
        make: A frame of what each industry makes of each product. `input_output` is then the use
            table. Without it, an industry makes the product that has its name.
        households: The column of the households' consumption.
        bridge: With a survey, a frame of `category`, `product` and perhaps `share`: the part of the
            households' spending on that product which belongs to the category. By default a product
            is split among its categories as the survey's spending is. A category that stands for a
            primary input which households do not buy, or has its name, is income from that source.
        imports: The column of imports, if its name does not say so.
        taxes: The rows of taxes and subsidies, if their names do not say so.
        primary_elasticity: The elasticity of substitution between a firm's primary inputs.
        **settings: Further arguments of `Economy`, such as `elasticity`, `nest`, `nests`,
            `group`, `size` and `count`, which is a household's weight in the survey.

    Returns:
        The economy, its equilibrium, and notes that tell every assumption and adjustment.

    Raises:
        InputError: The accounts do not balance, or no such economy can give the observation.
        EquilibriumNotFound: No solve of the fitted economy returned the observation.

    Examples:
        >>> import pandas as pd
        >>> import tokeneq
        >>> survey = pd.DataFrame({"food": [60, 90], "rent": [40, 210]}, index=["poor", "rich"])
        >>> fitted = tokeneq.calibrate(spending=survey, endowments="income", elasticity=0.8)
        >>> fitted.economy.weights["food"].round(2).to_dict()
        {'poor': 0.6, 'rich': 0.3}
    """
    require_one_of("deficits", deficits, _DEFICITS)
    if not (isinstance(tolerance, Real) and 0 <= tolerance < np.inf):
        raise InputError(f"tolerance must be a number, 0 or more, not {tolerance!r}.")
    settings |= {"tax_rate": tax_rate, "income_elasticity": income_elasticity, "frisch": frisch}
    by_transfers = deficits == "transfers"
    if input_output is not None:
        idle = {"prices": prices, "endowments": endowments, "holdings": holdings}
        _refuse_beside_a_table(idle | settings)
        rows = [taxes] if isinstance(taxes, str) else taxes
        accounts = accounts_of(input_output, make, rows, imports, tolerance)
        choices = households, bridge, primary_elasticity
        return _from_table(accounts, spending, income, *choices, settings, as_given, method)
    if any(one is not None for one in (make, households, bridge, imports, taxes)):
        raise InputError("make, households, bridge, imports and taxes go with input_output.")
    if (spending is None) == (holdings is None):
        raise InputError("Give either spending, in money, or holdings with their prices.")
    if spending is None and prices is None:
        raise InputError("Holdings need prices. If they are values, give them as spending instead.")
    by_rule = endowments is None or isinstance(endowments, str) or income is not None
    if spending is not None or by_rule:
        name, table = ("holdings", holdings) if spending is None else ("spending", spending)
        seen = from_survey(
            name, table, prices, endowments, income, settings, as_given, by_transfers
        )
    else:
        seen = from_quantities(prices, endowments, holdings, settings)
    _forms_of(seen.market)
    if seen.buys_all:
        needs = _fitted_subsistence(seen)
        fitted = with_earnings(seen, _fitted_weights(seen, needs.quantities), needs.quantities)
        return _confirmed(seen, fitted, needs, method)
    try:
        seen = balanced(seen, tolerance, by_transfers)
    except InputError as error:  # the faults' figures rest on what was done to the data so far
        done = [note for note in seen.notes if note.startswith(("Left out", "Incomes sum"))]
        raise InputError([*done, *error.faults]) from None
    needs = _fitted_subsistence(seen)
    weights = _fitted_weights(seen, needs.quantities)
    bounds, on_bounds = _weight_bounds(seen, weights)
    monetary, quoted, on_money = as_settings(seen)
    economy = seen.draft.replace(weights=weights, subsistence=needs.quantities, **monetary)
    observed = Outcome.of_one_period(quoted, seen.holdings, seen.trades)
    needs.notes.extend(_on_affordability(seen, needs.quantities))
    return _confirmed(seen, Fitted(economy, observed, on_money), needs, method, bounds, on_bounds)


def _confirmed(
    seen: Observation,
    fitted: Fitted,
    needs: _Subsistence,
    method: str,
    bounds: pd.DataFrame | None = None,
    on_bounds: Sequence[str] = (),
) -> Calibration:
    economy, observed, on_fitting = fitted
    if not (check := check_outcome(economy, observed)).passed:
        raise InputError(
            f"The data are not precise enough to be an equilibrium of the fitted economy: {check}."
        )
    result, on_solving = _solved(economy, observed, method)
    notes = (*seen.notes, *on_fitting, *needs.notes, *map(Alert, on_solving), *on_bounds)
    told, alerts, assumed = (
        tuple(str(note) for note in notes if isinstance(note, kind))
        for kind in (str, Alert, Assumption)
    )
    has_policy = not economy.is_frictionless or economy.stated_money[1].any()
    economy = copy.copy(economy)
    economy.calibration = CalibrationRecord(told, economy.policy_by_name() if has_policy else {})
    bounds = pd.DataFrame(columns=["lowest", "weight", "highest"]) if bounds is None else bounds
    found = replace(result, economy=economy), bounds, told, needs.elasticities, seen.left_out
    return Calibration(economy, *found, alerts, assumed)


def _refuse_beside_a_table(given: dict[str, Any]) -> None:
    stated = [
        name
        for name in _NOT_WITH_A_TABLE
        if (one := given.get(name)) is not None and np.any(np.asarray(one, object) != 0)
    ]
    if stated:
        raise InputError(
            f"An input-output table is fitted in values and with no tax, and says itself what is "
            f"owned. So leave out {listed(stated)}. A tax and tokens can be given to solve."
        )


def _from_table(
    accounts: Accounts,
    spending: Any,
    income: Any,
    households: str | None,
    bridge: Any,
    elasticity: float,
    settings: dict[str, Any],
    as_given: bool,
    method: str,
) -> Calibration:
    if households is None:
        raise InputError(
            "Say which column is the households' consumption, with --households. The final uses "
            f"are {listed(accounts.final_uses, 25)}."
        )
    households, categories = named(households, accounts.final_uses, "final use"), list[str]()
    incomes = pd.DataFrame()
    if spending is None:
        if bridge is not None:
            raise InputError("A bridge joins a survey to the table, so give the survey too.")
        spending, accounts = household_column(accounts, households)
        seen = from_survey("spending", spending, 1.0, EARNINGS, None, settings, True, False)
        seen = replace(seen, notes=tuple(one for one in seen.notes if isinstance(one, Assumption)))
    else:
        spending = pd.DataFrame(spending).rename(index=str, columns=str)
        links = bridge_of(bridge, spending.columns, accounts, households)
        incomes = spending[list(links.sources)].rename(columns=links.sources).clip(lower=0)
        incomes, spending = incomes.T.groupby(level=0).sum().T, spending[links.shares.columns]
        if settings.get("goods") is not None:
            settings = settings | {"goods": spending.columns}
        seen = from_survey("spending", spending, None, EARNINGS, income, settings, as_given, False)
        seen, accounts, categories = with_categories(seen, accounts, links, households)
        accounts = with_imports_as_a_row(accounts)
    _forms_of(seen.market)
    needs = _fitted_subsistence(seen)
    tastes = _fitted_weights(seen, needs.quantities), needs.quantities
    fitted = with_table(seen, *tastes, accounts, households, categories, incomes, elasticity)
    return _confirmed(seen, fitted, needs, method)


def _fitted_subsistence(seen: Observation) -> _Subsistence:
    if np.isnan(seen.income_elasticities).all():
        return _Subsistence(_as_stated(seen), pd.DataFrame(), [])
    _refuse_faults(seen)
    spending = seen.holdings * seen.own_prices
    given, notes = _completed(seen, seen.market.counts[:, None] * spending)
    # Engel aggregation: a household's extra spending must add up to its extra income.
    means = (spending * given).sum(axis=1) / (spending.sum(axis=1) + 1e-300)
    spends = means > 0
    own = np.where(spending > 0, given, 0.0) / np.where(spends, means, 1.0)[:, None]
    if np.abs(means[spends] - 1).max() > 1e-9:
        notes.append(
            "A household's income elasticities must average 1 over its budget. To make them do so, "
            f"each household's were multiplied by a factor between {1 / means.max():.3g} and "
            f"{1 / means[spends].min():.3g}."
        )
    if np.isnan(seen.frisch).any():
        notes.append(_ON_USUAL_FRISCH)
    asked = -1 / np.where(np.isnan(seen.frisch), _USUAL_FRISCH, seen.frisch)
    spare = np.minimum(asked, 1 / (own.max(axis=1) + 1e-300))
    if (lowered := spare < asked * (1 - 1e-9)).any():
        notes.append(
            f"{counted(int(lowered.sum()), 'household')} would have a negative subsistence "
            f"quantity of a luxury ({listed(seen.draft.traders[lowered])}). The Frisch parameter "
            "of each was lowered until that quantity is 0; the lowest is now "
            f"{-1 / spare[lowered].min():.3g}."
        )
    shares = 1 - spare[:, None] * own
    needs = seen.holdings * np.where(shares > ROUNDING, shares, 0.0)
    counts = seen.market.counts
    columns = {"given": given * seen.holdings, "fitted": own * seen.holdings}
    table = {name: counts @ part for name, part in (columns | {"subsistence_share": needs}).items()}
    frame = pd.DataFrame(table, seen.draft.goods).div(counts @ seen.holdings, axis=0)
    return _Subsistence(needs, frame, notes)


def _as_stated(seen: Observation) -> Floats:
    if not np.isnan(seen.frisch).all():
        raise InputError(
            "The Frisch parameter is used only to fit subsistence quantities to income "
            "elasticities. Give those too, or leave frisch out."
        )
    short = seen.holdings < seen.subsistence * (1 - ROUNDING)
    if faults := [
        f"Trader {seen.draft.traders[i]!r} holds {amount(seen.holdings[i, j])} of "
        f"{seen.draft.goods[j]!r}, which is below the subsistence quantity of "
        f"{amount(seen.subsistence[i, j])}. Lower it, or fit subsistence from income elasticities."
        for i, j in np.argwhere(short)[:5]
    ]:
        raise InputError(faults)
    bare = seen.holdings.any(axis=1) & (seen.holdings <= seen.subsistence).all(axis=1)
    if bare.any():
        raise InputError(
            f"Trader {listed(seen.draft.traders[np.flatnonzero(bare)])} holds nothing beyond "
            "subsistence, so shows no tastes to fit. Lower the subsistence quantities."
        )
    return np.minimum(seen.subsistence, seen.holdings)


def _refuse_faults(seen: Observation) -> None:
    given, frisch, faults = seen.income_elasticities, seen.frisch, []
    if seen.subsistence.any():
        faults.append(
            "Income elasticities set the subsistence quantities, so give only one of them."
        )
    if (inferior := ((given <= 0) | np.isinf(given)).any(axis=0)).any():
        faults.append(
            f"The income elasticity of {listed(seen.draft.goods[np.flatnonzero(inferior)])} must "
            "be above 0: these utilities have no inferior goods. Use a small one, such as 0.05."
        )
    if (wrong := (frisch > -1) | np.isinf(frisch)).any():
        faults.append(
            f"frisch must be -1 or less, but is {frisch[wrong][0]:g} for trader "
            f"{listed(seen.draft.traders[wrong])}. It is -1 divided by the share of spending that "
            "is left after subsistence: -4 means that 25% is left."
        )
    if faults:
        raise InputError(faults)


def _completed(seen: Observation, spending: Floats) -> tuple[Floats, list[str]]:
    """Goods without an elasticity share the one at which all average 1."""
    given = seen.income_elasticities
    missing = np.isnan(given)
    if not (rest := spending[missing].sum()):
        return np.nan_to_num(given, nan=1.0), []
    names = listed(seen.draft.goods[np.flatnonzero(missing.any(axis=0))])
    if (common := (spending.sum() - np.nansum(spending * given)) / rest) <= 0:
        raise InputError(
            "At the given income elasticities, those goods take all of any extra income and leave "
            f"none for {names}. Lower them, or give every good its own."
        )
    note = (
        f"{names} had no income elasticity, and got {common:.3g}, which makes the average over all "
        "goods 1."
    )
    return np.where(missing, common, given), [note]


def _on_affordability(seen: Observation, needs: Floats) -> list[str]:
    """How much tax the most exposed trader could bear, for an economy that has none yet."""
    lacking = (needs - seen.market.endowments) * seen.prices
    costs = np.maximum(lacking, 0.0).sum(axis=1)
    if seen.is_taxed or not costs.any():
        return []
    buyers = np.flatnonzero(costs)
    rates = (seen.transfers - lacking.sum(axis=1))[buyers] / costs[buyers]
    return [
        "At the observed prices everyone could afford subsistence under a purchase tax of up to "
        f"about {percent(rates.min(), 2, toward=-1, to_type=True)}, even without tokens. Above "
        f"that, the first who could not is {seen.draft.traders[buyers[rates.argmin()]]!r}."
    ]


def _forms_of(market: Market) -> tuple[Floats, Flags]:
    """By trader, the elasticity at the top, and whether the weights are shares."""
    elasticities, as_shares = market.elasticities.copy(), np.zeros(market.shape[0], dtype=bool)
    for family, rows, _ in market.by_family():
        if family.ces is None or family.of_surplus is not family:
            raise InputError(
                f"Calibration takes ces, ces-share and cobb-douglas traders, not {family.name}."
            )
        as_shares[rows] = family.ces.weights_are_shares
        elasticities[rows] = family.ces.elasticities(elasticities[rows])
    return elasticities, as_shares


def _fitted_weights(seen: Observation, needs: Floats) -> Floats:
    """Traders by goods. Each trader's sum to 1."""
    nests, (upper, as_shares) = seen.draft.nests, _forms_of(seen.market)
    surplus = seen.holdings - needs
    surplus[~surplus.any(axis=1)] = seen.market.available  # any weights would do
    log_held, log_prices = log_of(surplus.T), np.log(seen.own_prices.T)
    log_weights = np.zeros_like(log_held)

    def fit(nest: int, elasticities: Floats) -> tuple[Floats, Floats, list[int]]:
        """Weigh a nest's members. Gives its log quantity and log price, and the goods under it."""
        goods, inner = np.arange(len(log_held)), []
        if nests is not None:
            goods = nests.alone(len(goods)) if nest == TOP else nests.members[nest]
            own = np.array([nests.elasticities]) if nests.by_trader is None else nests.by_trader
            inner = [fit(k, np.broadcast_to(own[:, k], upper.shape)) for k in nests.inside(nest)]
        quantities = np.vstack([log_held[goods], *(one[0] for one in inner)])
        prices = np.vstack([log_prices[goods], *(one[1] for one in inner)])
        shares, quantity, price = _composite(quantities, prices, elasticities, as_shares)
        log_weights[goods] += shares[: len(goods)]
        for (*_, under), share in zip(inner, shares[len(goods) :], strict=True):
            log_weights[under] += share
        return quantity, price, [*goods.tolist(), *(good for one in inner for good in one[2])]

    fit(TOP, upper)
    weights: Floats = np.exp(log_weights.T)
    if (lost := ((weights < 1e-290) & (surplus > 0)).any(axis=1) & seen.holdings.any(axis=1)).any():
        raise InputError(
            "At so low an elasticity, the weights of trader "
            f"{listed(seen.draft.traders[np.flatnonzero(lost)])} are too far apart to be stored. "
            "The utility ces-share has the same demands, with weights near the budget shares."
        )
    return weights


def _composite(
    log_quantities: Floats, log_prices: Floats, elasticities: Floats, as_shares: Flags
) -> tuple[Floats, Floats, Floats]:
    """Logs of the shares at which these members are chosen, and of their quantity and price.

    Tables are a nest's members by traders.
    """
    fixed, used = elasticities == 0, log_quantities > -np.inf
    in_shares, positive = as_shares | fixed, np.where(fixed, 1.0, elasticities)
    shares = normalised(
        (log_quantities + elasticities * log_prices) / np.where(in_shares, 1, positive)
    )
    members = np.where(used, log_quantities, 0.0) - np.where(used & in_shares, shares, 0.0)
    # In fixed proportions all members count the same, so any mean of them will do.
    quantity = log_power_mean(shares, members, 1 - 1 / positive)
    held = used.any(axis=0)
    price = np.where(held, log_sum(log_quantities + log_prices) - np.where(held, quantity, 0), 0.0)
    return shares, np.where(held, quantity, -np.inf), price


def _weight_bounds(seen: Observation, weights: Floats) -> tuple[pd.DataFrame, list[str]]:
    """The ends of each weight that is only bounded, the other weights staying as they are."""
    log_markups, draft = np.log1p(seen.market.wedges), seen.draft
    held = (weights > 0) & (seen.holdings > 0)
    traders, goods = np.nonzero((seen.trades == 0) & held & (log_markups > 0))
    index = pd.MultiIndex.from_arrays([draft.traders[traders], draft.goods[goods]])
    # For one who trades nothing the worth of a token can move too, as far as the other goods allow.
    room = np.where(held, log_markups, np.inf)
    room[(seen.trades * held).any(axis=1)] = 0.0
    elasticities, as_shares = _forms_of(seen.market)
    log_widths = (log_markups + of_the_others(np.minimum, room, np.inf, 1)) / 2
    widths = np.exp(log_widths * np.where(as_shares, elasticities, 1.0)[:, None])[traders, goods]
    ends = {"lowest": -1, "weight": 0, "highest": 1}
    bounds = pd.DataFrame(
        {name: weights[traders, goods] * widths**side for name, side in ends.items()}, index
    )
    note = (
        "Where a trader does not trade a good, the data do not fix its weight in utility, which is "
        f"only bounded ({listed(f'{trader}: {good}' for trader, good in index)}). "
    )
    if not len(index):
        return bounds, []
    if draft.nests is not None:  # a weight then moves those of its nests, and has no ends alone
        note += "The good was valued midway between its selling and buying prices."
        return bounds.iloc[:0], [note]
    note += "The geometric mean of the two bounds was used; the table weight_bounds lists them."
    return bounds, [note]


def _solved(economy: Economy, observed: Outcome, method: str) -> tuple[Equilibrium, list[str]]:
    """Without help, if that finds the observation."""

    def is_observed(result: Equilibrium) -> bool:
        sizes = observed.holdings + economy.market.endowments
        is_alike = not economy.firms or np.allclose(
            result.outcome.activities, observed.activities, 1e-6, 0
        )
        gaps = np.abs(result.outcome.holdings - observed.holdings)
        return is_alike and bool((gaps <= 1e-6 * sizes).all())

    result, notes = None, [_NEEDS_A_START]
    with suppress(EquilibriumNotFound):
        result = solve(economy, method)
        notes = [_OTHER_EQUILIBRIA]
    if result is not None and is_observed(result):
        notes = []
    elif not is_observed(result := solve(economy, "newton", start=observed)):
        raise EquilibriumNotFound(
            "The data are an equilibrium of the fitted economy, but solving it did not find them "
            "again."
        )
    if (loose := ~np.isclose(result.outcome.prices[0], observed.prices[0], 1e-6, 0)).any():
        notes.append(
            "The same holdings are an equilibrium at other prices too, and solving gives "
            f"{listed(economy.goods[loose])} a price that is not the observed one."
        )
    return result, notes
