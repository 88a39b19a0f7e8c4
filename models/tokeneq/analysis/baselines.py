"""What a result is measured against: the usual benchmark, or a baseline that the user gives.

The benchmark is the same economy without tax, tokens or transfers. For an economy that was fitted
to data it is the economy as observed, with whatever policy was then in force.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.economy.changes import selected
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.assumptions import unmet_assumption
from tokeneq.equilibrium.determinacy import open_prices
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputError, listed
from tokeneq.solvers.solve import solve_nearby

WALRASIAN = "Walrasian exchange"
OBSERVED = "the economy as observed"
BASELINE = "the baseline"
ON_TRANSFERS = (
    "The Walrasian benchmark drops the transfers as well as the tax. So the gains and losses "
    "include the whole effect of the transfers, and may be large however low the tax is. To "
    "measure the tax alone, compare two tax rates."
)
ON_OBSERVED = (
    "This economy was fitted to data, so it is measured against the economy as observed, with the "
    "tax and transfers that were then in force."
)


def benchmark_name(economy: Economy) -> str:
    return OBSERVED if economy.calibration and economy.calibration.policy else WALRASIAN


def is_own_benchmark(economy: Economy) -> bool:
    """Whether the policy is the benchmark's, so that there is nothing to measure."""
    stated = economy.calibration.policy if economy.calibration else {}
    if not stated:
        return economy.is_frictionless and not economy.stated_money[1].any()
    own_rates = economy.firms and (economy.firms.own_rates(side) for side in ("input", "output"))
    is_taxed = any(any(rates.values()) for rates in own_rates or ())
    return economy.policy_by_name() == stated and not is_taxed


def find_benchmark(economy: Economy, near: Any) -> tuple[Equilibrium, bool]:
    """Its equilibrium from the usual start, and whether the prices are open.

    It so depends on the endowments and tastes alone. Starting `near` it is quicker, and is done
    only where it is proved that every start leads to the same prices.
    """
    economy = economy.as_observed()
    for start in [None] if unmet_assumption(economy) else [near, None]:
        found = solve_nearby(economy, start)
        if not (is_open := any(open_prices(economy, found.outcome))):
            break
    return found, is_open


def notes_on_benchmark(economy: Economy, benchmark: Equilibrium, against: str) -> list[str]:
    """What it keeps or drops, and whether there may be others."""
    ours, theirs = (one.stated_money[1].any() for one in (economy, benchmark.economy))
    notes = [ON_TRANSFERS] if ours and not theirs and against == WALRASIAN else []
    notes += [ON_OBSERVED] if against == OBSERVED else []
    is_settled = benchmark.economy is economy or _has_one_factor(benchmark.economy)
    if not is_settled and (unmet := unmet_assumption(benchmark.economy)):
        doubt = "is not unique" if benchmark.others_found else f"may not be unique, as {unmet}"
        which, how = "The Walrasian benchmark", " with no tax, tokens or transfers"
        if against != WALRASIAN:
            which, how = f"The equilibrium of {against}", ""
        notes.append(
            f"{which} {doubt}. With several equilibria, the effects may include a move from one to "
            f"another, and winners and losers could swap. To look for others, use solve --all{how}."
        )
    return notes


def _has_one_factor(economy: Economy) -> bool:
    """Costs then fix relative prices, and the tax a token's worth. docs/proofs.md has the proof."""
    market, firms = economy.markets[0], economy.markets[0].production
    if firms is None or economy.is_dated or market.transfers.any() or (market.all_wedges < 0).any():
        return False
    factor, makes = market.supply > 0, firms.outputs.used
    is_simple = (makes.sum(axis=1) == 1).all() and (makes.sum(axis=0) == ~factor).all()
    is_needed = factor.sum() == 1 and firms.inputs.used[:, factor].all()
    return bool(is_simple and is_needed and all(one.ces for one in market.families))


def lined_up(baseline: Equilibrium, economy: Economy) -> Equilibrium:
    """With its traders and goods in the economy's order. They must be the same ones."""
    other = baseline.economy
    named = [
        (a.given is not None and b.given is not None)
        for a, b in zip(economy.axes, other.axes, strict=True)
    ]
    for ours, theirs, by_name in zip(economy.axes, other.axes, named, strict=True):
        extra = ours.names().symmetric_difference(theirs.names()) if by_name else pd.Index([])
        if len(extra) or ours.size != theirs.size:
            found = (
                f"{listed(extra)} is in only one of them" if len(extra) else "their numbers differ"
            )
            raise InputError(
                f"A baseline must have the same {ours.kind}s as the reform, but {found}."
            )
    is_endless = economy.policy.horizon == "endless"
    if (named[0] and not economy.periods.equals(other.periods)) or is_endless != bool(other.cycle):
        raise InputError("A baseline must have the reform's horizon, and its order of periods.")
    traders, goods = (
        theirs.names().get_indexer(ours.names()) if by_name else np.arange(ours.size)
        for ours, theirs, by_name in zip(economy.axes[1:], other.axes[1:], named[1:], strict=True)
    )
    if (np.diff(traders) > 0).all() and (np.diff(goods) > 0).all():
        return baseline
    prices, holdings, trades, hoards, *rest = vars(baseline.outcome).values()
    tables = (one[:, traders][..., goods] for one in (holdings, trades))
    return replace(
        baseline,
        economy=Economy(**selected(other.settings(), traders, goods)),
        outcome=Outcome(prices[:, goods], next(tables), next(tables), hoards[:, traders], *rest),
    )


def have_same_tastes(first: Economy, second: Economy) -> bool:
    """Of two that are lined up."""
    names = ("weights", "subsistence", "elasticity", "discount", "nest_elasticity")
    ours, theirs = first.settings(), second.settings()
    stated = [
        (one.trader_table["utility"].tolist(), list(given["nest"]), one.nest_table.to_csv())
        for one, given in ((first, ours), (second, theirs))
    ]
    return stated[0] == stated[1] and all(_same(ours[name], theirs[name]) for name in names)


def _same(first: Any, second: Any) -> bool:
    if first is second or first is None or second is None:
        return first is second
    return bool(np.allclose(first, second, rtol=1e-12, atol=0, equal_nan=True))
