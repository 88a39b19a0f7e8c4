"""Proofs that there is no monetary equilibrium. A solver's failure is never one of them.

docs/proofs.md has the proofs, and `assumptions.ACCEPTED` the economies of which each may speak.

- Tokens that cannot be collected: no tax, one type of trader, one good, or too high a poll tax.
- A tax that stops trade, as no cycle of trades gains more than its tax: see critical_rate.py.
- A tax without tokens, which falls due because someone wants a taxed trade at any prices.
- Needs that cannot be met. Budgets are linear inequalities in prices, and by Farkas' lemma a
  weighted sum of them can show that no prices meet them all. A linear programme finds the weights.
"""

from collections.abc import Sequence

import numpy as np

from tokeneq.arrays import ROUNDING, Flags, Floats, Indices, row_blocks
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.equilibrium.assumptions import applies
from tokeneq.equilibrium.critical_rate import (
    best_cycle_mean,
    critical_wedge,
    marginals_at_endowments,
    taxes_stop_trade,
)
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.steady_paths import why_no_steady_path
from tokeneq.errors import InputError, NoMonetaryEquilibrium, listed
from tokeneq.formats import percent

_CLEAR_GAIN = 1e-7  # in logs; the check could not tell a smaller one from none
_MARGIN = 1e-6  # asked of the linear programme, so that its own tolerance cannot make a proof
_MOST_CELLS = 50_000  # of the linear programme; a proof from some traders holds for all


def refuse_if_evident(economy: Economy) -> None:
    """Raise NoMonetaryEquilibrium for the cases that need little computation."""
    if reason := why_needs_go_unmet(economy) or why_no_steady_path(economy):
        raise NoMonetaryEquilibrium(reason, None)
    if economy.is_frictionless:
        return
    if reason := (_tokenless_obstacle if economy.is_walrasian else _evident_obstacle)(economy):
        raise NoMonetaryEquilibrium(reason, critical_tax_rate(economy))


def hint(economy: Economy) -> str:
    """A likely cause when nothing was found and nothing proved, or an empty string."""
    if not applies("likely causes", economy):
        return ""
    if (name := economy.policy.numeraire) is not None and economy.is_frictionless:
        if all(market.scarce[market.numeraire] for market in economy.markets):
            return ""
        return (
            f"The numeraire {name!r} may be in surplus, with a price of 0, and then no price can "
            "be counted in it. Try another numeraire."
        )
    if (hoarders := economy.lasting_hoarders).any():
        return (
            f"Prices would fall at least as fast as trader {listed(economy.traders[hoarders])} "
            "discounts the future. There may be steady paths on which a hoard is kept for ever. "
            "Only a few sizes of hoard were tried. Raise token_growth, or let tokens expire."
        )
    if not economy.is_walrasian and not economy.markets[0].wedges.any():
        return (
            "With no tax, tokens can have a value only if traders hoard all the new tokens, for "
            "ever. If there is such an equilibrium, a very low tax rate will give one close to it."
        )
    if economy.is_frictionless or not economy.is_walrasian:
        return ""
    return (
        "There is a tax but no tokens to pay it with, so an equilibrium needs everyone to be "
        "content without trading any taxed good. Issue tokens, or set tax_rate to 0 as well."
    )


def _in_period(economy: Economy, period: int) -> str:
    return f" in period {economy.name_of('period', period)!r}" if economy.has_periods else ""


# Tokens that the tax cannot collect.


def _evident_obstacle(economy: Economy) -> str | None:
    no_tax = applies("no tax", economy)
    untaxed = [no_tax and not _has_tax(market) for market in economy.markets]
    # On a steady path that grows, traders' hoards can take up each new issue in place of a tax.
    growing = economy.cycle is not None and economy.cycle.growth > 1
    hoards_grow = growing and economy.can_hoard and not economy.policy.loans
    if all(untaxed) and not hoards_grow:
        return (
            "Tokens have no value without a tax: the bank never asks for them back, so nobody "
            "wants to end up with one. Tax a good that traders want, or set tokens to 0 as well "
            "for Walrasian exchange."
        )
    for period, lives_on in enumerate(economy.lives_on):
        if untaxed[period] and not (economy.can_hoard and lives_on.any()):
            return (
                f"Tokens have no value{_in_period(economy, period)}: nothing that traders want is "
                "taxed then, so the bank cannot collect the tokens, and nobody can save them for "
                "later. Tax a good in that period."
            )
    if economy.shape[1] == 1 and applies("one trader", economy):
        return (
            "Tokens have no value with one type of trader: identical members gain nothing from "
            "trading, so no tax is paid. Add a trader with other endowments or tastes."
        )
    if not applies("sales cannot fit the tax", economy):
        return None
    capped = not economy.lasting_hoarders.any()
    for period, market in enumerate(economy.markets):
        if reason := _spending_obstacle(market, _in_period(economy, period), capped):
            return reason
    return None


