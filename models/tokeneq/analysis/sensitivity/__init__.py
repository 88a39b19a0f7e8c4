"""How prices and welfare respond to the parameters, by the implicit function theorem."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tokeneq.analysis.sensitivity.kinks import kinks
from tokeneq.analysis.sensitivity.parameters import users_parameters
from tokeneq.analysis.sensitivity.slopes import Columns, slopes_by_kind
from tokeneq.equilibrium.allocation import html_tables
from tokeneq.equilibrium.lives import log_patience
from tokeneq.equilibrium.notes import openings_in
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputError
from tokeneq.solvers.joint.linearisation import Singular
from tokeneq.solvers.memory import available_bytes

_BYTES_PER_ENTRY = 80  # the tables, and the copies made on the way


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivities:
    """Each table has a row for each parameter, named as in a sweep. NaN marks no derivative.

    At one of the `kinks` the derivatives hold on one side only, or for a very short way.
    """

    prices: pd.DataFrame  # d price / d parameter, by good, and by period if there are several
    welfare: pd.DataFrame  # d utility / d parameter, by trader
    price_elasticities: pd.DataFrame
    welfare_elasticities: pd.DataFrame  # relative to the absolute value of utility
    kinks: pd.DataFrame
    # d interest rate / d parameter, by period; no columns without loans
    interest_rates: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        shown = self.price_elasticities.to_string(max_rows=12, max_cols=8)
        return f"Elasticities of prices ({len(self.kinks)} kinks)\n{shown}"

    def _repr_html_(self) -> str:
        tables = {
            "Elasticities of prices": self.price_elasticities,
            "Elasticities of welfare": self.welfare_elasticities,
            "Kinks": self.kinks,
        }
        return html_tables("Sensitivities", tables)


def sensitivities(result: Equilibrium, *, kink_distance: float = 1e-3) -> Sensitivities:
    """Derivatives with respect to tax rates, tokens, transfers, endowments and subsistence.

    Over time they are also with respect to `token_growth` and each period's `token_scale`, and
    welfare is the discounted utility of a life, or of one endless cycle. A transfer to one trader
    is paid by all other members equally. A kink is flagged where a valuation is within
    `kink_distance` of a price, or a trade or hoard is that small a share.

    >>> import tokeneq
    >>> found = tokeneq.sensitivities(tokeneq.solve(tokeneq.example("paper/tokens")))
    >>> round(float(found.price_elasticities.loc["tokens", "apples"]), 6)
    1.0
    """
    economy, outcome = result.economy, result.outcome
    periods, traders, goods = economy.shape
    entries = periods * traders * goods * (traders + periods * goods)
    if (needed := _BYTES_PER_ENTRY * entries) > available_bytes():
        raise InputError(
            f"The derivatives for {traders:,} traders and {periods * goods:,} prices need about "
            f"{needed / 1e9:,.0f} GB of memory. Merge alike traders, or sweep the parameter."
        )
    with np.errstate(all="ignore"):
        try:
            if openings_in(economy, outcome).of_traded_goods:
                raise Singular
            names, values, rows = users_parameters(economy, slopes_by_kind(result))
        except Singular:
            raise InputError(
                "This equilibrium has no derivatives: it is not locally unique or lies exactly on "
                "a kink, as at a tie between linear traders, between groups that never trade, or "
                "where two equilibria meet."
            ) from None
        index, dated = pd.Index(names, name="parameter"), result.prices.index
        log_prices, log_interest, utilities = Columns.of(result, rows)
        log_prices = log_prices[:, economy.dated(economy.goods).get_indexer(dated)]
        by_period = result.welfare["utility_after"].to_numpy().reshape(periods, traders)
        levels = np.abs((by_period * np.exp(log_patience(economy))).sum(axis=0))
        lent = np.flatnonzero(economy.lives_on.any(axis=1) & economy.policy.loans)
        interest = log_interest * (1 + outcome.interest_rates)
        return Sensitivities(
            pd.DataFrame(log_prices * result.prices.to_numpy(), index, dated),
            pd.DataFrame(utilities, index, economy.traders),
            pd.DataFrame(log_prices * values[:, None], index, dated),
            pd.DataFrame(utilities * values[:, None] / levels, index, economy.traders),
            kinks(economy, outcome, kink_distance),
            pd.DataFrame(interest[:, lent], index, economy.periods[lent]),
        )
