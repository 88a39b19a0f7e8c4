"""What each trader would do at given prices."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from tokeneq.arrays import Floats, row_blocks
from tokeneq.economy import labelled
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.economy.utilities.base import Budget
from tokeneq.equilibrium.allocation import Allocation
from tokeneq.equilibrium.check import check_outcome
from tokeneq.equilibrium.needs import unable_to_subsist
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.errors import EquilibriumNotFound, InputError, listed


def demand(economy: Economy, prices: Any) -> Allocation:
    """Each trader's best holdings at these prices, which need not clear any market.

    A trader who cannot pay a poll tax sells everything, and ends with a negative balance. Prices
    at which someone cannot afford their subsistence quantities are refused.
    """
    market = economy.market
    quoted = labelled.numbers_along(economy.axes[2], prices, "prices", np.nan)
    if (bad := ~(np.isfinite(quoted) & ((quoted > 0) | (quoted == 0) & ~market.wanted))).any():
        raise InputError(
            f"prices: {listed(economy.goods[bad])} needs a price above 0. Only a good that "
            "nobody wants may be free."
        )
    if economy.has_subsistence:
        at_rest = Outcome.of_one_period(quoted, market.endowments, np.zeros(market.shape))
        if (unable := unable_to_subsist(economy, at_rest)).any():
            raise InputError(
                f"prices: trader {listed(economy.traders[unable])} cannot afford their "
                "subsistence quantities at these prices, so has no demand."
            )
    exact = exact_demand(market, quoted)
    return Allocation(economy, exact or _demand_from_model(economy, quoted))


def exact_demand(market: Market, prices: Floats) -> Outcome | None:
    priced = prices > 0
    stand_ins = np.where(priced, prices, 1.0)  # nobody wants these, and their owners keep them
    selling, buying = market.selling_prices(stand_ins), market.buying_prices(stand_ins)
    holdings, trades = np.empty((2, *market.shape))
    for block in row_blocks(*market.shape):
        for family, rows, tastes in market.by_family(block):
            owned = market.endowments[block][rows]
            budget = Budget(owned * priced, market.money[block][rows], selling, buying)
            if (best := family.demand(tastes, budget)) is None:
                return None
            holdings[block][rows], trades[block][rows] = np.where(priced, best[0], owned), best[1]
    return Outcome.of_one_period(prices, holdings, trades)


def _demand_from_model(economy: Economy, prices: Floats) -> Outcome:
    """The traders' own conditions from the Pyomo model, with prices held fixed."""
    from tokeneq.formulation.model import assemble, fix_prices
    from tokeneq.formulation.penalty import penalty_form
    from tokeneq.solvers.joint.run import COLD, WARM, run_ipopt
    from tokeneq.solvers.joint.solution import read_outcome
    from tokeneq.solvers.search.starts import rough_outcome, start_at
    from tokeneq.solvers.search.state import Search

    if (priced := (prices > 0) & ~economy.market.wanted).any():
        raise InputError(f"prices: nobody wants {listed(economy.goods[priced])}; give it 0.")
    with np.errstate(all="ignore"), suppress(ArithmeticError):
        outcome = rough_outcome(economy, prices[None], 0)
        for options in (COLD, WARM, COLD):
            assembly = assemble(economy, start_at(economy, outcome))
            fix_prices(assembly.model)
            run_ipopt(penalty_form(assembly.model), options, Search())
            outcome = replace(read_outcome(assembly, economy), prices=prices[None])
            if check_outcome(economy, outcome).of_traders().passed:
                return outcome
    raise EquilibriumNotFound("No choices at these prices passed the check of optimality.")
