"""Balancing an observation's accounts within a tolerance, or saying what a larger one would do.

Every equilibrium meets these identities, where type i has n_i members with the trades z_i:

    markets     Σ_i n_i z_ij = 0 for each good j
    budgets     purchases + tax - sales - transfer = tokens ≥ 0, for each trader
    transfers   Σ_i n_i transfer_i = 0
    tokens      Σ_i n_i tokens_i = the tax collected

1. Measure the relative gap in each. If one is beyond the tolerance, refuse.
2. Close the gaps by weighted least squares: minimise Σ n_i p_j d_ij² / r_ij over the changes d in
   holdings, so that markets clear and those without tokens need none. The room r_ij is the holding,
   or the trade if that is less and its sign must be kept. The solution is

       d_ij = r_ij (a_j + m_ij b_i),

   where m_ij is the trader's own price over p_j. The budgets' multipliers b are eliminated, and the
   Schur complement in the markets' multipliers a is solved by LSQR. This is repeated while holdings
   meet their lower bound, or other traders come to need negative tokens.
3. Give each trader the tokens that the budget then needs, or else equal tokens and a transfer.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from tokeneq.analysis.calibration.observation import Assumption, Observation, earned, shared_out
from tokeneq.analysis.calibration.screening import Alert
from tokeneq.arrays import ROUNDING, Flags, Floats
from tokeneq.errors import InputError
from tokeneq.formats import amount, counted, percent

_MOST_NAMED = 3  # so that the advice which follows is still on the screen
_MOST_ROUNDS = 12
_CLOSE_ENOUGH = 1e-9  # well inside the check's tolerance
_NOTHING = 1e-9  # of a trader's turnover: well inside the check's tolerance
_ON_WORTH = Alert(
    "Under a new tax the survey's transfers are counted in tokens, so their worth depends on the "
    "price level. To see a tax alone, let design choose the tokens that keep that level, or fit "
    "with --endowments earnings."
)
_MOST_BY_ROUNDING = 0.05  # of a figure
_IMPOSSIBLE = (
    "No tolerance would help: these accounts cannot be balanced without making someone consume or "
    "trade a good that they were not seen to."
)
_ON_DEFICITS = (
    "If some really spend more than their income and others less, --deficits transfers "
    "(deficits='transfers' in Python) makes the differences lump-sum transfers between them."
)
_ON_POLICY = (
    "calibrate takes the tax and tokens to be those in force when the survey was made. To ask what "
    "a new tax would do, calibrate without them, and give them to solve."
)


class _Gaps(NamedTuple):
    """The relative errors in one identity, and the fault at any one place."""

    kind: str
    sizes: Floats
    fault: Callable[[int], str]

    def faults(self, tolerance: float) -> Iterator[str]:
        failing = int((self.sizes > tolerance).sum())
        worst = np.argsort(-self.sizes, kind="stable")[: min(failing, _MOST_NAMED)]
        yield from map(self.fault, worst.tolist())
        if failing > len(worst):
            more = counted(failing - len(worst), f"more {self.kind}")
            yield f"There are smaller gaps for {more}."


class _Change(NamedTuple):
    size: float  # the largest, relative to the figure
    text: str


def balanced(seen: Observation, tolerance: float, by_transfers: bool) -> Observation:
    """With exact accounts, and everyone's tokens and transfer."""
    tolerance = max(tolerance, 10 * ROUNDING)
    budgets = _token_gaps(seen) if by_transfers else _budget_gaps(seen)
    gaps = [_market_gaps(seen), budgets]
    gaps += [] if by_transfers else [_transfer_gaps(seen)]
    faults = [fault for one in gaps for fault in one.faults(tolerance)]
    if seen.is_taxed and not (seen.market.tax_rates * seen.trades).any():
        untaxed = (
            "Token clearing fails: nothing taxed is traded, so the tax cannot bring any token back "
            "to the bank."
        )
        raise InputError([*faults, untaxed])
    if faults:
        needed = max(float(one.sizes.max()) for one in gaps)
        faults.append(_advice(seen, next_two_digits(needed), by_transfers))
        if not by_transfers and budgets.sizes.max() > tolerance:
            faults.append(_ON_DEFICITS)
        if seen.is_survey and (seen.tokens > 0).any():
            faults.append(_ON_POLICY)
        raise InputError(faults)
    if (exact := _exact(seen, tolerance, by_transfers)) is None:
        raise InputError(_IMPOSSIBLE)
    notes = [Alert(f"To make the accounts exact, {one.text}.") for one in _changes(seen, exact)]
    exact = replace(exact, notes=(*seen.notes, *notes))
    return _with_transfers(exact) if by_transfers else _with_tokens(exact)


