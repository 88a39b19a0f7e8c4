"""The paper's three effects and each trader's gain, measured against Walrasian exchange."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from tokeneq.analysis.expenditure import equivalent_spending
from tokeneq.arrays import Floats, row_blocks
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.allocation import html_tables
from tokeneq.equilibrium.notes import open_prices
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import EquilibriumNotFound, InputError, NoMonetaryEquilibrium, listed
from tokeneq.solvers.solve import solve_nearby

EFFECTS = (
    "trade_lost",
    "price_distortion",
    "redistribution",
    "equivalent_variation",
    "welfare_loss",
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Values are at Walrasian prices, scaled so that the average unit of goods costs 1."""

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
        blocks = row_blocks(*self.result.economy.shape[1:])
        return sum(
            float(self._counts[block] @ np.maximum(trades[block], 0.0) @ prices)
            for trades, prices in zip(equilibrium.outcome.trades, self._prices, strict=True)
            for block in blocks
        )

    @property
    def trade_lost(self) -> float:
        """The share of Walrasian purchases that no longer takes place."""
        frictionless = self._purchases(self.walrasian)
        some = frictionless > 1e-12 * self._supplies.sum()
        return 1 - self._purchases(self.result) / frictionless if some else np.nan

    @property
    def price_distortion(self) -> float:
        """The share of the supply's value that changed prices move from some goods to others."""
        ours, theirs = (
            values / values.sum(axis=1, keepdims=True)
            for values in (
                self.result.outcome.prices * self._supplies,
                self._prices * self._supplies,
            )
        )
        weights = (self._prices * self._supplies).sum(axis=1)
        return float(np.average(np.abs(ours - theirs).sum(axis=1) / 2, weights=weights))

    @property
    def redistribution(self) -> float:
        """The share of all wealth that ends with other traders than under Walrasian exchange."""
        gains = self._wealth(self.result.outcome.trades) - self._wealth(
            self.walrasian.outcome.trades
        )
        return float(self._counts @ np.abs(gains.sum(axis=0)) / 2 / self._supplies.sum())

    @cached_property
    def variations(self) -> Floats:
        """The equivalent variations as an array, by period and trader."""
        economy, holdings = self.result.economy, self.result.outcome.holdings
        reference = self.walrasian.outcome.holdings
        needed = equivalent_spending(economy, self._prices, holdings, reference)
        return needed - self._wealth(reference)

    @property
    def equivalent_variation(self) -> "pd.Series[float]":
        """Per member, the gift that would make Walrasian exchange just as good as the result."""
        traders = self.result.economy.traders
        return pd.Series(self.variations.sum(axis=0), traders, name="equivalent_variation")

    @property
    def total_equivalent_variation(self) -> float:
        return float(self.variations.sum(axis=0) @ self._counts)

    @property
    def welfare_loss(self) -> float:
        """The total equivalent variation as a share of all wealth, positive for a loss."""
        return float(-self.total_equivalent_variation / self._supplies.sum())

    @property
    def effects(self) -> dict[str, float]:
        shares = self.trade_lost, self.price_distortion, self.redistribution
        totals = self.total_equivalent_variation, self.welfare_loss
        return dict(zip(EFFECTS, (*shares, *totals), strict=True))

    @property
    def notes(self) -> list[str]:
        """Which effects are undefined, or rest on prices that are not determined."""
        notes = []
        if (unknown := np.flatnonzero(np.isnan(self.variations).any(axis=0))).size:
            notes.append(
                "The welfare loss is undefined, as is the equivalent variation of trader "
                f"{listed(self.result.economy.traders[unknown])}: the least spending that is as "
                "good as the holdings was not found."
            )
        if np.isnan(self.trade_lost):
            notes.append("The trade lost is undefined, as Walrasian exchange has no trade.")
        if any(open_prices(self.walrasian.economy, self.walrasian.outcome)):
            notes.append(
                "The Walrasian prices are not determined, and every effect is valued at one "
                "arbitrary choice of them."
            )
        elif any(open_prices(self.result.economy, self.result.outcome)):
            notes.append("The price distortion depends on prices that are not determined.")
        return notes

    @property
    def wealth(self) -> pd.DataFrame:
        """The paper's table of total holdings."""
        economy = self.result.economy
        start = [
            market.endowments @ p for market, p in zip(economy.markets, self._prices, strict=True)
        ]
        return self.result.by_trader(
            {
                "at_start": start,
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
        wealth = self.wealth
        return self.result.by_trader(
            {
                "utility_walrasian": self.walrasian.welfare["utility_after"],
                "wealth_before": wealth["at_start"],
                "wealth_walrasian": wealth["walrasian"],
                "wealth_after": wealth["with_tokens"],
                "equivalent_variation": self.variations,
            }
        )

    def __repr__(self) -> str:
        effects = pd.Series(self.effects).to_string()
        return "\n".join(["Against Walrasian exchange", effects, *self.notes])

    def _repr_html_(self) -> str:
        effects = pd.Series(self.effects, name="value").to_frame()
        tables = {"Effects": effects, "Wealth": self.wealth, "Utility": self.utility}
        return html_tables("Against Walrasian exchange", tables)


def is_own_benchmark(economy: Economy) -> bool:
    """Whether there is no tax, no tokens and no transfer to measure."""
    return economy.is_frictionless and not economy.stated_money[1].any()


def compare(
    result: Equilibrium, walrasian: Equilibrium | None = None, *, time_limit: float | None = None
) -> Comparison:
    """Measure a result against the same economy with no tax, tokens or transfers.

    The Walrasian equilibrium is sought from the result's prices. Pass another if there are several.
    """
    economy = result.economy
    if walrasian is None and is_own_benchmark(economy):
        walrasian = result
    elif walrasian is None:
        try:
            walrasian = solve_nearby(economy.walrasian(), result, time_limit=time_limit)
        except (NoMonetaryEquilibrium, EquilibriumNotFound) as error:
            error.args = (f"In the Walrasian benchmark, with no tax, tokens or transfers: {error}",)
            raise
    elif not walrasian.economy.is_frictionless or walrasian.economy.shape != economy.shape:
        raise InputError("walrasian must be an equilibrium of economy.walrasian().")
    return Comparison(result, walrasian)
