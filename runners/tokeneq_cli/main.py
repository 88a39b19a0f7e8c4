"""The command group, which turns errors into messages and exit codes."""

import errno
import io
import sys
import warnings
from typing import Any

import click

from tokeneq.errors import InputError, TokeneqError
from tokeneq.io.tables.names import printable
from tokeneq_cli.commands import analysis, calibration, doctor, economies, solving, studies, tracing
from tokeneq_cli.report import command as report
from tokeneq_cli.reporting import for_scripts

_INTERRUPTED = 130
_HEADINGS = {
    "invalid_input": "Bad input",
    "no_monetary_equilibrium": "No monetary equilibrium (no_monetary_equilibrium)",
    "not_found": "No equilibrium found (not_found)",
}


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Note: {printable(message)}", err=True)


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # a name must not crash an old terminal
                stream.reconfigure(errors="backslashreplace")
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                warnings.filterwarnings("ignore", "Glyph .* missing from font")
                return super().invoke(context)
        except TokeneqError as error:
            lines = error.faults if isinstance(error, InputError) else [str(error)]
            click.echo(f"{_HEADINGS[error.status]}:", err=True)
            click.echo("\n".join(f"  {printable(line)}" for line in lines), err=True)
            context.exit(error.exit_code)
        except MemoryError:
            click.echo(
                "Memory ran out. Merge alike traders with a count, or merge goods.", err=True
            )
            context.exit(InputError.exit_code)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            click.echo(f"Cannot write {error.filename or 'output'}: {error.strerror}.", err=True)
            context.exit(InputError.exit_code)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            context.exit(_INTERRUPTED)


@click.group("tokeneq", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="tokeneq")
def main() -> None:
    """Exchange equilibria in which token money has a value.

    \b
    Start with: tokeneq example paper/tokens island
                tokeneq solve island

    \b
    Exit codes: 0 equilibrium, 2 bad input, 3 proved to have no monetary equilibrium,
    4 none found.
    """


for _module in (solving, economies, studies, tracing, analysis, calibration, report, doctor):
    for _command in _module.COMMANDS:
        main.add_command(for_scripts(_command))
