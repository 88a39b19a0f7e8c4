"""Following a solution while one number moves from 0 to 1, whatever that number stands for."""

from collections.abc import Callable, Iterator
from typing import TypeVar

_Point = TypeVar("_Point")


def follow(
    advance: Callable[[float, _Point], _Point | None],
    first: _Point,
    step: float = 0.25,
    shortest_step: float = 1 / 128,
    most_tries: int = 30,
) -> Iterator[tuple[float, _Point]]:
    """Each place reached after 0, with its point. The last is 1 unless the path was lost.

    `advance(place, point)` solves at a place from the last point, or gives None. A failure
    shortens the step, and successes in a row lengthen it.
    """
    place, point, failed = 0.0, first, False
    for _ in range(most_tries):
        target = min(place + step, 1.0)
        if (reached := advance(target, point)) is None:
            step, failed = (target - place) / 2, True
            if step < shortest_step:
                return
            continue
        place, point = target, reached
        yield place, point
        if place == 1:
            return
        step, failed = step * (1 if failed else 2), False