def _has_tax(market: Market) -> bool:
    """Whether any purchase or sale could bring the bank a token."""
    of_firms = market.all_wedges[market.shape[1] :]
    return bool((market.wedges[market.wanted] > 0).any() or (of_firms > 0).any())


def _spending_obstacle(market: Market, when: str, capped: bool) -> str | None:
    """The tax is at least the tokens issued. It is `capped` at that unless a hoard can shrink."""
    debts = float(market.counts @ np.maximum(-market.money, 0.0))
    lowest = _wedge_of(market)
    most_sales = market.tokens_issued / lowest if lowest else np.inf
    if capped and debts > most_sales * (1 + ROUNDING):
        return (
            f"The poll tax cannot be paid{when}. Its payers must raise {debts:.6g} tokens by "
            "selling goods. But the tax on all sales must equal the tokens issued, which at this "
            f"rate limits sales to {most_sales:.6g}. Lower the poll tax or the tax rate, or issue "
            "more tokens."
        )
    if market.wanted.sum() == 1 and debts < most_sales * (1 - ROUNDING):
        return (
            f"Tokens have no value with one good{when}: nobody sells it in order to buy it back, "
            "so too little tax is paid for the bank to collect its tokens. Add a second good that "
            "traders want."
        )
    return None


# A tax so high that it stops trade.


def critical_tax_rate(economy: Economy) -> float | None:
    """The tax rate at and above which tokens have no value, because the tax stops all trade.

    It follows from the endowments and tastes, without solving.

    Periods are tested one by one. If their tax rates differ, no single rate is critical.

    Args:
        economy: The economy. How high its tax rate is makes no difference.

    Returns:
        A rate (0.2 is 20%), which may be infinite. It is None where the exact test does not apply.
            That needs CES or Cobb-Douglas traders without nests or subsistence, one tax rate, no
            transfers, and periods that neither loans nor hoards link.

    Examples:
        >>> import tokeneq
        >>> rate = tokeneq.critical_tax_rate(tokeneq.example("paper/tokens"))
        >>> print(f"{rate:.0%}")
        114%
    """
    markets = economy.markets
    would_hoard = economy.has_periods and economy.policy.token_life == "durable"  # given tokens
    if would_hoard or not applies("critical rate", economy):
        return None
    if len({_wedge_of(market) for market in markets}) > 1:
        return None  # each season has a rate of its own, so no one rate is critical
    wedge = np.inf
    for market in markets:
        wedge = min(wedge, critical_wedge(market, enough=wedge))
    return _as_rate(markets[0], wedge)


def refuse_if_tax_too_high(economy: Economy) -> None:
    """Raise NoMonetaryEquilibrium if the tax of some period is proved to stop its trade."""
    if economy.is_walrasian:
        return
    # The proofs need a period in which everyone must spend all their money, and has no debt to pay.
    closing = ~economy.lives_on.any(axis=1) & (not economy.policy.loans)
    failing = []
    for period in np.flatnonzero(closing | (not economy.periods_are_linked)).tolist():
        market = economy.markets[period]
        if applies("critical rate", economy, period):
            critical = _as_rate(market, critical_wedge(market, enough=_wedge_of(market)))
            if (rate := float(market.tax_rates[market.wanted].min())) >= critical:
                failing.append((critical, period, rate))
        elif applies("taxes stop trade", economy, period) and taxes_stop_trade(market):
            raise NoMonetaryEquilibrium(_why_trade_stops(market, _in_period(economy, period)))
    if not failing:
        return
    critical, period, rate = min(failing)
    when = _in_period(economy, period)
    if critical == 0:
        raise NoMonetaryEquilibrium(_no_gains(when), critical)
    given, limit = percent(rate, 5, apart_from=critical), percent(critical, 5, apart_from=rate)
    raise NoMonetaryEquilibrium(
        f"Tokens have no value{when}: the tax rate of {given} is at or above the critical rate of "
        f"{limit}, where the tax outweighs the gains from trade. The bank cannot collect its "
        "tokens, so prices would be bid up without limit. Set the rate below "
        f"{percent(critical, 5, toward=0, to_type=True)}.",
        critical,
    )


