"""The model's variables at an equilibrium itself, where a start need only be near one."""

from dataclasses import replace

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.valuations import all_marginals, money_ranges
from tokeneq.formulation.start import Start
from tokeneq.solvers.search.starts import start_at


def exact_start(economy: Economy, outcome: Outcome) -> Start:
    """In a period without trade, the worth of a token follows from the trader's other periods."""
    values = money_ranges(economy, outcome).middle
    marginals, places = all_marginals(economy, outcome, values), np.empty(economy.shape)
    for now, (market, prices, _, trades) in enumerate(outcome.by_period(economy.markets)):
        selling = market.selling_prices(prices)
        markups = marginals[now] - values[now, :, None] - np.log(selling)
        if (baskets := np.isnan(marginals[now]).all(axis=1)).any():
            markups[baskets] = _basket_markups(market, selling, trades, values[now])[baskets]
        between = np.nan_to_num(markups / np.log1p(market.wedges), nan=0.5)
        places[now] = np.where(trades == 0, between.clip(0, 1), trades > 0)
    values = np.nan_to_num(values, posinf=0.0, neginf=0.0)
    return replace(start_at(economy, outcome), log_money_values=values, places=places)


def _basket_markups(market: Market, selling: Floats, trades: Floats, log_money: Floats) -> Floats:
    """In logs, on the goods that are held, so that a basket costs what it is worth."""
    costs = market.weights * selling
    short = np.exp(-log_money) - (costs * (1 + market.wedges * (trades > 0))).sum(axis=1)
    shares = short / (costs * market.wedges * (trades == 0)).sum(axis=1)
    markups: Floats = np.log1p(np.outer(shares.clip(0, 1), market.wedges))
    return markups
