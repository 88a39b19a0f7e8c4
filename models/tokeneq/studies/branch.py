"""Following a branch of equilibria along one parameter, through its folds and kinks.

The parameter crosses its span as t goes from 0 to 1. With F the conditions of equilibrium and x the
logs of the prices and of 1 + interest, the branch is a curve F(x, t) = 0. It is followed by
natural-parameter continuation (`solvers.continuation.follow`): a secant through earlier points
predicts x at the next t, and a solve at that t corrects it. The step is halved after a failure or a
jump, and doubled after successes. Every point passes the independent check.

Folds. Where t turns back along the curve there is no equilibrium just beyond, so steps are halved
until they are shorter than the resolution. A second equilibrium is then sought at an earlier t,
from prices extrapolated past the last point. If there is one, the last point is the fold, to within
twice the resolution, and the curve is followed on in the other direction.

Kinks. Each point has a pattern of signs: who buys, sells or only holds each good, and which firms
run. Where neighbours differ in it, bisection in t brackets each change to within ten times the
resolution.

Vertical stretches. One t may have a whole range of equilibria, as with linear traders, or a poll
tax that makes a trader sell without buying. An equilibrium a little further on is then followed
back. If that path ends at the same t, the two ends are joined and marked as kinks.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from tokeneq.arrays import ROUNDING
from tokeneq.economy.economy import Economy
from tokeneq.economy.parameters import Changes, Parameter, Variants
from tokeneq.economy.schema import KINDS
from tokeneq.equilibrium.outcome import Outcome
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import InputError, NoMonetaryEquilibrium, TokeneqError
from tokeneq.formats import value_of
from tokeneq.solvers.attempts import Guess, Proposal, Search, checked_attempt
from tokeneq.solvers.continuation import Stop, follow, halfway
from tokeneq.solvers.methods import BY_NAME, methods_for, needs_no_model
from tokeneq.solvers.solve import refuse_if_disproved, solve, solve_nearby
from tokeneq.solvers.starts import rough_is_exact
from tokeneq.studies.points import Span
from tokeneq.time_limits import OutOfTime

FIRST_STEP = 1e-3
_MOST_TRIES = 5000
# The resolution in t. Only Newton, with demand a function of prices, goes on to the last digits.
_FINE, _COARSE = 1e-10, 1e-7
_SAME_T = 1e-7
_JUST_PAST_A_FOLD, _CLEARED = 5e-8, 1e-10  # a step in t, and an error in market clearing
_PROBES = (0.05, 1e-3)  # steps past a vertical stretch, close to which a solve is hard
_MOST_IN_A_STEP = 100  # of kinks, since ties may be broken differently at every solve
# Steps crowd together on the way to a fold or an end. A point this near the last row is left out.
_NEAR_T, _NEAR_PRICES = 2e-3, 0.02
_SIDES = ("holds", "buys", "sells")  # by the sign of a trade


class PathPoint(NamedTuple):
    t: float
    result: Equilibrium

    @property
    def stop(self) -> Stop:
        return Stop(self.t, self.result.outcome)


class Ending(NamedTuple):
    """`reason` is span, no_monetary_equilibrium, invalid_input, not_found or unfinished."""

    value: float
    reason: str
    message: str


class _Event(NamedTuple):
    point: PathPoint
    kind: str = ""  # fold, kink or end
    switches: tuple[dict[str, str], ...] = ()


class TracedBranch:
    """The economy at each t, and how it is solved."""

    def __init__(
        self, economy: Economy, parameter: Parameter, span: Span, method: str, search: Search
    ) -> None:
        self.parameter, self.span, self.search = parameter, span, search
        self._variants, self._asked = Variants(economy.settings()), method
        name = "newton" if method == "auto" and needs_no_model(economy) else method
        chosen = BY_NAME[methods_for(economy, name, search.formulation)[0].name]
        fine = chosen.name == "newton" and rough_is_exact(economy)
        # A narrow span gives the solver no more digits.
        size = min(abs(span.low), abs(span.high))
        narrowness = np.clip(0.2 * size / abs(span.high - span.low), 1, 1e3)
        self.resolution, self.tries = float(narrowness) * (_FINE if fine else _COARSE), 0

        def converged(*arguments: Any) -> Iterator[Proposal]:
            """Just beyond a fold there is no equilibrium, but a point may still pass the check."""
            return (one for one in chosen.attempt(*arguments) if one.converged)

        self._method = chosen._replace(attempt=converged)

    @property
    def tolerance(self) -> float:
        """Values of t nearer than this cannot be told apart where a solve is hard."""
        return max(1e-6, 20 * self.resolution)

    def value(self, t: float) -> float:
        return float(self.span.at(np.array([t]))[0])

    def changes(self, t: float) -> Changes:
        return {self.parameter: self.value(t)}

    def economy(self, t: float) -> Economy:
        return self._variants(self.changes(t))

    def solved(self, t: float, guess: Guess, close: bool = True) -> PathPoint | None:
        self.search.carry_on(f"{self.parameter} = {self.value(t):.9g}")
        with suppress(TokeneqError):
            self.search.iterations, economy = 0, self.economy(t)
            refuse_if_disproved(economy)
            if result := checked_attempt(self._method, economy, guess, self.search, close):
                return PathPoint(t, result)
        return None

    def first_point(self, start: Any) -> tuple[PathPoint, TokeneqError | None]:
        """At the start of the span, or else further in, with the reason why not at the start."""
        search = self.search
        options: dict[str, Any] = {
            name: getattr(search, name)
            for name in ("time_limit", "ipopt_options", "ipopt_executable", "log", "progress")
        }
        economy = None
        try:
            economy = self.economy(0.0)
            if self._asked == "auto":
                return PathPoint(0.0, solve_nearby(economy, start, **options)), None
            return PathPoint(0.0, solve(economy, self._asked, start=start, **options)), None
        except TokeneqError as error:
            if isinstance(error, InputError) and economy is not None:  # a fault of the call
                raise
            for t in (FIRST_STEP, *np.linspace(0, 1, 17)[1:-1].tolist(), 1 - FIRST_STEP):
                if point := self.solved(t, None, close=False):
                    return point, error
            raise

    def points_after(self, first: PathPoint, direction: float) -> Iterator[PathPoint]:
        last = latest = first

        def advance(t: float, guess: Outcome) -> Outcome | None:
            nonlocal latest
            self.tries += 1
            if (point := self.solved(t, guess)) is None or _overshoots(last, point):
                return None
            latest = point
            return point.result.outcome

        for _ in follow(
            advance, first.result.outcome, start=first.t, step=direction * FIRST_STEP,
            shortest_step=self.resolution, longest_step=1 / 40, longest_move=0.3,
            widest_miss=0.35, most_tries=_MOST_TRIES - self.tries,
        ):  # fmt: skip
            yield (last := latest)


class HalfBranch:
    """From a first point in one direction. Afterwards it knows how it ended."""

    def __init__(
        self, branch: TracedBranch, first: PathPoint, direction: float, find_kinks: bool
    ) -> None:
        self._branch, self._find_kinks = branch, find_kinks
        self.last, self.direction, self.out_of_time = first, direction, False
        self.jumps: list[float] = []
        self.beyond: PathPoint | None = None  # an equilibrium past the last point, on no path to it

    def __iter__(self) -> Iterator[_Event]:
        """Begins with the first point, and ends with an `end`."""
        shown = None
        for event in self._events():
            if shown is None or event.kind or _apart(shown, event.point):
                shown = event.point
                yield event

    def ending(self) -> Ending:
        """Why it goes no further. Only a proof says that no equilibrium lies beyond."""
        branch, t = self._branch, self.last.t
        value = branch.value(t)
        at = f"{branch.parameter} = {value_of(branch.parameter, value, 7)}"
        if self.out_of_time or branch.tries >= _MOST_TRIES:
            limit = "the time limit" if self.out_of_time else f"its limit of {_MOST_TRIES:,} solves"
            return Ending(value, "unfinished", f"The trace stopped at {at}, on reaching {limit}.")
        if self.has_left_the_span:
            how = "reaches the end of" if t else "turns back, and returns to the start of"
            return Ending(value, "span", f"The path {how} the range, at {at}.")
        beyond = min(max(t + self.direction * 10 * branch.tolerance, 0.0), 1.0)
        try:
            refuse_if_disproved(branch.economy(beyond))
        except (NoMonetaryEquilibrium, InputError) as error:
            fact = "the economy is not valid"
            if isinstance(error, NoMonetaryEquilibrium):
                fact = "it is proved that there is no monetary equilibrium"
            return Ending(
                value, error.status, f"The path ends at {at}. Just beyond, {fact}. {error}"
            )
        if self.beyond is not None:
            return Ending(
                value,
                "not_found",
                f"The path was lost at {at}. There is an equilibrium at "
                f"{value_of(branch.parameter, branch.value(self.beyond.t), 7)}, but no way to it "
                "was found. Trace again from there.",
            )
        return Ending(
            value,
            "not_found",
            f"The path ends at {at}. No equilibrium was found beyond, which does not prove that "
            "none exists.",
        )

    def _events(self) -> Iterator[_Event]:
        """Each is held back until the next point shows whether it was a fold."""
        held = _Event(self.last)
        try:
            for point, jumped in self._points():
                if jumped:
                    self.jumps.append(self._branch.value(self.last.t))
                    yield held._replace(kind="kink")
                    moves = _switches(self.last.result, point.result) if self._find_kinks else ()
                    held, self.last = _Event(point, "kink", tuple(moves)), point
                    continue
                if (point.t - self.last.t) * self.direction < 0:
                    held, self.direction = held._replace(kind="fold"), -self.direction
                for event in self._up_to(point):
                    if self._coincide(held, event):
                        held = held._replace(switches=held.switches + event.switches)
                    else:
                        yield held
                        held = event
                self.last = point
        except OutOfTime:
            self.out_of_time = True
        yield held._replace(kind="end")

    def _points(self) -> Iterator[tuple[PathPoint, bool]]:
        """Each with whether a jump led to it."""
        branch = self._branch
        while not self.has_left_the_span:
            yield from ((point, False) for point in branch.points_after(self.last, self.direction))
            if self.has_left_the_span:
                return
            beyond = self.beyond = _point_beyond(branch, self.last, self.direction)
            if not (beyond and (way := _way_back(branch, self.last, beyond, self.direction))):
                return
            yield from ((point, point is way[0]) for point in way)

    @property
    def has_left_the_span(self) -> bool:
        return self.last.t == (self.direction > 0)

    def _coincide(self, held: _Event, event: _Event) -> bool:
        """A fold or an end may be at a corner, where a trader changes sides."""
        near = abs(held.point.t - event.point.t) <= max(_SAME_T, self._branch.resolution)
        return near and bool(held.kind) and "kink" in (held.kind, event.kind)

    def _up_to(self, point: PathPoint) -> list[_Event]:
        pairs = _kinks_between(self._branch, self.last, point) if self._find_kinks else ()
        kinks = [_Event(new, "kink", (*_switches(old.result, new.result),)) for old, new in pairs]
        return kinks if kinks and kinks[-1].point is point else [*kinks, _Event(point)]


def _apart(one: PathPoint, other: PathPoint) -> bool:
    prices = one.result.outcome.prices, other.result.outcome.prices
    return abs(one.t - other.t) > _NEAR_T or not np.allclose(*prices, _NEAR_PRICES, 0)


def _overshoots(last: PathPoint, point: PathPoint) -> bool:
    """Just past a fold, markets still clear well enough for Newton to stop."""
    before, now = (
        next(one.size for one in at.result.check.residuals if one.condition == "market clearing")
        for at in (last, point)
    )
    return abs(point.t - last.t) < _JUST_PAST_A_FOLD and before <= _CLEARED < now


def _point_beyond(branch: TracedBranch, last: PathPoint, direction: float) -> PathPoint | None:
    """Any equilibrium a little further on."""
    trials = (min(max(last.t + direction * distance, 0.0), 1.0) for distance in _PROBES)
    return next(filter(None, (branch.solved(one, None, close=False) for one in trials)), None)


def _way_back(
    branch: TracedBranch, last: PathPoint, beyond: PathPoint, direction: float
) -> list[PathPoint]:
    """The points from the other end of the stretch that begins at `last`, up to `beyond`.

    That is followed back. It is on another branch, and there are no points, unless it gets to the
    same t and no further.
    """
    way, edge = [beyond], beyond
    for point in branch.points_after(beyond, -direction):
        turned = (point.t - edge.t) * direction > 0
        if turned or (last.t - point.t) * direction > branch.tolerance:
            return []
        if abs(way[0].t - last.t) > branch.tolerance:
            way.insert(0, point)
        edge = point
    return way if abs(way[0].t - last.t) <= branch.tolerance else []


def _sides(result: Equilibrium) -> Any:
    """The sign of each trade, and then whether each firm runs."""
    trades = result.outcome.trades
    values = np.abs(trades) * np.where(result.outcome.prices > 0, result.outcome.prices, 1)[:, None]
    values = values * result.economy.markets[0].counts[:, None]
    sides, least = np.sign(trades).astype(int), ROUNDING * values.sum()
    return np.append(sides * (values > least), result.of_firms.sales > least)


def _kinks_between(
    branch: TracedBranch, one: PathPoint, other: PathPoint
) -> Iterator[tuple[PathPoint, PathPoint]]:
    """The points just before and just after each kink, by bisection."""
    for _ in range(_MOST_IN_A_STEP):
        sides, beyond = _sides(one.result), other
        if (sides == _sides(other.result)).all():
            return
        while abs(beyond.t - one.t) > 10 * branch.resolution:
            t, guess = halfway(one.stop, beyond.stop)
            if (middle := branch.solved(t, guess)) is None:
                break
            same = (_sides(middle.result) == sides).all()
            one, beyond = (middle, beyond) if same else (one, middle)
        yield one, beyond
        one = beyond


def _switches(before: Equilibrium, after: Equilibrium) -> list[dict[str, str]]:
    """Who changes sides, in which good, and which firms open or shut."""
    economy, old, new = after.economy, _sides(before), _sides(after)
    pairs, switches = int(np.prod(economy.shape)), []
    for place in np.flatnonzero(old != new).tolist():
        at: Any = zip(KINDS, np.unravel_index(place % pairs, economy.shape), strict=True)
        if place >= pairs:
            at = zip(("period", "firm"), divmod(place - pairs, economy.firm_count), strict=True)
        words = _SIDES if place < pairs else ("idle", "runs")
        names = {kind: economy.name_of(kind, int(k)) for kind, k in at}
        switches.append(names | {"before": words[old[place]], "after": words[new[place]]})
    return switches
