"""The Edgeworth box with a purchase tax, and the paper's construction of its equilibrium.

A point is what the first type holds in all; the second holds the rest. Let g and h be their
marginal rates of substitution there, and r the tax rate.

    contract curve    h / g = 1
    revised curves    h / g = (1 + r)²  and  h / g = (1 + r)⁻²

From a start in the lens between the revised curves nobody trades. From outside it, the equilibrium
F is the point of the nearer revised curve whose line of slope -√(gh) passes through the start. A
curve's height is found by bisection, F by Brent's method, and F then has to pass the check.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.economy.utilities.base import Tastes, Utility, log_of
from tokeneq.equilibrium.check import check_equilibrium
from tokeneq.errors import InputError

_BISECTIONS = 62
_EDGE = 1e-12  # marginal utilities are taken just inside the box


class Construction(NamedTuple):
    """The equilibrium F that the theorem constructs. It passed the independent check.

    Attributes:
        point: What the first type holds in all at F, in the goods' own units.
        g: The first type's marginal rate of substitution there: units of the second good for one
            of the first.
        h: The second type's.
        prices: By good, in tokens per unit; relative prices if there are no tokens.
        holdings: By trader and good, per member.
    """

    point: tuple[float, float]
    g: float
    h: float
    prices: "pd.Series[float]"
    holdings: pd.DataFrame


@dataclass(frozen=True, eq=False)
class EdgeworthBox:
    """A point of the box is what the first type holds in all, in the goods' own units.

    Attributes:
        economy: The economy of two traders and two goods.
    """

    economy: Economy

    @property
    def size(self) -> Floats:
        """The supplies of the two goods."""
        return self.economy.market.supply

    @property
    def start(self) -> Floats:
        """The point of the endowments."""
        market = self.economy.market
        point: Floats = market.counts[0] * market.endowments[0]
        return point

    @cached_property
    def corners(self) -> tuple[Floats, Floats]:
        """The lower and upper corners of the part in which both types have their subsistence."""
        market = self.economy.market
        needs = market.counts[:, None] * (market.endowments - market.spare)
        return needs[0], self.size - needs[1]

    @property
    def slope_ratio(self) -> float:
        """h / g on the revised curve where the first trader sells the first good: (1 + r)²."""
        return float(np.prod(1 + self.economy.market.wedges))

    @property
    def _just_inside(self) -> tuple[Floats, Floats]:
        return self.corners[0] + _EDGE * self.size, self.corners[1] - _EDGE * self.size

    def _trader_at(self, trader: int, points: Floats) -> tuple[Utility, Tastes, Floats]:
        market = self.economy.market
        points = np.clip(points, *self._just_inside)
        holdings = (points if trader == 0 else self.size - points) / market.counts[trader]
        tastes = market.tastes_of(np.full(len(points), trader))
        return market.families[market.family_of[trader]], tastes, holdings

    def utilities(self, trader: int, points: Floats) -> Floats:
        """An index of the utility of trader 0 or 1 at each point."""
        family, tastes, holdings = self._trader_at(trader, points)
        return family.ordinal(tastes, holdings)

    def log_slopes(self, trader: int, points: Floats) -> Floats:
        family, tastes, holdings = self._trader_at(trader, points)
        marginals = family.log_marginal(tastes, holdings)
        # Leontief curves are flat on one side of the kink, and upright on the other.
        if np.isnan(marginals).any():
            here = family.value(tastes, holdings)
            more = [family.value(tastes, holdings * (1 + 1e-9 * unit)) for unit in np.eye(2)]
            marginals = log_of((np.column_stack(more) - here[:, None]) / holdings)
        marginals = np.clip(marginals, -300, 300)
        slopes: Floats = marginals[:, 0] - marginals[:, 1]
        return slopes

    def log_slope_ratios(self, points: Floats) -> Floats:
        """log(h / g). The first trader gains by selling the first good where it is positive."""
        return self.log_slopes(1, points) - self.log_slopes(0, points)

    def _heights(self, ratio: float, across: Floats) -> Floats:
        """h / g falls as the first trader gets more of the second good."""
        low, high = (np.full_like(across, corner[1]) for corner in self.corners)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            below = self.log_slope_ratios(np.column_stack([across, middle])) > np.log(ratio)
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return (low + high) / 2

    def curve(self, ratio: float, points: int = 201) -> pd.DataFrame:
        """Where h / g has this ratio, or the edge of the box where it has it nowhere."""
        left, right = (corner[0] for corner in self.corners)
        across = left + (right - left) * (1 - np.cos(np.linspace(0, np.pi, points))) / 2
        heights = self._heights(ratio, across)
        return pd.DataFrame(np.column_stack([across, heights]), columns=self.economy.goods)

    @property
    def contract_curve(self) -> pd.DataFrame:
        """The efficient points, with a column for each good."""
        return self.curve(1.0)

    @property
    def revised_curves(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The lower and upper edges of the lens."""
        return self.curve(self.slope_ratio), self.curve(1 / self.slope_ratio)

    @property
    def starts_in_lens(self) -> bool:
        """Whether the tax outweighs the gains from trade at the endowments."""
        if (self.economy.market.spare < 0).any():  # what is needed is bought at any tax
            return False
        return bool(abs(self.log_slope_ratios(self.start[None])[0]) <= np.log(self.slope_ratio))

    @property
    def theorem_applies(self) -> bool:
        """It assumes one tax rate, no transfers, and as many tokens for one type as the other."""
        market = self.economy.market
        tokens = market.counts * market.tokens
        return bool(
            market.wedges[0] == market.wedges[1]
            and not market.transfers.any()
            and np.isclose(tokens[0], tokens[1], rtol=1e-12, atol=0)
            and (market.wedges[0] > 0) == (tokens[0] > 0)
        )

    @cached_property
    def construction(self) -> Construction | None:
        """The point on a revised curve whose line of slope -√(gh) passes through the start.

        None where the theorem does not apply, in the lens, or if F would be on an edge or a kink.
        """
        from scipy.optimize import brentq  # slow to import, and every figure imports this module

        if not self.theorem_applies or self.starts_in_lens:
            return None
        sells_first = self.log_slope_ratios(self.start[None])[0] > 0
        lacks = self.economy.market.spare < 0
        if lacks.any():
            sells_first = lacks[0, 1] or lacks[1, 0]
        ratio = self.slope_ratio if sells_first else 1 / self.slope_ratio

        def miss(across: Floats) -> Floats:
            points = np.column_stack([across, self._heights(ratio, across)])
            slopes = np.exp((self.log_slopes(0, points) + self.log_slopes(1, points)) / 2)
            gaps: Floats = points[:, 1] - self.start[1] + slopes * (across - self.start[0])
            return gaps

        left, right = (corner[0] for corner in self._just_inside)
        grid = np.linspace(np.clip(self.start[0], left, right), left if sells_first else right, 65)
        signs = np.sign(miss(grid))
        for k in np.flatnonzero(signs[:-1] != signs[1:]):
            across = brentq(
                lambda x: miss(np.array([x]))[0], *grid[k : k + 2], xtol=1e-300, disp=False
            )
            height = self._heights(ratio, np.array([across]))[0]
            if found := self._checked(np.array([across, height])):
                return found
        return None

    def _checked(self, point: Floats) -> Construction | None:
        economy, market = self.economy, self.economy.market
        moved = np.abs(point - self.start)
        if not moved.all():
            return None
        if economy.is_walrasian:
            prices = moved[::-1] / market.unit(moved[::-1])
        else:
            prices = market.quoted_prices(market.tokens_issued / 2 / (market.wedges * moved))
        holdings = np.array([point, self.size - point]) / market.counts[:, None]
        if not check_equilibrium(economy, prices, holdings).passed:
            return None
        g, h = (float(np.exp(self.log_slopes(trader, point[None])[0])) for trader in (0, 1))
        by_good = pd.Series(prices, economy.goods, name="price", copy=True)
        at = float(point[0]), float(point[1])
        return Construction(at, g, h, by_good, economy.frame(holdings))


def edgeworth_box(economy: Economy) -> EdgeworthBox:
    """The Edgeworth box of an economy, with its curves and the paper's construction.

    Args:
        economy: One with one period, two traders and two goods.

    Returns:
        The box. Its points are the first type's total holdings, in the goods' own units.

    Raises:
        InputError: If the economy has firms or another shape, or too little of a good for
            subsistence.

    Examples:
        >>> import tokeneq
        >>> box = tokeneq.edgeworth_box(tokeneq.example("paper/edgeworth"))
        >>> [round(holding, 2) for holding in box.construction.point]
        [69.03, 51.8]
    """
    if economy.firms is not None:
        raise InputError(
            "An Edgeworth box divides fixed amounts of two goods, so it has no meaning with firms, "
            "which change those amounts."
        )
    if economy.shape != (1, 2, 2) or not economy.market.supply.all():
        raise InputError("An Edgeworth box needs one period, two traders and two owned goods.")
    if (economy.market.total_needs >= economy.market.supply).any():
        raise InputError(
            "An Edgeworth box needs more of each good than the traders need to subsist."
        )
    return EdgeworthBox(economy)
