"""The last Newton step, taken on the trades rather than on the prices.

Where trades are a minute share of holdings, no price that floating point can hold clears them to
eight digits. The linearised step can be smaller than a price's last digit.
"""

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.ces_demand import CesChoices
from tokeneq.solvers.reduced.steps import Linearisation, Step
from tokeneq.solvers.reduced.system import Point

_BALANCED = 1e-11
_MOST_PASSES = 12  # each gains up to 16 digits


def balanced_choices(point: Point) -> tuple[Floats, Floats, Floats]:
    """Log selling prices, holdings and trades of the wanted goods, from a converged point."""
    system = point.system
    choices = system.all_choices(point)
    log_prices, totals = point.log_prices, point.totals
    bought, sold = totals.bought, totals.sold
    linearisation = None
    for _ in range(_MOST_PASSES):
        excess_tax = float((system.wedges * np.exp(log_prices)) @ bought) - system.tokens_issued
        # What is already balanced is left alone, or its rounding would drown the rest.
        excess = np.where(np.abs(bought - sold) <= _BALANCED * np.abs(sold), 0.0, bought - sold)
        if abs(excess_tax) <= _BALANCED * system.tokens_issued:
            excess_tax = 0.0
        if not excess.any() and not excess_tax:
            break
        linearisation = linearisation or Linearisation(point)
        step = linearisation.step(excess, excess_tax)
        if not step.size < 1e-6:
            break
        bought, sold = np.zeros((2, len(bought)))
        for block in system.blocks:
            part = CesChoices._make(values[block] for values in choices)
            _shift(point, part, block, step)
            bought += system.counts[block] @ (part.trades * part.buys)
            sold -= system.counts[block] @ (part.trades * part.sells)
        log_prices = log_prices + (step.level + step.relative)
    return log_prices, choices.holdings, choices.trades


def _shift(point: Point, choices: CesChoices, block: slice, step: Step) -> None:
    system = point.system
    response = system.responses(point.log_prices, choices, block)
    # Measured from the trader's largest holding, whose own price change then cancels exactly.
    own = step.relative[response.largest[1]]
    others = step.relative - own[:, None]
    log_scale = (response.weights * others).sum(axis=1)
    log_scale -= (own + step.level) * system.money[block] / response.outlay
    change = response.active * (log_scale[:, None] - system.elasticities[block, None] * others)
    choices.holdings[:] += change
    choices.trades[:] += change
