"""Demand within a nest at given prices.

Holdings in a nest are the same clip as outside one, at a scale u of the nest's own. With π the log
of the nest's valuation over its selling price, u = outer scale + (elasticity − outer elasticity) π.
π in turn depends on which goods are bought, held and sold at u, so u is found as a root.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Floats, Indices
from tokeneq.economy.demand.logs import bounded_exp, log_power_mean
from tokeneq.economy.demand.roots import Slope, find_roots
from tokeneq.economy.demand.tree import Branch

# Fixed proportions are kept to this accuracy, and a held good's valuation stays a function of u.
_LEAST_ELASTICITY = 2e-9
_SOLVED = 1e-10  # a step this short leaves an error of its square


class Substitution(NamedTuple):
    """Within a nest, d value_j / d log price_k gains `strength` × growth_j × paid growth_k."""

    goods: Indices
    strength: Floats


def columns(table: Floats, rows: Indices) -> Floats:
    """Some rows of a table that is goods by rows."""
    return table if len(rows) == table.shape[-1] else table.take(rows, axis=-1)


def clipped(worth: Floats, log_kept: Floats, log_gaps: Floats) -> Floats:
    """What a seller would keep, what a buyer would acquire, or else the endowment between them."""
    values = bounded_exp(log_kept - log_gaps)
    return np.minimum(np.maximum(values, worth, out=values), bounded_exp(log_kept), out=values)


class NestDemand:
    def __init__(
        self,
        branch: Branch,
        log_prices: Floats,
        worth: Floats,
        log_markups: Floats,
        roughness: float,
    ) -> None:
        self._solved = max(roughness, _SOLVED)
        self.goods, self.all_goods = branch.goods, branch.all_goods
        self._elasticities = np.maximum(branch.elasticities, _LEAST_ELASTICITY)
        self._powers = 1 - branch.elasticities
        self._worth, self._log_markups = worth[self.goods], log_markups[self.goods, None]
        self.nests = [
            NestDemand(one, log_prices, worth, log_markups, roughness) for one in branch.branches
        ]
        costs = self._members(log_prices[self.goods], [nest.log_price for nest in self.nests])
        costs = costs + branch.log_offsets
        log_price = log_power_mean(branch.log_shares, costs, self._powers)
        self.log_price: Floats = np.where(np.isfinite(log_price), log_price, 0.0)
        self._log_shares = branch.log_shares + self._powers * (costs - self.log_price)
        self._shares = bounded_exp(self._log_shares.copy())
        everyone = np.arange(len(log_price))
        highest = self._members(self._log_markups, [nest.highest_markup for nest in self.nests])
        self.highest_markup: Floats = self._mean_markup(everyone, highest)[0]

    def _members(self, of_goods: Floats, of_nests: list[Floats]) -> Floats:
        if not of_nests:
            return of_goods
        return np.vstack([np.broadcast_to(of_goods, (len(of_goods), len(of_nests[0]))), *of_nests])

    def place(self, log_value: Floats, outer_elasticities: Floats) -> None:
        """Set the value of the nest at selling prices and an outer scale of 0."""
        log_values = self._log_shares + log_value
        self._log_kept = log_values[: len(self.goods)]
        for nest, own in zip(self.nests, log_values[len(self.goods) :], strict=True):
            nest.place(own, self._elasticities)
        # The scale above which each good is no longer sold.
        self._kinks = np.fmin(np.log(np.maximum(self._worth, 0.0)) - self._log_kept, np.inf)
        self._gaps = outer_elasticities - self._elasticities
        self._outer = np.zeros(len(log_value))
        self._scales = -self._gaps * self.highest_markup / 2
        self._slopes = np.ones(len(log_value))  # d outer scale / d scale

    def with_inner_nests(self) -> Iterator["NestDemand"]:
        yield self
        for nest in self.nests:
            yield from nest.with_inner_nests()

    @property
    def offsets(self) -> Floats:
        """The nest's scale less the outer one. That found at nearby prices is a good start."""
        return self._scales - self._outer

    @offsets.setter
    def offsets(self, offsets: Floats) -> None:
        self._scales = self._outer + np.nan_to_num(offsets)

    def _mean_markup(self, rows: Indices, markups: Floats) -> tuple[Floats, Floats, Floats]:
        """π from the members' own, with their values and the sum of those."""
        shares, powers = columns(self._shares, rows), columns(self._powers, rows)
        if (np.abs(powers) < 2).all():  # expm1 keeps the digits of a power near 0
            powers = np.where(powers == 0, 1e-30, powers)
            values = powers * markups
            np.multiply(np.expm1(values, out=values), shares, out=values)
            rise = values.sum(axis=0)
            values += shares
            return np.log1p(rise) / powers, values, 1 + rise
        log_shares = columns(self._log_shares, rows)
        markup = log_power_mean(log_shares, markups, powers)
        markup[~np.isfinite(markup)] = 0.0
        values = bounded_exp(log_shares + powers * (markups - markup))
        return markup, values, np.ones(len(rows))

    def _markup(self, rows: Indices, scales: Floats) -> tuple[Floats, Floats]:
        """π, and its slope in the nest's scale."""
        elasticities = columns(self._elasticities, rows)
        unbounded = (scales - columns(self._kinks, rows)) / elasticities
        markups = np.minimum(np.maximum(unbounded, 0.0), self._log_markups)
        held, inner = markups == unbounded, [nest.solve(rows, scales) for nest in self.nests]
        markup, values, total = self._mean_markup(
            rows, self._members(markups, [own for own, _ in inner])
        )
        slope = np.einsum("jr,jr->r", values[: len(held)], held) / elasticities
        for value, (_, own) in zip(values[len(held) :], inner, strict=True):
            slope += value * own
        return markup, slope / total

    def solve(self, rows: Indices, outer: Floats) -> tuple[Floats, Floats]:
        """Find the nest's scale at these outer scales. Returns π and its slope in them."""
        markups, markup_slopes = np.empty((2, len(self._outer)))

        def measure(some: Indices, scales: Floats) -> Slope:
            markup, slope = self._markup(some, scales)
            gaps = columns(self._gaps, some)
            steepness = np.maximum(1 + gaps * slope, 1e-12)
            step = (columns(self._outer, some) - scales - gaps * markup) / steepness
            # A held good's valuation moves by step / elasticity, which must be short as well.
            solved = np.abs(step) * (1 + slope) <= self._solved + 1e-14 * slope * np.abs(scales)
            last = step.clip(-self._solved, self._solved)
            self._scales[some], self._slopes[some] = scales + last, steepness
            markups[some], markup_slopes[some] = markup + slope * last, slope / steepness
            return Slope(step, steepness, solved | np.isnan(step))

        start = self._scales[rows] + (outer - self._outer[rows]) / self._slopes[rows]
        self._outer[rows] = outer
        far = outer - self._gaps[rows] * self.highest_markup[rows]
        margin = 1e-9 + 1e-15 * np.abs(outer)
        low, high = np.minimum(outer, far) - margin, np.maximum(outer, far) + margin
        find_roots(measure, rows, start, low, high, self._between)
        return markups[rows], markup_slopes[rows]

    def _between(self, rows: Indices, low: Floats, high: Floats) -> Floats:
        """The band in which a good is held can be too narrow for halving to find, so aim at it."""
        bands = self._kinks[:, rows] + self._elasticities[rows] * self._log_markups / 2
        for nest in self.nests:  # one whose goods are all held has a band somewhere between these
            kink, width = nest._kink(rows), self._elasticities[rows] * nest.highest_markup[rows]
            bands = np.vstack([bands, kink, kink + width])
        inside = (bands > low) & (bands < high)
        middle = np.where(inside, bands, 0.0).sum(axis=0) / inside.sum(axis=0)
        return np.where((middle > low) & (middle < high), middle, (low + high) / 2)

    def _kink(self, rows: Indices) -> Floats:
        """The outer scale at which a seller would keep as much of the composite as is owned."""
        kinks = self._members(self._kinks[:, rows], [nest._kink(rows) for nest in self.nests])
        return log_power_mean(self._log_shares[:, rows], kinks, 1 - 1 / self._elasticities[rows])

    def fill(self, rows: Indices, response: Floats, values: Floats, growth: Floats) -> None:
        """Write the goods' values, and how they grow with the trader's log z, for these rows."""
        response = response / columns(self._slopes, rows)
        own = clipped(
            columns(self._worth, rows),
            columns(self._log_kept, rows) + columns(self._scales, rows),
            self._log_markups * columns(self._elasticities, rows),
        )
        values[self.goods], growth[self.goods] = own, own * response
        for nest in self.nests:
            nest.fill(rows, response, values, growth)

    def log_valuations(self, table: Floats, log_values: Floats) -> None:
        """Write the log of valuation over selling price, were these values held."""
        table[self.goods] = self._scales + self._log_kept - log_values[self.goods]
        table[self.goods] /= self._elasticities
        for nest in self.nests:
            nest.log_valuations(table, log_values)

    def _value(self, values: Floats) -> Floats:
        """What the holdings are worth to the trader, each at its valuation."""
        markups = np.maximum((self._scales - self._kinks) / self._elasticities, 0.0)
        markups = np.exp(np.minimum(markups, self._log_markups, out=markups), out=markups)
        total: Floats = np.einsum("jr,jr->r", values[self.goods], markups)
        return sum((nest._value(values) for nest in self.nests), total)

    def substitutions(self, values: Floats, response: Floats) -> Iterator[Substitution]:
        value = self._value(values)
        strength = -self._gaps * self._slopes / response**2 / value
        yield Substitution(self.all_goods, np.where(np.abs(strength) < 1e300, strength, 0.0))
        for nest in self.nests:
            yield from nest.substitutions(values, response / self._slopes)
