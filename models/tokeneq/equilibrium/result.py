"""A checked equilibrium, and how it was found."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from tokeneq.equilibrium import bands, constraints
from tokeneq.equilibrium.allocation import Allocation
from tokeneq.equilibrium.check import Check
from tokeneq.equilibrium.existence import critical_tax_rate
from tokeneq.equilibrium.notes import Openings, notes_on, openings_in
from tokeneq.equilibrium.uniqueness import unmet_assumption
from tokeneq.errors import InputError, listed, suggestion


class SolverInfo(NamedTuple):
    name: str
    version: str
    origin: str


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Allocation):
    """Prices and holdings that passed the independent check."""

    check: Check
    method: str  # the one that gave the answer
    formulation: str | None
    solver: SolverInfo
    iterations: int
    seconds: float
    solver_seconds: float  # the part of `seconds` spent inside the solver
    # If Newton steps gave Ipopt's answer its last digits: the most that they moved a price.
    refinement: float | None = None
    others_found: int = (
        0  # by `solve_all`: equilibria with other holdings or prices of traded goods
    )

    status = "equilibrium"

    def __post_init__(self) -> None:
        if not self.check.passed:
            raise ValueError(f"This is no equilibrium: {self.check}.")
        for values in vars(self.outcome).values():
            values.flags.writeable = False

    @property
    def max_residual(self) -> float:
        return self.check.max_residual

    @cached_property
    def critical_tax_rate(self) -> float | None:
        return critical_tax_rate(self.economy)

    @property
    def unique(self) -> bool | None:
        """True if it is proved that no other equilibrium exists, False if one does, else None.

        Equilibria count as the same if they have the same holdings and the same prices of traded
        goods; without tokens, the same ratios of those prices. The proof needs CES or Cobb-Douglas
        traders without nests and with elasticities of 1 or more, among other things.
        """
        if self.others_found or self._openings.of_traded_goods:
            return False
        return None if unmet_assumption(self.economy) else True

    @cached_property
    def _openings(self) -> Openings:
        return openings_in(self.economy, self.outcome)

    @property
    def price_bands(self) -> pd.DataFrame:
        """The lowest and highest price of each good, the other prices staying as they are.

        They differ only for a good that nobody trades. An end is 0 or infinite if no trader would
        ever buy, or sell.
        """
        low, high = bands.price_bands(self.economy, self.outcome)
        return pd.concat([self.by_good(low, "lowest"), self.by_good(high, "highest")], axis=1)

    @property
    def binding_constraints(self) -> pd.DataFrame:
        """Which of the paper's constraints bind for each trader.

        The constraint that taxes a set of goods binds exactly when the set has every good in
        `must_include` (those bought), any of `may_include` (those held, or untaxed) and no other.
        """
        return constraints.binding_constraints(self.economy, self.outcome)

    def constraint_multipliers(self, trader: str, period: str | None = None) -> "pd.Series[float]":
        """Multipliers of one trader's constraints in the paper's form, as shares that sum to 1.

        Name the `period` if there are several. Multipliers need not be unique; those of a trader
        who trades nothing are the ones that belong to the value of a further token.
        """
        economy = self.economy
        if period is None and economy.has_periods:
            raise InputError(f"Name one of the periods too: {listed(economy.periods)}.")
        when = 0 if period is None else _place("period", period, economy.periods)
        who = _place("trader", trader, economy.traders)
        if not economy.alive[when, who]:
            raise InputError(
                f"Trader {trader!r} is not alive in period {period!r}, so has no budget."
            )
        return constraints.multipliers(economy, self.outcome, when, who)

    @property
    def notes(self) -> list[str]:
        """What a reader must know before quoting the prices."""
        return notes_on(self.economy, self.outcome, self._openings)

    def _headline(self) -> str:
        _, traders, goods = self.economy.shape
        return (
            f"Equilibrium of {traders:,} traders and {goods:,} goods, by {self.method}; "
            f"largest residual {self.max_residual:.1e}"
        )


def _place(kind: str, name: object, names: pd.Index) -> int:
    if str(name) not in names:
        raise InputError(f"There is no {kind} {name!r}." + suggestion(str(name), names))
    return int(names.get_indexer(pd.Index([str(name)]))[0])
