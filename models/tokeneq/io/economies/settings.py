"""Reading the tables of settings, as against those of traders by goods.

They are `traders`, `goods` and `issuance` (`read_named_table`), `policy` (`read_policy`), `nests`
(`read_nests`), and a `subsistence` table without traders (`read_common_needs`). Each may have a row
or a column for each name. A cell is read as its `Field` in the economy's schema declares.
"""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from tokeneq.economy.names import keyword, kind_of, name_in, plain_form, spelling_among
from tokeneq.economy.schema import BY_ARGUMENT, POLICY, TRADERS, Field
from tokeneq.errors import InputError, suggestion
from tokeneq.io.economies import shapes
from tokeneq.io.economies.schema import PERIOD_ORDER, VALUE_HEADINGS, Clues
from tokeneq.io.tables.labels import Labels, labels_in, matched, refuse_repeats, repeated
from tokeneq.io.tables.numbers import Numbers
from tokeneq.io.tables.table import Column, Table, first_few, holds_words

Settings = dict[str, "pd.Series[Any]"]  # by Economy's argument: by name, without the empty cells

_POLICY_FIELDS = POLICY | {PERIOD_ORDER: Field(PERIOD_ORDER, is_name=True)}
_HOLDING_NAMES = {name for name, field in _POLICY_FIELDS.items() if field.is_name}
_OVER_NAMES = ("parameter", "parameters", "param", "setting", "name", "key", "option", "variable")
_OVER_VALUES = ("", "0", "x", "values", "setting")

_NEST_HEADINGS = {
    "nest_name": "nest", "nests": "nest", "parent_nest": "parent", "nest_elasticity": "elasticity",
    "elasticity_of_substitution": "elasticity", "sigma": "elasticity",
}  # fmt: skip

_NEED = BY_ARGUMENT["subsistence"]
_NEED_HEADINGS = (*VALUE_HEADINGS, "subsistence", "need", "needs", "minimum")


def read_named_table(
    table: Table, kind: str, fields: Mapping[str, Field], clues: Clues
) -> Settings:
    table = _upright(table, kind, fields)
    key = _key_column(table, kind, fields, clues)
    # Under this heading, a column may as well name the traders or hold remarks.
    has_sizes = any(one.key == "size" and not holds_words(one) for one in table.columns)
    if kind == "trader" and has_sizes:
        fields = {**fields, "size": TRADERS["size"]}
    columns = {name: (one, fields[name]) for name, one in _by_heading(table, kind, fields).items()}
    labels = labels_in(table, kind, key)
    if clues.names is not None:
        only_period = {"period": pd.Index(["1"], dtype=object)}
        labels = matched(table, labels, only_period | clues.names)
    refuse_repeats(table, labels)
    numbers = Numbers(table, [one for one, f in columns.values() if f.is_number], clues.decimal)
    return read_settings(table, numbers, labels, columns)


def _upright(table: Table, kind: str, fields: Collection[str]) -> Table:
    """The table with a row for each name, if it has a column for each instead."""
    first, *rest = table.columns
    headed = table.columns[first.key == "group" :]
    if not rest or len(table) > 100 or any(column.key in fields for column in headed):
        return table
    titles = first.text.to_pylist()
    if not any(keyword(title) in fields for title in titles):
        return table
    table.pass_over_remarks()
    return table.turned(kind, titles, table.columns[1:] or rest)


def _key_column(table: Table, kind: str, fields: Mapping[str, Field], clues: Clues) -> Column:
    """The column of names. It is taken out of the table's columns."""
    known = clues.known(kind)
    free = [column for column in table.columns if column.key not in fields]
    usual = [column for column in free if kind_of(column.heading) == kind]
    found = [column for column in free if clues.roles.get(column.key) == kind]
    found += [column for column in free if column.key == kind]
    # Where no other column names the traders, they are themselves the groups.
    groups = [column for column in table.columns if column.key == "group" and column not in free]
    found += [column for column in groups if clues.roles.get(column.key) == kind]
    if not found and kind == "period" and usual:
        key = shapes.one_period_column(table, usual)
        table.columns = [column for column in table.columns if column not in usual]
        return key
    unnamed = [column for column in free[:1] if column.is_unnamed]
    words = [kind, *fields.keys() - {"group"}]
    others = [column for column in free if not suggestion(column.key, words, 0.8)]
    likely = (*usual, *unnamed, *others[:1], *groups)
    matching = [one for one in likely if one.text[0].as_py() in known]
    if not (found := [*found, *matching, *usual, *unnamed]):
        _by_heading(table, kind, fields)
        table.refuse(f"the column {kind!r} is missing.")
    if not table.is_turned:
        spare = [c for c in table.columns[:1] if c.is_unnamed or shapes.counts_rows(c)]
        table.columns = [column for column in table.columns if column not in (found[0], *spare)]
    return found[0]


