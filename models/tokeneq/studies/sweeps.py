"""Sweeps: one economy at many values of its parameters."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tokeneq.economy.economy import Economy
from tokeneq.errors import InputNote
from tokeneq.io.economies.reading import economy_sources
from tokeneq.studies.parameters import names_of
from tokeneq.studies.points import points_of
from tokeneq.studies.scenario import Base, Scenario, arguments_of
from tokeneq.studies.study import Plan, Study, StudyOptions, run_study


def sweep(
    economy: Economy | str | Path,
    vary: Mapping[str, Any],
    *,
    sample: str | None = None,
    points: int | None = None,
    seed: int = 0,
    **options: Any,
) -> Study:
    """Solve at every combination of values, or at a seeded `lhs` or `sobol` sample of `points`.

    `vary` gives each parameter a list, or text such as `0.01:1.2:50` or `0.01:1:20:log`. For a
    sample the text is `LOW:HIGH` or `LOW:HIGH:log`. `options` are those of StudyOptions.
    """
    chosen = StudyOptions(**options)
    study = run_study(sweep_plan(economy, vary, sample, points, seed, chosen), chosen, load=True)[1]
    assert study is not None
    return study


def sweep_plan(
    economy: Economy | str | Path,
    vary: Mapping[str, Any],
    sample: str | None,
    count: int | None,
    seed: int,
    options: StudyOptions,
) -> Plan:
    points = points_of(vary, sample, count, seed)
    if isinstance(economy, Economy):
        base, names = Base.of_economy(economy), names_of(economy)
    else:
        base = Base.of_files(
            economy_sources(economy), options.decimal, options.encoding, options.layout
        )
        arguments, notes = arguments_of(base)
        names = {
            kind: arguments[f"{kind}s"]
            for kind in ("period", "trader", "good")
            if f"{kind}s" in arguments
        }
        for note in notes:
            warnings.warn(note, InputNote, stacklevel=2)
    for parameter in points.parameters:
        parameter.places(names)
    headings = [str(parameter) for parameter in points.parameters]
    specs = {
        name: spec if isinstance(spec, str) else column
        for name, spec, column in zip(headings, vary.values(), points.columns, strict=True)
    }
    return Plan(
        (Scenario(str(number), base, changes, {}) for number, changes in enumerate(points, 1)),
        len(points),
        headings,
        {"command": "sweep", "vary": specs, "sample": sample, "seed": seed},
        base.inputs,
        [
            name
            for name, column in zip(headings, points.columns, strict=True)
            if len(set(column)) > 1
        ],
    )
