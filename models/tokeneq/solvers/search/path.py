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
_CLEAR_OF_A_FOLD = 1e-5  # nearer than this, a solver may not tell the two branches apart
_SAME_PRICES = 3e-6  # in logs; the check lets a badly determined price wander
_SLIGHT_MISS = 2e-3  # in log prices; a kink makes any guess miss by a share of the move


class Stop(NamedTuple):
    place: float
    outcome: Outcome


Advance = Callable[[float, Outcome], Outcome | None]


def follow(
    advance: Advance,
    first: Outcome,
    *,
    start: float = 0.0,
    step: float = 0.25,
    shortest_step: float = 1 / 256,
    longest_step: float = 1.0,
    longest_move: float = np.inf,
    widest_miss: float | None = None,
    most_tries: int = 40,
) -> Iterator[Stop]:
    """Each stop after the one at `start`. The last is at 0 or 1, unless the path was lost.

    `advance(place, guess)` solves at a place, or gives None. A failure shortens the step, and
    successes in a row lengthen it. A negative `step` sets out towards 0. Where the places turn
    back there is a fold, within twice `shortest_step` of the furthest.

    A solution may have jumped to another branch, and is a failure too, if its log prices move by
    more than `longest_move`, or miss the guess by more than `widest_miss` of their move.
    """

    def jumped(guess: Outcome, outcome: Outcome) -> bool:
        move, miss = _distance(here.outcome, outcome), _distance(guess, outcome)
        missed = widest_miss is not None and miss > max(widest_miss * move, _SLIGHT_MISS)
        # Prices that are not determined may leap while nothing real changes.
        size = np.abs(outcome.trades).max()
        return (move > longest_move or missed) and _trade_gap(here.outcome, outcome) > 1e-7 * size

    here, behind = Stop(start, first), list[Stop]()
    heading, step, failed = np.sign(step).item(), abs(step), False
    for _ in range(most_tries):
        place, guess = min(max(here.place + heading * step, 0.0), 1.0), here.outcome
        if behind:
            reach = abs((place - here.place) / (here.place - behind[-1].place))
            guess = _beyond(behind[-1], here, min(reach, 2.0))
        outcome = advance(place, guess)
        if outcome is None or jumped(guess, outcome):
            step, failed = abs(place - here.place) / 2, True
            if step >= shortest_step:
                continue
            if (past := _past_fold(advance, behind, here, longest_move)) is None:
                return
            (place, outcome), heading, behind = past, -heading, []
            step = abs(here.place - place)
        behind.append(here)
        while len(behind) > 1 and abs(behind[1].place - place) > _CLEAR_OF_A_FOLD:
            del behind[0]
        here = Stop(place, outcome)
        yield here
        if place in (0, 1):
            return
        step, failed = min(step * (1 if failed else 2), longest_step), False


def halfway(one: Stop, other: Stop) -> Stop:
    """The place between two neighbouring stops, and a guess for it."""
    return Stop((one.place + other.place) / 2, _beyond(one, other, -0.5))


def _past_fold(
    advance: Advance, behind: list[Stop], here: Stop, longest_move: float
) -> Stop | None:
    """A second equilibrium at the place of an earlier stop, on the far side of `here`."""
    for before in behind[:1] + behind[1:][-1:]:
        moved, traded = (gap(before.outcome, here.outcome) for gap in (_distance, _trade_gap))
        for reach in _REACHES_PAST_A_FOLD:
            outcome = advance(before.place, _beyond(before, here, reach))
            if (
                outcome is not None
                and _distance(here.outcome, outcome) <= reach * longest_move
                and _distance(before.outcome, outcome) > max(moved / 2, _SAME_PRICES)
                and _trade_gap(before.outcome, outcome) > traded / 10
            ):
                return Stop(before.place, outcome)
    return None


def _move(start: Outcome, end: Outcome) -> Floats:
    """By period: the change in the log of each price, and last of 1 + interest."""
    old, new = (np.column_stack([one.prices, 1 + one.interest_rates]) for one in (start, end))
    ratios: Floats = np.divide(new, old, out=np.ones_like(old), where=(old > 0) & (new > 0))
    return np.log(ratios)


def _distance(start: Outcome, end: Outcome) -> float:
    return float(np.abs(_move(start, end)).max())


def _trade_gap(one: Outcome, other: Outcome) -> float:
    return float(np.abs(one.trades - other.trades).max())


def _beyond(before: Stop, here: Stop, reach: float) -> Outcome:
    """The outcome `here`, with prices carried on by a multiple of their last move."""
    move, outcome = reach * _move(before.outcome, here.outcome), here.outcome
    factors = np.exp(move / max(1.0, np.abs(move).max() / _FURTHEST_GUESS))
    rates = (1 + outcome.interest_rates) * factors[:, -1] - 1
    return replace(outcome, prices=outcome.prices * factors[:, :-1], interest_rates=rates)
