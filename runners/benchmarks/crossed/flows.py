"""Flows of tokens that balance every budget and market, given who buys and sells what.

Each trader spends set shares of their means, and has a set share of each good's sales. The value
of the trade in each good then solves linear equations.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from benchmarks.crossed.features import Features
from tokeneq.arrays import Floats


class Unbalanced(Exception):
    """These shares leave a market empty or a trader in debt, so others must be drawn."""


class Flows(NamedTuple):
    """Per member, in each period's own tokens, and at the prices that sellers keep."""

    purchases: Floats  # by period, trader and good
    sales: Floats
    hoards: Floats  # by period and trader
    present_values: Floats  # of a token, by period


def _circulate(
    cash: Floats, spending: Floats, selling: Floats, wedges: Floats
) -> tuple[Floats, Floats, Floats]:
    """Purchases and sales, traders by goods, and each trader's means; all for whole types."""
    traded = np.flatnonzero(spending.any(axis=0))
    reaching = (spending / (1 + wedges))[:, traded]
    kept = np.eye(len(traded)) - reaching.T @ selling[:, traded]
    volumes = np.zeros(len(wedges))
    try:
        if wedges.any():
            volumes[traded] = np.linalg.solve(kept, cash @ reaching)
        else:  # only ratios are determined, so the largest market is the unit
            unit = np.abs(np.linalg.svd(kept)[2][-1]).argmax()
            kept[unit] = np.arange(len(traded)) == unit
            volumes[traded] = np.linalg.solve(kept, kept[unit])
    except np.linalg.LinAlgError:
        raise Unbalanced from None
    means = cash + selling @ volumes
    if np.linalg.cond(kept) > 1e6 or (volumes[traded] <= 1e-9 * volumes.max()).any():
        raise Unbalanced
    if (means[spending.any(axis=1)] <= 0).any() or (means < 0).any():
        raise Unbalanced
    return means[:, None] * spending / (1 + wedges), selling * volumes, means


def flows_without_loans(
    features: Features, money: Floats, spending: Floats, selling: Floats
) -> Flows:
    """What a trader's shares in `spending` leave of their means is hoarded."""
    counts = features.counts
    purchases, sales = np.empty((2, *features.shape))
    hoards = np.zeros(features.shape[:2])
    for now, growth in enumerate(features.token_path):
        cash = counts * money * growth + (hoards[now - 1] if now else 0.0)
        purchases[now], sales[now], means = _circulate(
            cash, spending[now], selling[now], features.wedges
        )
        unspent = 1 - spending[now].sum(axis=1)
        hoards[now] = np.where(unspent > 1e-9, unspent * means, 0.0)
    return Flows(
        purchases / counts[:, None], sales / counts[:, None], hoards / counts, np.ones(len(hoards))
    )


def flows_with_loans(features: Features, money: Floats, spending: Floats, selling: Floats) -> Flows:
    """One budget over dated goods. Each period's tax then gives the present value of its tokens."""
    periods, traders, goods = features.shape
    counts = features.counts
    dated = _circulate(
        counts * money, np.hstack(list(spending)), np.hstack(list(selling)),
        np.tile(features.wedges, periods),
    )  # fmt: skip
    purchases, sales = (flow.reshape(traders, periods, goods).swapaxes(0, 1) for flow in dated[:2])
    hoards = np.zeros((periods, traders))
    if features.walrasian:
        values = np.ones(periods)
    else:
        tax = purchases.sum(axis=1) @ features.wedges
        if not tax.all():
            raise Unbalanced
        issues = features.token_path * (counts @ features.tokens)
        values = tax / issues
        if features.durable:  # tokens are hoarded until none gains in value by waiting
            values = isotonic_regression(values, weights=issues, increasing=False).x
            held = np.cumsum(issues - tax / values) * np.append(values[:-1] == values[1:], False)
            hoards += np.maximum(held, 0.0)[:, None] / counts.sum()
    units = values[:, None, None] * counts[:, None]
    return Flows(purchases / units, sales / units, hoards, values / values[0])
