"""Comparing neighbouring equilibria with a benchmark, without repeating shared work.

Money and taxes do not move the benchmark, and their size does not move the critical tax
rate. So along a chain or a trace each is found again only when something else changes.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from tokeneq.analysis.baselines import (
    BASELINE,
    benchmark_name,
    find_benchmark,
    is_own_benchmark,
    lined_up,
    notes_on_benchmark,
)
from tokeneq.analysis.incidence import Incidence, Population
from tokeneq.analysis.welfare import Comparison
from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.economy.parameters import Changes, real_part
from tokeneq.equilibrium.existence import critical_tax_rate
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import TokeneqError
from tokeneq.time_limits import time_limit as limited_to


class Measurements(NamedTuple):
    cells: dict[str, Any]  # the measures that need a benchmark
    variations: Floats  # equivalent variations, by period and trader
    incidence: Incidence | None
    notes: list[str]

    @property
    def ev_shares(self) -> Floats:
        """By trader."""
        if self.incidence is None:
            return np.full(self.variations.shape[1], np.nan)
        return self.incidence.population.shares_of(self.incidence.gains)

    @property
    def by_class(self) -> dict[str, tuple[list[Any], Floats]]:
        """For the tables of deciles and groups: the names of the rows, and the columns."""
        if (incidence := self.incidence) is None:
            return {}
        return {
            f"{kind}s": (classes.labels, incidence.figures[kind])
            for kind, classes in incidence.population.classes.items()
        }


class BenchmarkCache:
    """The benchmark and the critical rate, kept while only money and taxes change.

    A `baseline` takes the place of every benchmark.
    """

    def __init__(self) -> None:
        self.baseline: Equilibrium | None = None
        self._real: Hashable = None
        self._start = np.zeros(0)
        self._walrasian: Equilibrium | str | None = None
        self._is_indeterminate = False
        self._population: tuple[Equilibrium, Population] | None = None
        self._critical: tuple[Hashable, float | None] = None, None

    def move_to(self, changes: Changes, prices: Floats) -> None:
        """Tell of each equilibrium in turn, whether or not it is measured."""
        if (real := real_part(changes)) != self._real:
            self._real, self._start, self._walrasian = real, prices, None

    def measure(self, result: Equilibrium, time_limit: float | None = None) -> Measurements:
        """Of the equilibrium last moved to."""
        economy, against = result.economy, benchmark_name(result.economy)
        walrasian: Equilibrium | str = result
        if self.baseline is not None:
            walrasian, against = lined_up(self.baseline, economy), BASELINE
        elif not is_own_benchmark(economy):
            walrasian = self.benchmark(economy, time_limit)
        if isinstance(walrasian, str):
            return Measurements({}, np.full(result.economy.shape[:2], np.nan), None, [walrasian])
        comparison = Comparison(result, walrasian, against)
        effects = comparison.effects
        incidence = (
            comparison.incidence
            if self.baseline
            else self.incidence(walrasian, comparison.variations)
        )
        cells = effects | {"real_volume": comparison.real_volume} | incidence.headlines
        is_undefined = np.isnan(sum(effects.values()))
        in_doubt = self._is_indeterminate or comparison.includes_saving or is_undefined
        notes = [*notes_on_benchmark(economy, walrasian, against), *comparison.on_differences]
        notes = comparison.notes if in_doubt or self.baseline else notes
        return Measurements(cells, comparison.variations, incidence, notes)

    def benchmark(self, economy: Economy, time_limit: float | None) -> Equilibrium | str:
        """Text says why there is none."""
        if self._walrasian is None:
            try:
                with limited_to(time_limit):
                    self._walrasian, self._is_indeterminate = find_benchmark(economy, self._start)
            except TokeneqError as error:
                self._walrasian = f"There is no Walrasian outcome to compare with. {error}"
        return self._walrasian

    def incidence(self, walrasian: Equilibrium, variations: Floats) -> Incidence:
        if self._population is None or self._population[0] is not walrasian:
            self._population = walrasian, Comparison(walrasian, walrasian).population
        return Incidence(self._population[1], variations.sum(axis=0))

    def critical_rate(self, economy: Economy, changes: Changes) -> float | None:
        """It depends on the tax rates and the tokens only through their pattern."""
        market = economy.markets[0]
        rates = market.tax_rates
        patterns = (
            rates == economy.policy.tax_rate,
            rates > 0,
            market.tokens > 0,
            np.sign(market.money),
        )
        others = [pair for pair in changes.items() if str(pair[0]) not in ("tax_rate", "tokens")]
        key = (*others, *(pattern.tobytes() for pattern in patterns))
        if key != self._critical[0]:
            self._critical = key, critical_tax_rate(economy)
        return self._critical[1]
