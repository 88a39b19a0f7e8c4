"""Sums and means of numbers that are held as logs."""

import numpy as np

from tokeneq.arrays import Floats

_EXTREME = 700.0
_LEAST = float(np.exp(-_EXTREME))
_NEARLY_GEOMETRIC = 0.02


def bounded_exp(logs: Floats) -> Floats:
    """exp, in place. Overflow and underflow are kept out, as they cost ten times the time."""
    np.exp(logs.clip(-_EXTREME, _EXTREME, out=logs), out=logs)
    logs -= _LEAST
    return logs


def log_sum(logs: Floats) -> Floats:
    """log Σ exp down each column; -inf where every term is."""
    largest = logs.max(axis=0)
    shift = np.where(np.isfinite(largest), largest, 0.0)
    with np.errstate(divide="ignore"):
        total: Floats = np.log(bounded_exp(logs - shift).sum(axis=0)) + largest
    return total


def normalised(log_weights: Floats) -> Floats:
    """Log shares that sum to 1 down each column, unless it has no weight at all."""
    totals = log_sum(log_weights)
    return log_weights - np.where(totals == -np.inf, 0.0, totals)


def log_power_mean(log_shares: Floats, log_values: Floats, powers: Floats) -> Floats:
    """Log of each column's power mean, with shares that sum to 1; geometric at a power of 0."""
    unused = log_shares == -np.inf
    with np.errstate(all="ignore"):
        if unused.any():
            log_values = np.where(unused, 0.0, log_values)
        near = np.abs(powers) < _NEARLY_GEOMETRIC
        if near.all():
            return _nearly_geometric(log_shares, log_values, powers)
        mean = log_sum(log_shares + powers * log_values) / powers
        if near.any():
            values = np.broadcast_to(log_values, log_shares.shape)[:, near]
            mean[near] = _nearly_geometric(log_shares[:, near], values, powers[near])
    return mean


def _nearly_geometric(log_shares: Floats, log_values: Floats, powers: Floats) -> Floats:
    """Dividing a sum near 1 by a power near 0 would lose its digits."""
    shares, powers = np.exp(log_shares), np.where(powers == 0, 1e-30, powers)
    mean: Floats = np.log1p((shares * np.expm1(powers * log_values)).sum(axis=0)) / powers
    if (lacking := (log_values == -np.inf).any(axis=0) & (np.abs(powers) < 1e-20)).any():
        mean[lacking] = -np.inf
    return mean
