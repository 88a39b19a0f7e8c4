"""Cheap starting points: individual demands at a rough guess of prices."""

from dataclasses import replace

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.valuations import log_valuations, money_values
from tokeneq.formulation.start import Start
from tokeneq.solvers.reduced.system import ReducedSystem

ADJUSTMENT_STEPS = 10
_LEAST_SPENDING = 0.05  # of a trader's mean share of wealth


def adjusted(system: ReducedSystem, log_prices: Floats, steps: int) -> Floats:
    """Damped price adjustment: each price follows its own excess demand, and the level the tax."""
    caution, previous = np.ones(len(log_prices)), np.zeros(len(log_prices))
    for _ in range(steps):
        point = system.evaluate(log_prices)
        demand = np.maximum(system.supply + point.excess, point.totals.demanded) + 1e-300
        elasticity = np.maximum(np.abs(point.own_slopes()) / demand, 0.3)
        change = np.nan_to_num(point.market_gaps / elasticity)
        caution = np.where(change * previous < 0, caution / 2, np.minimum(caution * 1.2, 1.0))
        previous = change
        log_prices = log_prices + np.clip(0.7 * caution * change, -4, 4)
        log_prices -= np.clip(point.token_gap, -4, 4) / 2
    return log_prices


def first_log_prices(system: ReducedSystem, market: Market, near: Floats | None) -> Floats:
    """Log selling prices of the wanted goods: those of the quoted prices `near`, else a guess."""
    if near is not None:
        near = market.selling_prices(near)[market.wanted]
        if (usable := np.isfinite(near) & (near > 0)).any():
            floor = 1e-3 * (near * system.supply)[usable].min() / system.supply
            return np.log(np.where(usable, near, floor))
    return system.first_guess()


def spread_out(
    market: Market, log_prices: Floats, holdings: Floats, trades: Floats
) -> tuple[Floats, Floats, Floats]:
    """Quoted prices, holdings and trades of all goods, from those of the wanted goods."""
    prices = np.zeros(market.shape[1])
    prices[market.wanted] = np.exp(log_prices)
    if not market.wanted.all():
        all_holdings, all_trades = market.endowments.copy(), np.zeros(market.shape)
        all_holdings[:, market.wanted], all_trades[:, market.wanted] = holdings, trades
        holdings, trades = all_holdings, all_trades
    return market.quoted_prices(prices), holdings, trades


def rough_is_exact(economy: Economy) -> bool:
    """Whether the traders of `rough_outcome` are the economy's own, so prices say everything."""
    return not economy.has_periods and economy.market.is_ces


def rough_outcome(
    economy: Economy, near: Floats | None, steps: int, closeness: float = 1.0
) -> Outcome:
    """Each period by itself, each trader as the nearest CES trader. `near` are quoted prices."""
    systems = [ReducedSystem.of(market, closeness) for market in economy.markets]
    guesses = [
        adjusted(system, first_log_prices(system, market, None if near is None else near[k]), steps)
        for k, (system, market) in enumerate(zip(systems, economy.markets, strict=True))
    ]
    if economy.periods_are_linked:
        systems = _with_savings(systems, guesses)
    periods = [
        spread_out(market, log_prices, *system.choices(log_prices)[:2])
        for market, system, log_prices in zip(economy.markets, systems, guesses, strict=True)
    ]
    prices, holdings, trades = map(np.array, zip(*periods, strict=True))
    return Outcome(prices, holdings, trades, np.zeros(economy.shape[:2]), _rough_interest(economy))


def _with_savings(systems: list[ReducedSystem], guesses: list[Floats]) -> list[ReducedSystem]:
    """One who has nothing in some period lives on savings then, and needs a start to match."""
    pairs = zip(systems, guesses, strict=True)
    wealth = np.array([system.endowments @ np.exp(logs) + system.money for system, logs in pairs])
    totals = (wealth @ systems[0].counts)[:, None]
    savings = np.maximum(
        _LEAST_SPENDING * np.abs(wealth / totals).mean(axis=0) * totals - wealth, 0
    )
    return [replace(system, money=system.money + savings[k]) for k, system in enumerate(systems)]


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
