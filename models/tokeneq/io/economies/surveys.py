"""Reading a survey, or observed prices and holdings, for calibration.

An observation's tables are those of an economy, with the columns that a survey adds. Its main table
is first brought to a form that an economy's reader takes: what describes the households is set
aside, the goods that were named are chosen, a household that gave no answers spends nothing, and
repeated rows are added up.
"""

import re
import warnings
from collections.abc import Collection, Iterable, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tokeneq.analysis.calibration.screening import (
    ON_NEGATIVES,
    may_be_weight,
    missing_value_codes,
    role_of,
)
from tokeneq.arrays import Flags
from tokeneq.economy.names import is_identifier, is_total, keyword, kind_of, word_of
from tokeneq.economy.schema import TRADERS, Field, grouping
from tokeneq.errors import InputError, InputNote, listed, require_one_of, suggestion
from tokeneq.io.economies import shapes
from tokeneq.io.economies.input_output import read_bridge, read_flows, without
from tokeneq.io.economies.matrices import Matrix
from tokeneq.io.economies.reading import EconomyTables, with_groupings
from tokeneq.io.economies.schema import ATTRIBUTES, EXCHANGE_TABLES, LAYOUT, Layout, layout_of
from tokeneq.io.economies.settings import Settings, read_settings
from tokeneq.io.tables.labels import labels_in, matched
from tokeneq.io.tables.numbers import Numbers
from tokeneq.io.tables.sources import Source, is_second_choice, load_sources
from tokeneq.io.tables.table import (
    NUMBER_LIKE,
    Column,
    Table,
    any_match,
    holds_words,
    matches,
    text_array,
)
from tokeneq.io.tables.workbooks import is_workbook, read_workbook

_EMPTY = r"^(NA|NaN|nan|\.)?$"  # as R, pandas and Stata write a missing number

_OWNED = "owned"  # the endowments, where another table gives the names
_OF_HOUSEHOLDS = {
    "weight": Field("count", lowest=0),
    "income": Field("income"),
    "frisch": Field("frisch"),
    "group": TRADERS["group"],
    "size": TRADERS["size"],
}
_OF_GOODS = {"income_elasticity": Field("income_elasticity")}
_PRICE = Field("prices", lowest=0, lowest_allowed=False)
_AMOUNTS = ("spending", "expenditure", "spent", "value", "amount")
_PLACES = ("region", "state", "province", "district", "county", "village")
_JOINT = "_"  # between the parts of a name: a spreadsheet would make a date of 1-2 or 1/2

_MAIN_TABLES = ("spending", "endowments", "holdings")  # the first that is there gives the names
_TABLES = tuple(dict.fromkeys([*_MAIN_TABLES, *EXCHANGE_TABLES, "prices"]))
_ADVICE = {  # to follow the first fault of each kind
    "is negative;": ON_NEGATIVES,
    r"'(\d+ ?[-–] ?\d+|\d+\+|<\d+)' is not a": (
        "If the column sorts the households into bands, pass --group-column or --ignore-column."
    ),
}
_IF_WEIGHTS = "If it is the number of households that a row stands for, pass --weight-column."


