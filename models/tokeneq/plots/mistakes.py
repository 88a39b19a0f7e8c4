"""Telling a user who passes something else where a study, or one of its tables, is wanted."""

import pandas as pd

from tokeneq.errors import InputError

_CALLED = {
    "Economy": "an economy",
    "Equilibrium": "a result",
    "Allocation": "a result",
    "SavedResult": "a result",
    "Comparison": "a comparison",
    "Study": "a whole study",
    "Trace": "a whole trace",
    "DataFrame": "a table",
    "str": "text",
}


def _called(value: object) -> str:
    return _CALLED.get(type(value).__name__, f"a value of type {type(value).__name__}")


def require_study(study: object) -> None:
    if type(study).__name__ not in ("Study", "Trace"):
        raise InputError(
            f"study_figure() needs a study or a trace, but was given {_called(study)}. Pass what "
            "sweep, batch or trace returns, or open a folder with read_study or read_trace."
        )


def require_table(function: str, name: str, table: object, run_by: str) -> None:
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"{function}() needs a table as `{name}`, but was given {_called(table)}. Pass "
            f"{run_by}(...).{name}, or give all that {run_by} returns to study_figure."
        )
