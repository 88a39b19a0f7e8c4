"""Excess demand of CES traders and its Jacobian, in the log of selling prices alone."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Flags, Floats, map_blocks, row_blocks
from tokeneq.economy.ces_demand import CesChoices, ces_choices
from tokeneq.economy.market import Market
from tokeneq.economy.utilities.base import Budget, log_of


class Totals(NamedTuple):
    """Sums over traders at some prices. Derivatives hold each trader's side of a market fixed."""

    bought: Floats
    sold: Floats
    demanded: Floats  # the holdings of those who trade the good
    offered: Floats  # their endowments
    cross: Floats  # d excess demand / d log price, less the own-price substitution effect
    level: Floats  # d excess demand / d log of all prices together
    tax_slopes: Floats  # d tax / d log price
    tax_level: Floats  # d tax / d log of all prices together, as an array of one


class Responses(NamedTuple):
    """How some traders' z responds to prices."""

    active: Floats  # holdings of the goods traded, else 0
    weights: Floats  # d log z / d log price
    outlay: Floats  # the value of `active`; 1 for a trader who trades nothing
    largest: tuple[np.ndarray, np.ndarray]  # where each trader's most valuable active holding is
    values: Floats  # of `active`, each at the price paid or received
    prices: Floats  # paid or received


@dataclass(frozen=True, eq=False)
class ReducedSystem:
    """The wanted goods of one period, with each trader taken as the nearest CES trader."""

    endowments: Floats
    log_weights: Floats
    elasticities: Floats
    counts: Floats
    money: Floats
    wedges: Floats
    tokens_issued: float
    supply: Floats
    wanted: Flags

    @classmethod
    def of(cls, market: Market, closeness: float = 1.0) -> "ReducedSystem":
        wanted = market.wanted
        columns = slice(None) if wanted.all() else wanted
        log_weights = np.empty((market.shape[0], int(wanted.sum())))
        elasticities = np.empty(market.shape[0])

        def fill(block: slice) -> None:
            for family, rows, tastes in market.by_family(block):
                logs, elasticities[block][rows] = family.nearest_ces(tastes, closeness)
                log_weights[block][rows] = logs[:, columns]

        list(map_blocks(fill, row_blocks(*market.shape)))
        return cls(
            np.ascontiguousarray(market.endowments[:, columns]),
            log_weights,
            elasticities,
            market.counts,
            market.money,
            market.wedges[columns],
            market.tokens_issued,
            market.supply[columns],
            wanted,
        )

    def with_tax_scaled(self, share: float) -> "ReducedSystem":
        """A point on the way from Walrasian exchange, with prices of about the same size."""
        return replace(
            self,
            wedges=np.expm1(share * np.log1p(self.wedges)),
            money=share * self.money,
            tokens_issued=share * self.tokens_issued,
        )

    @property
    def blocks(self) -> list[slice]:
        traders, goods = self.endowments.shape
        # With many goods a block must be tall enough to repay adding up its Jacobian.
        return row_blocks(traders, goods, cells=max(1 << 16, goods * min(goods, 256)))

    def choices(self, log_prices: Floats, block: slice = slice(None)) -> CesChoices:
        prices = np.exp(log_prices)
        budget = Budget(
            self.endowments[block], self.money[block], prices, prices * (1 + self.wedges)
        )
        return ces_choices(self.log_weights[block], self.elasticities[block], budget)

    def all_choices(self, point: "Point") -> CesChoices:
        shape = self.endowments.shape
        holdings, trades = np.empty(shape), np.empty(shape)
        sells, buys = np.empty(shape, dtype=bool), np.empty(shape, dtype=bool)
        whole = CesChoices(holdings, trades, sells, buys, point.log_scales)

        def fill(block: slice) -> None:
            for values, part in zip(whole, self.choices(point.log_prices, block), strict=True):
                values[block] = part

        list(map_blocks(fill, self.blocks))
        return whole

    def responses(self, log_prices: Floats, choices: CesChoices, block: slice) -> Responses:
        prices = np.exp(log_prices) * (1 + self.wedges * choices.buys)
        active = choices.holdings * (choices.buys | choices.sells)
        values = prices * active
        outlay = values.sum(axis=1)
        outlay[outlay == 0] = 1.0
        weights = self.elasticities[block, None] * values - prices * choices.trades
        largest = np.arange(len(values)), values.argmax(axis=1)
        return Responses(active, weights / outlay[:, None], outlay, largest, values, prices)

    def _block_totals(self, log_prices: Floats, block: slice) -> tuple[Totals, Floats]:
        choices = self.choices(log_prices, block)
        counts, money, sigma = self.counts[block], self.money[block], self.elasticities[block]
        response = self.responses(log_prices, choices, block)
        bought = np.maximum(choices.trades, 0.0)
        # The tax is a share of each purchase. Shares are taken from that of the largest holding,
        # whose own term would otherwise swamp the rest in rounding.
        shares = choices.buys * (self.wedges / (1 + self.wedges))
        offsets = shares - shares[response.largest][:, None]
        mean_offset = (offsets * response.values).sum(axis=1) / response.outlay
        spent = response.prices * choices.trades
        tax_slopes = (offsets - mean_offset[:, None]) * (spent - sigma[:, None] * response.values)
        mean_share = shares[response.largest] + mean_offset
        tax_level = (shares * spent).sum(axis=1) - mean_share * money
        totals = Totals(
            bought=counts @ bought,
            sold=counts @ (bought - choices.trades),
            demanded=counts @ response.active,
            offered=counts @ (self.endowments[block] * (choices.buys | choices.sells)),
            cross=(counts[:, None] * response.active).T @ response.weights,
            level=-(counts * money / response.outlay) @ response.active,
            tax_slopes=counts @ tax_slopes,
            tax_level=np.array([counts @ tax_level]),
        )
        return totals, choices.log_scale

    def evaluate(self, log_prices: Floats) -> "Point":
        parts = map_blocks(partial(self._block_totals, log_prices), self.blocks)
        totals, log_scale = next(parts)
        log_scales = [log_scale]
        for more, log_scale in parts:
            for total, part in zip(totals, more, strict=True):
                total += part
            log_scales.append(log_scale)
        return Point(self, log_prices, totals, np.concatenate(log_scales))

    def first_guess(self) -> Floats:
        """Marginal utilities of an average trader, at a level that roughly collects the tokens."""
        sample = slice(None, None, max(1, len(self.counts) // 1000))
        logs, sigma = self.log_weights[sample], self.elasticities[sample]
        tastes = np.exp(logs - logs.max(axis=1, keepdims=True)).mean(axis=0)
        guess: Floats = np.log(tastes + 1e-30) - np.log(self.supply) / max(float(sigma.mean()), 0.5)
        guess -= guess.max()
        if self.tokens_issued:
            tax = 0.3 * (self.wedges * self.supply) @ np.exp(guess)
            guess += np.log(self.tokens_issued / tax)
        return guess


@dataclass(frozen=True, eq=False)
class Point:
    """The system evaluated at some prices."""

    system: ReducedSystem
    log_prices: Floats
    totals: Totals
    log_scales: Floats

    @property
    def excess(self) -> Floats:
        return self.totals.bought - self.totals.sold

    def tax(self, bought: Floats) -> float:
        return float((self.system.wedges * np.exp(self.log_prices)) @ bought)

    @property
    def token_gap(self) -> float:
        """Log of the tax collected over the tokens issued."""
        issued = self.system.tokens_issued
        return float(np.log(max(self.tax(self.totals.bought) / issued, 1e-300))) if issued else 0.0

    @property
    def market_gaps(self) -> Floats:
        """Log of demand over supply."""
        totals, supply = self.totals, self.system.supply
        held = np.maximum(supply - totals.offered, 0.0)
        return log_ratio(totals.demanded + held, supply, self.excess)

    def own_slopes(self) -> Floats:
        """d excess demand / d own log price. Homogeneity gives it without cancellation."""
        others = self.totals.cross.copy()
        np.fill_diagonal(others, 0.0)
        slopes: Floats = self.totals.level - others.sum(axis=1)
        return slopes

    def kinks(self, goods: Flags) -> tuple[Floats, Floats]:
        """Log prices below which someone would buy these goods, and above which someone sells."""
        system = self.system
        endowments, weights = system.endowments[:, goods], system.log_weights[:, goods]
        held = (self.log_scales[:, None] - log_of(endowments)) / system.elasticities[:, None]
        valuations = np.where(weights > -np.inf, held + weights, -np.inf)
        highest = np.fmax.reduce(valuations, axis=0) - np.log1p(system.wedges[goods])
        return highest, np.where(endowments > 0, valuations, np.inf).min(axis=0)


def log_ratio(top: Floats, bottom: Floats, difference: Floats) -> Floats:
    """log(top / bottom), taken from their known difference where they are close."""
    close = np.abs(difference) < 0.5 * bottom
    far = np.log(np.maximum(top, 1e-300)) - np.log(np.maximum(bottom, 1e-300))
    return np.where(close, np.log1p(difference / np.where(close, bottom, np.inf)), far)
