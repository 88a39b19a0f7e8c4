"""An economy fitted to prices and trades that are chosen first, and so are an equilibrium of it."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

import tokeneq
from benchmarks.crossed.features import Features, draw_features, log_uniform
from benchmarks.crossed.flows import Flows, Unbalanced, flows_with_loans, flows_without_loans
from benchmarks.crossed.nesting import TOP, Nesting, draw_nesting
from benchmarks.crossed.over_time import varied
from benchmarks.crossed.tastes import NestFit, fitted_weights
from tokeneq.arrays import Flags, Floats
from tokeneq.equilibrium.outcome import Outcome

_DRAWS_FOR_THE_SAME_FEATURES = 30
_LEAST_WEIGHT = 1e-100


class _Roles(NamedTuple):
    """By period, trader and good."""

    buys: Flags
    sells: Flags
    wants: Flags
    free: Flags  # by good: in excess supply, as it is wanted only in fixed proportions


def planted_economy(seed: int) -> tuple[tokeneq.Economy, Outcome]:
    """Up to 12 traders and their heirs, 8 goods and 4 periods, with one equilibrium."""
    random, apart = np.random.default_rng([seed, 1]), np.random.default_rng([seed, 3])
    while True:
        features = draw_features(random)
        nesting = draw_nesting(apart, features)
        for _ in range(_DRAWS_FOR_THE_SAME_FEATURES):
            with suppress(Unbalanced), np.errstate(divide="ignore", invalid="ignore"):
                return varied(seed, *_plant(random, features, nesting))


def _draw_roles(random: np.random.Generator, features: Features, nesting: Nesting) -> _Roles:
    periods, traders, goods = features.shape
    leontief, linear = (features.families == name for name in ("leontief", "linear"))
    free = (np.arange(goods) == 0) & (goods > 2 and random.random() < 0.05 + 0.2 * leontief.any())
    free[0] |= nesting.glut
    priced = features.in_season & ~free
    wants = (random.random((traders, goods)) >= features.zero_weights) & features.in_season[:, None]
    wants &= ~free | leontief[:, None]
    saves = periods > 1 and (features.loans or (features.durable and not features.walrasian))
    idle = (features.tokens == 0) & ~features.government & (random.random(traders) < 0.3)
    idle &= features.wedges.all() and not features.has_transfers
    sides = np.zeros(features.shape, dtype=int)
    for now in range(periods):
        draws = random.random((traders, goods))
        buying = np.where(linear, random.choice([0.05, 0.4]), 0.45)[:, None]
        holding = np.where(leontief[:, None], 0.03, 0.2) * (features.wedges > 0)
        holding = np.where(linear[:, None], 0.2, holding)
        side = np.where(draws < buying, 1, np.where(draws < buying + holding, 0, -1))
        side[
            ~wants[now] & ((side > 0) | (random.random(side.shape) < features.zero_endowments))
        ] = 0
        side[features.government] = (wants[now] & (draws < 2 * buying))[features.government]
        side[features.government & ~linear] = wants[now][features.government & ~linear]
        traded = priced[now] & ((random.random(goods) > 0.04) | (features.wedges == 0))
        side *= traded & ~idle[:, None]
        only_saves = (random.random(traders) < 0.15) & (saves and now < periods - 1)
        must_buy = ~idle & (features.government | ~only_saves)
        side[(side > 0) & ~must_buy[:, None]] = -1
        must_sell = ~idle & ~features.government & (features.tokens == 0)
        may_sell = ~idle & ~features.government
        sides[now] = _completed(random, side, traded, must_buy, must_sell, may_sell)
        wants[now] |= sides[now] > 0
        for trader in np.flatnonzero(~(wants[now] & priced[now]).any(axis=1)):
            wants[now, trader, random.choice(np.flatnonzero(priced[now]))] = True
        # One who owns nothing holds none of what they do not buy, so cannot need it.
        wants[now][features.government & ~linear] = sides[now][features.government & ~linear] > 0
    if nesting.glut:
        nest = nesting.parent(0)
        users = (nesting.elasticities[nest] == 0) & ~leontief & ~linear & ~features.government
        wants[..., 0] |= users & wants[..., nesting.goods(nest)].any(2) & features.in_season[:, :1]
    return _Roles(sides > 0, sides < 0, wants, free)


def _completed(
    random: np.random.Generator,
    sides: np.ndarray,
    traded: Flags,
    must_buy: Flags,
    must_sell: Flags,
    may_sell: Flags,
) -> np.ndarray:
    """Change sides at random until each traded good has both, and each trader what they must."""
    if not (traded.any() and must_buy.any() and may_sell.any()):
        raise Unbalanced
    for _ in range(20):
        before = sides.copy()
        for side, must, may in ((1, must_buy, must_buy), (-1, must_sell, may_sell)):
            for good in np.flatnonzero(traded & ~(sides == side).any(axis=0)):
                sides[random.choice(np.flatnonzero(may)), good] = side
            for trader in np.flatnonzero(must & ~(sides == side).any(axis=1)):
                sides[trader, random.choice(np.flatnonzero(traded))] = side
        has_both = (np.ptp(sides, axis=0)[traded] == 2).all()
        if has_both and (sides.max(axis=1)[must_buy] == 1).all() and (sides == before).all():
            return sides
    raise Unbalanced


def _draw_prices(random: np.random.Generator, features: Features) -> Floats:
    """Close substitutes cost about the same."""
    periods, _, goods = features.shape
    own = random.normal(0, 1, goods) + random.normal(0, 0.4, (periods, goods))
    shared = random.normal(0, 1, 2 * goods)[features.nest_of]
    logs = features.spread * (shared + own / np.fmax(1, features.nest_elasticities / 3))
    prices: Floats = np.exp(logs) * features.in_season
    return prices


def _draw_bundles(random: np.random.Generator, features: Features, valuations: Floats) -> Floats:
    """Holdings up to a scale. Complements are held in like amounts, unless weights are shares."""
    shape = features.shape
    tastes = random.normal(0, 1, shape[1:]) + random.normal(0, 0.3, shape)
    own = features.spread * tastes - np.log(np.where(valuations > 0, valuations, 1.0))
    same_nest = features.nest_of[:, None] == features.nest_of
    shared = own @ (same_nest / same_nest.sum(axis=0))
    upper = np.where(features.families == "ces", np.minimum(features.elasticities, 1), 1.0)
    logs = shared * upper[:, None] + (own - shared) * np.fmin(features.nest_elasticities, 1)
    return np.exp(np.where(np.isin(features.families, ["ces", "cobb-douglas"])[:, None], logs, own))


def _shares(amounts: Floats, axis: int | tuple[int, ...]) -> Floats:
    totals = amounts.sum(axis=axis, keepdims=True)
    shares: Floats = amounts / np.where(totals > 0, totals, 1.0)
    return shares


def _draw_flows(
    random: np.random.Generator, features: Features, roles: _Roles, outlays: Floats
) -> tuple[Flows, Floats]:
    """Flows in which each trader's spending in a period is in proportion to `outlays`."""
    periods, traders, _ = features.shape
    fortunes = random.lognormal(0, 0.7, (periods, traders, 1)) * features.counts[:, None]
    sales = fortunes * random.lognormal(0, features.spread, features.shape) * roles.sells
    selling, spending = _shares(sales, 1), _shares(outlays, 2)
    if not spending.any(axis=(1, 2)).all():
        raise Unbalanced
    balance = flows_with_loans if features.loans else flows_without_loans
    if features.loans:
        spending = _shares(spending * random.lognormal(0, 0.5, (periods, traders, 1)), (0, 2))
    elif features.durable and not features.walrasian:
        hoarded = log_uniform(random, 0.003, 0.6, periods - 1, traders, 1)
        spending[:-1] *= 1 - hoarded * (random.random(hoarded.shape) < 0.35)
    if not features.has_transfers:
        return balance(features, features.tokens, spending, selling), np.zeros(traders)
    paid = features.government if features.government.any() else np.arange(traders) == traders - 1
    untaxed = balance(features, features.tokens + 1e-9 * paid, spending, selling)
    incomes = (untaxed.sales.sum(axis=2) / features.token_path[:, None]).min(axis=0)
    transfers = -random.uniform(0, 0.6, traders) * (features.tokens + incomes) * ~paid
    transfers -= paid * (features.counts @ transfers) / (features.counts @ paid)
    for _ in range(4):
        with suppress(Unbalanced):
            return balance(features, features.tokens + transfers, spending, selling), transfers
        transfers /= 4
    raise Unbalanced


