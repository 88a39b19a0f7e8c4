"""Constant elasticity of substitution, with Cobb-Douglas as its elasticity of 1."""

import math
from dataclasses import dataclass

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.demand.tree import Tree
from tokeneq.economy.utilities.base import Choice, Nests, Tastes, Utility, log_of
from tokeneq.economy.utilities.nested_ces import NestedCes, log_power_mean


@dataclass(frozen=True, eq=False)
class Ces(Utility):
    """±Σ a x^ρ, or Σ a log x at an elasticity of 1."""

    weights_are_shares: bool = False
    unit_elasticity: bool = False

    def for_goods(self, goods: tuple[str, ...], nests: Nests | None) -> Utility:
        if nests is None:
            return self
        return NestedCes(self.name, nests, self.weights_are_shares, self.unit_elasticity)

    def nearest_ces(self, tastes: Tastes, closeness: float = 1.0) -> tuple[Floats, Floats]:
        elasticities = tastes.elasticities
        if self.unit_elasticity:
            elasticities = np.ones_like(elasticities)
        log_weights = log_of(tastes.weights)
        if self.weights_are_shares:
            log_weights /= elasticities[:, None]
        return log_weights, elasticities

    def value(self, tastes: Tastes, holdings: Floats) -> Floats:
        log_weights, elasticities = self.nearest_ces(tastes)
        power = 1 - 1 / elasticities[:, None]
        weights = np.exp(log_weights)
        with np.errstate(all="ignore"):
            terms = weights * np.where(
                power == 0, np.log(holdings), np.sign(power) * holdings**power
            )
        total: Floats = np.where(tastes.weights > 0, terms, 0.0).sum(axis=1)
        return total

    def ordinal(self, tastes: Tastes, holdings: Floats) -> Floats:
        log_weights, elasticities = self.nearest_ces(tastes)
        return np.exp(log_power_mean(log_weights, log_of(holdings), 1 - 1 / elasticities))

    def log_marginal(self, tastes: Tastes, holdings: Floats) -> Floats:
        log_weights, elasticities = self.nearest_ces(tastes)
        power = np.where(elasticities == 1, 1.0, np.abs(1 - 1 / elasticities))
        with np.errstate(invalid="ignore"):
            marginal = log_weights - log_of(holdings) / elasticities[:, None]
        marginal += np.log(power)[:, None]
        marginal[tastes.weights == 0] = -np.inf
        return marginal

    def tree(self, tastes: Tastes, over_time: bool) -> Tree:
        elasticities = tastes.elasticities
        if self.unit_elasticity:
            elasticities = np.ones_like(elasticities)
        log_demands = log_of(np.ascontiguousarray(tastes.weights.T))
        if not self.weights_are_shares:
            log_demands *= elasticities
        return Tree(slice(None), (), elasticities, log_demands)

    def state_optimality(self, choice: Choice) -> None:
        # Stated as demand, so that no marginal utility is ever taken at zero.
        elasticity = 1.0 if self.unit_elasticity else choice.elasticity
        log_power = 0.0 if elasticity == 1 else math.log(abs(1 - 1 / elasticity))
        exponent = 1 / elasticity if self.weights_are_shares else 1.0
        for good in choice.goods:
            log_weight = exponent * math.log(choice.weights[good]) + log_power
            choice.demands_exp(good, elasticity * (log_weight - choice.log_valuation(good)))


FAMILIES = (
    Ces("ces"),
    Ces("ces-share", weights_are_shares=True),
    Ces("cobb-douglas", unit_elasticity=True),
)
