"""The bare numbers that a solver proposes and the check judges."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.market import Market


@dataclass(frozen=True, eq=False)
class Outcome:
    """Every array begins with the period."""

    prices: Floats  # as quoted, by good
    holdings: Floats  # by trader and good
    # holdings - endowments. Both are kept, as neither can give the other's digits when a
    # trader sells almost all of a good or almost none of it.
    trades: Floats
    hoards: Floats  # by trader: tokens carried into the next period
    interest_rates: Floats  # on a loan repaid in the next period; 0 in a last period

    @property
    def present_values(self) -> Floats:
        """Of a token in each period."""
        values: Floats = 1 / np.cumprod(np.append(1.0, 1 + self.interest_rates[:-1]))
        return values

    def by_period(
        self, markets: Sequence[Market]
    ) -> Iterator[tuple[Market, Floats, Floats, Floats]]:
        """Each period's market, with its prices, holdings and trades."""
        return zip(markets, self.prices, self.holdings, self.trades, strict=True)

    @classmethod
    def blank(cls, shape: tuple[int, int, int]) -> "Outcome":
        """With no saving, and with prices, holdings and trades still to be filled in."""
        periods, traders, goods = shape
        tables = np.empty((periods, goods)), np.empty(shape), np.empty(shape)
        return cls(*tables, np.zeros((periods, traders)), np.zeros(periods))

    @classmethod
    def of_one_period(cls, prices: Floats, holdings: Floats, trades: Floats) -> "Outcome":
        hoards = np.zeros((1, len(holdings)))
        return cls(prices[None], holdings[None], trades[None], hoards, np.zeros(1))
