"""The policy table, with a row or a column for each parameter."""

import re
from typing import Any

import numpy as np

from tokeneq.errors import suggestion
from tokeneq.io.economies import headings
from tokeneq.io.economies.schema import PERIOD_ORDER, POLICY, Field
from tokeneq.io.economies.settings import read_cell
from tokeneq.io.tables.names import keyword
from tokeneq.io.tables.numbers import Numbers
from tokeneq.io.tables.table import Column, Table

_FIELDS = POLICY | {PERIOD_ORDER: Field(PERIOD_ORDER, is_name=True)}
_NAMING = {name for name, field in _FIELDS.items() if field.is_name}
_OVER_NAMES = ("parameter", "parameters", "param", "setting", "name", "key", "option", "variable")


def _parameter(cell: str) -> str:
    return keyword(cell).replace("-", "_")


def read_policy(table: Table, decimal: str | None) -> dict[str, Any]:
    table, names, values = _columns(table)
    cells = names.text.to_pylist()
    others = [row for row, cell in enumerate(cells) if _parameter(cell) not in _NAMING]
    numeric = values.take(np.array(others or [0]))
    numbers, policy = Numbers(table, [numeric], decimal), {}
    for footnote in table.footnotes:
        if _parameter(re.split("[:=]", footnote)[0]) in _FIELDS:
            table.fault(f"{footnote!r} needs the parameter and its value in separate cells.")
    rows: dict[str, int] = {}
    for row, cell in enumerate(cells):
        name = _parameter(cell)
        if Column(cell, None).is_remark:
            table.note(f"{cell!r} was passed over, as a remark.")
        elif name not in _FIELDS:
            hint = suggestion(name, _FIELDS) or f" The parameters are {', '.join(_FIELDS)}."
            table.fault(f"unknown parameter {cell!r}.{hint}", row, names)
        elif rows.setdefault(name, row) != row:
            first = table.row_numbers[rows[name]]
            table.fault(f"{name} is given twice, first in row {first}. Keep the one meant.", row)
        elif (value := read_cell(table, numbers, values, row, name, _FIELDS[name])) is not None:
            policy[name] = value
    return policy


def _columns(table: Table) -> tuple[Table, Column, Column]:
    """The table with a row for each parameter, and its columns of names and of values."""
    table.pass_over_remarks()
    table.drop_row_labels([*_OVER_NAMES, *_FIELDS])
    if any(_parameter(column.heading) in _FIELDS for column in table.columns):
        if len(table) > 1 or _parameter(table.columns[0].text[0].as_py()) in _FIELDS:
            table.refuse(
                "give the header parameter,value and a row for each parameter, or the parameters "
                "as headings over a single row. For several policies use tokeneq batch.",
            )
        table = table.turned("parameter", ["value"], table.columns)
    columns = table.columns
    names = next((one for one in columns if one.key in _OVER_NAMES), columns[0])
    values = next((one for one in columns if one.key == "value"), None)
    if (
        values is None
        and len(columns) == 2
        and columns[1].key in ("", "0", "x", "values", "setting")
    ):
        values = columns[1]
    if names.key not in _OVER_NAMES and (hint := suggestion(names.key, ["parameter"], 0.8)):
        table.fault(f"unknown column.{hint}", column=names)
    others = [column for column in columns if column not in (names, values)]
    remarks = [column for column in others if values and headings.holds_words(column)]
    table.pass_over(remarks, "as remarks")
    for column in (column for column in others if column not in remarks):
        hint = (
            suggestion(column.key, ["parameter", "value"]) or " The columns are parameter, value."
        )
        table.fault(f"unknown column.{hint}", column=column)
    if values is None or values is names:
        table.refuse("the columns 'parameter' and 'value' are both needed.")
    return table, names, values
