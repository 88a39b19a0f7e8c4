"""The highest tax rate that keeps the tax's effects within bounds.

It is the greatest r at which f(r) ≤ 0, where f(r) is the largest excess of an effect over its
bound. The effects need not rise with r, so f may have several roots:

1. Scan a grid of rates, from next to none up to where tokens lose their value.
2. If f is positive at all of them, minimise it round the least, as it may dip between two.
3. Find the root between the highest rate that keeps the bounds and the next, by Brent's method.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from tokeneq.analysis.welfare import Comparison, compare
from tokeneq.analysis.yields import HIGHEST_RATE, HIGHEST_SALES_RATE, NEAR_CRITICAL
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.existence import (
    critical_tax_rate,
    refuse_if_evident,
    refuse_if_tax_too_high,
)
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import EquilibriumNotFound, InputError, NoMonetaryEquilibrium, UnreachableTarget
from tokeneq.formats import percent
from tokeneq.measures import MEASURES
from tokeneq.solvers.solve import solve

_LOWEST_RATE = 1e-6
_SCANNED_RATES = 20


class _Trial(NamedTuple):
    result: Equilibrium
    effects: dict[str, float]
    token_value: float  # in average goods, in the period where it is least
    excess: float  # over the tightest bound; not positive if all are kept


def highest_tax_rate(
    economy: Economy, limits: Mapping[str, float], method: str
) -> tuple[float, Comparison, tuple[str, ...]]:
    """The rate, its equilibrium beside Walrasian exchange, and notes."""
    if not np.isfinite(list(limits.values())).all():
        raise InputError("A limit on welfare loss or price distortion must be a finite number.")
    trials: dict[float, _Trial] = {}

    def excess(rate: float) -> float:
        if rate not in trials:
            nearest = min(trials, key=lambda tried: abs(np.log(tried / rate)), default=None)
            start = None if nearest is None else trials[nearest].result
            result = solve(economy.replace(tax_rate=rate), method, start=start)
            comparison = compare(result)
            effects = {name: getattr(comparison, name) for name in limits}
            if np.isnan(list(effects.values())).any():
                raise InputError(f"Your limit cannot be tested. {comparison.notes[0]}")
            over = max(effects[name] - limits[name] for name in limits)
            trials[rate] = _Trial(result, effects, 1 / result.periods["price_level"].max(), over)
        return trials[rate].excess

    failure = None
    for rate in _rates_to_scan(economy, trials):
        try:
            excess(rate)
        except (NoMonetaryEquilibrium, EquilibriumNotFound) as error:
            failure = failure or f"At a rate of {percent(rate)}: {error}"
            if trials and rate > 0.1:
                break  # equilibria have ended, and failures are slow
    if failure is not None and not trials:
        # What rules out the lowest rate rules out all, unless someone needs tokens to be dearer,
        # or the rate must pay for subsidies.
        if not (economy.stated_money[1].any() or economy.has_subsistence or economy.firms):
            refuse_if_evident(lowest := economy.replace(tax_rate=_LOWEST_RATE))
            refuse_if_tax_too_high(lowest)
        raise EquilibriumNotFound(
            "No equilibrium could be compared with Walrasian exchange at any of the tax rates "
            f"tried. {failure}"
        )
    if min(trial.excess for trial in trials.values()) > 0 and len(tried := sorted(trials)) > 1:
        # The effects may dip between the scanned rates.
        at = int(np.argmin([trials[rate].excess for rate in tried]))
        ends = tried[max(at - 1, 0)], tried[min(at + 1, len(tried) - 1)]
        with suppress(EquilibriumNotFound):
            minimize_scalar(excess, bounds=ends, options={"xatol": 1e-3 * (ends[1] - ends[0])})
    within = [rate for rate in trials if trials[rate].excess <= 0]
    if not within:
        raise _unreachable(trials, limits)
    notes: tuple[str, ...] = ()
    if above := [rate for rate in trials if rate > max(within)]:
        crossing = brentq(excess, max(within), min(above), rtol=1e-10, xtol=1e-14)
        # Just inside the bound, so that it also holds through another solve's rounding.
        inside = crossing * (1 - 1e-8)
        within += [inside] * (excess(inside) <= 0)
    else:
        end = _end_of_scan(economy, max(within))
        notes = (
            "Your limit does not bind: it is still met at a tax rate of "
            f"{percent(max(within), 6)}, which is {end}.",
        )
    comparison = compare(trials[max(within)].result)
    return max(within), comparison, (*notes, *comparison.notes)


def _unreachable(trials: Mapping[float, _Trial], limits: Mapping[str, float]) -> UnreachableTarget:
    ranges = {}
    for name in limits:
        values = [trial.effects[name] for trial in trials.values()]
        ranges[name] = min(values), max(values)
    spans = " and ".join(
        f"the {MEASURES[name].label.lower()} runs from "
        f"{percent(low, toward=np.inf, to_type=True)} to {percent(high, to_type=True)}"
        for name, (low, high) in ranges.items()
    )
    worst = max(limits, key=lambda name: ranges[name][0] - limits[name])
    return UnreachableTarget(
        f"None of the {len(trials)} tax rates tried, from {percent(min(trials))} to "
        f"{percent(max(trials))}, keeps within your limit: {spans}.",
        ranges[worst],
    )


def _rates_to_scan(economy: Economy, trials: Mapping[float, _Trial]) -> Iterator[float]:
    """In rising order. The caller adds to `trials` each rate that it solves.

    Beyond a critical rate that is not known, a solve fails slowly. So when a token's value is
    heading for 0, the rates close in on the place instead.
    """
    unknown = _critical_rate(economy) is None
    for rate in _grid(economy):
        while unknown and (end := _vanishing_rate(trials)) <= rate:
            last = max(trials)
            if last >= NEAR_CRITICAL * end:
                return
            yield (nearer := last + 0.9 * (end - last))
            if nearer not in trials:
                return
        yield rate


def _vanishing_rate(trials: Mapping[float, _Trial]) -> float:
    """Where the secant through the last two values of a token reaches 0."""
    if len(trials) < 2:
        return np.inf
    before, last = sorted(trials)[-2:]
    value = trials[last].token_value
    fall = trials[before].token_value - value
    return last + value * (last - before) / fall if fall > 0 else np.inf


def _critical_rate(economy: Economy) -> float | None:
    """Goods with their own rates keep them, and then the common rate has no critical value."""
    return None if economy.good_table["tax_rate"].notna().any() else critical_tax_rate(economy)


def _highest_rate(economy: Economy) -> float:
    return HIGHEST_SALES_RATE if economy.policy.tax_on == "sales" else HIGHEST_RATE


def _grid(economy: Economy) -> list[float]:
    critical = _critical_rate(economy) or np.inf
    top = min(NEAR_CRITICAL * critical, _highest_rate(economy))
    small = np.geomspace(min(_LOWEST_RATE, top / 1e3), min(top, 1.0) / 20, 6)
    large = top * np.linspace(0, 1, _SCANNED_RATES + 1)[1:] ** 2
    return sorted({*small.tolist(), *large.tolist()})


def _end_of_scan(economy: Economy, last: float) -> str:
    """Why no rate above `last` was solved."""
    critical = _critical_rate(economy)
    if last < _grid(economy)[-1]:
        return "the highest rate at which an equilibrium was found"
    if critical and NEAR_CRITICAL * critical <= _highest_rate(economy):
        return f"just below the critical rate of {percent(critical, 6)}"
    return "the highest rate that design tries"
