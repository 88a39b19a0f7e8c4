"""A seeded search for several equilibria, with the stability and index of each."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np
import pandas as pd
from scipy.stats import qmc

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.allocation import html_tables
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputError
from tokeneq.solvers import memory
from tokeneq.solvers.joint.linearisation import Singular, Tangent
from tokeneq.solvers.joint.routes.interface import Options
from tokeneq.solvers.methods import BY_NAME
from tokeneq.solvers.search.attempt import checked_attempt
from tokeneq.solvers.search.starts import rough_outcome
from tokeneq.solvers.search.state import OutOfTime, Search
from tokeneq.solvers.solve import solve

_SAME_PRICES = 1e-5  # in logs
# Of the starts round a centre, in logs. Among complements, equilibria lie far apart.
_SPREADS = (0.4, 1.2, 3.0, 8.0, 20.0)
_NEAR = 3.0
_DEGENERATE = 1e-9


class Stability(NamedTuple):
    """Both are None where excess demand has no slope of full rank."""

    stable: bool | None
    sign: int | None  # the index


def stability(result: Equilibrium) -> Stability:
    """Under the adjustment d log price / dt = excess demand / supply."""
    economy = result.economy
    if economy.has_periods or not memory.fits(economy, "ipopt"):
        return Stability(None, None)
    try:
        with np.errstate(all="ignore"):
            slopes = Tangent(result).excess_demand_slopes()
    except Singular:
        return Stability(None, None)
    return stability_of(slopes, economy.is_walrasian)


def stability_of(slopes: Floats, relative: bool) -> Stability:
    """From d (excess demand / supply) / d log price, among the prices that are determined."""
    scale = np.abs(slopes).max(initial=0.0)
    if relative:  # only prices relative to the last can move
        slopes = slopes[:-1, :-1] - slopes[-1, :-1]
    roots = np.linalg.eigvals(slopes)
    if (np.abs(roots) <= _DEGENERATE * max(scale, 1e-3)).any():
        return Stability(None, None)
    stable = bool((roots.real < -_DEGENERATE * np.abs(roots)).all())
    return Stability(stable, int(np.linalg.slogdet(-slopes).sign))


@dataclass(frozen=True, eq=False, repr=False)
class Equilibria(Sequence[Equilibrium]):
    """The distinct equilibria that `solve_all` found, in order of their prices.

    It is a sequence: `found[0]` is an `Equilibrium`, and `len(found)` counts them.

    Attributes:
        starts: How many starting points were tried.
    """

    found: tuple[Equilibrium, ...]
    stabilities: tuple[Stability, ...]
    starts: int

    def __getitem__(self, place: Any) -> Any:
        return self.found[place]

    def __len__(self) -> int:
        return len(self.found)

    @property
    def table(self) -> pd.DataFrame:
        """By equilibrium, from 1: `stable`, `index`, `price_level` and `max_residual`.

        `stable` says whether prices that rise with excess demand return to it from nearby. The
        `index` is +1 or -1. Both are blank where demand has no slope, and with several periods.
        """
        columns = {
            "stable": pd.array([one.stable for one in self.stabilities], dtype="boolean"),
            "index": pd.array([one.sign for one in self.stabilities], dtype="Int64"),
            "price_level": [result.price_level for result in self.found],
            "max_residual": [result.max_residual for result in self.found],
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(1, len(self) + 1, name="equilibrium"))

    @property
    def prices(self) -> pd.DataFrame:
        """Equilibria by goods, in the units of `Equilibrium.prices`."""
        return pd.DataFrame([result.prices for result in self.found], index=self.table.index)

    @property
    def index_sum(self) -> int | None:
        """The sum of the indices, which is +1 for a full list. None if one has no index."""
        signs = [one.sign for one in self.stabilities]
        return None if None in signs else sum(filter(None, signs))

    @property
    def complete(self) -> bool:
        """Whether it is proved that there is no other equilibrium."""
        return bool(self.found[0].unique)

    @property
    def warning(self) -> str | None:
        """Why the list may be incomplete, if the indices suggest so or cannot be summed."""
        if self.complete:
            return None
        if self.index_sum is None:
            return (
                "The test for missed equilibria (that the indices of all equilibria sum to +1) "
                "cannot be used, because not every equilibrium has an index. There is none with "
                "several periods, or where an equilibrium lies in a continuum of equilibria."
            )
        if self.index_sum != 1:
            return (
                f"The indices sum to {self.index_sum:+d}, but those of all equilibria must sum to "
                "+1. So the search has probably missed an equilibrium. Try more starts or another "
                "seed."
            )
        return None

    @property
    def notes(self) -> list[str]:
        """What a reader must know before quoting the list."""
        if self.complete:
            return ["The list is complete: it is proved that this equilibrium is unique."]
        caveat = (
            f"A search from {self.starts} starting points cannot prove that the list is complete."
        )
        return [caveat, *filter(None, [self.warning])]

    def __repr__(self) -> str:
        return "\n".join([f"Equilibria found: {len(self)}", self.table.to_string(), *self.notes])

    def _repr_html_(self) -> str:
        return html_tables(" ".join(self.notes), {"Equilibria": self.table, "Prices": self.prices})


def solve_all(
    economy: Economy,
    method: str = "auto",
    *,
    starts: int = 48,
    seed: int = 0,
    formulation: str = "compact",
    time_limit: float | None = None,
    ipopt_options: Options | None = None,
    ipopt_executable: str | Path | None = None,
    log: TextIO | None = None,
    progress: Callable[[str], None] | None = None,
) -> Equilibria:
    """Look for several equilibria, by solving from many starting points.

    If the first equilibrium is proved to be unique, there is no search. Otherwise the list may be
    incomplete, and there is a warning if the indices show that.

    Args:
        economy: The economy to solve.
        method: `"auto"`, `"ipopt"` or `"newton"`, as for `solve`.
        starts: How many starting points to try.
        seed: Sets those points. The same seed gives the same search.
        formulation: `"compact"` or `"enumerated"`, as for `solve`.
        time_limit: Seconds for the whole search, after which those found so far are returned.
        ipopt_options: Options for Ipopt by name.
        ipopt_executable: The path of an Ipopt program, or `"library"`.
        log: A text stream for the solver's log.
        progress: A function that is called with the name of each stage.

    Returns:
        The equilibria, each checked, with their stability. Prices within a relative 1e-5 count as
            the same.

    Raises:
        NoMonetaryEquilibrium: It is proved that there is no equilibrium.
        EquilibriumNotFound: Not even one was found.

    Examples:
        >>> import tokeneq
        >>> found = tokeneq.solve_all(tokeneq.example("hard/three-equilibria"), "newton")
        >>> found.prices["g1"].round(3).tolist(), found.table["stable"].tolist()
        ([0.297, 0.5, 0.703], [True, False, True])
    """
    if starts < 1 or seed < 0:
        raise InputError("starts must be at least 1, and the seed 0 or more.")
    search = Search(formulation, time_limit, ipopt_options or {}, ipopt_executable, log)
    found = [
        solve(
            economy, method, formulation=formulation, time_limit=time_limit, log=log,
            ipopt_options=ipopt_options, ipopt_executable=ipopt_executable, progress=progress,
        )
    ]  # fmt: skip
    tried = 1
    with np.errstate(all="ignore"), suppress(OutOfTime):
        for prices, close in () if found[0].unique else _starting_prices(found, starts - 1, seed):
            if progress is not None:
                progress(f"starting point {tried + 1}; equilibria found so far: {len(found)}")
            search.iterations = 0
            if result := checked_attempt(BY_NAME[found[0].method], economy, prices, search, close):
                found += [result] * all(_differ(result, other) for other in found)
            tried += 1
    found.sort(key=lambda result: result.outcome.prices.ravel().tolist())
    found = [
        replace(one, others_found=sum(_trade_differs(one, other) for other in found))
        for one in found
    ]
    equilibria = Equilibria(tuple(found), tuple(map(stability, found)), tried)
    if equilibria.warning and equilibria.index_sum is not None:
        warnings.warn(str(equilibria.warning), stacklevel=2)
    return equilibria


def _differ(one: Equilibrium, other: Equilibrium) -> bool:
    return not np.allclose(one.outcome.prices, other.outcome.prices, rtol=_SAME_PRICES, atol=0)


def _trade_differs(one: Equilibrium, other: Equilibrium) -> bool:
    """Whether more differs than the prices of untraded goods, and who keeps the free ones."""
    first, second = one.outcome, other.outcome
    priced = (first.prices > 0) | (second.prices > 0)
    volumes = np.maximum(np.abs(first.trades), np.abs(second.trades)).max(axis=1)
    gaps = np.abs(first.trades - second.trades).max(axis=1)
    if (priced & (gaps > _SAME_PRICES * volumes + 1e-9 * first.holdings.max(axis=1))).any():
        return True
    moves = np.ma.masked_array(first.prices, ~priced | (volumes == 0)) - second.prices
    moves = moves / np.maximum(first.prices, second.prices)
    if one.economy.is_walrasian:
        moves -= moves.mean(axis=1, keepdims=True)
    return bool(np.abs(moves.filled(0)).max() > _SAME_PRICES)


def _starting_prices(
    found: list[Equilibrium], count: int, seed: int
) -> Iterator[tuple[Floats, bool]]:
    """Points all round a cold start and each equilibrium found, and then on lines through two.

    Each says whether to stay close to it. From afar, price adjustment leads to a stable one.
    """
    cold = rough_outcome(found[0].economy, None, 0).prices
    for k, point in enumerate(qmc.LatinHypercube(cold.size, seed=seed).random(count)):
        known = [np.where(one.outcome.prices > 0, one.outcome.prices, cold) for one in found]
        pairs = list(combinations(known, 2))
        if k >= count - count // 3 and pairs:
            # Stable and unstable equilibria usually alternate along such a line.
            one, other = pairs[k % len(pairs)]
            share = point[0] if k % 2 else 4 * point[0] - 1.5
            yield np.nan_to_num(one * (other / one) ** share), 0 <= share <= 1
        else:
            centre = known[k // 2 % len(known)] if k % 2 else cold
            spread = _SPREADS[k % len(_SPREADS)]
            yield centre * np.exp(spread * (2 * point - 1)).reshape(cold.shape), spread <= _NEAR
