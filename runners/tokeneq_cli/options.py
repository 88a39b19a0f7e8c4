"""The options that several commands share.

Every command also takes --full to print more, and --quiet to print less. Some take --json.
Warnings are always printed.
"""

import json
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

import tokeneq
from tokeneq.errors import InputError, TokeneqError

if TYPE_CHECKING:
    _FloatType = click.ParamType[float]
else:
    _FloatType = click.ParamType  # which takes no parameter before click 8.4

_Command = TypeVar("_Command", bound=Callable[..., Any])
_SUMMARY, _SILENT = "tokeneq.summary", "tokeneq.silent"  # keys of the context's `meta`
PATH = click.Path(path_type=Path, readable=False)
POLICY = (
    "tax_rate",
    "tokens",
    "tax_on",
    "token_growth",
    "token_life",
    "loans",
    "numeraire",
    "horizon",
    "tax_firms",
    "equivalence_elasticity",
    "good_tax_rates",
)


class _Number(_FloatType):
    """A number as the tables take it: 0.2, 20% or 1/5."""

    def __init__(self, name: str) -> None:
        self.name = name

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        if not isinstance(value, str):
            return float(value)
        from tokeneq.io.tables.numbers import Ambiguous, note_high_rate, parse_number

        try:
            number = parse_number(value.strip())
        except Ambiguous as error:  # --decimal is for the files
            self.fail(f"{error.doubt} Write the one that you mean.", param, ctx)
        except ValueError as error:
            self.fail(str(error), param, ctx)
        if self.name == "rate" and param is not None:
            note_high_rate(param.opts[0], value, number)
        return number


NUMBER, RATE = _Number("number"), _Number("rate")


def words(*known: str) -> "click.Choice[str]":
    return click.Choice(known, case_sensitive=False)


