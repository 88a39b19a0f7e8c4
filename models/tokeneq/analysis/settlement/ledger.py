"""The books in which payments are entered, and the settlement that they add up to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.analysis.settlement.deals import TRANSFER, Deals, summed
from tokeneq.arrays import Floats, Indices
from tokeneq.equilibrium.allocation import html_tables
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputError
from tokeneq.solvers.memory import available_bytes

BANK = -1  # its account follows the traders'
TOKENS = -2  # in place of the issuer of a note
_MOST_ROUNDS = 100_000
_BYTES_PER_PAYMENT = 500
_PURPOSES = (
    "purchase",
    "transfer",
    "loan",
    "repayment",
    "tax",
    "redemption",
)  # as deals number them


@dataclass(frozen=True, eq=False, repr=False)
class Settlement:
    """The payments that carry out an equilibrium, as `settle` returns them.

    Amounts are tokens, summed over a type's members. With several periods both tables have the
    period too.

    Attributes:
        system: `"debit"`, `"credit"` or `"iou"`.
        ledger: Every payment in order: `round`, `payer`, `payee`, `purpose`, `good`, `quantity`,
            `amount` and `paid_in`.
        accounts: The payments summed by trader, with the `final` balance and the deepest
            overdraft, `peak_debt`.
        tokens_returned: What the bank took back.
        unpaid: What the debit rounds left due.
    """

    system: str
    ledger: pd.DataFrame
    accounts: pd.DataFrame
    tokens_returned: float
    unpaid: float

    @property
    def rounds(self) -> "pd.Series[float]":
        """The amount paid in each round."""
        keys = ["period", "round"] if "period" in self.ledger else ["round"]
        return self.ledger.groupby(keys, sort=False)["amount"].sum()

    @classmethod
    def over(cls, periods: pd.Index, parts: Sequence["Settlement"]) -> "Settlement":
        """From that of each period."""
        if len(parts) == 1:
            return parts[0]
        ledger = pd.concat([part.ledger for part in parts], keys=periods, names=["period", "row"])
        return cls(
            parts[0].system,
            ledger.reset_index("period").reset_index(drop=True),
            pd.concat([part.accounts for part in parts], keys=periods),
            sum(part.tokens_returned for part in parts),
            sum(part.unpaid for part in parts),
        )

    def _headline(self) -> str:
        return f"Settlement by {self.system}: {len(self.ledger):,} payments"

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self.accounts.to_string(max_rows=12)}"

    def _repr_html_(self) -> str:
        return html_tables(self._headline(), {"Accounts": self.accounts, "Ledger": self.ledger})


class Books:
    """Those of one period. Balances are tokens, plus others' notes, less one's own."""

    def __init__(self, result: Equilibrium, period: int, deals: Deals) -> None:
        self.deals, self._economy = deals, result.economy
        market, hoards = result.economy.markets[period], result.outcome.hoards
        self._issued, self._hoarded = market.counts * market.tokens, market.counts * hoards[period]
        self._brought = market.counts * result.economy.carried_in(hoards)[period]
        self.opening = self._issued + self._brought
        self.balances = np.append(self.opening, 0.0)
        self.unpaid, self._outlays = 0.0, deals.outlay
        self._lowest = self.balances.copy()
        self._entries: list[Any] = []
        self._room = available_bytes() / _BYTES_PER_PAYMENT / (result.economy.shape[0] - period)
        order = deals.payer.argsort(kind="stable")
        starts = deals.payer[order].searchsorted(np.arange(1, len(self.opening)))
        self.deals_by_payer: list[Indices] = np.split(order, starts)

    def enter(
        self,
        round: int,
        purpose: Any,
        payer: Any,
        payee: Any,
        amount: Floats,
        paid_in: Any,
        good: Any = TRANSFER,
        quantity: Any = 0.0,
    ) -> None:
        """`purpose` is a name, or places in the list of names."""
        purpose = _PURPOSES.index(purpose) if isinstance(purpose, str) else purpose
        columns = round, purpose, payer, payee, amount, paid_in, good, quantity
        entry = np.empty((len(columns), len(amount)))
        for place, column in enumerate(columns):
            entry[place] = column
        self._entries.append(entry)
        self._room -= len(amount)
        if self._room < 0 or round > _MOST_ROUNDS:
            raise InputError(
                f"The ledger is too long: it is not finished after {round:,} rounds. With debit, "
                "allow more to stay unpaid by raising the tolerance; the credit system needs the "
                "fewest payments."
            )

    def pay(self, round: int, trader: int, share: float, in_notes: bool = False) -> None:
        """The trader pays this share of each of their deals, and the tax on it is paid."""
        deals, mine = self.deals, self.deals_by_payer[trader]
        payee, good = deals.payee[mine], deals.good[mine]
        amount, tax = share * deals.amount[mine], share * deals.tax[mine]
        taxpayer = deals.taxpayer[mine]
        purpose, quantity = np.maximum(-good, 0), share * deals.quantity[mine]
        self.enter(
            round, purpose, trader, payee, amount, trader if in_notes else TOKENS, good, quantity
        )
        if (taxed := tax > 0).any():
            paid_in = taxpayer[taxed] if in_notes else TOKENS
            self.enter(round, "tax", taxpayer[taxed], BANK, tax[taxed], paid_in, good[taxed])
        self.balances[trader] -= share * self._outlays[mine].sum()
        np.add.at(self.balances, payee, amount - tax * deals.seller_pays_tax)
        self.balances[BANK] += tax.sum()
        self._lowest[trader] = min(self._lowest[trader], self.balances[trader])

    def closed(self, system: str) -> Settlement:
        economy = self._economy
        entries = np.hstack([np.empty((8, 0)), *self._entries])
        round, purpose, payer, payee, _, paid_in, good, _ = entries.astype(int)
        amount, quantity, traders = entries[4], entries[7], len(self.opening)
        names = np.append(economy.traders.to_numpy(), "(bank)")
        media = np.array([*(f"note of {name}" for name in economy.traders), "tokens", ""], object)
        ledger = {
            "round": round,
            "payer": names[payer],
            "payee": names[payee],
            "purpose": np.array(_PURPOSES, dtype=object)[purpose],
            "good": np.append(economy.goods.to_numpy(), "")[np.maximum(good, -1)],
            "quantity": quantity,
            "amount": amount,
            "paid_in": media[paid_in],
        }

        def total(who: Indices, name: str) -> Floats:
            chosen = purpose == _PURPOSES.index(name)
            return summed(who[chosen], amount[chosen], traders)

        accounts = {
            "tokens": self._issued,
            "transfer": total(payee, "transfer") - total(payer, "transfer"),
            "sales": total(payee, "purchase"),
            "purchases": total(payer, "purchase"),
            "tax": total(payer, "tax"),
        }
        if economy.is_dated:
            accounts |= {
                "carried_in": self._brought + total(payee, "repayment") - total(payer, "repayment"),
                "lending": total(payer, "loan") - total(payee, "loan"),
                "hoarding": self._hoarded,
            }
        debts = np.where(self._lowest < -1e-8 * self._turnover(), -self._lowest, 0.0)
        accounts |= {"final": self.balances[:BANK] - self._hoarded, "peak_debt": debts[:BANK]}
        if system == "iou":
            accounts["notes_issued"] = summed(payer[round == 1], amount[round == 1], traders)
        returned = float(amount[(payee == BANK) & (paid_in == TOKENS)].sum())
        return Settlement(
            system,
            pd.DataFrame(ledger),
            pd.DataFrame(accounts, economy.traders),
            returned,
            self.unpaid,
        )

    def _turnover(self) -> Floats:
        """A debt below the check's tolerance of this is rounding."""
        return self.deals.owed_by(len(self.balances))
