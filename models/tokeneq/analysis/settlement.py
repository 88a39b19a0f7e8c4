"""Settlement: the payments between traders that carry out an equilibrium.

An equilibrium fixes only each trader's totals. For each period:

1. Match buyers with sellers, payers of transfers with recipients and lenders with borrowers, by the
   north-west corner rule on amounts in rising order. That gives the *deals*.
2. Let the traders pay in turn, under one of three systems. With `credit` each pays everything at
   once, and goes into debt if need be. With `debit` each pays the same share of all their deals,
   as far as the balance goes, and rounds repeat until little is due. With `iou` each pays in their
   own notes, and redeems them afterwards.
3. Sum the ledger into accounts. The tax returns tokens to the bank, and hoards are left over.

A firm has an account like a trader's, which opens and closes empty. The bank pays each subsidy
along with the deal that earns it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tokeneq.arrays import ROUNDING, Floats, Indices
from tokeneq.economy.economy import Economy
from tokeneq.economy.labelled import Axis
from tokeneq.economy.market import Market
from tokeneq.equilibrium.allocation import html_tables
from tokeneq.equilibrium.check import TOLERANCE
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputError, require_one_of
from tokeneq.solvers.memory import available_bytes

_TRANSFER, _LOAN, _REPAYMENT = -1, -2, -3  # in place of a good
_BANK = -1  # its account follows the traders'
_TOKENS = -2  # in place of the issuer of a note
_MOST_ROUNDS = 100_000
_BYTES_PER_PAYMENT = 500
# The first four are at minus the numbers that deals have in place of a good.
_PURPOSES = ("purchase", "transfer", "loan", "repayment", "tax", "redemption", "subsidy")
_TRADING_DAY, _SETTLEMENT_DAY = 1, 2
_SYSTEMS = ("debit", "credit", "iou")


@dataclass(frozen=True, eq=False, repr=False)
class Settlement:
    """The payments that carry out an equilibrium, as `settle` returns them.

    Amounts are tokens, summed over a type's members. With several periods both tables have the
    period too.

    Attributes:
        system: `"debit"`, `"credit"` or `"iou"`.
        ledger: Every payment in order: `round`, `payer`, `payee`, `purpose`, `good`, `quantity`,
            `amount` and `paid_in`.
        accounts: The payments summed by trader, and then by firm, with the `final` balance and the
            deepest overdraft, `peak_debt`.
        tokens_returned: What the bank took back, less any subsidies.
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

    def _headline(self) -> str:
        return f"Settlement by {self.system}: {len(self.ledger):,} payments"

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self.accounts.to_string(max_rows=12)}"

    def _repr_html_(self) -> str:
        return html_tables(self._headline(), {"Accounts": self.accounts, "Ledger": self.ledger})


def settle(
    result: Equilibrium,
    system: str = "debit",
    *,
    order: Sequence[str] | None = None,
    tolerance: float = 1e-9,
) -> Settlement:
    """List the payments that carry out an equilibrium's trades, transfers, loans and taxes.

    Periods are settled one after another, and each account opens with the hoard that it carried in.

    Lenders are matched to borrowers as buyers are to sellers. Each `loan` has its `repayment`, with
    interest, in the next period, and is made anew if it is to go on. An endless horizon settles its
    first cycle. Under `"iou"` a note that reaches its issuer is destroyed, and the bank takes only
    tokens.

    Args:
        result: The equilibrium to settle.
        system: `"debit"`, where no account goes below zero and traders pay in rounds; `"credit"`,
            where each pays everything in one turn; or `"iou"`, where each pays in their own notes
            and redeems them afterwards.
        order: All the traders' names, in the order of their turns. Firms may be among them, and
            otherwise follow. By default the one who has least to pay goes first, as in the paper.
        tolerance: Debit rounds end once the share of each payment still due is below this.

    Returns:
        The ledger and the accounts. Amounts are tokens, summed over a type's members.

    Raises:
        InputError: An argument is wrong, or debit cannot finish: no tokens reach those who owe, or
            the ledger would be too long.

    Examples:
        >>> import tokeneq
        >>> settled = tokeneq.settle(tokeneq.solve(tokeneq.example("paper/tokens")), "credit")
        >>> settled.accounts.loc["A", ["purchases", "tax", "peak_debt"]].round(2).tolist()
        [41.36, 8.27, 43.64]
        >>> round(settled.tokens_returned, 6)
        18.0
    """
    require_one_of("system", system, _SYSTEMS)
    if not 0 < tolerance < 1:
        raise InputError(f"tolerance must lie between 0 and 1, not {tolerance!r}.")
    settled = []
    for period, deals in enumerate(_deals_by_period(result)):
        books = _Books(result, period, deals)
        turns = _turns(result.economy, deals.owed_by(len(books.opening)), order)
        if system == "debit":
            _pay_by_debit(books, turns, tolerance)
        elif system == "iou":
            _pay_by_notes(books, turns)
        else:
            for trader in turns:
                books.pay(1, trader, 1.0)
        settled.append(books.closed(system))
    return settled[0] if len(settled) == 1 else _over_periods(result.economy.periods, settled)


