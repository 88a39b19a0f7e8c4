"""Implicit price adjustment, which climbs out of the dips that trap a line search.

It suits prices that must travel far, as down a long chain of traders, where a change in one market
has to pass through all the others.
"""

import numpy as np

from tokeneq.solvers.reduced.linearisation import Linearisation
from tokeneq.solvers.reduced.point import Prices
from tokeneq.solvers.reduced.sides import two_sided
from tokeneq.solvers.reduced.steps import SINGULAR, Report, imbalances
from tokeneq.solvers.reduced.system import ReducedSystem

_MOST_STEPS = 150
_NEAR = 1e-6


def adjust_prices(system: ReducedSystem, prices: Prices, report: Report) -> Prices | None:
    """Prices near a stable equilibrium, or None if none was reached."""
    point = two_sided(system.evaluate(prices))
    caution, previous = 1.0, np.zeros_like(prices.goods)
    for _ in range(_MOST_STEPS):
        if point.distance < _NEAR:
            return point.prices
        report(point.distance)
        damping = caution * min(point.distance, 1.0)
        linearisation = Linearisation(point, damping, token_damping=damping)
        step = linearisation.step(imbalances(point), point.tokens.gaps, point.prices.tokens)
        if not step.size < SINGULAR:
            break
        caution *= 0.7 if np.vdot(step.goods, previous) >= 0 else 3.0
        previous = step.goods
        point = two_sided(system.evaluate(step.taken(point.prices, 1 / max(1.0, step.size / 2))))
    return None
