"""What is tried when every method's first attempt fails, in order of cost."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputError
from tokeneq.solvers.search.attempt import checked_attempt, rough_attempt
from tokeneq.solvers.search.easier import easier_economy
from tokeneq.solvers.search.interface import Method
from tokeneq.solvers.search.path import follow
from tokeneq.solvers.search.separate_periods import can_be_separated, period_by_period
from tokeneq.solvers.search.starts import ADJUSTMENT_STEPS, even_prices, rough_outcome
from tokeneq.solvers.search.state import Search

_STARTS_FOR_EACH_PRICE, _MOST_STARTS = 6, 36
_CONTINUATION_TRIES = 40
# Before continuation, which costs as much as many. Starts are seldom the cure in a large economy.
_EARLY_STARTS_FOR_EACH_METHOD, _EARLY_STARTS_IF_LARGE = 8, 3
_MOST_PAIRS_IF_SMALL = 2_000
_LEVELS = (-1.0, 4.0)  # of the starts, in logs
_SPREADS = (0.4, 1.0, 2.0)  # of the starts, in log prices


def fall_back(methods: Sequence[Method], economy: Economy, search: Search) -> Equilibrium | None:
    """`methods` are in order of cost. They take turns, and a dearer one gets fewer."""
    if can_be_separated(economy):
        return period_by_period(economy, search, partial(_from_cold, methods))
    return _by_other_ways(methods, economy, search)


def _from_cold(methods: Sequence[Method], economy: Economy, search: Search) -> Equilibrium | None:
    firsts = (checked_attempt(method, economy, None, search) for method in methods)
    return next(filter(None, firsts), None) or _by_other_ways(methods, economy, search)


def _by_other_ways(
    methods: Sequence[Method], economy: Economy, search: Search
) -> Equilibrium | None:
    starts = list(_seeded_starts(economy))
    early = min(_EARLY_STARTS_FOR_EACH_METHOD * len(methods), len(starts) // 2)
    if np.prod(economy.shape) > _MOST_PAIRS_IF_SMALL:
        early = _EARLY_STARTS_IF_LARGE
    for count, prices in enumerate(starts):
        for method, rarity in zip(methods, (1, 2), strict=False):
            tries = _CONTINUATION_TRIES // rarity
            if count == early and (result := _continued(method, economy, search, tries)):
                return result
            if count % rarity:
                continue
            search.carry_on(f"trying starting point {count + 1}")
            # A patient try leads away from an unstable equilibrium, so every other one is not.
            if result := checked_attempt(
                method, economy, prices, search, close=count % 4 in (1, 2)
            ):
                return result
    return None


def _continued(method: Method, economy: Economy, search: Search, tries: int) -> Equilibrium | None:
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
        list(follow(advance, first, most_tries=tries))
    return result


def _seeded_starts(economy: Economy) -> Iterator[Floats]:
    """Quoted prices by period. The more of them are unknown, the more starts there are."""
    centres = even_prices(economy), rough_outcome(economy, None, ADJUSTMENT_STEPS).prices
    may_be_free = np.any([market.wanted & ~market.scarce for market in economy.markets], axis=0)
    unknown = max(int(np.count_nonzero(centres[0])) - 1, 1)
    for count in range(min(_STARTS_FOR_EACH_PRICE * unknown, _MOST_STARTS)):
        random, adjusted = np.random.default_rng(count), count % 4 == 1
        prices = centres[adjusted] * random.lognormal(0, _SPREADS[count % 3], centres[0].shape)
        if not adjusted:  # the thinner the trade, the higher the prices at which it pays the tax
            prices *= np.exp(random.uniform(*_LEVELS))
        if count % 5 > 2 and may_be_free.any():
            prices[:, random.choice(np.flatnonzero(may_be_free))] = 0.0
        yield prices
