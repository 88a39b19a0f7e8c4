"""One attempt with Ipopt: a run from the start, and another rescaled where that one ended."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from pyomo.common.gc_manager import PauseGC

from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.formulation.model import assemble
from tokeneq.formulation.penalty import penalty_form
from tokeneq.solvers.joint.refinement import refined
from tokeneq.solvers.joint.routes.interface import Options
from tokeneq.solvers.joint.routes.locate import find_ipopt
from tokeneq.solvers.joint.run import COLD, WARM, run_ipopt, settle_ties, suited_to_start
from tokeneq.solvers.joint.solution import read_outcome
from tokeneq.solvers.search.interface import Guess
from tokeneq.solvers.search.starts import ADJUSTMENT_STEPS, rough_is_exact, rough_outcome, start_at
from tokeneq.solvers.search.state import Proposal, Search

_SOLVED = 1e-6  # for the scaled rows and products


def ipopt_attempt(
    economy: Economy, guess: Guess, search: Search, close: bool
) -> Iterator[Proposal]:
    options = COLD if guess is None or (close and not isinstance(guess, Outcome)) else WARM
    first = _first_point(economy, guess, close)
    run = _Run(economy, first, options, search)
    yield from run.proposals()
    if run.outcome is not None and (run.converged or not close):
        # The model is scaled by its start, so a second run from where one ended is better posed.
        last = _first_point(economy, run.outcome, close=True)
        del run  # two large models must not be held at once
        yield from _Run(economy, last, WARM, search).proposals()
    if not any(family.insatiable for family in economy.markets[0].families):
        # A good that is cheap and in excess supply can trap the penalty.
        yield from _Run(economy, first, options, search, all_goods_scarce=True).proposals()


def _first_point(economy: Economy, guess: Guess, close: bool) -> Outcome:
    if not isinstance(guess, Outcome) or rough_is_exact(economy):
        near = guess.prices if isinstance(guess, Outcome) else guess
        return rough_outcome(economy, near, 0 if close else ADJUSTMENT_STEPS)
    endowments = np.array([market.endowments for market in economy.markets])
    holdings = np.where(guess.trades == 0, endowments, guess.holdings)
    trades = np.where(endowments + guess.trades == holdings, guess.trades, holdings - endowments)
    return replace(guess, holdings=holdings, trades=trades)


class _Run:
    """The model built at a start, and run once. `outcome` is None if there is no point."""

    def __init__(
        self,
        economy: Economy,
        start: Outcome,
        options: Options,
        search: Search,
        all_goods_scarce: bool = False,
    ) -> None:
        self._economy, self._search = economy, search
        search.carry_on("building the model")
        with PauseGC():  # the collector would walk the growing model again and again
            self._assembly = assemble(economy, start_at(economy, start), search.formulation)
            self._problem = penalty_form(self._assembly.model)
            for (excess, *_), (price, *_) in self._problem.pairs if all_goods_scarce else ():
                if price.parent_component().local_name == "scaled_price":
                    excess.fix(0.0)
            run = run_ipopt(self._problem, suited_to_start(options, economy, start), search)
            self.converged = run.converged and self._problem.largest_product() < _SOLVED
            self.outcome = self._read() if run.answered else None

    def _read(self) -> Outcome | None:
        with suppress(ArithmeticError):
            outcome = read_outcome(self._assembly, self._economy)
            if np.isfinite(outcome.prices).all() and np.isfinite(outcome.holdings).all():
                return outcome
        return None

    def proposals(self) -> Iterator[Proposal]:
        if self.outcome is None:
            return
        solver = find_ipopt(self._search.ipopt_executable).info
        proposal = Proposal(self.outcome, "ipopt", solver, converged=self.converged)
        yield proposal
        # Only last digits are supplied, and only to a point that does solve the model.
        if not self.converged or max(self._problem.row_errors()) > _SOLVED:
            return
        if rough_is_exact(self._economy):
            yield from refined(self._economy, proposal)
        else:
            settle_ties(self._problem, self._search)
            if (settled := self._read()) is not None:
                yield proposal._replace(outcome=settled)
