"""Perfect substitutes."""

from dataclasses import dataclass

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.demand import Tree, goods_by_rows
from tokeneq.economy.utilities.base import Budget, Choice, Tastes, Utility, log_of

_STARTING_ELASTICITY = 6.0


@dataclass(frozen=True, eq=False)
class Linear(Utility):
    """Σ a x."""

    unique_demand = False
    interior = False
    separable = True
    linear_in = "goods"
    thread_safe = True

    def value(self, tastes: Tastes, holdings: Floats) -> Floats:
        total: Floats = (tastes.weights * holdings).sum(axis=1)
        return total

    def log_marginal(self, tastes: Tastes, holdings: Floats) -> Floats:
        return log_of(tastes.weights)

    def demand(self, tastes: Tastes, budget: Budget) -> tuple[Floats, Floats]:
        """Sell what is worth less than the best buy, and more if a poll tax needs it."""
        rows = np.arange(len(budget.money))
        with np.errstate(divide="ignore", invalid="ignore"):
            per_token = np.where(tastes.weights > 0, tastes.weights / budget.buying_prices, 0.0)
            per_sale = np.where(
                budget.selling_prices > 0, tastes.weights / budget.selling_prices, np.inf
            )
        best = per_token.argmax(axis=1)
        trades = -budget.endowments * (per_sale < per_token[rows, best, None])
        if (debtors := np.flatnonzero(trades @ budget.selling_prices > budget.money)).size:
            owned = budget.endowments[debtors]
            worth = owned * budget.selling_prices
            trades[debtors] = -owned * _shares_sold(
                worth, per_sale[debtors], -budget.money[debtors]
            )
        left = np.maximum(budget.money - trades @ budget.selling_prices, 0.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            cost = budget.buying_prices[best]
            trades[rows, best] += np.where(cost > 0, left / cost, np.inf)
        return budget.endowments + trades, trades

    def tree(self, tastes: Tastes, over_time: bool) -> Tree:
        return Tree(slice(None), (), None, log_of(goods_by_rows(tastes.weights)))

    def nearest_ces(self, tastes: Tastes, closeness: float = 1.0) -> tuple[Floats, Floats]:
        elasticity = _STARTING_ELASTICITY * closeness
        return log_of(tastes.weights), np.full(len(tastes.weights), elasticity)

    def state_optimality(self, choice: Choice) -> None:
        for good in choice.goods:
            scale = choice.scale(good)
            held = choice.variable("consumption", good, choice.start[good] / scale, lower=0.0)
            choice.demands(good, scale * held)
            shortfall = choice.log_valuation(good) - float(np.log(choice.weights[good]))
            choice.pair("consumption_worthwhile", good, shortfall, held)


def _shares_sold(worth: Floats, per_sale: Floats, debts: Floats) -> Floats:
    """Of each good, when debts are paid by selling the least useful first."""
    order = per_sale.argsort(axis=1)
    in_order = np.take_along_axis(worth, order, axis=1)
    owed = np.empty_like(worth)
    np.put_along_axis(owed, order, in_order - in_order.cumsum(axis=1) + debts[:, None], 1)
    shares: Floats = np.clip(owed, 0, worth) / np.where(worth > 0, worth, 1.0)
    return shares


FAMILIES = (Linear("linear"),)
