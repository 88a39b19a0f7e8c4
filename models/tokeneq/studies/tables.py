"""A study's tables, which are read from its journal a block at a time, and `Study`.

A random sample also gets the quantiles of each outcome and, from Saltelli's samples, Sobol's
first-order and total indices. Their standard errors come from a bootstrap.
"""

import json
import re
import warnings
from collections.abc import Iterator
from functools import lru_cache
from html import escape
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tokeneq.analysis.yields import SAME_YIELD
from tokeneq.arrays import Floats, Indices
from tokeneq.economy.parameters import FORMS
from tokeneq.equilibrium.allocation import html_tables
from tokeneq.errors import InputNote
from tokeneq.formats import counted, percent
from tokeneq.io.saved import type_of, typed
from tokeneq.io.tables.writing import Blocks
from tokeneq.measures import CHIEF_TRADERS, FURTHER_STUDY_COLUMNS, STUDY_COLUMNS, is_share
from tokeneq.studies.journal import LONG_TABLES, Journal
from tokeneq.studies.scenario import Sample, StudyPlan

_DETAILS = ("critical_tax_rate", "method", "iterations", "max_residual")
_OVERVIEW = ("revenue_share", "trade_lost", "welfare_loss", "share_gaining")
_ROWS_PER_BLOCK, _ROWS_PER_LONG_BLOCK = 2000, 10_000