def read_observation(
    path: str | Path | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    *,
    tables: Mapping[str, str | Path] | None = None,
    weight_column: str | None = None,
    income_column: str | None = None,
    group_column: str | Sequence[str] | None = None,
    size_column: str | None = None,
    goods: str | Sequence[str] = (),
    add_up: bool = False,
    as_given: bool = False,
    input_output: str | Path | None = None,
    make: str | Path | None = None,
    bridge: str | Path | None = None,
    **layout: Any,
) -> dict[str, Any]:
    r"""Read a survey, or observed prices and holdings, as arguments for `calibrate`.

    The columns that describe households stand beside the spending or in `traders`, which may be
    called `weights`. If several could be the survey weight, one must be named. What is given both
    as an argument and in a table is refused, except for the policy.

    Args:
        path: One table of spending, in money, or a folder or workbook of tables: those of an
            economy without `preferences`, with `spending`, or with `holdings` and `prices`.
        decimal: `"point"` or `"comma"`, for files that do not show which they use.
        encoding: That of files which are not Unicode, such as `"cp1250"`.
        tables: Further files, by the table that each holds, as in `{"goods": "elasticities.csv"}`.
        weight_column: The heading of the households' weights, if it is not `weight`.
        income_column: The heading of their incomes, if it is not `income`.
        group_column: The heading of their groups, if it is not `group`. Several give the economy's
            `groupings`.
        size_column: The heading of the number of people in each, to be kept with the economy.
        goods: The goods to read, as a list or with commas. `*` stands for any text, as in
            `"exp_*"`. Other columns are then passed over, whatever they hold.
        add_up: Add up the rows that repeat a household and good, as a diary's do.
        as_given: As for `calibrate`, to which it is passed on.
        input_output: The file of an input-output table, or of a use table. It needs no `path`. An
            empty cell or a dash is 0, and `ignore_columns` also leaves out its rows.
        make: The file of a make table.
        bridge: The file of a table with the columns category, product and perhaps share.
        **layout: Keywords that settle an ambiguous table, as for `read_economy`. Here
            `trader_column` may be several headings, which together name a household.

    Returns:
        Keyword arguments for `calibrate`.

    Raises:
        InputError: With every fault that was found, and its file, row and column.

    Examples:
        >>> import tokeneq
        >>> from pathlib import Path
        >>> _ = Path("survey.csv").write_text("household,food,fuel\nA,6,4\nB,3,9\n")
        >>> observed = tokeneq.read_observation("survey.csv")
        >>> tokeneq.calibrate(**observed, endowments="spending").economy.shape
        (1, 2, 2)
    """
    for name in layout:
        require_one_of("A keyword", name, LAYOUT)
    ignored, files = layout_of(layout).ignore_columns, {"input_output": input_output, "make": make}
    national = {name: read_flows(one, decimal, encoding) for name, one in files.items() if one}
    lines = {keyword(name) for one in national.values() for axis in one.axes for name in axis}
    layout["ignore_columns"] = [name for name in ignored if keyword(name) not in lines]
    if path is None and (layout["ignore_columns"] or not national):
        raise InputError(
            f"The table has no row or column {listed(layout['ignore_columns'])}."
            if national
            else "Give a survey, or an input-output table, or both."
        )
    national = {name: without(one, ignored) for name, one in national.items()}
    national |= {"bridge": read_bridge(bridge, decimal, encoding)} if bridge else {}
    if path is None:
        return national
    sources = load_sources(path, _TABLES)
    present = _tables_in(sources)
    for name, file in (tables or {}).items():
        require_one_of("A table", name, _TABLES)
        sources[name] = Source.load(Path(file))
    present |= sources.keys()
    if (main := next((name for name in _MAIN_TABLES if name in present), None)) is None:
        raise InputError(
            f"{path} has no spending table, such as spending.csv, and no holdings table. If the "
            "survey is one file, give the path of that."
        )
    if pd.api.types.is_list_like(layout.get("trader_column")):
        layout["trader_column"] = ",".join(map(str, layout["trader_column"]))
    groups = [group_column] if isinstance(group_column, str) else list(group_column or ())
    columns = {"weight": weight_column, "income": income_column, "size": size_column}
    columns |= {"group" if len(groups) == 1 else f"group[{one}]": one for one in groups}
    stated = _SurveyLayout(
        **layout_of(layout).stated(),
        main=main,
        columns={role: str(heading) for role, heading in columns.items() if heading is not None},
        goods=(goods,) if isinstance(goods, str) else tuple(map(str, goods)),
        add_up=add_up,
        as_given=as_given,
    )
    try:
        read = _SurveyTables(sources, decimal, encoding, stated, (main, *_TABLES, _OWNED))
        return _arguments(read, main, path) | national | ({"as_given": True} if as_given else {})
    except InputError as error:
        faults = [_speaking_of(main, fault) for fault in error.faults]
        for sign, advice in _ADVICE.items() if main == "spending" else ():
            if found := [k for k, fault in enumerate(faults) if re.search(sign, fault)]:
                faults.insert(found[0] + 1, advice)
        raise InputError(faults) from None


