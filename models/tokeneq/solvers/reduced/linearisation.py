"""The linear system of one Newton step.

Each period has the log prices relative to its good of greatest value, and four numbers more: the
level of its prices, the value of a token, a slack, and the common hoard. By Walras' law one
condition follows from the rest. Dropping it would heap every error on one market, so all markets
that share a budget share a slack instead, which is zero at a root.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.solvers.reduced.cohort import Saving
from tokeneq.solvers.reduced.point import Point, Prices
from tokeneq.solvers.reduced.saving_matrix import (
    HOARD,
    HOARDING,
    LEVEL,
    SLACK,
    SPAN,
    TOKEN_VALUE,
    TOKENS,
    Link,
    SavingMatrix,
)  # fmt: skip


class Step(NamedTuple):
    """A change in log prices, in two parts, since either may be lost in the other's rounding."""

    relative: Floats
    level: Floats
    tokens: Floats

    @property
    def goods(self) -> Floats:
        return self.level[:, None] + self.relative

    @property
    def size(self) -> float:
        return float(max(np.abs(self.goods).max(), np.abs(self.tokens).max()))

    def taken(self, prices: Prices, length: float = 1.0) -> Prices:
        return Prices(prices.goods + length * self.goods, prices.tokens + length * self.tokens)


class Linearisation:
    """`damping` adds to the own elasticity of each market, and `token_damping` to the tokens'."""

    def __init__(
        self, point: Point, damping: Floats | float = 0.0, token_damping: float = 0.0
    ) -> None:
        self._point, system, totals = point, point.system, point.totals
        periods, goods = point.stocks.shape
        each, active = np.arange(goods), np.maximum(point.demanded, point.offered)
        own = point.own_slopes() - damping * active
        blocks = np.zeros((periods, goods + 4, goods + 4))
        blocks[:, :goods, :goods] = totals.cross
        # An untraded good simply moves with the level.
        blocks[:, each, each] = np.where(active > 0, own, -1.0)
        blocks[:, :goods, LEVEL] = totals.level
        if system.saving is not Saving.NONE:
            blocks[:, :goods, LEVEL] -= damping * active
        blocks[:, :goods, SLACK] = point.volume if point.distance < 1e-3 else active
        links = []
        if system.monetary:
            blocks[:, TOKENS, :goods] = totals.tax_slopes
            blocks[:, TOKENS, LEVEL] = totals.tax_level
        if system.saving is Saving.LOANS:
            links = list(self._link_by_loans(blocks))
            blocks[:, TOKENS, TOKEN_VALUE] *= 1 + token_damping
        else:
            blocks[:, TOKENS, LEVEL] += token_damping * point.tokens.sizes if system.monetary else 1
            blocks[:, SPAN, TOKEN_VALUE] = blocks[:, HOARDING, HOARD] = 1.0
        self.matrix = SavingMatrix(blocks, links, point.savers, active.argmax(axis=1))

    def _link_by_loans(self, blocks: Floats) -> Iterator[Link]:
        point, last = self._point, len(blocks) - 1
        tokens = point.tokens
        blocks[:-1, SPAN, SLACK] = 1.0
        yield from (Link(now, SPAN, now + 1, SLACK, -1.0) for now in range(last))
        yield Link(last, SPAN, 0, LEVEL, 1.0)
        blocks[:, TOKENS, TOKEN_VALUE] = -tokens.sizes if point.system.monetary else 1
        blocks[~tokens.hoarding, HOARDING, HOARD] = 1.0
        for now in np.flatnonzero(tokens.hoarding).tolist():
            unit = float(tokens.sizes[now] + tokens.sizes[now + 1])
            blocks[now, HOARDING, TOKEN_VALUE], blocks[now, TOKENS, HOARD] = 1.0, unit
            yield Link(now, HOARDING, now + 1, TOKEN_VALUE, -1.0)
            yield Link(now + 1, TOKENS, now, HOARD, -unit)

    def step(self, excess: Floats, token_gaps: Floats, log_token_values: Floats) -> Step:
        """The step that removes these imbalances, to first order."""
        tokens, monetary = self._point.tokens, self._point.system.monetary
        wanted = np.zeros((len(excess), excess.shape[1] + 4))
        wanted[:, :TOKENS], wanted[:, TOKENS] = -excess, -tokens.sizes * token_gaps
        wanted[:-1, HOARDING] = np.diff(log_token_values) * tokens.hoarding[:-1]
        change = self.matrix.solve(wanted)
        return Step(change[:, :LEVEL], change[:, LEVEL], change[:, TOKEN_VALUE] * monetary)
