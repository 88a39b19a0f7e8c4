"""The Newton method's runs from one start: which are made, in what order, and how far.

    run                     economy  made when                             ends at
    ----------------------  -------  ------------------------------------  ----------------------
    Newton steps            large    always; with the fallbacks of         a step below 1e-10
                                     `stages`, unless the guess is close
    the same, refined       large    it converged, with ties among many    the same; 3 are tried
                                     goods
    Newton steps            small    the guess is close, or the economy    the same, or after 300
                                     is not one for the homotopy alone     of work in a later try
    the homotopy            small    the guess is not close                a residual below 1e-7
    the perturbed homotopy  small    that ended at a spurious solution,    the same; 8 are tried
                                     in a later try
    either, refined         small    after each, if demand is unique       a step below 1e-10

A later try is any but `first_attempt`. From a cold start, a tiny economy with ties has only the
homotopy, as Newton's steps would need many stages. Work is counted in steps of the homotopy.
Each run is made only if the check refused the last. Periods that nothing links are run apart.
"""

import time
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from functools import partial
from math import prod
from zlib import crc32

import numpy as np

from tokeneq import __version__
from tokeneq.arrays import FEW_GOODS, one_blas_thread
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.result import SolverInfo
from tokeneq.solvers import memory
from tokeneq.solvers.attempts import Guess, Method, Proposal, Search
from tokeneq.solvers.newton.endgame import path_limits
from tokeneq.solvers.newton.guesses import prices_from, sampled_guess
from tokeneq.solvers.newton.iterate import Report, Root
from tokeneq.solvers.newton.polish import clear_markets, fill_outcome
from tokeneq.solvers.newton.saving import Candidate, Saving, with_inherited_hoard
from tokeneq.solvers.newton.stages import first_epsilon, solve_from_anywhere, solve_system
from tokeneq.solvers.newton.system import Prices, ReducedSystem

_SOLVER = SolverInfo("reduced Newton", __version__, "built in")
_STEPS = "Newton steps"
_MOST_DERIVATIVES_IF_SMALL = 300_000  # in the smoothed system's Jacobians
_MOST_PAIRS_IF_TINY = 1000
_MOST_REFINEMENTS = 3
_WORK_OF_A_STEP, _WORK_OF_A_LATER_TRY = 4, 300
_NEAR, _VERY_NEAR = 1e-2, 1e-6  # how far off the logs of a guess, and of a path's limit, may be
_FEWEST_FOR_BLAS_THREADS = 40  # prices; with fewer, BLAS starts none


def is_small(economy: Economy) -> bool:
    """Whether a step of the smoothed homotopy takes no more than a few thousandths of a second."""
    periods, traders, goods = economy.shape
    linked = periods if economy.periods_are_linked else 1
    derivatives = (
        traders * linked * goods**2 * max(linked, 6) + (linked * (goods + economy.firm_count)) ** 2
    )
    derivatives += economy.firm_count * linked * goods**2
    return derivatives <= _MOST_DERIVATIVES_IF_SMALL


def _runs(
    economy: Economy, guess: Guess, search: Search, close: bool, first: bool
) -> Iterator[tuple[str, Candidate]]:
    """The table above."""
    if not is_small(economy):
        report = _reporter(search, 0)
        yield _STEPS, (run := exact_run(economy, guess, report, fallbacks=not close))
        # Among thousands of ties, a trace of a holding can be left at a loss of 1e-8 or so.
        many_ties = economy.shape[2] > FEW_GOODS and not economy.markets[0].unique_demand
        for _ in range(_MOST_REFINEMENTS * many_ties):
            if run[1]:
                run = exact_run(economy, run[0], report, False, _VERY_NEAR)
                yield f"{_STEPS}, refined", run
        return
    unique = economy.markets[0].unique_demand
    report = _reporter(search, _WORK_OF_A_STEP * (1 if unique else 5 if economy.is_dated else 1.5))
    homotopy_alone = not unique and guess is None and prod(economy.shape) <= _MOST_PAIRS_IF_TINY
    if close or not homotopy_alone:
        steps = None
        with search.within(np.inf if close or first else _WORK_OF_A_LATER_TRY):
            steps = exact_run(economy, guess, report, fallbacks=False)
        if steps is not None:
            yield _STEPS, steps
    if close:
        return
    for perturbed, run in homotopy_runs(economy, guess, _reporter(search, 1), not first):
        name = "the perturbed homotopy" if perturbed else "the homotopy"
        yield name, run
        if unique:  # minute trades may lack their last digits
            yield f"{name}, refined", exact_run(economy, run[0], report, False, _VERY_NEAR)


