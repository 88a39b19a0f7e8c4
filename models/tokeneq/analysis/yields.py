"""Equal yield: the least factor k on all of a policy's rates that gives a wanted `revenue_share`.

The yield R(k) rises from R(0) = 0, and may fall again as trade dies (a Laffer curve).

1. From a small k, take secant steps towards R(k) = R*. Where R is concave they stay below the least
   root, and converge to it. A step that passes R* brackets the root for Brent's method.
2. Where R falls, go on by a fixed ratio, since it may rise again once some goods are no longer
   traded. Stop at the highest rate tried by `design`, or where no equilibrium is found.
3. If R* was never passed, maximise R round the best k. If that is still short, refuse.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.existence import critical_tax_rate
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import EquilibriumNotFound, InputError, NoMonetaryEquilibrium, UnreachableTarget
from tokeneq.formats import percent
from tokeneq.solvers.solve import solve, solve_nearby

HIGHEST_RATE, HIGHEST_SALES_RATE, NEAR_CRITICAL = 10.0, 0.9, 0.999
SAME_YIELD = 1e-6  # relative
_ACCURACY, _FIRST_RATE, _RATIO, _MOST_FAILURES = 1e-9, 0.01, 1.5, 5


class _Yields:
    """The equilibrium at each factor that has been tried."""

    def __init__(self, economy: Economy, target: float, method: str, options: Any) -> None:
        self._economy, self.target, self._method, self._options = economy, target, method, options
        self.shares, self._last = {0.0: 0.0}, list[tuple[float, Equilibrium]]()

    def result(self, factor: float) -> Equilibrium:
        """Only the last is kept, as those of a large economy would not all fit."""
        start = None
        for before, result in self._last:
            if before == factor:
                return result
            start = result
        economy = self._economy.with_scaled_taxes(factor)
        if self._method == "auto":
            result = solve_nearby(economy, start, **self._options)
        else:
            result = solve(economy, self._method, start=start, **self._options)
        self._last, self.shares[factor] = [(factor, result)], result.revenue_share
        return result

    def gap(self, factor: float) -> float:
        """Relative, and exactly 0 when it is close enough."""
        share = self.shares[factor] if factor in self.shares else self.result(factor).revenue_share
        gap = share / self.target - 1
        return gap if abs(gap) > _ACCURACY else 0.0

    def root_below(self, factor: float) -> float:
        """Given a factor whose yield is enough."""
        short = max(one for one in self.shares if one < factor and self.gap(one) < 0)
        return float(brentq(self.gap, short, factor, xtol=1e-300, rtol=1e-13))


def at_equal_yield(
    economy: Economy, target: float, method: str = "auto", **options: Any
) -> tuple[float, Equilibrium]:
    """The factor, and the equilibrium that it gives. `options` are those of `solve`."""
    if not 0 < target < np.inf:
        raise InputError("The baseline raises no tax, so there is no yield to hold equal.")
    first, top = _range_of_factors(economy)
    yields, factor, failures = _Yields(economy, target, method, options), first, list[Exception]()
    while True:
        try:
            if yields.gap(factor) >= 0:
                return (root := yields.root_below(factor)), yields.result(root)
        except (NoMonetaryEquilibrium, EquilibriumNotFound) as error:
            failures.append(error)
            if len(yields.shares) == 1 and len(failures) < _MOST_FAILURES and factor < top:
                factor = min(4 * factor, top)  # subsidies or needs may rule out a low rate
                continue
            top = factor
        if len(yields.shares) == 1:
            raise failures[-1]
        *_, (before, earlier), (last, share) = sorted(yields.shares.items())
        slope = (share - earlier) / (last - before)
        if last >= top or (
            failures and top == factor and (slope <= 0 or len(failures) >= _MOST_FAILURES)
        ):
            break
        step = (target - share) / slope if slope > 0 else np.inf
        factor = last + min(
            step, last * (40 if last == first else _RATIO - 1 if step == np.inf else 1)
        )
        if factor >= top:
            factor = (last + top) / 2 if failures and last < 0.999 * top else top
    return _beyond_the_scan(yields, bool(failures))


def _range_of_factors(economy: Economy) -> tuple[float, float]:
    """One at which the rates are small, and the greatest that is tried."""
    market = economy.markets[0]
    if economy.is_walrasian or not market.all_wedges.any():
        raise InputError("Equal yield needs a tax rate and tokens to scale; any above 0 will do.")
    ceiling = HIGHEST_SALES_RATE if market.taxes_sales else HIGHEST_RATE
    bounded = [(market.tax_rates, ceiling), (-market.tax_rates, HIGHEST_SALES_RATE)]
    if economy.firms is not None:
        inputs, outputs = (
            np.array([*economy.firms.own_rates(x).values()]) for x in ("input", "output")
        )
        bounded += [(inputs, HIGHEST_RATE), (-inputs, HIGHEST_SALES_RATE)]
        bounded += [(outputs, HIGHEST_SALES_RATE), (-outputs, HIGHEST_RATE)]
    elif critical := critical_tax_rate(economy):
        bounded.append((market.tax_rates, NEAR_CRITICAL * critical))
    top = min(most / rates.max() for rates, most in bounded if rates.max(initial=0.0) > 0)
    largest = max(rates.max(initial=0.0) for rates, _ in bounded)
    return float(min(_FIRST_RATE / largest, top / 20)), float(top)


def _beyond_the_scan(yields: _Yields, has_failed: bool) -> tuple[float, Equilibrium]:
    """The peak may lie between two of the factors that were tried."""
    tried = sorted(yields.shares)
    at = max(range(1, len(tried)), key=lambda place: yields.shares[tried[place]])
    if at + 1 < len(tried):
        with suppress(NoMonetaryEquilibrium, EquilibriumNotFound):
            ends, accuracy = (tried[at - 1], tried[at + 1]), {"xatol": 1e-4 * tried[at]}
            minimize_scalar(lambda factor: -yields.gap(factor), bounds=ends, options=accuracy)
    if yields.gap(best := max(yields.shares, key=yields.shares.__getitem__)) >= 0:
        return (root := yields.root_below(best)), yields.result(root)
    end = "beyond which no equilibrium was found" if has_failed else "the highest that is tried"
    raise UnreachableTarget(
        f"The baseline's yield, a revenue share of {percent(yields.target)}, is out of reach. The "
        f"most that this policy was found to raise is {percent(yields.shares[best])}, with its "
        f"rates multiplied by {best:.4g}. Factors were tried up to {tried[-1]:.4g}, {end}.",
        (0.0, yields.shares[best]),
    )
