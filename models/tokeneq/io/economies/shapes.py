"""Guessing the layout of a table of traders by goods: its names, quantities and other columns.

A wide table has one column of names, and a column for each name of the other side. A long one has a
column for each side, and one of quantities or one for each period. `shape_of` applies these rules
in order, from the surest sign to the weakest. A weak guess is told in a note, and where two
readings are both likely the table is refused with the flag that settles it.

1. A column that the user named, or headed `trader`, `good` or `period`, holds those (`_Roles`).
2. So does one under a usual word such as `household`, if it holds text, comes first or is headed as
   an identifier. Of several, the best match is taken (`_by_usual_words`).
3. The row numbers that R and pandas write are dropped (`_drop_row_numbers`).
4. Numbers under a usual word are names if the table needs them to be (`_by_codes`).
5. Names that are still missing go by position, traders first (`_by_position`).
6. Columns under a word for time name the period, unless they may be goods. A year and a quarter are
   joined (`_find_periods`).
7. Further names for the same rows are passed over (`_pass_over_further_names`).
8. The other tables' names, and failing them `transpose`, may swap the two sides (`_orient`).
9. Each other column holds a setting such as `count`, remarks, or quantities (`_sort_the_rest`). A
   heading that may mean something other than a good gets a note or a refusal (`_doubt`).

The economy's other tables give `Clues` beforehand (`names_listed`, `goods_named_elsewhere`).
"""

import math
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tokeneq.economy.names import CALENDAR_UNITS, is_identifier, keyword, kind_of, word_of
from tokeneq.economy.period_names import SEASONS, is_year, readings_of
from tokeneq.economy.schema import KINDS, TRADERS
from tokeneq.errors import listed, suggestion
from tokeneq.io.economies.schema import ATTRIBUTES, POLICY_HEADINGS, VALUE_HEADINGS, Clues
from tokeneq.io.tables.labels import cell_numbers, repeated
from tokeneq.io.tables.table import Column, Table, all_match, any_match, holds_words

# Words for settings in other programs, or for facts about a household. They can be goods too.
_DOUBTFUL_GOODS = {
    "n", "size", "weight", "weights", "income", "wealth", "gdp", "age", "sex", "gender", "decile",
    "quintile", "price", "sigma", "beta", "id", "code", "index", "group", "type", "urban", "value",
}  # fmt: skip
_NUMBER_OF_MEMBERS = re.compile(
    r"(?:population|pop|members|headcount|hh_?size|household_size|sampl(?:e|ing)_weight|wgt|"
    r"(?:n|no\.?|num|number|#)_(?:of_)?(?:members|households|people|persons|traders|agents))"
    r"(?:_?\(.*\))?"
)
IF_MEMBERS = "If it is the number of members who each own the row's quantities, head it count."
_NEAR_MISSES = (*(name for name in ATTRIBUTES if name != "nest"), "period", "trader")
_WITH_UNIT = re.compile(rf"({'|'.join(_NEAR_MISSES)})_?(?:\(.*\)|(?:per|of)_.*|factor|rate|each)")
_OFTEN_GOODS = ("land", "area", "economy", "farm", "farms", "ware", "tag")  # over numbers
_CODES = ("id", "code")
_ROW_NUMBERS = {"x", "x1", "v1", "index", "level_0", "row", "obs", "no", "no.", "#", "_n", "id"}
_NOT_MISSPELT = {"court", "mount", "fount", "county"}

_Keys = dict[str, Column]  # the columns of names, by kind
_OTHER_SIDE = {"trader": "good", "good": "trader"}

_CAN_BE_OWNED = ("time", "date", "day", "t")

_ANY_NAME = ("name", "names", "id", "code", "label")
_EITHER_SIDE = ("sector", "industry", "category")  # these own goods as often as they are goods

_NEVER_GOODS = ("source", "sources", "comment", "comments", "remark", "remarks", "footnote", "note")
_NO_QUANTITIES = ("price", "prices", "tax_rate", "nest_elasticity", "token_scale")

_MOST_NAMES = 1000  # they are only a sign of which way round a table is
_NAMING_GOODS = {"goods", "prices", "preferences", "holdings", "subsistence"}


class Shape(NamedTuple):
    keys: _Keys
    across: str | None  # the kind of name that heads `values`; None in a long table
    values: list[Column]
    attributes: list[Column]  # settings, such as count, of the names in `keys`


