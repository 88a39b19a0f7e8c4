"""Reading an observed economy, for calibration."""

from pathlib import Path
from typing import Any

from tokeneq.errors import InputError
from tokeneq.io.economies.assembly import EconomyTables
from tokeneq.io.economies.layout import USUAL, Layout
from tokeneq.io.economies.reading import economy_sources
from tokeneq.io.economies.schema import ECONOMY_TABLES, Field

_TABLES = (*ECONOMY_TABLES, "holdings", "prices")


def read_observation(
    path: Path, decimal: str | None, encoding: str | None, layout: Layout = USUAL
) -> dict[str, Any]:
    """Arguments for `calibrate`, from an economy's tables with `holdings` and `prices` added."""
    tables = EconomyTables(economy_sources(path, _TABLES), decimal, encoding, layout, _TABLES)
    if not tables.faults and (missing := {"holdings", "prices"} - tables.tables.keys()):
        raise InputError(f"{path} has no {name} table." for name in sorted(missing))
    if "preferences" in tables.tables:
        label = tables.tables["preferences"].label
        raise InputError(f"{label} is a preferences table, but calibration finds the weights.")
    holdings = tables.frame("holdings")
    prices = tables.named("prices", "good", {"price": Field("prices", 0.0, lowest_allowed=False)})
    arguments = tables.arguments()
    del arguments["weights"]
    if len(arguments.get("periods", ())) > 1:
        raise InputError(f"{path} has several periods, and calibration works on one.")
    if holdings is not None:  # a long table may leave out what nobody holds
        holdings = holdings.droplevel(0) if holdings.index.nlevels > 1 else holdings
        holdings = holdings.reindex(
            arguments["traders"], columns=arguments["goods"], fill_value=0.0
        )
    return {**arguments, "prices": prices.get("prices"), "holdings": holdings}
