"""Tracing a branch of equilibria along one parameter: its tables, and saving and opening them.

How the branch is followed is in `branch`.
"""

import json
import math
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np
import pandas as pd

from tokeneq import __version__
from tokeneq.analysis.multiplicity import quick_stability
from tokeneq.arrays import Floats
from tokeneq.economy.economy import Economy
from tokeneq.economy.parameters import Parameter, names_of
from tokeneq.equilibrium.allocation import html_tables
from tokeneq.equilibrium.existence import critical_tax_rate
from tokeneq.errors import EquilibriumNotFound, InputError, InputNote, require_one_of
from tokeneq.formats import percent, value_of
from tokeneq.io import saved
from tokeneq.io.economies.reading import read_economy
from tokeneq.io.saved import TRACE, SavedTables, require_entries, typed
from tokeneq.io.tables.writing import FORMATS, staged, write_tables
from tokeneq.io.versions import with_later_columns
from tokeneq.measures import (
    AGAINST_A_BENCHMARK,
    FURTHER_STUDY_COLUMNS,
    STUDY_COLUMNS,
    TOTALS,
    YIELDS,
)
from tokeneq.solvers.attempts import Options, Search
from tokeneq.studies.branch import FIRST_STEP, Ending, HalfBranch, TracedBranch
from tokeneq.studies.comparisons import BenchmarkCache
from tokeneq.studies.points import span_of
from tokeneq.time_limits import OutOfTime

_GAINS = ("welfare", "deciles", "groups")
_OF_A_SWITCH = ("trader", "good", "before", "after")
_MOST_PAIRS_FOR_KINKS = 100  # above this they are too many to be of interest, at 25 solves each


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """Checked equilibria along one parameter, in the order of the path.

    Rates and shares are fractions, so 0.02 is 2%. The tables are joined by `step`.

    Attributes:
        parameter: The name of the one that was varied.
        path: A row for each step: the parameter, `event`, `stable` and the headline figures.
        prices: A row for each step and good.
        kinks: Who starts or stops trading a good at which step, and which `firm` opens or shuts.
            None if that was not sought.
        ending: The `value` of the parameter at which the path ends, a `reason` and a `message`.
        critical_tax_rate: On a path of the tax rate, the proved one, or None.
        notes: What a reader must know before quoting the path.
        log_scale: Whether the span was given in logs.
        welfare: A row for each step and trader: the equivalent variation of a whole life, per
            member, and `ev_share`, which is that as a share of wealth.
        deciles: For each step, the rows of `Incidence.by_decile`.
        groups: For each step, the rows of `Incidence.by_group`; none if there are no groups.
        activity: A row for each step and firm; none if there are no firms.

    Examples:
        >>> import tokeneq
        >>> economy = tokeneq.example("paper/tokens")
        >>> traced = tokeneq.trace(economy, {"tokens": (6, 12)}, kinks=False)
        >>> traced.path["price_level"].iloc[[0, -1]].round(2).tolist(), traced.ending.reason
        ([2.05, 4.1], 'span')
    """

    parameter: str
    path: pd.DataFrame
    prices: pd.DataFrame
    kinks: pd.DataFrame | None
    ending: Ending
    critical_tax_rate: float | None
    notes: list[str]
    log_scale: bool
    welfare: pd.DataFrame
    deciles: pd.DataFrame
    groups: pd.DataFrame
    activity: pd.DataFrame = field(default_factory=lambda: _empty("activity"))

    @property
    def folds(self) -> list[float]:
        """The values at which the parameter turns back."""
        return self.path.loc[self.path["event"] == "fold", self.parameter].tolist()

    @property
    def highest_rate_found(self) -> float | None:
        """On a path of a tax rate. It proves nothing about higher rates."""
        is_rate = self.parameter.partition("[")[0] == "tax_rate"
        return float(self.path[self.parameter].max()) if is_rate else None

    @property
    def findings(self) -> list[str]:
        """The folds, the end and the highest rate, in sentences."""
        folds = ", ".join(value_of(self.parameter, fold, 9) for fold in self.folds)
        kinks = "not looked for" if self.kinks is None else (self.path["event"] == "kink").sum()
        of_firms = ", or a firm opens or shuts" * bool(len(self.activity))
        lines = [
            f"{len(self.path):,} equilibria as {self.parameter} varies, checked independently.",
            f"Folds, where the path turns back: {folds or 'none'}.",
            f"Kinks, where a trader starts or stops trading a good{of_firms}: {kinks}.",
            self.ending.message,
        ]
        if self.critical_tax_rate is not None:
            lines.append(f"Critical tax rate: {percent(self.critical_tax_rate, 7)} (proved).")
        elif self.highest_rate_found is not None:
            lines.append(
                f"Highest tax rate reached: {percent(self.highest_rate_found, 7)} (found, not "
                "proved). There may be equilibria at higher rates."
            )
        return lines

    def write(
        self, folder: str | Path, format: str = "csv", figure_formats: Sequence[str] = ("png",)
    ) -> None:
        """Save the tables, `trace.json` and the figure, for `read_trace` to open.

        Args:
            folder: Where to save. An earlier trace there is replaced, and no other file is.
            format: That of the tables: `"csv"`, `"parquet"`, `"xlsx"` or `"dta"`.
            figure_formats: Any of `"png"`, `"pdf"` and `"svg"`.

        Raises:
            InputError: If a file that is not from a trace is in the way, or cannot be written.
        """
        folder, figures = Path(folder), TRACE.figure_files(figure_formats)
        frames = {name: one for name in TRACE.tables if (one := getattr(self, name)) is not None}
        tables = {
            name: [one]
            for name, one in frames.items()
            if len(one) or not TRACE.tables[name].optional
        }
        earlier = replaceable_files(folder, format, figure_formats, tables)
        with staged(folder) as scratch:
            names = [*write_tables(tables, scratch, format, TRACE.name), *figures]
            if figures:
                from tokeneq.plots import study_figure
                from tokeneq.plots.figure import save

                save(study_figure(self), *(scratch / name for name in figures))
            record = self._record() | {"tables": list(tables), "files": names}
            saved.write_record(scratch / TRACE.record, record, allow_nan=True)
            for name in (TRACE.record, *names):
                (scratch / name).replace(folder / name)
            for name in earlier.difference(names, [TRACE.record]):
                (folder / name).unlink(missing_ok=True)

    def _record(self) -> dict[str, Any]:
        critical = self.critical_tax_rate
        highest = {"value": self.highest_rate_found, "status": "found, not proved"}
        return {
            "format_version": saved.FORMAT_VERSION,
            "command": "trace",
            "version": __version__,
            "parameter": self.parameter,
            "log_scale": self.log_scale,
            "steps": len(self.path),
            "folds": self.folds,
            "ending": self.ending._asdict(),
            "critical_tax_rate": "infinite" if critical == math.inf else critical,
            "highest_rate": None if self.highest_rate_found is None else highest,
            "notes": self.notes,
        }

    def __repr__(self) -> str:
        return "\n".join([*self.findings, *self.notes])

    def _repr_html_(self) -> str:
        events = {"Events": self.path[self.path["event"] != ""]}
        return html_tables("A path of equilibria", events, [*self.findings, *self.notes])