def _by_heading(table: Table, kind: str, fields: Collection[str]) -> dict[str, Column]:
    found: dict[str, Column] = {}
    remarks = []
    for column in table.columns[table.is_turned :]:
        hint = suggestion(column.key, [kind, *fields])
        if column.key in fields and found.setdefault(column.key, column) is not column:
            table.fault("this column is given twice.", column=column)
        elif column.key in fields:
            continue
        elif _is_remark(column, kind) and not shapes.misspelt(column.key, fields):
            remarks.append(column)
        else:
            expected = ", ".join(dict.fromkeys([kind, *fields]))
            hint = hint or (
                f" The columns are {expected}. Rename it if it is one of them; "
                "if it has no bearing on the economy, pass --ignore-column."
            )
            table.fault(f"unknown column.{hint}", column=column)
    table.pass_over(remarks, "as remarks")
    return found


def _is_remark(column: Column, kind: str) -> bool:
    """Remarks, further names for the same rows, or the one year to which the table applies."""
    if column.is_remark:
        return True
    if shapes.holds_utilities(column):
        return False
    if kind_of(column.heading) == "period" != kind:
        return len(column.distinct) == 1
    is_prose = any(len(cell.split()) > 2 for cell in column.distinct[:100].to_pylist())
    is_label = kind_of(column.heading) == kind or column.key in ("name", "full_name", "code", "id")
    return (is_label and column.key != kind) or (is_prose and holds_words(column))


def read_settings(
    table: Table, numbers: Numbers, labels: Labels, columns: Mapping[str, tuple[Column, Field]]
) -> Settings:
    """A name may have several rows, as in a long table, if they agree."""
    settings = {}
    for name, (column, field) in columns.items():
        column = column if field.is_name else column.without_na()
        values = pd.Series(_values(table, numbers, column, name, field)).dropna()
        owners = pd.Index(labels.codes[values.index])
        if owners.has_duplicates:
            differ = values != values.groupby(owners).transform("first")
            for row in values.index[differ][:5]:
                owner = f"{labels.kind} {labels.names[labels.codes[row]]!r}"
                message = (
                    f"{owner} has a different {name} in an earlier row, and can have only one."
                )
                table.fault(message, row, column)
            values, owners = values[~owners.duplicated()], owners.unique()
        settings[field.argument] = values.set_axis(labels.names[owners])
    return settings


def _values(table: Table, numbers: Numbers, column: Column, name: str, field: Field) -> Any:
    if field.is_number:
        values = numbers.column(column, money=not field.is_rate)  # $0.20 a unit is not 20%
        # Cell by cell only where there is something to say.
        for row in first_few(field.out_of_range(values) | (field.is_rate & (values > 1))):
            read_cell(table, numbers, column, row, name, field)
        return values
    cells = column.distinct.to_pylist()
    read = [_word_or_name(cell, name, field) for cell in cells]
    unknown = np.array([bool(cell) and one is None for cell, one in zip(cells, read, strict=True)])
    for row in first_few(unknown[column.codes]):
        read_cell(table, numbers, column, row, name, field)
    if field.is_name and not table.literal:  # one nest or group, however its spaces were typed
        first: dict[str, str] = {}
        read = [one and first.setdefault(plain_form(one), one) for one in read]
    return pd.Series(np.array(read, dtype=object)[column.codes], dtype=object)


def _word_or_name(cell: str, name: str, field: Field) -> str | None:
    with suppress(InputError):
        return field.word(name, cell) if cell and field.words else name_in(cell) or None
    return None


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
    number = numbers.cell(column, row, money=not field.is_rate)
    if field.out_of_range(np.array(number)):
        table.fault(f"{name} must be {field.rule}, not {text}.", row, column)
    elif field.is_rate:
        numbers.doubt_high_rate(column, row, number)
    return None if np.isnan(number) else number


