"""The last digits of an answer of Ipopt's, from exact demands."""

from collections.abc import Iterator

import numpy as np

from tokeneq.economy.economy import Economy
from tokeneq.solvers.reduced.method import outcome_at
from tokeneq.solvers.reduced.steps import find_root
from tokeneq.solvers.reduced.system import ReducedSystem
from tokeneq.solvers.search.starts import first_log_prices
from tokeneq.solvers.search.state import Proposal

_LARGEST_REFINEMENT = 1e-4  # beyond this the answer would be Newton's, not Ipopt's
_MINUTE_TRADE = 1e-6  # a share of all trade too small for Ipopt to price


def refined(economy: Economy, proposal: Proposal) -> Iterator[Proposal]:
    """Ipopt's tolerance is absolute, so minute trades need their last digits from exact demands."""
    market = economy.market
    system = ReducedSystem.of(market)
    prices = proposal.outcome.prices[0]
    point, _ = find_root(system, first_log_prices(system, market, prices), 10, lambda _: None)
    outcome = outcome_at(economy, point)
    turnover = market.counts @ np.abs(outcome.trades[0]) * outcome.prices[0]
    shifts = np.where(turnover > 0, np.abs(outcome.prices[0] / prices - 1), 0.0)
    if (shifts[turnover > _MINUTE_TRADE * turnover.sum()] <= _LARGEST_REFINEMENT).all():
        yield proposal._replace(outcome=outcome, refinement=float(shifts.max()))
