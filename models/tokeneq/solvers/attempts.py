"""What a method is, and how its proposals become an equilibrium: the check decides.

A *run* is one call of a solver. An *attempt* is a method's runs from one start, each of which
yields a `Proposal`. A `Search` carries the settings and the costs through all the attempts.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.bands import centred
from tokeneq.equilibrium.check import Check, check_outcome
from tokeneq.equilibrium.existence import critical_tax_rate, hint, unable_to_subsist
from tokeneq.equilibrium.outcome import Outcome, firm_accounts
from tokeneq.equilibrium.result import Equilibrium, SolverInfo
from tokeneq.equilibrium.steady_paths import closed
from tokeneq.errors import EquilibriumNotFound, listed
from tokeneq.time_limits import OutOfTime, enforcing, limit_from_now

Options = Mapping[str, str | int | float]  # Ipopt's, by name
# None for a cold start; quoted prices by period and good; or an outcome, which may be that of a
# neighbouring economy with the same periods, traders and goods.
Guess = Outcome | Floats | None

_GOOD_ENOUGH_FOR_A_START, _NEARLY_RIGHT = 1e-4, 1e-3  # by the check
_VANISHING_TAX = 1e-6  # of the tax that all goods could bear


class Proposal(NamedTuple):
    """What a method puts forward for the check."""

    outcome: Outcome
    method: str
    solver: SolverInfo
    refinement: float | None = None
    converged: bool = False  # in the method's own opinion, which is enough only for a start
    run: str = ""  # which of the method's runs made it

    @classmethod
    def of(cls, result: Equilibrium) -> "Proposal":
        return cls(
            result.outcome, result.method, result.solver, result.refinement, run=result.found_by
        )


class Method(NamedTuple):
    """A way to propose equilibria.

    `obstacle(economy, formulation)` says why the method cannot take an economy, or is None.

    `attempt(economy, guess, search, close)` yields the proposals from one start. With `close`, the
    guess is one of many that are meant to lie near an equilibrium, perhaps an unstable one: the
    method does not move off it, and gives up early.

    `first_attempt(economy, guess, search)` makes only the runs that solve most economies.
    """

    name: str
    obstacle: Callable[[Economy, str], str | None]
    needed_bytes: Callable[[Economy], float]
    attempt: Callable[[Economy, Guess, "Search", bool], Iterator[Proposal]]
    first_attempt: Callable[[Economy, Guess, "Search"], Iterator[Proposal]]


class _NearestMiss(NamedTuple):
    rank: tuple[float, float]
    check: Check
    findings: list[str]


class _WorkSpent(Exception):
    """Unwinds the attempts that have used up their allowance."""


@dataclass
class Search:
    """One search for an equilibrium: its settings, its running costs and its nearest miss."""

    formulation: str = "compact"
    time_limit: float | None = None
    ipopt_options: Options = field(default_factory=dict)
    ipopt_executable: str | Path | None = None
    log: TextIO | None = None
    progress: Callable[[str], None] | None = None
    thorough: bool = False

    def __post_init__(self) -> None:
        self.began, self.limit = time.monotonic(), limit_from_now(self.time_limit)
        self.iterations, self.solver_seconds = 0, 0.0
        self.work = 0.0  # iterations, weighted by their usual cost
        self.start = ""  # where the present attempt began, in words
        self.remark = ""  # how the last run ended
        self.out_of_time = ""  # a sentence, once the time limit has ended the search
        self._most_work = self._most_seconds = np.inf  # the second is on the thread's clock
        self._nearest: _NearestMiss | None = None

    def apart(self) -> "Search":
        """A search of another economy, with the same settings and deadlines, and no log."""
        other = Search(self.formulation, None, self.ipopt_options, self.ipopt_executable)
        other.progress, other.thorough = self.progress, self.thorough
        other.limit, other._most_seconds = self.limit, self._most_seconds
        return other

    @property
    def deadline(self) -> float:
        return self.limit.deadline

    @contextmanager
    def running(self) -> Iterator[None]:
        """Work inside is cut short at the time limit, and may meet numbers that are not finite."""
        try:
            with np.errstate(all="ignore"), enforcing(self.limit):
                yield
        except OutOfTime as error:
            self.remark = self.out_of_time = str(error)

    @contextmanager
    def within(self, work: float = np.inf, seconds: float = np.inf) -> Iterator[None]:
        """What is inside is given up, in silence, after this much more work or processor time."""
        outer = self._most_work, self._most_seconds
        self._most_work = min(self._most_work, self.work + work)
        self._most_seconds = min(self._most_seconds, time.thread_time() + seconds)
        try:
            yield
        except _WorkSpent:
            self._most_work, self._most_seconds = outer
            self._require_work_left()
        finally:
            self._most_work, self._most_seconds = outer

    def _require_work_left(self) -> None:
        if self.work > self._most_work or time.thread_time() > self._most_seconds:
            raise _WorkSpent

    def report(self, stage: str) -> None:
        if self.progress is not None:
            self.progress(stage)

    def carry_on(self, stage: str) -> None:
        """Announce the next stage, unless the time or the allowance is used up."""
        try:
            self.limit.check()
        except OutOfTime as error:
            self.remark = str(error)
            raise
        self._require_work_left()
        self.report(stage)

    def judge(
        self, economy: Economy, proposal: Proposal, centre: bool = True
    ) -> Equilibrium | None:
        """The only way from a proposal to an equilibrium."""
        self.report("checking")
        outcome = proposal.outcome
        candidates = [outcome]
        if centre and (moved := centred(economy, outcome)) is not outcome:
            candidates.insert(0, moved)
        for candidate in (closed(economy, one) for one in candidates):
            check = check_outcome(economy, candidate)
            if check.passed:
                return Equilibrium(
                    economy,
                    candidate,
                    check,
                    method=proposal.method,
                    formulation=self.formulation if proposal.method == "ipopt" else None,
                    solver=proposal.solver,
                    iterations=self.iterations,
                    seconds=time.monotonic() - self.began,
                    solver_seconds=self.solver_seconds,
                    refinement=proposal.refinement,
                    found_by=", from ".join(filter(None, [proposal.run, self.start])),
                )
        # A point where tokens are worthless solves the model in the limit, so it says the most.
        worthless = check.max_residual > _NEARLY_RIGHT and _are_tokens_worthless(economy, outcome)
        rank = _NEARLY_RIGHT if worthless else check.max_residual, check.max_residual
        if self._nearest is None or rank < self._nearest.rank:
            findings = [f"At the nearest miss, {check}.", _on_unmet_needs(economy, outcome)]
            if worthless:
                findings.append("There, prices rose until tokens were worthless.")
            self._nearest = _NearestMiss(rank, check, findings)
        return None

    def nearest_miss(self) -> list[str]:
        """Sentences on the best proposal that the check refused."""
        return self._nearest.findings if self._nearest else []

    def failure(self, sentences: Iterable[str], kind: str = "equilibrium") -> EquilibriumNotFound:
        first = f"No {kind} was found, which does not prove that none exists."
        residual = self._nearest.check.max_residual if self._nearest else None
        message = " ".join(filter(None, [first, *sentences]))
        return EquilibriumNotFound(message, residual, self.iterations)


def first_attempt(
    method: Method, economy: Economy, guess: Guess, search: Search
) -> Equilibrium | None:
    """The first proposal of the method's `first_attempt` that passes the check."""
    return _first_passing(method.first_attempt(economy, guess, search), economy, search)


