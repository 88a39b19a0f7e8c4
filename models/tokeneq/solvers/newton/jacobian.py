"""The Newton system's matrix: block-diagonal plus low rank, with a border.

    A = blockdiag_t [ S_t + U_t V_tᵀ   border ] + links + Σ_i saving_i
                    [ border           corner ]

U_t V_tᵀ has rank one for each trader and each of their nests (see `agents`). S_t is a diagonal,
plus those of these products that are among so few goods that they are multiplied out. Links are
single entries between periods. Saving ties every period to every other, but by only one number for
each trader and period, so it too is kept as factors. `linear_solver` solves the system.

Multiplying by A so takes two passes over the data, however many goods there are.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from tokeneq.arrays import FEW_GOODS, Floats, Indices, Rows
from tokeneq.economy.demand import Pools

_MOST_IN_A_NEST_MULTIPLIED_OUT = 50  # where the goods are many
ALL_GOODS = slice(None)

Entries = dict[tuple[str, str], Floats]  # by equation and unknown; each begins with the period


def named_blocks(**sizes: int) -> dict[str, slice]:
    """Where each block lies in one period's vector, in the order given."""
    blocks, start = {}, 0
    for name, size in sizes.items():
        blocks[name], start = slice(start, start + size), start + size
    return blocks


class Product(NamedTuple):
    """U Vᵀ among some goods, in one period. Factors are agents by goods, and may be sparse."""

    goods: Rows
    left: Any
    right: Any

    def times(self, change: Floats) -> Any:
        return (self.right @ change[self.goods]) @ self.left

    @property
    def is_dense(self) -> bool:
        return isinstance(self.left, np.ndarray)

    def diagonal(self) -> Any:
        if self.is_dense:
            return np.einsum("ij,ij->j", self.left, self.right)
        return self.left.multiply(self.right).sum(axis=0)


class IncomeEffect(NamedTuple):
    """A sparse U times a dense V, of endowments that are always sold. It has no diagonal."""

    left: Any  # goods by agents
    endowments: Floats
    values_at: Callable[[Floats], Floats]  # the endowments times a vector
    prices: Floats

    def times(self, change: Floats) -> Any:
        return self.left @ self.values_at(self.prices * change)

    def written_out(self) -> Any:
        return self.left @ self.endowments * self.prices


