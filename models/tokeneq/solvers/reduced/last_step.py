"""The last Newton steps, taken on the trades rather than on the prices.

Where trades are a minute share of holdings, no price that floating point can hold clears them to
eight digits. The linearised step can be smaller than a price's last digit.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tokeneq.arrays import Flags, Floats
from tokeneq.economy.demand.budgets import Budgets, Plan
from tokeneq.economy.demand.choices import quantities
from tokeneq.solvers.reduced.cohort import Cohort, Terms
from tokeneq.solvers.reduced.linearisation import Step
from tokeneq.solvers.reduced.point import Prices, token_market
from tokeneq.solvers.reduced.steps import Root
from tokeneq.solvers.reduced.totals import responses

_BALANCED = 1e-11
_MOST_PASSES = 12  # each gains up to 16 digits


class Cleared(NamedTuple):
    prices: Prices
    free: Flags  # by period and good


def clear_markets(root: Root, holdings: Floats, trades: Floats) -> Cleared:
    """Fill `holdings` and `trades`, which are periods by traders by goods."""
    point, system, prices = root.point, root.point.system, root.point.prices
    if root.converged and root.step.size > 1e-10 / system.elasticity:
        prices = root.step.taken(prices)
    glut, sales = point.dealings.bought, point.totals.sold
    free = system.may_be_free & (sales > 0) & (glut > 1e-9 * sales)
    move, step = partial(_move, system.terms(prices), holdings, trades), None
    for _ in range(_MOST_PASSES):
        flows = np.sum(list(system.over_cohorts(partial(move, step))), axis=0)
        prices = prices if step is None else step.taken(prices)
        bought, sold = flows * np.exp(prices.goods) * system.priced
        gaps = token_market(system, prices.tokens, bought, sold, system.issued).gaps
        # What is already balanced is left alone, or its rounding would drown the rest.
        unbalanced = ~free & (np.abs(bought - sold) > _BALANCED * np.abs(sold))
        gaps *= np.abs(gaps).max() > _BALANCED
        if not unbalanced.any() and not gaps.any():
            break
        step = root.linearisation.step((bought - sold) * unbalanced, gaps, prices.tokens)
        if not step.size < 1e-6:
            break
    # A market that is still out of balance by a trace has no trade at all.
    idle = unbalanced & (np.abs(bought) + np.abs(sold) < _BALANCED * point.stocks)
    for period, good in np.argwhere(idle).tolist():
        holdings[period, :, good] = system.markets[period].endowments[:, good]
        trades[period, :, good] = 0.0
    return Cleared(prices, free)


def _move(
    terms: Terms, holdings: Floats, trades: Floats, step: Step | None, cohort: Cohort
) -> Floats:
    """Write a cohort's choices, or move them by a step. Returns the amounts bought and sold."""

    def by_trader(table: Any) -> Any:
        return table.reshape(cohort.endowments.shape).transpose(1, 2, 0)

    (budgets, plan), at = cohort.choose(terms), (slice(None), cohort.traders)
    units = cohort.by_row(np.where(terms.prices > 0, terms.prices, 1.0))
    if step is None:
        held, traded = quantities(plan, units, cohort.endowments.reshape(plan.values.shape))
        holdings[at], trades[at] = by_trader(held), by_trader(traded)
    else:
        change = by_trader(_change(cohort, budgets, plan, step) / units)
        holdings[at] += change
        trades[at] += change
    # Each trader stays on the side that the step assumed, so that it can be undone.
    sides = by_trader(plan.buys), by_trader(plan.sells)
    return np.array(
        [cohort.counts @ (trades[at] * sides[0]), -cohort.counts @ (trades[at] * sides[1])]
    )


def _change(cohort: Cohort, budgets: Budgets, plan: Plan, step: Step) -> Floats:
    demand, pools = budgets.demand, budgets.pools
    _, paid_growth, savings, slopes = responses(budgets, plan)
    traders, net = len(cohort.counts), budgets.spending.net
    relative = np.broadcast_to(cohort.by_row(step.relative), savings.shape)
    # Measured from the row's largest holding, whose own price change then cancels exactly.
    own = relative[paid_growth.argmax(axis=0), np.arange(len(net))]
    others, level = relative - own, own + np.repeat(step.level, traders)
    saved = (savings * others).sum(axis=0) - level * net
    if pools.first is not None:
        # Likewise the level is measured from the period in which the pool spends most.
        dominant = pools.largest(np.where(slopes == pools.largest(slopes), level, -np.inf))
        lead = demand.elasticities * (level - dominant)
        saved += lead * slopes + budgets.money * np.repeat(step.tokens, traders)
        scale = np.nan_to_num(pools.sums(saved) / pools.sums(slopes), posinf=0, neginf=0) - lead
    else:
        scale = np.where(slopes > 0, saved / slopes, 0.0)
    change = scale - demand.elasticities * others
    for goods, strength in demand.substitutions():
        paid, moves = paid_growth[goods], others[goods]
        change[goods] += strength * ((paid * moves).sum(axis=0) - paid.sum(axis=0) * moves)
    values: Floats = plan.growth * change
    return values
