"""Parameter continuation with one Pyomo model, for economies that differ only in its parameters.

Building the model and its derivatives takes longer than Ipopt's few iterations from a neighbour's
solution, so both are kept, with taxes, money and endowments as fixed variables. From the last two
solutions x₀ and x₁, a step to the next economy is:

1. Secant predictor: x = x₁ + r (x₁ - x₀), where the `reach` r is the ratio of this change in the
   parameters to the last. Where demand is a function of prices, trades are set to exact demands.
2. Corrector: one short run on the penalty problem (see `runs`).
3. If that fails, or the model's structure changes, build and scale it anew at the present guess.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from tokeneq.arrays import Floats, Indices
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.formulation import Start
from tokeneq.formulation.model import assemble
from tokeneq.formulation.penalty import penalty_form
from tokeneq.formulation.period import parameter_values, parameter_variables
from tokeneq.solvers.attempts import Guess, Method, Options, Proposal, Search
from tokeneq.solvers.ipopt.backends import set_values
from tokeneq.solvers.ipopt.derivatives import Program
from tokeneq.solvers.ipopt.method import IPOPT
from tokeneq.solvers.ipopt.runs import (
    CLOSE,
    ON_PENALTY,
    WARM,
    ModelRun,
    is_near,
    run_ipopt,
    starting_point,
    suited_to_start,
)
from tokeneq.solvers.starts import ADJUSTMENT_STEPS, rough_is_exact, rough_outcome, start_at

_MOST_ITERATIONS = 30  # beyond these, a model scaled at a nearer start does better
_FURTHEST_REACH = 2.0
_FROM_DEMANDS: Options = {**CLOSE, "tol": 1e-10}  # as far as Newton clears markets


class ModelKeeper:
    """The caller sees to it that the economies differ only in taxes, money and endowments."""

    def __init__(self) -> None:
        self._model: _KeptModel | None = None

    def method(self, reach: float) -> Method:
        """Ipopt, for an economy `reach` times as far from the last as that was from its own.

        A rough cold start gives no proposal, since it needs the runs of a full attempt.
        """

        def attempt(economy: Economy, guess: Guess, search: Search, _: Any) -> Iterator[Proposal]:
            if self._model is not None and self._model.structure == _structure(economy):
                self._model.predict(economy, guess, reach, search)
                options = _FROM_DEMANDS if rough_is_exact(economy) else WARM
                yield from self._model.correct(economy, options, search)
            self._model = None  # two large models must not be held at once
            start = starting_point(economy, guess, close=guess is not None)
            if guess is not None or is_near(economy, start):
                self._model = _KeptModel(economy, start, search)
                options = suited_to_start(WARM, economy, start)
                yield from self._model.correct(economy, options, search)

        return IPOPT._replace(attempt=attempt)


class _KeptModel:
    def __init__(self, economy: Economy, start: Outcome, search: Search) -> None:
        self.structure, self._solutions = _structure(economy), list[Floats]()
        search.carry_on("building the model")
        with PauseGC():
            first = start_at(economy, start)
            self._assembly = assemble(economy, first, search.formulation, open_model=True)
            self._problem = penalty_form(self._assembly.model)
            self._parameters = parameter_variables(self._assembly.model, self._assembly.periods)
            self._program = Program(self._problem.model, self._parameters)

    def predict(self, economy: Economy, guess: Guess, reach: float, search: Search) -> None:
        before, last = self._solutions[0], self._solutions[-1]
        start = last + np.clip(reach, -1, _FURTHEST_REACH) * (last - before)
        if rough_is_exact(economy) and search.formulation == "compact":
            steps = 0 if reach else ADJUSTMENT_STEPS  # a guess without a trend is too rough
            self._put_demands(start, start_at(economy, rough_outcome(economy, guess, steps)))
        set_values(self._program.variables, np.clip(start, *self._program.variable_bounds))
        set_values(self._parameters, parameter_values(economy))
        self._program.refresh()

    @cached_property
    def _positions(self) -> tuple[Any, Floats, Indices]:
        """Of those with a buying and a selling side: where they are, their scales and columns."""
        column_of = {id(variable): k for k, variable in enumerate(self._program.variables)}
        sided = [
            (period.index, one)
            for period in self._assembly.periods
            for one in chain.from_iterable(period.positions.values())
            if len(one.variables) == 3
        ]
        cells = np.array([(now, one.trader, one.good) for now, one in sided], np.intp)
        columns = np.array([[column_of[id(v)] for v in one.variables] for _, one in sided], np.intp)
        scales = np.array([one.scale for _, one in sided])
        return tuple(cells.reshape(-1, 3).T), scales, columns.reshape(-1, 3).T

    def _put_demands(self, point: Floats, demands: Start) -> None:
        """Ipopt takes many iterations to move a trader to another side of a market."""
        at, scales, (bought, sold, theta) = self._positions
        trades = demands.trades[at] / scales
        point[bought], point[sold] = np.maximum(trades, 0.0), np.maximum(-trades, 0.0)
        point[theta] = demands.thetas[at]

    def correct(self, economy: Economy, options: Options, search: Search) -> Iterator[Proposal]:
        options = {**options, "max_iter": _MOST_ITERATIONS}
        run = run_ipopt(self._problem, options, search, self._program)
        self._program.refresh()
        self._solutions = [*self._solutions[-1:], self._program.start]
        return ModelRun(economy, self._assembly, self._problem, run).proposals(ON_PENALTY, search)


def _structure(economy: Economy) -> list[bytes]:
    """What decides which variables and conditions there are, and all that is stated of firms."""
    firms = economy.firms
    tables = (
        [] if firms is None else [firms.table, firms.inputs, firms.outputs, economy.firm_nest_table]
    )
    return (
        [table.to_csv().encode() for table in tables]
        + [bytes(economy.policy.tax_firms)]
        + [
            np.sign(values).tobytes()
            for market in economy.markets
            for values in (market.endowments, market.wedges, market.tokens, market.money)
        ]
    )
