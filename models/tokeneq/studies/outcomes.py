"""A sample's outcomes as numbers: the headline figures, each price, and who gains what."""

import json
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import pandas as pd

from tokeneq.analysis.incidence import NAMES
from tokeneq.arrays import Floats, Indices
from tokeneq.studies.figures import FIGURES, FURTHER_FIGURES
from tokeneq.studies.journal import Journal
from tokeneq.studies.tables import LONG_TABLES

_HEADLINES = [*FIGURES, *(name for name in FURTHER_FIGURES if name not in NAMES)]
# By long table: the column that holds its outcomes, and what they are called.
_OUTCOMES = {
    "prices": ("price", "price"),
    "welfare": ("equivalent_variation", "equivalent_variation"),
    "deciles": ("ev_share", "decile_ev_share"),
    "groups": ("ev_share", "group_ev_share"),
}
_MOST_GAINS = 1000  # of traders or groups, that are outcomes; the long tables have everyone's
_CELLS_AT_ONCE = 1 << 22


def _names(labels: str, table: str) -> list[str]:
    rows = zip(*json.loads(labels).get(table, {}).values(), strict=True)
    names = [f"{_OUTCOMES[table][1]}[{','.join(map(str, keys))}]" for keys in rows]
    return names if table == "prices" or len(names) <= _MOST_GAINS else []


def outcome_blocks(log: Journal) -> Iterator[tuple[list[str], Floats]]:
    """Some outcomes at a time, as names and a table of outcomes by scenarios. Gaps are NaN."""
    figures = np.fromiter(
        (tuple(cells.get(name, np.nan) for name in _HEADLINES) for cells in log.cells()),
        (float, len(_HEADLINES)),
    )
    yield _HEADLINES, figures.T
    distinct = dict.fromkeys(labels for _, labels, _ in log.numbers("prices") if labels)
    width = max(_CELLS_AT_ONCE // len(figures), 1)
    for table in _OUTCOMES:
        names = list(dict.fromkeys(name for one in distinct for name in _names(one, table)))
        for first in range(0, len(names), width):
            some = names[first : first + width]
            yield some, _values(log, table, pd.Index(some), len(figures))


def _values(log: Journal, table: str, names: pd.Index, size: int) -> Floats:
    @lru_cache(maxsize=1)
    def places_in(labels: str) -> Indices:
        """-1 for an outcome that a scenario lacks, such as the price of a good not on offer."""
        own = {name: place for place, name in enumerate(_names(labels, table))}
        return np.array([own.get(name, -1) for name in names])

    headings, values = LONG_TABLES[table][1], np.full((len(names), size), np.nan)
    column = headings.index(_OUTCOMES[table][0])
    for scenario, (_, labels, stored) in enumerate(log.numbers(table)):
        if stored:
            outcomes = np.frombuffer(stored, "<f8").reshape(len(headings), -1)[column]
            values[:, scenario] = np.append(outcomes, np.nan)[places_in(labels)]
    return values