def _parties(economy: Economy) -> pd.Index:
    """The traders and then the firms. A firm with a trader's name is marked."""
    if economy.firms is None:
        return economy.traders
    names = [f"{name} (firm)" if name in economy.traders else name for name in economy.firms.names]
    return economy.traders.append(pd.Index(names, name="trader"))


def _turns(economy: Economy, owed: Floats, order: Sequence[str] | None) -> Indices:
    by_debt, traders = np.argsort(owed, kind="stable"), economy.shape[1]
    if order is None:
        return by_debt
    parties = Axis.named("trader", _parties(economy), "order")
    turns: Indices = parties.places(Axis.named("trader", order, "order"), "order")
    if (named := int((turns < traders).sum())) != traders:
        raise InputError(f"order must name all {traders:,} traders, but names {named:,}.")
    return np.append(turns, by_debt[~np.isin(by_debt, turns)])


def _over_periods(periods: pd.Index, parts: Sequence[Settlement]) -> Settlement:
    ledger = pd.concat([part.ledger for part in parts], keys=periods, names=["period", "row"])
    return Settlement(
        parts[0].system,
        ledger.reset_index("period").reset_index(drop=True),
        pd.concat([part.accounts for part in parts], keys=periods),
        sum(part.tokens_returned for part in parts),
        sum(part.unpaid for part in parts),
    )


class _Deals(NamedTuple):
    """Who owes whom what in one period, over all members."""

    payer: Indices
    payee: Indices
    good: Indices
    quantity: Floats
    amount: Floats
    payers_tax: Floats  # negative for a subsidy
    payees_tax: Floats

    @property
    def outlay(self) -> Floats:
        return self.amount + self.payers_tax

    @property
    def taxes(self) -> tuple[tuple[Indices, Floats], ...]:
        return (self.payer, self.payers_tax), (self.payee, self.payees_tax)

    def owed_by(self, traders: int) -> Floats:
        return _summed(self.payer, self.outlay, traders)


def _summed(who: Indices, amounts: Floats, traders: int) -> Floats:
    return np.asarray(np.bincount(who, amounts, traders), dtype=float)


def _paired(wants: Floats, offers: Floats) -> tuple[Indices, Indices, Floats]:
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


def _deals_by_period(result: Equilibrium) -> Iterator[_Deals]:
    """Each loan is repaid in the next period, with interest, and is made anew if it is to go on."""
    economy, outcome = result.economy, result.outcome
    lending = np.zeros(economy.shape[:2])
    if economy.has_periods and economy.policy.loans:
        sheets = result.balance_sheets
        real = sheets["lending"].abs() > ROUNDING * sheets.abs().max(axis=1)
        lending = (sheets["lending"] * real).to_numpy().reshape(lending.shape) * economy.lives_on
    repayments = _paired(lending[0, :0], lending[0, :0])
    for now, (market, prices, _, trades) in enumerate(outcome.by_period(economy.markets)):
        transfers, lent = market.counts * market.transfers, market.counts * lending[now]
        lenders, borrowers, amounts = loans = _paired(lent, -lent)
        payments = {_REPAYMENT: repayments, _LOAN: loans, _TRANSFER: _paired(-transfers, transfers)}
        of_firms = result.of_firms.bought[now], result.of_firms.sold[now]
        yield _deals(market, prices, trades, of_firms, payments)
        repayments = borrowers, lenders, amounts * (1 + outcome.interest_rates[now])


