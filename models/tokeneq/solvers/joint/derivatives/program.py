"""A Pyomo model as a nonlinear program: bounds, values and sparse derivatives at any point."""

from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import Constraint, Objective

from tokeneq.arrays import Floats, Indices
from tokeneq.solvers.joint.derivatives.jets import Evaluation, Jet
from tokeneq.solvers.joint.derivatives.shapes import by_key, nodes_of
from tokeneq.solvers.joint.derivatives.terms import AlikeTerms, terms_by_shape


class _Group:
    """Terms of one shape, with the column of each variable in place of the variable."""

    def __init__(self, terms: AlikeTerms, columns: Indices, given: Container[int] = ()) -> None:
        self.shape, self.rows, self.coefficients, _, self._numbers = terms
        self.columns, self._given = columns, given

    def at(self, point: Floats, order: int) -> Jet:
        with np.errstate(all="ignore"):  # the solver steps back from what is not finite
            return Evaluation(point[self.columns], self._numbers, order, self._given).of(self.shape)


def _joined(parts: Iterable[Any], kind: Any = float) -> Any:
    return np.concatenate([np.zeros(0, kind), *parts])


class _Pattern:
    """The distinct places among some entries, into which their values are added."""

    def __init__(self, rows: Indices, columns: Indices, width: int) -> None:
        places, self._place_of = np.unique(rows * width + columns, return_inverse=True)
        # Ipopt's indices have 32 bits too.
        self.rows, self.columns = (part.astype(np.int32) for part in np.divmod(places, width))

    def summed(self, values: Iterable[Floats]) -> Floats:
        return np.asarray(np.bincount(self._place_of, _joined(values), len(self.rows)), float)


def _numbered(found: list[AlikeTerms], parameters: list[Any]) -> tuple[list[Any], list[_Group]]:
    """The distinct unknowns in order of appearance, and the terms in their columns.

    The parameters have negative columns, which count back from the end of a point.
    """
    leaves = _joined([nodes_of(parameters), *(terms.variables.ravel() for terms in found)], object)
    columns, distinct = pd.factorize(np.fromiter(map(id, leaves), np.uintp, len(leaves)))
    variables = np.empty(len(distinct), dtype=object)
    variables[columns] = leaves
    ends = np.cumsum([terms.variables.size for terms in found], dtype=np.intp)
    parts = np.split(columns[len(parameters) :] - len(parameters), ends)
    groups = [group for pair in zip(found, parts, strict=False) for group in _groups(*pair)]
    return variables[len(parameters) :].tolist(), groups


def _groups(terms: AlikeTerms, columns: Indices) -> Iterator[_Group]:
    """Terms go together only if they have parameters at the same leaves."""
    columns = columns.reshape(terms.variables.shape)
    if not (columns < 0).any():
        yield _Group(terms, columns)
        return
    for given, chosen in by_key(map(bytes, np.ascontiguousarray(columns.T < 0))):
        some = AlikeTerms._make([terms.shape, *(part[..., chosen] for part in terms[1:])])
        yield _Group(some, columns[:, chosen], {leaf for leaf, flag in enumerate(given) if flag})


