"""What an economy's other tables show about the meaning of its endowments."""

from collections.abc import Mapping

from tokeneq.economy.vocabulary import is_identifier, kind_of
from tokeneq.io.economies.headings import holds_years, is_reserved
from tokeneq.io.economies.layout import KINDS
from tokeneq.io.economies.schema import ATTRIBUTES, VALUE_HEADINGS
from tokeneq.io.tables.names import keyword
from tokeneq.io.tables.table import Column, Table

_MOST_NAMES = 1000  # they are only a sign of which way round a table is
_NAMING_GOODS = {"goods", "prices", "preferences", "holdings", "subsistence"}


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
    if not (own.holds_numbers and other.holds_numbers) or (holds_years(own) and holds_years(other)):
        return False
    cells = [{cell.removesuffix(".0") for cell in one.distinct.to_pylist()} for one in (own, other)]
    return cells[0].isdisjoint(cells[1]) or (own.key in ATTRIBUTES and not cells[1] <= cells[0])
