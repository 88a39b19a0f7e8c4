"""Reading an economy from a folder of tables, a single table or a workbook.

`EconomyTables` reads the policy and then the endowments, whose names every other table must keep
to, and puts all of them together as the arguments of `Economy`.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from tokeneq.economy.economy import Economy
from tokeneq.economy.firms import SIDES, Firms
from tokeneq.economy.names import keyword
from tokeneq.economy.parameters import economy_from
from tokeneq.economy.schema import (
    BY_ARGUMENT,
    NAMED_TABLES,
    POLICY,
    Field,
    fields_of,
    grouping,
    with_firms,
)
from tokeneq.errors import InputError, listed, require_one_of
from tokeneq.io.economies.firms import read_firms, read_side
from tokeneq.io.economies.literal import LITERAL_TABLES, is_written_by_us
from tokeneq.io.economies.matrices import Matrix, read_matrix
from tokeneq.io.economies.record import read_record
from tokeneq.io.economies.schema import (
    ECONOMY_TABLES,
    PERIOD_ORDER,
    READING,
    SETTINGS,
    USUAL,
    Clues,
    Layout,
    layout_of,
)
from tokeneq.io.economies.settings import (
    Settings,
    is_for_everyone,
    read_common_needs,
    read_named_table,
    read_nests,
    read_policy,
)
from tokeneq.io.economies.shapes import goods_named_elsewhere, names_any, names_listed
from tokeneq.io.saved import refuse_other_kinds
from tokeneq.io.tables.reading import read_tables
from tokeneq.io.tables.sources import RECORD_TABLE, Source, is_second_choice, load_sources
from tokeneq.io.tables.table import Table

_Read = TypeVar("_Read")
_NEVER_LITERAL = ("subsistence", "nests", "firm_nests")
_OVERRIDES = (*POLICY, "good_tax_rates")


def read_economy(
    path: str | Path, *, decimal: str | None = None, encoding: str | None = None, **policy: Any
) -> Economy:
    r"""Read a folder of tables, a zipped folder, a workbook, or one table of endowments.

    Whatever was passed over or put in another order is told in an `InputNote` warning.

    Tables. One called `weights` is read as `preferences` if it names any of the goods. If a table
    is there twice, `preferences` is preferred to `weights`, and any other format to Stata. Without
    a sheet `endowments`, the one called `Data` is read, or else the only one with numbers. Others
    are named in a note, and a misspelt name is an error. What stands in two tables must agree.

    Layout. A table with columns for traders and goods may have a column for each period, and `year`
    and `quarter` together name one. Of two columns that name traders, the one that tells more rows
    apart is used. Where headings say nothing, traders come first, unless other tables show
    otherwise; a wide table with an unknown first heading is refused. `group` can stand beside wide
    endowments only if it holds words. Footnotes are up to 50 last rows that begin with `Source:`,
    `Note:` or `*`, or hold only a sentence.

    Firms. `firms` and `firm_nests` are read only beside `firm_inputs` or `firm_outputs`. In those,
    `activity`, `industry`, `sector` and `producer` may stand for `firm`, and a wide table may have
    a column for each firm. Wide preferences may then leave out the goods that nobody wants.

    Periods. `Nov`, `Dec`, `Jan` keep the file's order, as they may cross a new year. If dates such
    as `01/02/2020` can be ordered in two ways, the file's order must be one of them.

    Cells. Names that differ only in the kind of space, quote or dash, or in Unicode form, are one
    name, unless a table lists both. `NA` is empty except among names. A tax rate takes no currency,
    and a bare one from 2 to 5 is taken as written, with a note. A formula's saved 0 or empty text
    is believed only if a spreadsheet saved the file. In Stata a labelled 0 among unlabelled numbers
    is 0, unless the label says that it is missing, and two codes with one label stay apart, as
    `Other (2)` and `Other (3)`.

    Args:
        path: The folder or file.
        decimal: `"point"` or `"comma"`, for files that do not show which they use.
        encoding: That of files which are not Unicode, such as `"cp1250"`.
        **policy: Parameters that override the policy table, such as `tax_rate=0.1` for 10%, or
            `good_tax_rates={"food": 0}`, and keywords that settle an ambiguous table:
            `trader_column`, `good_column`, `period_column` and `value_column`, each a heading;
            `ignore_columns`, a list of headings; `transpose=True`, if the goods come first and the
            traders second or across; and `period_order`, which is `"time"`, `"file"`,
            `"day-first"`, `"month-first"` or a list of the periods.

    Returns:
        The economy.

    Raises:
        InputError: With every fault that was found, and its file, row and column.

    Examples:
        >>> import tokeneq
        >>> from pathlib import Path
        >>> _ = Path("fruit.csv").write_text("trader,apples,pears\nA,90,30\nB,10,70\n")
        >>> tokeneq.read_economy("fruit.csv", tax_rate=0.2, tokens=6)
        <Economy: 2 traders, 2 goods; tax of 20% on purchases; 12 tokens issued>
    """
    return read_with_labels(path, {"decimal": decimal, "encoding": encoding, **policy})[0]


def read_with_labels(
    path: str | Path, options: Mapping[str, Any], literal: bool = False
) -> tuple[Economy, list[str]]:
    """The economy of `read_economy`'s keywords, and the files or sheets that it came from."""
    tables = tables_at(path, options, literal)
    overrides = {name: value for name, value in options.items() if name in _OVERRIDES}
    return economy_from(tables.arguments(), overrides), tables.labels


