"""The opening of an equilibrium's page: the verdict, findings, caveats and headline figures.

They are drawn from `Facts`, which has one form whether the equilibrium was just solved or saved.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tokeneq.analysis.baselines import WALRASIAN
from tokeneq.analysis.incidence import MOST_TRADERS_NAMED
from tokeneq.analysis.welfare import ON_SAVING, Comparison
from tokeneq.equilibrium.assumptions import unmet_assumption
from tokeneq.equilibrium.check import TOLERANCE
from tokeneq.equilibrium.result import Equilibrium
from tokeneq.formats import SAME, counted, in_prose
from tokeneq.io.results.reading import SavedResult
from tokeneq.io.results.writing import summary_of
from tokeneq.io.tables.table import printable
from tokeneq.measures import EFFECTS, HEADLINES, MEASURES, YIELDS
from tokeneq.report.page import Finding, Headline
from tokeneq.report.text import (
    MOST_ROWS,
    NO_SHARE,
    bare,
    holders,
    named,
    sentences,
    share,
    some_of,
    verb,
)

_MOST_SAVED_ROWS = 2_000_000
_EXPLAINED = {WALRASIAN: f"{WALRASIAN} (the same economy with no tax, tokens or transfers)"}
NOT_RECHECKED = (
    "This page was made from saved files, which were not checked again. The command tokeneq "
    "verify does that."
)


@dataclass(frozen=True)
class Facts:
    """`summary` is as in summary.json. A saved result may lack any table, and the live objects."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    result: Equilibrium | None = None
    comparison: Comparison | None = None

    @classmethod
    def of_solved(
        cls, result: Equilibrium, comparison: Comparison | None, least_growth: float | None
    ) -> "Facts":
        economy, summary = result.economy, summary_of(result, comparison, None, None)
        # These may be infinite, which the saved summary cannot say.
        summary["critical_tax_rate"] = result.critical_tax_rate
        summary["least_growth_without_hoarding"] = least_growth
        tables = {
            "goods": _by_good(result, comparison),
            "positions": _positions(result.trades),
            "balance_sheets": result.balance_sheets,
            "welfare": result.welfare,
        }
        if economy.is_dated:
            tables["periods"] = result.periods
        if economy.firms is not None:
            tables |= {"firms": result.firms, "firm_trades": result.firm_trades}
        if result.outcome.trades.size <= MOST_ROWS:
            tables["allocation"] = _allocation_of(result.allocation)
        if comparison is not None:
            incidence = comparison.incidence
            summary |= comparison.summary | {"comparison_notes": comparison.notes}
            tables["welfare"] = result.welfare.join(comparison.by_trader)
            tables["incidence"] = incidence.by_trader
            tables |= {"deciles": incidence.by_decile, "groups": incidence.by_group}
        for name in ("positions", "balance_sheets", "welfare"):
            tables[name] = tables[name][economy.alive.ravel()]
        return cls(summary, tables, result, comparison)

    @classmethod
    def of_saved(cls, saved: SavedResult) -> "Facts":
        size = saved.summary["size"]
        rows = size["periods"] * size["traders"] * size["goods"]
        whole = {
            "balance_sheets",
            "welfare",
            "periods",
            "deciles",
            "groups",
            "firms",
            "firm_trades",
        }
        tables = {name: getattr(saved, name) for name in whole.intersection(saved.tables)}
        if "prices" in saved.tables:
            tables["goods"] = saved.prices.to_frame()
        if "allocation" in saved.tables and rows <= _MOST_SAVED_ROWS:
            tables["positions"] = _positions(saved.trades)
        if "allocation" in saved.tables and rows <= MOST_ROWS:
            tables["allocation"] = _allocation_of(saved.allocation)
        if "equivalent_variation" in (welfare := tables.get("welfare", pd.DataFrame())):
            lives = welfare.groupby("trader", sort=False)
            sums = lives[["wealth_before", "equivalent_variation"]].sum(min_count=size["periods"])
            tables["incidence"] = sums.rename(columns={"wealth_before": "wealth"})
            if "ev_share" in welfare:
                tables["incidence"]["ev_share"] = lives["ev_share"].first()
        summary, hoarded = saved.summary, tables.get("periods", pd.DataFrame()).get("hoarded")
        if "effects" in summary and "incidence" not in summary and hoarded is not None:
            # An older summary, without the incidence, lacks this note too.
            some = hoarded.max() > TOLERANCE * tables["periods"]["tokens_issued"].max()
            if some and not summary["policy"]["loans"]:
                notes = [ON_SAVING, *summary.get("comparison_notes", ())]
                summary = summary | {"comparison_notes": notes}
        return cls(summary, tables)

    def columns(self, table: str, *names: str) -> pd.DataFrame | None:
        """Those of the named columns that are known; None if there are none."""
        frame = self.tables.get(table, pd.DataFrame())
        known = [name for name in names if name in frame]
        return frame[known] if known else None

    def column(self, table: str, name: str) -> "pd.Series[float]":
        """Without blanks, and so empty if it is not known."""
        frame = self.columns(table, name)
        return pd.Series(dtype=float) if frame is None else frame[name].dropna()

    def effect(self, name: str) -> float | None:
        found: float | None = self.summary.get("effects", {}).get(name)
        return found

    @property
    def against(self) -> str:
        return printable(self.summary.get("against", WALRASIAN))

    @property
    def is_survey(self) -> bool:
        """Whether traders are so many that they are spoken of by shares and groups."""
        return bool(self.summary["size"]["traders"] > MOST_TRADERS_NAMED)

    @property
    def has_tokens(self) -> bool:
        return not self.summary["relative_prices"]

    @property
    def is_endless(self) -> bool:
        return bool(self.summary["policy"].get("horizon") == "endless")

    @property
    def period_count(self) -> int:
        return int(self.summary["size"]["periods"])

    @property
    def price_unit(self) -> str | None:
        """None where prices are only scaled to sum to 1."""
        numeraire = self.summary["policy"].get("numeraire")
        return "tokens" if self.has_tokens else numeraire and f"units of {named(numeraire)}"

    @cached_property
    def first_period(self) -> str:
        """Words for the time of the price level, which are empty if there is only one time."""
        if self.period_count == 1:
            return "in the first period" * self.is_endless
        first = self.tables["goods"].index[0][0] if "goods" in self.tables else None
        period = "the first period" if first is None else f"period {named(first)}"
        return f"in {period}{' of the first cycle' * self.is_endless}"

    @property
    def all_periods(self) -> str:
        """Words for the time of the totals."""
        if self.period_count == 1:
            return "in the first period" * self.is_endless
        both = "both" if self.period_count == 2 else f"all {self.period_count:,}"
        return f"over {both} periods{' of the first cycle' * self.is_endless}"


