"""Moving holdings as little as will make rounded accounts exact."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from tokeneq.analysis.calibration.observation import ROUNDING, Observation
from tokeneq.arrays import Flags, Floats

_MOST_ROUNDS = 12
_CLOSE_ENOUGH = 1e-9  # well inside the check's tolerance


def reconciled(seen: Observation, tokenless: Flags | None) -> Observation | None:
    """Markets clear, the tokenless need no tokens, and nobody fewer than none. None if impossible.

    With no `tokenless`, budgets are left as they fall. What is not held stays so.
    """
    pinned = np.zeros(len(seen.holdings), dtype=bool) if tokenless is None else tokenless
    for _ in range(_MOST_ROUNDS):
        if tokenless is not None:
            pinned = pinned | (seen.deficits < 0)
        if _worst_error(seen, pinned) <= ROUNDING:
            return seen
        moved = seen.holdings + _step(seen, pinned)
        seen = replace(seen, holdings=np.maximum(moved, 0.1 * seen.holdings))
    return seen if _worst_error(seen, pinned) <= _CLOSE_ENOUGH else None


def _worst_error(seen: Observation, pinned: Flags) -> float:
    bought, sold = seen.volumes
    markets = np.abs(bought - sold) / (np.maximum(bought, sold) + 1e-300)
    budgets = np.abs(seen.deficits) * pinned / (seen.turnover + 1e-300)
    return float(max(markets.max(), budgets.max()))


def _step(seen: Observation, pinned: Flags) -> Floats:
    """Least squares: a cell moves by its room, times the factors of its good and row, summed."""
    room = seen.holdings
    if seen.is_taxed or not seen.is_survey:  # then buyers stay buyers, and sellers sellers
        room = np.minimum(room, np.abs(seen.trades))
    counts, markups = seen.market.counts, seen.own_prices / seen.prices
    worth = room * seen.prices
    costs = worth * markups * pinned[:, None]
    stiffness = (costs * markups).sum(axis=1) + 1e-300
    deficits = np.where(costs.any(axis=1), seen.deficits, 0.0) / stiffness
    totals = counts @ worth
    scales = np.where(totals > 0, 1 / np.sqrt(totals + 1e-300), 0.0)

    def response(scaled: Floats) -> Floats:
        """Of the markets, to the goods' factors, once each budget has been restored."""
        factors = scales * scaled
        change: Floats = totals * factors - (counts * (costs @ factors / stiffness)) @ costs
        return scales * change

    operator = LinearOperator((len(totals),) * 2, response, response, dtype=float)
    errors = (counts * deficits) @ costs - counts @ seen.trades * seen.prices
    # The damping passes over directions that move nothing, such as all factors rising together.
    of_goods = scales * lsqr(operator, scales * errors, damp=1e-7, atol=1e-13, btol=1e-13)[0]
    of_traders = -deficits - costs @ of_goods / stiffness
    step: Floats = room * (of_goods + markups * of_traders[:, None])
    return step