class GoodsJacobian:
    """By period, d excess demand / d log price off the diagonal, as a sum of products U Vᵀ.

    It is added to first, and only then used.
    """

    def __init__(self, periods: int, goods: int) -> None:
        self.shape = periods, goods
        few = goods <= FEW_GOODS
        self.dense = np.zeros((periods, goods, goods)) if few else None
        self._blocks: dict[bytes, tuple[Indices, Floats]] = {}
        self._parts: list[tuple[int, Product]] = []  # with the period
        self.income_effects: list[IncomeEffect] = []  # only where there is one period

    @classmethod
    def of(cls, left: Floats, right: Floats, periods: int) -> "GoodsJacobian":
        jacobian = cls(periods, len(left))
        jacobian.add(left, right)
        return jacobian

    def add(self, left: Floats, right: Floats, goods: Indices | None = None) -> None:
        """Factors are these goods by rows, which run through the agents in each period in turn."""
        shape = len(left), self.shape[0], -1
        lefts, rights = (one.reshape(shape).transpose(1, 2, 0) for one in (left, right))
        if self.dense is not None:
            among = ... if goods is None else (slice(None), goods[:, None], goods)
            self.dense[among] += lefts.transpose(0, 2, 1) @ rights
        elif goods is not None and len(goods) <= _MOST_IN_A_NEST_MULTIPLIED_OUT:
            self._add_block(goods, lefts.transpose(0, 2, 1) @ rights)
        else:
            for period, factors in enumerate(zip(lefts, rights, strict=True)):
                self.add_product(period, Product(ALL_GOODS if goods is None else goods, *factors))

    def add_product(self, period: int, product: Product) -> None:
        if self.dense is None:
            self._parts.append((period, product))
        else:
            self.dense[period] += as_dense(product.left.T @ product.right)

    def add_income_effect(self, effect: IncomeEffect) -> None:
        if self.dense is None:
            self.income_effects.append(effect)
        else:
            self.dense[0] += effect.written_out()

    def _add_block(self, goods: Indices, block: Floats) -> None:
        _, before = self._blocks.get(goods.tobytes(), (goods, 0.0))
        self._blocks[goods.tobytes()] = goods, before + block

    def __iadd__(self, other: "GoodsJacobian") -> Self:
        if self.dense is not None and other.dense is not None:
            self.dense += other.dense
        for goods, block in other._blocks.values():
            self._add_block(goods, block)
        self._parts += other._parts
        self.income_effects += other.income_effects
        return self

    @cached_property
    def products(self) -> list[list[Product]]:
        """By period. Those among the same goods are joined, which multiplies faster."""
        alike: dict[tuple[int, bool, bytes], list[Product]] = defaultdict(list)
        for period, part in self._parts:
            goods = b"" if isinstance(part.goods, slice) else part.goods.tobytes()
            alike[period, part.is_dense, goods].append(part)
        self._parts, products = [], list[list[Product]]([] for _ in range(self.shape[0]))
        for key in list(alike):
            goods, lefts, rights = zip(*alike.pop(key), strict=True)
            products[key[0]].append(Product(goods[0], _stacked(lefts), _stacked(rights)))
        return products

    @cached_property
    def blocks(self) -> list[Any]:
        """By period, the small products off the diagonal, as a sparse matrix. Empty if none."""
        if not self._blocks:
            return []
        from scipy import sparse

        parts, shape = self._blocks.values(), (self.shape[1],) * 2
        rows = np.concatenate([goods.repeat(len(goods)) for goods, _ in parts])
        columns = np.concatenate([np.tile(goods, len(goods)) for goods, _ in parts])
        values = np.hstack([block.reshape(len(block), -1) for _, block in parts])
        return [
            sparse.csr_array((one * (rows != columns), (rows, columns)), shape) for one in values
        ]

    @cached_property
    def diagonal_of_products(self) -> Floats:
        diagonal = np.zeros(self.shape)
        for own, products in zip(diagonal, self.products, strict=True):
            for product in products:
                own[product.goods] += product.diagonal()
        return diagonal

    @cached_property
    def _off_diagonal(self) -> Floats:
        assert self.dense is not None
        each = np.arange(self.shape[1])
        self.dense[:, each, each] = 0.0
        return self.dense

    def times(self, change: Floats) -> Floats:
        """The product with a table of periods by goods."""
        if self.dense is not None:
            return np.asarray((self._off_diagonal @ change[..., None])[..., 0])
        effects = -self.diagonal_of_products * change
        for period, products in enumerate(self.products):
            for product in products:
                effects[period, product.goods] += product.times(change[period])
        for period, block in enumerate(self.blocks):
            effects[period] += block @ change[period]
        for effect in self.income_effects:
            effects[0] += effect.times(change[0])
        return effects

    def diagonal(self, row_sums: Floats) -> Floats:
        """The diagonal that gives these row sums. With few goods it suffers no cancellation."""
        if self.dense is not None:
            return np.asarray(row_sums - self._off_diagonal.sum(axis=2))
        return row_sums - self.times(np.ones(self.shape))

    def written_out(self, diagonal: Floats, border: int = 0) -> Floats:
        """Periods by goods by goods, with `border` more rows and columns of zeros."""
        periods, goods = self.shape
        bordered, each = np.zeros((periods, goods + border, goods + border)), np.arange(goods)
        matrices = bordered[:, :goods, :goods]
        if self.dense is not None:
            matrices[:] = self.dense
        else:
            for matrix, products in zip(matrices, self.products, strict=True):
                for some, left, right in products:
                    among = ... if isinstance(some, slice) else np.ix_(some, some)
                    matrix[among] += as_dense(left.T @ right)
            for period, block in enumerate(self.blocks):
                matrices[period] += block.toarray()
            for effect in self.income_effects:
                matrices[0] += effect.written_out()
        matrices[:, each, each] = diagonal
        return bordered