def _empty(table: str) -> pd.DataFrame:
    return saved.empty_table(TRACE.tables[table].headings)


def replaceable_files(
    folder: Path, format: str, figure_formats: Sequence[str], tables: Iterable[str]
) -> set[str]:
    """Those of an earlier trace. Refuses a folder in which other files would be replaced."""
    require_one_of("format", format, FORMATS)
    earlier: set[str] = set()
    with suppress(OSError, ValueError, TypeError, KeyError):
        record = json.loads((folder / TRACE.record).read_bytes())
        if record["command"] == "trace":
            earlier = {TRACE.record, *record["files"]} & TRACE.possible_files
    saved.refuse_to_replace(folder, TRACE.files(tables, format, figure_formats) - earlier, TRACE)
    return earlier


def trace(
    economy: Economy | str | Path,
    vary: Mapping[str, Any],
    method: str = "auto",
    *,
    start: Any = None,
    kinks: bool | None = None,
    time_limit: float | None = None,
    ipopt_options: Options | None = None,
    ipopt_executable: str | Path | None = None,
    log: TextIO | None = None,
    progress: Callable[[str], None] | None = None,
) -> Trace:
    """Follow an equilibrium along one parameter, through the folds at which a sweep would jump.

    A fold is sought when steps have shrunk to 1e-10 of the span, or 1e-7 with Ipopt or with linear
    or Leontief traders. Where stability changes without a fold, a note says that another branch may
    leave there. `stable` is blank at a fold, with several periods, and where the Jacobian of excess
    demand is singular.

    Args:
        economy: An economy, or the path of its tables.
        vary: One parameter, named as for `sweep`, with a pair of numbers or the text `"LOW:HIGH"`
            or `"LOW:HIGH:log"`. The path sets out from the first number. Rates are fractions.
        method: `"auto"`, `"newton"` or `"ipopt"`.
        start: Prices from which to seek the first equilibrium, as for `solve`.
        kinks: Whether to find where traders start or stop trading a good. By default that is done
            for up to 100 trader-good pairs.
        time_limit: The most seconds for the whole trace.
        ipopt_options: Ipopt's own options, by name.
        ipopt_executable: Which Ipopt to use.
        log: A file to which the solvers write their progress.
        progress: Is called with a few words on each stage.

    Returns:
        The path, as far as it could be followed. Its `ending` says why it goes no further.

    Raises:
        InputError: If the economy, the parameter or its span is invalid.
        NoMonetaryEquilibrium: If no first equilibrium was found, and it is proved that there is
            none at the start.
        EquilibriumNotFound: If no first equilibrium was found, and nothing was proved.

    Examples:
        >>> import tokeneq
        >>> economy = tokeneq.example("three-equilibria")
        >>> traced = tokeneq.trace(economy, {"endowment[t1,g1]": (0.9, 1.1)}, kinks=False)
        >>> [round(fold, 4) for fold in traced.folds]
        [1.0022, 0.9978]
    """
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError("A trace varies exactly one parameter, such as {'tax_rate': '0.1:1.2'}.")
    [(name, spec)] = vary.items()
    parameter = Parameter.parse(name)
    span = span_of(parameter, spec)
    economy = economy if isinstance(economy, Economy) else read_economy(economy)
    parameter.places(names_of(economy))
    search = Search("compact", time_limit, ipopt_options or {}, ipopt_executable, log, progress)
    branch = TracedBranch(economy, parameter, span, method, search)
    if kinks is None:
        kinks = bool(np.prod(economy.shape) <= _MOST_PAIRS_FOR_KINKS)
    try:
        with np.errstate(all="ignore"):
            return _traced(branch, start, kinks)
    except OutOfTime:
        raise EquilibriumNotFound(f"No first equilibrium was found. {search.remark}") from None


