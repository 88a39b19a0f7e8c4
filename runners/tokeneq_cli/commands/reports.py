"""The commands plot and report."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import click
from click.core import ParameterSource

import tokeneq
from tokeneq.errors import EquilibriumNotFound, InputError, NoMonetaryEquilibrium, suggestion
from tokeneq_cli import commands, options
from tokeneq_cli.commands import comparing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tokeneq.report.page import Page


# By figure: its function, what that is given, and the flags that it takes.
_FIGURES = {
    "incidence": ("incidence_figure", "comparison", ("show",)),
    "deciles": ("decile_figure", "comparison", ()),
    "gains": ("gains", "comparison", ()),
    "price-comparison": ("price_comparison", "comparison", ()),
    "trade-map": ("trade_map", "result", ()),
    "firms": ("firms_figure", "result", ()),
    "period-paths": ("period_paths", "result", ()),
    "moves": ("moves", "result", ("goods",)),
    "clearing-curves": ("clearing_curves", "result", ("goods",)),
    "excess-demand-contours": ("excess_demand_contours", "result", ("goods",)),
    "budget-set": ("budget_set", "economy", ("goods", "trader", "prices")),
    "edgeworth-curves": ("edgeworth_curves", "economy", ()),
    "edgeworth-solution": ("edgeworth_solution", "economy", ()),
    "edgeworth-lens": ("edgeworth_lens", "economy", ("tax_rates",)),
}
_FLAGS = {
    "show": "--show",
    "against": "--against",
    "goods": "--goods",
    "trader": "--trader",
    "prices": "--prices",
    "tax_rates": "--lens-rate",
}


@click.command(epilog=f"\b\nFIGURE is one of:\n{chr(10).join(f'  {name}' for name in _FIGURES)}")
@click.argument("path", metavar="ECONOMY|STUDY", type=options.PATH)
@click.argument("figure", required=False)
@click.option(
    "--out", "outs", type=options.PATH, metavar="FILE", multiple=True, required=True,
    help="Ending in .pdf, .svg or .png; may be repeated.",
)  # fmt: skip
@click.option(
    "--show", multiple=True, metavar="NAME",
    help="A panel, such as welfare_loss, 'price[GOOD]', 'welfare[TRADER]' or 'group[GROUP]'; "
    "for incidence, deciles, groups or traders. May be repeated.",
)  # fmt: skip
@click.option("--against", metavar="PARAMETER", help="A study's parameter to run across.")
@click.option("--goods", nargs=2, metavar="GOOD GOOD", help="The goods on the two axes.")
@click.option("--trader", metavar="NAME", help="Whose budget set.")
@click.option("--prices", help="For a budget set, as 2,2 or by name; by default the equilibrium's.")
@click.option(
    "--lens-rate", "tax_rates", type=options.RATE, multiple=True,
    help="A tax rate whose lens is drawn; may be repeated.",
)  # fmt: skip
@click.option(
    "--dpi", type=click.IntRange(30, 1200), default=300, show_default=True, help="Dots per inch."
)
@comparing.with_baseline
@options.policy
@options.reading
@options.layout
@options.solver
def plot(figure: str | None, outs: tuple[Path, ...], dpi: int, **given: Any) -> None:
    """Draw a FIGURE of an economy, or a finished sweep, batch or trace.

    \b
    tokeneq plot island incidence --out incidence.pdf
    tokeneq plot by-rate --show 'welfare[A]' --out welfare.svg
    """
    from tokeneq.io.saved import kinds_in
    from tokeneq.plots.figure import require_formats, save
    from tokeneq_cli import terminal

    require_formats(outs)
    chosen = {name: given[name] for name in _FLAGS if given[name]}
    if figure == "deciles" and kinds_in(given["path"]) == ["study"]:
        drawn = tokeneq.plots.decile_figure(tokeneq.read_study(given["path"]))
    else:
        drawn = _of_study(given, chosen) if figure is None else _of_economy(figure, given, chosen)
    save(drawn, *outs, dpi=dpi)
    terminal.say(f"The figure is in {' and '.join(map(str, outs))}.")


def _refuse_others(chosen: dict[str, Any], taken: tuple[str, ...], what: str) -> None:
    if others := [_FLAGS[name] for name in chosen if name not in taken]:
        raise InputError(f"{others[0]} does not apply to {what}.")


def _of_study(given: dict[str, Any], chosen: dict[str, Any]) -> "Figure":
    from tokeneq.io.saved import kinds_in

    folder = given["path"]
    kinds = kinds_in(folder)
    if "study" not in kinds and "trace" not in kinds:
        raise InputError(
            f"{folder} is not the folder of a sweep, a batch or a trace. For an economy, add the "
            f"name of a figure: {', '.join(_FIGURES)}."
        )
    _refuse_others(chosen, ("show", "against"), "a study")
    if options.overrides(given) or comparing.is_asked_for(given):
        raise InputError(
            "A finished study is drawn as it was run, so its policy cannot be changed."
        )
    study = tokeneq.read_study(folder) if "study" in kinds else tokeneq.read_trace(folder)
    return tokeneq.plots.study_figure(study, **chosen)


def _of_economy(figure: str, given: dict[str, Any], chosen: dict[str, Any]) -> "Figure":
    from tokeneq_cli import display, terminal

    figure = figure.lower().replace("_", "-").removesuffix("-figure")
    if figure not in _FIGURES:
        raise InputError(
            f"There is no figure {figure!r}.{suggestion(figure, _FIGURES)} An economy has "
            f"{', '.join(_FIGURES)}. A study's panels are chosen with --show."
        )
    function, wanted, taken = _FIGURES[figure]
    _refuse_others(chosen, taken, figure)
    if "trader" in taken and "trader" not in chosen:
        raise InputError("Say whose budget set to draw, with --trader.")
    if comparing.is_asked_for(given):
        if wanted != "comparison":
            raise InputError(f"The figure {figure} shows one economy, and takes no baseline.")
        comparison = comparing.compared(given)
        terminal.say_each([*filter(None, [comparison.on_yields]), *display.notes(comparison.notes)])
        return cast("Figure", getattr(tokeneq.plots, function)(comparison, **chosen))
    subject: Any = commands.read(given)
    if "prices" in chosen:
        chosen["prices"] = options.prices_in(chosen["prices"])
    elif "prices" in taken:
        chosen["prices"] = commands.solved(subject, given).prices
    if figure == "edgeworth-solution" and tokeneq.edgeworth_box(subject).construction is None:
        chosen["result"] = commands.solved(subject, given)
    if wanted != "economy":
        subject = commands.solved(subject, given)
    with terminal.activity() as show:
        show("drawing")
        if wanted == "comparison":
            subject = tokeneq.compare(subject, time_limit=given["time_limit"])
        drawn: Figure = getattr(tokeneq.plots, function)(subject, **chosen)
    if wanted == "comparison":
        terminal.say_each(display.notes(subject.result.notes, subject.notes))
    elif wanted == "result":
        terminal.say_each(display.notes(subject.notes))
    return drawn


@click.command()
@options.economy
@comparing.with_baseline
@options.solver
@click.option("--title", help="The page's title; by default the name of the folder.")
@click.option(
    "--out", type=options.PATH, metavar="FILE.html", required=True, help="The page to write."
)
def report(out: Path, title: str | None, **given: Any) -> None:
    """Write the findings as one HTML page that needs no other file.

    An economy is solved. In its place, give the folder that solve, compare, sweep, batch or trace
    wrote: that is reported as it is, and nothing is solved again.
    """
    from tokeneq.report.page import write_page
    from tokeneq.report.text import plain
    from tokeneq.report.writing import page_of, require_html
    from tokeneq_cli import terminal

    require_html(out)
    path, kind = given["path"], _saved_kind(given["path"])
    path = path.parent if kind and not path.is_dir() else path
    title = path.resolve().name if title is None else title
    if kind is not None:
        _refuse_flags(given["path"], kind)
        page = page_of(getattr(tokeneq, f"read_{kind}")(path), title)
    elif comparing.is_asked_for(given):
        page = page_of(comparing.compared(given), title)
    else:
        page = _solved_page(given, out, title)
    write_page(page, out)
    terminal.say(f"{plain(page.verdict)} The report is {out}.")


def _saved_kind(path: Path) -> str | None:
    """None for an economy, even one whose folder also holds what was saved of it."""
    from tokeneq.io.saved import RECORDS, kinds_in

    if path.is_file():
        saved = (kind for kind in kinds_in(path.parent) if kind in RECORDS)
        return next((kind for kind in saved if path.name in (RECORDS[kind], f"{kind}.xlsx")), None)
    if "economy" in (kinds := kinds_in(path)):
        return None
    if len(kinds) > 1:
        records = " or ".join(str(path / RECORDS[kind]) for kind in kinds)
        raise InputError(f"{path} holds a {' and a '.join(kinds)}. Choose one: give {records}.")
    return kinds[0] if kinds else None


def _refuse_flags(path: Path, kind: str) -> None:
    context = click.get_current_context()
    flags = [
        parameter.opts[0]
        for parameter in context.command.params
        if parameter.name not in ("path", "out", "quiet", "title")
        and context.get_parameter_source(str(parameter.name)) is ParameterSource.COMMANDLINE
    ]
    if flags:
        raise InputError(
            f"{path} holds a {kind}, which is reported as it was saved, so {', '.join(flags)} "
            "would change nothing. Give the economy instead, to solve it again."
        )


def _solved_page(given: dict[str, Any], out: Path, title: str) -> "Page":
    from tokeneq.io.tables.table import printable
    from tokeneq.report.equilibrium import page_of_failure, page_of_solved
    from tokeneq.report.page import write_page
    from tokeneq_cli import display, terminal

    economy, title = commands.read(given), printable(title)
    try:
        result = commands.solved(economy, given)
    except (NoMonetaryEquilibrium, EquilibriumNotFound) as error:
        description = printable(display.description(economy))
        page = page_of_failure(error.status, str(error), title, description, economy.policy.horizon)
        write_page(page, out)
        raise
    terminal.say_each(display.notes(result.notes))
    return page_of_solved(result, title, given["time_limit"])


COMMANDS = (plot, report)
