"""The endgame of the smoothed homotopy: from its path to an exact solution at ε = 0.

1. Follow the path down from a large ε, by arclength continuation.
2. Now and then, predict along the tangent to two minute values of ε, and correct by Newton's
   steps. Ties make the Jacobian singular there, so it is regularised, by about the residual.
3. An amount that shrinks tenfold between those two is 0 in the limit, and is set so.

A path may end at a spurious boundary solution, where markets clear only because tokens are
worthless, or because someone does not pay for subsistence or a poll tax. The equations are then
given a random perturbation ε b, and the new path is followed up from there. If it turns back, it
may come down at another solution, such as an unstable one to which no path from a large ε leads.
"""

from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.solvers.continuation import follow_arclength
from tokeneq.solvers.newton.iterate import Report
from tokeneq.solvers.newton.polish import Cleared
from tokeneq.solvers.newton.smoothed import (
    Residuals,
    SmoothedLayout,
    SmoothedPoint,
    SmoothedSystem,
    start_of_path,
)
from tokeneq.solvers.newton.system import Prices, ReducedSystem

_SMOOTHINGS = (0.1, 0.1, 0.01, 0.002)  # μ₀; the less, the more a path depends on its first prices
_MOST_PATH_STEPS, _MOST_PERTURBED_STEPS, _MOST_NEWTON_STEPS = 1500, 250, 40
_PERTURBATIONS = 8
_UNPAID = 0.01  # the share of someone's dues that makes a solution spurious
_VANISHING = 0.15  # the least d log amount / d log ε of an amount that is 0 in the limit
_SOLVED, _LOST, _MACHINE_NOISE = 1e-7, 1e-2, 2e-14  # residuals
_LEAST_REGULARISATION = 1e-9
# In log ε.
_FIRST_LIMIT, _BETWEEN_LIMITS, _LAST_LIMIT = -14.0, 4.5, -44.0  # where step 2 is tried
_ENDS = (-45.0, -57.0)
_DESCENT_STEP = 1.5
_SURELY_SPURIOUS = -22.0  # before this, a thin market can look like a spurious solution
_FULL_PERTURBATION = 8.0  # how far above a spurious solution the perturbation has size 1


class PathLimit(NamedTuple):
    """Tables are periods by traders by goods, and holdings are beyond subsistence."""

    cleared: Cleared
    holdings: Floats
    trades: Floats


class _Amounts(NamedTuple):
    """What may vanish in the limit."""

    holdings: Floats  # traders by periods by goods, as are trades
    trades: Floats
    values: Floats  # each good's share of the value of all, by period
    hoards: Floats
    activities: Floats


def path_limits(
    system: ReducedSystem, prices: Prices, seed: int, report: Report, may_perturb: bool
) -> Iterator[tuple[bool, PathLimit]]:
    """Each may be an equilibrium. With it goes whether its path was perturbed."""
    random, smoothing = np.random.default_rng(seed), _SMOOTHINGS[seed % len(_SMOOTHINGS)]
    with suppress(np.linalg.LinAlgError):
        homotopy, at = start_of_path(SmoothedLayout(system), prices, smoothing)
        path = follow_arclength(homotopy, at, -1, _MOST_PATH_STEPS, report)
        spurious = yield from _limits(homotopy, path, at[-1] + 8, False)
        for _ in range(_PERTURBATIONS * may_perturb):
            if spurious is None:
                return
            log_epsilon = spurious.at[-1] + _FULL_PERTURBATION
            drawn = _random_perturbation(homotopy.layout, spurious, random)
            scale = np.exp(-log_epsilon)
            perturbed = replace(homotopy, perturbation=Residuals._make(b * scale for b in drawn))
            path = follow_arclength(perturbed, spurious.at, 1, _MOST_PERTURBED_STEPS, report)
            spurious = (yield from _limits(perturbed, path, log_epsilon + 2, True)) or spurious


