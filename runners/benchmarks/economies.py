"""Seeded families of test economies."""

import numpy as np

import tokeneq
from tokeneq.arrays import Floats


def _log_uniform(random: np.random.Generator, low: float, high: float, *shape: int) -> Floats:
    return np.exp(random.uniform(np.log(low), np.log(high), shape))


def _thinned(random: np.random.Generator, values: Floats, zeros: float, axis: int) -> Floats:
    """Set a share of the entries to zero, keeping at least one along `axis`."""
    draws = random.random(values.shape)
    return np.where((draws >= zeros) | (draws == draws.max(axis=axis, keepdims=True)), values, 0.0)


def hard_economy(seed: int) -> tokeneq.Economy:
    """Up to 30 × 12, elasticities 0.2 to 8, and endowments over ten orders of magnitude.

    In every third economy 80% of the endowments are zero, and in half of those 30% of the weights.
    """
    random = np.random.default_rng(seed)
    traders, goods = int(random.integers(2, 31)), int(random.integers(2, 13))
    endowments = _log_uniform(random, 1e-5, 1e5, traders, goods)
    weights = _log_uniform(random, 0.2, 5, traders, goods)
    if seed % 3 == 0:
        endowments = _thinned(random, endowments, 0.8, axis=0)
    if seed % 6 == 0:
        weights = _thinned(random, weights, 0.3, axis=1)
    return tokeneq.Economy(
        endowments,
        weights,
        elasticity=_log_uniform(random, 0.2, 8, traders),
        tax_rate=float(_log_uniform(random, 0.001, 0.5)),
        tokens=1.0,
    )


def cornered_economy(seed: int) -> tuple[tokeneq.Economy, Floats, Floats]:
    """Linear, Leontief or mixed traders, fitted to prices and holdings that are chosen first.

    Returns the economy with those prices and holdings, which are a monetary equilibrium of it.
    """
    random = np.random.default_rng(seed)
    traders, goods = int(random.integers(2, 13)), int(random.integers(2, 9))
    rate, prices = float(_log_uniform(random, 0.02, 0.4)), _log_uniform(random, 0.2, 5, goods)
    # Everyone buys and sells something, and every good is traded.
    sides = random.choice([-1, 0, 1], (traders, goods))
    while not all((sides == side).any(axis).all() for side in (-1, 1) for axis in (0, 1)):
        sides = random.choice([-1, 0, 1], (traders, goods), p=[0.4, 0.2, 0.4])
    spent = _log_uniform(random, 1, 10, traders, goods) * (sides > 0)
    earned = _log_uniform(random, 1, 10, traders, goods) * (sides < 0)
    earned *= spent.sum(axis=0) / earned.sum(axis=0)
    money = (1 + rate) * spent.sum(axis=1) - earned.sum(axis=1)
    linear = (np.ones(traders, bool), np.zeros(traders, bool), random.random(traders) < 0.5)[
        seed % 3
    ]
    emptied = linear[:, None] & (random.random((traders, goods)) < 0.5) & (sides <= 0)
    kept = _log_uniform(random, 1, 10, traders, goods) * ~emptied
    endowments, holdings = kept + earned / prices, kept + spent / prices
    places = np.where(sides == 0, random.random((traders, goods)), sides > 0)
    valuations = (
        prices * (1 + rate) ** places * np.where(emptied, random.uniform(0.3, 1, sides.shape), 1)
    )
    tokens = rate * spent.sum() / traders
    economy = tokeneq.Economy(
        endowments,
        np.where(linear[:, None], valuations, holdings),
        utility=np.where(linear, "linear", "leontief").tolist(),
        tax_rate=rate,
        tokens=tokens,
        transfer=money - tokens,
    )
    return economy, prices, holdings
