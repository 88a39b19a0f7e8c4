"""The weights under which a trader's marginal utilities at given holdings are the given ones."""

import numpy as np
from scipy.special import logsumexp

from benchmarks.crossed.features import Features
from benchmarks.crossed.nesting import TOP, Member, Nesting
from tokeneq.arrays import Floats


def fitted_weights(
    features: Features,
    nesting: Nesting,
    trader: int,
    bundle: Floats,
    valuations: Floats,
    marginals: Floats,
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
    fit = NestFit(nesting, trader, family == "ces-share", bundle, marginals)
    for member in fit.wanted(TOP):
        total = fit.log_worth(member) - (1 - 1 / upper) * fit.log_quantity(member)
        total -= np.log(abs(1 - 1 / upper) or 1.0)
        fit.log_weights[nesting.goods(member)] += total * (upper if family == "ces-share" else 1.0)
    return np.exp(fit.log_weights) * wants


class NestFit:
    """One trader's nests. A fit that may `even_out` the bundle changes it in place."""

    def __init__(
        self,
        nesting: Nesting,
        trader: int,
        as_shares: bool,
        bundle: Floats,
        marginals: Floats,
        even_out: bool = False,
    ) -> None:
        self._nesting, self._trader, self._as_shares = nesting, trader, as_shares
        self._bundle, self._marginals, self._even_out = bundle, marginals, even_out
        self.log_weights = np.zeros(len(bundle))

    def wanted(self, nest: str) -> list[Member]:
        members = self._nesting.members[nest]
        return [member for member in members if self._bundle[self._nesting.goods(member)].any()]

    def log_worth(self, member: Member) -> float:
        goods = self._nesting.goods(member)
        return float(np.log(self._bundle[goods] @ self._marginals[goods]))

    def log_quantity(self, member: Member) -> float:
        """Of a good or a composite. The shares within it are added to `log_weights`."""
        if isinstance(member, int):
            return float(np.log(self._bundle[member]))
        members, elasticity = self.wanted(member), self._nesting.elasticities[member][self._trader]
        held = np.array([self.log_quantity(inner) for inner in members])
        if self._even_out and 0 < elasticity < 1 and not self._as_shares:
            # Unlike amounts of complements would take weights beyond floating point.
            moves = (elasticity - 1) * (held - held.mean())
            for inner, move in zip(members, moves, strict=True):
                self._bundle[self._nesting.goods(inner)] *= np.exp(move)
            held += moves
        shares = held.copy()
        if elasticity:
            worth = np.array([self.log_worth(inner) for inner in members]) - held
            shares = held + elasticity * worth if self._as_shares else worth + held / elasticity
        shares -= logsumexp(shares)
        for inner, share in zip(members, shares, strict=True):
            self.log_weights[self._nesting.goods(inner)] += share
        if not elasticity:
            return float(logsumexp(held))
        power, terms = 1 - 1 / elasticity, shares / elasticity if self._as_shares else shares
        return float(logsumexp(terms + power * held) / power)
