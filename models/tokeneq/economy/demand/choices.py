"""Best holdings in one period, as quantities."""

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.demand.budgets import Budgets, Plan
from tokeneq.economy.demand.holdings import Demand
from tokeneq.economy.demand.tree import Tree


def best_holdings(
    tree: Tree, endowments: Floats, money: Floats, selling: Floats, buying: Floats
) -> tuple[Floats, Floats]:
    """Holdings and net purchases, traders by goods. One who cannot pay a poll tax sells all.

    Only a good that none of the traders wants may be free.
    """
    priced = selling > 0
    prices = np.where(priced, selling, 1.0)[:, None]
    worth = np.multiply(endowments.T, selling[:, None], order="C")
    with np.errstate(all="ignore"):
        wedges = np.where(priced, buying / selling - 1, 0.0)
        budgets = Budgets(Demand(tree, np.log(prices), worth, wedges), money)
        budgets.balance(np.arange(len(money)), None)
        holdings, trades = quantities(budgets.plan(), prices, endowments.T)
    return holdings.T, trades.T


def quantities(plan: Plan, prices: Floats, endowments: Floats) -> tuple[Floats, Floats]:
    """Holdings and trades from their values. What is held, or all sold, is so exactly."""
    holdings, trades = plan.values / prices, plan.trades / prices
    if (emptied := (plan.values == 0) & plan.sells).any():
        trades = np.where(emptied, -endowments, trades)
    held = ~(plan.buys | plan.sells)
    holdings *= ~held
    holdings += endowments * held
    return holdings, trades
