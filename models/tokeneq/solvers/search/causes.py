"""What may lie behind a failure. None of it is a proof."""

from collections.abc import Iterator

import numpy as np

from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.existence import critical_tax_rate, hint
from tokeneq.equilibrium.needs import unable_to_subsist
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.errors import listed

_VANISHING = 1e-6


def likely_causes(economy: Economy) -> Iterator[str]:
    """Sentences about the economy itself, whatever the solvers did."""
    yield hint(economy)
    market = economy.markets[0]
    for place, family in enumerate(market.families):
        if limits := getattr(family, "limits", None):
            yield (
                f"The custom utility of {listed(economy.traders[market.family_of == place])} has "
                f"a limited domain, as {' and '.join(limits)} must stay above 0. There is no "
                "equilibrium unless every trader can afford a bundle inside their domain."
            )


def unmet_needs(economy: Economy, outcome: Outcome) -> str:
    """A sentence on who could not subsist at a failed point, or an empty string."""
    if not economy.has_subsistence or not (who := unable_to_subsist(economy, outcome, 1e-3)).any():
        return ""
    return (
        f"At those prices trader {listed(economy.traders[who])} could not afford their subsistence "
        "quantities, or only just. Lower those, or give them more goods or money."
    )


def tokens_worthless(economy: Economy, outcome: Outcome) -> bool:
    """Whether prices have run away from what the tax on the remaining trade can hold."""
    market, prices = economy.markets[0], outcome.prices[0]
    taxable = float(prices @ market.supply * market.wedges.max())
    tax = float(market.counts @ np.maximum(outcome.trades[0], 0.0) @ (prices * market.wedges))
    vanishing = min(tax, market.tokens_issued) < _VANISHING * taxable
    return vanishing and critical_tax_rate(economy) is None
