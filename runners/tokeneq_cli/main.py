"""The command group, which turns errors into messages and exit codes."""

import errno
import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import takewhile
from typing import Any

import click

from tokeneq import __version__
from tokeneq.errors import InputError, TokeneqError
from tokeneq.formats import counted
from tokeneq_cli.commands import (
    analysis,
    calibration,
    comparing,
    economies,
    reports,
    solving,
    studies,
)
from tokeneq_cli.options import for_scripts, printing_summary

_HEADINGS = {
    "invalid_input": "Bad input",
    "no_monetary_equilibrium": "No monetary equilibrium (no_monetary_equilibrium)",
    "not_found": "No equilibrium found (not_found)",
}


class _OutOfRoom(InputError):
    """Of memory or disk. It has the exit code of bad input, but is not headed so."""


class _Interrupted(TokeneqError):
    status = "interrupted"
    exit_code = 130


@contextmanager
def _ending_with_warnings(meta: dict[str, Any]) -> Iterator[None]:
    def keep(message: Warning | str, *_: Any, **__: Any) -> None:
        from tokeneq_cli.terminal import warn

        warn(f"Note: {message}", meta)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = keep
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
            yield
    finally:
        # It is loaded if there has been a warning, and --help must not wait for it.
        if terminal := sys.modules.get("tokeneq_cli.terminal"):
            terminal.show_warnings()


def _show_failure(error: TokeneqError) -> None:
    """Of many faults, the first that fit the screen: the later ones often follow from them."""
    from tokeneq_cli import terminal

    if isinstance(error, _OutOfRoom | _Interrupted):
        terminal.complain(str(error))
        return
    faults = error.faults if isinstance(error, InputError) else [str(error)]
    lines = [f"{_HEADINGS[error.status]}:", *(f"  {fault}" for fault in faults)]
    if not terminal.is_full() and len(faults) > 1 and terminal.lines_left(lines) < 0:
        ends = range(2, terminal.SCREEN)
        end = max((end for end in ends if terminal.lines_left(lines[:end]) > 0), default=2)
        more = counted(len(lines) - end, "more fault")
        lines[end:] = [f"And {more}. Correct those above, or add --full to list them all."]
    for line in lines:
        terminal.complain(line)


@contextmanager
def _as_our_errors() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise _OutOfRoom(
            "Memory ran out. Merge similar traders into one type with a count, or merge goods."
        ) from None
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise _OutOfRoom(f"Cannot write {error.filename or 'output'}: {error.strerror}.") from None
    except KeyboardInterrupt:
        raise _Interrupted("Interrupted.") from None


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # a name must not crash an old terminal
                stream.reconfigure(errors="backslashreplace")
        flags = takewhile(lambda word: word != "--", context.args)
        summary = printing_summary(context.meta) if "--json" in flags else nullcontext()
        try:
            with summary, _as_our_errors(), _ending_with_warnings(context.meta):
                return super().invoke(context)
        except TokeneqError as error:
            _show_failure(error)
            context.exit(error.exit_code)


@click.group("tokeneq", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Exchange equilibria in which token money has a value.

    \b
    Start with: tokeneq example paper/tokens island
                tokeneq solve island

    \b
    Exit codes: 0 an equilibrium was found and checked
                2 bad input
                3 it is proved that no equilibrium gives tokens a value
                4 no equilibrium was found, but one may exist
    """


for _module in (solving, comparing, economies, studies, analysis, calibration, reports):
    for _command in _module.COMMANDS:
        # In the list of commands click would cut a long first line short, but it wraps this.
        _command.short_help = _command.short_help or _command.get_short_help_str(limit=200)
        main.add_command(for_scripts(_command))
