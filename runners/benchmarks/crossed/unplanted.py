"""An economy drawn at random, which may have no equilibrium."""

from contextlib import suppress

import numpy as np

import tokeneq
from benchmarks.crossed.features import draw_features
from benchmarks.crossed.nesting import draw_nesting


def unplanted_economy(seed: int) -> tokeneq.Economy:
    """The features of `planted_economy`, with weights that are the same in every period."""
    random, apart = np.random.default_rng([seed, 2]), np.random.default_rng([seed, 4])
    while True:
        features = draw_features(random)
        shape = periods, traders, goods = features.shape
        endowments = random.lognormal(1, features.spread, (traders, goods))
        endowments = endowments * random.lognormal(0, 0.5, shape)
        endowments *= random.lognormal(0, 0.5, (periods, traders, 1))
        owned = random.random((traders, goods)) >= features.zero_endowments
        owners = np.flatnonzero(~features.government)
        owned[random.choice(owners, goods), np.arange(goods)] = True
        owned[owners, random.integers(0, goods, len(owners))] = True
        endowments *= owned * ~features.government[:, None] * features.in_season[:, None]
        wanted = random.random((traders, goods)) >= features.zero_weights
        wanted[np.arange(traders), random.integers(0, goods, traders)] = True
        weights = random.lognormal(0, 0.7, (traders, goods)) * wanted
        paid = np.arange(traders) == traders - 1
        transfers = -random.uniform(0, 1.3, traders) * features.tokens * ~paid
        transfers -= paid * (features.counts @ transfers) / features.counts[-1]
        nesting = draw_nesting(apart, features)
        # Mostly a part of what is owned, and sometimes of what the poorest owner of it has.
        least = np.where(endowments > 0, endowments, np.inf).min(axis=1, keepdims=True)
        needs = apart.uniform(0, 0.8, shape[1:]) * endowments
        needs += 0.2 * np.nan_to_num(least, posinf=0) * (apart.random(shape[1:]) < 0.2)
        with suppress(tokeneq.InputError):  # as when a trader wants nothing that is in season
            return tokeneq.Economy(
                endowments,
                weights,
                transfer=transfers * features.has_transfers,
                subsistence=needs * nesting.needy[:, None],
                **features.settings() | nesting.settings(),
            )
