"""Cheap starting points: each trader's own demand, after a few steps of explicit tâtonnement.

    log p_j ← log p_j + 0.7 h_j log(demand_j / supply_j) / (own-price elasticity)_j

The step size h_j is halved whenever the change reverses. The price level follows the tax.
"""

from functools import partial
from typing import TypeVar

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.demand import NOTHING, Branch, Plan, Tree, weighted
from tokeneq.economy.economy import Economy
from tokeneq.economy.utilities.base import Tastes, Utility
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.valuations import log_valuations, money_values
from tokeneq.formulation import Start
from tokeneq.solvers.attempts import Guess
from tokeneq.solvers.newton.agents import Quotes, TraderBlock
from tokeneq.solvers.newton.guesses import first_guess, prices_from
from tokeneq.solvers.newton.iterate import find_root
from tokeneq.solvers.newton.saving import Saving
from tokeneq.solvers.newton.system import Prices, ReducedSystem

ADJUSTMENT_STEPS = 10
_ROUGH_EPSILONS = (1e3, 100.0, 10.0, 2.0, 0.4, 0.08, 0.02, 4e-3)  # sizes of the artificial trader
_FOR_FIXED_PROPORTIONS = 0.25  # an elasticity at which adjustment drives no price to 0
_USUAL_TURNOVER = 0.3  # the share of supply that is traded
_START_SURPLUS = 0.3  # of a destitute trader's dues
_Nest = TypeVar("_Nest", Tree, Branch)


def rough_is_exact(economy: Economy) -> bool:
    """Whether the traders of `rough_outcome` are the economy's own, so prices say everything."""
    return economy.markets[0].unique_demand and economy.markets[0].has_trees


def rough_outcome(economy: Economy, guess: Guess, steps: int) -> Outcome:
    """Demands after some steps of price adjustment. No market need clear.

    A trader whose demand is no known function of prices is taken as a similar CES trader.
    """
    outcome = Outcome.blank(economy)
    tree_of = partial(_tree, over_time=economy.periods_are_linked, soften=steps > 0)
    for span, system in ReducedSystem.of(economy, tree_of):
        prices = first_guess(system) if guess is None else prices_from(system, span, guess)
        adjust = _smoothed_steps if system.firms else _tatonnement
        _fill(outcome, span, system, adjust(system, prices, steps))
    return outcome


def even_prices(economy: Economy) -> Floats:
    """By period: prices that ignore tastes, and give each good's supply the same value."""
    markets = economy.markets
    taxes = np.array([_USUAL_TURNOVER * market.wedges @ market.wanted for market in markets])
    if economy.firms is not None:
        taxes = np.array([one.all_wedges.max() * one.wanted.sum() / 2 for one in markets])
    issued = np.array([market.tokens_issued for market in markets])
    values = np.divide(issued, taxes, out=np.ones(len(taxes)), where=issued * taxes > 0)
    units = np.array([one.wanted / np.maximum(one.quantity_scale, 1e-300) for one in markets])
    prices: Floats = values[:, None] * units
    return prices


def _tree(family: Utility, tastes: Tastes, over_time: bool, soften: bool) -> Tree:
    if (tree := family.tree(tastes, over_time)) is not None:
        return _softened(tree) if soften else tree
    log_weights, elasticities = family.nearest_ces(tastes)
    return Tree(slice(None), (), elasticities, log_weights.T * elasticities)


def _softened(nest: _Nest) -> _Nest:
    if (own := nest.elasticities) is not None:
        nest = nest._replace(elasticities=np.where(own == 0, _FOR_FIXED_PROPORTIONS, own))
    return nest._replace(branches=tuple(_softened(branch) for branch in nest.branches))


