"""A sample's outcomes as numbers: the headline figures, each price and each trader's gain."""

import json
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import pandas as pd

from tokeneq.arrays import Floats, Indices
from tokeneq.studies.figures import FIGURES
from tokeneq.studies.journal import Journal
from tokeneq.studies.scenario import WELFARE

_MOST_TRADERS = 1000  # whose gains are outcomes; the welfare table has everyone's
_CELLS_AT_ONCE = 1 << 22


def _names(labels: str) -> tuple[list[str], list[str]]:
    prices, gains = (
        [f"{what}[{','.join(keys)}]" for keys in zip(*table.values(), strict=True)]
        for what, table in zip(("price", WELFARE[-1]), json.loads(labels).values(), strict=True)
    )
    return prices, gains if len(gains) <= _MOST_TRADERS else []


def outcome_blocks(log: Journal) -> Iterator[tuple[list[str], Floats]]:
    """Some outcomes at a time, as names and a table of outcomes by scenarios. Gaps are NaN."""
    figures = np.fromiter(
        (tuple(cells.get(name, np.nan) for name in FIGURES) for cells in log.cells()),
        (float, len(FIGURES)),
    )
    yield list(FIGURES), figures.T
    distinct = dict.fromkeys(labels for _, labels, _, _ in log.numbers() if labels)
    names = list(dict.fromkeys(name for one in distinct for part in _names(one) for name in part))
    width = max(_CELLS_AT_ONCE // len(figures), 1)
    for first in range(0, len(names), width):
        some = names[first : first + width]
        yield some, _table(log, pd.Index(some), len(figures))


def _table(log: Journal, names: pd.Index, size: int) -> Floats:
    @lru_cache(maxsize=1)
    def places_in(labels: str) -> Indices:
        """-1 for an outcome that a scenario lacks, such as the price of a good not on offer."""
        own = {name: k for k, name in enumerate(name for part in _names(labels) for name in part)}
        return np.array([own.get(name, -1) for name in names])

    table = np.full((len(names), size), np.nan)
    for scenario, (_, labels, prices, welfare) in enumerate(log.numbers()):
        if labels:
            gains = np.frombuffer(welfare, "<f8").reshape(len(WELFARE), -1)[-1]
            values = np.concatenate([np.frombuffer(prices, "<f8"), gains, [np.nan]])
            table[:, scenario] = values[places_in(labels)]
    return table