def read_policy(table: Table, decimal: str | None) -> dict[str, Any]:
    table, names, values = _policy_columns(table)
    cells = names.text.to_pylist()
    others = [row for row, cell in enumerate(cells) if _parameter(cell) not in _HOLDING_NAMES]
    numeric = values.take(np.array(others or [0]))
    numbers, policy = Numbers(table, [numeric], decimal), {}
    for footnote in table.footnotes:
        if _parameter(re.split("[:=]", footnote)[0]) in _POLICY_FIELDS:
            table.fault(f"{footnote!r} needs the parameter and its value in separate cells.")
    rows: dict[str, int] = {}
    for row, cell in enumerate(cells):
        name = _parameter(cell)
        if Column(cell, None).is_remark:
            table.note(f"{cell!r} was passed over, as a remark.")
        elif name not in _POLICY_FIELDS:
            hint = (
                suggestion(name, _POLICY_FIELDS)
                or f" The parameters are {', '.join(_POLICY_FIELDS)}."
            )
            table.fault(f"unknown parameter {cell!r}.{hint}", row, names)
        elif rows.setdefault(name, row) != row:
            first = table.row_numbers[rows[name]]
            table.fault(f"{name} is given twice, first in row {first}. Keep the one meant.", row)
        elif (
            value := read_cell(table, numbers, values, row, name, _POLICY_FIELDS[name])
        ) is not None:
            policy[name] = value
    return policy


def _parameter(cell: str) -> str:
    return keyword(cell).replace("-", "_")


def _policy_columns(table: Table) -> tuple[Table, Column, Column]:
    """The table with a row for each parameter, and its columns of names and of values."""
    table.pass_over_remarks()
    table.drop_row_labels([*_OVER_NAMES, *_POLICY_FIELDS])
    if any(_parameter(column.heading) in _POLICY_FIELDS for column in table.columns):
        if len(table) > 1 or _parameter(table.columns[0].text[0].as_py()) in _POLICY_FIELDS:
            table.refuse(
                "give the header parameter,value and a row for each parameter, or the parameters "
                "as headings over a single row. For several policies use tokeneq batch.",
            )
        table = table.turned("parameter", ["value"], table.columns)
    columns = table.columns
    names = next((one for one in columns if one.key in _OVER_NAMES), columns[0])
    values = next((one for one in columns if one.key == "value"), None)
    if values is None and len(columns) == 2 and columns[1].key in _OVER_VALUES:
        values = columns[1]
    if names.key not in _OVER_NAMES and (hint := suggestion(names.key, ["parameter"], 0.8)):
        table.fault(f"unknown column.{hint}", column=names)
    others = [column for column in columns if column not in (names, values)]
    remarks = [column for column in others if values and holds_words(column)]
    table.pass_over(remarks, "as remarks")
    for column in (column for column in others if column not in remarks):
        hint = suggestion(column.key, ["parameter", "value"])
        table.fault(f"unknown column.{hint or ' The columns are parameter, value.'}", column=column)
    if values is None or values is names:
        table.refuse("the columns 'parameter' and 'value' are both needed.")
    return table, names, values


def read_nests(table: Table, clues: Clues, of_goods: Collection[str], owner: str) -> pd.DataFrame:
    """Those of each `owner`, trader or firm. The spelling `of_goods` is kept."""
    table = _upright(table, "nest", ("parent", "elasticity"))
    columns, known = _nest_columns(table, clues, owner), [name for name in of_goods if name != "NA"]
    nests = _nests_in(columns["nest"], known)
    for row in first_few(pd.isna(nests)):
        table.fault("the nest has no name.", row, columns["nest"])
    rows = pd.DataFrame(
        {"nest": nests, "parent": None, "elasticity": np.nan, owner: None}, dtype=object
    )
    if column := columns.get("parent"):
        parents = _nests_in(column if "NA" in known else column.without_na(), names := list(known))
        rows["parent"] = pd.Series(parents, dtype=object)
        for row in first_few(rows["parent"].isin(names[len(known) :])):
            hint = suggestion(str(parents[row]), known)
            advice = "Give it a row of its own, or leave the parent empty for a nest at the top."
            table.fault(f"there is no nest {parents[row]!r}.{hint} {advice}", row, column)
    if column := columns.get("elasticity"):
        values = Numbers(table, [column], clues.decimal).column(column.without_na())
        rows["elasticity"] = values
        for row in first_few(values < 0):
            message = f"an elasticity is 0 (fixed proportions) or more, not {values[row]:g}."
            table.fault(message, row, column)
    if column := columns.get(owner):
        rows[owner] = pd.Series(_owners_in(table, column, clues, owner), dtype=object)
    _refuse_repeated_nests(table, rows, owner)
    return rows


