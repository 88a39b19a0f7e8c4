"""Writing the result of a solve: a summary, and tables only for an equilibrium.

A new result replaces the last one in its folder whole, or not at all.
"""

import json
import math
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tokeneq import __version__
from tokeneq.analysis.baselines import BASELINE
from tokeneq.analysis.welfare import Comparison
from tokeneq.arrays import row_blocks
from tokeneq.economy.economy import Economy
from tokeneq.economy.names import keyword
from tokeneq.equilibrium.allocation import Allocation
from tokeneq.equilibrium.existence import critical_tax_rate
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import EquilibriumNotFound, TokeneqError, require_one_of
from tokeneq.io.economies.schema import READING
from tokeneq.io.saved import FORMAT_VERSION, RESULT, read_summary, refuse_to_replace, write_record
from tokeneq.io.tables.writing import FORMATS, Blocks, staged, write_tables
from tokeneq.measures import YIELDS
from tokeneq.time_limits import limit_from_now

Part = tuple[dict[str, Any], Mapping[str, Blocks]]  # a summary and its tables
Choice = str | Iterable[str] | None

_OUR_FILE = re.compile(r"(\d+/|baseline/)?(summary\.json|result\.xlsx|[a-z_]+\.(csv|parquet|dta))")
_MOST_PAIRS_AFTER_TIME = 100_000


def write_result(
    result: Allocation,
    folder: str | Path,
    format: str = "csv",
    *,
    comparison: Comparison | None = None,
    least_growth: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    tables: Choice = None,
) -> None:
    """Save a result as `summary.json` and tables, at full precision.

    An earlier result in the folder is replaced, and no other file is touched. Rates and shares are
    plain numbers in the files (0.2 is 20%).

    Every file is written in full before any is replaced. A workbook also needs room in `TMPDIR`,
    and its names lose any spaces round them.

    Args:
        result: What `solve` or `demand` returned.
        folder: Where to write. It is made if need be.
        format: `"csv"`, `"parquet"`, `"xlsx"` for one workbook, or `"dta"` for Stata.
        comparison: What `compare` returned, to save its effects and each trader's gain too.
        least_growth: What `least_growth_without_hoarding` returned, to save in the summary.
        overrides: The keywords that `read_economy` was given, such as `tax_rate`, so that `verify`
            can apply them too.
        tables: Which to write, of `prices`, `allocation`, `balance_sheets`, `welfare`,
            `periods`, `firms`, `firm_trades`, and with a comparison `deciles` and `groups`. By
            default all are written.

    Raises:
        InputError: The folder cannot be written, or a file that is no part of an earlier result is
            in the way.

    Examples:
        >>> import tokeneq
        >>> result = tokeneq.solve(tokeneq.example("paper/tokens"))
        >>> tokeneq.write_result(result, "out", tables=["prices", "welfare"])
        >>> tokeneq.read_result("out").tables
        ('prices', 'welfare')
    """
    summary = summary_of(result, comparison, least_growth, overrides)
    publish(Path(folder), with_baseline(summary, result, comparison, tables), format)


def with_baseline(
    summary: dict[str, Any], result: Allocation, comparison: Comparison | None, tables: Choice
) -> dict[str, Part]:
    """A baseline that the user gave is saved too, in a folder within."""
    parts: dict[str, Part] = {"": (summary, result_tables(result, comparison, tables))}
    if comparison is not None and comparison.against == BASELINE:
        overrides = summary["overrides"] | summary["reading"]
        baseline = _result_summary(comparison.baseline, overrides)
        parts["baseline"] = baseline, result_tables(comparison.baseline, None, tables)
    return parts


