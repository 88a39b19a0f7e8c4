"""What a token and each good are worth to each trader, recovered from prices and holdings alone.

The marginal utility of money λ is the Lagrange multiplier of the budget. With U_j a marginal
utility, a bundle is the best exactly when some λ has

    max_j U_j / (cost of more of j)  ≤  λ  ≤  min_j U_j / (gain from less of j).

One who trades has a single λ. One who trades nothing has a range: a further token would be spent at
buying prices, and a token less would be raised at selling prices. A good's shadow price is U_j / λ.
All are held as logs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Flags, Floats, Rows, of_the_others, row_blocks
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.economy.utilities.base import Margins, Tastes, Utility, log_of
from tokeneq.equilibrium.outcome import Outcome, over_blocks

TIE = 1e-7  # in logs: the check allows gaps of 1e-8, so a range this narrow is a point


class LogPrices(NamedTuple):
    """Log prices by good: what a seller keeps, and what a buyer pays on top of that."""

    selling: Floats
    markups: Floats

    @classmethod
    def at(cls, market: Market, prices: Floats) -> "LogPrices":
        return cls(log_of(market.selling_prices(prices)), np.log1p(market.wedges))


class Range(NamedTuple):
    """What a further token would buy, and what giving one up would cost."""

    least: Floats
    most: Floats

    def within(self, other: "Range") -> "Range":
        return Range(np.maximum(self.least, other.least), np.minimum(self.most, other.most))

    @property
    def middle(self) -> Floats:
        """Or the lower end, for one who has nothing to give up."""
        with np.errstate(invalid="ignore"):
            return np.where(np.isfinite(self.most), (self.least + self.most) / 2, self.least)


def log_prices_of(economy: Economy, outcome: Outcome) -> list[LogPrices]:
    return list(map(LogPrices.at, economy.markets, outcome.prices))


def margins_by_family(
    market: Market, terms: LogPrices, holdings: Floats, trades: Floats, block: slice = slice(None)
) -> Iterator[tuple[Utility, Rows, Tastes, Margins]]:
    """`holdings` and `trades` are those of all traders; rows count from the block's start.

    The families and margins are those of what is held beyond subsistence.
    """
    for family, rows, tastes in market.by_family(block):
        traded = trades[block][rows]
        cost_of_more, gain_from_less = (traded >= 0) * terms.markups, (traded > 0) * terms.markups
        cost_of_more += terms.selling
        gain_from_less += terms.selling
        margins = Margins(holdings[block][rows], cost_of_more, gain_from_less, market.negligible)
        family, margins = family.beyond_subsistence(tastes, margins)
        yield family, rows, tastes, margins


def own_ranges(economy: Economy, outcome: Outcome, terms: list[LogPrices] | None = None) -> Range:
    """By period and trader, the values that the choices of that period alone allow."""
    least, most = np.empty((2, *economy.shape[:2]))
    by_period = terms or log_prices_of(economy, outcome)

    def fill(period: int, block: slice) -> None:
        choices = outcome.holdings[period], outcome.trades[period]
        families = margins_by_family(economy.markets[period], by_period[period], *choices, block)
        for family, rows, tastes, margins in families:
            bounds = family.money_value_bounds(tastes, margins)
            least[period, block][rows], most[period, block][rows] = bounds

    over_blocks(economy, fill)
    return Range(least, most)


@dataclass(frozen=True, eq=False)
class Links:
    """How saving ties together a trader's values in different periods.

    With loans they are all equal once discounted. With durable tokens alone they cannot rise, and
    are level while the trader hoards.
    """

    discounting: Floats  # by period and trader: added to a value, to compare it with the first
    loans: bool
    hoarding: Flags | None  # by period and trader; None unless own hoards are the link
    lives_on: Flags
    per_cycle: Floats | None = None  # by trader, with an endless horizon: added for the next cycle

    @classmethod
    def of(cls, economy: Economy, outcome: Outcome) -> "Links":
        patience = np.arange(economy.shape[0], dtype=float)[:, None] * np.log(economy.discounts)
        if economy.has_periods and economy.policy.loans:
            discounting = patience - log_of(outcome.present_values)[:, None]
            return cls(discounting, True, None, economy.lives_on)
        hoarding = outcome.hoards > 0 if economy.can_hoard else None
        per_cycle = economy.cycle.log_discounts if economy.cycle else None
        return cls(patience, False, hoarding, economy.lives_on, per_cycle)

    def from_other_periods(self, own: Range) -> Range:
        """By period and trader, the values that the choices of all other periods allow."""
        least, most = own.least + self.discounting, own.most + self.discounting
        low, high = np.full_like(least, -np.inf), np.full_like(most, np.inf)
        if self.loans:
            low = of_the_others(np.maximum, least, -np.inf, 0)
            high = of_the_others(np.minimum, most, np.inf, 0)
        elif self.hoarding is not None and self.per_cycle is None:
            low, high = _through_hoards(least, most, self.hoarding, self.lives_on)
        elif self.hoarding is not None and self.per_cycle is not None:
            # Each period is the middle of a window that holds every other period twice.
            periods = len(least)
            for now in range(periods):
                cycles, at = np.divmod(np.arange(now - periods + 1, now + periods), periods)
                shifts = np.outer(cycles, self.per_cycle)
                window = least[at] + shifts, most[at] + shifts, self.hoarding[at], self.lives_on[at]
                ends = _through_hoards(*window)
                low[now], high[now] = (end[periods - 1] for end in ends)
        return Range(low - self.discounting, high - self.discounting)


def _through_hoards(least: Floats, most: Floats, hoarding: Flags, lives_on: Flags) -> Range:
    """A token can always be kept for later in a life, and brought forward only from a hoard."""

    def reaching(values: Floats, carries: Flags) -> Floats:
        """The greatest of the earlier values that are carried all the way to each period."""
        reached = np.full_like(values, -np.inf)
        for now in range(1, len(values)):
            carried = np.maximum(reached[now - 1], values[now - 1])
            reached[now] = np.where(carries[now - 1], carried, -np.inf)
        return reached

    def from_later(values: Floats, carries: Flags) -> Floats:
        return reaching(values[::-1], carries[-2::-1])[::-1]

    low = np.maximum(reaching(least, hoarding), from_later(least, lives_on))
    return Range(low, -np.maximum(reaching(-most, lives_on), from_later(-most, hoarding)))


def money_ranges(economy: Economy, outcome: Outcome) -> Range:
    """By period and trader, the values that all the trader's choices together allow."""
    own = own_ranges(economy, outcome)
    return own.within(Links.of(economy, outcome).from_other_periods(own))


