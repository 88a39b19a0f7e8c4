"""The reduced Newton method."""

import time
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from importlib.metadata import version

from tokeneq.arrays import one_blas_thread
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.economy.utilities.base import Utility
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.result import SolverInfo
from tokeneq.solvers import memory
from tokeneq.solvers.reduced.cohort import Saving
from tokeneq.solvers.reduced.guesses import given_prices, sampled_guess
from tokeneq.solvers.reduced.inheritance import Run, with_inherited_hoard
from tokeneq.solvers.reduced.outcomes import fill_outcome
from tokeneq.solvers.reduced.stages import solve_from_anywhere, solve_system
from tokeneq.solvers.reduced.steps import Report, Root
from tokeneq.solvers.reduced.system import ReducedSystem
from tokeneq.solvers.search.interface import Guess, Method
from tokeneq.solvers.search.state import Proposal, Search

_SOLVER = SolverInfo("reduced Newton", version("tokeneq"), "built in")
_TOO_FEW_FOR_BLAS_THREADS = range(40, 1000)  # prices; with fewer still, BLAS starts none


def _obstacle(economy: Economy, formulation: str) -> str | None:
    if formulation != "compact":
        return f"The newton method has no {formulation} formulation."
    if any(type(family).tree is Utility.tree for family in economy.markets[0].families):
        return "The newton method takes the built-in utility families, not a custom utility."
    return None


def _needed_bytes(economy: Economy) -> float:
    return memory.needed_bytes(economy, "newton")


def _attempt(economy: Economy, guess: Guess, search: Search, close: bool) -> Iterator[Proposal]:
    def on_step(distance: float) -> None:
        search.iterations += 1
        search.carry_on(f"Newton step {search.iterations}, imbalance {distance:.1e}")
        if search.log is not None:
            search.log.write(f"Newton step {search.iterations:3d}: imbalance {distance:.3e}\n")

    began = time.perf_counter()
    periods, _, goods = economy.shape
    try:
        with one_blas_thread() if periods * goods in _TOO_FEW_FOR_BLAS_THREADS else nullcontext():
            outcome, converged = reduced_outcome(economy, guess, on_step, patient=not close)
    finally:
        search.solver_seconds += time.perf_counter() - began
    yield Proposal(outcome, "newton", _SOLVER, converged=converged)


NEWTON = Method("newton", _obstacle, _needed_bytes, _attempt)


def reduced_outcome(
    economy: Economy, guess: Guess, report: Report, patient: bool, nearness: float = 1e-2
) -> tuple[Outcome, bool]:
    """The end of one run, and whether it converged. Periods that are not linked are run apart.

    `nearness` is about how far the log prices of a guess are from the answer's.
    """

    def run(systems: Iterable[tuple[slice, ReducedSystem]], start: Guess) -> Run:
        outcome, converged = Outcome.blank(economy.shape), True
        for span, system in systems:
            root = _root(system, span, start, report, patient, nearness)
            fill_outcome(outcome, span, root)
            converged &= root.converged
        return outcome, converged

    def run_with_loans(markets: list[Market], start: Outcome) -> Run:
        system = ReducedSystem(markets, economy.discounts, Saving.LOANS, durable=True)
        return run([(slice(None), system)], start)

    first = run(ReducedSystem.of(economy), guess)
    if economy.ring and economy.policy.loans and economy.can_hoard:
        return with_inherited_hoard(economy, first, run_with_loans)
    return first


def _root(
    system: ReducedSystem, span: slice, guess: Guess, report: Report, patient: bool, nearness: float
) -> Root:
    if guess is None:
        return solve_system(system, sampled_guess(system), report, patient)
    if not isinstance(guess, Outcome):
        prices = given_prices(system, guess[span])
        if patient:
            return solve_system(system, prices, report, patient, 1e-3)
        return solve_from_anywhere(system, prices, report)
    prices = given_prices(system, guess.prices[span], guess.present_values[span], nearness**2)
    system.start_from_bundles(prices, guess.holdings[span], nearness)
    return solve_system(system, prices, report, patient, nearness**2)
