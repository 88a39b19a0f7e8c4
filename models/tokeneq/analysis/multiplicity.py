"""A multistart search for several equilibria, tested by the index theorem.

Let J be the Jacobian of excess demand over supply in the log prices that are determined; without
tokens, in relative prices. An equilibrium is *regular* if J is not singular. It is then *stable*
under the tâtonnement d log p / dt = excess demand / supply if every eigenvalue of J has a negative
real part, and its *index* is the sign of det(-J).

The index theorem says that if every equilibrium is regular, and excess demand pushes prices away
from the boundary, then the indices of all equilibria sum to +1. Another sum shows that the search
has missed one. A sum of +1 proves nothing, as it may have missed two.

The search:

1. Solve. Stop if that equilibrium is proved to be unique.
2. Make one attempt from each of many starts: a seeded Latin hypercube round a cold start and round
   the equilibria found, and points on the lines through two of them.
3. Go on for longer while new equilibria keep coming, or while the indices do not sum to +1.
"""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, combinations, repeat
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np
import pandas as pd
from scipy.sparse import bmat, csr_array
from scipy.sparse.csgraph import connected_components

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.equilibrium.allocation import html_tables
from tokeneq.equilibrium.assumptions import applies, unmet_assumption
from tokeneq.equilibrium.existence import why_tax_falls_due
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.equilibrium.valuations import untraded_goods
from tokeneq.errors import InputError
from tokeneq.solvers import memory
from tokeneq.solvers.attempts import Options, Search, checked_attempt
from tokeneq.solvers.ipopt.tangent import MOST_PRICES_DIFFERENTIATED, Singular, Tangent
from tokeneq.solvers.methods import BY_NAME, needs_no_model
from tokeneq.solvers.newton.guesses import given_prices
from tokeneq.solvers.newton.system import ReducedSystem
from tokeneq.solvers.solve import solve
from tokeneq.solvers.starts import rough_is_exact, rough_outcome
from tokeneq.time_limits import time_limit as limited_to

_DEGENERATE = 1e-9  # an eigenvalue so small beside the Jacobian is 0
_SAME_PRICES = 1e-5  # in logs
# Of the starts round a centre, in logs. Among complements, equilibria lie far apart.
_SPREADS = (0.4, 1.2, 3.0, 8.0, 20.0)
_CLOSE_SPREAD = 3.0  # an attempt stays close to a start of no more spread than this
_FEWEST_STARTS, _MOST_STARTS = 48, 1000
_PATIENCE = 3  # a search goes on to this many times the starts that its latest find took
_STARTS_EACH = 16  # and to this many for each equilibrium found
_MOST_PAIRED = 40  # equilibria between which starts are put


class IncompleteList(UserWarning):
    """There are probably more equilibria than `solve_all` found."""


class Stability(NamedTuple):
    """Both are None where excess demand has no Jacobian of full rank."""

    stable: bool | None
    sign: int | None  # the index


_NO_STABILITY = Stability(None, None)