def as_settings(seen: Observation) -> tuple[dict[str, Any], Floats, list[str]]:
    """The fitted economy's money, the prices as it will quote them, and notes."""
    tokens, numeraire = seen.tokens, seen.market.numeraire
    notes: list[str] = []
    equal = np.allclose(tokens, tokens[0], rtol=ROUNDING, atol=0)
    settings: dict[str, Any] = {"trader_tokens": None}
    settings["tokens"] = float(tokens[0]) if equal else tokens
    if seen.is_survey and seen.transfers.any():
        notes.append(_ON_WORTH)
    if seen.is_taxed:
        return settings | {"transfer": seen.transfers}, seen.prices, notes
    if numeraire is None and seen.transfers.any():
        numeraire = int((seen.market.supply * seen.prices).argmax())
        name = seen.draft.goods[numeraire]
        notes.append(
            Assumption(
                f"Without tokens, transfers are counted in a good. {name!r}, which has the largest "
                "value, is the numeraire; choose another with --numeraire."
            )
        )
    unit = seen.prices.sum() if numeraire is None else seen.prices[numeraire]
    if numeraire is None and seen.is_survey:
        notes.append(
            "Without tokens only relative prices exist. The fitted economy scales them to sum to "
            f"1, so they are the survey's divided by {amount(unit)}."
        )
    settings["transfer"] = seen.transfers / unit
    settings["numeraire"] = None if numeraire is None else seen.draft.goods[numeraire]
    return settings, seen.prices / unit, notes


def _relative(errors: Floats | float, scales: Floats | float) -> Floats:
    return np.atleast_1d(np.abs(errors) / (scales + 1e-300))


def _market_gaps(seen: Observation) -> _Gaps:
    """A survey's errors are in what is consumed, and other observations' in what is traded."""
    bought, sold = seen.volumes
    if seen.is_survey:
        bought = seen.market.counts @ seen.holdings * seen.prices
        sold = seen.market.supply * seen.prices

    def fault(good: int) -> str:
        sides = f"{bought[good]:.8g} is bought and {sold[good]:.8g} is sold"
        if seen.is_survey:
            sides = f"households spend {amount(bought[good])} on it, and own {amount(sold[good])}"
        return f"Market clearing fails for the good {seen.draft.goods[good]!r}: {sides}."

    return _Gaps("good", _relative(bought - sold, np.maximum(bought, sold)), fault)


def _budget_gaps(seen: Observation) -> _Gaps:
    needed, scales = seen.deficits, seen.turnover
    if seen.is_survey:
        scales = np.maximum(seen.holdings @ seen.prices, seen.market.endowments @ seen.prices)
    errors = np.where(np.isnan(seen.tokens), np.minimum(needed, 0.0), needed - seen.tokens)
    return _Gaps("trader", _relative(errors, scales), partial(_budget_fault, seen))


def _budget_fault(seen: Observation, trader: int) -> str:
    needed, stated = seen.deficits[trader], seen.tokens[trader]
    opening = f"The budget identity fails for trader {seen.draft.traders[trader]!r}"
    if not seen.is_taxed and not stated:
        spent = seen.holdings[trader] @ seen.prices
        return (
            f"{opening}: spending is {amount(spent)}, but income"
            f"{' with the transfer' * bool(seen.transfers[trader])} is {amount(spent - needed)}."
        )
    has = (
        "nobody can start with fewer than 0" if np.isnan(stated) else f"the trader has {stated:.8g}"
    )
    return (
        f"{opening}: purchases plus tax, minus sales and any transfer received, come to "
        f"{needed:.8g} tokens, but {has}."
    )


def _transfer_gaps(seen: Observation) -> _Gaps:
    net, gross = (seen.market.counts @ part for part in (seen.transfers, np.abs(seen.transfers)))
    fault = (
        f"Transfers must sum to zero over all members, but they sum to {amount(net)}: what one "
        "receives, another pays."
    )
    return _Gaps("transfer", _relative(net, gross), lambda _: fault)


def _token_gaps(seen: Observation) -> _Gaps:
    """Where transfers close the budgets, stated tokens must still be what the tax collects."""
    issued, tax = float(seen.market.counts @ np.nan_to_num(seen.tokens)), seen.tax
    error = max(issued - tax, 0.0) if np.isnan(seen.tokens).any() else issued - tax
    fault = (
        f"Token clearing fails: {amount(issued)} tokens are issued, but the tax collects "
        f"{amount(tax)}. Leave the tokens out, and they will be fitted."
    )
    return _Gaps("token", _relative(error, max(issued, tax)), lambda _: fault)