def taxed_shares(
    market: Market,
    prices: Floats,
    holdings: Floats,
    trades: Floats,
    log_money: Floats,
    block: slice,
) -> Floats:
    """By trader of a block and good, the share of the tax that the trader's shadow price has.

    It is 1 for a good bought and 0 for one sold. NaN stands where any share will do.
    """
    shares, terms = np.empty(holdings[block].shape), LogPrices.at(market, prices)
    for family, rows, tastes, margins in margins_by_family(market, terms, holdings, trades, block):
        shares[rows] = family.taxed_shares(tastes, margins, log_money[rows])
    return np.where(trades[block] == 0, shares.clip(0, 1), trades[block] > 0)


def all_marginals(economy: Economy, outcome: Outcome, log_money: Floats) -> Floats:
    """Log marginal utilities by period, trader and good, when a token is worth `log_money`.

    In a nest of fixed proportions they are one choice of many. They are NaN for Leontief traders.
    """
    periods = zip(outcome.by_period(economy.markets), log_money, strict=True)
    return np.array([_marginals(*period, values) for period, values in periods])


def _marginals(
    market: Market, prices: Floats, holdings: Floats, trades: Floats, log_money: Floats
) -> Floats:
    marginals, terms = np.empty(holdings.shape), LogPrices.at(market, prices)
    for family, rows, tastes, margins in margins_by_family(market, terms, holdings, trades):
        marginals[rows] = family.supporting_marginals(tastes, margins, log_money[rows])
    return marginals


def content_without_trade(economy: Economy, outcome: Outcome) -> Flags:
    """By period, those who trade no priced good on a budget, so a token has a range of values."""
    least, most = money_ranges(economy, outcome)
    idle = ~outcome.trades.any(axis=2, where=outcome.prices[:, None] > 0)
    with np.errstate(invalid="ignore"):
        content: Flags = (most - least > TIE) & (most < np.inf) & economy.alive
    return content & (idle.all(axis=0) if economy.policy.loans else idle)


def money_values(market: Market, prices: Floats, holdings: Floats, trades: Floats) -> Floats:
    """The middle of each trader's range in one period. That suits a start, but proves nothing."""
    values = np.empty(len(holdings))
    terms = LogPrices.at(market, prices)
    for family, rows, tastes, margins in margins_by_family(market, terms, holdings, trades):
        best, worst = family.money_value_bounds(tastes, margins)
        values[rows] = np.where(np.isfinite(worst), (best + np.nan_to_num(worst)) / 2, best)
    return values


def log_valuations(market: Market, prices: Floats, holdings: Floats, trades: Floats) -> Floats:
    """Log of what one more unit is worth to each trader, in tokens valued at `money_values`."""
    values = money_values(market, prices, holdings, trades)
    with np.errstate(invalid="ignore"):
        return _marginals(market, prices, holdings, trades, values) - values[:, None]


def nobody_trades(economy: Economy, outcome: Outcome) -> Flags:
    """By period, the priced goods that no trader or firm buys or sells."""
    untraded = outcome.prices > 0
    if (firms := economy.markets[0].production) is not None:
        untraded &= ~((outcome.activities > 0) @ (firms.inputs.used | firms.outputs.used))
    for goods, trades in zip(untraded, outcome.trades, strict=True):
        for block in row_blocks(*trades.shape):
            if not goods.any():
                break
            goods &= ~trades[block].any(axis=0)
    return untraded


def untraded_goods(economy: Economy, outcome: Outcome) -> Flags:
    """Those of them that have a band of prices, as they are taxed or nobody owns any."""
    unowned = np.array([market.supply == 0 for market in economy.markets])
    has_band: Flags = (economy.markets[0].wedges > 0) | unowned
    return nobody_trades(economy, outcome) & has_band
