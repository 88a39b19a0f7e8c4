"""Writing the result of a solve: a summary, and tables only for an equilibrium."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from tokeneq.analysis.welfare import Comparison
from tokeneq.economy.economy import Economy
from tokeneq.equilibrium.allocation import Allocation
from tokeneq.equilibrium.existence import critical_tax_rate
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.errors import EquilibriumNotFound, InputError, TokeneqError, require_one_of
from tokeneq.io.economies.layout import READING
from tokeneq.io.results.tables import Choice, result_tables
from tokeneq.io.tables.writing import FORMATS, Blocks, durable, staged, write_tables

FORMAT_VERSION = 1
SUMMARY = "summary.json"
WORKBOOK = "result"


def finite_or_none(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def read_summary(folder: Path) -> dict[str, Any] | None:
    """The summary of an earlier run, or None if the folder has none of ours."""
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError):
        return None
    if not isinstance(summary, dict) or not isinstance(summary.get("format_version"), int):
        return None
    if summary["format_version"] > FORMAT_VERSION:
        raise InputError(f"{folder / SUMMARY} was written by a newer tokeneq. Upgrade to use it.")
    return summary


def _summary(
    economy: Economy, status: str, critical: float | None, overrides: Mapping[str, Any] | None
) -> dict[str, Any]:
    periods, traders, goods = economy.shape
    given = {name: value for name, value in (overrides or {}).items() if value is not None}
    return {
        "format_version": FORMAT_VERSION,
        "tokeneq_version": version("tokeneq"),
        "status": status,
        **dict.fromkeys(("method", "solver", "iterations", "seconds", "max_residual")),
        "critical_tax_rate": finite_or_none(critical),
        "policy": asdict(economy.policy),
        "overrides": {name: value for name, value in given.items() if name not in READING},
        "reading": {name: value for name, value in given.items() if name in READING},
        "size": {"periods": periods, "traders": traders, "goods": goods},
    }


def _result_summary(result: Equilibrium, overrides: Mapping[str, Any] | None) -> dict[str, Any]:
    return _summary(result.economy, result.status, result.critical_tax_rate, overrides) | {
        "method": result.method,
        "formulation": result.formulation,
        "solver": result.solver._asdict(),
        "iterations": result.iterations,
        "refinement": result.refinement,
        "seconds": result.seconds,
        "max_residual": result.max_residual,
        "residuals": {residual.condition: residual.size for residual in result.check.residuals},
        "relative_prices": result.economy.is_walrasian,
        "price_level": result.price_level,
        "trade_volume": result.trade_volume,
        "tax_revenue": result.tax_revenue,
        "notes": result.notes,
    }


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
    """Write `summary.json` and the tables, as `csv`, `parquet` or one `xlsx` workbook.

    An earlier result in the folder is replaced, and no other file is touched. `overrides` are the
    keywords that `read_economy` was given, such as `tax_rate`, which `verify` then applies too.
    `tables` chooses among `prices`, `allocation`, `balance_sheets`, `welfare` and `periods`; by
    default all are written. Example, without the long table of every trader and good:

        write_result(result, "out", tables=["prices", "welfare"])
    """
    if isinstance(result, Equilibrium):
        summary = _result_summary(result, overrides)
    else:
        summary = _summary(result.economy, "demand", critical_tax_rate(result.economy), overrides)
    if comparison is not None:
        summary["effects"] = {k: finite_or_none(v) for k, v in comparison.effects.items()}
    if least_growth is not None:
        summary["least_growth_without_hoarding"] = finite_or_none(least_growth)
    _publish(Path(folder), {"": (summary, result_tables(result, comparison, tables))}, format)


def write_results(
    results: Sequence[Equilibrium],
    about: pd.DataFrame,
    folder: Path,
    format: str,
    overrides: Mapping[str, Any],
    notes: Sequence[str],
    tables: Choice = None,
) -> None:
    """Several equilibria, in the folders 1, 2 and so on. `about` has a row for each."""
    rows = json.loads(about.reset_index().to_json(orient="records", double_precision=15))
    whole = _result_summary(max(results, key=lambda result: result.max_residual), overrides)
    for key in ("price_level", "trade_volume", "tax_revenue", "residuals", "refinement"):
        del whole[key]
    parts: dict[str, _Part] = {"": (whole | {"equilibria": rows, "notes": list(notes)}, {})}
    for number, (result, row) in enumerate(zip(results, rows, strict=True), 1):
        local = {"stable": row["stable"], "index": row["index"]}
        own = _result_summary(result, overrides) | local
        parts[str(number)] = own, result_tables(result, None, tables)
    _publish(folder, parts, format)


def write_failure(
    error: TokeneqError,
    economy: Economy,
    folder: Path,
    overrides: Mapping[str, Any],
    seconds: float,
) -> None:
    summary = _summary(economy, error.status, critical_tax_rate(economy), overrides)
    summary |= {"message": str(error), "seconds": seconds, "iterations": 0}
    if isinstance(error, EquilibriumNotFound):
        summary |= {
            "iterations": error.iterations,
            "max_residual": finite_or_none(error.max_residual),
        }
    _publish(folder, {"": (summary, {})}, "csv")


_Part = tuple[dict[str, Any], Mapping[str, Blocks]]
_OUR_FILE = re.compile(r"(\d+/)?(summary\.json|result\.xlsx|[a-z_]+\.(csv|parquet))")


def _write_summary(path: Path, summary: Mapping[str, Any]) -> None:
    text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False, default=float)
    with durable(path) as file:
        file.write(f"{text}\n".encode(errors="backslashreplace"))


def _publish(folder: Path, parts: Mapping[str, _Part], format: str) -> None:
    """The summary lists our files, and says `incomplete` while they are being replaced."""
    require_one_of("format", format, FORMATS)
    earlier = read_summary(folder)
    listed = earlier.get("files", []) if earlier else []
    old = {name for name in listed if isinstance(name, str) and _OUR_FILE.fullmatch(name)}
    with staged(folder) as scratch:
        new = []
        for part, (summary, tables) in parts.items():
            (scratch / part).mkdir(exist_ok=True)
            files = write_tables(tables, scratch / part, format, WORKBOOK) if tables else []
            if part:
                _write_summary(scratch / part / SUMMARY, summary | {"files": files})
                files = [f"{part}/{name}" for name in (*files, SUMMARY)]
            new += files
        for name in new if earlier else (*new, SUMMARY):
            if name not in old and (folder / name).exists():
                raise InputError(
                    f"{folder / name} exists and is not from an earlier tokeneq result, so it was "
                    "left alone. Move it, or choose another folder."
                )
        interim = {"format_version": FORMAT_VERSION, "status": "incomplete"}
        # Everything is written before anything is replaced, as the disk may fill up.
        _write_summary(scratch / "interim", interim | {"files": sorted(old.union(new))})
        _write_summary(scratch / SUMMARY, parts[""][0] | {"files": new})
        for name in new:
            (folder / name).parent.mkdir(exist_ok=True)
        (scratch / "interim").replace(folder / SUMMARY)
        for name in new:
            (scratch / name).replace(folder / name)
        for name in old.difference(new):
            (folder / name).unlink(missing_ok=True)
            with suppress(OSError):  # only an empty numbered folder goes
                (folder / name).parent.rmdir()
        (scratch / SUMMARY).replace(folder / SUMMARY)
