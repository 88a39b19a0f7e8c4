"""One small economy for each feature of time and tastes, solved once for all tests."""

from functools import cache

import numpy as np

from tokeneq import Economy, solve

_SEASONS = np.array(
    [[[60, 20], [40, 70], [5, 15]], [[10, 6], [70, 15], [12, 40]], [[25, 8], [9, 12], [30, 110]]]
)
_OVER_TIME = {
    "endowments": _SEASONS,
    "elasticity": [2, 1.5, 0.8],
    "discount": [0.95, 0.9, 0.85],
    "count": [1, 2, 1],
    "tax_rate": 0.2,
    "tokens": 6,
    "token_growth": 0.05,
    "loans": False,
}
# Traders are born in turn and live for two periods, so the last one's life runs round the cycle.
_AGES = (np.arange(3)[:, None] - np.arange(3)) % 3
_GENERATIONS = _OVER_TIME | {
    "endowments": np.array([[90, 20], [4, 30], [0, 0]])[_AGES] * [[1], [1.3], [0.8]],
    "weights": (_AGES < 2)[..., None] * [1, 1],
}
_ALIVE = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1]])[..., None]
_TASTES = {
    "endowments": [[60, 20, 9, 30], [8, 70, 40, 5], [25, 6, 50, 45]],
    "weights": [[1, 2, 1.5, 1], [2, 1, 1, 1.4], [1, 1.2, 0.7, 2]],
    "elasticity": [2, 1.5, 0.8],
    "tax_rate": 0.1,
    "tokens": 4,
}
_NESTS = {"nest": ["inner", "inner", "outer", None]}
_NEEDS = [[5, 0, 12, 2], [10, 3, 0, 1], [0, 2, 4, 0]]


def _nests(inner, **own):
    return _NESTS | {
        "nests": {"outer": 1.6, "inner": {"parent": "outer", "elasticity": inner, **own}}
    }


VARIANTS = {
    "hoards": _OVER_TIME,
    "loans": _OVER_TIME | {"loans": True, "token_scale": [2, 0.5, 2], "tax_on": "sales"},
    "mixed hoards": _OVER_TIME | {"utility": ["ces", "linear", "leontief"]},
    "mixed loans": _OVER_TIME | {"utility": ["ces", "linear", "leontief"], "loans": True},
    "endless": _OVER_TIME | {"horizon": "endless"},
    "endless loans": _OVER_TIME
    | {"horizon": "endless", "loans": True, "discount": 0.95, "token_scale": [0.3, 1, 2]},
    "endless period": _TASTES | {"horizon": "endless", "discount": 0.9},
    "lives": _OVER_TIME
    | {"endowments": _SEASONS * _ALIVE, "weights": _ALIVE * [1, 1], "loans": True},
    "endless lives": _GENERATIONS | {"horizon": "endless"},
    "numeraire": _TASTES | {"tax_rate": 0, "tokens": 0, "numeraire": "g2", "transfer": [-8, 5, 3]},
    "numeraire loans": _OVER_TIME
    | {"tax_rate": 0, "tokens": 0, "numeraire": "g2", "transfer": [-4, 1, 2], "loans": True},
    "subsistence": _TASTES | {"subsistence": _NEEDS},
    "saving to subsist": _OVER_TIME | {"subsistence": {"g1": 7, "g2": 4}},
    "deep nests": _TASTES | _nests(4, traders={"t2": 0.5}) | {"subsistence": _NEEDS},
    "fixed nest": _TASTES | _nests(0, traders={"t2": 2}),
    "fixed nest loans": _OVER_TIME
    | {"nest": "pair", "nests": {"pair": {"elasticity": 0, "traders": {"t2": 2}}}, "loans": True},
}


@cache
def solved_variant(name):
    return solve(Economy(**VARIANTS[name]), "newton")


def lifetime_utility(economy, holdings):
    """Each life is walked from its birth, round the end of an endless cycle if need be."""
    by_period = [market.utilities(x) for market, x in zip(economy.markets, holdings, strict=True)]
    totals = np.zeros(economy.shape[1])
    for trader, alive in enumerate(economy.alive.T):
        periods = np.flatnonzero(alive).tolist()
        while not alive.all() and alive[periods[0] - 1]:
            periods.insert(0, periods.pop())
        for age, period in enumerate(periods):
            totals[trader] += economy.discounts[trader] ** age * by_period[period][trader]
    return totals
