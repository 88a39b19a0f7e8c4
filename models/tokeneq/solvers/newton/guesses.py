"""The prices from which the reduced method starts."""

from dataclasses import replace

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.market import Market
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.solvers.newton.iterate import find_root
from tokeneq.solvers.newton.saving import Saving
from tokeneq.solvers.newton.system import Prices, ReducedSystem

_SAMPLED_TRADERS = 2500
_NEAR_ENOUGH = 0.7  # a gap in any market


def first_guess(system: ReducedSystem) -> Prices:
    """Marginal utilities of an average trader, at a level that roughly collects the tokens."""
    if system.firms:
        return _guess_with_firms(system)
    log_prices = np.array([_average_margins(market) for market in system.markets])
    values = np.exp(log_prices) * system.for_sale * system.priced
    units = values.sum(axis=1)
    if system.monetary:
        taxes = np.maximum(0.3 * values @ system.wedges, 1e-3 * units * system.wedges.max())
        units = taxes / system.issued
    return _discounted(system, log_prices - np.log(units)[:, None])


def _guess_with_firms(system: ReducedSystem) -> Prices:
    """Made goods at cost. The others at 1 as in a table or, if that is far off, at equal values."""
    assert system.firms is not None
    made = np.array([market.available & (market.supply == 0) for market in system.markets])
    owned = np.array([market.supply for market in system.markets]) * system.priced
    rate = max(float(market.all_wedges.max()) for market in system.markets)
    guesses: list[tuple[float, int, Prices]] = []
    for start in (0 * system.for_sale, -np.log(np.where(system.priced, system.for_sale, 1.0))):
        log_prices = system.firms.at_cost(start, system.priced, made)
        log_prices = system.firms.without_profits(log_prices, system.priced)
        units = (np.exp(log_prices) * owned).sum(axis=1) + 1e-300
        units = rate * units / system.issued if system.monetary and rate > 0 else units
        prices = _discounted(system, log_prices - np.log(units)[:, None])
        prices = _with_activities(system, _without_deflation(system, prices))
        level = system.evaluate(prices).tokens.gaps.clip(-3, 3)
        if system.saving is not Saving.LOANS:
            prices = _without_deflation(
                system, prices._replace(goods=prices.goods - level[:, None])
            )
        point = system.evaluate(prices)
        guesses.append((point.distance, len(guesses), prices))
        if np.abs(point.market_gaps).max() < _NEAR_ENOUGH:
            break
    return min(guesses)[2]


def _without_deflation(system: ReducedSystem, prices: Prices) -> Prices:
    """If prices fell fast, everyone would hoard everything, and no step could be found."""
    if system.saving is not Saving.OWN_HOARDS:
        return prices
    always = system.priced.all(axis=0)
    levels = prices.goods @ always / max(always.sum(), 1)
    return prices._replace(goods=prices.goods + (np.maximum.accumulate(levels) - levels)[:, None])


def _with_activities(
    system: ReducedSystem, prices: Prices, known: Floats | None = None, epsilon: float = 1.0
) -> Prices:
    """An idle firm starts about where an artificial trader of size `epsilon` would have it."""
    if (firms := system.firms) is None:
        return prices
    quotes = system.quotes(prices, 1e-3)
    if known is not None and known.shape == firms.typical.shape:
        losses = firms.log_losses(*firms.sides(quotes.prices)).clip(np.sqrt(epsilon), 50)
        least = np.minimum(epsilon, 0.01) * firms.typical / np.expm1(losses)
        return prices._replace(activities=np.log(np.where(known > 0, known, least)))
    flows = system.over_blocks(lambda block: block.net_demand(quotes)[0][:2])
    bought, sold = np.sum(list(flows), axis=0)
    return prices._replace(activities=firms.activities_for(quotes.prices, bought, sold))


