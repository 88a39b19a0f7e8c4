"""Sweeps: one economy at many values of its parameters."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tokeneq.economy.economy import Economy
from tokeneq.economy.parameters import economy_with, names_of
from tokeneq.errors import InputNote
from tokeneq.studies.points import points_of
from tokeneq.studies.scenario import (
    BaseEconomy,
    Sample,
    Scenario,
    StudyOptions,
    StudyPlan,
    arguments_of,
    baseline_of,
)
from tokeneq.studies.study import study_from
from tokeneq.studies.tables import Study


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
    """Solve one economy at every combination of some parameters' values, or at a sample of them.

    A grid is solved along its taxes and tokens first, since those points share one Walrasian
    benchmark. Quantiles cover the headline figures, prices, deciles and groups, and the equivalent
    variations of up to 1,000 traders, counted once a period. The indices are SciPy's
    `sobol_indices`, and can stray outside 0 to 1. Their standard errors come from 100 bootstrap
    samples, and overstate the error of a Sobol sample. Only the first 2 × `points` scenarios then
    give the quantiles.

    Args:
        economy: An economy, or the path of its tables.
        vary: By parameter, such as `"tax_rate"` or `"endowment[A,apples]"`, a list of values or
            text: `"0.01:1.2:50"` for 50 even steps, `"0.01:1:20:log"` for steps in logs, and for a
            sample `"LOW:HIGH"` or `"LOW:HIGH:log"`. Rates are fractions, or text such as `"5%"`.
        sample: `"lhs"` or `"sobol"`, to draw points in place of a grid. The study then has the
            `quantiles` of each outcome.
        points: The size of the sample.
        seed: That of the sample.
        indices: With a Sobol sample, whether to find the share of each outcome's variance that each
            parameter explains. That takes `points` × (parameters + 2) solves.
        **options: Those of `StudyOptions`, such as `out` and `jobs`.

    Returns:
        The study. A point without an equilibrium is no error: its `status` and `message` say why.

    Raises:
        InputError: If the economy, a parameter or an option is invalid.

    Examples:
        >>> import tokeneq
        >>> study = tokeneq.sweep(tokeneq.example("paper/tokens"), {"tax_rate": [0.2, 1.2]})
        >>> study.results["status"].tolist()
        ['equilibrium', 'no_monetary_equilibrium']
    """
    chosen = StudyOptions(**options)
    return study_from(sweep_plan(economy, vary, sample, points, seed, chosen, indices), chosen)


def sweep_plan(
    economy: Economy | str | Path,
    vary: Mapping[str, Any],
    sample: str | None,
    count: int | None,
    seed: int,
    options: StudyOptions,
    indices: bool = False,
) -> StudyPlan:
    points = points_of(vary, sample, count, seed, indices)
    if isinstance(economy, Economy):
        base, names = BaseEconomy.of_economy(economy), names_of(economy)
    else:
        base = BaseEconomy.of_files(economy, options)
        arguments, notes = arguments_of(base)
        kinds = ("period", "trader", "good")
        names = {kind: arguments[f"{kind}s"] for kind in kinds if f"{kind}s" in arguments}
        if any(not set(parameter.kinds) <= set(kinds) for parameter in points.parameters):
            policy = {key: value for key, value in points.at(0).items() if not key.kinds}
            names = names_of(economy_with(arguments, policy))
        for note in notes:
            warnings.warn(note, InputNote, stacklevel=2)
    for parameter in points.parameters:
        parameter.places(names)
    columns = dict(zip(map(str, points.parameters), points.columns, strict=True))
    specs = {
        name: spec if isinstance(spec, str) else columns[name]
        for name, spec in zip(columns, vary.values(), strict=True)
    }
    record = {"command": "sweep", "vary": specs, "sample": sample, "seed": seed}
    fixed = {
        key: one[0]
        for key, one in zip(points.parameters, points.columns, strict=True)
        if len(set(one)) == 1
    }
    sampled = None
    if sample is not None and count is not None:
        sampled = Sample(2 * count, points.indexed) if indices else Sample(count, [])
    return StudyPlan(
        lambda index: Scenario(str(index + 1), base, points.at(index), {}),
        len(points),
        points.solving_order(),
        list(columns),
        record | {"indices": True} if indices else record,
        base.inputs,
        [name for name, column in columns.items() if len(set(column)) > 1],
        sampled,
        baseline_of(options, Scenario("the economy as it stands", base, fixed, {})),
    )
