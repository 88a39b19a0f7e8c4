"""The tax at which the last cycle of gainful trades stops paying. docs/proofs.md has the proof.

Let D_jl be the greatest log(U_ij / U_il), at the endowments, among the traders i who can sell good
l and want good j. Prices leave everyone content without trade just when

    log p_j − log p_l ≥ D_jl − log(1 + r)   for all j and l.

These difference constraints have a solution unless some cycle of goods has a mean D above
log(1 + r). So the critical rate is exp(c) − 1, where c is the maximum cycle mean. Bellman-Ford
passes find it, and traders are added by constraint generation. Where some goods do not lead to
others, c is found for each strongly connected component, and the holder of tokens who can reach
the least decides.
"""

from bisect import bisect_left
from typing import Any

import numpy as np

from tokeneq.arrays import ROUNDING, Flags, Floats, Indices, map_blocks, row_blocks
from tokeneq.economy.market import Market
from tokeneq.time_limits import check_time

_FIRST_TRADERS = 64
_MOST_JOINED_DIRECTLY = 1000
# In logs. A linear trader may go on trading at a gain of exactly 0, so a loss must be clear.
_CLEAR_LOSS = 1e-10


def critical_wedge(market: Market, enough: float = np.inf) -> float:
    """The purchase tax rate on every good above which tokens can have no value.

    A result above `enough` is only a lower bound, which is quicker to find.
    """
    nothing, everything = np.zeros(market.shape[1]), np.ones(market.shape[1], dtype=bool)
    with np.errstate(all="ignore"):
        gain = _weakest_holders_gain(market, nothing, everything, np.log1p(enough) * (1 + 1e-9))
        return float(np.expm1(gain))


def taxes_stop_trade(market: Market) -> bool:
    """Whether some holder of tokens can reach no cycle that repays each good's own tax."""
    taxed = market.wedges > 0
    with np.errstate(all="ignore"):
        log_taxes = np.log1p(market.wedges) - _CLEAR_LOSS * taxed
        return _weakest_holders_gain(market, log_taxes.clip(0), taxed, 0.0) == 0


def _weakest_holders_gain(market: Market, log_taxes: Floats, taxed: Flags, enough: float) -> float:
    """In logs, per trade, and after `log_taxes` on purchases; 0 if there is none.

    Good l leads to good j when someone can spare l and wants j. Whoever holds tokens buys
    something, its seller buys something else, and so on until a cycle closes. Every holder must
    therefore be able to reach a strong component that has a gainful cycle, and a `taxed` good.
    """
    lacks = market.spare < 0
    owns, wants = (market.spare > 0) & market.wanted, (market.weights > 0) | lacks
    marginals = marginals_at_endowments(market)
    if owns.all() and wants.all():
        to_buy = marginals - log_taxes if log_taxes.any() else marginals
        return best_cycle_mean(to_buy, marginals, enough)
    from scipy.sparse.csgraph import connected_components, dijkstra

    marginals[lacks] = np.inf
    graph, count = _graph(owns, wants), market.shape[1]
    component_of = connected_components(graph, connection="strong")[1][:count]
    gains, order = np.zeros(count), np.argsort(component_of, kind="stable")
    for goods in np.split(order, np.flatnonzero(np.diff(component_of[order])) + 1):
        if len(goods) > 1 and taxed[goods].any():
            inside: Any = ...  # no copies, in the usual case of one component
            if len(goods) < count or not (owns.any(axis=1) & wants.any(axis=1)).all():
                inside = np.ix_(owns[:, goods].any(axis=1) & wants[:, goods].any(axis=1), goods)
            gains[goods] = _component_gain(
                marginals[inside], owns[inside], log_taxes[goods], enough
            )
    holders = market.money > ROUNDING * market.tokens if market.tokens_issued else market.alive
    if not holders.any():
        return np.inf

    def is_beyond_someone(gain: float) -> bool:
        if (gains >= gain).all():
            return not wants[holders].any(axis=1).all()
        distances = dijkstra(graph.T, indices=np.flatnonzero(gains >= gain), min_only=True)
        return not wants[holders].any(axis=1, where=distances[:count] < np.inf).all()

    levels = np.unique(gains[gains > 0]).tolist()
    return float([0.0, *levels][bisect_left(levels, True, key=is_beyond_someone)])


def _graph(owns: Flags, wants: Flags) -> Any:
    """Each good leads to its owners, and they to what they want. The goods are the first nodes.

    Where traders outnumber goods they are left out, and goods lead straight to each other. Where
    they are few, those who all lead to each other are one node.
    """
    from scipy.sparse import bmat, csr_array
    from scipy.sparse.csgraph import connected_components

    traders, goods = owns.shape
    if goods <= min(traders, _MOST_JOINED_DIRECTLY):
        return csr_array(_joined(owns, wants))
    if traders <= _MOST_JOINED_DIRECTLY:
        count, parts = connected_components(_joined(wants.T, owns.T), connection="strong")
        owns, wants = (
            np.array([table[parts == part].any(axis=0) for part in range(count)])
            for table in (owns, wants)
        )
    return bmat([[None, csr_array(owns).T], [csr_array(wants), None]], format="csr")


