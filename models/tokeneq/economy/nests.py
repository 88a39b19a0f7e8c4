"""How goods are grouped into nests, and nests into larger ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tokeneq.arrays import Flags, Floats, Indices
from tokeneq.economy.pairs import Pair

TOP = -1  # the parent of a nest that is in no other


@dataclass(frozen=True, eq=False)
class Nests(Pair):
    """Groups of goods with their own elasticity. A good outside every nest stands alone."""

    members: tuple[Indices, ...]  # the goods that are directly in each nest
    elasticities: tuple[float, ...]
    parents: tuple[int, ...] = ()  # may be left out if all are TOP
    names: tuple[str, ...] = ()
    by_trader: Floats | None = None  # elasticities, traders by nests, if any trader has their own

    @classmethod
    def from_goods(cls, names: Sequence[str | None], elasticities: Floats) -> "Nests | None":
        """One level of nests, from each good's `nest` and `nest_elasticity`."""
        from tokeneq.economy.nest_table import NestTable

        return NestTable().joined(names, elasticities)

    def inside(self, nest: int) -> list[int]:
        """The nests that are directly in this one, or at the TOP."""
        parents = self.parents or (TOP,) * len(self.members)
        return [inner for inner, parent in enumerate(parents) if parent == nest]

    def alone(self, goods: int) -> Indices:
        """Of so many goods, those in no nest."""
        alone = np.ones(goods, dtype=bool)
        alone[np.concatenate(self.members)] = False
        return np.flatnonzero(alone)

    @cached_property
    def has_fixed_proportions(self) -> bool:
        return not np.all(self.elasticities if self.by_trader is None else self.by_trader)

    def under(self, chosen: Flags, goods: int) -> Flags:
        """From a table of rows by nests, rows by goods: whether a good is under a chosen nest."""
        under = np.zeros((len(chosen), goods), dtype=bool)
        waiting = [(nest, chosen[:, nest]) for nest in self.inside(TOP)]
        while waiting:
            nest, rows = waiting.pop()
            under[:, self.members[nest]] = rows[:, None]
            waiting += [(inner, rows | chosen[:, inner]) for inner in self.inside(nest)]
        return under
