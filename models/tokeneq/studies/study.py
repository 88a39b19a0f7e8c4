"""Running a study from start to finish.

Its scenarios are cut into chains that depend on the plan alone, so that results do not depend on
the number of workers. A thread for each worker takes the next chain, reuses the rows that the
journal has, and records the others as they arrive. However the run ends, its tables are saved.
"""

import importlib
import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, suppress
from itertools import groupby, islice
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from tokeneq.errors import InputError
from tokeneq.io.saved import typed
from tokeneq.io.tables.sources import RECORD_TABLE
from tokeneq.io.tables.writing import Blocks
from tokeneq.solvers.ipopt.options import as_text
from tokeneq.studies.chain import baseline_result
from tokeneq.studies.cluster import ClusterWorkers
from tokeneq.studies.folder import StudyFolder
from tokeneq.studies.journal import Journal
from tokeneq.studies.migration import adopt_rows_of_0_1, row_of_0_2
from tokeneq.studies.scenario import (
    Cells,
    Row,
    Scenario,
    SolverSettings,
    StudyOptions,
    StudyPlan,
    Task,
    arguments_of,
    failed,
    keys_of,
)
from tokeneq.studies.tables import Study, study_of, tables_of, uncertainty_tables
from tokeneq.studies.workers import LocalWorkers, Workers

_SHORTEST_CHAIN, _LONGEST_CHAIN = 10, 100
_SECONDS_BETWEEN_COMMITS = 0.2

_Links = list[tuple[int, Scenario]]  # each with its index in the results


class Tally(NamedTuple):
    statuses: dict[str, int]
    reused: int
    noted: int  # how many equilibria have a message
    fullest_note: str

    @property
    def settled(self) -> bool:
        """Whether every scenario has an equilibrium or a proof that there is none."""
        return self.statuses.keys() <= {"equilibrium", "no_monetary_equilibrium"}


def study_from(plan: StudyPlan, options: StudyOptions) -> Study:
    study = run_study(plan, options, load=True)[1]
    assert study is not None
    return study


def run_study(plan: StudyPlan, options: StudyOptions, load: bool) -> tuple[Tally, Study | None]:
    """Without `load` the tables only go to the folder, and memory stays flat."""
    settings = SolverSettings(
        options.method,
        options.formulation,
        float(options.time_limit),
        as_text(options.ipopt_options),
        _named_ipopt(options),
        plan.baseline,
        options.equal_yield or None,
    )
    if plan.baseline is not None:
        baseline_result(settings)  # one that has no equilibrium is refused now
        told = {"baseline": plan.baseline.name, "equal_yield": options.equal_yield}
        plan = plan._replace(record={**plan.record, **told})
    fitting = _calibration_notes(plan)
    with ExitStack() as stack:
        path = Path(options.out or stack.enter_context(tempfile.TemporaryDirectory()))
        workers = stack.enter_context(closing(_workers(options)))
        folder = StudyFolder(path, plan, options, settings)
        journal = stack.enter_context(closing(folder.claim()))
        runner, summaries = _Runner(journal, settings, workers), dict[str, pd.DataFrame]()

        def report(finished: int) -> None:
            if options.out is not None and folder.figure_formats:
                # Loaded now, while the workers are busy anyway.
                importlib.import_module("tokeneq.plots.studies")
            if options.progress is not None:
                options.progress(finished, plan.size)

        def tables() -> dict[str, Blocks]:
            long = tables_of(plan, journal, runner.dated)
            return long | {name: [typed(table)] for name, table in summaries.items()}

        def record_now() -> Cells:
            return folder.record(runner.statuses, runner.inputs, runner.solvers)

        folder.write_record(record_now())
        try:
            adopt_rows_of_0_1(plan, settings, journal)
            runner.run(((index, plan.scenario_at(index)) for index in plan.order), report)
            summaries = uncertainty_tables(plan.sample, journal) if plan.sample else {}
        finally:
            journal.commit()
            record = record_now() | ({"calibration_notes": fitting} if fitting else {})
            if options.out is not None:
                record["tables"] = folder.write_tables(journal, tables())
                folder.write_record(record)
                if record["complete"]:
                    folder.draw(tables()["results"])
        study = None
        if load:
            whole = {name: pd.concat(one, ignore_index=True) for name, one in tables().items()}
            study = study_of(whole, record)
        return Tally(dict(runner.statuses), runner.reused, runner.noted, runner.fullest_note), study


