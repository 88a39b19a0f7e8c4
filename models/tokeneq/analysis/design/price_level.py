"""The one factor on everyone's tokens that gives a price level."""

import numpy as np

from tokeneq.analysis.design.answer import ACCURACY, rounded_up
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import EquilibriumNotFound, NoMonetaryEquilibrium, UnreachableTarget
from tokeneq.solvers.solve import solve

_MOST_STEPS = 100
_BRACKET = 1e-4  # in log tokens, round the fewest that have an equilibrium
_RUINED = 0.01  # of a poll tax: what its payer has left


def with_price_level(first: Equilibrium, target: float, method: str) -> Equilibrium:
    """Prices are proportional to tokens, unless fixed transfers make some of the money."""
    economy = first.economy
    own = economy.trader_table["tokens"].to_numpy()
    log_scale, result, slope = 0.0, first, 1.0
    longest_cut = -0.1 if economy.stated_money[1].any() else -np.inf
    low, high = -np.inf, np.inf  # log scales that were too small and too large, or failed
    failure: Exception | None = None  # at the end that the search is heading for
    for _ in range(_MOST_STEPS):
        if abs(gap := np.log(target / result.price_level)) <= ACCURACY:
            return result
        low, high = (log_scale, high) if gap > 0 else (low, log_scale)
        if high - low < (_BRACKET if failure else 1e-14):
            break
        if not low < (trial := log_scale + max(gap / slope, longest_cut)) < high:
            trial = (low + high) / 2
        scale = float(np.exp(trial))
        tokens = None if economy.policy.tokens is None else economy.policy.tokens * scale
        try:
            scaled = economy.replace(tokens=tokens, trader_tokens=own * scale)
            found = solve(scaled, method, start=result.outcome.prices * np.exp(trial - log_scale))
        except (NoMonetaryEquilibrium, EquilibriumNotFound) as error:
            failure, (low, high) = error, (low, trial) if gap > 0 else (trial, high)
            continue
        rise = np.log(found.price_level / result.price_level)
        failure = None if rise / gap > 1 else failure
        longest_cut = _nearly_to_ruin(found, result, trial - log_scale)
        log_scale, result, slope = trial, found, max(rise / (trial - log_scale), 0.05)
    level = result.price_level
    # A solver's failure marks no floor, unless the last equilibrium shows the cause.
    explained = isinstance(failure, NoMonetaryEquilibrium) or _left_to_payers(result) < _RUINED
    if failure and explained and target < level and high - low < _BRACKET:
        raise UnreachableTarget(
            f"A price level of {target:g} cannot be reached. With fewer tokens the poll tax "
            f"cannot be paid; the levels that can be reached run from about {rounded_up(level):g} "
            "upwards.",
            (level, np.inf),
        )
    raise EquilibriumNotFound(
        f"No number of tokens was found that gives a price level of {target:g}, which does not "
        f"prove that none does. The search ended at a level of {level:.4g}."
    )


def _left_to_payers(result: Equilibrium) -> float:
    """The least that a payer of the poll tax has beyond subsistence, as a share of that tax."""
    economy, outcome = result.economy, result.outcome
    left = outcome.hoards + [
        market.surplus(holdings) @ prices
        for market, prices, holdings, _ in outcome.by_period(economy.markets)
    ]
    taxes = -np.array([market.transfers for market in economy.markets])
    if economy.policy.loans:
        left, taxes = outcome.present_values @ left, outcome.present_values @ taxes
    return float((left[taxes > 0] / taxes[taxes > 0]).min(initial=np.inf))


def _nearly_to_ruin(result: Equilibrium, before: Equilibrium, last_step: float) -> float:
    """A step in log tokens towards where a payer is ruined. Solves beyond that fail slowly."""
    left, left_before = _left_to_payers(result), _left_to_payers(before)
    if not left < left_before < np.inf or last_step > 0:
        return -np.inf
    share = min(left / (left_before - left) * np.expm1(-last_step), 1.0)
    return min(float(np.log1p(-0.9 * share)), -0.9 * _BRACKET)
