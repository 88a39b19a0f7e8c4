"""What each trader would do at given prices, which need not clear any market.

In one period each family gives its own demand. Over linked periods, traders with a demand function
plan as in the Newton method, and those with a custom utility solve their part of the Pyomo model.

A linear or Leontief trader's plan over time is a continuous knapsack problem. Starting from the
sale of everything, utility in a period rises in steps, each with a cost and a utility per token.
The greedy algorithm takes the best steps first, as far as the money goes.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tokeneq.arrays import Floats, Indices, Rows, map_blocks
from tokeneq.economy import labelled
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.economy.utilities.base import Budget, log_of
from tokeneq.equilibrium.allocation import Allocation
from tokeneq.equilibrium.bands import in_units
from tokeneq.equilibrium.check import check_outcome
from tokeneq.equilibrium.existence import unable_to_pay, unable_to_subsist
from tokeneq.equilibrium.outcome import Outcome, births
from tokeneq.equilibrium.steady_paths import closed, why_no_steady_path
from tokeneq.errors import EquilibriumNotFound, InputError, listed
from tokeneq.formats import percent
from tokeneq.solvers.newton.agents import Quotes, TraderBlock
from tokeneq.solvers.newton.system import ReducedSystem

_RATE_TOLERANCE = 1e-6  # how far a stated rate may be from the one that closes an endless cycle
_CASH_NOISE = 1e-14  # of a life's cash


def demand(economy: Economy, prices: Any, interest_rates: Any = None) -> Allocation:
    """Each trader's best holdings at given prices, which need not clear any market.

    Firms are shown idle, since with constant returns they would supply nothing, anything or without
    limit. The `margin` in `firms` tells which.

    A trader who cannot pay a poll tax sells everything, and ends with a negative balance. Where
    saving links the periods, such prices are refused.

    A linear or Leontief trader who is indifferent is shown one of the best plans. With loans nobody
    hoards, and durable tokens rule out a negative rate. With an endless horizon the prices are the
    first cycle's, and grow with the tokens. With loans the last rate then follows from the others,
    and each cycle starts with no debts or hoards, so holdings differ from those of an equilibrium
    that passes a hoard on.

    Args:
        economy: The traders, and the policy that they face.
        prices: Tokens per unit of each good, before any purchase tax. With several periods, one
            row for all, or a row for each: a frame, a mapping by period, or a result's `prices`.
            With a numeraire they are divided by its price.
        interest_rates: With loans over several periods, one rate per period (0.05 is 5%), or a
            list with one for each period but the last.

    Returns:
        Holdings and balance sheets per member, and the `excess_demand` of all members.

    Raises:
        InputError: A price or rate is missing or impossible, or someone cannot afford their
            subsistence quantities.
        EquilibriumNotFound: A plan over time, or the choice of a trader with a custom utility,
            failed the check of optimality.

    Examples:
        >>> import tokeneq
        >>> chosen = tokeneq.demand(tokeneq.example("paper/tokens"), [2, 2])
        >>> chosen.excess_demand.round(2).to_dict()
        {'apples': 3.81, 'pears': -3.52}
    """
    if reason := why_no_steady_path(economy):
        raise InputError(reason)
    quoted, rates = _read_prices(economy, prices), _read_interest_rates(economy, interest_rates)
    return Allocation(economy, best_choices(economy, quoted, rates))


def best_choices(economy: Economy, prices: Floats, interest_rates: Floats) -> Outcome:
    """`demand`, from arrays by period."""
    at_rest = replace(Outcome.blank(economy), prices=prices, interest_rates=interest_rates)
    at_rest.holdings[:], at_rest.trades[:] = [one.endowments for one in economy.markets], 0.0
    if economy.markets[0].numeraire is not None:
        at_rest = closed(economy, in_units(economy, at_rest))
    if economy.periods_are_linked:
        return _over_time(economy, at_rest)
    _require_subsistence(economy, at_rest)
    parts = list(map(exact_demand, economy.markets, at_rest.prices))
    if None in parts:
        return _demand_from_model(economy, at_rest)
    for now, part in enumerate(filter(None, parts)):
        at_rest.holdings[now], at_rest.trades[now] = part.holdings[0], part.trades[0]
    return at_rest


def _over_time(economy: Economy, at_rest: Outcome) -> Outcome:
    if not economy.cycle or economy.policy.loans:  # otherwise the first hoards are yet to be found
        _require_means(economy, at_rest)
    if not (economy.markets[0].has_trees and economy.markets[0].thread_safe):
        return _demand_from_model(economy, at_rest)
    with np.errstate(all="ignore"):
        outcome = _best_plans(economy, at_rest.prices, at_rest.interest_rates)
    if not (check := check_outcome(economy, outcome).of_traders()).passed:
        _require_means(economy, outcome)
        raise EquilibriumNotFound(f"Traders' best choices at these prices were not found: {check}.")
    return outcome


def _require_subsistence(economy: Economy, outcome: Outcome) -> None:
    if economy.has_subsistence and (unable := unable_to_subsist(economy, outcome)).any():
        raise InputError(
            f"prices: trader {listed(economy.traders[unable])} cannot afford their "
            "subsistence quantities at these prices, so has no demand."
        )


def _require_means(economy: Economy, outcome: Outcome) -> None:
    _require_subsistence(economy, outcome)
    if (unable := unable_to_pay(economy, outcome)).any():
        raise InputError(
            f"prices: trader {listed(economy.traders[unable])} cannot pay the poll tax at these "
            "prices, even by selling everything and saving up, so has no demand."
        )


def exact_demand(market: Market, prices: Floats) -> Outcome | None:
    """In one period. None if some family has no demand function."""
    priced = prices > 0
    stand_ins = np.where(priced, prices, 1.0)  # nobody wants these, and their owners keep them
    selling, buying = market.selling_prices(stand_ins), market.buying_prices(stand_ins)
    money = market.money * (1.0 if market.numeraire is None else prices[market.numeraire])
    holdings, trades = np.empty((2, *market.shape))
    for block in market.blocks:
        for family, rows, tastes in market.by_family(block):
            owned = market.endowments[block][rows]
            budget = Budget(owned * priced, money[block][rows], selling, buying)
            if (best := family.demand(tastes, budget)) is None:
                return None
            holdings[block][rows], trades[block][rows] = np.where(priced, best[0], owned), best[1]
    return Outcome.of_one_period(prices, holdings, trades)


def _demand_from_model(economy: Economy, at_rest: Outcome) -> Outcome:
    """The traders' own conditions from the Pyomo model, with prices held fixed."""
    from tokeneq.formulation.model import assemble, fix_prices
    from tokeneq.formulation.penalty import penalty_form
    from tokeneq.solvers.attempts import Search
    from tokeneq.solvers.ipopt.readout import read_outcome
    from tokeneq.solvers.ipopt.runs import COLD, WARM, run_ipopt
    from tokeneq.solvers.starts import rough_outcome, start_at

    given = {name: getattr(at_rest, name) for name in ("prices", "interest_rates", "activities")}
    wanted = np.array([market.wanted for market in economy.markets])
    if (priced := ((at_rest.prices > 0) & ~wanted).max(axis=0)).any():
        raise InputError(
            f"prices: nobody wants {listed(economy.goods[priced])}, so give it a price of 0."
        )
    if economy.can_hoard and economy.policy.loans:  # lending does as well as a hoard
        economy = economy.replace(token_life="expiring")
    with np.errstate(all="ignore"), suppress(ArithmeticError):
        outcome = replace(rough_outcome(economy, at_rest, 0), **given)
        for options in (COLD, WARM, COLD):
            assembly = assemble(economy, start_at(economy, outcome))
            fix_prices(assembly.model)
            run_ipopt(penalty_form(assembly.model), options, Search())
            outcome = replace(read_outcome(assembly, economy), **given)
            if check_outcome(economy, outcome).of_traders().passed:
                return outcome
    raise EquilibriumNotFound(
        "Traders' best choices at these prices were not found: none passed the check of optimality."
    )