def _money_values(random: np.random.Generator, features: Features, flows: Flows) -> Floats:
    """Each period's undiscounted utility of a token, over that of the first."""
    periods, traders, _ = features.shape
    worth = np.ones((periods, traders)) * flows.present_values[:, None]
    if not features.loans:
        falls = random.exponential(0.4, (periods - 1, traders)) * (flows.hoards[:-1] == 0)
        if not features.durable:
            falls = random.normal(0, 0.5, falls.shape)
        worth[1:] = np.exp(-falls.cumsum(axis=0))
    values: Floats = worth / features.discounts ** np.arange(periods)[:, None]
    return values


def _even_out(features: Features, nesting: Nesting, bundles: Floats, valuations: Floats) -> None:
    for at in np.ndindex(features.shape[:2]):
        if features.families[at[1]] in ("ces", "cobb-douglas"):
            fit = NestFit(nesting, at[1], False, bundles[at], valuations[at], even_out=True)
            for member in fit.wanted(TOP):
                fit.log_quantity(member)


def _draw_needs(
    random: np.random.Generator, needy: Flags, bundles: Floats, trades: Floats, owns: Flags
) -> tuple[Floats, Floats]:
    """Subsistence quantities, and the bundles beyond them, that leave the trades as they are."""
    surplus = bundles * log_uniform(random, 0.02, 1, *bundles.shape[:2], 1)
    extra = bundles * random.lognormal(-1, 1, bundles.shape) * (random.random(bundles.shape) < 0.7)
    # Now and then a good is needed, but gives no pleasure beyond that.
    others_want = (bundles > 0).sum(axis=1, keepdims=True) > 2
    bare = (random.random(bundles.shape) < 0.04) & others_want & (trades != 0)
    bare[..., 0] = False
    surplus *= ~bare | ~(surplus * ~bare)[..., 1:].any(axis=2, keepdims=True)
    needs = np.maximum(trades - surplus, 0.0) + extra * owns
    return needs * needy[:, None], np.where(needy[:, None], surplus, bundles)


