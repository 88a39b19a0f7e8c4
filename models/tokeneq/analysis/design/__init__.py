"""The central bank's questions: which policy meets a target. Each answer is a solved economy.

All are root-finding, with a solve for each value of the function. `tax` finds the highest tax rate
that keeps the effects within bounds, and `yields` the rates that raise a given yield. `tokens` then
finds the issue that gives the wanted prices.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tokeneq.analysis.design.tax import highest_tax_rate
from tokeneq.analysis.design.tokens import tokens_for_prices
from tokeneq.analysis.welfare import compare
from tokeneq.analysis.yields import SAME_YIELD, at_equal_yield
from tokeneq.economy.economy import Economy
from tokeneq.economy.firms import SIDES
from tokeneq.economy.parameters import parameter_name
from tokeneq.equilibrium.determinacy import open_prices
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputError
from tokeneq.formats import value_of


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A policy that meets a target, as `design` returns it.

    Attributes:
        policy: The parameters that were chosen, named as in a sweep. Rates are plain numbers
            (0.2 is 20%), and tokens are per member.
        achieved: The value of each target, measured on `result`.
        result: The equilibrium under that policy.
        notes: What a reader must know before quoting the policy.
    """

    policy: dict[str, float]
    achieved: dict[str, float]
    result: Equilibrium
    notes: tuple[str, ...] = ()

    @property
    def economy(self) -> Economy:
        """The economy with the chosen policy."""
        return self.result.economy

    def __repr__(self) -> str:
        figures = {k: value_of(k, v, 7) for k, v in (self.policy | self.achieved).items()}
        return "\n".join([pd.Series(figures).to_string(), *self.notes])


def design(
    economy: Economy,
    *,
    price_level: float | None = None,
    inflation: float | Sequence[float] | None = None,
    max_welfare_loss: float | None = None,
    max_price_distortion: float | None = None,
    equal_yield: Equilibrium | float | None = None,
    method: str = "auto",
) -> Design:
    """Choose the policy that meets a target, and confirm it by solving.

    A bound chooses the highest tax rate within it, and `equal_yield` the least factor on all rates.
    A target for prices then chooses the tokens.

    Tax rates are scanned from 0.0001% to just below the critical rate, or at most 1,000%. If that
    rate is unknown, the scan closes in on where tokens lose their value. The lowest target that can
    be reached is found as follows:

    - A bound: the least effect among the rates tried, after refining the best.
    - A price level: by a search to within 0.01% of the tokens, quoted only if a payer of a poll tax
      is then all but ruined, or fewer tokens provably have no equilibrium.
    - Inflation with loans: exactly, where interest is zero, from one solve with expiring tokens.
    - Inflation in one endless period with durable tokens: exactly, where prices fall as fast as
      someone discounts.
    - Inflation without loans, or with finite lives: by cutting a period's issue to 0.01% of the
      hoards brought in. A steady rate is found to within 0.01 percentage points.

    A floor of inflation holds for the equilibria found, with other periods at their targets or at
    the rates that the message gives, and with transfers for the tokens at which it was found. If
    some period's tokens have a value only as hoards, there is a ceiling too, and no range is given.

    Args:
        economy: The economy, with a tax rate and tokens above 0 to start from.
        price_level: The mean price, weighted by supply, in tokens per unit; in the first period
            if there are several.
        inflation: One rate per period (0.02 is 2%), or a list with one for each period after the
            first, or for each period of an endless cycle.
        max_welfare_loss: A bound on the `welfare_loss` of `compare`, as a share of all wealth
            (0.005 is 0.5%).
        max_price_distortion: A bound on the `price_distortion` of `compare`, also a share.
        equal_yield: A baseline's result whose `revenue_share` is to be raised, or that share.
        method: How to solve, as for `solve`.

    Returns:
        The chosen parameters, what they achieve, and the equilibrium under them.

    Raises:
        UnreachableTarget: No policy meets the target. The error gives the range that can be met.
        InputError: No target was given, or the economy has no tokens.
        EquilibriumNotFound: A solve failed, which says nothing about the target.

    Examples:
        >>> import tokeneq
        >>> answer = tokeneq.design(tokeneq.example("paper/tokens"), price_level=1)
        >>> round(answer.policy["tokens"], 3), round(answer.result.price_level, 6)
        (2.929, 1.0)
    """
    bounds = {"welfare_loss": max_welfare_loss, "price_distortion": max_price_distortion}
    limits = {effect: bound for effect, bound in bounds.items() if bound is not None}
    if economy.is_walrasian:
        raise InputError("Design needs a tax rate and tokens to start from; any above 0 will do.")
    sets_prices = price_level is not None or inflation is not None
    if equal_yield is not None:
        if limits:
            raise InputError("A yield and a limit on the effects would both set the tax. Give one.")
        share = equal_yield.revenue_share if isinstance(equal_yield, Equilibrium) else equal_yield
        answer = _for_yield(economy, share, method)
        if not sets_prices:
            return answer
        priced = _for_prices(answer.economy, price_level, inflation, method)
        if not math.isclose(raised := priced.result.revenue_share, share, rel_tol=SAME_YIELD):
            raise InputError(
                "The two targets conflict: the tokens that give these prices change the real value "
                "of transfers or hoards, and with it the yield. Design for the prices first."
            )
        achieved = {"revenue_share": raised} | priced.achieved
        return Design(answer.policy | priced.policy, achieved, priced.result, priced.notes)
    if not (limits or sets_prices):
        raise InputError(
            "Give a target: a price level, a rate of inflation, a yield, or the most welfare loss "
            "or price distortion that you would accept."
        )
    if not limits:
        return _for_prices(economy, price_level, inflation, method)
    rate, comparison, notes = highest_tax_rate(economy, limits, method)
    policy, result = {"tax_rate": rate}, comparison.result
    if not sets_prices:
        return Design(policy, {name: getattr(comparison, name) for name in limits}, result, notes)
    priced = _for_prices(result.economy, price_level, inflation, method)
    achieved = _effects_within(limits, priced.result) | priced.achieved
    return Design(policy | priced.policy, achieved, priced.result, notes + priced.notes)


