"""Firms' technologies as arrays, in calibrated share form, and their best plans at given prices.

At an activity of 1 a firm would use the quantities x̄_j if it paid the reference prices q̄_j. With
value shares θ_j = q̄_j x̄_j / Σ q̄ x̄, and facing q_j = (1 + r_j) p_j, its cost index and inputs are

    c = (Σ θ_j (q_j / q̄_j)^(1−σ))^(1/(1−σ))        x_j = x̄_j (c q̄_j / q_j)^σ.

A nest is a member whose q / q̄ is its own c, and whose share is the sum of its members'. Outputs
follow the same formulas with σ = −(elasticity of transformation), at the prices (1 − τ_j) p_j.

Activities make something from nothing just when no positive prices keep every firm from a profit
(Farkas' lemma). A linear programme over some plans seeks such activities, and its dual prices give
further plans (column generation). Tables are firms by goods.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Flags, Floats, Indices
from tokeneq.economy.demand import Branch, log_power_mean, normalised
from tokeneq.economy.nests import TOP, Nests
from tokeneq.economy.utilities.base import NO_BASKET, log_of

_MOST_ROUNDS = 30
_CLEAR_GAIN = 1e-7  # the check could not tell a smaller one from none


@dataclass(frozen=True, eq=False)
class Technology:
    """All firms' inputs, or all their outputs. The tree's tables are members by firms."""

    quantities: Floats
    reference_prices: Floats
    tree: Branch

    @classmethod
    def of(
        cls, quantities: Floats, prices: Floats, elasticities: Floats, nests: Nests | None = None
    ) -> "Technology":
        values = (quantities * prices).T

        def branch(nest: int) -> tuple[Branch, Floats]:
            goods, own = np.arange(len(values)), elasticities
            if nests and nest == TOP:
                goods = nests.alone(len(values))
            elif nests:
                shared = np.full(len(own), nests.elasticities[nest])
                goods = nests.members[nest]
                own = shared if nests.by_trader is None else nests.by_trader[:, nest]
            inner = [branch(one) for one in nests.inside(nest)] if nests else []
            members = np.vstack([values[goods], *(total for _, total in inner)])
            shares, branches = normalised(log_of(members)), tuple(one for one, _ in inner)
            return Branch(goods, branches, own, shares, np.zeros(1)), members.sum(axis=0)

        return cls(quantities, prices, branch(TOP)[0])

    @cached_property
    def used(self) -> Flags:
        return self.quantities > 0

    @cached_property
    def reference_values(self) -> Floats:
        return np.asarray((self.quantities * self.reference_prices).sum(axis=1))

    def best(self, prices: Floats) -> tuple[Floats, Floats]:
        """For a unit of activity: the quantities, and by firm their value at these prices.

        A free input that can be substituted is infinite. A nest that is all free is not varied.
        """
        with np.errstate(all="ignore"):
            logs = np.log(prices / self.reference_prices).T
            moves = np.zeros(logs.shape)

            def index(nest: Branch) -> Floats:
                members = np.vstack([logs[nest.goods], *map(index, nest.branches)])
                powers = 1 - nest.elasticities
                own = log_power_mean(nest.log_shares, members, powers)
                own[(np.minimum(members, nest.log_shares) == -np.inf).all(axis=0)] = -np.inf
                if nest.elasticities.any():
                    gaps = nest.elasticities * (own - members)
                    gaps[np.isnan(gaps)] = 0.0
                    moves[nest.goods] += gaps[: len(nest.goods)]
                    for inner, gap in zip(nest.branches, gaps[len(nest.goods) :], strict=True):
                        moves[inner.all_goods] += gap
                return own

            values = self.reference_values * np.exp(index(self.tree))
            return np.where(self.used, self.quantities * np.exp(moves.T), 0.0), values

    @cached_property
    def substitutions(self) -> list[tuple[Indices, Floats]]:
        """For each level, its goods and s, such that d log x_j = Σ s (d log c − d log q_j)."""

        def levels(nest: Branch, outer: Floats | float) -> Iterator[tuple[Indices, Floats]]:
            if (strengths := nest.elasticities - outer).any():
                yield np.sort(nest.all_goods), strengths
            for inner in nest.branches:
                yield from levels(inner, nest.elasticities)

        return list(levels(self.tree, 0.0))

    @cached_property
    def baskets(self) -> Indices:
        """A number shared by the goods in fixed proportions; 0 if fixed to the activity itself."""
        baskets = np.full(self.quantities.shape, NO_BASKET)
        waiting, count = [(self.tree, np.zeros(len(baskets), dtype=np.intp))], 0
        while waiting:
            (nest, outer), count = waiting.pop(), count + 1
            fixed = (nest.elasticities == 0) | ((nest.log_shares > -np.inf).sum(axis=0) < 2)
            own = np.where(fixed, np.where(outer == NO_BASKET, count, outer), NO_BASKET)
            baskets[:, nest.goods] = own[:, None]
            waiting += [(inner, own) for inner in nest.branches]
        return baskets


class Plans(NamedTuple):
    """The best, for a unit of each firm's activity. Values include the tax."""

    inputs: Floats
    outputs: Floats
    costs: Floats
    revenues: Floats

    @property
    def losses(self) -> Floats:
        """As a share of the greater of cost and revenue; negative for a profit."""
        larger = np.maximum(self.costs, self.revenues)
        return np.asarray((self.costs - self.revenues) / np.where(larger > 0, larger, 1.0))

    def at(self, activities: Floats) -> "Plans":
        """An idle firm uses nothing, even of what it would want without limit."""
        scaled = (np.where(activities > 0, part.T, 0.0) * activities for part in self)
        return Plans._make(part.T for part in scaled)


