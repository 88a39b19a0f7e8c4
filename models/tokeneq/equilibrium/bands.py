"""The prices between which a good that nobody trades stays untraded.

A band runs from the highest reservation price of any buyer, less the tax, to the lowest of any
seller. A trader who trades nothing ties several bands together, and they are then narrowed in turn
(interval propagation). A band also ends where an idle firm would begin to run.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import ROUNDING, Flags, Floats
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.equilibrium.assumptions import applies, unmet_assumption
from tokeneq.equilibrium.outcome import Outcome, over_blocks
from tokeneq.equilibrium.valuations import (
    TIE,
    Links,
    LogPrices,
    Range,
    log_prices_of,
    margins_by_family,
    nobody_trades,
    own_ranges,
    untraded_goods,
)
from tokeneq.errors import InputError

FAR = 600.0  # a log price that stands for none or infinity, and can still be added to
_MOST_ROUNDS = 40


class _Bands(NamedTuple):
    """Log selling prices, by period and good."""

    low: Floats
    high: Floats


def price_bands(economy: Economy, outcome: Outcome) -> tuple[Floats, Floats]:
    """The lowest and highest quoted price of each good, all other prices staying as they are."""
    if unmet := unmet_assumption(economy, "price bands"):
        raise InputError(f"Bands of prices are not known for this economy, as {unmet}.")
    prices = outcome.prices
    idle = nobody_trades(economy, outcome)
    if not idle.any():
        return prices, prices
    terms = log_prices_of(economy, outcome)
    low, high = _bands(economy, outcome, Links.of(economy, outcome), idle, terms)
    selling = np.array([period.selling for period in terms])
    with np.errstate(all="ignore"):
        for now, good in np.argwhere(idle & (economy.firms is not None)).tolist():
            ends = (
                _end_for_firms(economy.markets[now], selling[now], good, way) for way in (-1, 1)
            )
            low[now, good] = max(low[now, good], next(ends))
            high[now, good] = min(high[now, good], next(ends))
        wide = idle & (high - low > TIE)
        down, up = np.minimum(low - selling, 0.0), np.maximum(high - selling, 0.0)
        lowest, highest = (np.where(wide, prices * np.exp(move), prices) for move in (down, up))
    return lowest, highest


def _end_for_firms(market: Market, log_prices: Floats, good: int, way: int) -> float:
    """The log price, below or above this one, past which an idle firm would make a profit.

    Profit is convex in a price, so the prices without one are an interval, and bisection finds it.
    """
    firms = market.production
    assert firms is not None
    dealers = firms.open & (firms.inputs.used | firms.outputs.used)[:, good]
    prices = np.exp(log_prices)
    allowed = np.minimum(firms.plans(prices).losses, 0.0)

    def tempts(log_price: float) -> bool:
        prices[good] = np.exp(log_price)
        return bool((firms.plans(prices).losses < allowed)[dealers].any())

    inside, outside = log_prices[good], log_prices[good] + way * FAR / 2
    if not tempts(outside):
        return way * np.inf
    while abs(outside - inside) > ROUNDING:
        middle = (inside + outside) / 2
        inside, outside = (inside, middle) if tempts(middle) else (middle, outside)
    return float(inside)


def centred(economy: Economy, outcome: Outcome) -> Outcome:
    """With each untraded, taxed good at the middle of its band, so that all methods agree.

    The outcome itself is returned if nothing moves.
    """
    prices = outcome.prices
    idle = untraded_goods(economy, outcome)
    if not (idle.any() and applies("middle of a band", economy)):
        return outcome
    with np.errstate(all="ignore"):
        anchored = (idle != (prices > 0)).any()
        if anchored and (bands := joint_bands(economy, outcome, Links.of(economy, outcome), idle)):
            bounded = idle & (bands.low > -0.75 * FAR) & (bands.high < 0.75 * FAR)
            middle = economy.markets[0].quoted_prices(np.exp((bands.low + bands.high) / 2))
            outcome = replace(outcome, prices=np.where(bounded, middle, prices))
        return in_units(economy, outcome) if economy.is_walrasian else outcome


def in_units(economy: Economy, outcome: Outcome) -> Outcome:
    """Without tokens: each period's prices in its own unit, and interest to match."""
    sums = np.array(list(map(Market.unit, economy.markets, outcome.prices)))
    rates = outcome.interest_rates
    if economy.policy.loans:
        rates = np.append((1 + rates[:-1]) * sums[:-1] / sums[1:] - 1, 0.0)
    return replace(outcome, prices=outcome.prices / sums[:, None], interest_rates=rates)


def joint_bands(economy: Economy, outcome: Outcome, links: Links, idle: Flags) -> _Bands | None:
    """How far the `idle` goods' prices can move when all may move. None if no prices will do.

    A trader who trades nothing ties these prices to each other. So each starts free, and every
    round narrows it by what the others' ends allow.
    """
    now = log_prices_of(economy, outcome)
    selling = np.array([terms.selling for terms in now])
    low, high = np.where(idle, -FAR, selling), np.where(idle, FAR, selling)
    for _ in range(min(int(idle.sum()) + 1, _MOST_ROUNDS)):
        widths = np.where(idle, high - low, 0.0)
        terms = [LogPrices(low[t], now[t].markups + widths[t]) for t in range(len(now))]
        found = _bands(economy, outcome, links, idle, terms)
        narrower = idle & ((found.low > low + ROUNDING) | (found.high < high - ROUNDING))
        low = np.where(narrower, np.maximum(low, found.low), low)
        high = np.where(narrower, np.minimum(high, found.high), high)
        if (low > high + TIE / 100).any():
            return None
        if not narrower.any() or idle.sum() == 1:
            return _Bands(low, high)
    return None


def _bands(
    economy: Economy, outcome: Outcome, links: Links, idle: Flags, terms: list[LogPrices]
) -> _Bands:
    """Below a band someone would buy the good, and above it an owner would sell."""
    elsewhere = Range(np.full(economy.shape[:2], -np.inf), np.full(economy.shape[:2], np.inf))
    if economy.periods_are_linked:
        elsewhere = links.from_other_periods(own_ranges(economy, outcome, terms))

    def limits(period: int, block: slice) -> tuple[Floats, Floats]:
        market, goods = economy.markets[period], idle[period]
        buying, selling = np.full(len(goods), -np.inf), np.full(len(goods), np.inf)
        if not goods.any():
            return buying, selling
        choices = outcome.holdings[period], outcome.trades[period]
        families = margins_by_family(market, terms[period], *choices, block)
        for family, rows, tastes, margins in families:
            allowed = (side[period, block][rows] for side in elsewhere)
            bids, asks = family.reservation_prices(tastes, margins, *allowed)
            buying = np.fmax(buying, np.fmax.reduce(bids, axis=0))
            selling = np.fmin(selling, np.fmin.reduce(asks, axis=0))
        return buying, selling

    found = np.array(over_blocks(economy, limits))
    markups = np.log1p(economy.markets[0].wedges)
    return _Bands(found[:, :, 0].max(axis=1) - markups, found[:, :, 1].min(axis=1))
