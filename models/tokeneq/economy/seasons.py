"""Each period's own market: the goods in season, the traders alive, and the tokens paid out."""

from dataclasses import replace

import numpy as np

from tokeneq.arrays import Flags, Floats
from tokeneq.economy.market import Market


def markets_by_period(stated: Market, token_path: Floats) -> tuple[tuple[Market, ...], Flags]:
    """`stated` has tables that begin with the period.

    Also returns the goods that someone wants or needs, but that nobody ever owns.
    """
    on_offer = stated.counts @ stated.endowments > 0
    unowned = ~on_offer.any(axis=0)
    missed, markets = np.zeros_like(unowned), []
    # Periods share one table of weights where they can.
    seasons: dict[tuple[int, bytes], tuple[Floats, Flags | None]] = {}
    for period, growth in enumerate(token_path):
        offered = on_offer[period]
        season = period if stated.weights.strides[0] else 0, offered.tobytes()
        if season not in seasons:
            weights = _with_fixed_weights(stated, stated.weights[period])
            wantless = np.asarray(~weights.any(axis=1) if len(token_path) > 1 else False)
            if not offered.all():
                missed |= unowned & weights.any(axis=0)
                weights = weights * offered  # a good out of season adds no utility
            seasons[season] = weights, wantless if wantless.any() else None
        weights, absent = seasons[season]
        paid = growth if absent is None else growth * ~absent
        needs = None if stated.subsistence is None else stated.subsistence[period]
        if needs is not None:
            missed |= unowned & needs.any(axis=0)
            needs = needs if offered.all() else needs * offered
            needs = needs if absent is None else needs * ~absent[:, None]
        markets.append(
            replace(
                stated,
                endowments=stated.endowments[period],
                weights=weights,
                tokens=stated.tokens * paid,
                transfers=stated.transfers * paid,
                absent=absent,
                subsistence=needs,
            )
        )
    return tuple(markets), missed


def _with_fixed_weights(stated: Market, weights: Floats) -> Floats:
    for place, family in enumerate(stated.families):
        if (fixed := family.fixed_weights()) is not None:
            weights = np.where((stated.family_of == place)[:, None], fixed, weights)
    return weights
