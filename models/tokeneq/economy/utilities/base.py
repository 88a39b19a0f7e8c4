"""What a utility family supplies: numbers for the check, and algebra for the model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from tokeneq.arrays import Floats, Indices
from tokeneq.economy.demand.choices import best_holdings
from tokeneq.economy.demand.tree import Tree
from tokeneq.errors import InputError


class Tastes(NamedTuple):
    """The parameters of some traders of one family."""

    weights: Floats  # traders by goods
    elasticities: Floats


class Budget(NamedTuple):
    """What some traders have, and the prices that they face."""

    endowments: Floats
    money: Floats
    selling_prices: Floats
    buying_prices: Floats


class Margins(NamedTuple):
    """Some traders' holdings, and the terms on which each could be changed a little."""

    holdings: Floats
    log_cost_of_more: Floats  # the selling price while selling, else the buying price
    log_gain_from_less: Floats  # the buying price while buying, else the selling price
    negligible: Floats  # by good: a holding that floating point cannot tell from none


class Nests(NamedTuple):
    """Groups of goods with their own elasticity. A good outside every nest stands alone."""

    members: tuple[Indices, ...]
    elasticities: tuple[float, ...]

    @classmethod
    def from_goods(cls, names: Sequence[str | None], elasticities: Floats) -> "Nests | None":
        labels = np.array(names, dtype=object)
        members, faults = [], []
        values: list[float] = []
        if not np.isnan(elasticities[[name is None for name in names]]).all():
            faults.append("nest_elasticity is given for a good that is in no nest.")
        for name in dict.fromkeys(name for name in names if name is not None):
            goods = np.flatnonzero(labels == name)
            stated = {float(value) for value in elasticities[goods] if not np.isnan(value)}
            if len(stated) != 1 or not 0 < min(stated) < np.inf:
                seen = ", ".join(f"{value:g}" for value in sorted(stated)) or "none"
                faults.append(
                    f"The nest {name!r} needs one nest_elasticity above 0, but has {seen}."
                )
            members.append(goods)
            values.extend(stated)
        if faults:
            raise InputError(faults)
        return cls(tuple(members), tuple(values)) if members else None


class Choice(Protocol):
    """One trader in the model. A family states its optimality conditions on this."""

    goods: list[int]  # those that the trader wants
    weights: list[float]  # by good
    elasticity: float
    start: list[float]  # by good, the holdings that the solver starts from

    def log_valuation(self, good: int) -> Any:
        """Log of the utility given up to hold one more unit. Only for insatiable families."""

    def valuation(self, good: int) -> Any:
        """The utility given up to hold one more unit."""

    def start_valuation(self, good: int) -> float: ...

    def scale(self, good: int) -> float:
        """A typical size of the holding."""

    def variable(
        self, name: str, key: int | str, start: float, lower: float | None = None
    ) -> Any: ...

    def demands(self, good: int, quantity: Any) -> None:
        """The holding equals this expression."""

    def demands_exp(self, good: int, log_quantity: Any) -> None:
        """The holding equals exp of this expression."""

    def pair(self, name: str, key: int | str, slack: Any, variable: Any) -> None:
        """slack >= 0 and variable >= 0, and one of them is 0."""

    def equate(self, name: str, key: int | str, residual: Any, variable: Any) -> None:
        """residual = 0, which determines a free variable."""

    def exp(self, argument: Any) -> Any: ...


@dataclass(frozen=True, eq=False)
class Utility(ABC):
    """A family of concave utility functions."""

    name: str

    # Whether a wanted good is demanded without limit when it is free.
    insatiable = True
    # Whether the best bundle at given prices is always unique.
    unique_demand = True
    # Whether a trader with any means holds some of every wanted good.
    interior = True
    # Whether `ordinal` doubles when the holdings do.
    homothetic = True

    def for_goods(self, goods: tuple[str, ...], nests: Nests | None) -> "Utility":
        """This family, fitted to an economy's goods."""
        return self

    def fixed_weights(self) -> Floats | None:
        """By good, weights that replace the economy's, for a family that does not use them."""
        return None

    @abstractmethod
    def value(self, tastes: Tastes, holdings: Floats) -> Floats:
        """Each trader's utility."""

    def ordinal(self, tastes: Tastes, holdings: Floats) -> Floats:
        """An increasing function of `value` that keeps its digits, for comparing bundles."""
        return self.value(tastes, holdings)

    @abstractmethod
    def log_marginal(self, tastes: Tastes, holdings: Floats) -> Floats:
        """Log marginal utilities, -inf for goods that add nothing."""

    def money_value_bounds(self, tastes: Tastes, margins: Margins) -> tuple[Floats, Floats]:
        """Logs of the most utility that a further token buys, and the least that one costs.

        A bundle that uses up the budget is optimal exactly when the first is at most the second.
        """
        log_marginal = self.log_marginal(tastes, np.maximum(margins.holdings, margins.negligible))
        with np.errstate(invalid="ignore"):  # a free good that adds nothing is NaN, and skipped
            gain = log_marginal - margins.log_cost_of_more
            loss = log_marginal - margins.log_gain_from_less
        loss[margins.holdings <= margins.negligible] = np.inf
        return (
            np.fmax.reduce(gain, axis=1, initial=-np.inf),
            np.fmin.reduce(loss, axis=1, initial=np.inf),
        )

    def demand(self, tastes: Tastes, budget: Budget) -> tuple[Floats, Floats] | None:
        """Best holdings and net purchases, or None if only the model can find them."""
        tree = self.tree(tastes, over_time=False)
        return None if tree is None or tree.elasticities is None else best_holdings(tree, *budget)

    def tree(self, tastes: Tastes, over_time: bool) -> Tree | None:
        """The tastes as CES nests, which the reduced method needs, or None if they are not such.

        Unless the traders also choose `over_time`, any increasing function of utility will do.
        """
        return None

    @abstractmethod
    def nearest_ces(self, tastes: Tastes, closeness: float = 1.0) -> tuple[Floats, Floats]:
        """Log weights and elasticities of similar CES traders, from whom solvers start.

        A family that is a limit of CES goes further towards it as `closeness` grows.
        """

    @abstractmethod
    def state_optimality(self, choice: Choice) -> None:
        """Add the trader's first-order conditions to the model."""


def log_of(values: Floats) -> Floats:
    """The logarithm, with -inf for zero and no warning."""
    with np.errstate(divide="ignore"):
        return np.log(values)
