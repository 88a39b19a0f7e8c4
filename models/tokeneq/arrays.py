"""Array types, and work on blocks of traders."""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from tokeneq.machine import available_cores
from tokeneq.time_limits import check_time

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
Rows = slice | Indices

_Record = TypeVar("_Record", bound="Pair")
_Block = TypeVar("_Block")
_Summary = TypeVar("_Summary")

ROUNDING = 1e-12  # a relative difference this small may be floating point's, and counts as none
BLOCK_CELLS = 1 << 16  # temporaries of this size stay in the processor's cache
FEW_GOODS = 300  # up to this many, a table of goods by goods is small
_BLOCKS_WORTH_THREADS = 8
_LARGEST_REUSED_BYTES = 32_000_000


def row_blocks(rows: int, columns: int, cells: int = BLOCK_CELLS) -> list[slice]:
    """Consecutive slices that cut a table into blocks of about `cells` entries."""
    step = max(1, cells // columns)
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


def of_the_others(combine: np.ufunc, values: Floats, neutral: float, axis: int) -> Floats:
    """At each place along an axis, the values at all other places combined."""
    values = np.moveaxis(values, axis, 0)
    others = np.full_like(values, neutral)
    others[1:] = combine.accumulate(values[:-1])
    others[:-1] = combine(others[:-1], combine.accumulate(values[:0:-1])[::-1])
    return np.moveaxis(others, 0, axis)


@cache
def _thread_pools(has_scipy: bool) -> Any:
    """SciPy brings a BLAS of its own, which is seen only once it is loaded."""
    return ThreadpoolController()


def one_blas_thread() -> Any:
    """A context. BLAS threads spin while they wait, and so fight ours for the same cores."""
    return _thread_pools("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")


def map_blocks(
    work: Callable[[_Block], _Summary], blocks: Sequence[_Block], large: bool = False
) -> Iterator[_Summary]:
    """Run `work` on each block, on every core if they are many or `large`. Results are in order."""

    def in_time(block: _Block) -> _Summary:
        check_time()
        return work(block)

    if len(blocks) < (2 if large else _BLOCKS_WORTH_THREADS):
        yield from map(in_time, blocks)
        return
    # Once glibc has freed a block this large, it stops handing smaller ones back after each use.
    np.empty(_LARGEST_REUSED_BYTES, dtype=np.uint8)
    with one_blas_thread(), ThreadPoolExecutor(available_cores()) as pool:
        context = copy_context()  # it holds the caller's np.errstate
        yield from pool.map(lambda block: context.copy().run(in_time, block), blocks)


@dataclass(frozen=True, eq=False)
class Pair:
    """A record of arrays that was released as a named pair, and still unpacks as one."""

    def __iter__(self) -> Iterator[Any]:
        return (getattr(self, field.name) for field in fields(self)[:2])

    def __getitem__(self, place: Any) -> Any:
        return tuple(self)[place]

    def __len__(self) -> int:
        return 2

    def _replace(self: _Record, **changes: Any) -> _Record:
        return replace(self, **changes)
