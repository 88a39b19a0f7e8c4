"""Solving a chain of neighbouring scenarios by natural-parameter continuation.

Predictor. Let x be the logs of the prices and of 1 + interest, and t the log of the one parameter
that moves (the parameter itself, if it is not always positive). Newton's divided differences
through the last few equilibria, the latest first, give

    x(t) = x[t0] + (t - t0) x[t0, t1] + (t - t0)(t - t1) x[t0, t1, t2] + ...

The series is cut off where its terms stop shrinking, as they do at a kink. If the scenarios are not
in line, the prediction is the last equilibrium.

Corrector. One short run of Newton's method, or of Ipopt on a model that is kept from scenario to
scenario, starts from the prediction. If the check rejects its result, the whole search of `solve`
follows. A change in everyone's tokens needs no corrector, since it only rescales prices.

A chain starts with nothing, so its results do not depend on which worker takes it.
"""

import json
import math
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tokeneq.analysis.yields import at_equal_yield
from tokeneq.arrays import Flags, Floats
from tokeneq.economy.economy import Economy
from tokeneq.economy.market import Market
from tokeneq.economy.parameters import Changes, Parameter, Variants, economy_with, real_part
from tokeneq.equilibrium.outcome import Outcome, listed_goods
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputError, NoMonetaryEquilibrium, TokeneqError
from tokeneq.formulation import require_formulation
from tokeneq.io.saved import STUDY
from tokeneq.measures import TOTALS, YIELDS
from tokeneq.solvers.attempts import Guess, Method, Proposal, Search, checked_attempt
from tokeneq.solvers.methods import BY_NAME, methods_for, needs_no_model
from tokeneq.solvers.solve import refuse_if_disproved, solve, solve_nearby
from tokeneq.solvers.starts import rough_is_exact
from tokeneq.studies.comparisons import BenchmarkCache, Measurements
from tokeneq.studies.scenario import (
    BaseEconomy,
    Cells,
    Row,
    SolverSettings,
    Task,
    arguments_of,
    failed,
)
from tokeneq.time_limits import OutOfTime
from tokeneq.time_limits import time_limit as limited_to

if TYPE_CHECKING:
    from tokeneq.solvers.ipopt.kept import ModelKeeper


_POINTS_KEPT = 7
_LARGEST_TERM = 3.0  # of the predictor's series, in logs
# These are variables of the Pyomo model. Any other parameter is built into its expressions.
_IN_THE_MODEL = ("tax_rate", "tokens", "transfer", "endowment", "supply")
# A larger economy is solved each time, so that stored prices are enough to resume its chain.
_MOST_PAIRS_RESCALED = 5000
# A stored row has neither Ipopt's model nor the traders' bundles. Solving again restores them,
# and with them the last digits of the rows that follow, but is worth only so many seconds.
_LONGEST_REPLAY = 4.0
_OF_A_RESULT = (*TOTALS, *YIELDS, "method", "iterations", "max_residual")


def run_task(task: Task) -> Iterator[Row | None]:
    """A row for each scenario that has none yet, and None as a sign of life for the others."""
    solver = _RowSolver(task)
    wanted = [index for index, row in enumerate(task.known) if row is None]
    known = task.known[: wanted[-1] + 1]
    replay = sum(row.found["seconds"] for row in known if row and row.found) <= _LONGEST_REPLAY
    for changes, row in zip(task.changes, known, strict=False):
        if row is None:
            yield solver.row(changes)
        else:
            solver.catch_up(changes, row.found, replay)
            yield None


def baseline_result(settings: SolverSettings) -> Equilibrium | None:
    if (scenario := settings.baseline) is None:
        return None
    if scenario.base is None:
        raise InputError(f"The baseline is not valid: {scenario.fault}")
    changes, limit = tuple(scenario.changes.items()), settings.time_limit
    try:
        return _solved_once(scenario.base, changes, settings.method, limit)
    except TokeneqError as error:
        error.args = (f"In the baseline: {error}",)
        raise


@lru_cache(maxsize=1)
def _solved_once(base: BaseEconomy, changes: Any, method: str, limit: float) -> Equilibrium:
    return solve(economy_with(arguments_of(base)[0], dict(changes)), method, time_limit=limit)


