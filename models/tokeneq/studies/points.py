"""The points of a sweep: each parameter's list or span of values, in a grid or a seeded sample."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from tokeneq.arrays import Floats, Indices
from tokeneq.economy.names import name_in
from tokeneq.economy.parameters import MONETARY, Parameter, Value
from tokeneq.errors import InputError, require_one_of
from tokeneq.io.tables.numbers import note_high_rate, parse_number

_MOST_POINTS = 1_000_000
_SAMPLERS = ("lhs", "sobol")


class Span(NamedTuple):
    low: float
    high: float
    logged: bool

    def at(self, shares: Floats) -> list[Value]:
        if self.logged:
            values = self.low * (self.high / self.low) ** shares
        else:
            values = self.low + (self.high - self.low) * shares
        # Rounded, so that a step meant to be 0.3 is not 0.30000000000000004.
        scale = 0.0 if self.logged else max(abs(self.low), abs(self.high))
        return [0.0 if abs(v) < 1e-15 * scale else float(f"{v:.15g}") for v in values.tolist()]


_Spec = list[Value] | Span


@dataclass(frozen=True)
class SweepPoints:
    parameters: list[Parameter]
    columns: list[list[Value]]
    crossed: bool  # every combination, or one value from each column in step
    indexed: list[str] = field(default_factory=list)  # the parameters that get Sobol indices

    def __len__(self) -> int:
        return math.prod(map(len, self.columns)) if self.crossed else len(self.columns[0])

    def __iter__(self) -> Iterator[dict[Parameter, Value]]:
        return map(self.at, range(len(self)))

    def _strides(self) -> list[int]:
        sizes = [len(column) if self.crossed else 1 for column in self.columns]
        return [math.prod(sizes[k + 1 :]) for k in range(len(sizes))]

    def at(self, index: int) -> dict[Parameter, Value]:
        columns = zip(self.parameters, self.columns, self._strides(), strict=True)
        return {key: column[index // stride % len(column)] for key, column, stride in columns}

    def solving_order(self) -> Iterator[int]:
        """Along money and taxes first, since those points share one Walrasian equilibrium."""
        if not self.crossed:
            return iter(range(len(self)))
        axes = sorted(
            zip(self.parameters, self.columns, self._strides(), strict=True),
            key=lambda axis: _cheapness(*axis[:2]),
        )
        return map(sum, product(*(range(0, len(one) * stride, stride) for _, one, stride in axes)))


def _cheapness(parameter: Parameter, values: list[Value]) -> tuple[bool, ...]:
    """Of a step along an axis. A change in everyone's tokens may need no solve at all."""
    rescales = str(parameter) == "tokens" and len(values) > 2
    return parameter.name in MONETARY, parameter.field.is_number, rescales


def points_of(
    vary: Mapping[str, Any], sample: str | None, count: int | None, seed: int, indices: bool = False
) -> SweepPoints:
    parameters = [Parameter.parse(name) for name in vary]
    if not parameters or len(set(parameters)) < len(parameters):
        raise InputError("A sweep needs at least one parameter to vary, and none twice.")
    specs = [_values_of(*given) for given in zip(parameters, vary.values(), strict=True)]
    if [] in specs:
        raise InputError(f"{parameters[specs.index([])]} has no values.")
    if indices and (sample != "sobol" or not count or count < 2 or count & (count - 1)):
        raise InputError(
            "Sobol indices need a sobol sample, whose number of points is a power of two, such as "
            "256 or 1024."
        )
    if sample is not None:
        require_one_of("sample", sample, _SAMPLERS)
        if count is None or count < 1 or seed < 0:
            raise InputError(
                "A sample needs a number of points (--points), and a seed of 0 or more."
            )
        varied = [k for k, spec in enumerate(specs) if indices and _varies(spec)]
        if indices and not varied:
            raise InputError("Sobol indices need a parameter that varies, as LOW:HIGH.")
        _refuse_too_many(count * (len(varied) + 2 if indices else 1))
        shares = _shares(len(specs), varied, sample, count, seed)
        columns = list(map(_values_at, specs, shares.T))
        return SweepPoints(parameters, columns, False, [str(parameters[k]) for k in varied])
    lists = [spec for spec in specs if isinstance(spec, list)]
    if len(lists) < len(specs) or count is not None:
        raise InputError(
            "For a grid, give the number of points in each range, as LOW:HIGH:POINTS. Plain "
            "LOW:HIGH, and --points, are for a random sample (--sample)."
        )
    _refuse_too_many(math.prod(map(float, map(len, lists))))
    return SweepPoints(parameters, lists, crossed=True)


