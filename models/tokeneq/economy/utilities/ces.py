"""Constant elasticity of substitution σ, over goods or over nests of them.

    u = ±Σ a x^ρ,  with ρ = 1 − 1/σ and the sign of ρ;    u = Σ a log x at σ = 1 (Cobb-Douglas)

Where weights are shares, a^(1/σ) stands for a. With nests, the x are the goods in no nest and the
composite goods of composites.py. A nest with the elasticity of its parent changes nothing.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Flags, Floats, Indices
from tokeneq.economy.demand import Tree, goods_by_rows, log_power_mean, normalised
from tokeneq.economy.nests import TOP, Nests
from tokeneq.economy.utilities.base import (
    NO_BASKET,
    Budget,
    CesForm,
    Choice,
    Margins,
    Tastes,
    Utility,
    log_of,
)
from tokeneq.economy.utilities.composites import (
    Bundle,
    Composite,
    NestConditions,
    Ranges,
    Support,
    fill_marginals,
    stacked,
)


@dataclass(frozen=True, eq=False)
class Ces(Utility):
    """Without nests. An economy that has some gets a `NestedCes` from `for_goods`."""

    weights_are_shares: bool = False
    unit_elasticity: bool = False

    takes_subsistence = True
    separable = True
    thread_safe = True

    @property
    def ces(self) -> CesForm:
        return CesForm(self.weights_are_shares, self.unit_elasticity, nested=False)

    def for_goods(self, goods: tuple[str, ...], nests: Nests | None) -> Utility:
        if nests is None:
            return self
        nested = _NestedWithCorners if nests.has_fixed_proportions else NestedCes
        return nested(self.name, nests, self.weights_are_shares, self.unit_elasticity)

    def nearest_ces(self, tastes: Tastes, closeness: float = 1.0) -> tuple[Floats, Floats]:
        elasticities = self.ces.elasticities(tastes.elasticities)
        log_weights = log_of(tastes.weights)
        if self.weights_are_shares:
            log_weights /= elasticities[:, None]
        return log_weights, elasticities

    def _terms(self, tastes: Tastes, holdings: Floats) -> tuple[Floats, Floats, Floats]:
        log_weights, elasticities = self.nearest_ces(tastes)
        return log_weights.T, log_of(holdings).T, elasticities

    def value(self, tastes: Tastes, holdings: Floats) -> Floats:
        return _power_sum(*self._terms(tastes, holdings))

    def ordinal(self, tastes: Tastes, holdings: Floats) -> Floats:
        return _power_mean(*self._terms(tastes, holdings))

    def log_marginal(self, tastes: Tastes, holdings: Floats) -> Floats:
        marginal = _log_slopes(*self._terms(tastes, holdings)).T
        marginal[tastes.weights == 0] = -np.inf
        return marginal

    def money_value_bounds(self, tastes: Tastes, margins: Margins) -> tuple[Floats, Floats]:
        if tastes.subsistence is not None:  # a small surplus has lost digits in the holding
            rounding = margins.negligible / np.maximum(margins.holdings, margins.negligible)
            rounding /= 1.0 if self.unit_elasticity else tastes.elasticities[:, None]
            margins = margins._replace(
                log_cost_of_more=margins.log_cost_of_more + rounding,
                log_gain_from_less=margins.log_gain_from_less - rounding,
            )
        return super().money_value_bounds(tastes, margins)

    def tree(self, tastes: Tastes, over_time: bool) -> Tree:
        elasticities = self.ces.elasticities(tastes.elasticities)
        log_demands = log_of(goods_by_rows(tastes.weights))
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


class _Top(NamedTuple):
    """The members of the top level, by trader: the goods in no nest, and then the composites."""

    goods: Indices
    inner: tuple[Bundle, ...]
    terms: tuple[Floats, Floats, Floats]  # log weights, log quantities and elasticities


@dataclass(frozen=True, eq=False)
class NestedCes(Utility):
    """±Σ A X^ρ over composites X."""

    nests: Nests
    weights_are_shares: bool
    unit_elasticity: bool

    takes_subsistence = True
    thread_safe = True

    @property
    def ces(self) -> CesForm:
        return CesForm(self.weights_are_shares, self.unit_elasticity, nested=True)

    def nest_elasticities(self, tastes: Tastes) -> Floats:
        """Traders by nests."""
        if self.nests.by_trader is None:
            return np.tile(np.array(self.nests.elasticities, float), (len(tastes.weights), 1))
        assert tastes.nest_elasticities is not None, "take tastes from Market.tastes_of"
        return tastes.nest_elasticities

    def _members(self, tastes: Tastes) -> tuple[Indices, list[Composite], Floats]:
        """Those of the top level, with the logs of their weights as stated."""
        weights, inner = tastes.weights.T, np.ascontiguousarray(self.nest_elasticities(tastes).T)
        alone = self.nests.alone(len(weights))
        composites = [
            Composite.of(nest, self.nests, weights, inner, self.weights_are_shares)
            for nest in self.nests.inside(TOP)
        ]
        return alone, composites, log_of(stacked(weights[alone], [c.weight for c in composites]))

    def _top(self, tastes: Tastes, holdings: Floats) -> _Top:
        alone, composites, log_weights = self._members(tastes)
        upper, logs = self.ces.elasticities(tastes.elasticities), log_of(holdings).T
        inner = tuple(composite.at(logs) for composite in composites)
        quantities = stacked(logs[alone], [bundle.log_quantity for bundle in inner])
        if self.weights_are_shares:
            log_weights /= upper
        return _Top(alone, inner, (log_weights, quantities, upper))

    def value(self, tastes: Tastes, holdings: Floats) -> Floats:
        return _power_sum(*self._top(tastes, holdings).terms)

    def ordinal(self, tastes: Tastes, holdings: Floats) -> Floats:
        return _power_mean(*self._top(tastes, holdings).terms)

    def log_marginal(self, tastes: Tastes, holdings: Floats) -> Floats:
        """NaN for a good under fixed proportions."""
        top, marginal = self._top(tastes, holdings), np.empty(holdings.shape)
        with np.errstate(invalid="ignore"):
            fill_marginals(marginal.T, top.goods, top.inner, _log_slopes(*top.terms))
        marginal[tastes.weights == 0] = -np.inf
        return marginal

    def _support(self, tastes: Tastes, margins: Margins) -> Support:
        most = margins.holdings + margins.negligible
        top = self._top(tastes, most)
        low = np.where(margins.held, margins.log_gain_from_less, -np.inf)
        high = np.broadcast_to(margins.log_cost_of_more, low.shape)
        refund = np.exp(low) * most if not self.insatiable else np.broadcast_to(0.0, low.shape)
        of_goods = Ranges(low.T, high.T, (2 * margins.negligible / most).T, refund.T)
        log_weights, _, upper = top.terms
        wanted = log_weights > -np.inf
        return Support(of_goods, top.goods, top.inner, wanted, upper, _log_slopes(*top.terms))

    def money_value_bounds(self, tastes: Tastes, margins: Margins) -> tuple[Floats, Floats]:
        if self.insatiable and tastes.subsistence is None:
            return super().money_value_bounds(tastes, margins)
        with np.errstate(all="ignore"):
            support = self._support(tastes, margins)
        useless = margins.held & (tastes.weights == 0) & (margins.log_gain_from_less > -np.inf)
        return -support.high, np.where(useless.any(axis=1), -np.inf, -support.low)

    def tree(self, tastes: Tastes, over_time: bool) -> Tree:
        alone, composites, log_weights = self._members(tastes)
        upper, as_shares = self.ces.elasticities(tastes.elasticities), self.weights_are_shares
        branches = tuple(composite.branch(as_shares) for composite in composites)
        return Tree(alone, branches, upper, log_weights * (1.0 if as_shares else upper))

    def nearest_ces(self, tastes: Tastes, closeness: float = 1.0) -> tuple[Floats, Floats]:
        upper = self.ces.elasticities(tastes.elasticities)
        log_weights = log_of(tastes.weights)
        return log_weights / upper[:, None] if self.weights_are_shares else log_weights, upper

    def state_optimality(self, choice: Choice) -> None:
        upper = 1.0 if self.unit_elasticity else choice.elasticity
        log_power = 0.0 if upper == 1 else math.log(abs(1 - 1 / upper))
        conditions = NestConditions(choice, self.nests, self.weights_are_shares)
        for member in conditions.members(self.nests.alone(len(choice.weights)).tolist(), TOP):
            log_weight = math.log(member.weight) / (upper if self.weights_are_shares else 1.0)
            member.demand(upper * (log_weight + log_power - member.valuation))


@dataclass(frozen=True, eq=False)
class _NestedWithCorners(NestedCes):
    """Some nest has elasticity 0, so its goods can be free and have no one marginal utility."""

    insatiable = False
    unique_demand = False  # any amount of a free good will do
    has_baskets = True

    def never_enough(self, tastes: Tastes) -> Flags:
        fixed = self.nest_elasticities(tastes) == 0
        return (tastes.weights > 0) & ~self.nests.under(fixed, tastes.weights.shape[1])

    def baskets(self, tastes: Tastes) -> Indices:
        """A nest of elasticity 0 is a basket, and so is all that such nests join to it directly."""
        baskets = super().baskets(tastes)
        nests, fixed = self.nests, self.nest_elasticities(tastes) == 0
        waiting = [(nest, np.full(len(fixed), NO_BASKET)) for nest in nests.inside(TOP)]
        while waiting:
            nest, outer = waiting.pop()
            own = np.where(fixed[:, nest], np.where(outer == NO_BASKET, nest, outer), NO_BASKET)
            baskets[:, nests.members[nest]] = own[:, None]
            waiting += [(inner, own) for inner in nests.inside(nest)]
        return baskets

    def shortfall(self, tastes: Tastes, margins: Margins, budget: Budget) -> Floats:
        """What is held in excess of fixed proportions, or in the wrong mix within them."""
        with np.errstate(all="ignore"):
            return self._support(tastes, margins).waste(margins.holdings @ budget.selling_prices)

    def supporting_marginals(self, tastes: Tastes, margins: Margins, log_money: Floats) -> Floats:
        tables = np.empty((1, *tastes.weights.shape[::-1]))
        with np.errstate(all="ignore"):
            self._support(tastes, margins).hand_down(Support.shared_out, tables, -log_money)
            marginals: Floats = (tables[0] + log_money).T
        return marginals

    def reservation_prices(
        self, tastes: Tastes, margins: Margins, least: Floats, most: Floats
    ) -> tuple[Floats, Floats]:
        tables = np.empty((2, *tastes.weights.shape[::-1]))
        with np.errstate(all="ignore"):
            self._support(tastes, margins).hand_down(Support.limits, tables, -most, -least)
        return tables[0].T, np.where(margins.held, tables[1].T, np.inf)


# The sum and its slopes. Tables are members by traders.


def _power_sum(log_weights: Floats, log_amounts: Floats, elasticities: Floats) -> Floats:
    powers = 1 - 1 / elasticities
    with np.errstate(all="ignore"):
        terms = powers * log_amounts
        if (logarithmic := powers == 0).any():
            terms[:, logarithmic] = 0.0
        terms += log_weights
        np.exp(terms, out=terms)
        if logarithmic.any():
            terms *= np.where(logarithmic, log_amounts, 1.0)
    terms[log_weights == -np.inf] = 0.0
    total: Floats = terms.sum(axis=0) * np.where(powers < 0, -1.0, 1.0)
    return total


def _power_mean(log_weights: Floats, log_amounts: Floats, elasticities: Floats) -> Floats:
    """It ranks bundles as the sum does, and doubles when they do."""
    return np.exp(log_power_mean(normalised(log_weights), log_amounts, 1 - 1 / elasticities))


def _log_slopes(log_weights: Floats, log_amounts: Floats, elasticities: Floats) -> Floats:
    """Of the sum. NaN where there is no weight and no amount."""
    with np.errstate(invalid="ignore"):
        slopes = log_amounts / -elasticities
        slopes += log_weights
    slopes += np.log(np.where(elasticities == 1, 1.0, np.abs(1 - 1 / elasticities)))
    return slopes


FAMILIES = (
    Ces("ces"),
    Ces("ces-share", weights_are_shares=True),
    Ces("cobb-douglas", unit_elasticity=True),
)
