"""report."""

from pathlib import Path
from typing import Any

import click

import tokeneq
from tokeneq.errors import EquilibriumNotFound, NoMonetaryEquilibrium
from tokeneq_cli import options


@click.command()
@options.economy
@options.solver
@click.option(
    "--out", type=options.PATH, metavar="FILE.html", required=True, help="The page to write."
)
def report(out: Path, **given: Any) -> None:
    """Solve, and write one self-contained HTML page."""
    from tokeneq_cli import display
    from tokeneq_cli.report.page import write_refusal, write_report

    if out.suffix.lower() not in (".html", ".htm"):
        raise tokeneq.InputError(f"{out}: the report's name must end in .html.")
    economy, title = options.read(given), given["path"].resolve().name
    try:
        result = options.solved(economy, given)
    except (NoMonetaryEquilibrium, EquilibriumNotFound) as error:
        write_refusal(economy, error, title, out)
        raise
    write_report(result, title, out, given["time_limit"])
    display.say(f"{display.verdict(result)} The report is {out}.")


COMMANDS = (report,)
