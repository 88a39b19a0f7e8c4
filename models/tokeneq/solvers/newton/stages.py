"""From a start to a root: the proximal-point method, and a homotopy in the artificial trader.

Write the reduced system as F(u; ε, σ, x̄) = 0. Here u is the log prices, ε the size of the
artificial trader, and σ and x̄ the elasticity and centre of perfect substitutes. Each stage

1. solves F = 0 loosely, by Newton's method;
2. moves x̄ to the bundles chosen, and multiplies σ by 4;
3. if a good may be free or a firm idle, shrinks ε, and predicts u along the tangent
   du / d log ε = −F_u⁻¹ ε F_ε.

It ends when x̄ stands still and ε has vanished. An economy with no perfect substitutes, free goods
or idle firms has one stage. If Newton's method fails in a stage, a run with `fallbacks`
tries implicit tâtonnement, and then arclength continuation from a large ε, which cannot stall at a
local minimum or cycle.
"""

from functools import partial

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.solvers.continuation import PathPoint, follow_through_kinks
from tokeneq.solvers.newton.agents import TraderBlock
from tokeneq.solvers.newton.iterate import (
    Report,
    Root,
    find_root,
    implicit_tatonnement,
    residuals,
    undamped_newton,
)
from tokeneq.solvers.newton.saving import Saving
from tokeneq.solvers.newton.system import Iterate, NewtonStep, NewtonSystem, Prices, ReducedSystem

_MOST_STAGES = 60
_GROWTH, _GREATEST_ELASTICITY, _LAST_ELASTICITY = 4, 1e8, 1e4  # of σ
_OPTIMAL = 1e-10  # the gain from moving a token between substitutes
_INERTIA = 1e-9  # among thousands of ties, a gain for which nobody moves
_STAGE_TOLERANCE = 0.3
_RETREATS = 2  # to a lower σ, when a stage fails
_LARGEST_PREDICTION = 1.5  # d log price / d log ε
# Values of ε.
_FIRST, _FIRST_WITH_FIRMS = 0.1, 10.0
_SLIGHT = 1e-12  # where continuation ends, and undamped steps are taken
_NEAR_A_TABLE = 0.02  # the first ε, where activities of 1 nearly clear the markets
_SMALL_ENOUGH = 2e-13  # below this, a failed stage leaves the last root standing
_VANISHED = 1e-24
_ALL_BUT_GONE = 1e-8  # below this, Newton's steps can finish a path that creeps along a kink


def solve_system(
    system: ReducedSystem,
    prices: Prices,
    report: Report,
    fallbacks: bool,
    epsilon: float = _FIRST,
    anchor: Prices | None = None,
) -> Root:
    """`epsilon` and `anchor` start the artificial trader, if a good may be free."""
    if _may_all_run(system, prices):  # among many goods steps are dear, so each must do well
        root = find_root(
            system, prices, 15, report, slowest=0.7 if system.has_many_goods else np.inf
        )
        if root.converged:
            return root
    may_be_a_table = system.firms and system.has_many_goods and not prices.activities.any()
    if may_be_a_table and epsilon > _NEAR_A_TABLE:
        root = _by_stages(system, prices, report, False, _NEAR_A_TABLE, anchor)
        if root.converged:
            return root
    return _by_stages(system, prices, report, fallbacks, epsilon, anchor)


