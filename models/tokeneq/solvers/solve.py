"""Choosing a method, and turning its proposals into a checked equilibrium or a clear refusal."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from tokeneq.arrays import Floats
from tokeneq.economy import labelled
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.allocation import Allocation
from tokeneq.equilibrium.existence import refuse_if_evident, refuse_if_tax_too_high
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import EquilibriumNotFound, InputError, require_one_of
from tokeneq.formulation.limits import require_formulation
from tokeneq.solvers import memory
from tokeneq.solvers.joint.routes.interface import Options
from tokeneq.solvers.reduced.method import newton_applies, newton_proposals
from tokeneq.solvers.search.state import OutOfTime, Proposal, Search

METHODS = ("auto", "ipopt", "newton")
MOST_PAIRS_FOR_IPOPT = 20_000
# Above this the existence test costs more than a solve, so it waits for a first failure.
_MOST_PAIRS_TESTED_FIRST = 100_000


def solve(
    economy: Economy,
    method: str = "auto",
    *,
    formulation: str = "compact",
    start: Any = None,
    time_limit: float | None = None,
    ipopt_options: Options | None = None,
    ipopt_executable: str | Path | None = None,
    log: TextIO | None = None,
    progress: Callable[[str], None] | None = None,
) -> Equilibrium:
    """A checked equilibrium. Raises NoMonetaryEquilibrium or EquilibriumNotFound otherwise.

    `start` is an earlier result or a price for each good. `time_limit` is in seconds. The solver's
    log goes to the stream `log`, and `progress` is called with the name of each stage.
    """
    search = Search(formulation, time_limit, ipopt_options or {}, ipopt_executable, log, progress)
    methods = methods_for(economy, method, formulation)
    first = _read_start(economy, start)
    refuse_if_evident(economy)
    tested = methods[0] == "ipopt" or np.prod(economy.shape) <= _MOST_PAIRS_TESTED_FIRST
    if tested:
        refuse_if_tax_too_high(economy)
    with np.errstate(all="ignore"), suppress(OutOfTime):
        for name in methods:
            for proposal in proposals(economy, name, first, search):
                if (result := search.judge(economy, proposal)) is not None:
                    return result
                if not tested:
                    tested = True
                    refuse_if_tax_too_high(economy)
    raise search.failure()


def solve_nearby(economy: Economy, start: Any, **options: Any) -> Equilibrium:
    """From a close start, Newton's few steps cost far less than building the model.

    Each of the two tries has the whole `time_limit`.
    """
    if newton_applies(economy):
        with suppress(EquilibriumNotFound):
            return solve(economy, "newton", start=start, **options)
    return solve(economy, start=start, **options)


def methods_for(economy: Economy, method: str, formulation: str) -> list[str]:
    """The methods to try, in order."""
    if not isinstance(economy, Economy):
        raise InputError("Give an Economy. read_economy makes one from files.")
    require_one_of("method", method, METHODS)
    require_formulation(economy, formulation)
    newton = newton_applies(economy) and formulation == "compact"
    if method == "newton" and not newton:
        raise InputError(
            "The newton method takes one period of CES or Cobb-Douglas traders without nests, and "
            "has no enumerated formulation. Use ipopt or auto."
        )
    methods = [method]
    if method == "auto":
        methods = ["ipopt", "newton"] if newton else ["ipopt"]
        if np.prod(economy.shape) > MOST_PAIRS_FOR_IPOPT:
            methods.reverse()
    if fitting := [name for name in methods if memory.fits(economy, name)]:
        return fitting
    helps = newton and memory.fits(economy, "newton")
    raise memory.too_large(economy, methods[0], "The newton method would fit. Or: " * helps)


def proposals(
    economy: Economy,
    method: str,
    start: Outcome | Floats | None,
    search: Search,
    persist: bool = True,
) -> Iterator[Proposal]:
    if method == "newton":
        return newton_proposals(economy, start, search, persist)
    from tokeneq.solvers.joint.method import ipopt_proposals  # Pyomo is slow to import

    return ipopt_proposals(economy, start, search, persist)


def _read_start(economy: Economy, start: Any) -> Outcome | Floats | None:
    """An outcome for the same traders and goods, or else quoted prices by period."""
    periods, _, goods = economy.shape
    if start is None or (isinstance(start, Outcome) and start.holdings.shape == economy.shape):
        return start
    if isinstance(start, Allocation):
        earlier = start.economy
        if (
            earlier.shape == economy.shape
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
