"""Adding variables and conditions to a Pyomo block, under names declared on first use.

Pyomo validates each index and attribute as it is set, which at one condition for every trader and
good takes longer than writing the conditions. Our keys need none of that, so we pass it by.
"""

import weakref
from typing import Any

from pyomo.core import Any as AnyIndex
from pyomo.core import Constraint, Var
from pyomo.core.base.constraint import ConstraintData
from pyomo.mpec import Complementarity
from pyomo.mpec.complementarity import ComplementarityData

Expr = Any  # a Pyomo expression or a plain number

_BLOCK_TABLES: dict[str, Any] = {"_ctypes": dict, "_decl": dict, "_decl_order": list}
_set = object.__setattr__  # a block would test each attribute for being a component


class _LightPair(ComplementarityData):  # type: ignore[misc]
    """A pair is a block, but holds nothing until it is transformed. Its tables wait till then."""

    _private_data = None

    def __getattr__(self, name: str) -> Any:
        if name not in _BLOCK_TABLES:
            return super().__getattr__(name)
        _set(self, name, table := _BLOCK_TABLES[name]())
        return table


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
    pair = pairs._data[key] = object.__new__(_LightPair)
    _set(pair, "_component", weakref.ref(pairs))
    _set(pair, "_index", key)
    _set(pair, "_active", True)
    _set(pair, "_args", (condition, partner))


def new_constraint(block: Any, name: str, key: Any, relation: Expr) -> None:
    constraints = component(block, name, Constraint)
    constraint = constraints._data[key] = ConstraintData(relation, constraints)
    constraint._index = key
