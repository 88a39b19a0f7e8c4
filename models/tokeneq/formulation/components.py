"""Adding variables and conditions to a Pyomo block, under names declared on first use.

Pyomo validates each index and attribute as it is set, which at one condition for every trader and
good takes longer than writing the conditions. Our keys need none of that, so we pass it by.
"""

from typing import Any

from pyomo.core import Any as AnyIndex
from pyomo.core import Constraint, Var
from pyomo.core.base.constraint import ConstraintData
from pyomo.mpec import Complementarity
from pyomo.mpec.complementarity import ComplementarityData

Expr = Any  # a Pyomo expression or a plain number


class _UnguardedPair(ComplementarityData):  # type: ignore[misc]
    """A pair while it is being made: a block would test each attribute for being a component."""

    __setattr__ = object.__setattr__


def component(block: Any, name: str, kind: Any) -> Any:
    """The block's sparse component of this name."""
    found = getattr(block, name, None)
    if found is None:
        found = Var(AnyIndex, dense=False) if kind is Var else kind(AnyIndex)
        block.add_component(name, found)
    return found


def new_variable(block: Any, name: str, key: Any, start: float, lower: float | None = None) -> Any:
    variable = component(block, name, Var)[key]
    variable.set_value(float(start), skip_validation=True)
    if lower is not None:
        variable.setlb(lower)
    return variable


def new_pair(block: Any, name: str, key: Any, condition: Expr, partner: Expr) -> None:
    pairs = component(block, name, Complementarity)
    pair = pairs._data[key] = _UnguardedPair(pairs)
    pair._index, pair._args = key, (condition, partner)
    pair.__class__ = ComplementarityData


def new_constraint(block: Any, name: str, key: Any, relation: Expr) -> None:
    constraints = component(block, name, Constraint)
    constraint = constraints._data[key] = ConstraintData(relation, constraints)
    constraint._index = key
