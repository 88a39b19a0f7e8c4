"""The outcomes that a study's page follows from point to point."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from tokeneq_cli.report.columns import Column, column_of
from tokeneq_cli.report.phrases import SAME, named, plain
from tokeneq_cli.report.studies.points import Points

# What each is called in a sentence, and what it means.
_WORDS = {
    "welfare_loss": (
        "the welfare loss",
        "what traders together lose, as a share of all wealth. Below zero they gain",
    ),
    "trade_lost": ("the share of trade lost", "the part of Walrasian trade that no longer happens"),
    "price_level": ("the price level", "what the average unit of goods costs, in tokens"),
    "real_volume": ("the real volume of trade", "all that is bought, at Walrasian prices"),
    "price_distortion": (
        "the price distortion",
        "the share of the supply's value that changed prices move between goods",
    ),
    "redistribution": ("the redistribution", "the share of all wealth that changes hands"),
}


class Measure(NamedTuple):
    name: str  # as the figures know it
    noun: str
    column: Column
    values: "pd.Series[float]"  # by point, without blanks
    meaning: str = ""

    @property
    def is_constant(self) -> bool:
        low, high = self.values.min(), self.values.max()
        return bool(high - low <= SAME * max(abs(low), abs(high)) + self.column.noise)


def measures_of(points: Points, prices: pd.DataFrame) -> list[Measure]:
    """Those that are zero or blank throughout, as the effects of no tax are, say nothing."""
    found = [*_headline(points.table, is_dated(prices))]
    if points.parameters and len(prices):  # a batch may mix economies
        found += _liveliest_price(points, prices)
    return [one for one in found if (one.values.abs() > one.column.noise).any()]


def is_dated(prices: pd.DataFrame) -> bool:
    return "period" in prices and bool(prices["period"].notna().any())


def _headline(table: pd.DataFrame, dated: bool) -> Iterator[Measure]:
    for name, (noun, meaning) in _WORDS.items():
        if name not in table:
            continue
        values, column = table[name].astype(float), column_of(name)
        if name == "price_level":
            values = values[table["tax_revenue"] > 0]  # or there are no tokens, and so no level
            if dated:
                noun = "the first period's price level"
                column = column._replace(heading="Price level, first period")
        yield Measure(name, noun, column, values.dropna(), meaning)


def _liveliest_price(points: Points, prices: pd.DataFrame) -> list[Measure]:
    """The good whose price varies most in proportion to the price level."""
    names = ["period", "good"] if is_dated(prices) else ["good"]
    relative = prices["price"] / prices[points.kind].map(points.table["price_level"])
    by_good = relative.groupby([prices[name] for name in names], sort=False)
    spreads = (1 - by_good.min() / by_good.max()).dropna().round(9)
    if len(spreads) < 2 or spreads.max() <= SAME:
        return []
    good = spreads.idxmax()
    parts = good if isinstance(good, tuple) else (good,)
    rows = (prices[names] == list(parts)).all(axis=1)
    values = relative[rows].set_axis(pd.Index(prices.loc[rows, points.kind]))
    level = "the first period's price level" if len(parts) > 1 else "the price level"
    noun = f"the relative price of {named(good)}"
    meaning = f"its price over {level}. No other varies more, in proportion"
    column = Column(f"Relative price of {plain(named(good))}")
    return [Measure(f"relative_price[{','.join(map(str, parts))}]", noun, column, values, meaning)]