def _tatonnement(system: ReducedSystem, prices: Prices, steps: int) -> Prices:
    step_sizes, previous = np.ones_like(prices.goods), np.zeros_like(prices.goods)
    taxed = system.priced @ system.wedges > 0
    for _ in range(steps):
        point = system.evaluate(prices)
        demand = np.maximum(point.stocks + point.excess, point.demanded) + 1e-300
        elasticity = np.maximum(np.abs(point.own_price_effects()) / demand, 0.3)
        change = np.nan_to_num(point.market_gaps / elasticity)
        step_sizes = np.where(
            change * previous < 0, step_sizes / 2, np.minimum(step_sizes * 1.2, 1.0)
        )
        previous = change
        goods = prices.goods + np.clip(0.7 * step_sizes * change, -4, 4)
        level = np.clip(np.nan_to_num(point.tokens.gaps), -4, 4) / 2 * taxed
        if system.saving is Saving.LOANS:
            prices = Prices(goods, prices.tokens + level)
        else:
            prices = Prices(goods - level[:, None], prices.tokens)
    return prices


def _smoothed_steps(system: ReducedSystem, prices: Prices, steps: int) -> Prices:
    """Activities do not follow from prices, so they take Newton's steps in a perturbed economy."""
    anchor = prices
    for epsilon in _ROUGH_EPSILONS if steps else ():
        system.add_artificial_trader(anchor, epsilon)
        prices = find_root(system, prices, 2 * steps, lambda _: None, tolerance=0.1).point.prices
    return prices


def _fill(outcome: Outcome, span: slice, system: ReducedSystem, prices: Prices) -> None:
    quotes, market = system.quotes(prices), system.markets[0]
    holdings, trades = outcome.holdings[span], outcome.trades[span]
    for block in system.blocks:
        block.write(_relieved_plan(block, quotes), quotes, holdings, trades)
        block.write_hoards(quotes, trades, outcome.hoards)
    system.restate(holdings, trades)
    if system.firms:
        outcome.activities[span] = np.exp(prices.activities) * system.firms.open
    quoted = market.quoted_prices(quotes.prices)
    values = quotes.token_values if system.monetary else np.array(list(map(market.unit, quoted)))
    outcome.prices[span] = quoted / values[:, None]
    if system.saving is Saving.LOANS:
        outcome.interest_rates[:-1] = values[:-1] / values[1:] - 1


def _relieved_plan(block: TraderBlock, quotes: Quotes) -> Plan:
    """The model needs a surplus, so one whose needs or poll tax take all is given some money."""
    budgets, plan = block.choose(quotes)
    for _ in block.money:  # relief may split a pool of hoards, and leave its first part destitute
        worth, money, pools = budgets.demand.worth, budgets.money, budgets.pools
        lacking, poll_taxes = np.maximum(-worth, 0.0), np.maximum(-money, 0.0)
        taxes, destitute = weighted(budgets.demand.wedges, lacking), budgets.scales < NOTHING / 2
        if not (dues := (lacking.sum(axis=0) + poll_taxes) * destitute).any():
            break
        deficits = np.maximum(pools.sums(taxes - worth.sum(axis=0) - money), 0.0) * destitute
        shares = (dues + taxes) / (pools.sums(dues + taxes) + 1e-300)
        relief = (shares * deficits + _START_SURPLUS * dues).reshape(block.money.shape)
        block.money = block.money + relief / quotes.token_values[:, None]
        budgets, plan = block.choose(quotes)
    return plan


def start_at(economy: Economy, outcome: Outcome) -> Start:
    """The model's own variables at, or near, an outcome."""
    prices, log_money, thetas = [], [], []
    for market, quoted, holdings, trades in outcome.by_period(economy.markets):
        selling = market.selling_prices(quoted)
        with np.errstate(all="ignore"):
            worth = log_valuations(market, quoted, holdings, trades)
            between = np.nan_to_num((worth - np.log(selling)) / np.log1p(market.wedges), nan=0.5)
            values = money_values(market, quoted, holdings, trades)
        log_money.append(np.nan_to_num(values, posinf=0.0, neginf=0.0))
        thetas.append(np.where(trades == 0, np.clip(between, 0, 1), trades > 0))
        # A free good needs a positive price to be scaled by.
        scale, free = market.quantity_scale, market.wanted & (selling == 0)
        mean_value = selling @ scale / market.wanted.sum()
        prices.append(np.where(free, mean_value / np.where(free, scale, 1.0), selling))
    return Start(
        np.array(prices),
        outcome.prices == 0,
        outcome.holdings,
        outcome.trades,
        np.array(log_money),
        np.array(thetas),
        outcome.present_values,
        outcome.hoards,
        outcome.activities,
    )
