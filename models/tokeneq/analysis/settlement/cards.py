"""Paying from accounts at the bank, with or without an overdraft."""

from itertools import count

import numpy as np

from tokeneq.analysis.settlement.ledger import Books
from tokeneq.arrays import Indices
from tokeneq.errors import InputError


def pay_by_credit(books: Books, turns: Indices) -> None:
    """Each trader pays everything in one turn, and goes into debt if need be."""
    for trader in turns:
        books.pay(1, trader, 1.0)


def pay_by_debit(books: Books, turns: Indices, tolerance: float) -> None:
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
