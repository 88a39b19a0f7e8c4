"""The Newton step, by GMRES with a block preconditioner. `jacobian` describes the matrix.

Let y = Vᵀ δ, which has one number for each agent. Without saving, a period's equations are

    S δ + U y + B z = f        the markets
    Vᵀ δ − y        = 0
    C δ       + E z = g        the border, whose unknowns z are the level, the slack and so on.

Either δ or y can be eliminated, and leaves a Schur complement in the other and z:

    the goods' side      [ S + U Vᵀ   B ]       the agents' side    [ −I − Vᵀ S⁻¹ U    −Vᵀ S⁻¹ B ]
                         [ C          E ]                           [ −C S⁻¹ U       E − C S⁻¹ B ]

The second is the Woodbury identity. The smaller side is taken, so n agents and k goods cost
nk × min(n, k). The preconditioner is an LU factorisation of all periods' complements, with their
own part of saving and the entries that join their price levels. For one period it is exact.

Where both sides are large, the agents' side is first tried with no agents at all: U Vᵀ gives only
its diagonal. That is the Jacobi preconditioner, and it is dropped once GMRES has spent on it about
what the exact one costs. A system with few unknowns is simply written out and factorised.
"""

import time
import warnings
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property
from typing import Any

import numpy as np

from tokeneq.arrays import Floats, Rows, map_blocks, one_blas_thread
from tokeneq.machine import available_cores
from tokeneq.solvers.newton.jacobian import (
    ALL_GOODS,
    GoodsJacobian,
    NewtonMatrix,
    Product,
    SavingJacobian,
    as_dense,
)
from tokeneq.time_limits import check_time, is_limited

Solve = Callable[[Floats], Floats]

_MOST_UNKNOWNS_FOR_LU = 305
_MOST_UNKNOWNS_IF_GMRES_FAILS = 4000  # with saving, which the preconditioner lacks
_MOST_ITERATIONS, _FEWEST_WITH_JACOBI = 120, 15
# Far from the root a rough step does as well (an inexact Newton method).
_LEAST_TOLERANCE, _MOST_TOLERANCE = 1e-8, 1e-4
_RANK_FOR_A_PRODUCT = 25  # an exact preconditioner of this rank costs about one product with A
_ENTRIES_FOR_A_PAIR, _ENTRIES_IN_ANY_CASE = 2, 1e7  # the most in the complements
_REGULARISATION = 1e-9  # of S, which has zeros for goods in fixed proportions
_MOST_GOODS_DESPITE_SPARSITY = 1000
_MOST_FILL = 0.2  # for a sparse factorisation
_TERMS_FOR_AN_ENTRY = 2  # from here a product of sparse factors is taken as dense
_TIMED_UNKNOWNS = 1500


