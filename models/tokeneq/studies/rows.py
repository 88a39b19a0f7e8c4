"""The work of a worker: from a chain of scenarios to their rows."""

import json
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from tokeneq.arrays import Flags, Floats
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import NoMonetaryEquilibrium, TokeneqError
from tokeneq.studies.bases import arguments_of
from tokeneq.studies.chain import Chain
from tokeneq.studies.figures import TOTALS, Figures
from tokeneq.studies.parameters import Changes, real_part
from tokeneq.studies.scenario import DETAILS, WELFARE, Cells, Row, Task, failed
from tokeneq.studies.variants import Variants

# A stored row has neither Ipopt's model nor the traders' bundles. Solving again restores them,
# and with them the last digits of the rows that follow, but is worth only a short wait.
_LONGEST_REPLAY = 4.0


def run_task(task: Task) -> Iterator[Row | None]:
    """A row for each scenario that has none yet, and None as a sign of life for the others."""
    solver = _RowSolver(task)
    wanted = [place for place, row in enumerate(task.known) if row is None]
    known = task.known[: wanted[-1] + 1]
    replay = sum(row.found["seconds"] for row in known if row and row.found) <= _LONGEST_REPLAY
    for changes, row in zip(task.changes, known, strict=False):
        if row is None:
            yield solver.row(changes)
        else:
            solver.catch_up(changes, row.found, replay)
            yield None


class _RowSolver:
    def __init__(self, task: Task) -> None:
        self._base, self._limit = task.base, task.settings.time_limit
        self._chain = Chain(task.settings)
        self._labels: dict[tuple[bytes, int], str] = {}
        self._utilities_before: tuple[object, list[Floats]] = None, []
        self._real: tuple[Floats, Row, Figures] | None = None

    @cached_property
    def _variants(self) -> Variants:
        return Variants(arguments_of(self._base)[0])

    def catch_up(self, changes: Changes, found: Cells | None, replay: bool) -> None:
        with suppress(Exception):
            if found and replay:
                self._chain.solve(self._variants(changes), changes)
                return
        self._chain.recall(changes, found)

    def row(self, changes: Changes) -> Row:
        began, policy = time.monotonic(), {}
        try:
            economy = self._variants(changes)
            policy = vars(economy.policy) | {"loans": "yes" if economy.policy.loans else "no"}
            row = self._row_of(self._chain.solve(economy, changes), changes, began)
        except TokeneqError as error:
            in_time = time.monotonic() - began < self._limit / 4
            row = failed(error.status, str(error), in_time and error.status != "invalid_input")
            if isinstance(error, NoMonetaryEquilibrium):
                row.cells["critical_tax_rate"] = error.critical_tax_rate
        except Exception as error:  # one scenario must not end the study
            row = failed("not_found", f"The solve stopped with {type(error).__name__}: {error}")
        if row.found is None:
            self._chain.recall(changes, None)
        row.cells.update(policy)
        return row

    def _row_of(self, result: Equilibrium, changes: Changes, began: float) -> Row:
        outcome, now = result.outcome, time.monotonic()
        # A point that was only rescaled has the holdings of the last, and so its real figures.
        if self._real is None or self._real[0] is not outcome.holdings:
            time_left = max(began + self._limit - now, 1e-3)
            self._real = outcome.holdings, *self._real_part_of(result, changes, time_left)
        (_, real, figures), listed = self._real, _listed(result.economy)
        found = {
            "solver": result.solver._asdict(),
            "prices": outcome.prices.tolist(),
            "interest": outcome.interest_rates.tolist(),
            "seconds": now - began,
        }
        return real._replace(
            cells=real.cells | {name: getattr(result, name) for name in (*TOTALS, *DETAILS[1:])},
            found=found,
            labels=self._labels_of(result, figures, (listed.tobytes(), len(real.deciles))),
            prices=outcome.prices[listed].astype("<f8").tobytes(),
        )

    def _real_part_of(
        self, result: Equilibrium, changes: Changes, time_left: float
    ) -> tuple[Row, Figures]:
        yardstick, markets = self._chain.yardstick, result.economy.markets
        figures = yardstick.measure(result, time_left / 2)
        cells = {
            "status": result.status,
            "message": " ".join([*arguments_of(self._base)[1], *figures.notes, *result.notes]),
            "critical_tax_rate": yardstick.critical_rate(result.economy, changes),
        }
        if self._utilities_before[0] != (real := real_part(changes)):
            self._utilities_before = real, [one.utilities(one.endowments) for one in markets]
        after = list(map(Market.utilities, markets, result.outcome.holdings))
        return with_figures(Row(cells, True), [self._utilities_before[1], after], figures), figures

    def _labels_of(self, result: Equilibrium, figures: Figures, key: tuple[bytes, int]) -> str:
        """They change only with the goods on offer, and with whether some have no wealth."""
        if key not in self._labels:
            economy = result.economy
            indexes = {"prices": result.prices.index, "welfare": economy.dated(economy.traders)}
            frames = {name: index.to_frame().to_dict("list") for name, index in indexes.items()}
            self._labels[key] = json.dumps(frames | class_labels(figures))
        return self._labels[key]


def with_figures(row: Row, utilities: list[Any], figures: Figures) -> Row:
    """`utilities` are those before and after trade, by period and trader."""
    welfare = np.empty((len(WELFARE), *figures.variations.shape), "<f8")
    welfare[:2], welfare[2], welfare[3] = utilities, figures.variations, figures.ev_shares
    row = row._replace(cells=row.cells | figures.cells, welfare=welfare.tobytes())
    if figures.incidence is None:
        return row
    deciles, groups = (one.astype("<f8").tobytes() for one in figures.incidence.figures.values())
    return row._replace(deciles=deciles, groups=groups)


def class_labels(figures: Figures) -> dict[str, Any]:
    classes = figures.incidence.population.classes if figures.incidence else {}
    return {f"{kind}s": {kind: one.labels} for kind, one in classes.items()}


def _listed(economy: Economy) -> Flags:
    """By period, the goods that a table of prices has."""
    return np.array([(market.supply > 0) | (not economy.has_periods) for market in economy.markets])
