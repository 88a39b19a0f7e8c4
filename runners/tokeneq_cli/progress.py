"""Showing that a long run is alive, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.text import Text

from tokeneq_cli import terminal

_SECONDS_BETWEEN_LOG_LINES = 10.0


@contextmanager
def activity(quiet: bool = False) -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal; in a log, a plain line now and then during a long run."""
    if sys.stderr.isatty() and not quiet:
        with terminal.console(sys.stderr).status("working") as status:
            yield lambda stage: status.update(Text(terminal.legible(stage)))
        return
    began = last = time.monotonic()

    def show(stage: str) -> None:
        nonlocal last
        if time.monotonic() - last >= _SECONDS_BETWEEN_LOG_LINES:
            last = time.monotonic()
            print(f"{last - began:.0f} s: {terminal.legible(stage)}", file=sys.stderr, flush=True)

    yield show


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None] | None]:
    """Only on a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=terminal.console(sys.stderr), transient=True) as bar:
        task = bar.add_task("Solving", total=None)
        yield lambda finished, total: bar.update(task, completed=finished, total=total)