class _Row(NamedTuple):
    """What is kept of a point, since the equilibria of a large economy would not all fit."""

    cells: dict[str, Any]
    prices: "pd.Series[float]"
    activity: "pd.Series[float]"
    switches: tuple[dict[str, str], ...]
    notes: list[str]
    gains: dict[str, tuple[Any, Floats]]  # by table: the names of its rows, and its columns


def _rows(branch: TracedBranch, half: HalfBranch) -> list[_Row]:
    rows, benchmarks = [], BenchmarkCache()
    for (t, result), event, switches in half:
        benchmarks.move_to(branch.changes(t), result.outcome.prices)
        # The last step is measured even if it used up the time.
        measured = benchmarks.measure(result, max(branch.search.deadline - time.monotonic(), 1.0))
        cells = {
            str(branch.parameter): branch.value(t),
            "event": event,
            "stable": None if event == "fold" else quick_stability(result).stable,
            "max_residual": result.max_residual,
        }
        totals = {name: getattr(result, name) for name in (*TOTALS, *YIELDS)}
        notes = [*result.notes, *measured.notes]
        gains: dict[str, tuple[Any, Floats]] = {**measured.by_class}
        if measured.incidence is not None:
            columns = np.array([measured.incidence.gains, measured.ev_shares])
            gains["welfare"] = result.economy.traders, columns
        cells |= totals | measured.cells
        rows.append(_Row(cells, result.prices, result.activity, switches, notes, gains))
    return rows


def _reversed(row: _Row) -> _Row:
    swapped = (one | {"before": one["after"], "after": one["before"]} for one in row.switches)
    return row._replace(switches=tuple(swapped))


def _traced(branch: TracedBranch, start: Any, find_kinks: bool) -> Trace:
    first, obstacle = branch.first_point(start)
    name, rows, notes = str(branch.parameter), list[_Row](), []
    if obstacle is not None:
        low = value_of(name, branch.span.low, 6)
        notes.append(f"The path does not start at {name} = {low}. {obstacle}")
    if first.t > FIRST_STEP:
        back = HalfBranch(branch, first, -1.0, find_kinks)
        rows = [_reversed(row) for row in _rows(branch, back)[:0:-1]]
        notes += [
            f"In the other direction: {back.ending().message}",
            *_on_jumps(name, back),
        ]
    half = HalfBranch(branch, first, 1.0, find_kinks)
    rows += _rows(branch, half)
    steps = pd.RangeIndex(1, len(rows) + 1, name="step")
    headings = [name, "event", "stable", *STUDY_COLUMNS, "max_residual", *FURTHER_STUDY_COLUMNS]
    path = pd.DataFrame([row.cells for row in rows], steps, headings)
    economy = first.result.economy
    dated = ["period"] if economy.has_periods else []
    switches = pd.DataFrame(
        [
            {"step": step, name: row.cells[name], **switch}
            for step, row in zip(steps, rows, strict=True)
            for switch in row.switches
        ],
        columns=["step", name, *dated, *_OF_A_SWITCH, *["firm"] * bool(economy.firms)],
    )
    one_rate = name == "tax_rate" and economy.good_table["tax_rate"].isna().all()
    return Trace(
        name,
        typed(path.reset_index()),
        typed(pd.concat([row.prices for row in rows], keys=steps).reset_index()),
        typed(switches) if find_kinks else None,
        half.ending(),
        critical_tax_rate(economy) if one_rate else None,
        [*notes, *_on_jumps(name, half), *_on_branch_points(rows), *_notes_of(rows)],
        branch.span.logged,
        **{table: _gains_table(rows, table) for table in _GAINS},
        activity=typed(pd.concat([row.activity for row in rows], keys=steps).reset_index()),
    )


