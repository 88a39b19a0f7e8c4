"""The command calibrate."""

import re
from pathlib import Path
from typing import Any

import click

import tokeneq
from tokeneq_cli import options

_TASTES = ("utility", "elasticity", "frisch")
_OF_SURVEYS = (
    "tables",
    "weight_column",
    "income_column",
    "group_column",
    "size_column",
    "goods",
    "add_up",
    "as_given",
    "input_output",
    "make",
    "bridge",
)
_OF_TABLES = ("households", "imports", "primary_elasticity")


def _by_good(
    context: click.Context, param: click.Parameter, texts: tuple[str, ...]
) -> dict[str, float]:
    # A comma ends a pair only before another, so that names and numbers may have commas too.
    split = (re.findall(r"[^=]*=[^=,]*(?:,\d+(?=,|$))?(?:,|$)|.+", text) for text in texts)
    pairs = options.pairs(
        context, param, tuple(pair.removesuffix(",") for some in split for pair in some)
    )
    return {good: options.NUMBER.convert(value, param, context) for good, value in pairs.items()}


def _nests(
    context: click.Context, param: click.Parameter, texts: tuple[str, ...]
) -> dict[str, Any]:
    """The arguments `nest` and `nests`. A member that has a --nest of its own is an inner nest."""
    stated, nest_of = options.pairs(context, param, texts), {}
    nests: dict[str, dict[str, Any]] = {name: {} for name in stated}
    for name, text in stated.items():
        elasticity, _, names = text.partition(":")
        if not all(members := [member.strip() for member in names.split(",")]):
            raise click.BadParameter(f"write {param.metavar}, such as home=0.5:rent,fuel.")
        nests[name]["elasticity"] = options.NUMBER.convert(elasticity, param, context)
        for member in members:
            is_nest = member in stated and member != name
            if "parent" in nests[member] if is_nest else member in nest_of:
                raise click.BadParameter(f"{member!r} can be in only one nest.")
            if is_nest:
                nests[member]["parent"] = name
            else:
                nest_of[member] = name
    return {"nest": nest_of, "nests": nests} if stated else {}


