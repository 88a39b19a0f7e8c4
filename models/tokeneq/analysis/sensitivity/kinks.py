"""Who is about to change sides in a market, or to start or stop hoarding."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.valuations import Links, Range, all_marginals, money_ranges

_Kink = tuple[int, str, str, str, float]  # the period, trader, good, change and distance


def kinks(economy: Economy, outcome: Outcome, within: float) -> pd.DataFrame:
    values = money_ranges(economy, outcome)
    found = [*_of_trade(economy, outcome, values, within)]
    if economy.can_hoard:
        found += _of_hoards(economy, outcome, values, within)
    rows = [(economy.periods[now], *what, max(distance, 0.0)) for now, *what, distance in found]
    table = pd.DataFrame(rows, columns=["period", "trader", "good", "about_to", "distance"])
    return table if economy.has_periods else table.drop(columns="period")


def _of_trade(economy: Economy, outcome: Outcome, values: Range, within: float) -> Iterator[_Kink]:
    worths = all_marginals(economy, outcome, values.middle) - values.middle[:, :, None]
    # One who trades nothing starts when the whole range of a token's worth is used up.
    slacks = np.nan_to_num(values.most - values.least, posinf=0)[:, :, None] / 2
    for now, (market, prices, holdings, trades) in enumerate(outcome.by_period(economy.markets)):
        to_buying = np.log(market.buying_prices(prices)) - worths[now] + slacks[now]
        to_selling = worths[now] - np.log(market.selling_prices(prices)) + slacks[now]
        taxed, interior = market.wedges * prices > 0, market.interior[:, None]
        size, none = np.abs(trades) / np.maximum(holdings, market.endowments), holdings == 0
        for change, applies, distances in (
            ("start buying", (trades == 0) & (taxed | none), to_buying),
            ("start selling", (trades == 0) & taxed & (market.spare > 0), to_selling),
            ("stop buying", (trades > 0) & taxed, size),
            ("stop selling", (trades < 0) & taxed, size),
            ("start keeping", (trades < 0) & none & ~interior, -to_selling),
            ("sell out", ~none & ~interior, holdings / market.endowments),
        ):
            for trader, good in np.argwhere(applies & (distances <= within)):
                names = economy.traders[trader], economy.goods[good]
                yield now, *names, change, distances[trader, good]


def _of_hoards(economy: Economy, outcome: Outcome, values: Range, within: float) -> Iterator[_Kink]:
    """With loans only the total hoard matters, and no trader is named."""
    counts, hoards, able = economy.markets[0].counts, outcome.hoards, economy.lives_on
    issued = np.array([[market.tokens_issued] for market in economy.markets])
    losses: Floats
    if economy.policy.loans:
        names, able = [""], able.max(axis=1, keepdims=True)
        losses, sizes = np.log1p(outcome.interest_rates)[:, None], hoards @ counts[:, None] / issued
    else:
        links, names = Links.of(economy, outcome), economy.traders.tolist()
        later = np.roll(values.least + links.discounting, -1, axis=0)
        later[-1] += 0.0 if links.laps is None else links.laps
        losses, sizes = values.most + links.discounting - later, hoards * counts.sum() / issued
    for change, applies, distances in (
        ("start hoarding", able & (sizes == 0), losses),
        ("stop hoarding", sizes > 0, sizes),
    ):
        for now, trader in np.argwhere(applies & (distances <= within)):
            yield now, names[trader], "", change, distances[now, trader]
