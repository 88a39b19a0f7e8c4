"""Following the equilibrium from a dealer who sets all prices to one who hardly matters.

Unlike Newton's steps or price adjustment, this path cannot end in a dip or a cycle. It may turn
back on the way, so it is followed by its length, in the direction that the Jacobian's sign gives.
"""

from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.solvers.reduced.linearisation import Linearisation, Step
from tokeneq.solvers.reduced.point import Point, Prices
from tokeneq.solvers.reduced.steps import Report, find_root, imbalances
from tokeneq.solvers.reduced.system import ReducedSystem

_MOST_STEPS = 250
_CORRECTIONS = 5
_LONGEST = 8.0
_ALL_BUT_GONE = np.log(1e-8)


class _Place(NamedTuple):
    """Vectors hold the log prices of goods, those of tokens, and the log of the dealer's size."""

    at: Floats
    correction: Floats  # the shortest step to the path
    direction: Floats
    point: Point


def dealers_effect(point: Point, linearisation: Linearisation) -> Step:
    """The change in prices for a unit rise in the log of the dealer's size."""
    (bought, sold, tokens), system = point.dealings, point.system
    taxes = bought @ system.wedges - tokens * np.exp(point.prices.tokens)
    return linearisation.step(bought - sold, taxes / point.tokens.sizes, np.zeros_like(taxes))


def _vector(change: Prices | Step, last: float) -> Floats:
    return np.concatenate([change.goods.ravel(), change.tokens, [last]])


def _prices(system: ReducedSystem, at: Floats) -> Prices:
    cut = system.priced.size
    return Prices(at[:cut].reshape(system.priced.shape), at[cut:-1])


def _place(system: ReducedSystem, at: Floats, before: Floats) -> _Place:
    system.resize_dealer(float(np.exp(at[-1])))
    point = system.evaluate(_prices(system, at))
    linearisation = Linearisation(point)
    moves = system.moves
    direction = _vector(dealers_effect(point, linearisation), 1.0)
    step = _vector(linearisation.step(imbalances(point), point.tokens.gaps, point.prices.tokens), 0)
    for vector in (direction, step):
        vector[:-1] *= moves
        if system.scale_is_free:
            vector[:-1] -= vector[:-1].sum() / moves.sum() * moves
    sign = linearisation.matrix.orientation() or np.sign(direction @ before)
    direction *= sign / np.linalg.norm(direction)
    return _Place(at, step - (step @ direction) * direction, direction, point)


def _corrected(
    system: ReducedSystem, here: _Place, at: Floats, length: float
) -> tuple[_Place, int]:
    """Newton's steps from `at` towards the path. The count of them is 0 if they do not reach it."""
    near, allowed = min(0.05 * length, 0.05, 0.2 / system.elasticity), length
    for count in range(1, _CORRECTIONS + 1):
        there = _place(system, at, here.direction)
        away = float(np.abs(there.correction).max())
        if away < near:
            return there, count
        if not away < allowed:
            break
        at, allowed = at + there.correction, min(allowed, 1.5 * away)
    return there, 0


def _first_place(system: ReducedSystem, anchor: Prices, report: Report) -> _Place | None:
    for size in system.elasticity * np.array([1.0, 1e3, 1e6]):
        system.anchor_dealer(anchor, size)
        if (root := find_root(system, anchor, 10, report, loose=1e-2)).converged:
            at = _vector(root.step.taken(root.point.prices), np.log(size))
            return _place(system, at, np.append(np.zeros(len(at) - 1), 1.0))
    return None


def shrink_dealer(
    system: ReducedSystem, anchor: Prices, size: float, report: Report
) -> Prices | None:
    """Prices near an equilibrium with a dealer of this size, or None if the path was lost."""
    if (here := _first_place(system, anchor, report)) is None:
        return None
    sign, top, end = -np.sign(here.direction[-1]), here.at[-1] + 10, np.log(size)
    length, shortest, creeping = 1.0, 1e-3 / system.elasticity, 0
    for _ in range(_MOST_STEPS):
        report(here.point.distance)
        direction, start = sign * here.direction, here.at + here.correction
        # A path can creep along a kink when the dealer is all but gone. Newton's steps end it.
        creeping = creeping + 1 if start[-1] < _ALL_BUT_GONE and length < 0.05 else 0
        if start[-1] <= end + 0.1 or creeping > 15:
            return _prices(system, start)
        if not start[-1] < top:
            break
        if direction[-1] < 0:
            length = min(length, (end - start[-1]) / direction[-1])
        there, corrections = _corrected(system, here, start + length * direction, length)
        # A long step that seems to lead straight back has jumped to another part of the path.
        onward = there.direction @ here.direction > 0 or length < 30 * shortest
        moved = (
            np.abs(there.at + there.correction - start).max()
            > 0.1 * length * np.abs(direction).max()
        )
        if corrections and onward and moved:
            here, length = there, min(length * max(3 - corrections / 2, 1), _LONGEST)
        elif length > shortest:
            length /= 3
        else:  # a sharp corner: go on from just beyond it
            trusted = min(1.0, 10 * shortest / np.abs(there.correction).max())
            here, length = there._replace(correction=trusted * there.correction), 3 * shortest
    return None
