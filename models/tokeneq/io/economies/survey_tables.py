"""An observation's tables: those of an economy, with the columns that a survey adds."""

from collections.abc import Mapping, MutableMapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from tokeneq.errors import InputError, listed, suggestion
from tokeneq.io.economies.assembly import EconomyTables
from tokeneq.io.economies.empty_rows import empty_cells, with_empty_rows_as_zeros
from tokeneq.io.economies.layout import Layout
from tokeneq.io.economies.matrices import Matrix
from tokeneq.io.economies.schema import Field
from tokeneq.io.economies.settings import Settings, read_settings
from tokeneq.io.tables.folders import is_second_choice
from tokeneq.io.tables.labels import labels_in
from tokeneq.io.tables.names import keyword
from tokeneq.io.tables.numbers import Numbers
from tokeneq.io.tables.spellings import matched
from tokeneq.io.tables.table import Table

OWNED = "owned"  # the endowments, where another table gives the names
_WEIGHTS = (
    "count", "weight", "weights", "household_weight", "hh_weight", "sample_weight",
    "sampling_weight", "survey_weight", "wgt",
)  # fmt: skip
_WEIGHT, _INCOME = Field("count", 0.0), Field("income")
_OF_HOUSEHOLDS = dict.fromkeys(_WEIGHTS, _WEIGHT) | {"income": _INCOME, "frisch": Field("frisch")}
_OF_GOODS = {"income_elasticity": Field("income_elasticity")}


@dataclass(frozen=True, kw_only=True)
class SurveyLayout(Layout):
    main: str = "endowments"  # the table that names the traders and goods
    weight_column: str | None = None
    income_column: str | None = None

    def apply_to(self, tables: Mapping[str, Table], faults: list[str]) -> None:
        """The main table takes the place that the endowments have in an economy."""
        if self.main != "endowments" and isinstance(tables, MutableMapping):
            if "endowments" in tables:
                tables[OWNED] = tables.pop("endowments")
            if self.main in tables:
                tables["endowments"] = tables.pop(self.main)
            weights = tables.get("preferences")
            if weights and is_second_choice(weights.label) and "traders" not in tables:
                tables["traders"] = tables.pop("preferences")  # weights.csv: the households'
        super().apply_to(tables, faults)


class SurveyTables(EconomyTables):
    """Needs a SurveyLayout."""

    @property
    def _layout(self) -> SurveyLayout:
        return cast("SurveyLayout", self._clues.layout)

    def _household_fields(self, name: str) -> dict[str, Field]:
        """A column that the user names takes the place of those with the usual headings."""
        table, fields = self.tables.get(name), dict(_OF_HOUSEHOLDS)
        keys = {column.key for column in table.columns} if table else set()
        layout = self._layout
        for heading, field in ((layout.weight_column, _WEIGHT), (layout.income_column, _INCOME)):
            if heading is not None and keyword(heading) in keys:
                fields = {key: other for key, other in fields.items() if other != field}
                fields[keyword(heading)] = field
        if layout.main == "endowments":
            fields.pop("count", None)  # as in any economy
        return {key: field for key, field in fields.items() if key in keys}

    def named(self, name: str, kind: str, fields: Mapping[str, Field]) -> Settings:
        if name == "traders":
            fields = {**fields, **self._household_fields(name)}
            self._refuse_two_weights(name, fields)
        return super().named(name, kind, {**fields, **(_OF_GOODS if name == "goods" else {})})

    def _refuse_two_weights(self, name: str, fields: Mapping[str, Field]) -> None:
        columns = self.tables[name].columns if name in self.tables else []
        weights = [c for c in columns if c.key in fields and fields[c.key].argument == "count"]
        if len(weights) > 1:
            raise InputError(
                f"{self.tables[name].label}: {listed(one.heading for one in weights)} could each "
                "be the households' weight. Pass over all but one with --ignore-column."
            )

    def _matrix(self, name: str) -> Matrix | None:
        if not self._clues.is_first:
            return super()._matrix(name)
        self._beside: Settings = {}
        self._require_named_columns()
        if (table := self.tables.get(name)) is None or self._layout.main == "endowments":
            return super()._matrix(name)
        fields = self._household_fields(name)
        self._refuse_two_weights(name, fields)
        beside = [column for column in table.columns if column.key in fields]
        columns = with_empty_rows_as_zeros([c for c in table.columns if c not in beside])
        table.columns = list(columns)
        if (matrix := super()._matrix(name)) is None or self.faults or not beside:
            return matrix
        roles = {"trader": "trader"} | self._clues.roles
        key = next((one for one in columns if roles.get(one.key) == "trader"), columns[0])
        beside = [column.without_na() for column in beside]
        rows = np.flatnonzero(np.any([~empty_cells(column) for column in beside], axis=0))
        numeric = [column for column in table.columns if column.holds_numbers]
        part = table.take(rows, [key, *beside])
        names = matched(part, labels_in(part, "trader", part.columns[0]), matrix.names)
        numbers = Numbers(part, [*numeric, *beside], self._clues.decimal)
        by_heading = {column.key: (column, fields[column.key]) for column in part.columns[1:]}
        self._beside = read_settings(part, numbers, names, by_heading)
        self.faults += table.faults
        for column in beside:
            meaning = "weight" if fields[column.key] is _WEIGHT else fields[column.key].argument
            table.note(f"{column.heading!r} is read as each household's {meaning}, not as a good.")
        return matrix

    def _require_named_columns(self) -> None:
        tables = [self.tables[name] for name in ("endowments", "traders") if name in self.tables]
        titles = {column.key: column.heading for table in tables for column in table.columns}
        for heading in filter(None, (self._layout.weight_column, self._layout.income_column)):
            if tables and keyword(heading) not in titles:
                hint = suggestion(heading, titles.values())
                raise InputError(f"{tables[0].label} has no column {heading!r}.{hint}")

    def arguments(self) -> dict[str, Any]:
        arguments = super().arguments()
        if twice := sorted(arguments.keys() & self._beside.keys()):
            raise InputError(
                f"{self._labels['endowments']}: the households' {name.replace('count', 'weight')} "
                "is in another table too. Keep the one meant."
                for name in twice
            )
        return arguments | self._beside
