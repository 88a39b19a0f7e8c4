"""One scenario, and its solve. A task carries all that it needs, so no disk has to be shared."""

import hashlib
import json
import time
import uuid
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import cloudpickle
import joblib

from tokeneq.analysis.welfare import EFFECTS, compare
from tokeneq.economy.economy import Economy
from tokeneq.economy.utilities import known_families
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputNote, NoMonetaryEquilibrium, TokeneqError
from tokeneq.io.economies.assembly import EconomyTables
from tokeneq.io.economies.layout import USUAL, Layout
from tokeneq.io.economies.reading import reads_as_at_first
from tokeneq.io.tables.sources import Source
from tokeneq.solvers.methods import needs_no_model
from tokeneq.solvers.solve import solve, solve_nearby
from tokeneq.studies.parameters import Parameter, Value, economy_with

FIGURES = ("price_level", "trade_volume", "tax_revenue", *EFFECTS)
DETAILS = ("critical_tax_rate", "method", "iterations", "max_residual")
Row = dict[str, Any]
# Studies resume across releases. Raise this only when stored rows are known to be wrong.
_RESULTS_REVISION = 1


@dataclass(frozen=True)
class Base:
    """An economy before a scenario's changes: its files, or its pickled arguments."""

    hashes: tuple[tuple[str, str], ...]  # by table; the same content gives the same results
    payload: Mapping[str, Source] | bytes = field(compare=False, repr=False)
    decimal: str | None = None
    encoding: str | None = None
    layout: Layout = USUAL

    @classmethod
    def of_files(
        cls,
        sources: Mapping[str, Source],
        decimal: str | None,
        encoding: str | None,
        layout: Layout = USUAL,
    ) -> "Base":
        hashes = tuple((name or "economy", source.digest) for name, source in sources.items())
        return cls(hashes, sources, decimal, encoding, layout)

    @classmethod
    def of_economy(cls, economy: Economy) -> "Base":
        arguments = economy.settings()
        payload = cloudpickle.dumps(arguments)
        families = economy.markets[0].families
        if all(family.name in known_families() for family in families):
            arguments["utility"] = economy.trader_table["utility"].tolist()
            plain = {
                k: list(v) if k in _NAMES and v is not None else v for k, v in arguments.items()
            }
            # Settings that the first release lacked must not change the hash of its economies.
            plain = {k: v for k, v in plain.items() if not _is_later_default(k, v)}
            return cls((("economy", str(joblib.hash(plain, "sha1"))),), payload)
        # Code can change behind a function's name, so its results are never reused.
        return cls((("economy", f"custom utility, run {uuid.uuid4()}"),), payload)

    @property
    def inputs(self) -> dict[str, str]:
        if isinstance(self.payload, bytes):
            return dict(self.hashes)
        return {source.label: source.digest for source in self.payload.values()}


_NAMES = ("periods", "traders", "goods")
_LATER_DEFAULTS = {"numeraire": None, "horizon": "finite", "subsistence": None, "nests": None}


def _is_later_default(name: str, value: Any) -> bool:
    plain = value is None or isinstance(value, str)
    return name in _LATER_DEFAULTS and plain and value == _LATER_DEFAULTS[name]