class _Prediction(NamedTuple):
    prices: Floats
    interest: Floats
    step_ratio: float  # the step to this scenario over the one before it; 0 if they are not in line


class _Predictor:
    def __init__(self) -> None:
        self._points: deque[tuple[Changes, Floats]] = deque(maxlen=_POINTS_KEPT)
        self.last_prices: Floats | None = None

    def add(self, changes: Changes, prices: Floats, interest: Floats) -> None:
        self.last_prices = prices
        with np.errstate(divide="ignore"):
            self._points.appendleft((changes, np.log(np.column_stack([prices, 1 + interest]))))

    def moved(self, changes: Changes) -> list[Parameter]:
        """The parameters that differ from those of the last equilibrium."""
        last = self._points[0][0]
        return [key for key in {**last, **changes} if last.get(key) != changes.get(key)]

    def predict(self, changes: Changes) -> _Prediction:
        nodes, logs = self._nodes(changes), self._points[0][1]
        step_ratio = 0.0
        if len(nodes) > 2:
            table = np.array([point[1] for point in self._points][: len(nodes) - 1])
            logs = logs + _extrapolated_move(nodes, table)
            step_ratio = float((nodes[0] - nodes[1]) / (nodes[1] - nodes[2]))
        levels = np.exp(logs)
        return _Prediction(levels[:, :-1], levels[:, -1] - 1, step_ratio)

    def _nodes(self, changes: Changes) -> Floats:
        """The one number that differs: here, and then back along a run of earlier scenarios."""
        moved = self.moved(changes)
        if len(moved) != 1 or not moved[0].field.is_number or moved[0] not in changes:
            return np.zeros(0)
        values = [changes[moved[0]]]
        for earlier, _ in self._points:
            value = earlier.get(moved[0])
            if value is None or value in values or {**earlier, moved[0]: values[0]} != changes:
                break
            values.append(value)
        nodes = np.array(values, dtype=float)
        # Prices go as the tokens, and nearly as the inverse of the tax rate.
        return np.log(nodes) if nodes.min() > 0 else nodes


def _extrapolated_move(nodes: Floats, table: Floats) -> Floats:
    """x(t) - x[t0], where `nodes` are t, t0, t1 and so on."""
    table = np.where(np.isfinite(table).all(axis=0), table, 0.0)  # a free good stays as it is
    move, size, factor, known = np.zeros(table.shape[1:]), _LARGEST_TERM, 1.0, nodes[1:]
    for order in range(1, len(known)):
        table = (table[:-1] - table[1:]) / (known[:-order] - known[order:])[:, None, None]
        factor *= nodes[0] - known[order - 1]
        term = factor * table[0]
        if not (largest := np.abs(term).max()) < size:
            break
        move, size = move + term, largest
    return move