def _tables_in(sources: Mapping[str, Source]) -> set[str]:
    """The names of the tables in a single file."""
    if (source := sources.get("")) is None:
        return set()
    if not is_workbook(source.content):
        return {"spending"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputNote)  # they come again when it is read
        names = set(read_workbook(source, _TABLES, "spending"))
    return names - {"spending"} if "holdings" in names else names


def _speaking_of(main: str, fault: str) -> str:
    if main == "endowments":
        return fault
    fault = fault.replace(shapes.IF_MEMBERS, _IF_WEIGHTS)
    fault = fault.replace("in the endowments", f"in the {main} table")
    return fault.replace("he endowments have", f"he {main} table has")


@dataclass(frozen=True, kw_only=True)
class _SurveyLayout(Layout):
    main: str = "endowments"  # the table that names the traders and goods
    columns: Mapping[str, str] = field(default_factory=dict)  # headings, by what they hold
    goods: Sequence[str] = ()
    add_up: bool = False
    as_given: bool = False

    def apply_to(self, tables: Mapping[str, Table], faults: list[str]) -> None:
        """The main table takes the place that the endowments have in an economy."""
        if self.main != "endowments" and isinstance(tables, MutableMapping):
            if "endowments" in tables:
                tables[_OWNED] = tables.pop("endowments")
            if self.main in tables:
                tables["endowments"] = tables.pop(self.main)
            weights = tables.get("preferences")
            if weights and is_second_choice(weights.label) and "traders" not in tables:
                tables["traders"] = tables.pop("preferences")  # weights.csv: the households'
        if self.trader_column and "," in self.trader_column:
            for name, table in tables.items():
                self._join_names(table, self.trader_column, name == "endowments")
        super().apply_to(tables, faults)

    def _join_names(self, table: Table, heading: str, required: bool) -> None:
        """`psu,household` becomes one column, so headed."""
        has_all = all(_headed(table.columns, part) for part in heading.split(","))
        if _headed(table.columns, heading) or not (required or has_all):
            return
        columns = [_required([table], part) for part in heading.split(",")]
        texts = [pc.if_else(pc.equal(one.text, ""), None, one.text) for one in columns]
        names = pc.binary_join_element_wise(*texts, pa.scalar(_JOINT, pa.large_string()))
        joined = Column(heading, names.fill_null(""))
        if not names.null_count and not all(joined.determines(one) for one in columns):
            table.refuse(f"joined by {_JOINT!r}, two households would get one name.", joined)
        named = set(map(keyword, self.columns.values()))
        rest = [one for one in table.columns if one not in columns or one.key in named]
        table.columns = [joined, *rest]