def _limits(
    homotopy: SmoothedSystem, path: Iterator[SmoothedPoint], greatest: float, perturbed: bool
) -> Generator[tuple[bool, PathLimit], None, SmoothedPoint | None]:
    """Those sought on the way down. Returns the spurious solution at the path's end, if any."""
    mark, spurious, log_epsilon = _FIRST_LIMIT, None, np.inf
    for here in path:
        falling, log_epsilon = here.at[-1] < log_epsilon < np.inf, here.at[-1]
        if log_epsilon > greatest:
            return None
        if log_epsilon > mark or not falling:
            continue
        mark = log_epsilon - _BETWEEN_LIMITS
        spurious = (spurious or here) if _is_spurious(homotopy.layout, here) else None
        if spurious is None and (limit := _limit_of(homotopy, here)):
            yield perturbed, limit
        if log_epsilon < (_LAST_LIMIT if spurious is None else _SURELY_SPURIOUS):
            return spurious
    if spurious is None and log_epsilon < _FIRST_LIMIT / 2:
        limit = _limit_of(homotopy, _regularised_descent(homotopy, here))
        if limit:
            yield perturbed, limit
    return spurious


def _is_spurious(layout: SmoothedLayout, here: SmoothedPoint) -> bool:
    if here.unpaid.max() > _UNPAID:
        return True
    prices, rates = layout.split(here.at).prices, layout.split(here.tangent).prices
    values: Floats = np.exp(prices) * layout.supply * layout.traded
    of_all = (values * rates).sum(axis=1) / values.sum(axis=1)
    return layout.system.monetary and bool((np.abs(rates[:, -1] - of_all - 1) < 0.1).any())


def _random_perturbation(
    layout: SmoothedLayout, spurious: SmoothedPoint, random: np.random.Generator
) -> Residuals:
    """Random excess demands or, more rarely, subsidies and levies. A few may outweigh the rest."""
    perturbation = Residuals._make(np.zeros_like(part) for part in spurious.residuals)
    kind, failing = random.random(), spurious.unpaid > _UNPAID
    if kind < 0.1 or (kind < 0.3 and failing.any()):
        amounts = random.normal(0, 1, failing.shape) ** random.choice([1, 3, 5]) * layout.spends
        if kind > 0.1:
            amounts = np.abs(amounts) * failing
        perturbation.budgets[:, : amounts.shape[1]] = amounts / np.abs(amounts).max()
        return perturbation
    amounts = random.normal(0, 1, layout.traded.shape) ** random.choice([1, 3]) * layout.traded
    if kind < 0.75:  # in proportion to trade, or a thin market would be swamped first
        volumes = np.tensordot(layout.counts, np.abs(_amounts_at(layout, spurious).trades), 1)
        amounts[:, :-1] *= np.clip(volumes / layout.supply[:, :-1], 1e-4, 1)
        amounts[:, -1] *= random.random() < 0.5
    perturbation.markets[: amounts.size] = amounts.ravel() / np.abs(amounts).max()
    return perturbation


def _limit_of(homotopy: SmoothedSystem, here: SmoothedPoint) -> PathLimit | None:
    """None if the path has yet to show which amounts vanish."""
    layout, amounts = homotopy.layout, []
    for log_epsilon in _ENDS:
        here = _solved_at(homotopy, here, log_epsilon)
        if not here.error < _SOLVED:
            return None
        amounts.append(_amounts_at(layout, here))
    holdings, trades, values, hoards, activities = (
        np.where(np.abs(last) > np.abs(before) / 10, last, 0.0)
        for before, last in zip(*amounts, strict=True)
    )
    trades *= layout.system.priced & (np.abs(trades) > _MACHINE_NOISE * layout.spare)
    holdings = np.where(trades == 0, np.maximum(layout.spare, 0.0), holdings)
    trades = np.where(holdings == 0, -layout.spare, trades)
    logs = layout.split(here.at).prices
    prices = Prices(logs[:, :-1], logs[:, -1] * layout.system.monetary, np.log(activities))
    levels, of_firms = np.exp(prices.goods), np.zeros(prices.goods.shape)
    if firms := layout.system.firms:
        bought, sold = firms.respond(levels * layout.system.priced, prices.activities, 0.0)[0][:2]
        of_firms = (bought - sold) / levels
    _clear_traces(layout.counts, levels * (values > 0), holdings, trades, of_firms)
    return PathLimit(
        Cleared(prices, values == 0, hoards > 0), holdings.swapaxes(0, 1), trades.swapaxes(0, 1)
    )


