"""Filling the report's template. It escapes all text, and figures are images that run no script."""

import base64
import io
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

import tokeneq
from tokeneq import plots
from tokeneq.analysis.welfare import Comparison
from tokeneq.equilibrium.check import TOLERANCE
from tokeneq.io.tables.names import printable
from tokeneq.io.tables.writing import replacing
from tokeneq_cli import display, results

_ROWS_SHOWN_OPEN, _MOST_ROWS = 25, 2000
_EFFECTS = {
    "trade_lost": "Trade lost to friction",
    "price_distortion": "Price distortion",
    "redistribution": "Redistribution",
    "welfare_loss": "Welfare loss",
}


class _Grid(NamedTuple):
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]


def _grid(frame: pd.DataFrame) -> _Grid:
    flat = frame.reset_index(drop=not any(frame.index.names))
    return _Grid(
        [str(heading).replace("_", " ") for heading in flat.columns],
        [pd.api.types.is_numeric_dtype(values) for _, values in flat.items()],
        [[printable(display.number(cell)) for cell in row] for row in flat.itertuples(index=False)],
    )


def _table(frame: pd.DataFrame) -> dict[str, Any]:
    """A long table is folded away under its summary."""
    summary = None
    if len(frame) > _ROWS_SHOWN_OPEN:
        spread = frame.select_dtypes("number").astype(float).agg(["min", "median", "max"])
        summary = _grid(spread.rename_axis(f"over {len(frame):,} rows")) if spread.size else None
    return {"summary": summary, "grid": _grid(frame.head(_MOST_ROWS)), "length": len(frame)}


def _image(figure: Figure) -> dict[str, str]:
    content = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):  # the browser has fonts for all scripts
        figure.savefig(content, format="svg", metadata={"Date": None})
    text = " and ".join(axes.get_title("left") for axes in figure.axes if axes.get_title("left"))
    return {"data": base64.b64encode(content.getvalue()).decode(), "text": text}


def _figures(result: tokeneq.Equilibrium, comparison: Comparison | None) -> Iterator[Figure]:
    economy = result.economy
    if economy.has_periods:
        yield plots.period_paths(result)
    elif economy.shape[2] == 2:
        yield plots.moves(result)
        with suppress(tokeneq.TokeneqError):  # free goods have no price plane
            yield plots.clearing_curves(result)
        if economy.shape[1] == 2:
            with suppress(tokeneq.TokeneqError):
                yield plots.edgeworth_solution(economy, result)
    if comparison is not None:
        yield plots.price_comparison(comparison)
        yield plots.gains(comparison)
    yield plots.trade_map(result)


def write_report(
    result: tokeneq.Equilibrium, title: str, path: Path, time_limit: float | None
) -> None:
    economy = result.economy
    comparison = results.comparison_of(result, time_limit)
    prices, welfare, notes = result.prices.to_frame(), result.welfare, result.notes
    figures = {"Price level": display.number(result.price_level)}
    figures["Trade volume"] = display.number(result.trade_volume)
    if comparison is not None:
        prices, welfare = (
            prices.join(comparison.walrasian_prices),
            welfare.join(comparison.by_trader),
        )
        shares = {name: comparison.effects[key] for key, name in _EFFECTS.items()}
        figures |= {
            name: f"{display.number(100 * s, 3)}%" for name, s in shares.items() if pd.notna(s)
        }
    if (growth := results.least_growth(economy, time_limit)) is not None:
        notes.append(f"The smallest token growth that stops hoarding is {growth:.6g}.")
    sections = {
        "Prices": prices,
        **({"Periods": result.periods} if economy.has_periods else {}),
        "Balance sheets": display.without_rounding_noise(result.balance_sheets),
        "Trades": display.trades(result),
        "Welfare": welfare,
        "Residuals": result.check.to_frame(),
    }
    _write(
        economy, title, path, found=True, heading="Equilibrium", verdict=display.verdict(result),
        notes=[*notes, display.uniqueness(result)], headline=figures,
        images=[_image(one) for one in _figures(result, comparison)],
        sections={name: _table(frame) for name, frame in sections.items()},
    )  # fmt: skip


def write_refusal(
    economy: tokeneq.Economy, error: tokeneq.TokeneqError, title: str, path: Path
) -> None:
    proved = isinstance(error, tokeneq.NoMonetaryEquilibrium)
    heading = "No monetary equilibrium (proved)" if proved else "No equilibrium found"
    _write(
        economy, title, path, found=False, heading=heading, verdict=str(error), notes=[],
        headline={}, images=[], sections={},
    )  # fmt: skip


def _write(economy: tokeneq.Economy, title: str, path: Path, **content: Any) -> None:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    templates = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    if not economy.is_walrasian:
        content["notes"].append(display.critical_rate(tokeneq.critical_tax_rate(economy)))
    page = templates.get_template("template.html").render(
        title=printable(title),
        description=display.description(economy),
        version=version("tokeneq"),
        tolerance=TOLERANCE,
        folded_above=_ROWS_SHOWN_OPEN,
        **content,
    )
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="backslashreplace")