class _Roles:
    """A table's columns while it is being settled which hold names. It begins with rule 1."""

    def __init__(self, table: Table, clues: Clues) -> None:
        self.table, self.clues = table, clues
        self.place = {column: k for k, column in enumerate(table.columns)}
        self.keys: _Keys = {}
        for roles in (clues.roles, {kind: kind for kind in KINDS if kind not in clues.roles}):
            for column in table.columns:
                if (role := roles.get(column.key, "")) in KINDS and role not in self.keys:
                    self.take(role, column)
        self.usual: dict[str, list[Column]] = {kind: [] for kind in KINDS}  # by their headings
        self.leading: list[Column] = []  # those of them that stand before any quantities
        is_leading = True
        for column in table.columns:
            if kind := self._usual_kind(column):
                self.usual[kind].append(column)
                if is_leading:
                    self.leading.append(column)
            elif is_leading and not column.is_unnamed and column.key not in ATTRIBUTES:
                is_leading = holds_words(column) or counts_rows(column)

    def _usual_kind(self, column: Column) -> str | None:
        kind = None if column.key in self.clues.roles else kind_of(column.heading)
        may_be_good = column.key in self.clues.goods or column.key in _OFTEN_GOODS
        return None if kind and may_be_good and column.holds_numbers else kind

    def take(self, kind: str, column: Column) -> None:
        self.keys[kind] = column
        self.table.columns = [other for other in self.table.columns if other is not column]

    @property
    def sides(self) -> _Keys:
        """The columns of traders and of goods that have been found."""
        return {kind: column for kind, column in self.keys.items() if kind in _OTHER_SIDE}

    def rows_need_more_names(self, *further: Column) -> bool:
        return rows_repeat([*self.keys.values(), *self.usual["period"], *further])

    def surely_names(self, column: Column) -> bool:
        """Under a usual word, numbers may still be quantities: `household` can be a good."""
        if is_identifier(column.heading) or (not self.sides and self.place[column] == 0):
            return True
        return not column.holds_numbers and not holds_utilities(column)

    def unsettled(self) -> list[Column]:
        """The columns that may hold quantities, or names under a heading that we do not know."""
        return [
            column
            for column in self.table.columns
            if column not in self.usual["period"]
            and not (column.key in ATTRIBUTES and column.key not in self.clues.goods)
            and not (column.is_remark and not column.holds_numbers)
            and not (kind_of(column.heading) in self.keys and self.surely_names(column))
        ]

    def value(self) -> Column | None:
        """The column that is headed as a long table's quantities are."""
        rest = self.unsettled()
        stated = [column for column in rest if self.clues.roles.get(column.key) == "value"]
        found = stated or [column for column in rest if column.key in VALUE_HEADINGS]
        return found[-1] if found else None


def shape_of(table: Table, clues: Clues) -> Shape:
    """The columns of names, and those that are passed over, leave the table."""
    roles = _Roles(table, clues)
    _by_usual_words(roles)
    _drop_row_numbers(roles)
    _by_codes(roles)
    _by_position(roles)
    _find_periods(roles)
    for kind in roles.sides:
        _pass_over_further_names(roles, kind)
    _orient(roles)
    return _sort_the_rest(table, clues, roles.keys)


def _by_usual_words(roles: _Roles) -> None:
    sure = {kind: list(filter(roles.surely_names, roles.usual[kind])) for kind in _OTHER_SIDE}
    first = next(iter(roles.table.columns), None)
    if first and first.is_unnamed and sure["trader"] and not roles.value():
        finest = max(len(column.distinct) for column in sure["trader"])
        if len(first.distinct) > finest and not counts_rows(first):
            sure["trader"] = [first]  # its regions or types do not tell the rows apart
    for kind, columns in sure.items():
        if columns and kind not in roles.keys:
            codes = [column for column in roles.usual[kind] if _is_leading_code(roles, column)]
            if codes and roles.rows_need_more_names(*sure["trader"], *sure["good"]):
                columns = [*columns, *codes]
            roles.take(kind, _best(roles, kind, columns))


def _is_leading_code(roles: _Roles, column: Column) -> bool:
    is_period = column in roles.usual["period"]
    return column in roles.leading and not is_period and holds_integers(column)


