"""A second opinion on an equilibrium, from the economy's stated tables and the manual's formulas.

It shares no code with the utility families, the markets or the check, and works in extended
precision, one trader at a time. A choice is best if some path of values of money supports it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

import tokeneq
from benchmarks.audit_firms import stated_firms, totals
from benchmarks.audit_tastes import ALLOWED, Holding, stated_nests, supporting_values
from tokeneq.equilibrium.outcome import Outcome

_CYCLES = 20
_UNDERFLOW = 1e-100  # of the supply: a holding that may stand for any smaller one


def _supported(ranges: Any, hoards: Any, present: Any, saving: str) -> bool:
    """Whether one path of discounted token values lies in every period's range."""
    if saving == "loans":
        ranges = ranges - np.log(present)[:, None]
    floor, ceiling = -np.inf, np.inf
    for (low, high), hoard in zip(ranges, hoards, strict=True):
        floor, ceiling = max(floor, low), min(ceiling, high)
        if not (floor <= ceiling + ALLOWED and floor < np.inf):
            return False
        if saving == "none":
            floor, ceiling = -np.inf, np.inf
        elif saving == "hoards" and hoard == 0:
            floor = -np.inf
    return True


def _faults(economy: tokeneq.Economy, outcome: Outcome) -> Iterator[str]:
    policy, traders, goods = economy.policy, economy.trader_table, economy.good_table
    owned, weights, held, trades, prices, hoards, interest = (
        np.asarray(values, dtype=np.longdouble)
        for values in (
            economy.endowments.to_numpy().reshape(economy.shape),
            economy.weights.to_numpy().reshape(economy.shape),
            outcome.holdings, outcome.trades, outcome.prices, outcome.hoards,
            outcome.interest_rates,
        )
    )  # fmt: skip
    if not all((part >= 0).all() and np.isfinite(part).all() for part in (held, prices, hoards)):
        yield "signs"
    counts, dates = traders["count"].to_numpy(), np.arange(len(prices))
    rates = goods["tax_rate"].fillna(policy.tax_rate or 0.0).to_numpy()
    stated = traders["tokens"].fillna(policy.tokens or 0.0)
    growth, endless = 1 + policy.token_growth * stated.any(), policy.horizon == "endless"
    alive, cycle = np.asarray(weights.any(axis=2)), growth ** len(dates)
    paid = (growth**dates * economy.token_scales)[:, None] * alive
    tokens, money = paid * stated.to_numpy(), paid * (stated + traders["transfer"]).to_numpy()
    if (
        policy.numeraire is not None
        and (abs(prices[:, goods.index == policy.numeraire] - 1) > ALLOWED).any()
    ):
        yield "numeraire"
    on_sales = policy.tax_on == "sales"
    keeps, pays = prices * (1 - rates * on_sales), prices * (1 + rates * (not on_sales))
    bought, sold, supply = np.maximum(trades, 0), np.maximum(-trades, 0), counts @ owned

    if (np.abs(owned + trades - held) > ALLOWED * (owned + held) + 1e-300).any():
        yield "holdings"
    firms = list(stated_firms(economy, rates / (1 - rates * on_sales)))
    activities = outcome.activities if firms else np.zeros((len(dates), 0))
    by_period = map(totals, [firms] * len(dates), supply > 0, keeps, activities)
    used, made, tax_on_firms, available, is_right = map(np.array, zip(*by_period, strict=True))
    if not is_right.all():
        yield "firms"
    excess, volume = counts @ trades + used - made, counts @ (bought + sold) + used + made
    if not (
        (np.where(prices > 0, np.abs(excess), excess) <= ALLOWED * volume) & (volume < np.inf)
    ).all():
        yield "markets"
    carried = np.vstack([hoards[-1:] / cycle, hoards[:-1]])
    tax, issued = ((counts @ bought) * (pays - keeps)).sum(axis=1) + tax_on_firms, tokens @ counts
    flow = issued + (carried + hoards) @ counts
    if (np.abs(issued + (carried - hoards) @ counts - tax) > ALLOWED * flow).any():
        yield "tokens"
    durable = policy.token_life == "durable" and bool(issued.any())
    outlives = alive & np.vstack([alive[1:], alive[:1] & endless])
    if hoards[~outlives].any() or (hoards.any() and not durable):
        yield "hoards"
    # A hoard that never runs out must earn its owner's rate of time preference, and dwindle.
    kept = hoards.any(axis=0) & hoards.any(axis=1).all() if policy.loans else hoards.all(axis=0)
    excess_return = len(dates) * np.log(economy.discounts[kept] / growth)
    if kept.any() and not (cycle < 1 and (np.abs(excess_return) <= ALLOWED).all()):
        yield "endless hoards"
    undercut = np.where(hoards.any(axis=1), abs(interest), -interest)[outlives.any(axis=1)]
    if policy.loans and durable and (undercut > ALLOWED).any():
        yield "interest"

    # An endless cycle is written out often enough to show a gain that builds up.
    cycles, which = np.divmod(np.arange(len(dates) * (_CYCLES if endless else 1)), len(dates))
    present = np.append(1, 1 / np.cumprod(1 + interest[which][:-1]))
    income = money + carried + (sold * keeps[:, None]).sum(axis=2)
    outgoings = hoards + (bought * pays[:, None]).sum(axis=2)
    gap, turnover = income - outgoings, np.abs(money) + np.abs(income - money) + outgoings
    if policy.loans:
        gap, turnover = present[dates] @ gap, present[dates] @ turnover
    if (np.abs(gap) > ALLOWED * turnover).any():
        yield "budgets"

    more = np.where(trades < 0, keeps[:, None], pays[:, None])
    less = np.where(trades > 0, pays[:, None], keeps[:, None])
    weights = weights * available[:, None]
    needs = economy.subsistence.to_numpy().reshape(economy.shape) * available[:, None]
    saving = "loans" if policy.loans else "hoards" if durable else "none"
    for i, (trader, nests) in enumerate(
        zip(traders.itertuples(), stated_nests(economy), strict=True)
    ):
        tables = (
            weights[:, i],
            held[:, i],
            needs[:, i],
            _UNDERFLOW * (supply + made),
            more[:, i],
            less[:, i],
        )
        periods = zip(*tables, strict=True)
        ranges = np.array(
            [
                supporting_values(trader, nests, Holding(*period)) if living else (-np.inf, np.inf)
                for period, living in zip(periods, alive[:, i], strict=True)
            ]
        )[which]
        ranges += (np.arange(len(which)) * np.log(economy.discounts[i]) - cycles * np.log(cycle))[
            :, None
        ]
        lives = np.split(np.arange(len(which)), np.flatnonzero(~outlives[which, i]) + 1)
        if (
            np.isnan(ranges).any()
            or held[~alive[:, i], i].any()
            or not all(
                _supported(ranges[life], hoards[which[life], i], present[life], saving)
                for life in lives
            )
        ):
            yield f"the choice of {trader.Index}"


def audit(economy: tokeneq.Economy, outcome: Outcome) -> list[str]:
    """What is wrong with an outcome for built-in families; nothing, if it is an equilibrium."""
    with np.errstate(all="ignore"):
        return list(_faults(economy, outcome))
