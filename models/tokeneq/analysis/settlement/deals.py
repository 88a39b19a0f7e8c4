"""Who pays whom. An equilibrium fixes only each trader's totals, so buyers meet sellers in turn."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Floats, Indices
from tokeneq.economy.market import Market
from tokeneq.equilibrium.result import Equilibrium

TRANSFER, LOAN, REPAYMENT = -1, -2, -3  # in place of a good
_ROUNDING = 1e-12  # of a balance sheet


class Deals(NamedTuple):
    payer: Indices
    payee: Indices
    good: Indices
    quantity: Floats
    amount: Floats
    tax: Floats
    seller_pays_tax: bool

    @property
    def outlay(self) -> Floats:
        return self.amount if self.seller_pays_tax else self.amount + self.tax

    @property
    def taxpayer(self) -> Indices:
        return self.payee if self.seller_pays_tax else self.payer

    def owed_by(self, traders: int) -> Floats:
        return summed(self.payer, self.outlay, traders)

    def taxes_by(self, traders: int) -> Floats:
        return summed(self.taxpayer, self.tax, traders)


def summed(who: Indices, amounts: Floats, traders: int) -> Floats:
    return np.asarray(np.bincount(who, amounts, traders), dtype=float)


def paired(wants: Floats, offers: Floats) -> tuple[Indices, Indices, Floats]:
    """Fill each want from the offers in turn: who, from whom, and how much."""
    takers, givers = np.flatnonzero(wants > 0), np.flatnonzero(offers > 0)
    # The small go first, so that they are not lost in the rounding of the running sums.
    takers, givers = takers[wants[takers].argsort()], givers[offers[givers].argsort()]
    if not (takers.size and givers.size):
        return takers[:0], givers[:0], wants[:0]
    wanted, offered = wants[takers].cumsum(), offers[givers].cumsum()
    ends = np.union1d(wanted, offered)
    ends = ends[ends <= min(wanted[-1], offered[-1])]
    sizes = np.diff(ends, prepend=0.0)
    real = sizes > 1e-13 * ends
    return (
        takers[wanted.searchsorted(ends[real])],
        givers[offered.searchsorted(ends[real])],
        sizes[real],
    )


def deals_by_period(result: Equilibrium) -> Iterator[Deals]:
    """Each loan is repaid in the next period, with interest, and is made anew if it is to go on."""
    economy, outcome = result.economy, result.outcome
    lending = np.zeros(economy.shape[:2])
    if economy.has_periods and economy.policy.loans:
        sheets = result.balance_sheets
        real = sheets["lending"].abs() > _ROUNDING * sheets.abs().max(axis=1)
        lending = (sheets["lending"] * real).to_numpy().reshape(lending.shape) * economy.lives_on
    repayments = paired(lending[0, :0], lending[0, :0])
    for now, (market, prices, _, trades) in enumerate(outcome.by_period(economy.markets)):
        transfers, lent = market.counts * market.transfers, market.counts * lending[now]
        lenders, borrowers, amounts = loans = paired(lent, -lent)
        payments = {REPAYMENT: repayments, LOAN: loans, TRANSFER: paired(-transfers, transfers)}
        yield _deals(market, prices, trades, payments)
        repayments = borrowers, lenders, amounts * (1 + outcome.interest_rates[now])


def _deals(
    market: Market,
    prices: Floats,
    trades: Floats,
    payments: dict[int, tuple[Indices, Indices, Floats]],
) -> Deals:
    parts = [
        (payer, payee, np.full_like(payer, kind), 0 * amount, amount, 0 * amount)
        for kind, (payer, payee, amount) in payments.items()
    ]
    for good, price in enumerate(prices):
        totals = market.counts * trades[:, good]
        buyer, seller, quantity = paired(totals, -totals)
        amount = price * quantity
        tax = market.tax_rates[good] * amount
        parts.append((buyer, seller, np.full_like(buyer, good), quantity, amount, tax))
    payer, payee, goods, quantity, amount, tax = map(np.concatenate, zip(*parts, strict=True))
    return Deals(payer, payee, goods, quantity, amount, tax, market.taxes_sales)