class _SurveyTables(EconomyTables):
    """An economy's tables with the columns that a survey adds. It needs a `_SurveyLayout`."""

    @property
    def _layout(self) -> _SurveyLayout:
        return cast("_SurveyLayout", self._clues.layout)

    def named(self, name: str, kind: str, fields: Mapping[str, Field]) -> Settings:
        if name != "traders" or (table := self.tables.get(name)) is None:
            return super().named(name, kind, {**fields, **(_OF_GOODS if name == "goods" else {})})
        found = self._of_households(table)
        key = self._households(table) or table.columns[0]
        if "group" in self._beside and "group" in self._layout.columns and "group" in found:
            table.columns.remove(found.pop("group"))  # a part of the names, so in both tables
        if "size" in self._layout.columns:
            table.columns = [c for c in table.columns if c.key != "size" or c in found.values()]
        # A column that is named takes the place of the one with the usual heading.
        fields = {k: one for k, one in fields.items() if k not in found and k != "count"}
        if self._layout.main == "endowments" or "weight" not in found:
            fields["count"] = TRADERS["count"]
        if self._layout.goods:
            kept = [key, *found.values()]
            table.columns = [one for one in table.columns if one in kept or one.key in fields]
        for role, column in found.items():
            if role == "group" and column.key != role:  # it may serve another purpose too
                others = [one for one in table.columns if one.key != role]
                shared = column is key or list(found.values()).count(column) > 1
                table.columns = [one for one in others if shared or one is not column]
                table.columns.append(column := column.headed(role))
            fields.setdefault(column.key, _field(role))
        self._pass_over_design(table, [key, *found.values()])
        return super().named(name, kind, {"group": TRADERS["group"], **fields})

    def _matrix(self, name: str) -> Matrix | None:
        if not self._clues.is_first:
            if self._layout.goods and name in self.tables and name != "subsistence":
                self._choose_goods(self.tables[name], [])
            return super()._matrix(name)
        self._beside: Settings = {}
        tables = [self.tables[one] for one in (name, "traders") if one in self.tables]
        for heading in self._layout.columns.values() if tables else ():
            _required(tables, heading)
        if (table := self.tables.get(name)) is None or self._layout.main == "endowments":
            return super()._matrix(name)
        key = self._households(table)
        late = _headed(table.columns, "household")
        is_stated = self._layout.trader_column or self._goods_column(table)
        is_needed = key and not is_stated and not self._layout.add_up and shapes.rows_repeat([key])
        if late and is_needed and shapes.holds_integers(late) and not shapes.rows_repeat([late]):
            key, self._clues.roles[late.key] = late, "trader"  # and not the good of that name
        self._refuse_shared_names(table, key)
        if self._layout.goods:
            self._choose_rows(table)
            key = self._households(table)
        beside, whole = self._of_households(table), replace(table)
        if "group" in beside.keys() - self._layout.columns.keys():
            # It may name the households, or in a long table sort the goods.
            is_long = self._goods_column(table)
            if key is None or (is_long and not key.determines(beside["group"])):
                del beside["group"]
        table.columns = [c for c in table.columns if c is key or c not in beside.values()]
        if self._layout.goods:
            self._choose_goods(table, beside)
        else:
            self._pass_over_design(table, [key or table.columns[0]])
        for place, column in enumerate(table.columns):
            if key and is_total(column.heading):  # calibration judges it by its numbers
                table.columns[place] = column.headed(f"'{column.heading}")
        columns = table.columns = _with_empty_rows_as_zeros(table.columns)
        if self._layout.add_up:
            self._add_up(table)
        if not self._layout.as_given:
            self._refuse_partial_percentages(table)
        matrix = super()._matrix(name)
        self._advise_on_repeats(whole, key)
        if matrix is None or self.faults or not beside:
            return matrix
        roles = {"trader": "trader"} | self._clues.roles
        named = (one for one in whole.columns if roles.get(one.key) == "trader")
        self._read_beside(whole, next(named, columns[0]), beside, columns, matrix)
        return matrix

    def _stated(self, table: Table, role: str) -> Column | None:
        return _headed(table.columns, getattr(self._layout, f"{role}_column"))

    def _households(self, table: Table) -> Column | None:
        """The column that names the households, if a flag or a heading tells."""
        if stated := self._stated(table, "trader") or _headed(table.columns, "trader"):
            return stated
        first, goods = table.columns[0], _chosen(self._layout.goods, _titles(table), False)
        ranked, is_leading = [], True
        for column in table.columns:
            is_name = kind_of(column.heading) == "trader" or column.key == "id"
            is_sure = is_leading or is_identifier(column.heading) or column.key == "id"
            is_household = word_of(column.heading) in ("household", "hh")
            is_household &= not column.key.endswith(("type", "group"))
            # Among amounts, `household` may be a good.
            if (
                is_name
                and column.heading not in goods
                and (is_sure or self._layout.goods or not column.holds_numbers)
            ):
                is_code = is_household or column.key == "id"
                ranked.append(((is_household and is_sure, is_code, len(column.distinct)), column))
            is_leading = is_leading and (
                is_name or column.is_unnamed or bool(role_of(column.heading)) or holds_words(column)
            )
        is_spare = goods and first.heading not in goods and _usual_role(first) not in _OF_HOUSEHOLDS
        if (first.is_unnamed or is_spare) and not (ranked and shapes.counts_rows(first)):
            ranked.append(((False, False, len(first.distinct)), first))
        return max(ranked, key=lambda pair: pair[0])[1] if ranked else None

    def _goods_column(self, table: Table) -> Column | None:
        """The column that names the goods of a long table."""
        usual = (c for c in table.columns if kind_of(c.heading) == "good" and not c.holds_numbers)
        return self._stated(table, "good") or next(usual, None)

    def _of_households(self, table: Table) -> dict[str, Column]:
        """By what they hold, the columns that describe the households."""
        stated = {role: _headed(table.columns, h) for role, h in self._layout.columns.items()}
        found = {role: column for role, column in stated.items() if column}
        taken = {*(one.key for one in found.values()), *self._clues.roles}
        taken |= {keyword(one) for one in _chosen(self._layout.goods, _titles(table), False)}
        free = [column for column in table.columns if column.key not in taken]
        if self._layout.goods:  # then no other column may stop the reading
            # A weight with a few faults is still not passed over.
            least = {"group": 0.0, "income": 1.0, "frisch": 1.0}
            free = [one for one in free if _usual_role(one) in _OF_HOUSEHOLDS]
            free = [one for one in free if _share_of_numbers(one) >= least.get(one.key, 0.5)]
        if table is not self.tables.get("traders"):
            free = [one for one in free if one.key != "size"]  # it may be anything's size
        for role in _OF_HOUSEHOLDS:
            usual = [one for one in free if _usual_role(one) == role]
            if role in stated or not usual:
                continue
            if len(usual) > 1:
                raise InputError(
                    f"{table.label}: {listed(one.heading for one in usual)} could each be the "
                    f"households' {role}. Pass over all but one with --ignore-column"
                    f"{', or name it with --weight-column' * (role == 'weight')}."
                )
            found[role] = usual[0]
        return found

    def _pass_over_design(self, table: Table, kept: Collection[Column]) -> None:
        """Clusters, strata, sizes, and the weights that were not chosen."""
        free = [one for one in table.columns if one not in kept and not one.key.startswith("'")]
        free = [one for one in free if one.key not in self._clues.roles]
        for role, why in (
            ("design", "as part of the survey's design"),
            ("weight", "as another column holds the weights"),
            ("size", "as only --size-column keeps household sizes"),
        ):
            table.pass_over([one for one in free if role_of(one.heading) == role], why)

    def _refuse_shared_names(self, table: Table, key: Column | None) -> None:
        """Households are often numbered afresh in each cluster. They must not become one."""
        clusters = [one for one in table.columns if role_of(one.heading) == "design"]
        if self._layout.add_up:
            clusters += [one for one in table.columns if word_of(one.heading) in _PLACES]
        if key and clusters and shapes.rows_repeat([key]):
            for column in clusters:
                if not key.determines(column):
                    table.refuse(
                        f"one name stands for households with different {column.heading!r}. To "
                        f"name them by both, pass --trader-column {column.heading},{key.heading}.",
                        key,
                    )

    def _advise_on_repeats(self, whole: Table, key: Column | None) -> None:
        """A survey has two more ways with repeated rows than an economy."""
        repeats = [k for k, fault in enumerate(self.faults) if "tells these rows apart" in fault]
        if not repeats:
            return
        for place in repeats:
            self.faults[place] = self.faults[place].partition(" If another column")[0]
        names = [one for one in (key or whole.columns[0], self._goods_column(whole)) if one]
        codes = (one for one in whole.columns if one not in names and not _looks_like_money(one))
        other = next(
            (one.heading for one in codes if not shapes.rows_repeat([*names, one])), "OTHER"
        )
        self.faults.insert(
            repeats[0] + 1,
            "If such rows are repeated purchases, --add-up adds them. If they are different "
            "households, name them by two columns, as in "
            f"--trader-column {other},{names[0].heading}.",
        )

    def _choose_rows(self, table: Table) -> None:
        """Where the goods are named in a column, keep the rows of those that were asked for."""
        goods = self._layout.goods
        if not self._stated(table, "good") and _chosen(goods, _titles(table), False):
            return
        for column in filter(None, [self._goods_column(table), *table.columns[:20]]):
            if _chosen(goods, names := column.distinct.to_pylist(), False):
                break
        else:
            return
        wanted = text_array(_chosen(goods, names))
        key = self._households(table)
        part = table.take(np.flatnonzero(pc.is_in(column.text, wanted)), table.columns)
        if key and (
            lost := len(key.distinct) - len(part.columns[table.columns.index(key)].distinct)
        ):
            table.note(f"{lost:,} of the households bought none of these goods, and are left out.")
        table.columns, table.row_numbers = part.columns, part.row_numbers
        self._clues.roles[column.key] = "good"

    def _choose_goods(self, table: Table, beside: Collection[str]) -> None:
        """Keep only the households' names and their spending on the goods that were asked for."""
        roles, key = self._clues.roles, self._households(table)
        if not self._clues.is_first:
            self._choose_rows(table)
            key = self._households(table)
        if good := next((one for one in table.columns if roles.get(one.key) == "good"), None):
            amounts = [one for one in table.columns if one.key in _AMOUNTS]
            value = self._stated(table, "value") or (amounts[0] if len(amounts) == 1 else None)
            if key is None or value is None:
                return
            kept = [good, value]
        else:
            if key is None and _chosen(self._layout.goods, _titles(table)[:1], False):
                table.refuse("no column names the households. Add one, or pass --trader-column.")
            key = key or table.columns[0]
            others = [one for one in table.columns if one is not key]
            try:
                titles = _chosen(self._layout.goods, [one.heading for one in others])
            except InputError as error:
                raise InputError(f"{table.label}: {error}") from None
            kept = [one for title in titles for one in others if one.heading == title]
            self._clues.goods |= {one.key for one in kept}
        roles[key.key] = "trader"
        weights = [c.heading for c in table.columns if c not in kept and may_be_weight(c.heading)]
        is_weighted = "weight" in {*beside, *self._layout.columns} or "traders" in self.tables
        if weights and self._clues.is_first and not is_weighted:
            table.note(
                f"each household counts once. If {listed(weights, 3)} holds their weights, pass "
                "--weight-column."
            )
        if (income := _headed(table.columns, "income")) and income not in kept:
            table.note(f"the column {income.heading!r} was passed over, and not read as incomes.")
        table.columns = [key, *kept]

    def _add_up(self, table: Table) -> None:
        """One row for each household, or household and good, whatever the dates."""
        dates = [one for one in table.columns if kind_of(one.heading) == "period"]
        dates += filter(None, [self._stated(table, "period")])
        dates = [one for one in dates if one.key not in self._clues.goods]
        table.pass_over(dict.fromkeys(dates), "as all periods are added up")
        shape = shapes.shape_of(table, self._clues)
        keys = [one for kind, one in shape.keys.items() if kind != "period"]
        numbers = Numbers(table, shape.values, self._clues.decimal)
        amounts = [numbers.quantities(one, "Write 0 only for none.") for one in shape.values]
        if table.faults:
            raise InputError([*self.faults, *table.faults])
        names = pd.Index(shape.keys.get("trader", keys[0]).text.to_pylist())
        for column, values in zip(shape.values, amounts, strict=True):
            if not self._layout.as_given:  # a sum would hide them
                for note in missing_value_codes(f"column {column.heading!r}", values, names):
                    table.note(note)
        # Rows that differ in a setting stay apart, and are then refused as repeats.
        codes = pd.MultiIndex.from_arrays([one.codes for one in (*keys, *shape.attributes)])
        places = codes.factorize()[0]
        first = np.unique(places, return_index=True)[1]
        table.note(f"{len(table):,} rows were added up to {len(first):,}.")
        part = table.take(first, [*keys, *shape.attributes])
        sums = [
            Column(column.heading if shape.across else "value", pa.array(np.bincount(places, one)))
            for column, one in zip(shape.values, amounts, strict=True)
        ]
        table.columns, table.row_numbers = part.columns + sums, part.row_numbers
        self._clues.roles |= {one.key: kind for kind, one in shape.keys.items() if one in keys}

    def _refuse_partial_percentages(self, table: Table) -> None:
        """Calibration knows budget shares by their sum, so it would take these for amounts."""
        texts = [one for one in table.columns if not one.is_numeric and one.plain is None]
        shares = [one for one in texts if pc.any(pc.ends_with(one.first(50), "%")).as_py()]
        shares = [one for one in shares if one.holds_numbers]
        if not shares or self._goods_column(table) or self._households(table) is None:
            return
        numbers = Numbers(replace(table, faults=[]), shares, self._clues.decimal)
        sums = sum(numbers.column(one) for one in shares)
        if (np.abs(sums - 1) > 0.005 * len(shares))[sums > 0].any():
            table.refuse(
                f"{listed(one.heading for one in shares)} holds percentages, which do not add up "
                "to 100% for each household. Give amounts, or the shares of all goods and a total."
            )

    def _read_beside(
        self,
        table: Table,
        key: Column,
        beside: Mapping[str, Column],
        spending: list[Column],
        matrix: Matrix,
    ) -> None:
        columns = [
            column.without_na() if _field(role).is_number else column
            for role, column in beside.items()
        ]
        numeric = [c for c, role in zip(columns, beside, strict=True) if _field(role).is_number]
        numeric += [column for column in spending if column is not key and column.holds_numbers]
        for role, column in zip(beside, columns, strict=True):
            is_given = ~_empty_cells(column) | _field(role).is_name
            part = table.take(np.flatnonzero(is_given), [key, column])
            names = matched(part, labels_in(part, "trader", part.columns[0]), matrix.names)
            numbers = Numbers(part, numeric, self._clues.decimal)
            stated = {role: (part.columns[1], _field(role))}
            self._beside |= read_settings(part, numbers, names, stated)
        self.faults += table.faults
        if guessed := [role for role in beside if role not in self._layout.columns]:
            said = (f"{beside[role].heading!r} is read as the {role}" for role in guessed)
            table.note(f"{', '.join(said)}.")

    def arguments(self) -> dict[str, Any]:
        arguments = super().arguments()
        if twice := sorted(arguments.keys() & self._beside.keys()):
            raise InputError(
                f"{self._labels['endowments']}: the households' {name.replace('count', 'weight')} "
                "is in another table too. Keep the one meant."
                for name in twice
            )
        return with_groupings(arguments | self._beside)