def _read_prices(economy: Economy, prices: Any) -> Floats:
    """By period and good. One price for each good stands for every period."""
    periods, _, goods = economy.axes
    if isinstance(prices, pd.Series) and prices.index.nlevels == 2:
        prices = prices.unstack()
    if isinstance(prices, pd.DataFrame):
        prices = dict(prices.iterrows())
    if _is_by_period(prices):
        rows = labelled.values_along(periods, prices, "prices", None)
    else:
        rows = [prices] * periods.size
    quoted = np.array([labelled.numbers_along(goods, row, "prices", np.nan) for row in rows])
    for now, (market, row) in enumerate(zip(economy.markets, quoted, strict=True)):
        row[~market.available & economy.has_periods] = 0.0  # out of season
        if (bad := ~(np.isfinite(row) & ((row > 0) | (row == 0) & ~market.wanted))).any():
            when = f" in period {periods.name(now)!r}" if economy.has_periods else ""
            raise InputError(
                f"prices: {listed(economy.goods[bad])} needs a price above 0{when}. Only a good "
                "that nobody wants may be free."
            )
    return quoted


def _is_by_period(prices: Any) -> bool:
    if prices is None or labelled.is_scalar(prices) or isinstance(prices, pd.Series):
        return False
    entries = prices.values() if isinstance(prices, Mapping) else prices
    return any(entry is not None and not labelled.is_scalar(entry) for entry in entries)


