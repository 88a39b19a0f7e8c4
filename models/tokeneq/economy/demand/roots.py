"""Many increasing functions of one number each, solved together."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Flags, Floats, Indices

_MOST_STEPS = 150
_TRUSTED_STEPS = 8  # after these, every other step halves the bracket


class Slope(NamedTuple):
    step: Floats  # Newton's; infinite where the function is flat
    steepness: Floats
    solved: Flags


def find_roots(
    measure: Callable[[Indices, Floats], Slope],
    rows: Indices,
    start: Floats,
    low: Floats,
    high: Floats,
    between: Callable[[Indices, Floats, Floats], Floats] | None = None,
) -> None:
    """Newton's steps inside shrinking brackets. Each row is last measured at its root.

    A root may lie nearer to a kink than floating point can tell. The steeper side is then chosen,
    since a linear step from there stays on it. `between` picks a point when Newton's step fails.
    """
    at = np.minimum(np.maximum(start, low), high)
    steep_low, steep_high = np.zeros((2, len(rows)))
    for count in range(_MOST_STEPS):
        step, steepness, solved = measure(rows, at)
        if solved.all():
            return
        rising = step > 0
        low, steep_low = np.where(rising, at, low), np.where(rising, steepness, steep_low)
        high, steep_high = np.where(rising, high, at), np.where(rising, steep_high, steepness)
        grain = 1e-15 * (4 + np.abs(at))
        closed = high - low <= 2.5 * grain
        going = ~solved & (~closed | (np.maximum(steep_low, steep_high) > 2 * steepness))
        at = np.where(closed, np.where(rising, high, low), at + step)
        if not going.all():
            if not going.any():
                return
            rows, at, low, high, steep_low, steep_high, grain, closed = (
                values[going]
                for values in (rows, at, low, high, steep_low, steep_high, grain, closed)
            )
        lost = ~((at > low - grain) & (at < high + grain))
        if count >= _TRUSTED_STEPS and count % 2:
            lost |= np.minimum(at - low, high - at) > 4 * grain
        if (lost := lost & ~closed).any():
            ends = low[lost], high[lost]
            at[lost] = between(rows[lost], *ends) if between else (ends[0] + ends[1]) / 2
        at = np.where(closed, at, np.minimum(np.maximum(at, low + grain), high - grain))