def _arguments(tables: _SurveyTables, main: str, path: str | Path) -> dict[str, Any]:
    present = {main, *tables.tables}
    if {"spending", "holdings"} <= present:
        raise InputError(f"{path} has both spending and holdings. Keep the one that was observed.")
    if not tables.faults and main != "spending" and (missing := {"holdings", "prices"} - present):
        raise InputError(
            f"{path} has no {name} table. If what was observed is values, name that table spending."
            for name in sorted(missing)
        )
    if "preferences" in present:
        label = tables.tables["preferences"].label
        raise InputError(f"{label} is a preferences table, but calibration finds the weights.")
    frames = {"holdings": tables.frame("holdings"), "endowments": tables.frame(_OWNED)}
    prices = tables.named("prices", "good", {"price": _PRICE})
    arguments = tables.arguments() | prices
    del arguments["weights"]
    if len(arguments.get("periods", ())) > 1:
        advice = " To add up the spending of them all, pass --add-up." * (main == "spending")
        raise InputError(f"{path} has several periods, and calibration works on one.{advice}")
    traders, goods = arguments["traders"], arguments["goods"]
    arguments[main] = pd.DataFrame(arguments.pop("endowments")[0], traders, goods, copy=True)
    for name, frame in frames.items():
        if frame is not None:  # a long table may leave out what nobody holds
            frame = frame.droplevel(0) if frame.index.nlevels > 1 else frame
            arguments[name] = frame.reindex(traders, columns=goods, fill_value=0.0)
    if main != "endowments" and "count" in arguments:  # a missing weight is not a weight of 1
        arguments["count"] = arguments["count"].reindex(traders)
    return {name: value for name, value in arguments.items() if value is not None}