@click.command()
@click.argument("path", metavar="[OBSERVATION]", type=options.PATH, required=False)
@click.option(
    "--endowments", type=options.words("earnings", "income", "spending", "equal"),
    help="What households own. With earnings, firms make every good and a tax reaches all "
    "consumption. Otherwise each owns a share of every good: in proportion to its income or "
    "spending, or an equal one.",
)  # fmt: skip
@click.option(
    "--input-output", type=options.PATH, metavar="TABLE",
    help="Fit firms to this input-output table or, with --make, use table.",
)  # fmt: skip
@click.option("--make", type=options.PATH, metavar="TABLE", help="What each industry makes.")
@click.option("--households", metavar="COLUMN", help="The table's column of households' spending.")
@click.option(
    "--bridge", type=options.PATH, metavar="FILE",
    help="With a survey and a table: category,product and perhaps share.",
)  # fmt: skip
@click.option("--imports", metavar="COLUMN", help="The table's imports, if its name does not say.")
@click.option(
    "--taxes", multiple=True, metavar="ROW",
    help="A row of taxes in the table, if its name does not say; may be repeated.",
)  # fmt: skip
@click.option(
    "--primary-elasticity", type=options.NUMBER,
    help="The elasticity of substitution between a firm's primary inputs.  [default: 1]",
)  # fmt: skip
@click.option(
    "--deficits", type=options.words("refuse", "transfers"), default="refuse", show_default=True,
    help="If a household's spending differs from its income: refuse the data, or treat the "
    "difference as a lump-sum transfer.",
)  # fmt: skip
@click.option(
    "--tolerance", type=options.NUMBER, default="0.0001%", show_default=True,
    help="The largest gap in the accounts that is put down to rounding and corrected, such as "
    "0.5%.",
)  # fmt: skip
@click.option(
    "--utility",
    type=options.words("ces", "ces-share", "cobb-douglas"),
    help="The utility function of every household.",
)
@click.option(
    "--elasticity",
    type=options.NUMBER,
    help="The elasticity of substitution between goods, or between the outermost nests.",
)
@click.option(
    "--nest", "nests", multiple=True, metavar="NAME=ELASTICITY:MEMBER,...", callback=_nests,
    help="A group of goods, or of other nests, with its own elasticity of substitution; may be "
    "repeated.",
)  # fmt: skip
@click.option(
    "--income-elasticity", multiple=True, metavar="GOOD=VALUE,...", callback=_by_good,
    help="Income elasticities of demand, from which subsistence quantities are fitted; may be "
    "repeated.",
)  # fmt: skip
@click.option(
    "--frisch", type=options.NUMBER,
    help="The Frisch parameter: -1 divided by the share of spending that is left after "
    "subsistence.  [default: -2]",
)  # fmt: skip
@click.option(
    "--table", "tables", multiple=True, metavar="NAME=FILE", callback=options.pairs,
    help="A further table, such as goods=elasticities.csv; may be repeated.",
)  # fmt: skip
@click.option(
    "--weight-column", metavar="HEADING", help="The column of households' survey weights."
)
@click.option("--income-column", metavar="HEADING", help="The column of households' incomes.")
@click.option(
    "--group-column", metavar="HEADING", multiple=True,
    help="The column of households' groups, such as region; may be repeated.",
)  # fmt: skip
@click.option(
    "--size-column", metavar="HEADING", help="The column of the number of people in each household."
)
@click.option(
    "--goods", multiple=True, metavar="GOOD,...",
    help="Read only these goods, and pass over other columns; * stands for any text. May be "
    "repeated.",
)  # fmt: skip
@click.option(
    "--add-up", is_flag=True, help="Add up rows that repeat a household and good, as in a diary."
)
@click.option(
    "--as-given", is_flag=True,
    help="Do not look among the goods for totals, budget shares or missing-value codes.",
)  # fmt: skip
@options.policy
@options.reading
@options.layout
@options.method
@click.option(
    "--out", type=options.PATH, metavar="DIR", required=True, help="Write the economy here."
)
def calibrate(path: Path | None, out: Path, **given: Any) -> None:
    """Fit an economy whose equilibrium reproduces your data.

    OBSERVATION is a table of spending by household and good. It may also be a folder or workbook:
    an economy without preferences, and with either a spending table, or holdings and prices. Give
    the tax and tokens that were in force when the data were collected, not ones you want to try.

    \b
    tokeneq calibrate survey.csv --endowments earnings --out fitted
    tokeneq calibrate --input-output io.csv --households HH --out fitted
    """
    from tokeneq.io.economies.schema import READING
    from tokeneq.io.economies.writing import refuse_to_overwrite_economy
    from tokeneq_cli import terminal
    from tokeneq_cli.display import analyses

    refuse_to_overwrite_economy(out)
    reading = (*READING, *_OF_SURVEYS)
    with terminal.activity() as show:
        show("reading")
        observed = tokeneq.read_observation(path, **{k: given[k] for k in reading if given[k]})
        show("fitting")
        fitted = tokeneq.calibrate(**_with_flags(observed, given))
    for text in fitted.warnings:
        terminal.warn(f"Note: {text}")
    tokeneq.write_economy(fitted.economy, out)
    analyses.show_calibration(fitted, out)


def _with_flags(observed: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """The policy's flags override its table. Any other input must be stated only once."""
    flags = {name: given[name] for name in (*_TASTES, "endowments") if given[name] is not None}
    flags |= given["nests"]
    if given["income_elasticity"]:
        flags["income_elasticity"] = given["income_elasticity"]
    if twice := sorted(name for name in flags if len(observed.get(name, ()))):
        raise tokeneq.InputError(
            f"{name} is given both by a flag and in a table. Keep the one meant." for name in twice
        )
    choices = {name: given[name] for name in ("deficits", "tolerance", "method")}
    choices |= {name: given[name] for name in _OF_TABLES if given[name] is not None}
    choices |= {"taxes": given["taxes"]} if given["taxes"] else {}
    return observed | flags | options.overrides(given) | choices


COMMANDS = (calibrate,)
