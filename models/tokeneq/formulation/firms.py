"""The firms as agents of the model: zero profit, paired with activity. This extends the paper.

With x_fj and o_fj a firm's best inputs and outputs for a unit of activity (`economy.production`):

    Σ_j (1 + r_fj) p_j x_fj − Σ_j (1 − τ_fj) p_j o_fj ≥ 0   ⊥   y_f ≥ 0

The firm adds y_f (x_fj − o_fj) to each market, and y_f Σ_j p_j (r_fj x_fj + τ_fj o_fj) to the tax.
A nest with substitution has the log of its cost index as a variable, which its power mean defines.
"""

import math
from typing import NamedTuple

import numpy as np
from pyomo.core import exp, log, quicksum

from tokeneq.economy.demand import Branch, log_power_mean
from tokeneq.economy.production import Technology
from tokeneq.formulation.components import Expr, new_constraint, new_pair, new_variable
from tokeneq.formulation.period import Assembly, Period

_LEAST_PRICE = 1e-13  # of its scale; added under a log, where a price may be 0


class _Member(NamedTuple):
    """A good or a nest. Its price is relative to the reference price."""

    price: Expr
    log_price: Expr
    log_start: float
    moves: dict[int, list[Expr]]  # by good: the terms of the log of its quantity over the stated


def define_firms(assembly: Assembly) -> None:
    for period in assembly.periods:
        for firm in period.firms:
            _define_firm(period, firm)


def _define_firm(period: Period, firm: int) -> None:
    production, name = period.market.production, period.firm_names[firm]
    assert production is not None
    block, scale = period.block, float(period.activity_scales[firm])
    start = period.start.activities[period.index, firm] / scale
    activity = new_variable(block, "scaled_activity", name, start, lower=0.0)
    inputs, outputs = (
        _Side(period, firm, side, technology)
        for side, technology in (("input", production.inputs), ("output", production.outputs))
    )
    productivity, size = period.productivity[firm], max(inputs.start_value, outputs.start_value)
    loss = (inputs.value - productivity * outputs.value) / size
    new_pair(block, "zero_profit", name, loss >= 0, activity >= 0)
    taxes = []
    for side, amount in ((inputs, activity), (outputs, -productivity * activity)):
        for good, (stated, factor) in side.quantities.items():
            period.add_net_demand(good, 1.0, scale * stated, amount * factor)
            wedge = side.wedges[good]
            if not (isinstance(wedge, float) and wedge == 0):
                taxes.append(stated / size * wedge * factor * amount * period.prices[good])
    if taxes:  # a variable of its own keeps the row of token clearing short
        due = quicksum(taxes)
        paid = new_variable(block, "firm_tax_paid", name, due())
        new_constraint(block, "firm_tax_paid_defined", name, due - paid == 0)
        period.taxes.append(scale * size * paid)


class _Side:
    """One firm's inputs or outputs. An output that nobody wants has a price of 0, and no market."""

    def __init__(self, period: Period, firm: int, side: str, technology: Technology) -> None:
        self._period, self._firm, self._side, self._technology = period, firm, side, technology
        self.wedges = period.firm_wedges[side][firm]
        self._nests = 0
        whole, reference = self._nest(technology.tree), float(technology.reference_values[firm])
        self.value: Expr = reference * whole.price
        self.start_value = reference * math.exp(whole.log_start)
        self.quantities = {
            good: (float(technology.quantities[firm, good]), exp(quicksum(moves)) if moves else 1.0)
            for good, moves in whole.moves.items()
        }

    def _good(self, good: int) -> _Member:
        period, reference = self._period, float(self._technology.reference_prices[self._firm, good])
        markup, scale = (1 + self.wedges[good]) / reference, float(period.start_prices[good])
        price = period.prices[good]
        log_price = period.log_prices.get(good)
        if log_price is None:
            log_price = log(price / scale + _LEAST_PRICE) + math.log(scale)
        start = scale * (markup if isinstance(markup, float) else markup())
        return _Member(markup * price, log_price + log(markup), math.log(start), {good: []})

    def _nest(self, nest: Branch) -> _Member:
        firm, period = self._firm, self._period
        shares, members = [], []
        for place in np.flatnonzero(nest.log_shares[:, firm] > -np.inf).tolist():
            if place >= len(nest.goods):
                members.append(self._nest(nest.branches[place - len(nest.goods)]))
            elif (good := int(nest.goods[place])) in period.prices:
                members.append(self._good(good))
            else:
                continue
            shares.append(math.exp(nest.log_shares[place, firm]))
        if len(members) == 1 and math.isclose(shares[0], 1, rel_tol=1e-15):
            return members[0]
        elasticity, total = float(nest.elasticities[firm]), sum(shares)
        power, starts = 1 - elasticity, np.c_[[one.log_start for one in members]]
        start = float(log_power_mean(np.log(np.c_[shares] / total), starts, np.array([power]))[0])
        start += math.log(total) / power if power else 0.0
        moves = {good: terms for one in members for good, terms in one.moves.items()}
        if not elasticity:
            price = quicksum(share * one.price for share, one in zip(shares, members, strict=True))
            return _Member(price, log(price / math.exp(start) + _LEAST_PRICE) + start, start, moves)
        self._nests += 1
        key = period.firm_names[firm], f"{self._side}s {self._nests}"
        logs = np.c_[[float(one.log_price()) for one in members]]
        now = log_power_mean(np.log(np.c_[shares] / total), logs, np.array([power]))[0]
        index = new_variable(
            period.block, "log_cost_index", key, now + (math.log(total) / power if power else 0)
        )
        gaps = [one.log_price - index for one in members]
        terms = [(exp(power * gap) - 1 / total) / power if power else gap for gap in gaps]
        mean = quicksum(share * term for share, term in zip(shares, terms, strict=True))
        new_pair(period.block, "cost_index", key, mean == 0, index)
        for one, gap in zip(members, gaps, strict=True):
            for of_good in one.moves.values():
                of_good.append(-elasticity * gap)
        return _Member(exp(index), index, start, moves)
