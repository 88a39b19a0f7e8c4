"""A study's folder: claiming it, saving the record, tables and figure, and opening it again.

A study replaces only the files that its journal says an earlier one wrote. If those are the results
of a different study, they are moved aside.
"""

import json
import platform
import warnings
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from importlib.metadata import version
from itertools import count
from pathlib import Path, PureWindowsPath
from typing import Any

import pandas as pd

from tokeneq import __version__
from tokeneq.errors import InputError, InputNote, listed
from tokeneq.io import saved, versions
from tokeneq.io.saved import STUDY, SavedTables, require_entries
from tokeneq.io.tables.writing import Blocks, replacing, staged, write_tables
from tokeneq.measures import AGAINST_A_BENCHMARK, STUDY_COLUMNS
from tokeneq.studies.journal import FILE_NAME, LONG_TABLES, Journal
from tokeneq.studies.scenario import Cells, SolverSettings, StudyOptions, StudyPlan
from tokeneq.studies.tables import Study, logged, study_of

_OF_A_SAMPLE = ("quantiles", "indices")
_MOST_SCENARIOS_IN_A_SHEET = 95_000  # with up to eleven rows of deciles for each
_LIBRARIES = ("pyomo", "casadi", "numpy", "pandas", "scipy")
_TO_RESTORE = "Running the study again restores it."
_TO_FINISH = "The command or call that began it, with the same folder, finishes it."


class StudyFolder:
    def __init__(
        self, path: Path, plan: StudyPlan, options: StudyOptions, settings: SolverSettings
    ) -> None:
        self._path, self._plan, self._format = path, plan, options.format
        self.figure_formats = options.figure_formats if plan.drawn else ()
        reading = {"decimal": options.decimal, "encoding": options.encoding}
        reading |= options.layout.stated()
        described = {"scenarios": plan.size, **plan.record, "settings": settings.described()}
        described["reading"] = {name: value for name, value in reading.items() if value is not None}
        # With the inputs, this tells one study from another.
        self._description: Cells = json.loads(json.dumps(described))

    def claim(self) -> Journal:
        """Open the journal, and clear away an earlier study's files but nothing else."""
        folder, sample = self._path, self._plan.sample
        tables = ["results", *(name for name, one in LONG_TABLES.items() if not one.optional)]
        if sample is not None:
            tables += _OF_A_SAMPLE if sample.indexed else _OF_A_SAMPLE[:1]
        names = STUDY.files(tables, self._format, self.figure_formats)
        if not (folder / FILE_NAME).exists():
            saved.refuse_to_replace(folder, names, STUDY)
        with staged(folder), ExitStack() as stack:
            journal = stack.enter_context(closing(Journal(folder)))
            saved.refuse_to_replace(folder, names - journal.written, STUDY)
            ours = (folder / name for name in journal.written & STUDY.possible_files)
            earlier = [path for path in ours if path.exists()]
            has_results = any(path.name != STUDY.record for path in earlier)
            if has_results and (differences := self._differences()):
                self._set_aside(earlier, differences)
            for path in earlier:
                path.unlink(missing_ok=True)
            journal.written = names
            stack.pop_all()
        return journal

    def _differences(self) -> list[str]:
        """The entries of the folder's record that this study does not share."""
        plan, inputs = self._plan, dict(self._plan.inputs)
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            stored = json.loads((self._path / STUDY.record).read_bytes())
            record = versions.with_later_entries(stored)
            differing = [
                name for name, ours in self._description.items() if record.get(name) != ours
            ]
            for index in range(plan.size if plan.record["command"] == "batch" else 0):
                inputs |= base.inputs if (base := plan.scenario_at(index).base) else {}
            then, now = _wherever_kept(record["inputs"]), _wherever_kept(inputs)
            are_same = then == now if record["complete"] else then <= now
            return differing if are_same else [*differing, "inputs"]
        return ["record"]

    def _set_aside(self, paths: list[Path], differences: list[str]) -> None:
        aside = next(path for k in count(1) if not (path := self._path / f"earlier-{k}").exists())
        warnings.warn(
            f"{self._path} holds the results of a different study (it differs in "
            f"{listed(differences)}). They are moved to {aside}, and this study's replace them.",
            InputNote,
            stacklevel=6,
        )
        aside.mkdir()
        for path in paths:
            path.replace(aside / path.name)

    def record(self, statuses: Counter[str], inputs: Cells, solvers: list[Cells]) -> Cells:
        return {
            "format_version": saved.FORMAT_VERSION,
            "complete": statuses.total() == self._plan.size,
            "statuses": dict(statuses),
            **self._description,
            "inputs": {**self._plan.inputs, **inputs},
            "solvers": solvers,
            "versions": {"python": platform.python_version(), "tokeneq": __version__}
            | {name: version(name) for name in _LIBRARIES},
        }

    def write_record(self, record: Cells) -> None:
        with replacing(self._path / STUDY.record) as path:
            saved.write_record(path, record, allow_nan=True)

    def write_tables(self, journal: Journal, tables: dict[str, Blocks]) -> list[str]:
        """Returns the names of those that were saved."""
        by_format: dict[str, dict[str, Blocks]] = {}
        for name, blocks in tables.items():
            too_long = name == "deciles" and self._plan.size > _MOST_SCENARIOS_IN_A_SHEET
            format = "csv" if self._format == "xlsx" and too_long else self._format
            if not STUDY.tables[name].optional or self._takes(journal, name, format):
                by_format.setdefault(format, {})[name] = blocks
        with staged(self._path) as scratch:
            for format, some in by_format.items():
                for name in write_tables(some, scratch, format, STUDY.name):
                    (scratch / name).replace(self._path / name)
        return [name for some in by_format.values() for name in some]

    def _takes(self, journal: Journal, table: str, format: str) -> bool:
        """Claim the file of an optional table that has rows, unless it is the user's."""
        if not journal.has_rows(table):
            return False
        if format == "xlsx":
            return True
        if (path := self._path / f"{table}.{format}").exists():
            warnings.warn(
                f"{path} is not from a study, so it was left alone and the table of {table} was "
                "not saved. Move it, and the same command saves the table without solving again.",
                InputNote,
                stacklevel=6,
            )
            return False
        journal.written |= {path.name}
        return True

    def draw(self, results: Blocks) -> None:
        if not (names := STUDY.figure_files(self.figure_formats)):
            return
        from tokeneq.plots import sweep_figure
        from tokeneq.plots.figure import save

        table = pd.concat((block.drop(columns="message") for block in results), ignore_index=True)
        figure = sweep_figure(table, self._plan.drawn, log=logged(self._plan.record))
        with staged(self._path) as scratch:
            save(figure, *(scratch / name for name in names))
            for name in names:
                (scratch / name).replace(self._path / name)


