"""The starts from which Ipopt is run, cheapest first. The problem is not convex."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.solvers.joint.routes.interface import Options
from tokeneq.solvers.joint.run import COLD, WARM
from tokeneq.solvers.reduced.method import newton_applies
from tokeneq.solvers.reduced.steps import find_root, follow_adjustment
from tokeneq.solvers.reduced.system import ReducedSystem
from tokeneq.solvers.search.starts import first_log_prices, rough_outcome

ADJUSTMENT_STEPS = 10
_RANDOM_RESTARTS = 6


class Attempt(NamedTuple):
    economy: Economy
    start: Outcome
    options: Options
    # Without this, a good that is cheap and in excess supply can trap the penalty.
    all_goods_scarce: bool = False


def given_attempt(economy: Economy, start: Outcome | Floats, adjust: bool) -> Attempt:
    near = start.prices if isinstance(start, Outcome) else start
    if not isinstance(start, Outcome) or newton_applies(economy):
        rough = rough_outcome(economy, near, ADJUSTMENT_STEPS * adjust)
        return Attempt(economy, rough, WARM if adjust else COLD)
    endowments = np.array([market.endowments for market in economy.markets])
    holdings = np.where(start.trades == 0, endowments, start.holdings)
    return Attempt(economy, replace(start, holdings=holdings, trades=holdings - endowments), WARM)


def resumed(attempt: Attempt, last: Outcome) -> Attempt:
    """The model is scaled by its start, so a second run from where one ended is better posed."""
    if newton_applies(attempt.economy):
        last = rough_outcome(attempt.economy, last.prices, 0)
    return attempt._replace(start=last, options=WARM)


def cold_attempts(
    economy: Economy, solved_prices: Callable[[Attempt], Floats | None]
) -> Iterator[Attempt]:
    families = economy.markets[0].families
    rough = rough_outcome(economy, None, ADJUSTMENT_STEPS)
    yield Attempt(economy, rough, COLD)
    may_be_free = not any(family.insatiable for family in families)
    if may_be_free:
        yield Attempt(economy, rough, COLD, all_goods_scarce=True)
    if not all(family.unique_demand for family in families):
        near = rough.prices
        for closeness in (1.0, 4.0, 16.0, 64.0):
            near = _stand_in_prices(economy, near, closeness)
            similar = rough_outcome(economy, near, 0, closeness)
            yield Attempt(economy, similar, WARM)
            yield Attempt(economy, similar, COLD)
    yield Attempt(economy, rough_outcome(economy, None, 6 * ADJUSTMENT_STEPS), WARM)
    if newton_applies(economy):
        continued = _continued_prices(economy, solved_prices)
        yield Attempt(economy, rough_outcome(economy, continued, 3), WARM)
    random = np.random.default_rng(0)
    for restart in range(_RANDOM_RESTARTS):
        shaken = rough.prices * random.lognormal(0, 1, rough.prices.shape)
        options = (COLD, WARM)[restart % 2]
        yield Attempt(economy, rough_outcome(economy, shaken, 3 * ADJUSTMENT_STEPS), options)
        if not all(family.unique_demand for family in families):
            # Adjustment leads away from an unstable equilibrium, so try without it too.
            yield Attempt(economy, rough_outcome(economy, shaken, 0), COLD, may_be_free)


def _continued_prices(
    economy: Economy, solved_prices: Callable[[Attempt], Floats | None]
) -> Floats | None:
    """Follow the equilibrium from Cobb-Douglas traders and a small tax, which are easy."""
    market, near = economy.market, None
    for share in (0.1, 0.3, 0.5, 0.65, 0.8, 0.9, 0.96):
        easier = economy.replace(
            elasticity=market.elasticities**share, good_tax_rates=market.tax_rates * share
        )
        found = solved_prices(Attempt(easier, rough_outcome(easier, near, ADJUSTMENT_STEPS), COLD))
        near = near if found is None else found
    return near


def _stand_in_prices(economy: Economy, near: Floats, closeness: float) -> Floats:
    """Equilibrium prices of CES traders who resemble the linear and Leontief ones."""
    prices = np.zeros_like(near)
    for period, market in enumerate(economy.markets):
        system = ReducedSystem.of(market, closeness)
        log_prices = first_log_prices(system, market, near[period])
        for method in (find_root, follow_adjustment):
            point, converged = method(system, log_prices, 40, lambda _: None)
            if converged:
                log_prices = point.log_prices
                break
        prices[period, market.wanted] = np.exp(log_prices)
        prices[period] = market.quoted_prices(prices[period])
    return prices
