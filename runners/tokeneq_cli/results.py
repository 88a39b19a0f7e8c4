"""Showing an equilibrium in the terminal."""

from contextlib import suppress

import numpy as np
import pandas as pd

import tokeneq
from tokeneq.analysis.welfare import Comparison, is_own_benchmark
from tokeneq.solvers.methods import MOST_PAIRS_FOR_IPOPT, needs_no_model
from tokeneq_cli import display

_MOST_PAIRS_COMPARED = 1_000_000


def second_solve_is_cheap(economy: tokeneq.Economy) -> bool:
    most = _MOST_PAIRS_COMPARED if needs_no_model(economy) else MOST_PAIRS_FOR_IPOPT
    return bool(np.prod(economy.shape) <= most)


def comparison_of(result: tokeneq.Equilibrium, time_limit: float | None) -> Comparison | None:
    if is_own_benchmark(result.economy):
        return None
    try:
        with display.activity() as show:
            show("solving the Walrasian economy, to compare")
            return tokeneq.compare(result, time_limit=time_limit)
    except tokeneq.TokeneqError as error:
        display.say(f"There is no Walrasian outcome to compare with. {error}")
        return None


def least_growth(economy: tokeneq.Economy, time_limit: float | None) -> float | None:
    if economy.is_dated and economy.policy.token_life == "durable":
        with suppress(tokeneq.TokeneqError):
            return tokeneq.least_growth_without_hoarding(economy, time_limit=time_limit)
    return None


def show_equilibrium(result: tokeneq.Equilibrium, digits: int = 4) -> None:
    economy = result.economy
    display.say(display.verdict(result))
    for note in result.notes:
        display.say(f"Note: {note}")
    display.say(display.uniqueness(result))
    title = "Relative prices" if economy.is_walrasian else "Prices, in tokens"
    if (numeraire := economy.policy.numeraire) is not None:
        title = f"Prices, in {numeraire}"
    display.table(title, result.prices.to_frame(), digits=digits)
    if economy.is_dated:
        display.table("Periods", result.periods, digits=digits)
    sheets = display.without_rounding_noise(result.balance_sheets)
    display.table("Balance sheets, per member", sheets, digits=digits)
    display.table("Trades", display.trades(result))
    if not economy.is_frictionless:
        display.say(
            "The paper's constraint that binds taxes the goods bought, and any of those held."
        )


def show_comparison(comparison: Comparison, digits: int = 4) -> None:
    effects = pd.Series(comparison.effects, name="value").rename_axis("effect")
    display.table("Against Walrasian exchange", effects.to_frame(), digits=digits)
    for note in comparison.notes:
        display.say(f"Note: {note}")
    wealth = comparison.wealth.join(comparison.by_trader["equivalent_variation"])
    display.table("Wealth, in units of the average good", wealth, digits=digits)
    display.table("Utility", comparison.utility, digits=digits)
