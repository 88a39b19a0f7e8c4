"""Which columns of a table name the period."""

import pyarrow as pa
import pyarrow.compute as pc

from tokeneq.economy.vocabulary import CALENDAR_UNITS, is_identifier, word_of
from tokeneq.errors import listed
from tokeneq.io.economies import headings
from tokeneq.io.economies.roles import Roles, rows_repeat
from tokeneq.io.tables.table import Column, Table

_CAN_BE_OWNED = ("time", "date", "day", "t")


def find_periods(roles: Roles) -> None:
    table, usual = roles.table, roles.usual["period"]
    chosen = [roles.keys["period"]] if "period" in roles.keys else []
    if chosen and chosen[0].key in roles.clues.roles:
        spare = [one for one in usual if headings.holds_years(one) or not one.holds_numbers]
        table.pass_over(spare, f"as {chosen[0].heading!r} names the periods")
        usual = [column for column in usual if column not in spare]
    # Those that may be goods come last, when it is known whether the rows need them.
    for column in sorted(usual, key=lambda one: word_of(one.heading) in _CAN_BE_OWNED):
        if len(roles.sides) == 2 or _names_periods(roles, column, chosen):
            chosen.append(column)
    if chosen:
        roles.keys["period"] = one_period_column(table, chosen)
        table.columns = [other for other in table.columns if other not in chosen]


def _names_periods(roles: Roles, column: Column, chosen: list[Column]) -> bool:
    """In a wide table, where a column of numbers might instead be a good."""
    table, word, years = roles.table, word_of(column.heading), headings.holds_years(column)
    is_plain = pc.any(pc.match_substring_regex(column.distinct, r"^\d+([.,]\d*)?$")).as_py()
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
        or (chosen and _determines(chosen[-1], column))
    ):
        table.note(f"{column.heading!r} is read as the period. {headings.if_a_good(column)}")
        return True
    table.refuse(
        "this may name the period or be a good. If it names the period, pass --period-column; "
        f"if it is neither, --ignore-column. {headings.if_a_good(column)}",
        column,
    )


def _determines(fine: Column, coarse: Column) -> bool:
    pairs = pc.binary_join_element_wise(fine.text, coarse.text, pa.scalar("\0", fine.text.type))
    return len(pairs.unique()) == len(fine.distinct)


def one_period_column(table: Table, columns: list[Column]) -> Column:
    """A year and a quarter are joined into one name. A year beside a date is passed over."""
    if len(columns) == 1:
        return columns[0]
    units = [word_of(column.heading) for column in columns]
    finest = max(columns, key=lambda column: len(column.distinct))
    is_calendar = len(set(units).intersection(CALENDAR_UNITS)) == len(units)
    if not is_calendar and all(_determines(finest, column) for column in columns):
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
        counted = column.holds_numbers and not headings.holds_years(column)
        parts += [pa.scalar(unit or "period", space.type)] * counted + [text]
    joined = pc.binary_join_element_wise(*parts, space).fill_null("")
    return Column(" and ".join(column.heading for column in columns), joined)
