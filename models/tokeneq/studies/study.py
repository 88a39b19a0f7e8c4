"""A study from start to finish."""

import importlib
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import joblib
import pandas as pd

from tokeneq.io.tables.writing import Blocks, replacing, staged, write_tables
from tokeneq.solvers.joint.routes.interface import as_text
from tokeneq.studies import folder as files
from tokeneq.studies.cluster import ClusterWorkers
from tokeneq.studies.first_release import adopt_rows
from tokeneq.studies.journal import Journal
from tokeneq.studies.options import Plan, StudyOptions
from tokeneq.studies.runner import Runner
from tokeneq.studies.scenario import Settings
from tokeneq.studies.tables import tables_of
from tokeneq.studies.uncertainty import uncertainty_tables
from tokeneq.studies.workers import LocalWorkers, Workers


class Tally(NamedTuple):
    statuses: dict[str, int]
    reused: int

    @property
    def settled(self) -> bool:
        """Whether every scenario has an equilibrium or a proof that there is none."""
        return self.statuses.keys() <= {"equilibrium", "no_monetary_equilibrium"}


class _Tables(NamedTuple):
    results: pd.DataFrame  # a row for each scenario
    prices: pd.DataFrame
    welfare: pd.DataFrame


class Study(_Tables):
    """Unpacks as results, prices and welfare. A sample has the two further tables."""

    quantiles: pd.DataFrame | None = None
    indices: pd.DataFrame | None = None  # Sobol's, if they were asked for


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
        workers = stack.enter_context(closing(_workers(options)))
        description = files.description_of(plan, options, settings)
        log = stack.enter_context(closing(files.claim(folder, plan, options.format, description)))
        runner, summaries = Runner(log, settings, workers), {}

        def report(finished: int) -> None:
            if options.out is not None and plan.drawn:  # while the workers are busy anyway
                importlib.import_module("tokeneq.plots.studies")
            if options.progress is not None:
                options.progress(finished, plan.size)

        files.write_record(folder, plan, description, runner)
        try:
            adopt_rows(plan, settings, log)
            runner.run(((place, plan.scenario_at(place)) for place in plan.order), report)
            summaries = uncertainty_tables(plan.sample, log) if plan.sample else {}
        finally:
            log.commit()
            if options.out is not None:
                _write_outputs(folder, plan, options.format, log, runner, summaries)
                files.write_record(folder, plan, description, runner)
        study = None
        if load:
            tables = tables_of(plan, log, runner.dated).values()
            study = Study(*(pd.concat(blocks, ignore_index=True) for blocks in tables))
            study.quantiles, study.indices = summaries.get("quantiles"), summaries.get("indices")
        return Tally(dict(runner.statuses), runner.reused), study


def _workers(options: StudyOptions) -> Workers:
    if options.scheduler is not None:
        return ClusterWorkers(options.scheduler)
    return LocalWorkers(joblib.cpu_count() if options.jobs == -1 else options.jobs)


def _named_ipopt(options: StudyOptions) -> str | None:
    """One that does not run here is refused now, and not in every scenario."""
    if not options.ipopt_executable:
        return None
    if options.scheduler is None:
        from tokeneq.solvers.joint.routes.locate import find_ipopt  # which loads Pyomo

        find_ipopt(options.ipopt_executable)
    return str(options.ipopt_executable)


def _write_outputs(
    folder: Path,
    plan: Plan,
    format: str,
    log: Journal,
    runner: Runner,
    summaries: dict[str, pd.DataFrame],
) -> None:
    tables: dict[str, Blocks] = tables_of(plan, log, runner.dated)
    tables |= {name: [table] for name, table in summaries.items()}
    with staged(folder) as scratch:
        for name in write_tables(tables, scratch, format, files.WORKBOOK):
            (scratch / name).replace(folder / name)
    if plan.drawn and runner.statuses.total() == plan.size:
        from tokeneq.plots.studies import MEASURES, sweep_figure

        blocks = tables_of(plan, log, runner.dated)["results"]
        results = pd.concat(block[[*plan.drawn, "status", *MEASURES]] for block in blocks)
        with replacing(folder / files.FIGURE) as path:
            sweep_figure(results, plan.drawn).savefig(path)
