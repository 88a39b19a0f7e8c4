"""Which economies each proof and note may speak of. docs/proofs.md has the proofs.

A feature is a way in which an economy departs from the paper's: one period of exchange among plain
CES traders, with one tax rate. `ACCEPTED` lists the features for which each proof has been shown to
hold, and it is silent about an economy that has any other. A new kind of agent or policy is one
more feature, which every proof therefore refuses until its row lists it.
"""

from collections.abc import Callable

import numpy as np

from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market

_TIME = ("endless", "linked periods", "loans without tokens", "lasting hoards")
_TASTES = ("other separable", "other families", "nests", "complements")
_NEEDS = ("subsistence", "needs not owned", "needs not wanted")
_POLICY = ("taxes by good", "transfers", "debts", "debts in kind", "transfers without tokens")
_EXCHANGE = (*_TIME, *_TASTES, *_NEEDS, *_POLICY)
_ANY = (*_EXCHANGE, "firms")


def _exchange_without(*features: str) -> tuple[str, ...]:
    return tuple(feature for feature in _EXCHANGE if feature not in features)


ACCEPTED = {
    # The theorem of gross substitutes.
    "uniqueness": (
        "loans without tokens", "lasting hoards", "subsistence", "taxes by good", "transfers"
    ),
    # That there is no monetary equilibrium: existence.py and steady_paths.py.
    "critical rate": ("endless", "lasting hoards", "complements"),
    "taxes stop trade": _exchange_without("other families", "nests", "debts"),
    "too little exists": _ANY,
    "needs cannot be afforded": _exchange_without("lasting hoards"),
    "no steady path": _ANY,
    "tax without tokens": _EXCHANGE,
    "no tax": _ANY,
    "one trader": _EXCHANGE,
    "sales cannot fit the tax": _exchange_without("linked periods"),
    "likely causes": _EXCHANGE,
    # Notes on an equilibrium: determinacy.py and bands.py.
    "free goods": _ANY,
    "open prices": _ANY,
    "open timing": _EXCHANGE,
    "price bands": _ANY,
    "middle of a band": _EXCHANGE,
    "lone good": _EXCHANGE,
    # multiplicity.py.
    "stability and index": _EXCHANGE,
}  # fmt: skip

# By feature: a clause that describes it, and its test. First those of a whole economy.
ECONOMY_FEATURES: dict[str, tuple[str, Callable[[Economy], object]]] = {
    "firms": ("there are firms", lambda economy: economy.firms),
    "endless": (  # with neither loans nor tokens, an endless horizon is mere repetition
        "the horizon is endless",
        lambda economy: economy.cycle and (economy.policy.loans or not economy.is_walrasian),
    ),
    "linked periods": (
        "loans or hoards link the periods",
        lambda economy: economy.periods_are_linked and not economy.is_walrasian,
    ),
    "loans without tokens": (
        "loans link the periods",
        lambda economy: economy.periods_are_linked and economy.is_walrasian,
    ),
    "lasting hoards": (
        "a hoard could be kept for ever",
        lambda economy: economy.lasting_hoarders.any(),
    ),
}
_MARKET_FEATURES: dict[str, tuple[str, Callable[[Market], object]]] = {
    "other separable": (
        "some traders have {family} utility",
        lambda market: any(one.separable and not one.ces for one in market.families),
    ),
    "other families": (
        "some traders have {family} utility",
        lambda market: not all(one.separable or one.ces for one in market.families),
    ),
    "nests": (
        "utility is nested CES",
        lambda market: any(one.ces and one.ces.nested for one in market.families),
    ),
    "complements": (
        "some traders have an elasticity of substitution below 1",
        lambda market: any(
            one.ces and (one.ces.elasticities(market.elasticities[market.family_of == k]) < 1).any()
            for k, one in enumerate(market.families)
        ),
    ),
    "subsistence": (
        "someone has subsistence quantities",
        lambda market: market.subsistence is not None,
    ),
    "needs not owned": (
        "someone owns less of a good than they need to subsist",
        lambda market: market.subsistence is not None and market.spare.min() < 0,
    ),
    "needs not wanted": (
        "a good is needed to subsist, but nobody wants more of it",
        lambda market: market.subsistence is not None and (market.wanted & ~market.scarce).any(),
    ),
    "taxes by good": (
        "tax rates differ by good",
        lambda market: np.ptp(market.tax_rates[market.wanted]),
    ),
    "transfers": ("there are transfers", lambda market: market.transfers.any()),
    "transfers without tokens": (
        "transfers are counted in tokens, and none are issued",
        lambda market: (
            market.numeraire is None and not market.tokens_issued and market.transfers.any()
        ),
    ),
    "debts": (
        "a poll tax exceeds its payer's tokens",
        lambda market: market.numeraire is None and market.has_debtors,
    ),
    "debts in kind": (
        "someone must pay a transfer that exceeds what they can spare of the numeraire good, or "
        "pays or receives one but does not want that good",
        lambda market: not _transfers_act_as_endowments(market),
    ),
}


def unmet_assumption(
    economy: Economy, proof: str = "uniqueness", period: int | None = None
) -> str | None:
    """What keeps a proof from applying to one period or to all, as a clause; None if it applies."""
    accepted = ACCEPTED[proof]
    for feature, (clause, in_economy) in ECONOMY_FEATURES.items():
        if feature not in accepted and in_economy(economy):
            return clause
    for market in economy.markets if period is None else [economy.markets[period]]:
        for feature, (clause, in_market) in _MARKET_FEATURES.items():
            if feature not in accepted and in_market(market):
                others = (family.name for family in market.families if not family.ces)
                return clause.format(family=next(others, ""))
    return None


def applies(proof: str, economy: Economy, period: int | None = None) -> bool:
    return unmet_assumption(economy, proof, period) is None


def _transfers_act_as_endowments(market: Market) -> bool:
    """Those in a numeraire do, if each payer can spare enough and every party wants the good."""
    if (good := market.numeraire) is None:
        return True
    party = market.transfers != 0
    left = market.spare[party, good] + market.transfers[party]
    return bool((left >= 0).all() and market.weights[party, good].all())
