"""Following an equilibrium while one number moves from 0 to 1, whatever that number stands for.

It needs only solves at a given place, so any method can do it. At a fold the number turns back
while prices carry on, so the other branch is sought behind the fold, at prices beyond it.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.equilibrium.outcome import Outcome

_FURTHEST_GUESS = 5.0  # in log prices
_REACHES_PAST_A_FOLD = (2.0, 6.0)  # in lengths of the last move


class Stop(NamedTuple):
    place: float
    outcome: Outcome


Advance = Callable[[float, Outcome], Outcome | None]


def follow(
    advance: Advance,
    first: Outcome,
    *,
    step: float = 0.25,
    shortest_step: float = 1 / 256,
    longest_step: float = 1.0,
    longest_move: float = np.inf,
    most_tries: int = 40,
) -> Iterator[Stop]:
    """Each stop after the one at 0. The last is at 1 unless the path was lost or led back to 0.

    `advance(place, guess)` solves at a place, or gives None. A failure shortens the step, and
    successes in a row lengthen it. A solution whose log prices move by more than `longest_move`
    has jumped to another branch, and is a failure too. Where the places turn back there is a
    fold, within twice `shortest_step` of the furthest.
    """
    before, here = None, Stop(0.0, first)
    heading, failed = 1.0, False
    for _ in range(most_tries):
        place = min(max(here.place + heading * step, 0.0), 1.0)
        reach = 0.0 if before is None else abs((place - here.place) / (here.place - before.place))
        outcome = advance(place, _beyond(before or here, here, min(reach, 2.0)))
        if outcome is None or np.abs(_move(here.outcome, outcome)).max() > longest_move:
            step, failed = abs(place - here.place) / 2, True
            if step >= shortest_step:
                continue
            if before is None or (outcome := _past_fold(advance, before, here)) is None:
                return
            place, heading, step = before.place, -heading, abs(here.place - before.place)
        before, here = here, Stop(place, outcome)
        yield here
        if place in (0, 1):
            return
        step, failed = min(step * (1 if failed else 2), longest_step), False


def _past_fold(advance: Advance, before: Stop, here: Stop) -> Outcome | None:
    """A second equilibrium at the place of `before`, on the far side of `here`."""
    last_move = _move(before.outcome, here.outcome)
    for reach in _REACHES_PAST_A_FOLD:
        outcome = advance(before.place, _beyond(before, here, reach))
        if outcome is not None and (_move(here.outcome, outcome) * last_move).sum() > 0:
            return outcome
    return None


def _move(start: Outcome, end: Outcome) -> Floats:
    """By period: the change in the log of each price, and last of 1 + interest."""
    old, new = (np.column_stack([one.prices, 1 + one.interest_rates]) for one in (start, end))
    ratios: Floats = np.divide(new, old, out=np.ones_like(old), where=(old > 0) & (new > 0))
    return np.log(ratios)


def _beyond(before: Stop, here: Stop, reach: float) -> Outcome:
    """The outcome `here`, with prices carried on by a multiple of their last move."""
    move, outcome = reach * _move(before.outcome, here.outcome), here.outcome
    factors = np.exp(move / max(1.0, np.abs(move).max() / _FURTHEST_GUESS))
    rates = (1 + outcome.interest_rates) * factors[:, -1] - 1
    return replace(outcome, prices=outcome.prices * factors[:, :-1], interest_rates=rates)