def _by_stages(
    system: ReducedSystem,
    prices: Prices,
    report: Report,
    fallbacks: bool,
    epsilon: float,
    anchor: Prices | None,
) -> Root:
    if system.may_be_free.any() or system.firms:
        system.add_artificial_trader(anchor or prices, epsilon)
    elif not system.has_substitutes:
        return _solve_stage(system, prices, report, 0.0, fallbacks)
    root = _solve_stage(system, prices, report, _STAGE_TOLERANCE, fallbacks)
    for _ in range(_MOST_STAGES):
        if not root.converged:
            break
        prices = root.step.taken(root.point.prices)
        update = partial(TraderBlock.proximal_update, quotes=system.quotes(prices))
        error = max(system.over_blocks(update))
        if (
            error < (_INERTIA if system.has_steep_markets else _OPTIMAL)
            and system.epsilon <= _VANISHED
        ):
            return _last_stage(system, prices, report)
        if system.epsilon > _VANISHED:
            prices = _shrink_epsilon(root, prices)
        # Where some price is not determined, only ε keeps the steps from being mere rounding.
        small_enough = system.epsilon < _SMALL_ENOUGH and not system.has_substitutes
        tolerance = _STAGE_TOLERANCE if error > 1e-6 else 1e-3
        last = root if small_enough else None
        del root  # its factors are as large as the economy
        root = _next_stage(system, prices, report, tolerance, fallbacks and not small_enough)
        if last and not root.converged:
            return last
    return root._replace(converged=False)


def first_epsilon(system: ReducedSystem, usual: float = _FIRST) -> float:
    """From prices that may be far off. Which firms run is decided gradually."""
    return _FIRST_WITH_FIRMS if system.firms else usual


def _may_all_run(system: ReducedSystem, prices: Prices) -> bool:
    """Whether to try ε = 0 at once, as suits an input-output table."""
    if system.firms is None:
        return False
    too_many = (system.firms.open.sum(axis=1) >= system.priced.sum(axis=1)).any()
    slight = np.exp(prices.activities) < 1e-3 * system.firms.typical * system.firms.open
    return not (too_many or system.has_substitutes or slight.any())


def solve_from_anywhere(system: ReducedSystem, prices: Prices, report: Report) -> Root:
    """One quick try from prices that may be far from any equilibrium, or near an unstable one."""
    if system.has_substitutes and len(system.markets) > 1:
        return solve_system(system, prices, report, False, 1e-3)
    if not (system.may_be_free.any() or system.firms):
        root = solve_system(system, prices, report, False)
        if root.converged or system.has_substitutes:
            return root
    system.add_artificial_trader(prices, _SLIGHT)
    near = undamped_newton(system, prices, report)
    system.artificial = None
    if near is None:
        return find_root(system, prices, 0, report)
    return solve_system(system, near, report, False, _SLIGHT, anchor=prices)


def _solve_stage(
    system: ReducedSystem, prices: Prices, report: Report, tolerance: float, fallbacks: bool
) -> Root:
    root, epsilon = find_root(system, prices, 25, report, tolerance), system.epsilon
    if not root.converged and system.make_exact():
        root = find_root(system, prices, 25, report, tolerance)
    if root.converged or not fallbacks:
        return root
    artificial = system.artificial
    smooth = artificial is None and not system.has_substitutes
    if smooth and (near := implicit_tatonnement(system, prices, report)) is not None:
        root = find_root(system, near, 25, report, tolerance)
        if root.converged:
            return root
    near = _by_continuation(system, prices, max(epsilon, _SLIGHT), report)
    if near is None:
        system.artificial = artificial
        return root
    system.set_epsilon(epsilon)
    return find_root(system, near, 25, report, tolerance)


def _last_stage(system: ReducedSystem, prices: Prices, report: Report) -> Root:
    """Holdings at their floor become 0.

    Rounding in a price moves demand by σ times as much, which among thousands of ties leaves some
    trader on the wrong side of a market. The centre is the best at any σ, so σ is then lowered,
    and those who all but hold a good are made to hold it.
    """

    def solved() -> Root:
        for block in system.blocks:
            if block.proximal:
                block.proximal.drop_floors()
        return find_root(system, prices, 20, report)

    root = solved()
    if root.converged and system.has_steep_markets:
        prices = root.step.taken(root.point.prices)
        quotes, system.elasticity = system.quotes(prices), min(system.elasticity, _LAST_ELASTICITY)
        inertia = _INERTIA * system.elasticity
        list(system.over_blocks(lambda block: block.proximal_update(quotes, inertia)))
        return solved()
    return root


