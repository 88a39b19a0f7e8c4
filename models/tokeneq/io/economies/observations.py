"""Reading an observed economy, for calibration."""

from pathlib import Path
from typing import Any

from tokeneq.errors import InputError
from tokeneq.io.economies.reading import EconomyTables, economy_sources
from tokeneq.io.economies.schema import ECONOMY_TABLES, Field

_TABLES = (*ECONOMY_TABLES, "holdings", "prices")


def read_observation(path: Path, decimal: str | None, encoding: str | None) -> dict[str, Any]:
    """Arguments for `calibrate`, from an economy's tables with `holdings` and `prices` added."""
    tables = EconomyTables(economy_sources(path, _TABLES), decimal, encoding, _TABLES)
    if not tables.faults and (missing := {"holdings", "prices"} - tables.tables.keys()):
        raise InputError(f"{path} has no {name} table." for name in sorted(missing))
    if "preferences" in tables.tables:
        raise InputError(f"{path} has a preferences table, but calibration finds the weights.")
    holdings = tables.frame("holdings")
    prices = tables.named("prices", "good", {"price": Field("prices", 0.0, lowest_allowed=False)})
    arguments = tables.arguments()
    del arguments["weights"]
    if holdings is not None:  # a long table may leave out what nobody holds
        holdings = holdings.reindex(
            arguments["traders"], columns=arguments["goods"], fill_value=0.0
        )
    return {**arguments, "prices": prices.get("prices"), "holdings": holdings}
