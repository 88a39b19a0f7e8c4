"""Continuation: following a solution while one number changes.

`follow_arclength` is the predictor-corrector method for a homotopy H(y, t) = 0 with a Jacobian.
Each linearisation gives Newton's step n = (−H_y⁻¹ H, 0) and the tangent (−H_y⁻¹ H_t, 1). Let d be
that tangent at unit length, times the sign of det H_y, so that it carries on through a fold. Then

    predictor   (y, t) ← (y, t) + h d
    corrector   (y, t) ← (y, t) + n − (n · d) d        the shortest step to the linearised path

The length h grows when few corrections are needed, and shrinks when they fail or d turns sharply.
`follow_through_kinks` has the same predictor and corrector, for a path that is only piecewise
smooth. Its control of h must allow sharp turns, and take the path up again beyond a kink.

`follow` is natural-parameter continuation, from t = 0 to 1, with a secant predictor in log prices.
It needs only solves at a given t, so any method can do it. At a fold t turns back while prices
carry on, so the other branch is sought behind the fold, at prices beyond it.

`easier_economy` gives such a family of economies, which begins with Cobb-Douglas traders and a
small tax.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.economy.demand import Branch, Tree, log_power_mean, normalised
from tokeneq.economy.economy import Economy
from tokeneq.economy.nests import NestTable
from tokeneq.economy.utilities.base import Nests, Tastes, Utility, log_of
from tokeneq.economy.utilities.ces import Ces, NestedCes
from tokeneq.equilibrium.outcome import Outcome

_GROWTHS = (2.5, 1.8, 1.3, 1.0, 0.7)  # of an arc, by the number of corrections that it needed
_LONGEST_FALL = 4.0  # of t along one arc
_SHORTEST_ARC = 1e-5
_SHARP_TURN = 3e-2  # an arc this short may change direction
_MOST_KINKED_STEPS, _MOST_CORRECTIONS, _LONGEST_ARC = 250, 5, 8.0

_FURTHEST_GUESS = 5.0  # in log prices
_REACHES_PAST_A_FOLD = (2.0, 6.0)  # in lengths of the last move
_CLEAR_OF_A_FOLD = 1e-5  # nearer than this, a solver may not tell the two branches apart
_SAME_PRICES = 3e-6  # in logs; the check lets a badly determined price wander
_SLIGHT_MISS = 2e-3  # in log prices; a kink makes any guess miss by a share of the move

_LEAST_TAX = 0.05  # of the economy's own
_LEAST_LOG_WEIGHT = -600.0


@dataclass(frozen=True, eq=False)
class PathPoint:
    """A homotopy linearised at a vector, whose last entry is t."""

    at: Floats
    step: Floats  # Newton's, at this t
    tangent: Floats  # the change for a unit rise in t
    sign: float  # of the determinant, which changes at a fold
    error: float  # the size of the residuals


_Point = TypeVar("_Point", bound=PathPoint)


class Homotopy(Protocol[_Point]):
    def linearise(self, at: Floats) -> _Point: ...

    def weights(self, at: Floats) -> Floats:
        """Of the unknowns, in the norm that measures length."""

    def is_on_path(self, point: _Point, corrected: Floats) -> bool:
        """Whether a point is near enough, when its correction is short beside the step."""


def follow_arclength(
    homotopy: Homotopy[_Point],
    at: Floats,
    heading: float,
    most_steps: int,
    report: Callable[[float], None],
) -> Iterator[_Point]:
    """Each point on the path from `at`. At first t rises (`heading` 1) or falls (-1)."""
    here = homotopy.linearise(at)
    heading, at, offset, length = heading * here.sign, at + here.step, 0.0, 1.0
    for _ in range(most_steps):
        report(here.error)
        weights = homotopy.weights(at)
        direction = heading * _projected(here, weights)[0]
        if direction[-1] < 0:
            length = min(length, -_LONGEST_FALL / direction[-1])
        allowed = max(0.7 * length, 3 * offset, 1e-3)
        there, corrections = _corrected(homotopy, at + length * direction, weights, length, allowed)
        onward, correction, distance = _projected(there, weights)
        cosine = heading * (onward * weights**2) @ direction
        if corrections and cosine > (0.2 if length > _SHARP_TURN else -0.95):
            here, at, offset = there, there.at + correction, distance
            length *= _GROWTHS[corrections - 1]
            yield here
            continue
        length /= 2.5
        if length < _SHORTEST_ARC:
            return
        if offset > 0.03 * length:  # a shorter step must start nearer to the path
            again = homotopy.linearise(at)
            _, correction, distance = _projected(again, weights)
            if distance < 3 * offset:
                here, at, offset = again, at + correction, distance


def _projected(point: PathPoint, weights: Floats | float = 1.0) -> tuple[Floats, Floats, float]:
    """The path's direction d, the corrector's step, and the length of that step."""
    direction = point.sign * point.tangent / np.linalg.norm(point.tangent * weights)
    correction = point.step - ((point.step * weights**2) @ direction) * direction
    return direction, correction, float(np.linalg.norm(correction * weights))


def _corrected(
    homotopy: Homotopy[_Point], at: Floats, weights: Floats, length: float, allowed: float
) -> tuple[_Point, int]:
    """The corrector's last point, and the count of its steps, which is 0 if they failed."""
    for count in range(1, len(_GROWTHS) + 1):
        there = homotopy.linearise(at)
        _, correction, distance = _projected(there, weights)
        if not distance < allowed:
            break
        at = at + correction
        if distance < min(0.3, 0.1 * length + 1e-5) and homotopy.is_on_path(there, at):
            return there, count
        allowed = min(allowed, distance * (1.5 if count == 1 else 0.9))
    return there, 0


