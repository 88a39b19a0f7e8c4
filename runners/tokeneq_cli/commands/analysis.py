"""The commands settle, sensitivity, design and paper."""

from pathlib import Path
from typing import Any

import click

import tokeneq
from tokeneq.errors import EquilibriumNotFound
from tokeneq_cli import commands, options

_csv_out = click.option("--out", type=options.PATH, metavar="DIR", help="Write the tables as CSV.")


def _write(tables: dict[str, Any], folder: Path | None) -> None:
    from tokeneq.io.tables.writing import replacing, write_csv

    if folder is None:
        return
    for name, frame in tables.items():
        with replacing(folder / f"{name}.csv") as path:
            write_csv([frame.reset_index(drop=not any(frame.index.names))], path)


@click.command()
@options.economy
@click.option(
    "--system",
    type=options.words("debit", "credit", "iou"),
    default="debit",
    show_default=True,
    help="How traders pay: by debit card (no overdraft), by credit card, or with IOUs.",
)
@click.option(
    "--order",
    help="The order in which traders pay, such as B,A,C. By default, whoever owes least goes "
    "first.",
)
@click.option(
    "--tolerance",
    type=options.NUMBER,
    default=1e-9,
    show_default=True,
    help="With debit, stop once no more than this share of any payment is still due.",
)
@options.solver
@_csv_out
def settle(
    system: str, order: str | None, tolerance: float, out: Path | None, **given: Any
) -> None:
    """Turn the equilibrium into payments, and show the accounts."""
    from tokeneq_cli.display import analyses

    result = commands.solved(commands.read(given), given)
    turns = None if order is None else [name.strip() for name in order.split(",")]
    settled = tokeneq.settle(result, system, order=turns, tolerance=tolerance)
    _write({"ledger": settled.ledger, "accounts": settled.accounts}, out)
    analyses.show_settlement(settled, result, system, tolerance)


@click.command()
@options.economy
@options.solver
@_csv_out
def sensitivity(out: Path | None, **given: Any) -> None:
    """Show how prices and welfare respond to the parameters."""
    from tokeneq_cli.display import analyses
    from tokeneq_cli.tables import with_plain_columns

    result = commands.solved(commands.read(given), given)
    found = tokeneq.sensitivities(result)
    tables = {
        "price_derivatives": found.prices,
        "welfare_derivatives": found.welfare,
        "price_elasticities": found.price_elasticities,
        "welfare_elasticities": found.welfare_elasticities,
    }
    if found.interest_rates.size:
        tables["interest_rate_derivatives"] = found.interest_rates
    if found.activity.size:
        tables["activity_derivatives"] = found.activity
    tables = {name: with_plain_columns(frame) for name, frame in tables.items()}
    _write(tables | {"kinks": found.kinks}, out)
    analyses.show_sensitivities(tables, found.kinks, result)


@click.command()
@options.economy
@click.option(
    "--price-level", type=options.NUMBER, help="Choose the tokens that give this mean price."
)
@click.option(
    "--inflation",
    help="Choose the tokens that give this inflation: one rate (2%), or one for each period after "
    "the first (2%,3%).",
)
@click.option(
    "--max-welfare-loss",
    type=options.NUMBER,
    help="Choose the highest tax whose welfare loss is at most this share of wealth, such as 0.5%.",
)
@click.option(
    "--max-price-distortion",
    type=options.NUMBER,
    help="Choose the highest tax whose distortion of relative prices is at most this, such as 1%.",
)
@click.option(
    "--equal-yield",
    type=options.PATH,
    metavar="BASELINE",
    help="Choose the least multiple of all rates that raises as much as this other economy.",
)
@options.method
@click.option(
    "--out", type=options.PATH, metavar="DIR", help="Write the economy with the new policy."
)
def design(inflation: str | None, equal_yield: Path | None, out: Path | None, **given: Any) -> None:
    """Choose the policy that meets a target, and confirm it by solving."""
    from tokeneq_cli import terminal
    from tokeneq_cli.display import analyses

    path = options.rates_in(inflation)
    names = ("price_level", "max_welfare_loss", "max_price_distortion", "method")
    economy = commands.read(given)
    with terminal.activity() as show:
        show("searching for the policy")
        targets = {name: given[name] for name in names}
        if equal_yield is not None:
            targets["equal_yield"] = tokeneq.solve(
                tokeneq.read_economy(equal_yield), given["method"]
            )
        answer = tokeneq.design(economy, inflation=path, **targets)
    saved = [] if out is None else [f"The economy with this policy is in {out}."]
    analyses.show_design(answer, saved)
    if out is not None:  # only now, as a folder that cannot be written must not lose the answer
        tokeneq.write_economy(answer.economy, out)
    terminal.say_each(saved)


@click.command()
@click.option(
    "--out", type=options.PATH, metavar="DIR", required=True, help="For tables and figures."
)
def paper(out: Path) -> None:
    """Compute every table and figure of Howard's paper, beside the published numbers."""
    from tokeneq.plots.figure import save
    from tokeneq_cli import terminal
    from tokeneq_cli.paper import Paper, figures, show_table

    computed, misses, count = Paper(), 0, 0
    terminal.say_each(terminal.offer("our numbers beside the published ones"))
    for name, (title, table) in computed.tables().items():
        _write({name: table}, out)
        show_table(title, table)
        misses, count = misses + int((~table["agrees"]).sum()), count + len(table)
    for name, figure in figures(computed):
        save(figure, *(out / f"{name}.{suffix}" for suffix in ("png", "pdf", "svg")))
    terminal.say()
    agreement = f"{count - misses} of {count} numbers agree to the paper's rounding. See {out}."
    terminal.say(agreement, despite_quiet=bool(misses))
    if misses:
        raise SystemExit(EquilibriumNotFound.exit_code)


COMMANDS = (settle, sensitivity, design, paper)