def _deals(
    market: Market,
    prices: Floats,
    trades: Floats,
    of_firms: tuple[Floats, Floats],
    payments: dict[int, tuple[Indices, Indices, Floats]],
) -> _Deals:
    parts = [
        (payer, payee, np.full_like(payer, kind), 0 * amount, amount, 0 * amount, 0 * amount)
        for kind, (payer, payee, amount) in payments.items()
    ]
    for good, price in enumerate(prices):
        totals, (inputs, outputs) = market.counts * trades[:, good], of_firms
        wants, offers = np.append(totals, inputs[:, good]), np.append(-totals, outputs[:, good])
        buyer, seller, quantity = _paired(wants, offers)
        amount, (of_buyers, of_sellers) = price * quantity, _rates(market, good)
        taxes = of_buyers[buyer] * amount, of_sellers[seller] * amount
        parts.append((buyer, seller, np.full_like(buyer, good), quantity, amount, *taxes))
    return _Deals._make(map(np.concatenate, zip(*parts, strict=True)))


def _rates(market: Market, good: int) -> tuple[Floats, Floats]:
    """On the quoted price, what each party pays as a buyer and as a seller."""
    rate, traders = market.tax_rates[good], np.ones(len(market.counts))
    buying, selling = (0.0, rate) if market.taxes_sales else (rate, 0.0)
    if (firms := market.production) is None:
        return buying * traders, selling * traders
    # A seller hands in the sales tax. A firm pays or gets back what its own rate differs by.
    own = firms.input_wedges[:, good] - market.wedges[good]
    of_buyers = buying + own * (1 - selling)
    of_sellers = selling - firms.output_wedges[:, good] * (1 - selling)
    return np.append(buying * traders, of_buyers), np.append(selling * traders, of_sellers)


class _Books:
    """Those of one period. Balances are tokens, plus others' notes, less one's own."""

    def __init__(self, result: Equilibrium, period: int, deals: _Deals) -> None:
        self.deals, self._economy = deals, result.economy
        market, hoards = result.economy.markets[period], result.outcome.hoards
        self._issued, self._hoarded, self._brought = (
            np.append(market.counts * each, np.zeros(result.economy.firm_count))
            for each in (market.tokens, hoards[period], result.economy.carried_in(hoards)[period])
        )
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
        good: Any = _TRANSFER,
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
        amount = share * deals.amount[mine]
        purpose, quantity = np.maximum(-good, 0), share * deals.quantity[mine]
        self.enter(
            round, purpose, trader, payee, amount, trader if in_notes else _TOKENS, good, quantity
        )
        for parties, taxes in deals.taxes:
            party, tax = parties[mine], share * taxes[mine]
            if (taxed := tax > 0).any():
                paid_in = party[taxed] if in_notes else _TOKENS
                self.enter(round, "tax", party[taxed], _BANK, tax[taxed], paid_in, good[taxed])
            if (paid := tax < 0).any():
                self.enter(round, "subsidy", _BANK, party[paid], -tax[paid], _TOKENS, good[paid])
            self.balances[_BANK] += tax.sum()
        self.balances[trader] -= share * self._outlays[mine].sum()
        np.add.at(self.balances, payee, amount - share * deals.payees_tax[mine])
        self._lowest[trader] = min(self._lowest[trader], self.balances[trader])

    def closed(self, system: str) -> Settlement:
        economy, parties = self._economy, _parties(self._economy)
        entries = np.hstack([np.empty((8, 0)), *self._entries])
        round, purpose, payer, payee, _, paid_in, good, _ = entries.astype(int)
        amount, quantity, traders = entries[4], entries[7], len(self.opening)
        names = np.append(parties.to_numpy(), "(bank)")
        media = np.array([*(f"note of {name}" for name in parties), "tokens", ""], object)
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
            return _summed(who[chosen], amount[chosen], traders)

        accounts = {
            "tokens": self._issued,
            "transfer": total(payee, "transfer") - total(payer, "transfer"),
            "sales": total(payee, "purchase"),
            "purchases": total(payer, "purchase"),
            "tax": total(payer, "tax") - total(payee, "subsidy"),
        }
        if economy.is_dated:
            accounts |= {
                "carried_in": self._brought + total(payee, "repayment") - total(payer, "repayment"),
                "lending": total(payer, "loan") - total(payee, "loan"),
                "hoarding": self._hoarded,
            }
        # A debt within the check's tolerance of what is owed is rounding.
        owed = self.deals.owed_by(len(self.balances))
        debts = np.where(self._lowest < -TOLERANCE * owed, -self._lowest, 0.0)
        accounts |= {"final": self.balances[:_BANK] - self._hoarded, "peak_debt": debts[:_BANK]}
        if system == "iou":
            notes = (round == _TRADING_DAY) & (payer != _BANK)
            accounts["notes_issued"] = _summed(payer[notes], amount[notes], traders)
        returned = float(
            amount[(payee == _BANK) & (paid_in == _TOKENS)].sum() - amount[payer == _BANK].sum()
        )
        return Settlement(
            system,
            pd.DataFrame(ledger),
            pd.DataFrame(accounts, parties),
            returned,
            self.unpaid,
        )


