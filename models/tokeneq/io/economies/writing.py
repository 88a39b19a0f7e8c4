"""Writing an economy as the tables that `read_economy` reads."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from tokeneq.arrays import row_blocks
from tokeneq.economy.economy import Economy
from tokeneq.errors import InputError, require_one_of
from tokeneq.io.economies.schema import ECONOMY_TABLES, LONG_HEADINGS, POLICY
from tokeneq.io.tables.names import is_total, keyword, marked
from tokeneq.io.tables.numbers import rate_as_text
from tokeneq.io.tables.sources import table_name
from tokeneq.io.tables.writing import Blocks, staged, write_tables

_RESERVED_HEADINGS = {"trader", "good", "period", *LONG_HEADINGS}


def refuse_to_overwrite_economy(folder: Path) -> None:
    for file in sorted(folder.iterdir()) if folder.is_dir() else ():
        if table_name(file) in ECONOMY_TABLES:
            raise InputError(f"{file} exists already. Choose a folder that holds no economy.")


def write_economy(economy: Economy, folder: str | Path, format: str = "csv") -> None:
    """Write the tables as `csv` or `parquet`. An economy in the folder is never replaced."""
    require_one_of("format", format, ("csv", "parquet"))
    traders, goods, folder = economy.trader_table, economy.good_table, Path(folder)
    if (traders["utility"] == "custom").any():
        raise InputError("A custom utility is Python code, and cannot be written as a table.")
    refuse_to_overwrite_economy(folder)
    goods["tax_rate"] = goods["tax_rate"].map(rate_as_text, na_action="ignore")
    tables: dict[str, Blocks] = {
        "endowments": _matrix_blocks(economy.endowments, "quantity"),
        "preferences": _matrix_blocks(economy.weights, "weight"),
        "traders": [traders.dropna(axis=1, how="all").reset_index()],
        "policy": [_policy_table(economy)],
    }
    if goods.notna().any(axis=None):
        tables["goods"] = [goods.dropna(axis=1, how="all").reset_index()]
    if (economy.token_scales != 1).any():
        tables["issuance"] = [
            pd.DataFrame({"period": economy.periods, "token_scale": economy.token_scales})
        ]
    if format == "parquet":
        tables = {name: map(_with_marks, blocks) for name, blocks in tables.items()}
    with staged(folder) as scratch:
        for name in write_tables(tables, scratch, format, "economy"):
            (scratch / name).replace(folder / name)


def _with_marks(block: pd.DataFrame) -> pd.DataFrame:
    names = block.columns.intersection(["period", "trader", "good", "nest"])
    block = block.assign(**{name: block[name].map(marked, na_action="ignore") for name in names})
    return block.rename(columns=marked)


def _matrix_blocks(frame: pd.DataFrame, heading: str) -> Iterator[pd.DataFrame]:
    # Goods with the names of headings would be misread in the wide form.
    wide = not any(keyword(good) in _RESERVED_HEADINGS or is_total(good) for good in frame.columns)
    for block in row_blocks(*frame.shape, cells=1 << 20):
        part = frame.iloc[block]
        yield part.reset_index() if wide else pd.Series(part.stack(), name=heading).reset_index()


def _policy_table(economy: Economy) -> pd.DataFrame:
    rows = []
    for name, value in asdict(economy.policy).items():
        if isinstance(value, bool):
            rows.append((name, "yes" if value else "no"))
        elif isinstance(value, str):
            rows.append((name, value))
        elif value is not None:
            rows.append((name, (rate_as_text if POLICY[name].is_rate else repr)(float(value))))
    return pd.DataFrame(rows, columns=["parameter", "value"])
