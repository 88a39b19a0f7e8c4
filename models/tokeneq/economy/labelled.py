"""Turning frames, arrays, mappings and scalars into arrays that line up by name.

The endowments set the axes: periods, traders and goods. Every other argument is read along them.
"""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tokeneq.arrays import Flags, Floats
from tokeneq.economy.names import kind_of
from tokeneq.economy.period_names import time_order
from tokeneq.errors import InputError, InputNote, listed, suggestion

_NOT_GOODS = {"count", "tokens", "transfer", "elasticity", "discount", "period", "year"}


@dataclass(frozen=True)
class Axis:
    """The periods, traders, goods or firms. Names are made on demand, as there may be millions."""

    kind: str
    size: int
    given: pd.Index | None = None
    source: str = "endowments"  # the tables that give its names

    @classmethod
    def named(cls, kind: str, labels: Sequence[Any] | pd.Index, table: str) -> "Axis":
        names = pd.Index([str(label) for label in labels], name=kind, dtype=object)
        if names.has_duplicates:
            twice = listed(names[names.duplicated()].unique())
            raise InputError(f"{table}: the {kind} {twice} is given twice.")
        return cls(kind, len(names), names)

    def name(self, place: int) -> str:
        if self.given is not None:
            return str(self.given[place])
        return f"{'' if self.kind == 'period' else self.kind[0]}{place + 1}"

    def names(self) -> pd.Index:
        if self.given is not None:
            return self.given
        return pd.Index([self.name(k) for k in range(self.size)], name=self.kind, dtype=object)

    def listed(self, chosen: Flags) -> str:
        """Some of the names, for a message."""
        return listed(self.name(int(place)) for place in np.flatnonzero(chosen))

    def places(self, other: "Axis", table: str) -> Any:
        """Where each of `other`'s names stands on this axis."""
        names = self.names()
        places = names.get_indexer(other.names())
        if strangers := list(other.names()[places < 0][:20]):
            raise InputError(
                f"{table}: the {self.kind} {name!r} is not in the {self.source}."
                + suggestion(name, names)
                for name in strangers
            )
        return places


Axes = tuple[Axis, Axis, Axis]


def renamed(axes: Iterable[Axis], names: Iterable[Any]) -> Axes:
    """An axis stays as it is where its new names are None."""
    named = []
    for axis, given in zip(axes, names, strict=True):
        kind = axis.kind
        if given is not None and len(given) != axis.size:
            raise InputError(f"{kind}s has {len(given)} names for {axis.size} {kind}s.")
        named.append(axis if given is None else Axis.named(kind, given, f"{kind}s"))
    periods, traders, goods = named
    return periods, traders, goods


def with_further_goods(values: Floats, axes: Axes, names: list[str]) -> tuple[Floats, Axes]:
    """Endowments with a column of zeros for each of these goods, which firms use or make."""
    periods, traders, goods = axes
    if names:
        values = np.concatenate([values, np.zeros((*values.shape[:2], len(names)))], axis=2)
        values.flags.writeable = False
        goods = Axis.named("good", [*goods.names(), *names], "firms")
    return values, (periods, traders, replace(goods, source="endowments or the firms' tables"))


def as_floats(values: Any, table: str) -> Floats:
    """A read-only array of our own, so that the caller's later edits cannot reach it."""
    if isinstance(values, np.ndarray) and values.dtype == np.float64:
        owner = values.base if isinstance(values.base, np.ndarray) else values
        if not owner.flags.writeable and values.flags.c_contiguous:
            return values
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex numbers")
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{table} must hold only numbers, in rows of one length: {error}"
        ) from None
    array.flags.writeable = False
    return array


def _stack_periods(frame: pd.DataFrame, table: str, missing: float) -> tuple[Floats, Axes]:
    frame = _traders_down(frame)
    goods = Axis.named("good", frame.columns, table)
    values = as_floats(frame.to_numpy(), table)
    if frame.index.nlevels == 1:
        return values[None], (Axis("period", 1), Axis.named("trader", frame.index, table), goods)
    if frame.index.nlevels != 2:
        raise InputError(f"{table}: the rows must be labelled by trader, or by period and trader.")
    if frame.index.has_duplicates:
        raise InputError(f"{table}: {listed(frame.index[frame.index.duplicated()])} given twice.")
    period_level = _level_of_periods(frame.index)
    when, periods = pd.factorize(frame.index.get_level_values(period_level))
    who, traders = pd.factorize(frame.index.get_level_values(1 - period_level))
    stacked = np.full((len(periods), len(traders), goods.size), missing)
    stacked[when, who] = values
    stacked.flags.writeable = False
    return stacked, (
        Axis.named("period", periods, table),
        Axis.named("trader", traders, table),
        goods,
    )


def read_endowments(source: Any) -> tuple[Floats, Axes]:
    """Periods by traders by goods, with the names that the source carries."""
    if isinstance(source, pd.DataFrame):
        values, axes = _stack_periods(source, "endowments", missing=0.0)
        _note_doubts(source, axes[0].given)
    else:
        values = as_floats(source, "endowments")
        if values.ndim not in (2, 3):
            raise InputError(
                "endowments must be traders by goods, or periods by traders by goods; "
                f"its shape is {values.shape}."
            )
        values = values[None] if values.ndim == 2 else values
        periods, traders, goods = values.shape
        axes = (Axis("period", periods), Axis("trader", traders), Axis("good", goods))
    if not values.size:
        raise InputError("endowments is empty: an economy needs at least one trader and one good.")
    return values, axes


