"""sweep and batch."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tokeneq.errors import EquilibriumNotFound, InputError
from tokeneq.phrases import counted
from tokeneq_cli import options

if TYPE_CHECKING:
    from tokeneq.studies.options import Plan, StudyOptions

_MEANINGS = {
    "no_monetary_equilibrium": "it is proved that no equilibrium gives tokens a value",
    "not_found": "no equilibrium was found, though there may be one",
}
figure_formats = click.option(
    "--figure-format", "figure_formats", type=options.words("png", "pdf", "svg"), multiple=True,
    default=["png"], show_default=True, help="Of the figure. Give it again for another.",
)  # fmt: skip
_shared = options.together(
    click.option(
        "--out",
        type=options.PATH,
        metavar="DIR",
        required=True,
        help="The folder for the results. Run the same command again to resume.",
    ),
    click.option(
        "--jobs", default=1, show_default=True, help="Worker processes; -1 for one per core."
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on a dask.distributed cluster."),
    options.method,
    options.formulation,
    click.option(
        "--time-limit",
        type=options.NUMBER,
        default=600.0,
        show_default=True,
        help="Seconds for each scenario.",
    ),
    options.ipopt_option,
    options.ipopt_executable,
    options.table_format,
    options.reading,
    options.layout,
)


def _run(plan_of: Callable[["StudyOptions"], "Plan"], given: dict[str, Any]) -> None:
    from tokeneq.studies.options import StudyOptions
    from tokeneq.studies.study import run_study
    from tokeneq_cli import display

    try:
        with display.progress_bar() as progress:
            chosen = StudyOptions(**given, progress=progress)
            plan = plan_of(chosen)
            tally, _ = run_study(plan, chosen, load=False)
    except KeyboardInterrupt:
        click.echo("Finished scenarios are kept, and the same command resumes.", err=True)
        raise
    counts = ", ".join(f"{count:,} {status}" for status, count in sorted(tally.statuses.items()))
    reused = f" {tally.reused:,} were kept from an earlier run." if tally.reused else ""
    display.say(
        f"{counted(plan.size, 'scenario')}: {counts}.{reused} The results are in {given['out']}."
    )
    if plan.sample is not None:
        display.say("The table `quantiles` there shows how far each outcome varies.")
        if plan.sample.indexed:
            display.say("The table `indices` shows how much of that is due to each parameter.")
    if tally.noted:
        display.say(
            f"The column `message` of the results has notes on {counted(tally.noted, 'scenario')} "
            f"with an equilibrium. The longest: {tally.fullest_note}"
        )
    for status, meaning in _MEANINGS.items():
        if status in tally.statuses:
            display.say(f"{status} means that {meaning}.")
    if not tally.settled:
        unsolved = sum(tally.statuses.get(name, 0) for name in ("not_found", "invalid_input"))
        display.say(
            f"{counted(unsolved, 'scenario')} could not be solved. The column `message` of the "
            "results gives the reason.",
            despite_quiet=True,
        )
        raise SystemExit(EquilibriumNotFound.exit_code)


@click.command()
@click.argument("path", metavar="ECONOMY", type=options.PATH)
@click.option(
    "--vary", multiple=True, required=True, metavar="NAME=VALUES",
    help="Such as tax_rate=1%:120%:50 (50 points), tokens=6,12 or 'elasticity[A]=0.5:8:9:log'.",
)  # fmt: skip
@click.option(
    "--sample",
    type=options.words("lhs", "sobol"),
    help="Draw points from each LOW:HIGH range, by Latin hypercube or Sobol sequence, in place of "
    "a grid.",
)
@click.option("--points", type=int, help="The size of the sample.")
@click.option("--seed", default=0, show_default=True, help="The seed of the sample.")
@click.option(
    "--indices",
    is_flag=True,
    help="Also compute Sobol indices: the share of each outcome's variance that is due to each "
    "parameter. Needs --sample sobol.",
)
@options.policy
@figure_formats
@_shared
def sweep(
    path: Path,
    vary: tuple[str, ...],
    sample: str | None,
    points: int | None,
    seed: int,
    indices: bool,
    **given: Any,
) -> None:
    """Solve one economy at many values of its parameters."""
    from tokeneq.studies.sweeps import sweep_plan

    specs: dict[str, Any] = {
        name: values for name, _, values in (text.rpartition("=") for text in vary)
    }
    if "" in specs or len(specs) < len(vary):
        raise InputError("--vary takes NAME=VALUES, with each name once.")
    fixed = options.overrides(given)
    specs |= {name: [value] for name, value in fixed.items() if name not in specs}
    rest = {name: value for name, value in given.items() if name not in options.POLICY}
    _run(lambda chosen: sweep_plan(path, specs, sample, points, seed, chosen, indices), rest)


@click.command()
@click.argument("path", metavar="SCENARIOS", type=options.PATH)
@_shared
def batch(path: Path, **given: Any) -> None:
    """Solve each row of a table: scenario, economy and any parameters to override."""
    from tokeneq.studies.batches import batch_plan

    _run(lambda chosen: batch_plan(path, chosen), given)


COMMANDS = (sweep, batch)