def _joined(first: Flags, second: Flags) -> Flags:
    """For each column of the first and each of the second, whether some row has both."""
    joined = np.zeros((first.shape[1],) * 2, dtype=bool)
    for block in row_blocks(len(first), len(joined), cells=1 << 20):
        joined |= first[block].T.astype(np.float32) @ second[block].astype(np.float32) > 0
    return joined


def marginals_at_endowments(market: Market) -> Floats:
    """Log marginal utilities, traders by goods."""
    marginals = np.empty(market.shape)

    def fill(block: slice) -> None:
        for family, rows, tastes in market.by_family(block):
            marginals[block][rows] = family.log_marginal(tastes, market.endowments[block][rows])

    market.each_block(fill)
    return marginals


def _component_gain(marginals: Floats, owns: Flags, log_taxes: Floats, enough: float) -> float:
    """The best cycle among goods that all lead to each other."""
    to_sell = np.where(owns, marginals, np.inf)
    if marginals.max() == np.inf or to_sell.min() == -np.inf:
        return np.inf  # someone must have what they lack, or owns what they do not want
    return best_cycle_mean(marginals - log_taxes, to_sell, enough)


def best_cycle_mean(to_buy: Floats, to_sell: Floats, enough: float = np.inf) -> float:
    """The largest mean of `to_buy[i, j] - to_sell[i, l]` round a cycle of goods, or 0 if none pays.

    Both are log marginal utilities, traders by goods: -inf to buy what is not wanted, and inf to
    sell what is not owned. The search ends early once the mean is above `enough`.

    Prices that support autarky at some mean prove it the best. They are found for a few traders,
    and those whom they would tempt most are added, so the whole table is read only a few times.
    A cycle passes traders and goods in turn, so where goods are the more, the two change roles.
    """
    if to_buy.shape[1] > max(len(to_buy), _FIRST_TRADERS):
        to_buy, to_sell = np.ascontiguousarray(to_buy.T), np.ascontiguousarray(to_sell.T)
    blocks, goods = row_blocks(*to_buy.shape), np.arange(to_buy.shape[1])
    chosen = np.arange(min(len(to_buy), _FIRST_TRADERS))
    best, potential = 0.0, np.zeros(len(goods))

    def keenest(block: slice) -> tuple[Floats, Indices]:
        swaps = (to_buy[block] + potential).max(axis=1)[:, None] - to_sell[block]
        traders = swaps.argmax(axis=0)
        return swaps[traders, goods], traders + block.start

    while True:
        best, noise = _bellman_ford(to_buy[chosen], to_sell[chosen], best, potential)
        if best > max(enough, noise) or len(chosen) == len(to_buy):
            break
        swaps, traders = map(np.array, zip(*map_blocks(keenest, blocks), strict=True))
        tempted = np.setdiff1d(traders[swaps - best > potential], chosen)
        if not tempted.size:
            break
        chosen = np.append(chosen, tempted)
    return best if best > noise else 0.0


def _bellman_ford(
    to_buy: Floats, to_sell: Floats, best: float, potential: Floats
) -> tuple[float, float]:
    """The best mean and its rounding error. `potential` is moved to prices that prove it.

    The passes either find such prices at the best mean so far, or close a better cycle.
    """
    goods = np.arange(len(potential))
    sizes = np.abs(to_buy[np.isfinite(to_buy)])
    noise = 16 * np.finfo(float).eps * float(sizes.max(initial=1.0))
    successor, gain = goods.copy(), np.zeros(len(goods))
    while True:
        check_time()
        offers = to_buy + potential
        favourite = offers.argmax(axis=1)
        swaps = offers.max(axis=1)[:, None] - to_sell - best
        trader = swaps.argmax(axis=0)
        reached = potential + noise * (1 + np.abs(potential).max())
        if not (better := np.flatnonzero(swaps[trader, goods] > reached)).size:
            return best, noise
        who = trader[better]
        potential[better], successor[better] = swaps[who, better], favourite[who]
        gain[better] = to_buy[who, favourite[who]] - to_sell[who, better]
        best = max(best, _best_closed_cycle(successor, gain))


def _best_closed_cycle(successor: Indices, gain: Floats) -> float:
    best = 0.0
    first_seen_from = np.full(len(successor), -1)
    for origin in range(len(successor)):
        path, good = [], origin
        while first_seen_from[good] < 0:
            first_seen_from[good] = origin
            path.append(good)
            good = int(successor[good])
        if first_seen_from[good] == origin and good in path:
            best = max(best, float(gain[path[path.index(good) :]].mean()))
    return best