def _read_interest_rates(economy: Economy, rates: Any) -> Floats:
    """By period, with 0 for the last of a finite horizon, and where nobody lives to repay."""
    periods, cycle = economy.axes[0], economy.cycle
    if not (economy.is_dated and economy.policy.loans):
        if rates is not None and not pd.isna(np.ravel(rates)).all():
            raise InputError("interest_rates: this economy has no loans, and so no interest.")
        return np.zeros(periods.size)
    one_for_all = rates is not None and labelled.is_scalar(rates)
    if isinstance(rates, list | tuple | np.ndarray) and np.shape(rates) == (periods.size - 1,):
        rates = [*rates, np.nan]
    found = labelled.numbers_along(periods, rates, "interest_rates", np.nan).copy()
    found[~economy.lives_on.any(axis=1)] = 0.0
    if (bad := ~((found > -1) & (found < np.inf))[:-1]).any():
        raise InputError(
            f"interest_rates: with loans, period {listed(economy.periods[:-1][bad])} needs a rate "
            "above -100%, for a loan that is repaid in the next. Give one rate, or one for each "
            "period but the last, or set loans to no."
        )
    if cycle:
        closing = float(np.expm1(-cycle.log_discount - np.log1p(found[:-1]).sum()))
        if abs(found[-1] - closing) > _RATE_TOLERANCE and not (one_for_all and economy.has_periods):
            raise InputError(
                f"interest_rates: demand repeats from cycle to cycle only if the last period's "
                f"rate is {percent(closing, 8, to_type=True)}, not {percent(found[-1], 8)}. "
                "Leave that rate out."
            )
        found[-1] = closing
    if economy.can_hoard and (negative := found < -1e-10).any():
        raise InputError(
            f"interest_rates: the rate of period {listed(economy.periods[negative])} is negative, "
            "so borrowing durable tokens to hoard them would gain without limit. "
            "Give a rate of 0 or more, or let tokens expire (--token-life expiring)."
        )
    return found


