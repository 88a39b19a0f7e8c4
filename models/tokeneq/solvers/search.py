"""The search: which attempts each method makes, in what order, and how much work they may take.

1. Each method makes its first attempt, from the given start and then from a cold one. The runs of
   an attempt, with their tolerances, are tabled in `newton.method` and `ipopt.runs`.
2. Periods that nothing links are searched one by one, each from step 1.
3. The economy is tested for an equilibrium with worthless tokens (`diagnosis`).
4. The table `STEPS`, at the foot of this module, is gone through in rounds: a multistart. Among
   many goods Ipopt joins only here, three rounds late, if the Newton method is at hand.

Where the Newton method is at hand, the search is rationed unless it is `thorough`. A small economy
gets 24 s of the processor, and each step a share of work. Once a cause of failure is known, the
rounds end after `_WORK_WITH_A_CAUSE`, or in a large economy after three of them. Work is counted in
steps of the homotopy, so every machine makes the same attempts.
"""

import time
from collections.abc import Callable, Container, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import FEW_GOODS, Floats
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.equilibrium.steady_paths import with_hoard_incomes
from tokeneq.errors import EquilibriumNotFound, InputError
from tokeneq.solvers import diagnosis
from tokeneq.solvers.attempts import (
    Guess,
    Method,
    Proposal,
    Search,
    checked_attempt,
    first_attempt,
    rough_attempt,
)
from tokeneq.solvers.continuation import easier_economy, follow
from tokeneq.solvers.diagnosis import WORTHLESS_TOKENS, Diagnosis
from tokeneq.solvers.methods import BY_NAME, needs_no_model
from tokeneq.solvers.newton.method import is_small
from tokeneq.solvers.starts import ADJUSTMENT_STEPS, even_prices, rough_outcome

_ROUNDS_FOR_EACH_PRICE, _MOST_ROUNDS, _ROUNDS_IF_LARGE_WITH_A_CAUSE = 4, 24, 3
_SECONDS_TO_SEARCH, _SECONDS_TO_ADVISE = 24.0, 4.0
# After round 0, in one period and over time. An equilibrium that exists beside needs or a poll tax
# that cannot always be afforded is much harder to find than one beside worthless tokens.
_WORK_WITH_A_CAUSE = {True: (800, 2000), False: (800, np.inf)}  # by whether tokens are worthless
_LOCAL_TRIES, _CONTINUATION_TRIES = 8, 30
_LEVELS, _SPREADS = (-1.0, 4.0), (0.4, 1.0, 2.0)  # of random starts, in log prices


