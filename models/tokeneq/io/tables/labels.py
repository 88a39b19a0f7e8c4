"""The names in a table: reading them, and matching them to those of the endowments."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from tokeneq.arrays import Indices
from tokeneq.errors import InputNote, listed, suggestion
from tokeneq.io.tables.names import is_total, keyword, name_in
from tokeneq.io.tables.table import Column, Table, first_few


class Labels(NamedTuple):
    """The distinct names of one kind, in order of appearance."""

    kind: str
    names: pd.Index
    codes: Indices  # for each row (or heading), its place in `names`
    column: Column | None  # None for names that are headings

    def first_row(self, place: int) -> int | None:
        return None if self.column is None else int((self.codes == place).argmax())


def _labels(
    table: Table, kind: str, cells: list[str], codes: Indices, column: Column | None
) -> Labels:
    merged, names = pd.factorize(np.array([name_in(cell) for cell in cells], dtype=object))
    labels = Labels(kind, pd.Index(names, dtype=object, name=kind), merged[codes], column)
    for place, cell in enumerate(cells):
        if not cell:
            message = (
                f"the {kind} has no name." if column else "a column has numbers but no heading."
            )
            table.fault(message, labels.first_row(merged[place]), column)
        elif is_total(cell):
            table.fault(
                f"{cell!r} may be a {kind} or a sum of the others. Delete it if it is a sum; "
                f"otherwise rename it, or write '{cell} with an apostrophe in front.",
                labels.first_row(merged[place]),
                column,
            )
    return labels


def labels_in(table: Table, kind: str, column: Column) -> Labels:
    encoded = column.text.dictionary_encode()
    codes = np.asarray(encoded.indices, dtype=np.intp)
    return _labels(table, kind, encoded.dictionary.to_pylist(), codes, column)


def labels_over(table: Table, kind: str, columns: list[Column]) -> Labels:
    headings = ["" if column.is_unnamed else column.heading for column in columns]
    labels = _labels(table, kind, headings, np.arange(len(columns)), None)
    for place in first_few(pd.Index(labels.codes).duplicated()):
        table.fault(
            f"the {kind} is given twice. Add the two up, or rename one.", None, columns[place]
        )
    return labels


def refuse_repeats(table: Table, *keys: Labels) -> None:
    """A row's names must be its own."""
    combined = np.ravel_multi_index([key.codes for key in keys], [len(key.names) for key in keys])
    for row in first_few(pd.Index(combined).duplicated()):
        what = ", ".join(f"{key.kind} {key.names[key.codes[row]]!r}" for key in keys)
        first = table.row_numbers[(combined == combined[row]).argmax()]
        table.fault(
            f"{what} is given twice, first in row {first}. Keep one row, or rename one.", row
        )


def note_lookalikes(table: Table, labels: Labels) -> None:
    folded = pd.Index([name.casefold() for name in labels.names], dtype=object)
    if (alike := folded.duplicated(keep=False)).any():
        warnings.warn(
            f"{table.label}: {listed(labels.names[alike])} differ only in letter case, and are "
            f"read as different {labels.kind}s.",
            InputNote,
            stacklevel=2,
        )


def matched(table: Table, labels: Labels, known: pd.Index) -> Labels:
    """The labels with the endowments' spelling. Goods may be headings, so their case is free."""
    names = labels.names.to_numpy(copy=True)
    strangers = np.flatnonzero(known.get_indexer(labels.names) < 0)
    spellings: dict[str, list[str]] = {}
    for name in known if labels.kind == "good" and strangers.size else ():
        spellings.setdefault(keyword(name), []).append(name)
    reported = 0
    for place in strangers.tolist():
        name, alike = names[place], spellings.get(keyword(names[place]), [])
        if len(alike) == 1 and alike[0] not in names:
            names[place] = alike[0]
        elif name and not is_total(name) and (reported := reported + 1) <= 20:
            hint = suggestion(name, known[:20_000])
            message = f"the {labels.kind} {name!r} is not in the endowments.{hint}"
            table.fault(message, labels.first_row(place), labels.column)
    return labels._replace(names=pd.Index(names, dtype=object, name=labels.kind))
