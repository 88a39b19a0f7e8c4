"""The paper's three effects, and equivalent variation, measured against a benchmark or a baseline.

`baselines` says which. The present values q of the prices that its sellers keep are
scaled so that q·S = Σ S, where S is the supply of every dated good: the average unit costs 1. Let
type i have n_i members, who hold x_i and trade z_i, at prices p. A star marks the benchmark's.

    real volume            V = Σ_i n_i q·max(z_i, 0)
    trade lost             1 - V / V*
    price distortion       ½ Σ_j |p_j S_j / p·S - q_j S_j / q·S|
    redistribution         ½ Σ_i n_i |q·(z_i - z*_i)| / q·S
    equivalent variation   EV_i = e_i(q, u_i(x_i)) - q·x*_i
    welfare loss           -Σ_i n_i EV_i / q·S

Here e_i is the expenditure function (see `expenditure`). If the baseline has a tax, EV_i is instead
a gift of money (see `gifts`). With several periods the price distortion is found within each, and
averaged by the values of their supplies.

With firms, S is still the endowments, and V still the traders' purchases, so that neither depends
on how production is divided among firms. The price distortion adds the benchmark's net output of
each good to S. A tax may also waste inputs, so that the d_i = n_i q·(z_i - z*_i) sum to less than
0. The redistribution is what some gain and others lose, ½ (Σ |d_i| - |Σ d_i|) / q·S.
"""

import json
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.analysis.baselines import (
    BASELINE,
    OBSERVED,
    WALRASIAN,
    benchmark_name,
    find_benchmark,
    have_same_tastes,
    is_own_benchmark,
    lined_up,
    notes_on_benchmark,
)
from tokeneq.analysis.expenditure import equivalent_spending
from tokeneq.analysis.gifts import equivalent_gifts
from tokeneq.analysis.incidence import Incidence, Population
from tokeneq.analysis.yields import SAME_YIELD, at_equal_yield
from tokeneq.arrays import ROUNDING, Floats
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.equilibrium.allocation import html_tables
from tokeneq.equilibrium.check import TOLERANCE
from tokeneq.equilibrium.determinacy import open_prices
from tokeneq.equilibrium.outcome import births
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import EquilibriumNotFound, InputError, NoMonetaryEquilibrium, listed
from tokeneq.formats import percent
from tokeneq.measures import EFFECTS, MEASURES, TOTALS, YIELDS, is_share
from tokeneq.time_limits import time_limit as limited_to

