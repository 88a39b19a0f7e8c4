"""The tables of a result, and the user's choice among them."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd

from tokeneq.analysis.welfare import Comparison
from tokeneq.arrays import row_blocks
from tokeneq.equilibrium.allocation import Allocation
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import require_one_of
from tokeneq.io.economies.layout import KINDS
from tokeneq.io.tables.names import keyword
from tokeneq.io.tables.writing import Blocks

TABLES = ("prices", "allocation", "balance_sheets", "welfare", "periods", "deciles", "groups")
LABELS = (*KINDS, "decile", "group")  # the columns that hold names
Choice = str | Iterable[str] | None


def chosen_tables(choice: Choice) -> list[str]:
    """From names in a list or between commas, or from `all` or `none`."""
    names = choice.split(",") if isinstance(choice, str) else ["all"] if choice is None else choice
    words = [keyword(str(name)).replace("-", "_") for name in names]
    if words in (["all"], ["none"]):
        return list(TABLES) if words == ["all"] else []
    for word in words:
        require_one_of("A table", word, TABLES)
    return [name for name in TABLES if name in words]


def result_tables(
    result: Allocation, comparison: Comparison | None = None, choice: Choice = None
) -> dict[str, Blocks]:
    """Only the chosen tables are computed."""

    def prices() -> pd.DataFrame:
        table = result.prices.to_frame()
        return table if isinstance(result, Equilibrium) else table.join(result.excess_demand)

    def welfare() -> pd.DataFrame:
        return result.welfare if comparison is None else result.welfare.join(comparison.by_trader)

    makers: dict[str, Callable[[], Blocks]] = {
        "prices": lambda: [prices().reset_index()],
        "allocation": lambda: _allocation_blocks(result),
        "balance_sheets": lambda: [result.balance_sheets.reset_index()],
        "welfare": lambda: [welfare().reset_index()],
    }
    if result.economy.is_dated:
        makers["periods"] = lambda: [result.periods.reset_index()]
    if comparison is not None:
        makers["deciles"] = lambda: [comparison.incidence.by_decile.reset_index()]
        if result.economy.groups is not None:
            makers["groups"] = lambda: [comparison.incidence.by_group.reset_index()]
    return {name: makers[name]() for name in chosen_tables(choice) if name in makers}


def _allocation_blocks(result: Allocation) -> Iterator[pd.DataFrame]:
    """`result.allocation` in parts, with codes in place of millions of repeated names."""
    economy, (periods, traders, goods) = result.economy, result.economy.shape
    for period in range(periods):
        for block in row_blocks(traders, goods, cells=1 << 19):
            trades, rows = result.outcome.trades[period, block].ravel(), block.stop - block.start
            names = {
                "period": (np.zeros(trades.size, np.int8), economy.periods[[period]]),
                "trader": (np.arange(rows, dtype=np.int32).repeat(goods), economy.traders[block]),
                "good": (np.tile(np.arange(goods, dtype=np.int32), rows), economy.goods),
            }
            if not economy.has_periods:
                del names["period"]
            columns = {
                **{kind: pd.Categorical.from_codes(*coded) for kind, coded in names.items()},
                "endowment": economy.markets[period].endowments[block].ravel(),
                "bought": np.maximum(trades, 0.0),
                "sold": np.maximum(-trades, 0.0) + 0.0,
                "holding": result.outcome.holdings[period, block].ravel(),
            }
            yield pd.DataFrame(columns, copy=False)
