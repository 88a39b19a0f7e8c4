"""Values with their first and second derivatives, for many terms of one shape at once."""

from collections.abc import Callable, Container, Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from tokeneq.arrays import Floats

Shape = tuple[Any, ...]  # an operator, and the shapes of its arguments
NUMBER: Shape = ("number",)
VARIABLE: Shape = ("variable",)

# Each gives the function, its slope and its curvature.
FUNCTIONS: dict[str, Callable[[Any], tuple[Any, Any, Any]]] = {
    "exp": lambda x: (np.exp(x),) * 3,
    "log": lambda x: (np.log(x), 1 / x, -1 / x**2),
    "log10": lambda x: (np.log10(x), 1 / x / np.log(10), -1 / x**2 / np.log(10)),
    "sqrt": lambda x: (np.sqrt(x), 0.5 / np.sqrt(x), -0.25 * x**-1.5),
    "sin": lambda x: (np.sin(x), np.cos(x), -np.sin(x)),
    "cos": lambda x: (np.cos(x), -np.sin(x), -np.cos(x)),
    "tanh": lambda x: (np.tanh(x), np.cosh(x) ** -2, -2 * np.tanh(x) / np.cosh(x) ** 2),
    "atan": lambda x: (np.arctan(x), 1 / (1 + x**2), -2 * x / (1 + x**2) ** 2),
}


class Jet(NamedTuple):
    """Derivatives are by leaf. A variable that occurs twice is two leaves, so none is shared."""

    value: Floats
    slopes: dict[int, Any]
    curvatures: dict[tuple[int, int], Any]


class Evaluation:
    """One pass over a shape, which takes the leaves in the order that they were recorded."""

    def __init__(
        self, variables: Floats, numbers: Floats, order: int, given: Container[int] = ()
    ) -> None:
        self._given = given  # the leaves that are parameters, and need no derivatives
        self._variables: Iterator[tuple[int, Floats]] = enumerate(variables)
        self._numbers, self._order = iter(numbers), order

    def of(self, shape: Shape) -> Jet:
        if shape == NUMBER:
            return Jet(next(self._numbers), {}, {})
        if shape == VARIABLE:
            leaf, values = next(self._variables)
            return Jet(values, {leaf: 1.0} if self._order and leaf not in self._given else {}, {})
        operator, parts = shape[0], [self.of(part) for part in shape[1:]]
        first, last = parts[0], parts[-1]
        if operator == "+":
            return Jet(
                reduce(np.add, (part.value for part in parts)),
                {leaf: slope for part in parts for leaf, slope in part.slopes.items()},
                {pair: curve for part in parts for pair, curve in part.curvatures.items()},
            )
        if operator == "*":
            return reduce(self._product, parts)
        if operator == "-":
            return self._product(first, Jet(np.array(-1.0), {}, {}))
        if operator == "/":
            return self._product(first, self._power(last, -1.0))
        if operator == "**" and not last.slopes:
            return self._power(first, last.value)
        if operator == "**":
            return self._function("exp", self._product(self._function("log", first), last))
        return self._function(operator, first)

    def _product(self, one: Jet, other: Jet) -> Jet:
        sides = (one, other.value), (other, one.value)
        slopes = {k: slope * by for jet, by in sides for k, slope in jet.slopes.items()}
        curvatures = {k: curve * by for jet, by in sides for k, curve in jet.curvatures.items()}
        for a, left in one.slopes.items() if self._order > 1 else ():
            curvatures |= {(a, b): left * right for b, right in other.slopes.items()}
        return Jet(one.value * other.value, slopes, curvatures)

    def _function(self, name: str, inner: Jet) -> Jet:
        return self._chained(inner, *FUNCTIONS[name](inner.value))

    def _power(self, inner: Jet, power: Any) -> Jet:
        x = inner.value
        curvature = power * (power - 1) * x ** (power - 2)
        return self._chained(inner, x**power, power * x ** (power - 1), curvature)

    def _chained(self, inner: Jet, value: Floats, slope: Any, curvature: Any) -> Jet:
        curvatures = {pair: slope * curve for pair, curve in inner.curvatures.items()}
        for a, left in inner.slopes.items() if self._order > 1 else ():
            for b, right in inner.slopes.items():
                if a <= b:
                    curvatures[a, b] = curvatures.get((a, b), 0.0) + curvature * left * right
        return Jet(
            value, {leaf: slope * inside for leaf, inside in inner.slopes.items()}, curvatures
        )