def together(*decorators: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    def decorate(command: _Command) -> _Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _ipopt_options(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    if not all("=" in text for text in given):
        raise click.BadParameter("write NAME=VALUE, such as max_iter=500.")
    return {name.strip(): value.strip() for name, _, value in (t.partition("=") for t in given)}


def pairs(_: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, value = (part.strip() for part in text.partition("=")[::2])
        if not (name and value):
            raise click.BadParameter(f"write {param.metavar}, not {text!r}.")
        if name in found:
            raise click.BadParameter(f"{name!r} is given twice.")
        found[name] = value
    return found


def _rates(
    context: click.Context, param: click.Parameter, texts: tuple[str, ...]
) -> dict[str, float] | None:
    stated = pairs(context, param, texts).items()
    return {good: RATE.convert(rate, param, context) for good, rate in stated} or None


reading = together(
    click.option(
        "--decimal",
        type=words("point", "comma"),
        help="The decimal mark in the files, where a number such as 1,234 could be either.",
    ),
    click.option("--encoding", help="The encoding of files that are not Unicode, such as cp1250."),
)
layout = together(
    click.option("--trader-column", metavar="HEADING", help="The column that names the traders."),
    click.option("--good-column", metavar="HEADING", help="The column that names the goods."),
    click.option("--period-column", metavar="HEADING", help="The column that names the periods."),
    click.option("--value-column", metavar="HEADING", help=(
        "The column of quantities, in a table with a row for each trader and good."
    )),
    click.option(
        "--ignore-column", "ignore_columns", multiple=True, metavar="HEADING",
        help="Ignore this column; may be repeated.",
    ),
    click.option(
        "--transpose", is_flag=True, help="The first column names the goods, not the traders."
    ),
    click.option(
        "--period-order", metavar="ORDER",
        help="time (by date), file (as written), day-first or month-first (for dates such as "
        "03/04/2020), or a list such as spring,summer.",
    ),
)  # fmt: skip
policy = together(
    click.option("--tax-rate", type=RATE, help="The tax on trade, such as 20%, 0.2 or 1/5."),
    click.option(
        "--good-tax-rate",
        "good_tax_rates",
        multiple=True,
        metavar="GOOD=RATE",
        callback=_rates,
        help="One good's own rate, such as food=0 to exempt it; may be repeated.",
    ),
    click.option("--tokens", type=NUMBER, help="Tokens issued to each person or household."),
    click.option(
        "--tax-on", type=words("purchases", "sales"), help="Whether buyers or sellers pay the tax."
    ),
    click.option(
        "--token-growth",
        type=RATE,
        help="Growth in the tokens issued, from each period to the next, such as 2%.",
    ),
    click.option(
        "--token-life",
        type=words("durable", "expiring"),
        help="Whether tokens can be saved for later periods.",
    ),
    click.option("--loans", type=words("yes", "no"), help="Whether traders may lend and borrow."),
    click.option("--numeraire", metavar="GOOD", help="Without tokens, the good whose price is 1."),
    click.option(
        "--horizon", type=words("finite", "endless"), help="Whether the periods repeat for ever."
    ),
    click.option(
        "--tax-firms", type=words("yes", "no"), help="Whether firms pay the tax on their inputs."
    ),
    click.option(
        "--equivalence-elasticity",
        type=NUMBER,
        help="With household sizes, deciles rank people by wealth over size to this power: 1 is "
        "per head, and 0.5 per equivalent adult.",
    ),
)
economy = together(click.argument("path", metavar="ECONOMY", type=PATH), policy, reading, layout)
method = click.option(
    "--method", type=words("auto", "ipopt", "newton"), default="auto", show_default=True,
    help="auto is Ipopt for small economies, and Newton for large ones.",
)  # fmt: skip
formulation = click.option(
    "--formulation", type=words("compact", "enumerated"), default="compact", show_default=True,
    help="How budgets are written for the solver; the answer is the same. enumerated has a "
    "constraint for every set of goods, as in Howard's paper.",
)  # fmt: skip
ipopt_option = click.option(
    "--ipopt-option", "ipopt_options", multiple=True, metavar="NAME=VALUE",
    callback=_ipopt_options, help="Passed to Ipopt; may be repeated.",
)  # fmt: skip
ipopt_executable = click.option(
    "--ipopt", "ipopt_executable", metavar="PATH",
    help="An Ipopt executable, or `library` for the one that pip installed.",
)  # fmt: skip


def _within_time_limit(command: Callable[..., Any]) -> Callable[..., Any]:
    """One deadline for reading, the solve, and any further solves, as for a comparison."""

    @wraps(command)
    def run(**given: Any) -> Any:
        from tokeneq.time_limits import time_limit

        with time_limit(given["time_limit"]):
            return command(**given)

    return run


solver = together(
    _within_time_limit,
    method,
    formulation,
    click.option("--time-limit", type=NUMBER, help="Give up after this many seconds in all."),
    ipopt_option,
    ipopt_executable,
    click.option("--log", is_flag=True, help="Show the solver's log."),
)
table_format = click.option(
    "--format", type=words("csv", "parquet", "xlsx", "dta"), default="csv", show_default=True,
    help="The file format of the tables in --out; xlsx is one workbook, and dta is Stata's.",
)  # fmt: skip


def _tables(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> list[str] | None:
    if not given:
        return None
    from tokeneq.io.results.writing import chosen_tables

    try:
        return chosen_tables(",".join(given))
    except tokeneq.InputError as error:
        raise click.BadParameter(str(error)) from None


tables = click.option(
    "--tables", multiple=True, metavar="NAMES", callback=_tables,
    help="The tables to write, such as prices,welfare. The others are allocation, balance_sheets, "
    "periods, firms, firm_trades, deciles and groups; none writes only the summary.",
)  # fmt: skip
as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print the summary as JSON, and nothing else."
)


def prices_in(text: str) -> list[float] | dict[str, float]:
    entries = [entry.rpartition("=") for entry in re.split(";" if ";" in text else ",", text)]
    try:
        numbers = [NUMBER(number) for _, _, number in entries]
    except click.BadParameter as error:
        raise InputError(f"--prices: {error.message}") from None
    names = [name.strip() for name, _, _ in entries]
    if any(names) and (not all(names) or len(set(names)) < len(names)):
        raise InputError("--prices: name every good once, or none.")
    return dict(zip(names, numbers, strict=True)) if any(names) else numbers


def rates_in(text: str | None) -> list[float] | None:
    return None if text is None else [RATE(rate) for rate in text.split(",")]


def overrides(options: dict[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in POLICY if options.get(name) is not None}


def stated(options: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `read_economy` that were given as flags."""
    from tokeneq.io.economies.schema import READING

    return overrides(options) | {name: options[name] for name in READING if options.get(name)}


def for_solver(options: dict[str, Any]) -> dict[str, Any]:
    names = ("method", "formulation", "time_limit", "ipopt_options", "ipopt_executable")
    log = sys.stderr if options["log"] else None
    return {name: options[name] for name in names} | {"log": log}


def is_silent() -> bool:
    return bool(click.get_current_context().meta.get(_SILENT))


def set_summary(summary: Mapping[str, Any]) -> None:
    """What --json prints when the command ends, unless a later summary takes its place."""
    click.get_current_context().meta[_SUMMARY] = summary


def for_scripts(command: click.Command) -> click.Command:
    """Gives a command --full and --quiet, and silences it for the latter or for --json."""
    work = command.callback
    assert work is not None

    @wraps(work)
    def run(*, full: bool, quiet: bool, as_json: bool = False, **given: Any) -> Any:
        from tokeneq_cli.terminal import FULL

        meta = click.get_current_context().meta
        meta[FULL] = full
        silent = meta[_SILENT] = quiet or as_json
        with _silenced(progress=quiet and not given.get("log")) if silent else nullcontext():
            return work(**given)

    hint = "Show every table and detail, not only the answer."
    command.params.append(click.Option(["--full"], is_flag=True, help=hint))
    hint = "Print only errors, warnings and notes on the input."
    command.params.append(click.Option(["--quiet", "-q"], is_flag=True, help=hint))
    command.callback = run
    return command


@contextmanager
def _silenced(progress: bool) -> Iterator[None]:
    from tokeneq_cli.terminal import UNSILENCED

    click.get_current_context().meta[UNSILENCED] = sys.stderr
    with (
        open(os.devnull, "w", encoding="utf-8", errors="replace") as nowhere,  # noqa: PTH123
        redirect_stdout(nowhere),
        redirect_stderr(nowhere if progress else sys.stderr),
    ):
        yield


@contextmanager
def printing_summary(meta: dict[str, Any]) -> Iterator[None]:
    """Round the whole of a command, its flags too, so that a script always gets JSON."""
    try:
        yield
    except click.UsageError as error:
        meta[_SUMMARY] = _failure(InputError(error.format_message()), None)
        raise
    except TokeneqError as error:
        meta[_SUMMARY] = _failure(error, meta.get(_SUMMARY))
        raise
    except BaseException as error:
        if not isinstance(error, SystemExit):  # a summary would claim that the work was finished
            meta.pop(_SUMMARY, None)
        raise
    finally:
        if _SUMMARY in meta:  # in ASCII, so that no name can upset a terminal or a pipe
            click.echo(json.dumps(meta[_SUMMARY], indent=2, allow_nan=False, default=float))


def _failure(error: TokeneqError, earlier: Mapping[str, Any] | None) -> dict[str, Any]:
    from tokeneq.io.saved import FORMAT_VERSION

    failure = {"format_version": FORMAT_VERSION, "status": error.status, "message": str(error)}
    failure["cause"] = getattr(error, "cause", None)
    if not isinstance(error, InputError):
        return {**(earlier or {}), **failure}
    # A folder that cannot be written must not lose the answer.
    return failure | {"faults": error.faults} | ({"result": earlier} if earlier else {})
