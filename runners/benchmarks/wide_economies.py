"""Seeded economies with many goods: invented ratings, and planted ones of awkward structure."""

from typing import Any

import numpy as np

import tokeneq
from tokeneq.arrays import Flags, Floats
from tokeneq.equilibrium.outcome import Outcome

STRUCTURES = ("dense", "sparse", "chain", "nearly separate")
_TASTES = ("ces", "elastic", "linear", "mixed", "nests", "subsistence")
_MOST_PAIRS = 400_000


def invented_ratings(people: int = 670, goods: int = 9000, seed: int = 0) -> Floats:
    """Half stars, or 0. About 2% are filled, and over half the goods have one or two takers."""
    random = np.random.default_rng(seed)
    takers = np.minimum(np.ceil(random.pareto(0.72, goods)), people // 2)
    keenness = random.lognormal(0, 1.1, people)
    order = np.argsort(random.exponential(1, (goods, people)) / keenness, axis=1)
    rated = np.zeros((goods, people), dtype=bool)
    np.put_along_axis(rated, order, np.arange(people) < takers[:, None], axis=1)
    rated[random.integers(0, goods, people), np.arange(people)] = True
    stars = random.normal(3.5, 0.5, (goods, 1)) + random.normal(0, 0.4, people)
    stars += random.normal(0, 0.8, rated.shape)
    return np.ascontiguousarray((np.clip(np.round(2 * stars) / 2, 0.5, 5) * rated).T)


def _dealings(
    random: np.random.Generator, structure: str, traders: int, goods: int
) -> tuple[Floats, Floats]:
    """Sizes of each trader's purchases and sales, up to a scale. Each good has both sides."""
    shape, every = (traders, goods), np.arange(goods)
    home = every * traders // goods  # who is sure to sell the good
    parts = int(random.integers(2, min(traders // 2, 30) + 1))
    part_of = np.arange(traders) * parts // traders
    together = part_of[:, None] == part_of[home]
    if structure == "chain":  # neighbours deal with each other, and with nobody else
        buyer = np.clip(home + 1 - 2 * (every % 2), 0, traders - 1)
        buyer = np.where(buyer == home, np.where(home, home - 1, 1), buyer)
        chances: Any = 0.0
    elif structure == "nearly separate":
        following = np.minimum(home + 1, traders - 1)
        buyer = np.where(
            (part_of[following] == part_of[home]) & (following > home), following, home - 1
        )
        chances = 0.7 * together
    else:
        buyer = (home + random.integers(1, traders, goods)) % traders
        chances = (
            0.8 if structure == "dense" else np.minimum(random.pareto(1, goods) / traders, 0.5)
        )
    sides = random.choice([-1, 1], shape) * (random.random(shape) < chances)
    sides[home, every], sides[buyer, every] = -1, 1
    for trader in np.flatnonzero((sides <= 0).all(axis=1)):  # everyone must spend on something
        sides[trader, (home != trader).argmax()] = 1
    sizes = random.lognormal(0, 1, shape)
    if structure == "nearly separate":  # one small purchase joins each part to the next
        for part in range(parts):
            who = random.choice(np.flatnonzero(part_of == part))
            what = random.choice(np.flatnonzero(part_of[home] == (part + 1) % parts))
            sides[who, what], sizes[who, what] = 1, 10 ** random.uniform(-4, -1)
    return sizes * (sides > 0), sizes * (sides < 0)


def _flows(
    buying: Floats, selling: Floats, wedges: Floats, random: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Purchases, sales and tokens that balance, when each trader keeps these proportions."""
    selling = selling / selling.sum(axis=0)
    buying = buying / (buying @ (1 + wedges))[:, None]
    receipts = selling @ buying.T  # to each trader, from a token that another spends
    if wedges.any():
        tokens = random.lognormal(0, 0.5, len(buying))
        outlays = np.linalg.solve(np.eye(len(buying)) - receipts, tokens)
    else:
        tokens, balances = np.zeros(len(buying)), np.eye(len(buying)) - receipts
        outlays = np.append(1.0, np.linalg.solve(balances[1:, 1:], -balances[1:, 0]))
    purchases = outlays[:, None] * buying
    return purchases, selling * purchases.sum(axis=0), tokens


def planted_wide_economy(seed: int) -> tuple[tokeneq.Economy, Outcome]:
    """500 to 5,000 goods, with tastes fitted to prices and trades that are chosen first."""
    random = np.random.default_rng([seed, 19])
    structure, tastes = STRUCTURES[seed % 4], _TASTES[seed // 4 % len(_TASTES)]
    goods = int(np.exp(random.uniform(np.log(500), np.log(5000))))
    most = min(goods // 2, _MOST_PAIRS // goods)
    traders = (
        most if structure == "chain" else int(np.exp(random.uniform(np.log(10), np.log(most))))
    )
    wedges = np.exp(random.uniform(np.log(0.005), np.log(0.3), random.choice([1, goods])))
    wedges = np.broadcast_to(wedges, goods) * (random.random() < 0.8 or structure == "chain")
    buying, selling = _dealings(random, structure, traders, goods)
    purchases, sales, tokens = _flows(buying, selling, wedges, random)
    prices = random.lognormal(0, 0.5, goods)
    prices /= 1.0 if wedges.any() else prices.sum()
    trades, shape = (purchases - sales) / prices, (traders, goods)

    families = np.full(traders, "linear" if tastes == "linear" else "ces", dtype=object)
    if tastes == "mixed":
        families = random.choice(["ces", "cobb-douglas", "linear", "leontief"], traders)
        # Hundreds of goods that only they hold would have to be in just the right proportions.
        for trader in np.flatnonzero(families == "leontief"):
            others = (trades[families != "leontief"] > 0).any(axis=0)
            families[trader] = "leontief" if (trades[trader] > 0)[~others].sum() < 2 else "ces"
    linear, leontief = ((families == name)[:, None] for name in ("linear", "leontief"))
    low, high = (4, 20) if tastes == "elastic" else (0.4, 4)
    elasticities = np.where(
        families == "ces", np.exp(random.uniform(np.log(low), np.log(high), traders)), 1.0
    )
    keeps: Flags = np.where(trades == 0, structure == "dense", random.random(shape) < 0.7)
    keeps |= (trades < 0) & ~(linear | leontief) & (tastes == "mixed")
    typical = (purchases.sum(axis=1) / (purchases > 0).sum(axis=1))[:, None] / prices
    endowments = keeps * typical * random.lognormal(0, 1, shape) + np.maximum(-trades, 0.0)
    holdings = np.where(keeps | (trades > 0), endowments + trades, 0.0)
    needs = holdings * random.uniform(0, 0.8, shape) * (tastes == "subsistence")
    valuations = prices * (1 + wedges) ** np.where(trades == 0, random.random(shape), trades > 0)
    weights = valuations * (holdings - needs) ** (1 / elasticities[:, None])
    settings: dict[str, Any] = {}
    if tastes == "nests":
        nest_of, inner = (
            random.integers(0, 5, goods),
            np.exp(random.uniform(np.log(0.4), np.log(8), 5)),
        )
        weights = _nested_weights(holdings, valuations, elasticities, nest_of, inner)
        settings = {"nest": [f"nest {k}" for k in nest_of], "nest_elasticity": inner[nest_of]}
    corner = valuations * random.uniform(0.5, 1, shape) * (trades < 0)
    weights = np.where(linear, np.where(holdings > 0, valuations, corner), weights)
    weights = np.where(leontief, holdings, weights)
    economy = tokeneq.Economy(
        endowments, weights, utility=families.tolist(), elasticity=elasticities, subsistence=needs,
        tax_rate=wedges, tokens=tokens, **settings,
    )  # fmt: skip
    return economy, Outcome.of_one_period(prices, holdings, trades)


def _nested_weights(
    holdings: Floats, valuations: Floats, outer: Floats, nest_of: Any, inner: Floats
) -> Floats:
    """Shares within a nest follow from its goods' margins, and its weight from its value."""
    weights = np.zeros_like(holdings)
    for nest, elasticity in enumerate(inner):
        held, worth = holdings[:, nest_of == nest], valuations[:, nest_of == nest]
        some, power = held.any(axis=1), 1 - 1 / elasticity
        held, worth = held[some], worth[some]
        shares = worth * held ** (1 / elasticity)
        shares /= shares.sum(axis=1, keepdims=True)
        quantity = (shares * np.where(held > 0, held, 1.0) ** power).sum(axis=1) ** (1 / power)
        whole = (worth * held).sum(axis=1) * quantity ** (1 / outer[some] - 1)
        weights[np.ix_(some, nest_of == nest)] = shares * whole[:, None]
    return weights
