"""Reading an input-output, use or make table, and the bridge from a survey to its products.

Which rows and columns are totals, products or final uses is for calibration to judge. It also tests
that the accounts balance, which is why an empty cell can safely be read as 0 here.
"""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from tokeneq.economy.names import keyword, name_in
from tokeneq.errors import InputError, listed
from tokeneq.io.economies import shapes
from tokeneq.io.tables.numbers import Numbers
from tokeneq.io.tables.reading import read_tables
from tokeneq.io.tables.sources import Source
from tokeneq.io.tables.table import Column, Table, first_few, holds_words, matches

_NOTHING = r"^(|[-–—.…:]+|NA)$"  # as statistical offices mark a cell with no entry
_BRIDGE_HEADINGS = {"good": "category", "commodity": "product", "industry": "product"}


def read_flows(path: str | Path, decimal: str | None, encoding: str | None) -> pd.DataFrame:
    table = _table(path, "table", encoding)
    if len(table.columns) > 2 and shapes.counts_rows(table.columns[0]):
        first_is_spare = (
            table.columns[0].heading.strip() == "" and not table.columns[1].holds_numbers
        )
        table.columns = table.columns[first_is_spare:]
    if table.columns[0].holds_numbers and not table.columns[0].is_unnamed:
        table.columns = sorted(table.columns, key=lambda one: not one.is_unnamed)
    key, *rest = table.columns
    table.pass_over([one for one in rest if holds_words(one)], "as remarks")
    columns = table.columns[1:]
    names, headings = _names(key.text.to_pylist()), _names([one.heading for one in columns])
    if not columns:
        table.refuse("it needs a column of names, and then columns of values.")
    for kind, index in (("row", names), ("column", headings)):
        if index.has_duplicates or "" in index:
            wrong = f"{listed(index[index.duplicated()])} is given twice"
            wrong = "one has none" if "" in index else wrong
            table.refuse(f"each {kind} needs a name of its own, but {wrong}.")
    columns = [_with_zeros(column) for column in columns]
    numbers = Numbers(table, columns, decimal)
    values = np.column_stack([numbers.column(column) for column in columns])
    if table.faults:
        raise InputError(table.faults)
    return pd.DataFrame(np.nan_to_num(values), names, headings)


def _names(cells: list[str]) -> pd.Index:
    """Each part of a table may have its own `Total`, so those are numbered."""
    names = pd.Series(list(map(name_in, cells)), dtype=object)
    turns = names.groupby(names).cumcount() * names.str.fullmatch(r"(?i)(sub)?totals?")
    return pd.Index(names.mask(turns > 0, names + " " + (turns + 1).astype(str)), dtype=object)


def without(flows: pd.DataFrame, ignored: Collection[str]) -> pd.DataFrame:
    """The rows and columns that have other names."""
    rows, columns = (~axis.map(keyword).isin(list(map(keyword, ignored))) for axis in flows.axes)
    return flows.loc[rows, columns]


def read_bridge(path: str | Path, decimal: str | None, encoding: str | None) -> pd.DataFrame:
    table = _table(path, "bridge", encoding)
    table.pass_over_remarks()
    table.drop_row_labels(["category"])
    columns = {_BRIDGE_HEADINGS.get(one.key, one.key): one for one in table.columns}
    unknown = [one for key, one in columns.items() if key not in ("category", "product", "share")]
    if not {"category", "product"} <= columns.keys() or not all(map(holds_words, unknown)):
        table.refuse("the header must be category,product, and perhaps share.")
    table.pass_over(unknown, "as remarks")
    bridge = pd.DataFrame(
        {key: list(map(name_in, columns[key].text.to_pylist())) for key in ("category", "product")}
    )
    for row in first_few((bridge == "").any(axis=1) | bridge.duplicated()):
        table.fault("each row needs its own pair of a category and a product.", row)
    if (column := columns.get("share")) is not None:
        bridge["share"] = Numbers(table, [column], decimal).column(column.without_na(), money=False)
    if table.faults:
        raise InputError(table.faults)
    return bridge


def _table(path: str | Path, name: str, encoding: str | None) -> Table:
    tables, faults = read_tables({name: Source.load(Path(path))}, [name], name, encoding)
    if faults:
        raise InputError(faults)
    return tables[name]


def _with_zeros(column: Column) -> Column:
    if column.is_numeric or column.plain is not None:
        return column
    text = pc.if_else(matches(column.text, _NOTHING), "0", column.text)
    return Column(column.heading, text.cast(column.text.type), column.typed)
