"""What a random sample of the parameters says: how far each outcome spreads, and why."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tokeneq_cli.report.blocks import Finding, Section, Table
from tokeneq_cli.report.phrases import joined, sentences, share
from tokeneq_cli.report.studies.measures import Measure
from tokeneq_cli.report.studies.points import Points, heading, noun
from tokeneq_cli.report.tables import grid_of, table

_QUANTILES = {0.05: "5th", 0.25: "25th", 0.5: "Median", 0.75: "75th", 0.95: "95th"}
_WEAKEST, _STANDARD_ERRORS = 0.3, 3.0  # of a correlation that is worth a mention


def on_each_outcome(
    points: Points, measures: list[Measure], size: int, indices: pd.DataFrame | None
) -> Iterator[Finding]:
    """The first `size` points are the sample. Any others only serve Sobol's indices."""
    for measure in measures:
        values, show = _sampled(points, measure, size), measure.column.show
        if values.empty:
            continue
        if measure.is_constant:
            text = sentences(f"{measure.noun} is {show(values.iloc[0])}, whatever is drawn.")
        else:
            text = sentences(
                _middle(measure, values),
                _on_correlations(points, values),
                "" if indices is None else _on_variance(indices, measure.name),
            )
        yield Finding(measure.column.heading, text)


def lead(points: Points, measures: list[Measure], size: int) -> str:
    sampled = ((one, _sampled(points, one, size)) for one in measures if not one.is_constant)
    return sentences(*(_middle(one, values) for one, values in sampled if len(values)))


def _middle(measure: Measure, values: "pd.Series[float]") -> str:
    low, middle, high = map(measure.column.show, values.quantile([0.05, 0.5, 0.95]))
    return f"{measure.noun} has a median of {middle}, and its middle 90% runs from {low} to {high}."


def _sampled(points: Points, measure: Measure, size: int) -> "pd.Series[float]":
    return measure.values[measure.values.index.isin(points.table.index[:size])]


def _on_correlations(points: Points, values: "pd.Series[float]") -> str:
    least, clauses = max(_WEAKEST, _STANDARD_ERRORS / np.sqrt(len(values))), []
    for name in filter(points.is_number, points.parameters):
        drawn = points.table.loc[values.index, name]
        if min(drawn.nunique(), values.nunique()) > 1:
            correlation = drawn.rank().corr(values.rank())
            if abs(correlation) >= least:
                way = "rise" if correlation > 0 else "fall"
                clauses.append(f"to {way} with {noun(name)} (rank correlation {correlation:+.2f})")
    return f"It tends {joined(clauses)}." if clauses else ""


def _on_variance(indices: pd.DataFrame, outcome: str) -> str:
    own = indices[indices["outcome"] == outcome].dropna(subset="total_order")
    if own.empty:
        return ""
    chief = own.nlargest(1, "total_order").iloc[0]
    return (
        f"{noun(chief['parameter'])} has the largest total Sobol index, an estimated "
        f"{share(chief['total_order'], digits=2)} (standard error "
        f"{share(chief['total_order_error'], digits=2)})."
    )


def spread(
    points: Points, measures: list[Measure], size: int, indices: pd.DataFrame | None
) -> Section:
    rows = [
        [one.column.heading, *map(one.column.show, values.quantile(list(_QUANTILES)))]
        for one in measures
        if len(values := _sampled(points, one, size))
    ]
    if not rows:
        return Section("", [])
    grid = grid_of(["Measure", *_QUANTILES.values()], [False] + [True] * 5, rows)
    remark = "Over the sampled points that have an equilibrium."
    blocks: list[Table | None] = [Table("Percentiles of each outcome", remark, grid, len(rows))]
    if indices is not None:
        names = {one.name: one.column.heading for one in measures}
        own = indices[indices["outcome"].isin(names)].dropna(subset="total_order")
        own = own.assign(outcome=own["outcome"].map(names), parameter=own["parameter"].map(heading))
        own = own.set_index(["outcome", "parameter"]).round(3)
        remark = (
            "The share of each outcome's variance that a parameter explains. These are estimates, "
            "and can stray below 0% or above 100%."
        )
        blocks.append(table("Sobol indices", own, remark, extremes=False))
    return Section("Uncertainty", blocks)