def economy_sources(path: str | Path, known: tuple[str, ...] = ECONOMY_TABLES) -> dict[str, Source]:
    refuse_other_kinds(Path(path), "economy")
    sources = load_sources(path, known)
    if not sources.keys() & {"", "endowments"}:
        raise InputError(
            f"{path} has no endowments table, such as endowments.csv. If the economy is in one "
            "file or in a folder within, give the path of that."
        )
    return sources


class EconomyTables:
    """Reads each table as far as it can, so that every fault is told at once.

    With `literal`, the files are read as version 0.1.0 read them.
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
            if is_second_choice(self.tables[name].label) or name not in LITERAL_TABLES:
                del self.tables[name]
        layout.apply_to(self.tables, self.faults)
        self._labels = {name: self.tables[name].label for name in known if name in self.tables}
        as_saved = not (layout.roles() or layout.transpose) and is_written_by_us(self.tables)
        for name, table in self.tables.items():
            table.literal = (literal or as_saved) and name not in _NEVER_LITERAL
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
        self._of_firms = self._firm_tables()

    def _firm_tables(self) -> dict[str, Any]:
        """The arguments of `Firms` that name goods. Other tables may then use those names too."""
        present = [side for side in SIDES if f"firm_{side}s" in self._labels]
        if not present or self.endowments is None:
            return {}
        if len(present) < len(SIDES):
            [lacking] = set(SIDES) - set(present)
            self.faults.append(
                f"{self._labels[f'firm_{present[0]}s']} states firms, but there is no table "
                f"firm_{lacking}s. Every firm needs an input and an output."
            )
        tables: dict[str, Any] = {}
        for side in present:
            reader = partial(read_side, side=side, clues=self._clues)
            if (frames := self._read(f"firm_{side}s", reader)) is None:
                raise InputError(self.faults)  # every good that it names would seem misspelt
            tables |= frames
        goods, values = pd.Index(self._clues.known("good")), self.endowments.values
        values = np.pad(values, [(0, 0), (0, 0), (0, len(goods) - values.shape[2])])
        names = self.endowments.names | {"good": goods}
        self.endowments = self.endowments._replace(values=values, names=names)
        return tables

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
        # Few goods are necessities, and traders need not name what only firms use.
        has_firms = any(f"firm_{side}s" in self._labels for side in SIDES)
        every_good = name != "subsistence" and not has_firms
        if matrix := self._read(name, lambda table: read_matrix(table, self._clues, every_good)):
            self._add(name, matrix.settings)
        return matrix

    def _add(self, table: str, settings: Settings) -> None:
        """A setting may stand in two tables, if they agree."""
        for argument, values in settings.items():
            if self.faults or (earlier := self._settings.setdefault(argument, values)) is values:
                continue
            shared = earlier.index.intersection(values.index)
            if (differ := shared[earlier[shared].to_numpy() != values[shared].to_numpy()]).size:
                name = BY_ARGUMENT[argument].name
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

    def _subsistence(self) -> "pd.DataFrame | pd.Series[float] | None":
        if "subsistence" in self.tables and is_for_everyone(
            self.tables["subsistence"], self._clues
        ):
            return self._read("subsistence", lambda table: read_common_needs(table, self._clues))
        return self.frame("subsistence")

    def _nests(self, prefix: str, owner: str) -> pd.DataFrame | None:
        of_goods = self._settings.get(f"{prefix}nest", pd.Series())
        named = of_goods.unique().tolist()
        rows = self._read(f"{prefix}nests", lambda one: read_nests(one, self._clues, named, owner))
        stated = self._settings.get(f"{prefix}nest_elasticity", pd.Series()).index
        described = {
            *of_goods[of_goods.index.isin(stated)],
            *(() if rows is None else rows["nest"]),
        }
        if "NA" in of_goods.tolist() and "NA" not in described:  # R's word for an empty cell
            self._settings[f"{prefix}nest"] = of_goods[of_goods != "NA"]
        return rows

    def arguments(self) -> dict[str, Any]:
        """Keyword arguments for Economy. Raises with every fault found so far."""
        weights, needs = self.frame("preferences"), self._subsistence()
        for name, kind in NAMED_TABLES.items():
            fields = {key: field for key, field in SETTINGS.items() if field.table == name}
            if self._of_firms and kind == "good":
                fields = {key: with_firms(field) for key, field in fields_of(name).items()}
            for column in self.tables[name].columns if name == "traders" in self.tables else ():
                fields |= {column.key: field} if (field := grouping(column.heading)) else {}
            self._add(name, self.named(name, kind, fields))
        later: dict[str, Any] = {"subsistence": needs, "nests": self._nests("", "trader")}
        later["firm_nests"] = self._nests("firm_", "firm")
        later["calibration"] = self._read(
            RECORD_TABLE, lambda one: read_record(one, self._clues.decimal)
        )
        by_firm = self._read("firms", lambda table: read_firms(table, self._clues)) or {}
        if self.faults or self.endowments is None:
            raise InputError(self.faults)
        later["firms"] = Firms(**self._of_firms, **by_firm) if self._of_firms else None
        names = {f"{kind}s": index for kind, index in self.endowments.names.items()}
        values = {"endowments": self.endowments.values, "weights": weights}
        values |= {name: table for name, table in later.items() if table is not None}
        return with_groupings({**values, **names, **self._settings, **self._policy})


def with_groupings(arguments: dict[str, Any]) -> dict[str, Any]:
    """Those such as `group[region]` become the one argument `groupings`."""
    found = {name[6:-1]: arguments.pop(name) for name in list(arguments) if grouping(name)}
    return arguments | {"groupings": arguments.get("groupings", {}) | found} if found else arguments


def tables_at(path: str | Path, options: Mapping[str, Any], literal: bool = False) -> EconomyTables:
    """`options` are keywords of `read_economy`."""
    for name in options:
        require_one_of("A keyword", name, (*_OVERRIDES, *READING))
    decimal, encoding, layout = options.get("decimal"), options.get("encoding"), layout_of(options)
    return EconomyTables(economy_sources(path), decimal, encoding, layout, literal=literal)
