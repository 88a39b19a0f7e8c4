"""From near the end of a path to its limit, where there is no dealer and every corner is sharp."""

from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.solvers.reduced.last_step import Cleared
from tokeneq.solvers.reduced.point import Prices
from tokeneq.solvers.reduced.rounded.equations import Place, RoundedEconomy
from tokeneq.solvers.reduced.rounded.layout import Layout

_SIZES = (-45.0, -57.0)  # logs of the dealer's; what shrinks between them is 0 in the limit
_VANISHING = 0.15  # the least rate at which the log of such an amount follows that of the size
_SOLVED, _ROUNDING = 1e-7, 2e-14
_CREEP, _LOST = 1.5, 1e-2
_LEAST_STEADINESS = 1e-9
_MOST_STEPS = 40


class Limit(NamedTuple):
    """Tables are periods by traders by goods, and holdings are beyond subsistence."""

    cleared: Cleared
    holdings: Floats
    trades: Floats


class Amounts(NamedTuple):
    """What may vanish in the limit."""

    holdings: Floats  # traders by periods by goods, as are trades
    trades: Floats
    values: Floats  # each good's share of the value of all, by period
    hoards: Floats


def limit_of(economy: RoundedEconomy, here: Place) -> Limit | None:
    """None if the path has yet to show which amounts vanish."""
    layout, amounts = economy.layout, []
    for size in _SIZES:
        here = _shrunk(economy, here, size)
        if not here.worst < _SOLVED:
            return None
        amounts.append(amounts_at(layout, here))
    holdings, trades, values, hoards = (
        np.where(np.abs(last) > np.abs(before) / 10, last, 0.0)
        for before, last in zip(*amounts, strict=True)
    )
    trades *= layout.system.priced & (np.abs(trades) > _ROUNDING * layout.spare)
    holdings = np.where(trades == 0, np.maximum(layout.spare, 0.0), holdings)
    trades = np.where(holdings == 0, -layout.spare, trades)
    logs = layout.split(here.at).prices
    _clear_traces(layout.counts, np.exp(logs[:, :-1]) * (values > 0), holdings, trades)
    prices = Prices(logs[:, :-1], logs[:, -1] * layout.system.monetary)
    return Limit(
        Cleared(prices, values == 0, hoards > 0), holdings.swapaxes(0, 1), trades.swapaxes(0, 1)
    )


def crept_on(economy: RoundedEconomy, here: Place) -> Place:
    """Further down a path that rounding errors hide, by steadied steps that cannot turn back."""
    for size in np.arange(here.at[-1] - _CREEP, _SIZES[0], -_CREEP):
        here = _shrunk(economy, here, size)
        if not here.worst < _LOST:
            break
    return here


def _shrunk(economy: RoundedEconomy, here: Place, size: float) -> Place:
    rates = here.tangent * (np.abs(here.tangent) > _VANISHING)
    return _settled(economy, here.at + (size - here.at[-1]) * rates)


def amounts_at(layout: Layout, place: Place) -> Amounts:
    now, spare = layout.split(place.at), layout.spare
    holdings = np.exp(place.held + layout.log_spare) * layout.wanted
    trades = np.where(layout.two_sided, spare * np.expm1(place.held), holdings - spare)
    values = (np.exp(now.prices) * layout.supply * layout.traded)[:, :-1]
    hoards = np.zeros(len(values))
    hoards[: layout.common_hoards] = np.exp(now.common_hoards)
    if layout.own_hoards:
        hoards = (np.exp(now.hoards) * layout.saves).T
    return Amounts(holdings, trades, values / values.sum(axis=1, keepdims=True), hoards)


def _clear_traces(counts: Floats, prices: Floats, holdings: Floats, trades: Floats) -> None:
    """Rounding can be much of a thin market's trade. Give it to the trader who notices least."""
    turnover = (np.abs(trades) * prices).sum(axis=2, keepdims=True)
    room = counts[:, None, None] * np.minimum(holdings * prices, turnover) * (trades != 0)
    periods, goods = np.nonzero(room.any(axis=0))
    at = room.argmax(axis=0)[periods, goods], periods, goods
    traces = np.tensordot(counts, trades, 1)[periods, goods] / counts[at[0]]
    holdings[at] -= traces
    trades[at] -= traces


def _settled(economy: RoundedEconomy, at: Floats) -> Place:
    """Newton's steps, steadied in proportion to the error, since ties leave many solutions."""
    error, caution, stale = economy.place(at, 1e-6).worst, 1.0, 0
    best = here = economy.place(at, _steadiness(error))
    for _ in range(_MOST_STEPS):
        if not _ROUNDING < here.worst < np.inf or stale > (1 if best.worst < 1e-11 else 8):
            break
        size = float(np.abs(here.step * economy.layout.weights(here.at)).max())
        caution *= 10 if size > 0.5 else 0.1 if size < 0.03 else 1
        error = np.clip(size**2, here.worst / 10, here.worst)
        here = economy.place(here.at + here.step / max(1.0, 2 * size), _steadiness(caution * error))
        stale = 0 if here.worst < 0.7 * best.worst else stale + 1
        best = here if here.worst < best.worst else best
    return best


def _steadiness(error: float) -> float:
    return min(max(error, _LEAST_STEADINESS), 0.1)