def _best_plans(economy: Economy, prices: Floats, interest_rates: Floats) -> Outcome:
    """`prices` are quoted, by period. With loans no tokens are hoarded, as lending does as well."""
    [(_, system)] = ReducedSystem.of(economy)
    outcome = replace(Outcome.blank(economy), prices=prices, interest_rates=interest_rates)
    outcome.holdings[:], outcome.trades[:] = 0.0, 0.0
    values = economy.markets[0].selling_prices(prices) * outcome.present_values[:, None]
    units = np.where(values > 0, values, 1.0)
    quotes = Quotes(
        np.log(units), values, outcome.present_values, system.wedges, system.for_sale, 1.0
    )

    def fill(block: TraderBlock) -> None:
        block.write(block.choose(quotes)[1], quotes, outcome.holdings, outcome.trades)
        block.write_hoards(quotes, outcome.trades, outcome.hoards)

    list(map_blocks(fill, [block for block in system.blocks if not block.proximal]))
    system.restate(outcome.holdings, outcome.trades)
    for block in system.blocks:
        if block.proximal:
            _fill_stepwise(economy, outcome, block.traders)
    return outcome


class _Steps(NamedTuple):
    """Periods by traders by steps."""

    costs: Floats  # the last is infinite, for one who is alive
    log_worths: Floats


def _fill_stepwise(economy: Economy, outcome: Outcome, traders: Rows) -> None:
    """Write the plans of some traders of one family, at the outcome's prices and interest."""
    markets, first = economy.markets, economy.markets[0]
    weights = np.array([market.weights[traders] for market in markets])
    owned = np.array([market.endowments[traders] for market in markets])
    selling = (first.selling_prices(outcome.prices) * outcome.present_values[:, None])[:, None]
    money = np.array([market.money[traders] for market in markets])
    cash = money * outcome.present_values[:, None] + (owned * selling).sum(axis=2)
    linear = first.families[first.family_of[traders][0]].linear_in == "goods"
    choices = (_Goods if linear else _Baskets)(weights, owned, selling, first.wedges)
    spent, outcome.hoards[:, traders] = _best_spending(economy, traders, choices.steps, cash)
    held = np.where(selling > 0, choices.holdings(spent), owned)
    outcome.holdings[:, traders], outcome.trades[:, traders] = held, held - owned


class _Goods:
    """A step for keeping each good, and one for buying the best."""

    def __init__(self, weights: Floats, owned: Floats, selling: Floats, wedges: Floats) -> None:
        keeping = np.where(weights > 0, log_of(weights / selling), -np.inf)
        buying = keeping - np.log1p(wedges)
        self._owned, self._prices = owned, selling * (1 + wedges)
        self._best = buying.argmax(axis=2, keepdims=True) == np.arange(len(wedges))
        worths = np.dstack([keeping, buying.max(axis=2)])
        costs = np.dstack([owned * selling, np.full(owned.shape[:2], np.inf)])
        self.steps = _Steps(np.where(worths > -np.inf, costs, 0.0), worths)

    def holdings(self, spent: Floats) -> Floats:
        kept: Floats = np.nan_to_num(spent / self.steps.costs)[..., :-1]
        bought: Floats = np.nan_to_num(self._best * spent[..., -1:] / self._prices)
        return bought + self._owned * kept


class _Baskets:
    """A step ends where one more good runs out, and must be bought at its tax."""

    def __init__(self, weights: Floats, owned: Floats, selling: Floats, wedges: Floats) -> None:
        self._weights, self._owned = weights, owned
        self._enough_for = np.where(weights > 0, owned / weights, 0.0)
        order, nothing = self._enough_for.argsort(axis=2), np.zeros(owned.shape[:2])
        ends = np.take_along_axis(self._enough_for, order, 2)
        taxes = np.take_along_axis(weights * selling * wedges, order, 2).cumsum(axis=2)
        self._prices = (weights * selling).sum(axis=2, keepdims=True) + np.dstack([nothing, taxes])
        self._starts, self._ends = np.dstack([nothing, ends]), np.dstack([ends, nothing + np.inf])
        costs, alive = (self._ends - self._starts) * self._prices, self._prices > 0
        self.steps = _Steps(
            np.where(alive, costs, 0.0), np.where(alive, -log_of(self._prices), -np.inf)
        )

    def holdings(self, spent: Floats) -> Floats:
        reached = np.where(
            spent == self.steps.costs, self._ends, self._starts + spent / self._prices
        )
        baskets = np.where(spent > 0, reached, 0.0).max(axis=2, keepdims=True)
        just_enough = (self._enough_for == baskets) & (self._weights > 0)
        return np.where(just_enough, self._owned, self._weights * baskets)


