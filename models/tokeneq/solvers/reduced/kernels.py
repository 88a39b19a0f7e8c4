"""The reduced system in fused, compiled passes, for economies large enough to repay compiling.

It gives what `ReducedSystem` gives, but takes trades by subtraction. Where that loses the digits
of minute trades the check fails, and the NumPy version takes over.
"""

import math

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.ces_demand import CesChoices
from tokeneq.solvers.reduced.compiling import compiled
from tokeneq.solvers.reduced.system import ReducedSystem, Totals

_MOST_STEPS = 200


@compiled
def _scale(
    kept: Floats, acquired: Floats, owned: Floats, selling: Floats, buying: Floats, money: float
) -> float:
    """The z that uses up the budget. Spending is piecewise linear in it, so Newton's steps end."""
    wealth, cost = money, 0.0
    for j in range(len(owned)):
        wealth += selling[j] * owned[j]
        cost += selling[j] * kept[j] + buying[j] * acquired[j]
    if wealth <= 0:
        return 0.0
    z, low, high = 2 * wealth / cost, 0.0, np.inf
    for _ in range(_MOST_STEPS):
        slope, income = 0.0, money
        for j in range(len(owned)):
            sells = selling[j] * (z * kept[j] < owned[j])
            buys = buying[j] * (z * acquired[j] > owned[j])
            slope += sells * kept[j] + buys * acquired[j]
            income += (sells + buys) * owned[j]
        if abs(slope * z - income) <= 1e-15 * abs(income):
            break
        low, high = (z, high) if slope * z < income else (low, z)
        z = income / slope
        if not low < z < high:
            z = (low + high) / 2 if high < np.inf else 2 * low
    return z


@compiled
def _choose(
    log_weights: Floats, elasticities: Floats, endowments: Floats, money: Floats,
    log_prices: Floats, wedges: Floats, holdings: Floats, log_scales: Floats,
) -> None:  # fmt: skip
    goods = len(log_prices)
    selling, log_markups = np.exp(log_prices), np.log1p(wedges)
    buying, one_rate = selling * (1 + wedges), wedges.min() == wedges.max()
    kept, acquired = np.empty(goods), np.empty(goods)
    for i in range(len(money)):
        sigma, owned, largest = elasticities[i], endowments[i], -np.inf
        for j in range(goods):
            kept[j] = sigma * (log_weights[i, j] - log_prices[j])
            largest = max(largest, kept[j])
        for j in range(goods):
            kept[j] = math.exp(kept[j] - largest)
        if one_rate:
            np.multiply(kept, math.exp(-sigma * log_markups[0]), acquired)
        else:
            for j in range(goods):
                acquired[j] = kept[j] * math.exp(-sigma * log_markups[j])
        z = _scale(kept, acquired, owned, selling, buying, money[i])
        for j in range(goods):
            holdings[i, j] = min(max(owned[j], z * acquired[j]), z * kept[j])
        log_scales[i] = np.log(z) - largest


@compiled
def _add_up(
    holdings: Floats, endowments: Floats, elasticities: Floats, counts: Floats, money: Floats,
    prices: Floats, wedges: Floats, weights: Floats, sums: Floats,
) -> float:  # fmt: skip
    """Fill `sums` and `weights`, and turn `holdings` into the active ones of all members."""
    goods, tax_level = len(prices), 0.0
    tax_shares, values, spent = wedges / (1 + wedges), np.empty(goods), np.empty(goods)
    bought, sold, demanded, offered, level, tax_slopes = (
        sums[0],
        sums[1],
        sums[2],
        sums[3],
        sums[4],
        sums[5],
    )
    for i in range(len(money)):
        held, owned, count, sigma = holdings[i], endowments[i], counts[i], elasticities[i]
        outlay = taxed = tax = 0.0
        for j in range(goods):
            buys = held[j] > owned[j]
            price = prices[j] * (1 + wedges[j] * buys)
            values[j] = price * held[j] * (held[j] != owned[j])
            spent[j] = price * (held[j] - owned[j])
            outlay += values[j]
            taxed += tax_shares[j] * buys * values[j]
            tax += tax_shares[j] * buys * spent[j]
        per_outlay = 1 / outlay if outlay > 0 else 1.0
        tax_level += count * (tax - taxed * per_outlay * money[i])
        for j in range(goods):
            response = sigma * values[j] - spent[j]
            weights[i, j] = response * per_outlay
            tax_slopes[j] += (
                count * (taxed * per_outlay - tax_shares[j] * (spent[j] > 0)) * response
            )
        for j in range(goods):
            bought[j] += count * max(held[j] - owned[j], 0.0)
            sold[j] += count * max(owned[j] - held[j], 0.0)
        for j in range(goods):
            members = count * (held[j] != owned[j])
            offered[j] += members * owned[j]
            held[j] *= members
        for j in range(goods):
            demanded[j] += held[j]
            level[j] -= money[i] * per_outlay * held[j]
    return tax_level


def _frozen(*arrays: Floats) -> list[Floats]:
    """Read-only views, so that each kernel is compiled for one signature only."""
    views = [np.ascontiguousarray(array).view() for array in arrays]
    for view in views:
        view.flags.writeable = False
    return views


class CompiledSystem(ReducedSystem):
    def _holdings(self, log_prices: Floats, block: slice) -> tuple[Floats, Floats]:
        by_trader = self.log_weights, self.elasticities, self.endowments, self.money
        given = _frozen(*(values[block] for values in by_trader), log_prices, self.wedges)
        holdings, log_scales = np.empty(given[0].shape), np.empty(len(given[0]))
        _choose(*given, holdings, log_scales)
        return holdings, log_scales

    def choices(self, log_prices: Floats, block: slice = slice(None)) -> CesChoices:
        holdings, log_scales = self._holdings(log_prices, block)
        trades = holdings - self.endowments[block]
        return CesChoices(holdings, trades, trades < 0, trades > 0, log_scales)

    def _block_totals(self, log_prices: Floats, block: slice) -> tuple[Totals, Floats]:
        active, log_scales = self._holdings(log_prices, block)
        by_trader = self.endowments, self.elasticities, self.counts, self.money
        given = _frozen(*(values[block] for values in by_trader), np.exp(log_prices), self.wedges)
        weights, sums = np.empty_like(active), np.zeros((6, len(log_prices)))
        tax_level = _add_up(active, *given, weights, sums)
        bought, sold, demanded, offered, level, tax_slopes = sums
        cross = active.T @ weights
        totals = Totals(
            bought, sold, demanded, offered, cross, level, tax_slopes, np.array([tax_level])
        )
        return totals, log_scales
