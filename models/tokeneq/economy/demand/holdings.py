"""What traders would hold at given prices, as a function of one scale each.

Holdings are clip(w, z (a / buying price)^σ, z (a / selling price)^σ), with nests in place of goods
where there are any. The scale is the log of what z would cost if every good had to be bought.
Holdings and endowments are counted beyond subsistence, so an endowment's `worth` may be negative.
"""

from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Floats, Indices
from tokeneq.economy.demand.logs import log_sum
from tokeneq.economy.demand.nests import NestDemand, Substitution, clipped, columns
from tokeneq.economy.demand.tree import Tree


class Spending(NamedTuple):
    net: Floats  # purchases with their tax, less sales
    turnover: Floats
    slope: Floats  # d net / d scale


class Demand:
    """`values` and `growth` hold each row's holdings and d holdings / d scale, as last spent.

    With some `roughness`, a scale is taken as found once a step that short would finish it. The
    step is then taken as if no trader changed sides on the way, so sums are off by its square.
    """

    def __init__(
        self, tree: Tree, log_prices: Floats, worth: Floats, wedges: Floats, roughness: float = 0.0
    ) -> None:
        self.roughness = roughness
        assert tree.elasticities is not None, "perfect substitutes have no demand function"
        self.elasticities, self.worth, self.wedges = tree.elasticities, worth, wedges
        self.has_needs = bool(worth.min() < 0)
        self._goods, log_markups = tree.goods, np.log1p(wedges)
        self._nests = [
            NestDemand(one, log_prices, worth, log_markups, roughness) for one in tree.branches
        ]
        self._log_markups = log_markups[tree.goods, None]
        prices, markups = log_prices[tree.goods], self._log_markups
        goods = len(prices)
        if self._nests:
            shape = goods, worth.shape[1]
            prices = np.vstack(
                [np.broadcast_to(prices, shape), *(n.log_price for n in self._nests)]
            )
            markups = np.vstack(
                [np.broadcast_to(markups, shape), *(n.highest_markup for n in self._nests)]
            )
        self.log_prices = prices  # of the tree's members
        powers = 1 - self.elasticities
        log_values = tree.log_demands + powers * prices
        log_costs = log_sum(log_values + powers * markups)
        self.log_costs: Floats = log_costs  # of a unit of z
        log_values -= np.where(log_costs > -np.inf, log_costs, 0.0)
        self._log_kept = log_values[:goods]
        for nest, log_value in zip(self._nests, log_values[goods:], strict=True):
            nest.place(log_value, self.elasticities)
        self.values = np.empty_like(worth)
        self.growth = np.empty_like(worth) if self._nests else self.values

    def nests(self) -> list[NestDemand]:
        """Those of every level."""
        return [inner for nest in self._nests for inner in nest.with_inner_nests()]

    def spend(self, rows: Indices, scales: Floats) -> Spending:
        worth = columns(self.worth, rows)
        values = growth = clipped(
            worth[self._goods],
            columns(self._log_kept, rows) + scales,
            self._log_markups * columns(self.elasticities, rows),
        )
        if self._nests:
            unnested, (values, growth) = values, np.empty((2, *worth.shape))
            values[self._goods] = growth[self._goods] = unnested
            for nest in self._nests:
                nest.solve(rows, scales)
                nest.fill(rows, np.ones(len(rows)), values, growth)
        if len(rows) == self.worth.shape[1]:
            self.values, self.growth = values, growth
        else:
            self.values[:, rows] = values
            if self._nests:
                self.growth[:, rows] = growth
        trades, markups = values - worth, 1 + self.wedges
        slope = markups @ (growth * (trades > 0)) + np.einsum("jr,jr->r", growth, trades < 0)
        sales = -np.minimum(trades, 0.0).sum(axis=0)
        purchases = markups @ np.maximum(trades, 0.0, out=trades)
        return Spending(purchases - sales, purchases + sales, slope)

    def log_valuations(self, scales: Floats, log_values: Floats) -> Floats:
        """Log of each good's valuation over its selling price, were these values held."""
        table = np.empty_like(log_values)
        table[self._goods] = (scales + self._log_kept - log_values[self._goods]) / self.elasticities
        for nest in self._nests:
            nest.log_valuations(table, log_values)
        return table

    def by_member(self, values: Floats) -> Floats:
        """A table by good, added up for each member of the tree."""
        if not self._nests:
            return values
        return np.vstack([values[self._goods], *(values[n.all_goods].sum(0) for n in self._nests)])

    def substitutions(self) -> list[Substitution]:
        response = np.ones(self.worth.shape[1])
        return [one for nest in self._nests for one in nest.substitutions(self.values, response)]
