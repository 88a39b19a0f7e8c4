"""Sorting traders into wealth deciles and groups. A type's members may fall in several deciles."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tokeneq.arrays import Floats, Indices

NO_WEALTH = 0  # in place of a decile
DECILE_NAMES = {NO_WEALTH: "0 (no wealth)", 1: "1 (poorest)", 10: "10 (richest)"}
_DECILES = 10
_SAME = 1e-9  # numbers that differ by a smaller share do so only by rounding


class Classes(NamedTuple):
    """Traders who must be treated alike form a pool, and each pool is shared among classes."""

    labels: list[Any]
    pool_of: Indices  # by trader
    # A row for each part of a pool: the pool, the class that it goes to, and its share of the pool.
    pools: Indices
    places: Indices
    shares: Floats

    def total(self, values: Floats) -> Floats:
        """By class, the sum of what each trader's members have in all. NaN if any of it is."""
        parts = self.shares * np.bincount(self.pool_of, values)[self.pools]
        return np.asarray(np.bincount(self.places, parts, len(self.labels)), dtype=float)


def deciles_of(wealth: Floats, counts: Floats) -> Classes:
    """Tenths of the members who have wealth, after a class of those who have none, if any do.

    Equally wealthy traders are pooled, so that no order among them decides who is the poorer.
    """
    order = np.argsort(wealth)
    ranked = wealth[order]
    pool_of = np.empty(len(wealth), np.intp)
    pool_of[order] = np.append(0, np.cumsum(np.diff(ranked) > _SAME * ranked[1:]))
    first = int(ranked[0] <= 0)  # the first pool with wealth, and the place of the first decile
    sizes = np.bincount(pool_of, counts)[first:]
    ends = np.cumsum(sizes)
    cuts = ends[-1] * np.arange(1, _DECILES) / _DECILES
    # Each cut goes through one pool, and leaves a share of it below. Shares are then exactly 1
    # for all other pools, however small they are beside the rest.
    cut_pools = np.searchsorted(ends, cuts)
    below = 1 - (ends[cut_pools] - cuts) / sizes[cut_pools]
    below = np.where(np.abs(below - below.round()) < _SAME, below.round(), below)
    pools = np.insert(np.arange(len(sizes)), cut_pools, cut_pools)
    is_cut = np.insert(np.zeros(len(sizes), dtype=bool), cut_pools, True)
    reached = np.insert(np.ones(len(sizes)), cut_pools, below)
    shares = reached - np.append(0.0, (reached * is_cut)[:-1])
    places, some = np.cumsum(is_cut) - is_cut, shares > 0
    return Classes(
        [NO_WEALTH] * first + list(range(1, _DECILES + 1)),
        pool_of,
        np.append(np.zeros(first, np.intp), pools[some] + first),
        np.append(np.zeros(first, np.intp), places[some] + first),
        np.append(np.ones(first), shares[some]),
    )


def groups_of(groups: "pd.Series[Any] | None") -> Classes:
    """In the order in which they appear, unless all are numbers. Those in no group come last."""
    if groups is None:
        nothing = np.zeros(0, np.intp)
        return Classes([], nothing, nothing, nothing, np.zeros(0))
    pool_of, distinct = pd.factorize(groups)
    names = distinct.tolist()
    order = list(range(len(names)))
    if all(re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", name) for name in names):
        order.sort(key=lambda pool: (float(names[pool]), names[pool]))
    labels = [names[pool] for pool in order]
    if (blank := pool_of < 0).any():
        pool_of[blank] = len(names)
        order.append(len(names))
        labels.append("(no group)")
        while labels[-1] in names:
            labels[-1] = f"({labels[-1]})"
    return Classes(labels, pool_of, np.array(order), np.arange(len(order)), np.ones(len(order)))
