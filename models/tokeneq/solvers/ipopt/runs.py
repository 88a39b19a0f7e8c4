"""The equilibrium as a nonlinear program for Ipopt: the MPEC penalty reformulation, and smoothing.

The traders' KKT conditions, their budgets and market clearing (see `formulation`) form a mixed
complementarity problem. In the model's scaled variables x it is

    c(x) = 0,    0 ≤ a_k ⊥ b_k ≥ 0  for k = 1, ..., K,

where each a_k and b_k is the distance of one variable from a bound. Written as constraints, the
pairs leave no interior, which an interior-point method needs. So a *run* gives Ipopt one of two
programs. The minimum of each is 0 at an equilibrium.

    penalty     min Σ_k a_k b_k    subject to c(x) = 0,  a ≥ 0,  b ≥ 0
    smoothed    min K μ            subject to the same, and a_k b_k = μ for every k

The penalty problem is quick from a start that tells who buys and who sells. From elsewhere it has
spurious local minima, at which a few products stay positive. The feasible set of the smoothed
problem is the central path of the complementarity problem. While μ is large no trader's choice has
a corner, and Ipopt follows the path down to μ = 0.

An *attempt* goes through these steps, until the check accepts a proposal:

1. Take demands at the guessed prices, after some price adjustment, as the start.
2. Make the next run of the table `_RUNS`. The model is built anew, scaled so that its variables
   are about 1 at the start.
3. Propose Ipopt's last point. If it solves the model, propose it also with its last digits from
   Newton steps on exact demands, and then as the solution of the equations of its active set.
4. Restart from that point, as the table `_RESTARTS` says. The model is thereby rescaled, and
   better conditioned. Then go back to step 2, with the first start.
"""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Block, Constraint, Objective, Var

from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.check import check_outcome
from tokeneq.equilibrium.outcome import Outcome, firm_accounts
from tokeneq.formulation.model import assemble
from tokeneq.formulation.penalty import PenaltyProblem, distance, penalty_form
from tokeneq.formulation.period import Assembly
from tokeneq.solvers.attempts import Guess, Options, Proposal, Search
from tokeneq.solvers.ipopt.backends import Job, Run, find_ipopt
from tokeneq.solvers.ipopt.derivatives import Program
from tokeneq.solvers.ipopt.options import prepared
from tokeneq.solvers.ipopt.readout import read_outcome
from tokeneq.solvers.newton.method import NEWTON, exact_run
from tokeneq.solvers.starts import ADJUSTMENT_STEPS, rough_is_exact, rough_outcome, start_at
from tokeneq.time_limits import check_time

# QAMD copes with the dense market rows, and avoids METIS 4, whose licence limits commercial use.
MUMPS: Options = {
    "linear_solver": "mumps",
    "mumps_pivot_order": 6,
    "mumps_permuting_scaling": 0,
    "mumps_mem_percent": 50,  # Ipopt adds more when it is needed; its own 1,000 breaks a ulimit
}
COLD: Options = {
    **MUMPS,
    "tol": 1e-12,
    "acceptable_tol": 1e-9,
    "acceptable_iter": 3,
    "max_iter": 150,
    "bound_relax_factor": 0.0,  # a relaxed bound would let a product go below zero
    "mu_strategy": "adaptive",
    "mu_min": 1e-16,
    "nlp_scaling_method": "none",  # the model is scaled already
}
# A start that is nearly right must not be pushed back into the interior.
WARM: Options = {
    **COLD,
    "bound_push": 1e-6,
    "bound_frac": 1e-6,
    "bound_mult_init_method": "mu-based",
    "mu_init": 1e-8,
    "constr_mult_init_max": 0.0,
}
# Each pair adds its `bound_push` to the penalty. With many, undoing that takes most of the run.
CLOSE: Options = {**WARM, "bound_push": 1e-9, "mu_init": 1e-9, "min_refinement_steps": 0}
_CENTRAL: Options = {**WARM, "mu_strategy": "monotone"}

_NEAR, _VERY_NEAR = 0.1, 1e-2  # a start's residual in the check; see `is_near`, `suited_to_start`
_NEARLY_SOLVED, _SOLVED = 1e-3, 1e-6  # the largest scaled product, and for step 3 each row's error
_UNMOVED = 1e-3  # relative
_AT_BOUND = 1e-9  # a scaled variable so near its bound is put on it
_ROUGH = 1e-4  # a run from so large a μ is scaled for trades unlike those of its start
_LARGEST_REFINEMENT = 1e-4  # of a price: beyond this the answer would be Newton's, not Ipopt's
_MOST_REFINING_STEPS = 100
_MINUTE_TRADE = 1e-6  # a share of all trade too small for Ipopt to price
ON_PENALTY = "Ipopt on the penalty problem"


