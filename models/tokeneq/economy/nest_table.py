"""The `nests` table as it was stated, and the nests that it makes together with the goods."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from tokeneq.arrays import Floats
from tokeneq.economy.nests import TOP, Nests
from tokeneq.errors import InputError, listed, suggestion


@dataclass(frozen=True, eq=False)
class NestTable:
    """By the nest's name, with only what was stated. Traders go by position, as in any setting."""

    parents: Mapping[str, str | None] = field(default_factory=dict)  # None is the top
    elasticities: Mapping[str, float] = field(default_factory=dict)
    own: Mapping[str, Floats] = field(default_factory=dict)  # NaN for a trader who has none

    @property
    def names(self) -> list[str]:
        return list({**self.parents, **self.elasticities, **self.own})

    def overlaid(self, change: "NestTable") -> "NestTable":
        own = {
            name: np.where(np.isnan(values), self.own.get(name, np.nan), values)
            for name, values in change.own.items()
        }
        return NestTable(
            {**self.parents, **change.parents},
            {**self.elasticities, **change.elasticities},
            {**self.own, **own},
        )

    def without_elasticities(self, names: Collection[str | None]) -> "NestTable":
        kept = {name: value for name, value in self.elasticities.items() if name not in names}
        return replace(self, elasticities=kept)

    def over(self, nest_of: Sequence[str | None]) -> "NestTable":
        """Only the nests that have some of these goods under them."""
        used = {outer for name in set(nest_of) for outer in self._outwards(name)}
        return NestTable(
            {name: parent for name, parent in self.parents.items() if name in used},
            {name: value for name, value in self.elasticities.items() if name in used},
            {name: values for name, values in self.own.items() if name in used},
        )

    def _outwards(self, name: str | None) -> list[str]:
        """This nest and those around it, until the top or until one comes again."""
        chain: list[str] = []
        while name is not None and name not in chain:
            chain.append(name)
            name = self.parents.get(name)
        return chain

    def frame(self, traders: pd.Index) -> pd.DataFrame:
        """A row for each nest, and then one for each elasticity of a trader's own."""
        columns = ["nest", "parent", "elasticity", "trader"]
        rows = [
            (name, self.parents.get(name), self.elasticities.get(name, np.nan), None)
            for name in self.names
        ]
        for name, values in self.own.items():
            given = ~np.isnan(values)
            pairs = zip(values[given].tolist(), traders[given].tolist(), strict=True)
            rows += [(name, None, *pair) for pair in pairs]
        return pd.DataFrame(rows, columns=columns).astype({"elasticity": float})

    def joined(self, nest_of: Sequence[str | None], of_goods: Floats) -> Nests | None:
        """With each good's `nest` and `nest_elasticity`. None if there are no nests."""
        labels = np.array(nest_of, dtype=object)
        names = list(dict.fromkeys([*filter(None, nest_of), *self.names]))
        members = [np.flatnonzero(labels == name) for name in names]
        faults, elasticities = list(self._faults_of_shape(nest_of, names)), []
        if not np.isnan(of_goods[[name is None for name in nest_of]]).all():
            faults.append("nest_elasticity is given for a good that is in no nest.")
        for name, goods in zip(names, members, strict=True):
            try:
                elasticities.append(self._elasticity(name, of_goods[goods]))
            except InputError as error:
                faults += error.faults
        if faults:
            raise InputError(faults)
        if not names:
            return None
        places = {None: TOP} | {name: place for place, name in enumerate(names)}
        parents = tuple(places[self.parents.get(name)] for name in names)
        by_trader = None
        if self.own:
            own = np.column_stack(np.broadcast_arrays(*(self.own.get(n, np.nan) for n in names)))
            by_trader = np.where(np.isnan(own), elasticities, own)
        return Nests(tuple(members), tuple(elasticities), parents, tuple(names), by_trader)

    def _elasticity(self, name: str, of_goods: Floats) -> float:
        given = np.append(of_goods, self.elasticities.get(name, np.nan))
        stated = np.unique(given[~np.isnan(given)])
        if not stated.size and not np.isnan(self.own.get(name, np.nan)).any():
            return float(np.median(self.own[name]))  # it applies to nobody
        if len(stated) != 1 or not 0 <= stated[0] < np.inf:
            seen = ", ".join(f"{value:g}" for value in stated) or "none"
            raise InputError(
                f"The nest {name!r} needs one nest_elasticity, 0 or more, but has {seen}. Give it "
                "once, with one of its goods or as its elasticity in nests."
            )
        return float(stated[0])

    def _faults_of_shape(self, nest_of: Sequence[str | None], names: list[str]) -> Iterator[str]:
        used = {outer for name in set(nest_of) for outer in self._outwards(name)}
        circles = set()
        for name in names:
            parent, chain = self.parents.get(name), self._outwards(name)
            if parent is not None and parent not in names:
                yield (
                    f"nests: {name!r} is in {parent!r}, which is no nest. Give {parent!r} a row, "
                    "or leave the parent empty for a nest at the top."
                    + suggestion(parent, set(names) - {name})
                )
            elif self.parents.get(chain[-1]) == name:
                if frozenset(chain) not in circles:
                    circles.add(frozenset(chain))
                    yield (
                        f"nests: {name!r} is inside itself, by way of {listed(chain[1:] or chain)}"
                        ". The outermost nest must have an empty parent."
                    )
            elif name not in used:
                yield (
                    f"nests: there is no good in {name!r}, or in any nest inside it. A good joins "
                    "a nest by its `nest`, in the goods table." + suggestion(name, used)
                )
