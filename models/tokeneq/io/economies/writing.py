"""Writing an economy as the tables that `read_economy` reads."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from tokeneq.arrays import row_blocks
from tokeneq.economy.economy import Economy
from tokeneq.economy.names import exact, is_total, marked
from tokeneq.economy.period_names import TimeOrder, time_order
from tokeneq.economy.schema import COLUMNS, KINDS, NAMED_TABLES, POLICY, fields_of, grouping
from tokeneq.economy.utilities import is_built_in
from tokeneq.errors import InputError, require_one_of
from tokeneq.io.economies.record import record_table
from tokeneq.io.economies.schema import ECONOMY_TABLES, PERIOD_ORDER
from tokeneq.io.economies.shapes import is_reserved
from tokeneq.io.tables import table as limits
from tokeneq.io.tables.numbers import rate_as_text
from tokeneq.io.tables.sources import RECORD_TABLE, table_name
from tokeneq.io.tables.table import Column
from tokeneq.io.tables.writing import Blocks, staged, write_tables

_HOLDING_NAMES = [
    *KINDS,
    "firm",
    *(field.name for field in COLUMNS if field.is_name),
    "parent",
    "value",
    "name",
]
_LATER_DEFAULTS = (("horizon", "finite"), ("equivalence_elasticity", 1))


def write_economy(economy: Economy, folder: str | Path, format: str = "csv") -> None:
    """Write an economy as tables, which `read_economy` reads back exactly.

    The order of periods is written in the policy. The long form is used if a good has the name of a
    keyword, such as `count`. A name that reading would tidy is spelled as an apostrophe and a JSON
    string, such as `'" padded "`.

    Args:
        economy: The economy to write.
        folder: Where to write it. It is made if need be.
        format: `"csv"` or `"parquet"`.

    Raises:
        InputError: If the folder holds an economy already, or a trader's utility is your own code:
            a `CustomUtility`, or any other subclass of `Utility`.

    Examples:
        >>> import tokeneq
        >>> tokeneq.write_economy(tokeneq.example("paper/tokens").replace(tax_rate=0.1), "island")
        >>> tokeneq.read_economy("island").policy.tax_rate
        0.1
    """
    require_one_of("format", format, ("csv", "parquet"))
    folder = Path(folder)
    _refuse_code(economy)
    refuse_to_overwrite_economy(folder, economy.firms is not None)
    tables: dict[str, Blocks] = {
        "endowments": _matrix_blocks(economy, economy.endowments, "quantity"),
        "preferences": _matrix_blocks(economy, economy.weights, "weight"),
        "policy": [_policy_table(economy)],
    }
    if economy.has_subsistence:
        tables["subsistence"] = _matrix_blocks(economy, economy.subsistence, "quantity")
    for name, nests in (("nests", economy.nest_table), ("firm_nests", economy.firm_nest_table)):
        if len(nests):  # its last column names the traders or firms that have their own
            tables[name] = [nests if nests.iloc[:, -1].notna().any() else nests.iloc[:, :-1]]
    if (firms := economy.firms) is not None:
        tables["firm_inputs"], tables["firm_outputs"] = (
            [_side(firms.inputs)],
            [_side(firms.outputs)],
        )
        tables["firms"] = [firms.table.reset_index()]
    if economy.calibration is not None:
        tables[RECORD_TABLE] = [record_table(economy.calibration)]
    for name in NAMED_TABLES:
        if (table := _named_table(economy, name)) is not None:
            tables[name] = [table]
    tables = {name: map(partial(_spelled_out, format=format), t) for name, t in tables.items()}
    with staged(folder) as scratch:
        for name in write_tables(tables, scratch, format, "economy"):
            (scratch / name).replace(folder / name)


def refuse_to_overwrite_economy(folder: Path, with_firms: bool = False) -> None:
    ours = ECONOMY_TABLES if with_firms else {*ECONOMY_TABLES} - {"firms", "firm_nests"}
    for file in sorted(folder.iterdir()) if folder.is_dir() else ():
        if table_name(file.name) in ours:
            raise InputError(f"{file} exists already. Choose a folder that holds no economy.")


def _refuse_code(economy: Economy) -> None:
    stated = economy.settings()["utility"]
    for family in dict.fromkeys(stated) if isinstance(stated, list) else [stated]:
        if not is_built_in(family):
            trader = economy.traders[stated.index(family) if isinstance(stated, list) else 0]
            raise InputError(
                f"Trader {trader!r} has a custom utility ({type(family).__name__}), which is "
                "Python code and cannot be written as a table. Write the economy with a built-in "
                "family, and put yours back with `replace(utility=...)` after reading it."
            )


def _named_table(economy: Economy, name: str) -> pd.DataFrame | None:
    """Without empty columns and rows. Only the traders' is written if it has nothing to say."""
    table, fields = economy.named_table(name).dropna(axis=1, how="all"), fields_of(name)
    if name != "traders" and all(
        (table[one] == fields[one].default).all() for one in table.columns
    ):
        return None
    rates = [column for column in table.columns if column in fields and fields[column].is_rate]
    as_text = {column: table[column].map(rate_as_text, na_action="ignore") for column in rates}
    return table.assign(**as_text).dropna(how="all").reset_index()


