"""What commands show: the sentences that describe an economy or a result, and ways to print."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tokeneq import Allocation, Economy, Equilibrium
from tokeneq.economy.labelled import Axis
from tokeneq.equilibrium.allocation import without_rounding_noise as without_rounding_noise
from tokeneq.equilibrium.uniqueness import unmet_assumption
from tokeneq.percentages import percent
from tokeneq.phrases import amount, counted
from tokeneq_cli.progress import activity as activity
from tokeneq_cli.progress import progress_bar as progress_bar
from tokeneq_cli.tables import MOST_ROWS as MOST_ROWS
from tokeneq_cli.tables import number as number
from tokeneq_cli.tables import table as table
from tokeneq_cli.terminal import say as say

_MOST_NAMES = 6
_LONGEST_LIST = 160  # characters in all the goods' names, beyond which only counts are shown


def per_member(economy: Economy) -> str:
    """For a title, where a trader stands for several alike."""
    return ", for one member of each type" * bool((economy.markets[0].counts != 1).any())


def description(economy: Economy) -> str:
    periods, traders, goods = economy.shape
    market, policy = economy.markets[0], economy.policy
    size = f"{counted(traders, 'trader')} and {counted(goods, 'good')}"
    size += f" in {periods} periods" if economy.has_periods else ""
    size += ", repeated for ever" if economy.ring else ""
    if economy.is_frictionless:
        unit = f", with prices counted in {policy.numeraire}" * (policy.numeraire is not None)
        return f"{size}. No tax and no tokens: Walrasian exchange{unit}."
    low, high = market.tax_rates.min(), market.tax_rates.max()
    rate = percent(low, 6, apart_from=high)
    rate += f" to {percent(high, 6, apart_from=low)}" * bool(high > low)
    text = f"{size}. Tax of {rate} on {policy.tax_on}; {amount(market.tokens_issued)} tokens issued"
    if not economy.is_dated:
        return f"{text}."
    issued, growth = np.array([one.tokens_issued for one in economy.markets]), policy.token_growth
    if not np.allclose(issued[1:], issued[:-1] * (1 + growth), rtol=1e-9, atol=0):
        text += " in the first period, and other amounts later"
    elif growth:
        text += f" at first, then {percent(abs(growth), 6)} {'more' if growth > 0 else 'fewer'}"
        text += " each period"
    else:
        text += " each period"
    life = "can be saved" if policy.token_life == "durable" else "expire after one period"
    return f"{text}. Tokens {life}, and loans are {'allowed' if policy.loans else 'not allowed'}."


def understood(economy: Economy, path: Path, labels: list[str]) -> None:
    """Enough of what was read for a user to see whether it is the economy that was meant."""
    periods, traders, goods = economy.axes
    within = re.compile(rf"^{re.escape(str(path))}(?:[/\\]|, )")
    say(f"Read {description(economy)}")
    say(f"  From: {', '.join(within.sub('', label) for label in labels)}")
    say(f"  Traders: {_first_names(traders)}")
    say(f"  Goods: {_first_names(goods)}")
    if economy.has_periods:
        last = f", ending with {periods.name(periods.size - 1)}" * (periods.size > _MOST_NAMES)
        say(f"  Periods, in order: {_first_names(periods)}{last}")


def _with_commas(names: Any) -> str:
    return ", ".join(f'"{name}"' if "," in name else name for name in names)


def _first_names(axis: Axis) -> str:
    names = [axis.name(place) for place in range(min(axis.size, _MOST_NAMES))]
    return _with_commas(names) + f" and {axis.size - len(names):,} more" * (axis.size > len(names))


def verdict(result: Equilibrium) -> str:
    name, version, origin = result.solver
    refined = "" if result.refinement is None else ", with the last digits from a Newton step"
    return (
        f"Equilibrium by method {result.method}: {name} {version} ({origin}), "
        f"{counted(result.iterations, 'iteration')}, {result.seconds:.2f} s{refined}. "
        "Checked independently: budgets balance, choices are optimal and markets clear, to a "
        f"relative error of {result.max_residual:.1e}."
    )


def uniqueness(result: Equilibrium) -> str:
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
            "for CES or Cobb-Douglas traders with one tax rate, without nests, subsistence needs "
            "or transfers, and where no loans or saving link the periods. `tokeneq trace` can "
            "raise the rate until this equilibrium ends."
        )
    if rate == 0:
        return "Critical tax rate: 0%. Too little is gained from trade for it to bear any tax."
    if math.isinf(rate):
        return "Critical tax rate: infinite. Some trade survives any tax, so tokens keep a value."
    return (
        f"Critical tax rate: {percent(rate, digits)}. A tax this high stops the trade that brings "
        "tokens back to the bank, so they have no value."
    )


def trades(result: Allocation) -> pd.DataFrame:
    """The goods that each trader buys, sells and leaves alone; only counts where there are many."""
    economy, sides = result.economy, result.outcome.trades.reshape(-1, result.economy.shape[2])
    few = len(economy.goods) <= 8 and sum(map(len, economy.goods)) <= _LONGEST_LIST
    columns: dict[str, Any] = {}
    for verb, count, chosen in (
        ("buys", "goods bought", sides > 0),
        ("sells", "goods sold", sides < 0),
        ("does not trade", "goods not traded", sides == 0),
    ):
        if few and len(sides) <= 1000:
            columns[verb] = [_with_commas(economy.goods[row]) for row in chosen]
        else:
            columns[count] = chosen.sum(axis=1)
    return result.by_trader(columns)
