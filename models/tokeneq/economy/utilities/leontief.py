"""Goods used in fixed proportions."""

from dataclasses import dataclass

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.demand.tree import Branch, Tree
from tokeneq.economy.utilities.base import Budget, Choice, Margins, Tastes, Utility, log_of

_STARTING_ELASTICITY = 0.25


@dataclass(frozen=True, eq=False)
class Leontief(Utility):
    """min x / a over the goods with a > 0."""

    insatiable = False
    interior = False
    unique_demand = False  # any amount of a free good will do

    def value(self, tastes: Tastes, holdings: Floats) -> Floats:
        baskets = np.divide(
            holdings, tastes.weights, out=np.full_like(holdings, np.inf), where=tastes.weights > 0
        )
        fewest: Floats = baskets.min(axis=1)
        return fewest

    def log_marginal(self, tastes: Tastes, holdings: Floats) -> Floats:
        """Undefined: the optimum is always at the corner of the indifference curve."""
        return np.full_like(holdings, np.nan)

    def money_value_bounds(self, tastes: Tastes, margins: Margins) -> tuple[Floats, Floats]:
        cost = (tastes.weights * np.exp(margins.log_cost_of_more)).sum(axis=1)
        refund = (tastes.weights * np.exp(margins.log_gain_from_less)).sum(axis=1)
        return -log_of(cost), np.where(
            self.value(tastes, margins.holdings) > 0, -log_of(refund), np.inf
        )

    def demand(self, tastes: Tastes, budget: Budget) -> tuple[Floats, Floats]:
        """Spending is convex and piecewise linear in baskets, so Newton's steps end exactly."""
        weights, endowments = tastes.weights, budget.endowments
        buys = np.ones_like(weights, dtype=bool)
        for _ in range(weights.shape[1] + 1):
            prices = np.where(buys, budget.buying_prices, budget.selling_prices)
            wealth = np.maximum(budget.money + (prices * endowments).sum(axis=1), 0.0)
            cost = (prices * weights).sum(axis=1)
            baskets = np.divide(wealth, cost, out=np.full_like(cost, np.inf), where=cost > 0)
            with np.errstate(invalid="ignore"):
                holdings = np.where(weights > 0, weights * baskets[:, None], 0.0)
            still_buys = buys & (holdings > endowments)
            if (still_buys == buys).all():
                break
            buys = still_buys
        return holdings, holdings - endowments

    def tree(self, tastes: Tastes, over_time: bool) -> Tree:
        """Utility is linear in baskets, so those of different periods are perfect substitutes."""
        log_weights = log_of(np.ascontiguousarray(tastes.weights.T))
        goods, traders = log_weights.shape
        if not over_time:
            return Tree(slice(None), (), np.zeros(traders), log_weights)
        sizes = tastes.weights.sum(axis=1)
        log_size = np.log(np.where(sizes > 0, sizes, 1.0))
        basket = Branch(np.arange(goods), (), np.zeros(traders), log_weights - log_size, log_size)
        return Tree(np.arange(0), (basket,), None, log_of(1.0 * (sizes > 0))[None])

    def nearest_ces(self, tastes: Tastes, closeness: float = 1.0) -> tuple[Floats, Floats]:
        elasticity = _STARTING_ELASTICITY / closeness
        return log_of(tastes.weights) / elasticity, np.full(len(tastes.weights), elasticity)

    def state_optimality(self, choice: Choice) -> None:
        weights = choice.weights
        scale = min(choice.scale(good) / weights[good] for good in choice.goods)
        start = min(choice.start[good] / weights[good] for good in choice.goods)
        baskets = choice.variable("baskets", "all", start / scale, lower=0.0)
        for good in choice.goods:
            choice.demands(good, weights[good] * scale * baskets)
        cost = sum(weights[good] * choice.valuation(good) for good in choice.goods)
        choice.pair("basket_worthwhile", "all", cost - 1, baskets)


FAMILIES = (Leontief("leontief"),)
