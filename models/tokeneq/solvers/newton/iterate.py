"""A semismooth Newton method on the reduced system, and two other iterations that lead to it.

Demand D and supply S are nearly exponential in log prices u, so the residual of a market is taken
as f = D log(D / S) rather than D − S. With J the Jacobian and W the sizes of the markets, a step is

    (J − γ W) du = −f

    find_root             γ = 0, and a non-monotone line search on the norm of the log gaps.
                          With perfect substitutes, many goods or firms, γ bounds the step.
    implicit_tatonnement  backward Euler steps of du/dt = f / W, so γ is an inverse time step.
                          It falls with the residual, as in pseudo-transient continuation.
    undamped_newton       γ = 0 and f = D − S, with full steps in the prices and not their logs.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.solvers.newton.agents import TraderBlock
from tokeneq.solvers.newton.own_markets import cleared_by_own_prices
from tokeneq.solvers.newton.saving import Saving
from tokeneq.solvers.newton.system import (
    Iterate,
    NewtonStep,
    NewtonSystem,
    Prices,
    ReducedSystem,
    log_ratio,
)

Report = Callable[[float], None]  # called before each step, with the distance from equilibrium
_CONVERGED_STEP = 1e-10  # the last step is taken on the trades, in `polish`
_NEARLY_CLEARED = 1e-6
_ROUNDING_OF_A_LOG = 1e-14
_TRUST_RADIUS = 5.0  # the most that a step may change the log of a demand for a perfect substitute
_MOST_SHORTENING = 0.3  # of a step in a thin market
_SINGULAR = 1e16  # a step this long says nothing, as when nobody trades at all
_LONGEST_STEP, _MOST_TRIALS, _MOST_BACKTRACKS = 8.0, 14, 5  # of the line search
_FAR = 2.0  # a gap in one market
_PAST_THE_KINK = 1e-12
_MOST_TATONNEMENT_STEPS = 150
_MOST_UNDAMPED_STEPS, _GREATEST_FACTOR = 30, 10.0


class Root(NamedTuple):
    """Where a run ended, and the step that it would take next."""

    point: Iterate
    newton_system: NewtonSystem
    step: NewtonStep
    converged: bool


def find_root(
    system: ReducedSystem,
    prices: Prices,
    most_steps: int,
    report: Report,
    tolerance: float = 0.0,
    slowest: float = np.inf,
) -> Root:
    """It may stop early, once markets clear and demand would move by no more than `tolerance`.

    It gives up if a step leaves more than `slowest` times the distance.
    """
    point = system.evaluate(prices)
    point = _evaluate_along(point, prices) if system.has_steep_markets else _move_to_kinks(point)
    recent, radius = deque([point.distance, 1e-9], maxlen=4), _TRUST_RADIUS
    newton_system: Any
    for count in range(most_steps + 1):
        newton_system, step = _newton_step(point, radius)
        if _has_converged(point, step, tolerance):
            return Root(point, newton_system, step, True)
        if _cleared(point, 1e-9):
            # Near a fold the step still helps. If a price is not determined, it is all rounding.
            near = step.size < 1e-3 and count < most_steps
            better = system.evaluate(step.taken(point.prices)) if near else point
            if better.distance < point.distance / 2:
                point = _move_to_kinks(better)
                continue
            return Root(point, newton_system, NewtonStep._make(0 * part for part in step), True)
        if not step.size < _SINGULAR or count == most_steps:
            break
        report(point.distance)
        trial = _line_search(point, step, max(recent))
        if trial is None or trial.distance > slowest * point.distance:
            break
        # A step that changed little was on flat ground, where the next may be bolder.
        stalled = 0.7 * point.distance < trial.distance < 1.001 * point.distance
        radius = 4 * radius if stalled else max(radius / 4, _TRUST_RADIUS)
        point, trial, newton_system = trial, None, None  # each is as large as the economy
        point = _move_to_kinks(point)
        recent.append(point.distance)
    return Root(point, newton_system, step, False)


def residuals(point: Iterate) -> Floats:
    """f, by period and good."""
    offered, demanded = point.offered, point.demanded
    usable = (offered > 0) & (demanded > 1e-3 * offered * point.system.has_substitutes)
    gaps = log_ratio(demanded, offered, point.excess)
    # A large trader who has just entered a thin market would leave it again at any overshoot.
    one_sided = (np.abs(point.excess) > 0.9 * point.volume) & (np.abs(gaps) < 1)
    share = 1 - one_sided * min(_MOST_SHORTENING, 3 * point.distance)
    return share * np.where(usable, demanded * gaps, point.excess)


def _newton_step(point: Iterate, radius: float) -> tuple[NewtonSystem, NewtonStep]:
    system, excess = point.system, residuals(point)
    damping: Floats | float = 0.0
    # Demand for perfect substitutes is flat but for steep parts, which a step must not skip. Along
    # a chain of markets or firms, steps add up to far more than the linear model is good for.
    if system.has_substitutes or system.has_many_goods or system.firms:
        sizes = np.maximum(point.demanded, point.offered) + 1e-300
        damping = system.elasticity / radius * np.abs(excess) / sizes
    newton_system = NewtonSystem(point, damping, 0.0, np.abs(point.profit_gaps) / radius)
    return newton_system, newton_system.step(excess, point.tokens.gaps, point.prices.tokens)


def _has_converged(point: Iterate, step: NewtonStep, tolerance: float) -> bool:
    size = step.size * point.system.elasticity
    if size < _CONVERGED_STEP or step.size < 1e-14:
        return True
    tolerance = max(tolerance, _NEARLY_CLEARED)
    return size <= tolerance and _cleared(point, tolerance)


def _cleared(point: Iterate, tolerance: float) -> bool:
    system = point.system  # rounding in a log price moves the demand for a substitute by far more
    noise = _ROUNDING_OF_A_LOG * system.elasticity * system.has_substitutes * point.stocks
    markets = (np.abs(point.excess) <= tolerance * point.volume + noise).all()
    return bool(
        markets and np.abs(np.append(point.tokens.gaps, point.profit_gaps)).max() <= tolerance
    )


def _excess_along(point: Iterate, step: NewtonStep) -> float:
    """The excess demand along a step, as a share of all goods: positive if it should go further."""
    if point.profits:  # a good's price then follows its cost, and not its own market
        return 0.0
    excess = float(np.vdot(step.goods, point.excess))
    if point.system.saving is Saving.LOANS:
        excess -= float(step.tokens @ (point.tokens.sizes * np.expm1(-point.tokens.gaps)))
    return float(excess / point.stocks.sum())


def _line_search(point: Iterate, step: NewtonStep, ceiling: float) -> Iterate | None:
    """A point on the step, whose distance may rise to `ceiling`, or further inside a bracket.

    Excess demand can be flat but for a narrow steep part, as where a large trader enters a thin
    market. A shorter step then gains nothing, so that part is bracketed by the sign of the excess.
    """
    excess, backtracks = _excess_along(point, step), 0
    short, length, long = 0.0, min(1.0, _LONGEST_STEP / step.size), 0.0
    for _ in range(_MOST_TRIALS):
        prices = step.taken(point.prices, length)
        trial = _evaluate_along(point, prices) if backtracks < 2 else point.system.evaluate(prices)
        if not long and trial.distance < point.distance * (1 - 0.1 * length):
            return trial
        excess_left = _excess_along(trial, step) / excess if excess > 0 else 0.0
        if excess_left < -0.5:
            long = length
        elif long and excess_left > 0.7:
            short = length
        elif trial.distance < ceiling * (3 if long else 1 - 1e-4 * length):
            return trial
        elif (backtracks := backtracks + 1) < _MOST_BACKTRACKS:
            short, long = 0.0, 0.0
        else:
            break
        length = (short + long) / 2 if short else length / 3
    return None


def _evaluate_along(point: Iterate, prices: Prices) -> Iterate:
    steep = point.system.has_steep_markets
    return point.system.evaluate(cleared_by_own_prices(point, prices) if steep else prices)


def _move_to_kinks(point: Iterate) -> Iterate:
    """Reprice each good that has only buyers or only sellers, since its excess demand is flat.

    It goes to where nobody trades it or, failing that, to the first who would take the other side.
    """
    system = point.system
    if system.has_steep_markets:  # every evaluation along a step does as much
        return point
    if system.has_many_goods:
        while np.abs(point.market_gaps).max() > _FAR:
            moved, before = system.evaluate(cleared_by_own_prices(point, point.prices)), point
            point = moved if moved.distance < point.distance else point
            if not moved.distance < 0.7 * before.distance:
                return point
    for first_pass in (True, False, False):
        real, log_prices = point.real, point.prices.goods
        one_sided = ((real.bought > 0) != (real.sold > 0)) & ~system.may_be_free
        one_sided &= point.artificial.sold <= 1e-14 * point.stocks
        if not one_sided.any():
            break
        first_buyer, first_seller = _kinks(point)
        margin = _PAST_THE_KINK * (1 + np.abs(log_prices))
        move = np.where(real.bought > 0, first_seller + margin, first_buyer - margin)
        if first_pass:
            untraded = (first_buyer < first_seller) & (
                ~system.firms.goods if system.firms else True
            )
            move = np.where(untraded, (first_buyer + first_seller) / 2, move)
        move = np.where(one_sided & (np.abs(move) < 200), move, 0.0)
        if not move.any():
            break
        point = system.evaluate(point.prices._replace(goods=log_prices + move))
    return point


def _kinks(point: Iterate) -> tuple[Floats, Floats]:
    """The changes in each log price below which someone buys, and above which someone sells."""
    system, quotes = point.system, point.system.quotes(point.prices)
    periods = len(point.stocks)

    def of_block(block: TraderBlock) -> tuple[Floats, Floats]:
        budgets, _ = block.choose(quotes)
        worth = budgets.demand.worth
        # One who owns none always buys some, so ask for a visible amount.
        visible = 1e-3 * block.by_row(point.real.sold) / np.tile(block.counts, periods)
        held = np.log(np.where(worth > 0, worth, visible))
        valuations = budgets.demand.log_valuations(budgets.scales, held)
        valuations[np.isnan(valuations)] = -np.inf
        sellers = np.where(worth > 0, valuations, np.inf)
        first_buyer = block.extremes(valuations, np.maximum, -np.inf)
        return first_buyer, block.extremes(sellers, np.minimum, np.inf)

    buyers, sellers = zip(*system.over_blocks(of_block), strict=True)
    return np.max(buyers, axis=0) - np.log1p(system.wedges), np.min(sellers, axis=0)


def implicit_tatonnement(system: ReducedSystem, prices: Prices, report: Report) -> Prices | None:
    """Prices near a stable equilibrium, or None if none was reached.

    It leaves the local minima at which a line search stalls, and suits prices that must travel
    far, as down a long chain of traders.
    """
    point = _move_to_kinks(system.evaluate(prices))
    inverse_time_step, previous = 1.0, np.zeros_like(prices.goods)
    for _ in range(_MOST_TATONNEMENT_STEPS):
        if point.distance < _NEARLY_CLEARED:
            return point.prices
        report(point.distance)
        damping = inverse_time_step * min(point.distance, 1.0)
        newton_system = NewtonSystem(point, damping, damping, damping)
        step = newton_system.step(residuals(point), point.tokens.gaps, point.prices.tokens)
        if not step.size < _SINGULAR:
            break
        inverse_time_step *= 0.7 if np.vdot(step.goods, previous) >= 0 else 3.0
        previous, length = step.goods, 1 / max(1.0, step.size / 2)
        point = _move_to_kinks(system.evaluate(step.taken(point.prices, length)))
    return None


def undamped_newton(system: ReducedSystem, prices: Prices, report: Report) -> Prices | None:
    """Prices near an equilibrium, or None if none was reached.

    With fixed proportions, demand answers prices only through income, and is nearly linear in them.
    Such an equilibrium is often unstable, and every damped step leads away from it.
    """
    for _ in range(_MOST_UNDAMPED_STEPS):
        point = system.evaluate(prices)
        report(point.distance)
        step = NewtonSystem(point).step(point.excess, -np.expm1(-point.tokens.gaps), prices.tokens)
        if not np.isfinite(step.size):
            break
        prices = Prices._make(
            now + np.log(np.clip(1 + change, 1 / _GREATEST_FACTOR, _GREATEST_FACTOR))
            for now, change in zip(prices, (step.goods, step.tokens, step.activities), strict=True)
        )
        if step.size * system.elasticity < 1e-2:
            return prices
    return None