def _best(roles: _Roles, kind: str, columns: list[Column]) -> Column:
    """The first that has the endowments' names, or tells most rows apart. A name beats its code."""
    words = [word_of(column.heading) for column in columns]

    def merit(column: Column) -> tuple[bool, int, int, bool, bool]:
        matches = column.first(1)[0].as_py() in roles.clues.known(kind)
        place = words.index(word_of(column.heading))
        is_name = "name" in column.key or not is_identifier(column.heading)
        return matches, len(column.distinct), -place, not column.holds_numbers, is_name

    return columns[0] if len(columns) == 1 else max(columns, key=merit)


def _drop_row_numbers(roles: _Roles) -> None:
    """R and pandas write an unnamed first column: either the names or mere row numbers."""
    table = roles.table
    while len(table.columns) > 1 and _is_spare(roles, *table.columns[:2]):
        if table.columns[0].is_unnamed:
            del table.columns[0]
        else:
            table.pass_over(table.columns[:1], "as row numbers")


def _is_spare(roles: _Roles, first: Column, second: Column) -> bool:
    is_long = len(roles.table.columns) == 2 and second.key in VALUE_HEADINGS
    if is_long and list(roles.sides) == ["good"]:
        return False  # they are the traders' numbers
    if first.is_unnamed and roles.place[first] == 0 and "trader" in roles.keys:
        return True
    if not counts_rows(first):
        return False
    names = [*roles.sides.values(), *(c for c in roles.leading if _is_leading_code(roles, c))]
    if names:
        return all(roles.place[first] < roles.place[column] for column in names)
    is_other = second.key in ATTRIBUTES or second.is_remark or second in roles.usual["period"]
    is_words = holds_words(second) and not second.currencies
    return not is_other and (second.is_unnamed or is_words)


def _by_codes(roles: _Roles) -> None:
    """A column of numbers under a usual word holds names, if the table needs it to."""
    usual = [(kind, column) for kind in _OTHER_SIDE for column in roles.usual[kind]]
    for kind, column in sorted(usual, key=lambda pair: roles.place[pair[1]]):
        if kind in roles.keys or column not in roles.table.columns:
            continue
        others, value = [one for one in roles.unsettled() if one is not column], roles.value()
        if others and others[0].is_unnamed and not value:
            continue
        if not roles.sides:
            needed = column in roles.leading or value is not None
        elif len(others) == 1 and value:
            needed = True
        else:
            over_time = len(others) > 1 and _are_times([one.heading for one in others])
            needed = column in roles.leading and (over_time or roles.rows_need_more_names())
        if needed:
            roles.take(kind, column)
        elif not roles.sides and _alone_names_rows(roles, column, others):
            roles.take(kind, column)
            if roles.clues.is_first:
                roles.table.note(
                    f"{column.heading!r} is read as the names of the {kind}s. If it holds "
                    "quantities, add a column of names."
                )


def _alone_names_rows(roles: _Roles, column: Column, others: list[Column]) -> bool:
    """Whether its whole numbers tell the rows apart, and the first column cannot be meant to."""
    if not others or not others[0].holds_numbers or others[0].key in _ANY_NAME:
        return False
    return holds_integers(column) and not roles.rows_need_more_names(column)


def _by_position(roles: _Roles) -> None:
    """Under headings that say nothing, the traders come first."""
    missing, value = [kind for kind in _OTHER_SIDE if kind not in roles.keys], roles.value()
    rest = [column for column in roles.unsettled() if column is not value]
    if value and value.key in roles.clues.roles and len(rest) != len(missing):
        rest = [column for column in rest if not column.holds_numbers]
    if value and len(rest) == len(missing) + 1 == 3 and counts_rows(rest[0]):
        roles.table.columns.remove(rest.pop(0))
    if value and missing and len(rest) == len(missing):
        if len(missing) == 1 and _is_wide(roles, rest[0], value):
            return
        for kind, column in zip(missing, rest, strict=True):
            roles.take(kind, column)
        if len(missing) == 2 and roles.clues.is_first and not roles.clues.layout.transpose:
            roles.table.note(
                f"{rest[0].heading!r} is read as the traders and {rest[1].heading!r} as the "
                "goods. If it is the other way round, pass --transpose."
            )
    elif len(missing) == 2:
        roles.take("trader", _row_names(roles))
    elif missing and len(rest) > 1 and not value and _may_hold_names(rest[0]):
        over_time = len(rest) > 2 and _are_times([one.heading for one in rest[1:]])
        if (over_time or len(rest) == 2) and roles.rows_need_more_names():
            roles.take(missing[0], rest[0])
        elif len(rest) == 2 and roles.clues.is_first:
            roles.table.refuse(
                f"this may name the {missing[0]}s of a long table, or hold remarks. For the first "
                f"pass --{missing[0]}-column, and for the second --ignore-column.",
                rest[0],
            )