_NUMERIC_MEASURES = [
    name for name in (*STUDY_COLUMNS, *FURTHER_STUDY_COLUMNS) if name not in CHIEF_TRADERS
]
# By long table: the column that holds its outcomes, and what they are called.
_OUTCOMES = {
    "prices": ("price", "price"),
    "welfare": ("equivalent_variation", "equivalent_variation"),
    "activity": ("activity", "activity"),
    "deciles": ("ev_share", "decile_ev_share"),
    "groups": ("ev_share", "group_ev_share"),
}
_MOST_GAINS = 1000  # of traders or groups, that are outcomes; the long tables have everyone's
_CELLS_AT_ONCE = 1 << 22
_LEVELS = {"min": 0, "q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95, "max": 1}
_INDICES = ("first_order", "first_order_error", "total_order", "total_order_error")
_RESAMPLES = 100
# An outcome that varies by less than these does so only by the solver's rounding.
_RELATIVE_NOISE, _NOISE = 1e-7, 1e-12


class _Tables(NamedTuple):
    results: pd.DataFrame
    prices: pd.DataFrame
    welfare: pd.DataFrame


class Study(_Tables):
    """The tables of a sweep or a batch. It unpacks as `results, prices, welfare`.

    Rates and shares are fractions, so 0.02 is 2%. The long tables have rows only for scenarios
    with an equilibrium, and are joined to `results` by `scenario`.

    Attributes:
        results: A row for each scenario: its parameters, `status` and headline figures.
        prices: A row for each scenario and good.
        welfare: A row for each scenario and trader: utilities, the equivalent variation per member,
            and `ev_share`, which is that of a whole life as a share of wealth.
        deciles: For each scenario, the rows of `Incidence.by_decile`.
        groups: For each scenario, the rows of `Incidence.by_group`; none if there are no groups.
        activity: A row for each scenario and firm; none if there are no firms.
        quantiles: For a sample, the spread of each outcome. Otherwise None.
        indices: Sobol's indices, if they were asked for. Otherwise None.
        record: What `run.json` holds: the settings, the inputs' hashes and the versions.

    Examples:
        >>> import tokeneq
        >>> study = tokeneq.sweep(tokeneq.example("paper/tokens"), {"tax_rate": "0.05:0.2:3:log"})
        >>> study.parameters, study.log_scale
        (['tax_rate'], ['tax_rate'])
        >>> study.results["chief_loser"].tolist()
        ['C', 'C', 'C']
    """

    deciles: pd.DataFrame
    groups: pd.DataFrame
    activity: pd.DataFrame
    record: dict[str, Any]
    quantiles: pd.DataFrame | None = None
    indices: pd.DataFrame | None = None

    @property
    def command(self) -> str:
        """`sweep` or `batch`."""
        return str(self.record["command"])

    @property
    def complete(self) -> bool:
        """False if the study was stopped before every scenario had been tried."""
        return bool(self.record["complete"])

    @property
    def parameters(self) -> list[str]:
        """The columns of `results` that hold a parameter which was varied."""
        if self.command == "sweep":
            return [name for name, spec in self.record["vary"].items() if self._varies(name, spec)]
        given = filter(_is_parameter, self.results.columns)
        return [name for name in given if self.results[name].nunique(dropna=False) > 1]

    def _varies(self, name: str, spec: Any) -> bool:
        if self.complete:
            return self.results[name].nunique() > 1
        return bool(re.search("[:,]", spec)) if isinstance(spec, str) else len(set(spec)) > 1

    @property
    def log_scale(self) -> list[str]:
        """Those of the `parameters` whose values were spaced in logs."""
        return [name for name in logged(self.record) if name in self.parameters]

    @property
    def on_yields(self) -> str:
        """What the scenarios raise, which comes before any ranking. Empty if no tax varies."""
        shares = self.results["revenue_share"].dropna()
        varied = (name.partition("[")[0] for name in self.parameters)
        if not (shares > 0).any() or (
            self.command == "sweep" and not any("tax" in x for x in varied)
        ):
            return ""
        low, high = (percent(one) for one in (shares.min(), shares.max()))
        if shares.min() < shares.max() * (1 - SAME_YIELD):
            return (
                f"The yields are unequal: the scenarios raise from {low} to {high} of the "
                "endowments' value, so one may look better only because it taxes less."
            )
        held = f"All rates are scaled to one yield: {high} of the endowments' value."
        return held if self.record.get("equal_yield") else ""

    @property
    def _headline(self) -> str:
        counts = self.results["status"].value_counts().sort_index()
        statuses = ", ".join(f"{count:,} {status}" for status, count in counts.items())
        what = f"{'A' if self.complete else 'An unfinished'} {self.command}"
        return f"{what} with {counted(len(self.results), 'scenario')}: {statuses}."

    @property
    def _overview(self) -> pd.DataFrame:
        return self.results.set_index("scenario")[[*self.parameters, "status", *_OVERVIEW]]

    def _replace(self, **tables: pd.DataFrame) -> "Study":
        changed = super()._replace(**tables)
        vars(changed).update(vars(self))
        return changed

    def __repr__(self) -> str:
        if not vars(self):  # made by hand, from the three tables alone
            return super().__repr__()
        overview = self._overview
        shares = {name: overview[name].map(percent) for name in filter(is_share, overview.columns)}
        table = overview.assign(**shares).to_string(max_rows=12, na_rep="", line_width=80)
        return "\n".join(filter(None, [self._headline, self.on_yields, table]))

    def _repr_html_(self) -> str | None:
        if not vars(self):
            return None
        tables, said = (
            {"Some columns of the results": self._overview},
            filter(None, [self.on_yields]),
        )
        return html_tables(escape(self._headline), tables, list(said))


def _is_parameter(heading: str) -> bool:
    return any(heading.partition("[")[0] == form.partition("[")[0] for form in FORMS)


def study_of(tables: dict[str, pd.DataFrame], record: dict[str, Any]) -> Study:
    study = Study(*(tables.pop(name) for name in Study._fields))
    vars(study).update(tables, record=record)
    return study


def logged(record: Any) -> list[str]:
    """The parameters of a sweep that were given as `LOW:HIGH:log` or `LOW:HIGH:POINTS:log`."""
    return [
        name
        for name, spec in record.get("vary", {}).items()
        if isinstance(spec, str) and re.search(r"(?i):.*:\s*log\s*$", spec)
    ]


def tables_of(plan: StudyPlan, journal: Journal, dated: bool) -> dict[str, Blocks]:
    given = ["scenario", *plan.headings, "tax_rate", "tokens", "status", "message"]
    headings = [*dict.fromkeys(given), *STUDY_COLUMNS, *_DETAILS, *FURTHER_STUDY_COLUMNS]
    headings += ["yield_factor"] if plan.record.get("equal_yield") else []
    long = {name: _long(journal, name, dated) for name in LONG_TABLES}
    return {"results": _results(journal, headings), **long}


def _results(journal: Journal, headings: list[str]) -> Iterator[pd.DataFrame]:
    rows = journal.cells()
    while True:
        block = list(islice(rows, _ROWS_PER_BLOCK))
        yield typed(pd.DataFrame(block, columns=headings))
        if len(block) < _ROWS_PER_BLOCK:
            return


@lru_cache(maxsize=1)
def _parsed(labels: str) -> Any:
    return json.loads(labels)


def _long(journal: Journal, table: str, dated: bool) -> Iterator[pd.DataFrame]:
    declared = LONG_TABLES[table]
    keys, headings = declared.keys[1:], declared.numbers
    if dated and declared.dated:
        keys = ("period", *keys)

    def block() -> pd.DataFrame:
        numbers = np.hstack([np.zeros((len(headings), 0)), *parts])
        columns = {key: pd.Series(column, dtype=type_of(key)) for key, column in names.items()}
        return pd.DataFrame(columns | dict(zip(headings, numbers, strict=True)))

    names: dict[str, list[Any]] = {key: [] for key in ("scenario", *keys)}
    parts: list[Any] = []
    for scenario, labels, values in journal.numbers(table):
        if not values:
            continue
        parts.append(np.frombuffer(values, "<f8").reshape(len(headings), -1))
        size = parts[-1].shape[1]
        names["scenario"] += [scenario] * size
        for key in keys:  # a batch may mix economies with periods and without
            names[key] += _parsed(labels)[table].get(key) or [None] * size
        if len(names["scenario"]) >= _ROWS_PER_LONG_BLOCK:
            yield block()
            names, parts = {key: [] for key in names}, []
    yield block()


def uncertainty_tables(sample: Sample, journal: Journal) -> dict[str, pd.DataFrame]:
    quantiles, indices = [], list[dict[str, Any]]()
    for names, table in _outcome_blocks(journal):
        quantiles += [
            {"outcome": name, **_spread(values[: sample.size])}
            for name, values in zip(names, table, strict=True)
        ]
        indices += _index_rows(names, table, sample.indexed)
    _note_gaps(journal, sample)
    tables = {
        "quantiles": pd.DataFrame(quantiles, None, ["outcome", "points", "mean", "sd", *_LEVELS])
    }
    if sample.indexed:
        tables["indices"] = pd.DataFrame(indices, None, ["outcome", "parameter", *_INDICES])
    return tables


def _names(labels: str, table: str) -> list[str]:
    rows = zip(*json.loads(labels).get(table, {}).values(), strict=True)
    names = [f"{_OUTCOMES[table][1]}[{','.join(map(str, keys))}]" for keys in rows]
    return names if table == "prices" or len(names) <= _MOST_GAINS else []


def _outcome_blocks(journal: Journal) -> Iterator[tuple[list[str], Floats]]:
    """Some outcomes at a time, as names and a table of outcomes by scenarios. Gaps are NaN."""
    measures = np.fromiter(
        (tuple(cells.get(name, np.nan) for name in _NUMERIC_MEASURES) for cells in journal.cells()),
        (float, len(_NUMERIC_MEASURES)),
    )
    yield _NUMERIC_MEASURES, measures.T
    distinct = dict.fromkeys(labels for _, labels, _ in journal.numbers("prices") if labels)
    width = max(_CELLS_AT_ONCE // len(measures), 1)
    for table in _OUTCOMES:
        names = list(dict.fromkeys(name for one in distinct for name in _names(one, table)))
        for first in range(0, len(names), width):
            some = names[first : first + width]
            yield some, _values(journal, table, pd.Index(some), len(measures))


def _values(journal: Journal, table: str, names: pd.Index, size: int) -> Floats:
    @lru_cache(maxsize=1)
    def indices_in(labels: str) -> Indices:
        """-1 for an outcome that a scenario lacks, such as the price of a good not on offer."""
        own = {name: index for index, name in enumerate(_names(labels, table))}
        return np.array([own.get(name, -1) for name in names])

    headings, values = LONG_TABLES[table].numbers, np.full((len(names), size), np.nan)
    column = headings.index(_OUTCOMES[table][0])
    for scenario, (_, labels, stored) in enumerate(journal.numbers(table)):
        if stored:
            outcomes = np.frombuffer(stored, "<f8").reshape(len(headings), -1)[column]
            values[:, scenario] = np.append(outcomes, np.nan)[indices_in(labels)]
    return values


def _spread(values: Floats) -> dict[str, float]:
    values = values[np.isfinite(values)]
    if not len(values):
        return {"points": 0, "mean": np.nan}
    levels = dict(zip(_LEVELS, np.quantile(values, list(_LEVELS.values())), strict=True))
    deviation = float(values.std(ddof=1)) if len(values) > 1 else np.nan
    return {"points": len(values), "mean": float(values.mean()), "sd": deviation, **levels}


def _index_rows(names: list[str], table: Floats, parameters: list[str]) -> Iterator[dict[str, Any]]:
    if not parameters:
        return
    usable = np.ptp(table, axis=1) > _RELATIVE_NOISE * np.abs(table).max(axis=1) + _NOISE
    estimates = np.full((len(_INDICES), len(names), len(parameters)), np.nan)
    if usable.any():
        samples = table[usable].reshape(usable.sum(), len(parameters) + 2, -1).swapaxes(0, 1)
        size, random = samples.shape[2], np.random.default_rng(0)
        draws = [_sobol(samples[..., random.integers(size, size=size)]) for _ in range(_RESAMPLES)]
        estimates[0::2, usable], estimates[1::2, usable] = _sobol(samples), np.std(draws, axis=0)
    for name, of_outcome in zip(names, estimates.transpose(1, 2, 0), strict=True):
        for parameter, values in zip(parameters, of_outcome, strict=True):
            cells = dict(zip(_INDICES, values, strict=True))
            yield {"outcome": name, "parameter": parameter, **cells}


def _sobol(samples: Floats) -> Floats:
    """First-order and total indices by outcome and parameter, from Saltelli's samples."""
    from scipy.stats import sobol_indices

    first, second, *mixed = samples.copy()  # SciPy centres them in place
    with np.errstate(all="ignore"):
        found = sobol_indices(
            func={"f_A": first, "f_B": second, "f_AB": np.array(mixed)}, n=samples.shape[2]
        )
    return np.reshape([found.first_order, found.total_order], (2, len(first), len(mixed)))


def _note_gaps(journal: Journal, sample: Sample) -> None:
    solved = [bool(labels) for _, labels, _ in journal.numbers("prices")]
    if all(solved):
        return
    note = (
        f"{solved.count(False):,} of the {len(solved):,} points gave no equilibrium. The "
        "quantiles are over the others only."
    )
    if sample.indexed:
        note += " Sobol indices need every point, so they are left empty: narrow the ranges."
    warnings.warn(note, InputNote, stacklevel=6)
