"""Running scenarios in fixed chains, so that results do not depend on the number of workers."""

import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from itertools import groupby, islice

from tokeneq.studies.journal import Journal
from tokeneq.studies.scenario import Row, Scenario, Settings, Task, failed, is_current
from tokeneq.studies.workers import Workers

CHAIN_LENGTH = 10  # the first of a chain starts cold, and each other from the one before

Chain = list[tuple[int, Scenario]]


def _chains(scenarios: Iterable[Scenario]) -> Iterator[Chain]:
    for _, alike in groupby(enumerate(scenarios), lambda entry: entry[1].base):
        while chain := list(islice(alike, CHAIN_LENGTH)):
            yield chain


class Runner:
    def __init__(self, journal: Journal, settings: Settings, workers: Workers) -> None:
        self._journal, self._settings, self._workers = journal, settings, workers
        self._lock, self._stopping = threading.Lock(), threading.Event()
        self.statuses: Counter[str] = Counter()
        self.reused = 0
        self.dated = False
        self.inputs: dict[str, str] = {}
        self.solvers: list[Row] = []

    def run(self, scenarios: Iterable[Scenario], progress: Callable[[int], None]) -> None:
        chains = _chains(scenarios)
        with ThreadPoolExecutor(self._workers.slots) as threads:
            try:
                busy = {threads.submit(self._serve, chains) for _ in range(self._workers.slots)}
                while busy:
                    ended, busy = wait(busy, 0.1, FIRST_EXCEPTION)
                    for slot in ended:
                        slot.result()
                    with self._lock:
                        finished = self.statuses.total()
                    progress(finished)
            finally:
                self._stopping.set()
                self._workers.close()

    def _serve(self, chains: Iterator[Chain]) -> None:
        while True:
            with self._lock:
                chain = next(chains, None)
            if chain is None:
                return
            start = None
            for place, scenario in chain:
                row = self._finish(place, scenario, start)
                if row is None:
                    return
                start = row.get("start", start)

    def _finish(
        self, place: int, scenario: Scenario, start: list[list[float]] | None
    ) -> Row | None:
        """The scenario's row, or None if the study was stopped first."""
        key, reused = None, False
        if scenario.base is None:
            row = failed("invalid_input", scenario.fault)
        else:
            task = Task(scenario.base, scenario.changes, self._settings, start)
            earlier = self._journal.solved(task.key)
            earlier = earlier if earlier and is_current(earlier, task.base) else None
            row, reused = earlier or self._workers.run(task), earlier is not None
            key = task.key if row["lasting"] and not reused else None
        if self._stopping.is_set() and key is None:
            return None
        changes = {str(parameter): value for parameter, value in scenario.changes.items()}
        self._journal.record(
            place, {"scenario": scenario.name, **scenario.shown, **changes}, row, key
        )
        with self._lock:
            self.statuses[row["cells"]["status"]] += 1
            self.reused += reused
            self.dated |= row.get("dated", False)
            self.inputs |= scenario.base.inputs if scenario.base else {}
            if "solver" in row and row["solver"] not in self.solvers:
                self.solvers.append(row["solver"])
        return None if self._stopping.is_set() else row
