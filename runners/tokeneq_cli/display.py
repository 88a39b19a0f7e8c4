"""What the terminal shows. Users' text is never read as markup or passed on as control codes."""

import math
import re
import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tokeneq import Allocation, Economy, Equilibrium
from tokeneq.economy.labelled import Axis
from tokeneq.equilibrium.uniqueness import unmet_assumption
from tokeneq.io.tables.names import printable
from tokeneq.percentages import percent

MOST_ROWS = 30
_MOST_NAMES = 6
_SECONDS_BETWEEN_LOG_LINES = 10.0
_WIDEST = 10_000


def _console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def say(text: str = "") -> None:
    _console().print(Text(printable(text)), soft_wrap=True)


def number(value: Any, digits: int = 4) -> str:
    """At least `digits` significant digits, with no exponent for numbers of ordinary size."""
    if not isinstance(value, float):
        return "" if value is pd.NA or value is None else str(value)
    if value == 0 or not math.isfinite(value):
        return "" if math.isnan(value) else f"{value + 0.0:g}"
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}"
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    return f"{value:.{max(digits - 1 - exponent, 0)}f}"


def without_rounding_noise(sheets: pd.DataFrame) -> pd.DataFrame:
    """A balance of 1e-14 is zero; the check has already bounded it."""
    return sheets.mask(sheets.abs().lt(1e-8 * sheets.abs().max(axis=1), axis=0), 0.0)