def _gains_table(rows: list[_Row], table: str) -> pd.DataFrame:
    _, kind, *headings = TRACE.tables[table].headings
    parts = {step: row.gains[table] for step, row in enumerate(rows, 1) if row.gains}
    steps = np.repeat(list(parts), [len(names) for names, _ in parts.values()])
    names = [name for names, _ in parts.values() for name in names]
    numbers = np.hstack([np.zeros((len(headings), 0)), *(part[1] for part in parts.values())])
    columns = {"step": steps, kind: names} | dict(zip(headings, numbers, strict=True))
    return typed(pd.DataFrame(columns))


def _on_jumps(name: str, half: HalfBranch) -> list[str]:
    return [
        f"Prices jump at {name} = {value_of(name, value, 7)}. The paths on both sides end at that "
        "value, which probably has a whole range of equilibria. Its two ends are marked as kinks."
        for value in half.jumps
    ]


def _on_branch_points(rows: list[_Row]) -> list[str]:
    return [
        f"Stability changes between steps {step} and {step + 1} without a fold. Other equilibria, "
        "or cycles of price adjustment, may branch off there."
        for step, pair in enumerate(pairwise(rows), 1)
        if {row.cells["stable"] for row in pair} == {True, False}
    ]


def _notes_of(rows: list[_Row]) -> list[str]:
    steps: dict[str, list[int]] = {}
    for step, row in enumerate(rows, 1):
        for note in row.notes:
            steps.setdefault(note, []).append(step)
    return [
        note if len(at) == len(rows) else f"At {_steps(at)}: {note}" for note, at in steps.items()
    ]


def _steps(at: list[int]) -> str:
    return f"{len(at)} steps, from step {at[0]} to {at[-1]}" if len(at) > 1 else f"step {at[0]}"


def read_trace(folder: str | Path) -> Trace:
    """Open what `Trace.write` or `tokeneq trace --out` saved, without tracing again.

    Nothing is solved, checked or written. A trace that ran out of time opens as far as it got,
    and an `InputNote` says so.

    Args:
        folder: The folder with `trace.json`.

    Returns:
        The trace as it was saved.

    Raises:
        InputError: If the folder holds something else, or a table is missing or damaged.

    Examples:
        >>> import tokeneq
        >>> traced = tokeneq.trace(tokeneq.example("paper/tokens"), {"tax_rate": (0.2, 0.3)})
        >>> traced.write("by-rate", figure_formats=[])
        >>> tokeneq.read_trace("by-rate").parameter
        'tax_rate'
    """
    folder = saved.saved_folder(folder, TRACE)
    record, stored = saved.read_record(folder, TRACE, ["trace"]), SavedTables(folder, TRACE)
    entries = {"parameter": str, "ending": dict, "notes": list, "tables": list, "steps": int}
    require_entries(folder / TRACE.record, record, **entries, log_scale=bool)
    require_entries(folder / TRACE.record, record["ending"], value=Real, reason=str, message=str)
    if record.get("critical_tax_rate") == "infinite":
        record["critical_tax_rate"] = math.inf
    require_entries(folder / TRACE.record, record, critical_tax_rate=Real | None)
    name, ending = record["parameter"], Ending(*map(record["ending"].get, Ending._fields))
    path = stored.frame("path", ["step", name, "event", "stable", *STUDY_COLUMNS])
    path = typed(with_later_columns("results", path))
    if path["step"].tolist() != list(range(1, record["steps"] + 1)):
        raise InputError(
            f"{folder}: the table 'path' must have the steps 1 to {record['steps']:,}, in order. "
            "It has been edited, or is from another run."
        )
    if ending.reason == "unfinished":
        warnings.warn(f"{folder}: {ending.message}", InputNote, stacklevel=3)
    steps, kinks = path["step"], None
    measured = steps[path[list(AGAINST_A_BENCHMARK)].notna().any(axis=1)]
    gains = {table: _empty(table) for table in (*_GAINS, "activity")}
    for table in filter(record["tables"].__contains__, gains):
        keys = measured if table in _GAINS else steps
        gains[table] = stored.long_frame(table, TRACE.tables[table].headings, keys)
    if "kinks" in record["tables"]:
        kinks = stored.long_frame("kinks", ["step", name], steps, every_key=False)
    prices = stored.long_frame("prices", TRACE.tables["prices"].headings, steps)
    critical, notes = record.get("critical_tax_rate"), record["notes"]
    return Trace(name, path, prices, kinks, ending, critical, notes, record["log_scale"], **gains)