@dataclass(frozen=True, eq=False)
class Production:
    """The firms in one period. Their prices are 1 + wedge times what any other seller keeps."""

    inputs: Technology
    outputs: Technology
    input_wedges: Floats
    output_wedges: Floats  # −τ
    open: Flags  # the firms whose inputs can all be had in this period

    def plans(self, selling_prices: Floats) -> Plans:
        inputs, costs = self.inputs.best(selling_prices * (1 + self.input_wedges))
        outputs, revenues = self.outputs.best(selling_prices * (1 + self.output_wedges))
        return Plans(inputs, outputs, costs, revenues)

    def in_season(self, owned: Flags) -> "Production":
        """With only the firms open whose inputs are owned, or made by other open firms."""
        able = self.open
        while (lacking := able & (self.inputs.used @ ~(owned | able @ self.outputs.used))).any():
            able = able & ~lacking
        return self if able is self.open else replace(self, open=able)

    @cached_property
    def made(self) -> Flags:
        return np.asarray(self.open @ self.outputs.used)

    @cached_property
    def needed(self) -> Flags:
        return np.asarray(self.open @ self.inputs.used)

    @cached_property
    def wedges_in_use(self) -> Floats:
        """Every rate that an open firm pays, on inputs and then on outputs."""
        inputs, outputs = (side.used & self.open[:, None] for side in (self.inputs, self.outputs))
        return np.append(self.input_wedges[inputs], -self.output_wedges[outputs])

    def typical_activities(self, supply: Floats) -> Floats:
        """A scale: as if all users of each firm's scarcest input ran alike. 1 in a table."""
        uses = self.open @ self.inputs.quantities + 1e-300
        activities = np.full(len(self.open), np.inf)
        for _ in range(len(activities)):
            known = self.open & (activities < np.inf)
            amounts = supply + np.where(known, activities, 0.0) @ self.outputs.quantities
            room = np.where(self.inputs.used & (amounts > 0), amounts / uses, np.inf).min(axis=1)
            if (known == self.open & (room < np.inf)).all():
                break
            activities = np.where(known, activities, room)
        return np.where(activities < np.inf, activities, 1.0)

    def free_lunch(self, with_taxes: bool) -> tuple[Flags, Flags] | None:
        """Firms that together gain some goods and lose none, and those goods. None if not proved.

        `with_taxes` weighs each quantity by its tax or subsidy, so that the gain is one of money.
        """
        none = np.zeros(1)
        firms = self if with_taxes else replace(self, input_wedges=none, output_wedges=none)
        sizes = np.maximum(self.inputs.quantities, self.outputs.quantities).max(axis=0) + 1e-300
        prices, owners = np.ones(len(sizes)), np.zeros(0, np.intp)
        columns = np.zeros((0, len(sizes)))
        for count in range(_MOST_ROUNDS):
            plans = firms.plans(prices)
            if not (gaining := plans.losses < -_CLEAR_GAIN).any():
                return None
            from scipy.optimize import linprog

            gains = plans.outputs * (1 + firms.output_wedges)
            net = (gains - plans.inputs * (1 + firms.input_wedges)) / sizes
            new = np.flatnonzero((gaining | (count == 0)) & np.isfinite(net).all(axis=1))
            scales = np.abs(net[new]).max(axis=1, keepdims=True, initial=1e-300)
            owners, columns = np.append(owners, new), np.vstack([columns, net[new] / scales])
            found = linprog(-columns.sum(axis=1), -columns.T, np.zeros(len(sizes)), bounds=(0, 1))
            if found.x is None:
                return None
            surplus, turnover = found.x @ columns, found.x @ np.abs(columns)
            if (gained := surplus > 10 * _CLEAR_GAIN * turnover).any():
                if (surplus < -1e-12 * turnover).any():
                    return None
                return np.isin(np.arange(len(self.open)), owners[found.x > 1e-9]), gained
            prices = (1 - found.ineqlin.marginals) / np.where(sizes > 1e-300, sizes, 1.0)
        return None
