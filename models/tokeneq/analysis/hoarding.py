"""The least growth of the token issue at which nobody would hoard.

Without hoarding, the real allocation is that of expiring tokens, and raising the growth from g to
g' only lowers the value of a token t periods later by the factor ((1 + g) / (1 + g'))^t. So one
solve with expiring tokens gives the answer, 1 + g' = (1 + g) G, where G is the greatest gain per
period from keeping a token.

With loans, a token must not earn more than a loan does: G = 1 / min_t (1 + interest_t).

Without loans, let a token's discounted worth to trader i in period t lie between L_it and H_it, as
the KKT conditions allow. The two are equal for one who trades. Then

    log G = max over i, and s < t, of (log L_it - log H_is) / (t - s).

This greatest ratio is found by Dinkelbach's method. Where untraded goods leave prices open, the
least G that some choice of those prices allows is found by bisection.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from tokeneq.arrays import Flags
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.bands import FAR, joint_bands
from tokeneq.equilibrium.determinacy import timing_is_open
from tokeneq.equilibrium.existence import refuse_if_evident, refuse_if_tax_too_high
from tokeneq.equilibrium.outcome import Outcome, births
from tokeneq.equilibrium.valuations import (
    Links,
    LogPrices,
    Range,
    log_prices_of,
    margins_by_family,
    nobody_trades,
    own_ranges,
)
from tokeneq.errors import InputError, NoMonetaryEquilibrium, TokeneqError
from tokeneq.solvers.solve import solve

_ACCURACY = 1e-10  # in logs


def least_growth_without_hoarding(economy: Economy, *, time_limit: float | None = None) -> float:
    """The smallest `token_growth` at which nobody would hoard durable tokens.

    With no hoarding the real allocation is that of expiring tokens, whatever the growth, so one
    solve gives the answer. If there are several equilibria, it holds for the one that `solve` finds
    with expiring tokens.

    With an endless horizon the answer is at least `discount` - 1, for the most patient trader who
    never dies.

    Args:
        economy: An economy with tokens, and several periods or an endless horizon.
        time_limit: Seconds after which to give up the solve.

    Returns:
        A rate per period (0.02 is 2%). It may be negative, and is -1 if nobody lives to spend a
            hoard. It is infinite if someone will have nothing later, or if some period's tokens
            have a value only because they can be hoarded.

    Raises:
        InputError: There is only one period, there are no tokens, or interest rates are not
            determined.
        NoMonetaryEquilibrium: It is proved that tokens have no value.
        EquilibriumNotFound: The solve failed.

    Examples:
        Here the issue must grow by 118% a week.

        >>> import tokeneq
        >>> economy = tokeneq.example("periods/two-weeks").replace(loans=True)
        >>> round(tokeneq.least_growth_without_hoarding(economy), 2)
        1.18
    """
    if not economy.is_dated or economy.is_walrasian:
        raise InputError(
            "Nobody can hoard in this economy: that needs tokens, and at least two periods or an "
            "endless horizon."
        )
    durable = economy.replace(token_life="durable")
    if economy.cycle:  # the present growth may be too low for any steady path
        durable = durable.replace(token_growth=max(economy.policy.token_growth, 1.0))
    refuse_if_evident(durable)
    try:
        result = solve(economy.replace(token_life="expiring"), time_limit=time_limit)
    except NoMonetaryEquilibrium:
        refuse_if_tax_too_high(durable)
        return np.inf
    if economy.firms is not None and result.unique is False:
        raise InputError(
            "The token growth that stops hoarding is not determined, because prices are not."
        )
    if timing_is_open(result.economy, result.outcome):
        raise InputError(
            "The token growth that stops hoarding is not determined, because interest rates are "
            "not: some traders are indifferent about the period in which they trade. Giving "
            "traders different discount factors usually settles that."
        )
    with np.errstate(all="ignore"):
        if economy.policy.loans:
            # A token must lose present value: 1 + interest is proportional to 1 + growth.
            rates = result.outcome.interest_rates[economy.lives_on.any(axis=1)]
            gain_from_waiting = 1 / (1 + rates).min(initial=np.inf)
        else:
            gain_from_waiting = np.exp(_own_gain_from_waiting(result.economy, result.outcome))
        return float((1 + economy.policy.token_growth) * gain_from_waiting - 1)


def _own_gain_from_waiting(economy: Economy, outcome: Outcome) -> float:
    """In logs and per period, at the prices of untraded goods that tempt hoarders least."""
    links = replace(Links.of(economy, outcome), hoarding=np.zeros(economy.shape[:2], dtype=bool))
    terms = log_prices_of(economy, outcome)
    own = own_ranges(economy, outcome, terms)
    own.least[_starving(economy, outcome, terms, own)] = np.inf
    high = _steepest_rise(economy, own, links)
    idle = nobody_trades(economy, outcome)
    if not idle.any() or not np.isfinite(high):
        return high
    away = [
        LogPrices(np.where(goods, -FAR, selling), np.where(goods, 2 * FAR, markups))
        for goods, (selling, markups) in zip(idle, terms, strict=True)
    ]
    low = max(_steepest_rise(economy, own_ranges(economy, outcome, away), links), -FAR)
    periods = np.arange(economy.shape[0])[:, None]
    while high - low > _ACCURACY:
        middle = (low + high) / 2
        inflated = replace(links, discounting=links.discounting - middle * periods)
        if links.per_cycle is not None:
            inflated = replace(inflated, per_cycle=links.per_cycle - middle * len(periods))
        enough = joint_bands(economy, outcome, inflated, idle) is not None
        low, high = (low, middle) if enough else (middle, high)
    return high


def _starving(economy: Economy, outcome: Outcome, terms: list[LogPrices], own: Range) -> Flags:
    """Those who have nothing, and to whom a first token would be worth more than any number."""
    starving: Flags = (own.most == np.inf) & economy.alive
    for period in np.flatnonzero(starving.any(axis=1)).tolist():
        choices = outcome.holdings[period], outcome.trades[period]
        families = margins_by_family(economy.markets[period], terms[period], *choices)
        for family, rows, tastes, margins in families:
            nothing = np.zeros_like(margins.holdings)
            nearer = margins._replace(holdings=nothing, negligible=margins.negligible * 1e-8)
            rises = family.money_value_bounds(tastes, nearer)[0] > own.least[period][rows] + 1e-6
            starving[period][rows] &= rises
    return starving


def _steepest_rise(economy: Economy, own: Range, links: Links) -> float:
    """The most, per period waited, by which a token is worth more later than it costs to save."""
    values = Range(own.least + links.discounting, own.most + links.discounting)
    if links.per_cycle is None:
        return _steepest_in_a_row(values)
    # Two cycles from each birth hold every wait of up to a cycle. A mortal has only the first.
    periods, immortal = economy.shape[0], economy.lives_on.all(axis=0)
    ages = np.arange(2 * periods)[:, None]
    cycles, places = np.divmod(births(economy) + ages, periods)
    least, most = (
        np.take_along_axis(side, places, 0) + cycles * links.per_cycle for side in values
    )
    living = immortal | (ages < periods)
    in_a_row = Range(np.where(living, least, -np.inf), np.where(living, most, np.inf))
    # Over many cycles the tax on the trades at either end counts for nothing.
    savers = immortal & (own.most < np.inf).any(axis=0)
    return max(_steepest_in_a_row(in_a_row), links.per_cycle[savers].max(initial=-np.inf) / periods)


def _steepest_in_a_row(values: Range) -> float:
    """One who trades nothing in between may gain only by waiting several periods.

    Each round of Dinkelbach's method finds the pair of periods that beats the steepest rise so far
    by the most.
    """
    least, most = values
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


def least_growth_if_known(economy: Economy, time_limit: float | None = None) -> float | None:
    """For a summary: None where tokens cannot be hoarded, or it was not found."""
    if economy.is_dated and economy.policy.token_life == "durable":
        with suppress(TokeneqError):
            return least_growth_without_hoarding(economy, time_limit=time_limit)
    return None
