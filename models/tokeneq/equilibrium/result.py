"""A checked equilibrium, how it was found, and the multipliers of the paper's constraints."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from tokeneq.arrays import ROUNDING, Floats
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium import bands
from tokeneq.equilibrium.allocation import Allocation
from tokeneq.equilibrium.assumptions import unmet_assumption
from tokeneq.equilibrium.check import Check
from tokeneq.equilibrium.determinacy import Openings, notes_on, openings_in
from tokeneq.equilibrium.existence import critical_tax_rate
from tokeneq.equilibrium.outcome import Outcome, listed_goods
from tokeneq.equilibrium.valuations import TIE, money_ranges, taxed_shares
from tokeneq.errors import InputError, listed, suggestion
from tokeneq.formats import counted


class SolverInfo(NamedTuple):
    name: str
    version: str
    origin: str


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Allocation):
    """Prices and holdings that passed the independent check, as `solve` returns them.

    It has every table of an `Allocation`, such as `prices`, `holdings` and `welfare`.

    Attributes:
        check: The error in each condition of equilibrium.
        method: `"ipopt"` or `"newton"`, whichever gave the answer.
        formulation: `"compact"` or `"enumerated"`; None for the Newton method.
        solver: The solver's `name`, `version` and `origin`.
        iterations: The solver's iterations, over all attempts.
        seconds: How long the solve took.
        solver_seconds: The part of `seconds` spent inside the solver.
        refinement: If Newton steps gave Ipopt's answer its last digits, the most that they moved a
            price, relative to it. Otherwise None.
        others_found: How many equilibria with other holdings, or other prices of traded goods,
            `solve_all` found.
        found_by: The step of the search that gave the answer, and where that step began.

    Examples:
        >>> import tokeneq
        >>> result = tokeneq.solve(tokeneq.example("paper/tokens"))
        >>> result.positions.loc["A"].to_dict()
        {'apples': 'sells', 'pears': 'buys'}
        >>> round(result.tax_revenue, 6), result.unique
        (18.0, True)
    """

    check: Check
    method: str
    formulation: str | None
    solver: SolverInfo
    iterations: int
    seconds: float
    solver_seconds: float
    refinement: float | None = None
    others_found: int = 0
    found_by: str = ""

    status = "equilibrium"

    def __post_init__(self) -> None:
        if not self.check.passed:
            raise ValueError(f"This is no equilibrium: {self.check}.")
        for values in vars(self.outcome).values():
            values.flags.writeable = False

    @property
    def max_residual(self) -> float:
        """The largest relative error in any condition of equilibrium: at most 1e-8."""
        return self.check.max_residual

    @cached_property
    def critical_tax_rate(self) -> float | None:
        """The rate at and above which tokens have no value (0.2 is 20%), or None if unknown."""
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
        """The `lowest` and `highest` price of each good, the other prices staying as they are.

        They are in the units of `prices`, and differ only for a good that nobody trades. An end is
        0 or infinite if no trader would ever buy, or sell.
        The bands allow for loans and hoards. A trader who trades nothing can tie two bands
        together, so that both prices cannot go to their ends at once.
        """
        low, high = bands.price_bands(self.economy, self.outcome)
        return pd.concat([self.by_good(low, "lowest"), self.by_good(high, "highest")], axis=1)

    @property
    def binding_constraints(self) -> pd.DataFrame:
        """Which of the paper's budget constraints each trader meets exactly.

        The paper gives a trader one budget for each set of goods that might be taxed. A budget is
        met exactly if its set has all the goods in `must_include`, which the trader buys and pays
        tax on. The set may also have any in `may_include`, on which the trader pays no tax either
        way: those neither bought nor sold, and those that are exempt or free.
        """
        return _binding_constraints(self.economy, self.outcome)

    def constraint_multipliers(self, trader: str, period: str | None = None) -> "pd.Series[float]":
        """The Lagrange multipliers of one trader's budget constraints, in the paper's form.

        They need not be unique. Those of a trader who trades nothing are the ones that belong to
        the value of a further token.

        Args:
            trader: The trader's name.
            period: The period's name, if there are several.

        Returns:
            Shares of the marginal utility of money, which sum to 1, by the set of goods taxed.

        Raises:
            InputError: There is no such trader or period, or the trader is not alive then.

        Examples:
            >>> import tokeneq
            >>> result = tokeneq.solve(tokeneq.example("paper/tokens"))
            >>> result.constraint_multipliers("A").to_dict()
            {('pears',): 1.0}
        """
        economy = self.economy
        if period is None and economy.has_periods:
            raise InputError(f"Name one of the periods too: {listed(economy.periods)}.")
        when = 0 if period is None else _number_of("period", period, economy.periods)
        who = _number_of("trader", trader, economy.traders)
        if not economy.alive[when, who]:
            raise InputError(
                f"Trader {trader!r} is not alive in period {period!r}, so has no budget."
            )
        return _multipliers(economy, self.outcome, when, who)

    @property
    def notes(self) -> list[str]:
        """What a reader must know before quoting the prices."""
        return notes_on(self.economy, self.outcome, self._openings)

    def _headline(self) -> str:
        _, traders, goods = self.economy.shape
        firms = f", {counted(self.economy.firm_count, 'firm')}" if self.economy.firms else ""
        return (
            f"Equilibrium of {counted(traders, 'trader')}{firms} and {counted(goods, 'good')}, by "
            f"{self.method}; largest relative error {self.max_residual:.1e}"
        )


def _number_of(kind: str, name: object, names: pd.Index) -> int:
    if str(name) not in names:
        raise InputError(f"There is no {kind} {name!r}." + suggestion(str(name), names))
    return int(names.get_indexer(pd.Index([str(name)]))[0])


# The paper's constraints, one for each set of goods taxed. tokeneq.formulation derives them.


def _binding_constraints(economy: Economy, outcome: Outcome) -> pd.DataFrame:
    goods = economy.goods.to_numpy()
    taxed = (economy.markets[0].wedges * outcome.prices != 0)[:, None]
    offered = listed_goods(economy)[:, None] & economy.alive[:, :, None]
    sets = {
        "must_include": (outcome.trades > 0) & taxed,
        "may_include": ((outcome.trades == 0) | ~taxed) & offered,
    }
    columns = {
        name: [tuple(goods[row]) for row in chosen.reshape(-1, len(goods))]
        for name, chosen in sets.items()
    }
    return pd.DataFrame(columns, index=economy.dated(economy.traders))


def _multipliers(
    economy: Economy, outcome: Outcome, period: int, trader: int
) -> "pd.Series[float]":
    """Shares of the marginal utility of money, by taxed set.

    Where that utility has a range we take its low end, the value of a further token. Some good is
    then worth its buying price, so only one who saves or pays a poll tax needs the empty set.
    """
    market, prices = economy.markets[period], outcome.prices[period]
    choices, alone = (outcome.holdings[period], outcome.trades[period]), slice(trader, trader + 1)
    with np.errstate(all="ignore"):
        value = money_ranges(economy, outcome).least[period, alone]
        shares = np.nan_to_num(taxed_shares(market, prices, *choices, value, alone)[0])
    held = outcome.trades[period, trader] == 0
    at_buying_price = (1 - shares) * market.wedges < TIE * (1 + market.wedges)
    shares[held & (at_buying_price | (prices == 0))] = 1.0  # without tax, any share will do
    offered = listed_goods(economy)[period]
    return _nested_sets(shares[offered], economy.goods[offered])


def _nested_sets(taxed: Floats, goods: pd.Index) -> "pd.Series[float]":
    """A good's `taxed` share is the sum of the multipliers of its sets, so nested sets suffice."""
    order = np.argsort(-taxed, kind="stable")
    shares = -np.diff(np.concatenate([[1.0], taxed[order], [0.0]]))
    sizes = np.flatnonzero(shares > ROUNDING)
    sets = [tuple(goods[np.sort(order[:size])]) for size in sizes]
    index = pd.Index(sets, name="taxed_goods", tupleize_cols=False)
    return pd.Series(shares[sizes], index=index, name="multiplier")