@dataclass
class Multistart:
    """The search of one economy. `methods` are in the order of their first attempts."""

    economy: Economy
    methods: Sequence[Method]
    search: Search
    diagnosis: Diagnosis | None = None
    failed_period: str | None = None  # if they were searched one by one
    _starts_drawn: int = 0

    def find(self, guess: Guess = None) -> Equilibrium | None:
        economy, search, began = self.economy, self.search, time.thread_time()
        at_once = [method for method in self.methods if not self._delay(method.name)]
        for start, method in product([None] if guess is None else [guess, None], at_once):
            search.start = "a cold start" if start is None else "the given start"
            if result := first_attempt(method, economy, start, search):
                return result
        if economy.has_periods and not economy.periods_are_linked and _all_firms_open(economy):
            return self._period_by_period()
        self.diagnosis = diagnosis.worthless_tokens(self._cheapest_method, economy, search)
        seconds = _SECONDS_TO_SEARCH - (time.thread_time() - began)
        with search.within(seconds=seconds if self._is_rationed and is_small(economy) else np.inf):
            return self._in_rounds()
        return None

    def failure(self) -> EquilibriumNotFound:
        """The error to raise when nothing was found, with the cause and what would work."""
        economy, search, method = self.economy, self.search, self._cheapest_method
        largest, is_complete = None, False
        seconds = _SECONDS_TO_ADVISE if self._is_rationed and is_small(economy) else np.inf
        with search.running(), search.within(seconds=seconds):
            if not (self.diagnosis or self._has_newton or self.failed_period):  # no step has asked
                self.diagnosis = diagnosis.unaffordable(method, economy, search)
            for found in diagnosis.remedies(method, economy, self.diagnosis, search):
                largest = found  # kept, though time may run out before the next
            is_complete = True
        return diagnosis.failure(
            economy, self.diagnosis, largest, is_complete, search, self.failed_period
        )

    @property
    def _has_newton(self) -> bool:
        return any(method.name == "newton" for method in self.methods)

    @property
    def _is_rationed(self) -> bool:
        return self._has_newton and not self.search.thorough

    @property
    def _cheapest_method(self) -> Method:
        """For a diagnosis, which gives no answer and so is not bound to the user's method."""
        able = needs_no_model(self.economy) and self.search.formulation == "compact"
        return BY_NAME["newton" if able else "ipopt"]

    def _delay(self, method: str) -> int:
        """In rounds. Among many goods one run of Ipopt costs as much as dozens of Newton's."""
        waits = method == "ipopt" and self._has_newton and self.economy.shape[2] > FEW_GOODS
        return _ROUNDS_IF_LARGE_WITH_A_CAUSE * waits

    def _in_rounds(self) -> Equilibrium | None:
        economy, search = self.economy, self.search
        by_name = {method.name: method for method in self.methods}
        steps = [step for step in STEPS if step.method in by_name and step.applies(economy)]
        prices = sum(int(market.wanted.sum()) for market in economy.markets)
        rounds = min(_ROUNDS_FOR_EACH_PRICE * max(prices, 2), _MOST_ROUNDS)
        work_by_round_1 = search.work
        for count, step in product(range(rounds + 1), steps):
            if count == 0:
                work_by_round_1 = search.work
            work = self._allowance(step, count, search.work - work_by_round_1)
            if count - self._delay(step.method) in step.rounds and work > 0:
                with search.within(work):
                    if result := step.take(self, by_name[step.method]):
                        return result
        return None

    def _allowance(self, step: "Step", count: int, work_done: float) -> float:
        """The work that a step may do in round `count`."""
        if not self._is_rationed:
            return np.inf
        worthless = self.diagnosis is not None and self.diagnosis.cause == WORTHLESS_TOKENS
        if worthless and not step.despite_worthless_tokens:
            return 0.0
        if not is_small(self.economy):
            return 0.0 if self.diagnosis and count > _ROUNDS_IF_LARGE_WITH_A_CAUSE else np.inf
        if self.diagnosis is None or count == 0:
            return step.most_work
        return min(step.most_work, _WORK_WITH_A_CAUSE[worthless][self.economy.is_dated] - work_done)

    def _period_by_period(self) -> Equilibrium | None:
        """Otherwise one start would have to suit all the periods at once."""
        results, search = [], self.search
        for period, name in enumerate(self.economy.periods):
            own = search.apart()  # the nearest miss in one period is none of the whole economy
            own.log = search.log
            alone = Multistart(period_alone(self.economy, period), self.methods, own)
            try:
                result = alone.find()
            finally:
                search.iterations += own.iterations
                search.solver_seconds += own.solver_seconds
                self.diagnosis, self.failed_period = alone.diagnosis, name
            if result is None:
                search.remark = f"The search failed in period {name!r}."
                return None
            results.append(result)
        self.diagnosis, self.failed_period, search.start = None, None, ""
        return search.judge(self.economy, joined_periods(results))

    @cached_property
    def _centres(self) -> tuple[Floats, Floats]:
        return even_prices(self.economy), rough_outcome(self.economy, None, ADJUSTMENT_STEPS).prices

    def _random_start(self) -> Floats:
        """Quoted prices by period. The sequence is the same in every search of an economy."""
        random, markets = np.random.default_rng(self._starts_drawn), self.economy.markets
        self._starts_drawn += 1
        self.search.start = f"random start {self._starts_drawn}"
        self.search.carry_on(f"trying {self.search.start}")
        adjusted, spread = random.random() < 0.25, random.choice(_SPREADS)
        prices = self._centres[adjusted] * random.lognormal(0, spread, self._centres[0].shape)
        if not adjusted:  # the thinner the trade, the higher the prices at which it pays the tax
            prices *= np.exp(random.uniform(*_LEVELS))
        may_be_free = np.any([market.wanted & ~market.scarce for market in markets], axis=0)
        if random.random() < 0.4 and may_be_free.any():
            prices[:, random.choice(np.flatnonzero(may_be_free))] = 0.0
        return prices

    # The steps.

    def from_cold_start(self, method: Method) -> Equilibrium | None:
        """The whole attempt, with the runs that the first one left out."""
        self.search.start = "a cold start"
        return checked_attempt(method, self.economy, None, self.search)

    def from_random_start(self, method: Method) -> Equilibrium | None:
        return checked_attempt(method, self.economy, self._random_start(), self.search)

    def near_random_starts(self, method: Method) -> Equilibrium | None:
        """A whole attempt leads away from an unstable equilibrium, and a local one does not."""
        is_cheap = method.name == "newton" and not self.economy.is_dated
        for _ in range(_LOCAL_TRIES if is_cheap else 1):
            prices = self._random_start()
            self.search.start += " taken as close"
            if result := checked_attempt(method, self.economy, prices, self.search, close=True):
                return result
        return None

    def with_endless_hoard(self, method: Method) -> Equilibrium | None:
        self.search.start = "a cold start with an endless hoard"
        for richer, hoards in with_hoard_incomes(self.economy):
            if found := first_attempt(method, richer, None, self.search.apart()):
                outcome = replace(found.outcome, hoards=found.outcome.hoards + hoards)
                proposal = Proposal.of(found)._replace(outcome=outcome)
                if result := self.search.judge(self.economy, proposal):
                    return result
        return None

    def from_smaller_needs(self, method: Method) -> Equilibrium | None:
        """The bisection for needs or a poll tax that can be afforded may end near enough."""
        self.diagnosis = self.diagnosis or diagnosis.unaffordable(method, self.economy, self.search)
        if self.diagnosis is None or self.diagnosis.feasible is None:
            return None
        self.search.start = "an equilibrium with smaller needs or transfers"
        guess = self.diagnosis.feasible.result.outcome
        return first_attempt(method, self.economy, guess, self.search)

    def from_no_hoards(self, method: Method) -> Equilibrium | None:
        """Each period alone is far easier, and hoards are often small."""
        with suppress(InputError):  # a fault of that economy is none of the user's
            unlinked = self.economy.replace(token_life="expiring", horizon="finite")
            if found := Multistart(unlinked, [method], self.search.apart()).find():
                self.search.start = "an equilibrium without hoards"
                for one in self.methods:
                    if result := checked_attempt(
                        one, self.economy, found.outcome, self.search, close=True
                    ):
                        return result
        return None

    def from_easier_economy(self, method: Method) -> Equilibrium | None:
        """Parameter continuation in t, from a cold start at t = 0 to the economy itself at 1."""
        economy, search = self.economy, self.search
        result: Equilibrium | None = None

        def solve_at(t: float, last: Outcome | None) -> Outcome | None:
            nonlocal result
            search.carry_on(f"continuing from an easier economy, {t:.0%} of the way")
            if t == 1:
                result = checked_attempt(method, economy, last, search, close=True)
                return result.outcome if result else None
            try:
                easier = easier_economy(economy, t)
            except InputError:  # a fault of this economy is none of the user's
                return None
            return rough_attempt(method, easier, last, search, close=last is not None)

        search.start = "the continuation of an easier economy"
        if (first := solve_at(0.0, None)) is not None:
            list(follow(solve_at, first, most_tries=_CONTINUATION_TRIES))
        return result


