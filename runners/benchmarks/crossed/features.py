"""The features of one economy, each drawn apart from the others so that all are crossed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tokeneq.arrays import Flags, Floats, Indices

FAMILIES = ("ces", "ces-share", "cobb-douglas", "linear", "leontief")


def log_uniform(random: np.random.Generator, low: float, high: float, *shape: int) -> Floats:
    return np.exp(random.uniform(np.log(low), np.log(high), shape))


@dataclass(frozen=True)
class Features:
    """Everything but endowments, weights and the size of transfers."""

    families: Any  # names, by trader
    elasticities: Floats
    counts: Floats
    discounts: Floats
    tokens: Floats
    government: Flags  # owns nothing, and lives on a poll tax
    has_transfers: bool
    wedges: Floats  # by good: the buyer's price over what the seller keeps, less 1
    taxes_sales: bool
    nest_of: Indices  # by good; a good alone is a nest of its own
    nest_elasticities: Floats  # by good; NaN for a good alone
    in_season: Flags  # by period and good
    growth: float
    token_scales: Floats
    loans: bool
    durable: bool
    zero_endowments: float  # the share of them
    zero_weights: float
    spread: float  # of the logs of quantities and prices

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.in_season), len(self.counts), len(self.wedges)

    @property
    def walrasian(self) -> bool:
        return not self.wedges.any()

    @property
    def token_path(self) -> Floats:
        path: Floats = (1 + self.growth) ** np.arange(len(self.in_season)) * self.token_scales
        return path

    def settings(self) -> dict[str, Any]:
        """As the arguments of an Economy."""
        alone = np.isnan(self.nest_elasticities)
        return {
            "utility": self.families.tolist(),
            "elasticity": self.elasticities,
            "count": self.counts,
            "discount": self.discounts,
            "tokens": self.tokens,
            "tax_rate": self.wedges / (1 + self.wedges) if self.taxes_sales else self.wedges,
            "tax_on": "sales" if self.taxes_sales else "purchases",
            "nest": [None if alone[j] else f"nest {k}" for j, k in enumerate(self.nest_of)],
            "nest_elasticity": self.nest_elasticities,
            "token_growth": self.growth,
            "token_scale": self.token_scales,
            "loans": self.loans,
            "token_life": "durable" if self.durable else "expiring",
        }


def draw_features(random: np.random.Generator) -> Features:
    def chance(probability: float) -> bool:
        return bool(random.random() < probability)

    periods = 1 if chance(0.45) else int(random.integers(2, 5))
    traders, goods = int(random.integers(2, 13)), int(random.integers(2, 9))
    kinds = random.choice(FAMILIES, random.choice([1, 1, 2, 3, 5]), replace=False)

    wedges = log_uniform(random, 0.005, 0.6, goods if chance(0.35) else 1) * np.ones(goods)
    if chance(0.25):
        wedges[random.permutation(goods)[: random.integers(1, goods // 2 + 1)]] = 0.0
    monetary = chance(0.88)
    government = (np.arange(traders) == traders - 1) & (monetary and traders > 2 and chance(0.25))
    counts = np.round(log_uniform(random, 1, random.choice([1, 1, 100, 1e6]), traders))
    counts[government] = 1.0
    tokens = log_uniform(random, 0.1, 100, 1) * np.ones(traders)
    if chance(0.35):
        tokens *= random.lognormal(0, 1, traders) * (random.random(traders) > 0.2)
        tokens[0] = max(tokens[0], 0.1)
    tokens[government] = 0.0

    nest_of, nest_elasticities = np.arange(goods), np.full(goods, np.nan)
    if chance(0.5):
        labels = random.integers(0, goods // 2 + 1, goods)
        for label in np.flatnonzero(np.bincount(labels) > 1):
            nest_of[labels == label] = goods + label
            nest_elasticities[labels == label] = log_uniform(random, 0.003, 50)

    in_season = np.ones((periods, goods), dtype=bool)
    if periods > 1 and chance(0.3):
        in_season = random.random((periods, goods)) < 0.65
        in_season[random.integers(0, periods, goods), np.arange(goods)] = True
        for row in in_season:
            row[random.permutation(goods)[:2]] = True
    return Features(
        families=random.choice(kinds, traders),
        elasticities=log_uniform(random, 0.15, 10, traders),
        counts=counts,
        discounts=random.uniform(0.6, 1, traders) if chance(0.6) else np.ones(traders),
        tokens=tokens * monetary,
        government=government,
        has_transfers=bool(government.any()) or (monetary and chance(0.2)),
        wedges=wedges * monetary,
        taxes_sales=chance(0.2),
        nest_of=nest_of,
        nest_elasticities=nest_elasticities,
        in_season=in_season,
        growth=random.uniform(-0.15, 0.4) if chance(0.6) else 0.0,
        token_scales=random.lognormal(0, 0.5, periods) if chance(0.2) else np.ones(periods),
        loans=chance(0.5),
        durable=chance(0.6),
        zero_endowments=float(random.choice([0, 0.3, 0.7])),
        zero_weights=float(random.choice([0, 0, 0.2, 0.5])),
        spread=float(random.choice([0.4, 1, 2])),
    )
