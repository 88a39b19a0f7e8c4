"""Prices and quantities, by good and by trader."""

from typing import Any

import numpy as np
import pandas as pd

from tokeneq.analysis.welfare import Comparison
from tokeneq.equilibrium.result import Equilibrium
from tokeneq_cli.report.phrases import SAME, some_of
from tokeneq_cli.report.tables import MOST_ROWS, bare


def by_good(result: Equilibrium, comparison: Comparison | None) -> pd.DataFrame:
    """Quantities are totals over all members."""
    supplies = [market.supply for market in result.economy.markets]
    goods = result.prices.to_frame()
    goods["supply"], goods["traded"] = result.by_good(supplies, ""), result.quantities_traded
    goods["share_traded"] = _ratio(goods["traded"], goods["supply"])
    if comparison is not None:
        goods["walrasian_price"] = comparison.walrasian_prices
        goods["price_change"] = _change(goods["price"], goods["walrasian_price"])
        traded = comparison.walrasian.quantities_traded
        goods["walrasian_traded"] = traded.where(traded > 1e-12 * goods["supply"], 0.0)
        goods["trade_change"] = _change(goods["traded"], goods["walrasian_traded"])
    return goods.join(_chief_traders(result))


def _ratio(part: "pd.Series[float]", whole: "pd.Series[float]") -> "pd.Series[float]":
    return part / whole.where(whole > 0)


def _change(new: "pd.Series[float]", old: "pd.Series[float]") -> "pd.Series[float]":
    change = _ratio(new, old) - 1
    return change.mask(change.abs() < SAME, 0.0)


def _chief_traders(result: Equilibrium) -> pd.DataFrame:
    """For as many goods as a table shows."""
    economy, counts = result.economy, result.economy.markets[0].counts
    offered = economy.dated(economy.goods).get_indexer(result.prices.index[:MOST_ROWS])
    rows = []
    for period, good in zip(*np.divmod(offered, economy.shape[2]), strict=True):
        bought = counts * result.outcome.trades[period, :, good]
        rows.append([_most(economy.traders, side * bought) for side in (1, -1)])
    return pd.DataFrame(rows, result.prices.index[:MOST_ROWS], ["chief_buyer", "chief_seller"])


def _most(traders: pd.Index, amounts: Any) -> str | None:
    most = amounts.max()
    return some_of(traders[amounts >= most * (1 - SAME)], 1, bare) if most > 0 else None


def positions(trades: pd.DataFrame) -> pd.DataFrame:
    values = trades.to_numpy()
    counts = {"goods_bought": (values > 0).sum(axis=1), "goods_sold": (values < 0).sum(axis=1)}
    return pd.DataFrame(counts, trades.index)


def allocation_of(long: pd.DataFrame) -> pd.DataFrame:
    """Without the goods that a trader neither owns nor buys."""
    amounts = long.set_index([name for name in ("period", "trader", "good") if name in long])
    return amounts[amounts.any(axis=1)]
