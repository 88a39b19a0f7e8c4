"""The tables of settings: traders, goods, issuance and the policy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.errors import InputError, suggestion
from tokeneq.io.economies.schema import POLICY, Field
from tokeneq.io.tables.labels import labels_in, matched, refuse_repeats
from tokeneq.io.tables.names import keyword, name_in
from tokeneq.io.tables.numbers import Numbers
from tokeneq.io.tables.table import Column, Table, first_few


def read_cell(
    table: Table, numbers: Numbers, column: Column, row: int, name: str, field: Field
) -> float | str | None:
    """One setting, or None if the cell is empty or at fault."""
    text = column.text[row].as_py()
    if not text or field.is_name:
        return name_in(text) or None
    if field.words:
        try:
            return field.word(name, text)
        except InputError as error:
            table.fault(str(error), row, column)
            return None
    number = numbers.cell(column, row)
    if field.out_of_range(np.array(number)):
        table.fault(f"{name} must be {field.rule}, not {text}.", row, column)
    elif field.is_rate:
        numbers.doubt_high_rate(column, row, number)
    return None if np.isnan(number) else number


def read_named_table(
    table: Table,
    kind: str,
    fields: Mapping[str, Field],
    known: pd.Index | None,
    decimal: str | None,
) -> dict[str, "pd.Series[Any]"]:
    """The economy's arguments, each by name and without the cells left empty."""
    columns = table.by_heading(kind, fields)
    labels = labels_in(table, kind, columns.pop(kind))
    refuse_repeats(table, labels)
    labels = labels if known is None else matched(table, labels, known)
    columns = {k: one if fields[k].is_name else one.without_na() for k, one in columns.items()}
    numbers = Numbers(table, [columns[name] for name in columns if fields[name].is_number], decimal)
    arguments = {}
    for name, column in columns.items():
        field = fields[name]
        values: Any
        if field.is_number:
            values = numbers.column(column)
            # Cell by cell only where there is something to say.
            for row in first_few(field.out_of_range(values) | (field.is_rate & (values > 1))):
                read_cell(table, numbers, column, row, name, field)
        else:
            cells = column.text.to_pylist()
            read: dict[str, Any] = {}
            for row, cell in enumerate(cells):
                if read.get(cell) is None:
                    read[cell] = read_cell(table, numbers, column, row, name, field)
            values = np.array([read[cell] for cell in cells], dtype=object)
        arguments[field.argument] = pd.Series(values, labels.names[labels.codes]).dropna()
    return arguments


def read_policy(table: Table, decimal: str | None) -> dict[str, Any]:
    columns = table.by_heading("parameter", ["value"])
    if "value" not in columns:
        table.fault("the column 'value' is missing.")
        return {}
    numbers, policy = Numbers(table, [columns["value"]], decimal), {}
    rows: dict[str, int] = {}
    for row, cell in enumerate(columns["parameter"].text.to_pylist()):
        name = keyword(cell).replace("-", "_")
        if name not in POLICY:
            hint = suggestion(name, POLICY) or f" The parameters are {', '.join(POLICY)}."
            table.fault(f"unknown parameter {cell!r}.{hint}", row, columns["parameter"])
        elif rows.setdefault(name, row) != row:
            first = table.row_numbers[rows[name]]
            table.fault(f"{name} is given twice, first in row {first}. Keep one row.", row)
        elif (
            value := read_cell(table, numbers, columns["value"], row, name, POLICY[name])
        ) is not None:
            policy[name] = value
    return policy