def _average_margins(market: Market) -> Floats:
    sample = slice(None, None, max(1, market.shape[0] // 1000))
    parts = [family.nearest_ces(tastes) for family, _, tastes in market.by_family(sample)]
    logs, elasticities = (np.concatenate(part) for part in zip(*parts, strict=True))
    surplus = np.maximum(market.quantity_scale - market.total_needs, 1e-3 * market.quantity_scale)
    # The margins of those who hardly substitute swing too widely to say anything of prices.
    telling = elasticities > 0.25
    if telling.mean() < 0.5:
        return np.where(market.wanted, np.log(surplus[market.wanted].min() / surplus), 0.0)
    tastes = np.nansum(np.exp(logs - logs.max(axis=1, keepdims=True)), axis=0) / len(logs)
    tastes = np.where((tastes == 0) & (market.total_needs > 0), 1e-3, tastes)
    guess = np.log(tastes + 1e-30) - np.log(surplus) / max(float(elasticities.mean()), 0.5)
    return np.where(market.wanted, guess - guess[market.wanted].max(initial=-np.inf), 0.0)


def _discounted(system: ReducedSystem, log_prices: Floats) -> Prices:
    """With loans, each period's goods start at the same value, but for the average discount."""
    if system.saving is not Saving.LOANS:
        return Prices(log_prices, np.zeros(len(log_prices)))
    patience = np.average(np.log(system.discounts), weights=system.markets[0].counts)
    values = (np.exp(log_prices) * system.for_sale * system.priced).sum(axis=1)
    tokens = patience * np.arange(len(values)) - np.log(values / values[0])
    return Prices(log_prices + tokens[:, None], tokens * system.monetary)


def prices_from(
    system: ReducedSystem, span: slice, guess: Outcome | Floats, epsilon: float = 1.0
) -> Prices:
    """From a guess at a whole economy, of which the system has the periods in `span`."""
    if isinstance(guess, Outcome):
        prices = given_prices(system, guess.prices[span], guess.present_values[span], epsilon)
        return _with_activities(system, prices, guess.activities[span], epsilon)
    return _with_activities(system, given_prices(system, guess[span]))


def given_prices(
    system: ReducedSystem, quoted: Floats, present: Floats | None = None, epsilon: float = 1.0
) -> Prices:
    """From quoted prices by period, of which some may be missing, and `present` token values.

    A free good starts about where an artificial trader of size `epsilon` would take up its glut.
    """
    selling = system.markets[0].selling_prices(quoted)
    usable = np.isfinite(selling) & (selling > 0) & system.priced
    if not usable.any(axis=1).all():
        return first_guess(system)
    least = np.where(usable, selling * system.for_sale, np.inf).min(axis=1, keepdims=True)
    floors = np.where(system.priced, 1e-3 * least / system.for_sale, 1.0)
    if epsilon < 1:
        mean = np.where(usable, selling * system.for_sale, 0.0).mean(axis=1, keepdims=True)
        free = system.may_be_free & (selling == 0)
        floors = np.where(free, 2e-3 * epsilon * mean / system.for_sale, floors)
    log_prices = np.log(np.where(usable, selling, floors))
    if present is None or system.saving is not Saving.LOANS:
        return _discounted(system, log_prices)
    return Prices(log_prices + np.log(present)[:, None], np.log(present) * system.monetary)


def sampled_guess(system: ReducedSystem) -> Prices:
    """The equilibrium of a sample of traders, scaled to the whole supply, saves the first steps."""
    guess, periods = first_guess(system), len(system.markets)
    system.expect_distance(1.0)
    step = len(system.discounts) // max(_SAMPLED_TRADERS // periods, 500)
    if step < 8 or system.cycle or system.may_be_free.any() or system.firms:
        return guess
    # A random sample, since a file may list its traders in a repeating pattern.
    chosen = np.flatnonzero(np.random.default_rng(0).random(len(system.discounts)) < 1 / step)
    markets = [_sample(market, chosen) for market in system.markets]
    if not all(
        np.isfinite(part.endowments).all() and (part.wanted == whole.wanted).all()
        for part, whole in zip(markets, system.markets, strict=True)
    ):
        return guess
    sample = ReducedSystem(markets, system.discounts[chosen], system.saving, system.durable)
    root = find_root(sample, guess, 20, lambda _: None, tolerance=1e-2)
    return root.step.taken(root.point.prices) if root.converged else guess


def _sample(market: Market, chosen: np.ndarray) -> Market:
    counts = market.counts[chosen] * market.counts.sum() / market.counts[chosen].sum()
    endowments, tokens, transfers = (
        table[chosen] for table in (market.endowments, market.tokens, market.transfers)
    )
    living = market.alive[chosen] / (counts @ market.alive[chosen])
    tastes = market.tastes_of(chosen)
    return replace(
        market,
        endowments=endowments
        * np.where(market.supply > 0, market.supply / (counts @ endowments), 0),
        **vars(tastes),
        family_of=market.family_of[chosen],
        counts=counts,
        absent=None if market.absent is None else market.absent[chosen],
        tokens=tokens + living * (market.tokens_issued - counts @ tokens),
        transfers=transfers - living * (counts @ transfers),
    )
