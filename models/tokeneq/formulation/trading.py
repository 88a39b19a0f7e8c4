"""The kink that the tax puts in each budget, in the two forms that `tokeneq.formulation` derives.

The compact form has purchases, sales and θ for each good. The enumerated form has the paper's
constraint and a Lagrange multiplier for each set of goods. Both leave in the period each trader's
`Position` in each good, outlay and tax.
"""

from itertools import combinations

import numpy as np
from pyomo.core import Var, log, quicksum
from pyomo.mpec import Complementarity

from tokeneq.arrays import Flags
from tokeneq.formulation.components import Expr, component, new_constraint, new_pair, new_variable
from tokeneq.formulation.period import Period, Position


def define_compact_trading(period: Period) -> None:
    """`sells_only_at_selling_price` and `buys_only_at_buying_price`:

        θ_ij ≥ 0,  paired with s_ij ≥ 0
        θ_ij ≤ 1,  paired with b_ij ≥ 0

    With nothing to sell, or no tax, one `net_purchase` replaces b, s and θ.
    """
    market = period.market
    taxed = (market.wedges != 0).tolist()
    kinked = period.wants & (market.spare > 0) & (market.wedges > 0)
    triples = iter(_define_buying_and_selling(period, kinked))
    log_markups = [log(1 + wedge) for wedge in period.wedges]
    for trader in period.traders:
        positions = period.positions[trader] = []
        endowments, purchases = period.endowments[trader], {}
        costs = [-endowments[good] * period.prices[good] for good in period.unwanted(trader)]
        scales, has_kink = period.trade_scales[trader].tolist(), kinked[trader].tolist()
        for good in np.flatnonzero(period.wants[trader]).tolist():
            scale, markup = scales[good], 1 + period.wedges[good]
            if has_kink[good]:
                bought, sold, theta = variables = next(triples)
                log_markup = log_markups[good] * theta
                position = Position(trader, good, scale, bought - sold, log_markup, variables)
                cost = scale * markup * bought + -scale * sold
            else:  # nothing to sell, or no tax: one price applies throughout
                key = period.trader_names[trader], period.good_names[good]
                start = period.start.trades[period.index, trader, good] / scale
                bought = new_variable(period.block, "net_purchase", key, start)
                position = Position(trader, good, scale, bought, log_markups[good], (bought,))
                cost = scale * markup * bought
            positions.append(position)
            costs.append(cost * period.prices[good])
            if taxed[good]:
                purchases[good] = bought
        period.outlays[trader] = quicksum(costs)
        if purchases:
            paid = _define_tax_paid(period, trader, purchases)
            period.taxes.append(float(market.counts[trader]) * paid)


def _define_tax_paid(period: Period, trader: int, purchases: dict[int, Expr]) -> Expr:
    """`tax_paid` is Σ_j r_j p_j b_ij.

    Without it token clearing would hold every purchase. Beside such a row MUMPS does not see that
    the markets are dense, and its ordering takes time of the order of traders².
    """
    goods, name = list(purchases), period.trader_names[trader]
    sizes = period.trade_scales[trader, goods]
    worth = sizes * period.market.wedges[goods] * period.start_prices[goods]
    scale = min(float(np.abs(worth).sum()), float(period.budget_scales[trader]))
    worth = worth * ~period.start.free[period.index, goods]  # such a price starts at 0
    start = worth @ [bought.value for bought in purchases.values()] / scale
    paid = new_variable(period.block, "tax_paid", name, start)
    due = quicksum(
        share * period.wedges[good] * bought * period.prices[good]
        for share, (good, bought) in zip((sizes / scale).tolist(), purchases.items(), strict=True)
    )
    new_constraint(period.block, "tax_paid_defined", name, due - paid == 0)
    return scale * paid


def _define_buying_and_selling(period: Period, kinked: Flags) -> list[tuple[Expr, Expr, Expr]]:
    block, start = period.block, period.start
    keys = [
        (period.trader_names[trader], period.good_names[good])
        for trader, good in np.argwhere(kinked).tolist()
    ]
    block.bought = Var(keys, bounds=(0, None))
    block.sold = Var(block.bought.index_set(), bounds=(0, None))
    block.valuation_place = Var(block.bought.index_set(), bounds=(0, 1))
    trades = start.trades[period.index][kinked] / period.trade_scales[kinked]
    thetas = start.thetas[period.index][kinked]
    triples = list(
        zip(block.bought.values(), block.sold.values(), block.valuation_place.values(), strict=True)
    )
    selling, buying = "sells_only_at_selling_price", "buys_only_at_buying_price"
    for name in (selling, buying):
        component(block, name, Complementarity)  # there even if it stays empty
    for key, (bought, sold, theta), trade, start_theta in zip(
        keys, triples, trades.tolist(), thetas.tolist(), strict=True
    ):
        bought.set_value(max(trade, 0.0), skip_validation=True)
        sold.set_value(max(-trade, 0.0), skip_validation=True)
        theta.set_value(start_theta, skip_validation=True)
        new_pair(block, selling, key, theta >= 0, sold >= 0)
        new_pair(block, buying, key, theta <= 1, bought >= 0)
    return triples


