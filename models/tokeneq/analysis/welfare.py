"""The paper's three effects, and equivalent variation, measured against Walrasian exchange.

The benchmark is the same economy without tax, tokens or transfers. Its present-value prices q are
scaled so that q·S = Σ S, where S is the supply of every dated good: the average unit costs 1. Let
type i have n_i members, who hold x_i and trade z_i, at prices p. A star marks the benchmark's.

    real volume            V = Σ_i n_i q·max(z_i, 0)
    trade lost             1 - V / V*
    price distortion       ½ Σ_j |p_j S_j / p·S - q_j S_j / q·S|
    redistribution         ½ Σ_i n_i |q·(z_i - z*_i)| / q·S
    equivalent variation   EV_i = e_i(q, u_i(x_i)) - q·x*_i
    welfare loss           -Σ_i n_i EV_i / q·S

Here e_i is the expenditure function (see `expenditure`). With several periods the price distortion
is found within each, and averaged by the values of their supplies.

With firms, S is still the endowments, and V still the traders' purchases, so that neither depends
on how production is divided among firms. The price distortion adds the benchmark's net output of
each good to S. A tax may also waste inputs, so that the d_i = n_i q·(z_i - z*_i) sum to less than
0. The redistribution is what some gain and others lose, ½ (Σ |d_i| - |Σ d_i|) / q·S.
"""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.analysis.expenditure import equivalent_spending
from tokeneq.analysis.incidence import Incidence, Population
from tokeneq.arrays import ROUNDING, Floats
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.equilibrium.allocation import html_tables
from tokeneq.equilibrium.assumptions import unmet_assumption
from tokeneq.equilibrium.check import TOLERANCE
from tokeneq.equilibrium.determinacy import open_prices
from tokeneq.equilibrium.outcome import births
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import EquilibriumNotFound, InputError, NoMonetaryEquilibrium, listed
from tokeneq.formats import percent
from tokeneq.measures import EFFECTS, MEASURES, is_share
from tokeneq.solvers.solve import solve_nearby
from tokeneq.time_limits import time_limit as limited_to