def _may_hold_names(column: Column) -> bool:
    is_words = holds_words(column) and not column.currencies
    return is_words and not holds_utilities(column)


def _is_wide(roles: _Roles, column: Column, value: Column) -> bool:
    """`trader,apples,weight` has three columns and ends as a long table does."""
    if not column.holds_numbers or column.is_unnamed or value.key in roles.clues.roles:
        return False
    if column.key in roles.clues.goods:
        return True
    if roles.clues.is_first and not roles.rows_need_more_names():
        kind = "good" if "trader" in roles.keys else "trader"
        roles.table.refuse(
            f"this may hold the codes of {kind}s, or quantities of one {kind}. For codes pass "
            f"--{kind}-column. For quantities, pass over {value.heading!r} with "
            f"--ignore-column, or write '{value.heading} if it is a {kind} too.",
            column,
        )
    return False


def _row_names(roles: _Roles) -> Column:
    table, clues = roles.table, roles.clues
    if not (rest := roles.unsettled()):
        table.refuse("there is no column of traders.")
    first = rest[0]
    if first.is_unnamed or (clues.layout.transpose and not first.holds_numbers):
        return first
    hint = suggestion(first.heading, _OTHER_SIDE, 0.8)
    if not hint and any(_is_known(roles, first, kind) for kind in _OTHER_SIDE):
        return first
    if first.key in _ANY_NAME:
        if not clues.layout.transpose:
            table.note(
                f"the rows under {first.heading!r} are read as traders. If they are goods, pass "
                "--transpose."
            )
        return first
    advice = "head that column trader or good, or name it with --trader-column or --good-column."
    if any(column.holds_numbers and column.heading[:1].isdigit() for column in rest[1:]):
        advice = f"If the table has no header, add one above this row. Otherwise {advice}"
    elif first.holds_numbers:
        advice = f"If it holds quantities, add a column of names. Otherwise {advice}"
    table.refuse(
        "the header must say which column names the traders or the goods, and it begins with "
        f"{first.heading!r}.{hint} {advice[0].upper()}{advice[1:]}"
    )


def _find_periods(roles: _Roles) -> None:
    table, usual = roles.table, roles.usual["period"]
    chosen = [roles.keys["period"]] if "period" in roles.keys else []
    if chosen and chosen[0].key in roles.clues.roles:
        spare = [one for one in usual if _holds_years(one) or not one.holds_numbers]
        table.pass_over(spare, f"as {chosen[0].heading!r} names the periods")
        usual = [column for column in usual if column not in spare]
    # Those that may be goods come last, when it is known whether the rows need them.
    for column in sorted(usual, key=lambda one: word_of(one.heading) in _CAN_BE_OWNED):
        if len(roles.sides) == 2 or _names_periods(roles, column, chosen):
            chosen.append(column)
    if chosen:
        roles.keys["period"] = one_period_column(table, chosen)
        table.columns = [other for other in table.columns if other not in chosen]


def _names_periods(roles: _Roles, column: Column, chosen: list[Column]) -> bool:
    """In a wide table, where a column of numbers might instead be a good."""
    table, word, years = roles.table, word_of(column.heading), _holds_years(column)
    is_plain = any_match(column.distinct, r"^\d+([.,]\d*)?$")
    if is_identifier(column.heading) or not is_plain:
        return True
    if rows_repeat([*roles.sides.values(), *chosen]):
        return True
    if column.first(1)[0].as_py() in roles.clues.known("period"):
        return True
    if word in _CAN_BE_OWNED and not years:
        table.note(
            f"{column.heading!r} is read as a good. If it names the period, pass --period-column."
        )
        return False
    is_single = len(column.distinct) == 1
    if (
        (years and (is_single or word != "time"))
        or (is_single and not years)
        or (chosen and chosen[-1].determines(column))
    ):
        table.note(f"{column.heading!r} is read as the period. {_if_a_good(column)}")
        return True
    table.refuse(
        "this may name the period or be a good. If it names the period, pass --period-column; "
        f"if it is neither, --ignore-column. {_if_a_good(column)}",
        column,
    )


