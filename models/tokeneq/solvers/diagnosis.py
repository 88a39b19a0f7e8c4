"""Why a search may have failed, and what would work instead. None of it is a proof.

**Worthless tokens.** Take away the tokens and transfers, and keep the tax. No tax is paid in an
equilibrium of that economy, so it is also one of the real economy in which a token is worth 0.

**Unmet needs, or an unpaid poll tax.** Scale the one or the other by a share s, and bisect for the
largest s with an equilibrium. It is the cause if, at those prices, someone could not afford it all.

The same bisection on the tax rates tells how high a tax still has an equilibrium.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.existence import hint, refuse_if_evident, unable_to_pay
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import EquilibriumNotFound, InputError, NoMonetaryEquilibrium, listed
from tokeneq.formats import percent
from tokeneq.solvers.attempts import Method, Search, first_attempt, other_causes

WORTHLESS_TOKENS = "worthless_tokens"
_LEAST_SHARE = 0.01
_WORK_FOR_ONE_SOLVE = 500
_PRICES_NAMED = 4


class Burden(NamedTuple):
    """What can be scaled down until there is an equilibrium."""

    cause: str
    words: str
    scaled: Callable[[Economy, float], Economy]


def _lower_needs(economy: Economy, share: float) -> Economy:
    return economy.replace(subsistence=share * economy.settings()["subsistence"])


def _lower_poll_tax(economy: Economy, share: float) -> Economy:
    return economy.replace(transfer=share * economy.stated_money[1])


def _lower_both(economy: Economy, share: float) -> Economy:
    return _lower_needs(_lower_poll_tax(economy, share), share)


_TAX = Burden(WORTHLESS_TOKENS, "tax rates", Economy.with_scaled_taxes)
_NEEDS = Burden("unmet_needs", "subsistence quantities", _lower_needs)
_POLL_TAX = Burden("unpaid_tax", "transfers (the poll tax)", _lower_poll_tax)
_BOTH = Burden("unmet_needs", "subsistence quantities and transfers", _lower_both)


class Feasible(NamedTuple):
    share: float
    result: Equilibrium


class Diagnosis(NamedTuple):
    """It is of `economy`, which may be one period of the user's."""

    economy: Economy
    burden: Burden
    barter: Equilibrium | None = None
    feasible: Feasible | None = None

    @property
    def cause(self) -> str:
        return self.burden.cause


def _quick_solve(
    method: Method, vary: Callable[[], Economy], near: Equilibrium | None, search: Search
) -> Equilibrium | None:
    """A first attempt at a variant of the economy, which leaves no mark on the real search."""
    with suppress(InputError, NoMonetaryEquilibrium):  # a fault of a variant is none of the user's
        refuse_if_evident(economy := vary())
        # With ties, a neighbour's bundles are a slower start than none.
        unique = economy.markets[0].unique_demand
        guess = near.outcome if near and unique else None
        own = search.apart()
        with own.within(_WORK_FOR_ONE_SOLVE):
            return first_attempt(method, economy, guess, own)
    return None


def worthless_tokens(method: Method, economy: Economy, search: Search) -> Diagnosis | None:
    if economy.is_walrasian:
        return None
    search.carry_on("looking for an equilibrium with worthless tokens")
    changes = {"tokens": 0.0, "trader_tokens": None, "transfer": 0.0}
    barter = _quick_solve(method, lambda: economy.replace(**changes), None, search)
    return Diagnosis(economy, _TAX, barter) if barter else None


def unaffordable(method: Method, economy: Economy, search: Search) -> Diagnosis | None:
    """Needs or a poll tax that someone cannot afford where equilibria end."""
    needs, poll_tax = economy.has_subsistence, economy.markets[0].has_debtors
    for burden, applies in ((_NEEDS, needs), (_POLL_TAX, poll_tax), (_BOTH, needs and poll_tax)):
        if not applies:
            continue
        feasible = max(_bisection(method, economy, burden, search), default=None)
        if feasible and unable_to_pay(economy, feasible.result.outcome).any():
            return Diagnosis(economy, burden, feasible=feasible)
    return None


