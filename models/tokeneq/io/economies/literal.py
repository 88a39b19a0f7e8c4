"""Reading tables literally, as `write_economy` means them and as version 0.1.0 read any.

Every heading, name and period stands for itself: a good called `count` is a plain column, and
periods run as they first appear. The headings here never change, so that stored economies open.
"""

from collections.abc import Mapping

import numpy as np

from tokeneq.economy.schema import TRADERS, grouping
from tokeneq.errors import listed
from tokeneq.io.economies import shapes as headings
from tokeneq.io.economies.shapes import Shape
from tokeneq.io.tables.table import Column, Table

LITERAL_TABLES = ("endowments", "preferences", "traders", "goods", "issuance", "policy")
_VALUES = ("quantity", "value", "amount", "weight")
_TRADER_HEADINGS = ["trader", "utility", "elasticity", "count", "transfer", "discount"]
_PARAMETERS = {"tax_on", "token_growth", "token_life", "loans"}


def is_written_by_us(tables: Mapping[str, Table]) -> bool:
    """Whether the tables have the full and exact form that `write_economy` gives them."""
    if not tables.keys() >= {"endowments", "preferences", "traders", "policy"}:
        return False
    titles = {name: [column.heading for column in table.columns] for name, table in tables.items()}
    # Other columns of ours are written only where they are needed.
    always = [
        one
        for one in titles["traders"]
        if one in _TRADER_HEADINGS or not (one in TRADERS or grouping(one))
    ]
    if always != _TRADER_HEADINGS:
        return False
    if not _PARAMETERS.issubset(tables["policy"].columns[0].text.to_pylist()):
        return False
    dated = titles["endowments"][0] == "period"
    is_long = titles["endowments"][dated:] == ["trader", "good", "quantity"]
    expected = [*titles["endowments"][:-1], "weight"] if is_long else titles["endowments"]
    if titles["preferences"] != expected or expected[dated : dated + 1] != ["trader"]:
        return False
    keys, others = (tables[n].columns[: dated + 1 + is_long] for n in ("endowments", "preferences"))
    rows = len(tables["traders"])
    for key, other in zip(keys, others, strict=True):
        if not (key.distinct.equals(other.distinct) and np.array_equal(key.codes, other.codes)):
            return False
        rows *= 1 if key.heading == "trader" else len(key.distinct)
    return rows == len(tables["endowments"])


def literal_shape(table: Table, is_first: bool) -> Shape:
    """Only `period`, `trader` and `good` are keywords."""
    table.drop_row_labels(["trader"])
    period = next((column for column in table.columns if column.key == "period"), None)
    keys = {"period": period} if period else {}
    columns = [column for column in table.columns if column is not period]
    if len(columns) == 4 and columns[0].is_unnamed and _is_long(columns[1:]):
        columns = columns[headings.counts_rows(columns[0]) :]
    if _is_long(columns):
        value = next(column for column in reversed(columns) if column.key in _VALUES)
        first, second = (column for column in columns if column is not value)
        if first.key == "good" or second.key == "trader":
            first, second = second, first
        return Shape(keys | {"trader": first, "good": second}, None, [value], [])
    names = [c for c in columns if c.key == "trader"] or [c for c in columns[:1] if c.is_unnamed]
    if not names or len(columns) < 2:
        table.refuse("the header must be trader, and then one column for each good.")
    values = [column for column in columns if column is not names[0]]
    if is_first and (odd := [c.heading for c in values if headings.is_reserved(c.heading)]):
        table.note(f"{listed(odd)} is read as a good, as it was when this economy was saved.")
    return Shape(keys | {"trader": names[0]}, "good", values, [])


def _is_long(columns: list[Column]) -> bool:
    keys = [column.key for column in columns]
    named = {"trader", "good"} < set(keys) and not set(keys).isdisjoint(_VALUES)
    return len(keys) == 3 and (keys[-1] in _VALUES or named)
