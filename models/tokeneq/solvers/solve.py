"""Choosing a method, and turning its proposals into a checked equilibrium or a clear refusal."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from tokeneq.economy import labelled
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.allocation import Allocation
from tokeneq.equilibrium.existence import refuse_if_evident, refuse_if_tax_too_high
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputError
from tokeneq.solvers.attempts import Guess, Method, Options, Search, checked_attempt
from tokeneq.solvers.ipopt.method import IPOPT
from tokeneq.solvers.methods import methods_for
from tokeneq.solvers.search import Multistart

# Above this the existence test costs more than a solve, so it waits for a first failure.
_MOST_PAIRS_TESTED_FIRST = 100_000


def solve(
    economy: Economy,
    method: str = "auto",
    *,
    formulation: str = "compact",
    start: Any = None,
    time_limit: float | None = None,
    thorough: bool = False,
    ipopt_options: Options | None = None,
    ipopt_executable: str | Path | None = None,
    log: TextIO | None = None,
    progress: Callable[[str], None] | None = None,
) -> Equilibrium:
    """Find prices at which every market clears, and check them outside the solver.

    Args:
        economy: The economy to solve.
        method: `"ipopt"` for the whole Pyomo model, `"newton"` for the method that suits large
            economies, or `"auto"` to choose by size and try the other on failure.
        formulation: `"compact"`, with one budget for each trader, or `"enumerated"`, with the
            paper's constraint for every set of goods. Only Ipopt takes the second.
        start: An earlier result, or a price for each good, to start from.
        time_limit: Seconds after which to give up. By default there is no limit.
        thorough: Make every attempt, which can take minutes. By default the search of a small
            economy gives up after half a minute, and sooner if a cause of failure is known.
        ipopt_options: Options for Ipopt by name, such as `{"max_iter": 1000}`.
        ipopt_executable: The path of an Ipopt program, or `"library"` for the one that pip
            installed. By default the first that works is used.
        log: A text stream, such as `sys.stdout`, for the solver's log.
        progress: A function that is called with the name of each stage.

    Returns:
        One equilibrium; `solve_all` looks for others. Prices are in tokens per unit of each good.
            Without tokens they sum to 1, or are counted in the numeraire.

    Raises:
        NoMonetaryEquilibrium: It is proved that there is no equilibrium.
        EquilibriumNotFound: Nothing passed the check, and nothing was proved. Its `cause` may
            tell why.
        InputError: An argument is wrong, or the economy would not fit in memory.

    Examples:
        >>> import tokeneq
        >>> economy = tokeneq.example("paper/tokens")
        >>> result = tokeneq.solve(economy)
        >>> result.prices.round(3).to_dict()
        {'apples': 2.075, 'pears': 2.022}

        Twice the tokens give twice the prices.

        >>> tokeneq.solve(economy.replace(tokens=12), start=result).prices.round(2).tolist()
        [4.15, 4.04]
    """
    search = Search(
        formulation, time_limit, ipopt_options or {}, ipopt_executable, log, progress, thorough
    )
    return _solve(economy, methods_for(economy, method, formulation), start, search)


def solve_nearby(economy: Economy, start: Any, **options: Any) -> Equilibrium:
    """As `solve`, but Newton goes first: from a close start it costs far less than the model."""
    options["ipopt_options"] = options.get("ipopt_options") or {}
    methods = sorted(methods_for(economy, "auto", "compact"), key=lambda method: method is IPOPT)
    return _solve(economy, methods, start, Search(**options))


def _solve(economy: Economy, methods: list[Method], start: Any, search: Search) -> Equilibrium:
    first, multistart = _read_start(economy, start), Multistart(economy, methods, search)
    hopeful = methods[0] is not IPOPT and np.prod(economy.shape) > _MOST_PAIRS_TESTED_FIRST
    with search.running():
        refuse_if_evident(economy)
        search.start = "a cold start" if first is None else "the given start"
        # In a large economy the proof costs as much as a solve, so one quick try goes before it.
        if hopeful and (result := checked_attempt(methods[0], economy, first, search, close=True)):
            return result
        refuse_if_tax_too_high(economy)
        if result := multistart.find(first):
            return result
    raise multistart.failure()


def refuse_if_disproved(economy: Economy) -> None:
    """Raise NoMonetaryEquilibrium if any of the proofs applies."""
    refuse_if_evident(economy)
    refuse_if_tax_too_high(economy)


def _read_start(economy: Economy, start: Any) -> Guess:
    """An outcome for the same traders and goods, or else quoted prices by period."""
    periods, _, goods = economy.shape
    if start is None or (isinstance(start, Outcome) and start.holdings.shape == economy.shape):
        return start
    if isinstance(start, Allocation):
        earlier = start.economy
        if (
            (earlier.shape, earlier.firm_count) == (economy.shape, economy.firm_count)
            and earlier.goods.equals(economy.goods)
            and earlier.traders.equals(economy.traders)
        ):
            return start.outcome
        start = start.prices
    if isinstance(start, pd.Series) and start.index.nlevels == 2:
        prices = start.reindex(economy.dated(economy.goods)).to_numpy(dtype=float)
    elif np.shape(start) == (periods, goods):
        prices = np.asarray(start, dtype=float)
    else:
        prices = np.tile(labelled.numbers_along(economy.axes[2], start, "start", np.nan), periods)
    if (prices < 0).any() or np.isinf(prices).any() or not (prices > 0).any():
        raise InputError("start must hold prices of this economy's goods: finite, and 0 or more.")
    return prices.reshape(periods, goods)
