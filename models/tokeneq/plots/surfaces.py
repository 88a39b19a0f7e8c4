"""Excess demand on a grid of two prices. Other prices stay at the equilibrium."""

from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Flags, Floats
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputError
from tokeneq.solvers.demand import demand, exact_demand

Span = tuple[float, float]
_COARSE = 16  # points along each side, from which the curves of zero excess are found


class Surface(NamedTuple):
    across: Floats
    up: Floats
    excess: Floats  # demand for the two goods, and then for tokens


def surface_of(
    result: Equilibrium, pair: list[int], span: Span, only_zeros: bool = False
) -> Surface:
    """With `only_zeros`, a fine grid is exact beside each change of sign, and rough elsewhere."""
    economy, market, centre = result.economy, result.economy.market, result.outcome.prices[0]
    if np.shape(span) != (2,) or not 0 < span[0] < span[1] < np.inf:
        raise InputError("span is two multiples of the equilibrium prices, such as (0.5, 2).")
    if not centre[pair].all():
        raise InputError("This figure needs two goods with positive prices.")
    exact = exact_demand(market, centre) is not None
    points = (61 if np.prod(market.shape) < 5000 else 21) if exact else 11
    across, up = (np.linspace(*span, points) * price for price in centre[pair])
    excess, prices = np.empty((points, points, 3)), centre.copy()
    known = np.zeros((points, points), dtype=bool)

    def work_out(wanted: Flags) -> None:
        for row, column in np.argwhere(wanted):
            prices[pair] = across[column], up[row]
            excess[row, column] = _excess(economy, prices, pair)
        known[wanted] = True

    step = max(points // (_COARSE - 1), 1) if only_zeros else 1
    on_coarse = np.arange(points) % step == 0
    first = np.outer(on_coarse, on_coarse)
    first[[0, -1]] = first[:, [0, -1]] = True  # a curve may cut only a corner of the grid
    work_out(first)
    excess[~known] = _interpolated(excess[::step, ::step], points)[~known]
    while (wanted := _beside_a_change_of_sign(excess) & ~known).any():
        work_out(wanted)
    return Surface(across, up, excess)


def _excess(economy: Economy, prices: Floats, pair: list[int]) -> Floats:
    try:
        chosen = demand(economy, prices)
    except InputError:
        if not economy.has_subsistence:
            raise
        return np.full(3, np.nan)  # someone cannot subsist at these prices
    goods = economy.market.counts @ chosen.outcome.trades[0]
    return np.append(goods[pair], chosen.tax_revenue - economy.market.tokens_issued)


def _interpolated(coarse: Floats, points: int) -> Floats:
    places = np.linspace(0, len(coarse) - 1, points)
    low, high, share = places.astype(int), np.ceil(places).astype(int), places[:, None, None] % 1
    for _ in ("rows", "columns"):
        coarse = (coarse[low] * (1 - share) + coarse[high] * share).swapaxes(0, 1)
    return coarse


def _beside_a_change_of_sign(excess: Floats) -> Flags:
    """The corners of each cell in which a sign changes, or demand comes to an end."""
    sides = np.where(np.isnan(excess), 2, excess > 0)
    corners = [(rows, columns) for rows in np.s_[:-1, 1:] for columns in np.s_[:-1, 1:]]
    mixed = np.ptp([sides[corner] for corner in corners], axis=0).any(axis=-1)
    beside = np.zeros(excess.shape[:2], dtype=bool)
    for corner in corners:
        beside[corner] |= mixed
    return beside
