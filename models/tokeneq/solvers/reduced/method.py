"""The reduced Newton method."""

import time
from collections.abc import Iterator
from contextlib import nullcontext
from importlib.metadata import version
from math import prod

from tokeneq.arrays import one_blas_thread
from tokeneq.economy.economy import Economy
from tokeneq.economy.utilities.base import Utility
from tokeneq.equilibrium.result import SolverInfo
from tokeneq.solvers import memory
from tokeneq.solvers.reduced.inheritance import Run
from tokeneq.solvers.reduced.rounded.search import can_be_rounded
from tokeneq.solvers.reduced.runs import exact_run, rounded_runs
from tokeneq.solvers.reduced.steps import Report
from tokeneq.solvers.search.interface import Guess, Method
from tokeneq.solvers.search.state import Proposal, Search

_SOLVER = SolverInfo("reduced Newton", version("tokeneq"), "built in")
_FEW_PAIRS = 1000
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
        search.carry_on(f"Newton step {search.iterations}, excess demand {distance:.1e}")
        if search.log is not None:
            search.log.write(f"Newton step {search.iterations:3d}: imbalance {distance:.3e}\n")

    periods, _, goods = economy.shape
    limited = one_blas_thread if periods * goods in _TOO_FEW_FOR_BLAS_THREADS else nullcontext
    runs = _runs(economy, guess, on_step, close)
    while True:
        began = time.perf_counter()
        try:
            with limited():
                run = next(runs, None)
        finally:
            search.solver_seconds += time.perf_counter() - began
        if run is None:
            return
        yield Proposal(run[0], "newton", _SOLVER, converged=run[1])


NEWTON = Method("newton", _obstacle, _needed_bytes, _attempt)


def _runs(economy: Economy, guess: Guess, report: Report, close: bool) -> Iterator[Run]:
    """In a small economy, paths through the rounded economy take the place of patience."""
    if close or not can_be_rounded(economy):
        yield exact_run(economy, guess, report, patient=not close)
        return
    unique = all(family.unique_demand for family in economy.markets[0].families)
    # From a cold start, ties and free goods among a few traders take the exact steps many stages.
    exact_first = unique or guess is not None or prod(economy.shape) > _FEW_PAIRS
    if exact_first:
        yield exact_run(economy, guess, report, patient=False)
    for run in rounded_runs(economy, guess, report):
        yield run
        if unique:  # minute trades may lack their last digits
            yield exact_run(economy, run[0], report, patient=False, nearness=1e-6)
    if not exact_first:
        yield exact_run(economy, guess, report, patient=False)