def explained(against: str) -> str:
    return _EXPLAINED.get(against, against)


def verdict(facts: Facts) -> str:
    kind = "in which tokens have a value" if facts.has_tokens else "without tokens"
    effects = []
    if (lost := facts.effect("trade_lost")) is not None:
        effects.append(_trade_effect(lost))
    if (loss := facts.effect("welfare_loss")) is not None:
        effects.append(_welfare_effect(loss))
    compared = f"Compared with {explained(facts.against)}, {', and '.join(effects)}."
    on_yields = printable(facts.summary.get("on_yields", ""))
    opening = on_yields or f"This economy has an equilibrium {kind}."
    return sentences(opening, compared * bool(effects))


def findings(facts: Facts) -> list[Finding]:
    return [
        Finding("Who gains and loses", _on_gains(facts)),
        Finding("Prices", _on_prices(facts)),
        Finding("Trade", _on_trade(facts)),
        Finding("Firms", _on_firms(facts)),
        Finding("The tax", _on_tax(facts)),
        Finding("Over time", _on_time(facts)),
        Finding("Is it unique?", _on_uniqueness(facts)),
    ]


def caveats(facts: Facts) -> Iterator[str]:
    summary = facts.summary
    incidence = summary.get("incidence", {})
    notes = [*summary["notes"], *summary.get("comparison_notes", ()), *incidence.get("notes", ())]
    yield from map(printable, dict.fromkeys(notes))
    if summary.get("calibration_notes"):
        yield "This economy was fitted to data, under assumptions that are listed below."
    if facts.result is None:
        if "effects" not in summary and facts.has_tokens:
            yield "No comparison with Walrasian exchange was saved, so its effects are not shown."
        yield NOT_RECHECKED


