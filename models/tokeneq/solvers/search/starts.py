"""Cheap starting points: individual demands at a rough guess of prices."""

from collections.abc import Sequence

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.demand.choices import best_holdings
from tokeneq.economy.demand.tree import Tree
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.economy.utilities.base import Tastes, Utility
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.valuations import log_valuations, money_values
from tokeneq.formulation.start import Start
from tokeneq.solvers.reduced.guesses import first_guess, given_prices
from tokeneq.solvers.reduced.system import ReducedSystem

ADJUSTMENT_STEPS = 10
_LEAST_SPENDING = 0.05  # of a trader's mean share of wealth


def _as_nearest_ces(market: Market, closeness: float) -> ReducedSystem:
    def tree_of(family: Utility, tastes: Tastes) -> Tree:
        log_weights, elasticities = family.nearest_ces(tastes, closeness)
        return Tree(slice(None), (), elasticities, log_weights.T * elasticities)

    return ReducedSystem([market], np.ones(market.shape[0]), tree_of=tree_of)


def _adjusted(system: ReducedSystem, near: Floats | None, steps: int) -> Floats:
    """Damped price adjustment: each price follows its own excess demand, and the level the tax."""
    prices = first_guess(system) if near is None else given_prices(system, near[None])
    caution, previous = np.ones_like(prices.goods), np.zeros_like(prices.goods)
    for _ in range(steps):
        point = system.evaluate(prices)
        demand = np.maximum(point.stocks + point.excess, point.demanded) + 1e-300
        elasticity = np.maximum(np.abs(point.own_slopes()) / demand, 0.3)
        change = np.nan_to_num(point.market_gaps / elasticity)
        caution = np.where(change * previous < 0, caution / 2, np.minimum(caution * 1.2, 1.0))
        previous = change
        level = np.clip(point.tokens.gaps, -4, 4) / 2 * system.wedges[system.priced[0]].any()
        prices = prices._replace(
            goods=prices.goods + np.clip(0.7 * caution * change, -4, 4) - level
        )
    selling: Floats = np.exp(prices.goods[0]) * system.priced[0]
    return selling


def rough_is_exact(economy: Economy) -> bool:
    """Whether the traders of `rough_outcome` are the economy's own, so prices say everything."""
    return not economy.has_periods and economy.market.is_ces


def rough_outcome(
    economy: Economy, near: Floats | None, steps: int, closeness: float = 1.0
) -> Outcome:
    """Each period by itself, each trader as the nearest CES trader. `near` are quoted prices."""
    markets = economy.markets
    systems = [_as_nearest_ces(market, closeness) for market in markets]
    selling = np.array(
        [_adjusted(one, None if near is None else near[k], steps) for k, one in enumerate(systems)]
    )
    money = np.array([market.money for market in markets])
    if economy.periods_are_linked:
        money += _savings(markets, selling, money)
    holdings, trades = np.empty(economy.shape), np.empty(economy.shape)
    for now, (market, system) in enumerate(zip(markets, systems, strict=True)):
        for cohort in system.cohorts:
            at, buying = (now, cohort.traders), selling[now] * (1 + market.wedges)
            owned = market.endowments[cohort.traders]
            holdings[at], trades[at] = best_holdings(
                cohort.tree, owned, money[at], selling[now], buying
            )
    prices, hoards = markets[0].quoted_prices(selling), np.zeros(money.shape)
    return Outcome(prices, holdings, trades, hoards, _rough_interest(economy))


def _savings(markets: Sequence[Market], selling: Floats, money: Floats) -> Floats:
    """One who has nothing in some period lives on savings then, and needs a start to match."""
    wealth = money + [market.endowments @ selling[now] for now, market in enumerate(markets)]
    totals = (wealth @ markets[0].counts)[:, None]
    least = _LEAST_SPENDING * np.abs(wealth / totals).mean(axis=0) * totals
    savings: Floats = np.maximum(least - wealth, 0)
    return savings


def _rough_interest(economy: Economy) -> Floats:
    path, policy = economy.token_path, economy.policy
    rates = np.zeros(len(path))
    if policy.loans and not economy.is_walrasian:
        patience = np.average(economy.discounts, weights=economy.markets[0].counts)
        rates[:-1] = path[1:] / path[:-1] / patience - 1
    return np.maximum(rates, 0.0) if policy.token_life == "durable" else rates


def start_at(economy: Economy, outcome: Outcome) -> Start:
    """The model's own variables at, or near, an outcome."""
    prices, log_money, places = [], [], []
    for market, quoted, holdings, trades in outcome.by_period(economy.markets):
        selling = market.selling_prices(quoted)
        with np.errstate(all="ignore"):
            worth = log_valuations(market, quoted, holdings, trades)
            between = np.nan_to_num((worth - np.log(selling)) / np.log1p(market.wedges), nan=0.5)
            values = money_values(market, quoted, holdings, trades)
        log_money.append(np.nan_to_num(values, posinf=0.0, neginf=0.0))
        places.append(np.where(trades == 0, np.clip(between, 0, 1), trades > 0))
        # A free good needs a positive price to be scaled by.
        mean_value = selling @ market.supply / market.wanted.sum()
        free = market.wanted & (selling == 0)
        prices.append(np.where(free, mean_value / np.where(free, market.supply, 1.0), selling))
    return Start(
        np.array(prices),
        outcome.prices == 0,
        outcome.holdings,
        outcome.trades,
        np.array(log_money),
        np.array(places),
        outcome.present_values,
        outcome.hoards,
    )
