"""Resuming a study that an older version began. `io.versions` says what each one wrote.

Version 0.2.0 had our keys without their suffix. Its rows are kept unless they `_may_be_wrong`.

Version 0.1.0 ran chains of ten in the order of the results, and a row's key held the prices that it
started from. Walking those chains again finds every row that it finished. It had no real volume and
no incidence, which follow from its measures and a Walrasian equilibrium. It sought that from each
row's own prices, so a row that was measured against another than ours is solved again.
"""

import json
from contextlib import suppress
from functools import lru_cache
from itertools import groupby

import numpy as np

from tokeneq.analysis.baselines import WALRASIAN, is_own_benchmark, notes_on_benchmark
from tokeneq.analysis.welfare import Comparison
from tokeneq.arrays import Floats
from tokeneq.economy.parameters import Changes, Variants, economy_with
from tokeneq.equilibrium.assumptions import unmet_assumption
from tokeneq.errors import TokeneqError
from tokeneq.io.versions import reads_as_in_0_1
from tokeneq.solvers.solve import solve_nearby
from tokeneq.studies.chain import class_labels, with_measures
from tokeneq.studies.comparisons import BenchmarkCache, Measurements
from tokeneq.studies.journal import Journal
from tokeneq.studies.scenario import (
    KEY_SUFFIX,
    BaseEconomy,
    Cells,
    Row,
    Scenario,
    SolverSettings,
    StudyPlan,
    arguments_of,
    digest,
    in_order,
)

_CHAIN_LENGTH = 10
_KEYS = ("period", "good", "trader")


def adopt_rows_of_0_1(plan: StudyPlan, settings: SolverSettings, journal: Journal) -> None:
    has_table = journal.query("SELECT 1 FROM sqlite_master WHERE name = 'solved'")
    if not (has_table and journal.query("SELECT 1 FROM solved LIMIT 1")):
        return
    scenarios = enumerate(map(plan.scenario_at, range(plan.size)))
    for base, alike in groupby(scenarios, lambda entry: entry[1].base):
        if base is None or base.layout.stated():
            continue
        start, reading = None, [base.hashes, base.decimal, base.encoding]
        cache = BenchmarkCache()
        for count, (index, scenario) in enumerate(alike):
            start = start if count % _CHAIN_LENGTH else None
            changes = in_order(scenario.changes)
            key = digest(1, reading, changes, settings.described(), start)
            found = journal.query("SELECT row FROM solved WHERE key = ?", key)
            if found and _reads_as_then(base):
                stored = json.loads(found[0][0])
                row, start = Row(stored["cells"], True), stored.get("start", start)
                if "prices" in stored:
                    measured = _measured(
                        stored, base, scenario.changes, cache, settings.time_limit / 2
                    )
                    if measured is None:
                        continue
                    row = _with_tables(row, stored, measured)
                elif _may_be_wrong(base, scenario.changes, row):
                    continue
                journal.adopt(index, row)


def row_of_0_2(journal: Journal, index: int, key: str, scenario: Scenario) -> Row | None:
    row = journal.finished(index, key.removesuffix(KEY_SUFFIX))
    if row is None or scenario.base is None or _may_be_wrong(scenario.base, scenario.changes, row):
        return None
    return row


def _may_be_wrong(base: BaseEconomy, changes: Changes, row: Row) -> bool:
    """Whether an old row overlooks endless hoards or sizes, or may have another benchmark."""
    try:
        economy = _variants(base)(changes)
    except TokeneqError:
        return True
    if row.found is None:
        return bool(economy.lasting_hoarders.any())
    if is_own_benchmark(economy) or economy.sizes is not None:
        return economy.sizes is not None
    is_open = "The Walrasian prices are not determined" in (row.cells.get("message") or "")
    return is_open or unmet_assumption(economy.walrasian()) is not None


@lru_cache(maxsize=1)
def _variants(base: BaseEconomy) -> Variants:
    return Variants(arguments_of(base)[0])


@lru_cache(maxsize=1)
def _reads_as_then(base: BaseEconomy) -> bool:
    """If not, its rows are for a misread economy."""
    files = base.payload
    return isinstance(files, bytes) or reads_as_in_0_1(files, base.decimal, base.encoding)


def _column(stored: Cells, name: str) -> Floats:
    """Of the welfare table, by period and trader."""
    welfare = stored["welfare"]
    values = np.array(welfare.get(name, [np.nan] * len(welfare["trader"])), dtype=float)
    return values.reshape(len(stored["start"]), -1)


def _measured(
    stored: Cells, base: BaseEconomy, changes: Changes, cache: BenchmarkCache, seconds: float
) -> Measurements | None:
    """The later measures, from those that were stored. None if they had another benchmark."""
    variations = _column(stored, "equivalent_variation")
    unknown = Measurements({}, variations, None, [])
    if "equivalent_variation" not in stored["welfare"]:
        return unknown
    with suppress(TokeneqError), np.errstate(all="ignore"):
        economy = economy_with(arguments_of(base)[0], changes)
        cache.move_to(changes, prices := np.array(stored["start"]))
        if isinstance(ours := cache.benchmark(economy, seconds), str):
            return unknown
        if unmet_assumption(ours.economy):
            theirs = solve_nearby(ours.economy, prices, time_limit=seconds)
            if not np.allclose(theirs.outcome.prices, ours.outcome.prices, rtol=1e-5, atol=0):
                return None
        lost, incidence = stored["cells"].get("trade_lost"), cache.incidence(ours, variations)
        volume = np.nan if lost is None else (1 - lost) * Comparison(ours, ours).real_volume
        cells = {"real_volume": volume} | incidence.headlines
        return Measurements(
            cells, variations, incidence, notes_on_benchmark(economy, ours, WALRASIAN)
        )
    return unknown


def _with_tables(row: Row, stored: Cells, measured: Measurements) -> Row:
    start = stored["start"]
    if measured.notes:
        message = " ".join(filter(None, [*measured.notes, row.cells.get("message")]))
        row = row._replace(cells=row.cells | {"message": message})
    labels = {
        table: {key: stored[table][key] for key in _KEYS if key in stored[table]}
        for table in ("prices", "welfare")
    }
    # Infinite seconds, since solving again would not restore what that version's solver knew.
    found = {"solver": stored["solver"], "prices": start, "interest": [0.0] * len(start)}
    row = row._replace(
        found=found | {"seconds": np.inf},
        labels=json.dumps(labels | class_labels(measured)),
        numbers={"prices": np.array(stored["prices"]["price"], "<f8").tobytes()},
    )
    utilities = [_column(stored, name) for name in ("utility_before", "utility_after")]
    return with_measures(row, utilities, measured)