def read_weights(source: Any, axes: Axes, table: str = "weights", default: float = 1.0) -> Floats:
    """A table in the endowments' shape. A trader left out has the default; a good left out, 0."""
    periods, traders, goods = axes
    shape = (periods.size, traders.size, goods.size)
    if isinstance(source, pd.DataFrame):
        values, (own_periods, own_traders, own_goods) = _stack_periods(source, table, default)
        rows = traders.places(own_traders, table)
        columns = goods.places(own_goods, table)
        dated = own_periods.given is not None
        layers = periods.places(own_periods, table) if dated else np.zeros(1, dtype=int)
        weights = np.full((periods.size if dated else 1, *shape[1:]), default)
        weights[np.ix_(layers, rows)] = 0.0
        weights[np.ix_(layers, rows, columns)] = values
    elif isinstance(source, Mapping | pd.Series):
        weights = numbers_along(goods, source, table, 0.0)
    else:
        weights = as_floats(default if source is None else source, table)
    if weights.shape not in ((), shape[2:], shape[1:], (1, *shape[1:]), shape):
        raise InputError(
            f"{table} has shape {weights.shape}, but there are "
            f"{traders.size} traders and {goods.size} goods."
        )
    return np.broadcast_to(weights, shape)


def is_scalar(value: Any) -> bool:
    return not isinstance(value, Mapping | list | tuple) and np.ndim(value) == 0


def values_along(axis: Axis, source: Any, what: str, default: Any) -> list[Any]:
    """One value per name: a scalar for all, a sequence in order, or a mapping by name."""
    if is_scalar(source):
        return [source] * axis.size
    if isinstance(source, Mapping | pd.Series):
        labels, given = list(source.keys()), [value for _, value in source.items()]
        values = [default] * axis.size
        places = axis.places(Axis.named(axis.kind, labels, what), what)
        for place, value in zip(places, given, strict=True):
            values[place] = value
        return values
    if len(source) != axis.size:
        raise InputError(
            f"{what} has {len(source)} values, but there are {axis.size} {axis.kind}s."
        )
    return list(source)


def numbers_along(axis: Axis, source: Any, what: str, default: float) -> Floats:
    """One number per name; a scalar stands for all, and a mapping may leave names out."""
    if source is None or is_scalar(source):
        return as_floats(
            np.full(axis.size, as_floats(default if source is None else source, what)), what
        )
    if not (isinstance(source, np.ndarray) and source.shape == (axis.size,)):
        source = values_along(axis, source, what, default)
    numbers = as_floats(source, what)
    if numbers.ndim != 1:
        raise InputError(f"{what} must be one number, or one per {axis.kind}.")
    return numbers


def names_along(axis: Axis, source: Any, what: str) -> NDArray[np.object_] | None:
    """Text or None for each name on the axis, such as a trader's group. None if there is none."""
    if source is None:
        return None
    if isinstance(source, pd.DataFrame):
        raise InputError(f"{what} must be one column of a frame, such as frame['region'].")
    stated = values_along(axis, source, what, None)
    try:
        codes, distinct = pd.factorize(np.fromiter(stated, object, axis.size))
    except TypeError:
        codes, distinct = np.zeros(0, np.intp), np.array([None])
    if len(codes) < axis.size or not all(map(pd.api.types.is_scalar, distinct)):
        raise InputError(f"{what} must give each {axis.kind} one name, as in {{'A': 'farmers'}}.")
    texts = [text if text.strip() else None for text in map(as_text, distinct)]
    if not any(texts):
        return None
    names: NDArray[np.object_] = np.array([*texts, None], dtype=object)[codes]
    names.flags.writeable = False
    return names


def as_text(label: Any) -> str:
    # pandas turns a column of whole numbers into floats as soon as one is missing.
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def in_order(frame: pd.DataFrame, axes: Axes, table: str) -> Floats:
    """A frame of the same periods, traders and goods, put in the order of `axes`."""
    values, own = _stack_periods(frame, table, missing=0.0)
    if values.shape != tuple(axis.size for axis in axes):
        raise InputError(f"{table} must have the economy's periods, traders and goods.")
    ordered = np.empty_like(values)
    layers = axes[0].places(own[0], table) if len(values) > 1 else np.zeros(1, dtype=int)
    ordered[np.ix_(layers, axes[1].places(own[1], table), axes[2].places(own[2], table))] = values
    return ordered


def _kind(name: object) -> str | None:
    return kind_of(name) if isinstance(name, str) else None


def _traders_down(frame: pd.DataFrame) -> pd.DataFrame:
    """Turned round if both axes are named so, as `pivot(index="good", columns="trader")` does."""
    is_turned = _kind(frame.index.name) == "good" and _kind(frame.columns.name) == "trader"
    return frame.T if is_turned else frame


def _level_of_periods(index: pd.Index) -> int:
    """The first of two levels, unless their names say otherwise."""
    first, second = map(_kind, index.names)
    by_words = first != "period" and (second == "period" or (first == "trader" and not second))
    return int(index.names[1] == "period" or by_words)


def _note_doubts(endowments: pd.DataFrame, periods: pd.Index | None) -> None:
    """A frame keeps its order and its columns, since other arguments may go by position."""
    frame, notes = _traders_down(endowments), []
    if frame.index.name == "good":
        notes.append("the rows are read as traders. If they are goods, pass the frame's `.T`.")
    if odd := [name for name in frame.columns if str(name).casefold() in _NOT_GOODS]:
        notes.append(
            f"every column is read as a good, even {listed(odd)}. Settings are arguments of "
            "Economy, and periods are a level of the index."
        )
    places = None if periods is None else time_order(periods.tolist()).places
    if periods is not None and places is not None and places != sorted(places):
        notes.append(
            f"the periods run as the frame lists them, {listed(periods)}, which is not time "
            f"order. For time order, list them as {listed(periods[places])}."
        )
    for note in notes:
        warnings.warn(f"endowments: {note}", InputNote, stacklevel=4)
