"""What the columns of a study's or a trace's tables hold."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from tokeneq.analysis.incidence import NAMES
from tokeneq.io.economies.schema import POLICY

_TEXT = {"scenario", "economy", "status", "message", "method", "period", "trader", "good", "group"}
_TEXT |= {"outcome", "parameter", "event", "before", "after", *NAMES}
_TEXT |= {name for name, field in POLICY.items() if not field.is_number}
_TYPES = dict.fromkeys(_TEXT, "string") | dict.fromkeys(("decile", "step", "points"), "int64")
_TYPES |= {"iterations": "Int64", "stable": "boolean"}


def type_of(heading: str) -> Any:
    return _TYPES.get(heading, "float64")


def typed(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype({heading: type_of(heading) for heading in table.columns})


def empty_table(headings: Iterable[str]) -> pd.DataFrame:
    return typed(pd.DataFrame(columns=list(headings)))
