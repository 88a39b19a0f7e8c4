"""A table that we hand out is the caller's own, under pandas 2 as under pandas 3."""

import inspect

import pandas as pd
import pytest

import tokeneq

SOURCES = {
    "economy": lambda solved: solved.economy,
    "result": lambda solved: solved,
    "periods": lambda _: tokeneq.solve(tokeneq.example("periods/two-weeks")),
    "comparison": tokeneq.compare,
}


@pytest.mark.parametrize("source", SOURCES)
def test_a_table_can_be_edited_without_touching_its_source(source, paper):
    owner, edited = SOURCES[source](tokeneq.solve(paper)), 0
    for name, _ in inspect.getmembers(type(owner), lambda member: isinstance(member, property)):
        table = None if name.startswith("_") or name == "market" else getattr(owner, name)
        if not isinstance(table, pd.Series | pd.DataFrame) or table.empty:
            continue
        before, edited = table.copy(deep=True), edited + 1
        if isinstance(table, pd.Series):
            table.iloc[0] = table.iloc[-1]
        for column in range(table.shape[1]) if table.ndim == 2 else ():
            table.iloc[0, column] = table.iloc[-1, column]
        assert getattr(owner, name).equals(before), name
    assert edited
