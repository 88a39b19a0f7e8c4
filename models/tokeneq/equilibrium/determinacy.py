"""Which prices an equilibrium's conditions leave open, and the notes that say so.

Four tests look for a small change under which every condition still holds.

- Groups of prices. A graph has an edge from each price to those that cannot fall unless it does.
  Each strongly connected component in which no tax is paid can be scaled by itself.
- Timing. With loans, linear and Leontief traders can be indifferent about when they trade. A linear
  programme asks whether their trades can move together, and take the tax to another period.
- Fixed proportions. If the baskets that traders hold, and firms use or make, do not span some
  goods, those markets clear only together, which leaves a price without an equation.
- Activities. If firms that break even can change their activities and leave every market as it is,
  those are not determined. A linear programme asks that.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from tokeneq.arrays import Flags, Floats, Indices
from tokeneq.economy.economy import Economy
from tokeneq.economy.utilities.base import NO_BASKET
from tokeneq.equilibrium.assumptions import applies, unmet_assumption
from tokeneq.equilibrium.outcome import Outcome, firm_accounts
from tokeneq.equilibrium.valuations import (
    TIE,
    Links,
    log_prices_of,
    margins_by_family,
    money_ranges,
    nobody_trades,
)
from tokeneq.errors import listed
from tokeneq.formats import percent

PINNED = -1  # in place of a group: the price is 0, or the tax fixes it
_MOST_ENTRIES = 50_000  # in the linear programme; further traders are left where they are
_MOST_GOODS_IN_BASKETS = 1000  # for a test of rank, whose time is cubic
_MOST_OF_A_KIND = 5  # of notes


class Openings(NamedTuple):
    """A sentence for each way in which prices are not determined."""

    of_idle_goods: list[str]
    of_traded_goods: list[str]  # each of these shows that there are other equilibria
    not_examined: list[str]


def notes_on(economy: Economy, outcome: Outcome, openings: Openings) -> list[str]:
    notes = [*_on_scale(economy), *_on_free_goods(economy, outcome), *chain(*openings)]
    if economy.lasting_hoarders.any() and not economy.never_spent(outcome.hoards).any():
        notes.append(
            "Prices fall just fast enough for a hoard to be kept for ever. This steady path has no "
            "such hoard, but each size of one may give another path."
        )
    return notes


def _on_scale(economy: Economy) -> Iterator[str]:
    numeraire = economy.policy.numeraire
    unit = "sum to 1" if numeraire is None else f"are counted in {numeraire!r}"
    if economy.cycle:
        growth = f", and prices and hoards grow by {percent(economy.cycle.growth - 1)} a cycle"
        yield (
            "The periods repeat for ever, and this is their first cycle. Holdings are the same in "
            f"every cycle{'' if economy.is_walrasian else growth}."
        )
    if economy.is_frictionless:
        yield f"With no tax and no tokens, prices are relative. They {unit}."
    elif economy.is_walrasian:
        yield (
            "With no tokens, nothing taxed is traded and no tax is due, so the price level is not "
            "determined: every condition holds at any price level. Prices are relative, and "
            f"{unit}."
        )
    if economy.is_walrasian and economy.is_dated and numeraire is not None:
        yield f"Inflation and interest rates are counted in {numeraire!r} too."
    elif economy.is_walrasian and economy.is_dated:
        yield (
            "Each period's prices are scaled to sum to 1 separately, so price levels, inflation "
            "and interest rates mean nothing by themselves. Name a numeraire to count them in a "
            "good."
        )


def _on_free_goods(economy: Economy, outcome: Outcome) -> Iterator[str]:
    if not applies("free goods", economy):
        return
    offered = np.array([market.available for market in economy.markets])
    wanted = np.array([market.wanted for market in economy.markets])
    nobody = (
        "Nobody wants {}" if economy.firms is None else "No trader wants {} and no firm uses it"
    )
    yield from _about(economy, offered & ~wanted, nobody + ", so its price is 0.")
    absent = ~offered & (not economy.has_periods)
    yield from _about(economy, absent, "Nobody owns or wants {}; its price of 0 is arbitrary.")
    free = wanted & (outcome.prices == 0)
    if economy.firms is not None:
        made = firm_accounts(economy, outcome).sold.any(axis=1)
        none = free & ~made & np.array([market.supply == 0 for market in economy.markets])
        yield from _about(
            economy, none, "Nobody owns or makes {}, and it has no takers at a price of 0."
        )
        free &= ~none
    yield from _about(economy, free, "There is more of {} than anyone can use, so it is free.")


def open_prices(economy: Economy, outcome: Outcome) -> Iterator[str]:
    return chain(*openings_in(economy, outcome)[:2])


def openings_in(economy: Economy, outcome: Outcome) -> Openings:
    if unmet := unmet_assumption(economy, "open prices"):
        return Openings([], [], [f"Whether prices are determined was not examined, as {unmet}."])
    groups = price_groups(economy, outcome)
    sizes = np.bincount(groups.ravel() - PINNED)[groups - PINNED]
    untraded = nobody_trades(economy, outcome)
    # With relative prices, a good that has no other to be compared with is determined.
    by_period = economy.is_walrasian and not economy.policy.loans
    priced = (outcome.prices > 0).sum(axis=1 if by_period else None, keepdims=True)
    movable = (groups != PINNED) & ((sizes < priced) | (not economy.is_walrasian))
    alone = movable & (sizes == 1) & untraded
    deal = "buy or sell" if economy.firms is None else "buy, sell or make"
    band = (
        "Nobody trades {}, so its price is not unique: at any price in a range, nobody would want "
        f"to {deal} it. In Python, `price_bands` gives that range."
    )
    openings = Openings(list(_about(economy, alone, band)), [], [])
    groups = np.where(movable & ~alone, groups, PINNED)
    traded = np.where(untraded, PINNED, groups)
    if economy.is_walrasian:
        about_groups = _on_islands(economy, groups, by_period)
        moves_trade = any(_on_islands(economy, traded, by_period))
    else:
        about_groups = _on_untaxed_groups(economy, groups)
        moves_trade = bool((traded != PINNED).any())
    (openings.of_traded_goods if moves_trade else openings.of_idle_goods).extend(about_groups)
    periods = range(economy.shape[0])
    only_in_baskets = np.array([_only_in_baskets(economy, outcome, now) for now in periods])
    if (too_many := only_in_baskets.sum(axis=1) > _MOST_GOODS_IN_BASKETS).any():
        only_in_baskets[too_many] = False
        openings.not_examined.append(
            f"Over {_MOST_GOODS_IN_BASKETS:,} priced goods are used only in fixed proportions, "
            "which is too many to examine whether those proportions leave prices open."
        )
    openings.of_traded_goods.extend(_on_continua(economy, outcome, only_in_baskets))
    if economy.firms is not None:
        openings.of_traded_goods.extend(_on_tied_firms(economy, economy.firms.names, outcome))
        if any(family.linear_in for family in economy.markets[0].families):
            openings.not_examined.append(
                "Linear and Leontief traders can be indifferent between plans. Whether their plans "
                "could change together with the firms' activities was not examined."
            )
    return openings


def _on_continua(economy: Economy, outcome: Outcome, only_in_baskets: Flags) -> Iterator[str]:
    """Prices that can move only together with the holdings."""
    if (owners := economy.never_spent(outcome.hoards)).any():
        yield (
            f"The size of the hoard that trader {listed(economy.traders[owners])} keeps for ever "
            "is not determined: prices fall just fast enough to make up for the discount. The size "
            "and the owners shown are arbitrary, and prices, holdings and welfare depend on them."
        )
    if timing_is_open(economy, outcome):
        yield (
            "The price levels and interest rates are not determined: some traders are indifferent "
            "about the period in which they trade. Their choice decides when the tax is paid, and "
            "so what tokens are worth in each period."
        )
    rigid = [
        _in_fixed_proportions(economy, outcome, *period) for period in enumerate(only_in_baskets)
    ]
    yield from _about(
        economy,
        np.array(rigid),
        "The prices of {} are not determined: these goods are used only in fixed proportions, "
        "and their supplies are in exactly those proportions. Other prices, with other holdings, "
        "clear the same markets.",
    )
    if not (economy.is_walrasian or economy.periods_are_linked) and applies("lone good", economy):
        lone = np.array([market.wanted & (market.wanted.sum() == 1) for market in economy.markets])
        yield from _about(
            economy,
            lone,
            "The price of {} is not determined: it is sold only to raise the poll tax, so the "
            "value of its sales, and the tax on them, are the same at any price at which the poll "
            "tax can be paid.",
        )


def _on_islands(economy: Economy, groups: Indices, by_period: bool) -> Iterator[str]:
    spans = np.eye(len(groups), dtype=bool) if by_period else np.ones((1, len(groups)), dtype=bool)
    split = [span for span in spans if len(set(groups[span].ravel()) - {PINNED}) > 1]
    for span in split[:_MOST_OF_A_KIND]:
        within = np.where(span[:, None], groups, PINNED)
        note = (
            "Relative prices are not determined between groups of goods that are never traded for "
            f"each other: {_described(economy, within)}. Only the price ratios within each group "
            "are determined."
        )
        if economy.has_periods and not by_period:
            note += (
                " Interest rates, price levels and inflation depend on the arbitrary ratios shown."
            )
        yield note
    if len(split) > _MOST_OF_A_KIND:
        yield f"The same holds in {len(split) - _MOST_OF_A_KIND:,} more periods."


def _on_untaxed_groups(economy: Economy, groups: Indices) -> Iterator[str]:
    if (groups != PINNED).any():
        yield (
            "The level of prices is not determined for these goods: "
            f"{_described(economy, groups)}. Only the tax ties prices to tokens, and these goods "
            "are never traded for anything taxed. The level shown is arbitrary, and the overall "
            "price level and the value of trade depend on it."
        )


def _described(economy: Economy, groups: Indices) -> str:
    numbers = list(dict.fromkeys(groups[groups != PINNED].tolist()))
    shown = []
    for number in numbers[:_MOST_OF_A_KIND]:
        parts = _named(economy, groups == number)
        shown.append(f"({'; '.join(parts[:2])}{'; and others' * (len(parts) > 2)})")
    more = len(numbers) - len(shown)
    return ", ".join(shown) + f" and {more:,} more" * bool(more)


def _named(economy: Economy, chosen: Flags) -> list[str]:
    """Goods chosen by period, in words. Periods with the same goods are named together."""
    alike: dict[bytes, list[int]] = {}
    for period in np.flatnonzero(chosen.any(axis=1)).tolist():
        alike.setdefault(chosen[period].tobytes(), []).append(period)
    names = []
    for periods in alike.values():
        when = f" in period{'s' * (len(periods) > 1)} {listed(economy.periods[periods])}"
        names.append(listed(economy.goods[chosen[periods[0]]]) + when * economy.has_periods)
    return names


def _about(economy: Economy, chosen: Flags, sentence: str) -> Iterator[str]:
    names = _named(economy, chosen)
    yield from map(sentence.format, names[:_MOST_OF_A_KIND])
    if len(names) > _MOST_OF_A_KIND:
        yield f"The same holds for {len(names) - _MOST_OF_A_KIND:,} more sets of goods and periods."


# Groups of prices.


def price_groups(economy: Economy, outcome: Outcome) -> Indices:
    """By period and good, a number shared by the prices that cannot move against each other.

    Two prices are held together by a trader who trades both goods, or is indifferent at the margin
    both ways. A group in which tax is paid has its level fixed by the tokens. Any other group can
    be scaled a little on its own, and every condition still holds.
    """
    priced = outcome.prices > 0
    if _trade_joins_everything(economy, outcome):
        apart = not economy.policy.loans
        whole = np.arange(len(priced))[:, None] * apart if economy.is_walrasian else PINNED
        return np.where(priced, whole, PINNED)
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    with np.errstate(all="ignore"):
        ties, nodes = _ties(economy, outcome)
    graph = coo_array((np.ones(ties.shape[1]), tuple(ties)), shape=(nodes, nodes))
    groups = connected_components(graph, connection="strong")[1][: priced.size]
    groups = groups.reshape(priced.shape).astype(np.intp)
    anchors = (economy.markets[0].wedges > 0) & outcome.trades.any(axis=1)
    anchors |= _dealings_of_firms(economy, outcome)[1]
    if economy.cycle and economy.cycle.growth != 1 and not economy.policy.loans:
        # Hoards that grow from cycle to cycle take up tokens, as a tax does.
        savers = (outcome.hoards > 0) | (economy.carried_in(outcome.hoards) > 0)
        anchors |= outcome.trades.any(axis=1, where=savers[:, :, None])
    return np.where(priced & ~np.isin(groups, groups[priced & anchors]), groups, PINNED)


def _dealings_of_firms(economy: Economy, outcome: Outcome) -> tuple[Flags, Flags]:
    """By period, the priced goods of each firm that breaks even, and those that bear its tax."""
    if (firms := economy.markets[0].production) is None:
        priced = outcome.prices > 0
        return np.zeros((len(priced), 0, priced.shape[1]), dtype=bool), np.zeros_like(priced)
    accounts = firm_accounts(economy, outcome)
    used = (firms.inputs.used | firms.outputs.used) & (outcome.prices[:, None] > 0)
    taxed = accounts.bought * firms.input_wedges + accounts.sold * firms.output_wedges != 0
    return used & (accounts.losses <= TIE)[..., None], (used & taxed).any(axis=1)


def _trade_joins_everything(economy: Economy, outcome: Outcome) -> bool:
    """The usual case, which the first block of traders settles."""
    joined = np.zeros(economy.shape[1], dtype=bool)
    of_firms, taxed = _dealings_of_firms(economy, outcome)
    for period, (market, prices, _, trades) in enumerate(outcome.by_period(economy.markets)):
        priced, reached = prices > 0, taxed[period] & (not economy.is_walrasian)
        if not economy.policy.loans:
            joined[:] = False
        for block in market.blocks:
            traded = (trades[block] != 0) & priced
            if not economy.is_walrasian:
                reached |= traded.any(axis=0) & (market.wedges > 0)
            elif not reached.any() and not (period and economy.policy.loans):
                reached = traded[traded.sum(axis=1).argmax()].copy()
            for _ in range(3):
                joined[block] |= traded[:, reached].any(axis=1)
                reached |= traded[joined[block]].any(axis=0)
                reached |= of_firms[period, of_firms[period] @ reached].any(axis=0)
            if (reached == priced).all():
                break
        else:
            return False
    return True


def _ties(economy: Economy, outcome: Outcome) -> tuple[Indices, int]:
    """Edges from each price to those that cannot fall unless it does, and the number of nodes.

    The nodes are the dated goods, and then the cost of utility to each dated trader. One who trades
    is merged with a good traded, which keeps the graph small.
    """
    periods, traders, goods = economy.shape
    nodes = periods * (goods + traders)
    node_of = periods * goods + np.arange(periods * traders).reshape(periods, traders)
    values, links = money_ranges(economy, outcome), Links.of(economy, outcome)
    single = values.most - values.least <= TIE
    edges = []
    for period, terms in enumerate(log_prices_of(economy, outcome)):
        market, priced = economy.markets[period], outcome.prices[period] > 0
        holdings, trades = outcome.holdings[period], outcome.trades[period]
        for block in market.blocks:
            traded = (trades[block] != 0) & priced
            own = node_of[period, block]
            own[:] = np.where(traded.any(axis=1), period * goods + traded.argmax(axis=1), own)
            would_buy, would_sell = np.zeros((2, *traded.shape), dtype=bool)
            families = margins_by_family(market, terms, holdings, trades, block)
            for family, rows, tastes, margins in families:
                money = values.least[period, block][rows]
                buying, selling = family.trading_gains(tastes, margins, money)
                # Within a period whole baskets can be exchanged for nothing else.
                has_choice = family.linear_in != "baskets" or economy.periods_are_linked
                would_buy[rows] = has_choice & (buying >= -2 * TIE)
                would_sell[rows] = has_choice & (selling >= -2 * TIE) & margins.held
            at_margin = single[period, block, None] & priced
            who, what = np.nonzero(traded | would_buy & at_margin)
            edges.append(np.unique(own[who] * nodes + period * goods + what))
            who, what = np.nonzero(traded | would_sell & at_margin)
            edges.append(np.unique((period * goods + what) * nodes + own[who]))
    of_firms = _dealings_of_firms(economy, outcome)[0]
    if of_firms.size:
        when, firm, what = np.nonzero(of_firms)
        first, other = when * goods + of_firms.argmax(axis=2)[when, firm], when * goods + what
        edges += [first * nodes + other, other * nodes + first]
    now, later = node_of, np.roll(node_of, -1, axis=0)
    if links.loans:
        forward = back = economy.lives_on
    elif links.hoarding is not None:
        worth = values.least + links.discounting
        next_cycle = worth[:1] + (0 if links.per_cycle is None else links.per_cycle)
        rises = np.diff(worth, axis=0, append=next_cycle)
        level = (np.abs(rises) <= 2 * TIE) & single & np.roll(single, -1, axis=0)
        back = links.hoarding
        forward = back | level & economy.lives_on
    else:
        forward = back = np.zeros(now.shape, dtype=bool)
    edges += [np.unique((now * nodes + later)[forward]), np.unique((later * nodes + now)[back])]
    return np.array(np.divmod(np.concatenate(edges), nodes)), nodes


# Timing.


class _Moves(NamedTuple):
    """Changes that cost a trader no utility per token. A move has an entry for each good in it."""

    traders: Indices
    periods: Indices
    items: Indices  # the good, or -1 for a basket
    goods: Indices
    spending: Floats  # 1 in all for more of the item, and -1 for less
    values: Floats  # of the change in the good, at its selling price


def timing_is_open(economy: Economy, outcome: Outcome) -> bool:
    """Whether moves that keep every budget and market can change an interest rate."""
    if economy.is_walrasian or not (economy.has_periods and economy.policy.loans):
        return False
    linear = any(family.linear_in for family in economy.markets[0].families)
    if not (linear and applies("open timing", economy)):
        return False
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    periods, traders, goods = economy.shape
    with np.errstate(all="ignore"):
        found = list(_indifferent_moves(economy, outcome))
    if not found:
        return False
    moves = _Moves(*map(np.concatenate, zip(*found, strict=True)))
    items = (moves.traders * periods + moves.periods) * (goods + 1) + moves.items + 1
    choosing = np.bincount(np.unique(items) // (periods * (goods + 1)), minlength=traders) > 1
    choosing &= (np.bincount(moves.traders, minlength=traders) * choosing).cumsum() <= _MOST_ENTRIES
    if not (kept := choosing[moves.traders]).any():
        return False
    moves = _Moves._make(part[kept] for part in moves)
    columns = np.unique(2 * items[kept] + (moves.spending > 0), return_inverse=True)[1]
    markets = traders + moves.periods * goods + moves.goods
    rows = np.unique(np.append(moves.traders, markets), return_inverse=True)[1]
    balances = coo_array((np.append(moves.spending, moves.values), (rows, np.tile(columns, 2))))
    # Tax paid sooner raises interest, unless a hoard shrinks instead; paid later, it lowers it.
    can_rise = ~outcome.hoards.any(axis=1)
    can_fall = can_rise & ((outcome.interest_rates > TIE) | (not economy.can_hoard))
    unlike = np.sqrt(np.arange(2, periods + 2)) * (np.arange(periods) < periods - 1)
    for weights in (-unlike * can_rise, unlike * can_fall):
        by_period = weights[::-1].cumsum()[::-1] / unlike.sum()
        aim = np.bincount(columns, moves.spending * by_period[moves.periods])
        best = linprog(aim, A_eq=balances, b_eq=np.zeros(balances.shape[0]), bounds=(0, 1))
        if best.success and best.fun < -1e-6:
            return True
    return False


def _indifferent_moves(economy: Economy, outcome: Outcome) -> Iterator[_Moves]:
    worth = money_ranges(economy, outcome)
    for period, terms in enumerate(log_prices_of(economy, outcome)):
        market = economy.markets[period]
        choices = outcome.holdings[period], outcome.trades[period]
        for block in market.blocks:
            for family, rows, tastes, margins in margins_by_family(market, terms, *choices, block):
                if not family.linear_in:
                    continue
                who = np.arange(block.start, block.stop)[rows]
                basket = family.linear_in == "baskets"
                wanted = (tastes.weights > 0) & (terms.selling > -np.inf)
                buying = family.trading_gains(tastes, margins, worth.most[period, who])[0]
                selling = family.trading_gains(tastes, margins, worth.least[period, who])[1]
                for sign, log_prices, gains, able in (
                    (1, margins.log_cost_of_more, buying, wanted),
                    (-1, margins.log_gain_from_less, selling, wanted & (margins.holdings > 0)),
                ):
                    costs = tastes.weights * np.exp(log_prices)
                    shares = costs / (costs.sum(axis=1, keepdims=True) if basket else costs)
                    at = np.nonzero(able & (np.abs(gains) <= TIE))
                    spending = sign * shares[at]
                    yield _Moves(
                        who[at[0]],
                        np.full_like(at[0], period),
                        np.where(basket, -1, at[1]),
                        at[1],
                        spending,
                        spending * np.exp(terms.selling[at[1]] - log_prices[at]),
                    )


# Fixed proportions.


def _only_in_baskets(economy: Economy, outcome: Outcome, period: int) -> Flags:
    """The priced, traded goods that nobody holds but in fixed proportions."""
    goods: Flags = outcome.prices[period] > 0
    if not (economy.firms or any(one.has_baskets for one in economy.markets[period].families)):
        return np.zeros_like(goods)
    for held, baskets in _held_in_baskets(economy, outcome, period):
        goods &= ~((held != 0) & (baskets == NO_BASKET)).any(axis=0)
        if goods.sum() < 2:
            break
    if goods.sum() > 1:
        goods &= ~nobody_trades(economy, outcome)[period]
    return goods


def _in_fixed_proportions(economy: Economy, outcome: Outcome, period: int, goods: Flags) -> Flags:
    """Of those, such as left and right shoes in equal supply, which all hold only in pairs."""
    if goods.sum() < 2:
        return np.zeros_like(goods)
    # A triangular factor has the rank of all the baskets so far.
    spanned = np.zeros((0, goods.sum()))
    factor, market = np.zeros((0, goods.sum())), economy.markets[period]
    for held, baskets in _held_in_baskets(economy, outcome, period):
        if not held[:, goods].any():
            continue
        shares, baskets = held[:, goods] / market.quantity_scale[goods], baskets[:, goods]
        rows = [_triangular(shares * (baskets == basket)) for basket in np.unique(baskets)]
        factor = np.asarray(np.linalg.qr(np.vstack([factor, *rows]), mode="r"))
        _, strengths, directions = np.linalg.svd(factor, full_matrices=False)
        spanned = directions[strengths > 1e-11 * strengths.max(initial=0.0)]
        if len(spanned) == goods.sum():
            break
    goods = goods.copy()
    goods[goods] = (spanned**2).sum(axis=0) < 1 - 1e-9
    return goods


def _triangular(rows: Floats) -> Floats:
    """No more rows than there are goods in use, with the span of these at like sizes."""
    used, sizes = rows.any(axis=0), np.abs(rows).max(axis=1, keepdims=True)
    factor = np.zeros((min(len(rows), int(used.sum())), rows.shape[1]))
    if used.any():
        factor[:, used] = np.linalg.qr(rows[:, used] / np.where(sizes > 0, sizes, 1.0), mode="r")
    return factor


def _held_in_baskets(
    economy: Economy, outcome: Outcome, period: int
) -> Iterator[tuple[Floats, Indices]]:
    """For some agents at a time: what they use beyond subsistence, and the baskets of that."""
    market = economy.markets[period]
    if (firms := market.production) is not None:
        plans = firms.plans(market.selling_prices(outcome.prices[period]))
        inputs, outputs = plans.at(outcome.activities[period])[:2]
        fixed_in, fixed_out = (side.baskets == 0 for side in (firms.inputs, firms.outputs))
        yield inputs * fixed_in - outputs * fixed_out, np.zeros(inputs.shape, dtype=np.intp)
        yield inputs * ~fixed_in, firms.inputs.baskets
        yield outputs * ~fixed_out, firms.outputs.baskets
    for block in market.blocks:
        for family, rows, tastes in market.by_family(block):
            needs = 0 if tastes.subsistence is None else tastes.subsistence
            held = np.maximum(outcome.holdings[period, block][rows] - needs, 0.0)
            yield held * (tastes.weights > 0), family.of_surplus.baskets(tastes)


# Activities.


def _on_tied_firms(economy: Economy, names: pd.Index, outcome: Outcome) -> Iterator[str]:
    tied = [_tied_firms(economy, outcome, period) for period in range(economy.shape[0])]
    for period in np.flatnonzero(np.any(tied, axis=1))[:_MOST_OF_A_KIND].tolist():
        when = f" in period {economy.periods[period]!r}" * economy.has_periods
        yield (
            f"The activity of firm {listed(names[tied[period]])}{when} is not determined: other "
            "activities make the same goods for traders at the same prices. Those shown are "
            "arbitrary."
        )


def _tied_firms(economy: Economy, outcome: Outcome, period: int) -> Flags:
    """Those whose activities can move while each market stays cleared. The tax then stays too."""
    market, prices, activities = (
        economy.markets[period],
        outcome.prices[period],
        outcome.activities[period],
    )
    assert market.production is not None
    with np.errstate(all="ignore"):
        plans = market.production.plans(market.selling_prices(prices))
        net = (plans.outputs - plans.inputs) / (market.quantity_scale + 1e-300)
    even: Flags = market.production.open & (plans.losses <= TIE) & np.isfinite(net).all(axis=1)
    surplus = activities[even] @ net[even] - market.counts @ outcome.trades[period] / (
        market.quantity_scale + 1e-300
    )
    net = net[even] / (np.abs(net[even]).max(axis=1, keepdims=True) + 1e-300)
    from scipy.linalg import null_space

    ways = null_space(net[:, prices > 0].T, 1e-9)
    moved = np.zeros(len(net), dtype=bool)
    if ways.size:
        from scipy.optimize import linprog

        # An idle firm cannot shrink, nor can a free good that is all used up run short.
        limits = np.vstack(
            [ways[activities[even] == 0], net[:, (prices == 0) & (surplus < TIE)].T @ ways]
        )
        aim = np.sqrt(np.arange(2, ways.shape[1] + 2))
        for sign in (1, -1):
            best = linprog(sign * aim, -limits, np.full(len(limits), 1e-12), bounds=(-1, 1))
            moved |= best.success and np.abs(ways @ best.x) > 1e-5
    even[even] = moved
    return even
