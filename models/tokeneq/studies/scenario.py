"""What a study is asked to do, what its workers are sent, and the rows that come back.

A row is kept under a key that hashes all that it depends on: the economy, the settings, and the
changes of its chain up to its own. Studies resume across versions, so keys must stay as they are.
"""

import hashlib
import json
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from tokeneq.economy.economy import Economy
from tokeneq.economy.parameters import Changes
from tokeneq.economy.utilities import is_built_in
from tokeneq.errors import InputError, InputNote, require_one_of
from tokeneq.formulation import FORMULATIONS
from tokeneq.io.economies.reading import EconomyTables, economy_sources
from tokeneq.io.economies.schema import USUAL, Layout, layout_of
from tokeneq.io.saved import STUDY
from tokeneq.io.tables.sources import Source
from tokeneq.io.tables.writing import FORMATS
from tokeneq.io.versions import hash_of
from tokeneq.solvers.attempts import Options
from tokeneq.solvers.methods import METHODS

Cells = dict[str, Any]

KEY_SUFFIX = "/2"  # raise it only when stored rows are known to be wrong, and see `migration`
_CUSTOM = "custom utility"


@dataclass(frozen=True)
class StudyOptions(Layout):
    """The keywords that `batch` and `sweep` share.

    They also take those of `read_economy` that describe the tables, such as `trader_column`.

    Attributes:
        out: A folder for the results. With the same folder, the same call resumes.
        jobs: The number of worker processes, or -1 for one on each core.
        scheduler: The address of a dask scheduler, to run on its workers.
        method: `"auto"`, `"newton"` or `"ipopt"`.
        formulation: The form of the model that Ipopt is given, as for `solve`.
        time_limit: The most seconds for each scenario.
        ipopt_options: Ipopt's own options, by name.
        format: That of the tables in `out`: `"csv"`, `"parquet"`, `"xlsx"` or `"dta"`.
        decimal: `"point"` or `"comma"`, for input files that do not show which they use.
        encoding: That of input files which are not Unicode, such as `"cp1250"`.
        progress: Is called now and then with the number of scenarios finished, and of all.
        ipopt_executable: Which Ipopt to use. On a cluster, its path on the workers.
        figure_formats: Those of a sweep's figure in `out`: any of `"png"`, `"pdf"` and `"svg"`.
        baseline: What every scenario is measured against, in place of its own benchmark: an
            economy, the path of one, or in a batch the name of a scenario.
        equal_yield: Multiply each scenario's rates by the least `yield_factor` that gives the
            baseline's `revenue_share`. Without a `baseline`, that is a sweep's economy as it
            stands, or a batch's first scenario.

    Examples:
        >>> import tokeneq
        >>> tokeneq.StudyOptions(out="runs", jobs=2).time_limit
        600.0
    """

    out: str | Path | None = None
    jobs: int = 1
    scheduler: str | None = None
    method: str = "auto"
    formulation: str = "compact"
    time_limit: float = 600.0
    ipopt_options: Options = field(default_factory=dict)
    format: str = "csv"
    decimal: str | None = None
    encoding: str | None = None
    progress: Callable[[int, int], None] | None = None
    ipopt_executable: str | Path | None = None
    figure_formats: Sequence[str] = ("png",)
    baseline: Economy | str | Path | None = None
    equal_yield: bool = False

    @property
    def layout(self) -> Layout:
        return layout_of(vars(self))

    def __post_init__(self) -> None:
        require_one_of("method", self.method, METHODS)
        require_one_of("formulation", self.formulation, FORMULATIONS)
        require_one_of("format", self.format, FORMATS)
        STUDY.figure_files(self.figure_formats)
        if self.jobs < 1 and self.jobs != -1:
            raise InputError(f"jobs must be 1 or more, or -1 for every core, not {self.jobs}.")
        if not 0 < self.time_limit < 1e6:
            raise InputError(
                f"time_limit must be between 0 and 1,000,000 seconds, not {self.time_limit:g}."
            )