def _exact(seen: Observation, tolerance: float, by_transfers: bool) -> Observation | None:
    if by_transfers:
        return _reconciled(seen, None)
    # However wide the tolerance, tokens of the usual size must not be taken for rounding.
    usual = seen.tax / float(seen.market.counts @ seen.turnover + 1e-300)
    slack = min(tolerance, usual / 10) * seen.turnover
    tokenless = (seen.deficits <= slack) & ~(seen.tokens > 0)
    seen = replace(seen, transfers=_summing_to_zero(seen.transfers, seen.market.counts))
    if seen.by_rule and not seen.is_taxed:  # the rule is an assumption, and spending a fact
        seen = replace(seen, draft=shared_out(seen, earned(seen)))
    return _reconciled(seen, tokenless | (seen.tokens == 0))


def _reconciled(seen: Observation, tokenless: Flags | None) -> Observation | None:
    """Markets clear, the tokenless need no tokens, and nobody fewer than none. None if impossible.

    With no `tokenless`, budgets are left as they fall. What is not held stays so.
    """
    pinned = np.zeros(len(seen.holdings), dtype=bool) if tokenless is None else tokenless
    for _ in range(_MOST_ROUNDS):
        if tokenless is not None:
            pinned = pinned | (seen.deficits < 0)
        if _worst_error(seen, pinned) <= ROUNDING:
            return seen
        moved = seen.holdings + _step(seen, pinned)
        seen = replace(seen, holdings=np.maximum(moved, 0.1 * seen.holdings))
    return seen if _worst_error(seen, pinned) <= _CLOSE_ENOUGH else None


def _worst_error(seen: Observation, pinned: Flags) -> float:
    bought, sold = seen.volumes
    markets = _relative(bought - sold, np.maximum(bought, sold))
    budgets = _relative(seen.deficits * pinned, seen.turnover)
    return float(max(markets.max(), budgets.max()))


def _step(seen: Observation, pinned: Flags) -> Floats:
    """The changes d of the least-squares problem, with the budgets of the `pinned` held at 0."""
    room = seen.holdings
    if seen.is_taxed or not seen.is_survey:  # then buyers stay buyers, and sellers sellers
        room = np.minimum(room, np.abs(seen.trades))
    counts, markups = seen.market.counts, seen.own_prices / seen.prices
    worth = room * seen.prices
    costs = worth * markups * pinned[:, None]
    pivots = (costs * markups).sum(axis=1) + 1e-300
    deficits = np.where(costs.any(axis=1), seen.deficits, 0.0) / pivots
    totals = counts @ worth
    scales = np.where(totals > 0, 1 / np.sqrt(totals + 1e-300), 0.0)

    def schur_complement(scaled: Floats) -> Floats:
        """The markets' response to their multipliers, once each budget has been restored."""
        multipliers = scales * scaled
        restoring = counts * (costs @ multipliers / pivots)
        change: Floats = totals * multipliers - restoring @ costs
        return scales * change

    operator = LinearOperator((len(totals),) * 2, schur_complement, schur_complement, dtype=float)
    errors = (counts * deficits) @ costs - counts @ seen.trades * seen.prices
    # The damping passes over directions that move nothing, such as all multipliers rising alike.
    of_goods = scales * lsqr(operator, scales * errors, damp=1e-7, atol=1e-13, btol=1e-13)[0]
    of_traders = -deficits - costs @ of_goods / pivots
    step: Floats = room * (of_goods + markups * of_traders[:, None])
    return step


def _summing_to_zero(transfers: Floats, counts: Floats) -> Floats:
    """Receipts and payments meet, each moving by the same share."""
    excess = (counts @ transfers) / (counts @ np.abs(transfers) + 1e-300)
    moved: Floats = transfers - excess * np.abs(transfers)
    return moved


def _with_tokens(seen: Observation) -> Observation:
    """Each trader has the tokens that the budget needs."""
    needed = seen.deficits
    tokens = np.where(needed > _NOTHING * seen.turnover, needed, 0.0)
    notes = _on_stated_tokens(seen, tokens)
    if seen.is_survey and seen.is_taxed and np.isnan(seen.tokens).any():
        notes.append(
            Assumption(
                "Each household was given the tokens that balance its budget (purchases plus tax, "
                f"minus sales): from {amount(tokens.min())} to {amount(tokens.max())}. For equal "
                "tokens, pass --deficits transfers."
            )
        )
    return replace(seen, tokens=tokens, notes=(*seen.notes, *notes))


