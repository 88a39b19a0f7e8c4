"""Guessing a scenario's prices from those before it, so that the solver has little left to do."""

from collections import deque
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.studies.parameters import Changes, Parameter

_POINTS_KEPT = 7
_FURTHEST = 3.0  # in logs


class Forecast(NamedTuple):
    prices: Floats
    interest: Floats
    reach: float  # the step to this scenario over the one before it; 0 if they are not in line


class Trend:
    def __init__(self) -> None:
        self._points: deque[tuple[Changes, Floats]] = deque(maxlen=_POINTS_KEPT)
        self.last_prices: Floats | None = None

    def add(self, changes: Changes, prices: Floats, interest: Floats) -> None:
        self.last_prices = prices
        with np.errstate(divide="ignore"):
            self._points.appendleft((changes, np.log(np.column_stack([prices, 1 + interest]))))

    def moved(self, changes: Changes) -> list[Parameter]:
        """The parameters that differ from those of the last equilibrium."""
        last = self._points[0][0]
        return [key for key in {**last, **changes} if last.get(key) != changes.get(key)]

    def guess(self, changes: Changes) -> Forecast:
        places, logs = self._line_to(changes), self._points[0][1]
        reach = 0.0
        if len(places) > 2:
            table = np.array([point[1] for point in self._points][: len(places) - 1])
            logs = logs + _extrapolated_move(places, table)
            reach = float((places[0] - places[1]) / (places[1] - places[2]))
        levels = np.exp(logs)
        return Forecast(levels[:, :-1], levels[:, -1] - 1, reach)

    def _line_to(self, changes: Changes) -> Floats:
        """The one number that differs: here, and then back along a run of earlier scenarios."""
        moved = self.moved(changes)
        if len(moved) != 1 or not moved[0].field.is_number or moved[0] not in changes:
            return np.zeros(0)
        values = [changes[moved[0]]]
        for earlier, _ in self._points:
            value = earlier.get(moved[0])
            if value is None or value in values or {**earlier, moved[0]: values[0]} != changes:
                break
            values.append(value)
        places = np.array(values, dtype=float)
        # Prices go as the tokens, and nearly as the inverse of the tax rate.
        return np.log(places) if places.min() > 0 else places


def _extrapolated_move(places: Floats, table: Floats) -> Floats:
    """Newton's series, for as long as its terms shrink. They stop shrinking at a kink."""
    table = np.where(np.isfinite(table).all(axis=0), table, 0.0)  # a free good stays as it is
    move, size, factor, known = np.zeros(table.shape[1:]), _FURTHEST, 1.0, places[1:]
    for order in range(1, len(known)):
        table = (table[:-1] - table[1:]) / (known[:-order] - known[order:])[:, None, None]
        factor *= places[0] - known[order - 1]
        term = factor * table[0]
        if not (largest := np.abs(term).max()) < size:
            break
        move, size = move + term, largest
    return move
