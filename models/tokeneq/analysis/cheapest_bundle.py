"""The cheapest bundle that is as good as a given one, where no formula gives it."""

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.utilities.base import Tastes, Utility


def cost_by_search(family: Utility, tastes: Tastes, prices: Floats, held: Floats) -> float:
    """For one trader. NaN if the search fails."""
    from scipy.optimize import minimize

    wanted = tastes.weights[0] > 0
    if not (cost := float(held[wanted] @ prices[wanted])):
        return 0.0
    # Search over shares of the present cost, with utility in units of its margin.
    units = np.where(prices > 0, cost / np.where(prices > 0, prices, 1.0), held + 1.0) * wanted

    def slopes(shares: Floats) -> Floats:
        marginal: Floats = np.exp(family.log_marginal(tastes, (shares * units)[None])[0]) * units
        return marginal

    start = np.maximum(held / np.where(wanted, units, np.inf), 1e-12)
    level, margin = family.value(tastes, held[None])[0], float(slopes(start) @ start)
    paid = (wanted & (prices > 0)).astype(float)
    found = minimize(
        lambda shares: (shares @ paid, paid),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(1e-12, None)] * len(start),
        constraints={
            "type": "ineq",
            "fun": lambda shares: (family.value(tastes, (shares * units)[None]) - level) / margin,
            "jac": lambda shares: slopes(shares) / margin,
        },
        options={"ftol": 1e-13, "maxiter": 500},
    )
    # The optimiser's own verdict is unreliable at this precision, so test its conditions.
    per_token = slopes(found.x)[paid > 0]
    equal_margins = per_token.max() <= (1 + 1e-4) * per_token[found.x[paid > 0] > 1e-9].min()
    as_good = abs(family.value(tastes, (found.x * units)[None])[0] - level) <= 1e-8 * margin
    return float(cost * found.fun) if equal_margins and as_good else np.nan
