"""What settle, sensitivity, design, calibrate and trace show."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from tokeneq import Equilibrium
from tokeneq.equilibrium.allocation import without_rounding_noise
from tokeneq.formats import amount, counted, percent, value_of
from tokeneq_cli import display, terminal
from tokeneq_cli.options import POLICY
from tokeneq_cli.tables import answer, excerpt, table

if TYPE_CHECKING:  # each command loads only its own analysis
    from tokeneq import Trace
    from tokeneq.analysis.calibration import Calibration
    from tokeneq.analysis.design import Design
    from tokeneq.analysis.settlement import Settlement

_SENSITIVITIES = {
    "price_derivatives": "Price derivatives: change in price per unit of the parameter",
    "welfare_derivatives": "Welfare derivatives: change in utility per unit of the parameter",
    "price_elasticities": "Price elasticities: % change in price when the parameter is 1% larger",
    "welfare_elasticities": "Welfare elasticities: % change in utility when it is 1% larger",
    "interest_rate_derivatives": "Interest rate derivatives: change per unit of the parameter",
    "activity_derivatives": "Activity derivatives: change per unit of the parameter",
}
_TABLE_HEAD = 4  # lines
_LARGEST, _SMALLEST = 8, 3  # shares of spending that are shown


def show_settlement(
    settled: "Settlement", result: Equilibrium, system: str, tolerance: float
) -> None:
    economy = result.economy
    issued = sum(market.tokens_issued for market in economy.markets)
    terminal.say(display.verdict(result))
    accounts = without_rounding_noise(settled.accounts)
    title = "Accounts, summed over all the members of each type"
    if terminal.is_full():
        ledger = settled.ledger if system == "iou" else settled.ledger.drop(columns="paid_in")
        table(f"Ledger of payments by {system}", ledger)
        table(title, accounts)
    else:
        payments = counted(len(settled.ledger), "payment")
        terminal.say_each(terminal.offer(f"the ledger of {payments} by {system}"))
        # Columns of zeros would crowd out the others.
        used = accounts.loc[:, accounts.any() | (accounts.columns == "final")]
        excerpt(title, used, terminal.lines_left(display.notes(result.notes)) - 6)
    terminal.say()
    terminal.say(
        f"The bank has {amount(settled.tokens_returned)} of its {amount(issued)} tokens back."
    )
    if economy.cycle and (hoarded := result.periods["hoarded"].iloc[-1]):
        terminal.say(
            "Traders hoard the rest: in one cycle, hoards go from "
            f"{amount(hoarded / economy.cycle.growth)} to {amount(hoarded)} tokens."
        )
    if system == "debit":
        terminal.say(
            f"No account went below zero. After {len(settled.rounds):,} rounds "
            f"{settled.unpaid:.2g} tokens are still due, which is at most {percent(tolerance)} of "
            "any payment."
        )
    elif system == "iou":
        terminal.say(
            "In round 1 traders pay with their own IOUs (notes). In round 2 these are redeemed, "
            "and none is left."
        )
    terminal.say_each(display.notes(result.notes))


def show_sensitivities(
    tables: dict[str, pd.DataFrame], kinks: pd.DataFrame, result: Equilibrium
) -> None:
    terminal.say(display.verdict(result))
    tables = {
        name: frame.mask(frame.abs() < 1e-12 * frame.abs().max(), 0.0)
        for name, frame in tables.items()
    }
    notes = display.notes(result.notes)
    if terminal.is_full():
        _show_derivatives(tables, kinks)
    else:
        terminal.say_each(
            terminal.offer("the parameters with smaller effects, and the derivatives")
        )
        if len(kinks):
            notes.append(
                "Warning: someone is about to start or stop trading or hoarding, so these figures "
                "hold in one direction only, or for very small changes. --full lists the kinks."
            )
        # What was read and assumed takes eight lines, and stays in sight if it can.
        lines = (terminal.lines_left(notes) - 8) // 2
        if (rates := tables.get("interest_rate_derivatives")) is not None:
            policy = rates[rates.index.isin(POLICY)]
            title = _SENSITIVITIES["interest_rate_derivatives"]
            excerpt(title, policy if len(policy) else rates, lines)
        for name in ("price_elasticities", "welfare_elasticities"):
            title = f"{name.replace('_', ' ').capitalize()}: % change for 1% more of a parameter"
            excerpt(title, _chief_first(tables[name]), lines)
    terminal.say_each(["", *notes] if notes else [])


def _chief_first(elasticities: pd.DataFrame) -> pd.DataFrame:
    """The policy's own numbers, and then the other parameters by their largest effect."""
    sizes = elasticities.abs().max(axis=1).fillna(0.0)
    is_policy = elasticities.index.isin(POLICY)
    return elasticities.iloc[(-sizes.mask(is_policy, math.inf)).to_numpy().argsort(kind="stable")]