def _with_transfers(seen: Observation) -> Observation:
    """The tokens that are not stated are equal, and transfers make up each budget."""
    counts, unstated = seen.market.counts, np.isnan(seen.tokens)
    tokens = np.nan_to_num(seen.tokens)
    rest = seen.tax - counts @ tokens
    notes: list[str] = []
    if unstated.any() and rest >= 0:
        tokens[unstated] = each = rest / counts[unstated].sum()
        notes.append(
            f"Tokens were fitted to what the tax collects: {amount(each)} for each member."
        )
    elif tokens.any():
        tokens *= seen.tax / (counts @ tokens)
    deficits = seen.deficits - tokens
    deficits[np.abs(deficits) <= 1e-3 * _NOTHING * seen.turnover] = 0.0
    transfers = _summing_to_zero(seen.transfers + deficits, counts)
    if deficits.any():
        spending = seen.holdings @ seen.prices
        most, total = int(deficits.argmax()), counts @ np.maximum(deficits, 0.0)
        notes.append(
            Alert(
                f"Deficits became lump-sum transfers: {amount(total)} in all, or "
                f"{percent(total / (counts @ spending), 2)} of spending, paid by "
                f"{counted(int((deficits < 0).sum()), 'trader')} to {(deficits > 0).sum():,}. The "
                f"largest deficit is that of {seen.draft.traders[most]!r}, "
                f"{amount(deficits[most])}."
            )
        )
    notes += _on_stated_tokens(seen, tokens)
    return replace(seen, tokens=tokens, transfers=transfers, notes=(*seen.notes, *notes))


def _on_stated_tokens(seen: Observation, tokens: Floats) -> list[str]:
    errors = np.nan_to_num(np.abs(tokens - seen.tokens) / (seen.tokens + tokens + 1e-300))
    if errors[worst := int(errors.argmax())] <= 1e-7:
        return []
    return [
        "The stated tokens were adjusted to make the accounts exact, most for "
        f"{seen.draft.traders[worst]!r}: from {seen.tokens[worst]:.8g} to {tokens[worst]:.8g}."
    ]


def _advice(seen: Observation, tolerance: float, by_transfers: bool) -> str:
    if (exact := _exact(seen, tolerance, by_transfers)) is None:
        return _IMPOSSIBLE
    changes = _changes(seen, exact)
    if seen.is_taxed:
        closed = _with_transfers(exact) if by_transfers else _with_tokens(exact)
        changes += _change("trader", "tokens", seen, seen.tokens, closed.tokens)
    small = all(change.size <= _MOST_BY_ROUNDING for change in changes)
    return (
        f"The accounts are off by up to {percent(tolerance, 2)}, "
        f"{'as rounded figures may be' if small else 'which is more than rounding would explain'}. "
        f"--tolerance {percent(tolerance, to_type=True)} (tolerance={tolerance:g} in Python) would "
        "accept them: "
        f"{'; '.join(change.text for change in changes) or 'no figure changes visibly'}."
    )


def next_two_digits(number: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return float(f"{(math.floor(number / unit * (1 + 1e-9)) + 1) * unit:.2g}")


def _changes(seen: Observation, exact: Observation) -> list[_Change]:
    incomes = (one.market.endowments @ one.prices for one in (seen, exact))
    what, unit = ("spending", seen.prices) if seen.is_survey else ("holdings", 1.0)
    return [
        *_change("household", "income", seen, *incomes),
        *_change("cell", what, seen, seen.holdings * unit, exact.holdings * unit),
        *_change("trader", "transfers", seen, seen.transfers, exact.transfers),
    ]


def _change(kind: str, what: str, seen: Observation, old: Floats, new: Floats) -> list[_Change]:
    sizes = np.nan_to_num(np.abs(new - old) / (np.where(old, np.abs(old), np.abs(new)) + 1e-300))
    if not (moved := int((sizes > 1e-9).sum())):
        return []
    at = np.unravel_index(sizes.argmax(), sizes.shape)
    names = (seen.draft.name_of(of, int(k)) for of, k in zip(("trader", "good"), at, strict=False))
    text = (
        f"{what} {'are' if what.endswith('s') else 'is'} adjusted in {counted(moved, kind)}, by at "
        f"most {percent(sizes[at], 2)} ({', '.join(map(repr, names))}: from {amount(old[at])} to "
        f"{amount(new[at])})"
    )
    return [_Change(float(sizes[at]), text)]
