"""Reading the `nests` argument of an economy."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.arrays import Floats
from tokeneq.economy.labelled import Axis, is_scalar
from tokeneq.economy.nest_table import NestTable
from tokeneq.errors import InputError, listed, suggestion

_COLUMNS = ("nest", "parent", "elasticity", "trader")
_FORMS = (
    "nests must be a table with the columns nest, parent and elasticity, or a mapping such as "
    "{'fruit': {'parent': 'food', 'elasticity': 4}, 'food': 0.5}."
)


def read_nests(source: Any, traders: Axis) -> NestTable:
    """From a frame, a list of rows, or a mapping by nest."""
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
        rows = [row for name, entry in source.items() for row in _rows_of(name, entry)]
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


def _rows_of(name: object, entry: Any) -> Iterator[dict[str, Any]]:
    if isinstance(entry, tuple | list) and len(entry) == 2:
        entry = {"parent": entry[0], "elasticity": entry[1]}
    elif is_scalar(entry):
        entry = {"elasticity": entry}
    if not isinstance(entry, Mapping):
        raise InputError(_FORMS)
    own = entry.get("traders", {})
    if entry.keys() - {"parent", "elasticity", "traders"} or not hasattr(own, "items"):
        raise InputError(
            f"nests: {name!r} can have a parent, an elasticity, and traders: a mapping from "
            f"traders to their own elasticities. It has {listed(entry)}."
        )
    yield {"nest": name, **{key: value for key, value in entry.items() if key != "traders"}}
    for trader, value in own.items():
        yield {"nest": name, "trader": _name(trader), "elasticity": value}


def _name(cell: Any) -> str | None:
    if pd.isna(cell) or cell == "":
        return None
    # In a column with empty cells, pandas turns whole numbers into floats.
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _from_frame(frame: pd.DataFrame, traders: Axis) -> NestTable:
    if frame.empty:
        return NestTable()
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
    for name in dict.fromkeys(nests.tolist()):
        rows = nests == name
        places = set(parents[rows & (shared | pd.notna(parents))])
        if (rows & shared).sum() > 1:
            faults.append(f"nests: the nest {name!r} is given twice. It can be in only one other.")
        elif len(places) > 1:
            faults.append(
                f"nests: the rows of {name!r} give it different parents. Traders may have their "
                "own elasticities, but all group the goods in the same way."
            )
        parent_of[name] = next(iter(places), None)
        for value in values[rows & shared & ~np.isnan(values)].tolist():
            elasticities[name] = value
        if (personal := rows & ~shared & ~np.isnan(values)).any():
            where = f"nests, in {name!r}"
            own[name] = np.full(traders.size, np.nan)
            who = traders.places(Axis.named("trader", owners[personal].tolist(), where), where)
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
