"""Demand in one period without nests, compiled with Numba, for economies that repay compiling.

It gives what `agents.TraderBlock` gives, but takes trades by subtraction and so loses the digits of
minute ones. NumPy then takes over: for the last step if a budget is off, and for a second run.
The kernels of `own_markets` and `linear_solver` follow it.

With Numba's own cache, a full disk, another user's file or a damaged file ends the solve. With ours
it costs only a compilation. That rests on Numba's internals, so if those change, its own is used.
"""

import math
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numba import njit

from tokeneq.arrays import Flags, Floats, Indices
from tokeneq.economy.demand import Tree

_MOST_STEPS = 200
_EXTREME = 600.0
_STEEP = 0.3  # an elasticity
# Sums may be reordered, which lets them run in vectors. Infinities keep their meaning.
_compile = partial(njit, nogil=True, fastmath={"reassoc", "contract", "nsz"}, error_model="numpy")


class _CheckedFiles:
    """Numba's cache files with a checksum, since loading damaged machine code kills the process."""

    def __init__(self, files: Any) -> None:
        self._save, self._load, self.flush = files.save, files.load, files.flush

    def save(self, key: Any, code: Any) -> None:
        import cloudpickle

        content = cloudpickle.dumps(code)
        self._save(key, (zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        checksum, content = self._load(key) or (None, b"")
        return pickle.loads(content) if checksum == zlib.crc32(content) else None


def _forgiving_cache(function: Callable[..., Any]) -> Any:
    from numba.core.caching import FunctionCache

    class Cache(FunctionCache):  # type: ignore[misc]
        def load_overload(self, *arguments: Any, **named: Any) -> Any:
            with suppress(Exception):  # unpickling a damaged file can raise anything
                return super().load_overload(*arguments, **named)
            with suppress(Exception):
                self.flush()  # a new index, so that the compilation can be saved
            return None

        def save_overload(self, *arguments: Any, **named: Any) -> None:
            with suppress(Exception):
                super().save_overload(*arguments, **named)

    cache = Cache(function)
    cache._cache_file = _CheckedFiles(cache._cache_file)
    return cache


def compiled(function: Callable[..., Any]) -> Any:
    """The function as machine code that releases the GIL. Other kernels can call it."""
    try:
        kernel = _compile(cache=True)(function)
    except RuntimeError:  # no folder is writable: a read-only install, and no home
        return _compile()(function)
    with suppress(Exception):
        if isinstance(cache := _forgiving_cache(function), type(kernel._cache)):
            kernel._cache = cache
    return kernel


@compiled
def _exp(power: float) -> float:
    if power < -_EXTREME:
        return 0.0
    return math.exp(power) if power < _EXTREME else math.exp(_EXTREME)


@compiled
def _scale(kept: Floats, acquired: Floats, worth: Floats, markups: Floats, money: float) -> float:
    """The z that uses up the budget. Spending is piecewise linear in it, so Newton's steps end."""
    wealth, cost = money, 0.0
    for j in range(len(worth)):
        wealth += worth[j] * (markups[j] if worth[j] < 0 else 1.0)  # what is lacking must be bought
        cost += markups[j] * acquired[j]
    if wealth <= 0:
        return 0.0
    z, low, high = wealth / cost, 0.0, np.inf
    for _ in range(_MOST_STEPS):
        slope, income = 0.0, money
        for j in range(len(worth)):
            sells = 1.0 * (z * kept[j] < worth[j])
            buys = markups[j] * (z * acquired[j] > worth[j])
            slope += sells * kept[j] + buys * acquired[j]
            income += (sells + buys) * worth[j]
        if abs(slope * z - income) <= 1e-15 * abs(income):
            break
        low, high = (z, high) if slope * z < income else (low, z)
        z = income / slope
        if not low < z < high:
            z = (low + high) / 2 if high < np.inf else 2 * low
    return z


@compiled
def _choose(
    log_demands: Floats, elasticities: Floats, endowments: Floats, money: Floats,
    all_log_prices: Floats, all_prices: Floats, wedges: Floats, holdings: Floats, scales: Floats,
) -> None:  # fmt: skip
    """Fill the last two tables. `log_demands` is goods by traders, and the others the reverse.

    Prices and wedges have one row for all traders or, if each lists their own goods, a row each.
    """
    goods, one_rate = wedges.shape[1], wedges.min() == wedges.max()
    kept, acquired, worth = np.empty(goods), np.empty(goods), np.empty(goods)
    markups, log_markups, units = np.empty(goods), np.empty(goods), np.empty(goods)
    for i in range(len(money)):
        log_prices, prices = all_log_prices[i % len(wedges)], all_prices[i % len(wedges)]
        for j in range(goods if i < len(wedges) else 0):
            markups[j], log_markups[j] = 1 + wedges[i, j], math.log1p(wedges[i, j])
            units[j] = 1 / prices[j] if prices[j] > 0 else 1.0
        sigma, largest, wealth, cost = elasticities[i], -np.inf, money[i], 0.0
        for j in range(goods):
            kept[j] = log_demands[j, i] + (1 - sigma) * log_prices[j]
            acquired[j] = kept[j] - sigma * log_markups[j]
            largest = max(largest, acquired[j])
        if one_rate and sigma * log_markups[0] < 50:
            gap = math.exp(sigma * log_markups[0])
            for j in range(goods):
                acquired[j] = _exp(acquired[j] - largest)
                kept[j] = gap * acquired[j]
        else:
            for j in range(goods):
                acquired[j], kept[j] = _exp(acquired[j] - largest), _exp(kept[j] - largest)
        for j in range(goods):
            worth[j] = prices[j] * endowments[i, j]
            wealth += markups[j] * worth[j]
            cost += markups[j] * acquired[j]
        z = _scale(kept, acquired, worth, markups, money[i])
        scales[0, i], scales[1, i] = np.log(z * cost / wealth), np.log(z) - largest
        for j in range(goods):
            value = max(min(worth[j], z * kept[j]), z * acquired[j])
            holdings[i, j] = endowments[i, j] if value == worth[j] else value * units[j]


@compiled
def _add_up(
    elasticities: Floats, endowments: Floats, counts: Floats, all_prices: Floats,
    all_wedges: Floats, holdings: Floats, savings: Floats, outlays: Floats, sums: Floats,
) -> float:  # fmt: skip
    """Fill the last three tables, and turn `holdings` into the members' shares."""
    goods, tax_level, all_shares = all_wedges.shape[1], 0.0, all_wedges / (1 + all_wedges)
    values, paid, spent = np.empty(goods), np.empty(goods), np.empty(goods)
    for i in range(len(counts)):
        row = i % len(all_wedges)
        prices, wedges, tax_shares = all_prices[row], all_wedges[row], all_shares[row]
        bought, sold, demanded, offered = sums[0, row], sums[1, row], sums[2, row], sums[3, row]
        level, tax_gradient = sums[4, row], sums[5, row]
        held, owned, sigma, count = holdings[i], endowments[i], elasticities[i], counts[i]
        outlay = taxed = tax = net = 0.0
        for j in range(goods):
            buys = 1.0 * (held[j] > owned[j])
            spent[j] = (1 + wedges[j] * buys) * prices[j] * (held[j] - owned[j])
            values[j] = prices[j] * held[j] * (held[j] != owned[j])
            paid[j] = (1 + wedges[j] * buys) * values[j]
            outlay += paid[j]
            net += spent[j]
            taxed += tax_shares[j] * buys * paid[j]
            tax += tax_shares[j] * buys * spent[j]
        outlays[i] = outlay
        per_outlay = 1 / outlay if outlay > 1e-300 else 0.0
        tax_level += count * (tax - taxed * per_outlay * net)
        for j in range(goods):
            bought[j] += count * prices[j] * max(held[j] - owned[j], 0.0)
            sold[j] += count * max(-spent[j], 0.0)
        for j in range(goods):
            demanded[j] += count * (values[j] - prices[j] * min(owned[j], 0.0))
            offered[j] += count * prices[j] * max(owned[j], 0.0) * (spent[j] != 0)
        for j in range(goods):
            savings[i, j] = sigma * paid[j] - spent[j]
            held[j] = count * per_outlay * values[j]
        for j in range(goods):
            gap = taxed * per_outlay - tax_shares[j] * (spent[j] > 0)
            tax_gradient[j] += count * gap * savings[i, j]
            level[j] -= net * held[j]
    return tax_level


def frozen(*arrays: Any) -> list[Any]:
    """Read-only views, so that the kernel is compiled for one signature only."""
    views = [np.ascontiguousarray(array).view() for array in arrays]
    for view in views:
        view.flags.writeable = False
    return views


def choose(
    tree: Tree,
    endowments: Floats,
    money: Floats,
    log_prices: Floats,
    prices: Floats,
    wedges: Floats,
) -> tuple[Floats, Floats, Floats] | None:
    """Holdings by trader, scales over wealth, and log z. None if the kernel cannot take them."""
    assert tree.elasticities is not None
    # Without money a trader may buy nothing, and z can then be too small for floating point.
    gaps = tree.elasticities * np.log1p(wedges.max()) * (money <= 0)
    if tree.branches or gaps.max() > _EXTREME / 2:
        return None
    given = tree.elasticities, endowments, money, log_prices, prices, wedges
    holdings, scales = np.empty(endowments.shape), np.empty((2, len(money)))
    _choose(tree.log_demands, *frozen(*given), holdings, scales)
    if not np.isfinite(scales).all() and endowments.min() < 0:  # someone cannot subsist
        return None
    return holdings, scales[0], scales[1]


def add_up(holdings: Floats, *given: Floats) -> tuple[Floats, float, Floats, Floats, Floats]:
    """Sums shaped as the prices, the tax's level effect, the two factors and m · v.

    It uses `holdings` up.
    """
    outlays = np.empty(len(holdings))
    savings, sums = np.empty_like(holdings), np.zeros((6, *given[-1].shape))
    tax_level = _add_up(*frozen(*given), holdings, savings, outlays, sums)
    return sums, tax_level, holdings, savings, outlays


# Demand as a function of each good's own price, for `own_markets`. Tables of markets are periods by
# goods, and the rest are the fields of `agents.DemandCurves`.


@compiled
def _raise_to_walls(
    goods: Indices, log_demands: Floats, _: Floats, log_z: Floats, elasticities: Floats,
    counts: Floats, log_prices: Floats, log_markups: Floats, log_sizes: Floats, lowest: Floats,
) -> None:  # fmt: skip
    for row in range(len(log_z)):
        now, sigma = row // len(counts), elasticities[row]
        if sigma >= _STEEP:
            scale, inverse = log_z[row] + math.log(counts[row % len(counts)]), 1 / sigma
            for place in range(log_demands.shape[1]):
                j = place if not goods.size else min(goods[row, place], len(log_markups) - 1)
                wall = (log_demands[row, place] + scale - log_sizes[now, j] - 1) * inverse
                lowest[now, j] = max(lowest[now, j], wall - log_markups[j] - log_prices[now, j])


def raise_to_walls(curves: list[Any], *markets: Floats) -> None:
    """Raise the last table to the move below which one trader would want e times the market."""
    _raise_to_walls(*curves, *markets)


@compiled
def _add_curves(
    goods: Indices, log_demands: Floats, endowments: Floats, log_z: Floats,
    elasticities: Floats, counts: Floats, log_prices: Floats, log_markups: Floats,
    log_sizes: Floats, unsolved: Flags, columns: Indices, sums: Floats,
) -> None:  # fmt: skip
    for row in range(len(log_z)):
        now, count, sigma = row // len(counts), counts[row % len(counts)], elasticities[row]
        trace = -40 - math.log(count)
        for step in range(goods.shape[1] if goods.size else len(columns)):
            place = step if goods.size else columns[step]
            j = goods[row, place] if goods.size else place
            if j == len(log_markups) or not unsolved[now, j]:
                continue
            owned, held = endowments[row, place], 0.0
            log_kept = log_demands[row, place] + log_z[row] - sigma * log_prices[now, j]
            if log_kept - log_sizes[now, j] > trace:
                held = _exp(log_kept)
            if held >= owned and held > 0:
                held = _exp(log_kept - sigma * log_markups[j])
                if held <= owned:
                    continue
                sums[3, now, j] += count * (held - owned)
            sums[0, now, j] += count * (held - min(owned, 0.0))
            sums[1, now, j] += count * max(owned, 0.0)
            sums[2, now, j] += count * sigma * held


def add_up_curves(curves: list[Any], log_prices: Floats, *markets: Any) -> Floats:
    """Among those who trade: holdings, endowments, the slope of holdings, and purchases."""
    sums = np.zeros((4, *log_prices.shape))
    for one in curves:
        _add_curves(*one, log_prices, *markets, sums)
    return sums


# For `linear_solver`.


@compiled
def _multiply(
    starts: Indices, middles: Indices, firsts: Floats,
    ends: Indices, columns: Indices, seconds: Floats, product: Floats,
) -> None:  # fmt: skip
    for i in range(len(product)):
        row = product[i]
        for entry in range(starts[i], starts[i + 1]):
            first, j = firsts[entry], middles[entry]
            for other in range(ends[j], ends[j + 1]):
                row[columns[other]] += first * seconds[other]


def dense_product(first: Any, second: Any) -> Floats:
    """Of two matrices in compressed sparse rows."""
    product, parts = np.zeros((first.shape[0], second.shape[1])), []
    for one in (first, second):  # unsigned, so that no index is tested for being negative
        parts += [one.indptr.astype(np.uintp), one.indices.astype(np.uintp), one.data]
    _multiply(*frozen(*parts), product)
    return product
