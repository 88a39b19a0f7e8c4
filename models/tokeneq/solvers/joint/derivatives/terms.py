"""Taking Pyomo expressions apart into constants, linear entries and small nonlinear terms."""

from array import array
from collections import defaultdict
from typing import Any

from pyomo.core import value
from pyomo.core.expr import numeric_expr as nodes

from tokeneq.errors import InputError
from tokeneq.solvers.joint.derivatives.jets import FUNCTIONS, NUMBER, VARIABLE, Shape

_PLAIN = (float, int)
_SUMS = (nodes.LinearExpression, nodes.SumExpression)
_PRODUCTS = (nodes.MonomialTermExpression, nodes.ProductExpression)
_OPERATORS = {
    **dict.fromkeys(_SUMS, "+"),
    **dict.fromkeys(_PRODUCTS, "*"),
    nodes.DivisionExpression: "/",
    nodes.PowExpression: "**",
    nodes.NegationExpression: "-",
}
_LONGEST_SUM_IN_A_TERM = 4


class Terms:
    """Terms of one shape: for each, its row, its coefficient, and the leaves in order."""

    def __init__(self) -> None:
        self.rows, self.coefficients = array("q"), array("d")
        self.columns, self.numbers = array("q"), array("d")


class Recorder:
    """Collects rows. A fixed variable counts as its value."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.constants: list[float] = []
        self.by_shape: defaultdict[Shape, Terms] = defaultdict(Terms)
        self._column_of: dict[int, int] = {}
        self._linear = self.by_shape[VARIABLE]
        self._columns: list[int] = []
        self._numbers: list[float] = []

    def add_row(self, expression: Any) -> None:
        self.constants.append(0.0)
        self._add(1.0, expression, ())

    def _column(self, variable: Any) -> int:
        column = self._column_of.get(id(variable))
        if column is None:
            column = self._column_of[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return column

    def _add(self, coefficient: float, node: Any, factors: tuple[Any, ...]) -> None:
        """Add coefficient × node × factors to the last row."""
        kind = type(node)
        if kind in _SUMS:
            for part in node.args:
                self._add(coefficient, part, factors)
        elif kind in _PRODUCTS:
            left, right = node.args
            if type(left) in _PLAIN:
                self._add(coefficient * left, right, factors)
            elif type(right) in _PLAIN:
                self._add(coefficient * right, left, factors)
            elif _is_long(left):
                self._add(coefficient, left, (*factors, right))
            elif _is_long(right):
                self._add(coefficient, right, (*factors, left))
            else:
                self._add_term(coefficient, (*factors, left, right))
        elif kind is nodes.NegationExpression:
            self._add(-coefficient, node.args[0], factors)
        elif kind is nodes.DivisionExpression and type(node.args[1]) in _PLAIN:
            self._add(coefficient / node.args[1], node.args[0], factors)
        elif kind is nodes.DivisionExpression and _is_long(node.args[0]):
            self._add(coefficient, node.args[0], (*factors, 1 / node.args[1]))
        elif factors or kind in _OPERATORS or kind is nodes.UnaryFunctionExpression:
            self._add_term(coefficient, (*factors, node))
        elif kind in _PLAIN:
            self.constants[-1] += coefficient * node
        elif not hasattr(node, "is_variable_type") or not node.is_variable_type() or node.fixed:
            self._add_other(coefficient, node)
        elif coefficient:
            self._linear.rows.append(len(self.constants) - 1)
            self._linear.coefficients.append(coefficient)
            self._linear.columns.append(self._column(node))

    def _add_other(self, coefficient: float, node: Any) -> None:
        if _is_named(node):
            self._add(coefficient, node.expr, ())
        else:
            self._add_term(coefficient, (node,))

    def _add_term(self, coefficient: float, factors: tuple[Any, ...]) -> None:
        self._columns, self._numbers = [], []
        terms = self.by_shape[("*", *map(self._shape, factors))]
        terms.rows.append(len(self.constants) - 1)
        terms.coefficients.append(coefficient)
        terms.columns.extend(self._columns)
        terms.numbers.extend(self._numbers)

    def _shape(self, node: Any) -> Shape:
        kind = type(node)
        if kind in _PLAIN:
            self._numbers.append(node)
            return NUMBER
        if kind in _OPERATORS:
            return (_OPERATORS[kind], *map(self._shape, node.args))
        if not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable():
            return self._shape(float(value(node)))
        if node.is_variable_type():
            if node.fixed:
                return self._shape(float(node.value))
            self._columns.append(self._column(node))
            return VARIABLE
        if _is_named(node):
            return self._shape(node.expr)
        if (name := node.getname()) not in FUNCTIONS:
            raise InputError(
                f"The model uses {name}, for which there is no derivative here. The functions "
                f"that can be used are {', '.join(FUNCTIONS)}."
            )
        return (name, self._shape(node.args[0]))


def _is_named(node: Any) -> bool:
    return hasattr(node, "is_named_expression_type") and node.is_named_expression_type()


def _is_long(node: Any) -> bool:
    """Whether a factor should be multiplied out, to keep the terms small."""
    kind = type(node)
    if kind is nodes.LinearExpression:
        return bool(node.nargs() > _LONGEST_SUM_IN_A_TERM)
    if kind is nodes.ProductExpression or kind is nodes.NegationExpression:
        return any(map(_is_long, node.args))
    return kind is nodes.SumExpression
