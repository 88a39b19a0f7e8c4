"""From a start to a root, through the stages that perfect substitutes and free goods need.

Each stage draws substitutes to their last bundles and raises their elasticity, and shrinks the
dealer who takes up free goods. Any other economy is solved in its first stage.
"""

import numpy as np

from tokeneq.solvers.reduced.adjustment import adjust_prices
from tokeneq.solvers.reduced.homotopy import dealers_effect, shrink_dealer
from tokeneq.solvers.reduced.leaps import leap
from tokeneq.solvers.reduced.point import Prices
from tokeneq.solvers.reduced.steps import Report, Root, find_root
from tokeneq.solvers.reduced.system import ReducedSystem

_MOST_STAGES = 60
_GROWTH = 4  # of the elasticity
_GREATEST_ELASTICITY = 1e8
_OPTIMAL = 1e-10  # the gain from moving a token between substitutes
_VANISHED = 1e-24  # the size of the dealer
_SLIGHT = 1e-12
_TRACE = 2e-13
_LOOSE = 0.3


def solve_system(
    system: ReducedSystem,
    prices: Prices,
    report: Report,
    patient: bool,
    dealer: float = 0.1,
    anchor: Prices | None = None,
) -> Root:
    """A `patient` run has other ways when Newton's steps fail. `dealer` is a first size."""
    if system.may_be_free.any():
        system.anchor_dealer(anchor or prices, dealer)
    elif not system.has_substitutes:
        return _settle(system, prices, report, 0.0, patient)
    root = _settle(system, prices, report, _LOOSE, patient)
    for _ in range(_MOST_STAGES):
        if not root.converged:
            break
        prices = root.step.taken(root.point.prices)
        error = system.remember_bundles(prices)
        if error < _OPTIMAL and system.dealer_size <= _VANISHED:
            system.drop_traces()
            return find_root(system, prices, 20, report)
        if system.dealer_size > _VANISHED:
            prices = _with_smaller_dealer(root, prices)
        # Where some price is not determined, only the dealer keeps the steps from being rounding.
        small_enough = system.dealer_size < _TRACE and not system.has_substitutes
        loose = _LOOSE if error > 1e-6 else 1e-3
        last, root = root, _next_stage(system, prices, report, loose, patient and not small_enough)
        if small_enough and not root.converged:
            return last
    return root._replace(converged=False)


def solve_from_anywhere(system: ReducedSystem, prices: Prices, report: Report) -> Root:
    """One quick try from prices that may be far from any equilibrium, or near an unstable one."""
    if system.has_substitutes and len(system.markets) > 1:
        return solve_system(system, prices, report, False, 1e-3)
    if not system.may_be_free.any():
        root = solve_system(system, prices, report, False)
        if root.converged or system.has_substitutes:
            return root
    system.anchor_dealer(prices, _SLIGHT)
    near = leap(system, prices, report)
    system.dealer = None
    if near is None:
        return find_root(system, prices, 0, report)
    return solve_system(system, near, report, False, _SLIGHT, anchor=prices)


def _settle(
    system: ReducedSystem, prices: Prices, report: Report, loose: float, patient: bool
) -> Root:
    root, size = find_root(system, prices, 25, report, loose), system.dealer_size
    if not root.converged and system.hasty:
        system.hasty = False
        root = find_root(system, prices, 25, report, loose)
    if root.converged or not patient:
        return root
    dealer = system.dealer
    smooth = dealer is None and not system.has_substitutes
    if smooth and (near := adjust_prices(system, prices, report)) is not None:
        root = find_root(system, near, 25, report, loose)
        if root.converged:
            return root
    near = shrink_dealer(system, prices, max(size, _SLIGHT), report)
    if near is None:
        system.dealer = dealer
        return root
    system.resize_dealer(size)
    return find_root(system, near, 25, report, loose)


def _with_smaller_dealer(root: Root, prices: Prices) -> Prices:
    system = root.point.system
    share = 0.1 if system.dealer_size > 1e-6 else 1e-3
    effect = dealers_effect(root.point, root.linearisation)
    system.resize_dealer(share * system.dealer_size)
    # The price of a free good falls in step with the dealer. A greater effect is not to be trusted.
    return effect.taken(prices, np.log(share)) if effect.size < 1.5 else prices


def _next_stage(
    system: ReducedSystem, prices: Prices, report: Report, loose: float, patient: bool
) -> Root:
    """A lower elasticity makes less progress, but is easier to solve."""
    if system.has_substitutes:
        system.elasticity = min(_GROWTH * system.elasticity, _GREATEST_ELASTICITY)
        for _ in range(2):
            if (root := find_root(system, prices, 15, report, loose)).converged:
                return root
            system.elasticity = max(system.elasticity / 8, 2.0)
    return _settle(system, prices, report, loose, patient)
