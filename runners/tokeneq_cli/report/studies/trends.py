"""What moves with what, along a grid or a branch without folds."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from tokeneq.arrays import Floats
from tokeneq_cli.report.blocks import Finding
from tokeneq_cli.report.phrases import SAME, holders, joined, sentences, verb
from tokeneq_cli.report.studies.measures import Measure
from tokeneq_cli.report.studies.points import Points, heading, noun

_STAY, _MOST_LISTED = frozenset({"stay"}), 4
_VERBS = {
    frozenset({"rise"}): ("rise", "rises"),
    frozenset({"fall"}): ("fall", "falls"),
    frozenset({"rise", "stay"}): ("rise or stay the same", "rises or stays the same"),
    frozenset({"fall", "stay"}): ("fall or stay the same", "falls or stays the same"),
    _STAY: ("do not change", "does not change"),
}
_BOTH_WAYS = "rise in some places and fall in others", "rises in some places and falls in others"


def shapes(lines: Floats, noise: float) -> set[str]:
    """Of rows of values with gaps: rise (and never fall), fall, stay or turn."""
    lines = lines[np.isfinite(lines).sum(axis=1) > 1]
    slack = SAME * np.abs(lines) + noise
    rises = (lines > np.fmin.accumulate(lines, axis=1) + slack).any(axis=1)
    falls = (lines < np.fmax.accumulate(lines, axis=1) - slack).any(axis=1)
    return set(np.array(["stay", "rise", "fall", "turn"])[rises + 2 * falls].tolist())


def _shapes_along(points: Points, parameter: str, measure: Measure) -> set[str]:
    """With the other parameters held at each of their combinations in turn."""
    table = points.table.loc[measure.values.index, points.parameters]
    others = [name for name in points.parameters if name != parameter]
    line = table.groupby(others).ngroup().to_numpy() if others else np.zeros(len(table), int)
    place = table.groupby(parameter).ngroup().to_numpy()
    lines = np.full((line.max() + 1, place.max() + 1), np.nan)
    lines[line, place] = measure.values
    return shapes(lines, measure.column.noise)


def on_each_parameter(points: Points, measures: list[Measure]) -> Iterator[Finding]:
    fixed = ", with the rest held fixed" * (len(points.parameters) > 1)
    for parameter in points.parameters:
        yield Finding(heading(parameter), effects_of(points, parameter, measures, fixed))


def effects_of(points: Points, parameter: str, measures: list[Measure], aside: str = "") -> str:
    alike, is_number = defaultdict(list), points.is_number(parameter)
    for measure in measures:
        if found := frozenset(_shapes_along(points, parameter, measure)):
            changes = not is_number and found != _STAY
            verbs = ("can change", "can change") if changes else _VERBS.get(found, _BOTH_WAYS)
            alike[verbs].append(measure.noun)
    clauses: list[str] = []
    for verbs, nouns in sorted(alike.items(), key=lambda pair: pair[0] == _VERBS[_STAY]):
        is_last = len(clauses) == len(alike) - 1 and sum(map(len, alike.values())) == len(measures)
        if is_last and len(nouns) > _MOST_LISTED:
            clauses.append(f"the {'other ' * bool(clauses)}outcomes on this page {verbs[0]}.")
        else:
            clauses.append(f"{joined(nouns)} {verb(nouns, *verbs)}.")
    if not clauses:
        return ""
    moves = f"As {noun(parameter)} {'rises' if is_number else 'changes'}{aside}"
    return sentences(f"{moves}, {clauses[0]}", *clauses[1:])


def on_each_measure(points: Points, measures: list[Measure], ordered: bool) -> Iterator[Finding]:
    """`ordered` says that the points lie along one numeric parameter, without turning back."""
    for measure in measures:
        text = _course(points, measure) if ordered else _range(points, measure)
        yield Finding(measure.column.heading, sentences(text))


def _course(points: Points, measure: Measure) -> str:
    (parameter,), values = points.parameters, measure.values
    shape = _shapes_along(points, parameter, measure)
    if shape not in ({"rise"}, {"fall"}):
        return _range(points, measure)
    along = points.table.loc[values.index, parameter]
    first, last = along.idxmin(), along.idxmax()
    return (
        f"{measure.noun} {shape.pop()}s from {measure.column.show(values[first])} to "
        f"{measure.column.show(values[last])} as {noun(parameter)} goes from "
        f"{points.span(parameter, along)}."
    )


def _range(points: Points, measure: Measure) -> str:
    values, (_, show, noise) = measure.values, measure.column
    if measure.is_constant:
        return f"{measure.noun} is {show(values.iloc[0])} {points.region(values.index)}."
    low, high = (
        f"({show(end)}) {points.at(holders(values, end, noise))}"
        for end in (values.min(), values.max())
    )
    return f"{measure.noun} is lowest {low}, and highest {high}."
