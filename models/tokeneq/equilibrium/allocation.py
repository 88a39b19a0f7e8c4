"""Prices and holdings as labelled tables. Long tables are built only when asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.arrays import ROUNDING, Floats, row_blocks
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.outcome import FirmAccounts, Outcome, firm_accounts, listed_goods
from tokeneq.formats import percent
from tokeneq.measures import is_share


@dataclass(frozen=True, eq=False, repr=False)
class Allocation:
    """What each trader holds at some prices, whether or not markets clear.

    Quantities are in the goods' units and money is in tokens, both per member. With several
    periods each table also has the period. `demand` returns one, and an `Equilibrium` is one.

    Attributes:
        economy: The economy that it is of.

    Examples:
        >>> import tokeneq
        >>> result = tokeneq.solve(tokeneq.example("paper/tokens"))
        >>> result.positions.loc["A"].to_dict()
        {'apples': 'sells', 'pears': 'buys'}
    """

    economy: Economy
    outcome: Outcome

    def by_good(self, values: Any, name: str) -> "pd.Series[float]":
        """Label an array of periods by goods."""
        economy = self.economy
        series = pd.Series(np.ravel(values), economy.dated(economy.goods), name=name, copy=True)
        return series[listed_goods(economy).ravel()] if economy.has_periods else series

    @property
    def prices(self) -> "pd.Series[float]":
        """By good, before tax: in tokens for each unit, or relative prices if there are none."""
        return self.by_good(self.outcome.prices, "price")

    @property
    def holdings(self) -> pd.DataFrame:
        """What each member has after trade: traders by goods."""
        return self.economy.frame(self.outcome.holdings)

    @property
    def trades(self) -> pd.DataFrame:
        """Net purchases: positive for a good bought, negative for one sold."""
        return self.economy.frame(self.outcome.trades)

    @property
    def positions(self) -> pd.DataFrame:
        """Whether each trader `buys`, `sells` or `holds` each good."""
        words = np.array(["holds", "buys", "sells"], dtype=object)
        return self.economy.frame(words[np.sign(self.outcome.trades).astype(int)])

    @property
    def excess_demand(self) -> "pd.Series[float]":
        """By good, what all members and firms buy, less what they sell."""
        firms = (self.of_firms.bought - self.of_firms.sold).sum(axis=1)
        traders = self.economy.markets[0].counts @ self.outcome.trades
        return self.by_good(traders + firms, "excess_demand")

    @cached_property
    def of_firms(self) -> FirmAccounts:
        # Unlabelled, by period and firm.
        return firm_accounts(self.economy, self.outcome)

    @property
    def _dated_firms(self) -> pd.Index:
        firms = self.economy.firms
        return self.economy.dated(pd.Index([], name="firm") if firms is None else firms.names)

    @property
    def activity(self) -> "pd.Series[float]":
        """By firm, the multiple of its stated quantities at which it runs; 0 if it is idle."""
        return pd.Series(
            self.outcome.activities.ravel(), self._dated_firms, name="activity", copy=True
        )

    @property
    def firms(self) -> pd.DataFrame:
        """Each firm's `activity` and accounts: profit = sales - purchases - tax.

        `margin` is the profit on a unit of activity, over the greater of its cost and its revenue.
        It is 0 for a firm that runs, and tells how far an idle one is from breaking even. It is
        NaN in a period in which an input does not exist.
        """
        _, _, purchases, sales, tax, losses = self.of_firms
        able: Any = [one.production.open if one.production else [] for one in self.economy.markets]
        columns = {"activity": self.outcome.activities, "sales": sales, "purchases": purchases}
        columns |= {"tax": tax, "profit": sales - purchases - tax}
        columns["margin"] = np.where(able, 0.0 - losses, np.nan)
        return pd.DataFrame({name: one.ravel() for name, one in columns.items()}, self._dated_firms)

    @property
    def firm_trades(self) -> pd.DataFrame:
        """The long table of what each firm has `bought` and `sold`, for its own goods only."""
        economy, firms = self.economy, self.economy.markets[0].production
        names = pd.Index([]) if economy.firms is None else economy.firms.names
        used = firms.inputs.used | firms.outputs.used if firms else False
        at = np.nonzero(np.broadcast_to(used, self.of_firms.bought.shape))
        columns = {"period": economy.periods[at[0]]} if economy.has_periods else {}
        columns |= {"firm": names[at[1]], "good": economy.goods[at[2]]}
        return pd.DataFrame(columns).assign(
            bought=self.of_firms.bought[at], sold=self.of_firms.sold[at]
        )

    @property
    def quantities_traded(self) -> "pd.Series[float]":
        """By good, what all traders buy. Times any fixed prices, it is a real volume of trade."""
        return self.by_good(self.bought, "quantity_traded")

    @cached_property
    def bought(self) -> Floats:
        # The same by period and good, unlabelled.
        counts, trades = self.economy.markets[0].counts, self.outcome.trades
        bought = np.zeros(self.outcome.prices.shape)
        for block in row_blocks(len(counts), bought.size):
            bought += counts[block] @ np.maximum(trades[:, block], 0.0)
        return bought

    @property
    def allocation(self) -> pd.DataFrame:
        """The long table: a row for each trader and good."""
        return pd.concat(
            (self.allocation_block(period, slice(None)) for period in range(self.economy.shape[0])),
            ignore_index=True,
        )

    def allocation_block(self, period: int, traders: slice) -> pd.DataFrame:
        """Part of `allocation`, so that a large one can be written without holding it all."""
        economy = self.economy
        names, trades = economy.traders[traders], self.outcome.trades[period, traders].ravel()
        table = pd.DataFrame(
            {
                "trader": names.repeat(len(economy.goods)),
                "good": np.tile(economy.goods, len(names)),
                "endowment": economy.markets[period].endowments[traders].ravel(),
                "bought": np.maximum(trades, 0.0),
                "sold": np.maximum(-trades, 0.0) + 0.0,
                "holding": self.outcome.holdings[period, traders].ravel(),
            }
        )
        if economy.has_periods:
            table.insert(0, "period", economy.periods[period])
        return table

    @cached_property
    def _flows(self) -> dict[str, Floats]:
        """Sales, purchases and tax at quoted prices, by period and trader."""
        markets = self.economy.markets
        sales, purchases, tax = np.empty((3, *self.outcome.hoards.shape))
        for period, (market, prices) in enumerate(zip(markets, self.outcome.prices, strict=True)):
            for block in market.blocks:
                trades = self.outcome.trades[period, block]
                bought, sold = np.maximum(trades, 0.0), np.maximum(-trades, 0.0)
                sales[period, block], purchases[period, block] = sold @ prices, bought @ prices
                taxed = sold if market.taxes_sales else bought
                tax[period, block] = taxed @ (prices * market.tax_rates)
        return {
            "tokens": np.array([market.tokens for market in markets]),
            "transfer": np.array([market.transfers for market in markets]),
            "sales": sales,
            "purchases": purchases,
            "tax": tax,
        }

    @property
    def balance_sheets(self) -> pd.DataFrame:
        """final = tokens + transfer + sales - purchases - tax.

        Over time `carried_in` (last period's hoard, and its loans with interest) is
        added, and `lending` and `hoarding` are taken away.
        """
        columns = dict(self._flows)
        left = columns["tokens"] + columns["transfer"] + columns["sales"]
        left = left - columns["purchases"] - columns["tax"]
        if self.economy.is_dated:
            hoards, rates = self.outcome.hoards, self.outcome.interest_rates
            carried_in, lending = np.zeros((2, *left.shape))
            carried_in[0] = self.economy.carried_in(hoards)[0]
            for now in range(len(left) - 1):
                if self.economy.policy.loans:
                    lending[now] = left[now] + carried_in[now] - hoards[now]
                carried_in[now + 1] = hoards[now] + lending[now] * (1 + rates[now])
            columns |= {"carried_in": carried_in, "lending": lending, "hoarding": hoards}
            left = left + carried_in - lending - hoards
        return self.by_trader({**columns, "final": left})

    def by_trader(self, columns: dict[str, Any]) -> pd.DataFrame:
        """Label arrays of periods by traders."""
        index = self.economy.dated(self.economy.traders)
        return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, index)

    @property
    def welfare(self) -> pd.DataFrame:
        """Utility from the endowment and from the holdings, in each period undiscounted."""
        markets = self.economy.markets
        pairs = zip(markets, self.outcome.holdings, strict=True)
        return self.by_trader(
            {
                "utility_before": [market.utilities(market.endowments) for market in markets],
                "utility_after": [market.utilities(holdings) for market, holdings in pairs],
            }
        )

    @cached_property
    def _supplies(self) -> Floats:
        return np.array([market.supply for market in self.economy.markets])

    @property
    def _price_levels(self) -> Floats:
        levels: Floats = (self.outcome.prices * self._supplies).sum(1) / self._supplies.sum(1)
        return levels

    @property
    def price_level(self) -> float:
        """The mean price, weighted by the endowments; in the first period if there are several."""
        return float(self._price_levels[0])

    @property
    def trade_volume(self) -> float:
        """The value of all purchases in tokens, over all members, firms and periods.

        With one tax rate on every purchase it is just the tokens issued over that rate, as prices
        adjust to make it so. For the goods that change hands, see `quantities_traded` and
        `Comparison.real_volume`.
        """
        return float(self._in_all("purchases").sum())

    def _in_all(self, flow: str) -> Floats:
        """By period, of all members and firms."""
        of_firms = getattr(self.of_firms, flow).sum(axis=1)
        return np.asarray(self._flows[flow] @ self.economy.markets[0].counts + of_firms)

    @property
    def tax_revenue(self) -> float:
        """The tax paid, in tokens and net of subsidies, over all members, firms and periods."""
        return float(self._in_all("tax").sum())

    @property
    def revenue_share(self) -> float:
        """The tax over the value of all endowments, at the prices that sellers keep.

        This is the yield in real terms, whereas `tax_revenue` is just the tokens issued. Over
        several periods both are present values.
        """
        selling = self.economy.markets[0].selling_prices(self.outcome.prices)
        values, present = (selling * self._supplies).sum(axis=1), self.outcome.present_values
        return float(self._in_all("tax") @ present / (values @ present))

    @property
    def taxed_share(self) -> float:
        """The value of traders' taxed purchases, over that of all that they hold."""
        market, outcome = self.economy.markets[0], self.outcome
        prices = outcome.prices * outcome.present_values[:, None]
        held = float(np.vdot(market.counts @ outcome.holdings, prices))
        share = float(np.vdot(self.bought * (market.tax_rates > 0), prices)) / (held or 1.0)
        return 1.0 if share > 1 - ROUNDING else share

    @property
    def periods(self) -> pd.DataFrame:
        """Money by period. Inflation prices last period's supply of the goods still on offer.

        `velocity` is the value of purchases over the tokens in existence, hoards included.
        """
        economy, prices, counts = self.economy, self.outcome.prices, self.economy.markets[0].counts
        basket = np.roll(self._supplies, 1, axis=0) * listed_goods(economy)
        issued = np.array([market.tokens_issued for market in economy.markets])
        hoarded, rates = self.outcome.hoards @ counts, self.outcome.interest_rates.copy()
        with np.errstate(divide="ignore", invalid="ignore"):
            inflation = (prices * basket).sum(1) / (economy.carried_in(prices) * basket).sum(1) - 1
            velocity = self._in_all("purchases") / (issued + economy.carried_in(hoarded))
        if economy.cycle is None:
            inflation[0] = np.nan
        rates[~economy.lives_on.any(axis=1)] = np.nan  # nobody would be there to repay a loan
        columns = {
            "tokens_issued": issued,
            "hoarded": hoarded,
            "interest_rate": rates if economy.policy.loans else np.nan,
            "price_level": self._price_levels,
            "inflation": inflation,
            "velocity": np.nan if economy.is_walrasian else velocity,
        }
        return pd.DataFrame(columns, index=economy.periods)

    def _headline(self) -> str:
        return "Demand at given prices"

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self.prices.to_string(max_rows=12)}"

    def _repr_html_(self) -> str:
        sheets = without_rounding_noise(self.balance_sheets)
        tables = {"Prices": self.prices.to_frame(), "Balance sheets": sheets}
        if self.economy.firms is not None:
            tables["Firms"] = without_rounding_noise(self.firms)
        return html_tables(self._headline(), tables, getattr(self, "notes", ()))


def without_rounding_noise(sheets: pd.DataFrame) -> pd.DataFrame:
    """A balance of 1e-14 is zero; the check has already bounded it."""
    return sheets.mask(sheets.abs().lt(1e-8 * sheets.abs().max(axis=1), axis=0), 0.0)


def html_tables(
    headline: str, tables: Mapping[str, pd.DataFrame], sentences: Sequence[str] = ()
) -> str:
    """Short tables for a notebook. The sentences may hold users' text."""
    # The classes keep MathJax from reading a dollar sign in a name as mathematics.
    plain = "tex2jax_ignore mathjax_ignore"
    parts = [f"<p><strong>{headline}</strong></p>"]
    parts += [f'<p class="{plain}">{escape(sentence)}</p>' for sentence in sentences]
    for title, table in tables.items():
        ours = table.columns if table.columns.name is None else ()  # else they are users' names
        shown = table.assign(**{name: table[name].map(percent) for name in filter(is_share, ours)})
        parts += [
            f"<p>{title}</p>",
            shown.to_html(max_rows=12, max_cols=12, float_format="{:.4g}".format, classes=plain),
        ]
    return "".join(parts)
