"""The commands sweep, batch and trace."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import tokeneq
from tokeneq.errors import EquilibriumNotFound, InputError
from tokeneq.formats import counted
from tokeneq_cli import commands, options

if TYPE_CHECKING:
    from tokeneq.studies.scenario import StudyOptions, StudyPlan


_figure_formats = click.option(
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
    click.option(
        "--baseline",
        metavar="ECONOMY",
        help="Measure every scenario against this economy or, in a batch, this scenario.",
    ),
    click.option(
        "--equal-yield",
        is_flag=True,
        help="Multiply each scenario's rates so that it raises as much as the baseline, which by "
        "default is a batch's first scenario, or a sweep's economy as it stands.",
    ),
    options.table_format,
    options.reading,
    options.layout,
)


def _run(plan_of: Callable[["StudyOptions"], "StudyPlan"], given: dict[str, Any]) -> None:
    from tokeneq.studies.scenario import StudyOptions
    from tokeneq.studies.study import run_study
    from tokeneq_cli import study_summary, terminal

    chosen, out = StudyOptions(**given), given["out"]
    plan = plan_of(chosen)
    terminal.say(total := f"Solving {counted(plan.size, 'scenario')}.")
    told = [] if options.is_silent() else study_summary.assumed(plan)
    terminal.say_each(told)
    try:
        with terminal.progress_bar(plan.size) as progress:
            tally, _ = run_study(plan, replace(chosen, progress=progress), load=False)
    except KeyboardInterrupt:
        click.echo("Finished scenarios are kept, and the same command resumes.", err=True)
        raise
    study_summary.show_run(plan, tally, out, [total, *told])
    if not tally.settled:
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
@_figure_formats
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
    fixed |= {f"tax_rate[{good}]": one for good, one in fixed.pop("good_tax_rates", {}).items()}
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


@click.command()
@options.economy
@click.option(
    "--vary", multiple=True, required=True, metavar="NAME=LOW:HIGH",
    help="Such as tax_rate=5%:120% or 'endowment[A,apples]=1:100:log'.",
)  # fmt: skip
@click.option("--out", type=options.PATH, metavar="DIR", help="Save the tables and the figure.")
@click.option(
    "--kinks/--no-kinks", default=None,
    help="Find where traders start or stop buying or selling a good. By default this is done for "
    "up to 100 trader-good pairs.",
)  # fmt: skip
@click.option(
    "--method", type=options.words("auto", "ipopt", "newton"), default="auto", show_default=True,
    help="auto is Newton, unless a utility needs Ipopt.",
)  # fmt: skip
@click.option("--time-limit", type=options.NUMBER, help="Stop after this many seconds.")
@options.ipopt_option
@options.ipopt_executable
@options.table_format
@_figure_formats
def trace(vary: tuple[str, ...], out: Path | None, format: str, **given: Any) -> None:
    """Follow an equilibrium as one parameter varies, even where its path turns back."""
    from tokeneq.io.saved import TRACE
    from tokeneq.studies.trace import replaceable_files
    from tokeneq_cli import terminal
    from tokeneq_cli.display import analyses

    name, _, span = vary[0].rpartition("=")
    if len(vary) > 1 or not name:
        raise InputError("A trace takes one --vary, as NAME=LOW:HIGH. A sweep can take several.")
    figures = given.pop("figure_formats")
    economy = commands.read(_completed(given, name, span))
    if out is not None:
        has = {"groups": economy.has_groups, "activity": economy.firms}
        replaceable_files(out, format, figures, [one for one in TRACE.tables if has.get(one, True)])
    settings = ("method", "kinks", "time_limit", "ipopt_options", "ipopt_executable")
    with terminal.activity() as show:
        traced = tokeneq.trace(
            economy, {name: span}, progress=show, **{key: given[key] for key in settings}
        )
    analyses.show_trace(traced)
    if out is not None:
        traced.write(out, format, figures)
        terminal.say(f"The path is in {out}.")
    if traced.ending.reason == "unfinished":
        raise SystemExit(EquilibriumNotFound.exit_code)


def _completed(given: dict[str, Any], name: str, span: str) -> dict[str, Any]:
    """The files need not state the policy number that is varied."""
    from tokeneq.economy.parameters import Parameter
    from tokeneq.studies.points import span_of

    parameter = Parameter.parse(name)
    if str(parameter) not in ("tax_rate", "tokens"):
        return given
    ends = span_of(parameter, span)
    return given | {parameter.name: min(ends.low, ends.high) or 1e-3 * (ends.low + ends.high)}


COMMANDS = (sweep, batch, trace)
