"""Showing an equilibrium in the terminal."""

from contextlib import suppress

import numpy as np
import pandas as pd

import tokeneq
from tokeneq.analysis.welfare import Comparison, is_own_benchmark
from tokeneq.percentages import percent
from tokeneq.solvers.methods import MOST_PAIRS_FOR_IPOPT, needs_no_model
from tokeneq_cli import display

_MOST_PAIRS_COMPARED = 1_000_000
_OFTEN_EMPTY = ("transfer", "carried_in", "lending", "hoarding")


def second_solve_is_cheap(economy: tokeneq.Economy) -> bool:
    most = _MOST_PAIRS_COMPARED if needs_no_model(economy) else MOST_PAIRS_FOR_IPOPT
    return bool(np.prod(economy.shape) <= most)


def comparison_of(result: tokeneq.Equilibrium, time_limit: float | None) -> Comparison | None:
    if is_own_benchmark(result.economy):
        return None
    try:
        with display.activity() as show:
            show("solving the economy without tax or tokens, to compare")
            return tokeneq.compare(result, time_limit=time_limit)
    except tokeneq.TokeneqError as error:
        display.say(f"There is no Walrasian outcome to compare with. {error}", despite_quiet=True)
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
        periods = result.periods.dropna(axis="columns", how="all")
        display.table("Money in each period", _without_noise(periods), digits=digits)
    show_balance_sheets(result, digits)
    display.table("Trades", display.trades(result))


def _without_noise(periods: pd.DataFrame) -> pd.DataFrame:
    """An inflation rate of 1e-14 is zero, as far as the check can tell."""
    rates = periods.columns.isin(["interest_rate", "inflation"])
    return periods.mask(periods.abs().lt(1e-10) & rates, 0.0)


def show_balance_sheets(result: tokeneq.Allocation, digits: int = 4) -> None:
    sheets = display.without_rounding_noise(result.balance_sheets)
    if result.economy.is_dated:
        sheets = sheets.drop(columns=[name for name in _OFTEN_EMPTY if not sheets[name].any()])
    sheets = sheets.rename(columns={"final": "left over"})
    title = "Balance sheets" + ", in tokens" * (not result.economy.is_walrasian)
    display.table(title + display.per_member(result.economy), sheets, digits=digits)


def show_least_growth(growth: float, digits: int) -> None:
    if growth == np.inf:
        display.say("No rate of token growth would stop hoarding.")
    elif growth <= -1:
        display.say("Nobody would hoard tokens at any rate of token growth.")
    else:
        least = percent(round(growth, 12), digits, toward=np.inf, to_type=True)
        display.say(f"The smallest token growth that stops hoarding: {least} a period.")
