"""What can be plotted from a study or a trace, by name."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axis import Axis

from tokeneq.errors import InputError
from tokeneq.plots import ticks

HEADLINES = {
    "price_level": "Price level (tokens per unit)",
    "real_volume": "Real volume of trade (at Walrasian prices)",
    "trade_lost": "Trade lost (% of Walrasian trade)",
    "price_distortion": "Price distortion (% of the supply's value)",
    "redistribution": "Redistribution (% of all wealth)",
    "welfare_loss": "Welfare loss (% of all wealth)",
    "trade_volume": "Spending (tokens)",
    "tax_revenue": "Tax revenue (tokens)",
    "equivalent_variation": "Total equivalent variation (units of the average good)",
    "share_gaining": "Members who gain (%)",
    "share_losing": "Members who lose (%)",
    "poorest_ev_share": "Gain of the poorest tenth (% of wealth)",
    "richest_ev_share": "Gain of the richest tenth (% of wealth)",
    "critical_tax_rate": "Critical tax rate (%)",
}
MEASURES = tuple(HEADLINES)[:6]  # drawn unless others are asked for
_FROM_ZERO = HEADLINES["price_level"], HEADLINES["real_volume"]
_NOISE = 1e-10
Show = str | Sequence[str] | None


class Outcome(NamedTuple):
    """One panel. `lines` has a row for each scenario, and a column under each line's label."""

    words: str
    lines: pd.DataFrame
    note: str = ""

    @property
    def is_share(self) -> bool:
        return self.name_and_unit[1].startswith("%")

    @property
    def is_log(self) -> bool:
        """If most values would otherwise lie flat against the axis."""
        values = self.lines.to_numpy(dtype=float)
        if (
            self.is_share
            or self.words == HEADLINES["real_volume"]
            or not ticks.spans_decades(values)
        ):
            return False
        return bool(np.nanmedian(values) < 0.1 * np.nanmax(values))

    @property
    def name_and_unit(self) -> tuple[str, str]:
        name, _, unit = self.words.removesuffix(")").rpartition(" (")
        return name, unit

    def each_line(self) -> list["Outcome"]:
        name, unit = self.name_and_unit
        return [
            Outcome(f"{name}: {label} ({unit})" if label else self.words, line.to_frame(""))
            for label, line in self.lines.items()
        ]

    def put_on(self, axis: Axis) -> None:
        """After the lines are drawn."""
        values = self.lines.to_numpy(dtype=float)
        ticks.numbers_on(axis, self.is_share, self.is_log)
        if is_flat(values) and np.isfinite(values).any() and (level := np.nanmax(values)):
            axis.axes.set_ylim(*sorted([0, 1.5 * level]))  # or rounding noise would fill the axis
        elif self.is_share and np.isfinite(values).any():
            axis.axes.axhline(0, color="#999999", linewidth=0.6, zorder=1)
        elif self.words in _FROM_ZERO and not self.is_log and np.isfinite(values).any():
            axis.axes.set_ylim(0, 1.05 * np.nanmax(values) or 1)


def is_flat(values: np.ndarray) -> bool:
    known = values[np.isfinite(values)]
    return not len(known) or bool(np.ptp(known) <= 1e-7 * np.abs(known).max() + _NOISE)


def notes_of(outcomes: Sequence[Outcome]) -> str:
    return " ".join(dict.fromkeys(one.note for one in outcomes if one.note))


def has_tokens(results: pd.DataFrame) -> bool:
    """Tokens have a value only where they are taxed back."""
    return "tax_revenue" not in results or not (results["tax_revenue"].max() <= 0)


def outcome_of(results: pd.DataFrame, lines: pd.DataFrame, words: str, note: str = "") -> Outcome:
    """Without rounding noise, and with prices in tokens only where there are tokens."""
    if "(tokens" in words and not has_tokens(results):
        words = f"{words.rpartition('(tokens')[0]}(relative)"
    elif "(tokens" in words and "tax_revenue" in results and (results["tax_revenue"] <= 0).any():
        note = f"{note} Scenarios without tokens have relative prices.".strip()
    lines = lines.astype(float).replace([np.inf, -np.inf], np.nan)
    is_share = Outcome(words, lines).is_share
    return Outcome(words, lines.mask(lines.abs() < _NOISE, 0.0) if is_share else lines, note)


def headline_outcome(results: pd.DataFrame, name: str) -> Outcome:
    return outcome_of(results, results[[name]].set_axis([""], axis=1), HEADLINES[name])


def is_recorded(results: pd.DataFrame, name: str) -> bool:
    """Without any equilibrium every column is blank, and its panel shows why."""
    solved = "price_level" in results and results["price_level"].notna().any()
    return name in results and bool(results[name].notna().any() or not solved)


def _measured(results: pd.DataFrame) -> list[str]:
    """Without tokens, the price level is only a choice of units."""
    names = [name for name in MEASURES if is_recorded(results, name)]
    return [name for name in names if name != "price_level" or has_tokens(results)] or names


def headline(results: pd.DataFrame) -> list[str]:
    """The usual measures that vary. If none does, the first stands for them."""
    if not (names := _measured(results)):
        raise InputError(f"The results have none of the columns {', '.join(MEASURES)}.")
    return [one for one in names if not is_flat(results[one].to_numpy(dtype=float))] or names[:1]


def unchanging(results: pd.DataFrame) -> str:
    """A sentence in place of the flat panels that `headline` leaves out."""
    said = []
    for name in [one for one in _measured(results) if one not in headline(results)]:
        outcome = headline_outcome(results, name)
        if abs(value := outcome.lines[""].max()) > 0:
            text = ticks.share(value, 3) if outcome.is_share else ticks.number(value)
            said.append(f"{outcome.name_and_unit[0].lower()} {text}")
    return f"The same throughout: {', '.join(said)}." if said else ""
