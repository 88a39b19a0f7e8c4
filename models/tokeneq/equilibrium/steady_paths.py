"""When an endless economy can have no steady path, and the interest that closes its cycle."""

from dataclasses import replace

import numpy as np

from tokeneq.arrays import Flags
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.errors import listed

_ROUNDING = 1e-12


def closed(economy: Economy, outcome: Outcome) -> Outcome:
    """With the last period's interest rate, which brings the cycle's to what lenders require."""
    if economy.ring is None or not economy.policy.loans:
        return outcome
    rates = outcome.interest_rates.copy()
    rates[-1] = np.expm1(-economy.ring.lap - np.log1p(rates[:-1]).sum())
    if outcome.hoards[-1].any() and abs(rates[-1]) < 1e-10:
        rates[-1] = 0.0
    return replace(outcome, interest_rates=rates)


def why_no_steady_path(economy: Economy) -> str | None:
    """A proof, if we have one.

    One who consumes the same in every cycle values a token less by the growth of prices, and by
    the discount. Saving for ever must then neither gain nor lose against that.
    """
    if economy.ring is None:
        return None
    judged = economy.sure_of_means & economy.alive.all(axis=0)
    discounts, growth = economy.discounts, economy.policy.token_growth

    def named(chosen: Flags) -> str:
        return listed(economy.traders[chosen])

    if not judged.any():
        return None
    most, least = discounts[judged].max(), discounts[judged].min()
    patient = named(judged & (discounts == most))
    if economy.policy.loans and most - least > _ROUNDING:
        return (
            f"There is no steady path with loans and unequal discounts. At any interest rate, "
            f"trader {patient} (discount {most:g}) would lend ever "
            f"more, or trader {named(judged & (discounts == least))} ({least:g}) would borrow ever "
            "more. Give everyone one discount, set loans to no, or use a finite horizon."
        )
    durable = economy.policy.token_life == "durable" and not economy.is_walrasian
    if durable and most - (1 + growth) > _ROUNDING:
        return (
            f"There is no steady path: prices would fall by {-100 * growth:g}% a period, as the "
            f"tokens do, so a hoard would gain faster than trader {patient} "
            f"discounts the future ({most:g}), and would grow without limit. Set token_growth to "
            f"{most - 1:g} or more, or let tokens expire."
        )
    return None