@dataclass(frozen=True, eq=False, repr=False)
class Equilibria(Sequence[Equilibrium]):
    """The distinct equilibria that `solve_all` found, in order of their prices.

    It is a sequence: `found[0]` is an `Equilibrium`, and `len(found)` counts them.

    Attributes:
        starts: How many starting points were tried.
        still_finding: Whether new equilibria were still being found when the search stopped.
        out_of_time: Whether the time limit stopped it.
    """

    found: tuple[Equilibrium, ...]
    stabilities: tuple[Stability, ...]
    starts: int
    still_finding: bool = False
    out_of_time: bool = False

    def __getitem__(self, place: Any) -> Any:
        return self.found[place]

    def __len__(self) -> int:
        return len(self.found)

    @property
    def table(self) -> pd.DataFrame:
        """By equilibrium, from 1: `stable`, `index`, `price_level` and `max_residual`.

        `stable` says whether prices that rise with excess demand return to it from nearby. The
        `index` is +1 or -1. Both are blank where demand has no slope, with several periods, with
        firms, and above 2,000 goods.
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
        """The sum of the indices, or None if one has none. `warning` says what follows from it."""
        signs = [one.sign for one in self.stabilities]
        return None if None in signs else sum(filter(None, signs))

    @property
    def complete(self) -> bool:
        """Whether it is proved that there is no other equilibrium."""
        return bool(self.found[0].unique)

    @cached_property
    def _why_no_test(self) -> str | None:
        if unmet := unmet_assumption(self.found[0].economy, "stability and index"):
            return f"{unmet}, and so excess demand is no function of prices"
        if self.found[0].economy.shape[2] > MOST_PRICES_DIFFERENTIATED:
            return f"stability and the index need at most {MOST_PRICES_DIFFERENTIATED:,} goods"
        if self.index_sum is None:
            return (
                "not every equilibrium has an index. There is none with several periods, or where "
                "an equilibrium lies in a continuum of equilibria"
            )
        if not all(_trade_differs(*pair) for pair in combinations(self.found, 2)):
            return "some of these differ only in the prices of goods that nobody trades"
        return why_indices_need_not_sum(self.found[0].economy)

    @property
    def misses_one(self) -> bool:
        # Whether the index theorem applies, and shows that the list is incomplete.
        return self.index_sum != 1 and not self.complete and self._why_no_test is None

    @property
    def warning(self) -> str | None:
        """Why the list may be incomplete: the search was cut short, or the indices suggest so.

        It also says if the indices cannot be used as a test.
        """
        if self.complete:
            return None
        said = []
        if self.out_of_time:
            said.append("The search was cut short by its time limit.")
        if self.still_finding:
            said.append(
                f"New equilibria were still being found when the search stopped, after "
                f"{self.starts:,} starting points, so there may well be more."
            )
        if self.misses_one:
            said.append(
                f"The indices sum to {self.index_sum:+d}, but those of all equilibria must sum to "
                "+1. So the search has probably missed an equilibrium."
            )
        if said:
            said.append(f"Try more {'time' if self.out_of_time else 'starts or another seed'}.")
        if self._why_no_test:
            said.append(
                "The test for missed equilibria (that the indices of all equilibria sum to +1) "
                f"cannot be used, because {self._why_no_test}."
            )
        return " ".join(said) or None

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
    starts: int | None = None,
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
    incomplete, and there is a warning if the indices show that, or if the search was cut short.

    The search goes on to three times the starts that the latest find took, and to 16 for each one
    found; three times as far if the indices show that one is missing. Under `"auto"`, starts after
    the 48th use the Newton method where demand is smooth.

    The index theorem is used only under these assumptions:

    - Every equilibrium found has an index, and they differ in what is traded: each is regular, and
      counted once.
    - Everyone owns their subsistence quantities, and can pay any poll tax without selling, so
      demand exists at all prices.
    - Everyone can spare some of every wanted good, or any goods that became free would be wanted
      without limit by someone who owns others. Otherwise demand can jump.
    - With a tax there are tokens, and some tax provably falls due at any prices. Otherwise
      equilibria with worthless tokens take part of the sum.

    Args:
        economy: The economy to solve.
        method: `"auto"`, `"ipopt"` or `"newton"`, as for `solve`.
        starts: How many starting points to try. By default there are 48, and up to 1,000 while new
            equilibria keep coming.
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
    if (starts is not None and starts < 1) or seed < 0:
        raise InputError("starts must be at least 1, and the seed 0 or more.")
    with limited_to(time_limit):
        search = Search(formulation, None, ipopt_options or {}, ipopt_executable, log)
        first = solve(
            economy, method, formulation=formulation, log=log, ipopt_options=ipopt_options,
            ipopt_executable=ipopt_executable, progress=progress,
        )  # fmt: skip
    found, stabilities = [first], [_stability_in_time(first, search)]
    tried, enough = 1, 1 if first.unique else starts or _FEWEST_STARTS
    finds = [0]  # the starts that gave new, isolated equilibria
    # A search that goes on is far quicker without Ipopt, where demand is a function of prices.
    may_use_newton = (method, formulation) == ("auto", "compact") and rough_is_exact(economy)
    guesses = _starting_prices(found, seed)
    with search.running():
        while tried < enough:
            if progress is not None:
                progress(f"starting point {tried + 1}; equilibria found so far: {len(found)}")
            search.iterations, (prices, close) = 0, next(guesses)
            name = "newton" if may_use_newton and tried >= _FEWEST_STARTS else first.method
            result = checked_attempt(BY_NAME[name], economy, prices, search, close)
            tried += 1
            if result and all(_differ(result, other) for other in found):
                # In a continuum every start gives other prices, which is no reason to go on.
                if result.unique is None and all(_trade_differs(result, one) for one in found):
                    finds.append(tried)
                stabilities.append(_stability_in_time(result, search))
                found.append(result)
            if starts is None and tried == enough:
                missed = Equilibria(tuple(found), tuple(stabilities), tried).misses_one
                enough = max(_FEWEST_STARTS, _PATIENCE * finds[-1], _STARTS_EACH * len(finds))
                enough = min(enough * (_PATIENCE if missed else 1), _MOST_STARTS)
    # Rounded, so that the last digits of equal prices do not set the order.
    keys = [[float(f"{price:.7g}") for price in one.outcome.prices.flat] for one in found]
    order = sorted(range(len(found)), key=keys.__getitem__)
    equilibria = Equilibria(
        tuple(
            replace(found[k], others_found=sum(_trade_differs(found[k], one) for one in found))
            for k in order
        ),
        tuple(stabilities[k] for k in order),
        tried,
        still_finding=tried < _PATIENCE * finds[-1],
        out_of_time=tried < enough,
    )
    if equilibria.misses_one or equilibria.still_finding or equilibria.out_of_time:
        warnings.warn(str(equilibria.warning), IncompleteList, stacklevel=2)
    return equilibria


def _starting_prices(found: list[Equilibrium], seed: int) -> Iterator[tuple[Floats, bool]]:
    """Points all round a cold start and each equilibrium found so far, and on lines through two.

    Each says whether to stay close to it. From afar, price adjustment leads to a stable one.
    """
    from scipy.stats import qmc  # slow to import, and every solve command loads this module

    cold = rough_outcome(found[0].economy, None, 0).prices
    points = chain.from_iterable(map(qmc.LatinHypercube(cold.size, seed=seed).random, repeat(30)))
    halved: set[tuple[int, int]] = set()
    for k, point in enumerate(points):
        known = [np.where(one.outcome.prices > 0, one.outcome.prices, cold) for one in found]
        pairs = list(combinations(range(min(len(known), _MOST_PAIRED)), 2))
        # Stable and unstable equilibria usually alternate along a line through two of them.
        if pair := next((pair for pair in pairs if pair not in halved), None):
            halved.add(pair)
            yield np.sqrt(known[pair[0]] * known[pair[1]]), True
        if k % 3 == 2 and pairs:
            one, other = (known[place] for place in pairs[k // 3 % len(pairs)])
            share = point[0] if k % 2 else 4 * point[0] - 1.5
            yield np.nan_to_num(one * (other / one) ** share), 0 <= share <= 1
        else:
            centre = known[k // 2 % len(known)] if k % 2 else cold
            spread = _SPREADS[k % len(_SPREADS)]
            yield (
                centre * np.exp(spread * (2 * point - 1)).reshape(cold.shape),
                spread <= _CLOSE_SPREAD,
            )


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


def _stability_in_time(result: Equilibrium, search: Search) -> Stability:
    return quick_stability(result) if time.monotonic() < search.deadline else _NO_STABILITY


def _may_have_index(economy: Economy) -> bool:
    is_small = economy.shape[2] <= MOST_PRICES_DIFFERENTIATED
    return is_small and applies("stability and index", economy)


def stability(result: Equilibrium) -> Stability:
    """From the Pyomo model."""
    economy = result.economy
    # With an endless hoard, one period's demand is not a function of its prices.
    if economy.has_periods or result.outcome.hoards.any() or not memory.fits(economy, "ipopt"):
        return _NO_STABILITY
    if not _may_have_index(economy):
        return _NO_STABILITY
    try:
        with np.errstate(all="ignore"):
            jacobian = Tangent(result).excess_demand_jacobian()
    except Singular:
        return _NO_STABILITY
    return _stability_of(jacobian, economy.is_walrasian)


def quick_stability(result: Equilibrium) -> Stability:
    """As `stability`, from the Newton method's Jacobian wherever demand has one."""
    economy, outcome = result.economy, result.outcome
    has_jacobian = economy.markets[0].unique_demand and needs_no_model(economy)
    if economy.is_dated or not has_jacobian or not _may_have_index(economy):
        return stability(result)
    [(_, system)], prices = ReducedSystem.of(economy), outcome.prices[0]
    system.inexact = False
    untraded = untraded_goods(economy, outcome)[0]
    moving = np.flatnonzero((prices > 0) & ~untraded)
    with np.errstate(all="ignore"):
        point = system.evaluate(given_prices(system, outcome.prices))
        [in_units] = point.jacobian.goods.written_out(point.own_price_effects())
        jacobian = (in_units / point.stocks.T)[np.ix_(moving, moving)]
    if not (len(moving) and np.isfinite(jacobian).all()):
        return _NO_STABILITY
    return _stability_of(jacobian, economy.is_walrasian)