def span_of(parameter: Parameter, spec: Any) -> Span:
    """From `LOW:HIGH`, `LOW:HIGH:log` or a pair of numbers."""
    span = _values_of(parameter, spec)
    if isinstance(span, list) and len(span) == 2 and not isinstance(spec, str):
        span = Span(float(span[0]), float(span[1]), False) if parameter.field.is_number else span
    if not isinstance(span, Span) or span.low == span.high:
        raise InputError(
            f"{parameter}={spec}: a trace needs two different numbers, as LOW:HIGH or "
            "LOW:HIGH:log. It chooses the points between them itself."
        )
    return span


def _refuse_too_many(count: float) -> None:
    if count > _MOST_POINTS:
        raise InputError(
            f"The sweep has {count:,.0f} points, and the limit is {_MOST_POINTS:,}. Use a coarser "
            "grid, or a Sobol sample."
        )


def value_of_parameter(parameter: Parameter, given: Any) -> Value:
    field = parameter.field
    if field.is_name:
        return name_in(str(given).strip())
    if field.words:
        return field.word(str(parameter), str(given))
    try:
        number = parse_number(str(given).strip(), ".")
    except ValueError as error:
        raise InputError(f"{parameter}: {error}") from None
    if field.out_of_range(np.array(number)):
        raise InputError(f"{parameter} must be {field.rule}, not {given}.")
    if field.is_rate and isinstance(given, str):
        note_high_rate(str(parameter), given, number)
    return number


def _values_of(parameter: Parameter, spec: Any) -> _Spec:
    """A list of values, or a span without a number of points."""
    if not isinstance(spec, str):
        _refuse_too_many(len(spec) if hasattr(spec, "__len__") else 1)
        return [
            value_of_parameter(parameter, given)
            for given in (spec if np.iterable(spec) else [spec])
        ]
    if ":" not in spec or parameter.field.is_name:
        return [value_of_parameter(parameter, given) for given in spec.split(",")]
    parts = [part.strip() for part in spec.split(":")]
    logged = parts[-1].lower() == "log"
    numbers = parts[:-1] if logged else parts
    low, high, *counts = numbers if len(numbers) > 1 else [*numbers, ""]
    is_counted = len(counts) <= 1 and all(n.isdecimal() and int(n) for n in counts)
    if parameter.field.words or not is_counted:
        raise InputError(
            f"{parameter}={spec}: write LOW:HIGH:POINTS, LOW:HIGH:POINTS:log or A,B,C."
        )
    span = Span(
        float(value_of_parameter(parameter, low)),
        float(value_of_parameter(parameter, high)),
        logged,
    )
    if logged and not min(span.low, span.high) > 0:
        raise InputError(f"{parameter}={spec}: log spacing needs both ends above 0.")
    if not counts:
        return span
    _refuse_too_many(float(counts[0]))
    return span.at(np.linspace(0, 1, int(counts[0])))


def _varies(spec: _Spec) -> bool:
    return spec.low != spec.high if isinstance(spec, Span) else len(set(spec)) > 1


def _values_at(spec: _Spec, shares: Floats) -> list[Value]:
    return spec.at(shares) if isinstance(spec, Span) else [spec[int(u * len(spec))] for u in shares]


def _shares(width: int, varied: list[int], sample: str, count: int, seed: int) -> Floats:
    """Points in the unit cube. For indices: Saltelli's samples A and B, and then for each varied
    parameter A with that one taken from B."""
    from scipy.stats import qmc

    sampler = qmc.Sobol if sample == "sobol" else qmc.LatinHypercube
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # told in the manual
        shares: Floats = sampler(2 * len(varied) or width, seed=seed).random(count)
    if not varied:
        return shares[_in_strips(shares)]
    first, second = np.zeros((2, count, width))
    first[:, varied], second[:, varied] = np.hsplit(shares[_in_strips(shares[:, : len(varied)])], 2)
    return np.vstack(
        [first, second, *(np.where(np.arange(width) == k, second, first) for k in varied)]
    )


def _in_strips(shares: Floats) -> Indices:
    """An order in which points that follow each other are neighbours."""
    strips = np.floor(shares[:, :-1] * len(shares) ** (1 / shares.shape[1]))
    return np.lexsort([shares[:, -1], *strips.T[::-1]])
