"""calibrate."""

from pathlib import Path
from typing import Any

import click

import tokeneq
from tokeneq_cli import options


@click.command()
@click.argument("path", metavar="OBSERVATION", type=options.PATH)
@options.policy
@options.reading
@options.layout
@click.option(
    "--tolerance", type=options.NUMBER, default=1e-6, show_default=True, help="For rounded data."
)
@click.option(
    "--out", type=options.PATH, metavar="DIR", required=True, help="Write the economy here."
)
def calibrate(path: Path, tolerance: float, out: Path, **given: Any) -> None:
    """Find the weights and tokens that make an observation an equilibrium.

    OBSERVATION is an economy without preferences, and with the tables holdings and prices.
    """
    from tokeneq.io.economies.layout import layout_of
    from tokeneq.io.economies.observations import read_observation
    from tokeneq_cli import display

    observed = read_observation(path, given["decimal"], given["encoding"], layout_of(given))
    fitted = tokeneq.calibrate(**observed | options.overrides(given), tolerance=tolerance)
    tokeneq.write_economy(fitted.economy, out)
    display.say(f"Wrote to {out}: {display.description(fitted.economy)}")
    display.say(f"Solving it returns the observation. {display.verdict(fitted.result)}")
    for note in fitted.notes:
        display.say(f"Note: {note}")
    if len(fitted.weight_bounds):
        display.table("weight_bounds", fitted.weight_bounds)


COMMANDS = (calibrate,)