ON_SAVING = (
    "Traders save by keeping tokens, while in Walrasian exchange without loans nobody can save. So "
    "the gains and losses include the value of being able to save, and not only the tax's effect."
)
ON_TRANSFERS = (
    "The Walrasian benchmark drops the transfers as well as the tax. So the gains and losses "
    "include the whole effect of the transfers, even those that were fitted to a survey, and may "
    "be large however low the tax is. To measure the tax alone, compare two tax rates."
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """A result beside Walrasian exchange, which has no tax, tokens or transfers.

    Values are at Walrasian prices, scaled so that the average unit of goods costs 1, and cover all
    periods. Shares are fractions, so 0.02 is 2%.

    Attributes:
        result: The equilibrium that is measured.
        walrasian: The equilibrium that it is measured against.
    """

    result: Equilibrium
    walrasian: Equilibrium

    @cached_property
    def _supplies(self) -> Floats:
        return np.array([market.supply for market in self.result.economy.markets])

    @cached_property
    def _prices(self) -> Floats:
        outcome = self.walrasian.outcome
        prices = outcome.prices * outcome.present_values[:, None]
        scaled: Floats = prices * self._supplies.sum() / (prices * self._supplies).sum()
        return scaled

    @property
    def _counts(self) -> Floats:
        return self.result.economy.markets[0].counts

    @property
    def walrasian_prices(self) -> "pd.Series[float]":
        """At the result's price level, period by period."""
        ours, theirs = self.result.outcome.prices, self.walrasian.outcome.prices
        level = (ours * self._supplies).sum(axis=1) / (theirs * self._supplies).sum(axis=1)
        return self.result.by_good(theirs * level[:, None], "walrasian_price")

    def _wealth(self, holdings: Floats) -> Floats:
        by_period: Floats = (holdings @ self._prices[:, :, None])[..., 0]
        return by_period

    def _purchases(self, equilibrium: Equilibrium) -> float:
        return float((equilibrium.bought * self._prices).sum())

    @property
    def real_volume(self) -> float:
        """The goods bought by all members, and not by firms, valued at Walrasian prices.

        Neither the tax nor the tokens move those prices, so it changes only with the quantities.
        As a share of Walrasian trade it is 1 - `trade_lost`.
        """
        return self._purchases(self.result)

    @property
    def trade_lost(self) -> float:
        """The share of Walrasian purchases that no longer takes place."""
        frictionless = self._purchases(self.walrasian)
        some = frictionless > ROUNDING * self._supplies.sum()
        return 1 - self.real_volume / frictionless if some else np.nan

    @property
    def price_distortion(self) -> float:
        """The share of the supply's value that changed prices move from some goods to others."""
        made = (self.walrasian.of_firms.sold - self.walrasian.of_firms.bought).sum(axis=1)
        supplies = self._supplies + np.maximum(made, 0.0)
        ours, theirs = self.result.outcome.prices * supplies, self._prices * supplies
        totals = theirs.sum(axis=1)
        gaps = ours / ours.sum(axis=1, keepdims=True) - theirs / totals[:, None]
        return float(np.average(np.abs(gaps).sum(axis=1) / 2, weights=totals))

    @property
    def redistribution(self) -> float:
        """The share of all wealth that ends with other traders than under Walrasian exchange."""
        ours, theirs = (self._wealth(one.outcome.trades) for one in (self.result, self.walrasian))
        moves = self._counts * (ours - theirs).sum(axis=0)
        wasted = abs(moves.sum()) if self.result.economy.firms else 0.0
        return float((np.abs(moves).sum() - wasted) / 2 / self._supplies.sum())

    @cached_property
    def variations(self) -> Floats:
        # The equivalent variations as an array, by period and trader.
        economy, holdings = self.result.economy, self.result.outcome.holdings
        reference = self.walrasian.outcome.holdings
        needed = equivalent_spending(economy, self._prices, holdings, reference)
        return needed - self._wealth(reference)

    @property
    def equivalent_variation(self) -> "pd.Series[float]":
        """Per member, the gift that would make Walrasian exchange just as good as the result."""
        traders = self.result.economy.traders
        return pd.Series(self.variations.sum(axis=0), traders, name="equivalent_variation")

    @cached_property
    def _endowed(self) -> Floats:
        pairs = zip(self.result.economy.markets, self._prices, strict=True)
        return np.array([market.endowments @ prices for market, prices in pairs])

    @cached_property
    def population(self) -> Population:
        economy, wealth = self.result.economy, self._endowed.sum(axis=0)
        # Discounted to the first period, a later generation would seem poor for being late.
        at_birth = wealth / self.walrasian.outcome.present_values[births(economy)]
        return Population(economy, wealth, at_birth)

    @cached_property
    def incidence(self) -> Incidence:
        """Who gains and who loses: by name, by wealth decile and by group."""
        return Incidence(self.population, self.variations.sum(axis=0))

    @property
    def total_equivalent_variation(self) -> float:
        """The sum over all members, negative for a loss."""
        return float(self.variations.sum(axis=0) @ self._counts)

    @property
    def welfare_loss(self) -> float:
        """The total equivalent variation as a share of all wealth, positive for a loss."""
        return float(-self.total_equivalent_variation / self._supplies.sum())

    @property
    def effects(self) -> dict[str, float]:
        """The three effects, the total equivalent variation and the welfare loss, by name."""
        shares = self.trade_lost, self.price_distortion, self.redistribution
        totals = self.total_equivalent_variation, self.welfare_loss
        return dict(zip(EFFECTS, (*shares, *totals), strict=True))

    @property
    def summary(self) -> dict[str, Any]:
        """The real volume and the incidence as `summary.json` has them, with None for NaN."""
        incidence = self.incidence
        chief = {"winners": incidence.winners(), "losers": incidence.losers()}
        told = incidence.headlines | {
            side: table.reset_index().to_dict("records") for side, table in chief.items()
        }
        told |= {"findings": incidence.findings, "notes": incidence.notes}
        text = json.dumps({"real_volume": self.real_volume, "incidence": told})
        summary: dict[str, Any] = json.loads(text, parse_constant=lambda _: None)
        return summary

    @property
    def includes_saving(self) -> bool:
        # Whether tokens are hoarded where the benchmark has no way at all to save.
        economy = self.result.economy
        if economy.policy.loans or not economy.can_hoard:
            return False
        hoarded = (self.result.outcome.hoards @ self._counts).max()
        return bool(hoarded > TOLERANCE * economy.markets[0].tokens_issued)

    @property
    def notes(self) -> list[str]:
        """Which effects are undefined, rest on one of many benchmarks, or are not the tax's."""
        notes = []
        if (unknown := np.flatnonzero(np.isnan(self.variations).any(axis=0))).size:
            notes.append(
                "The welfare loss is undefined, as is the equivalent variation of trader "
                f"{listed(self.result.economy.traders[unknown])}: the cheapest way to reach "
                "their utility at Walrasian prices was not found."
            )
        if np.isnan(self.trade_lost):
            notes.append("The trade lost is undefined, as Walrasian exchange has no trade.")
        notes += notes_on_benchmark(self.result.economy, self.walrasian)
        if self.includes_saving:
            notes += [ON_SAVING, *self._on_lives_without_means()]
        if self.result.economy.never_spent(self.result.outcome.hoards).any():
            notes.append(
                "The gains and losses include the income from a hoard that is kept for ever, which "
                "Walrasian exchange lacks. Its size is arbitrary, and every effect depends on it."
            )
        if any(open_prices(self.walrasian.economy, self.walrasian.outcome)):
            notes.append(
                "The Walrasian prices are not determined, and every effect is valued at one "
                "arbitrary choice of them."
            )
        elif any(open_prices(self.result.economy, self.result.outcome)):
            notes.append("The price distortion depends on prices that are not determined.")
        return notes

    def _on_lives_without_means(self) -> list[str]:
        economy, holdings = self.walrasian.economy, self.walrasian.outcome.holdings
        with np.errstate(all="ignore"):
            utilities = np.array(list(map(Market.utilities, economy.markets, holdings)))
        who = np.flatnonzero(np.isneginf(utilities).any(0) & np.isfinite(self.variations).all(0))
        if not who.size:
            return []
        return [
            f"In Walrasian exchange trader {listed(economy.traders[who])} has nothing to live on "
            "in some period, and so a utility of minus infinity. For them alone the gain is only "
            "the change in what each period's utility costs, without the value of saving."
        ]

    @property
    def wealth(self) -> pd.DataFrame:
        """The paper's table of total holdings: the value of each member's goods."""
        return self.result.by_trader(
            {
                "at_start": self._endowed,
                "walrasian": self._wealth(self.walrasian.outcome.holdings),
                "with_tokens": self._wealth(self.result.outcome.holdings),
            }
        )

    @property
    def utility(self) -> pd.DataFrame:
        """The paper's table of utilities."""
        ours = self.result.welfare
        return self.result.by_trader(
            {
                "at_start": ours["utility_before"],
                "walrasian": self.walrasian.welfare["utility_after"],
                "with_tokens": ours["utility_after"],
            }
        )

    @property
    def by_trader(self) -> pd.DataFrame:
        """Each member's wealth and gain. `ev_share` is for a whole life, in each period's row."""
        wealth, shares = self.wealth, self.population.shares_of(self.incidence.gains)
        return self.result.by_trader(
            {
                "utility_walrasian": self.walrasian.welfare["utility_after"],
                "wealth_before": wealth["at_start"],
                "wealth_walrasian": wealth["walrasian"],
                "wealth_after": wealth["with_tokens"],
                "equivalent_variation": self.variations,
                "ev_share": np.broadcast_to(shares, self.variations.shape),
            }
        )

    @property
    def _in_words(self) -> "pd.Series[str]":
        values = {"real_volume": self.real_volume} | self.effects
        figures = {
            MEASURES[name].label: percent(value) if is_share(name) else f"{value:,.6g}"
            for name, value in values.items()
        }
        return pd.Series(figures, name="value").replace(["", "nan"], "undefined")

    def __repr__(self) -> str:
        said = [*self.incidence.findings, *self.notes]
        return "\n".join(["Against Walrasian exchange", self._in_words.to_string(), *said])

    def _repr_html_(self) -> str:
        effects, said = self._in_words.to_frame(), [*self.incidence.findings, *self.notes]
        tables = {"Effects": effects, "Wealth": self.wealth, "Utility": self.utility}
        return html_tables("Against Walrasian exchange", tables, said)


def compare(
    result: Equilibrium, walrasian: Equilibrium | None = None, *, time_limit: float | None = None
) -> Comparison:
    """Measure a result against the same economy with no tax, tokens or transfers.

    With several periods, values are present values if there are loans. Without loans each period's
    Walrasian prices are scaled to the same sum, or counted in the numeraire. An endless horizon
    counts one cycle. The equivalent variation is spread as the same share of every period's
    Walrasian spending beyond subsistence. For one who has none, such as a government, it is the
    least wealth that buys the same lifetime utility, or without loans each period's utility. The
    last also applies to one whose Walrasian utility is minus infinity, and leaves out the value of
    saving.

    For a custom utility it is found by a numerical search. If that fails its test of optimality, it
    and `welfare_loss` are undefined, with a note.

    Args:
        result: An equilibrium, from `solve`.
        walrasian: An equilibrium of `result.economy.walrasian()`. By default it is the one found
            from the Newton method's usual start, as in every study. Where there may be others,
            the `notes` say so, and `solve_all` looks for them.
        time_limit: The most seconds to spend on that search.

    Returns:
        The paper's three effects, the real volume of trade, and who gains and who loses.

    Raises:
        EquilibriumNotFound: If no Walrasian equilibrium was found.
        NoMonetaryEquilibrium: If it is proved that there is none.
        InputError: If `walrasian` has a tax or tokens, or other traders or goods.

    Examples:
        >>> import tokeneq
        >>> comparison = tokeneq.compare(tokeneq.solve(tokeneq.example("paper/tokens")))
        >>> round(comparison.welfare_loss, 4), comparison.incidence.headlines["chief_winner"]
        (0.0052, 'B')
    """
    economy = result.economy
    if walrasian is None and is_own_benchmark(economy):
        walrasian = result
    elif walrasian is None:
        try:
            with limited_to(time_limit):
                walrasian = find_benchmark(economy, result)[0]
        except (NoMonetaryEquilibrium, EquilibriumNotFound) as error:
            error.args = (f"In the Walrasian benchmark, with no tax, tokens or transfers: {error}",)
            raise
    elif not (walrasian.economy.is_frictionless and _line_up(walrasian.economy, economy)):
        raise InputError(
            "`walrasian` must be an equilibrium of the same traders and goods, in the same order, "
            "with no tax and no tokens. Leave it out, or pass solve(result.economy.walrasian())."
        )
    return Comparison(result, walrasian)


def is_own_benchmark(economy: Economy) -> bool:
    """Whether there is no tax, no tokens and no transfer to measure."""
    return economy.is_frictionless and not economy.stated_money[1].any()


def find_benchmark(economy: Economy, near: Any) -> tuple[Equilibrium, bool]:
    """The Walrasian equilibrium found from the usual start, and whether its prices are open.

    It so depends on the endowments and tastes alone. Starting `near` it is quicker, and is done
    only where it is proved that every start leads to the same prices.
    """
    economy = economy.walrasian()
    for start in [None] if unmet_assumption(economy) else [near, None]:
        found = solve_nearby(economy, start)
        if not (is_open := any(open_prices(economy, found.outcome))):
            break
    return found, is_open


def notes_on_benchmark(economy: Economy, walrasian: Equilibrium) -> list[str]:
    """Whether it drops transfers, and whether there may be others."""
    ours, theirs = (one.stated_money[1].any() for one in (economy, walrasian.economy))
    notes = [ON_TRANSFERS] if ours and not theirs else []
    if walrasian.economy is not economy and (unmet := unmet_assumption(walrasian.economy)):
        doubt = "is not unique" if walrasian.others_found else f"may not be unique, as {unmet}"
        notes.append(
            f"The Walrasian benchmark {doubt}. With several equilibria, the effects may include a "
            "move from one to another, and winners and losers could swap. To look for others, use "
            "solve --all with no tax, tokens or transfers."
        )
    return notes


def _line_up(first: Economy, second: Economy) -> bool:
    """Whether the same place stands for the same period, trader and good in both."""
    pairs = ((one.given, other.given) for one, other in zip(first.axes, second.axes, strict=True))
    alike = (one is None or other is None or one.equals(other) for one, other in pairs)
    return first.shape == second.shape and all(alike)
