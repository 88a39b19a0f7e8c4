"""Derivatives of an equilibrium, by the implicit function theorem on the model's active set.

Fix at 0 the side of each complementarity pair that is 0 at the equilibrium, so that every trader
stays on the same side of every market, and every idle firm stays idle. Take out what is not
determined: the markets of free and of untraded goods, and the multipliers of those who trade
nothing. That leaves as many equations F(x, q) = 0 as unknowns x, with the parameters q. If F_x is
regular, outputs y = Cᵀ x respond by

    dy/dq = -Cᵀ F_x⁻¹ F_q.

There are far more parameters than outputs, so this is found by the adjoint method: one sparse LU
factorisation, and then a solve with F_xᵀ for each output. `Singular` is raised if F_x is not square
and well conditioned, or if F is not 0.

The same formula on the traders' own equations alone, with prices as the parameters, gives the
Jacobian of excess demand.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import value
from scipy import sparse
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from tokeneq.arrays import Flags, Floats, row_blocks
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.equilibrium.valuations import TIE, content_without_trade, untraded_goods
from tokeneq.formulation.model import CLEARING_CONDITIONS, PRICE_VARIABLES, assemble
from tokeneq.formulation.penalty import penalty_form
from tokeneq.formulation.period import Period
from tokeneq.solvers import memory
from tokeneq.solvers.ipopt.derivatives import Program
from tokeneq.solvers.ipopt.readout import exact_start

_PARAMETERS: tuple[str, ...] = (
    "tax_rate",
    "tokens",
    "transfer",
    "token_growth",
    "token_scale",
    "endowment",
)
_PARAMETERS += ("productivity", "input_tax_rate", "output_tax_rate")
_OF_A_POSITION = ("demand", "sells_only_at_selling_price", "buys_only_at_buying_price")
MOST_PRICES_DIFFERENTIATED = 2000  # as every price answers every other
_WORST_CONDITION = 1e13
_WORST_RESIDUAL = 1e-4  # the check's 1e-8 grows with the elasticities


class Singular(Exception):
    """The conditions do not determine the unknowns, even locally."""


class Response(NamedTuple):
    """Derivatives, with a row for each parameter of a kind. Prices are in the model's own unit."""

    log_prices: Floats  # what sellers keep, by period and good
    log_token_values: Floats  # by period
    gains: Floats  # by trader: the worth of the changes in trades
    activities: Floats  # by period and firm, in one row


