"""Settings that stand as rows among the quantities, in a table that is the other way round."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tokeneq.errors import listed
from tokeneq.io.economies.layout import Clues
from tokeneq.io.economies.schema import ATTRIBUTES
from tokeneq.io.economies.shapes import Shape
from tokeneq.io.tables.names import keyword
from tokeneq.io.tables.table import Column, Table


def without_setting_rows(
    table: Table, shape: Shape, clues: Clues
) -> tuple[Table, Shape, Table | None]:
    """Where traders are columns, their count is a row; and so is the tax rate of goods."""
    if table.literal or shape.across not in ("trader", "good"):
        return table, shape, None
    kind = "good" if shape.across == "trader" else "trader"
    key, known = shape.keys[kind], clues.known(kind)
    words = [name for name, (owner, _) in ATTRIBUTES.items() if owner == shape.across]
    pattern = f"(?i)^'?({'|'.join(words).replace('_', '[_ ]')})$"
    found = pc.match_substring_regex(key.distinct, pattern).to_numpy(zero_copy_only=False)
    if not found.any():
        return table, shape, None
    found, cells = found[key.codes], key.text.to_pylist()
    for row in np.flatnonzero(found):
        is_name = cells[row] in known or (kind == "good" and keyword(cells[row]) in clues.goods)
        found[row] = not is_name and not cells[row].startswith("'")
        cells[row] = cells[row].removeprefix("'")
    keys = shape.keys | {kind: Column(key.heading, pa.array(cells, pa.large_string()))}
    if not found.any():
        return table, shape._replace(keys=keys), None
    rows, kept = np.flatnonzero(found), np.flatnonzero(~found)
    titles = [keyword(cells[row]) for row in rows]
    if not kept.size or len(set(titles)) < len(titles):
        table.refuse(
            f"the rows {listed(titles)} are settings. Give each once, in a table that also has "
            f"rows for {kind}s."
        )
    part = table.take(rows, shape.values)
    rest = Shape(
        {name: column.take(kept) for name, column in keys.items()},
        shape.across,
        [column.take(kept) for column in shape.values],
        [column.take(kept) for column in shape.attributes],
    )
    return table.take(kept, []), rest, part.turned(shape.across, titles, part.columns)
