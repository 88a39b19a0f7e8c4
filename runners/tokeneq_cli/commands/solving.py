"""The commands solve, demand, check and verify."""

import time
import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import tokeneq
from tokeneq.errors import EquilibriumNotFound, InputError, NoMonetaryEquilibrium
from tokeneq.formats import value_of
from tokeneq_cli import commands, options

if TYPE_CHECKING:
    from tokeneq import Economy
    from tokeneq.io.results.writing import Part


@click.command()
@options.economy
@options.solver
@click.option(
    "--thorough", is_flag=True, help="Make every attempt before giving up. It can take minutes."
)
@click.option("--all", "find_all", is_flag=True, help="Search for several equilibria.")
@click.option(
    "--starts",
    type=int,
    help="How many starting points --all tries. By default 48, and more while it finds new ones.",
)
@click.option(
    "--seed", default=0, show_default=True, help="The random seed for those starting points."
)
@click.option(
    "--compare/--no-compare", default=None,
    help="Show who gains and loses against exchange with no tax or tokens. This is done by "
    "default, unless the economy is very large.",
)  # fmt: skip
@click.option("--digits", type=click.IntRange(1, 17), default=4, help="Significant digits shown.")
@click.option(
    "--out", type=options.PATH, metavar="DIR", help="Write the result, in full precision."
)
@options.table_format
@options.tables
@options.as_json
def solve(**given: Any) -> None:
    """Find an equilibrium, and check it."""
    from tokeneq.io.results.writing import failure_summary

    economy, began = commands.read(given), time.monotonic()
    try:
        (_solve_all if given["find_all"] else _solve_one)(economy, given)
    except (NoMonetaryEquilibrium, EquilibriumNotFound) as error:
        summary = failure_summary(error, economy, options.stated(given), time.monotonic() - began)
        _hand_over({"": (summary, {})}, given)
        raise


def _hand_over(parts: "dict[str, Part]", given: dict[str, Any]) -> None:
    """To --json and to --out."""
    from tokeneq.io.results.writing import publish

    parts[""][0]["assumed"] = given["assumed"]
    options.set_summary(parts[""][0])
    if given["out"] is not None:
        options.set_summary(publish(given["out"], parts, given["format"]))


def _solve_one(economy: "Economy", given: dict[str, Any]) -> None:
    from tokeneq.analysis.baselines import is_own_benchmark
    from tokeneq.analysis.hoarding import least_growth_if_known
    from tokeneq.io.results.writing import result_tables, summary_of
    from tokeneq_cli import terminal
    from tokeneq_cli.display import results

    result, comparison, growth = commands.solved(economy, given), None, None
    if results.second_solve_is_cheap(economy) if given["compare"] is None else given["compare"]:
        comparison = results.comparison_of(result, given["time_limit"])
    elif given["compare"] is None and not is_own_benchmark(economy) and not options.is_silent():
        terminal.warn("The economy is large, so add --compare to see the effects of the tax.")
    if economy.is_dated and given["compare"] is not False:
        growth = least_growth_if_known(economy, given["time_limit"])
    show = partial(
        results.show_equilibrium, result, comparison, growth, given["digits"], given["assumed"]
    )
    try:
        summary = summary_of(result, comparison, growth, options.stated(given))
        tables = result_tables(result, comparison, given["tables"] if given["out"] else [])
        _hand_over({"": (summary, tables)}, given)
    except InputError:  # a folder that cannot be written must not lose the answer
        show()
        raise
    if not options.is_silent():
        show()


def _solve_all(economy: "Economy", given: dict[str, Any]) -> None:
    from tokeneq.analysis.multiplicity import IncompleteList
    from tokeneq.io.results.writing import parts_of
    from tokeneq_cli import terminal
    from tokeneq_cli.display import results

    with terminal.activity(quiet=given["log"]) as show, warnings.catch_warnings():
        warnings.simplefilter("ignore", IncompleteList)  # it is among the notes below
        found = tokeneq.solve_all(
            economy,
            starts=given["starts"],
            seed=given["seed"],
            progress=show,
            **options.for_solver(given),
        )
    results.show_several(found, given["digits"])
    tables = given["tables"] if given["out"] else []
    _hand_over(parts_of(found, found.table, options.stated(given), found.notes, tables), given)


@click.command()
@options.economy
@click.option(
    "--prices",
    required=True,
    multiple=True,
    help="Prices in the goods' order (2,2) or by name (apples=2,pears=2). Repeat it for each "
    "period.",
)
@click.option(
    "--interest-rates",
    help="With loans: one rate, such as 5%, or one for each period but the last.",
)
@click.option("--out", type=options.PATH, metavar="DIR", help="Write the tables.")
@options.table_format
@options.tables
def demand(**given: Any) -> None:
    """Show demands and excess demands at any prices."""
    from tokeneq_cli.display import results

    economy = commands.read(given)
    rows = list(map(options.prices_in, given["prices"]))
    rates = options.rates_in(given["interest_rates"])
    chosen = tokeneq.demand(
        economy,
        rows if len(rows) > 1 and economy.has_periods else rows[-1],
        rates[0] if rates and len(rates) == 1 else rates,
    )
    if given["out"] is not None:
        tokeneq.write_result(
            chosen,
            given["out"],
            given["format"],
            overrides=options.stated(given),
            tables=given["tables"],
        )
    results.show_demand(chosen)


@click.command()
@options.economy
@options.as_json
def check(**given: Any) -> None:
    """Validate an economy, and report its critical tax rate."""
    from tokeneq.equilibrium.existence import refuse_if_evident, refuse_if_tax_too_high
    from tokeneq.io.results.writing import economy_summary
    from tokeneq_cli import display, terminal

    economy = commands.read(given)
    critical = tokeneq.critical_tax_rate(economy)
    summary = economy_summary(economy, "valid", critical, options.stated(given))
    options.set_summary(summary | {"assumed": given["assumed"]})
    terminal.say("The input is valid.")
    terminal.say(display.critical_rate(critical))
    refuse_if_evident(economy)
    refuse_if_tax_too_high(economy)


@click.command()
@options.economy
@click.argument("folder", metavar="DIR", type=options.PATH)
@options.as_json
def verify(folder: Path, **given: Any) -> None:
    """Recheck a saved result against the economy."""
    from tokeneq.io.results.verification import check_saved, saved_economy, saved_options
    from tokeneq_cli import display, terminal
    from tokeneq_cli.display import results

    stated = options.stated(given)
    if saved := {k: value for k, value in saved_options(folder).items() if k not in stated}:
        flags = ", ".join(
            f"{name} = {value_of(name, value, 15) if isinstance(value, float) else value}"
            for name, value in saved.items()
        )
        terminal.say(f"The result was solved with {flags}, which is applied here too.")
    economy, labels, is_outdated = saved_economy(given["path"], folder, stated)
    display.understood(economy, given["path"], labels)
    checked = check_saved(economy, folder)
    results.show_residuals(checked)
    which = "the economy as an earlier version read it" if is_outdated else "this economy"
    verdict = f"Verified: the saved result is an equilibrium of {which}."
    verdict = verdict if checked.passed else f"Not an equilibrium of {which}: {checked}."
    options.set_summary(checked.summary() | {"message": verdict, "outdated": is_outdated})
    terminal.say(verdict, despite_quiet=is_outdated or not checked.passed)
    for what in checked.unchecked:
        terminal.say(f"Not checked: {what}.")
    if not checked.passed:
        raise SystemExit(EquilibriumNotFound.exit_code)


COMMANDS = (solve, demand, check, verify)
