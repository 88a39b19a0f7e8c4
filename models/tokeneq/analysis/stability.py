"""The stability of many equilibria in turn, without building the Pyomo model for each."""

import numpy as np

from tokeneq.analysis.multiplicity import Stability, stability, stability_of
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.equilibrium.valuations import untraded_goods
from tokeneq.solvers.methods import needs_no_model
from tokeneq.solvers.reduced.guesses import given_prices
from tokeneq.solvers.reduced.system import ReducedSystem


def quick_stability(result: Equilibrium) -> Stability:
    """As `stability`, from the reduced method's Jacobian wherever demand has one."""
    economy, outcome = result.economy, result.outcome
    smooth = all(family.unique_demand for family in economy.markets[0].families)
    if economy.is_dated or not (smooth and needs_no_model(economy)):
        return stability(result)
    [(_, system)], prices = ReducedSystem.of(economy), outcome.prices[0]
    system.hasty = False
    moving = np.flatnonzero(
        (prices > 0) & ~untraded_goods(economy.market, prices, outcome.trades[0])
    )
    with np.errstate(all="ignore"):
        point = system.evaluate(given_prices(system, outcome.prices))
        own = np.diag(point.own_slopes()[0])
        slopes = ((own + point.totals.cross[0]) / point.stocks.T)[np.ix_(moving, moving)]
    if not (len(moving) and np.isfinite(slopes).all()):
        return Stability(None, None)
    return stability_of(slopes, economy.is_walrasian)