def headlines(facts: Facts) -> Iterator[Headline]:
    def scope(unit: str, time: str) -> str:
        return f"{unit}, {time}" if time else unit

    for name in HEADLINES:
        if name in EFFECTS and (value := facts.effect(name)) is not None:
            measure = MEASURES[name]
            label = measure.if_negative if value < -NO_SHARE else measure.label
            yield Headline(label, share(abs(value)), scope(measure.unit, facts.all_periods))
    if facts.price_unit:
        unit = scope(f"{facts.price_unit} for the average unit", facts.first_period)
        yield Headline(MEASURES["price_level"].label, in_prose(facts.summary["price_level"]), unit)
    if (volume := facts.summary.get("real_volume")) is not None:
        unit = scope("average units of goods are traded", facts.all_periods)
        yield Headline(MEASURES["real_volume"].label, in_prose(volume), unit)


def _opening(time: str) -> str:
    return f"{time}, " if time else ""


def _on_prices(facts: Facts) -> str:
    level = f"{in_prose(facts.summary['price_level'])} {facts.price_unit}"
    level += " before tax" * (facts.has_tokens and facts.summary["policy"]["tax_on"] == "purchases")
    each = " in each period" * (facts.period_count > 1)
    parts = [
        f"{_opening(facts.first_period)}the average unit of goods costs {level}."
        if facts.price_unit
        else f"Only relative prices exist, and here they are scaled to sum to 1{each}."
    ]
    if len(changes := facts.column("goods", "price_change")):
        parts.append(_against_prices_of(facts.against, changes, len(facts.tables["goods"])))
    elif len(prices := facts.column("goods", "price")) > 1:
        parts.append(_dearest_and_cheapest(facts, prices))
    if not len(changes) and (moved := facts.effect("price_distortion")):
        parts.append(
            f"Against {facts.against}, changed prices move {share(moved)} of the value of "
            "the supply from some goods to others."
        )
    return sentences(*parts)


def _against_prices_of(other: str, changes: "pd.Series[float]", goods: int) -> str:
    among = f"among the goods that are not free under {other}, " * (len(changes) < goods)
    if not changes.any():
        return f"{among}relative prices are the same as under {other}."
    moves = []
    for side, way in ((1, "rise"), (-1, "fall")):
        if (most := (side * changes).max()) > 0:
            goods_there = holders(side * changes, most, NO_SHARE)
            moves.append(f"{way}s most for {some_of(goods_there)} (by {share(most)})")
    against = f"compared with {other} at the same price level"
    return f"{among}{against}, the price {' and '.join(moves)}."


def _dearest_and_cheapest(facts: Facts, prices: "pd.Series[float]") -> str:
    if facts.period_count > 1:
        prices = prices.loc[prices.index[0][0]]
    when = _opening(facts.first_period) * (facts.period_count > 1)
    dearest, cheapest = holders(prices, prices.max()), holders(prices, prices.min())
    if len(dearest) == len(prices):
        return f"{when}all goods have the same price." * (len(prices) > 1)
    return (
        f"{when}a unit costs from {in_prose(prices.min())} for {some_of(cheapest)} to "
        f"{in_prose(prices.max())} for {some_of(dearest)}."
    )


def _trade_effect(lost: float) -> str:
    if abs(lost) <= NO_SHARE:
        return "there is just as much trade"
    if lost == 1:
        return "all trade stops"
    return f"there is {share(abs(lost))} {'less' if lost > 0 else 'more'} trade"


def _on_trade(facts: Facts) -> str:
    parts, traded = [], facts.column("goods", "share_traded")
    if (lost := facts.effect("trade_lost")) is not None:
        when = f" {facts.all_periods}" * (facts.period_count > 1)
        parts.append(
            f"With goods valued at the prices of {facts.against}, {_trade_effect(lost)}{when}."
        )
    changes = facts.column("goods", "trade_change")
    if len(changes) > 1 and changes.min() < 0:
        hit = holders(changes, changes.min(), NO_SHARE)
        if changes.min() == -1 and lost != 1:
            parts.append(f"It stops altogether for {some_of(hit)}.")
        elif len(hit) < len(changes):
            parts.append(f"It falls most for {some_of(hit)} (by {share(-changes.min())}).")
    elif len(traded) and traded.any():
        most = holders(traded, traded.max(), NO_SHARE)
        if len(most) == len(traded):
            parts.append(f"Of every good, {share(traded.max())} of the supply changes hands.")
        else:
            parts.append(
                f"The share of the supply that changes hands is highest for {some_of(most)}: "
                f"{share(traded.max())}."
            )
    return sentences(*parts, _on_idle_traders(facts))


