"""Nonlinear elimination of prices: each market cleared by its own price, for many goods.

With thousands of goods each market has few traders at its margin, and any Newton step takes some
markets over a kink. But each trader's budget sums over many goods, so the step foretells well how
their z moves (see `agents`). With every z held at that prediction, a market depends on its own
price alone:

    Σ_i N_i (clip(w_ij,  z_i c_ij ((1 + r_j) p_j)^(−σ_i),  z_i c_ij p_j^(−σ_i)) − w_ij) = 0

This falls as p_j rises, and is solved for each market that the step leaves far from clearing. It is
the transpose of solving each budget for z, and the two together are a step of Sinkhorn's algorithm.
A trader with nests keeps the scales found after the step. Firms' goods are left to the step.
"""

from functools import reduce
from itertools import chain

import numpy as np

from tokeneq.arrays import Floats, Indices, map_blocks
from tokeneq.economy.demand import RootStep, find_roots
from tokeneq.machine import available_cores
from tokeneq.solvers.newton.agents import Quotes, TraderBlock
from tokeneq.solvers.newton.system import Iterate, Prices, ReducedSystem, log_ratio

_NEARLY_CLEARED = 0.02  # of the volume traded
_FURTHEST = 3.0  # in logs
_FEWEST_CELLS_FOR_THREADS = 200_000


def cleared_by_own_prices(point: Iterate, prices: Prices) -> Prices:
    """`prices` are some way along a step from the point."""
    if point.system.firms and (point.system.firms.goods == point.system.priced).all():
        return prices
    from tokeneq.solvers.newton import kernels  # which loads Numba

    system, responses = point.system, {id(one.block): one for one in point.jacobian.scales}
    quotes, shape = system.quotes(prices, 1e-4), prices.goods.shape
    changes = prices.goods - point.prices.goods, prices.tokens - point.prices.tokens

    def curves_of(block: TraderBlock) -> list[list[Floats]]:
        log_z = response.predicted(*changes) if (response := responses.get(id(block))) else None
        return [kernels.frozen(*one) for one in block.demand_curves(quotes, log_z) if one[1].size]

    curves = list(chain.from_iterable(system.over_blocks(curves_of)))
    demanded, offered = _of_artificial_trader(system, quotes)
    offered += sum(block.always_sold for block in system.blocks)
    log_markups, log_sizes = np.log1p(quotes.wedges), np.log(quotes.for_sale * (1 + system.epsilon))
    noise = max(1e-8, 1e-13 * system.elasticity)
    tolerance = np.clip(0.1 * point.distance, noise, _NEARLY_CLEARED)
    moves, lowest = np.zeros(shape), np.full(shape, -np.inf)
    for curve in curves:
        kernels.raise_to_walls(curve, prices.goods, log_markups, log_sizes, lowest)

    def measure(markets: Indices, at: Floats) -> RootStep:
        moves.flat[markets] = at
        log_prices, unsolved = prices.goods + moves, np.zeros(shape, dtype=bool)
        unsolved.flat[markets] = True
        given = log_prices, log_markups, log_sizes, unsolved, np.flatnonzero(unsolved.any(axis=0))
        many = len(markets) * len(system.discounts) > _FEWEST_CELLS_FOR_THREADS
        threads = available_cores() if many else 1
        groups = [curves[k::threads] for k in range(threads)]
        sums = reduce(
            np.add, map_blocks(lambda some: kernels.add_up_curves(some, *given), groups, True)
        )
        others = demanded * np.exp(-moves)
        wanted, spared, slope, volume = (
            table.ravel()[markets]
            for table in (
                sums[0] + others,
                sums[1] + offered,
                sums[2] + others,
                sums[3] + others,
            )
        )
        excess = wanted - spared
        step = log_ratio(wanted, spared, excess) * np.where(slope > 0, wanted / slope, np.inf)
        return RootStep(step, slope, ~(np.abs(excess) > tolerance * volume))

    if system.firms:
        lowest[system.firms.goods] = -np.inf
    if not (markets := np.flatnonzero(system.priced & (lowest > -np.inf))).size:
        return prices
    low, high = (
        lowest.ravel()[markets].clip(-_FURTHEST, _FURTHEST),
        np.full(len(markets), _FURTHEST),
    )
    find_roots(measure, markets, np.zeros(len(markets)), low, high)
    return prices._replace(goods=prices.goods + moves)


def _of_artificial_trader(system: ReducedSystem, quotes: Quotes) -> Floats:
    """The quantities demanded, whose elasticity is 1, and those offered."""
    if system.artificial is None:
        return np.zeros((2, *quotes.prices.shape))
    return np.asarray(system.artificial.net_demand(quotes)[0][:2] / np.exp(quotes.log_prices))
