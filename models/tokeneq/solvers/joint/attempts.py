"""One attempt with Ipopt: the runs that are made from one start."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.check import check_outcome
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.solvers.joint.model_run import ModelRun, Plan
from tokeneq.solvers.joint.run import COLD, WARM
from tokeneq.solvers.search.interface import Guess
from tokeneq.solvers.search.starts import ADJUSTMENT_STEPS, rough_is_exact, rough_outcome
from tokeneq.solvers.search.state import Proposal, Search

_NEAR = 0.1  # by the check
_SMOOTHED = Plan(None)
_QUICK_COLD, _QUICK_WARM = Plan({**COLD, "max_iter": 70}), Plan({**WARM, "max_iter": 30})
_RESUMED = Plan({**WARM, "max_iter": 80})


def ipopt_attempt(
    economy: Economy, guess: Guess, search: Search, close: bool
) -> Iterator[Proposal]:
    start = first_point(economy, guess, close)
    plans = [_SMOOTHED]
    # Smoothing would throw away what a good start knows.
    if isinstance(guess, Outcome):
        plans.insert(0, _QUICK_WARM)
    elif close or is_near(economy, start):
        plans.insert(0, _QUICK_COLD)
    if any((market.wanted & ~market.scarce).any() for market in economy.markets):
        plans.append(plans[0]._replace(all_goods_scarce=True))
    for plan in plans:
        yield from _with_rescaling(economy, start, plan, search)


def is_near(economy: Economy, start: Outcome) -> bool:
    return rough_is_exact(economy) and check_outcome(economy, start).max_residual < _NEAR


def _with_rescaling(
    economy: Economy, start: Outcome, plan: Plan, search: Search
) -> Iterator[Proposal]:
    """The model is scaled by its start, so a run from where another ended is better posed."""
    for count in range(3):
        run = ModelRun(economy, start, plan, search)
        yield from run.proposals()
        if run.outcome is None or not (run.converged if count else run.came_near):
            return
        start, plan = first_point(economy, run.outcome, close=True), _RESUMED
        del run  # two large models must not be held at once


def first_point(economy: Economy, guess: Guess, close: bool) -> Outcome:
    if not isinstance(guess, Outcome) or rough_is_exact(economy):
        return rough_outcome(economy, guess, 0 if close else ADJUSTMENT_STEPS)
    endowments = np.array([market.endowments for market in economy.markets])
    holdings = np.where(guess.trades == 0, endowments, guess.holdings)
    trades = np.where(endowments + guess.trades == holdings, guess.trades, holdings - endowments)
    return replace(guess, holdings=holdings, trades=trades)
