"""The tokens that give a price level, or a path of inflation."""

from collections.abc import Sequence

import numpy as np

from tokeneq.analysis.design.answer import Design
from tokeneq.analysis.design.inflation import with_inflation
from tokeneq.analysis.design.price_level import with_price_level
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.notes import open_prices
from tokeneq.errors import UnreachableTarget
from tokeneq.solvers.solve import solve


def tokens_for_prices(
    economy: Economy,
    price_level: float | None,
    inflation: float | Sequence[float] | None,
    method: str,
) -> Design:
    if price_level is not None and not 0 < price_level < np.inf:
        raise UnreachableTarget("A price level must be above 0 and finite.", (0.0, np.inf))
    result = solve(economy, method)
    if inflation is not None:
        result = with_inflation(result, inflation, method)
    if price_level is not None:
        result = with_price_level(result, price_level, method)
    chosen = result.economy
    policy = {
        f"tokens[{name}]": float(own)
        for name, own in chosen.trader_table["tokens"].dropna().items()
    }
    if len(policy) < chosen.shape[1]:
        policy = {"tokens": float(chosen.policy.tokens or 0.0)} | policy
    achieved = {"price_level": result.price_level}
    if inflation is not None:
        policy["token_growth"] = chosen.policy.token_growth
        scales = dict(zip(chosen.periods, chosen.token_scales.tolist(), strict=True))
        policy |= {
            f"token_scale[{period}]": scale for period, scale in scales.items() if scale != 1
        }
        rates = result.periods["inflation"].dropna()
        achieved |= {f"inflation[{period}]": rate for period, rate in rates.items()}
    return Design(policy, achieved, result, tuple(open_prices(chosen, result.outcome)))
