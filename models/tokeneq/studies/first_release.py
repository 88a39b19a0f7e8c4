"""Resuming a study that the first release began.

It ran chains of ten in the order of the results, and a row's key held the prices that it started
from. Walking those chains again finds every row that it finished.
"""

import json
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from tokeneq.io.economies.reading import reads_as_at_first
from tokeneq.studies.bases import Base
from tokeneq.studies.journal import Journal
from tokeneq.studies.options import Plan
from tokeneq.studies.scenario import WELFARE, Row, Settings, digest, in_order

_CHAIN_LENGTH, _REVISION = 10, 1
_KEYS = ("period", "good", "trader")


def adopt_rows(plan: Plan, settings: Settings, log: Journal) -> None:
    if not log.has_first_release_rows:
        return
    scenarios = enumerate(map(plan.scenario_at, range(plan.size)))
    for base, alike in groupby(scenarios, lambda entry: entry[1].base):
        if base is None or base.layout.stated():
            continue
        start, reading = None, [base.hashes, base.decimal, base.encoding]
        for count, (place, scenario) in enumerate(alike):
            start = start if count % _CHAIN_LENGTH else None
            changes = in_order(scenario.changes)
            key = digest(_REVISION, reading, changes, settings.described(), start)
            if (stored := log.first_release_row(key)) and _reads_as_at_first(base):
                log.adopt(place, _converted(stored))
                start = stored.get("start", start)


@lru_cache(maxsize=1)
def _reads_as_at_first(base: Base) -> bool:
    """If not, its rows are for a misread economy."""
    files = base.payload
    return isinstance(files, bytes) or reads_as_at_first(files, base.decimal, base.encoding)


def _converted(stored: dict[str, Any]) -> Row:
    if "prices" not in stored:
        return Row(stored["cells"], True)
    prices, welfare, start = stored["prices"], stored["welfare"], stored["start"]
    labels = {
        table: {key: stored[table][key] for key in _KEYS if key in stored[table]}
        for table in ("prices", "welfare")
    }
    absent = [np.nan] * len(welfare["trader"])
    # Infinite seconds, since solving again would not restore what that release's solver knew.
    found = {"solver": stored["solver"], "prices": start, "interest": [0.0] * len(start)}
    return Row(
        stored["cells"],
        True,
        found | {"seconds": np.inf},
        json.dumps(labels),
        np.array(prices["price"], "<f8").tobytes(),
        np.array([welfare.get(name, absent) for name in WELFARE], "<f8").tobytes(),
    )
