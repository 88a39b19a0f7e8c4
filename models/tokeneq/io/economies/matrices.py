"""Tables of traders by goods, in wide or long form and either way round."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from tokeneq.arrays import Flags, Floats, row_blocks
from tokeneq.errors import InputError, listed
from tokeneq.io.economies.first_release import literal_shape
from tokeneq.io.economies.layout import KINDS, Clues
from tokeneq.io.economies.periods import in_order, refuse_lone_dates
from tokeneq.io.economies.schema import ATTRIBUTES, SETTINGS
from tokeneq.io.economies.setting_rows import without_setting_rows
from tokeneq.io.economies.settings import Settings, read_settings
from tokeneq.io.economies.shapes import Shape, shape_of
from tokeneq.io.tables import labels, limits, spellings
from tokeneq.io.tables.labels import Labels
from tokeneq.io.tables.numbers import Numbers
from tokeneq.io.tables.table import Table, first_few

_ON_REPEATS = (
    "If another column tells these rows apart, name it with --period-column, --good-column or "
    "--trader-column. If none does, make them one row, or rename one."
)


class Matrix(NamedTuple):
    values: Floats  # periods by traders by goods
    listed: Flags  # periods by traders: who has a row
    names: dict[str, pd.Index]  # by kind; `period` only if the table has it
    settings: Settings  # from columns and rows such as count

    def to_frame(self) -> pd.DataFrame:
        index = self.names["trader"]
        if "period" in self.names:
            index = pd.MultiIndex.from_product([self.names["period"], index])
        values = self.values.reshape(len(index), -1)
        frame = pd.DataFrame(values, index, self.names["good"], copy=False)
        return frame if self.listed.all() else frame[self.listed.ravel()]


def read_matrix(table: Table, clues: Clues, every_good: bool = True) -> Matrix:
    """A table after the endowments must keep to their names, and if wide have `every_good`."""
    shape = literal_shape(table, clues.is_first) if table.literal else shape_of(table, clues)
    if clues.is_first:
        stated = set(clues.roles.values())
        clues.roles |= {
            column.key: kind
            for kind, column in shape.keys.items()
            if kind not in stated and not column.is_unnamed and column.key != kind
        }
    table, shape, setting_rows = without_setting_rows(table, shape, clues)
    keys = _names_in(table, shape, clues, every_good)
    numeric = [column for column in shape.attributes if SETTINGS[column.key][1].is_number]
    numbers = Numbers(table, [*shape.values, *numeric], clues.decimal)
    values, present = _filled_in(table, keys, shape, numbers)
    settings: Settings = {}
    for column in shape.attributes:
        kind, field = SETTINGS[column.key]
        if field.argument in settings:
            table.fault("this column is given twice.", column=column)
        settings |= read_settings(table, numbers, keys[kind], {column.key: (column, field)})
    if setting_rows is not None:
        columns = {one.key: (one, ATTRIBUTES[one.key][1]) for one in setting_rows.columns[1:]}
        numbers = Numbers(setting_rows, [*shape.values, *setting_rows.columns[1:]], clues.decimal)
        settings |= read_settings(setting_rows, numbers, keys[shape.across or ""], columns)
    found = [name for name, (_, field) in ATTRIBUTES.items() if field.argument in settings]
    if found and not table.faults:
        table.note(
            f"read as settings, not as names: {listed(found)}. A good or trader that is so "
            f"called is written '{found[0]}, with an apostrophe in front."
        )
    return Matrix(values, present, {kind: key.names for kind, key in keys.items()}, settings)


def _names_in(table: Table, shape: Shape, clues: Clues, every_good: bool) -> dict[str, Labels]:
    keys = {
        kind: labels.labels_in(table, kind, shape.keys[kind])
        if kind in shape.keys
        else labels.labels_over(table, kind, shape.values)
        for kind in KINDS
        if kind in shape.keys or kind == shape.across
    }
    if clues.names is not None:
        if "period" in keys and "period" not in clues.names:
            if len(keys["period"].names) > 1 or shape.across == "period":
                table.refuse("the endowments have no periods.", keys["period"].column)
            del keys["period"]
        keys = {kind: spellings.matched(table, key, clues.names) for kind, key in keys.items()}
    elif not table.literal:
        for kinds in ([kind for kind in keys if kind != shape.across], [shape.across]):
            together = [keys[kind] for kind in kinds if kind]
            keys |= {key.kind: key for key in spellings.unified(table, together)}
    by_row = [key for key in keys.values() if key.column]
    labels.refuse_repeats(table, *by_row, advice=_ON_REPEATS)
    if shape.across:
        labels.refuse_repeated_headings(table, keys[shape.across], shape.values)
    if clues.is_first:
        for key in keys.values():
            spellings.note_doubtful_names(table, key)
        if "period" in keys:
            if not (clues.layout.period_column or clues.layout.period_order):
                refuse_lone_dates(table, keys["period"], keys["trader"])
            others = [key for key in by_row if key.kind != "period"]
            keys["period"] = in_order(table, keys["period"], others, clues.layout.period_order)
    elif clues.names is not None and shape.across and every_good and not table.faults:
        for name in clues.names["good"].difference(keys["good"].names)[:20]:
            table.fault(
                f"there is no {'column' if shape.across == 'good' else 'row'} for the good "
                f"{name!r}. Add one, with 0 for none, if it is a good; if it is not, pass over "
                "it in the endowments with --ignore-column."
            )
    return keys


def _filled_in(
    table: Table, keys: dict[str, Labels], shape: Shape, numbers: Numbers
) -> tuple[Floats, Flags]:
    size = [len(keys[kind].names) if kind in keys else 1 for kind in KINDS]
    if math.prod(size) > limits.MOST_CELLS:
        raise InputError(
            f"{table.label} names {size[1]:,} traders and {size[2]:,} goods in {size[0]:,} "
            f"periods, which is more than the limit of {limits.MOST_CELLS:,} quantities."
        )
    columns = []
    for column in shape.values:
        read = numbers.column(column, empty="It may mean none or unknown: write 0 only for none.")
        for row in first_few(read < 0):
            table.fault(f"{read[row]:g} is negative; it must be 0 or more.", row, column)
        columns.append(read)
    values, present = np.zeros(size), np.zeros(size[:2], dtype=bool)
    strides = dict(zip(KINDS, (size[1] * size[2], size[2], 1), strict=True))
    by_row = [key for key in keys.values() if key.kind != shape.across]
    across = keys[shape.across].codes * strides[shape.across] if shape.across else np.zeros(1, int)
    # A block of rows at a time, since a whole column would touch all of the memory.
    for rows in row_blocks(len(columns[0]), min(len(columns), 64), cells=1 << 17):
        starts = sum(key.codes[rows].astype(np.intp) * strides[key.kind] for key in by_row)
        places = np.add.outer(across, starts)
        values.reshape(-1)[places] = np.array([read[rows] for read in columns])
        present.reshape(-1)[places[: 1 if shape.across == "good" else None] // size[2]] = True
    values.flags.writeable = False  # so that the economy need not copy it
    return values, present