def checked_attempt(
    method: Method, economy: Economy, guess: Guess, search: Search, close: bool = False
) -> Equilibrium | None:
    """The first proposal of a whole attempt that passes the check."""
    return _first_passing(method.attempt(economy, guess, search, close), economy, search)


def rough_attempt(
    method: Method, economy: Economy, guess: Guess, search: Search, close: bool = False
) -> Outcome | None:
    """The first proposal that is near enough to start from. It is never a result."""
    for proposal in _until_breakdown(method.attempt(economy, guess, search, close), search):
        outcome = proposal.outcome
        if proposal.converged:
            return outcome
        if check_outcome(economy, outcome).max_residual <= _GOOD_ENOUGH_FOR_A_START:
            return outcome
    return None


def _first_passing(
    proposals: Iterator[Proposal], economy: Economy, search: Search
) -> Equilibrium | None:
    verdicts = (search.judge(economy, one) for one in _until_breakdown(proposals, search))
    return next(filter(None, verdicts), None)


def _until_breakdown(proposals: Iterator[Proposal], search: Search) -> Iterator[Proposal]:
    """Only a fault of arithmetic is a failed attempt. Any other is ours, and must be seen."""
    try:
        yield from proposals
    except (ArithmeticError, np.linalg.LinAlgError):
        search.remark = "The last run met a number that is not finite."


def other_causes(economy: Economy) -> Iterator[str]:
    """Sentences about the economy itself, whatever the solvers did."""
    yield hint(economy)
    market = economy.markets[0]
    for place, family in enumerate(market.families):
        if limits := family.limits:
            yield (
                f"The custom utility of {listed(economy.traders[market.family_of == place])} has "
                f"a limited domain, as {' and '.join(limits)} must stay above 0. There is no "
                "equilibrium unless every trader can afford a bundle inside their domain."
            )


def _on_unmet_needs(economy: Economy, outcome: Outcome) -> str:
    """A sentence on who could not subsist at a failed point, or an empty string."""
    if not economy.has_subsistence or not (who := unable_to_subsist(economy, outcome, 1e-3)).any():
        return ""
    return (
        f"At those prices trader {listed(economy.traders[who])} could not afford their subsistence "
        "quantities, or only just. Lower those, or give them more goods or money."
    )


def _are_tokens_worthless(economy: Economy, outcome: Outcome) -> bool:
    """Whether prices have run away from what the tax on the remaining trade can hold."""
    market, prices = economy.markets[0], outcome.prices[0]
    taxable = float(prices @ market.quantity_scale * market.wedges.max())
    tax = float(market.counts @ np.maximum(outcome.trades[0], 0.0) @ (prices * market.wedges))
    if economy.firms is not None:
        taxable = float(prices @ market.quantity_scale * market.all_wedges.max())
        tax += float(firm_accounts(economy, outcome).tax[0].sum())
    vanishing = min(tax, market.tokens_issued) < _VANISHING_TAX * taxable
    return vanishing and critical_tax_rate(economy) is None
