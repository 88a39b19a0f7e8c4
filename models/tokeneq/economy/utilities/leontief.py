"""Goods used in fixed proportions.

Utility has a kink at every best bundle, so a single good has no marginal utility. A whole basket
has: one unit of utility, for Σ a p. That is the one condition on the goods' shadow prices.
"""

from dataclasses import dataclass

import numpy as np

from tokeneq.arrays import Floats, Indices, of_the_others
from tokeneq.economy.demand import Branch, Tree, goods_by_rows
from tokeneq.economy.utilities.base import Budget, Choice, Margins, Tastes, Utility, log_of

_STARTING_ELASTICITY = 0.25
_SAME_COST = 1e-7  # of a basket; the check cannot tell a smaller difference from none


@dataclass(frozen=True, eq=False)
class Leontief(Utility):
    """min x / a over the goods with a > 0."""

    insatiable = False
    interior = False
    unique_demand = False  # any amount of a free good will do
    has_baskets = True
    linear_in = "baskets"
    thread_safe = True

    def value(self, tastes: Tastes, holdings: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            fewest: Floats = np.fmin.reduce(holdings / tastes.weights, axis=1, initial=np.inf)
        return fewest

    def log_marginal(self, tastes: Tastes, holdings: Floats) -> Floats:
        return np.full_like(holdings, np.nan)

    def baskets(self, tastes: Tastes) -> Indices:
        return np.zeros(tastes.weights.shape, dtype=np.intp)

    def money_value_bounds(self, tastes: Tastes, margins: Margins) -> tuple[Floats, Floats]:
        cost, refund = (values.sum(axis=1) for values in _basket_values(tastes, margins))
        has_some = self.value(tastes, margins.holdings) > 0
        return -log_of(cost), np.where(has_some, -log_of(refund), np.inf)

    def trading_gains(
        self, tastes: Tastes, margins: Margins, log_money: Floats
    ) -> tuple[Floats, Floats]:
        """Those of a whole basket, for each good in it."""
        best, worst = self.money_value_bounds(tastes, margins)
        wanted = tastes.weights > 0
        return (
            np.where(wanted, (best - log_money)[:, None], -np.inf),
            np.where(wanted, (log_money - worst)[:, None], -np.inf),
        )

    def taxed_shares(self, tastes: Tastes, margins: Margins, log_money: Floats) -> Floats:
        """One share for all goods, at which a basket costs what it is worth."""
        costs, refunds = _basket_values(tastes, margins)
        refund, tax = refunds.sum(axis=1), (costs - refunds).sum(axis=1)
        beyond = np.exp(-log_money) - refund
        shares = np.where(beyond < tax - _SAME_COST * refund, beyond / tax, 1.0)
        return np.broadcast_to(shares[:, None], costs.shape)

    def reservation_prices(
        self, tastes: Tastes, margins: Margins, least: Floats, most: Floats
    ) -> tuple[Floats, Floats]:
        """A basket's worth less its other goods. Only a choice between periods sets that worth."""
        weights = tastes.weights
        cost, refund = (of_the_others(np.add, v, 0.0, 1) for v in _basket_values(tastes, margins))
        bids = log_of(np.maximum(np.exp(-most[:, None]) - cost, 0.0) / weights)
        asks = log_of(np.maximum(np.exp(-least[:, None]) - refund, 0.0) / weights)
        sells = (weights > 0) & (self.value(tastes, margins.holdings)[:, None] > 0)
        return np.where(weights > 0, bids, -np.inf), np.where(sells, asks, np.inf)

    def demand(self, tastes: Tastes, budget: Budget) -> tuple[Floats, Floats]:
        """Spending is convex and piecewise linear in baskets, so Newton's steps end exactly."""
        weights, endowments = tastes.weights, budget.endowments
        selling, taxes = budget.selling_prices, budget.buying_prices - budget.selling_prices
        untaxed_wealth, untaxed_cost = budget.money + endowments @ selling, weights @ selling
        buys = weights > 0
        with np.errstate(divide="ignore", invalid="ignore"):
            enough_for = endowments / weights
            for _ in range(weights.shape[1] + 1):
                wealth = np.maximum(untaxed_wealth + (endowments * buys) @ taxes, 0.0)
                cost = untaxed_cost + (weights * buys) @ taxes
                baskets = np.where(cost > 0, wealth / cost, np.inf)[:, None]
                still_buys = buys & (baskets > enough_for)
                if (still_buys == buys).all():
                    break
                buys = still_buys
            holdings = np.where(weights > 0, weights * baskets, 0.0)
        return holdings, holdings - endowments

    def tree(self, tastes: Tastes, over_time: bool) -> Tree:
        """Utility is linear in baskets, so those of different periods are perfect substitutes."""
        log_weights = log_of(goods_by_rows(tastes.weights))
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


def _basket_values(tastes: Tastes, margins: Margins) -> tuple[Floats, Floats]:
    """By trader and good, the cost of one more basket and the refund for one less."""
    weights = tastes.weights
    return weights * np.exp(margins.log_cost_of_more), weights * np.exp(margins.log_gain_from_less)


FAMILIES = (Leontief("leontief"),)