def _on_idle_traders(facts: Facts) -> str:
    if (positions := facts.tables.get("positions")) is None:
        return ""
    active = positions.any(axis=1).groupby("trader", sort=False).any()
    if active.all():
        return "Every trader buys or sells something."
    if not active.any():
        return "Nobody trades."
    idle = active.index[~active]
    if facts.is_survey:
        return f"Of the traders, {share(len(idle) / len(active))} trade nothing."
    return f"{verb(idle, 'Traders', 'Trader')} {some_of(idle)} {verb(idle, 'trade')} nothing."


def _on_firms(facts: Facts) -> str:
    if (firms := facts.tables.get("firms")) is None:
        return ""
    by_firm = firms.groupby("firm", sort=False)[["activity", "sales"]].sum()
    idle, sales = by_firm.index[by_firm["activity"] == 0], by_firm["sales"]
    if not sales.any():
        return "No firm sells anything."
    running = "Every firm runs"
    if len(idle):
        running = f"{some_of(idle)} {verb(idle, 'stay')} idle, and the others run"
    largest = holders(sales, sales.max())
    return sentences(
        f"{running}, at no profit.",
        f"The largest {verb(largest, 'are', 'is')} {some_of(largest)}, with "
        f"{share(sales.max() / sales.sum())} of firms' sales{' each' * (len(largest) > 1)}."
        * (len(sales) - len(idle) > 1),
    )


def _on_tax(facts: Facts) -> str:
    if not facts.has_tokens:
        return ""
    revenue, volume = facts.summary["tax_revenue"], facts.summary["trade_volume"]
    parts = [
        f"{_opening(facts.all_periods)}the tax takes back {in_prose(revenue)} "
        f"tokens, on trade worth {in_prose(volume)} tokens at quoted prices."
    ]
    if "revenue_share" in facts.summary:
        raised, reached = (share(facts.summary[name]) for name in YIELDS)
        parts.append(
            f"In real terms it raises {raised} of the endowments' value, and it reaches {reached} "
            "of what traders hold."
        )
    critical = facts.summary.get("critical_tax_rate")
    if critical is not None and math.isinf(critical):
        parts.append("No rate is so high that it would stop all trade.")
    elif critical is not None:
        parts.append(
            f"The critical rate is {share(critical, digits=5)}. It is proved that tokens "
            "have no value at that rate or above."
        )
    return sentences(*parts)


def _on_time(facts: Facts) -> str:
    if "periods" not in facts.tables or not facts.price_unit:
        return ""
    parts = [
        _course(facts.column("periods", name), what)
        for name, what in (("inflation", "inflation"), ("interest_rate", "the interest rate"))
    ]
    if facts.has_tokens and facts.summary["policy"]["token_life"] == "durable":
        hoards, issued = (facts.column("periods", name) for name in ("hoarded", "tokens_issued"))
        parts.append(_on_hoards(hoards[hoards > NO_SHARE * issued.max()], len(hoards)))
    growth = facts.summary.get("least_growth_without_hoarding")
    if growth is not None and math.isinf(growth):
        parts.append("No growth in the issue of tokens would stop all hoarding.")
    elif growth is not None and growth > -1:
        parts.append(
            "The least growth in the issue of tokens at which nobody hoards is "
            f"{share(growth, digits=4)} a period."
        )
    return sentences(*parts)


def _course(rates: "pd.Series[float]", what: str) -> str:
    if rates.empty:
        return ""
    lowest, highest = (holders(rates, end, NO_SHARE) for end in (rates.min(), rates.max()))
    if len(lowest) == len(rates):
        return f"{what} is {share(rates.min())} in {_periods(lowest)}."
    return (
        f"{what} ranges from {share(rates.min())} in {_periods(lowest)} to {share(rates.max())} "
        f"in {_periods(highest)}."
    )


def _periods(names: pd.Index) -> str:
    return f"{verb(names, 'periods', 'period')} {some_of(names, say=named)}"


def _on_hoards(hoards: "pd.Series[float]", periods: int) -> str:
    if hoards.empty:
        return "Nobody hoards tokens."
    most, when = in_prose(hoards.max()), _periods(holders(hoards, hoards.max()))
    if len(hoards) == 1:
        return f"Traders hoard {most} tokens at the end of {when}."
    return (
        f"Tokens are hoarded in {len(hoards):,} of {counted(periods, 'period')}, and most at the "
        f"end of {when}: {most} tokens."
    )