def _plant(
    random: np.random.Generator, features: Features, nesting: Nesting
) -> tuple[tokeneq.Economy, Outcome]:
    shape = periods, traders, _ = features.shape
    buys, sells, wants, free = roles = _draw_roles(random, features, nesting)
    linear, leontief = ((features.families == name)[:, None] for name in ("linear", "leontief"))
    owns_nothing = features.government[:, None]
    prices = _draw_prices(random, features) * ~free
    if features.walrasian:
        prices = _shares(prices, 1)
    lacks = (random.random(shape) < features.zero_endowments) | owns_nothing
    # Corners: a linear trader holds none of a poor buy, and a saver may consume nothing at all.
    abstains = ~buys.any(axis=2, keepdims=True) & sells.any(axis=2, keepdims=True)
    abstains &= (linear | leontief) & (random.random((periods, traders, 1)) < 0.6)
    cornered = abstains | (linear & ~buys & np.where(sells, random.random(shape) < 0.7, lacks))
    places = np.where(buys | sells, buys, np.where(cornered, 1.0, random.random(shape)))
    valuations = prices[:, None] * (1 + features.wedges) ** places
    bundles = _draw_bundles(random, features, valuations) * wants
    if not nesting.is_plain:
        _even_out(features, nesting, bundles, valuations)
    bought_share = np.where(lacks, 1.0, log_uniform(random, 0.1**features.spread, 1, *shape)) * buys
    outlays = bundles * bought_share * valuations
    flows, transfers = _draw_flows(random, features, roles, outlays)

    spent = flows.purchases @ (1 + features.wedges)
    typical = flows.sales.sum(axis=2) * random.lognormal(0, 1, spent.shape)
    typical[typical == 0] = np.median(spent[spent > 0])
    cost = np.where(spent > 0, outlays.sum(axis=2), (bundles * valuations).sum(axis=2))
    bundles *= (np.where(spent > 0, spent, typical) / cost)[..., None]
    holdings = bundles * ~cornered
    sold = flows.sales / np.where(prices > 0, prices, 1.0)[:, None]
    endowments = holdings * (1 - bought_share) + sold
    trades = holdings * bought_share - sold
    needs = np.zeros(shape)
    if nesting.needy.any():
        needs, bundles = _draw_needs(random, nesting.needy, bundles, trades, endowments > 0)
        needy, wants = nesting.needy[:, None], bundles > 0
        holdings = np.where(needy, needs + bundles, holdings)
        endowments = np.where(needy & (endowments > 0), holdings - trades, endowments)
        endowments[needy & (endowments < 1e-14 * holdings)] = 0.0
    if free.any():
        stocks = _shares(random.random((periods, traders)) * ~features.government, 1)
        needed = holdings[..., 0] @ features.counts
        glut = np.where(needed > 0, needed, 1.0) * random.uniform(1.05, 3, periods)
        endowments[..., 0] = stocks * (glut * features.in_season[:, 0])[:, None] / features.counts
        trades[..., 0] = holdings[..., 0] - endowments[..., 0]
    if ((features.counts @ endowments > 0) != features.in_season).any():
        raise Unbalanced
    if ((prices > 0) & ~wants.any(axis=1)).any():
        raise Unbalanced

    marginals = valuations * _money_values(random, features, flows)[..., None]
    marginals *= np.where(cornered, random.uniform(0.3, 1, shape), 1.0)
    weights = np.zeros(shape)
    for at in np.ndindex(periods, traders):
        margins = bundles[at], valuations[at], marginals[at]
        weights[at] = fitted_weights(features, nesting, at[1], *margins)
    # Utility has no unit, so each trader's largest weight is 1.
    weights /= weights.max(axis=(0, 2))[:, None]
    if not (weights[wants] > _LEAST_WEIGHT).all():
        raise Unbalanced
    settings = features.settings() | nesting.settings()
    economy = tokeneq.Economy(
        endowments, weights, transfer=transfers, subsistence=needs, **settings
    )
    values = flows.present_values
    quoted = prices * (1 + features.wedges * features.taxes_sales)
    rates = np.append(values[:-1] / values[1:] - 1, 0.0)
    return economy, Outcome(quoted, holdings, trades, flows.hoards, rates)
