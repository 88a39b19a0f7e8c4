"""Trade that could as well take place in another period, which leaves price levels open.

With loans, linear and Leontief traders can be indifferent about when they buy and sell. If their
trades can move together, the tax moves with them, and so does the value of each period's tokens.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Floats, Indices, row_blocks
from tokeneq.economy.economy import Economy
from tokeneq.economy.utilities.leontief import Leontief
from tokeneq.economy.utilities.linear import Linear
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.valuations import TIE, margins_by_family, money_ranges, terms_of

_MOST_ENTRIES = 50_000  # in the linear programme; further traders are left where they are


class _Moves(NamedTuple):
    """Changes that cost a trader no utility per token. A move has an entry for each good in it."""

    traders: Indices
    periods: Indices
    items: Indices  # the good, or -1 for a basket
    goods: Indices
    spending: Floats  # 1 in all for more of the item, and -1 for less
    values: Floats  # of the change in the good, at its selling price


def timing_is_open(economy: Economy, outcome: Outcome) -> bool:
    """Whether moves that keep every budget and market can change an interest rate."""
    if economy.is_walrasian or not (economy.has_periods and economy.policy.loans):
        return False
    if not any(isinstance(family, Linear | Leontief) for family in economy.markets[0].families):
        return False
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    periods, traders, goods = economy.shape
    with np.errstate(all="ignore"):
        found = list(_indifferent_moves(economy, outcome))
    if not found:
        return False
    moves = _Moves(*map(np.concatenate, zip(*found, strict=True)))
    items = (moves.traders * periods + moves.periods) * (goods + 1) + moves.items + 1
    choosing = np.bincount(np.unique(items) // (periods * (goods + 1)), minlength=traders) > 1
    choosing &= (np.bincount(moves.traders, minlength=traders) * choosing).cumsum() <= _MOST_ENTRIES
    if not (kept := choosing[moves.traders]).any():
        return False
    moves = _Moves._make(part[kept] for part in moves)
    columns = np.unique(2 * items[kept] + (moves.spending > 0), return_inverse=True)[1]
    markets = traders + moves.periods * goods + moves.goods
    rows = np.unique(np.append(moves.traders, markets), return_inverse=True)[1]
    balances = coo_array((np.append(moves.spending, moves.values), (rows, np.tile(columns, 2))))
    # Tax paid sooner raises interest, unless a hoard shrinks instead; paid later, it lowers it.
    can_rise = ~outcome.hoards.any(axis=1)
    can_fall = can_rise & ((outcome.interest_rates > TIE) | (not economy.can_hoard))
    unlike = np.sqrt(np.arange(2, periods + 2)) * (np.arange(periods) < periods - 1)
    for weights in (-unlike * can_rise, unlike * can_fall):
        by_period = weights[::-1].cumsum()[::-1] / unlike.sum()
        aim = np.bincount(columns, moves.spending * by_period[moves.periods])
        best = linprog(aim, A_eq=balances, b_eq=np.zeros(balances.shape[0]), bounds=(0, 1))
        if best.success and best.fun < -1e-6:
            return True
    return False


def _indifferent_moves(economy: Economy, outcome: Outcome) -> Iterator[_Moves]:
    worth = money_ranges(economy, outcome)
    for period, terms in enumerate(terms_of(economy, outcome)):
        market, choices = (
            economy.markets[period],
            (outcome.holdings[period], outcome.trades[period]),
        )
        for block in row_blocks(*market.shape):
            for family, rows, tastes, margins in margins_by_family(market, terms, *choices, block):
                if not isinstance(family, Linear | Leontief):
                    continue
                who, basket = np.arange(block.start, block.stop)[rows], isinstance(family, Leontief)
                wanted = (tastes.weights > 0) & (terms.selling > -np.inf)
                for sign, log_prices, level, able in (
                    (1, margins.log_cost_of_more, worth.most, wanted),
                    (-1, margins.log_gain_from_less, worth.least, wanted & (margins.holdings > 0)),
                ):
                    if basket:
                        costs = tastes.weights * np.exp(log_prices)
                        total = costs.sum(axis=1, keepdims=True)
                        per_token, shares = -np.log(total), costs / total
                    else:
                        per_token = family.log_marginal(tastes, margins.holdings) - log_prices
                        shares = np.ones_like(per_token)
                    at = np.nonzero(able & (np.abs(per_token - level[period, who, None]) <= TIE))
                    spending = sign * shares[at]
                    yield _Moves(
                        who[at[0]],
                        np.full_like(at[0], period),
                        np.where(basket, -1, at[1]),
                        at[1],
                        spending,
                        spending * np.exp(terms.selling[at[1]] - log_prices[at]),
                    )
