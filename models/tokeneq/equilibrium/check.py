"""The independent check. It alone makes a result an equilibrium.

It uses neither the Pyomo model nor any solver's multipliers. Budgets are judged against the
trader's turnover and markets against the volume traded, not against wealth and supply: the price
level rests on the trades, which can be a minute share of the stocks.

Each kind of agent in `_AGENTS` gives the errors in its own conditions, and what it buys, sells and
pays in tax. Market clearing and token clearing use only the sums of those.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tokeneq.arrays import Floats
from tokeneq.economy import labelled
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.economy.utilities.base import Budget
from tokeneq.equilibrium.outcome import Outcome, firm_accounts, over_blocks
from tokeneq.equilibrium.steady_paths import closed
from tokeneq.equilibrium.valuations import log_prices_of, margins_by_family
from tokeneq.errors import InputError

TOLERANCE = 1e-8
_UNITS = ("prices sum to 1", "the numeraire costs 1")
_OF_MARKETS = ("market clearing", "token clearing", "zero profit", *_UNITS)
_SUMMING_ERROR = 1e-14  # of a sum of trades

# A condition, its relative errors, and what their last axis counts, if not the periods.
_Errors = tuple[str, Floats, str]


class Residual(NamedTuple):
    condition: str
    size: float  # relative, at the worst place
    place: str


@dataclass(frozen=True)
class Check:
    """The worst relative error in each condition of equilibrium.

    It is what `check_equilibrium` returns, and a result's `check`. Printing it names the worst.

    Attributes:
        residuals: For each `condition`, the `size` of its worst relative error, and the `place` of
            that: the trader, good or firm, and the period.

    Examples:
        >>> import tokeneq
        >>> check = tokeneq.solve(tokeneq.example("paper/tokens")).check
        >>> check.passed, check.max_residual < 1e-8
        (True, True)
    """

    residuals: tuple[Residual, ...]

    @property
    def worst(self) -> Residual:
        """The one of the `residuals` that is largest."""
        return max(self.residuals, key=lambda residual: residual.size)

    @property
    def max_residual(self) -> float:
        """The largest relative error in any condition."""
        return self.worst.size

    @property
    def passed(self) -> bool:
        """Whether every condition holds to a relative 1e-8."""
        return self.max_residual <= TOLERANCE

    def of_traders(self) -> "Check":
        """Only the conditions that hold at any prices."""
        return Check(tuple(one for one in self.residuals if one.condition not in _OF_MARKETS))

    def to_frame(self) -> pd.DataFrame:
        """The residuals as a table: `condition`, `residual` and `worst_at`."""
        return pd.DataFrame(self.residuals, columns=["condition", "residual", "worst_at"])

    def __str__(self) -> str:
        condition, size, place = self.worst
        where = f" ({place})" if place else ""
        allowed = f", where {TOLERANCE:g} is allowed"
        return (
            f"the worst condition is {condition}{where}, with a relative error of "
            f"{size:.1e}{allowed}"
        )


def check_outcome(economy: Economy, outcome: Outcome) -> Check:
    """Recompute every condition of equilibrium."""
    for name, values in (
        ("prices", outcome.prices),
        ("holdings", outcome.holdings),
        ("hoards", outcome.hoards),
        ("1 + interest", 1 + outcome.interest_rates),
        ("activities", outcome.activities),
    ):
        if not (values.min(initial=0) >= 0 and values.max(initial=0) < np.inf):
            return Check((Residual(f"{name} are finite and not negative", np.inf, ""),))
    residuals = []
    with np.errstate(all="ignore"):  # whatever is not a number fails below
        for condition, errors, kind in _all_errors(economy, outcome):
            errors = np.where(np.isnan(errors), np.inf, errors)
            at = np.unravel_index(errors.argmax(), errors.shape)
            place = [f"{kind} {economy.name_of(kind, int(at[-1]))!r}"] if kind else []
            if economy.has_periods and errors.ndim == 1 + bool(kind):
                place.append(f"period {economy.name_of('period', int(at[0]))!r}")
            residuals.append(Residual(condition, float(errors[at]), ", ".join(place)))
    return Check(tuple(residuals))


def check_equilibrium(
    economy: Economy, prices: Any, holdings: Any, trades: Any = None, activity: Any = None
) -> Check:
    """Check whether prices and holdings are an equilibrium, wherever they came from.

    Args:
        economy: An economy of one period.
        prices: Tokens per unit of each good, before any purchase tax. Without tokens they must sum
            to 1, or give the numeraire a price of 1.
        holdings: Quantities per member, as a frame or array of traders by goods.
        trades: Net purchases, in the same form. They are needed only if some are too small beside
            the holdings to be found by subtraction.
        activity: By firm. It is needed if there are firms.

    Returns:
        The worst relative error in each condition, and whether all `passed`.

    Raises:
        InputError: The tables do not fit the economy, or it has several periods.

    Examples:
        >>> import tokeneq
        >>> economy = tokeneq.example("paper/tokens")
        >>> result = tokeneq.solve(economy)
        >>> tokeneq.check_equilibrium(economy, result.prices, result.holdings).passed
        True
        >>> tokeneq.check_equilibrium(economy, [2, 2], result.holdings).passed
        False
    """
    endowments = economy.market.endowments
    held = as_table(economy, holdings, "holdings")
    if trades is None:
        traded = held - endowments
        traded[np.abs(traded) <= 4 * np.spacing(endowments)] = 0.0
    else:
        traded = as_table(economy, trades, "trades")
    quoted = labelled.numbers_along(economy.axes[2], prices, "prices", np.nan)
    outcome, market = Outcome.of_one_period(quoted, held, traded), economy.market
    if economy.firms is not None:
        if activity is None:
            raise InputError("This economy has firms, so give each one's `activity` too.")
        levels = labelled.numbers_along(economy.firms.axis, activity, "activity", 0.0)
        outcome = replace(outcome, activities=levels[None])
    if economy.cycle and economy.lasting_hoarders.any():  # a hoard pays for what is overspent
        prices = np.where(traded > 0, market.buying_prices(quoted), market.selling_prices(quoted))
        overspent = np.maximum((traded * prices).sum(axis=1) - market.money, 0.0)
        outcome.hoards[0] = economy.lasting_hoarders * overspent / (1 / economy.cycle.growth - 1)
    return check_outcome(economy, closed(economy, outcome))


def as_table(economy: Economy, values: Any, what: str) -> Floats:
    if isinstance(values, pd.DataFrame):
        values = labelled.in_order(values, economy.axes, what)[0]
    table = np.asarray(values, dtype=float)
    if table.shape != economy.market.shape:
        raise InputError(f"{what} has shape {table.shape}, not {economy.market.shape}.")
    return table


# The markets.


class _Agents(NamedTuple):
    """What all the agents of one kind bring to the check. Arrays begin with the period."""

    errors: list[_Errors]
    bought: Floats  # by good
    sold: Floats
    tax: Floats


def _all_errors(economy: Economy, outcome: Outcome) -> Iterator[_Errors]:
    errors, *flows = zip(*(kind(economy, outcome) for kind in _AGENTS), strict=True)
    bought, sold, tax = (np.sum(flow, axis=0) for flow in flows)
    yield from chain(*errors)
    excess = bought - sold
    excess = np.where(outcome.prices == 0, np.maximum(excess, 0.0), excess)
    yield "market clearing", _ratio(excess, np.maximum(bought, sold)), "good"
    if economy.is_frictionless:
        units = np.array(list(map(Market.unit, economy.markets, outcome.prices)))
        yield _UNITS[economy.policy.numeraire is not None], np.abs(units - 1), ""
    elif economy.is_walrasian:  # with no tokens to pay it in, no tax may be due
        taxable = sold if economy.markets[0].taxes_sales else bought
        yield "token clearing", _ratio(tax, (taxable * outcome.prices).sum(axis=1)), ""
    else:
        hoarded = outcome.hoards @ economy.markets[0].counts
        issued = np.array([market.tokens_issued for market in economy.markets])
        excess = tax + hoarded - economy.carried_in(hoarded) - issued
        yield "token clearing", _ratio(excess, issued), ""
    if economy.is_dated or outcome.hoards.any():
        yield "hoarding and interest", _saving_errors(economy, outcome), ""


def _saving_errors(economy: Economy, outcome: Outcome) -> Floats:
    """Hoards that cannot exist, and interest rates that hoarding would undercut."""
    hoarding = outcome.hoards.max(axis=1) > 0
    rates = outcome.interest_rates
    if economy.policy.token_life == "expiring" or economy.is_walrasian:
        return np.where(hoarding, np.inf, 0.0)
    errors = np.where(hoarding, np.abs(rates), np.maximum(-rates, 0.0)) * economy.policy.loans
    errors[~economy.lives_on.any(axis=1)] = 0.0
    # Tokens are wasted at the end of a life. So is an endless hoard, unless its return makes up
    # for the discount and it shrinks to nothing, which is the transversality condition.
    shrinks = economy.cycle is not None and economy.cycle.growth < 1
    wasted = economy.never_spent(outcome.hoards) & ~(economy.lasting_hoarders & shrinks)
    lost = (outcome.hoards > 0) & ~economy.lives_on
    return np.where(lost.any(axis=1) | wasted.any(), np.inf, errors)


def _ratio(error: Floats, scale: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(error == 0, 0.0, np.abs(error) / scale)


# The traders.


def _traders(economy: Economy, outcome: Outcome) -> _Agents:
    accounts, market = _accounts(economy, outcome), economy.markets[0]
    errors = {"holdings equal endowments plus trades": accounts.mismatch}
    if economy.has_subsistence:
        errors["subsistence"] = accounts.unmet
    errors["budget"] = _budget_errors(economy, outcome, accounts)
    errors["optimal choice"] = _optimality_gaps(economy, outcome, accounts)
    if not market.unique_demand:
        errors["utility attained"] = accounts.shortfall
    taxed = accounts.sold if market.taxes_sales else accounts.bought
    tax = (taxed * outcome.prices) @ market.tax_rates
    by_trader = [(condition, sizes, "trader") for condition, sizes in errors.items()]
    return _Agents(by_trader, accounts.bought, accounts.sold, tax)


class _Accounts(NamedTuple):
    """What prices and holdings imply in each period: by trader, then by good."""

    purchases: Floats
    sales: Floats
    mismatch: Floats  # between holdings and endowments plus trades; only the worst are kept
    shortfall: Floats  # of the utility attained
    unmet: Floats  # the largest share of a subsistence quantity that is not held
    best_use: Floats  # log utility from one more token
    worst_use: Floats  # log utility from the last token spent
    bought: Floats
    sold: Floats


def _accounts(economy: Economy, outcome: Outcome) -> _Accounts:
    by_trader = np.zeros((7, *economy.shape[:2]))
    terms = log_prices_of(economy, outcome)

    def of_block(period: int, block: slice) -> tuple[Floats, Floats]:
        market, prices = economy.markets[period], outcome.prices[period]
        choices = outcome.holdings[period], outcome.trades[period]
        endowments, holdings, trades = (table[block] for table in (market.endowments, *choices))
        purchases, sales, mismatch, shortfall, unmet, *uses = by_trader[:, period, block]
        best_use, worst_use = uses
        if market.subsistence is not None:
            unmet[:] = 1 - np.fmin.reduce(holdings / market.subsistence[block], axis=1, initial=1)
        selling, buying = market.selling_prices(prices), market.buying_prices(prices)
        bought = np.maximum(trades, 0.0)
        sold = bought - trades
        purchases[:], sales[:] = bought @ buying, sold @ selling
        volumes = market.counts[block] @ bought, market.counts[block] @ sold
        # The two tables are done with, and reusing them keeps the work in the cache.
        error, size = np.add(endowments, trades, out=bought), np.add(endowments, holdings, out=sold)
        error -= holdings
        size += 1e-300
        worst = np.abs(np.divide(error, size, out=error), out=error).argmax()
        mismatch[worst // len(prices)] = error.flat[worst]
        families = margins_by_family(market, terms[period], *choices, block)
        for family, rows, tastes, margins in families:
            best_use[rows], worst_use[rows] = family.money_value_bounds(tastes, margins)
            if family.unique_demand:
                continue
            # Many bundles may be best, so compare the utility attained for the same outlay.
            outlay = purchases - sales - _SUMMING_ERROR * (purchases + sales)
            budget = Budget(endowments[rows], outlay[rows], selling, buying)
            shortfall[rows] = family.shortfall(tastes, margins, budget)
        return volumes

    bought, sold = np.array(over_blocks(economy, of_block)).sum(axis=1).swapaxes(0, 1)
    return _Accounts._make([*by_trader, bought, sold])


def _budget_errors(economy: Economy, outcome: Outcome, accounts: _Accounts) -> Floats:
    money = np.array([market.money for market in economy.markets])
    carried_in = economy.carried_in(outcome.hoards)
    unspent = money + accounts.sales - accounts.purchases + carried_in - outcome.hoards
    turnover = np.abs(money) + accounts.sales + accounts.purchases
    if not economy.policy.loans:
        return _ratio(unspent, turnover + carried_in + outcome.hoards)
    weights = outcome.present_values[:, None]
    return _ratio((weights * unspent).sum(axis=0), (weights * turnover).sum(axis=0))


def _optimality_gaps(economy: Economy, outcome: Outcome, accounts: _Accounts) -> Floats:
    """The relative gain from moving a token from its worst use to its best, across periods too."""
    patience = np.arange(len(economy.markets))[:, None] * np.log(economy.discounts)
    best, worst = accounts.best_use + patience, accounts.worst_use + patience
    cycle, drift = economy.cycle, np.zeros(len(economy.discounts))
    if economy.policy.loans:
        log_present = np.log(outcome.present_values[:, None])
        best, worst = (best - log_present).max(axis=0), (worst - log_present).min(axis=0)
        if cycle:
            drift = np.abs(cycle.log_discounts + np.log1p(outcome.interest_rates).sum())
    elif economy.policy.token_life == "durable" and not economy.is_walrasian:
        periods = len(best)
        if cycle:  # a second cycle shows every period all those that follow it
            best, worst = (np.vstack([uses, uses + cycle.log_discounts]) for uses in (best, worst))
            drift = np.maximum(cycle.log_discounts, 0.0) * economy.lives_on.all(axis=0)
        for period in reversed(range(len(best) - 1)):
            lives_on, hoards = economy.lives_on[period % periods], outcome.hoards[period % periods]
            best[period] = np.maximum(best[period], np.where(lives_on, best[period + 1], -np.inf))
            later = np.where(hoards > 0, worst[period + 1], np.inf)
            worst[period] = np.minimum(worst[period], later)
        best, worst = best[:periods], worst[:periods]
    with np.errstate(invalid="ignore"):
        gaps = np.where(best == np.inf, np.inf, np.where(best <= worst, 0.0, best - worst))
    # A gain that recurs in every cycle tempts anyone who has something to give up for it.
    return np.maximum(gaps, np.where(worst < np.inf, drift, 0.0))


# The firms.


def _firms(economy: Economy, outcome: Outcome) -> _Agents:
    """A firm that runs breaks even on its best plan, and one that is idle could do no better."""
    if economy.firms is None:
        nothing = np.zeros(outcome.prices.shape)
        return _Agents([], nothing, nothing, nothing[:, 0])
    accounts = firm_accounts(economy, outcome)
    errors = np.where(
        outcome.activities > 0, np.abs(accounts.losses), np.maximum(-accounts.losses, 0)
    )
    flows = (flow.sum(axis=1) for flow in (accounts.bought, accounts.sold, accounts.tax))
    return _Agents([("zero profit", errors, "firm")], *flows)


_AGENTS = (_traders, _firms)
