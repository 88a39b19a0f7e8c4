"""The headline figures of neighbouring equilibria, without repeating the work that they share."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from tokeneq.analysis.welfare import EFFECTS, Comparison, compare, is_own_benchmark
from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.existence import critical_tax_rate
from tokeneq.equilibrium.notes import open_prices
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import TokeneqError
from tokeneq.solvers.solve import solve_nearby
from tokeneq.studies.parameters import Changes, real_part

TOTALS = ("price_level", "trade_volume", "tax_revenue")
FIGURES = (*TOTALS, *EFFECTS)
# There may be several Walrasian equilibria, and a result is compared with the one found from its
# own prices. So that one is sought again once relative prices have moved by this share.
_DRIFT = 0.05


class Figures(NamedTuple):
    effects: dict[str, float]
    variations: Floats  # equivalent variations, by period and trader
    notes: list[str]


class Yardstick:
    """The Walrasian equilibrium and the critical rate, kept while only money and taxes change."""

    def __init__(self) -> None:
        self._real: Hashable = None
        self._start = self._shares = np.zeros(0)
        self._walrasian: Equilibrium | str | None = None  # text says why there is none
        self._is_open = False
        self._critical: tuple[Hashable, float | None] = None, None

    def move_to(self, changes: Changes, prices: Floats) -> None:
        """Tell of each equilibrium in turn, whether or not it is measured."""
        real, shares = real_part(changes), prices / prices.sum(axis=1, keepdims=True)
        if real != self._real or (np.abs(shares - self._shares) > _DRIFT * shares).any():
            self._real, self._start, self._shares, self._walrasian = real, prices, shares, None

    def measure(self, result: Equilibrium, time_limit: float | None = None) -> Figures:
        """Of the equilibrium last moved to."""
        comparison = self._comparison(result, time_limit)
        if isinstance(comparison, str):
            return Figures({}, np.full(result.economy.shape[:2], np.nan), [comparison])
        effects = comparison.effects
        in_doubt = self._is_open or np.isnan(sum(effects.values()))
        return Figures(effects, comparison.variations, comparison.notes if in_doubt else [])

    def _comparison(self, result: Equilibrium, time_limit: float | None) -> Comparison | str:
        try:
            if is_own_benchmark(result.economy):
                return compare(result, time_limit=time_limit)
            if self._walrasian is None:
                economy = result.economy.walrasian()
                self._walrasian = solve_nearby(economy, self._start, time_limit=time_limit)
                self._is_open = any(open_prices(economy, self._walrasian.outcome))
        except TokeneqError as error:
            self._walrasian = f"There is no Walrasian outcome to compare with. {error}"
        walrasian = self._walrasian
        return walrasian if isinstance(walrasian, str) else Comparison(result, walrasian)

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
