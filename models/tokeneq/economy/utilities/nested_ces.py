"""Two-level CES: what the CES families become when the goods have nests."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Floats, Indices
from tokeneq.economy.demand.tree import Branch, Tree
from tokeneq.economy.utilities.base import Choice, Nests, Tastes, Utility, log_of


def log_power_mean(log_weights: Floats, log_values: Floats, power: Floats) -> Floats:
    """Log of each row's weighted power mean; the geometric mean at a power of 0."""
    used = log_weights > -np.inf
    with np.errstate(all="ignore"):
        log_shares = log_weights - np.logaddexp.reduce(log_weights, axis=1, keepdims=True)
        geometric = np.where(used, np.exp(log_shares) * log_values, 0.0).sum(axis=1)
        terms = np.where(used, log_shares + power[:, None] * log_values, -np.inf)
        mean: Floats = np.where(power == 0, geometric, np.logaddexp.reduce(terms, axis=1) / power)
    return mean


class _Composite(NamedTuple):
    """A nest's composite good: the power mean of holding / unit, with the goods' shares."""

    goods: Indices
    elasticity: float
    log_shares: Floats
    log_units: Floats
    log_weight: Floats  # of the composite at the upper level
    log_quantity: Floats


@dataclass(frozen=True, eq=False)
class NestedCes(Utility):
    """±Σ A X^ρ over composites X. A nest with the trader's own elasticity changes nothing."""

    nests: Nests
    weights_are_shares: bool
    unit_elasticity: bool

    def _upper_elasticities(self, tastes: Tastes) -> Floats:
        return np.ones_like(tastes.elasticities) if self.unit_elasticity else tastes.elasticities

    def _groups(self, goods: int) -> Iterator[tuple[Indices, float]]:
        yield from zip(*self.nests, strict=True)
        for good in np.setdiff1d(np.arange(goods), np.concatenate(self.nests.members)):
            yield np.array([good]), 1.0

    def _composites(self, tastes: Tastes, holdings: Floats) -> Iterator[_Composite]:
        upper = self._upper_elasticities(tastes)
        for goods, elasticity in self._groups(holdings.shape[1]):
            weights = tastes.weights[:, goods]
            total = weights.sum(axis=1)
            log_shares = log_of(weights / np.where(total > 0, total, 1.0)[:, None])
            log_units = np.where(self.weights_are_shares & (weights > 0), log_shares, 0.0)
            power = np.full(len(total), 1 - 1 / elasticity)
            mean = log_power_mean(log_shares, log_of(holdings[:, goods]) - log_units, power)
            log_weight = log_of(total) / upper if self.weights_are_shares else log_of(total)
            yield _Composite(
                goods, elasticity, log_shares, log_units, log_weight, np.where(total > 0, mean, 0.0)
            )

    def _upper_level(self, tastes: Tastes, holdings: Floats) -> tuple[Floats, Floats, Floats]:
        composites = list(self._composites(tastes, holdings))
        return (
            np.column_stack([composite.log_weight for composite in composites]),
            np.column_stack([composite.log_quantity for composite in composites]),
            1 - 1 / self._upper_elasticities(tastes),
        )

    def value(self, tastes: Tastes, holdings: Floats) -> Floats:
        log_weights, log_quantities, powers = self._upper_level(tastes, holdings)
        power = powers[:, None]
        with np.errstate(all="ignore"):
            terms = np.where(
                power == 0, log_quantities, np.sign(power) * np.exp(power * log_quantities)
            )
        total: Floats = (np.exp(log_weights) * terms).sum(axis=1)
        return total

    def ordinal(self, tastes: Tastes, holdings: Floats) -> Floats:
        return np.exp(log_power_mean(*self._upper_level(tastes, holdings)))

    def log_marginal(self, tastes: Tastes, holdings: Floats) -> Floats:
        upper = self._upper_elasticities(tastes)
        log_power = np.log(np.where(upper == 1, 1.0, np.abs(1 - 1 / upper)))
        marginal = np.empty_like(holdings)
        with np.errstate(invalid="ignore"):
            for nest in self._composites(tastes, holdings):
                of_nest = nest.log_weight + log_power - nest.log_quantity / upper
                relative = log_of(holdings[:, nest.goods]) - nest.log_units
                relative -= nest.log_quantity[:, None]
                within = nest.log_shares - nest.log_units - relative / nest.elasticity
                marginal[:, nest.goods] = of_nest[:, None] + within
        marginal[tastes.weights == 0] = -np.inf
        return marginal

    def tree(self, tastes: Tastes, over_time: bool) -> Tree:
        upper, weights = self._upper_elasticities(tastes), tastes.weights.T
        alone = np.setdiff1d(np.arange(len(weights)), np.concatenate(self.nests.members))
        branches, totals = [], [weights[alone]]
        for goods, elasticity in zip(*self.nests, strict=True):
            own = weights[goods]
            totals.append(total := own.sum(axis=0))
            log_shares = log_of(own / np.where(total > 0, total, 1.0))
            offsets = np.zeros(1) if self.weights_are_shares else np.where(own > 0, -log_shares, 0)
            branches.append(Branch(goods, (), np.full(len(total), elasticity), log_shares, offsets))
        log_demands = log_of(np.vstack(totals)) * (1.0 if self.weights_are_shares else upper)
        return Tree(alone, tuple(branches), upper, log_demands)

    def nearest_ces(self, tastes: Tastes, closeness: float = 1.0) -> tuple[Floats, Floats]:
        upper = self._upper_elasticities(tastes)
        log_weights = log_of(tastes.weights)
        return log_weights / upper[:, None] if self.weights_are_shares else log_weights, upper

    def state_optimality(self, choice: Choice) -> None:
        upper = 1.0 if self.unit_elasticity else choice.elasticity
        log_power = 0.0 if upper == 1 else math.log(abs(1 - 1 / upper))
        for key, (members, inner) in enumerate(self._groups(len(choice.weights))):
            goods = [good for good in members.tolist() if choice.weights[good] > 0]
            if not goods:
                continue
            total = sum(choice.weights[good] for good in goods)
            shares = [choice.weights[good] / total for good in goods]
            log_units = [math.log(share) if self.weights_are_shares else 0.0 for share in shares]
            offsets = [
                unit - math.log(share) for unit, share in zip(log_units, shares, strict=True)
            ]
            # The composite's valuation is a power mean of the goods' valuations per share.
            costs = [choice.log_valuation(j) + k for j, k in zip(goods, offsets, strict=True)]
            starts = np.log([[choice.start_valuation(good) for good in goods]]) + offsets
            start = log_power_mean(np.log([shares]), starts, np.array([1 - inner]))
            index = choice.variable("log_nest_valuation", f"nest {key + 1}", float(start[0]))
            gaps = [
                cost - index
                if inner == 1
                else (choice.exp((1 - inner) * (cost - index)) - 1) / (1 - inner)
                for cost in costs
            ]
            residual = sum(share * gap for share, gap in zip(shares, gaps, strict=True))
            choice.equate("nest_valuation", f"nest {key + 1}", residual, index)
            log_weight = math.log(total) / (upper if self.weights_are_shares else 1.0)
            log_composite = upper * (log_weight + log_power - index)
            for good, log_unit, cost in zip(goods, log_units, costs, strict=True):
                choice.demands_exp(good, log_unit + log_composite + inner * (index - cost))
