"""For the audit: the values of a token at which one trader's bundle is the best."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import tokeneq

ALLOWED = 1e-6
NEVER = np.inf, -np.inf


class Holding(NamedTuple):
    """One trader in one period, by good."""

    weights: Any
    held: Any
    needs: Any
    tiny: Any  # a holding that may stand for any smaller one
    more: Any  # the cost of one more unit
    less: Any  # the refund for one less


class _Part(NamedTuple):
    """A good or a composite. All but the weight are logs."""

    weight: Any
    amount: Any
    less: Any
    more: Any
    blur: Any  # the rounding in the amount


class _Wasteful(Exception):
    pass


def stated_nests(economy: tokeneq.Economy) -> Iterator[dict[Any, tuple[list[Any], float]]]:
    """For each trader, by nest: its goods and inner nests, and the elasticity. None is the top."""
    goods = economy.good_table
    labels = [name if isinstance(name, str) else None for name in goods["nest"]]
    common = goods.groupby("nest")["nest_elasticity"].max().to_dict()
    parents, own = dict.fromkeys(common), dict[tuple[str, Any], float]()
    row: Any
    for row in economy.nest_table.itertuples():
        if isinstance(row.trader, str):
            own[row.trader, row.nest] = row.elasticity
        else:
            parents[row.nest] = row.parent if isinstance(row.parent, str) else None
            if row.elasticity >= 0:
                common[row.nest] = row.elasticity
    places = [*enumerate(labels), *parents.items()]
    members = {
        nest: [inner for inner, outer in places if outer == nest] for nest in [None, *parents]
    }
    for trader in economy.traders:
        yield {
            nest: (inner, own.get((trader, nest), common.get(nest, np.nan)))
            for nest, inner in members.items()
        }


def _parts(nest: Any, nests: Any, own: Holding, as_shares: bool) -> list[_Part]:
    parts = []
    for member in nests[nest][0]:
        if isinstance(member, str):
            if inner := _parts(member, nests, own, as_shares):
                parts.append(_composite(inner, nests[member][1], as_shares, own.held @ own.less))
        elif own.weights[member] > 0:
            held, tiny = own.held[member], own.tiny[member]
            less = np.log(own.less[member]) if held > tiny else -np.inf
            logs = np.log(max(held, tiny)), less, np.log(own.more[member])
            parts.append(_Part(own.weights[member], *logs, tiny / max(held, tiny)))
    return parts


def _composite(parts: list[_Part], sigma: float, as_shares: bool, wealth: Any) -> _Part:
    weights, amounts, less, more, blurs = np.array(parts, dtype=np.longdouble).T
    alpha = weights / weights.sum()
    if sigma == 0:
        baskets = amounts - np.log(alpha) + blurs
        too_much = baskets - 2 * blurs - baskets.min() > ALLOWED
        if (too_much & (less > -np.inf)).any() or (less > more + ALLOWED).any():
            raise _Wasteful
        costs = np.log(alpha @ np.exp(less)), np.log(alpha @ np.exp(more))
        return _Part(weights.sum(), baskets.min(), *costs, 2 * blurs[baskets.argmin()])
    power = 1 - 1 / sigma
    terms = np.log(alpha) * (1 - power if as_shares else 1) + power * amounts
    whole = np.logaddexp.reduce(terms)
    amount = whole / power if power else alpha @ (amounts - as_shares * np.log(alpha))
    # By Euler's theorem a member's part in the composite gives the composite's slope in it.
    slopes, blur = terms - whole + amount - amounts, np.exp(terms - whole) @ blurs
    slack = (blurs + blur) / sigma
    least, most = (less - slopes - slack).max(), (more - slopes + slack).min()
    if most == -np.inf and np.exp(less + amounts).sum() <= ALLOWED * wealth:
        least = -np.inf  # a free substitute, beside traces of others
    return _Part(weights.sum(), amount, least, most, blur)


def supporting_values(trader: Any, nests: Any, own: Holding) -> tuple[float, float]:
    """The range of log utilities of a token at which neither more nor less of anything pays."""
    weights, held, needs, tiny, more, less = own
    wanted = weights > 0
    if trader.utility == "leontief":
        baskets = (held[wanted] / weights[wanted]).min()
        if (held - baskets * weights) @ less > ALLOWED * (held @ less):
            return NEVER
        return -np.log(weights @ more), -np.log(weights @ less) if baskets > 0 else np.inf
    own = own._replace(held=held - needs, tiny=tiny + 1e-15 * needs)
    if (own.held < -ALLOWED * needs).any() or ((own.held > own.tiny) & ~wanted & (less > 0)).any():
        return NEVER
    if trader.utility == "linear":
        loss = np.log(weights / less)[wanted & (held > tiny)].min(initial=np.inf)
        return np.log(weights / more)[wanted].max(), loss
    sigma = 1.0 if trader.utility == "cobb-douglas" else trader.elasticity
    as_shares = trader.utility == "ces-share"
    try:
        parts = _parts(None, nests, own, as_shares)
    except _Wasteful:
        return NEVER
    weights, amounts, less, more, blurs = np.array(parts, dtype=np.longdouble).T
    slopes = np.log(weights) / (sigma if as_shares else 1) - amounts / sigma
    slopes += np.log(abs(1 - 1 / sigma) or 1)
    return (slopes - more - blurs / sigma).max(), (slopes - less + blurs / sigma).min()
