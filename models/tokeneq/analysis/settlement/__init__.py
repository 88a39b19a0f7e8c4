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
    """List the payments that carry out an equilibrium's trades, transfers, loans and taxes.

    Periods are settled one after another, and each account opens with the hoard that it carried in.

    Args:
        result: The equilibrium to settle.
        system: `"debit"`, where no account goes below zero and traders pay in rounds; `"credit"`,
            where each pays everything in one turn; or `"iou"`, where each pays in their own notes
            and redeems them afterwards.
        order: All the traders' names, in the order of their turns. By default the one who has
            least to pay goes first, as in the paper.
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
