"""From a root of the reduced system to what the check takes: prices, holdings and saving."""

import numpy as np

from tokeneq.arrays import Flags, Floats, map_blocks, row_blocks
from tokeneq.economy.market import Market
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.solvers.reduced.cohort import Saving
from tokeneq.solvers.reduced.hoards import carried, shared_by_savings
from tokeneq.solvers.reduced.last_step import Cleared
from tokeneq.solvers.reduced.system import ReducedSystem


def fill_outcome(outcome: Outcome, span: slice, system: ReducedSystem, cleared: Cleared) -> None:
    """Complete the periods of one system in an outcome that has their holdings and trades."""
    holdings, trades = outcome.holdings[span], outcome.trades[span]
    (log_prices, log_units), free, hoarding = cleared
    for market, surplus, traded in zip(system.markets, holdings, trades, strict=True):
        market.add_subsistence(surplus, traded)
    priced = system.priced & ~free
    if not system.monetary:
        quoted = system.markets[0].quoted_prices(np.exp(log_prices) * priced)
        system.restore_transfers(trades)
        log_units = np.log(list(map(Market.unit, system.markets, quoted)))
    selling = np.exp(log_prices - log_units[:, None]) * priced
    rates, hoards = np.zeros(len(selling)), np.zeros(holdings.shape[:2])
    if system.saving is Saving.LOANS:
        rates[:-1] = np.expm1(-np.diff(log_units))
        rates[hoarding] = 0.0
        if hoarding.any():
            hoards = _shared_hoards(system, hoarding, rates, *_unspent(system, selling, trades))
    elif system.saving is Saving.OWN_HOARDS:
        opens = ~np.roll(hoarding, 1, axis=0)
        balances = carried(_unspent(system, selling, trades)[0], opens, system.cycle_growth)
        hoards = np.maximum(balances, 0.0) * hoarding
    prices = system.markets[0].quoted_prices(selling)
    outcome.prices[span], outcome.hoards[span], outcome.interest_rates[span] = prices, hoards, rates


def _unspent(system: ReducedSystem, selling: Floats, trades: Floats) -> tuple[Floats, Floats]:
    """By period: what each trader has left before any saving, and the tax collected."""
    unspent, taxes = (
        np.array([market.money for market in system.markets]),
        np.empty(trades.shape[:2]),
    )

    def spend(part: tuple[int, slice]) -> None:
        prices = selling[part[0]]
        taxes[part] = np.maximum(trades[part], 0.0) @ (prices * system.wedges)
        unspent[part] -= trades[part] @ prices + taxes[part]

    blocks = row_blocks(*trades.shape[1:])
    list(map_blocks(spend, [(period, block) for period in range(len(trades)) for block in blocks]))
    return unspent, taxes @ system.markets[0].counts


def _shared_hoards(
    system: ReducedSystem, hoarding: Flags, rates: Floats, unspent: Floats, taxes: Floats
) -> Floats:
    opens = np.append(True, ~hoarding[:-1])[:, None]
    totals = np.maximum(carried((system.issued - taxes)[:, None], opens)[:, 0], 0.0) * hoarding
    present = 1 / np.cumprod(np.append(1.0, 1 + rates[:-1]))[:, None]
    savings = np.cumsum(unspent * present, axis=0) * system.lives_on
    return shared_by_savings(totals, savings, system.markets[0].counts)
