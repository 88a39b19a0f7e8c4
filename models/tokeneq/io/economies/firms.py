"""Reading `firm_inputs`, `firm_outputs` and `firms`.

A table of inputs or outputs is long if it has a column of firms, one of goods and one of
quantities. Otherwise it is wide: its column of names says which side runs down it, and under a
heading that says nothing the names that other tables use do. Goods that the endowments lack are
new, and follow theirs.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.economy.names import folded, keyword, kind_of, plain_form, spelling_among, word_of
from tokeneq.economy.schema import BY_FIRM, OF_A_SIDE
from tokeneq.errors import listed, suggestion
from tokeneq.io.economies import shapes
from tokeneq.io.economies.schema import VALUE_HEADINGS, Clues
from tokeneq.io.economies.settings import Settings, read_cell, read_named_table
from tokeneq.io.tables import labels
from tokeneq.io.tables.labels import Labels
from tokeneq.io.tables.numbers import Numbers
from tokeneq.io.tables.table import Column, Table, first_few, holds_words

# From the surest word to the weakest. Beside a column of firms, a sector is a good.
_FIRM_WORDS = "firm activit producer company plant process technolog industr sector".split()  # noqa: SIM905
_OF_FIRMS = re.compile(rf"({'|'.join(_FIRM_WORDS)})(?:y|ies|e?s)?(?:[ _]?(?:id|name|code))?")
_LONG_HEADINGS = {
    **dict.fromkeys((*VALUE_HEADINGS, "coefficient", "input", "output"), "quantity"),
    **dict.fromkeys(("price", "prices", "reference_price"), "price"),
    **dict.fromkeys(("tax_rate", "tax_rates", "tax", "rate"), "tax_rate"),
}
_FIRMS_HEADINGS = {
    **dict.fromkeys(("sigma", "substitution", "elasticity_of_substitution"), "elasticity"),
    "elasticity_of_transformation": "transformation",
}
_IF_EMPTY = "It may mean none or unknown: write 0 only for none."


def read_side(table: Table, side: str, clues: Clues) -> dict[str, pd.DataFrame]:
    """Arguments of `Firms`, as firms by goods. New names join those of the clues."""
    firm, good = _name_columns(table)
    if firm and good and (columns := _long_columns(table, firm, good, clues)):
        keys = [labels.labels_in(table, "firm", firm), labels.labels_in(table, "good", good)]
        firms, goods = _joined(table, keys, clues)
        labels.refuse_repeats(table, firms, goods)
        cells = _long_cells(table, columns, side, clues)
        places: Any = firms.codes, goods.codes
    else:
        kind, key = ("firm", firm) if firm else ("good", good) if good else _by_names(table, clues)
        values = _wide_columns(table, key)
        across = labels.labels_over(table, "good" if kind == "firm" else "firm", values)
        [down], [across] = (
            _joined(table, [one], clues) for one in (labels.labels_in(table, kind, key), across)
        )
        labels.refuse_repeats(table, down)
        labels.refuse_repeated_headings(table, across, values)
        numbers = Numbers(table, values, clues.decimal)
        cells = {f"{side}s": np.array([numbers.quantities(one, _IF_EMPTY) for one in values])}
        firms, goods = (down, across) if kind == "firm" else (across, down)
        places = (down.codes, across.codes[:, None])[:: 1 if kind == "firm" else -1]
    frames = {}
    for argument, stated in cells.items():
        whole = np.full((len(firms.names), len(goods.names)), np.nan)
        whole[places] = stated
        frames[argument] = pd.DataFrame(whole, firms.names, goods.names)
    return frames


def read_firms(table: Table, clues: Clues) -> Settings:
    if {"activity", "profit"} <= {column.key for column in table.columns}:
        table.note("not read, since it holds the accounts of a saved result.")
        return {}
    if firm := _firm_column(table):
        table.columns = [one.headed("firm") if one is firm else one for one in table.columns]
    table.columns = [one.headed(_FIRMS_HEADINGS.get(one.key, one.heading)) for one in table.columns]
    return read_named_table(table, "firm", BY_FIRM, clues)


def _firm_column(table: Table) -> Column | None:
    """Over numbers only `firm` is sure, as an `industry` may be a good that is used."""
    found = {
        column: _FIRM_WORDS.index(word[1])
        for column in table.columns
        if (word := _OF_FIRMS.fullmatch(folded(re.split(r"\s*[/\\]", column.heading)[0])))
        and (word[1] == "firm" or column is table.columns[0] or not column.holds_numbers)
    }
    return min(found, key=lambda column: (found[column], column.holds_numbers), default=None)


def _name_columns(table: Table) -> tuple[Column | None, Column | None]:
    """Those whose headings say that they name the firms and the goods."""
    firm = _firm_column(table)
    others = [column for column in table.columns if column is not firm]
    for column in others:
        if column.key == "period" or word_of(column.heading) == "year":
            if len(column.distinct) > 1:
                table.refuse("a firm has one technology, which it uses in every period.", column)
            table.pass_over([column], "as firms are the same in every period")
    has_values = any(column.key in VALUE_HEADINGS for column in others)
    goods = [column for column in others if column.key == "good"] + [
        column
        for column in others
        if (kind_of(column.heading) == "good" or column.key in ("input", "output", "factor"))
        and (has_values or not column.holds_numbers)
    ]
    good, first = next(iter(goods), None), table.columns[0]
    if good and not firm and has_values and first is not good and first.is_unnamed:
        firm = first
    elif (firm or good) and first not in (firm, good) and shapes.counts_rows(first):
        del table.columns[0]
    elif good and not firm and has_values:
        hint = suggestion(first.heading, ["firm"])
        table.refuse(f"the column 'firm' is missing.{hint} The header is firm,good,quantity.")
    return firm, good


def _long_columns(table: Table, firm: Column, good: Column, clues: Clues) -> dict[str, Column]:
    found: dict[str, Column] = {}
    rest = [column for column in table.columns if column not in (firm, good)]
    remarks = [one for one in rest if one.key not in _LONG_HEADINGS and _is_remark(one)]
    table.pass_over(remarks, "as remarks")
    for column in (one for one in rest if one not in remarks):
        stated = clues.roles.get(column.key) == "value"
        if (heading := "quantity" if stated else _LONG_HEADINGS.get(column.key)) is None:
            hint = suggestion(column.key, ["quantity", "price", "tax_rate"])
            hint = (
                hint or " The columns are firm, good and quantity, and perhaps price and tax_rate."
            )
            table.fault(f"unknown column.{hint}", column=column)
        elif found.setdefault(heading, column) is not column:
            table.fault(f"{heading} is given twice.", column=column)
    if "quantity" not in found:
        table.refuse("the column 'quantity' is missing.")
    return found


def _is_remark(column: Column) -> bool:
    return (holds_words(column) and not column.currencies) or column.is_remark


def _long_cells(
    table: Table, columns: Mapping[str, Column], side: str, clues: Clues
) -> dict[str, Any]:
    numbers = Numbers(table, list(columns.values()), clues.decimal)
    cells = {f"{side}s": numbers.quantities(columns["quantity"], _IF_EMPTY)}
    for heading in ("price", "tax_rate"):
        if heading in columns:
            field, column = OF_A_SIDE[f"{side}_{heading}s"], columns[heading].without_na()
            cells[field.argument] = values = numbers.column(column, money=not field.is_rate)
            for row in first_few(field.out_of_range(values) | (field.is_rate & (values > 1))):
                read_cell(table, numbers, column, row, heading, field)
    return cells


def _by_names(table: Table, clues: Clues) -> tuple[str, Column]:
    """What the first column names, where its heading does not say."""
    if len(table.columns) > 2 and shapes.counts_rows(table.columns[0]):
        table.columns = table.columns[holds_words(table.columns[1]) :]
    first, *rest = table.columns
    if not (first.is_unnamed or first.key in ("name", "id", "code")):
        table.refuse(
            "the header must say which column names the firms or the goods, and it begins with "
            f"{first.heading!r}.{suggestion(first.heading, ['firm', 'good'])} Write firm and then "
            "a column for each good, or firm,good,quantity."
        )
    down, across = set(map(keyword, first.distinct.to_pylist())), {one.key for one in rest}
    firms, goods = (set(map(keyword, clues.known(kind))) for kind in ("firm", "good"))
    straight = len(down & firms) + len(across & goods)
    if (turned := len(down & goods) + len(across & firms)) == straight:
        table.note("the rows are read as firms. If they are goods, head the first column good.")
    return "good" if turned > straight else "firm", first


def _wide_columns(table: Table, key: Column) -> list[Column]:
    rest = [column for column in table.columns if column is not key]
    remarks = [one for one in rest if _is_remark(one) and not one.holds_numbers]
    if len(remarks) < len(rest):
        table.pass_over(remarks, "as remarks")
    values = [column for column in table.columns if column is not key]
    if settings := [one.heading for one in values if one.key in (*BY_FIRM, "price", "tax_rate")]:
        table.refuse(
            f"{listed(settings)} is no good. Elasticities and productivity belong in the firms "
            "table, and prices and rates in a long table: firm,good,quantity,price,tax_rate."
        )
    if not values or any(column.key == "quantity" for column in values):
        table.refuse("it needs a column for each good, or the header firm,good,quantity.")
    return values


def _joined(table: Table, keys: list[Labels], clues: Clues) -> list[Labels]:
    """With the spelling of earlier tables."""
    joined, names = [], dict(clues.names or {})
    for key in keys if table.literal else labels.unified(table, keys):
        known = dict.fromkeys(clues.known(key.kind))
        form = keyword if key.kind == "good" else plain_form
        spelled = [one if table.literal else spelling_among(one, known, form) for one in key.names]
        joined.append(key.renamed(spelled))
        whole = list(known | dict.fromkeys(spelled))
        names[key.kind] = pd.Index(whole, dtype=object, name=key.kind)
    clues.names = names
    return joined
