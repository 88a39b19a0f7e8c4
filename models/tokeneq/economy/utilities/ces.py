"""Constant elasticity of substitution, with Cobb-Douglas as its elasticity of 1."""

import math
from dataclasses import dataclass

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.demand.tree import Tree
from tokeneq.economy.utilities.base import Choice, Margins, Nests, Tastes, Utility, log_of
from tokeneq.economy.utilities.nested_ces import NestedCes, NestedWithCorners
from tokeneq.economy.utilities.power_sums import log_slopes, power_mean, power_sum


@dataclass(frozen=True, eq=False)
class Ces(Utility):
    """±Σ a x^ρ, or Σ a log x at an elasticity of 1."""

    weights_are_shares: bool = False
    unit_elasticity: bool = False

    takes_subsistence = True

    def for_goods(self, goods: tuple[str, ...], nests: Nests | None) -> Utility:
        if nests is None:
            return self
        nested = NestedWithCorners if nests.has_fixed_proportions else NestedCes
        return nested(self.name, nests, self.weights_are_shares, self.unit_elasticity)

    def nearest_ces(self, tastes: Tastes, closeness: float = 1.0) -> tuple[Floats, Floats]:
        elasticities = tastes.elasticities
        if self.unit_elasticity:
            elasticities = np.ones_like(elasticities)
        log_weights = log_of(tastes.weights)
        if self.weights_are_shares:
            log_weights /= elasticities[:, None]
        return log_weights, elasticities

    def _terms(self, tastes: Tastes, holdings: Floats) -> tuple[Floats, Floats, Floats]:
        log_weights, elasticities = self.nearest_ces(tastes)
        return log_weights.T, log_of(holdings).T, elasticities

    def value(self, tastes: Tastes, holdings: Floats) -> Floats:
        return power_sum(*self._terms(tastes, holdings))

    def ordinal(self, tastes: Tastes, holdings: Floats) -> Floats:
        return power_mean(*self._terms(tastes, holdings))

    def log_marginal(self, tastes: Tastes, holdings: Floats) -> Floats:
        marginal = log_slopes(*self._terms(tastes, holdings)).T
        marginal[tastes.weights == 0] = -np.inf
        return marginal

    def money_value_bounds(self, tastes: Tastes, margins: Margins) -> tuple[Floats, Floats]:
        if tastes.subsistence is not None:  # a small surplus has lost digits in the holding
            doubt = margins.negligible / np.maximum(margins.holdings, margins.negligible)
            doubt /= 1.0 if self.unit_elasticity else tastes.elasticities[:, None]
            margins = margins._replace(
                log_cost_of_more=margins.log_cost_of_more + doubt,
                log_gain_from_less=margins.log_gain_from_less - doubt,
            )
        return super().money_value_bounds(tastes, margins)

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
