"""A `subsistence` table with no traders, which gives what every member needs of each good."""

import pandas as pd

from tokeneq.economy.vocabulary import kind_of
from tokeneq.io.economies.layout import Clues
from tokeneq.io.economies.schema import VALUE_HEADINGS, Field
from tokeneq.io.economies.settings import read_named_table
from tokeneq.io.tables.table import Table

_NEED = Field("subsistence", 0.0)
_HEADINGS = (*VALUE_HEADINGS, "subsistence", "need", "needs", "minimum")


def is_for_everyone(table: Table, clues: Clues) -> bool:
    named = [one for one in table.columns if not (one.is_unnamed or one.is_remark)]
    values = [one for one in named if one.key in _HEADINGS]
    kinds = [clues.roles.get(one.key, kind_of(one.heading)) for one in named if one not in values]
    if kinds != ["good"] or len(values) != 1 or values[0].heading in clues.known("trader"):
        return False
    # An unnamed column may number the rows, or name the traders.
    rows = [[str(k + first) for k in range(len(table))] for first in (0, 1)]
    unnamed = [one.text.to_pylist() for one in table.columns if one.is_unnamed]
    return all(cells in rows and cells[-1] not in clues.known("trader") for cells in unnamed)


def read_common_needs(table: Table, clues: Clues) -> "pd.Series[float]":
    fields = {one.key: _NEED for one in table.columns if one.key in _HEADINGS}
    needs = read_named_table(table, "good", fields, clues)[_NEED.argument]
    if len(needs) < len(table) and not table.faults:
        table.fault("a quantity is empty. It may mean none or unknown: write 0 only for none.")
    return needs