def publish(folder: Path, parts: Mapping[str, Part], format: str) -> dict[str, Any]:
    """The summary lists our files, and says `incomplete` while they are being replaced.

    Returns the top summary, as it was saved.
    """
    require_one_of("format", format, FORMATS)
    earlier = read_summary(folder)
    listed = earlier.get("files", []) if earlier else []
    old = {name for name in listed if isinstance(name, str) and _OUR_FILE.fullmatch(name)}
    with staged(folder) as scratch:
        new = []
        for part, (summary, tables) in parts.items():
            (scratch / part).mkdir(exist_ok=True)
            files = write_tables(tables, scratch / part, format, RESULT.name) if tables else []
            if part:
                write_record(scratch / part / RESULT.record, summary | {"files": files})
                files = [f"{part}/{name}" for name in (*files, RESULT.record)]
            new += files
        refuse_to_replace(folder, {*new, *([] if earlier else [RESULT.record])} - old, RESULT)
        interim = {"format_version": FORMAT_VERSION, "status": "incomplete"}
        # Everything is written before anything is replaced, as the disk may fill up.
        write_record(scratch / "interim", interim | {"files": sorted(old.union(new))})
        write_record(scratch / RESULT.record, parts[""][0] | {"files": new})
        for name in new:
            (folder / name).parent.mkdir(exist_ok=True)
        (scratch / "interim").replace(folder / RESULT.record)
        for name in new:
            (scratch / name).replace(folder / name)
        for name in old.difference(new):
            (folder / name).unlink(missing_ok=True)
            with suppress(OSError):  # only an empty numbered folder goes
                (folder / name).parent.rmdir()
        (scratch / RESULT.record).replace(folder / RESULT.record)
    return parts[""][0] | {"files": new}


def chosen_tables(choice: Choice) -> list[str]:
    """From names in a list or between commas, or from `all` or `none`."""
    names = choice.split(",") if isinstance(choice, str) else ["all"] if choice is None else choice
    words = [keyword(str(name)).replace("-", "_") for name in names]
    if words in (["all"], ["none"]):
        return list(RESULT.tables) if words == ["all"] else []
    for word in words:
        require_one_of("A table", word, RESULT.tables)
    return [name for name in RESULT.tables if name in words]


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
    if result.economy.firms is not None:
        makers["firms"] = lambda: [result.firms.reset_index()]
        makers["firm_trades"] = lambda: [result.firm_trades]
    if comparison is not None:
        makers["deciles"] = lambda: [comparison.incidence.by_decile.reset_index()]
        if result.economy.has_groups:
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


def economy_summary(
    economy: Economy, status: str, critical: float | None, overrides: Mapping[str, Any] | None
) -> dict[str, Any]:
    periods, traders, goods = economy.shape
    given = {name: value for name, value in (overrides or {}).items() if value is not None}
    return {
        "format_version": FORMAT_VERSION,
        "tokeneq_version": __version__,
        "status": status,
        **dict.fromkeys(("cause", "method", "found_by", "solver", "iterations", "seconds")),
        **dict.fromkeys(("max_residual", "unique")),
        "critical_tax_rate": finite_or_none(critical),
        "policy": asdict(economy.policy),
        "overrides": {name: value for name, value in given.items() if name not in READING},
        "reading": {name: value for name, value in given.items() if name in READING},
        "size": {"periods": periods, "traders": traders, "goods": goods}
        | ({"firms": economy.firm_count} if economy.firms else {}),
    }


def _by_name(prices: "pd.Series[float]") -> dict[Any, Any]:
    """By good or firm, and first by period if there are several."""
    if prices.index.nlevels == 1:
        return prices.to_dict()
    nested: dict[Any, Any] = {}
    for (period, good), price in zip(prices.index, prices.tolist(), strict=True):
        nested.setdefault(period, {})[good] = price
    return nested


def headline_figures(result: Allocation) -> dict[str, Any]:
    return {
        "prices": _by_name(result.prices),
        "price_level": result.price_level,
        "trade_volume": result.trade_volume,
        "tax_revenue": result.tax_revenue,
        **{name: getattr(result, name) for name in YIELDS},
    } | ({"activity": _by_name(result.activity)} if result.economy.firms else {})


