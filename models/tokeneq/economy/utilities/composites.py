"""The composite goods that nests make. Tables here are members by traders.

A nest's members are its goods and then its inner nests. Each weighs the sum of the weights of the
goods under it, and the composite is the power mean of holding / unit with the members' shares. The
unit is the share if weights are shares or proportions are fixed, and otherwise 1.
"""

from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Floats, Indices
from tokeneq.economy.demand.logs import log_power_mean
from tokeneq.economy.demand.tree import Branch
from tokeneq.economy.nests import Nests
from tokeneq.economy.utilities.base import log_of


def stacked(of_goods: Floats, of_nests: list[Floats]) -> Floats:
    return np.vstack([of_goods, *of_nests]) if of_nests else of_goods


class Composite(NamedTuple):
    nest: int
    goods: Indices
    inner: tuple["Composite", ...]
    elasticities: Floats
    weight: Floats
    log_shares: Floats
    log_units: Floats  # may be one 0 for all

    @classmethod
    def of(
        cls, nest: int, nests: Nests, weights: Floats, elasticities: Floats, as_shares: bool
    ) -> "Composite":
        """`weights` is goods by traders, and `elasticities` nests by traders."""
        inner = tuple(
            cls.of(k, nests, weights, elasticities, as_shares) for k in nests.inside(nest)
        )
        goods, own = nests.members[nest], elasticities[nest]
        members = stacked(weights[goods], [one.weight for one in inner])
        total = members.sum(axis=0)
        log_shares = log_of(members / np.where(total > 0, total, 1.0))
        log_units = np.zeros(1)
        if (in_shares := as_shares | (own == 0)).any():
            log_units = np.where(in_shares & (members > 0), log_shares, 0.0)
        return cls(nest, goods, inner, own, total, log_shares, log_units)

    def branch(self, as_shares: bool) -> Branch:
        offsets = np.zeros(1)
        if not as_shares:
            offsets = np.where(self.log_shares > -np.inf, self.log_units - self.log_shares, 0.0)
        branches = tuple(one.branch(as_shares) for one in self.inner)
        return Branch(self.goods, branches, self.elasticities, self.log_shares, offsets)

    def at(self, log_holdings: Floats) -> "Bundle":
        inner = tuple(one.at(log_holdings) for one in self.inner)
        logs = stacked(log_holdings[self.goods], [one.log_quantity for one in inner])
        logs -= self.log_units
        fixed = self.elasticities == 0
        powers = 1 - 1 / np.where(fixed, 2.0, self.elasticities)
        log_quantity = log_power_mean(self.log_shares, logs, powers)
        if fixed.any():
            fewest = np.where(self.log_shares > -np.inf, logs, np.inf).min(axis=0)
            log_quantity = np.where(fixed, fewest, log_quantity)
        return Bundle(self, inner, logs, np.where(self.weight > 0, log_quantity, 0.0))


class Bundle(NamedTuple):
    """What is held of a composite."""

    composite: Composite
    inner: tuple["Bundle", ...]
    log_members: Floats  # holding / unit
    log_quantity: Floats

    def log_margins(self) -> Floats:
        """d composite / d member. NaN at fixed proportions, where there is a corner."""
        composite, elasticities = self.composite, self.composite.elasticities
        margins = self.log_quantity - self.log_members
        margins /= np.where(elasticities > 0, elasticities, np.nan)
        margins += composite.log_shares
        margins -= composite.log_units
        return margins


def fill_marginals(
    table: Floats, goods: Indices, inner: tuple[Bundle, ...], of_members: Floats
) -> None:
    """Write each good's log marginal utility, from those of one level's members."""
    table[goods] = of_members[: len(goods)]
    for bundle, outer in zip(inner, of_members[len(goods) :], strict=True):
        fill_marginals(table, bundle.composite.goods, bundle.inner, bundle.log_margins() + outer)
