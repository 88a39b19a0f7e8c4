"""The names in a table's rows and headings.

Each must be given once (`refuse_repeats`). Spellings that differ only in spaces or Unicode form are
one name, within a table (`unified`) and between a table and the endowments (`matched`).
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from tokeneq.arrays import Flags, Indices
from tokeneq.economy.names import FOOTNOTE, bare, is_total, keyword, name_in, plain_form
from tokeneq.errors import listed, suggestion
from tokeneq.io.tables.table import Column, Table, first_few, matches, text_array

_NOT_PLAIN = r"(?i)^$|^'|:|[^ -~]|total|^sum$"

_AGGREGATE = (
    r"^(world|all|all \w+|total\b.+|.+\btotal|average|mean|overall|(ins)?gesamt|summe|suma|"
    r"totale|totaal|ensemble)$"
)
_WITH_FIRMS = {
    "good": "the endowments, firm_inputs or firm_outputs",
    "firm": "firm_inputs or firm_outputs",
}


class Labels(NamedTuple):
    """The distinct names of one kind, in order of appearance."""

    kind: str
    names: pd.Index
    codes: Indices  # for each row (or heading), its place in `names`
    column: Column | None  # None for names that are headings

    def first_row(self, place: int) -> int | None:
        return None if self.column is None else int((self.codes == place).argmax())

    def renamed(self, names: Sequence[str]) -> "Labels":
        """Names that become equal become one."""
        places: dict[str, int] = {}
        merged = np.array([places.setdefault(name, len(places)) for name in names], dtype=np.intp)
        index = pd.Index(list(places), dtype=object, name=self.kind)
        return self._replace(names=index, codes=merged[self.codes])


def _labels(table: Table, kind: str, text: Any, codes: Indices, column: Column | None) -> Labels:
    """`text` is an Arrow array. Only the cells that may be more than a plain name are looked at."""
    cells = text.to_pylist()
    odd = np.flatnonzero(matches(text, _NOT_PLAIN))
    labels = Labels(
        kind, pd.Index(np.array(cells, dtype=object), dtype=object, name=kind), codes, column
    )
    for place in odd.tolist():
        cell, cells[place] = cells[place], name_in(cells[place])
        if not cell:
            message = f"the {kind} has no name." if column else "a column has no heading."
        elif is_total(cell):
            message = (
                f"{cell!r} may be a {kind} or a sum of the others. Delete it if it is a sum; "
                f"otherwise rename it, or write '{cell} with an apostrophe in front."
            )
        elif ":" in cell and column and not table.literal and FOOTNOTE.match(cell):
            message = (
                f"{cell!r} may be a {kind} or a footnote. Put a footnote last, under an empty "
                f"row; give a {kind} another name."
            )
        else:
            continue
        if not table.is_full_of_faults:
            table.fault(message, labels.first_row(place), column)
    return labels.renamed(cells) if odd.size or column is None else labels


def labels_in(table: Table, kind: str, column: Column) -> Labels:
    return _labels(table, kind, column.distinct, column.codes, column)


def labels_over(table: Table, kind: str, columns: list[Column]) -> Labels:
    headings = ["" if column.is_unnamed else column.heading for column in columns]
    return _labels(table, kind, text_array(headings), np.arange(len(columns)), None)


def combined_codes(keys: Sequence[Labels]) -> Indices:
    """A number for each row, which is equal where all its names are."""
    return cell_numbers([(key.codes, len(key.names)) for key in keys])


def cell_numbers(axes: Sequence[tuple[Any, int]]) -> Indices:
    """Places in a flattened array, from the codes and the size of each axis."""
    numbers = np.zeros(max(np.size(codes) for codes, _ in axes), dtype=np.intp)
    for place, (codes, size) in enumerate(axes):
        if place:
            numbers *= size
        numbers += codes
    return numbers


def repeated(numbers: Indices) -> Flags:
    """Which of these numbers, none below 0, have come before."""
    if numbers.size and (span := int(numbers.max()) + 1) <= 16 * numbers.size:
        seen = np.zeros(span, dtype=bool)  # far quicker than hashing millions of rows
        seen[numbers] = True
        if np.count_nonzero(seen) == numbers.size:
            return np.zeros(numbers.size, dtype=bool)
    return pd.Index(numbers).duplicated()


def _spelled_apart(first: str, second: str) -> str:
    if first == second or plain_form(first) != plain_form(second):
        return ""
    return f" The spellings {first!a} and {second!a} differ only in spaces or Unicode form."


def refuse_repeats(table: Table, *keys: Labels, advice: str = "") -> None:
    """A row's names must be its own."""
    combined = combined_codes(keys)
    advice = advice or "Make them one row, or rename one if they are different."
    for row in first_few(repeated(combined)):
        what = ", ".join(f"{key.kind} {key.names[key.codes[row]]!r}" for key in keys)
        first = int((combined == combined[row]).argmax())
        texts = [key.column.text for key in keys if key.column]
        why = "".join(_spelled_apart(text[first].as_py(), text[row].as_py()) for text in texts)
        table.fault(
            f"{what} is given twice, first in row {table.row_numbers[first]}.{why} {advice}", row
        )