class Tangent:
    """`priced` are the dated goods whose prices the conditions determine: not free, and traded."""

    def __init__(self, result: Equilibrium) -> None:
        economy, outcome = result.economy, result.outcome
        if not memory.fits(economy, "ipopt"):
            raise memory.too_large(economy, "ipopt")
        idle = untraded_goods(economy, outcome)
        self.priced: Flags = (outcome.prices > 0) & ~idle
        with np.errstate(all="ignore"):
            assembly = assemble(economy, exact_start(economy, outcome), open_model=True)
        self._model, self._periods, self._firms = (
            assembly.model,
            assembly.periods,
            economy.firm_count,
        )
        self._parameters: dict[str, list[Any]] = {name: [] for name in _PARAMETERS}
        for block in self._model.block_data_objects():
            for name, variables in self._parameters.items():
                if (table := block.component(name)) is not None:
                    table.unfix()
                    variables += table.values()
        for period in self._periods:
            firms = (side[period.index].sum(axis=0) for side in result.of_firms[:2])
            _leave_out_free_goods(period, *firms)
        problem = penalty_form(self._model)
        problem.fix_sides()
        dropped = set()
        for variable, condition in self._left_open(result, idle):
            variable.fix()
            dropped.add(id(condition))
        source_of = ComponentMap(zip(problem.model.rows.values(), problem.rows, strict=True))
        for row, source in source_of.items():
            if id(source) in dropped:
                row.deactivate()
        program = Program(problem.model)
        variables, rows = program.variables, program.rows
        entries = program.first_derivatives(program.start)[1], program.jacobian_structure
        # One empty column more stands for any variable that is fixed, or that no condition uses.
        self._jacobian = sparse.csr_array(entries, shape=(len(rows), len(variables) + 1))
        self._column_of = ComponentMap((variable, k) for k, variable in enumerate(variables))
        self._row_of = {id(source_of[row]): k for k, row in enumerate(rows)}
        self._row_kinds = np.array([source_of[row].parent_component().local_name for row in rows])
        self._kinds = np.array([one.parent_component().local_name for one in variables])
        # Derivatives taken where a condition fails would be wrong. The numeraire only sets a unit.
        errors = np.abs(program.values(program.start)[1] - program.row_bounds[0])
        if not (errors[self._row_kinds != "numeraire"] <= _WORST_RESIDUAL).all():
            raise Singular

    def _left_open(self, result: Equilibrium, idle: Flags) -> Iterator[tuple[Any, Any]]:
        """Variables that can lie anywhere in a range, each with a condition that holds anyway."""
        economy = result.economy
        content, loans = content_without_trade(economy, result.outcome), economy.policy.loans
        for period in self._periods:
            block, now = period.block, period.index
            for good in np.flatnonzero(idle[now]).tolist():
                yield _price_variable(period, good), block.market_clearing[period.good_names[good]]
            budgets = self._model if loans else block
            for name in economy.traders[content[now]]:
                yield budgets.log_money_value[name], budgets.budget[name]
            if not (loans or self.priced[now].any() or economy.is_walrasian):
                yield block.walras_slack, block.numeraire
                yield block.log_token_value, block.token_clearing

    def _column(self, variable: Any) -> int:
        return int(self._column_of.get(variable, len(self._kinds)))

    def _outputs(self, worths: Floats) -> Any:
        """Variables by outputs, in the order of `Response`."""
        (periods, goods), entries = self.priced.shape, []
        of_traders = periods * (goods + 1) + worths.shape[1]
        for period in self._periods:
            now = period.index
            for good in np.flatnonzero(self.priced[now]).tolist():
                entries.append((_price_variable(period, good), now * goods + good, 1.0))
            if (token := period.block.component("log_token_value")) is not None:
                entries.append((token, periods * goods + now, 1.0))
            for trader, positions in period.positions.items():
                output = periods * (goods + 1) + trader
                for one in positions:  # its variables are the amount bought, and any amount sold
                    worth = one.scale * worths[now, trader, one.good]
                    entries += zip(one.variables, (output, output), (worth, -worth), strict=False)
            for firm in period.firms:
                activity = period.block.scaled_activity[period.firm_names[firm]]
                output = of_traders + now * self._firms + firm
                entries.append((activity, output, period.activity_scales[firm]))
        variables, outputs, weights = zip(*entries, strict=True)
        shape = len(self._kinds) + 1, of_traders + periods * self._firms
        return sparse.csr_array((weights, (list(map(self._column, variables)), outputs)), shape)

    def responses(self, worths: Floats) -> dict[str, Response]:
        """By kind of parameter. `worths` value a unit of each good, by period and trader.

        One factorisation of the Jacobian serves every parameter.
        """
        unknowns = np.flatnonzero(~np.isin(self._kinds, _PARAMETERS))
        solve = _factorised(self._jacobian[:, unknowns].T)
        outputs = self._outputs(worths)[unknowns].tocsc()
        columns = [self._column(one) for table in self._parameters.values() for one in table]
        direct = self._jacobian[:, columns].T
        derivatives = np.empty((len(columns), outputs.shape[1]))
        for some in row_blocks(outputs.shape[1], len(unknowns), cells=1 << 22):
            derivatives[:, some] = -(direct @ solve(outputs[:, some].toarray()))
        ends = np.cumsum([len(table) for table in self._parameters.values()])
        responses, widths = {}, [self.priced.size, *worths.shape[:2]]
        for name, rows in zip(self._parameters, np.split(derivatives, ends), strict=False):
            prices, *others = np.hsplit(rows, np.cumsum(widths))
            responses[name] = Response(prices.reshape(len(rows), *self.priced.shape), *others)
        return responses

    def excess_demand_jacobian(self) -> Floats:
        """In one period, d (excess demand / supply) / d log price among the priced goods."""
        model, [period], [priced] = self._model, self._periods, self.priced
        goods = np.flatnonzero(priced).tolist()
        columns = [self._column(_price_variable(period, good)) for good in goods]
        markets = [self._row_of[id(model.market_clearing[period.good_names[j]])] for j in goods]
        own = np.flatnonzero(~np.isin(self._row_kinds, CLEARING_CONDITIONS))
        moving = ~np.isin(self._kinds, (*_PARAMETERS, *PRICE_VARIABLES))
        choices = np.flatnonzero(moving & (abs(self._jacobian[own]).sum(axis=0)[:-1] > 0))
        of_traders = self._jacobian[own]
        responses = _factorised(of_traders[:, choices])(of_traders[:, columns].toarray())
        scales = (period.market_scales / np.maximum(period.market.quantity_scale, 1e-300))[priced]
        # A market's row is its scaled excess supply, or the negative if Pyomo moved it across.
        signs = -np.sign(self._jacobian[markets][:, [self._column(model.walras_slack)]].toarray())
        changes: Floats = self._jacobian[markets][:, choices] @ responses
        changes *= signs * scales[:, None]
        return changes