@dataclass(frozen=True)
class BaseEconomy:
    """An economy before a scenario's changes: its files, or its pickled arguments.

    It travels as bytes, so that workers need share no disk.
    """

    hashes: tuple[tuple[str, str], ...]  # by table; the same content gives the same results
    payload: Mapping[str, Source] | bytes = field(compare=False, repr=False)
    decimal: str | None = None
    encoding: str | None = None
    layout: Layout = USUAL

    @classmethod
    def of_files(cls, path: str | Path, options: StudyOptions) -> "BaseEconomy":
        sources = economy_sources(path)
        hashes = tuple((name or "economy", source.digest) for name, source in sources.items())
        return cls(hashes, sources, options.decimal, options.encoding, options.layout)

    @classmethod
    def of_economy(cls, economy: Economy) -> "BaseEconomy":
        arguments = economy.settings()
        payload = cloudpickle.dumps(arguments)
        stated = arguments["utility"]
        if all(map(is_built_in, set(stated) if isinstance(stated, list) else [stated])):
            arguments["utility"] = economy.trader_table["utility"].tolist()
            for name in ("periods", "traders", "goods", "group"):
                if arguments.get(name) is not None:
                    arguments[name] = list(arguments[name])
            return cls((("economy", hash_of(arguments)),), payload)
        # Code can change behind a function's name, so its results are never reused.
        return cls((("economy", f"{_CUSTOM}, run {uuid.uuid4()}"),), payload)

    @property
    def has_custom_utility(self) -> bool:
        return self.hashes[0][1].startswith(_CUSTOM)

    @property
    def inputs(self) -> dict[str, str]:
        if isinstance(self.payload, bytes):
            return dict(self.hashes)
        return {source.label: source.digest for source in self.payload.values()}


@lru_cache(maxsize=1)
def arguments_of(base: BaseEconomy) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Keyword arguments for Economy, and the notes that reading them gave."""
    if isinstance(base.payload, bytes):
        return cloudpickle.loads(base.payload), ()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputNote)
        tables = EconomyTables(base.payload, base.decimal, base.encoding, base.layout)
        arguments = tables.arguments()
    return arguments, tuple(str(note.message) for note in caught if note.category is InputNote)


class Scenario(NamedTuple):
    name: str
    base: BaseEconomy | None  # None if `fault` says why it cannot be run
    changes: Changes
    shown: Cells  # further cells of its row
    fault: str = ""


class Sample(NamedTuple):
    """The first `size` scenarios are a random sample. Any others serve the Sobol indices."""

    size: int
    indexed: list[str]  # the parameters that get an index


class StudyPlan(NamedTuple):
    """The scenarios of a study, made as they are needed."""

    scenario_at: Callable[[int], Scenario]
    size: int
    order: Iterable[int]  # in which they are solved
    headings: list[str]  # of the cells that describe a scenario
    record: Mapping[str, Any]
    inputs: Mapping[str, str]  # hashes of the files that are known beforehand
    drawn: list[str]  # the parameters of a sweep's figure
    sample: Sample | None = None
    baseline: Scenario | None = None


def baseline_of(options: StudyOptions, usual: Scenario) -> Scenario | None:
    """The `usual` one serves if the yield is to be held, and no baseline is given."""
    if isinstance(given := options.baseline, Economy):
        return Scenario("an economy", BaseEconomy.of_economy(given), {}, {})
    if given is not None:
        return Scenario(str(given), BaseEconomy.of_files(given, options), {}, {})
    return usual if options.equal_yield else None


@dataclass(frozen=True)
class SolverSettings:
    method: str
    formulation: str
    time_limit: float
    ipopt_options: Mapping[str, str | int | float]
    ipopt_executable: str | None = None
    baseline: Scenario | None = None
    equal_yield: bool | None = None

    @property
    def begins_with_ipopt(self) -> bool:
        """Under `auto`, one who names an Ipopt or its settings means it to be used."""
        named = bool(self.ipopt_executable or self.ipopt_options) or self.formulation != "compact"
        return self.method == "ipopt" or (self.method == "auto" and named)

    def described(self) -> dict[str, Any]:
        """Without what is unset, so that a new setting leaves stored rows their keys."""
        stated = {name: value for name, value in vars(self).items() if value is not None}
        if (baseline := self.baseline) and baseline.base:
            stated["baseline"] = digest(baseline.base.hashes, in_order(baseline.changes))
        return stated


class Row(NamedTuple):
    """The numbers of the long tables stay binary, as text would cost more than the solve."""

    cells: Cells
    lasting: bool  # whether resuming keeps it; a time-out or a crash is tried again
    found: Cells | None = None  # of an equilibrium: solver, prices, interest and seconds
    labels: str = ""  # JSON: for each of the long tables, the columns that name its rows
    numbers: Mapping[str, bytes] = {}  # by long table: little-endian doubles, column by column


def failed(status: str, message: str, lasting: bool = False) -> Row:
    return Row({"status": status, "message": message.replace("\n", " ")}, lasting)


class Task(NamedTuple):
    """A chain of scenarios on one economy. Those without a `known` row are to be solved."""

    base: BaseEconomy
    settings: SolverSettings
    changes: list[Changes]
    known: list[Row | None]


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def in_order(changes: Changes) -> list[tuple[str, float | str]]:
    return sorted((str(name), value) for name, value in changes.items())


def keys_of(base: BaseEconomy, settings: SolverSettings, chain: list[Changes]) -> Iterator[str]:
    reading = base.decimal, base.encoding, base.layout.stated()
    key = digest(1, base.hashes, reading, settings.described())
    for changes in chain:
        key = digest(key, in_order(changes))
        yield key + KEY_SUFFIX
