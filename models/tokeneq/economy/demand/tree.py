"""Tastes as a tree of CES nests, in the form in which a utility family states its demand."""

from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Floats, Indices


class Branch(NamedTuple):
    """A nest. Its members are its goods and then its branches, and its tables are members by rows.

    Its price is the power mean of price × exp(`log_offsets`), with the power 1 − elasticity.
    """

    goods: Indices
    branches: tuple["Branch", ...]
    elasticities: Floats  # by row; may be 0
    log_shares: Floats
    log_offsets: Floats

    @property
    def all_goods(self) -> Indices:
        return np.concatenate([self.goods, *(branch.all_goods for branch in self.branches)])


class Tree(NamedTuple):
    """Untaxed demand for a member is z exp(`log_demands`) price^(−elasticity), for one number z.

    Over time z is proportional to (β^t / λ)^elasticity. `elasticities` is None for perfect
    substitutes, and `log_demands` then holds the members' log marginal utilities.
    """

    goods: Indices | slice
    branches: tuple[Branch, ...]
    elasticities: Floats | None
    log_demands: Floats
