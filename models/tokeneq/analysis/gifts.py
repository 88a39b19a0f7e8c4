"""The gift of money that makes each trader as well off, at a taxed baseline's prices, as given
holdings do.

A tax puts a kink in the budget, so there is no expenditure function in closed form. Let s_t be what
a trader spends beyond subsistence in period t of the baseline, at the margin between buying and
selling prices, and V(g) the utility of their best plan with the gifts g_t. The gifts are

    g_t = (m − 1) s_t,  where  V((m − 1) s) = u(holdings).

V rises with the multiple m ≥ 0, so all traders' roots are found together by the secant method,
safeguarded by bisection. One who spends nothing is given the same amount in each period of life.
"""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.equilibrium.outcome import log_patience
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import TokeneqError
from tokeneq.solvers.demand import best_choices

_ACCURACY, _LEAST_MULTIPLE, _MOST_STEPS = 1e-10, 1e-8, 80


def equivalent_gifts(baseline: Equilibrium, holdings: Floats) -> Floats:
    """By period and trader, in the baseline's money. NaN where none was found."""
    economy, outcome = baseline.economy, baseline.outcome
    periods = zip(economy.markets, outcome.prices, outcome.trades, strict=True)
    spent = np.array([_spending(*period) for period in periods])
    unit = np.where(spent.any(axis=0), spent, economy.alive * spent.mean())
    # Demand needs a price for whatever is wanted, and a minute one is as good as none.
    wanted = np.array([market.wanted for market in economy.markets])
    least = 1e-30 * outcome.prices[outcome.prices > 0].min()
    prices = np.maximum(outcome.prices, least * wanted)

    def utility_with(multiples: Floats) -> Floats:
        gifted = _with_gifts(economy, multiples * unit - spent)
        return _utility(economy, best_choices(gifted, prices, outcome.interest_rates).holdings)

    def multiples_for(held: Floats) -> Floats:
        target = _utility(economy, held)
        return _roots(lambda multiples: utility_with(multiples) - target, economy.shape[1])

    try:
        with np.errstate(all="ignore"):
            # In an endless cycle the baseline's plan may also rest on an inherited hoard.
            before = multiples_for(outcome.holdings) * unit if economy.cycle else spent
            return np.asarray(multiples_for(holdings) * unit - before)
    except TokeneqError:
        return np.full(spent.shape, np.nan)


def _spending(market: Market, prices: Floats, trades: Floats) -> Floats:
    """What a trader would save by holding only the subsistence quantities."""
    selling = market.selling_prices(prices)
    taxed = np.maximum(trades, 0.0) - np.maximum(-market.spare, 0.0)
    saved = (trades + market.spare) @ selling + taxed @ (selling * market.wedges)
    return np.asarray(np.maximum(saved, 0.0))


def _with_gifts(economy: Economy, gifts: Floats) -> Economy:
    """They do not sum to 0, so this is an economy only for demand. A numeraire's price is 1."""
    gifted = copy.copy(economy)
    gifted.markets = tuple(
        replace(market, transfers=market.transfers + own, numeraire=None)
        for market, own in zip(economy.markets, gifts, strict=True)
    )
    return gifted


def _utility(economy: Economy, holdings: Floats) -> Floats:
    """Of each life. In one period an index will do that is nearly linear in money."""
    if economy.has_periods:
        utilities = np.array(list(map(Market.utilities, economy.markets, holdings)))
        weighted = np.exp(log_patience(economy)) * utilities
        return np.asarray(weighted.sum(axis=0, where=economy.alive))
    index = np.zeros(economy.shape[1])
    for block in economy.market.blocks:
        for family, rows, tastes in economy.market.by_family(block):
            index[block][rows] = family.ordinal(tastes, holdings[0, block][rows])
    return index


def _roots(gaps_at: Callable[[Floats], Floats], size: int) -> Floats:
    """Of so many rising functions on m ≥ 0, each of which is 0 if it is positive throughout."""
    low, high, before, at = (
        np.zeros(size),
        np.full(size, np.inf),
        np.ones(size),
        np.full(size, 1.01),
    )
    earlier = gaps_at(before)
    roots = np.where(earlier == 0, 1.0, np.nan)
    going = ~np.isnan(earlier) & (earlier != 0)
    for _ in range(_MOST_STEPS):
        if not going.any():
            break
        gaps = gaps_at(np.where(going, at, 1.0))
        low, high = np.where(gaps < 0, at, low), np.where(gaps > 0, at, high)
        secant = np.where(gaps == 0, at, at - gaps * (at - before) / (gaps - earlier))
        found = np.isfinite(earlier) & (np.abs(secant - at) <= _ACCURACY * at)
        ended = going & (found | (high - low <= _ACCURACY * at) | (high <= 8 * _LEAST_MULTIPLE))
        roots[ended] = np.where(found, secant, np.where(low > 0, at, 0.0))[ended]
        going &= ~ended & ~np.isnan(gaps)
        middle = np.where(high < np.inf, np.where(low > 0, (low + high) / 2, high / 8), 8 * at)
        inside = (np.maximum(low, _LEAST_MULTIPLE) < secant) & (secant < np.minimum(high, 1e3 * at))
        before, earlier, at = at, gaps, np.where(inside, secant, middle)
    return roots
