"""The traders as incidence sees them: how many, how wealthy, and in which classes."""

import numpy as np

from tokeneq.analysis.incidence.classes import Classes, deciles_of, groups_of
from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy

OF_A_CLASS = (
    "members",
    "wealth",
    "equivalent_variation",
    "ev_share",
    "share_gaining",
    "share_losing",
)
# The check allows residuals of 1e-8, so a gain below this share of wealth may be only rounding.
_NOISE = 1e-7


class Population:
    """It does not depend on the tax or the tokens, so a sweep of those needs only one."""

    def __init__(self, economy: Economy, wealth: Floats, ranked_by: Floats) -> None:
        self.economy, self.wealth, self.counts = economy, wealth, economy.markets[0].counts
        self.classes = {
            "decile": deciles_of(ranked_by, self.counts),
            "group": groups_of(economy.groups),
        }
        self._divisors = np.where(wealth > 0, wealth, np.nan)
        mean = self.counts @ wealth / self.counts.sum()
        self._noise = _NOISE * np.where(wealth > 0, wealth, mean)
        self._sizes = {
            kind: _totals(classes, self.counts, self.counts * wealth)
            for kind, classes in self.classes.items()
        }

    def without_noise(self, gains: Floats) -> Floats:
        return np.where(np.abs(gains) <= self._noise, 0.0, gains)

    def shares_of(self, gains: Floats) -> Floats:
        """Of each trader's wealth. NaN for one who has none."""
        return gains / self._divisors

    def sides(self, gains: Floats) -> tuple[Floats, Floats]:
        """By trader, the number of members who gain, and who lose. NaN if the gain is unknown."""
        signs = np.sign(gains)
        return self.counts * np.maximum(signs, 0.0), self.counts * np.maximum(0.0 - signs, 0.0)

    def table(self, kind: str, gains: Floats) -> Floats:
        """The figures `OF_A_CLASS`, by decile or group."""
        members, wealth = self._sizes[kind]
        gain, gaining, losing = _totals(self.classes[kind], self.counts * gains, *self.sides(gains))
        gain[np.abs(gain) <= _NOISE * wealth] = 0.0  # gains and losses that cancel
        share = gain / np.where(wealth > 0, wealth, np.nan)
        means = wealth / members, gain / members
        return np.array([members, *means, share, gaining / members, losing / members])


def _totals(classes: Classes, *columns: Floats) -> list[Floats]:
    return [classes.total(column) if classes.labels else np.zeros(0) for column in columns]
