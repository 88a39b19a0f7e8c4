"""The economies between an easy one, of Cobb-Douglas traders and a small tax, and a given one.

Weights move with the elasticities, so that no economy on the way is more lopsided than its ends.
Among complements the quantities demanded at equal prices stay as they are, and among substitutes
the marginal utilities of equal quantities do.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp, xlogy

from tokeneq.arrays import Floats, Indices
from tokeneq.economy.economy import Economy
from tokeneq.economy.utilities.base import Nests, Utility, log_of
from tokeneq.economy.utilities.ces import Ces
from tokeneq.economy.utilities.nested_ces import NestedCes

_LEAST_TAX = 0.05  # of the economy's own
_LEAST_LOG_WEIGHT = -600.0
_CES_FAMILIES = ("ces", "ces-share", "cobb-douglas")


@dataclass(frozen=True, eq=False)
class _CesWithoutNests(Ces):
    def for_goods(self, goods: tuple[str, ...], nests: Nests | None) -> Utility:
        return self


def easier_economy(economy: Economy, place: float) -> Economy:
    """`place` runs from 0, the easiest, up to but not including 1, the economy itself."""
    changes = _easier_tastes(economy, place)
    if not economy.is_walrasian:
        changes |= _smaller_tax(economy, _LEAST_TAX + (1 - _LEAST_TAX) * place)
    return economy.replace(**changes)


def _smaller_tax(economy: Economy, share: float) -> dict[str, Any]:
    """Money shrinks with the tax, which keeps prices about the same."""
    market, (tokens, transfers) = economy.markets[0], economy.stated_money
    wedges = np.expm1(share * np.log1p(market.wedges))
    return {
        "good_tax_rates": wedges / (1 + wedges) if market.taxes_sales else wedges,
        "trader_tokens": share * tokens,
        "transfer": share * transfers,
    }


def _easier_tastes(economy: Economy, place: float) -> dict[str, Any]:
    first, goods = economy.markets[0], economy.good_table
    names = np.array([family.name for family in first.families])[first.family_of]
    logs = log_of(np.array([market.weights for market in economy.markets]))
    own = np.where(names == "cobb-douglas", 1.0, first.elasticities)
    elasticities, families = own.copy(), np.array(first.families, dtype=object)[first.family_of]
    nests = Nests.from_goods(economy.settings()["nest"], goods["nest_elasticity"].to_numpy())
    for name in np.intersect1d(names, _CES_FAMILIES).tolist():
        rows, shares = names == name, name == "ces-share"
        logs[:, rows] = _moved_weights(logs[:, rows], own[rows], nests, shares, place)
        elasticities[rows], families[rows] = own[rows] ** place, name
    # Linear and Leontief traders are the limits of CES at elasticities of infinity and 0.
    nearness = (1 - place) ** 2
    linear, leontief = names == "linear", names == "leontief"
    elasticities[linear], families[linear] = 1 / nearness, _CesWithoutNests("ces")
    if economy.periods_are_linked:  # baskets of different periods are perfect substitutes
        basket = Nests((np.arange(economy.shape[2]),), (nearness,))
        elasticities[leontief] = between = nearness**-0.75
        families[leontief] = NestedCes("ces-share", basket, True, False)
        logs[:, leontief] -= (1 + between) * logsumexp(logs[:, leontief], axis=2, keepdims=True)
    else:
        elasticities[leontief] = nearness
        families[leontief] = _CesWithoutNests("ces-share", weights_are_shares=True)
    logs -= np.nanmax(logs, axis=(0, 2), keepdims=True)
    return {
        "weights": np.where(logs > -np.inf, np.exp(np.maximum(logs, _LEAST_LOG_WEIGHT)), 0.0),
        "utility": families.tolist(),
        "elasticity": elasticities,
        "nest_elasticity": np.exp(place * np.log(goods["nest_elasticity"].to_numpy())),
    }


def _moved_weights(
    logs: Floats, upper: Floats, nests: Nests | None, as_shares: bool, place: float
) -> Floats:
    """Log weights, by period, trader and good, for elasticities raised to the power `place`."""
    moved, upper = np.empty_like(logs), upper[:, None]
    alone = np.ones(logs.shape[2], dtype=bool)
    kept = np.minimum(upper ** (place - 1), 1.0)  # of the log quantities at equal prices
    groups: list[tuple[Indices, float]] = list(zip(*nests, strict=True)) if nests else []
    for goods, inner in groups:
        alone[goods] = False
        total = logsumexp(logs[..., goods], axis=2, keepdims=True)
        shares = np.nan_to_num(logs[..., goods] - total, nan=0.0, neginf=-np.inf)
        after = shares * min(inner ** (place - 1), 1.0) * (1 if as_shares else inner ** (1 - place))
        after -= logsumexp(after, axis=2, keepdims=True)
        if as_shares:
            moved[..., goods] = after + kept * total
        else:
            cost, cost_after = _log_cost(shares, inner), _log_cost(after, inner**place)
            quantity = kept * (upper * (total - cost) + cost)
            moved[..., goods] = after + cost_after + (quantity - cost_after) / upper**place
    moved[..., alone] = logs[..., alone] * kept * (1 if as_shares else upper ** (1 - place))
    return moved


def _log_cost(log_shares: Floats, elasticity: float) -> Floats:
    """Of a unit of a nest's composite, when each of its goods costs 1."""
    if abs(elasticity - 1) < 1e-6:
        shares = np.exp(log_shares)
        entropy: Floats = -xlogy(shares, shares).sum(axis=2, keepdims=True)
        return entropy
    cost: Floats = logsumexp(elasticity * log_shares, axis=2, keepdims=True) / (1 - elasticity)
    return cost
