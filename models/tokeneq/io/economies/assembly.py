"""Putting an economy's tables together as the arguments of `Economy`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd

from tokeneq.errors import InputError, listed
from tokeneq.io.economies.evidence import goods_named_elsewhere, names_any, names_listed
from tokeneq.io.economies.first_release import is_written_by_us
from tokeneq.io.economies.layout import USUAL, Clues, Layout
from tokeneq.io.economies.matrices import Matrix, read_matrix
from tokeneq.io.economies.policy import read_policy
from tokeneq.io.economies.schema import (
    ATTRIBUTES,
    ECONOMY_TABLES,
    NAMED_TABLES,
    PERIOD_ORDER,
    Field,
)
from tokeneq.io.economies.settings import Settings, read_named_table
from tokeneq.io.tables.folders import is_second_choice
from tokeneq.io.tables.formats import read_tables
from tokeneq.io.tables.names import keyword
from tokeneq.io.tables.sources import Source
from tokeneq.io.tables.table import Table

_Read = TypeVar("_Read")


class EconomyTables:
    """Reads each table as far as it can, so that every fault is told at once.

    With `literal`, the files are read as the first release read them.
    """

    def __init__(
        self,
        sources: Mapping[str, Source],
        decimal: str | None = None,
        encoding: str | None = None,
        layout: Layout = USUAL,
        known: tuple[str, ...] = ECONOMY_TABLES,
        literal: bool = False,
    ) -> None:
        self.tables, self.faults = read_tables(sources, known, known[0], encoding)
        for name in self.tables.keys() - {"endowments"} if literal else ():
            if is_second_choice(self.tables[name].label):
                del self.tables[name]
        layout.apply_to(self.tables, self.faults)
        self._labels = {name: self.tables[name].label for name in known if name in self.tables}
        as_saved = not (layout.roles() or layout.transpose) and is_written_by_us(self.tables)
        for table in self.tables.values():
            table.literal = literal or as_saved
        goods, names = goods_named_elsewhere(self.tables), names_listed(self.tables)
        self._policy = self._read("policy", lambda table: read_policy(table, decimal)) or {}
        order = self._policy.pop(PERIOD_ORDER, None)
        layout = replace(layout, period_order=layout.period_order or order)
        self._clues = Clues(layout, decimal, layout.roles(), goods, names)
        self._settings: Settings = {}
        self.endowments = self._matrix("endowments")
        self._clues.is_first = False
        if self.endowments is not None:
            self._clues.names = self.endowments.names
            self._clues.goods = set(map(keyword, self.endowments.names["good"]))
        self._pass_over_other_weights()

    @property
    def labels(self) -> list[str]:
        """The files or sheets that are read."""
        return list(self._labels.values())

    def _pass_over_other_weights(self) -> None:
        """A table called `weights` that names no good holds something else, such as a survey's."""
        table = self.tables.get("preferences")
        if table is None or self.endowments is None or not is_second_choice(table.label):
            return
        if not names_any(table, self._clues.goods):
            table.note("not read as the preferences, since it names none of the goods.")
            del self.tables["preferences"], self._labels["preferences"]

    def _read(self, name: str, reader: Callable[[Table], _Read]) -> _Read | None:
        if (table := self.tables.pop(name, None)) is None:
            return None
        try:
            return reader(table)
        except InputError as error:
            table.faults = list(dict.fromkeys([*table.faults, *error.faults]))
            return None
        finally:
            self.faults += table.faults

    def _matrix(self, name: str) -> Matrix | None:
        if matrix := self._read(name, lambda table: read_matrix(table, self._clues)):
            self._add(name, matrix.settings)
        return matrix

    def _add(self, table: str, settings: Settings) -> None:
        """A setting may stand in two tables, if they agree."""
        for argument, values in settings.items():
            if self.faults or (earlier := self._settings.setdefault(argument, values)) is values:
                continue
            shared = earlier.index.intersection(values.index)
            if (differ := shared[earlier[shared].to_numpy() != values[shared].to_numpy()]).size:
                name = next(k for k, (_, field) in ATTRIBUTES.items() if field.argument == argument)
                self.faults.append(
                    f"{self._labels[table]}: the {name} of {listed(differ)} is not the one beside "
                    f"the endowments or weights. Keep the one meant; if {name} is a good, write "
                    f"'{name} there."
                )
            self._settings[argument] = pd.concat([earlier, values.drop(shared)])

    def frame(self, name: str) -> pd.DataFrame | None:
        """A table of traders by goods, with the endowments' names."""
        matrix = self._matrix(name)
        return None if matrix is None else matrix.to_frame()

    def named(self, name: str, kind: str, fields: Mapping[str, Field]) -> Settings:
        """A table with a row for each trader, good or period."""
        found = self._read(name, lambda table: read_named_table(table, kind, fields, self._clues))
        return found or {}

    def arguments(self) -> dict[str, Any]:
        """Keyword arguments for Economy. Raises with every fault found so far."""
        weights = self.frame("preferences")
        for name, (kind, fields) in NAMED_TABLES.items():
            self._add(name, self.named(name, kind, fields))
        if self.faults or self.endowments is None:
            raise InputError(self.faults)
        names = {f"{kind}s": index for kind, index in self.endowments.names.items()}
        values = {"endowments": self.endowments.values, "weights": weights}
        return {**values, **names, **self._settings, **self._policy}
