"""Who owns, owes, wants and may save what, and so which unknowns the rounded economy has."""

from typing import NamedTuple

import numpy as np

from tokeneq.arrays import Flags, Floats
from tokeneq.solvers.reduced.cohort import Saving
from tokeneq.solvers.reduced.rounded.tastes import FlatTastes
from tokeneq.solvers.reduced.system import ReducedSystem


class Unknowns(NamedTuple):
    """Views of one vector. All are logs, and their tables have traders and then periods first."""

    # By good, for one who owns some: below 0, the share kept; then the markup of the valuation,
    # while the good is held; beyond the tax, the growth by buying. Otherwise just the holding.
    positions: Floats
    choices: Floats  # the quantity of each perfect substitute
    money_values: Floats  # the utility of a unit of value, by budget
    hoards: Floats
    prices: Floats  # periods by goods and then tokens
    common_hoards: Floats
    slacks: Floats  # one for the markets of each budget's periods, as in `Linearisation`
    size: Floats  # the dealer's, and last in the vector


class Layout:
    """Tables are traders by periods by goods. Tokens are one more good, where they have a place."""

    def __init__(self, system: ReducedSystem) -> None:
        self.system, self.tastes, self.counts = system, FlatTastes(system), system.markets[0].counts
        traders, periods, _ = self.shape = self.tastes.wanted.shape
        self.spare = np.stack([market.spare for market in system.markets], axis=1)
        money = system.money.T[..., None] * system.monetary
        means = np.concatenate([self.spare * system.priced, money], axis=2)
        self.owned, self.owed = np.maximum(means, 0.0), np.maximum(-means, 0.0)
        self.traded: Flags = np.column_stack([system.priced, [system.monetary] * periods])
        self.offers: Floats = np.tensordot(self.counts, self.owned, 1)
        supply = np.column_stack([system.supply, self.offers[:, -1]])
        self.supply = np.where(self.traded, np.maximum(supply, 1e-300), 1.0)
        loans = system.saving is Saving.LOANS
        self.budgets = np.ones((1, periods)) if loans else np.eye(periods)  # by period
        self.common_hoards = (periods - 1) * (loans and system.durable and system.monetary)
        self.own_hoards = periods * (system.saving is Saving.OWN_HOARDS)
        self._find_roles()
        self.log_markups = np.log1p(system.wedges)
        self.two_sided: Flags = self.wanted & (self.spare > 0)
        self.log_spare = np.log(np.where(self.two_sided, self.spare, 1.0))
        self._discount()
        self.by_row: Flags = np.concatenate([self.wanted, self.offered], axis=2)
        self.by_trader: Flags = np.concatenate([self.spends, self.saves], axis=1)
        self.in_common: Flags = np.append(
            self.traded, np.ones(self.common_hoards + len(self.budgets), dtype=bool)
        )
        self._cuts = self.by_row.size, self.by_row.size + self.by_trader.size
        self.size = self._cuts[1] + len(self.in_common) + 1
        self.laps = np.zeros((traders, periods))
        if system.ring:
            self.laps[:, -1] = system.ring.laps

    def _find_roles(self) -> None:
        """One who has nothing to spend, or nothing to spend it on, has no equations."""
        has_means = self.owned.any(axis=2)
        goes_on = self.system.lives_on.T * bool(self.own_hoards)
        for now in [*range(self.own_hoards)] * 2:  # twice, for a hoard carried round a cycle
            has_means[:, now] |= has_means[:, now - 1] & goes_on[:, now - 1]
        saves = has_means & goes_on
        has_means = has_means @ self.budgets.T @ self.budgets > 0
        self.wanted: Flags = self.tastes.wanted & has_means[..., None]
        self.offered: Flags = self.tastes.offered & has_means[..., None]
        self.saves: Flags = saves[:, : self.own_hoards]
        self.spends: Flags = (self.wanted.any(axis=2) | saves) @ self.budgets.T > 0

    def _discount(self) -> None:
        tastes, over_time = self.tastes, self.system.saving is not Saving.NONE
        patience = np.outer(np.log(self.system.discounts), np.arange(self.shape[1])) * over_time
        self.log_units: Floats = tastes.log_units + (tastes.elasticities * patience)[..., None]
        self.log_utilities: Floats = tastes.log_utilities + patience[..., None]
        # At an elasticity of 0, any number that sets the scale can stand for the value of money.
        scaled = ~tastes.offered.any(axis=2)
        self.money_effects = np.where(tastes.elasticities > 0, tastes.elasticities, scaled)[
            ..., None
        ]

    def split(self, vector: Floats) -> Unknowns:
        (traders, periods, goods), budgets = self.shape, len(self.budgets)
        rows = vector[: self._cuts[0]].reshape(traders, periods, -1)
        own = vector[self._cuts[0] : self._cuts[1]].reshape(traders, -1)
        common, prices = vector[self._cuts[1] :], self.traded.size
        return Unknowns(
            rows[..., :goods], rows[..., goods:], own[:, :budgets], own[:, budgets:],
            common[:prices].reshape(periods, -1), common[prices : -1 - budgets],
            common[-1 - budgets : -1], common[-1:],
        )  # fmt: skip

    def weights(self, at: Floats) -> Floats:
        """How much a change in each unknown counts. Far from a corner, a position counts less."""
        weights = np.ones(self.size)
        parts = self.split(weights)
        parts.positions[:] = self.two_sided / (1 + np.abs(self.split(at).positions))
        parts.money_values[:] = 0.0
        return weights
