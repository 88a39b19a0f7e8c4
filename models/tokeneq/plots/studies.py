"""The figure of a study: which design suits its parameters."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from matplotlib.figure import Figure

from tokeneq.errors import InputError, listed, suggestion
from tokeneq.plots import scatters, sweep_lines, sweep_maps
from tokeneq.plots.dimensions import Dimension
from tokeneq.plots.outcomes import MEASURES, Outcome, Show, headline, notes_of, unchanging
from tokeneq.plots.selection import selected
from tokeneq.plots.traces import along_trace

if TYPE_CHECKING:
    from tokeneq.studies.result import Study
    from tokeneq.studies.tracing.result import Trace

__all__ = ["MEASURES", "study_figure", "sweep_figure"]


def study_figure(study: "Study | Trace", show: Show = None, against: str | None = None) -> Figure:
    """Any outcomes of a sweep, batch or trace, such as a price or a trader's welfare.

    One parameter gives lines, and two give heat maps. Three give a line for each value of the
    second and a column of panels for each of the third. More, or a sample of three or more, give
    each outcome against each parameter. A batch has a row for each scenario.

    Args:
        study: What `sweep`, `batch`, `trace`, `read_study` or `read_trace` returns.
        show: One name or several, with a panel for each; by default the headline figures that
            vary. Besides the columns of the results there are `price[GOOD]`, in tokens per unit,
            `relative_price[GOOD]`, and the gain as a percentage of wealth: `welfare[TRADER]`,
            `group[GROUP]` and `decile[1]`. `prices`, `relative_prices`, `welfare`, `groups` and
            `deciles` put several lines in one panel.
        against: The parameter on the horizontal axis. With two parameters, it gives lines in
            place of heat maps.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: If a name is unknown. The message offers the nearest.

    Examples:
        >>> import tokeneq
        >>> traced = tokeneq.trace(tokeneq.example("paper/tokens"), {"tax_rate": (0.2, 0.4)})
        >>> figure = tokeneq.plots.study_figure(traced, ["price[apples]", "welfare[C]"])
        >>> figure.axes[1].get_ylabel().split()
        ['Gain', 'or', 'loss', 'of', 'C', '(%', 'of', 'wealth)']
    """
    given: Any = study
    names = "prices", "welfare", "groups", "deciles"
    tables = {name: table for name in names if (table := getattr(study, name, None)) is not None}
    if hasattr(study, "path"):
        _named(against or given.parameter, [given.parameter])
        return along_trace(given.path, tables, show, given.log_scale)
    results = given.results
    if given.command == "sweep" and given.parameters:
        return _drawn(results, given.parameters, tables, show, against, given.log_scale)
    outcomes, statuses, note = _chosen(results, tables, show)
    if against is None:
        return scatters.by_scenario(outcomes, list(results["scenario"]), statuses, note)
    name = _named(against, [one for one in given.parameters if results[one].notna().any()])
    stated = results[name].notna().to_numpy()
    if not stated.all():
        note += f" {(~stated).sum():,} scenarios do not state this parameter, and are left out."
    each = [Outcome(one.words, one.lines[stated]) for some in outcomes for one in some.each_line()]
    across = Dimension(results.loc[stated, name])
    return scatters.against_each(each, [across], statuses[stated], note.strip(), medians=False)


def sweep_figure(
    results: pd.DataFrame,
    parameters: Sequence[str],
    show: Show = None,
    against: str | None = None,
    log: Collection[str] = (),
) -> Figure:
    """The headline figures of a sweep, from its table of results alone.

    It is drawn as `study_figure` would, which can also show prices and welfare. Rates and shares
    are labelled as percentages, and the price level is in tokens per unit.

    Args:
        results: The sweep's results, or the table read from its `results.csv`.
        parameters: The columns that the sweep varied.
        show: The columns to draw, with a panel for each; by default the headline figures that
            vary.
        against: The parameter on the horizontal axis.
        log: The parameters that get a logarithmic axis. So do those spaced like 0.01, 0.1, 1.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: If a column is missing, or a name is unknown.

    Examples:
        >>> import pandas as pd
        >>> import tokeneq
        >>> results = pd.DataFrame({"tax_rate": [0.1, 0.2], "welfare_loss": [0.001, 0.005]})
        >>> results["status"] = "equilibrium"
        >>> tokeneq.plots.sweep_figure(results, ["tax_rate"]).axes[0].get_xlabel()
        'Tax rate (%)'
    """
    parameters = [parameters] if isinstance(parameters, str) else list(parameters)
    if not parameters or "status" not in results:
        raise InputError(
            "Give a sweep's results, and the parameters that it varied, as in "
            "sweep_figure(study.results, study.parameters)."
        )
    parameters = [_named(name, list(results.columns)) for name in parameters]
    return _drawn(results, parameters, {}, show, against, [log] if isinstance(log, str) else log)


def _named(name: str, known: Sequence[str]) -> str:
    if name not in known:
        others = f" The parameters are {listed(known, 10)}." if known else " Nothing varies."
        raise InputError(f"{name!r} was not varied.{suggestion(name, known) or others}")
    return name


def _chosen(
    results: pd.DataFrame, tables: Mapping[str, pd.DataFrame], show: Show
) -> tuple[list[Outcome], Any, str]:
    if results.empty:
        raise InputError("The study has no finished scenario to plot.")
    outcomes = selected(headline(results) if show is None else show, results, tables)
    statuses = results["status"].fillna("").to_numpy(dtype=object)
    return (
        outcomes,
        statuses,
        f"{notes_of(outcomes)} {unchanging(results) if show is None else ''}".strip(),
    )


def _drawn(
    results: pd.DataFrame,
    parameters: Sequence[str],
    tables: Mapping[str, pd.DataFrame],
    show: Show,
    against: str | None,
    log: Collection[str],
) -> Figure:
    results = results.dropna(subset=list(parameters)).reset_index(drop=True)
    outcomes, statuses, note = _chosen(results, tables, show)
    by_name = {name: Dimension(results[name], name in log) for name in parameters}
    first = [] if against is None else [by_name.pop(_named(against, parameters))]
    rest = [one for one in by_name.values() if len(one.levels) > 1]
    dimensions = [*first, *rest] or list(by_name.values())[:1]
    if len(dimensions) == 1:
        return sweep_lines.against_one(outcomes, dimensions[0], statuses, note)
    outcomes = [line for outcome in outcomes for line in outcome.each_line()]
    if len(dimensions) == 2 and not first:
        return sweep_maps.maps(outcomes, rest[0], rest[1], statuses, note)
    if len(dimensions) > 3 or math.prod(len(one.levels) for one in dimensions) > len(results):
        return scatters.against_each(outcomes, first or dimensions, statuses, note)
    # The parameter with most values makes the best line, and the one with fewest the columns.
    rest.sort(key=lambda one: (not one.is_numeric, -len(one.levels)))
    return sweep_lines.by_colour(outcomes, [*first, *rest], statuses, note)
