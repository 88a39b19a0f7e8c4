"""The tax rate at which the last cycle of gainful trades stops paying."""

import numpy as np

from tokeneq.arrays import Flags, Floats, row_blocks
from tokeneq.economy.market import Market
from tokeneq.equilibrium.cycles import best_cycle_mean
from tokeneq.equilibrium.valuations import log_marginals


def has_exact_test(market: Market) -> bool:
    """Whether the test's assumptions hold: plain CES, one tax rate and no transfers."""
    rates = market.tax_rates[market.wanted]
    return market.is_ces and bool((rates == rates[0]).all()) and not market.transfers.any()


def critical_wedge(market: Market, enough: float = np.inf) -> float:
    """The purchase tax rate at and above which tokens can have no value.

    Good l leads to good j when someone owns l and wants j. Whoever holds tokens buys something,
    its seller buys something else, and so on until a cycle closes. Every holder of tokens must
    therefore be able to reach a cycle whose gains outweigh the tax.

    A result above `enough` is only a lower bound, which is quicker to find.
    """
    with np.errstate(all="ignore"):
        return float(np.expm1(_weakest_holders_gain(market, np.log1p(enough) * (1 + 1e-9))))


def _weakest_holders_gain(market: Market, enough: float) -> float:
    owns, wants = (market.endowments > 0) & market.wanted, market.weights > 0
    marginals = marginals_at_endowments(market)
    if owns.all() and wants.all():
        return best_cycle_mean(marginals, marginals, enough)
    from scipy.sparse.csgraph import connected_components

    blocks = row_blocks(*market.shape)
    leads_to = np.zeros((market.shape[1],) * 2, dtype=bool)
    for block in row_blocks(*market.shape, cells=1 << 20):
        leads_to |= owns[block].T.astype(np.float32) @ wants[block].astype(np.float32) > 0
    _, circle_of = connected_components(leads_to, connection="strong")
    gains = np.zeros(len(circle_of))
    for circle in np.flatnonzero(np.bincount(circle_of) > 1):
        goods = circle_of == circle
        gains[goods] = _circle_gain(marginals, owns[:, goods], wants[:, goods], goods, enough)
    while ((reach := np.maximum(gains, np.where(leads_to, gains, 0.0).max(axis=1))) > gains).any():
        gains = reach
    holders = market.tokens > 0 if market.tokens_issued else np.ones(len(owns), dtype=bool)
    within_reach = (np.where(wants[block], gains, 0.0).max(axis=1) for block in blocks)
    return float(np.concatenate(list(within_reach))[holders].min())


def marginals_at_endowments(market: Market) -> Floats:
    """Log marginal utilities, traders by goods."""
    marginals = np.empty(market.shape)

    def fill(block: slice) -> None:
        marginals[block] = log_marginals(market, market.endowments, block)

    market.each_block(fill)
    return marginals


def _circle_gain(
    marginals: Floats, owns: Flags, wants: Flags, goods: Flags, enough: float
) -> float:
    """The best cycle among goods that all lead to each other."""
    inside = owns.any(axis=1) & wants.any(axis=1)
    if (owns != wants)[inside].any():
        return np.inf  # someone lacks what they want, or owns what they do not
    to_buy = marginals[np.ix_(inside, goods)]
    return best_cycle_mean(to_buy, np.where(owns[inside], to_buy, np.inf), enough)