def _field(role: str) -> Field:
    return grouping(role) or _OF_HOUSEHOLDS[role]


def _empty_cells(column: Column) -> Flags:
    return matches(column.text, _EMPTY)


def _with_empty_rows_as_zeros(columns: list[Column]) -> list[Column]:
    """A household with no answer at all spends nothing. A single gap stays a fault."""
    gaps = {}
    for column in columns:
        has_numbers = any_match(column.without_currency.distinct, f"^{NUMBER_LIKE}$")
        if column.key in ATTRIBUTES or column.is_remark or not has_numbers:
            continue
        if any_match(column.distinct, _EMPTY):
            gaps[column] = _empty_cells(column)
        elif column is not columns[0] and not kind_of(column.heading):
            return columns  # everyone gave this answer
    if len(gaps) < 2 or not (empty := np.all(list(gaps.values()), axis=0)).any():
        return columns
    return [_zeros_in(column, empty) if column in gaps else column for column in columns]


def _zeros_in(column: Column, rows: Flags) -> Column:
    zero = pa.scalar(0 if column.is_numeric else "0", column.cells.type)
    return Column(column.heading, pc.if_else(pa.array(rows), zero, column.cells), column.typed)


def _titles(table: Table) -> list[str]:
    return [column.heading for column in table.columns]


