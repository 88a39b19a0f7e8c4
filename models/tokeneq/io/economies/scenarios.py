"""A batch's table of scenarios, as people keep it."""

from tokeneq.io.tables.names import keyword
from tokeneq.io.tables.table import Table

_OTHER_HEADINGS = {
    "scenario": ("scenarios", "scenario_name", "scenario_id", "name", "case", "run", "id"),
    "economy": ("economies", "economy_path", "path", "folder", "file"),
}


def tidied(table: Table) -> Table:
    """With a row for each scenario, our own headings, and no remarks."""
    first, titles = table.columns[0], [column.key for column in table.columns]
    if "economy" not in titles and "economy" in map(keyword, first.text[:100].to_pylist()):
        table.pass_over_remarks()
        table = table.turned("scenario", first.text.to_pylist(), table.columns[1:] or [first])
    for ours, others in _OTHER_HEADINGS.items():
        keys = [column.key for column in table.columns]
        if ours not in keys and (found := [key for key in others if key in keys]):
            place = keys.index(found[0])
            table.columns[place] = table.columns[place].headed(ours)
    table.pass_over_remarks()
    return table
