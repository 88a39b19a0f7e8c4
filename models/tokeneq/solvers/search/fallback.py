"""What any method tries when its first attempt fails: continuation, and then seeded starts."""

from collections.abc import Callable

import numpy as np

from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.solvers.search.attempt import checked_attempt, rough_attempt
from tokeneq.solvers.search.easier import easier_economy
from tokeneq.solvers.search.interface import Method
from tokeneq.solvers.search.path import follow
from tokeneq.solvers.search.starts import ADJUSTMENT_STEPS, rough_outcome
from tokeneq.solvers.search.state import Search

_SEEDED_STARTS = 12


def fall_back(method: Method, economy: Economy, search: Search) -> Equilibrium | None:
    return _continued(
        method, economy, lambda place: easier_economy(economy, place, place), search
    ) or _from_seeded_starts(method, economy, search)


def _continued(
    method: Method, economy: Economy, economy_at: Callable[[float], Economy], search: Search
) -> Equilibrium | None:
    """The method follows the path by itself, from a cold start at the easy end."""
    result: Equilibrium | None = None

    def advance(place: float, last: Outcome) -> Outcome | None:
        nonlocal result
        search.carry_on(f"continuing from an easier economy, {place:.0%} of the way")
        if place < 1:
            return rough_attempt(method, economy_at(place), last, search, close=True)
        result = checked_attempt(method, economy, last, search, close=True)
        return None if result is None else result.outcome

    search.carry_on("solving an easier economy")
    if (first := rough_attempt(method, economy_at(0.0), None, search)) is not None:
        list(follow(advance, first))
    return result


def _from_seeded_starts(method: Method, economy: Economy, search: Search) -> Equilibrium | None:
    """Price adjustment leads away from an unstable equilibrium, so every other start has none."""
    centre = rough_outcome(economy, None, ADJUSTMENT_STEPS).prices
    random = np.random.default_rng(0)
    for count in range(_SEEDED_STARTS):
        search.carry_on(f"seeded start {count + 1}")
        prices = centre * random.lognormal(0, 1, centre.shape)
        if result := checked_attempt(method, economy, prices, search, close=count % 2 == 1):
            return result
    return None
