"""Tables of traders by goods, in wide or long form."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from tokeneq.arrays import Flags, Floats
from tokeneq.errors import InputError, suggestion
from tokeneq.io.economies.schema import LONG_HEADINGS
from tokeneq.io.tables import limits
from tokeneq.io.tables.labels import (
    Labels,
    labels_in,
    labels_over,
    matched,
    note_lookalikes,
    refuse_repeats,
)
from tokeneq.io.tables.numbers import Numbers
from tokeneq.io.tables.table import Column, Table, first_few


class Matrix(NamedTuple):
    values: Floats  # periods by traders by goods
    listed: Flags  # periods by traders: who has a row
    names: dict[str, pd.Index]  # by kind; `period` only if the table has it

    def to_frame(self) -> pd.DataFrame:
        index = self.names["trader"]
        if "period" in self.names:
            index = pd.MultiIndex.from_product([self.names["period"], index])
        values = self.values.reshape(len(index), -1)
        frame = pd.DataFrame(values, index, self.names["good"], copy=False)
        return frame if self.listed.all() else frame[self.listed.ravel()]


def read_matrix(
    table: Table, decimal: str | None, known: Mapping[str, pd.Index] | None = None
) -> Matrix:
    """`known` holds the endowments' names, which a second table must keep to."""
    table.drop_row_labels(["trader"])
    period = next((column for column in table.columns if column.key == "period"), None)
    columns = [column for column in table.columns if column is not period]
    if (
        len(columns) == 4
        and columns[0].is_unnamed
        and _is_long(columns[1:])
        and _counts_rows(columns[0])
    ):
        del columns[0]
    trader, good, numeric = (
        _long_columns(columns) if _is_long(columns) else _wide_columns(table, columns)
    )
    keys = [labels_in(table, "period", period)] if period else []
    keys.append(labels_in(table, "trader", trader))
    goods = labels_in(table, "good", good) if good else labels_over(table, "good", numeric)
    refuse_repeats(table, *keys, *([goods] if good else []))
    values = _filled_in(table, keys, goods, numeric, decimal)
    listed = np.zeros(values.shape[:2], dtype=bool)
    listed[keys[0].codes if period else 0, keys[-1].codes] = True
    names = {}
    for labels in (*keys, goods):
        if known is None:
            note_lookalikes(table, labels)
        elif labels.kind in known:
            labels = matched(table, labels, known[labels.kind])
        else:
            table.fault("the endowments have no periods.", column=period)
        names[labels.kind] = labels.names
    if known is not None and good is None:
        for name in known["good"].difference(names["good"])[:20] if not table.faults else ():
            table.fault(f"there is no column for the good {name!r}. Add one, with 0 for none.")
    return Matrix(values, listed, names)


def _is_long(columns: list[Column]) -> bool:
    keys = [column.key for column in columns]
    named = {"trader", "good"} < set(keys) and not set(keys).isdisjoint(LONG_HEADINGS)
    return len(keys) == 3 and (keys[-1] in LONG_HEADINGS or named)


def _counts_rows(column: Column) -> bool:
    return all(cell.isdigit() for cell in column.text[:100].to_pylist())


def _long_columns(columns: list[Column]) -> tuple[Column, Column | None, list[Column]]:
    numeric = next(column for column in reversed(columns) if column.key in LONG_HEADINGS)
    first, second = (column for column in columns if column is not numeric)
    swapped = first.key == "good" or second.key == "trader"
    return (second, first, [numeric]) if swapped else (first, second, [numeric])


def _wide_columns(
    table: Table, columns: list[Column]
) -> tuple[Column, Column | None, list[Column]]:
    trader = next((column for column in columns if column.key == "trader"), None)
    if trader is None and columns and columns[0].is_unnamed:
        trader = columns[0]
    goods = [column for column in columns if column is not trader]
    if any(column.key == "good" for column in columns):
        table.fault(
            "a long table has the columns trader, good and quantity, and perhaps period."
            + suggestion(columns[-1].heading, LONG_HEADINGS)
        )
    elif trader is None or not goods:
        first = table.columns[0].heading
        table.fault(
            f"the header must be trader and then one column per good, or trader, good, quantity. "
            f"It begins with {first!r}." + suggestion(first, ["trader"]) * (trader is None)
        )
    else:
        return trader, None, goods
    raise InputError(table.faults)


def _filled_in(
    table: Table, keys: list[Labels], goods: Labels, numeric: list[Column], decimal: str | None
) -> Floats:
    shape = (len(keys[0].names) if len(keys) > 1 else 1, len(keys[-1].names), len(goods.names))
    if math.prod(shape) > limits.MOST_CELLS:
        raise InputError(
            f"{table.label} names {shape[1]:,} traders and {shape[2]:,} goods, which is more than "
            f"the limit of {limits.MOST_CELLS:,} pairs."
        )
    values, numbers = np.zeros(shape), Numbers(table, numeric, decimal)
    periods = keys[0].codes if len(keys) > 1 else 0
    for place, column in enumerate(numeric):
        read = numbers.column(column, empty="It may mean none or unknown: write 0 for none.")
        for row in first_few(read < 0):
            table.fault(f"{read[row]:g} is negative; it must be 0 or more.", row, column)
        values[periods, keys[-1].codes, goods.codes if goods.column else goods.codes[place]] = read
    values.flags.writeable = False  # so that the economy need not copy it
    return values
