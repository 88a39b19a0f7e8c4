"""The least spending over time that is as good as given holdings, where no formula gives it."""

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.utilities.base import Tastes, Utility

_LEAST = 1e-12


def spending_by_search(
    family: Utility,
    tastes: Tastes,
    prices: Floats,
    held: Floats,
    patience: Floats,
    path: Floats | None,
) -> Floats:
    """For one trader, by period: a multiple of `path`, or else the cheapest. NaN if not found.

    The rows of `tastes`, `prices` and `held` are periods, and `patience` weighs their utilities.
    """
    from scipy.optimize import minimize

    spends = np.ones(len(held), dtype=bool) if path is None else path > 0
    chosen = (tastes.weights > 0) & (prices > 0) & spends[:, None]
    if not (cost := float((held * prices).sum())):
        return np.zeros(len(held))
    # The unknowns are shares of the present cost, and last the share that is spent in all.
    units, periods = cost / prices[chosen], np.nonzero(chosen)[0]
    in_period = (periods == np.flatnonzero(spends)[:, None]).astype(float)
    budgets = np.append(np.ones(len(units)), -1.0)[None]
    if path is not None:
        budgets = np.column_stack([in_period, -path[spends] / path.sum()])

    def bundles(shares: Floats) -> Floats:
        holdings: Floats = held * (prices == 0)
        holdings[chosen] = shares[:-1] * units
        return holdings

    def slopes(shares: Floats) -> Floats:
        marginals = np.exp(family.log_marginal(tastes, bundles(shares))) * patience[:, None]
        return np.append(marginals[chosen] * units, 0.0)

    start = np.append(np.maximum(held[chosen] / units, 1e-6), 1.0)
    level, margin = patience @ family.value(tastes, held), float(slopes(start) @ start)

    def surplus(shares: Floats) -> float:
        return float(patience @ family.value(tastes, bundles(shares)) - level) / margin

    total = np.append(np.zeros(len(units)), 1.0)
    found = minimize(
        lambda shares: (shares[-1], total),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(_LEAST, None)] * len(start),
        constraints=[
            {"type": "ineq", "fun": surplus, "jac": lambda shares: slopes(shares) / margin},
            {"type": "eq", "fun": lambda shares: budgets @ shares, "jac": lambda _: budgets},
        ],
        options={"ftol": 1e-13, "maxiter": 500},
    ).x
    # The optimiser's own verdict is unreliable at this precision, so test its conditions.
    per_token, members = slopes(found)[:-1], budgets[:, :-1] > 0
    best = np.where(members, per_token, 0.0).max(axis=1)
    worst = np.where(members & (found[:-1] > 1e-9), per_token, np.inf).min(axis=1)
    exact = np.abs([surplus(found), *budgets @ found]).max() <= 1e-8
    spending = np.asarray(cost * np.bincount(periods, found[:-1], len(held)), dtype=float)
    return spending if exact and (best <= (1 + 1e-4) * worst).all() else spending * np.nan