def _all_firms_open(economy: Economy) -> bool:
    """Otherwise some period by itself would have a firm whose input does not exist."""
    return all(one.production is None or one.production.open.all() for one in economy.markets)


def period_alone(economy: Economy, period: int) -> Economy:
    """Those who are not alive stay, with nothing, so that every table keeps its shape."""
    market, settings = economy.markets[period], economy.settings()
    needs = None if market.subsistence is None else market.subsistence[None]
    settings |= {"endowments": market.endowments[None], "subsistence": needs, "periods": None}
    priced = market.scarce if market.scarce.any() else market.wanted  # or they would take it all
    settings |= {"weights": np.where(market.alive[:, None], market.weights, priced)[None]}
    settings |= {"trader_tokens": market.tokens, "transfer": market.transfers, "token_scale": 1.0}
    settings["horizon"] = "finite"
    return Economy(**settings)


def joined_periods(results: list[Equilibrium]) -> Proposal:
    """The answer is Ipopt's only if every period's is. The hardest period names the step."""
    parts = zip(*(vars(result.outcome).values() for result in results), strict=True)
    refinements = [result.refinement for result in results if result.refinement is not None]
    hardest = max(results, key=lambda result: result.iterations)
    return Proposal.of(min(results, key=lambda result: result.method == "ipopt"))._replace(
        outcome=Outcome(*map(np.concatenate, parts)),
        refinement=max(refinements, default=None),
        run=f"{hardest.found_by}, period by period",
    )