def _no_gains(when: str) -> str:
    return (
        f"Tokens have no value at any tax rate{when}: some traders who hold tokens can find no "
        "seller, because the owners of the goods that they want gain nothing from trading. Prices "
        "would be bid up without limit. Traders need more varied endowments or tastes."
    )


def _why_trade_stops(market: Market, when: str) -> str:
    remedy = "Lower the tax rates, or tax the goods that traders gain most by trading."
    if not np.ptp(market.wedges[market.wanted]):
        if not (highest := _as_rate(market, critical_wedge(market))):
            return _no_gains(when)
        remedy = (
            f"The same holds at any rate above {percent(highest, 5, toward=np.inf, to_type=True)}."
        )
    return (
        f"Tokens have no value{when}: the tax outweighs the gain from every exchange that their "
        "holders could start, directly or through other traders. The bank cannot collect its "
        "tokens, so prices would be bid up without limit. " + remedy
    )


def _wedge_of(market: Market) -> float:
    """The lowest on any good that is wanted."""
    return float(market.wedges[market.wanted].min())


def _as_rate(market: Market, wedge: float) -> float:
    return wedge / (1 + wedge) if market.taxes_sales and wedge < np.inf else wedge


# A tax with no tokens to pay it: an equilibrium exists only if nobody wants a taxed trade.


def _tokenless_obstacle(economy: Economy) -> str | None:
    if reason := why_tax_falls_due(economy):
        return (
            f"There is a tax but no tokens to pay it with, and {reason}. Issue tokens, or set "
            "tax_rate to 0 as well for Walrasian exchange."
        )
    if economy.stated_money[1].any() and economy.policy.numeraire is not None:
        raise InputError(
            "Transfers can be counted in a numeraire good only in Walrasian exchange, and this "
            "economy has a tax. Set tax_rate to 0, or transfer endowments instead."
        )
    if economy.stated_money[1].any():
        raise InputError(
            "With no tokens only the exempt goods can trade, and the price level is not "
            "determined. So the transfers, which are counted in tokens, have no definite value. "
            "Issue tokens, or transfer endowments instead."
        )
    return None


def why_tax_falls_due(economy: Economy) -> str | None:
    """A proof that something taxed is traded at any prices, if we have one."""
    if not applies("tax without tokens", economy):
        return None
    exempt = [market.wanted & (market.wedges == 0) for market in economy.markets]
    transfers = bool(economy.stated_money[1].any())
    if transfers and not np.any(exempt):
        return "those who pay a poll tax must sell something that is taxed"
    # A lone exempt good can be traded only for money, or for itself at another time.
    lone_good_trades = transfers or (economy.has_periods and economy.policy.loans)
    for period, (market, free_of_tax) in enumerate(zip(economy.markets, exempt, strict=True)):
        can_trade = free_of_tax & (lone_good_trades or free_of_tax.sum() > 1)
        if _someone_would_trade(market, market.wanted & ~can_trade):
            return (
                f"at any prices someone would buy or sell a taxed good{_in_period(economy, period)}"
            )
    return None