def exact_run(
    economy: Economy, guess: Guess, report: Report, fallbacks: bool, nearness: float = _NEAR
) -> Candidate:
    """Steps with each trader's exact choice. `nearness` is about how far off a guess's logs are."""
    run = _solve_each(economy, ReducedSystem.of(economy), guess, report, fallbacks, nearness)
    return _round_the_cycle(economy, run, report, fallbacks, nearness)


def homotopy_runs(
    economy: Economy, guess: Guess, report: Report, may_perturb: bool
) -> Iterator[tuple[bool, Candidate]]:
    """The limits of paths, and whether each was perturbed. Each guess seeds its perturbations."""
    seed = 0 if guess is None or isinstance(guess, Outcome) else crc32(guess.tobytes())
    systems = list(ReducedSystem.of(economy, dense=True))
    searches = (
        path_limits(system, _start(system, span, guess), seed, report, may_perturb)
        for span, system in systems
    )
    for limits in zip(*searches, strict=False):
        outcome = Outcome.blank(economy)
        for (span, system), (_, limit) in zip(systems, limits, strict=True):
            outcome.holdings[span], outcome.trades[span] = limit.holdings, limit.trades
            fill_outcome(outcome, span, system, limit.cleared)
        perturbed = any(perturbed for perturbed, _ in limits)
        yield perturbed, _round_the_cycle(economy, (outcome, True), report, True, _NEAR)


def _round_the_cycle(
    economy: Economy, run: Candidate, report: Report, fallbacks: bool, nearness: float
) -> Candidate:
    def run_again(markets: list[Market], start: Outcome) -> Candidate:
        system = ReducedSystem(markets, economy.discounts, Saving.LOANS, durable=True)
        return _solve_each(economy, [(slice(None), system)], start, report, fallbacks, nearness)

    if economy.cycle and economy.policy.loans and economy.can_hoard:
        return with_inherited_hoard(economy, run, run_again)
    return run


def _solve_each(
    economy: Economy,
    systems: Iterable[tuple[slice, ReducedSystem]],
    guess: Guess,
    report: Report,
    fallbacks: bool,
    nearness: float,
) -> Candidate:
    def root_of(span: slice, system: ReducedSystem) -> Root:
        prices = _start(system, span, guess, nearness**2)
        if guess is None:
            return solve_system(system, prices, report, fallbacks, first_epsilon(system))
        if isinstance(guess, Outcome):
            if system.has_substitutes:
                system.elasticity = nearness**-0.5
                quotes = system.quotes(prices)
                for block in system.blocks:
                    block.centre_on(quotes, guess.holdings[span][:, block.traders], nearness)
            return solve_system(system, prices, report, fallbacks, nearness**2)
        if fallbacks:
            return solve_system(system, prices, report, fallbacks, first_epsilon(system, 1e-3))
        return solve_from_anywhere(system, prices, report)

    outcome, converged = Outcome.blank(economy), True
    for span, system in systems:
        root = root_of(span, system)
        cleared = clear_markets(root, outcome.holdings[span], outcome.trades[span])
        fill_outcome(outcome, span, system, cleared)
        converged &= root.converged
    return outcome, converged


def _start(system: ReducedSystem, span: slice, guess: Guess, epsilon: float = 1.0) -> Prices:
    return sampled_guess(system) if guess is None else prices_from(system, span, guess, epsilon)


def _reporter(search: Search, work: float) -> Report:
    def on_step(distance: float) -> None:
        search.iterations += 1
        search.work += work
        search.carry_on(f"Newton step {search.iterations}, excess demand {distance:.1e}")
        if search.log is not None:
            search.log.write(f"Newton step {search.iterations:3d}: imbalance {distance:.3e}\n")

    return on_step


def _attempt(
    economy: Economy, guess: Guess, search: Search, close: bool, first: bool = False
) -> Iterator[Proposal]:
    periods, _, goods = economy.shape
    limited = one_blas_thread if periods * goods >= _FEWEST_FOR_BLAS_THREADS else nullcontext
    runs = _runs(economy, guess, search, close, first)
    while True:
        began = time.perf_counter()
        try:
            with limited():
                run = next(runs, None)
        finally:
            search.solver_seconds += time.perf_counter() - began
        if run is None:
            return
        name, (outcome, converged) = run
        yield Proposal(outcome, "newton", _SOLVER, converged=converged, run=name)


def _obstacle(economy: Economy, formulation: str) -> str | None:
    if formulation != "compact":
        return f"The newton method has no {formulation} formulation."
    if not economy.markets[0].has_trees:
        return "The newton method takes the built-in utility families, not a custom utility."
    return None


def _needed_bytes(economy: Economy) -> float:
    return memory.needed_bytes(economy, "newton")


NEWTON: Method = Method(
    "newton", _obstacle, _needed_bytes, _attempt, partial(_attempt, close=False, first=True)
)