def table(
    title: str,
    frame: pd.DataFrame,
    most: int = MOST_ROWS,
    digits: int = 4,
    shares: Collection[str] = (),
) -> None:
    """A long table is cut to its first rows, with the range of each numeric column.

    The columns named in `shares` are shown as percentages.
    """
    shown = frame.head(most if len(frame) <= most else most // 3)
    labelled = any(frame.index.names)
    names = [str(name) for name in frame.index.names] if labelled else []
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in names:
        grid.add_column(Text(printable(name)))
    for heading, values in frame.items():
        numeric = pd.api.types.is_numeric_dtype(values)
        grid.add_column(Text(printable(heading)), justify="right" if numeric else "left")
    rows = [
        [*(label if isinstance(label, tuple) else [label] * labelled), *cells]
        for label, *cells in shown.itertuples(name=None)
    ]
    if len(shown) < len(frame):
        title += f" (the first {len(shown)} of {len(frame):,})"
        numbers = frame.select_dtypes(float)
        for summary in ("min", "median", "max") if labelled and numbers.size else ():
            cells = numbers.agg(summary).reindex(frame.columns).tolist()
            rows.append([f"({summary})", *[""] * (len(names) - 1), *cells])
    forms = [number] * len(names) + [percent if name in shares else number for name in frame]
    for row in rows:
        cells = [form(cell, digits) for form, cell in zip(forms, row, strict=True)]
        grid.add_row(*(Text(printable(cell)) for cell in cells))
    console = _console()
    console.print()
    console.print(Text(printable(title), style="bold"), soft_wrap=True)
    console.width = _WIDEST  # a number must never be cut short to fit
    console.print(grid)


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def description(economy: Economy) -> str:
    periods, traders, goods = economy.shape
    market, policy = economy.markets[0], economy.policy
    size = f"{_counted(traders, 'trader')} and {_counted(goods, 'good')}"
    size += f" in {periods} periods" if economy.has_periods else ""
    size += ", repeated for ever" if economy.ring else ""
    if economy.is_frictionless:
        unit = f", counted in {policy.numeraire}" * (policy.numeraire is not None)
        return f"{size}. No tax and no tokens: Walrasian exchange{unit}."
    low, high = market.tax_rates.min(), market.tax_rates.max()
    rate = f"{100 * low:g}%" + f" to {100 * high:g}%" * bool(high > low)
    text = f"{size}. Tax of {rate} on {policy.tax_on}; {market.tokens_issued:g} tokens issued"
    if economy.is_dated:
        text += f" at first, growing by {100 * policy.token_growth:g}%; {policy.token_life} tokens"
        text += "; loans" if policy.loans else "; no loans"
    return f"{text}."


def understood(economy: Economy, path: Path, labels: list[str]) -> None:
    """Enough of what was read for a user to see whether it is the economy that was meant."""
    periods, traders, goods = economy.axes
    within = re.compile(rf"^{re.escape(str(path))}(?:[/\\]|, )")
    say(f"Read {description(economy)}")
    say(f"  From: {', '.join(within.sub('', label) for label in labels)}")
    say(f"  Traders: {_first_names(traders)}")
    say(f"  Goods: {_first_names(goods)}")
    if economy.has_periods:
        last = f", ending with {periods.name(periods.size - 1)}" * (periods.size > _MOST_NAMES)
        say(f"  Periods, in order: {_first_names(periods)}{last}")


def _first_names(axis: Axis) -> str:
    names = [axis.name(place) for place in range(min(axis.size, _MOST_NAMES))]
    shown = ", ".join(f'"{name}"' if "," in name else name for name in names)
    return shown + f" and {axis.size - len(names):,} more" * (axis.size > len(names))


def verdict(result: Equilibrium) -> str:
    name, version, origin = result.solver
    refined = "" if result.refinement is None else ", with the last digits from a Newton step"
    return (
        f"Equilibrium by method {result.method}: {name} {version} ({origin}), "
        f"{_counted(result.iterations, 'iteration')}, {result.seconds:.2f} s{refined}. "
        f"Checked independently: the largest relative residual is {result.max_residual:.1e}."
    )


def uniqueness(result: Equilibrium) -> str:
    if result.unique:
        return (
            "Unique: yes. It is proved that no other holdings, or prices of traded goods, will do."
        )
    if result.unique is None:
        return f"Unique: unknown. The proof does not apply, as {unmet_assumption(result.economy)}."
    return f"Unique: no. {'Others were found' if result.others_found else 'See the notes'}."


def critical_rate(rate: float | None) -> str:
    if rate is None:
        return (
            "Critical tax rate: unknown. The exact test needs CES or Cobb-Douglas traders without "
            "nests or subsistence, one tax rate, no transfers and unlinked periods. "
            "`tokeneq trace` finds the highest rate that this equilibrium reaches."
        )
    if math.isinf(rate):
        return "Critical tax rate: infinite. Trade survives any tax."
    return f"Critical tax rate: {rate:.7g}. At or above it tokens have no value."


def trades(result: Allocation) -> pd.DataFrame:
    """The goods that each trader buys, sells and holds; only counts where there are many."""
    economy, sides = result.economy, result.outcome.trades.reshape(-1, result.economy.shape[2])
    columns: dict[str, Any] = {}
    for name, chosen in (("buys", sides > 0), ("sells", sides < 0), ("holds", sides == 0)):
        if len(economy.goods) <= 8 and len(sides) <= 1000:
            columns[name] = [", ".join(economy.goods[row]) for row in chosen]
        else:
            columns[name] = chosen.sum(axis=1)
    return result.by_trader(columns)


@contextmanager
def activity(quiet: bool = False) -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal; in a log, a plain line now and then during a long run."""
    if sys.stderr.isatty() and not quiet:
        with _console(stderr=True).status("working") as status:
            yield lambda stage: status.update(Text(stage))
        return
    began = last = time.monotonic()

    def show(stage: str) -> None:
        nonlocal last
        if time.monotonic() - last >= _SECONDS_BETWEEN_LOG_LINES:
            last = time.monotonic()
            print(f"{last - began:.0f} s: {stage}", file=sys.stderr, flush=True)

    yield show


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None] | None]:
    """Only on a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=_console(stderr=True), transient=True) as bar:
        task = bar.add_task("Solving", total=None)
        yield lambda finished, total: bar.update(task, completed=finished, total=total)