class _RunSpec(NamedTuple):
    options: Options
    max_iter: int
    smoothing: float = 0.0  # the first μ of the smoothed problem; 0 for the penalty problem
    exact_clearing: bool = False  # every market's excess supply is fixed at 0

    @property
    def name(self) -> str:
        name = "Ipopt on the smoothed problem" if self.smoothing else ON_PENALTY
        return f"{name} with exact market clearing" if self.exact_clearing else name


# The runs of an attempt, in order, by its start. Smoothing would throw away what a good start
# knows, so there it comes second. A run with exact clearing is made only where a wanted good may be
# free, since a low price with an excess supply is a spurious minimum there.
_SMOOTHED = _RunSpec(_CENTRAL, max_iter=200, smoothing=0.03)
_RUNS = {
    # The guess has holdings as well as prices.
    "warm": (_RunSpec(WARM, 30), _SMOOTHED, _RunSpec(WARM, 30, exact_clearing=True)),
    # Demands are exact, and either `_NEAR` an equilibrium or said to be `close`.
    "near": (_RunSpec(COLD, 70), _SMOOTHED, _RunSpec(COLD, 70, exact_clearing=True)),
    "far": (_SMOOTHED, _SMOOTHED._replace(exact_clearing=True)),
}
# Restarts, in order. A run gets the first two, each only if the last ended `_NEARLY_SOLVED`.
# `_SMOOTHED` gets all four wherever it ends, unless the guess is one of many (bare prices, or
# `close`). They stop when one leaves prices `_UNMOVED`. After a run that converged and still failed
# the check, `_RESCALED` takes the next one's turn, but never twice in a row.
_RESTARTS = tuple(_SMOOTHED._replace(smoothing=first) for first in (1e-3, 1e-5, 1e-4, 1e-6))
_RESCALED = _RunSpec(WARM, 80)


class ModelRun:
    """A model just after a run, and the proposals that come of it."""

    def __init__(
        self, economy: Economy, assembly: Assembly, problem: PenaltyProblem, run: Run
    ) -> None:
        self._economy, self._assembly, self._problem = economy, assembly, problem
        self.largest_product = problem.largest_product()
        self.converged = run.converged and self.largest_product < _SOLVED
        self.outcome = self._read() if run.answered else None

    def _read(self) -> Outcome | None:
        with suppress(ArithmeticError):
            outcome = read_outcome(self._assembly, self._economy)
            if np.isfinite(outcome.prices).all() and np.isfinite(outcome.holdings).all():
                return outcome
        return None

    def proposals(self, name: str, search: Search) -> Iterator[Proposal]:
        if self.outcome is None:
            return
        solver = find_ipopt(search.ipopt_executable).info
        proposal = Proposal(self.outcome, "ipopt", solver, converged=self.converged, run=name)
        yield proposal
        # Only last digits are supplied, and only to a point that does solve the model.
        if self.largest_product > _SOLVED or max(self._problem.row_errors()) > _SOLVED:
            return
        yield from _refined(self._economy, proposal, search)
        if not rough_is_exact(self._economy):
            solve_on_active_set(self._problem, search)
            if (outcome := self._read()) is not None:
                yield proposal._replace(outcome=outcome, run=f"{name}, on its active set")


def all_runs(economy: Economy, guess: Guess, search: Search, close: bool) -> Iterator[Proposal]:
    """A whole attempt. `close` is as `Method.attempt` describes it."""
    start = starting_point(economy, guess, close)
    may_be_free = any((market.wanted & ~market.scarce).any() for market in economy.markets)
    one_of_many = close or isinstance(guess, np.ndarray)
    for spec in _runs_from(economy, guess, start, close):
        if may_be_free or not spec.exact_clearing:
            unconditional = spec is _SMOOTHED and not one_of_many
            yield from _with_restarts(economy, start, spec, search, unconditional)


