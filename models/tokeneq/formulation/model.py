"""Assembling the Pyomo model of the conditions that `tokeneq.formulation` derives.

Prices come first. Each kind of agent in `_AGENTS` then states its own conditions at those prices,
and adds its net demand and its tax to each `Period`. The clearing conditions use only those sums.
"""

from typing import Any

from pyomo.core import Block, ConcreteModel, Expression, quicksum

from tokeneq.economy.economy import Economy
from tokeneq.formulation import Start, clearing
from tokeneq.formulation.firms import define_firms
from tokeneq.formulation.period import Assembly, Period, define_parameters
from tokeneq.formulation.traders import define_traders, traders_with_means

PRICE_VARIABLES = ("log_price", "scaled_price", "log_token_value", "walras_slack")
CLEARING_CONDITIONS = ("market_clearing", "token_clearing", "numeraire")
_AGENTS = (define_traders, define_firms)


def assemble(
    economy: Economy, start: Start, formulation: str = "compact", *, open_model: bool = False
) -> Assembly:
    """An open model has its parameters as fixed variables, and names its prices and holdings."""
    model = ConcreteModel("tokeneq")
    blocks = [model]
    if economy.has_periods:
        model.period = Block(economy.periods.tolist())
        blocks = list(model.period.values())
    present = traders_with_means(economy)
    periods = [Period(block, economy, k, start, present[k]) for k, block in enumerate(blocks)]
    assembly = Assembly(model, economy, formulation, periods)
    if open_model:
        define_parameters(model, economy, periods)
    for period in periods:
        clearing.define_prices(period, economy.is_walrasian)
    for define_agents in _AGENTS:
        define_agents(assembly)
    for block, span in assembly.spans:
        slack = clearing.define_numeraire(block, span)
        for period in span:
            clearing.define_market_clearing(period, slack)
    for period in periods:
        if not economy.is_walrasian:
            clearing.define_token_clearing(period)
        if open_model:
            _name_results(period, economy.is_walrasian)
    return assembly


def fix_prices(model: Any) -> None:
    """Leave only the traders' own conditions in a model, at its present prices and interest."""
    for block in model.block_data_objects():
        for name in (*PRICE_VARIABLES, "scaled_activity"):
            if (variables := block.component(name)) is not None:
                variables.fix()
        for name in (*CLEARING_CONDITIONS, "zero_profit"):
            if (conditions := block.component(name)) is not None:
                conditions.deactivate()


def _name_results(period: Period, walrasian: bool) -> None:
    """`price`, `holding` and `activity` in the user's units, for conditions of the user's own."""
    summed = walrasian and period.market.numeraire is None
    unit = quicksum(period.prices.values()) if summed else period.token_value
    markups = [1 + wedge if period.market.taxes_sales else 1 for wedge in period.wedges]
    prices = {
        period.good_names[good]: price * markups[good] / unit
        for good, price in period.prices.items()
    }
    holdings = {
        period.key(position): period.endowments[trader][position.good]
        + position.scale * position.trade
        for trader, positions in period.positions.items()
        for position in positions
    }
    if period.firms:
        block, names, scales = period.block, period.firm_names, period.activity_scales.tolist()
        levels = {names[k]: scales[k] * block.scaled_activity[names[k]] for k in period.firms}
        block.activity = Expression(list(levels), initialize=levels)
    period.block.price = Expression(list(prices), initialize=prices)
    period.block.holding = Expression(list(holdings), initialize=holdings)