def _wherever_kept(inputs: Mapping[str, str]) -> set[tuple[str, str]]:
    return {(PureWindowsPath(label).name, digest) for label, digest in inputs.items()}


def read_study(folder: str | Path) -> Study:
    """Open what `sweep` or `batch` saved, in any format and by any version, without running it.

    Nothing is solved, checked or written, and the economy's files are not needed. A study that
    was interrupted opens with the scenarios that it finished, and an `InputNote` says so. Version
    0.1.0 had no real volume and no incidence, so those are blank until its study is run again.

    Args:
        folder: The study's `out`.

    Returns:
        The same tables and record that `sweep` or `batch` returned.

    Raises:
        InputError: If the folder holds something else, if its study is still running or was killed
            before it saved any table, or if a table is missing or damaged.

    Examples:
        >>> import tokeneq
        >>> economy = tokeneq.example("paper/tokens")
        >>> _ = tokeneq.sweep(economy, {"tax_rate": [0.1, 0.2]}, out="by-rate", figure_formats=[])
        >>> tokeneq.read_study("by-rate").results["tax_rate"].tolist()
        [0.1, 0.2]
    """
    stored = SavedTables(saved.saved_folder(folder, STUDY), STUDY)
    record = _record(stored)
    filled = versions.with_later_entries(record)
    results = _results(stored, record)
    tables = {"results": results}
    tables |= {name: _long_table(stored, name, filled, results) for name in LONG_TABLES}
    tables |= {
        one: stored.frame(one, ["outcome"]) for one in _OF_A_SAMPLE if one in filled["tables"]
    }
    if not record["complete"]:
        warnings.warn(
            f"The study in {stored.folder} is unfinished: it has {len(results):,} of its "
            f"{record['scenarios']:,} scenarios. {_TO_FINISH}",
            InputNote,
            stacklevel=3,
        )
    return study_of(tables, record)


def _record(stored: SavedTables) -> dict[str, Any]:
    folder, path = stored.folder, stored.folder / STUDY.record
    unfinished = InputError(
        f"The study in {folder} has saved no tables yet: it is still running, or was killed. Its "
        f"finished scenarios are kept. {_TO_FINISH}"
    )
    if not path.exists() and (folder / FILE_NAME).exists():
        if "results" in stored:
            raise InputError(f"{folder} has lost its {path.name}. {_TO_RESTORE}")
        raise unfinished
    record = saved.read_record(folder, STUDY, ("sweep", "batch"))
    entries = {"complete": bool, "scenarios": int, "statuses": dict, "tables": list}
    require_entries(path, versions.with_later_entries(record), **entries)
    if record["command"] == "sweep":
        require_entries(path, record, vary=dict)
    # The record is written as a study starts, with no statuses, and again after its tables.
    if not record["complete"] and not (record["statuses"] and "results" in stored):
        raise unfinished
    return record


def _results(stored: SavedTables, record: Cells) -> pd.DataFrame:
    needed = ["scenario", "status", *record.get("vary", ()), *STUDY_COLUMNS]
    results = stored.frame("results", needed)
    counted = results["status"].value_counts(dropna=False).to_dict()
    if counted != record["statuses"] or results["scenario"].nunique() != len(results):
        raise InputError(
            f"{stored.folder}: the table 'results' does not have the scenarios that "
            f"{STUDY.record} counts. It has been edited, or is from another run. {_TO_RESTORE}"
        )
    return saved.typed(versions.with_later_columns("results", results))


def _long_table(
    stored: SavedTables, name: str, record: Cells, results: pd.DataFrame
) -> pd.DataFrame:
    declared, solved = LONG_TABLES[name], results[results["status"] == "equilibrium"]
    if declared.optional:
        if name not in record["tables"]:
            return saved.empty_table(declared.headings)
        if name != "activity":  # the others need a benchmark
            solved = solved[solved[list(AGAINST_A_BENCHMARK)].notna().any(axis=1)]
    needed = [one for one in declared.headings if one not in versions.later_columns(name)]
    # In a batch, only some of the economies may have groups or firms.
    every = name not in ("groups", "activity") or record["command"] == "sweep"
    table = stored.long_frame(name, needed, solved["scenario"], every)
    return versions.with_later_columns(name, table)
