"""The bare numbers that a solver proposes and the check judges, and ways to walk over them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from tokeneq.arrays import BLOCK_CELLS, Flags, Floats, Indices, map_blocks, row_blocks
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market

_Summary = TypeVar("_Summary")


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
    activities: Floats = field(default_factory=lambda: np.zeros((1, 0)))  # by firm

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
    def blank(cls, economy: Economy) -> "Outcome":
        """With no saving, and with prices, holdings and trades still to be filled in."""
        periods, traders, goods = shape = economy.shape
        tables = np.empty((periods, goods)), np.empty(shape), np.empty(shape)
        activities = np.zeros((periods, economy.firm_count))
        return cls(*tables, np.zeros((periods, traders)), np.zeros(periods), activities)

    @classmethod
    def of_one_period(cls, prices: Floats, holdings: Floats, trades: Floats) -> "Outcome":
        hoards = np.zeros((1, len(holdings)))
        return cls(prices[None], holdings[None], trades[None], hoards, np.zeros(1))


def over_blocks(economy: Economy, work: Callable[[int, slice], _Summary]) -> list[list[_Summary]]:
    """By period and block, the results of `work(period, traders)`; on every core if that pays."""
    periods, traders, goods = economy.shape
    blocks = economy.markets[0].blocks

    def of_piece(piece: slice) -> list[_Summary]:
        return [work(k // len(blocks), blocks[k % len(blocks)]) for k in range(count)[piece]]

    count = periods * len(blocks)
    pieces = row_blocks(count, min(traders * goods, BLOCK_CELLS))  # small periods go together
    with np.errstate(all="ignore"):
        done = (map_blocks if economy.markets[0].thread_safe else map)(of_piece, pieces)
        results = [result for piece in done for result in piece]
    return [results[first : first + len(blocks)] for first in range(0, count, len(blocks))]


class FirmAccounts(NamedTuple):
    """By period and firm, at the outcome's activities. Values are at quoted prices."""

    bought: Floats  # by good too
    sold: Floats
    purchases: Floats
    sales: Floats
    tax: Floats
    losses: Floats  # on a unit of activity, over the greater of its cost and revenue


def firm_accounts(economy: Economy, outcome: Outcome) -> FirmAccounts:
    """From each firm's best plan at the outcome's prices."""

    def of_period(market: Market, prices: Floats, activities: Floats) -> FirmAccounts:
        if (firms := market.production) is None:
            return FirmAccounts(*np.zeros((2, 0, len(prices))), *np.zeros((4, 0)))
        selling = market.selling_prices(prices)
        unit = firms.plans(selling)
        bought, sold = unit.at(activities)[:2]
        tax = (bought * firms.input_wedges - sold * firms.output_wedges) @ selling
        tax += (sold - bought) @ (prices - selling)  # under a sales tax, which the seller hands in
        losses = np.where(firms.open, unit.losses, 1.0)
        return FirmAccounts(bought, sold, bought @ prices, sold @ prices, tax, losses)

    activities = outcome.activities if economy.firms else [np.zeros(0)] * economy.shape[0]
    with np.errstate(all="ignore"):
        periods = list(map(of_period, economy.markets, outcome.prices, activities))
    return FirmAccounts._make(map(np.array, zip(*periods, strict=True)))


def listed_goods(economy: Economy) -> Flags:
    """By period, the goods that tables of results list: with several periods, those in season."""
    return np.array([market.available | (not economy.has_periods) for market in economy.markets])


def births(economy: Economy) -> Indices:
    """By trader, the period in which life begins; the first for one who is always alive."""
    first: Indices = (economy.alive & ~np.roll(economy.lives_on, 1, axis=0)).argmax(axis=0)
    return first


def log_patience(economy: Economy) -> Floats:
    """By period and trader, the log weight of that period in the utility of a life.

    In an endless cycle a life may begin late, and go on in the first periods of the next cycle.
    """
    periods = economy.shape[0]
    ages = (np.arange(periods)[:, None] - births(economy)) % periods
    return np.where(economy.alive, ages * np.log(economy.discounts), -np.inf)
