"""The table `calibration_record`, which keeps a fitted economy's `CalibrationRecord`.

Each row has an `item`, and a `name`, a `value` or both: a note's text, a word of the policy, a
number of it, or the number of one trader or good.
"""

from typing import Any

import numpy as np
import pandas as pd

from tokeneq.economy.names import name_in
from tokeneq.economy.record import CalibrationRecord
from tokeneq.economy.schema import BY_ARGUMENT, POLICY
from tokeneq.io.tables.numbers import Numbers
from tokeneq.io.tables.table import Table

_HEADINGS = ["item", "name", "value"]


def record_table(record: CalibrationRecord) -> pd.DataFrame:
    rows: list[tuple[str, Any, float]] = [("note", note, np.nan) for note in record.notes]
    for item, value in record.policy.items():
        if isinstance(value, dict):
            rows += [(item, name, number) for name, number in value.items()]
        elif isinstance(value, bool):
            rows.append((item, "yes" if value else "no", np.nan))
        else:
            rows.append((item, None, value) if POLICY[item].is_number else (item, value, np.nan))
    return pd.DataFrame(rows, columns=_HEADINGS)


def read_record(table: Table, decimal: str | None) -> CalibrationRecord:
    if [column.key for column in table.columns] != _HEADINGS:
        table.refuse(f"the header must be {','.join(_HEADINGS)}, as calibrate wrote it.")
    items, names = (column.text.to_pylist() for column in table.columns[:2])
    values = Numbers(table, table.columns[2:], decimal).column(table.columns[2].without_na())
    notes, policy = [], dict[str, Any]()
    for row, (item, name, value) in enumerate(zip(items, names, values.tolist(), strict=True)):
        field, name = BY_ARGUMENT.get(item), name_in(name)
        if item == "note":
            notes.append(name)
        elif field is None or not (field.is_monetary or item == "numeraire"):
            table.fault(f"unknown item {item!r}.", row, table.columns[0])
        elif field.is_number and np.isnan(value):
            table.fault("the cell is empty.", row, table.columns[2])
        elif item not in POLICY:
            policy.setdefault(item, {})[name] = value
        elif isinstance(field.default, bool):
            policy[item] = field.word(item, name) == "yes"
        else:
            policy[item] = value if field.is_number else name or None
    return CalibrationRecord(tuple(notes), policy)
