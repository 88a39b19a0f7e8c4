"""The token growth that stops hoarding."""

from dataclasses import replace

import numpy as np

from tokeneq.arrays import Flags, Floats
from tokeneq.economy.economy import Economy
from tokeneq.economy.utilities.base import Margins
from tokeneq.equilibrium.bands import FAR, joint_bands
from tokeneq.equilibrium.existence import refuse_if_evident
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.timing import timing_is_open
from tokeneq.equilibrium.valuations import Links, Range, Terms, nobody_trades, own_ranges, terms_of
from tokeneq.errors import InputError, NoMonetaryEquilibrium
from tokeneq.solvers.solve import solve

_ACCURACY = 1e-10  # in logs


def least_growth_without_hoarding(economy: Economy, *, time_limit: float | None = None) -> float:
    """The smallest `token_growth` at which nobody would hoard durable tokens.

    With no hoarding the real allocation is that of expiring tokens, whatever the growth, so one
    solve gives the answer. It may be negative. It is infinite if someone will have nothing later,
    or if some period's tokens have a value only because they can be hoarded. Raises InputError
    where interest rates, and so the answer, are not determined.
    """
    if not economy.has_periods or economy.is_walrasian:
        raise InputError("Hoarding needs tokens and at least two periods.")
    refuse_if_evident(economy.replace(token_life="durable"))
    try:
        result = solve(economy.replace(token_life="expiring"), time_limit=time_limit)
    except NoMonetaryEquilibrium:
        return np.inf
    if timing_is_open(result.economy, result.outcome):
        raise InputError(
            "The growth that stops hoarding is not determined, because interest rates are not: "
            "some traders would as soon trade in another period. Unequal discounts usually "
            "settle that."
        )
    with np.errstate(all="ignore"):
        if economy.policy.loans:
            # A token must lose present value: 1 + interest is proportional to 1 + growth.
            gain_from_waiting = 1 / (1 + result.outcome.interest_rates[:-1]).min()
        else:
            gain_from_waiting = np.exp(_own_gain_from_waiting(result.economy, result.outcome))
        return float((1 + economy.policy.token_growth) * gain_from_waiting - 1)


def _own_gain_from_waiting(economy: Economy, outcome: Outcome) -> float:
    """In logs and per period, at the prices of untraded goods that tempt hoarders least."""
    links = replace(Links.of(economy, outcome), hoarding=np.zeros(economy.shape[:2], dtype=bool))
    terms = terms_of(economy, outcome)
    own = own_ranges(economy, outcome, terms)
    own.least[_starving(economy, outcome, terms, own)] = np.inf
    high = _steepest_rise(own, links.discounting)
    idle = np.array(list(map(nobody_trades, outcome.prices, outcome.trades)))
    if not idle.any() or not np.isfinite(high):
        return high
    away = [
        Terms(np.where(goods, -FAR, selling), np.where(goods, 2 * FAR, markups))
        for goods, (selling, markups) in zip(idle, terms, strict=True)
    ]
    low = max(_steepest_rise(own_ranges(economy, outcome, away), links.discounting), -FAR)
    periods = np.arange(economy.shape[0])[:, None]
    while high - low > _ACCURACY:
        middle = (low + high) / 2
        inflated = replace(links, discounting=links.discounting - middle * periods)
        enough = joint_bands(economy, outcome, inflated, idle) is not None
        low, high = (low, middle) if enough else (middle, high)
    return high


def _starving(economy: Economy, outcome: Outcome, terms: list[Terms], own: Range) -> Flags:
    """Those who have nothing, and to whom a first token would be worth more than any number."""
    starving: Flags = own.most == np.inf
    for period in np.flatnonzero(starving.any(axis=1)).tolist():
        market, (selling, markups) = economy.markets[period], terms[period]
        for family, rows, tastes in market.by_family():
            held = outcome.holdings[period][rows]
            prices = (np.broadcast_to(side, held.shape) for side in (selling + markups, selling))
            nearer = Margins(held, next(prices), next(prices), market.negligible * 1e-8)
            rises = family.money_value_bounds(tastes, nearer)[0] > own.least[period][rows] + 1e-6
            starving[period][rows] &= rises
    return starving


def _steepest_rise(own: Range, discounting: Floats) -> float:
    """The most, per period waited, by which a token is worth more later than it costs to save.

    One who trades nothing in between may gain only by waiting several periods. Each round finds
    the pair of periods that beats the steepest rise so far by the most.
    """
    least, most = own.least + discounting, own.most + discounting
    periods = np.arange(len(least))[:, None]
    steepest = float(np.fmax.reduce(least[1:] - most[:-1], axis=None, initial=-np.inf))
    while np.isfinite(steepest):
        costs = most - steepest * periods
        gains = (least - steepest * periods)[1:] - np.minimum.accumulate(costs[:-1])
        last, trader = np.unravel_index(np.nanargmax(gains), gains.shape)
        if gains[last, trader] <= _ACCURACY / 100:
            break
        first = costs[: last + 1, trader].argmin()
        steepest += float(gains[last, trader] / (last + 1 - first))
    return steepest
