"""A semi-smooth Newton method on the reduced system."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.solvers.reduced.line_search import line_search
from tokeneq.solvers.reduced.linearisation import Linearisation, Step
from tokeneq.solvers.reduced.point import Point, Prices, log_ratio
from tokeneq.solvers.reduced.sides import two_sided
from tokeneq.solvers.reduced.system import ReducedSystem

_CONVERGED_STEP = 1e-10  # the last step is taken on the trades; see last_step.py
_NEARLY_CLEARED = 1e-6
_REACH = 5.0  # the most that a step may change the log of a demand for a perfect substitute
SINGULAR = 1e16  # a step this long says nothing, as when nobody trades at all
Report = Callable[[float], None]


class Root(NamedTuple):
    """Where a run ended, and the step that it would take next."""

    point: Point
    linearisation: Linearisation
    step: Step
    converged: bool


def imbalances(point: Point) -> Floats:
    """Demand is close to exponential in log prices, so steps aim at log(demand / supply) = 0."""
    offered, demanded = point.offered, point.demanded
    usable = (offered > 0) & (demanded > 1e-3 * offered * point.system.has_substitutes)
    gaps = log_ratio(demanded, offered, point.excess)
    # A large trader who has just entered a thin market would leave it again at any overshoot.
    swamped = (np.abs(point.excess) > 0.9 * point.volume) & (np.abs(gaps) < 1)
    share = 1 - swamped * min(0.3, 3 * point.distance)
    return share * np.where(usable, demanded * gaps, point.excess)


def _newton_step(point: Point, reach: float) -> tuple[Linearisation, Step]:
    system, excess = point.system, imbalances(point)
    damping: Floats | float = 0.0
    if system.has_substitutes:  # demand is flat but for narrow cliffs, which a step must not leap
        sizes = np.maximum(point.demanded, point.offered) + 1e-300
        damping = system.elasticity / reach * np.abs(excess) / sizes
    linearisation = Linearisation(point, damping)
    return linearisation, linearisation.step(excess, point.tokens.gaps, point.prices.tokens)


def _settled(point: Point, step: Step, loose: float) -> bool:
    size = step.size * point.system.elasticity
    if size < _CONVERGED_STEP or step.size < 1e-14:
        return True
    tolerance = max(loose, _NEARLY_CLEARED)
    return size <= tolerance and _cleared(point, tolerance)


def _cleared(point: Point, tolerance: float) -> bool:
    markets = (np.abs(point.excess) <= tolerance * point.volume).all()
    return bool(markets and np.abs(point.tokens.gaps).max() <= tolerance)


def find_root(
    system: ReducedSystem, prices: Prices, most_steps: int, report: Report, loose: float = 0.0
) -> Root:
    """Newton's method. It may stop once markets clear, and demand would move, to within `loose`."""
    point = two_sided(system.evaluate(prices))
    recent, reach = deque([point.distance, 1e-9], maxlen=4), _REACH
    for count in range(most_steps + 1):
        linearisation, step = _newton_step(point, reach)
        if _settled(point, step, loose):
            return Root(point, linearisation, step, True)
        if _cleared(point, 1e-9):
            # Near a fold the step still helps. If a price is not determined, it is all rounding.
            near = step.size < 1e-3 and count < most_steps
            better = system.evaluate(step.taken(point.prices)) if near else point
            if better.distance < point.distance / 2:
                point = two_sided(better)
                continue
            return Root(point, linearisation, Step._make(0 * part for part in step), True)
        if not step.size < SINGULAR or count == most_steps:
            break
        report(point.distance)
        if (trial := line_search(point, step, max(recent))) is None:
            break
        # A step that changed little was on flat ground, where the next may be bolder.
        crawled = 0.7 * point.distance < trial.distance < 1.001 * point.distance
        point, reach = two_sided(trial), 4 * reach if crawled else max(reach / 4, _REACH)
        recent.append(point.distance)
    return Root(point, linearisation, step, False)