def _calibration_notes(plan: StudyPlan) -> list[str]:
    """Those of the first scenario's economy, for the report."""
    base = plan.scenario_at(0).base if plan.size else None
    if base is None or not (
        isinstance(base.payload, bytes) or {"", RECORD_TABLE} & base.payload.keys()
    ):
        return []
    with suppress(InputError):
        return list(getattr(arguments_of(base)[0].get("calibration"), "notes", ()))
    return []


def _workers(options: StudyOptions) -> Workers:
    if options.scheduler is not None:
        return ClusterWorkers(options.scheduler)
    return LocalWorkers(options.jobs)


def _named_ipopt(options: StudyOptions) -> str | None:
    """One that does not run here is refused now, and not in every scenario."""
    if not options.ipopt_executable:
        return None
    if options.scheduler is None:
        from tokeneq.solvers.ipopt.backends import find_ipopt  # which loads Pyomo

        find_ipopt(options.ipopt_executable)
    return str(options.ipopt_executable)


def _chains_of(scenarios: Iterable[tuple[int, Scenario]]) -> Iterator[_Links]:
    """Long chains save cold starts, and short ones keep many workers busy.

    So they lengthen as a study goes on, which also keeps its chains when it is extended.
    """
    count = 0
    for _, alike in groupby(scenarios, lambda entry: entry[1].base):
        while chain := list(islice(alike, min(max(count // 10, _SHORTEST_CHAIN), _LONGEST_CHAIN))):
            count += len(chain)
            yield chain


class _Runner:
    def __init__(self, journal: Journal, settings: SolverSettings, workers: Workers) -> None:
        self._journal, self._settings, self._workers = journal, settings, workers
        self._lock, self._stopping = threading.Lock(), threading.Event()
        self.statuses: Counter[str] = Counter()
        self.reused = 0
        self.noted, self.fullest_note = 0, ""  # of the scenarios with an equilibrium
        self.dated = False
        self.inputs: dict[str, str] = {}
        self.solvers: list[Cells] = []

    def run(
        self, scenarios: Iterable[tuple[int, Scenario]], progress: Callable[[int], None]
    ) -> None:
        chains = _chains_of(scenarios)
        with ThreadPoolExecutor(self._workers.slots) as threads:
            try:
                busy = {threads.submit(self._serve, chains) for _ in range(self._workers.slots)}
                while busy:
                    ended, busy = wait(busy, _SECONDS_BETWEEN_COMMITS, FIRST_EXCEPTION)
                    self._journal.commit()
                    for slot in ended:
                        slot.result()
                    with self._lock:
                        finished = self.statuses.total()
                    progress(finished)
            finally:
                self._stopping.set()
                self._workers.close()

    def _serve(self, chains: Iterator[_Links]) -> None:
        while not self._stopping.is_set():
            with self._lock:
                chain = next(chains, None)
            if chain is None:
                return
            self._finish(chain)

    def _finish(self, chain: _Links) -> None:
        if (base := chain[0][1].base) is None:
            for index, scenario in chain:
                self._record(index, scenario, failed("invalid_input", scenario.fault))
            return
        with self._lock:
            self.inputs |= base.inputs
        changes = [scenario.changes for _, scenario in chain]
        keys, known = list(keys_of(base, self._settings, changes)), list[Row | None]()
        for (index, scenario), key in zip(chain, keys, strict=True):
            row, new_key = self._journal.finished(index, key), None
            if row is None:
                with self._lock:
                    row, new_key = row_of_0_2(self._journal, index, key, scenario), key
            known.append(row and self._record(index, scenario, row, new_key, reused=True))
        while None in known and not self._stopping.is_set():  # again after a crash or a hang
            with closing(self._workers.run(Task(base, self._settings, changes, [*known]))) as rows:
                for row in rows:
                    if self._stopping.is_set() and not row.lasting:
                        return
                    link = known.index(None)
                    known[link] = self._record(*chain[link], row, key=keys[link])

    def _record(
        self, index: int, scenario: Scenario, row: Row, key: str | None = None, reused: bool = False
    ) -> Row:
        """Returns the little of the row that the rest of its chain needs."""
        changes = {str(parameter): value for parameter, value in scenario.changes.items()}
        shown = {"scenario": scenario.name, **scenario.shown, **changes}
        self._journal.record(index, shown, row, key if row.lasting else None)
        with self._lock:
            self.statuses[row.cells["status"]] += 1
            self.reused += reused
            if row.found is not None:
                self.noted += bool(note := row.cells.get("message") or "")
                self.fullest_note = max(self.fullest_note, note, key=lambda one: (len(one), one))
                self.dated |= len(row.found["prices"]) > 1
                if row.found["solver"] not in self.solvers:
                    self.solvers.append(row.found["solver"])
        return Row({}, row.lasting, row.found)