def _show_derivatives(tables: dict[str, pd.DataFrame], kinks: pd.DataFrame) -> None:
    for name, frame in tables.items():
        cut = " (the first 8 columns)" * (frame.shape[1] > 8)
        table(_SENSITIVITIES[name] + cut, frame.iloc[:, :8])
    terminal.say()
    terminal.say(
        "One unit of a rate is 100 percentage points. So for a rise of one point in the tax rate, "
        "divide its derivatives by 100."
    )
    if len(kinks):
        table(
            "Kinks: traders who are about to start or stop trading or hoarding",
            kinks,
            shares=["distance"],
            note=(
                "The figures above hold in one direction only, or for very small changes. The "
                "distance is the relative change in a price or quantity at which the trader "
                "switches."
            ),
        )


def show_design(found: "Design", saved: list[str]) -> None:
    """Room is left for the sentences `saved`, which follow."""
    terminal.say(display.verdict(found.result))
    closing = [*found.notes, *display.notes(found.result.notes)]
    lines = (terminal.lines_left([*closing, *saved]) - 1) // 2
    for title, values in (
        ("The policy that meets the target", found.policy),
        ("Confirmed by solving with that policy", found.achieved),
    ):
        figures = {name: value_of(name, value, 8) for name, value in values.items()}
        answer(title, pd.Series(figures, name="value").rename_axis("name").to_frame(), lines)
    terminal.say_each(["", *closing] if closing or saved else [])


def show_calibration(fitted: "Calibration", out: Path) -> None:
    """Assumptions get the room on the screen that the shares and the warnings leave."""
    full = terminal.is_full()
    opening = [f"Wrote to {out}: {display.description(fitted.economy)}"]
    opening += ["Solving it reproduces the data." + f" {display.verdict(fitted.result)}" * full]
    notes = [f"Note: {note}" for note in fitted.notes if note not in fitted.warnings]
    details = {
        "Income elasticities": fitted.income_elasticities,
        "Weights in utility that the data only bound (weight_bounds)": fitted.weight_bounds,
    }
    details = {title: frame for title, frame in details.items() if len(frame)}
    shares, shown = _shares(fitted, full), list(notes)

    def spare_lines() -> int:
        hint = bool(details) or len(shown) < len(notes)
        return terminal.lines_left([*opening, *shown]) - hint - len(shares) - _TABLE_HEAD

    # What was assumed about tastes and ownership matters more than the units.
    assumed = [f"Note: {note}" for note in fitted.assumptions]
    for note in sorted(notes, key=lambda one: one not in assumed)[::-1]:
        if not full and spare_lines() < 0:
            shown.remove(note)
    terminal.say_each([*opening, *shown])
    hidden = {"more note": len(notes) - len(shown), "more table": len(details)}
    if full:
        for title, frame in details.items():
            table(title, frame)
    elif said := [counted(number, what) for what, number in hidden.items() if number]:
        terminal.say(f"--full shows {' and '.join(said)}.")
    table("Each good's share of spending", shares, most=len(shares))


def _shares(fitted: "Calibration", full: bool) -> pd.DataFrame:
    """From the largest. An intruder is at one end or the other, so a long list loses its middle."""
    shares = fitted.spending_shares.sort_values(ascending=False, kind="stable")
    if not full and len(shares) > _LARGEST + _SMALLEST + 1:
        middle = shares.iloc[_LARGEST:-_SMALLEST]
        others = pd.Series({f"({len(middle):,} others)": middle.sum()})
        shares = pd.concat([shares.iloc[:_LARGEST], others, shares.iloc[-_SMALLEST:]])
    return shares.rename_axis("good").to_frame("share")


def show_trace(traced: "Trace") -> None:
    notes = display.notes(traced.notes)
    if traced.kinks is not None and len(traced.kinks):
        title = "Where traders start or stop buying or selling"
        lines = terminal.lines_left([*traced.findings, *notes]) - 2
        title += ", or firms open or shut" * ("firm" in traced.kinks)
        answer(title, traced.kinks.dropna(axis=1, how="all").set_index("step"), lines, digits=7)
        terminal.say()
    for line in traced.findings:
        is_failure = line == traced.ending.message and traced.ending.reason == "unfinished"
        terminal.say(line, despite_quiet=is_failure)
    terminal.say_each(notes)
