"""Market clearing, token clearing and the numeraire."""

from typing import Any

import numpy as np
from pyomo.core import Var, exp, log, quicksum
from pyomo.mpec import Complementarity

from tokeneq.formulation.components import Expr, new_pair
from tokeneq.formulation.period import Period


def define_token_value(period: Period) -> None:
    """μ is a log, so that the solver cannot settle where tokens are worthless."""
    period.block.log_token_value = Var(initialize=log(period.token_scale))
    period.token_value = exp(period.block.log_token_value)


def define_numeraire(block: Any, periods: list[Period]) -> Expr:
    """`numeraire`, paired with `walras_slack`, which is returned for all the markets to share:

        Σ_j v_j log(p_j / p0_j) = 0

    p0 are the starting prices, and v each good's share of the value of trade at them. Goods that
    may be free are left out; if all may be, p_j / p0_j − 1 stands for the log.

    By Walras' law one market follows from the others, but dropping one admits false roots. The
    slack keeps every market and a Jacobian of full rank, and the same law forces it to zero.
    """
    moves, levels = [], []
    for period in periods:
        values = (period.start_prices * period.market_scales).tolist()
        for good in period.goods:
            start = float(period.start_prices[good])
            if good in period.log_prices:
                moves.append((values[good], period.log_prices[good] - log(start)))
            else:
                levels.append((values[good], period.prices[good] / start - 1))
    terms = moves or levels
    total = sum(value for value, _ in terms)
    block.walras_slack = Var(initialize=0.0)
    index = quicksum(value / total * change for value, change in terms)
    block.numeraire = Complementarity(expr=(index == 0, block.walras_slack))
    return block.walras_slack


def define_market_clearing(period: Period, slack: Expr) -> None:
    """`market_clearing`, which is an equation where the price cannot be 0:

        Σ_i N_i (s_ij − b_ij) ≥ 0,  paired with p_j ≥ 0

    Each market is divided by its likely volume, and then gives up the shared `walras_slack`.
    """
    market, block = period.market, period.block
    shares = (market.counts[:, None] / np.maximum(period.market_scales, 1e-300)).tolist()
    sales: dict[int, list[Expr]] = {good: [] for good in period.goods}
    for trader in period.traders:
        for good in period.unwanted(trader):
            sales[good].append(shares[trader][good] * period.endowments[trader][good])
        for position in period.positions[trader]:
            sales[position.good].append(
                -shares[trader][position.good] * position.scale * position.trade
            )
    for good in period.goods:
        name, excess_supply = period.good_names[good], quicksum(sales[good]) - slack
        if good in period.log_prices:
            new_pair(block, "market_clearing", name, excess_supply == 0, period.log_prices[good])
        else:
            new_pair(
                block, "market_clearing", name, excess_supply >= 0, block.scaled_price[name] >= 0
            )


def define_token_clearing(period: Period, net_hoarding: Expr) -> None:
    """`token_clearing`, paired with log μ. The tax takes back every token:

        μ Σ_i N_i n_i = Σ_ij N_i r_j p_j b_ij

    Any growth of the hoards is taken off Σ_i N_i n_i. Errors are judged against the tokens issued.
    """
    market, block = period.market, period.block
    issued = quicksum(
        count * tokens for count, tokens in zip(market.counts.tolist(), period.tokens, strict=True)
    )
    unclaimed = (
        issued - net_hoarding - period.tax * exp(-block.log_token_value)
    ) / market.tokens_issued
    block.token_clearing = Complementarity(expr=(unclaimed == 0, block.log_token_value))