def _nest_columns(table: Table, clues: Clues, owner: str) -> dict[str, Column]:
    for place, column in enumerate(table.columns):
        if clues.roles.get(column.key, kind_of(column.heading)) == "trader":
            table.columns[place] = column.headed(owner)
        elif column.key in _NEST_HEADINGS:
            table.columns[place] = column.headed(_NEST_HEADINGS[column.key])
    first = table.columns[0]
    if all(column.key != "nest" for column in table.columns):
        if first.is_unnamed or first.key == "name":
            table.columns[0] = first.headed("nest")
    elif first.is_unnamed or shapes.counts_rows(first):
        del table.columns[0]
    columns = _by_heading(table, "nest", ("nest", "parent", "elasticity", owner))
    columns |= {"nest": first} if table.is_turned else {}
    if "nest" not in columns:
        table.refuse("the column 'nest' is missing. The header is nest,parent,elasticity.")
    return columns


def _nests_in(column: Column, known: list[str]) -> list[str | None]:
    """By row. Names that are new join `known`."""
    names: list[str | None] = []
    for name in map(name_in, column.distinct.to_pylist()):
        if name and (name := spelling_among(name, known)) not in known:
            known.append(name)
        names.append(name or None)
    return [names[code] for code in column.codes.tolist()]


def _owners_in(table: Table, column: Column, clues: Clues, owner: str) -> list[str | None]:
    """By row. R writes NA where there is no trader, but that is also the code of Namibia."""
    cells = set(column.distinct.to_pylist())
    if "NA" not in clues.known(owner):
        column = column.without_na()
    elif "NA" in cells and "" not in cells:
        table.refuse(
            f"'NA' may be the {owner} of that name, or mean all {owner}s. Give each nest a row in "
            "which this cell is empty.",
            column,
        )
    rows = np.flatnonzero(np.asarray(pc.not_equal(column.text, "")))
    traders = np.full(len(table), None, dtype=object)
    if rows.size:
        part = table.take(rows, [column])
        labels = labels_in(part, owner, part.columns[0])
        labels = labels if clues.names is None else matched(part, labels, clues.names)
        traders[rows] = labels.names.to_numpy()[labels.codes]
    return list(traders)


def _refuse_repeated_nests(table: Table, rows: pd.DataFrame, owner: str) -> None:
    by_owner = rows.groupby(["nest", owner], dropna=False, sort=False)
    groups = by_owner.ngroup().to_numpy().astype(np.intp)
    for row in first_few(repeated(groups) & rows["nest"].notna().to_numpy()):
        nest, name = rows["nest"][row], rows[owner][row]
        first = table.row_numbers[(groups == groups[row]).argmax()]
        whose = "" if name is None else f" for {owner} {name!r}"
        table.fault(
            f"the nest {nest!r} is given twice{whose}, first in row {first}. A nest has one "
            f"parent and one elasticity. To give one {owner} a different elasticity, add a column "
            f"{owner}.",
            row,
        )


def is_for_everyone(table: Table, clues: Clues) -> bool:
    """Whether a `subsistence` table has no traders, and so gives what every member needs."""
    named = [one for one in table.columns if not (one.is_unnamed or one.is_remark)]
    values = [one for one in named if one.key in _NEED_HEADINGS]
    kinds = [clues.roles.get(one.key, kind_of(one.heading)) for one in named if one not in values]
    if kinds != ["good"] or len(values) != 1 or values[0].heading in clues.known("trader"):
        return False
    # An unnamed column may number the rows, or name the traders.
    rows = [[str(k + first) for k in range(len(table))] for first in (0, 1)]
    unnamed = [one.text.to_pylist() for one in table.columns if one.is_unnamed]
    return all(cells in rows and cells[-1] not in clues.known("trader") for cells in unnamed)


def read_common_needs(table: Table, clues: Clues) -> "pd.Series[float]":
    fields = {one.key: _NEED for one in table.columns if one.key in _NEED_HEADINGS}
    needs = read_named_table(table, "good", fields, clues)[_NEED.argument]
    if len(needs) < len(table) and not table.faults:
        table.fault("a quantity is empty. It may mean none or unknown: write 0 only for none.")
    return needs
