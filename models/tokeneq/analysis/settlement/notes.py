"""Paying with promissory notes: issued on trading day, and all destroyed on settlement day."""

from collections import defaultdict

import numpy as np

from tokeneq.analysis.settlement.deals import paired
from tokeneq.analysis.settlement.ledger import BANK, TOKENS, Books
from tokeneq.arrays import Indices

_TRADING_DAY, _SETTLEMENT_DAY = 1, 2


def pay_by_notes(books: Books, turns: Indices) -> None:
    """Each issuer in turn takes back their notes, giving others' notes first and then tokens.

    A note that reaches its issuer is destroyed. Everyone is then left with their hoard, and the
    tokens that redeem the notes held by the bank, which accepts nothing else.
    """
    deals = books.deals
    for trader in turns:
        books.pay(_TRADING_DAY, trader, 1.0, in_notes=True)
    tokens = books.opening.copy()
    wallets: list[defaultdict[int, float]] = [defaultdict(float) for _ in turns]
    holders: list[set[int]] = [set() for _ in turns]

    def receive(holder: int, issuer: int, amount: float) -> None:
        if issuer == TOKENS:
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
        media = np.array([*wallet, TOKENS])
        offered = np.array([*wallet.values(), max(claims.sum() - sum(wallet.values()), 0.0)])
        claim, medium, amounts = paired(claims, offered)
        books.enter(_SETTLEMENT_DAY, "redemption", issuer, creditors[claim], amounts, media[medium])
        for holder, paid_in, amount in zip(creditors[claim], media[medium], amounts, strict=True):
            if paid_in == TOKENS:
                tokens[issuer] -= amount
            else:
                wallet[paid_in] -= amount
            receive(int(holder), int(paid_in), amount)
        for paid_in, before in zip(media[:-1].tolist(), offered, strict=False):
            if wallet[paid_in] <= 1e-13 * before:
                del wallet[paid_in]
    taxes = deals.taxes_by(len(turns))
    taxpayers = turns[taxes[turns] > 0]
    books.enter(_SETTLEMENT_DAY, "redemption", taxpayers, BANK, taxes[taxpayers], TOKENS)
    books.balances[:BANK] = tokens - taxes