def _someone_would_trade(market: Market, stuck: Flags) -> bool:
    """Whether no prices leave everyone content with their endowments of the `stuck` goods."""
    insatiable = market.per_trader(lambda family: family.insatiable)
    noise = ROUNDING * market.endowments
    owns, lacks, wants = market.spare > noise, market.spare < -noise, market.weights > 0
    priced = wants[insatiable].any(axis=0)  # these cannot be free
    stuck, everything = stuck & priced, (stuck == market.wanted).all()
    if not stuck.any():
        return False
    if (lacks & stuck).any():
        return True
    has_means = owns[:, priced].any(axis=1) & ~lacks.any(axis=1)  # needs may take all the means
    if (owns & ~wants & stuck)[insatiable].any():
        return True
    must_buy = market.interior & insatiable & has_means & (not market.transfers.any())
    if (wants & ~owns & stuck)[must_buy].any():
        return True
    # In a nest, the rate between two goods depends on the holdings of those that do trade.
    separable = market.per_trader(lambda family: family.separable)
    known = insatiable & has_means & (everything | separable)
    if not known.any():
        return False
    with np.errstate(all="ignore"):
        marginals = marginals_at_endowments(market)[np.ix_(known, stuck)]
    usable = np.isfinite(marginals)
    to_buy = np.where(usable, marginals - np.log1p(market.wedges[stuck]), -np.inf)
    to_sell = np.where(usable & owns[np.ix_(known, stuck)], marginals, np.inf)
    return best_cycle_mean(to_buy, to_sell, _CLEAR_GAIN) > _CLEAR_GAIN


# Who cannot afford their subsistence quantities: at given prices or, with a proof, at any.


def unable_to_subsist(economy: Economy, outcome: Outcome, margin: float = -ROUNDING) -> Flags:
    """The traders whose means at these prices fall short of 1 + `margin` times their needs."""
    return _needy(economy.markets) & unable_to_pay(economy, outcome, margin)


def _needy(markets: Sequence[Market]) -> Flags:
    needy = np.zeros(markets[0].shape[0], dtype=bool)
    for market in markets:
        if market.subsistence is not None:
            needy |= market.subsistence.any(axis=1)
    return needy


def unable_to_pay(economy: Economy, outcome: Outcome, margin: float = -ROUNDING) -> Flags:
    """As `unable_to_subsist`, with those who need nothing but cannot pay a poll tax."""
    left = np.zeros(economy.shape[:2])
    for now, (market, prices) in enumerate(zip(economy.markets, outcome.prices, strict=True)):
        selling = market.selling_prices(prices)
        left[now] = market.money - _forced_outlays(market, slice(None)) @ selling
        if market.subsistence is not None:
            left[now] -= margin * (market.subsistence @ selling)
    left[0] += economy.carried_in(outcome.hoards)[0]
    if economy.policy.loans:
        left = (outcome.present_values @ left)[None]
    elif economy.can_hoard:
        left = left.cumsum(axis=0)
    unable: Flags = left.min(axis=0) < 0
    return unable


def why_needs_go_unmet(economy: Economy) -> str | None:
    """A proof that no equilibrium lets everyone subsist, if we have one."""
    markets = economy.markets
    if not (economy.has_subsistence and applies("too little exists", economy)):
        return None
    dates = [_in_period(economy, period) for period in range(len(markets))]
    for market, when in zip(markets, dates, strict=True):
        short = market.total_needs > market.supply * (1 + ROUNDING)
        for good in np.flatnonzero(
            short & ~market.production.made if market.production else short
        ).tolist():
            return (
                f"There is no equilibrium: traders need {market.total_needs[good]:.10g} of "
                f"{economy.name_of('good', good)!r} to subsist{when}, and only "
                f"{market.supply[good]:.10g} exists. Those who own less than they need are "
                f"{listed(economy.traders[market.spare[:, good] < 0])}. Lower the subsistence "
                "quantities, or raise the endowments."
            )
    if not applies("needs cannot be afforded", economy):  # a lasting hoard is an income
        return None
    spans = [([market], when, True) for market, when in zip(markets, dates, strict=True)]
    if economy.periods_are_linked:
        if economy.cycle:  # an endless cycle may begin with savings
            return None
        spans = [(list(markets), "", True)]
        if not economy.policy.loans:  # the first period must pay for itself, but may hoard tokens
            spans.append(([markets[0]], dates[0], False))
    for span, when, collected in spans:
        if (who := _never_able(span, collected)).size:
            names = listed(economy.traders[who])
            subject = f"traders {names} cannot all" if len(who) > 1 else f"trader {names} cannot"
            taxed = collected and not economy.is_walrasian
            prices = "prices that let the tax bring all the tokens back" if taxed else "prices"
            return (
                f"There is no equilibrium: {subject} afford their subsistence quantities{when}, at "
                f"any {prices}. "
                "What they must buy costs more than their money and all that they can spare. "
                "Lower those quantities, or give them more goods or money."
            )
    return None