ON_SAVING = (
    "Traders save by keeping tokens, while in Walrasian exchange without loans nobody can save. So "
    "the gains and losses include the value of being able to save, and not only the tax's effect."
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """A result beside a baseline. By default that is Walrasian exchange, with no tax or tokens.

    Values are at the prices that the baseline's sellers keep, scaled so that the average unit of
    goods costs 1, and cover all periods. Shares are fractions, so 0.02 is 2%.

    Attributes:
        result: The equilibrium that is measured.
        walrasian: The equilibrium that it is measured against, which is also called `baseline`.
        against: What that is, in words, such as `"Walrasian exchange"` or `"the baseline"`.
        yield_factor: The factor on the reform's rates that gave it the baseline's yield, or None.
    """

    result: Equilibrium
    walrasian: Equilibrium
    against: str = WALRASIAN
    yield_factor: float | None = None

    @property
    def baseline(self) -> Equilibrium:
        """The equilibrium that the result is measured against."""
        return self.walrasian

    @cached_property
    def _supplies(self) -> Floats:
        return np.array([market.supply for market in self.baseline.economy.markets])

    @cached_property
    def _selling_prices(self) -> Floats:
        return self.baseline.economy.markets[0].selling_prices(self.baseline.outcome.prices)

    @cached_property
    def _units(self) -> Floats:
        """By period, what the baseline's money is worth in average units of goods."""
        present = self.baseline.outcome.present_values[:, None]
        values = self._selling_prices * present * self._supplies
        return np.asarray(present * self._supplies.sum() / values.sum())

    @cached_property
    def _prices(self) -> Floats:
        return self._selling_prices * self._units

    @property
    def _counts(self) -> Floats:
        return self.baseline.economy.markets[0].counts

    @property
    def walrasian_prices(self) -> "pd.Series[float]":
        """The baseline's, at the result's price level, period by period."""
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
        """The goods bought by all members, and not by firms, valued at the baseline's prices.

        The result's policy does not move those prices, so it changes only with the quantities.
        As a share of the baseline's trade it is 1 - `trade_lost`.
        """
        return self._purchases(self.result)

    @property
    def trade_lost(self) -> float:
        """The share of the baseline's purchases that no longer takes place."""
        frictionless = self._purchases(self.walrasian)
        some = frictionless > ROUNDING * self._supplies.sum()
        return 1 - self.real_volume / frictionless if some else np.nan

    @property
    def price_distortion(self) -> float:
        """The share of the supply's value that changed prices move from some goods to others."""
        made = (self.walrasian.of_firms.sold - self.walrasian.of_firms.bought).sum(axis=1)
        supplies = self._supplies + np.maximum(made, 0.0)
        ours, theirs = (one.outcome.prices * supplies for one in (self.result, self.baseline))
        theirs = theirs * self._units
        totals = theirs.sum(axis=1)
        gaps = ours / ours.sum(axis=1, keepdims=True) - theirs / totals[:, None]
        return float(np.average(np.abs(gaps).sum(axis=1) / 2, weights=totals))

    @property
    def redistribution(self) -> float:
        """The share of all wealth that ends with other traders than in the baseline."""
        ours, theirs = (self._wealth(one.outcome.trades) for one in (self.result, self.walrasian))
        further = self._endowed_in(self.result.economy) - self._endowed
        moves = self._counts * (ours - theirs + further).sum(axis=0)
        wasted = abs(moves.sum())
        return float((np.abs(moves).sum() - wasted) / 2 / self._supplies.sum())

    @cached_property
    def variations(self) -> Floats:
        # The equivalent variations as an array, by period and trader.
        economy, holdings = self.baseline.economy, self.result.outcome.holdings
        if not economy.is_frictionless:
            return equivalent_gifts(self.baseline, holdings) * self._units
        reference = self.walrasian.outcome.holdings
        needed = equivalent_spending(economy, self._prices, holdings, reference)
        return needed - self._wealth(reference)

    @property
    def equivalent_variation(self) -> "pd.Series[float]":
        """Per member, the gift that would make the baseline just as good as the result."""
        traders = self.result.economy.traders
        return pd.Series(self.variations.sum(axis=0), traders, name="equivalent_variation")

    def _endowed_in(self, economy: Economy) -> Floats:
        pairs = zip(economy.markets, self._prices, strict=True)
        return np.array([market.endowments @ prices for market, prices in pairs])

    @cached_property
    def _endowed(self) -> Floats:
        return self._endowed_in(self.baseline.economy)

    @cached_property
    def population(self) -> Population:
        economy, wealth = self.result.economy, self._endowed.sum(axis=0)
        # Discounted to the first period, a later generation would seem poor for being late.
        at_birth = wealth / self.walrasian.outcome.present_values[births(economy)]
        return Population(economy, self._counts, wealth, at_birth)

    @cached_property
    def incidence(self) -> Incidence:
        """Who gains and who loses: by name, by wealth decile and by group."""
        return Incidence(self.population, self.variations.sum(axis=0), self.against)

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
        """The real volume, incidence and baseline as in `summary.json`, with None for NaN."""
        incidence = self.incidence
        chief = {"winners": incidence.winners(), "losers": incidence.losers()}
        told = incidence.headlines | {
            side: table.reset_index().to_dict("records") for side, table in chief.items()
        }
        told |= {"findings": incidence.findings, "notes": incidence.notes}
        entries = {"real_volume": self.real_volume, "incidence": told, "against": self.against}
        if self.against != WALRASIAN:
            entries["baseline"] = {
                name: getattr(self.baseline, name) for name in (*TOTALS, *YIELDS)
            }
            entries |= {"yield_factor": self.yield_factor, "on_yields": self.on_yields}
        text = json.dumps(entries)
        summary: dict[str, Any] = json.loads(text, parse_constant=lambda _: None)
        return summary

    @property
    def has_equal_yield(self) -> bool:
        """Whether the result has the baseline's `revenue_share`, to six digits."""
        return math.isclose(
            self.result.revenue_share, self.baseline.revenue_share, rel_tol=SAME_YIELD
        )

    @property
    def on_yields(self) -> str:
        """What the two policies raise, which comes before any ranking. Empty if one has no tax."""
        ours, theirs = self.result.revenue_share, self.baseline.revenue_share
        if self.baseline.economy.is_walrasian:
            return ""
        if not self.has_equal_yield:
            return (
                f"The yields are unequal: the reform raises {percent(abs(ours / theirs - 1), 3)} "
                f"{'more' if ours > theirs else 'less'} in real terms ({percent(ours)} of the "
                f"endowments' value, against {percent(theirs)}). So the gains and losses mix the "
                "size of the tax with its design. To rank the designs, hold the yield equal."
            )
        scaled = f"With its rates multiplied by {self.yield_factor or 1:.5g}, the"
        opening = "The" if self.yield_factor is None else scaled
        return f"{opening} reform has the same yield: {percent(ours)} of the endowments' value."

    @property
    def findings(self) -> list[str]:
        """The yields, and then who gains and who loses, in sentences."""
        return [*filter(None, [self.on_yields]), *self.incidence.findings]

    @property
    def includes_saving(self) -> bool:
        # Whether tokens are hoarded where the benchmark has no way at all to save.
        economy = self.result.economy
        if self.against != WALRASIAN or economy.policy.loans or not economy.can_hoard:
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
                f"their utility at the prices of {self.against} was not found."
            )
        if np.isnan(self.trade_lost):
            notes.append(f"The trade lost is undefined, as {self.against} has no trade.")
        notes += notes_on_benchmark(self.result.economy, self.baseline, self.against)
        notes += self.on_differences
        if self.includes_saving:
            notes += [ON_SAVING, *self._on_lives_without_means()]
        if self.result.economy.never_spent(self.result.outcome.hoards).any():
            notes.append(
                "The gains and losses include the income from a hoard that is kept for ever, which "
                f"{self.against} may lack. Its size is arbitrary, and every effect depends on it."
            )
        if any(open_prices(self.walrasian.economy, self.walrasian.outcome)):
            whose = "Walrasian prices" if self.against == WALRASIAN else f"prices of {self.against}"
            notes.append(
                f"The {whose} are not determined, and every effect is valued at one arbitrary "
                "choice of them."
            )
        elif any(open_prices(self.result.economy, self.result.outcome)):
            notes.append("The price distortion depends on prices that are not determined.")
        return notes

    @property
    def on_differences(self) -> list[str]:
        # Beside the rates, what else the gains and losses come from.
        ours, theirs, notes = self.result.economy, self.baseline.economy, []
        if self.against == BASELINE and not have_same_tastes(ours, theirs):
            notes.append("The two economies differ in tastes. Gains are by those of the baseline.")
        sizes = [
            self._counts @ np.abs(one.economy.markets[0].transfers) / one.price_level
            for one in (self.result, self.baseline)
        ]
        if self.against != WALRASIAN and all(sizes) and abs(sizes[0] / sizes[1] - 1) > 0.01:
            notes.append(
                f"In real terms the transfers are {percent(sizes[0] / sizes[1], 3)} of what they "
                f"are in {self.against}, and the gains and losses include that change. Transfers "
                "are counted in tokens, so to keep their worth let design choose the tokens for a "
                f"price level of {self.result.price_level * sizes[0] / sizes[1]:.6g}."
            )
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
    def _heading(self) -> str:
        return "walrasian" if self.baseline.economy.is_frictionless else "baseline"

    @property
    def wealth(self) -> pd.DataFrame:
        """The paper's table of total holdings: the value of each member's goods."""
        return self.result.by_trader(
            {
                "at_start": self._endowed,
                self._heading: self._wealth(self.walrasian.outcome.holdings),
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
                self._heading: self.walrasian.welfare["utility_after"],
                "with_tokens": ours["utility_after"],
            }
        )

    @property
    def by_trader(self) -> pd.DataFrame:
        """Each member's wealth and gain. `ev_share` is for a whole life, in each period's row."""
        wealth, shares = self.wealth, self.population.shares_of(self.incidence.gains)
        return self.result.by_trader(
            {
                f"utility_{self._heading}": self.walrasian.welfare["utility_after"],
                "wealth_before": wealth["at_start"],
                f"wealth_{self._heading}": wealth[self._heading],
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
        opening = filter(None, [self.on_yields, f"Against {self.against}"])
        return "\n".join([*opening, self._in_words.to_string(), *said])

    def _repr_html_(self) -> str:
        effects, said = self._in_words.to_frame(), [*self.findings, *self.notes]
        tables = {"Effects": effects, "Wealth": self.wealth, "Utility": self.utility}
        return html_tables(f"Against {self.against}", tables, said)


def compare(
    result: Equilibrium,
    walrasian: Equilibrium | None = None,
    *,
    baseline: Equilibrium | None = None,
    equal_yield: bool = False,
    time_limit: float | None = None,
) -> Comparison:
    """Measure a result against a baseline: by default, the same economy with no tax or tokens.

    A fitted economy is measured by default against the economy as observed. Against a baseline with
    a tax, a gain is the gift of money that would make the trader as well off there, at its buying
    and selling prices. Over time the gift is the same share of each period's spending beyond
    subsistence, and the trader may save it. What follows is for a baseline without a tax.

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
        baseline: Any equilibrium of the same traders and goods, in place of `walrasian`. Its
            tastes, counts and endowments are those by which gains are measured.
        equal_yield: First multiply all the result's rates by the least factor that gives the
            baseline's `revenue_share`, and solve again.
        time_limit: The most seconds to spend on those solves.

    Returns:
        The paper's three effects, the real volume of trade, and who gains and who loses.

    Raises:
        EquilibriumNotFound: If no Walrasian equilibrium was found.
        NoMonetaryEquilibrium: If it is proved that there is none.
        UnreachableTarget: If no factor on the rates gives the baseline's yield.
        InputError: If `walrasian` has a tax or tokens, or the traders or goods are not the same.

    Examples:
        >>> import tokeneq
        >>> comparison = tokeneq.compare(tokeneq.solve(tokeneq.example("paper/tokens")))
        >>> round(comparison.welfare_loss, 4), comparison.incidence.headlines["chief_winner"]
        (0.0052, 'B')
    """
    economy, factor = result.economy, None
    if walrasian is not None and (baseline is not None or not walrasian.economy.is_frictionless):
        raise InputError(
            "`walrasian` must be an equilibrium with no tax and no tokens, and not stand beside a "
            "baseline. To compare two policies, pass only baseline=."
        )
    against = BASELINE if baseline else WALRASIAN if walrasian else benchmark_name(economy)
    with limited_to(time_limit):
        other = lined_up(baseline or walrasian or _benchmark_of(result), economy)
        if equal_yield:
            factor, result = at_equal_yield(economy, other.revenue_share)
    return Comparison(result, other, against, factor)


def _benchmark_of(result: Equilibrium) -> Equilibrium:
    economy = result.economy
    try:
        return result if is_own_benchmark(economy) else find_benchmark(economy, result)[0]
    except (NoMonetaryEquilibrium, EquilibriumNotFound) as error:
        where = "the Walrasian benchmark, with no tax, tokens or transfers"
        error.args = (f"In {OBSERVED if benchmark_name(economy) == OBSERVED else where}: {error}",)
        raise
