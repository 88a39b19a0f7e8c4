"""How far to go along a Newton step.

Excess demand can be flat but for a narrow cliff, as where a large trader enters a thin market. A
shorter step then gains nothing, and the cliff must be found by the sign of the excess demand.
"""

import numpy as np

from tokeneq.solvers.reduced.cohort import Saving
from tokeneq.solvers.reduced.linearisation import Step
from tokeneq.solvers.reduced.point import Point

_LONGEST_STEP = 8.0
_MOST_TRIALS = 14
_MOST_RETREATS = 5


def _pull(point: Point, step: Step) -> float:
    """The excess demand along a step, as a share of all goods: positive if it should go further."""
    pull = float(np.vdot(step.goods, point.excess))
    if point.system.saving is Saving.LOANS:
        pull -= float(step.tokens @ (point.tokens.sizes * np.expm1(-point.tokens.gaps)))
    return float(pull / point.stocks.sum())


def line_search(point: Point, step: Step, ceiling: float) -> Point | None:
    """A point on the step. Its distance may rise to `ceiling`, or further to reach a cliff."""
    pull, retreats = _pull(point, step), 0
    short, length, long = 0.0, min(1.0, _LONGEST_STEP / step.size), 0.0
    for _ in range(_MOST_TRIALS):
        trial = point.system.evaluate(step.taken(point.prices, length))
        if not long and trial.distance < point.distance * (1 - 0.1 * length):
            return trial
        pull_left = _pull(trial, step) / pull if pull > 0 else 0.0
        if pull_left < -0.5:
            long = length
        elif long and pull_left > 0.7:
            short = length
        elif trial.distance < ceiling * (3 if long else 1 - 1e-4 * length):
            return trial
        elif (retreats := retreats + 1) < _MOST_RETREATS:
            short, long = 0.0, 0.0
        else:
            break
        length = (short + long) / 2 if short else length / 3
    return None