class _Chain:
    def __init__(self, settings: SolverSettings) -> None:
        self._settings, self._predictor = settings, _Predictor()
        self.benchmarks = BenchmarkCache()
        self._last: Equilibrium | None = None
        self._keeper: ModelKeeper | None = None
        self._had_failed = False

    def _by_newton(self, economy: Economy) -> bool:
        free_choice = (self._settings.method, self._settings.formulation) == ("auto", "compact")
        return self._settings.method == "newton" or (free_choice and needs_no_model(economy))

    def recall(self, changes: Changes, found: Cells | None) -> None:
        """Take in a scenario that was finished before, or that has failed."""
        self._last, self._keeper, self._had_failed = None, None, found is None
        if found is not None:
            prices = np.array(found["prices"])
            self._predictor.add(changes, prices, np.array(found["interest"]))
            self.benchmarks.move_to(changes, prices)

    def solve(self, economy: Economy, changes: Changes) -> Equilibrium:
        settings, result = self._settings, None
        search = Search(settings.formulation, settings.time_limit / 2, settings.ipopt_options)
        with np.errstate(all="ignore"), suppress(OutOfTime):
            if self._predictor.last_prices is not None:
                result = self._rescaled(economy, changes, search)
                result = result or self._corrected(economy, changes, search)
            elif settings.method == "ipopt" and any(key.name in _IN_THE_MODEL for key in changes):
                methods_for(economy, "ipopt", settings.formulation)  # refuses what is too large
                refuse_if_disproved(economy)
                result = checked_attempt(self._kept(0.0), economy, None, search)
        result = result or self._in_full(economy, search.began + settings.time_limit)
        self._last, self._had_failed = result, False
        self._predictor.add(changes, result.outcome.prices, result.outcome.interest_rates)
        self.benchmarks.move_to(changes, result.outcome.prices)
        return result

    def _rescaled(self, economy: Economy, changes: Changes, search: Search) -> Equilibrium | None:
        """More tokens for everyone raise every price in proportion, which leaves only the check."""
        last, moved = self._last, [str(key) for key in self._predictor.moved(changes)]
        if last is None or moved != ["tokens"] or math.prod(economy.shape) > _MOST_PAIRS_RESCALED:
            return None
        before, now, outcome = last.economy.markets[0], economy.markets[0], last.outcome
        if last.method != "newton" or not (before.tokens_issued and now.tokens_issued):
            return None
        ratio = now.tokens_issued / before.tokens_issued
        if (np.abs(ratio * before.money - now.money) > 1e-14 * np.abs(now.money)).any():
            return None
        outcome = replace(outcome, prices=ratio * outcome.prices, hoards=ratio * outcome.hoards)
        return search.judge(economy, Proposal(outcome, last.method, last.solver), centre=False)

    def _corrected(self, economy: Economy, changes: Changes, search: Search) -> Equilibrium | None:
        """One short try, without the restarts and proofs that a result makes needless."""
        require_formulation(economy, search.formulation)
        critical = self.benchmarks.critical_rate(economy, changes)
        below = 0 < economy.markets[0].tax_rates.max() < (np.inf if critical is None else critical)
        if self._had_failed or economy.is_walrasian or not below:
            refuse_if_disproved(economy)
        prices, interest, step_ratio = self._predictor.predict(changes)
        guess: Guess = prices
        if self._last is not None or rough_is_exact(economy):
            last = self._last.outcome if self._last else _blank(economy)
            guess = replace(last, prices=prices, interest_rates=interest)
        method = BY_NAME["newton"] if self._by_newton(economy) else self._ipopt(changes, step_ratio)
        return checked_attempt(method, economy, guess, search, close=True)

    def _ipopt(self, changes: Changes, step_ratio: float) -> Method:
        if any(key.name not in _IN_THE_MODEL for key in self._predictor.moved(changes)):
            self._keeper = None
            return BY_NAME["ipopt"]
        return self._kept(step_ratio)

    def _kept(self, step_ratio: float) -> Method:
        from tokeneq.solvers.ipopt.kept import ModelKeeper  # which loads Pyomo

        self._keeper = self._keeper or ModelKeeper()
        return self._keeper.method(step_ratio)

    def _in_full(self, economy: Economy, deadline: float) -> Equilibrium:
        settings, start, self._keeper = self._settings, self._predictor.last_prices, None
        left, options = max(deadline - time.monotonic(), 1e-3), settings.ipopt_options
        wants_ipopt = start is None and settings.begins_with_ipopt
        if settings.method == "auto" and self._by_newton(economy) and not wants_ipopt:
            return solve_nearby(economy, start, time_limit=left, ipopt_options=options)
        return solve(
            economy, settings.method, formulation=settings.formulation, start=start,
            time_limit=left, ipopt_options=options,
        )  # fmt: skip


def _blank(economy: Economy) -> Outcome:
    """Where demand is a function of prices, a guess needs no holdings."""
    nothing = np.zeros(economy.shape)
    return replace(Outcome.blank(economy), holdings=nothing, trades=nothing)