def compact_trade(position: Position) -> float:
    """The solved net purchase, and exactly 0 where the valuation lies between the two prices."""
    if len(position.variables) == 1:
        return float(position.variables[0].value)
    bought, sold, theta = (variable.value for variable in position.variables)
    return float(bought - sold) if bought > 1 - theta or sold > theta else 0.0


def define_enumerated_trading(period: Period, can_save: bool) -> None:
    """`purchase_tax_constraint`, for every non-empty set S of goods:

        Σ_j p_j (x_ij − w_ij) (1 + r_j [j ∈ S]) ≤ μ (n_i + t_i),  paired with m_iS ≥ 0

    The right side is the trader's `outlay`, which the budget sets. The `multiplier` m_iS is a share
    of λ_i, so Σ_S m_iS = 1, and good j is valued at λ_i p_j (1 + r_j Σ_(S ∋ j) m_iS).
    """
    # A subsidised good is only bought or only sold, so it has one price in every constraint.
    subsidised = period.market.wedges < 0
    kinked = [good for good in period.goods if not subsidised[good]]
    for trader in period.traders:
        # One who pays a poll tax or saves may sell everything, and then the empty set binds.
        smallest = 0 if can_save or period.market.money[trader] < 0 or subsidised.any() else 1
        sets = [
            goods
            for size in range(smallest, len(kinked) + 1)
            for goods in combinations(kinked, size)
        ]
        always = tuple(np.flatnonzero(subsidised & period.wants[trader]).tolist())
        sets = [goods + always for goods in sets]
        values = _define_trades(period, trader)
        outlay = _define_constraints(period, trader, sets, values)
        scale = float(period.budget_scales[trader])
        period.outlays[trader] = scale * outlay
        count = float(period.market.counts[trader])
        period.taxes.append(count * scale * (outlay - quicksum(values.values())))


def _define_trades(period: Period, trader: int) -> dict[int, Expr]:
    """Net purchases, and their values before tax on the scale of the budget."""
    block, start, budget = period.block, period.start, float(period.budget_scales[trader])
    positions = period.positions[trader] = []
    values = {}
    for good in period.goods:
        key = period.trader_names[trader], period.good_names[good]
        start_trade = float(start.trades[period.index, trader, good])
        trade = -period.endowments[trader][good]
        if period.wants[trader, good]:
            scale = float(period.trade_scales[trader, good])
            scaled = new_variable(block, "net_purchase", key, start_trade / scale)
            theta = start.thetas[period.index, trader, good]
            taxed = new_variable(
                block, "taxed_share", key, theta, lower=-0.5 / (1 + abs(period.market.wedges[good]))
            )
            log_markup = log(1 + period.wedges[good] * taxed)
            variables = (scaled, taxed) if period.market.wedges[good] > 0 else (scaled,)
            positions.append(Position(trader, good, scale, scaled, log_markup, variables))
            trade = scale * scaled
        start_value = start_trade * period.start_prices[good] / budget
        values[good] = new_variable(block, "net_spending", key, start_value)
        equation = values[good] == period.prices[good] * trade / budget
        new_constraint(block, "net_spending_defined", key, equation)
    return values


def _define_constraints(
    period: Period, trader: int, sets: list[tuple[int, ...]], values: dict[int, Expr]
) -> Expr:
    """Returns the trader's outlay, which the budget then sets to the money in hand."""
    block, name = period.block, period.trader_names[trader]
    starts = np.array([value.value for value in values.values()])
    start_outlay = starts.sum() + period.market.wedges[period.goods] @ np.maximum(starts, 0.0)
    outlay = new_variable(block, "outlay", name, start_outlay)
    before_tax = quicksum(values.values())
    thetas = period.start.thetas[period.index, trader]
    thetas = np.where(period.market.wedges < 0, period.wants[trader], thetas)
    multipliers = {}
    for goods in sets:
        key = name, "{" + ", ".join(repr(period.good_names[good]) for good in goods) + "}"
        # Independent goods, each taxed with probability θ, give shares that add up to θ.
        share = np.prod([thetas[good] if good in goods else 1 - thetas[good] for good in values])
        multipliers[goods] = new_variable(block, "multiplier", key, share, lower=0.0)
        cost = before_tax + quicksum(period.wedges[good] * values[good] for good in goods)
        new_pair(block, "purchase_tax_constraint", key, outlay - cost >= 0, multipliers[goods] >= 0)
    new_pair(block, "multipliers_sum_to_one", name, quicksum(multipliers.values()) == 1, outlay)
    for position in period.positions[trader]:
        taxed = quicksum(share for goods, share in multipliers.items() if position.good in goods)
        key = period.key(position)
        new_constraint(block, "taxed_share_defined", key, block.taxed_share[key] == taxed)
    return outlay


def enumerated_trade(position: Position) -> float:
    """The solved net purchase, and exactly 0 where the good is in only some binding sets."""
    trade = float(position.variables[0].value)
    if len(position.variables) == 1:
        return trade
    taxed = position.variables[1].value
    return trade if trade > max(1 - taxed, 0.0) or -trade > max(taxed, 0.0) else 0.0
