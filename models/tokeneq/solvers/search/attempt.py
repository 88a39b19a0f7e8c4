"""One try of a method from one start. A try that breaks down has only failed."""

from collections.abc import Iterator

from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.check import check_outcome
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import TokeneqError
from tokeneq.solvers.search.interface import Guess, Method
from tokeneq.solvers.search.state import Proposal, Search

_GOOD_ENOUGH_FOR_A_START = 1e-4


def _proposals(
    method: Method, economy: Economy, guess: Guess, search: Search, close: bool
) -> Iterator[Proposal]:
    try:
        yield from method.attempt(economy, guess, search, close)
    except TokeneqError:
        raise
    except (ArithmeticError, ValueError):
        search.remark = f"The last run of {method.name} met a number that is not finite."


def verdicts(
    method: Method, economy: Economy, guess: Guess, search: Search, close: bool = False
) -> Iterator[Equilibrium | None]:
    """The check's verdict on each proposal of one try."""
    for proposal in _proposals(method, economy, guess, search, close):
        yield search.judge(economy, proposal)


def checked_attempt(
    method: Method, economy: Economy, guess: Guess, search: Search, close: bool = False
) -> Equilibrium | None:
    """The first proposal that passes the check."""
    return next(filter(None, verdicts(method, economy, guess, search, close)), None)


def rough_attempt(
    method: Method, economy: Economy, guess: Guess, search: Search, close: bool = False
) -> Outcome | None:
    """The first proposal that is near enough to start from. It is never a result."""
    for proposal in _proposals(method, economy, guess, search, close):
        outcome = proposal.outcome
        if proposal.converged:
            return outcome
        if check_outcome(economy, outcome).max_residual <= _GOOD_ENOUGH_FOR_A_START:
            return outcome
    return None
