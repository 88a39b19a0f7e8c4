"""A study's folder: which files it may replace, and the record of what was run."""

import json
import platform
import warnings
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from importlib.metadata import version
from itertools import count
from pathlib import Path, PureWindowsPath
from typing import Any

from tokeneq.errors import InputError, InputNote, listed
from tokeneq.io.contents import RECORDS
from tokeneq.io.tables.writing import replacing, staged
from tokeneq.studies import journal
from tokeneq.studies.drawing import FIGURE_FORMATS, figure_names
from tokeneq.studies.journal import Journal
from tokeneq.studies.options import Plan, StudyOptions
from tokeneq.studies.runner import Runner
from tokeneq.studies.scenario import Settings

RECORD, FIGURE, WORKBOOK = RECORDS["study"], "sweep", "study"
_TABLES = ("results", "prices", "welfare", "quantiles", "indices")
BY_CLASS = ("deciles", "groups")  # the first release had neither, and left their names to the user
_OUR_FILES = {RECORD, *figure_names(FIGURE, FIGURE_FORMATS), f"{WORKBOOK}.xlsx"} | {
    f"{table}.{format}" for table in (*_TABLES, *BY_CLASS) for format in ("csv", "parquet")
}
_MOST_SCENARIOS_IN_A_SHEET = 95_000  # with up to eleven rows of deciles for each
_PACKAGES = ("tokeneq", "pyomo", "casadi", "numpy", "pandas", "scipy")


def description_of(plan: Plan, options: StudyOptions, settings: Settings) -> dict[str, Any]:
    """With the inputs, this tells one study from another."""
    reading = {"decimal": options.decimal, "encoding": options.encoding, **options.layout.stated()}
    described = {"scenarios": plan.size, **plan.record, "settings": settings.described()}
    described["reading"] = {name: value for name, value in reading.items() if value is not None}
    as_stored: dict[str, Any] = json.loads(json.dumps(described))
    return as_stored


def claim(
    folder: Path, plan: Plan, options: StudyOptions, description: Mapping[str, Any]
) -> Journal:
    """Open the folder's journal, and clear away an earlier study's files but nothing else."""

    def refuse_to_replace(strangers: set[str]) -> None:
        for name in sorted(strangers):
            if (folder / name).exists():
                raise InputError(
                    f"{folder / name} exists and is not from an earlier study, so it was left "
                    "alone. Move it, or choose another folder."
                )

    names = _file_names(plan, options)
    if not (folder / journal.FILE_NAME).exists():
        refuse_to_replace(names)
    with staged(folder), ExitStack() as stack:
        log = stack.enter_context(closing(Journal(folder)))
        refuse_to_replace(names - log.written)
        earlier = [folder / name for name in log.written & _OUR_FILES if (folder / name).exists()]
        has_results = any(path.name != RECORD for path in earlier)
        if has_results and (differences := _differences(folder, plan, description)):
            _set_aside(folder, earlier, differences)
        for path in earlier:
            path.unlink(missing_ok=True)
        log.written = names
        stack.pop_all()
    return log


def format_of(table: str, plan: Plan, format: str) -> str:
    """A table too long for a sheet goes beside the workbook."""
    too_long = table == "deciles" and plan.size > _MOST_SCENARIOS_IN_A_SHEET
    return "csv" if format == "xlsx" and too_long else format


def takes(folder: Path, log: Journal, table: str, format: str) -> bool:
    """Claim the file of one of `BY_CLASS`, unless it is the user's."""
    if format == "xlsx":
        return True
    if (path := folder / f"{table}.{format}").exists():
        warnings.warn(
            f"{path} is not from a study, so it was left alone and the table of {table} was not "
            "saved. Move it, and the same command saves the table without solving again.",
            InputNote,
            stacklevel=5,
        )
        return False
    log.written |= {path.name}
    return True


def _file_names(plan: Plan, options: StudyOptions) -> set[str]:
    format = options.format
    tables = _TABLES[: 3 if plan.sample is None else 4 + bool(plan.sample.indexed)]
    names = {f"{WORKBOOK}.xlsx"} if format == "xlsx" else {f"{one}.{format}" for one in tables}
    return names | {RECORD, *figure_names(FIGURE, options.figure_formats if plan.drawn else ())}


def _differences(folder: Path, plan: Plan, description: Mapping[str, Any]) -> list[str]:
    """The entries of the folder's record that this study does not share."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        record = json.loads((folder / RECORD).read_bytes())
        differing = [name for name, value in description.items() if record.get(name) != value]
        if "reading" not in record and not description["reading"]:  # the first release had none
            differing.remove("reading")
        inputs = dict(plan.inputs)
        for place in range(plan.size if description["command"] == "batch" else 0):
            inputs |= base.inputs if (base := plan.scenario_at(place).base) else {}
        then, now = _wherever_kept(record["inputs"]), _wherever_kept(inputs)
        return differing + ["inputs"] * (then != now if record["complete"] else not then <= now)
    return ["record"]


def _wherever_kept(inputs: Mapping[str, str]) -> set[tuple[str, str]]:
    return {(PureWindowsPath(label).name, digest) for label, digest in inputs.items()}


def _set_aside(folder: Path, paths: list[Path], differences: list[str]) -> None:
    aside = next(path for k in count(1) if not (path := folder / f"earlier-{k}").exists())
    warnings.warn(
        f"{folder} holds the results of a different study (it differs in {listed(differences)}). "
        f"They are moved to {aside}, and this study's replace them.",
        InputNote,
        stacklevel=5,
    )
    aside.mkdir()
    for path in paths:
        path.replace(aside / path.name)


def record_of(plan: Plan, description: Mapping[str, Any], runner: Runner) -> dict[str, Any]:
    return {
        "format_version": journal.FORMAT_VERSION,
        "complete": runner.statuses.total() == plan.size,
        "statuses": dict(runner.statuses),
        **description,
        "inputs": {**plan.inputs, **runner.inputs},
        "solvers": runner.solvers,
        "versions": {"python": platform.python_version()}
        | {name: version(name) for name in _PACKAGES},
    }


def write_record(folder: Path, record: Mapping[str, Any]) -> None:
    with replacing(folder / RECORD) as path:
        path.write_text(json.dumps(record, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
