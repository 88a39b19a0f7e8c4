"""Taking Pyomo expressions apart into small terms, and sorting the terms by shape.

A model repeats a few expressions for every trader and good. Walking them one by one in Python is
slow, so all the nodes of one kind are opened together.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr import numeric_expr

from tokeneq.arrays import Floats, Indices
from tokeneq.solvers.joint.derivatives.jets import Shape
from tokeneq.solvers.joint.derivatives.shapes import (
    OPERATORS,
    PLAIN,
    Nodes,
    arguments,
    by_key,
    flags,
    is_named,
    nodes_of,
    shapes_of,
)

_LONGEST_SUM_IN_A_TERM = 4
_NODES_AT_ONCE = 4096  # each is visited several times, and should stay in the processor's cache


class Terms(NamedTuple):
    """Each term adds its coefficient times the product of its factors to its row."""

    rows: Indices
    coefficients: Floats
    factors: tuple[Nodes, ...]  # the last is the one still to be taken apart

    def among(self, chosen: Any) -> "Terms":
        factors = tuple(factor[chosen] for factor in self.factors)
        return Terms(self.rows[chosen], self.coefficients[chosen], factors)

    def opened(self, *factors: Nodes, times: Any = 1.0) -> "Terms":
        """The same terms, with the last factor written as a product."""
        return Terms(self.rows, self.coefficients * times, (*self.factors[:-1], *factors))


class AlikeTerms(NamedTuple):
    """Terms of one shape. The leaves have one row each, in the order of the shape."""

    shape: Shape
    rows: Indices
    coefficients: Floats
    variables: Nodes
    numbers: Floats


def terms_by_shape(bodies: list[Any]) -> list[AlikeTerms]:
    """The terms that add up to each body. A fixed variable counts as its value."""
    whole = Terms(np.arange(len(bodies)), np.ones(len(bodies)), (nodes_of(bodies),))
    found = defaultdict(list)
    for terms in _small_terms(whole):
        for part in shapes_of("*", terms.factors):
            rows, coefficients = terms.rows[part.chosen], terms.coefficients[part.chosen]
            variables = np.array(part.variables, dtype=object).reshape(-1, len(rows))
            numbers = np.array(part.numbers, dtype=float).reshape(-1, len(rows))
            found[part.shape].append((rows, coefficients, variables, numbers))
    return [
        AlikeTerms(shape, *(np.concatenate(pieces, axis=-1) for pieces in zip(*parts, strict=True)))
        for shape, parts in found.items()
    ]


def _small_terms(terms: Terms) -> Iterator[Terms]:
    for first in range(0, len(terms.rows), _NODES_AT_ONCE):
        yield from _by_kind(terms.among(slice(first, first + _NODES_AT_ONCE)))


def _by_kind(terms: Terms) -> Iterator[Terms]:
    for kind, chosen in by_key(map(type, terms.factors[-1])):
        alike = terms.among(chosen)
        nodes, operator = alike.factors[-1], OPERATORS.get(kind)
        if operator == "+":
            yield from _small_terms(_summands(alike))
        elif operator == "-":
            yield from _small_terms(alike.opened(*arguments(nodes), times=-1.0))
        elif operator == "*":
            yield from _multiplied_out(alike, *arguments(nodes))
        elif operator == "/":
            yield from _divided_out(alike)
        elif is_named(nodes[0]):
            yield from _small_terms(alike.opened(*arguments(nodes)))
        elif alike.coefficients.any():
            yield alike.among(alike.coefficients != 0)


def _summands(terms: Terms) -> Terms:
    parts = [node.args for node in terms.factors[-1]]
    repeated = terms.among(np.repeat(np.arange(len(parts)), list(map(len, parts))))
    return repeated.opened(nodes_of(chain.from_iterable(parts)))


def _divided_out(terms: Terms) -> Iterator[Terms]:
    above, below = arguments(terms.factors[-1])
    chosen = flags(_is_plain, below) | flags(_is_long, above)
    if chosen.any():
        inverses = nodes_of(1 / divisor for divisor in below[chosen])
        yield from _multiplied_out(terms.among(chosen), above[chosen], inverses)
    if not chosen.all():
        yield terms.among(~chosen)


def _multiplied_out(terms: Terms, left: Nodes, right: Nodes) -> Iterator[Terms]:
    """A plain number joins the coefficient, and a long factor is taken apart in its turn."""
    for is_simple in (_is_plain, _is_long):
        for _ in range(2):
            if (chosen := flags(is_simple, left)).any():
                some, one, other = terms.among(chosen), left[chosen], right[chosen]
                if is_simple is _is_plain:
                    yield from _small_terms(some.opened(other, times=one.astype(float)))
                else:
                    yield from _small_terms(some.opened(other, one))
                if chosen.all():
                    return
                terms, left, right = terms.among(~chosen), left[~chosen], right[~chosen]
            left, right = right, left
    yield terms.opened(left, right)


def _is_plain(node: Any) -> bool:
    return type(node) in PLAIN


def _is_long(node: Any) -> bool:
    """Whether a factor should be multiplied out, to keep the terms small."""
    kind = type(node)
    if kind is numeric_expr.LinearExpression:
        return bool(node.nargs() > _LONGEST_SUM_IN_A_TERM)
    if kind is numeric_expr.ProductExpression or kind is numeric_expr.NegationExpression:
        return any(map(_is_long, node.args))
    return kind is numeric_expr.SumExpression
