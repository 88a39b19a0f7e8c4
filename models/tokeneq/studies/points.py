"""The points of a sweep: grids, lists and seeded samples."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from tokeneq.arrays import Floats
from tokeneq.errors import InputError, require_one_of
from tokeneq.io.tables.numbers import note_high_rate, parse_number
from tokeneq.studies.parameters import Parameter, Value

SAMPLERS = ("lhs", "sobol")
MOST_POINTS = 1_000_000


class _Span(NamedTuple):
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


@dataclass(frozen=True)
class Points:
    parameters: list[Parameter]
    columns: list[list[Value]]
    crossed: bool  # every combination, or one value from each column in step

    def __len__(self) -> int:
        return math.prod(map(len, self.columns)) if self.crossed else len(self.columns[0])

    def __iter__(self) -> Iterator[dict[Parameter, Value]]:
        for values in product(*self.columns) if self.crossed else zip(*self.columns, strict=True):
            yield dict(zip(self.parameters, values, strict=True))


def _refuse_too_many(count: float) -> None:
    if count > MOST_POINTS:
        raise InputError(
            f"The sweep has {count:,.0f} points, and the limit is {MOST_POINTS:,}. Use a coarser "
            "grid, or a Sobol sample."
        )


def _value(parameter: Parameter, given: Any) -> Value:
    field = parameter.field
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


def _read(parameter: Parameter, spec: Any) -> list[Value] | _Span:
    """A list of values, or a span without a number of points."""
    if not isinstance(spec, str):
        _refuse_too_many(len(spec) if hasattr(spec, "__len__") else 1)
        return [_value(parameter, given) for given in (spec if np.iterable(spec) else [spec])]
    if ":" not in spec:
        return [_value(parameter, given) for given in spec.split(",")]
    parts = [part.strip() for part in spec.split(":")]
    logged = parts[-1].lower() == "log"
    low, high, *counts = [*parts[: len(parts) - logged], ""][: max(2, len(parts) - logged)]
    if (
        parameter.field.words
        or len(counts) > 1
        or not all(n.isdecimal() and int(n) for n in counts)
    ):
        raise InputError(
            f"{parameter}={spec}: write LOW:HIGH:POINTS, LOW:HIGH:POINTS:log or A,B,C."
        )
    span = _Span(float(_value(parameter, low)), float(_value(parameter, high)), logged)
    if logged and not min(span.low, span.high) > 0:
        raise InputError(f"{parameter}={spec}: log spacing needs both ends above 0.")
    if not counts:
        return span
    _refuse_too_many(float(counts[0]))
    return span.at(np.linspace(0, 1, int(counts[0])))


def points_of(vary: Mapping[str, Any], sample: str | None, count: int | None, seed: int) -> Points:
    parameters = [Parameter.parse(name) for name in vary]
    if not parameters or len(set(parameters)) < len(parameters):
        raise InputError("A sweep needs at least one parameter to vary, and none twice.")
    specs = [_read(*given) for given in zip(parameters, vary.values(), strict=True)]
    if [] in specs:
        raise InputError(f"{parameters[specs.index([])]} has no values.")
    if sample is not None:
        return Points(parameters, _sampled(specs, sample, count, seed), crossed=False)
    lists = [spec for spec in specs if isinstance(spec, list)]
    if len(lists) < len(specs) or count is not None:
        raise InputError("A grid needs LOW:HIGH:POINTS. LOW:HIGH and points go with a sample.")
    _refuse_too_many(math.prod(map(float, map(len, lists))))
    return Points(parameters, lists, crossed=True)


def _sampled(
    specs: list[list[Value] | _Span], sample: str, count: int | None, seed: int
) -> list[list[Value]]:
    from scipy.stats import qmc

    require_one_of("sample", sample, SAMPLERS)
    if count is None or count < 1 or seed < 0:
        raise InputError("A sample needs a number of points, and a seed of 0 or more.")
    _refuse_too_many(count)
    sampler = (qmc.Sobol if sample == "sobol" else qmc.LatinHypercube)(len(specs), seed=seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # told in the manual
        shares = sampler.random(count)
    # In strips, so that points that follow each other are neighbours.
    strips = np.floor(shares[:, :-1] * count ** (1 / len(specs)))
    shares = shares[np.lexsort([shares[:, -1], *strips.T[::-1]])]
    return [
        spec.at(column) if isinstance(spec, _Span) else [spec[int(u * len(spec))] for u in column]
        for spec, column in zip(specs, shares.T, strict=True)
    ]
