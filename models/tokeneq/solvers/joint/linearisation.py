"""The Pyomo model, linearised at an equilibrium with every trader's side of every market fixed."""

from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from scipy import sparse
from scipy.sparse.linalg import splu

from tokeneq.arrays import Flags, Floats
from tokeneq.equilibrium.bands import TIE
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.equilibrium.valuations import own_ranges, untraded_goods
from tokeneq.formulation.model import CLEARING_CONDITIONS, PRICE_VARIABLES
from tokeneq.formulation.penalty import penalty_form
from tokeneq.solvers.joint.derivatives.program import Program
from tokeneq.solvers.joint.open_model import open_assembly

PARAMETERS = ("tax_rate", "tokens", "transfer", "endowment")
_WORST_CONDITION = 1e13


class Singular(Exception):
    """The conditions do not determine the unknowns, even locally."""


class Tangent:
    """`priced` are the goods whose prices the conditions determine: not free, and traded."""

    def __init__(self, result: Equilibrium) -> None:
        economy, outcome = result.economy, result.outcome
        prices = outcome.prices[0]
        idle = untraded_goods(economy.market, prices, outcome.trades[0])
        self.priced: Flags = (prices > 0) & ~idle
        assembly = open_assembly(economy, "compact", result)
        self._model = model = assembly.model
        self._walrasian, self._period = economy.is_walrasian, assembly.periods[0]
        for name in PARAMETERS:
            model.component(name).unfix()
        problem = penalty_form(model)
        problem.fix_sides()
        for name in economy.goods[idle]:
            self._price_variable(name).fix()
        dropped = {id(model.market_clearing[name]) for name in economy.goods[idle]}
        # One who trades nothing goes on so, and the budget then leaves the worth of a token open.
        for name in economy.traders[~outcome.trades[0].any(axis=1) & _content(result)]:
            model.log_money_value[name].fix()
            dropped.add(id(model.budget[name]))
        source_of = ComponentMap(zip(problem.model.rows.values(), problem.rows, strict=True))
        for row, source in source_of.items():
            if id(source) in dropped:
                row.deactivate()
        program = Program(problem.model)
        variables, rows = program.variables, program.rows
        entries = program.slopes(program.start)[1], program.jacobian_places
        # One empty column more stands for any parameter that no condition uses.
        self._jacobian = sparse.csr_array(entries, shape=(len(rows), len(variables) + 1))
        self._column_of = ComponentMap((variable, k) for k, variable in enumerate(variables))
        self._row_of = {id(source_of[row]): k for k, row in enumerate(rows)}
        self._row_kinds = np.array([source_of[row].parent_component().local_name for row in rows])
        self._kinds = np.array([one.parent_component().local_name for one in variables])
        self._names = economy.goods[self.priced]

    def _price_variable(self, good: str) -> Any:
        """Either kind moves one for one with the log of the price, since the model starts there."""
        logs = self._model.component("log_price")
        return logs[good] if logs is not None and good in logs else self._model.scaled_price[good]

    def _price_columns(self) -> list[int]:
        return [self._column_of[self._price_variable(name)] for name in self._names]

    def log_price_slopes(self, prices: Floats) -> dict[str, Floats]:
        """By kind of parameter, d log(selling price) / d parameter for the priced goods.

        One factorisation of the Jacobian serves every parameter.
        """
        unknowns = np.flatnonzero(~np.isin(self._kinds, PARAMETERS))
        outputs = np.zeros((len(self._kinds), len(self._names)))
        columns = self._price_columns()
        outputs[columns, np.arange(len(columns))] = 1.0
        if self._walrasian:
            outputs[columns] -= prices[self.priced, None]  # they keep summing to 1
        else:
            outputs[self._column_of[self._model.log_token_value]] = -1.0
        adjoint = _solve(self._jacobian[:, unknowns].T, outputs[unknowns])
        slopes = -(self._jacobian.T @ adjoint)
        return {
            name: slopes[
                [self._column_of.get(one, -1) for one in self._model.component(name).values()]
            ].T
            for name in PARAMETERS
        }

    def excess_demand_slopes(self) -> Floats:
        """d (excess demand / supply) / d log price among the priced goods, as traders adapt."""
        model, period, columns = self._model, self._period, self._price_columns()
        markets = [self._row_of[id(model.market_clearing[name])] for name in self._names]
        own = np.flatnonzero(~np.isin(self._row_kinds, CLEARING_CONDITIONS))
        moving = ~np.isin(self._kinds, (*PARAMETERS, *PRICE_VARIABLES))
        choices = np.flatnonzero(moving & (abs(self._jacobian[own]).sum(axis=0)[:-1] > 0))
        of_traders = self._jacobian[own]
        responses = _solve(of_traders[:, choices], of_traders[:, columns].toarray())
        scales = (period.market_scales / np.maximum(period.market.supply, 1e-300))[self.priced]
        # A market's row is its scaled excess supply, or the negative if Pyomo moved it across.
        signs = -np.sign(
            self._jacobian[markets][:, [self._column_of[model.walras_slack]]].toarray()
        )
        slopes: Floats = signs * scales[:, None] * (self._jacobian[markets][:, choices] @ responses)
        return slopes


def _content(result: Equilibrium) -> Flags:
    """The traders who hold something, and to whom a token has a range of values."""
    least, most = own_ranges(result.economy, result.outcome)
    content: Flags = ((most - least > TIE) & (most < np.inf))[0]
    return content


def _solve(matrix: Any, right: Floats) -> Floats:
    if matrix.shape[0] != matrix.shape[1]:
        raise Singular
    try:
        solution: Floats = splu(sparse.csc_array(matrix)).solve(right)
    except RuntimeError:
        raise Singular from None
    if not np.abs(solution).max() <= _WORST_CONDITION * np.abs(right).max():
        raise Singular
    return solution
