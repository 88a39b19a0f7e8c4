"""The columns of a table of traders by goods, while it is being settled which hold names."""

import math

import pandas as pd

from tokeneq.economy.vocabulary import is_identifier, kind_of
from tokeneq.io.economies import headings
from tokeneq.io.economies.layout import KINDS, Clues
from tokeneq.io.economies.schema import ATTRIBUTES, VALUE_HEADINGS
from tokeneq.io.tables.labels import cell_numbers, repeated
from tokeneq.io.tables.table import Column, Table

Keys = dict[str, Column]  # the columns of names, by kind
OTHER_SIDE = {"trader": "good", "good": "trader"}


def rows_repeat(columns: list[Column]) -> bool:
    """Whether two rows agree in all of the columns."""
    axes = [(column.codes, len(column.distinct)) for column in columns]
    if math.prod(size for _, size in axes) >= 2**63:
        return bool(pd.DataFrame(dict(enumerate(codes for codes, _ in axes))).duplicated().any())
    return not columns or bool(repeated(cell_numbers(axes)).any())


class Roles:
    """Begins with the columns that the user named, or headed `trader`, `good` or `period`."""

    def __init__(self, table: Table, clues: Clues) -> None:
        self.table, self.clues = table, clues
        self.place = {column: k for k, column in enumerate(table.columns)}
        self.keys: Keys = {}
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
                self.leading += [column] * is_leading
            elif is_leading and not column.is_unnamed and column.key not in ATTRIBUTES:
                is_leading = headings.holds_words(column) or headings.counts_rows(column)

    def _usual_kind(self, column: Column) -> str | None:
        kind = None if column.key in self.clues.roles else kind_of(column.heading)
        may_be_good = column.key in self.clues.goods or column.key in headings.OFTEN_GOODS
        return None if kind and may_be_good and column.holds_numbers else kind

    def take(self, kind: str, column: Column) -> None:
        self.keys[kind] = column
        self.table.columns = [other for other in self.table.columns if other is not column]

    @property
    def sides(self) -> Keys:
        """The columns of traders and of goods that have been found."""
        return {kind: column for kind, column in self.keys.items() if kind in OTHER_SIDE}

    def rows_need_more_names(self, *further: Column) -> bool:
        return rows_repeat([*self.keys.values(), *self.usual["period"], *further])

    def surely_names(self, column: Column) -> bool:
        """Under a usual word, numbers may still be quantities: `household` can be a good."""
        if is_identifier(column.heading) or (not self.sides and self.place[column] == 0):
            return True
        return not column.holds_numbers and not headings.holds_utilities(column)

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
