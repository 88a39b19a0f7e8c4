"""Sweeps: one economy at many values of its parameters."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tokeneq.economy.economy import Economy
from tokeneq.errors import InputNote
from tokeneq.io.economies.reading import economy_sources
from tokeneq.studies.bases import Base, arguments_of
from tokeneq.studies.options import Plan, Sample, StudyOptions
from tokeneq.studies.parameters import names_of
from tokeneq.studies.points import points_of
from tokeneq.studies.scenario import Scenario
from tokeneq.studies.study import Study, run_study
from tokeneq.studies.variants import economy_with


def sweep(
    economy: Economy | str | Path,
    vary: Mapping[str, Any],
    *,
    sample: str | None = None,
    points: int | None = None,
    seed: int = 0,
    indices: bool = False,
    **options: Any,
) -> Study:
    """Solve at every combination of values, or at a seeded `lhs` or `sobol` sample of `points`.

    `vary` gives each parameter a list, or text such as `0.01:1.2:50` or `0.01:1:20:log`. For a
    sample the text is `LOW:HIGH` or `LOW:HIGH:log`. `options` are those of StudyOptions.

    A sample also gives the `quantiles` of each outcome. With `indices`, a Sobol sample gives the
    share of each outcome's variance that each parameter explains, at the cost of
    `points` × (parameters + 2) solves. Example:

        sweep(economy, {"elasticity": "1:3", "tokens": "4:8"}, sample="sobol", points=64).quantiles
    """
    chosen = StudyOptions(**options)
    plan = sweep_plan(economy, vary, sample, points, seed, chosen, indices)
    study = run_study(plan, chosen, load=True)[1]
    assert study is not None
    return study


def sweep_plan(
    economy: Economy | str | Path,
    vary: Mapping[str, Any],
    sample: str | None,
    count: int | None,
    seed: int,
    options: StudyOptions,
    indices: bool = False,
) -> Plan:
    points = points_of(vary, sample, count, seed, indices)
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
        if any("nest" in parameter.kinds for parameter in points.parameters):
            policy = {key: value for key, value in points.at(0).items() if not key.kinds}
            names = names_of(economy_with(arguments, policy))
        for note in notes:
            warnings.warn(note, InputNote, stacklevel=2)
    for parameter in points.parameters:
        parameter.places(names)
    headings = [str(parameter) for parameter in points.parameters]
    specs = {
        name: spec if isinstance(spec, str) else column
        for name, spec, column in zip(headings, vary.values(), points.columns, strict=True)
    }
    varied = [
        name for name, column in zip(headings, points.columns, strict=True) if len(set(column)) > 1
    ]
    sampled = None
    if sample is not None and count is not None:
        sampled = Sample(2 * count, points.indexed) if indices else Sample(count, [])
    return Plan(
        lambda place: Scenario(str(place + 1), base, points.at(place), {}),
        len(points),
        points.solving_order(),
        headings,
        {"command": "sweep", "vary": specs, "sample": sample, "seed": seed}
        | ({"indices": True} if indices else {}),
        base.inputs,
        varied,
        sampled,
    )