def _for_yield(economy: Economy, share: float, method: str) -> Design:
    factor, result = at_equal_yield(economy, share, method)
    chosen, policy = result.economy, {"yield_factor": factor}
    own = chosen.good_table["tax_rate"].dropna()
    policy |= {"tax_rate": chosen.policy.tax_rate or 0.0} if len(own) < chosen.shape[2] else {}
    policy |= {parameter_name("tax_rate", str(good)): float(rate) for good, rate in own.items()}
    for side in SIDES:
        for names, rate in (chosen.firms.own_rates(side) if chosen.firms else {}).items():
            policy |= {parameter_name(f"{side}_tax_rate", *names): rate} if rate else {}
    return Design(policy, {"revenue_share": result.revenue_share}, result)


def _effects_within(limits: Mapping[str, float], result: Equilibrium) -> dict[str, float]:
    """Tokens can move the effects if there are transfers or hoards, so they are measured again."""
    effects = compare(result).effects
    if any(effects[name] > bound + 1e-6 * abs(bound) for name, bound in limits.items()):
        raise InputError(
            "The two targets conflict: the tokens that give these prices change the real value "
            "of transfers or hoards, and that breaks your limit on welfare loss or price "
            "distortion. Design for the prices first, and then design the tax rate of the "
            "economy that results."
        )
    return {name: effects[name] for name in limits}


def _for_prices(
    economy: Economy,
    price_level: float | None,
    inflation: float | Sequence[float] | None,
    method: str,
) -> Design:
    result = tokens_for_prices(economy, price_level, inflation, method)
    chosen = result.economy
    own = chosen.trader_table["tokens"].dropna()
    policy = {"tokens": float(chosen.policy.tokens or 0.0)} if len(own) < chosen.shape[1] else {}
    policy |= {parameter_name("tokens", str(name)): float(tokens) for name, tokens in own.items()}
    achieved = {"price_level": result.price_level}
    if inflation is not None:
        policy["token_growth"] = chosen.policy.token_growth
        # A scale that goes back to 1 is a choice too.
        scaled = (chosen.token_scales != 1) | (economy.token_scales != 1)
        for now in np.flatnonzero(scaled).tolist():
            name = parameter_name("token_scale", chosen.periods[now])
            policy[name] = float(chosen.token_scales[now])
        rates = result.periods["inflation"].dropna()
        achieved |= {f"inflation[{period}]": rate for period, rate in rates.items()}
    return Design(policy, achieved, result, tuple(open_prices(chosen, result.outcome)))
