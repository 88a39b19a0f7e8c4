"""What is tried when every method's first attempt fails, in order of cost."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputError
from tokeneq.solvers.search.attempt import checked_attempt, rough_attempt
from tokeneq.solvers.search.easier import easier_economy
from tokeneq.solvers.search.interface import Method
from tokeneq.solvers.search.path import follow
from tokeneq.solvers.search.starts import ADJUSTMENT_STEPS, even_prices, rough_outcome
from tokeneq.solvers.search.state import Search

_SEEDED_STARTS = 24
_SPREADS = (0.4, 1.0, 2.0)  # of the starts, in log prices


def fall_back(methods: Sequence[Method], economy: Economy, search: Search) -> Equilibrium | None:
    tries = [
        *(partial(_after_long_adjustment, method) for method in methods if not method.reference),
        *(partial(_continued, method) for method in methods),
        partial(_from_seeded_starts, methods),
    ]
    return next(filter(None, (one(economy, search) for one in tries)), None)


def _after_long_adjustment(method: Method, economy: Economy, search: Search) -> Equilibrium | None:
    """Along a chain of markets, a step of price adjustment carries news only one link."""
    outcome = None
    for _ in range(min(1 + economy.shape[0] * economy.shape[2] // 10, 10)):
        search.carry_on("adjusting prices")
        outcome = rough_outcome(economy, outcome, 10 * ADJUSTMENT_STEPS)
    return checked_attempt(method, economy, outcome, search, close=True)


def _continued(method: Method, economy: Economy, search: Search) -> Equilibrium | None:
    """The method follows the path by itself, from a cold start at the easy end."""
    result: Equilibrium | None = None

    def on_the_way(place: float, last: Outcome | None) -> Outcome | None:
        try:
            easier = easier_economy(economy, place)
        except InputError:  # a fault of this economy is none of the user's
            return None
        return rough_attempt(method, easier, last, search, close=last is not None)

    def advance(place: float, last: Outcome) -> Outcome | None:
        nonlocal result
        search.carry_on(f"continuing from an easier economy, {place:.0%} of the way")
        if place < 1:
            return on_the_way(place, last)
        result = checked_attempt(method, economy, last, search, close=True)
        return None if result is None else result.outcome

    search.carry_on("solving an easier economy")
    if (first := on_the_way(0.0, None)) is not None:
        list(follow(advance, first))
    return result


def _from_seeded_starts(
    methods: Sequence[Method], economy: Economy, search: Search
) -> Equilibrium | None:
    """Price adjustment leads away from an unstable equilibrium, so most starts have none."""
    centres = even_prices(economy), rough_outcome(economy, None, ADJUSTMENT_STEPS).prices
    random = np.random.default_rng(0)
    for count in range(_SEEDED_STARTS):
        search.carry_on(f"seeded start {count + 1}")
        prices = centres[count % 4 == 1] * random.lognormal(
            0, _SPREADS[count % 3], centres[0].shape
        )
        for method in methods:
            if result := checked_attempt(method, economy, prices, search, close=count % 5 < 4):
                return result
    return None