class Program:
    """Minimise the objective, if there is one. A constraint without a free variable is left out.

    `parameters` are fixed variables whose values may change. `refresh` takes in their new values.
    """

    def __init__(self, model: Any, parameters: Iterable[Any] = ()) -> None:
        self._parameters = list(parameters)
        rows = list(model.component_data_objects(Constraint, active=True))
        limited = [row.to_bounded_expression(evaluate_bounds=True) for row in rows]
        objective = next(model.component_data_objects(Objective, active=True), None)
        bodies = [*(body for _, body, _ in limited), 0.0 if objective is None else objective.expr]
        self._height = len(bodies)
        with _freed(self._parameters):
            self.variables, self._groups = _numbered(terms_by_shape(bodies), self._parameters)
        self.refresh()
        self.variable_bounds = _bounds([variable.bounds for variable in self.variables])
        self._find_patterns()
        rows_at, columns = self._slopes.rows, self._slopes.columns
        self._of_objective = rows_at == len(rows)
        self._kept, renumbered = np.unique(rows_at[~self._of_objective], return_inverse=True)
        self.rows: list[Any] = [rows[k] for k in self._kept]
        self.row_bounds = _bounds([limits[::2] for limits in limited])[:, self._kept]
        self.jacobian_places = renumbered.astype(np.int32), columns[~self._of_objective]
        self.hessian_places = self._curvatures.rows, self._curvatures.columns

    def refresh(self) -> None:
        """Start from the values that the model now holds."""
        self.start: Floats = np.array([one.value or 0.0 for one in self.variables], dtype=float)
        self._given: Floats = np.array([one.value for one in self._parameters], dtype=float)

    def _jets(self, point: Floats, order: int) -> Iterator[tuple[_Group, Jet]]:
        point = np.concatenate([point, self._given])
        return ((group, group.at(point, order)) for group in self._groups)

    def _find_patterns(self) -> None:
        rows, columns, firsts, seconds = [], [], [], []
        for group, jet in self._jets(self.start, 2):
            rows += [group.rows] * len(jet.slopes)
            columns += [group.columns[leaf] for leaf in jet.slopes]
            firsts += [group.columns[a] for a, _ in jet.curvatures]
            seconds += [group.columns[b] for _, b in jet.curvatures]
        width, one, other = len(self.variables), _joined(firsts, np.intp), _joined(seconds, np.intp)
        self._slopes = _Pattern(_joined(rows, np.intp), _joined(columns, np.intp), width)
        self._curvatures = _Pattern(np.maximum(one, other), np.minimum(one, other), width)

    def values(self, point: Floats) -> tuple[float, Floats]:
        """The objective and the rows."""
        totals = np.zeros(self._height)
        for group, jet in self._jets(point, 0):
            totals += np.bincount(group.rows, group.coefficients * jet.value, len(totals))
        return float(totals[-1]), totals[self._kept]

    def slopes(self, point: Floats) -> tuple[Floats, Floats]:
        """The objective's gradient, and the Jacobian at `jacobian_places`."""
        entries = self._slopes.summed(
            group.coefficients * slope
            for group, jet in self._jets(point, 1)
            for slope in jet.slopes.values()
        )
        gradient = np.zeros(len(point))
        gradient[self._slopes.columns[self._of_objective]] = entries[self._of_objective]
        return gradient, entries[~self._of_objective]

    def hessian(self, point: Floats, multipliers: Floats, objective_weight: float) -> Floats:
        """The lower triangle of the Lagrangian's Hessian, at `hessian_places`."""
        weights = np.zeros(self._height)
        weights[self._kept], weights[-1] = multipliers, objective_weight
        entries = []
        for group, jet in self._jets(point, 2):
            scale = group.coefficients * weights[group.rows]
            for (a, b), curvature in jet.curvatures.items():
                # Two leaves of one variable meet on the diagonal from both sides.
                twice = (group.columns[a] == group.columns[b]) & (a != b)
                entries.append(scale * curvature * (1 + twice))
        return self._curvatures.summed(entries)


@contextmanager
def _freed(parameters: list[Any]) -> Iterator[None]:
    """A fixed variable would be read as the number that it now holds."""
    for parameter in parameters:
        parameter.unfix()
    try:
        yield
    finally:
        for parameter in parameters:
            parameter.fix()


def _bounds(pairs: list[tuple[Any, Any]]) -> Floats:
    """Lower and upper bounds as two rows, with None as infinity."""
    bounds = np.array(pairs, dtype=float).reshape(-1, 2).T
    return np.ascontiguousarray(np.where(np.isnan(bounds), [[-np.inf], [np.inf]], bounds))
