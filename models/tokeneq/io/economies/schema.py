"""What only an economy's files have: tables and headings, and what a user can say of their layout.

The inputs themselves are declared in `tokeneq.economy.schema`.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import pandas as pd

from tokeneq.economy.names import keyword
from tokeneq.economy.schema import COLUMNS, KINDS, NAMED_TABLES, POLICY
from tokeneq.errors import InputError, listed, suggestion
from tokeneq.io.tables.sources import FIRM_TABLES, RECORD_TABLE
from tokeneq.io.tables.table import Table

EXCHANGE_TABLES = ("endowments", "preferences", "subsistence", *NAMED_TABLES, "nests", "policy")
ECONOMY_TABLES = (*EXCHANGE_TABLES, *FIRM_TABLES, RECORD_TABLE)
# Beside the endowments these are goods, as they were before they had another meaning.
_LATER = ("size", "firm_nest", "tax_firms", "equivalence_elasticity")
# By heading, the settings that may stand beside the endowments too.
SETTINGS = {field.name: field for field in COLUMNS if field.name not in _LATER}
POLICY_HEADINGS = {name: field for name, field in POLICY.items() if name not in _LATER}
# Those whose heading says what they are. A column `group` may as well name the traders or goods.
ATTRIBUTES = {name: field for name, field in SETTINGS.items() if name != "group"}
PERIOD_ORDER = "period_order"  # in the policy table, though it is about reading
# Over the numbers of a long table.
VALUE_HEADINGS = (
    "quantity", "value", "amount", "weight", "quantities", "values", "weights", "qty", "endowment",
    "endowments", "holding", "holdings", "preference", "obs_value", "freq",
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The keywords of `read_economy` that describe the tables. Each is also a flag."""

    trader_column: str | None = None
    good_column: str | None = None
    period_column: str | None = None
    value_column: str | None = None
    ignore_columns: Sequence[str] = ()
    transpose: bool = False  # goods come first, and traders second or across
    period_order: str | Sequence[str] | None = None

    def stated(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in LAYOUT if getattr(self, name)}

    def roles(self) -> dict[str, str]:
        """By the keyword of a heading, what its column was said to hold."""
        named = {role: getattr(self, f"{role}_column") for role in (*KINDS, "value")}
        roles = {keyword(heading): role for role, heading in named.items() if heading}
        if len(roles) < sum(map(bool, named.values())):
            raise InputError(
                "One column was named for two purposes. Give --trader-column, --good-column and "
                "the like each a different heading."
            )
        return roles

    def apply_to(self, tables: Mapping[str, Table], faults: list[str]) -> None:
        """Drop the columns to be ignored. A heading that was named must be found."""
        ignored = set(map(keyword, self.ignore_columns))
        if "endowments" in tables:
            _require(ignored, tables.values(), "No table has a", faults)
            _require(set(self.roles()), [tables["endowments"]], "The endowments have no", faults)
        for table in tables.values() if ignored else ():
            table.columns = [column for column in table.columns if column.key not in ignored]
            if not table.columns:
                raise InputError(f"{table.label} has no columns but those to be ignored.")


def _require(keys: set[str], tables: Iterable[Table], lack: str, faults: list[str]) -> None:
    columns = [column for table in tables for column in table.columns] if keys else []
    if missing := keys.difference(column.key for column in columns):
        titles = [column.heading for column in columns]
        hint = suggestion(min(missing), titles) or f" The headings are {listed(titles, 10)}."
        raise InputError([*faults, f"{lack} column {min(missing)!r}.{hint}"])


LAYOUT = tuple(one.name for one in fields(Layout))


READING = ("decimal", "encoding", *LAYOUT)


USUAL = Layout()


def layout_of(options: Mapping[str, Any]) -> Layout:
    """The layout among other options. Its names are text, as those of tables are."""
    given = {name: options[name] for name in LAYOUT if options.get(name) is not None}
    for name, value in given.items():
        if name == "transpose":
            given[name] = bool(value)
        elif name.endswith("_column") or not pd.api.types.is_list_like(value):
            given[name] = (str(value),) if name == "ignore_columns" else str(value)
        else:
            given[name] = tuple(map(str, value))
    return Layout(**given)


@dataclass
class Clues:
    """What is known about an economy when one of its tables is read."""

    layout: Layout
    decimal: str | None
    roles: dict[str, str]  # by a heading's keyword: from the layout, and then from the endowments
    goods: set[str]  # keywords that are surely goods, whatever else they might mean
    listed_names: dict[str, set[str]]  # by kind: keywords from the traders and goods tables
    names: dict[str, pd.Index] | None = None  # of the endowments, by kind, once they are read
    is_first: bool = True  # the table is the endowments

    def known(self, kind: str) -> Collection[str]:
        return () if self.names is None else self.names.get(kind, ())