def one_period_column(table: Table, columns: list[Column]) -> Column:
    """A year and a quarter are joined into one name. A year beside a date is passed over."""
    if len(columns) == 1:
        return columns[0]
    units = [word_of(column.heading) for column in columns]
    finest = max(columns, key=lambda column: len(column.distinct))
    is_calendar = len(set(units).intersection(CALENDAR_UNITS)) == len(units)
    if not is_calendar and all(finest.determines(column) for column in columns):
        others = [column for column in columns if column is not finest]
        table.pass_over(others, f"as {finest.heading!r} names the periods")
        return finest
    if not is_calendar and not (len(set(units)) == 2 == len(units) and "year" in units):
        table.refuse(
            f"the columns {listed(column.heading for column in columns)} may each name the period. "
            "Join them in one column, or name the one that does with --period-column.",
        )
    ranks = {unit: rank for rank, unit in enumerate(CALENDAR_UNITS)}
    parts, space = [], pa.scalar(" ", pa.large_string())
    for unit, column in sorted(zip(units, columns, strict=True), key=lambda p: ranks.get(p[0], 9)):
        text = pc.if_else(pc.equal(column.text, ""), None, column.text)
        counted = column.holds_numbers and not _holds_years(column)
        parts += [pa.scalar(unit or "period", space.type), text] if counted else [text]
    joined = pc.binary_join_element_wise(*parts, space).fill_null("")
    return Column(" and ".join(column.heading for column in columns), joined)


def _pass_over_further_names(roles: _Roles, kind: str) -> None:
    """Further columns with a usual word: a code beside a name, or a household's region."""
    table, key, spare = roles.table, roles.keys[kind], []
    for column in roles.usual[kind]:
        if column not in table.columns or holds_utilities(column):
            continue
        is_whole = holds_integers(column)
        is_name = len(roles.sides) == 2 or is_identifier(column.heading) or not column.holds_numbers
        if is_name or (is_whole and roles.place[column] < roles.place[key]):
            spare.append(column)
        elif is_whole and kind == "trader" and roles.clues.is_first:
            advice = f"{IF_MEMBERS} If it holds codes, pass --ignore-column. "
            advice += _if_a_good(column)
            if column in roles.leading:
                table.refuse(f"this may describe traders or be a good. {advice}", column)
            table.note(f"{column.heading!r} is read as a good. {advice}")
    table.pass_over(spare, f"as {key.heading!r} names the {kind}s")


def _orient(roles: _Roles) -> None:
    """Names that other tables use settle which side is which, and failing them `transpose` does."""
    sides, clues = roles.sides, roles.clues
    if any(column.key in clues.roles for column in sides.values()):
        return
    straight = sum(_is_known(roles, column, kind) for kind, column in sides.items())
    turned = sum(_is_known(roles, column, _OTHER_SIDE[kind]) for kind, column in sides.items())
    if len(sides) == 1 and not straight:  # the other side's names are headings
        across = {column.key for column in roles.table.columns if not column.key.isdecimal()}
        turned += not across.isdisjoint(clues.listed_names.get(next(iter(sides)), ()))
    either = [column for column in sides.values() if word_of(column.heading) in _EITHER_SIDE]
    is_said = any(kind_of(one.heading) == kind and one not in either for kind, one in sides.items())
    if straight != turned and (not is_said or clues.layout.transpose):
        swap = turned > straight
    elif clues.layout.transpose and (clues.is_first or not is_said):
        swap = min(sides, key=lambda kind: roles.place[sides[kind]]) == "trader"
    else:
        swap = False
        if either and not is_said and clues.is_first:
            roles.table.note(
                f"{either[0].heading!r} is read as the goods. If it names the traders, pass "
                "--trader-column."
            )
    if swap:
        dated = {kind: column for kind, column in roles.keys.items() if kind not in sides}
        roles.keys = dated | {_OTHER_SIDE[kind]: column for kind, column in sides.items()}