def refuse_repeated_headings(table: Table, labels: Labels, columns: list[Column]) -> None:
    for place in first_few(pd.Index(labels.codes).duplicated()):
        first = columns[int((labels.codes == labels.codes[place]).argmax())]
        why = _spelled_apart(first.heading, columns[place].heading)
        table.fault(
            f"the {labels.kind} is given twice.{why} Make them one column, or rename one if they "
            "are different.",
            column=columns[place],
        )


def unified(table: Table, keys: Sequence[Labels]) -> list[Labels]:
    """Spellings with one plain form become one name, unless that would make two rows the same."""
    alike = [_by_plain_form(key) for key in keys]
    if all(merged is key for merged, key in zip(alike, keys, strict=True)):
        return list(keys)
    rows, spelled = combined_codes(alike), combined_codes(keys)
    clashing = pd.Series(spelled).groupby(rows).transform("nunique").to_numpy() > 1
    return [_kept_apart(table, *pair, rows, clashing) for pair in zip(keys, alike, strict=True)]


def _by_plain_form(labels: Labels) -> Labels:
    together = "|".join(labels.names.tolist())
    if together.isascii() and together.isprintable() and "  " not in together:
        return labels
    forms = [plain_form(name) for name in labels.names]
    return labels if len(set(forms)) == len(forms) else labels.renamed(forms)


def _kept_apart(
    table: Table, labels: Labels, alike: Labels, rows: Indices, clashing: Flags
) -> Labels:
    if alike is labels:
        return labels
    varies = pd.Series(labels.codes).groupby(rows).transform("nunique").to_numpy() > 1
    apart = set(alike.names[np.unique(alike.codes[varies & clashing])])
    spellings: dict[str, list[str]] = {}
    for name in labels.names:
        spellings.setdefault(plain_form(name), []).append(name)
    for form in sorted(apart)[:5]:
        table.note(
            f"{' and '.join(map(ascii, spellings[form]))} differ only in spaces or Unicode form, "
            f"but are listed separately, so they are read as different {labels.kind}s."
        )
    chosen = {form: form if form in names else names[0] for form, names in spellings.items()}
    forms = map(plain_form, labels.names)
    return labels.renamed(
        [
            name if form in apart else chosen[form]
            for name, form in zip(labels.names, forms, strict=True)
        ]
    )


def note_doubtful_names(table: Table, labels: Labels) -> None:
    try:
        names = text_array(labels.names.to_numpy())
    except UnicodeError:  # half of a surrogate pair
        names = text_array([name.encode(errors="replace") for name in labels.names])
    folded = pc.utf8_rtrim(pc.utf8_lower(names), ".,;:*")
    if len(folded.unique()) < len(folded):
        alike = pd.Index(folded.to_pylist(), dtype=object).duplicated(keep=False)
        table.note(
            f"{listed(labels.names[alike])} differ only in letter case or a final mark, and are "
            f"read as different {labels.kind}s."
        )
    sums = matches(folded, _AGGREGATE)
    if sums.any() and not table.literal and not table.faults and len(folded) > 2:
        table.note(
            f"{listed(labels.names[sums])} is read as a {labels.kind} like any other. Delete it "
            "if it sums up the others."
        )


def matched(table: Table, labels: Labels, known: Mapping[str, pd.Index]) -> Labels:
    """The labels with the endowments' spelling. Goods may be headings, so their case is free."""
    own = known.get(labels.kind, pd.Index([], dtype=object))
    if own.equals(labels.names):
        return labels._replace(names=own)
    strangers = np.flatnonzero(own.get_indexer(labels.names) < 0).tolist()
    if not strangers:
        return labels
    names, form = labels.names.tolist(), keyword if labels.kind == "good" else plain_form
    spellings: dict[str, list[str]] = {}
    for name in own:
        spellings.setdefault(form(name), []).append(name)
    reported = 0
    for place in strangers:
        name = names[place]
        alike = spellings.get(form(name)) or spellings.get(form(bare(name)), [])
        if len(alike) == 1:
            names[place] = alike[0]
        elif name and not is_total(name) and (reported := reported + 1) <= 20:
            homes = _WITH_FIRMS.get(labels.kind) if "firm" in known else None
            message = f"the {labels.kind} {name!r} is not in {homes or 'the endowments'}."
            hint = _hint(name, labels.kind, own, known)
            table.fault(message + hint, labels.first_row(place), labels.column)
    return labels.renamed(names)


def _hint(name: str, kind: str, own: pd.Index, known: Mapping[str, pd.Index]) -> str:
    for other, names in known.items():
        if other != kind and name in names:
            return f" There it is read as a {other}: check the headings of both tables."
    # A near number is another trader, good or period, and no misspelling.
    digits = re.findall(r"\d+", name)
    near = [one for one in own[:20_000] if re.findall(r"\d+", one) == digits]
    return suggestion(name, near)
