"""Reading an economy from a folder of tables, a single table or a workbook."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from tokeneq.economy.economy import Economy
from tokeneq.errors import InputError, require_one_of
from tokeneq.io.economies.matrices import read_matrix
from tokeneq.io.economies.schema import ECONOMY_TABLES, NAMED_TABLES, POLICY, Field
from tokeneq.io.economies.settings import read_named_table, read_policy
from tokeneq.io.tables.formats import read_tables
from tokeneq.io.tables.sources import Source, load_sources
from tokeneq.io.tables.table import Table

_Read = TypeVar("_Read")


def read_economy(
    path: str | Path, *, decimal: str | None = None, encoding: str | None = None, **policy: Any
) -> Economy:
    """Keywords such as `tax_rate=0.1` override the policy table.

    `decimal` (`point` or `comma`) and `encoding` settle files that are ambiguous by themselves.
    """
    for name in policy:
        require_one_of("A policy parameter", name, POLICY)
    return economy_from(EconomyTables(economy_sources(path), decimal, encoding).arguments(), policy)


def economy_sources(path: str | Path, known: tuple[str, ...] = ECONOMY_TABLES) -> dict[str, Source]:
    sources = load_sources(path, known)
    if not sources.keys() & {"", "endowments"}:
        raise InputError(f"{path} has no endowments table, such as endowments.csv.")
    return sources


def economy_from(arguments: Mapping[str, Any], overrides: Mapping[str, Any]) -> Economy:
    overrides = {name: value for name, value in overrides.items() if value is not None}
    economy = Economy(**{**arguments, **overrides})
    economy.refuse_idle(overrides)
    return economy


class EconomyTables:
    """Reads each table as far as it can, so that every fault is told at once."""

    def __init__(
        self,
        sources: Mapping[str, Source],
        decimal: str | None = None,
        encoding: str | None = None,
        known: tuple[str, ...] = ECONOMY_TABLES,
    ) -> None:
        self.tables, self.faults = read_tables(sources, known, "endowments", encoding)
        self.decimal = decimal
        self.endowments = self.read("endowments", lambda table: read_matrix(table, decimal))
        self.names = self.endowments.names if self.endowments else None

    def read(self, name: str, reader: Callable[[Table], _Read]) -> _Read | None:
        if (table := self.tables.pop(name, None)) is None:
            return None
        try:
            return reader(table)
        except InputError as error:
            table.faults = list(dict.fromkeys([*table.faults, *error.faults]))
            return None
        finally:
            self.faults += table.faults

    def frame(self, name: str) -> pd.DataFrame | None:
        matrix = self.read(name, lambda table: read_matrix(table, self.decimal, self.names))
        return None if matrix is None else matrix.to_frame()

    def named(self, name: str, kind: str, fields: Mapping[str, Field]) -> dict[str, Any]:
        known = None if self.names is None else self.names.get(kind, pd.Index([]))
        found = self.read(
            name, lambda table: read_named_table(table, kind, fields, known, self.decimal)
        )
        return found or {}

    def arguments(self) -> dict[str, Any]:
        """Keyword arguments for Economy. Raises with every fault found so far."""
        arguments: dict[str, Any] = {"weights": self.frame("preferences")}
        for name, (kind, fields) in NAMED_TABLES.items():
            arguments |= self.named(name, kind, fields)
        arguments |= self.read("policy", lambda table: read_policy(table, self.decimal)) or {}
        if self.faults or self.endowments is None:
            raise InputError(self.faults)
        names = {f"{kind}s": index for kind, index in self.endowments.names.items()}
        return {"endowments": self.endowments.values, **names, **arguments}
