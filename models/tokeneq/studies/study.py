"""A study from start to finish: its folder, its record and its tables."""

import json
import platform
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import pandas as pd

from tokeneq.errors import InputError, require_one_of
from tokeneq.formulation.limits import FORMULATIONS
from tokeneq.io.economies.layout import Layout, layout_of
from tokeneq.io.tables.writing import FORMATS, Blocks, replacing, staged, write_tables
from tokeneq.solvers.joint.routes.interface import Options, as_text
from tokeneq.solvers.methods import METHODS
from tokeneq.studies import journal
from tokeneq.studies.cluster import ClusterWorkers
from tokeneq.studies.journal import Journal
from tokeneq.studies.runner import Runner
from tokeneq.studies.scenario import DETAILS, FIGURES, Scenario, Settings
from tokeneq.studies.workers import LocalWorkers

RECORD, FIGURE, WORKBOOK = "run.json", "sweep.png", "study"
_TABLES = ("results", "prices", "welfare")
_OUR_FILES = {RECORD, FIGURE, f"{WORKBOOK}.xlsx"} | {
    f"{table}.{format}" for table in _TABLES for format in ("csv", "parquet")
}
_PACKAGES = ("tokeneq", "pyomo", "casadi", "numpy", "pandas", "scipy")
_TEXT = {"scenario", "economy", "status", "message", "method", "period", "trader", "good"}
_TEXT |= {"tax_on", "token_life", "loans", "numeraire", "horizon"}
_ROWS_PER_BLOCK = 2000


@dataclass(frozen=True)
class StudyOptions(Layout):
    """The keywords that `batch` and `sweep` share, with those that describe the tables."""

    out: str | Path | None = None  # with a folder, the same call resumes
    jobs: int = 1  # worker processes; -1 for one per core
    scheduler: str | None = None
    method: str = "auto"
    formulation: str = "compact"
    time_limit: float = 600.0  # seconds for each scenario
    ipopt_options: Options = field(default_factory=dict)
    ipopt_executable: str | Path | None = None  # on a cluster, its path on the workers
    format: str = "csv"
    decimal: str | None = None
    encoding: str | None = None
    progress: Callable[[int, int], None] | None = None  # given the number finished, and of all

    @property
    def layout(self) -> Layout:
        return layout_of(vars(self))

    def __post_init__(self) -> None:
        require_one_of("method", self.method, METHODS)
        require_one_of("formulation", self.formulation, FORMULATIONS)
        require_one_of("format", self.format, FORMATS)
        if (self.jobs < 1 and self.jobs != -1) or not 0 < self.time_limit < 1e6:
            raise InputError(
                "jobs must be 1 or more (or -1), and time_limit from 0 to 1e6 seconds."
            )


class Plan(NamedTuple):
    """The scenarios of a study, made as they are needed."""

    scenarios: Iterable[Scenario]
    size: int
    headings: list[str]  # of the cells that describe a scenario
    record: Mapping[str, Any]
    inputs: Mapping[str, str]  # hashes of files other than the economies'
    drawn: list[str]  # the parameters of a sweep's figure


class Tally(NamedTuple):
    statuses: dict[str, int]
    reused: int

    @property
    def settled(self) -> bool:
        """Whether every scenario has an equilibrium or a proof that there is none."""
        return self.statuses.keys() <= {"equilibrium", "no_monetary_equilibrium"}


class Study(NamedTuple):
    results: pd.DataFrame  # a row for each scenario
    prices: pd.DataFrame
    welfare: pd.DataFrame


def run_study(plan: Plan, options: StudyOptions, load: bool) -> tuple[Tally, Study | None]:
    """Without `load` the tables only go to the folder, and memory stays flat."""
    settings = Settings(
        options.method,
        options.formulation,
        float(options.time_limit),
        as_text(options.ipopt_options),
        _named_ipopt(options),
    )
    with ExitStack() as stack:
        folder = Path(options.out or stack.enter_context(tempfile.TemporaryDirectory()))
        if options.scheduler is not None:
            workers: Any = ClusterWorkers(options.scheduler)
        else:
            workers = LocalWorkers(joblib.cpu_count() if options.jobs == -1 else options.jobs)
        stack.callback(workers.close)
        log = stack.enter_context(closing(_claim(folder, _file_names(plan, options))))
        runner = Runner(log, settings, workers)
        _write_record(folder, plan, settings, runner)
        report = options.progress or (lambda *_: None)
        try:
            runner.run(plan.scenarios, lambda finished: report(finished, plan.size))
        finally:
            if options.out is not None:
                _write_outputs(folder, plan, options.format, log, runner)
                _write_record(folder, plan, settings, runner)
        tables = _tables(plan, log, runner.dated).values() if load else ()
        frames = [pd.concat(blocks, ignore_index=True) for blocks in tables]
        return Tally(dict(runner.statuses), runner.reused), Study(*frames) if load else None


