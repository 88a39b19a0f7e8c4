"""±Σ A x^ρ, and Σ A log x at an elasticity of 1. Tables here are goods by traders."""

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.demand.logs import log_power_mean, normalised


def power_sum(log_weights: Floats, log_amounts: Floats, elasticities: Floats) -> Floats:
    powers = 1 - 1 / elasticities
    with np.errstate(all="ignore"):
        terms = powers * log_amounts
        if (logarithmic := powers == 0).any():
            terms[:, logarithmic] = 0.0
        terms += log_weights
        np.exp(terms, out=terms)
        if logarithmic.any():
            terms *= np.where(logarithmic, log_amounts, 1.0)
    terms[log_weights == -np.inf] = 0.0
    total: Floats = terms.sum(axis=0) * np.where(powers < 0, -1.0, 1.0)
    return total


def power_mean(log_weights: Floats, log_amounts: Floats, elasticities: Floats) -> Floats:
    """It ranks bundles as the sum does, and doubles when they do."""
    return np.exp(log_power_mean(normalised(log_weights), log_amounts, 1 - 1 / elasticities))


def log_slopes(log_weights: Floats, log_amounts: Floats, elasticities: Floats) -> Floats:
    """Of the sum. NaN where there is no weight and no amount."""
    with np.errstate(invalid="ignore"):
        slopes = log_amounts / -elasticities
        slopes += log_weights
    slopes += np.log(np.where(elasticities == 1, 1.0, np.abs(1 - 1 / elasticities)))
    return slopes