def _best_spending(
    economy: Economy, traders: Rows, steps: _Steps, cash: Floats
) -> tuple[Floats, Floats]:
    """What is spent on each step, and the hoards.

    Nobody hoards all the way round an endless cycle, so each period is tried as the one that starts
    with nothing. The right one leaves no gain from carrying a token into it.
    """
    periods, cycle = economy.shape[0], None if economy.policy.loans else economy.cycle
    ages, patience = np.arange(periods)[:, None], np.log(economy.discounts[traders])
    immortal, born = economy.lives_on[:, traders].all(axis=0), births(economy)[traders]
    spent, hoards, least_gain = np.zeros_like(steps.costs), np.zeros_like(cash), np.inf + cash[0]
    for opening in range(periods) if cycle else [0]:
        cycles, dates = np.divmod(np.where(immortal, opening, born * bool(cycle)) + ages, periods)
        at, growth = (dates, np.arange(len(born))), (cycle.growth if cycle else 1.0) ** cycles
        worths = steps.log_worths[at] + (ages * patience - np.log(growth))[..., None]
        in_a_row = _Steps(steps.costs[at] * growth[..., None], worths)
        taken, left = _take_best_first(in_a_row, cash[at] * growth, economy.policy.loans)
        gain = np.zeros(len(born))
        if cycle:
            gain = _gain_from_going_on(in_a_row, taken, left) + cycle.log_discounts[traders]
        better = (gain < least_gain) | (opening == 0)
        full = taken == in_a_row.costs
        taken = np.where(full, steps.costs[at], taken / growth[..., None])
        spent[at] = np.where(better[:, None], taken, spent[at])
        hoards[at] = np.where(better, np.maximum(left, 0.0) / growth, hoards[at])
        least_gain = np.where(better, gain, least_gain)
    return spent, hoards * (not economy.policy.loans)


def _take_best_first(steps: _Steps, cash: Floats, loans: bool) -> tuple[Floats, Floats]:
    """Also returns what is left at the end of each period, which only loans can make negative."""
    (periods, traders, count), everyone = steps.costs.shape, np.arange(cash.shape[1])
    taken, left = np.zeros_like(steps.costs), cash.cumsum(axis=0)
    dates = np.arange(periods)[:, None]
    order: Indices = (-steps.log_worths).swapaxes(0, 1).reshape(traders, -1).argsort(1, "stable")
    noise = _CASH_NOISE * np.abs(cash).sum(axis=0)
    for period, step in zip(*np.divmod(order.T, count), strict=True):
        later = dates >= period
        room = left[-1] if loans else left.min(axis=0, where=later, initial=np.inf)
        cost = steps.costs[period, everyone, step]
        amount = np.where(room > noise, np.where(room > cost - noise, cost, room), 0.0)
        taken[period, everyone, step] = amount
        left -= later * amount
    return taken, left * (np.abs(left) > noise)


def _gain_from_going_on(steps: _Steps, taken: Floats, left: Floats) -> Floats:
    """In logs, the best step not taken, in the next cycle, over the worst that is taken now."""
    best = steps.log_worths.max(axis=(0, 2), where=taken < steps.costs, initial=-np.inf)
    worst = steps.log_worths.min(axis=(0, 2), where=taken > 0, initial=np.inf)
    return np.where(left.min(axis=0) < 0, np.inf, best - worst)
