"""Bold Newton steps in the prices themselves, not their logs, and with no line search.

Where goods are used in fixed proportions, demand answers prices only through income, and is close
to linear in them. Such an equilibrium is often unstable, and every careful step leads away from it.
"""

import numpy as np

from tokeneq.solvers.reduced.linearisation import Linearisation
from tokeneq.solvers.reduced.point import Prices
from tokeneq.solvers.reduced.steps import Report
from tokeneq.solvers.reduced.system import ReducedSystem

_MOST_STEPS = 30
_GREATEST_FACTOR = 10.0


def leap(system: ReducedSystem, prices: Prices, report: Report) -> Prices | None:
    """Prices near an equilibrium, or None if none was reached."""
    for _ in range(_MOST_STEPS):
        point = system.evaluate(prices)
        report(point.distance)
        step = Linearisation(point).step(point.excess, -np.expm1(-point.tokens.gaps), prices.tokens)
        if not np.isfinite(step.size):
            break
        goods, tokens = (
            np.log(np.clip(1 + change, 1 / _GREATEST_FACTOR, _GREATEST_FACTOR))
            for change in (step.goods, step.tokens)
        )
        prices = Prices(prices.goods + goods, prices.tokens + tokens)
        if step.size * system.elasticity < 1e-2:
            return prices
    return None