def _welfare_effect(loss: float) -> str:
    if abs(loss) <= NO_SHARE:
        return "traders together neither gain nor lose"
    way = "lose" if loss > 0 else "gain"
    return f"traders together {way} the equivalent of {share(abs(loss))} of their wealth"


def _on_gains(facts: Facts) -> str:
    if "incidence" in facts.summary:
        return printable(" ".join(facts.summary["incidence"]["findings"]))
    # An older summary has no findings, but its tables have the amounts.
    gains, parts = facts.column("incidence", "equivalent_variation"), []
    noise = SAME * facts.column("incidence", "wealth").mean()
    for side, what in ((1, "gain"), (-1, "loss")):
        if (most := (side * gains).max()) > noise:
            whose = some_of(holders(side * gains, most))
            amount = f"{in_prose(most)} average units of goods"
            parts.append(f"The largest {what} per member is worth {amount}, for {whose}.")
    return sentences(*parts)


def _on_uniqueness(facts: Facts) -> str:
    unique = facts.summary.get("unique")
    if unique:
        ratios = "prices" if facts.has_tokens else "relative prices"
        return (
            f"Yes. It is proved that every equilibrium has these holdings, and these {ratios} "
            "for the goods that are traded."
        )
    if unique is False:
        return "No. Other equilibria exist, and what this page says need not hold for them."
    why = "No proof was saved with the result."
    if facts.result is not None:
        why = f"The proof does not apply, as {unmet_assumption(facts.result.economy)}."
    return f"Not known. {why} The command tokeneq solve --all searches for other equilibria."


def _by_good(result: Equilibrium, comparison: Comparison | None) -> pd.DataFrame:
    """Quantities are totals over all members and firms."""
    supplies = [market.supply for market in result.economy.markets] + result.of_firms.sold.sum(1)
    goods = result.prices.to_frame()
    goods["supply"], goods["traded"] = result.by_good(supplies, ""), _traded(result)
    goods["share_traded"] = _ratio(goods["traded"], goods["supply"])
    if comparison is not None:
        goods["walrasian_price"] = comparison.walrasian_prices
        goods["price_change"] = _change(goods["price"], goods["walrasian_price"])
        traded = _traded(comparison.walrasian)
        goods["walrasian_traded"] = traded.where(traded > 1e-12 * goods["supply"], 0.0)
        goods["trade_change"] = _change(goods["traded"], goods["walrasian_traded"])
    return goods.join(_chief_traders(result))


def _traded(result: Equilibrium) -> "pd.Series[float]":
    return result.by_good(result.bought + result.of_firms.bought.sum(axis=1), "")


def _ratio(part: "pd.Series[float]", whole: "pd.Series[float]") -> "pd.Series[float]":
    return part / whole.where(whole > 0)


def _change(new: "pd.Series[float]", old: "pd.Series[float]") -> "pd.Series[float]":
    change = _ratio(new, old) - 1
    return change.mask(change.abs() < SAME, 0.0)


def _chief_traders(result: Equilibrium) -> pd.DataFrame:
    """For as many goods as a table shows."""
    economy, counts = result.economy, result.economy.markets[0].counts
    offered = economy.dated(economy.goods).get_indexer(result.prices.index[:MOST_ROWS])
    rows = []
    for period, good in zip(*np.divmod(offered, economy.shape[2]), strict=True):
        bought = counts * result.outcome.trades[period, :, good]
        rows.append([_most(economy.traders, side * bought) for side in (1, -1)])
    return pd.DataFrame(rows, result.prices.index[:MOST_ROWS], ["chief_buyer", "chief_seller"])


def _most(traders: pd.Index, amounts: Any) -> str | None:
    most = amounts.max()
    return some_of(traders[amounts >= most * (1 - SAME)], 1, bare) if most > 0 else None


def _positions(trades: pd.DataFrame) -> pd.DataFrame:
    values = trades.to_numpy()
    counts = {"goods_bought": (values > 0).sum(axis=1), "goods_sold": (values < 0).sum(axis=1)}
    return pd.DataFrame(counts, trades.index)


def _allocation_of(long: pd.DataFrame) -> pd.DataFrame:
    """Without the goods that a trader neither owns nor buys."""
    amounts = long.set_index([name for name in ("period", "trader", "good") if name in long])
    return amounts[amounts.any(axis=1)]