class Step(NamedTuple):
    method: str
    take: Callable[[Multistart, Method], Equilibrium | None]
    applies: Callable[[Economy], bool]
    rounds: Container[int]
    most_work: float  # in a small economy
    despite_worthless_tokens: bool  # whether it is taken where they are the known cause


def _always(_: Economy) -> bool:
    return True


def _has_dues(economy: Economy) -> bool:
    """Needs or a poll tax, whose constraints Ipopt handles better than Newton does."""
    return economy.has_subsistence or economy.markets[0].has_debtors


def _has_no_dues(economy: Economy) -> bool:
    return not _has_dues(economy)


def _has_own_hoards(economy: Economy) -> bool:
    return economy.can_hoard and not economy.policy.loans


def _may_hoard_for_ever(economy: Economy) -> bool:
    return bool(economy.lasting_hoarders.any())


_FROM_1 = range(1, _MOST_ROUNDS + 1)

# The last column says whether a step is taken where worthless tokens are the known cause. A step
# with no work is left out of a small economy's rationed search, where it rescues nothing.
# fmt: off
STEPS = (
    #    method    step                            for economies that   in rounds     work
    Step("newton", Multistart.from_cold_start,     is_small,            [0],          1200, True),
    Step("newton", Multistart.with_endless_hoard,  _may_hoard_for_ever, [0],          1200, True),
    Step("ipopt",  Multistart.with_endless_hoard,  _may_hoard_for_ever, [0],          1200, True),
    Step("newton", Multistart.near_random_starts,  _always,             _FROM_1,       500, True),
    Step("newton", Multistart.from_random_start,   _always,             _FROM_1,      1200, True),
    Step("newton", Multistart.from_smaller_needs,  _has_dues,           [0],           200, False),
    Step("newton", Multistart.from_no_hoards,      _has_own_hoards,     [1],           900, True),
    Step("ipopt",  Multistart.from_cold_start,     _has_dues,           [0],          2000, False),
    Step("ipopt",  Multistart.from_cold_start,     _has_no_dues,        [0],           400, False),
    Step("ipopt",  Multistart.near_random_starts,  _always,             _FROM_1,         0, False),
    Step("newton", Multistart.from_easier_economy, _always,             [3],             0, False),
    Step("ipopt",  Multistart.from_easier_economy, _always,             [4],             0, False),
)
# fmt: on