def _is_known(roles: _Roles, column: Column, kind: str) -> bool:
    clues = roles.clues
    if clues.names is None and not clues.listed_names:
        return False
    return any(
        cell in clues.known(kind)
        or keyword(cell) in (clues.goods if kind == "good" else ())
        or (not column.holds_numbers and keyword(cell) in clues.listed_names.get(kind, ()))
        for cell in column.first(20).to_pylist()
    )


def _sort_the_rest(table: Table, clues: Clues, keys: _Keys) -> Shape:
    across = next((kind for kind in ("good", "trader") if kind not in keys), None)
    known = clues.known("trader") if across == "trader" else ()
    values, attributes, remarks = [], [], []
    for column in table.columns:
        is_name = column.key in clues.goods if across == "good" else column.heading in known
        if is_name or column.key in clues.roles:
            values.append(column)
        elif across and column.key == "utility" and column.holds_numbers:  # gas and water
            values.append(column)
            table.note(f"{column.heading!r} holds numbers, so it is read as a {across}.")
        elif _is_setting(column, keys, across):
            attributes.append(column)
        elif _is_remark(table, column, across):
            remarks.append(column)
        else:
            values.append(column)
            _doubt(table, column, across, clues.is_first)
    if not values and (across or not attributes):  # then the words are faults, cell by cell
        values = [column for column in remarks if not column.is_remark]
    table.pass_over([column for column in remarks if column not in values], "as remarks")
    if across is None:
        return _long_shape(table, clues, keys, values, attributes)
    if stated := [column for column in values if clues.roles.get(column.key) == "value"]:
        table.refuse(f"no column names the {across}s. Pass --{across}-column.", stated[0])
    if not values:
        table.refuse(f"there is no column of quantities: each {across} needs one.")
    if "trader" not in keys and [column.key for column in values if column.key in VALUE_HEADINGS]:
        table.refuse("no column names the traders. Add one, or pass --trader-column.")
    if clues.is_first and len(values) > 1 and all(is_year(c.heading[:4]) for c in values):
        table.note(
            f"{listed(column.heading for column in values)} are read as {across}s. If they are "
            f"periods, add a column that names the {across}."
        )
    elif clues.is_first and _end_in_years(values):
        table.note(
            f"{listed(column.heading for column in values)} are read as different {across}s. If "
            "the years are periods, give each its own rows, and a column year."
        )
    return Shape(keys, across, [_unmarked(column) for column in values], attributes)


def _is_setting(column: Column, keys: _Keys, across: str | None) -> bool:
    if column.key == "group":  # numbers may be a good's, and a long table may group its goods
        return across == "good" and holds_words(column)
    return column.key in ATTRIBUTES and ATTRIBUTES[column.key].kind in keys


def _is_remark(table: Table, column: Column, across: str | None) -> bool:
    if column.is_remark:
        return across is None or column.key in _NEVER_GOODS or not column.holds_numbers
    if column.key in _CODES and holds_integers(column):
        return True
    if not holds_words(column) or column.currencies or _near_miss(column.key):
        return False
    if holds_utilities(column):
        table.refuse("this seems to hold utility functions. If so, head it utility.", column)
    return column.key not in ATTRIBUTES and column.key not in POLICY_HEADINGS


def _doubt(table: Table, column: Column, across: str | None, is_first: bool) -> None:
    """A column is about to be read as quantities. Its heading may say that it is something else."""
    if column.key in POLICY_HEADINGS or column.key in ATTRIBUTES:
        homes = [
            known[column.key].table
            for known in (ATTRIBUTES, POLICY_HEADINGS)
            if column.key in known
        ]
        message = f"as a setting, this belongs in the {' or the '.join(homes)} table."
        table.refuse(f"{message} {_if_a_good(column) if across else ''}".strip(), column)
    elif across and _NUMBER_OF_MEMBERS.fullmatch(column.key):
        advice = f"{IF_MEMBERS} If the quantities are totals, pass --ignore-column."
        table.refuse(f"unknown column. {advice} {_if_a_good(column)}", column)
    elif word := (_near_miss(column.key) if across else misspelt(column.key, ["quantity"])):
        message = f"unknown column. Did you mean {word!r}?"
        table.refuse(f"{message} {_if_a_good(column) if across else ''}".strip(), column)
    elif across and is_first and (column.is_remark or column.key in _DOUBTFUL_GOODS):
        table.note(
            f"{column.heading!r} is read as a {across}. If it is not one, pass --ignore-column."
        )
    elif across and is_first and _holds_recent_years(column):
        advice = "If it names the period, pass --period-column."
        if misspelt(column.key, ["year"]):
            table.refuse(f"unknown column. Did you mean 'year'? {_if_a_good(column)}", column)
        table.note(f"{column.heading!r} is read as a {across}, but looks like years. {advice}")


