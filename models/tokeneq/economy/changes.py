"""Changes to an economy's settings that leave the rest as it was: by name, or by selection."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.arrays import Floats, Indices
from tokeneq.economy import labelled
from tokeneq.economy.labelled import Axes, Axis
from tokeneq.economy.nests import nest_names, of_firms, places_of, read_nests
from tokeneq.economy.schema import COLUMNS, EXCEPTIONS_TO, GOOD, TRADER

_UNNAMED = object()


def changed(settings: Mapping[str, Any], changes: Mapping[str, Any], axes: Axes) -> dict[str, Any]:
    """`settings` are held by position along `axes`, whose names the changes use."""
    new = {**settings, **changes}
    if tuple(axis.size for axis in axes) != settings["endowments"].shape:
        return new  # positions have lost their meaning, so nothing can be kept by name
    by_kind = {axis.kind: axis for axis in axes}
    along = {field.argument: by_kind[field.kind] for field in COLUMNS}
    for name, axis in along.items():
        if _is_named(changes.get(name)):
            new[name] = _overlaid(axis, settings[name], changes[name], name)
    for name, own in EXCEPTIONS_TO.items():
        if _is_named(changes.get(name)):
            new[name] = settings[name]
            new[own] = _overlaid(along[own], new[own], changes[name], name)
    for name in ("weights", "subsistence"):
        new[name] = _table(axes, settings[name], new[name], name)
    elasticities = changes.get("nest_elasticity", {})
    if _is_named(elasticities) and (len(elasticities) or _is_named(changes.get("nest"))):
        new["nest_elasticity"] = _nest_elasticities(axes[GOOD], settings, new["nest"], elasticities)
    if new["nests"] is not None and changes.keys() & {"nests", "nest", "nest_elasticity"}:
        new |= _nests(axes, settings["nests"], new, changes)
    if _is_named(changes.get("firm_nests")) and settings["firm_nests"] and new["firms"]:
        with of_firms():
            change = read_nests(changes["firm_nests"], new["firms"].axis)
        new["firm_nests"] = settings["firm_nests"].overlaid(change)
    return new


def selected(settings: Mapping[str, Any], traders: Indices, goods: Indices) -> dict[str, Any]:
    """With only these traders and goods, in this order. At −1 comes a new one, still unnamed."""

    def taken(values: Any, places: Indices, new: Any) -> Any:
        is_numeric = isinstance(values, np.ndarray) and values.dtype != object
        chosen = np.array([*values, new], float if is_numeric else object)[places]
        return chosen if isinstance(values, np.ndarray) else chosen.tolist()

    places, some = {"trader": traders, "good": goods}, dict(settings)
    for field in COLUMNS:
        values = settings[field.argument]
        if field.kind in places and isinstance(values, list | tuple | np.ndarray):
            some[field.argument] = taken(values, places[field.kind], field.default)
    for name in ("endowments", "weights", "subsistence"):
        if (table := settings[name]) is not None:
            some[name] = np.pad(table, [(0, 0), (0, 1), (0, 1)])[:, traders[:, None], goods]
    for kind, chosen in places.items():
        if (names := settings[f"{kind}s"]) is not None:
            some[f"{kind}s"] = taken(list(names), chosen, None)
    if groupings := settings["groupings"]:
        some["groupings"] = {name: taken(one, traders, None) for name, one in groupings.items()}
    if (nests := settings["nests"]) is not None:
        own = {nest: taken(values, traders, None) for nest, values in nests.own.items()}
        some["nests"] = replace(nests, own=own).over(some["nest"])
    return some


def endowments_from(frame: pd.DataFrame, before: Floats, axes: Axes) -> Floats:
    """The frame in the economy's order. A trader whom it omits in some period keeps the goods."""
    values = labelled.in_order(frame, axes, "endowments")
    if frame.size == before.size:
        return values
    named = labelled.in_order(pd.DataFrame(1.0, frame.index, frame.columns), axes, "endowments")
    return np.where(named > 0, values, before)


def _is_named(change: Any) -> bool:
    return isinstance(change, Mapping | pd.Series)


def _each(axis: Axis, source: Any, what: str) -> list[Any]:
    return labelled.values_along(axis, source, what, _UNNAMED)


def _overlaid(axis: Axis, before: Any, change: Any, what: str) -> list[Any]:
    pairs = zip(_each(axis, before, what), _each(axis, change, what), strict=True)
    return [old if new is _UNNAMED else new for old, new in pairs]


def _table(axes: Axes, before: Floats | None, change: Any, name: str) -> Any:
    if before is None:
        return change
    if change is before:
        # A table that all periods share stays one.
        return before[0] if before.strides[0] == 0 else before
    # The reader fills in 0 or 1 for what is left out, so a 2 marks what is named.
    marks: Any
    if isinstance(change, pd.DataFrame):
        marks = pd.DataFrame(2.0, change.index, change.columns)
    elif _is_named(change):
        marks = dict.fromkeys(change.keys(), 2.0)
    else:
        return change
    values, named = (labelled.read_weights(one, axes, name) for one in (change, marks))
    return values if (named == 2).all() else np.where(named == 2, values, before)


def _nests(
    axes: Axes, before: Any, new: Mapping[str, Any], changes: Mapping[str, Any]
) -> dict[str, Any]:
    """An elasticity can be stated with the goods or in the table, and the one changed is meant."""
    nest_of = nest_names(axes[GOOD], new["nest"])
    of_goods = labelled.numbers_along(axes[GOOD], new["nest_elasticity"], "nest_elasticity", np.nan)
    table = read_nests(before, axes[TRADER])
    if "nest_elasticity" in changes:
        table = table.without_elasticities(set(np.array(nest_of, object)[~np.isnan(of_goods)]))
    if "nests" not in changes:
        return {"nests": table.over(nest_of)}
    change = read_nests(changes["nests"], axes[TRADER])
    if "nest_elasticity" not in changes:
        of_goods = np.where([name in change.elasticities for name in nest_of], np.nan, of_goods)
    if _is_named(changes["nests"]):
        change = table.overlaid(change).over([*nest_of, *change.names])
    return {"nests": change, "nest_elasticity": of_goods}


def _nest_elasticities(goods: Axis, before: Mapping[str, Any], nest: Any, change: Any) -> list[Any]:
    """An elasticity belongs to the nest: it stays when a good leaves, and any good can set it."""
    old_nests, old_values = before["nest"], before["nest_elasticity"].tolist()
    nests = nest_names(goods, nest)
    named = _each(goods, change, "nest_elasticity")
    of_nest = {
        name: value
        for names, values in ((old_nests, old_values), (nests, named))
        for name, value in zip(names, values, strict=True)
        if name is not None and isinstance(value, Real) and not math.isnan(value)
    }
    stated = []
    for was, now, old, new in zip(old_nests, nests, old_values, named, strict=True):
        if new is _UNNAMED:
            as_it_was = was == now and pd.isna(old)
            new = np.nan if now is None or as_it_was else of_nest.get(now, old)
        stated.append(new)
    goods_in = places_of(nests)
    for name in of_nest.keys() & goods_in.keys():
        members = goods_in[name]
        if all(named[good] is _UNNAMED and pd.isna(stated[good]) for good in members):
            stated[members[0]] = of_nest[name]
    return stated