def _pay_by_debit(books: _Books, turns: Indices, tolerance: float) -> None:
    """Each trader in turn pays the same share of all that is due, as far as the balance goes."""
    owed = books.deals.owed_by(len(turns))
    due = np.ones(len(turns))
    for round in count(1):
        before = due.copy()
        for trader in turns[due[turns] > 0]:
            share = due[trader]
            if share * owed[trader] > books.balances[trader]:
                # A hair less than all, so that rounding never overdraws the account.
                share = max(books.balances[trader], 0.0) / owed[trader] * (1 - 1e-15)
            if share > 0:
                books.pay(round, trader, share)
                due[trader] -= share
        if due.max() <= tolerance or (before - due).max() <= 1e-6 * tolerance:
            break
    books.unpaid = float(due @ owed)
    if books.unpaid > max(tolerance, 1e-7) * owed.sum():
        raise InputError(
            f"Debit cards cannot settle this equilibrium: {books.unpaid:.6g} is still due, and no "
            "tokens reach those who owe it. That happens when no tokens are issued, or when the "
            "tax has taken them all back and only untaxed purchases remain. Use the credit or iou "
            "system."
        )


def _pay_by_notes(books: _Books, turns: Indices) -> None:
    """Each issuer in turn takes back their notes, giving others' notes first and then tokens.

    A note that reaches its issuer is destroyed. Everyone is then left with their hoard, and the
    tokens that redeem the notes held by the bank, which accepts nothing else.
    """
    deals = books.deals
    for trader in turns:
        books.pay(_TRADING_DAY, trader, 1.0, in_notes=True)
    taxes, subsidies = (
        np.sum([_summed(who, (sign * tax).clip(0), len(turns)) for who, tax in deals.taxes], axis=0)
        for sign in (1, -1)
    )
    tokens = books.opening + subsidies
    wallets: list[defaultdict[int, float]] = [defaultdict(float) for _ in turns]
    holders: list[set[int]] = [set() for _ in turns]

    def receive(holder: int, issuer: int, amount: float) -> None:
        if issuer == _TOKENS:
            tokens[holder] += amount
        elif issuer != holder:
            wallets[holder][issuer] += amount
            holders[issuer].add(holder)

    for deal in zip(deals.payee.tolist(), deals.payer.tolist(), deals.amount.tolist(), strict=True):
        receive(*deal)
    for issuer in turns.tolist():
        creditors = np.array(sorted(k for k in holders[issuer] if issuer in wallets[k]), dtype=int)
        claims = np.array([wallets[holder].pop(issuer) for holder in creditors.tolist()])
        wallet = wallets[issuer]
        media = np.array([*wallet, _TOKENS])
        offered = np.array([*wallet.values(), max(claims.sum() - sum(wallet.values()), 0.0)])
        claim, medium, amounts = _paired(claims, offered)
        books.enter(_SETTLEMENT_DAY, "redemption", issuer, creditors[claim], amounts, media[medium])
        for holder, paid_in, amount in zip(creditors[claim], media[medium], amounts, strict=True):
            if paid_in == _TOKENS:
                tokens[issuer] -= amount
            else:
                wallet[paid_in] -= amount
            receive(int(holder), int(paid_in), amount)
        for paid_in, before in zip(media[:-1].tolist(), offered, strict=False):
            if wallet[paid_in] <= 1e-13 * before:
                del wallet[paid_in]
    taxpayers = turns[taxes[turns] > 0]
    books.enter(_SETTLEMENT_DAY, "redemption", taxpayers, _BANK, taxes[taxpayers], _TOKENS)
    books.balances[:_BANK] = tokens - taxes
