"""Iterative refinement on the trades, and from there to an outcome for the check.

Where trades are a minute share of holdings, no price that floating point can hold clears them to
eight digits. So the last steps solve the root's Newton system for du, as ever, but then move each
trader's trades by J_i du instead of finding them anew. du may be below a price's last digit.
"""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Flags, Floats, map_blocks, row_blocks
from tokeneq.economy.demand import Plan
from tokeneq.economy.market import Market
from tokeneq.equilibrium.check import TOLERANCE
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.solvers.newton.agents import Quotes, TraderBlock
from tokeneq.solvers.newton.iterate import Root
from tokeneq.solvers.newton.saving import Saving, carried, shared_by_savings
from tokeneq.solvers.newton.system import Iterate, NewtonStep, Prices, ReducedSystem

_BALANCED = 3e-12
_NEARLY_BALANCED = 1e-10  # enough for a large economy, where a pass more takes seconds
_MOST_PASSES = 12  # each gains up to 16 digits


class Cleared(NamedTuple):
    prices: Prices
    free: Flags  # by period and good
    hoarding: Flags  # whether tokens are kept at the end of a period; without loans, by trader too


def clear_markets(root: Root, holdings: Floats, trades: Floats) -> Cleared:
    """Fill `holdings` beyond subsistence and `trades`, which are periods by traders by goods."""
    point, system, prices = root.point, root.point.system, root.point.prices
    if root.converged and root.step.size > 1e-10 / system.elasticity:
        prices = root.step.taken(prices)
    glut, sales, running = point.artificial.bought, point.real.sold, np.zeros((1, 0), dtype=bool)
    if system.firms:
        running = system.firms.running(system.quotes(prices).prices, prices.activities)
        sales = _sales_without_idle_firms(point, running)
    free = system.may_be_free & (sales > 0) & (glut > 1e-9 * sales)
    quotes, allowed = system.quotes(prices), _NEARLY_BALANCED if system.inexact else _BALANCED
    work = partial(_write, quotes, holdings, trades)
    for passes in range(1, _MOST_PASSES + 1):
        flows = np.sum(list(system.over_blocks(work)), axis=0)
        bought, sold = flows * np.exp(prices.goods) * system.priced
        taxes, losses = bought @ system.wedges, None
        if system.firms:
            activities = np.where(running, prices.activities, -np.inf)
            firms, _, profits = system.firms.respond(system.quotes(prices).prices, activities, 0.0)
            bought, sold, taxes = bought + firms.bought, sold + firms.sold, taxes + firms.taxes
            losses = np.where(running & (np.abs(profits.gaps) > allowed), profits.gaps, 0.0)
        net_purchases = (bought - sold).sum(axis=1)
        gaps = system.token_market(prices.tokens, taxes, net_purchases, system.issued).gaps
        # What is already balanced is left alone, or its rounding would drown the rest.
        unbalanced = ~free & (np.abs(bought - sold) > allowed * np.abs(sold))
        gaps *= np.abs(gaps).max() > allowed
        if not (unbalanced.any() or gaps.any() or np.any(losses)):
            break
        step = root.newton_system.step((bought - sold) * unbalanced, gaps, prices.tokens, losses)
        if not step.size < 1e-6 or passes == _MOST_PASSES:
            break
        prices, work = (
            step.taken(prices),
            partial(_move, quotes, point.volume > 0, holdings, trades, step),
        )
    volumes = np.abs(bought) + np.abs(sold)
    traces = np.where(np.abs(bought - sold) > TOLERANCE * volumes, TOLERANCE, _NEARLY_BALANCED)
    idle = unbalanced & (volumes < traces * point.stocks)
    _close_markets(system, idle, holdings, trades)
    if system.has_substitutes and len(system.markets) > 1:
        _drop_abstainers_traces(system, holdings, trades)
    if free.any():
        _drop_windfalls(system, quotes.prices, free, holdings, trades)
    prices = prices._replace(activities=np.where(running, prices.activities, -np.inf))
    if system.saving is not Saving.OWN_HOARDS:
        return Cleared(prices, free, point.tokens.hoarding)
    hoarding = np.empty(holdings.shape[:2], dtype=bool)
    for block in system.blocks:
        hoarding[:, block.traders] = block.hoarding
    return Cleared(prices, free, hoarding)


def _sales_without_idle_firms(point: Iterate, running: Flags) -> Floats:
    """A good that only idle firms make is not in surplus, whatever the artificial trader buys."""
    system, prices = point.system, point.prices
    assert system.firms is not None
    made = (system.firms.sides(system.quotes(prices).prices)[1].values * running[..., None]).any(
        axis=1
    )
    owned = np.array([market.supply > 0 for market in system.markets])
    return np.asarray(point.real.sold * (made | owned))


def _close_markets(system: ReducedSystem, idle: Flags, holdings: Floats, trades: Floats) -> None:
    """A market that is still out of balance by a trace has no trade at all."""
    for market, goods, held, traded in zip(system.markets, idle, holdings, trades, strict=True):
        held[:, goods], traded[:, goods] = market.spare[:, goods], 0.0


def _drop_abstainers_traces(system: ReducedSystem, holdings: Floats, trades: Floats) -> None:
    """One who saves everything in a period is left with holdings that have all but underflowed."""
    for market, held, traded in zip(system.markets, holdings, trades, strict=True):
        abstains = ~market.interior & (held <= market.negligible).all(axis=1, where=market.wanted)
        cells = np.outer(abstains, market.wanted)
        held[cells], traded[cells] = 0.0, 0.0 - market.spare[cells]


