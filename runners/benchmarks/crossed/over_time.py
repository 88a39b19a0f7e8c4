"""Giving a planted economy a numeraire, finite lives or an endless horizon, equilibrium and all."""

from dataclasses import replace
from typing import Any

import numpy as np

import tokeneq
from benchmarks.audit import audit
from tokeneq.arrays import Floats
from tokeneq.equilibrium.outcome import Outcome

Planted = tuple[tokeneq.Economy, Outcome]
_BY_TRADER = ("elasticity", "count", "transfer", "discount", "trader_tokens")


def varied(seed: int, economy: tokeneq.Economy, outcome: Outcome) -> Planted:
    random = np.random.default_rng([seed, 7])
    numeraire, lives, endless = random.random(3)
    if economy.is_frictionless and numeraire < 0.5:
        economy, outcome = _with_numeraire(random, economy, outcome)
    if economy.has_periods and not economy.policy.loans and lives < 0.3:
        economy, outcome = _with_lives(random, economy, outcome)
    if endless < (0.25 if economy.has_periods else 0.05):
        economy, outcome = _endless(random, economy, outcome)
    return economy, outcome


def _dated_tables(settings: dict[str, Any]) -> dict[str, Floats]:
    tables = {name: settings.get(name) for name in ("endowments", "weights", "subsistence")}
    shape = settings["endowments"].shape
    return {name: np.broadcast_to(one, shape) for name, one in tables.items() if one is not None}


def _with_numeraire(
    random: np.random.Generator, economy: tokeneq.Economy, outcome: Outcome
) -> Planted:
    """Part of some endowments of the numeraire comes as a transfer instead."""
    if not (priced := np.flatnonzero((outcome.prices > 0).all(axis=0))).size:
        return economy, outcome
    good, counts = random.choice(priced), economy.markets[0].counts
    endowments, trades = economy.settings()["endowments"].copy(), outcome.trades.copy()
    transfers = 0.9 * (endowments[..., good] / economy.token_path[:, None]).min(axis=0)
    transfers *= random.random(len(counts))
    transfers[0] = -(counts[1:] @ transfers[1:]) / counts[0]
    endowments[..., good] -= np.outer(economy.token_path, transfers)
    trades[..., good] += np.outer(economy.token_path, transfers)
    units, rates = outcome.prices[:, good], outcome.interest_rates.copy()
    if economy.policy.loans:
        rates[:-1] = (1 + rates[:-1]) * units[:-1] / units[1:] - 1
    return (
        economy.replace(endowments=endowments, transfer=transfers, numeraire=economy.goods[good]),
        replace(
            outcome, prices=outcome.prices / units[:, None], trades=trades, interest_rates=rates
        ),
    )


def _with_lives(random: np.random.Generator, economy: tokeneq.Economy, outcome: Outcome) -> Planted:
    """A trader who hoards nothing at some date may as well die then, and leave an heir."""
    settings, (periods, traders, _) = economy.settings(), economy.shape
    deaths = random.integers(0, periods - 1, traders)
    dying = np.flatnonzero(outcome.hoards[deaths, np.arange(traders)] == 0)[::2]
    whose, later = np.append(np.arange(traders), dying), np.arange(periods)[:, None] > deaths
    alive = np.hstack([~later | ~np.isin(np.arange(traders), dying), later[:, dying]])

    def split(table: Floats) -> Floats:
        return table[:, whose] * alive[..., None]

    settings |= {name: split(table) for name, table in _dated_tables(settings).items()}
    settings |= {name: settings[name][whose] for name in _BY_TRADER}
    settings |= {"utility": economy.trader_table["utility"].iloc[whose].tolist(), "traders": None}
    if (nests := settings["nests"]) is not None:
        settings["nests"] = replace(nests, own={name: of[whose] for name, of in nests.own.items()})
    tables = split(outcome.holdings), split(outcome.trades), outcome.hoards[:, whose] * alive
    return tokeneq.Economy(**settings), Outcome(outcome.prices, *tables, outcome.interest_rates)


def _endless(random: np.random.Generator, economy: tokeneq.Economy, outcome: Outcome) -> Planted:
    """Tokens grow fast enough between cycles that nobody saves for the next.

    Without loans the cycle then starts in any period, so that hoards do pass from one to the next.
    """
    settings, (periods, traders, _) = economy.settings(), economy.shape
    loans, dates, traits = economy.policy.loans, np.arange(periods), economy.trader_table
    discounts = np.resize(random.uniform(0.6, 0.98, 1 if loans else traders), traders)
    # Weights make up for the change of discount.
    powers = np.select(
        [traits["utility"] == "ces-share", traits["utility"] == "leontief"],
        [traits["elasticity"], -1.0],
        1.0,
    )
    tables = _dated_tables(settings)
    tables["weights"] = (
        tables["weights"] * ((economy.discounts / discounts) ** np.outer(dates, powers))[..., None]
    )
    order = np.roll(dates, 0 if loans else random.integers(periods))
    settings |= {name: table[order] for name, table in tables.items()}
    settings |= {"discount": discounts, "horizon": "endless", "periods": None}
    for growth in (0.0, 0.1, 0.4, 1.5, 6.0, 40.0):
        growth *= not economy.is_walrasian
        nominal = (1 + growth) ** (periods * (order < order[0]))
        scales = economy.token_path[order] * nominal / (1 + growth) ** dates
        rates = outcome.interest_rates.copy()
        if loans:
            rates[-1] = ((1 + growth) / discounts[0]) ** periods / np.prod(1 + rates) - 1
        settings |= {"token_growth": growth, "token_scale": scales}
        ring = tokeneq.Economy(**settings)
        steady = Outcome(
            outcome.prices[order] * nominal[:, None], outcome.holdings[order],
            outcome.trades[order], outcome.hoards[order] * nominal[:, None], rates,
        )  # fmt: skip
        if not audit(ring, steady):
            return ring, steady
    return economy, outcome