def _regularised_descent(homotopy: SmoothedSystem, here: SmoothedPoint) -> SmoothedPoint:
    """Further down a path that rounding hides, by regularised steps that cannot turn back."""
    for log_epsilon in np.arange(here.at[-1] - _DESCENT_STEP, _ENDS[0], -_DESCENT_STEP):
        here = _solved_at(homotopy, here, log_epsilon)
        if not here.error < _LOST:
            break
    return here


def _solved_at(homotopy: SmoothedSystem, here: SmoothedPoint, log_epsilon: float) -> SmoothedPoint:
    rates = here.tangent * (np.abs(here.tangent) > _VANISHING)
    return _regularised_newton(homotopy, here.at + (log_epsilon - here.at[-1]) * rates)


def _amounts_at(layout: SmoothedLayout, point: SmoothedPoint) -> _Amounts:
    now, spare = layout.split(point.at), layout.spare
    holdings = np.exp(point.held + layout.log_spare) * layout.wanted
    trades = np.where(layout.two_sided, spare * np.expm1(point.held), holdings - spare)
    values = (np.exp(now.prices) * layout.supply * layout.traded)[:, :-1]
    hoards = np.zeros(len(values))
    hoards[: layout.common_hoards] = np.exp(now.common_hoards)
    if layout.own_hoards:
        hoards = (np.exp(now.hoards) * layout.saves).T
    return _Amounts(
        holdings,
        trades,
        values / values.sum(axis=1, keepdims=True),
        hoards,
        np.exp(now.activities) * layout.open,
    )


def _clear_traces(
    counts: Floats, prices: Floats, holdings: Floats, trades: Floats, of_firms: Floats
) -> None:
    """Rounding can be much of a thin market's trade. Give it to the trader who notices least."""
    turnover = (np.abs(trades) * prices).sum(axis=2, keepdims=True)
    room = counts[:, None, None] * np.minimum(holdings * prices, turnover) * (trades != 0)
    periods, goods = np.nonzero(room.any(axis=0))
    at = room.argmax(axis=0)[periods, goods], periods, goods
    traces = (np.tensordot(counts, trades, 1) + of_firms)[periods, goods] / counts[at[0]]
    holdings[at] -= traces
    trades[at] -= traces


def _regularised_newton(homotopy: SmoothedSystem, at: Floats) -> SmoothedPoint:
    """Newton's steps, regularised in proportion to the error, since ties leave many solutions."""
    error, factor, stale = homotopy.linearise(at, 1e-6).error, 1.0, 0
    best = here = homotopy.linearise(at, _regularisation(error))
    for _ in range(_MOST_NEWTON_STEPS):
        if not _MACHINE_NOISE < here.error < np.inf or stale > (1 if best.error < 1e-11 else 8):
            break
        size = float(np.abs(here.step * homotopy.weights(here.at)).max())
        factor *= 10 if size > 0.5 else 0.1 if size < 0.03 else 1
        error = np.clip(size**2, here.error / 10, here.error)
        at = here.at + here.step / max(1.0, 2 * size)
        here = homotopy.linearise(at, _regularisation(factor * error))
        stale = 0 if here.error < 0.7 * best.error else stale + 1
        best = here if here.error < best.error else best
    return best


def _regularisation(error: float) -> float:
    return min(max(error, _LEAST_REGULARISATION), 0.1)
