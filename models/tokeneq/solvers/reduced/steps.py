"""A semi-smooth Newton method on the reduced system."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.solvers.reduced.system import Point, ReducedSystem, log_ratio

_CONVERGED_STEP = 1e-10  # the last step is taken on the trades; see last_step.py
_LONGEST_STEP = 8.0
_PAST_THE_KINK = 1e-12


class Step(NamedTuple):
    """A change in log prices, in two parts, since either may be lost in the other's rounding."""

    level: float
    relative: Floats

    @property
    def size(self) -> float:
        return float(np.abs(self.level + self.relative).max())


class Linearisation:
    """The Newton system at a point.

    By Walras' law one condition follows from the rest. Dropping it would heap every error on one
    market, so all markets share one slack instead, which is zero at a root. Prices are relative to
    the good of greatest value, whose column goes to the price level. An untraded good simply moves
    with the level.
    """

    def __init__(self, point: Point, damping: float = 0.0) -> None:
        totals, goods = point.totals, len(point.log_prices)
        stocks = np.maximum(totals.demanded, totals.offered)
        self._numeraire = numeraire = int((np.exp(point.log_prices) * stocks).argmax())
        matrix = np.zeros((goods + 1, goods + 1))
        markets, tokens = matrix[:-1, :-1], matrix[-1, :-1]
        markets[:] = totals.cross
        np.fill_diagonal(markets, np.where(stocks > 0, point.own_slopes() - damping * stocks, 1.0))
        markets[:, numeraire] = totals.level
        near = _distance(point) < 1e-3
        matrix[:-1, -1] = np.maximum(totals.bought, totals.sold) if near else stocks
        if point.system.tokens_issued:
            tokens[:] = totals.tax_slopes
            tokens[numeraire] = totals.tax_level[0] + damping * point.tax(totals.bought)
        else:
            tokens[numeraire] = 1.0
        self._scales = np.abs(matrix[:, :-1]).max(axis=1) + 1e-300
        self._matrix = matrix / self._scales[:, None]

    def step(self, excess: Floats, excess_tax: float) -> Step:
        """The step that removes these imbalances, to first order."""
        wanted = -np.append(excess, excess_tax) / self._scales
        try:
            change = np.linalg.solve(self._matrix, wanted)[:-1]
        except np.linalg.LinAlgError:
            change = np.linalg.lstsq(np.nan_to_num(self._matrix), np.nan_to_num(wanted))[0][:-1]
        level, change[self._numeraire] = float(change[self._numeraire]), 0.0
        return Step(level, change)


def _newton_step(point: Point, damping: float) -> Step:
    # Demand is close to exponential in log prices, so aim at log(demand / supply) = 0.
    totals = point.totals
    gaps = log_ratio(totals.demanded, totals.offered, point.excess)
    usable = (totals.offered > 0) & (totals.demanded > 0)
    excess = np.where(usable, totals.demanded * gaps, point.excess)
    return Linearisation(point, damping).step(excess, point.tax(totals.bought) * point.token_gap)


def _two_sided(point: Point) -> Point:
    """Move each good that lacks buyers or sellers to the price where the first appears.

    Until then excess demand is flat, and says nothing about how far the price must go.
    """
    for patient in (True, False, False):
        totals = point.totals
        lopsided = (totals.bought > 0) != (totals.sold > 0)
        if not lopsided.any():
            break
        first_buyer, first_seller = point.kinks(lopsided)
        margin = _PAST_THE_KINK * (1 + np.abs(point.log_prices[lopsided]))
        target = np.where(totals.bought[lopsided] > 0, first_seller + margin, first_buyer - margin)
        if patient:
            target = np.where(first_buyer < first_seller, (first_buyer + first_seller) / 2, target)
        log_prices = point.log_prices.copy()
        log_prices[lopsided] = np.where(np.isfinite(target), target, log_prices[lopsided])
        point = point.system.evaluate(log_prices)
    return point


def _distance(point: Point) -> float:
    distance = float(np.hypot(np.linalg.norm(point.market_gaps), point.token_gap))
    return distance if np.isfinite(distance) else np.inf


def find_root(
    system: ReducedSystem, log_prices: Floats, most_steps: int, on_step: Callable[[float], None]
) -> tuple[Point, bool]:
    """Newton's method with a line search. Returns the last point and whether it converged."""
    point = _two_sided(system.evaluate(log_prices))
    recent = deque([_distance(point)], maxlen=4)
    for _ in range(most_steps):
        step = _newton_step(point, 0.0)
        if step.size < _CONVERGED_STEP:
            return point, True
        if not np.isfinite(step.size):
            break
        on_step(recent[-1])
        length = min(1.0, _LONGEST_STEP / step.size)
        for _ in range(12):
            trial = _two_sided(
                system.evaluate(point.log_prices + length * (step.level + step.relative))
            )
            if _distance(trial) < max(*recent, 1e-9) * (1 - 1e-4 * length):
                break
            length /= 3
        else:
            break
        point = trial
        recent.append(_distance(point))
    return point, False


def follow_adjustment(
    system: ReducedSystem, log_prices: Floats, most_steps: int, on_step: Callable[[float], None]
) -> tuple[Point, bool]:
    """Implicit steps of price adjustment, which climb out of the dips that trap a line search."""
    point = _two_sided(system.evaluate(log_prices))
    caution, previous = 1.0, None
    for _ in range(most_steps):
        distance = _distance(point)
        if distance < 1e-7:
            break
        on_step(distance)
        step = _newton_step(point, caution * min(distance, 1.0))
        change = step.level + step.relative
        if not np.isfinite(step.size):
            return point, False
        if previous is not None:
            caution *= 0.7 if change @ previous > 0 else 3.0
        previous = change
        point = _two_sided(system.evaluate(point.log_prices + change / max(1.0, step.size / 2)))
    return find_root(system, point.log_prices, 30, on_step)