def _drop_windfalls(
    system: ReducedSystem, prices: Floats, free: Flags, holdings: Floats, trades: Floats
) -> None:
    """One who owns only free goods has bought traces with what the artificial trader paid."""
    windfalls = -(np.minimum(trades, 0.0) @ (prices * free)[..., None]).sum(axis=(0, 2))
    for now, market in enumerate(system.markets):
        turnover = np.abs(trades[now]) @ (prices[now] * ~free[now])
        paupers = np.flatnonzero((market.money == 0) & (turnover > 0) & (turnover < 2 * windfalls))
        cells = np.ix_(paupers, ~free[now])
        holdings[now][cells], trades[now][cells] = market.spare[cells], 0.0


def _write(quotes: Quotes, holdings: Floats, trades: Floats, block: TraderBlock) -> Floats:
    """Write a block's choices. Returns the amounts bought and sold."""
    at = slice(None), block.traders
    if (held := block.compiled_holdings(quotes)) is not None:
        traded = held - block.endowments.T
        bought = np.maximum(traded, 0.0)
        sold = bought - traded
        prices = quotes.prices[0]
        purchases, sales = bought @ (prices * (1 + quotes.wedges)), sold @ prices
        unspent = np.abs(purchases - sales - block.money[0])
        if (unspent <= _NEARLY_BALANCED * (purchases + sales)).all():
            holdings[at], trades[at] = held, traded
            return np.array([[block.counts @ bought], [block.counts @ sold]])
    _, plan = block.choose(quotes)
    return _flows(block, plan, block.write(plan, quotes, holdings, trades))


def _move(
    quotes: Quotes,
    traded: Flags,
    holdings: Floats,
    trades: Floats,
    step: NewtonStep,
    block: TraderBlock,
) -> Floats:
    """Move a block's choices by a step. Returns the amounts bought and sold."""
    (budgets, plan), at = block.choose(quotes), (slice(None), block.traders)
    if not traded.all():  # someone may be just at a kink there, of which the step knows nothing
        plan = plan._replace(growth=np.multiply(plan.growth, block.by_row(traded.astype(float))))
    change = block.by_trader(
        block.linear_change(budgets, plan, *step[:3]) / block.unit_values(quotes)
    )
    holdings[at] += change
    trades[at] += change
    return _flows(block, plan, trades[at])


def _flows(block: TraderBlock, plan: Plan, trades: Floats) -> Floats:
    """Each trader counts on the side that the steps assume, so that an overshoot can be undone."""
    bought, sold = (trades * block.by_trader(side) for side in (plan.buys, plan.sells))
    return np.array([block.counts @ bought, -block.counts @ sold])


def fill_outcome(outcome: Outcome, span: slice, system: ReducedSystem, cleared: Cleared) -> None:
    """Complete the periods of one system in an outcome that has their holdings and trades."""
    holdings, trades = outcome.holdings[span], outcome.trades[span]
    (log_prices, log_units, log_activities), free, hoarding = cleared
    if system.firms:
        outcome.activities[span] = np.exp(log_activities)
    system.restate(holdings, trades)
    priced = system.priced & ~free
    if not system.monetary:
        quoted = system.markets[0].quoted_prices(np.exp(log_prices) * priced)
        log_units = np.log(list(map(Market.unit, system.markets, quoted)))
    selling = np.exp(log_prices - log_units[:, None]) * priced
    rates, hoards = np.zeros(len(selling)), np.zeros(holdings.shape[:2])
    if system.saving is Saving.LOANS:
        rates[:-1] = np.expm1(-np.diff(log_units))
        rates[hoarding] = 0.0
        if hoarding.any():
            unspent, taxes = _unspent(system, selling, trades)
            if system.firms:
                taxes += system.firms.respond(
                    np.maximum(selling, 1e-300 * system.priced), log_activities, 0.0
                )[0].taxes
            hoards = _shared_hoards(system, hoarding, rates, unspent, taxes)
    elif system.saving is Saving.OWN_HOARDS:
        opens = ~np.roll(hoarding, 1, axis=0)
        balances = carried(_unspent(system, selling, trades)[0], opens, system.cycle_growth)
        hoards = np.maximum(balances, 0.0) * hoarding
    prices = system.markets[0].quoted_prices(selling)
    outcome.prices[span], outcome.hoards[span], outcome.interest_rates[span] = prices, hoards, rates


def _unspent(system: ReducedSystem, selling: Floats, trades: Floats) -> tuple[Floats, Floats]:
    """By period: what each trader has left before any saving, and the tax collected."""
    unspent, taxes = system.money.copy(), np.empty(trades.shape[:2])

    def spend(part: tuple[int, slice]) -> None:
        prices = selling[part[0]]
        taxes[part] = np.maximum(trades[part], 0.0) @ (prices * system.wedges)
        unspent[part] -= trades[part] @ prices + taxes[part]

    list(map_blocks(spend, list(product(range(len(trades)), row_blocks(*trades.shape[1:])))))
    return unspent, taxes @ system.markets[0].counts


def _shared_hoards(
    system: ReducedSystem, hoarding: Flags, rates: Floats, unspent: Floats, taxes: Floats
) -> Floats:
    opens = np.append(True, ~hoarding[:-1])[:, None]
    totals = np.maximum(carried((system.issued - taxes)[:, None], opens)[:, 0], 0.0) * hoarding
    present = 1 / np.cumprod(np.append(1.0, 1 + rates[:-1]))[:, None]
    savings = np.cumsum(unspent * present, axis=0) * system.lives_on
    return shared_by_savings(totals, savings, system.markets[0].counts)
