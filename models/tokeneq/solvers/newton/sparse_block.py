"""Traders who each want few of many goods, as in ratings or a chain of suppliers.

Their tables list only each trader's own goods, so a pass over them takes time in step with the
wanted pairs. Whatever a trader owns and does not want is sold at any prices. It counts as one unit
of one composite good, whose price is its value. This serves one period without nests.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tokeneq.arrays import BLOCK_CELLS, Flags, Floats, Indices
from tokeneq.economy.demand import Plan, Tree
from tokeneq.economy.market import Market
from tokeneq.solvers.newton.agents import Quotes, TraderBlock
from tokeneq.solvers.newton.jacobian import ALL_GOODS, GoodsJacobian, IncomeEffect, Product
from tokeneq.solvers.newton.saving import Calendar, Saving

_MOST_FILL, _MOST_SHARED = 0.25, 50
_MOST_PADDING = 1.5  # the longest list of goods in a block, over the shortest


def listed_goods(market: Market) -> Flags | None:
    """By trader, the goods to list, or None if they are too many to gain by it."""
    wanted = market.weights > 0
    if wanted.mean() > _MOST_FILL:
        return None
    with_owned = wanted | (market.spare != 0)
    listed: Flags = with_owned if with_owned.mean() <= _MOST_FILL else wanted | (market.spare < 0)
    return listed if listed.mean() <= _MOST_FILL else None


def with_like_lists(listed: Flags, traders: Indices) -> Iterator[Indices]:
    """Blocks of these traders, whose lists are of about one length."""
    lengths = listed.sum(axis=1)[traders] + 8
    order, first = np.argsort(lengths, kind="stable"), 0
    traders, lengths = traders[order], lengths[order]
    while first < len(traders):
        last = int(np.searchsorted(lengths, _MOST_PADDING * lengths[first], "right"))
        last = min(last, first + max(2 * BLOCK_CELLS // int(lengths[first]), 16))
        yield np.sort(traders[first:last])
        first = last


class SparseBlock(TraderBlock):
    """Tables are places by traders. The first place is the composite, and some last are empty."""

    def __init__(
        self, traders: Indices, tree: Tree, market: Market, listed: Flags, calendar: Calendar
    ) -> None:
        self._traders = traders
        listed, spare = listed[traders], market.spare[traders]
        shared = listed.any(axis=0)  # as in a survey, one list may serve them all
        is_short = shared.sum() <= _MOST_PADDING * listed.sum(axis=1).max()
        self._shared = np.flatnonzero(shared) if is_short else None
        listed = listed | (shared & is_short)
        self._goods, lengths = listed.shape[1], listed.sum(axis=1)
        self._filled = np.arange(lengths.max() + 1) - 1 < lengths[:, None]  # traders by places
        self._filled[:, 0] = False
        # One good more than there are stands in the composite's place and the empty ones.
        places = np.full(self._filled.shape, self._goods)
        places[self._filled] = np.nonzero(listed)[1]
        self._good_at = np.ascontiguousarray(places.T)
        unlisted = spare * ~listed
        self._kept = unlisted[:, ~market.wanted]  # as these have no market
        self._composite = unlisted * market.wanted if unlisted[:, market.wanted].any() else None
        endowments = self._gathered(spare, 0.0)
        if self._composite is not None:
            endowments[0] = self._composite.any(axis=1)
            self.always_sold = market.counts[traders] @ self._composite
        self._prices, self._composite_prices = np.zeros(self._goods), np.zeros(len(traders))
        tree = tree._replace(log_demands=self._gathered(tree.log_demands.T, -np.inf))
        money, counts = market.money[None, traders], market.counts[traders]
        settings = np.ones(len(traders)), Saving.NONE, calendar
        super().__init__(traders, tree, endowments, money, counts, *settings)

    def _gathered(self, table: Floats, empty: float) -> Floats:
        """From a table of traders by goods."""
        taken = np.take_along_axis(table.T, np.minimum(self._good_at, self._goods - 1), axis=0)
        return np.where(self._good_at < self._goods, taken, empty)

    def by_row(self, table: Floats) -> Floats:
        return np.append(table[0], 0.0)[self._good_at]

    def wedges(self, quotes: Quotes) -> Floats:
        return self.by_row(quotes.wedges[None])

    def prices(self, quotes: Quotes) -> Floats:
        if self._composite is not None and not np.array_equal(self._prices, quotes.prices[0]):
            self._prices = quotes.prices[0]
            self._composite_prices = self._composite @ self._prices
        prices = self.by_row(quotes.prices)
        prices[0] = self._composite_prices
        return prices

    def price_changes(self, changes: Floats) -> Floats:
        by_row = self.by_row(changes)
        if self._composite is not None:
            by_row[0] = self._composite @ (self._prices * changes[0])
            by_row[0] /= self._composite_prices + 1e-300
        return by_row

    def values_of(self, holdings: Floats, quotes: Quotes) -> Floats:
        held = np.broadcast_to(holdings[0], (len(self.counts), self._goods))
        return self._gathered(held, 0.0) * self.prices(quotes)

    def by_trader(self, table: Any) -> Any:
        whole = np.zeros((len(self.counts), self._goods), table.dtype)
        if self._composite is not None:
            np.multiply(table[0, :, None], self._composite, out=whole, casting="unsafe")
        whole[np.nonzero(self._filled)[0], self._good_at.T[self._filled]] = table.T[self._filled]
        return whole[None]

    def write(self, plan: Plan, quotes: Quotes, holdings: Floats, trades: Floats) -> Floats:
        traded = super().write(plan, quotes, holdings, trades)
        holdings[0][np.ix_(self._traders, quotes.prices[0] == 0)] += self._kept
        return traded

    def extremes(self, table: Floats, extreme: np.ufunc, neutral: float) -> Floats:
        found = np.full(self._goods + 1, neutral)
        extreme.at(found, self._good_at.ravel(), table.ravel())
        if self._composite is not None:
            of_composite = np.where(self.always_sold > 0, extreme.reduce(table[0]), neutral)
            extreme(found[:-1], of_composite, out=found[:-1])
        return found[None, :-1]

    def _total(self, table: Floats) -> Floats:
        if self._shared is None:
            places, amounts = self._good_at.ravel(), (table * self.counts).ravel()
        else:
            places, amounts = self._good_at[:, 0], table @ self.counts
        sums: Any = np.bincount(places, amounts, self._goods + 1)[:-1]
        return self._with_composite(sums, table[0] * self.counts)[None]

    def _goods_jacobian(self, left: Floats, right: Floats) -> GoodsJacobian:
        jacobian = GoodsJacobian(1, self._goods)
        if self._shared is not None and self._composite is None and len(left) <= _MOST_SHARED:
            jacobian.add(left[1:], right[1:], self._shared)
            return jacobian
        shares = self._sparse(left)
        jacobian.add_product(0, Product(ALL_GOODS, shares, self._sparse(right)))
        if self._composite is not None:
            jacobian.add_income_effect(IncomeEffect(shares, self._composite, self._prices))
        return jacobian

    def _sparse(self, table: Floats) -> Any:
        from scipy.sparse import csr_array

        kept = self._filled & (table.T != 0)
        starts, shape = np.append(0, kept.sum(axis=1).cumsum()), (len(kept), self._goods)
        return csr_array((table.T[kept], self._good_at.T[kept], starts), shape)

    def compiled_holdings(self, quotes: Quotes) -> None:
        return None

    def _terms(self, quotes: Quotes) -> list[Floats]:
        if self._shared is not None and self._composite is None:
            return [np.append(one, 0.0)[self._good_at[:, :1].T] for one in super()._terms(quotes)]
        return [self.by_row(quotes.log_prices).T, self.prices(quotes).T, self.wedges(quotes).T]

    def _by_good(self, sums: Floats) -> Floats:
        places = self._good_at[:, : sums.shape[1]].T.ravel()
        totals: Any = (np.bincount(places, one.ravel(), self._goods + 1)[:-1] for one in sums)
        return np.array(list(map(self._with_composite, totals, sums[:, :, 0])))[:, None]

    def _with_composite(self, sums: Floats, amounts: Floats) -> Floats:
        """Spread each type's amount of the composite over its goods, by their value."""
        if self._composite is None or not amounts.any():
            return sums
        units = amounts / (self._composite_prices + 1e-300)
        is_all = np.allclose(units, self.counts * (self._composite_prices > 0), rtol=1e-15, atol=0)
        return sums + self._prices * (self.always_sold if is_all else units @ self._composite)