def _named_ipopt(options: StudyOptions) -> str | None:
    """One that does not run here is refused now, and not in every scenario."""
    if not options.ipopt_executable:
        return None
    if options.scheduler is None:
        from tokeneq.solvers.joint.routes.locate import find_ipopt  # which loads Pyomo

        find_ipopt(options.ipopt_executable)
    return str(options.ipopt_executable)


def _file_names(plan: Plan, options: StudyOptions) -> set[str]:
    names = {f"{table}.{options.format}" for table in _TABLES}
    names = {f"{WORKBOOK}.xlsx"} if options.format == "xlsx" else names
    return names | {RECORD} | ({FIGURE} if plan.drawn else set())


def _claim(folder: Path, names: set[str]) -> Journal:
    """Open the folder's journal, and clear away the tables of an earlier study but nothing else."""

    def refuse_to_replace(strangers: set[str]) -> None:
        for name in sorted(strangers):
            if (folder / name).exists():
                raise InputError(
                    f"{folder / name} exists and is not from an earlier study, so it was left "
                    "alone. Move it, or choose another folder."
                )

    if not (folder / journal.FILE_NAME).exists():
        refuse_to_replace(names)
    with staged(folder), ExitStack() as stack:
        log = stack.enter_context(closing(Journal(folder)))
        refuse_to_replace(names - log.written)
        for name in log.written & _OUR_FILES:
            (folder / name).unlink(missing_ok=True)
        log.written = names
        stack.pop_all()
    return log


def _blocks(records: Iterator[Mapping[str, Any]], headings: list[str]) -> Iterator[pd.DataFrame]:
    types = {name: "string" if name in _TEXT else float for name in headings}
    types |= {"iterations": "Int64"} if "iterations" in types else {}
    while True:
        block = list(islice(records, _ROWS_PER_BLOCK))
        yield pd.DataFrame(block, columns=headings).astype(types)
        if len(block) < _ROWS_PER_BLOCK:
            return


def _tables(plan: Plan, log: Journal, dated: bool) -> dict[str, Blocks]:
    def long(table: str, *headings: str) -> Blocks:
        records = (
            {"scenario": shown["scenario"], **dict(zip(row[table], cells, strict=True))}
            for shown, row in log.rows()
            if table in row
            for cells in zip(*row[table].values(), strict=True)
        )
        return _blocks(records, ["scenario", *["period"] * dated, *headings])

    headings = ["scenario", *plan.headings, "tax_rate", "tokens", "status", "message"]
    results = (row["cells"] | shown for shown, row in log.rows())
    return {
        "results": _blocks(results, [*dict.fromkeys(headings), *FIGURES, *DETAILS]),
        "prices": long("prices", "good", "price"),
        "welfare": long(
            "welfare", "trader", "utility_before", "utility_after", "equivalent_variation"
        ),
    }


def _write_outputs(folder: Path, plan: Plan, format: str, log: Journal, runner: Runner) -> None:
    with staged(folder) as scratch:
        for name in write_tables(_tables(plan, log, runner.dated), scratch, format, WORKBOOK):
            (scratch / name).replace(folder / name)
    if plan.drawn and runner.statuses.total() == plan.size:
        from tokeneq.plots.studies import MEASURES, sweep_figure

        blocks = _tables(plan, log, runner.dated)["results"]
        results = pd.concat(block[[*plan.drawn, "status", *MEASURES]] for block in blocks)
        with replacing(folder / FIGURE) as path:
            sweep_figure(results, plan.drawn).savefig(path)


def _write_record(folder: Path, plan: Plan, settings: Settings, runner: Runner) -> None:
    record = {
        "format_version": journal.FORMAT_VERSION,
        "complete": runner.statuses.total() == plan.size,
        "scenarios": plan.size,
        "statuses": runner.statuses,
        **plan.record,
        "settings": settings.described(),
        "inputs": {**plan.inputs, **runner.inputs},
        "solvers": runner.solvers,
        "versions": {"python": platform.python_version()}
        | {name: version(name) for name in _PACKAGES},
    }
    with replacing(folder / RECORD) as path:
        path.write_text(json.dumps(record, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
