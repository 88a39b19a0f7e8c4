"""How goods are grouped into nests, and nests into larger ones.

`read_nests` turns the `nests` argument into a `NestTable`, which keeps only what was stated, so
that changes can be laid over it. Joined with each good's `nest` and `nest_elasticity`, it gives the
`Nests` that utilities use.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.arrays import Flags, Floats, Indices, Pair
from tokeneq.economy.labelled import Axis, as_text, is_scalar, values_along
from tokeneq.errors import InputError, listed, suggestion

TOP = -1  # the parent of a nest that is in no other
_COLUMNS = ("nest", "parent", "elasticity", "trader")
_FORMS = (
    "nests must be a table with the columns nest, parent and elasticity, or a mapping such as "
    "{'fruit': {'parent': 'food', 'elasticity': 4}, 'food': 0.5}."
)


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
        return NestTable().joined(names, elasticities)

    def inside(self, nest: int) -> list[int]:
        """The nests that are directly in this one, or at the TOP."""
        return self._inside.get(nest, [])

    @cached_property
    def _inside(self) -> dict[int, list[int]]:
        return places_of(self.parents or (TOP,) * len(self.members))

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
        rows = [
            (name, self.parents.get(name), self.elasticities.get(name, np.nan), None)
            for name in self.names
        ]
        for name, values in self.own.items():
            given = ~np.isnan(values)
            pairs = zip(values[given].tolist(), traders[given].tolist(), strict=True)
            rows += [(name, None, *pair) for pair in pairs]
        return pd.DataFrame(rows, columns=_COLUMNS).astype({"elasticity": float})

    def joined(self, nest_of: Sequence[str | None], of_goods: Floats) -> Nests | None:
        """With each good's `nest` and `nest_elasticity`. None if there are no nests."""
        goods_in = places_of(nest_of)
        names = list(dict.fromkeys([*filter(None, nest_of), *self.names]))
        members = [np.array(goods_in.get(name, []), dtype=np.intp) for name in names]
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
        circles, known = set(), set(names)
        for name in names:
            parent, chain = self.parents.get(name), self._outwards(name)
            if parent is not None and parent not in known:
                yield (
                    f"nests: {name!r} is in {parent!r}, which is no nest. Give {parent!r} a row, "
                    "or leave the parent empty for a nest at the top."
                    + suggestion(parent, known - {name})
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


def places_of(labels: Iterable[Any]) -> dict[Any, list[int]]:
    places: dict[Any, list[int]] = {}
    for place, label in enumerate(labels):
        places.setdefault(label, []).append(place)
    return places


def nest_names(goods: Axis, source: Any) -> list[str | None]:
    """By good, the name of its nest."""
    names = values_along(goods, source, "nest", None)
    return [None if pd.isna(name) or name == "" else str(name) for name in names]


@contextmanager
def of_firms() -> Iterator[None]:
    """Firms' nests are read as traders' are. The faults are then told in the firms' words."""
    try:
        yield
    except InputError as error:
        words = {"nests": "firm_nests", "`nest`": "`firm_nest`", "nest_elasticity": "elasticity"}
        words |= {"trader": "firm", "traders": "firms", "Traders": "Firms"}
        words["with one of its goods or as its elasticity in nests"] = "in firm_nests"
        ours = "|".join(map(re.escape, sorted(words, key=len, reverse=True)))
        pattern = re.compile(rf"'[^']*'|(?<!\w)(?:{ours})(?!\w)")
        faults = (pattern.sub(lambda m: words.get(m[0], m[0]), one) for one in error.faults)
        raise InputError(faults) from None


def read_nests(source: Any, traders: Axis) -> NestTable:
    """From a frame, a list of rows, or a mapping by nest. The axis may be that of the firms."""
    if source is None:
        return NestTable()
    if isinstance(source, NestTable):
        if any(len(values) != traders.size for values in source.own.values()):
            raise InputError(
                "nests gives elasticities for each trader, but for a different number of traders "
                "than this economy has."
            )
        return source
    if isinstance(source, Mapping | pd.Series) and not _is_by_column(source):
        rows = [row for name, one in source.items() for row in _rows_of(name, one, traders.kind)]
        placed = {str(row["nest"]) for row in rows if "parent" in row}
        table = _from_frame(pd.DataFrame(rows), traders)
        parents = {name: parent for name, parent in table.parents.items() if name in placed}
        return NestTable(parents, table.elasticities, table.own)
    try:
        frame = pd.DataFrame(source)
    except (TypeError, ValueError):
        raise InputError(_FORMS) from None
    if isinstance(frame.columns, pd.RangeIndex) and frame.shape[1] in (3, 4):
        frame.columns = pd.Index(_COLUMNS[: frame.shape[1]])
    named_index = "nest" in frame.index.names and "nest" not in frame
    return _from_frame(frame.reset_index() if named_index else frame, traders)


def _is_by_column(source: Any) -> bool:
    return "nest" in source and "elasticity" in source and not is_scalar(source["nest"])


def _rows_of(name: object, entry: Any, kind: str) -> Iterator[dict[str, Any]]:
    if isinstance(entry, tuple | list) and len(entry) == 2:
        entry = {"parent": entry[0], "elasticity": entry[1]}
    elif is_scalar(entry):
        entry = {"elasticity": entry}
    if not isinstance(entry, Mapping):
        raise InputError(_FORMS)
    own = entry.get(each := f"{kind}s", {})
    if entry.keys() - {"parent", "elasticity", each} or not hasattr(own, "items"):
        raise InputError(
            f"nests: {name!r} can have a parent, an elasticity, and traders: a mapping from "
            f"traders to their own elasticities. It has {listed(entry)}."
        )
    yield {"nest": name, **{key: value for key, value in entry.items() if key != each}}
    for trader, value in own.items():
        yield {"nest": name, "trader": _name(trader), "elasticity": value}


def _name(cell: Any) -> str | None:
    return None if pd.isna(cell) or cell == "" else as_text(cell)


def _from_frame(frame: pd.DataFrame, traders: Axis) -> NestTable:
    if frame.empty:
        return NestTable()
    frame = frame.rename(columns={traders.kind: "trader"})
    if strangers := [str(column) for column in frame.columns if column not in _COLUMNS]:
        raise InputError(
            f"nests has no column {name!r}.{suggestion(name, _COLUMNS)} {_FORMS}"
            for name in strangers[:1]
        )
    frame = frame.reindex(columns=_COLUMNS)
    nests, parents, owners = (
        np.array([_name(cell) for cell in frame[column].tolist()], dtype=object)
        for column in ("nest", "parent", "trader")
    )
    if pd.isna(nests).any():
        raise InputError("nests: every row needs the name of its nest.")
    values, shared = _elasticities(frame["elasticity"], nests, owners), pd.isna(owners)
    parent_of, elasticities, own, faults = {}, {}, {}, []
    for name, numbers in places_of(nests.tolist()).items():
        rows = np.array(numbers)
        common, stated = shared[rows], ~np.isnan(values[rows])
        places = set(parents[rows[common | pd.notna(parents[rows])]])
        if common.sum() > 1:
            faults.append(f"nests: the nest {name!r} is given twice. It can be in only one other.")
        elif len(places) > 1:
            faults.append(
                f"nests: the rows of {name!r} give it different parents. Traders may have their "
                "own elasticities, but all group the goods in the same way."
            )
        parent_of[name] = next(iter(places), None)
        for value in values[rows[common & stated]].tolist():
            elasticities[name] = value
        if (personal := rows[~common & stated]).size:
            where = f"nests, in {name!r}"
            own[name] = np.full(traders.size, np.nan)
            who = traders.places(Axis.named(traders.kind, owners[personal].tolist(), where), where)
            own[name][who] = values[personal]
    if faults:
        raise InputError(faults)
    return NestTable(parent_of, elasticities, own)


def _elasticities(cells: "pd.Series[Any]", nests: Any, owners: Any) -> Floats:
    values: Floats = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    given = (cells.notna() & (cells.astype(object) != "")).to_numpy(bool)
    if (bad := np.flatnonzero(given & ~((values >= 0) & (values < np.inf)))).size:
        raise InputError(
            f"nests: the elasticity of {nests[row]!r}"
            + (f" for trader {owners[row]!r}" if owners[row] else "")
            + f" must be a number, 0 (fixed proportions) or more, not {cells.iloc[row]}."
            for row in bad[:20]
        )
    return values