def first_runs(economy: Economy, guess: Guess, search: Search) -> Iterator[Proposal]:
    """The runs that solve most economies: those without exact clearing, and no restarts."""
    start = starting_point(economy, guess, False)
    for spec in _runs_from(economy, guess, start, False):
        if spec.exact_clearing:
            continue
        if spec.smoothing:  # one that succeeds seldom takes half its iterations
            spec = spec._replace(max_iter=spec.max_iter // 2)
        if run := _build_and_run(economy, start, spec, search):
            yield from run.proposals(spec.name, search)
        del run  # two large models must not be held at once


def starting_point(economy: Economy, guess: Guess, close: bool) -> Outcome:
    """Demands at the guess's prices, or its own holdings if prices do not determine them."""
    # Rough steps would take activities further from a known equilibrium, and not nearer.
    close |= isinstance(guess, Outcome) and economy.firms is not None
    if (
        not isinstance(guess, Outcome)
        or rough_is_exact(economy)
        or _has_other_firms(economy, guess)
    ):
        return rough_outcome(economy, guess, 0 if close else ADJUSTMENT_STEPS)
    endowments = np.array([market.endowments for market in economy.markets])
    holdings = np.where(guess.trades == 0, endowments, guess.holdings)
    trades = np.where(endowments + guess.trades == holdings, guess.trades, holdings - endowments)
    return replace(guess, holdings=holdings, trades=trades)


def _has_other_firms(economy: Economy, guess: Outcome) -> bool:
    return len(guess.activities[0]) != economy.firm_count


def is_near(economy: Economy, start: Outcome) -> bool:
    return rough_is_exact(economy) and check_outcome(economy, start).max_residual < _NEAR


def _runs_from(economy: Economy, guess: Guess, start: Outcome, close: bool) -> tuple[_RunSpec, ...]:
    if isinstance(guess, Outcome):
        return _RUNS["warm"]
    near = (close and rough_is_exact(economy)) or is_near(economy, start)
    return _RUNS["near" if near else "far"]


def _with_restarts(
    economy: Economy, start: Outcome, spec: _RunSpec, search: Search, unconditional: bool
) -> Iterator[Proposal]:
    restarts = _RESTARTS if unconditional else _RESTARTS[:2]
    for restarted, following in enumerate((*restarts, None)):
        run = _build_and_run(economy, start, spec, search)
        if run is None or run.outcome is None:
            return
        yield from run.proposals(f"{spec.name}, restarted" if restarted else spec.name, search)
        if following is None or not (unconditional or run.largest_product < _NEARLY_SOLVED):
            return
        unmoved = np.allclose(run.outcome.prices, start.prices, rtol=_UNMOVED, atol=0)
        if restarted and unmoved and spec is not _RESCALED:
            return
        start = starting_point(economy, run.outcome, close=True)
        spec = _RESCALED if run.converged and spec is not _RESCALED else following
        del run  # two large models must not be held at once


def _build_and_run(
    economy: Economy, start: Outcome, spec: _RunSpec, search: Search
) -> ModelRun | None:
    """None if the model cannot be evaluated at this start."""
    search.carry_on("building the model")
    began = time.monotonic()
    # The collector would walk the growing model again and again.
    with PauseGC(), suppress(ArithmeticError, InfeasibleConstraintException):
        first = replace(start_at(economy, start), rough=spec.smoothing >= _ROUGH)
        assembly = assemble(economy, first, search.formulation)
        problem = penalty_form(assembly.model)
        if spec.exact_clearing:
            _fix_excess_supplies(problem)
        # Handing the model over and factoring it cannot be interrupted, and take as long again.
        check_time(time.monotonic() - began)
        if spec.smoothing:
            run = _run_smoothed(problem, spec, search)
        else:
            options = suited_to_start({**spec.options, "max_iter": spec.max_iter}, economy, start)
            run = run_ipopt(problem, options, search)
        return ModelRun(economy, assembly, problem, run)
    return None


def suited_to_start(options: Options, economy: Economy, start: Outcome) -> Options:
    """These options, unless the start is very near, and tells on which side of each pair to end.

    From further off, trusting a start costs iterations.
    """
    if not economy.markets[0].unique_demand:
        return options
    return CLOSE if check_outcome(economy, start).max_residual < _VERY_NEAR else options


def _fix_excess_supplies(problem: PenaltyProblem) -> None:
    pairs, problem.pairs = problem.pairs, []
    for pair in pairs:
        (excess, *_), (price, *_) = pair
        if price.parent_component().local_name == "scaled_price":
            excess.fix(0.0)
        else:
            problem.pairs.append(pair)


def run_ipopt(
    problem: PenaltyProblem, options: Options, search: Search, program: Program | None = None
) -> Run:
    """Leave Ipopt's last point in the model's variables."""
    backend = find_ipopt(search.ipopt_executable)

    def on_iteration(count: int) -> None:
        search.report(f"Ipopt iteration {search.iterations + count}")

    search.carry_on("handing the model to Ipopt")
    chosen = prepared(search.ipopt_options)
    job = Job(problem.model, options, chosen, search.deadline, search.log, on_iteration, program)
    run = backend.run(job)
    search.iterations += run.iterations
    search.work += 2 * run.iterations
    search.solver_seconds += run.seconds
    but = ", but not to an equilibrium" if run.converged else ""  # shown only if the search fails
    search.remark = f"In its last run Ipopt {run.message}{but}."
    problem.snap(_AT_BOUND)
    return run


def _run_smoothed(problem: PenaltyProblem, spec: _RunSpec, search: Search) -> Run:
    """Leave Ipopt's last point in the model's variables, and the problem as it was."""
    if not problem.pairs:
        return run_ipopt(problem, WARM, search)
    model = problem.model
    products = [
        one_sign * other_sign * (one - one_bound) * (other - other_bound)
        for (one, one_bound, one_sign), (other, other_bound, other_sign) in problem.pairs
    ]
    model.penalty.deactivate()
    model.smoothing = block = Block()
    block.product = Var(initialize=spec.smoothing)
    block.alike = Constraint(range(len(products)), rule=lambda _, k: products[k] == block.product)
    block.total = Objective(expr=len(products) * block.product)
    # The barrier holds each product at mu, and a pair that is not yet decided starts at its root.
    inside = 0.87 * spec.smoothing**0.5
    barrier = {"mu_init": spec.smoothing, "bound_push": inside, "bound_frac": inside}
    options = {**spec.options, **barrier, "max_iter": spec.max_iter}
    try:
        return run_ipopt(problem, options, search)
    finally:
        model.del_component(block)
        model.penalty.activate()


def solve_on_active_set(problem: PenaltyProblem, search: Search) -> None:
    """Fix the nearer side of each pair at 0, and solve the equations that are left.

    Where both sides of a pair vanish, an interior-point method finds only half their digits.
    """
    problem.fix_sides()
    free = [side[0] for pair in problem.pairs for side in pair if not side[0].fixed]
    bounds = [variable.bounds for variable in free]
    for variable in free:
        variable.bounds = None, None
    with suppress(InfeasibleConstraintException):
        run_ipopt(problem, {**WARM, "max_iter": 20}, search)
    for variable, (lower, upper) in zip(free, bounds, strict=True):
        variable.bounds = lower, upper
    for pair in problem.pairs:
        for side in pair:
            side[0].unfix()
            if distance(side) < 0:
                side[0].set_value(side[1], skip_validation=True)


class _TooManySteps(Exception):
    """So many steps are no longer a refinement."""


def _refined(economy: Economy, proposal: Proposal, search: Search) -> Iterator[Proposal]:
    """Ipopt's tolerance is absolute, so minute trades need their last digits from exact demands."""
    if NEWTON.obstacle(economy, "compact"):
        return
    prices = proposal.outcome.prices
    steps = count()

    def on_step(_: float) -> None:
        search.carry_on("refining the last digits")
        if next(steps) > _MOST_REFINING_STEPS:
            raise _TooManySteps

    try:
        outcome, _ = exact_run(economy, proposal.outcome, on_step, False, nearness=1e-6)
    except _TooManySteps:
        return
    accounts, traded = (
        firm_accounts(economy, outcome),
        economy.markets[0].counts @ np.abs(outcome.trades),
    )
    turnover = (traded + (accounts.bought + accounts.sold).sum(axis=1)) * outcome.prices
    shifts = np.where(turnover > 0, np.abs(outcome.prices / prices - 1), 0.0)
    priced_by_ipopt = turnover > _MINUTE_TRADE * turnover.sum(axis=1, keepdims=True)
    if (shifts[priced_by_ipopt] <= _LARGEST_REFINEMENT).all():
        run = f"{proposal.run}, refined"
        yield proposal._replace(outcome=outcome, refinement=float(shifts.max()), run=run)
