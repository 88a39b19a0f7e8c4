"""The command compare, and the baseline that plot and report can take too."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import tokeneq
from tokeneq.errors import InputError, TokeneqError
from tokeneq_cli import commands, options

if TYPE_CHECKING:
    from tokeneq.analysis.welfare import Comparison

reform = options.together(
    click.option(
        "--reform", multiple=True, metavar="NAME=VALUE", callback=options.pairs,
        help="A change to the reform alone, named as in a sweep, such as tax_rate=15%; may be "
        "repeated.",
    ),
    click.option(
        "--equal-yield", is_flag=True,
        help="Multiply all the reform's rates so that it raises as much as the baseline.",
    ),
)  # fmt: skip
with_baseline = options.together(
    click.option(
        "--baseline", type=options.PATH, metavar="ECONOMY",
        help="Compare with this economy. The flags apply as in the command compare.",
    ),
    reform,
)  # fmt: skip


def is_asked_for(given: dict[str, Any]) -> bool:
    return bool(given["baseline"] or given["reform"] or given["equal_yield"])


def compared(given: dict[str, Any]) -> "Comparison":
    """`given` gains the reform's `changes`, as they are saved."""
    from tokeneq.analysis.baselines import BASELINE, lined_up
    from tokeneq.analysis.welfare import Comparison
    from tokeneq.analysis.yields import at_equal_yield
    from tokeneq.economy.parameters import Parameter, economy_with, parameter_name
    from tokeneq.studies.points import value_of_parameter
    from tokeneq_cli import display, terminal

    rates = (given["good_tax_rates"] or {}).items()
    stated = {parameter_name("tax_rate", good): rate for good, rate in rates} | given["reform"]
    parameters = map(Parameter.parse, stated)
    changes = {
        one: value_of_parameter(one, text)
        for one, text in zip(parameters, stated.values(), strict=True)
    }
    given["good_tax_rates"], given["changes"] = (
        None,
        {str(key): one for key, one in changes.items()},
    )
    if not changes and given["baseline"] in (None, given["path"]):
        raise InputError(
            "The reform and the baseline are the same. Give a second economy, or change the reform "
            "with --good-tax-rate or --reform."
        )
    economy = baseline = commands.read(given)
    if given["baseline"] not in (None, given["path"]):
        baseline = tokeneq.read_economy(given["baseline"], **options.stated(given))
    economy = economy_with(economy.settings(), changes) if changes else economy
    terminal.say_each([f"Reform: {display.description(economy)}"] * bool(changes))
    terminal.say(f"Baseline: {display.description(baseline)}")
    try:
        before = commands.solved(baseline, given)
    except TokeneqError as error:
        error.args = (f"In the baseline: {error}",)
        raise
    before = lined_up(before, economy)
    if not given["equal_yield"]:
        return Comparison(commands.solved(economy, given), before, BASELINE)
    with terminal.activity() as show:
        show("searching for the equal yield")
        factor, result = at_equal_yield(economy, before.revenue_share, given["method"])
    return Comparison(result, before, BASELINE, factor)


@click.command()
@click.argument("path", metavar="REFORM", type=options.PATH)
@click.argument("baseline", type=options.PATH, required=False)
@reform
@options.policy
@options.reading
@options.layout
@options.solver
@click.option("--digits", type=click.IntRange(1, 17), default=4, help="Significant digits shown.")
@click.option("--out", type=options.PATH, metavar="DIR", help="Write both results, and the gains.")
@options.table_format
@options.tables
@options.as_json
def compare(out: Path | None, **given: Any) -> None:
    """Say whether one policy is better than another, and for whom.

    REFORM and BASELINE are economies with the same traders and goods. --good-tax-rate and --reform
    change only the reform, and the other flags apply to both. So one economy can serve as both:

    \b
    tokeneq compare taxed --good-tax-rate food=0 --equal-yield
    """
    from tokeneq.io.results.writing import publish, summary_of, with_baseline
    from tokeneq_cli.display import results

    comparison = compared(given := given | {"out": out})
    if not options.is_silent():
        results.show_reform(comparison, given["digits"])
    summary = summary_of(comparison.result, comparison, None, options.stated(given))
    summary |= {"reform": given["changes"], "assumed": given["assumed"]}
    options.set_summary(summary)
    if out is not None:
        parts = with_baseline(summary, comparison.result, comparison, given["tables"])
        options.set_summary(publish(out, parts, given["format"]))


COMMANDS = (compare,)