def _forced_outlays(market: Market, traders: slice | Indices) -> Floats:
    """Per unit of each selling price, the net cost of holding just the subsistence quantities."""
    spare = market.spare[traders]
    return -np.where(spare < 0, 1 + market.wedges, 1.0) * spare


def _budget_rows(market: Market, traders: Indices) -> Floats:
    """Those costs less the traders' money, with the value of a token as a last price."""
    rows = np.column_stack(
        [_forced_outlays(market, traders) * market.wanted, -market.money[traders]]
    )
    if market.numeraire is not None and not market.wedges.any():
        rows[:, market.numeraire] += rows[:, -1]
        rows[:, -1] = 0.0
    # Each entry is a difference, and one who has just enough must not fall short by rounding.
    owned = np.column_stack([market.endowments[traders], market.tokens[traders]])
    if market.numeraire is not None:
        owned[:, market.numeraire] += np.abs(market.transfers[traders])
    return np.where(np.abs(rows) <= ROUNDING * owned, 0.0, rows)


def _never_able(markets: Sequence[Market], collected: bool) -> Indices:
    """Traders who cannot all subsist on one budget each over these periods; none if not proved.

    Each budget is an inequality row · (prices, token values) ≤ 0, and so is the tax if all tokens
    must be `collected`. A sum of rows with no negative entry, and a positive one where the price
    must be, contradicts them.
    """
    exposed = np.any([(m.spare < 0).any(axis=1) | (m.money < 0) for m in markets], axis=0)
    if not (traders := np.flatnonzero(exposed & _needy(markets))).size:
        return traders
    monetary = bool(markets[0].tokens_issued)
    units = [np.concatenate([m.quantity_scale, [m.tokens_issued or 1.0]]) + 1e-300 for m in markets]
    positive = np.concatenate([np.append(m.scarce, monetary) for m in markets])

    def budgets(who: Indices) -> Floats:
        rows: Floats = np.hstack(
            [_budget_rows(market, who) for market in markets]
        ) / np.concatenate(units)
        rows /= np.abs(rows).max(axis=1, keepdims=True) + 1e-300
        return rows

    hopeless, scores = np.zeros(len(traders), dtype=bool), np.empty(len(traders))
    for block in row_blocks(len(traders), len(positive)):
        rows = budgets(traders[block])
        hopeless[block] = (rows >= 0).all(axis=1) & (rows[:, positive] > 0).any(axis=1)
        scores[block] = rows.sum(axis=1)
    if hopeless.any():
        return traders[hopeless][:1]
    neediest = np.sort(traders[np.argsort(-scores)[: max(_MOST_CELLS // len(positive), 2)]])
    rows = budgets(neediest)
    if monetary and collected:  # the tax falls on no more than what can be spared
        taxes = [
            np.append(-m.wedges * (m.counts @ np.maximum(m.spare, 0.0)), m.tokens_issued)
            for m in markets
        ]
        rows = np.vstack([rows, np.concatenate(taxes) / np.concatenate(units)])
    culprits: Indices = neediest[_contradiction(rows, positive)[: len(neediest)] > 0]
    return culprits


def _contradiction(rows: Floats, positive: Flags) -> Floats:
    """Weights on the rows that prove them inconsistent, or zeros."""
    nothing = np.zeros(len(rows))
    if (rows.sum(axis=1) <= 0).all():
        return nothing
    from scipy.optimize import linprog

    weakened = rows - _MARGIN * np.abs(rows)
    sums = np.vstack([weakened.T, weakened[:, positive].sum(axis=1)])
    found = linprog(np.ones(len(rows)), -sums, np.append(np.zeros(rows.shape[1]), -1.0))
    if found.x is None:
        return nothing
    weights: Floats = np.maximum(found.x, 0.0)
    total = weights @ (rows - ROUNDING * np.abs(rows))
    return weights if (total >= 0).all() and (total[positive] > 0).any() else nothing