def _long_shape(
    table: Table, clues: Clues, keys: _Keys, values: list[Column], attributes: list[Column]
) -> Shape:
    if stated := [column for column in values if clues.roles.get(column.key) == "value"]:
        others = [column for column in values if column is not stated[0]]
        table.pass_over(others, f"as {stated[0].heading!r} holds the quantities")
        return Shape(keys, None, stated[:1], attributes)
    if not values and [column.key for column in attributes] == ["count"]:
        values, attributes = attributes, []
    titles = [column.heading for column in values]
    named = any(column.key in VALUE_HEADINGS for column in values)
    is_ordered = clues.layout.period_order is not None and len(values) > 1
    are_known = clues.names is not None and set(titles) <= set(clues.names.get("period", ()))
    dated = _are_times(titles) and (len(titles) > 1 or is_year(titles[0][:4]))
    if values and "period" not in keys and not named and (dated or is_ordered or are_known):
        return Shape(keys, "period", values, attributes)
    if len(values) != 1 or values[0].key in _NO_QUANTITIES:
        found = f"it has {listed(titles)}" if values else "it has none"
        table.refuse(
            f"{keys['trader'].heading!r} names the traders and {keys['good'].heading!r} the goods, "
            f"so the table needs one column of quantities, and {found}. Name it with "
            "--value-column. If each column is a period, list them with --period-order; if each "
            f"is a good, pass over {keys['good'].heading!r} with --ignore-column.",
        )
    if not named:
        table.note(f"{titles[0]!r} is read as the quantity.")
    return Shape(keys, None, values, attributes)


def _end_in_years(columns: list[Column]) -> bool:
    """Such as `rice2020` and `rice2021`, which is how Stata reshapes a panel."""
    stems = [column.heading[:-4] for column in columns if is_year(column.heading[-4:])]
    numbered = {column.heading[:-1] for column in columns if column.heading.endswith("1")}
    stems = [stem for stem in stems if stem.rstrip("0123456789") not in numbered]  # as in g1, g2000
    return len(set(stems)) < len(stems)


def _unmarked(column: Column) -> Column:
    name = column.heading.removeprefix("'")
    marks = name != column.heading and (is_reserved(name) or misspelt(keyword(name), ["year"]))
    return column.headed(name) if marks else column


def names_listed(tables: Mapping[str, Table]) -> dict[str, set[str]]:
    """By kind, the keywords of the first names in the traders and goods tables."""
    found: dict[str, set[str]] = {}
    for kind in ("trader", "good"):
        for column in tables[f"{kind}s"].columns if f"{kind}s" in tables else ():
            if kind not in found and kind_of(column.heading) == kind:
                found[kind] = set(map(keyword, column.first(_MOST_NAMES).to_pylist()))
    return found


def names_any(table: Table, keywords: set[str]) -> bool:
    """Whether a heading or an early cell is one of the keywords."""
    cells = ([column.heading, *column.first(_MOST_NAMES).to_pylist()] for column in table.columns)
    return any(not keywords.isdisjoint(map(keyword, some)) for some in cells)


def goods_named_elsewhere(tables: Mapping[str, Table]) -> set[str]:
    """The keywords that other tables use for goods, even such as `count`."""
    if (endowments := tables.get("endowments")) is None or len(tables) == 1:
        return set()
    doubtful = {column.key: column for column in endowments.columns if is_reserved(column.heading)}
    goods = set()
    for name in tables.keys() & _NAMING_GOODS if doubtful else ():
        is_list = name in ("goods", "prices")
        is_long = {"trader", "good"} <= {column.key for column in tables[name].columns}
        for column in tables[name].columns:
            if (is_list and kind_of(column.heading) == "good") or (
                is_long and column.key == "good"
            ):
                goods |= doubtful.keys() & map(keyword, column.distinct.to_pylist())
            elif not is_list and column.key in doubtful:
                own = doubtful[column.key]
                if own is not endowments.columns[0] and _differ(own, column):
                    goods.add(column.key)
    return goods


