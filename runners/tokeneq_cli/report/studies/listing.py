"""Tables with a row for each scenario or step."""

from collections.abc import Mapping, Sequence

import pandas as pd

from tokeneq_cli.report.blocks import Table
from tokeneq_cli.report.columns import Column
from tokeneq_cli.report.phrases import isolated
from tokeneq_cli.report.studies.points import Points
from tokeneq_cli.report.tables import table

_MOST_OPEN = 12


def by_point(
    points: Points,
    title: str,
    frame: pd.DataFrame,
    remark: str = "",
    own: Mapping[str, Column] | None = None,
    parameters: Sequence[str] | None = None,
    more_digits: int = 0,
) -> Table | None:
    """Each row begins with its parameters. All text in the frame is taken to be the user's."""
    parameters = list(points.parameters if parameters is None else parameters)
    shown = pd.concat([points.table.loc[frame.index, parameters], frame], axis=1)
    for name in shown.select_dtypes(exclude="number"):
        shown[name] = shown[name].astype(object).map(isolated, na_action="ignore")
    columns = {name: points.column(name, more_digits) for name in parameters}
    return table(
        title, shown, remark, own={**columns, **(own or {})}, extremes=False, most_open=_MOST_OPEN
    )
