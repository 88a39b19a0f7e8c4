"""Turning an equilibrium into payments between traders."""

from collections.abc import Sequence

import numpy as np

from tokeneq.analysis.settlement.cards import pay_by_credit, pay_by_debit
from tokeneq.analysis.settlement.deals import deals_by_period
from tokeneq.analysis.settlement.ledger import Books, Settlement
from tokeneq.analysis.settlement.notes import pay_by_notes
from tokeneq.arrays import Indices
from tokeneq.economy.labelled import Axis
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputError, require_one_of

SYSTEMS = ("debit", "credit", "iou")


def settle(
    result: Equilibrium,
    system: str = "debit",
    *,
    order: Sequence[str] | None = None,
    tolerance: float = 1e-9,
) -> Settlement:
    """Pay for every trade, transfer, loan and tax. Amounts are totals over a type's members.

    Traders act in `order`; by default the one who has least to pay goes first, as in the paper.
    Debit rounds end once the share of each payment still due is below `tolerance`. Periods are
    settled one after another, and each account opens with the hoard that it carried in.
    """
    require_one_of("system", system, SYSTEMS)
    if not 0 < tolerance < 1:
        raise InputError(f"tolerance must lie between 0 and 1, not {tolerance!r}.")
    settled = []
    for period, deals in enumerate(deals_by_period(result)):
        books = Books(result, period, deals)
        turns = _turns(result, deals.owed_by(len(books.opening)), order)
        if system == "debit":
            pay_by_debit(books, turns, tolerance)
        else:
            (pay_by_credit if system == "credit" else pay_by_notes)(books, turns)
        settled.append(books.closed(system))
    return Settlement.over(result.economy.periods, settled)


def _turns(result: Equilibrium, owed: np.ndarray, order: Sequence[str] | None) -> Indices:
    if order is None:
        return np.argsort(owed, kind="stable")
    turns: Indices = result.economy.axes[1].places(Axis.named("trader", order, "order"), "order")
    if len(turns) != len(owed):
        raise InputError(f"order must name all {len(owed):,} traders, but names {len(turns):,}.")
    return turns