def _differ(own: Column, other: Column) -> bool:
    """A setting or a name would be the same in both tables, where a good's weights are not."""
    if own.key in KINDS or own.key in VALUE_HEADINGS or is_identifier(own.heading):
        return False
    if not (own.holds_numbers and other.holds_numbers) or (
        _holds_years(own) and _holds_years(other)
    ):
        return False
    cells = [{cell.removesuffix(".0") for cell in one.distinct.to_pylist()} for one in (own, other)]
    return cells[0].isdisjoint(cells[1]) or (own.key in ATTRIBUTES and not cells[1] <= cells[0])


def is_reserved(heading: str) -> bool:
    """Whether a good of this name could be taken for something else, at the head of a column."""
    key = keyword(heading)
    if key in ATTRIBUTES or key in POLICY_HEADINGS or key in VALUE_HEADINGS or _near_miss(key):
        return True
    if _NUMBER_OF_MEMBERS.fullmatch(key) or key in _CODES:
        return True
    return bool(kind_of(heading) or Column(heading, None).is_remark)


@lru_cache(maxsize=1 << 17)
def _near_miss(key: str) -> str | None:
    """The keyword that a heading such as `cuont` or `Tokens per member` seems to stand for."""
    return found[1] if (found := _WITH_UNIT.fullmatch(key)) else misspelt(key, _NEAR_MISSES)


def _if_a_good(column: Column) -> str:
    return f"If it holds quantities, write '{column.heading} with an apostrophe in front."


def misspelt(key: str, known: Iterable[str]) -> str | None:
    """The known word that is one slip of the fingers away. `electricity` is not `elasticity`."""
    for word in known if key not in _NOT_MISSPELT and not key.startswith("'") else ():
        if key != word and abs(len(key) - len(word)) <= 1:
            at = next(k for k in range(len(word) + 1) if key[k : k + 1] != word[k : k + 1])
            typed, meant = key[at:], word[at:]
            swapped = typed[1::-1] + typed[2:]
            if meant in (typed[1:], swapped) or meant[1:] in (typed, typed[1:]):
                return word
    return None


def _are_times(headings: list[str]) -> bool:
    """Whether all are names for periods."""
    return bool(headings) and all(keyword(one) in SEASONS or readings_of(one) for one in headings)


def _holds_years(column: Column) -> bool:
    """Years, or months and days written as 202001 and 20200131."""
    if len(column.distinct) > 10_000:
        return False
    cells = column.distinct.to_pylist()
    return all(is_year(cell[:4]) and re.fullmatch(r"(\d\d){2,4}(\.0)?", cell) for cell in cells)


def _holds_recent_years(column: Column) -> bool:
    if column.plain is not None and not 1950 <= column.plain[0] < 2050:
        return False
    recent, first = r"^(19[5-9]|20[0-4])\d$", column.first(3)
    return len(first) > 1 and all_match(first, recent) and all_match(column.distinct, recent)


def holds_integers(column: Column) -> bool:
    return all_match(column.first(20), r"^\d+$") and all_match(column.distinct, r"^\d+$")


def holds_utilities(column: Column) -> bool:
    cells = {keyword(cell).replace("_", "-") for cell in column.distinct[:100].to_pylist()}
    return not cells.isdisjoint(TRADERS["utility"].words)


def counts_rows(column: Column) -> bool:
    """Whether it holds the row numbers that R and pandas write."""
    if column.is_unnamed:
        return holds_integers(column)
    if column.key not in _ROW_NUMBERS:
        return False
    cells = column.first(100).to_pylist()
    return any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def rows_repeat(columns: list[Column]) -> bool:
    """Whether two rows agree in all of the columns."""
    axes = [(column.codes, len(column.distinct)) for column in columns]
    if math.prod(size for _, size in axes) >= 2**63:
        return bool(pd.DataFrame(dict(enumerate(codes for codes, _ in axes))).duplicated().any())
    return not columns or bool(repeated(cell_numbers(axes)).any())