def _leave_out_free_goods(period: Period, inputs: Floats, outputs: Floats) -> None:
    """A free good stays free, and its trades cost nothing and bear no tax.

    Who keeps the surplus is arbitrary, so its trades and its market would give arbitrary sides.
    """
    block, free = period.block, period.start.free[period.index]
    market, used = period.market, period.market.total_needs + inputs
    for position in (one for own in period.positions.values() for one in own if free[one.good]):
        stock = period.stocks[position.trader, position.good]
        used[position.good] += market.counts[position.trader] * stock * value(position.demand)
        for variable in position.variables:
            variable.fix(0.0)
        for name in _OF_A_POSITION:
            if (table := block.component(name)) is not None and period.key(position) in table:
                table[period.key(position)].deactivate()
    for good in (good for good in period.goods if free[good]):
        if used[good] >= (1 - TIE) * (market.supply[good] + outputs[good]):
            raise Singular  # with any less of it, the good would have a price
        block.scaled_price[period.good_names[good]].fix(0.0)
        block.market_clearing[period.good_names[good]].deactivate()
    # The start valued those trades at the price by which a free good is scaled.
    for trader, definition in (block.component("tax_paid_defined") or {}).items():
        block.tax_paid[trader].value += definition.body()


def _price_variable(period: Period, good: int) -> Any:
    """Either kind moves one for one with the log of the price, since the model starts there."""
    if good in period.log_prices:
        return period.log_prices[good]
    return period.block.scaled_price[period.good_names[good]]


def _factorised(matrix: Any) -> Callable[[Floats], Floats]:
    if matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise Singular
    matrix = sparse.csc_array(matrix)
    matrix.eliminate_zeros()
    # SuperLU calls BLAS with illegal arguments if a row has no column to pivot on.
    if (
        not np.isfinite(matrix.data).all()
        or structural_rank(sparse.csc_matrix(matrix.sorted_indices())) < matrix.shape[0]
    ):
        raise Singular
    try:
        factors = splu(matrix)
    except RuntimeError:
        raise Singular from None

    def solve(right: Floats) -> Floats:
        solution: Floats = factors.solve(right)
        if not (np.abs(solution).max(axis=0) <= _WORST_CONDITION * np.abs(right).max(axis=0)).all():
            raise Singular
        return solution

    return solve
