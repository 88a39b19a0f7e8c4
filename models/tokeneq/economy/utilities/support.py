"""The valuations at which a nested bundle is the best, with corners and rounding allowed for.

A good is held willingly at any valuation from the refund for less of it to the cost of more. In a
smooth nest each member's range gives a range for the composite, and all must hold at once. At fixed
proportions the members' ranges add up. Valuations are logs, and tables are members by traders.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Flags, Floats, Indices, of_the_others
from tokeneq.economy.demand.logs import log_sum
from tokeneq.economy.utilities.composites import Bundle, stacked


class Ranges(NamedTuple):
    low: Floats  # -inf for what is free, or not held
    high: Floats
    doubt: Floats  # how far rounding may have moved the log of the holding
    refund: Floats  # for the whole holding, and not a log


class Support:
    """One nest, or the top, whose valuation is that of a unit of utility."""

    def __init__(
        self,
        of_goods: Ranges,
        goods: Indices,
        inner: tuple[Bundle, ...],
        wanted: Flags,
        elasticities: Floats,
        log_margins: Floats,
    ) -> None:
        """At fixed proportions `log_margins` are of the composite per unit of each member."""
        self._goods, self._wanted, self._fixed = goods, wanted, elasticities == 0
        self._margins = np.where(wanted, log_margins, 0.0)
        self._inner = [NestSupport(of_goods, bundle) for bundle in inner]
        self._members = members = Ranges._make(
            stacked(table[goods], [one.whole[k] for one in self._inner])
            for k, table in enumerate(of_goods)
        )
        self._blur = np.where(self._fixed, 0.0, 1 / elasticities)
        slack = members.doubt * self._blur
        self._lows = np.where(wanted, members.low - self._margins - slack, -np.inf)
        unbound = np.where(self._fixed, -np.inf, np.inf)
        self._highs = np.where(wanted, members.high - self._margins + slack, unbound)
        self.low: Floats = self._lows.max(axis=0)
        self.high: Floats = self._highs.min(axis=0)
        if self._fixed.any():
            self.low = np.where(self._fixed, log_sum(self._lows), self.low)
            self.high = np.where(self._fixed, log_sum(self._highs), self.high)

    def waste(self, all_refunds: Floats) -> Floats:
        """The largest relative error that `low` and `high` do not show."""
        errors = [one.waste(all_refunds) for one in self._inner]
        largest: Floats = np.max([np.zeros(len(all_refunds)), *errors], axis=0)
        return largest

    def limits(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Each member's range as the others and this range of the whole leave it."""
        lows = np.maximum(of_the_others(np.maximum, self._lows, -np.inf, 0), low)
        highs = np.minimum(of_the_others(np.minimum, self._highs, np.inf, 0), high)
        if self._fixed.any():
            lows = np.where(self._fixed, _less_the_others(low, self._highs), lows)
            highs = np.where(self._fixed, _less_the_others(high, self._lows), highs)
        return self._of_members(lows), self._of_members(highs)

    def shared_out(self, valuation: Floats) -> tuple[Floats]:
        """The members' valuations. At fixed proportions all are equally far up their ranges."""
        room = -np.expm1(self.low - self.high)
        place = np.where(room > 0, 1 + np.expm1(valuation - self.high) / room, 1.0).clip(0, 1)
        parts = np.logaddexp(self._lows + np.log1p(-place), self._highs + np.log(place))
        return (self._of_members(np.where(self._fixed, parts, valuation)),)

    def _of_members(self, valuations: Floats) -> Floats:
        return np.where(self._wanted, valuations + self._margins, -np.inf)

    def hand_down(
        self, rule: Callable[..., tuple[Floats, ...]], tables: Floats, *of_whole: Floats
    ) -> None:
        """Apply `limits` or `shared_out` at every level, and write the goods' rows of `tables`."""
        of_members = np.array(rule(self, *of_whole))
        tables[:, self._goods] = of_members[:, : len(self._goods)]
        for place, inner in enumerate(self._inner, start=len(self._goods)):
            inner.hand_down(rule, tables, *of_members[:, place])


class NestSupport(Support):
    """`whole` is the composite as a member of the level above."""

    whole: Ranges

    def __init__(self, of_goods: Ranges, bundle: Bundle) -> None:
        composite = bundle.composite
        wanted, fixed = composite.log_shares > -np.inf, composite.elasticities == 0
        margins = np.where(fixed, -composite.log_shares, bundle.log_margins())
        super().__init__(
            of_goods, composite.goods, bundle.inner, wanted, composite.elasticities, margins
        )
        self._excess = excess = bundle.log_members - bundle.log_quantity
        parts = np.exp(margins + composite.log_units + excess)  # of the composite, by Euler
        parts = np.where(wanted, np.where(fixed, excess == 0, parts), 0.0)
        doubt = (parts * self._members.doubt).sum(axis=0) / np.maximum(parts.sum(axis=0), 1.0)
        # With a free substitute the composite is free, and whatever else is held of it is waste.
        self._free = self.high == -np.inf
        low = np.where(self._free, -np.inf, self.low - doubt * self._blur)
        refund = self._members.refund.sum(axis=0)
        self.whole = Ranges(low, self.high + doubt * self._blur, doubt, refund)

    def waste(self, all_refunds: Floats) -> Floats:
        members = self._members
        errors = np.maximum(self._excess - members.doubt, members.low - members.high)
        counted = self._fixed & self._wanted & (members.low > -np.inf)
        needless = self._free & (self.whole.refund > 0)
        largest: Floats = np.max(
            [
                np.where(counted, errors, 0.0).max(axis=0),
                np.where(needless, self.whole.refund / all_refunds, 0.0),
                super().waste(all_refunds),
            ],
            axis=0,
        )
        return largest


def _less_the_others(whole: Floats, parts: Floats) -> Floats:
    others = of_the_others(np.logaddexp, parts, -np.inf, 0)
    return np.where(whole > others, whole + np.log1p(-np.exp(others - whole)), -np.inf)
