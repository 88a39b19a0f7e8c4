"""The reduced Newton method."""

import time
from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.result import SolverInfo
from tokeneq.solvers import memory
from tokeneq.solvers.reduced.last_step import balanced_choices
from tokeneq.solvers.reduced.steps import find_root, follow_adjustment
from tokeneq.solvers.reduced.system import Point, ReducedSystem
from tokeneq.solvers.search.interface import Guess, Method
from tokeneq.solvers.search.starts import adjusted, first_log_prices, spread_out
from tokeneq.solvers.search.state import Proposal, Search

_SOLVER = SolverInfo("reduced Newton", version("tokeneq"), "built in")
PAIRS_WORTH_COMPILING = 3_000_000
_SAMPLED_TRADERS = 2500


def _obstacle(economy: Economy, formulation: str) -> str | None:
    if formulation != "compact":
        return f"The newton method has no {formulation} formulation."
    if economy.has_periods or not economy.market.is_ces:
        return "The newton method takes one period of CES or Cobb-Douglas traders without nests."
    return None


def _needed_bytes(economy: Economy) -> float:
    return memory.needed_bytes(economy, "newton")


def outcome_at(economy: Economy, point: Point) -> Outcome:
    prices, holdings, trades = spread_out(economy.market, *balanced_choices(point))
    if economy.is_walrasian:
        prices /= prices.sum()
    return Outcome.of_one_period(prices, holdings, trades)


def _attempt(economy: Economy, guess: Guess, search: Search, close: bool) -> Iterator[Proposal]:
    near = guess.prices if isinstance(guess, Outcome) else guess
    began = time.perf_counter()
    for point, converged in _end_points(economy, None if near is None else near[0], search, close):
        outcome = outcome_at(economy, point)
        search.solver_seconds += time.perf_counter() - began
        yield Proposal(outcome, "newton", _SOLVER, converged=converged)
        began = time.perf_counter()


NEWTON = Method("newton", _obstacle, _needed_bytes, _attempt)


def _end_points(
    economy: Economy, near: Floats | None, search: Search, close: bool
) -> Iterator[tuple[Point, bool]]:
    def on_step(distance: float) -> None:
        search.iterations += 1
        search.carry_on(f"Newton step {search.iterations}, imbalance {distance:.1e}")
        if search.log is not None:
            search.log.write(f"Newton step {search.iterations:3d}: imbalance {distance:.3e}\n")

    system = ReducedSystem.of(economy.market)
    first = first_log_prices(system, economy.market, near)
    if system.endowments.size >= PAIRS_WORTH_COMPILING:
        from tokeneq.solvers.reduced.kernels import CompiledSystem

        search.carry_on("loading the compiled demand function")
        compiled = CompiledSystem(**vars(system))
        start = first if near is not None else _sampled_prices(compiled, first)
        yield find_root(compiled, start, 40, on_step)
    yield find_root(system, first, 40, on_step)
    if not close:
        yield follow_adjustment(system, adjusted(system, first, 10), 150, on_step)


def _sampled_prices(system: ReducedSystem, guess: Floats) -> Floats:
    """The equilibrium of a sample of traders, scaled to the whole supply, saves the first steps."""
    if (step := len(system.counts) // _SAMPLED_TRADERS) < 8:
        return guess
    counts = system.counts[::step] * system.counts.sum() / system.counts[::step].sum()
    supply, money = counts @ system.endowments[::step], system.money[::step]
    if not supply.all():
        return guess
    sample = replace(
        system,
        endowments=system.endowments[::step] * (system.supply / supply),
        log_weights=system.log_weights[::step].copy(),
        elasticities=system.elasticities[::step],
        counts=counts,
        money=money + (system.tokens_issued - counts @ money) / counts.sum(),
    )
    point, converged = find_root(sample, guess, 20, lambda _: None)
    return point.log_prices if converged else guess