def follow_through_kinks(
    linearise: Callable[[Floats, Floats], PathPoint],
    at: Floats,
    end: float,
    nearly_the_end: float,
    kink_width: float,
    report: Callable[[float], None],
) -> Floats | None:
    """The point at which t has fallen to `end`, or None if the path was lost.

    `linearise` is also given the last direction. Below `nearly_the_end`, a path that only creeps is
    ended where it is. `kink_width` is the scale on which the path may bend.
    """
    here = linearise(at, np.append(np.zeros(len(at) - 1), 1.0))
    direction, correction, _ = _projected(here)
    heading, highest, at = -np.sign(direction[-1]), at[-1] + 10, at + correction
    length, shortest, creeping = 1.0, 1e-3 * kink_width, 0
    for _ in range(_MOST_KINKED_STEPS):
        report(here.error)
        creeping = creeping + 1 if at[-1] < nearly_the_end and length < 0.05 else 0
        if at[-1] <= end + 0.1 or creeping > 15:
            return at
        if not at[-1] < highest:
            break
        if heading * direction[-1] < 0:
            length = min(length, (end - at[-1]) / (heading * direction[-1]))
        near, allowed = min(0.05 * length, 0.05, 0.2 * kink_width), length
        trial = at + length * heading * direction
        for corrections in range(1, _MOST_CORRECTIONS + 1):
            there = linearise(trial, direction)
            onward, correction, _ = _projected(there)
            trial, distance = trial + correction, float(np.abs(correction).max())
            growth = max(3 - corrections / 2, 1)
            if not near <= distance < allowed:
                break
            allowed = min(allowed, 1.5 * distance)
        # A long step that seems to lead straight back has jumped to another part of the path.
        jumped = onward @ direction <= 0 and length >= 30 * shortest
        moved = np.abs(trial - at).max() > 0.1 * length * np.abs(direction).max()
        if distance < near and moved and not jumped:
            here, direction, at, length = there, onward, trial, min(growth * length, _LONGEST_ARC)
        elif length > shortest:
            length /= 3
        else:  # a kink: go on from just beyond it
            trusted = 1 / max(1.0, distance / (10 * shortest))
            here, direction, length = there, onward, 3 * shortest
            at = there.at + trusted * correction
    return None


class Stop(NamedTuple):
    t: float
    outcome: Outcome


Advance = Callable[[float, Outcome], Outcome | None]