class LinearSolver:
    """Vectors are tables of periods by equations, or by unknowns."""

    def __init__(self, matrix: NewtonMatrix, distance: float) -> None:
        self._tolerance = max(_MOST_TOLERANCE * min(distance, 1.0), _LEAST_TOLERANCE)
        self._matrix, rows, columns = matrix, matrix.equations, matrix.unknowns
        periods, goods = matrix.diagonal.shape
        size = max(block.stop for block in columns.values())
        self._shape, self._pinned = (periods, size), (np.arange(periods), matrix.numeraires)
        # B over E, and C.
        self._columns = np.zeros((periods, size, size - goods))
        self._rows = np.zeros((periods, size - goods, goods))
        for (equation, unknown), values in matrix.entries.items():
            if unknown == "prices":
                part = self._rows[:, _shifted(rows[equation], -goods)]
            else:
                part = self._columns[:, rows[equation], _shifted(columns[unknown], -goods)]
            part[:] = values.reshape(part.shape)
        self._links = [
            (period, rows[equation].start, other, columns[unknown].start, value)
            for period, equation, other, unknown, value in matrix.links
        ]
        self._saving_rows = slice(rows["tokens"].stop)
        self._saving_columns = slice(columns["token_value"].stop)
        self._numeraire_row = rows["numeraire"].start
        self._direct = periods * size <= _MOST_UNKNOWNS_FOR_LU
        self._preconditioner: tuple[Solve, int] | None = None  # with the iterations that it gets
        # Without a cycle of references, the factors are freed as soon as the solver is.
        self._further = LinearSolver._preconditioners(weakref.proxy(self))

    def solve(self, right_sides: Mapping[str, Floats]) -> dict[str, Floats]:
        """Each block of unknowns, by period. Equations that are not named have 0 on the right."""
        right = np.zeros(self._shape)
        for equation, values in right_sides.items():
            right[:, self._matrix.equations[equation]] = values.reshape(len(right), -1)
        found = (self._by_lu if self._direct else self._by_gmres)(right).reshape(self._shape)
        found[self._pinned] = 0.0
        return {unknown: found[:, block] for unknown, block in self._matrix.unknowns.items()}

    def orientation(self) -> float | None:
        """The sign of the determinant, if the matrix is small enough to have it."""
        return float(np.linalg.slogdet(self._whole[0])[0] or 1) if self._direct else None

    def _by_lu(self, right: Floats) -> Floats:
        matrix, scales = self._whole
        right = (right / scales).ravel()
        try:
            return np.asarray(np.linalg.solve(matrix, right))
        except np.linalg.LinAlgError:  # some prices are not determined, as between islands
            return np.asarray(np.linalg.lstsq(np.nan_to_num(matrix), np.nan_to_num(right))[0])

    def _bordered(self, goods: Floats, columns: Floats, rows: Floats) -> Floats:
        """Each period's own block, from one whose border is still empty."""
        (now, numeraires), count = self._pinned, rows.shape[2]
        goods[:, :, count:], goods[:, count:, :count] = columns, rows
        goods[now, :, numeraires] = 0.0
        goods[now, self._numeraire_row, numeraires] = 1.0
        return goods

    @cached_property
    def _whole(self) -> tuple[Floats, Floats]:
        """The whole matrix, with each equation divided by its scale, and those scales."""
        given, now, size = self._matrix, self._pinned[0], self._shape[1]
        blocks = given.goods.written_out(given.diagonal, self._rows.shape[1])
        matrix = np.zeros((len(now), size, len(now), size))
        matrix[now, :, now] = self._bordered(blocks, self._columns, self._rows)
        for link in self._links:
            matrix[link[:4]] += link[4]
        for saving in given.saving:
            for period in range(len(now)):
                matrix[period, self._saving_rows, :, self._saving_columns] += saving.rows_of(period)
        matrix[:, self._saving_rows, *self._pinned] = 0.0
        # An equation's scale is its largest entry. The slack's counts only if it is the only one.
        sizes, slack = np.abs(matrix).max(axis=2), given.unknowns["slack"].start
        largest = np.delete(sizes, slack, axis=2).max(axis=2)
        scales = np.where(largest > 0, largest, sizes[..., slack]) + 1e-300
        return matrix.reshape(scales.size, -1) / scales.reshape(-1, 1), scales

    def _by_gmres(self, right: Floats) -> Floats:
        """With each preconditioner in turn. If none converges, the last step is still of use."""
        from scipy.sparse.linalg import LinearOperator, gmres

        scales, shape = self._scales, self._shape
        allowed = self._tolerance * np.linalg.norm(right / scales)
        if not np.isfinite(allowed):
            return np.full(shape, np.nan)

        def times(vector: Floats) -> Floats:
            check_time()
            return (self._times(precondition(vector.reshape(shape) * scales)) / scales).ravel()

        operator = LinearOperator((scales.size, scales.size), times, dtype=float)
        precondition, most = self._preconditioner = self._preconditioner or next(self._further)
        found = np.nan_to_num(precondition(right))
        while np.linalg.norm(left := (right - self._times(found)) / scales) > allowed:
            step, failed = gmres(
                operator, left.ravel(), rtol=0, atol=allowed, restart=most, maxiter=1
            )
            found += np.nan_to_num(precondition(step.reshape(shape) * scales))
            if not failed or (better := next(self._further, None)) is None:
                break
            precondition, most = self._preconditioner = better
        return found

    @cached_property
    def _scales(self) -> Floats:
        """About each equation's largest entry."""
        matrix, goods = self._matrix, self._rows.shape[2]
        columns = np.abs(self._columns)
        scales: Floats = columns.max(axis=2)
        scales[:, :goods] = np.maximum(scales[:, :goods], np.abs(matrix.diagonal))
        scales[:, goods:] = np.maximum(scales[:, goods:], np.abs(self._rows).max(axis=2))
        return np.where(scales > 0, scales, 1.0)

    def _times(self, change: Floats) -> Floats:
        matrix, goods = self._matrix, self._rows.shape[2]
        numeraires, change = change[self._pinned], change.copy()
        change[self._pinned] = 0.0
        prices = change[:, :goods]
        product: Floats = (self._columns @ change[:, goods:, None])[..., 0]
        product[:, :goods] += matrix.goods.times(prices) + matrix.diagonal * prices
        product[:, goods:] += (self._rows @ prices[..., None])[..., 0]
        product[:, self._numeraire_row] = numeraires
        for period, row, other, column, value in self._links:
            product[period, row] += value * change[other, column]
        moved = change[:, self._saving_columns]
        effects = map_blocks(lambda saving: saving.times(moved), matrix.saving)
        product[:, self._saving_rows] += sum(effects)
        return product

    def _preconditioners(self) -> Iterator[tuple[Solve, int]]:
        """Each is dearer and better than the last."""
        matrix, (periods, goods) = self._matrix, self._matrix.diagonal.shape
        of_saving, columns, rows = self._with_own_saving()
        parts = [matrix.goods, of_saving] if matrix.saving else [matrix.goods]
        diagonal = matrix.diagonal + of_saving.diagonal_of_products
        if of_saving.dense is not None:
            diagonal = diagonal + np.einsum("tjj->tj", of_saving.dense)
        products = [[one for part in parts for one in part.products[t]] for t in range(periods)]
        rank = max(sum(one.left.shape[0] for one in each) for each in products)
        # Many of the goods that firms use have nothing on the diagonal, and the border is as long.
        has_firms = self._rows.shape[1] > max(goods // 4, 4)
        on_goods_side = matrix.goods.dense is not None or goods <= rank or has_firms
        is_dense = any(one.is_dense and one.left.shape[0] > 1 for one in products[0])
        side = goods if on_goods_side else rank
        pairs = sum(one.left.size for one in matrix.goods.products[0])
        fits = side**2 <= max(_ENTRIES_FOR_A_PAIR * pairs, _ENTRIES_IN_ANY_CASE / periods)

        def on_agents_side(diagonal: Floats, products: Sequence[Sequence[Product]]) -> Solve:
            own = diagonal - _REGULARISATION * matrix.market_sizes
            blocks = matrix.goods.blocks or [None] * periods
            rows[self._pinned[0], self._numeraire_row - goods, matrix.numeraires] = 1.0
            return self._joined(list(map(_AgentsSide, own, blocks, products, columns, rows)))

        iterations = side // _RANK_FOR_A_PRODUCT if fits else _MOST_ITERATIONS
        if is_dense and iterations >= _FEWEST_WITH_JACOBI and not (has_firms and fits):
            yield on_agents_side(diagonal, [[]] * periods), min(iterations, _MOST_ITERATIONS)
        if is_dense and not fits:
            return
        if on_goods_side and (is_dense or has_firms or goods <= _MOST_GOODS_DESPITE_SPARSITY):
            blocks = matrix.goods.written_out(diagonal, rows.shape[1])
            if matrix.saving:
                blocks += of_saving.written_out(0 * diagonal, rows.shape[1])
            yield self._factorised(self._bordered(blocks, columns, rows)), _MOST_ITERATIONS
        else:
            apart = diagonal - sum(part.diagonal_of_products for part in parts)
            yield on_agents_side(apart, products), _MOST_ITERATIONS
        if matrix.saving and periods * self._shape[1] <= _MOST_UNKNOWNS_IF_GMRES_FAILS:
            whole, scales = self._whole
            solve = _dense_lu(whole)
            yield lambda right: solve((right / scales).ravel()).reshape(self._shape), 3

    def _with_own_saving(self) -> tuple[GoodsJacobian, Floats, Floats]:
        """Saving's effects among each period's own goods, and the border with the rest of them."""
        of_goods, goods = GoodsJacobian(*self._matrix.diagonal.shape), self._rows.shape[2]
        columns, rows = self._columns.copy(), self._rows.copy()
        for among, two, last in map_blocks(SavingJacobian.within_periods, self._matrix.saving):
            of_goods += among
            columns[:, : goods + 1, :2] += two
            rows[:, 0] += last
        return of_goods, columns, rows

    def _joined(self, sides: list["_AgentsSide"]) -> Solve:
        solve = self._factorised([side.complement for side in sides])

        def precondition(right: Floats) -> Floats:
            reduced = np.array([side.reduced(own) for side, own in zip(sides, right, strict=True)])
            each = zip(sides, right, solve(reduced), strict=True)
            return np.array([side.expanded(own, found) for side, own, found in each])

        return precondition

    def _factorised(self, complements: Any) -> Solve:
        """The periods' complements, which end with the border, and the entries between them."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        matrix, size = complements[0], complements[0].shape[0]
        if len(complements) > 1:
            matrix = sparse.block_diag(list(map(sparse.coo_array, complements)), format="csr")
            matrix = sparse.csr_array(matrix) + self._between_periods(size)
        scales = as_dense(abs(matrix).max(axis=1)).ravel() + 1e-300
        if isinstance(matrix, np.ndarray) or matrix.nnz > _MOST_FILL * len(scales) ** 2:
            solve = _dense_lu(as_dense(matrix) / scales[:, None])
        else:
            try:
                solve = splu((sparse.diags_array(1 / scales) @ matrix).tocsc()).solve
            except RuntimeError:  # singular
                solve = np.copy
        return lambda right: solve(right.ravel() / scales).reshape(-1, size)

    def _between_periods(self, size: int) -> Any:
        from scipy import sparse

        if self._links:
            periods, rows, others, columns, values = map(np.array, zip(*self._links, strict=True))
        else:
            levels = sparse.coo_array(sum(one.between_levels() for one in self._matrix.saving))
            periods, others = levels.row, levels.col
            rows = self._matrix.equations["tokens"].start
            columns = self._matrix.unknowns["level"].start
            values = levels.data * (periods != others)
        shift, unknowns = size - self._shape[1], size * self._shape[0]
        indices = periods * size + rows + shift, others * size + columns + shift
        return sparse.coo_array((values, indices), shape=(unknowns, unknowns))


class _AgentsSide:
    """One period's equations with δ eliminated. The unknowns are y, and then z."""

    def __init__(
        self,
        diagonal: Floats,
        blocks: Any,
        products: Sequence[Product],
        columns: Floats,
        rows: Floats,
    ) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        goods = self._goods = len(diagonal)
        self._inverse, self._factors = 1 / diagonal, None
        if blocks is not None:
            self._factors = splu((blocks + sparse.diags_array(diagonal)).tocsc())
        self._lefts = [(some, left) for some, left, _ in products]
        self._rights = [(some, right) for some, _, right in products]
        self._lefts.append((ALL_GOODS, columns[:goods].T))
        self._rights.append((ALL_GOODS, rows))
        pieces = [(some, piece) for some, left in self._lefts for piece in _in_pieces(left)]
        large = len(pieces) > len(self._lefts)
        table = list(zip(*map_blocks(self._times_rights, pieces, large), strict=True))
        rank = self._rank = sum(product.left.shape[0] for product in products)
        if table[0][0].size > _MOST_FILL * np.prod(table[0][0].shape):
            self.complement = -np.block([list(map(as_dense, row)) for row in table])
            self.complement[np.arange(rank), np.arange(rank)] -= 1
            self.complement[rank:, rank:] += columns[goods:]
        else:
            own = sparse.block_diag([-sparse.eye_array(rank), sparse.coo_array(columns[goods:])])
            whole = sparse.bmat([list(map(sparse.coo_array, row)) for row in table])
            self.complement = sparse.csr_array(own - whole)

    def _times_rights(self, piece: tuple[Rows, Any]) -> list[Any]:
        some, left = piece
        if not isinstance(some, slice):
            left = np.zeros((len(left), self._goods))
            left[:, some] = piece[1]
        solved = self._solve(left).T
        return [_product(right, _rows_of(solved, others)) for others, right in self._rights]

    def _solve(self, rows: Any) -> Any:
        """S⁻¹ times each row."""
        if self._factors is not None:
            return self._factors.solve(as_dense(rows).T).T
        return (
            rows * self._inverse
            if isinstance(rows, np.ndarray)
            else rows.multiply(self._inverse).tocsr()
        )

    def reduced(self, right: Floats) -> Floats:
        solved = self._solve(right[: self._goods])
        reduced: Floats = -np.concatenate([part @ solved[some] for some, part in self._rights])
        reduced[self._rank :] += right[self._goods :]
        return reduced

    def expanded(self, right: Floats, found: Floats) -> Floats:
        markets, first = right[: self._goods].copy(), 0
        for some, left in self._lefts:
            markets[some] -= found[first : first + left.shape[0]] @ left
            first += left.shape[0]
        return np.append(self._solve(markets), found[self._rank :])


def _in_pieces(factor: Any) -> list[Any]:
    """Some rows at a time, for the threads and so that copies stay small."""
    is_large = isinstance(factor, np.ndarray) and len(factor) > 64 and factor.size > 1e5
    return (
        np.array_split(factor, max(available_cores(), len(factor) // 256)) if is_large else [factor]
    )


def _product(first: Any, second: Any) -> Any:
    """A few popular goods fill a product of sparse factors, which SciPy is slow to do."""
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return first @ second
    second, shape = second.tocsr(), (first.shape[0], second.shape[1])
    if np.diff(second.indptr)[first.indices].sum() < _TERMS_FOR_AN_ENTRY * np.prod(shape):
        return first @ second
    from tokeneq.solvers.newton import kernels  # which loads Numba

    return kernels.dense_product(first, second)


def _rows_of(table: Any, rows: Rows) -> Any:
    return table if isinstance(rows, slice) else table[rows]


def _shifted(block: slice, by: int) -> slice:
    return slice(block.start + by, block.stop + by)


def _dense_lu(matrix: Floats) -> Solve:
    """A pivot of 0, as where prices between islands are not determined, leaves its unknown at 0."""
    from scipy.linalg import LinAlgWarning, lu_factor, lu_solve

    if len(matrix) > 2 * _TIMED_UNKNOWNS and is_limited():
        # It cannot be interrupted, so its time is foretold from a smaller one's.
        began = time.perf_counter()
        lu_factor(np.eye(_TIMED_UNKNOWNS) + 1.0)
        check_time((time.perf_counter() - began) * (len(matrix) / _TIMED_UNKNOWNS) ** 3)
    with warnings.catch_warnings(), one_blas_thread() if len(matrix) < 1500 else nullcontext():
        warnings.simplefilter("ignore", LinAlgWarning)
        factors, pivots = lu_factor(matrix, check_finite=False)
    zeros = np.flatnonzero(factors.diagonal() == 0)
    factors[zeros, zeros] = np.inf
    return lambda right: np.asarray(lu_solve((factors, pivots), right, check_finite=False))