@lru_cache(maxsize=1)
def arguments_of(base: Base) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Keyword arguments for Economy, and the notes that reading them gave."""
    if isinstance(base.payload, bytes):
        return cloudpickle.loads(base.payload), ()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputNote)
        arguments = EconomyTables(
            base.payload, base.decimal, base.encoding, base.layout
        ).arguments()
    return arguments, tuple(str(note.message) for note in caught if note.category is InputNote)


def is_current(row: Row, base: Base) -> bool:
    """A row of the first release, which has no `reading`, may be for a misread economy."""
    return "reading" in row or _reads_as_at_first(base)


@lru_cache(maxsize=1)
def _reads_as_at_first(base: Base) -> bool:
    files = base.payload
    return isinstance(files, bytes) or reads_as_at_first(files, base.decimal, base.encoding)


class Scenario(NamedTuple):
    name: str
    base: Base | None  # None if `fault` says why it cannot be run
    changes: Mapping[Parameter, Value]
    shown: Row  # further cells of its row
    fault: str = ""


@dataclass(frozen=True)
class Settings:
    method: str
    formulation: str
    time_limit: float
    ipopt_options: Mapping[str, str | int | float]
    ipopt_executable: str | None = None

    def described(self) -> dict[str, Any]:
        """Without what is unset, so that a new setting leaves stored rows their keys."""
        return {name: value for name, value in asdict(self).items() if value is not None}


@dataclass(frozen=True)
class Task:
    base: Base
    changes: Mapping[Parameter, Value]
    settings: Settings
    start: list[list[float]] | None  # prices by period, from a neighbour

    @cached_property
    def key(self) -> str:
        """Equal keys give equal results, so a row with this key can be reused."""
        base: list[Any] = [self.base.hashes, self.base.decimal, self.base.encoding]
        base += sorted(self.base.layout.stated().items())
        changes = sorted((str(name), value) for name, value in self.changes.items())
        described = _RESULTS_REVISION, base, changes, self.settings.described(), self.start
        return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()


def failed(status: str, message: str, lasting: bool = False) -> Row:
    """Resuming keeps a `lasting` failure, and tries again after a time-out or a crash."""
    return {"cells": {"status": status, "message": message.replace("\n", " ")}, "lasting": lasting}


def run_task(task: Task) -> Row:
    began, settings, policy = time.monotonic(), task.settings, {}
    try:
        arguments, notes = arguments_of(task.base)
        economy = economy_with(arguments, task.changes)
        policy = asdict(economy.policy) | {"loans": "yes" if economy.policy.loans else "no"}
        result = _solved(economy, task)
        row = _row_of(
            result, list(notes), max(began + settings.time_limit - time.monotonic(), 1e-3)
        )
    except TokeneqError as error:
        in_time = time.monotonic() - began < settings.time_limit / 2
        row = failed(error.status, str(error), in_time and error.status != "invalid_input")
        if isinstance(error, NoMonetaryEquilibrium):
            row["cells"]["critical_tax_rate"] = error.critical_tax_rate
    except Exception as error:  # one scenario must not end the study
        row = failed("not_found", f"The solve stopped with {type(error).__name__}: {error}")
    row["cells"] |= policy
    return row | {"reading": task.base.layout.stated()}


def _solved(economy: Economy, task: Task) -> Equilibrium:
    settings = task.settings
    limit, options = settings.time_limit, settings.ipopt_options
    free_choice = (settings.method, settings.formulation) == ("auto", "compact")
    if task.start is not None and free_choice and needs_no_model(economy):
        return solve_nearby(economy, task.start, time_limit=limit / 2, ipopt_options=options)
    return solve(
        economy, settings.method, formulation=settings.formulation, start=task.start,
        time_limit=limit, ipopt_options=options,
    )  # fmt: skip


def _row_of(result: Equilibrium, notes: list[str], time_left: float) -> Row:
    economy, welfare = result.economy, result.welfare
    cells = {name: getattr(result, name) for name in (*FIGURES, *DETAILS) if name not in EFFECTS}
    try:
        comparison = compare(result, time_limit=time_left)
        cells |= comparison.effects
        welfare["equivalent_variation"] = comparison.by_trader["equivalent_variation"]
    except TokeneqError as error:
        notes.append(f"There is no Walrasian outcome to compare with. {error}")
    return {
        "cells": cells | {"status": result.status, "message": " ".join([*notes, *result.notes])},
        "lasting": True,
        "solver": result.solver._asdict(),
        "start": result.outcome.prices.tolist(),
        "prices": result.prices.reset_index().to_dict("list"),
        "welfare": welfare.reset_index().to_dict("list"),
        "dated": economy.has_periods,
    }
