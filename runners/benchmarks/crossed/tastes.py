"""The weights under which a trader's marginal utilities at given holdings are the given ones."""

import numpy as np
from scipy.special import logsumexp

from benchmarks.crossed.features import Features
from tokeneq.arrays import Floats


def fitted_weights(
    features: Features, trader: int, bundle: Floats, valuations: Floats, marginals: Floats
) -> Floats:
    """`marginals` are the utility of a token times `valuations`, or less at a corner."""
    family, wants = features.families[trader], bundle > 0
    if family == "linear":
        return marginals * wants
    if family == "leontief":
        per_token = (marginals @ bundle) / (valuations @ bundle)
        weights: Floats = bundle / (valuations @ bundle) / per_token
        return weights
    upper = 1.0 if family == "cobb-douglas" else features.elasticities[trader]
    weights = np.zeros(len(wants))
    for nest in np.unique(features.nest_of[wants]):
        goods = np.flatnonzero(wants & (features.nest_of == nest))
        inner = features.nest_elasticities[goods[0]] if len(goods) > 1 else 2.0
        power, held, worth = 1 - 1 / inner, np.log(bundle[goods]), np.log(marginals[goods])
        shares = held + inner * worth if family == "ces-share" else worth + held / inner
        shares -= logsumexp(shares)
        terms = shares / inner if family == "ces-share" else shares
        composite = logsumexp(terms + power * held) / power
        total = logsumexp(held + worth) - (1 - 1 / upper) * composite
        total -= np.log(abs(1 - 1 / upper) or 1.0)
        weights[goods] = np.exp(shares + total * (upper if family == "ces-share" else 1.0))
    return weights
