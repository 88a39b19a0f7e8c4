"""A study's tables, read from its journal a block at a time."""

import json
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.io.economies.schema import POLICY
from tokeneq.io.tables.writing import Blocks
from tokeneq.studies.figures import FIGURES
from tokeneq.studies.journal import Journal
from tokeneq.studies.options import Plan
from tokeneq.studies.scenario import DETAILS, WELFARE

_TEXT = {"scenario", "economy", "status", "message", "method", "period", "trader", "good"}
_TEXT |= {name for name, field in POLICY.items() if not field.is_number}
_ROWS_PER_BLOCK = 2000


def tables_of(plan: Plan, log: Journal, dated: bool) -> dict[str, Blocks]:
    given = ["scenario", *plan.headings, "tax_rate", "tokens", "status", "message"]
    period = ["period"] * dated
    return {
        "results": _results(log, [*dict.fromkeys(given), *FIGURES, *DETAILS]),
        "prices": _long(log, "prices", [*period, "good"], ("price",)),
        "welfare": _long(log, "welfare", [*period, "trader"], WELFARE),
    }


def _results(log: Journal, headings: list[str]) -> Iterator[pd.DataFrame]:
    types: dict[str, Any] = {name: "string" if name in _TEXT else float for name in headings}
    rows = log.cells()
    while True:
        block = list(islice(rows, _ROWS_PER_BLOCK))
        yield pd.DataFrame(block, columns=headings).astype(types | {"iterations": "Int64"})
        if len(block) < _ROWS_PER_BLOCK:
            return


@lru_cache(maxsize=1)
def _parsed(labels: str) -> Any:
    return json.loads(labels)


def _long(
    log: Journal, table: str, keys: list[str], headings: tuple[str, ...]
) -> Iterator[pd.DataFrame]:
    def block() -> pd.DataFrame:
        numbers = np.hstack([np.zeros((len(headings), 0)), *parts])
        texts = {key: pd.array(column, dtype="string") for key, column in names.items()}
        return pd.DataFrame(texts | dict(zip(headings, numbers, strict=True)))

    names: dict[str, list[str | None]] = {key: [] for key in ("scenario", *keys)}
    parts: list[Any] = []
    for scenario, labels, prices, welfare in log.numbers():
        if not labels:
            continue
        values = np.frombuffer(prices if table == "prices" else welfare, "<f8")
        parts.append(values.reshape(len(headings), -1))
        size = parts[-1].shape[1]
        names["scenario"] += [scenario] * size
        for key in keys:  # a batch may mix economies with periods and without
            names[key] += _parsed(labels)[table].get(key) or [None] * size
        if len(names["scenario"]) >= _ROWS_PER_BLOCK:
            yield block()
            names, parts = {key: [] for key in names}, []
    yield block()