def as_dense(matrix: Any) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def _stacked(factors: Iterable[Any]) -> Any:
    first, *others = factors
    if not others:
        return first
    if isinstance(first, np.ndarray):
        rows = len(first) + sum(map(len, others))
        return np.concatenate([first, *others], out=np.empty((rows, first.shape[1])))
    from scipy import sparse

    return sparse.csr_array(sparse.vstack([first, *others]))


class SavingJacobian(NamedTuple):
    """How some agents move spending between periods. Tables end with periods by agents.

    Its rows are the markets and the tokens. Its columns are the prices, their level and the value
    of a token. These blocks must come first in the Newton system.
    """

    shares: Floats  # by row: d demand / d spending, of all members
    savings: Floats  # by column: the money that a rise in its log sets free
    weights: Floats  # the period's share in any change in its pool's spending
    pools: Pools

    def times(self, changes: Floats) -> Floats:
        """The product with a table of periods by columns."""
        saved = (changes[:, None, :-1] @ self.savings[:-1].transpose(1, 0, 2))[:, 0]
        pooled = self.pools.sums((saved + changes[:, -1:] * self.savings[-1]).ravel())
        spent = self.weights * pooled.reshape(saved.shape) - saved
        effects: Floats = (self.shares.transpose(1, 0, 2) @ spent[..., None])[..., 0]
        return effects

    def rows_of(self, period: int) -> Floats:
        """One period's rows, by the period and column of the unknown."""
        assert self.pools.first is not None
        first = self.pools.first.reshape(self.weights.shape)
        shares = self.weights[period] * (first == first[period])
        if self.pools.units is not None:
            units = self.pools.units.reshape(first.shape)
            shares *= units / units[period]
        spent = self.savings * shares
        spent[:-1, period] = self.savings[:-1, period] * (self.weights[period] - 1)
        rows: Floats = (spent @ self.shares[:, period].T).transpose(2, 1, 0)
        return rows

    def within_periods(self) -> tuple[GoodsJacobian, Floats, Floats]:
        """Each period's own block: among the goods, its last two columns, and its last row."""
        savings = self.savings * (self.weights - 1)
        savings[-1] += self.savings[-1]
        shares, by_period = self.shares.transpose(1, 0, 2), savings.transpose(1, 2, 0)
        return (
            GoodsJacobian.of(self.shares[:-1], savings[:-2], len(self.weights)),
            shares @ by_period[..., -2:],
            (shares[:, -1:] @ by_period[..., :-2])[:, 0],
        )

    def between_levels(self) -> Any:
        """Sparse: how each period's token market answers the price levels of those in its pool."""
        from scipy import sparse

        periods, agents = self.weights.shape
        pools, starts = self.pools.first, np.arange(periods + 1) * agents
        left, right = (
            sparse.csr_array((table.ravel(), pools, starts), shape=(periods, periods * agents))
            for table in (self.shares[-1] * self.weights, self.savings[-2])
        )
        return left @ right.T


class CrossEntry(NamedTuple):
    """A link: an entry between periods, for an equation and an unknown whose blocks have size 1."""

    period: int
    equation: str
    other_period: int
    unknown: str
    value: float


class NewtonMatrix(NamedTuple):
    """A, by its parts. The first block of equations is the markets, and of unknowns the prices."""

    equations: dict[str, slice]
    unknowns: dict[str, slice]
    goods: GoodsJacobian
    diagonal: Floats
    market_sizes: Floats
    entries: Entries  # the border
    links: list[CrossEntry]
    saving: list[SavingJacobian]
    numeraires: Indices  # by period, the good whose relative price stays as it is
