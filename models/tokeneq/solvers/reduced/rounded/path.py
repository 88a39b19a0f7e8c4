"""Following the equilibrium of the rounded economy by its length, as the dealer's size changes.

The path is smooth, so it has no dead end. It may turn back, which the Jacobian's sign shows.
"""

from collections.abc import Iterator

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.solvers.reduced.rounded.equations import Place, RoundedEconomy
from tokeneq.solvers.reduced.steps import Report

_GROWTHS = (2.5, 1.8, 1.3, 1.0, 0.7)  # of the step, by the number of corrections that it needed
_LONGEST_FALL = 4.0  # of the log of the dealer's size in one step
_SHORTEST_STEP = 1e-5
_SHARP_CORNER = 3e-2  # a step this short may change direction


def follow(
    economy: RoundedEconomy, at: Floats, heading: float, most_steps: int, report: Report
) -> Iterator[Place]:
    """Each place on the path from `at`. At first the dealer grows (`heading` 1) or shrinks (-1)."""
    here = economy.place(at)
    heading, at, doubt, length = heading * here.sign, at + here.step, 0.0, 1.0
    for _ in range(most_steps):
        report(here.worst)
        weights = economy.layout.weights(at)
        direction = heading * _across(here, weights)[0]
        if direction[-1] < 0:
            length = min(length, -_LONGEST_FALL / direction[-1])
        allowed = max(0.7 * length, 3 * doubt, 1e-3)
        there, corrections = _corrected(economy, at + length * direction, weights, length, allowed)
        onward, correction, away = _across(there, weights)
        alike = heading * (onward * weights**2) @ direction
        if corrections and alike > (0.2 if length > _SHARP_CORNER else -0.95):
            here, at, doubt = there, there.at + correction, away
            length *= _GROWTHS[corrections - 1]
            yield here
            continue
        if (length := length / 2.5) < _SHORTEST_STEP:
            return
        if doubt > 0.03 * length:  # a shorter step needs a surer footing
            again = economy.place(at)
            _, correction, away = _across(again, weights)
            if away < 3 * doubt:
                here, at, doubt = again, at + correction, away


def _across(place: Place, weights: Floats) -> tuple[Floats, Floats, float]:
    """The path's direction, the shortest step to the path, and the length of that step."""
    direction = place.sign * place.tangent / np.linalg.norm(place.tangent * weights)
    correction = place.step - ((place.step * weights**2) @ direction) * direction
    return direction, correction, float(np.linalg.norm(correction * weights))


def _corrected(
    economy: RoundedEconomy, at: Floats, weights: Floats, length: float, allowed: float
) -> tuple[Place, int]:
    """Newton's steps towards the path. The count of them is 0 if they do not reach it."""
    for count in range(1, len(_GROWTHS) + 1):
        there = economy.place(at)
        _, correction, away = _across(there, weights)
        if not away < allowed:
            break
        at = at + correction
        corner = np.sqrt(economy.blur_at(at[-1]))
        if away < min(0.3, 0.1 * length + 1e-5) and there.worst < corner / 2:
            return there, count
        allowed = min(allowed, away * (1.5 if count == 1 else 0.9))
    return there, 0