def _bisection(
    method: Method, economy: Economy, burden: Burden, search: Search
) -> Iterator[Feasible]:
    """Each share that is solved, rising. They have two digits, so that we can state one exactly."""
    best, share, high = None, _LEAST_SHARE, 1.0
    while True:
        search.carry_on(f"trying {percent(share)} of the {burden.words}")
        vary = partial(burden.scaled, economy, share)
        if result := _quick_solve(method, vary, best and best.result, search):
            yield (best := Feasible(share, result))
        else:
            high = share
        if best is None or high - best.share < min(0.015, 0.15 * best.share):
            return
        share = float(f"{(best.share + high) / 2:.2g}")


def remedies(
    method: Method, economy: Economy, diagnosis: Diagnosis | None, search: Search
) -> Iterator[Feasible]:
    """Rising shares of the burden that have an equilibrium. Without a diagnosis it is the tax."""
    burden = diagnosis.burden if diagnosis else _TAX
    if diagnosis and diagnosis.feasible and diagnosis.economy is economy:
        yield diagnosis.feasible
    elif _can_be_lowered(economy, burden):
        yield from _bisection(method, economy, burden, search)


def _can_be_lowered(economy: Economy, burden: Burden) -> bool:
    is_taxed = bool(economy.markets[0].all_wedges.any()) and not economy.is_walrasian
    return burden is not _TAX or is_taxed


def failure(
    economy: Economy,
    diagnosis: Diagnosis | None,
    feasible: Feasible | None,
    is_complete: bool,
    search: Search,
    period: str | None,
) -> EquilibriumNotFound:
    """`feasible` is the last of the `remedies`, all of which were sought if `is_complete`."""
    burden, advice = diagnosis.burden if diagnosis else _TAX, ""
    when = f" in period {period!r}" if period else ""
    was_bisected = is_complete and _can_be_lowered(economy, burden)
    if feasible or (diagnosis and was_bisected):
        advice = _advice(economy, burden, feasible)
    if search.out_of_time:
        advice = advice or "Allow more time."
    elif diagnosis is None and not search.thorough:
        advice += " The option --thorough of solve makes more attempts."
    if diagnosis is None:
        sentences = [*search.nearest_miss(), search.remark, *other_causes(economy), advice.strip()]
    else:
        sentences = [_finding(diagnosis, when), search.out_of_time, hint(economy), advice]
    kind = "equilibrium with valued tokens" if diagnosis and diagnosis.barter else "equilibrium"
    error = search.failure(sentences, kind)
    error.feasible_share = feasible.share if feasible else None
    if diagnosis is not None:
        error.cause = burden.cause
        error.barter_prices = _barter_prices(diagnosis.barter) if diagnosis.barter else None
    return error


def _barter_prices(barter: Equilibrium) -> "pd.Series[float]":
    prices = barter.outcome.prices
    return barter.by_good(prices / prices.sum(axis=1, keepdims=True), "price")


def _finding(diagnosis: Diagnosis, when: str) -> str:
    economy, burden, barter, feasible = diagnosis
    if feasible is not None:
        who = listed(economy.traders[unable_to_pay(economy, feasible.result.outcome)], 3)
        what = "to subsist" if burden.cause == "unmet_needs" else "the poll tax"
        return f"At the prices where equilibria end{when}, trader {who} cannot afford {what}."
    assert barter is not None
    prices = pd.Series(_barter_prices(barter).to_numpy()[: economy.shape[2]], economy.goods)
    priced = prices[prices > 0].sort_values(ascending=False, kind="stable")
    named = ", ".join(f"{good!r} {price:.4g}" for good, price in priced[:_PRICES_NAMED].items())
    if len(priced) > _PRICES_NAMED:
        named += f" and {len(priced) - _PRICES_NAMED:,} more"
    return (
        f"There is one in which tokens are worthless{when} and no tax is paid. Its relative prices"
        f"{' in the first period' * economy.has_periods} are {named}"
        f"{'; the other goods are free' * (len(priced) < len(prices))}."
    )


def _advice(economy: Economy, burden: Burden, feasible: Feasible | None) -> str:
    rates = economy.markets[0].tax_rates
    if feasible is None:
        cure = " Traders may need more varied endowments or tastes." * (burden is _TAX)
        return f"Even {percent(_LEAST_SHARE)} of these {burden.words} gave no equilibrium.{cure}"
    if burden is _TAX and not np.ptp(rates) and economy.firms is None:
        most = f"a tax rate of about {percent(feasible.share * rates[0], 2, toward=0)}"
    else:
        most = f"about {percent(feasible.share)} of these {burden.words}"
    return f"Equilibria were found up to {most}. Try that, or less."