class _RowSolver:
    """Turns each of a chain's equilibria, or its failure, into a row."""

    def __init__(self, task: Task) -> None:
        self._base, self._settings, self._limit = task.base, task.settings, task.settings.time_limit
        self._chain = _Chain(task.settings)
        self._labels: dict[tuple[bytes, int], str] = {}
        self._utilities_before: tuple[object, list[Floats]] = None, []
        self._real: tuple[Floats, Row, Measurements] | None = None

    @cached_property
    def _variants(self) -> Variants:
        return Variants(arguments_of(self._base)[0])

    def catch_up(self, changes: Changes, found: Cells | None, replay: bool) -> None:
        with suppress(Exception):
            if found and replay and not self._settings.equal_yield:
                self._chain.solve(self._variants(changes), changes)
                return
        self._chain.recall(changes, found)

    def row(self, changes: Changes) -> Row:
        began, policy = time.monotonic(), {}
        try:
            economy = self._variants(changes)
            policy = vars(economy.policy).copy()
            policy |= {name: "yes" if policy[name] else "no" for name in ("loans", "tax_firms")}
            self._chain.benchmarks.baseline = baseline = baseline_result(self._settings)
            if baseline is not None and self._settings.equal_yield:
                with limited_to(self._limit):
                    scaled = at_equal_yield(economy, baseline.revenue_share, self._settings.method)
                policy["yield_factor"], result = scaled
            else:
                result = self._chain.solve(economy, changes)
            row = self._row_of(result, changes, began)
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
        # A point that was only rescaled has the holdings of the last, and so its real measures.
        if self._real is None or self._real[0] is not outcome.holdings:
            time_left = max(began + self._limit - now, 1e-3)
            self._real = outcome.holdings, *self._real_part_of(result, changes, time_left)
        (_, real, measured), listed = self._real, listed_goods(result.economy)
        found = {
            "solver": result.solver._asdict(),
            "prices": outcome.prices.tolist(),
            "interest": outcome.interest_rates.tolist(),
            "seconds": now - began,
        }
        levels = {"prices": outcome.prices[listed], "activity": outcome.activities}
        numbers = {name: values.astype("<f8").tobytes() for name, values in levels.items()}
        return real._replace(
            cells=real.cells | {name: getattr(result, name) for name in _OF_A_RESULT},
            found=found,
            labels=self._labels_of(result, measured, listed),
            numbers={**real.numbers, **numbers},
        )

    def _real_part_of(
        self, result: Equilibrium, changes: Changes, time_left: float
    ) -> tuple[Row, Measurements]:
        benchmarks, markets = self._chain.benchmarks, result.economy.markets
        measured = benchmarks.measure(result, time_left / 2)
        cells = {
            "status": result.status,
            "message": " ".join([*arguments_of(self._base)[1], *measured.notes, *result.notes]),
            "critical_tax_rate": benchmarks.critical_rate(result.economy, changes),
        }
        if self._utilities_before[0] != (real := real_part(changes)):
            self._utilities_before = real, [one.utilities(one.endowments) for one in markets]
        after = list(map(Market.utilities, markets, result.outcome.holdings))
        row = with_measures(Row(cells, True), [self._utilities_before[1], after], measured)
        return row, measured

    def _labels_of(self, result: Equilibrium, measured: Measurements, listed: Flags) -> str:
        """They change only with the goods on offer, and with whether some have no wealth."""
        key = listed.tobytes(), sum(len(names) for names, _ in measured.by_class.values())
        if key not in self._labels:
            economy = result.economy
            indexes = {"prices": result.prices.index, "welfare": economy.dated(economy.traders)}
            indexes |= {"activity": result.activity.index} if economy.firms else {}
            frames = {name: index.to_frame().to_dict("list") for name, index in indexes.items()}
            self._labels[key] = json.dumps(frames | class_labels(measured))
        return self._labels[key]


def with_measures(row: Row, utilities: list[Any], measured: Measurements) -> Row:
    """`utilities` are those before and after trade, by period and trader."""
    welfare = np.empty((len(STUDY.tables["welfare"].numbers), *measured.variations.shape))
    welfare[:2], welfare[2], welfare[3] = utilities, measured.variations, measured.ev_shares
    tables = {"welfare": welfare} | {name: one for name, (_, one) in measured.by_class.items()}
    numbers = {name: values.astype("<f8").tobytes() for name, values in tables.items()}
    return row._replace(cells=row.cells | measured.cells, numbers={**row.numbers, **numbers})


def class_labels(measured: Measurements) -> dict[str, Any]:
    by_class = measured.by_class.items()
    return {table: {STUDY.tables[table].keys[-1]: names} for table, (names, _) in by_class}
