"""The `nests` table: which nest lies within which, and how readily its parts replace each other."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from tokeneq.economy.vocabulary import kind_of
from tokeneq.errors import suggestion
from tokeneq.io.economies import headings
from tokeneq.io.economies.layout import Clues
from tokeneq.io.economies.schema import NESTS
from tokeneq.io.economies.settings import by_heading, upright
from tokeneq.io.tables.labels import labels_in, repeated
from tokeneq.io.tables.names import name_in
from tokeneq.io.tables.numbers import Numbers
from tokeneq.io.tables.spellings import matched, spelling_among
from tokeneq.io.tables.table import Column, Table, first_few

_OTHER_HEADINGS = {
    "nest_name": "nest", "nests": "nest", "parent_nest": "parent", "nest_elasticity": "elasticity",
    "elasticity_of_substitution": "elasticity", "sigma": "elasticity",
}  # fmt: skip


def read_nests(table: Table, clues: Clues, of_goods: Collection[str]) -> pd.DataFrame:
    """Economy's `nests`. `of_goods` are the nests that the goods name, whose spelling is kept."""
    table = upright(table, "nest", {name: NESTS[name] for name in ("parent", "elasticity")})
    columns, known = _columns(table, clues), [name for name in of_goods if name != "NA"]
    nests = _nests_in(columns["nest"], known)
    for row in first_few(pd.isna(nests)):
        table.fault("the nest has no name.", row, columns["nest"])
    rows = pd.DataFrame(
        {"nest": nests, "parent": None, "elasticity": np.nan, "trader": None}, dtype=object
    )
    if column := columns.get("parent"):
        parents = _nests_in(column if "NA" in known else column.without_na(), names := list(known))
        rows["parent"] = pd.Series(parents, dtype=object)
        for row in first_few(rows["parent"].isin(names[len(known) :])):
            hint = suggestion(str(parents[row]), known)
            advice = "Give it a row of its own, or leave the parent empty for a nest at the top."
            table.fault(f"there is no nest {parents[row]!r}.{hint} {advice}", row, column)
    if column := columns.get("elasticity"):
        values = Numbers(table, [column], clues.decimal).column(column.without_na())
        rows["elasticity"] = values
        for row in first_few(values < 0):
            message = f"an elasticity is 0 (fixed proportions) or more, not {values[row]:g}."
            table.fault(message, row, column)
    if column := columns.get("trader"):
        rows["trader"] = pd.Series(_traders_in(table, column, clues), dtype=object)
    _refuse_repeats(table, rows)
    return rows


def _columns(table: Table, clues: Clues) -> dict[str, Column]:
    for place, column in enumerate(table.columns):
        if clues.roles.get(column.key, kind_of(column.heading)) == "trader":
            table.columns[place] = column.headed("trader")
        elif column.key in _OTHER_HEADINGS:
            table.columns[place] = column.headed(_OTHER_HEADINGS[column.key])
    first = table.columns[0]
    if all(column.key != "nest" for column in table.columns):
        if first.is_unnamed or first.key == "name":
            table.columns[0] = first.headed("nest")
    elif first.is_unnamed or headings.counts_rows(first):
        del table.columns[0]
    columns = by_heading(table, "nest", NESTS) | ({"nest": first} if table.is_turned else {})
    if "nest" not in columns:
        table.refuse("the column 'nest' is missing. The header is nest,parent,elasticity.")
    return columns


def _nests_in(column: Column, known: list[str]) -> list[str | None]:
    """By row. Names that are new join `known`."""
    names: list[str | None] = []
    for name in map(name_in, column.distinct.to_pylist()):
        if name and (name := spelling_among(name, known)) not in known:
            known.append(name)
        names.append(name or None)
    return [names[code] for code in column.codes.tolist()]


def _traders_in(table: Table, column: Column, clues: Clues) -> list[str | None]:
    """By row. R writes NA where there is no trader, but that is also the code of Namibia."""
    cells = set(column.distinct.to_pylist())
    if "NA" not in clues.known("trader"):
        column = column.without_na()
    elif "NA" in cells and "" not in cells:
        table.refuse(
            "'NA' may be the trader of that name, or mean all traders. Give each nest a row in "
            "which this cell is empty.",
            column,
        )
    rows = np.flatnonzero(pc.not_equal(column.text, "").to_numpy(zero_copy_only=False))
    traders = np.full(len(table), None, dtype=object)
    if rows.size:
        part = table.take(rows, [column])
        labels = labels_in(part, "trader", part.columns[0])
        labels = labels if clues.names is None else matched(part, labels, clues.names)
        traders[rows] = labels.names.to_numpy()[labels.codes]
    return list(traders)


def _refuse_repeats(table: Table, rows: pd.DataFrame) -> None:
    groups = (
        rows.groupby(["nest", "trader"], dropna=False, sort=False)
        .ngroup()
        .to_numpy()
        .astype(np.intp)
    )
    for row in first_few(repeated(groups) & rows["nest"].notna().to_numpy()):
        nest, trader = rows["nest"][row], rows["trader"][row]
        first = table.row_numbers[(groups == groups[row]).argmax()]
        whose = "" if trader is None else f" for trader {trader!r}"
        table.fault(
            f"the nest {nest!r} is given twice{whose}, first in row {first}. A nest has one "
            "parent and one elasticity. To give one trader a different elasticity, add a column "
            "trader.",
            row,
        )
