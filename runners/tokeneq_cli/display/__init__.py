"""What the commands show. This module has the sentences that they share.

They say what was read and assumed, how an equilibrium was checked, and whether it is unique.
`results` and `analyses` fill the screen for each command.
"""

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tokeneq import Economy, Equilibrium
from tokeneq.economy.description import description as description
from tokeneq.economy.labelled import Axis
from tokeneq.economy.schema import TRADERS
from tokeneq.equilibrium.assumptions import unmet_assumption
from tokeneq.formats import counted, percent
from tokeneq_cli.terminal import is_full, say

_MOST_NAMES = 6


def understood(economy: Economy, path: Path, labels: list[str]) -> None:
    """Enough of what was read for a user to see whether it is the economy that was meant."""
    periods, traders, goods = economy.axes
    within = re.compile(rf"^{re.escape(str(path))}(?:[/\\]|, )")
    say(f"Read {description(economy)}")
    say(f"  From: {', '.join(within.sub('', label) for label in labels)}")
    say(f"  Traders: {_first_names(traders)}")
    say(f"  Goods: {_first_names(goods)}")
    if economy.firms is not None:
        say(f"  Firms: {_first_names(economy.firms.axis)}")
    if economy.has_periods:
        last = f", ending with {periods.name(periods.size - 1)}" * (periods.size > _MOST_NAMES)
        say(f"  Periods, in order: {_first_names(periods)}{last}")


def assumptions(economy: Economy, stated: Mapping[str, Any]) -> list[str]:
    """The defaults that bear on the answer. `stated` has the arguments that the user gave."""
    market, (_, traders, goods) = economy.markets[0], economy.shape

    def left_out(name: str) -> Any:
        """By trader. A table names only those for whom it has a value."""
        value = stated.get(name)
        if not isinstance(value, pd.Series | pd.DataFrame):
            return np.full(traders, value is None)
        return ~economy.traders.isin(value.index.unique(level=-1))

    def of_traders(phrase: str, chosen: Any, among: Any = True) -> str:
        count = int((chosen & among).sum())
        return (phrase + f" for {counted(count, 'trader')}" * (count < traders)) * bool(count)

    def unless(name: str, phrase: str, matters: Any) -> str:
        return phrase * bool(matters and stated.get(name) is None)

    own, chooses = economy.trader_table, goods > 1 or economy.is_dated
    is_ces = market.per_trader(lambda family: bool(family.ces and not family.ces.unit_elasticity))
    alike = all(stated.get(name) is None for name in ("weights", "subsistence", "nests"))
    alike &= traders > 1 and own[["utility", "elasticity", "discount"]].nunique().max() == 1
    weights = "identical tastes (all weights 1)" if alike else "all weights 1"
    money, taxed = not economy.is_walrasian, market.tax_rates.any()
    phrases = [
        of_traders(weights, left_out("weights"), chooses),
        of_traders("CES utility", left_out("utility"), chooses),
        of_traders(f"elasticity {TRADERS['elasticity'].default:g}", left_out("elasticity"),
                   is_ces & chooses),
        of_traders("one member each", left_out("count"), traders > 1),
        unless("trader_tokens", "equal tokens per member", money and traders > 1),
        unless("good_tax_rates", "one tax rate", taxed and goods > 1),
        unless("tax_on", "buyers pay the tax", taxed),
        unless("tax_firms", "firms pay it too", taxed and economy.firms),
        of_traders("no discounting", left_out("discount"), economy.is_dated),
        unless("token_growth", "no token growth",
               money and economy.is_dated and stated.get("token_scale") is None),
        unless("token_life", "tokens can be saved", money and economy.is_dated),
        unless("loans", "loans allowed", economy.is_dated),
        unless("horizon", "a finite horizon", economy.has_periods),
    ]  # fmt: skip
    return list(filter(None, phrases))


def assumed(phrases: list[str], where: str = "") -> list[str]:
    """A sentence, or none."""
    return [f"Assumed{where}: {', '.join(phrases)}."] if phrases else []


def notes(*lists: Iterable[str]) -> list[str]:
    return [f"Note: {note}" for note in dict.fromkeys(note for one in lists for note in one)]


def with_commas(names: Any) -> str:
    return ", ".join(f'"{name}"' if "," in name else name for name in names)


def verdict(result: Equilibrium) -> str:
    name, version, origin = result.solver
    if not is_full():
        by = f"{name} {version}" if result.method == "ipopt" else f"method {result.method}"
        error = f"relative error {result.max_residual:.1e}"
        return f"Equilibrium by {by}. Checked independently: {error}."
    refined = "" if result.refinement is None else ", with the last digits from a Newton step"
    return (
        f"Equilibrium by method {result.method}: {name} {version} ({origin}), "
        f"{counted(result.iterations, 'iteration')}, {result.seconds:.2f} s{refined}. "
        "Checked independently: budgets balance, choices are optimal and markets clear, to a "
        f"relative error of {result.max_residual:.1e}."
    )


def uniqueness(result: Equilibrium) -> str:
    if result.unique and not is_full():
        return "Unique: yes (proved)."
    if result.unique:
        return (
            "Unique: yes. It is proved that every equilibrium has these holdings, and these "
            "prices for the goods that are traded."
        )
    if result.unique is None:
        return (
            "Unique: unknown. There may be other equilibria: the proof of uniqueness does not "
            f"apply, because {unmet_assumption(result.economy)}."
        )
    if result.others_found:
        return "Unique: no. Other equilibria were found."
    return "Unique: no. The notes say which prices could be different."


def critical_rate(rate: float | None, digits: int = 5) -> str:
    if rate is None:
        return (
            "Critical tax rate: unknown. The rate at which tokens lose all value is computed only "
            "for CES or Cobb-Douglas traders with one tax rate, without firms, nests, subsistence "
            "needs or transfers, and where no loans or saving link the periods. `tokeneq trace` "
            "can raise the rate until this equilibrium ends."
        )
    if rate == 0:
        return "Critical tax rate: 0%. Too little is gained from trade for it to bear any tax."
    if math.isinf(rate):
        return "Critical tax rate: infinite. Some trade survives any tax, so tokens keep a value."
    return (
        f"Critical tax rate: {percent(rate, digits)}. A tax this high stops the trade that brings "
        "tokens back to the bank, so they have no value."
    )


def _first_names(axis: Axis) -> str:
    names = [axis.name(place) for place in range(min(axis.size, _MOST_NAMES))]
    return with_commas(names) + f" and {axis.size - len(names):,} more" * (axis.size > len(names))