def _side(rows: pd.DataFrame) -> pd.DataFrame:
    """Without prices and rates, if none is stated."""
    rows = rows if (rows["price"] != 1).any() else rows.drop(columns="price")
    rates = rows["tax_rate"].map(rate_as_text, na_action="ignore")
    return rows.assign(tax_rate=rates).dropna(axis=1, how="all")


def _spelled_out(block: pd.DataFrame, format: str) -> pd.DataFrame:
    """With names that read back as they are. The CSV writer adds its own marks."""

    def cell(name: str) -> str:
        return marked(exact(name)) if format == "parquet" else exact(name)

    columns = {}
    for heading in (one for one in block.columns if one in _HOLDING_NAMES or grouping(one)):
        if pd.api.types.is_numeric_dtype(block[heading]):  # a good of that name
            continue
        codes, names = pd.factorize(block[heading])
        if (cells := [cell(name) for name in names.tolist()]) != names.tolist():
            columns[heading] = np.array([*cells, None], dtype=object)[codes]
    return block.assign(**columns).rename(columns=cell)


def _matrix_blocks(economy: Economy, frame: pd.DataFrame, heading: str) -> Iterator[pd.DataFrame]:
    # Goods with the names of headings could be misread in the wide form.
    wide = len(frame.columns) < limits.MOST_COLUMNS - 1 and not any(
        is_reserved(good.removeprefix("'")) or is_total(good) or Column(good, None).is_unnamed
        for good in frame.columns
    )
    for block in row_blocks(*frame.shape, cells=1 << 20):
        part = frame.iloc[block]
        part = part.reset_index() if wide else pd.Series(part.stack(), name=heading).reset_index()
        if not economy.has_periods and economy.periods[0] != "1":
            part.insert(0, "period", economy.periods[0])
        yield part


def _policy_table(economy: Economy) -> pd.DataFrame:
    rows = []
    for name, value in asdict(economy.policy).items():
        if (name, value) in _LATER_DEFAULTS or (name == "tax_firms" and not economy.firms):
            continue  # so that older versions can read what they can solve
        if isinstance(value, bool):
            rows.append((name, "yes" if value else "no"))
        elif isinstance(value, str):
            rows.append((name, value))
        elif value is not None:
            rows.append((name, (rate_as_text if POLICY[name].is_rate else repr)(float(value))))
    if economy.has_periods:
        in_time = time_order(economy.periods.tolist()) == TimeOrder(list(range(economy.shape[0])))
        rows.append((PERIOD_ORDER, "time" if in_time else "file"))
    return pd.DataFrame(rows, columns=["parameter", "value"])
