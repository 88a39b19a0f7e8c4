"""The reduced Newton method, and what it tries when a first run fails."""

import time
from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.result import SolverInfo
from tokeneq.solvers.reduced.last_step import balanced_choices
from tokeneq.solvers.reduced.steps import find_root, follow_adjustment
from tokeneq.solvers.reduced.system import Point, ReducedSystem
from tokeneq.solvers.search.starts import adjusted, first_log_prices, spread_out
from tokeneq.solvers.search.state import Proposal, Search

_SOLVER = SolverInfo("reduced Newton", version("tokeneq"), "built in")
_RESTARTS = 6
PAIRS_WORTH_COMPILING = 3_000_000
_SAMPLED_TRADERS = 2500


def newton_applies(economy: Economy) -> bool:
    return not economy.has_periods and economy.market.is_ces


def outcome_at(economy: Economy, point: Point) -> Outcome:
    prices, holdings, trades = spread_out(economy.market, *balanced_choices(point))
    if economy.is_walrasian:
        prices /= prices.sum()
    return Outcome.of_one_period(prices, holdings, trades)


def newton_proposals(
    economy: Economy, start: Outcome | Floats | None, search: Search, persist: bool = True
) -> Iterator[Proposal]:
    near = start.prices if isinstance(start, Outcome) else start
    began = time.perf_counter()
    for point in _end_points(economy, None if near is None else near[0], search):
        outcome = outcome_at(economy, point)
        search.solver_seconds += time.perf_counter() - began
        yield Proposal(outcome, "newton", _SOLVER)
        if not persist:
            return
        began = time.perf_counter()


def _end_points(economy: Economy, near: Floats | None, search: Search) -> Iterator[Point]:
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
        yield find_root(compiled, start, 40, on_step)[0]
    yield find_root(system, first, 40, on_step)[0]
    guess = system.first_guess()
    yield follow_adjustment(system, adjusted(system, guess, 10), 150, on_step)[0]
    if system.tokens_issued:
        # Near the critical rate few traders trade, so approach it from a small tax.
        log_prices = guess
        for share in (0.01, 0.1, 0.3, 0.5, 0.7, 0.85, 0.95, 1.0):
            point, _ = follow_adjustment(system.with_tax_scaled(share), log_prices, 40, on_step)
            log_prices = point.log_prices
        yield point
    random = np.random.default_rng(0)
    for _ in range(_RESTARTS):
        shaken = adjusted(system, guess + random.normal(0, 2, len(guess)), 5)
        yield follow_adjustment(system, shaken, 100, on_step)[0]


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
