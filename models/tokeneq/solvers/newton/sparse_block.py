"""Traders who each want few of many goods, as in ratings or a chain of suppliers.

Their tables list only each trader's own goods, so a pass over them takes time in step with the
wanted pairs. Whatever a trader owns and does not want is sold at any prices. It counts as one unit
of one composite good, whose price is its value. This serves one period.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from tokeneq.arrays import BLOCK_CELLS, Flags, Floats, Indices
from tokeneq.economy.demand import Branch, Plan, Tree
from tokeneq.economy.market import Market
from tokeneq.solvers.newton.agents import Quotes, TraderBlock
from tokeneq.solvers.newton.jacobian import ALL_GOODS, GoodsJacobian, IncomeEffect, Product
from tokeneq.solvers.newton.saving import Calendar, Saving

_MOST_FILL, _MOST_FILL_WITH_NESTS, _MOST_SHARED = 0.25, 0.1, 50
_MOST_PADDING = 1.5  # the longest list of goods in a block, over the shortest
_Nest = TypeVar("_Nest", Tree, Branch)


def listed_goods(market: Market) -> Flags | None:
    """By trader, the goods to list, or None if they are too many to gain by it."""
    wanted = market.weights > 0
    if wanted.mean() > _MOST_FILL:
        return None
    with_owned = wanted | (market.spare != 0)
    listed: Flags = with_owned if with_owned.mean() <= _MOST_FILL else wanted | (market.spare < 0)
    return listed if listed.mean() <= _MOST_FILL else None


def with_like_lists(listed: Flags, traders: Indices, nested: bool) -> Iterator[Indices]:
    """Blocks of these traders, whose lists are of about one length. None if nothing is gained."""
    lengths = listed.sum(axis=1)[traders] + 8
    if nested:  # each nest has a fixed cost in each block, so blocks must be few
        lengths[:] = lengths.max(initial=0)
        if (lengths > _MOST_FILL_WITH_NESTS * listed.shape[1]).any():
            return
    order, first = np.argsort(lengths, kind="stable"), 0
    traders, lengths = traders[order], lengths[order]
    while first < len(traders):
        last = int(np.searchsorted(lengths, _MOST_PADDING * lengths[first], "right"))
        last = min(last, first + max(2 * BLOCK_CELLS // int(lengths[first]), 16))
        yield np.sort(traders[first:last])
        first = last


def _by_place(nest: _Nest, listed: Flags, goods_at: list[Indices]) -> _Nest:
    """The same tastes, with places for goods. Each level adds its table to `goods_at`.

    One good more than there are stands in the empty places, and in the composite's.
    """
    goods, first = np.arange(listed.shape[1])[nest.goods], sum(map(len, goods_at))
    own, is_top = listed[:, nest.goods], isinstance(nest, Tree)
    lengths = own.sum(axis=1)
    numbers = np.arange(max(lengths.max() + is_top, 1)) - is_top
    members = np.full((len(own), len(numbers)), -1)
    members[(numbers >= 0) & (numbers < lengths[:, None])] = np.nonzero(own)[1]
    members = np.ascontiguousarray(members.T)
    goods_at.append(np.append(goods, listed.shape[1])[members])

    def gathered(table: Floats, empty: float) -> Floats:
        taken = np.where(members >= 0, np.take_along_axis(table, members, axis=0), empty)
        return np.vstack([taken, table[len(goods) :]])

    places = first + np.arange(len(members))
    branches = tuple(_by_place(branch, listed, goods_at) for branch in nest.branches)
    if isinstance(nest, Tree):
        log_demands = gathered(nest.log_demands, -np.inf)
        return Tree(places if branches else slice(None), branches, nest.elasticities, log_demands)
    offsets = gathered(np.broadcast_to(nest.log_offsets, nest.log_shares.shape), 0.0)
    return Branch(places, branches, nest.elasticities, gathered(nest.log_shares, -np.inf), offsets)


def _valuation(composite: Floats, owned: Floats) -> Callable[[Floats], Any]:
    """The composites' values at any prices.

    In a Fisher market everyone owns a share of one bundle, so it is enough to price that bundle
    and the listed goods.
    """
    from scipy.sparse import csr_array

    bundle = owned.sum(axis=0)
    shares = owned.sum(axis=1) / bundle.sum()
    if owned.min() < 0 or not np.allclose(owned, np.outer(shares, bundle), rtol=1e-13, atol=0):
        return composite.__matmul__
    listed = csr_array(owned - composite)
    return lambda prices: shares * (bundle @ prices) - listed @ prices


class SparseBlock(TraderBlock):
    """Tables are places by traders. The first is the composite, and some of a nest's are empty."""

    def __init__(
        self, traders: Indices, tree: Tree, market: Market, listed: Flags, calendar: Calendar
    ) -> None:
        self._traders = traders
        listed, spare = listed[traders], market.spare[traders]
        shared = listed.any(axis=0)  # as in a survey, one list may serve them all
        self._is_shared = shared.sum() <= _MOST_PADDING * listed.sum(axis=1).max()
        listed = listed | (shared & self._is_shared)
        self._goods, goods_at = listed.shape[1], list[Indices]()
        tree = _by_place(tree, listed, goods_at)
        self._good_at = np.vstack(goods_at)
        if len(self._good_at) > len(traders) and not tree.branches:  # as in `goods_by_rows`
            self._good_at = np.asfortranarray(self._good_at)
            tree = tree._replace(log_demands=np.asfortranarray(tree.log_demands))
        self._filled = np.ascontiguousarray(self._goods > self._good_at.T)  # traders by places
        unlisted = spare * ~listed
        self._kept = unlisted[:, ~market.wanted]  # as these have no market
        self._composite = unlisted * market.wanted if unlisted[:, market.wanted].any() else None
        endowments = self._gathered(spare, 0.0)
        if self._composite is not None:
            endowments[0] = self._composite.any(axis=1)
            self.always_sold = market.counts[traders] @ self._composite
            self._values_at = _valuation(self._composite, spare * market.wanted)
        self._prices, self._composite_prices = np.zeros(self._goods), np.zeros(len(traders))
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
            self._composite_prices = self._values_at(self._prices)
        prices = self.by_row(quotes.prices)
        prices[0] = self._composite_prices
        return prices

    def price_changes(self, changes: Floats) -> Floats:
        by_row = self.by_row(changes)
        if self._composite is not None:
            by_row[0] = self._values_at(self._prices * changes[0])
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
        if not self._is_shared:
            places, amounts = self._good_at.ravel(), (table * self.counts).ravel()
        else:
            places, amounts = self._good_at[:, 0], table @ self.counts
        sums: Any = np.bincount(places, amounts, self._goods + 1)[:-1]
        return self._with_composite(sums, table[0] * self.counts)[None]

    def _goods_jacobian(self, left: Floats, right: Floats) -> GoodsJacobian:
        jacobian = GoodsJacobian(1, self._goods)
        if self._is_shared and self._composite is None and len(left) <= _MOST_SHARED:
            filled = self._filled[0]
            jacobian.add(left[filled], right[filled], self._good_at[filled, 0])
            return jacobian
        shares = self._sparse(left)
        jacobian.add_product(0, Product(ALL_GOODS, shares, self._sparse(right)))
        if self._composite is not None:
            effect = IncomeEffect(shares.T, self._composite, self._values_at, self._prices)
            jacobian.add_income_effect(effect)
        return jacobian

    def _add_nest(self, to: GoodsJacobian, left: Floats, right: Floats, places: Indices) -> None:
        good_at = self._good_at[places]
        goods = np.flatnonzero(np.bincount(good_at.ravel())[: self._goods])
        if len(goods) > _MOST_SHARED:
            factors = (self._sparse(table, places) for table in (left, right))
            to.add_product(0, Product(ALL_GOODS, *factors))
        elif goods.size:  # a last row takes the empty places
            tables = np.zeros((2, len(goods) + 1, len(self.counts)))
            tables[:, np.searchsorted(goods, good_at), np.arange(len(self.counts))] = left, right
            to.add(tables[0, :-1], tables[1, :-1], goods)

    def _sparse(self, table: Floats, places: Indices | slice = ALL_GOODS) -> Any:
        from scipy.sparse import csr_array

        kept = self._filled[:, places] & (table.T != 0)
        starts, shape = np.append(0, kept.sum(axis=1).cumsum()), (len(kept), self._goods)
        return csr_array((table.T[kept], self._good_at[places].T[kept], starts), shape)

    def _goods_in(self, places: Indices | slice) -> Indices:
        return self._good_at[places].T

    def compiled_holdings(self, quotes: Quotes) -> None:
        return None

    def _terms(self, quotes: Quotes) -> list[Floats]:
        if self._is_shared and self._composite is None:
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
        whole = self.counts * (self._composite_prices > 0)
        is_all = (np.abs(units - whole) <= 1e-15 * whole).all()
        return sums + self._prices * (self.always_sold if is_all else units @ self._composite)
