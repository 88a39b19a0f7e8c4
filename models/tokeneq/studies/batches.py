"""Batches: a table of scenarios, each an economy and some changes to it."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from tokeneq.economy.names import keyword, unmarked
from tokeneq.economy.parameters import Parameter
from tokeneq.errors import InputError, suggestion
from tokeneq.io.economies.settings import read_cell
from tokeneq.io.tables.labels import labels_in, refuse_repeats
from tokeneq.io.tables.numbers import Numbers
from tokeneq.io.tables.reading import read_tables
from tokeneq.io.tables.sources import Source
from tokeneq.io.tables.table import Column, Table
from tokeneq.studies.scenario import BaseEconomy, Scenario, StudyOptions, StudyPlan, baseline_of
from tokeneq.studies.study import study_from
from tokeneq.studies.tables import Study

# The two columns that a table must have, each with the other headings that people give it.
_KEYS = {
    "scenario": ("scenarios", "scenario_name", "scenario_id", "name", "case", "run", "id"),
    "economy": ("economies", "economy_path", "path", "folder", "file"),
}


def batch(scenarios: str | Path | pd.DataFrame, **options: Any) -> Study:
    """Solve each row of a table of scenarios.

    Args:
        scenarios: A frame, or the path of a table, with the columns `scenario` (a name), `economy`
            (a path) and any parameters that `sweep` takes. An empty cell changes nothing. Paths are
            relative to the table's file, or for a frame to the working folder.
        **options: Those of `StudyOptions`, such as `out` and `jobs`.

    Returns:
        The study. A scenario that fails is no error: its `status` and `message` say why.

    Raises:
        InputError: If the table's columns or names, or an option, are invalid.

    Examples:
        >>> import pandas as pd
        >>> import tokeneq
        >>> tokeneq.write_economy(tokeneq.example("paper/tokens"), "island")
        >>> rows = {"scenario": ["low", "high"], "economy": "island", "tax_rate": ["5%", "50%"]}
        >>> tokeneq.batch(pd.DataFrame(rows)).results["tax_rate"].tolist()
        [0.05, 0.5]
    """
    chosen = StudyOptions(**options)
    return study_from(batch_plan(scenarios, chosen), chosen)


def batch_plan(scenarios: str | Path | pd.DataFrame, options: StudyOptions) -> StudyPlan:
    decimal = options.decimal
    if isinstance(scenarios, pd.DataFrame):
        text = scenarios.to_csv(index=scenarios.index.name is not None)
        source, home, decimal = Source("scenarios", text.encode()), Path(), "point"
    else:
        source, home = Source.load(Path(scenarios)), Path(scenarios).parent
    tables, faults = read_tables(
        {"scenarios": source}, ["scenarios"], "scenarios", options.encoding
    )
    if faults:
        raise InputError(faults)
    table = _tidied(tables["scenarios"])
    keys, parameters = _columns_of(table)
    names = labels_in(table, "scenario", keys["scenario"])
    refuse_repeats(table, names)
    if table.faults:
        raise InputError(table.faults)
    numeric = [column for parameter, column in parameters.items() if parameter.field.is_number]
    numbers = Numbers(table, numeric, decimal)
    scenarios_named = list(names.names)

    @lru_cache(maxsize=1)
    def base_at(path: str) -> BaseEconomy:
        # A table made on Windows has backslashes.
        found = home / path if (home / path).exists() else home / path.replace("\\", "/")
        return BaseEconomy.of_files(found, options)

    def scenario_at(row: int) -> Scenario:
        table.faults = []
        cells = {
            parameter: read_cell(table, numbers, column, row, str(parameter), parameter.field)
            for parameter, column in parameters.items()
        }
        base, path = None, unmarked(keys["economy"].text[row].as_py())
        try:
            if not path:
                raise InputError("the cell is empty.")
            base = base_at(path)
        except (InputError, OSError, ValueError) as error:
            table.fault(str(error), row, keys["economy"])
        changes = {parameter: value for parameter, value in cells.items() if value is not None}
        fault = " ".join(table.faults)
        return Scenario(
            scenarios_named[row], None if fault else base, changes, {"economy": path}, fault
        )

    headings = ["economy", *map(str, parameters)]
    inputs = {source.label: source.digest}
    size = len(table)
    if isinstance(named := options.baseline, str) and named in scenarios_named:
        baseline: Scenario | None = scenario_at(scenarios_named.index(named))
    elif isinstance(named, str) and not Path(named).exists():
        hint = suggestion(named, scenarios_named)
        raise InputError(f"The baseline {named!r} is neither a scenario nor a path.{hint}")
    else:
        baseline = baseline_of(options, scenario_at(0))
    record = {"command": "batch"}
    return StudyPlan(scenario_at, size, range(size), headings, record, inputs, [], None, baseline)


def _tidied(table: Table) -> Table:
    """With a row for each scenario, our own headings, and no remarks."""
    first, titles = table.columns[0], [column.key for column in table.columns]
    if "economy" not in titles and "economy" in map(keyword, first.text[:100].to_pylist()):
        table.pass_over_remarks()
        table = table.turned("scenario", first.text.to_pylist(), table.columns[1:] or [first])
    for ours, others in _KEYS.items():
        keys = [column.key for column in table.columns]
        if ours not in keys and (found := [key for key in others if key in keys]):
            index = keys.index(found[0])
            table.columns[index] = table.columns[index].headed(ours)
    table.pass_over_remarks()
    return table


def _columns_of(table: Table) -> tuple[dict[str, Column], dict[Parameter, Column]]:
    table.drop_row_labels(["scenario"])
    if table.columns[0].is_unnamed:
        table.columns[0] = table.columns[0].headed("scenario")
    keys: dict[str, Column] = {}
    parameters: dict[Parameter, Column] = {}
    for column in table.columns:
        try:
            if column.key in _KEYS:
                first = keys.setdefault(column.key, column)
            else:
                first = parameters.setdefault(Parameter.parse(column.heading), column)
            if first is not column:
                table.fault("this column is given twice.", column=column)
        except InputError as error:
            hint = suggestion(column.heading, _KEYS)
            table.fault(f"unknown column.{hint}" if hint else str(error), column=column)
    for key in _KEYS:
        if key not in keys:
            table.fault(f"the column {key!r} is missing.")
    if len(keys) < len(_KEYS):
        raise InputError(table.faults)
    return keys, {parameter: column.without_na() for parameter, column in parameters.items()}