def _headed(columns: Iterable[Column], heading: str | None) -> Column | None:
    key = None if heading is None else keyword(heading)
    return next((column for column in columns if column.key == key), None)


def _required(tables: Sequence[Table], heading: str) -> Column:
    columns = [column for table in tables for column in table.columns]
    if (found := _headed(columns, heading)) is None:
        hint = suggestion(heading, (column.heading for column in columns))
        raise InputError(f"{tables[0].label} has no column {heading!r}.{hint}")
    return found


def _usual_role(column: Column) -> str | None:
    if column.key.startswith("'"):  # marked as a good
        return None
    if column.key == "count" or role_of(column.heading) == "weight":
        return "weight"
    return column.key


def _share_of_numbers(column: Column) -> float:
    """Among the cells that are not empty."""
    given = column.without_currency.text.filter(pa.array(~_empty_cells(column)))
    return float(pc.mean(pc.match_substring_regex(given, f"^{NUMBER_LIKE}$")).as_py() or 0.0)


def _looks_like_money(column: Column) -> bool:
    """Codes of places repeat, and amounts hardly do."""
    is_period = kind_of(column.heading) == "period"
    return is_period or column.key in _AMOUNTS or 2 * len(column.distinct) > len(column.cells)


def _chosen(asked: Sequence[str], names: list[str], all_needed: bool = True) -> list[str]:
    """The names that `--goods` asks for, in its order. A name may itself have commas."""
    by_key: dict[str, list[str]] = {}
    for name in names if asked else ():
        by_key.setdefault(keyword(name.removeprefix("'")), []).append(name)
    chosen = []
    for text in asked:
        for word in [text] if keyword(text) in by_key else filter(str.strip, text.split(",")):
            keys = [key := keyword(word)]
            if key not in by_key and "*" in key:
                keys = [one for one in by_key if fnmatchcase(one, key)]
            found = [name for one in keys for name in by_key.get(one, ())]
            if all_needed and not found:
                raise InputError(
                    f"--goods names {word.strip()!r}, which is not there.{suggestion(word, names)}"
                )
            chosen += [word] if word in found else found
    return list(dict.fromkeys(chosen))