def _result_summary(result: Equilibrium, overrides: Mapping[str, Any] | None) -> dict[str, Any]:
    critical = result.critical_tax_rate if has_time_for_critical_rate(result.economy) else None
    return (
        economy_summary(result.economy, result.status, critical, overrides)
        | {
            "method": result.method,
            "found_by": result.found_by,
            "formulation": result.formulation,
            "solver": result.solver._asdict(),
            "iterations": result.iterations,
            "refinement": result.refinement,
            "seconds": result.seconds,
            "max_residual": result.max_residual,
            "residuals": {residual.condition: residual.size for residual in result.check.residuals},
            "unique": result.unique,
            "relative_prices": result.economy.is_walrasian,
            **headline_figures(result),
            "notes": result.notes,
        }
        | (
            {"calibration_notes": list(record.notes)}
            if (record := result.economy.calibration)
            else {}
        )
    )


def summary_of(
    result: Allocation,
    comparison: Comparison | None,
    least_growth: float | None,
    overrides: Mapping[str, Any] | None,
) -> dict[str, Any]:
    if isinstance(result, Equilibrium):
        summary = _result_summary(result, overrides)
    else:
        summary = economy_summary(
            result.economy, "demand", critical_tax_rate(result.economy), overrides
        )
    if comparison is not None:
        summary["effects"] = {k: finite_or_none(v) for k, v in comparison.effects.items()}
        summary |= comparison.summary | {"comparison_notes": comparison.notes}
    if least_growth is not None:
        summary["least_growth_without_hoarding"] = finite_or_none(least_growth)
    return summary | {"files": []}


def parts_of(
    results: Sequence[Equilibrium],
    about: pd.DataFrame,
    overrides: Mapping[str, Any],
    notes: Sequence[str],
    tables: Choice = None,
) -> dict[str, Part]:
    """Several equilibria, for the folders 1, 2 and so on. `about` has a row for each."""
    rows = json.loads(about.reset_index().to_json(orient="records", double_precision=15))
    whole = _result_summary(max(results, key=lambda result: result.max_residual), overrides)
    for key in (*headline_figures(results[0]), "residuals", "refinement"):
        del whole[key]
    whole["found_by"] = None  # each has its own
    parts: dict[str, Part] = {
        "": (whole | {"equilibria": rows, "notes": list(notes), "files": []}, {})
    }
    for number, (result, row) in enumerate(zip(results, rows, strict=True), 1):
        local = {"stable": row["stable"], "index": row["index"]}
        own = _result_summary(result, overrides) | local
        parts[str(number)] = own, result_tables(result, None, tables)
        row |= {key: own[key] for key in ("prices", "activity") if key in own}
    return parts


def failure_summary(
    error: TokeneqError, economy: Economy, overrides: Mapping[str, Any], seconds: float
) -> dict[str, Any]:
    critical = critical_tax_rate(economy) if has_time_for_critical_rate(economy) else None
    summary = economy_summary(economy, error.status, critical, overrides)
    summary |= {"message": str(error), "seconds": seconds, "iterations": 0}
    summary |= dict.fromkeys(("barter_prices", "feasible_share"))
    if isinstance(error, EquilibriumNotFound):
        barter = error.barter_prices
        summary |= {
            "cause": error.cause,
            "barter_prices": None if barter is None else _by_name(barter),
            "feasible_share": finite_or_none(error.feasible_share),
            "iterations": error.iterations,
            "max_residual": finite_or_none(error.max_residual),
        }
    return summary | {"files": []}


def has_time_for_critical_rate(economy: Economy) -> bool:
    """In a large economy it can cost as much as a solve, so not once a time limit has passed."""
    is_small = math.prod(economy.shape) <= _MOST_PAIRS_AFTER_TIME
    return is_small or time.monotonic() < limit_from_now(None).deadline


def finite_or_none(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
