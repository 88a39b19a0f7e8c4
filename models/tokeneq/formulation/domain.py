"""Where a user's expression is defined: the parts of it that must stay above zero.

Each such part becomes a variable with a bound. Ipopt may break any equation on its way, but never
a bound, so it then takes no log or root of a negative number, and crosses no pole.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pyomo.common.collections import ComponentMap
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import is_potentially_variable, value
from pyomo.core.expr import (
    DivisionExpression,
    LinearExpression,
    MonomialTermExpression,
    PowExpression,
    ProductExpression,
    UnaryFunctionExpression,
)
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_sd

from tokeneq.formulation.components import Expr

_PLENTY = 1e12


class Limit(NamedTuple):
    """`variable` stands for `part`, which must not fall below 0, and may use earlier limits."""

    variable: Any
    part: Expr
    text: str


def _is_negative(expression: Expr) -> bool:
    try:
        return bool(value(expression, exception=False) < 0)
    except (ArithmeticError, TypeError):
        return False


class Domain:
    """`expression` with a new variable from `spare` for each limit.

    The variables of `holdings` must have a lower bound of 0. Of the two sides of a pole, the domain
    is that on which goods are plentiful, unless the expression rises towards the pole there.
    """

    def __init__(self, expression: Expr, holdings: Sequence[Any], spare: Any) -> None:
        self._holdings, self._spare = holdings, spare
        self.limits: list[Limit] = []
        self._poles: dict[int, Any] = {}  # by the denominator's id
        self._ceilings: set[int] = set()
        for variable in holdings:
            variable.set_value(_PLENTY)
        self.expression = self._rewritten(expression)
        self._ceilings = {key for key, room in self._poles.items() if self._rises_towards(room)}
        if self._ceilings:
            self.limits = []
            self.expression = self._rewritten(expression)

    def _rises_towards(self, room: Any) -> bool:
        kept = room.value
        room.set_value(1e-9)
        rises = _is_negative(self.slopes()[room])
        room.set_value(kept)
        return rises

    def _rewritten(self, node: Expr) -> Expr:
        if not is_potentially_variable(node) or not node.is_expression_type():
            return node
        if isinstance(node, LinearExpression | MonomialTermExpression):
            return node
        if node.is_named_expression_type():
            return self._rewritten(node.expr)
        rules = [self._rewritten] * node.nargs()
        if isinstance(node, UnaryFunctionExpression) and node.getname() in ("log", "log10", "sqrt"):
            rules[0] = self._positive
        elif isinstance(node, DivisionExpression):
            rules[1] = self._not_zero
        elif isinstance(node, PowExpression):
            if is_potentially_variable(node.args[1]) or value(node.args[1]) % 1:
                rules[0] = self._positive
            elif value(node.args[1]) < 0:
                rules[0] = self._not_zero
        parts = tuple(rule(part) for rule, part in zip(rules, node.args, strict=True))
        return node.create_node_with_local_data(parts)

    def _positive(self, node: Expr) -> Expr:
        part = self._rewritten(node)
        if not is_potentially_variable(part):
            return part
        least = compute_bounds_on_expr(part)[0]
        if least is not None and least >= 0:
            return part
        variable = self._spare.add()
        variable.set_value(_PLENTY)
        self.limits.append(Limit(variable, part, str(node)))
        return variable

    def _not_zero(self, node: Expr) -> Expr:
        if type(node) is ProductExpression:
            return self._not_zero(node.args[0]) * self._not_zero(node.args[1])
        if isinstance(node, PowExpression) and not is_potentially_variable(node.args[1]):
            return self._not_zero(node.args[0]) ** node.args[1]
        sign = -1 if _is_negative(node) != (id(node) in self._ceilings) else 1
        part = self._positive(node if sign > 0 else -node)
        if self.limits and part is self.limits[-1].variable:
            self._poles[id(node)] = part
        return sign * part

    def slopes(self) -> Any:
        """By holding, the derivative of the expression, through its limits."""
        slopes = ComponentMap(reverse_sd(self.expression))
        for variable, part, _ in reversed(self.limits):
            inner = reverse_sd(part)
            for earlier in (*self._holdings, *(limit.variable for limit in self.limits)):
                if earlier in inner:
                    slopes[earlier] = slopes.get(earlier, 0.0) + slopes[variable] * inner[earlier]
        return slopes

    def holds(self) -> bool:
        """Whether the holdings' values lie in the domain. The limits' variables are set by them."""
        for variable, part, _ in self.limits:
            if not (room := part()) >= 0:
                return False
            variable.set_value(room)
        return True