def follow(
    advance: Advance,
    first: Outcome,
    *,
    start: float = 0.0,
    step: float = 0.25,
    shortest_step: float = 1 / 256,
    longest_step: float = 1.0,
    longest_move: float = np.inf,
    widest_miss: float | None = None,
    most_tries: int = 40,
) -> Iterator[Stop]:
    """Each stop after the one at `start`. The last is at 0 or 1, unless the path was lost.

    `advance(t, guess)` solves at t, or gives None. A failure shortens the step, and
    successes in a row lengthen it. A negative `step` sets out towards 0. Where t turns
    back there is a fold, within twice `shortest_step` of the furthest.

    A solution may have jumped to another branch, and is a failure too, if its log prices move by
    more than `longest_move`, or miss the guess by more than `widest_miss` of their move.
    """

    def jumped(guess: Outcome, outcome: Outcome) -> bool:
        move, miss = _distance(here.outcome, outcome), _distance(guess, outcome)
        missed = widest_miss is not None and miss > max(widest_miss * move, _SLIGHT_MISS)
        # Prices that are not determined may jump while nothing real changes.
        size = np.abs(outcome.trades).max()
        return (move > longest_move or missed) and _trade_gap(here.outcome, outcome) > 1e-7 * size

    here, behind = Stop(start, first), list[Stop]()
    heading, step, failed = np.sign(step).item(), abs(step), False
    for _ in range(most_tries):
        t, guess = min(max(here.t + heading * step, 0.0), 1.0), here.outcome
        if behind:
            reach = abs((t - here.t) / (here.t - behind[-1].t))
            guess = _beyond(behind[-1], here, min(reach, 2.0))
        outcome = advance(t, guess)
        if outcome is None or jumped(guess, outcome):
            step, failed = abs(t - here.t) / 2, True
            if step >= shortest_step:
                continue
            if (past := _past_fold(advance, behind, here, longest_move)) is None:
                return
            (t, outcome), heading, behind = past, -heading, []
            step = abs(here.t - t)
        behind.append(here)
        while len(behind) > 1 and abs(behind[1].t - t) > _CLEAR_OF_A_FOLD:
            del behind[0]
        here = Stop(t, outcome)
        yield here
        if t in (0, 1):
            return
        step, failed = min(step * (1 if failed else 2), longest_step), False


def halfway(one: Stop, other: Stop) -> Stop:
    """The value of t between two neighbouring stops, and a guess for it."""
    return Stop((one.t + other.t) / 2, _beyond(one, other, -0.5))


def _past_fold(
    advance: Advance, behind: list[Stop], here: Stop, longest_move: float
) -> Stop | None:
    """A second equilibrium at the t of an earlier stop, on the far side of `here`."""
    for before in behind[:1] + behind[1:][-1:]:
        moved, traded = (gap(before.outcome, here.outcome) for gap in (_distance, _trade_gap))
        for reach in _REACHES_PAST_A_FOLD:
            outcome = advance(before.t, _beyond(before, here, reach))
            if (
                outcome is not None
                and _distance(here.outcome, outcome) <= reach * longest_move
                and _distance(before.outcome, outcome) > max(moved / 2, _SAME_PRICES)
                and _trade_gap(before.outcome, outcome) > traded / 10
            ):
                return Stop(before.t, outcome)
    return None


def _move(start: Outcome, end: Outcome) -> Floats:
    """By period: the change in the log of each price, and last of 1 + interest."""
    old, new = (np.column_stack([one.prices, 1 + one.interest_rates]) for one in (start, end))
    ratios: Floats = np.divide(new, old, out=np.ones_like(old), where=(old > 0) & (new > 0))
    return np.log(ratios)


def _distance(start: Outcome, end: Outcome) -> float:
    return float(np.abs(_move(start, end)).max())


def _trade_gap(one: Outcome, other: Outcome) -> float:
    return float(np.abs(one.trades - other.trades).max())


def _beyond(before: Stop, here: Stop, reach: float) -> Outcome:
    """The outcome `here`, with prices carried on by a multiple of their last move."""
    move, outcome = reach * _move(before.outcome, here.outcome), here.outcome
    factors = np.exp(move / max(1.0, np.abs(move).max() / _FURTHEST_GUESS))
    rates = (1 + outcome.interest_rates) * factors[:, -1] - 1
    return replace(outcome, prices=outcome.prices * factors[:, :-1], interest_rates=rates)


@dataclass(frozen=True, eq=False)
class _CesWithoutNests(Ces):
    def for_goods(self, goods: tuple[str, ...], nests: Nests | None) -> Utility:
        return self


def easier_economy(economy: Economy, t: float) -> Economy:
    """`t` runs from 0, the easiest, up to but not including 1, the economy itself.

    Weights move with the elasticities, so that no economy on the way is more lopsided than its
    ends. Among complements the quantities demanded at equal prices stay as they are, and among
    substitutes the marginal utilities of equal quantities do. Subsistence grows from nothing.
    """
    changes = _easier_tastes(economy, t)
    if not economy.is_walrasian and economy.firms is None:
        changes |= _smaller_tax(economy, _LEAST_TAX + (1 - _LEAST_TAX) * t)
    return economy.replace(**changes)


def _smaller_tax(economy: Economy, share: float) -> dict[str, Any]:
    """Money shrinks with the tax, which keeps prices about the same."""
    market, (tokens, transfers) = economy.markets[0], economy.stated_money
    wedges = np.expm1(share * np.log1p(market.wedges))
    return {
        "good_tax_rates": wedges / (1 + wedges) if market.taxes_sales else wedges,
        "trader_tokens": share * tokens,
        "transfer": share * transfers,
    }


