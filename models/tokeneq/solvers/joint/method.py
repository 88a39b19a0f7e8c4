"""Solving the Pyomo model with Ipopt."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

import numpy as np
from pyomo.common.gc_manager import PauseGC

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.formulation.model import assemble
from tokeneq.formulation.penalty import penalty_form
from tokeneq.solvers.joint.attempts import Attempt, cold_attempts, given_attempt, resumed
from tokeneq.solvers.joint.routes.locate import find_ipopt
from tokeneq.solvers.joint.run import run_ipopt, settle_ties
from tokeneq.solvers.joint.solution import read_outcome
from tokeneq.solvers.reduced.method import newton_applies, outcome_at
from tokeneq.solvers.reduced.steps import find_root
from tokeneq.solvers.reduced.system import ReducedSystem
from tokeneq.solvers.search.starts import first_log_prices, start_at
from tokeneq.solvers.search.state import Proposal, Search

_SOLVED = 1e-6  # for the scaled rows and products
_LARGEST_REFINEMENT = 1e-4  # beyond this the answer would be Newton's, not Ipopt's
_MINUTE_TRADE = 1e-6  # a share of all trade too small for Ipopt to price


def ipopt_proposals(
    economy: Economy, start: Outcome | Floats | None, search: Search, persist: bool = True
) -> Iterator[Proposal]:
    """Without `persist`, only the given start is tried, and its prices are not adjusted."""

    def solved_prices(attempt: Attempt) -> Floats | None:
        run = _Run(attempt, search)
        return run.outcome.prices if run.outcome and run.converged else None

    given = [] if start is None else [given_attempt(economy, start, adjust=persist)]
    for attempt in chain(given, cold_attempts(economy, solved_prices) if persist else ()):
        run = _Run(attempt, search)
        yield from run.proposals()
        if run.outcome is not None and (persist or run.converged):
            again = resumed(attempt, run.outcome)
            del run  # two large models must not be held at once
            yield from _Run(again, search).proposals()


class _Run:
    """The model built at a start, and run once. `outcome` is None if there is no point."""

    def __init__(self, attempt: Attempt, search: Search) -> None:
        self._economy, self._search = attempt.economy, search
        self.outcome: Outcome | None = None
        self.converged = False
        search.carry_on("building the model")
        # The collector would walk the growing model again and again.
        with PauseGC(), suppress(ArithmeticError):
            start = start_at(attempt.economy, attempt.start)
            self._assembly = assemble(attempt.economy, start, search.formulation)
            self._problem = penalty_form(self._assembly.model)
            for (excess, *_), (price, *_) in (
                self._problem.pairs if attempt.all_goods_scarce else ()
            ):
                if price.parent_component().local_name == "scaled_price":
                    excess.fix(0.0)
            run = run_ipopt(self._problem, attempt.options, search)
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
        proposal = Proposal(self.outcome, "ipopt", find_ipopt(self._search.ipopt_executable).info)
        yield proposal
        # Only last digits are supplied, and only to a point that does solve the model.
        if not self.converged or max(self._problem.row_errors()) > _SOLVED:
            return
        if newton_applies(self._economy):
            yield from _refined(self._economy, proposal)
        else:
            settle_ties(self._problem, self._search)
            if (settled := self._read()) is not None:
                yield proposal._replace(outcome=settled)


def _refined(economy: Economy, proposal: Proposal) -> Iterator[Proposal]:
    """Ipopt's tolerance is absolute, so minute trades need their last digits from exact demands."""
    market = economy.market
    system = ReducedSystem.of(market)
    prices = proposal.outcome.prices[0]
    point, _ = find_root(system, first_log_prices(system, market, prices), 10, lambda _: None)
    outcome = outcome_at(economy, point)
    turnover = market.counts @ np.abs(outcome.trades[0]) * outcome.prices[0]
    shifts = np.where(turnover > 0, np.abs(outcome.prices[0] / prices - 1), 0.0)
    if (shifts[turnover > _MINUTE_TRADE * turnover.sum()] <= _LARGEST_REFINEMENT).all():
        yield proposal._replace(outcome=outcome, refinement=float(shifts.max()))