def _stability_of(jacobian: Floats, relative: bool) -> Stability:
    """From d (excess demand / supply) / d log price, among the prices that are determined."""
    scale = np.abs(jacobian).max(initial=0.0)
    if relative:  # only prices relative to the last can move
        jacobian = jacobian[:-1, :-1] - jacobian[-1, :-1]
    eigenvalues = np.linalg.eigvals(jacobian)
    if (np.abs(eigenvalues) <= _DEGENERATE * max(scale, 1e-3)).any():
        return _NO_STABILITY
    stable = bool((eigenvalues.real < -_DEGENERATE * np.abs(eigenvalues)).all())
    return Stability(stable, int(np.linalg.slogdet(-jacobian).sign))


def why_indices_need_not_sum(economy: Economy) -> str | None:
    """An assumption of the index theorem that may fail in one period, as a clause, or None.

    Demand must exist at all prices, and push them away from every face of the simplex on which it
    is discontinuous or tokens are worthless.
    """
    market = economy.markets[0]
    spare, money = market.spare, market.money
    if market.numeraire is not None:  # such a transfer is as good as an endowment
        spare, money = spare.copy(), np.zeros_like(money)
        spare[:, market.numeraire] += market.transfers
    if market.spare.min() < 0:
        return "someone owns less of a good than they need, and so cannot subsist at all prices"
    if spare.min() < 0 or money.min() < 0:
        return "someone cannot pay their poll tax at all prices"
    if economy.is_walrasian and not economy.is_frictionless:
        return "there is a tax but no tokens"
    if not ((spare[:, market.wanted] > 0).all() or _no_good_can_be_free(market, spare)):
        return "someone's wealth can vanish as some goods become free"
    if not economy.is_walrasian:
        barter = economy.replace(tokens=0.0, trader_tokens=None, transfer=0.0)
        if not why_tax_falls_due(barter):
            return "there may be equilibria in which tokens have no value, and those count too"
    return None


def _no_good_can_be_free(market: Market, spare: Floats) -> bool:
    """Whether any goods that became free would be wanted without limit by an owner of others."""
    keen = np.zeros(market.shape, dtype=bool)
    for block in market.blocks:
        for family, rows, tastes in market.by_family(block):
            keen[block][rows] = family.never_enough(tastes)
    owns, keen = (csr_array(table[:, market.wanted]) for table in (spare > 0, keen))
    # A good leads to its owners, and they to what they want. Every good must lead to every other.
    _, parts = connected_components(bmat([[None, owns.T], [keen, None]]), connection="strong")
    return len(set(parts[: market.wanted.sum()])) == 1
