"""The paper's constraints, one for each set of goods taxed: which bind, and their multipliers."""

import numpy as np
import pandas as pd

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.valuations import TIE, Terms, money_ranges, supporting_marginals


def binding_constraints(economy: Economy, outcome: Outcome) -> pd.DataFrame:
    goods = economy.goods.to_numpy()
    taxed = (economy.markets[0].wedges * outcome.prices > 0)[:, None]
    offered = np.array([(m.supply > 0) | (not economy.has_periods) for m in economy.markets])
    sets = {
        "must_include": (outcome.trades > 0) & taxed,
        "may_include": ((outcome.trades == 0) | ~taxed)
        & offered[:, None]
        & economy.alive[:, :, None],
    }
    columns = {
        name: [tuple(goods[row]) for row in chosen.reshape(-1, len(goods))]
        for name, chosen in sets.items()
    }
    return pd.DataFrame(columns, index=economy.dated(economy.traders))


def multipliers(economy: Economy, outcome: Outcome, period: int, trader: int) -> "pd.Series[float]":
    """Shares of the marginal utility of money, by taxed set.

    Where that utility has a range we take its low end, the value of a further token. Some good is
    then worth its buying price, so only one who saves or pays a poll tax needs the empty set.
    """
    market, prices = economy.markets[period], outcome.prices[period]
    trades = outcome.trades[period, trader]
    choices, alone = (outcome.holdings[period], outcome.trades[period]), slice(trader, trader + 1)
    with np.errstate(all="ignore"):
        value = money_ranges(economy, outcome).least[period, trader]
        terms, selling = Terms.at(market, prices), market.selling_prices(prices)
        marginal = supporting_marginals(market, terms, *choices, np.array([value]), alone)[0]
        if np.isnan(marginal).all():
            places = _basket_places(market.weights[trader] * selling, market.wedges, trades, value)
        else:
            places = np.expm1(marginal - value - np.log(selling)) / market.wedges
            places[np.abs(places - 1) * market.wedges < TIE * (1 + market.wedges)] = 1.0
    # Any place will do for a good that bears no tax.
    places = np.where(market.wedges * prices > 0, np.clip(np.nan_to_num(places), 0.0, 1.0), 1.0)
    places = np.where(trades == 0, places, trades > 0)
    offered = (market.supply > 0) | (not economy.has_periods)
    return _nested_sets(places[offered], economy.goods[offered])


def _basket_places(values: Floats, wedges: Floats, trades: Floats, log_money: float) -> Floats:
    """One place for all goods held, at which a basket costs what it is worth."""
    room = values @ (wedges * (trades == 0))
    short = np.exp(-log_money) - values @ (1 + wedges * (trades > 0))
    return np.full(len(values), short / room if short < room - TIE * values.sum() else 1.0)


def _nested_sets(places: Floats, goods: pd.Index) -> "pd.Series[float]":
    """`places` run from 0 at the selling price to 1 at the buying price.

    A good's place is the sum of the shares of the sets that hold it, so nested sets are enough.
    """
    order = np.argsort(-places, kind="stable")
    shares = -np.diff(np.concatenate([[1.0], places[order], [0.0]]))
    sizes = np.flatnonzero(shares > 1e-12)
    sets = [tuple(goods[np.sort(order[:size])]) for size in sizes]
    index = pd.Index(sets, name="taxed_goods", tupleize_cols=False)
    return pd.Series(shares[sizes], index=index, name="multiplier")
