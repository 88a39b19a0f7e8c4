"""Whether an equilibrium is the only one. docs/proofs.md has the proof."""

from collections.abc import Iterator

import numpy as np

from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.economy.utilities.ces import Ces
from tokeneq.economy.utilities.subsistence import usual_family


def unmet_assumption(economy: Economy) -> str | None:
    """What keeps the theorem of gross substitutes from applying, as a clause; None if it does."""
    if economy.ring:
        return "the horizon is endless"
    if economy.has_periods and not economy.is_walrasian and economy.periods_are_linked:
        return "loans or hoards link the periods"
    return next((clause for market in economy.markets for clause in _unmet_in(market)), None)


def _unmet_in(market: Market) -> Iterator[str]:
    for place, stated in enumerate(market.families):
        if not isinstance(family := usual_family(stated), Ces):
            nested = hasattr(family, "nests")
            yield "the goods have nests" if nested else f"some utility is {family.name}"
        elif (
            not family.unit_elasticity
            and (market.elasticities[market.family_of == place] < 1).any()
        ):
            yield "some elasticity is below 1"
    if market.subsistence is not None:
        if market.spare.min() < 0:
            yield "someone owns less than a subsistence quantity"
        if (market.wanted & ~market.scarce).any():
            yield "a good is needed but not wanted"
    if market.numeraire is not None:
        # Such a transfer is as good as an endowment, of a good whose price its holder's tastes tie.
        party, good = market.transfers != 0, market.numeraire
        left = market.spare[party, good] + market.transfers[party]
        if np.any(left < 0) or not market.weights[party, good].all():
            yield "a transfer exceeds its payer's numeraire, or a party to it does not want that"
    elif market.tokens_issued and (market.money < 0).any():
        yield "a poll tax exceeds its payer's tokens"
    elif not market.tokens_issued and market.transfers.any():
        yield "transfers are counted in tokens that do not exist"
