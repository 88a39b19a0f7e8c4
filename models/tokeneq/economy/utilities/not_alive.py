"""What stands in for a trader's family in the periods outside the trader's life."""

from dataclasses import dataclass

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.utilities.base import Budget, Choice, Tastes, Utility


@dataclass(frozen=True, eq=False)
class NotAlive(Utility):
    """Nothing has any utility."""

    interior = False

    def value(self, tastes: Tastes, holdings: Floats) -> Floats:
        return np.zeros(len(holdings))

    def log_marginal(self, tastes: Tastes, holdings: Floats) -> Floats:
        return np.full_like(holdings, -np.inf)

    def demand(self, tastes: Tastes, budget: Budget) -> tuple[Floats, Floats]:
        return np.zeros_like(tastes.weights), np.zeros_like(tastes.weights)

    def nearest_ces(self, tastes: Tastes, closeness: float = 1.0) -> tuple[Floats, Floats]:
        return np.full_like(tastes.weights, -np.inf), np.ones(len(tastes.weights))

    def state_optimality(self, choice: Choice) -> None:
        """There is no choice to make."""


NOT_ALIVE = NotAlive("not alive")
