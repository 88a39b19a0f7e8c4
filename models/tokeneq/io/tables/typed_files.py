"""Parquet and Stata files, whose columns know whether they hold numbers."""

import io
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tokeneq.errors import InputError
from tokeneq.io.tables import limits
from tokeneq.io.tables.names import SPACES
from tokeneq.io.tables.sources import Source, too_big
from tokeneq.io.tables.table import Column, Table


def read_parquet_table(source: Source) -> Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(source.content))
        about = file.metadata
        size = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        if size > limits.MOST_PARQUET_BYTES:
            raise too_big(f"{source.label}, decompressed,", limits.MOST_PARQUET_BYTES)
        if about.num_rows * about.num_columns > limits.MOST_CELLS:
            raise InputError(f"{source.label} has more than {limits.MOST_CELLS:,} cells.")
        stored = file.read()
        index = (stored.schema.pandas_metadata or {}).get("index_columns", [])
        columns = list(map(_column, stored.column_names, stored.columns))
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{source.label} is not a readable Parquet table: {error}") from None
    if not stored.num_rows or not columns:
        raise InputError(f"{source.label} has no rows.")
    # pandas stores its index last, where a CSV file would have it first.
    columns.sort(key=lambda column: column.heading not in index)
    return Table(source.label, columns, np.arange(1, stored.num_rows + 1))


def _column(heading: str, cells: Any) -> Column:
    cells = cells.combine_chunks()
    if not (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
        cells = pc.utf8_trim(cells.cast(pa.large_string()).fill_null(""), SPACES)
    return Column(heading.strip(SPACES), cells)


def is_stata(content: bytes) -> bool:
    """Files before Stata 13 begin with their version, their byte order and a 1."""
    old = len(content) > 3 and 102 <= content[0] <= 115 and content[1] <= 2 and content[2] == 1
    return old or content.startswith(b"<stata_dta>")


def read_stata_table(source: Source) -> Table:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about labels and old encodings
            frame = pd.read_stata(io.BytesIO(source.content), convert_categoricals=True)
        columns = [_stata_column(str(name), values) for name, values in frame.items()]
    except Exception as error:  # pandas passes on whatever a damaged file makes it raise
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"{source.label} is not a readable Stata file: {reason}") from None
    if not frame.size:
        raise InputError(f"{source.label} has no rows.")
    if frame.size > limits.MOST_CELLS:
        raise InputError(f"{source.label} has more than {limits.MOST_CELLS:,} cells.")
    return Table(source.label, columns, np.arange(1, len(frame) + 1))


def _stata_column(heading: str, values: "pd.Series[Any]") -> Column:
    if pd.api.types.is_datetime64_any_dtype(values):
        text = values.dt.strftime("%Y-%m-%d %H:%M:%S").str.removesuffix(" 00:00:00")
        yearly = heading.lower() == "year" and text.str.endswith("-01-01").all()
        values = text.str[:4] if yearly else text
    if not pd.api.types.is_numeric_dtype(values):  # text, or numbers with labels
        cells = pa.array(["" if pd.isna(v) else str(v) for v in values], pa.large_string())
        return _column(heading, pa.chunked_array([cells]))
    cells, known = pa.array(values, from_pandas=True), values.dropna()
    if (known.abs() < 2**53).all() and (known == known.round()).all():
        cells = cells.cast(pa.int64(), safe=False)  # they may be names, such as 10010001
    elif pa.types.is_float32(cells.type):  # Stata's default: the 0.1 that was typed is meant
        cells = cells.cast(pa.string()).cast(pa.float64())
    return Column(heading, cells)