def _shrink_epsilon(root: Root, prices: Prices) -> Prices:
    system = root.point.system
    share = (0.25 if system.firms else 0.1) if system.epsilon > 1e-6 else 1e-3
    if system.firms and system.has_many_goods and system.epsilon < 1e-3:
        share = max(system.epsilon**0.7, 1e-12)  # by now it is settled which firms run
    effect = tangent(root.point, root.newton_system)
    system.set_epsilon(share * system.epsilon)
    # The price of a free good falls in step with ε. A greater effect is not to be trusted.
    largest = _LARGEST_PREDICTION + bool(system.firms)  # a firm that makes it falls twice as fast
    return effect.taken(prices, np.log(share)) if effect.size < largest else prices


def _next_stage(
    system: ReducedSystem, prices: Prices, report: Report, tolerance: float, fallbacks: bool
) -> Root:
    """A lower elasticity makes less progress, but is easier to solve."""
    if system.has_substitutes:
        system.elasticity = min(_GROWTH * system.elasticity, _GREATEST_ELASTICITY)
        for _ in range(_RETREATS):
            if (root := find_root(system, prices, 15, report, tolerance)).converged:
                return root
            system.elasticity = max(system.elasticity / 8, 2.0)
    return _solve_stage(system, prices, report, tolerance, fallbacks)


def tangent(point: Iterate, newton_system: NewtonSystem) -> NewtonStep:
    """The change in prices for a unit rise in log ε."""
    trader = point.artificial
    taxes = trader.taxes - trader.extra_tokens * np.exp(point.prices.tokens)
    excess, gaps = trader.bought - trader.sold, None
    if (profits := point.profits) and point.system.firms:
        excess, taxes = excess - profits.gifts, taxes + profits.tax_on_gifts
        gaps = -profits.by_activity * point.system.firms.open
    token_gaps = taxes / point.tokens.sizes * point.system.monetary
    return newton_system.step(excess, token_gaps, np.zeros_like(taxes), gaps)


def _by_continuation(
    system: ReducedSystem, anchor: Prices, epsilon: float, report: Report
) -> Prices | None:
    """Prices near an equilibrium with this ε, or None if the path was lost."""
    for first in system.elasticity * np.array([1.0, 1e3, 1e6]):
        system.add_artificial_trader(anchor, first)
        if (root := find_root(system, anchor, 10, report, tolerance=1e-2)).converged:
            break
    else:
        return None
    at = _vector(root.step.taken(root.point.prices), np.log(first))
    ends, kink_width = (np.log(epsilon), np.log(_ALL_BUT_GONE)), 1 / system.elasticity
    found = follow_through_kinks(partial(_linearise, system), at, *ends, kink_width, report)
    return None if found is None else _prices(system, found)


def _linearise(system: ReducedSystem, at: Floats, before: Floats) -> PathPoint:
    """If the matrix is too large to give a determinant, the path keeps its direction `before`."""
    system.set_epsilon(float(np.exp(at[-1])))
    point = system.evaluate(_prices(system, at))
    newton_system = NewtonSystem(point)
    along = _vector(tangent(point, newton_system), 1.0)
    step = _vector(newton_system.step(residuals(point), point.tokens.gaps, point.prices.tokens), 0)
    scale_is_free = system.saving is Saving.LOANS or not system.monetary
    moves = np.append(system.priced, [system.monetary and scale_is_free] * len(system.markets))
    for vector in (along, step):
        prices = vector[: len(moves)]
        prices *= moves
        if scale_is_free:
            prices -= prices.sum() / moves.sum() * moves
    sign = newton_system.solver.orientation() or float(np.sign(along @ before))
    return PathPoint(at, step, along, sign, point.distance)


def _vector(change: Prices | NewtonStep, last: float) -> Floats:
    """The log prices of goods, those of tokens, the log activities, and log ε."""
    return np.concatenate([change.goods.ravel(), change.tokens, change.activities.ravel(), [last]])


def _prices(system: ReducedSystem, at: Floats) -> Prices:
    goods, tokens, activities = np.split(
        at[:-1], system.priced.size + np.array([0, len(system.priced)])
    )
    return Prices(goods.reshape(len(tokens), -1), tokens, activities.reshape(len(tokens), -1))
