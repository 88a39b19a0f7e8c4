"""Finding a buyer or a seller for a good that has only one of them.

Until the missing side appears, excess demand is flat, and says nothing of how far a price must go.
"""

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.solvers.reduced.cohort import Cohort
from tokeneq.solvers.reduced.point import Point

_PAST_THE_KINK = 1e-12


def two_sided(point: Point) -> Point:
    """Move each such good to where nobody trades it or, failing that, to the first who would."""
    system = point.system
    for patient in (True, False, False):
        totals, log_prices = point.totals, point.prices.goods
        lopsided = ((totals.bought > 0) != (totals.sold > 0)) & ~system.may_be_free
        lopsided &= point.dealings.sold <= 1e-14 * point.stocks
        if not lopsided.any():
            break
        first_buyer, first_seller = _kinks(point)
        margin = _PAST_THE_KINK * (1 + np.abs(log_prices))
        move = np.where(totals.bought > 0, first_seller + margin, first_buyer - margin)
        if patient:
            move = np.where(first_buyer < first_seller, (first_buyer + first_seller) / 2, move)
        move = np.where(lopsided & (np.abs(move) < 200), move, 0.0)
        if not move.any():
            break
        point = system.evaluate(point.prices._replace(goods=log_prices + move))
    return point


def _kinks(point: Point) -> tuple[Floats, Floats]:
    """The changes in each log price below which someone buys, and above which someone sells."""
    system, terms = point.system, point.system.terms(point.prices)
    periods, goods = point.stocks.shape

    def of_cohort(cohort: Cohort) -> tuple[Floats, Floats]:
        budgets, _ = cohort.choose(terms)
        worth = budgets.demand.worth
        # One who owns none always buys some, so ask for a visible amount.
        visible = 1e-3 * cohort.by_row(point.totals.sold) / np.tile(cohort.counts, periods)
        held = np.log(np.where(worth > 0, worth, visible))
        valuations = budgets.demand.log_valuations(budgets.scales, held)
        valuations[np.isnan(valuations)] = -np.inf
        sellers = np.where(worth > 0, valuations, np.inf)
        shape = goods, periods, -1
        return valuations.reshape(shape).max(axis=2).T, sellers.reshape(shape).min(axis=2).T

    buyers, sellers = zip(*system.over_cohorts(of_cohort), strict=True)
    return np.max(buyers, axis=0) - np.log1p(system.wedges), np.min(sellers, axis=0)