def _easier_tastes(economy: Economy, t: float) -> dict[str, Any]:
    first, settings = economy.markets[0], economy.settings()
    logs = log_of(np.array([market.weights for market in economy.markets]))
    elasticities = first.elasticities.copy()
    families = np.array(first.families, dtype=object)[first.family_of]
    for number, family in enumerate(first.families):
        if family.ces:
            rows = np.flatnonzero(first.family_of == number)
            tastes = Tastes.joined([market.tastes_of(rows) for market in economy.markets])
            moved = _moved_shares(family.tree(tastes, False), economy.shape[2], t)
            logs[:, rows] = moved.T.reshape(len(logs), len(rows), -1)
            elasticities[rows] = family.ces.elasticities(elasticities[rows]) ** t
            families[rows] = "ces-share"
    # Linear and Leontief traders are the limits of CES at elasticities of infinity and 0.
    nearness = (1 - t) ** 2
    linear = first.per_trader(lambda family: family.linear_in == "goods")
    leontief = first.per_trader(lambda family: family.linear_in == "baskets")
    elasticities[linear], families[linear] = 1 / nearness, _CesWithoutNests("ces")
    if economy.periods_are_linked:  # baskets of different periods are perfect substitutes
        basket = Nests((np.arange(economy.shape[2]),), (nearness,))
        elasticities[leontief] = between = nearness**-0.75
        families[leontief] = NestedCes("ces-share", basket, True, False)
        logs[:, leontief] -= (1 + between) * np.logaddexp.reduce(
            logs[:, leontief], axis=2, keepdims=True
        )
    else:
        elasticities[leontief] = nearness
        families[leontief] = _CesWithoutNests("ces-share", weights_are_shares=True)
    logs -= np.nanmax(logs, axis=(0, 2), keepdims=True)
    return {
        "weights": np.where(logs > -np.inf, np.exp(np.maximum(logs, _LEAST_LOG_WEIGHT)), 0.0),
        "utility": families.tolist(),
        "elasticity": elasticities,
        "nest_elasticity": _moved(settings["nest_elasticity"], t),
        "nests": settings["nests"] and _moved_table(settings["nests"], t),
        "subsistence": t * settings["subsistence"] if economy.has_subsistence else None,
    }


def _moved(elasticities: Any, t: float) -> Floats:
    """From 1 to their own values. Those that are not given stay so."""
    return np.where(elasticities == 0, (1 - t) ** 2, np.exp(t * log_of(elasticities)))


def _moved_table(table: NestTable, t: float) -> NestTable:
    shared = {name: float(_moved(value, t)) for name, value in table.elasticities.items()}
    own = {name: _moved(values, t) for name, values in table.own.items()}
    return NestTable(table.parents, shared, own)


def _moved_shares(tree: Tree | None, goods: int, t: float) -> Floats:
    """Log weights of `ces-share`, goods by rows, for elasticities raised to the power `t`."""
    assert tree is not None
    assert tree.elasticities is not None
    table = np.empty((goods, len(tree.elasticities)))

    def fill(nest: Tree | Branch, of_members: Floats) -> None:
        alone = len(of_members) - len(nest.branches)
        table[nest.goods] = of_members[:alone]
        for branch, whole in zip(nest.branches, of_members[alone:], strict=True):
            values = branch.log_shares + (1 - branch.elasticities) * _log_costs(branch)
            fill(branch, whole + normalised(_kept(branch.elasticities, t) * normalised(values)))

    values = tree.log_demands + (1 - tree.elasticities) * _log_costs(tree)
    fill(tree, _kept(tree.elasticities, t) * values)
    return table


def _kept(elasticities: Floats, t: float) -> Floats:
    """The share of the log quantities at equal prices that stays."""
    return np.maximum(elasticities, 1.0) ** (t - 1)


def _log_costs(nest: Tree | Branch) -> Floats:
    """Of a unit of each member, with its offset, when every good costs 1."""
    costs = np.zeros_like(nest.log_demands if isinstance(nest, Tree) else nest.log_shares)
    for row, branch in enumerate(nest.branches, start=len(costs) - len(nest.branches)):
        cost = log_power_mean(branch.log_shares, _log_costs(branch), 1 - branch.elasticities)
        costs[row] = np.where(np.isfinite(cost), cost, 0.0)
    return costs if isinstance(nest, Tree) else costs + nest.log_offsets
