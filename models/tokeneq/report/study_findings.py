"""What can be said of a study or a trace, in sentences and tables.

`PointTable` holds its scenarios or steps, and says where some of them lie. A `Response` is a
measure that is followed from point to point. On these rest four kinds of finding: what moves with
what, who gains and who loses, which scenarios have no equilibrium, and how far a sample spreads.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tokeneq.analysis.incidence import MOST_TRADERS_NAMED
from tokeneq.arrays import Floats
from tokeneq.economy.parameters import noun as parameter_noun
from tokeneq.formats import SAME, amount, counted
from tokeneq.measures import HEADLINES, MEASURES, is_share
from tokeneq.report.equilibrium import decile_name
from tokeneq.report.page import Finding, Section
from tokeneq.report.text import (
    MOST_ROWS,
    NO_SHARE,
    ColumnFormat,
    PageTable,
    column_of,
    grid_of,
    holders,
    isolated,
    joined,
    named,
    plain,
    sentences,
    share,
    some_of,
    table,
    verb,
)

_MOST_STRETCHES = 3
_MOST_OPEN = 12
_STAY, _MOST_LISTED = frozenset({"stay"}), 4
_VERBS = {
    frozenset({"rise"}): ("rise", "rises"),
    frozenset({"fall"}): ("fall", "falls"),
    frozenset({"rise", "stay"}): ("rise or stay the same", "rises or stays the same"),
    frozenset({"fall", "stay"}): ("fall or stay the same", "falls or stays the same"),
    _STAY: ("do not change", "does not change"),
}
_BOTH_WAYS = "rise in some places and fall in others", "rises in some places and falls in others"
_MOST_TOLD = 2  # of those who gain at some points and lose at others
ON_TRADERS, ON_GROUPS, ON_DECILES = "Who gains and loses", "By group", "Rich and poor"  # topics
_QUANTILES = {0.05: "5th", 0.25: "25th", 0.5: "Median", 0.75: "75th", 0.95: "95th"}
_WEAKEST, _STANDARD_ERRORS = 0.3, 3.0  # of a correlation that is worth a mention


def noun(parameter: str) -> str:
    return parameter_noun(parameter, named)


def heading(parameter: str) -> str:
    return sentences(plain(noun(parameter)).removeprefix("the "))


@dataclass(frozen=True)
class PointTable:
    """`table` has a row for each scenario or step. Those of a batch have no `parameters`."""

    table: pd.DataFrame
    parameters: list[str]

    @property
    def kind(self) -> str:
        return str(self.table.index.name)

    @property
    def _in(self) -> str:
        return "at" if self.kind == "step" else "in"

    @property
    def mixes_economies(self) -> bool:
        return "economy" in self.table and self.table["economy"].nunique() > 1

    def is_number(self, parameter: str) -> bool:
        return pd.api.types.is_numeric_dtype(self.table[parameter])

    @cached_property
    def _digits(self) -> dict[str, int]:
        return {}

    def column(self, parameter: str, more_digits: int = 0) -> ColumnFormat:
        return ColumnFormat(
            heading(parameter), lambda value: self.value(parameter, value, more_digits)
        )

    def value(self, parameter: str, value: Any, more_digits: int = 0) -> str:
        if not self.is_number(parameter):
            return named(value)
        if parameter not in self._digits:
            self._digits[parameter] = _digits_for(self.table[parameter])
        digits = self._digits[parameter] + more_digits
        return share(value, digits=digits) if is_share(parameter) else amount(value, digits)

    def place(self, key: Any) -> str:
        """One point, in a table's cell."""
        if not self.parameters:
            return isolated(key)
        values = (
            f"{noun(name).removeprefix('the ')} = {self.value(name, self.table.loc[key, name])}"
            for name in self.parameters
        )
        return f"step {key}, " * (self.kind == "step") + ", ".join(values)

    def at(self, keys: pd.Index) -> str:
        """Some points, in a sentence: "where the tax rate is 10% to 30%"."""
        if len(keys) == len(self.table) > 1:
            return f"{self._in} every {self.kind}"
        if not self.parameters:
            return f"in {some_of(keys)}"
        if len(keys) > 1 and (exact := self.exactly(keys)):
            return exact
        first = self.table.loc[keys[0]]
        values = (f"{noun(name)} is {self.value(name, first[name])}" for name in self.parameters)
        more = len(keys) - 1
        step = f" (step {keys[0]})" * (self.kind == "step")
        others = f", and at {more:,} other point{'s' * (more > 1)}" * bool(more)
        return f"where {joined(values)}{step}{others}"

    def exactly(self, keys: pd.Index) -> str | None:
        """If one parameter, or bounds on several, tell these points from all the others."""
        inside = self.table.index.isin(keys)
        for name in self.parameters:
            tried = pd.Series(inside, self.table[name].to_numpy()).groupby(level=0)
            if (tried.any() != (chosen := tried.all())).any():
                continue
            if not self.is_number(name):
                return f"where {noun(name)} is {self.span(name, chosen.index[chosen])}"
            edges = np.flatnonzero(np.diff([0, *chosen.astype(int), 0])).reshape(-1, 2)
            if len(edges) <= _MOST_STRETCHES:
                stretches = (self.span(name, chosen.index[first:end]) for first, end in edges)
                return f"where {noun(name)} is {' or '.join(stretches)}"
        bounds, within = self._bounds(keys)
        return bounds if within == len(keys) else None

    def _bounds(self, keys: pd.Index) -> tuple[str, int]:
        """The least box round some points, and how many lie in it."""
        clauses, within = [], np.ones(len(self.table), dtype=bool)
        for name in self.parameters:
            values, own = self.table[name], self.table.loc[keys, name]
            is_in = (
                values.between(own.min(), own.max()) if self.is_number(name) else values.isin(own)
            )
            if not is_in.all():
                within &= is_in.to_numpy(bool)
                clauses.append(f"{noun(name)} is {self.span(name, own)}")
        return f"where {joined(clauses)}" if clauses else "", int(within.sum())

    def region(self, keys: pd.Index) -> str:
        """Where any number of points lie, as nearly as a clause can say."""
        if len(keys) in (1, len(self.table)) or not self.parameters or self.exactly(keys):
            return self.at(keys)
        bounds, within = self._bounds(keys)
        return f"{self._in} {len(keys):,} of the {within:,} {self.kind}s {bounds}".rstrip()

    def span(self, parameter: str, values: Any) -> str:
        if not self.is_number(parameter):
            return " or ".join(map(named, sorted(set(values))))
        ends = (self.value(parameter, end) for end in (min(values), max(values)))
        return " to ".join(dict.fromkeys(ends))


def _digits_for(values: "pd.Series[float]") -> int:
    """Four, or more where the values are close together."""
    spread, size = values.max() - values.min(), values.abs().max()
    return int(np.clip(np.ceil(np.log10(size / spread)) + 3, 4, 12)) if spread > 0 else 6


class Response(NamedTuple):
    name: str  # as the figures know it
    noun: str
    column: ColumnFormat
    values: "pd.Series[float]"  # by point, without blanks
    meaning: str = ""

    @property
    def is_constant(self) -> bool:
        low, high = self.values.min(), self.values.max()
        return bool(high - low <= SAME * max(abs(low), abs(high)) + self.column.noise)


def responses_of(points: PointTable, prices: pd.DataFrame) -> list[Response]:
    """Those that are zero or blank throughout, as the effects of no tax are, say nothing."""
    found = [*_headline(points.table, is_dated(prices))]
    if points.parameters and len(prices):  # a batch may mix economies
        found += _liveliest_price(points, prices)
    return [one for one in found if (one.values.abs() > one.column.noise).any()]


def is_dated(prices: pd.DataFrame) -> bool:
    return "period" in prices and bool(prices["period"].notna().any())


def _headline(table: pd.DataFrame, dated: bool) -> Iterator[Response]:
    for name in (one for one in HEADLINES if one in table):
        values, column, measure = table[name].astype(float), column_of(name), MEASURES[name]
        called = measure.noun
        if name == "price_level":
            values = values[table["tax_revenue"] > 0]  # or there are no tokens, and so no level
            if dated:
                called = "the first period's price level"
                column = column._replace(heading="Price level, first period")
        yield Response(name, called, column, values.dropna(), measure.meaning)


def _liveliest_price(points: PointTable, prices: pd.DataFrame) -> list[Response]:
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
    called = f"the relative price of {named(good)}"
    meaning = f"its price over {level}. No other varies more, in proportion"
    column = ColumnFormat(f"Relative price of {plain(named(good))}")
    name = f"relative_price[{','.join(map(str, parts))}]"
    return [Response(name, called, column, values, meaning)]


def by_point(
    points: PointTable,
    title: str,
    frame: pd.DataFrame,
    remark: str = "",
    own: Mapping[str, ColumnFormat] | None = None,
    parameters: Sequence[str] | None = None,
    more_digits: int = 0,
) -> PageTable | None:
    """Each row begins with its parameters. All text in the frame is taken to be the user's."""
    parameters = list(points.parameters if parameters is None else parameters)
    shown = pd.concat([points.table.loc[frame.index, parameters], frame], axis=1)
    for name in shown.select_dtypes(exclude="number"):
        shown[name] = shown[name].astype(object).map(isolated, na_action="ignore")
    columns = {name: points.column(name, more_digits) for name in parameters}
    return table(
        title, shown, remark, own={**columns, **(own or {})}, extremes=False, most_open=_MOST_OPEN
    )


def shapes(lines: Floats, noise: float) -> set[str]:
    """Of rows of values with gaps: rise (and never fall), fall, stay or turn."""
    lines = lines[np.isfinite(lines).sum(axis=1) > 1]
    slack = SAME * np.abs(lines) + noise
    rises = (lines > np.fmin.accumulate(lines, axis=1) + slack).any(axis=1)
    falls = (lines < np.fmax.accumulate(lines, axis=1) - slack).any(axis=1)
    return set(np.array(["stay", "rise", "fall", "turn"])[rises + 2 * falls].tolist())


def _shapes_along(points: PointTable, parameter: str, measure: Response) -> set[str]:
    """With the other parameters held at each of their combinations in turn."""
    table = points.table.loc[measure.values.index, points.parameters]
    others = [name for name in points.parameters if name != parameter]
    line = table.groupby(others).ngroup().to_numpy() if others else np.zeros(len(table), int)
    place = table.groupby(parameter).ngroup().to_numpy()
    lines = np.full((line.max() + 1, place.max() + 1), np.nan)
    lines[line, place] = measure.values
    return shapes(lines, measure.column.noise)


def on_each_parameter(points: PointTable, measures: list[Response]) -> Iterator[Finding]:
    fixed = ", with the rest held fixed" * (len(points.parameters) > 1)
    for parameter in points.parameters:
        yield Finding(heading(parameter), effects_of(points, parameter, measures, fixed))


def effects_of(
    points: PointTable, parameter: str, measures: list[Response], aside: str = ""
) -> str:
    alike, is_number = defaultdict(list), points.is_number(parameter)
    for measure in measures:
        if found := frozenset(_shapes_along(points, parameter, measure)):
            changes = not is_number and found != _STAY
            verbs = ("can change", "can change") if changes else _VERBS.get(found, _BOTH_WAYS)
            alike[verbs].append(measure.noun)
    clauses: list[str] = []
    for verbs, nouns in sorted(alike.items(), key=lambda pair: pair[0] == _VERBS[_STAY]):
        is_last = len(clauses) == len(alike) - 1 and sum(map(len, alike.values())) == len(measures)
        if is_last and len(nouns) > _MOST_LISTED:
            clauses.append(f"the {'other ' * bool(clauses)}outcomes in the report {verbs[0]}.")
        else:
            clauses.append(f"{joined(nouns)} {verb(nouns, *verbs)}.")
    if not clauses:
        return ""
    moves = f"As {noun(parameter)} {'rises' if is_number else 'changes'}{aside}"
    return sentences(f"{moves}, {clauses[0]}", *clauses[1:])


def on_each_measure(
    points: PointTable, measures: list[Response], ordered: bool
) -> Iterator[Finding]:
    """`ordered` says that the points lie along one numeric parameter, without turning back."""
    for measure in measures:
        text = _course(points, measure) if ordered else _range(points, measure)
        yield Finding(measure.column.heading, sentences(text))


def _course(points: PointTable, measure: Response) -> str:
    (parameter,), values = points.parameters, measure.values
    shape = _shapes_along(points, parameter, measure)
    if shape not in ({"rise"}, {"fall"}):
        return _range(points, measure)
    along = points.table.loc[values.index, parameter]
    first, last = along.idxmin(), along.idxmax()
    return (
        f"{measure.noun} {shape.pop()}s from {measure.column.show(values[first])} to "
        f"{measure.column.show(values[last])} as {noun(parameter)} goes from "
        f"{points.span(parameter, along)}."
    )


def _range(points: PointTable, measure: Response) -> str:
    values, (_, show, noise) = measure.values, measure.column
    if measure.is_constant:
        return f"{measure.noun} is {show(values.iloc[0])} {points.region(values.index)}."
    low, high = (
        f"({show(end)}) {points.at(holders(values, end, noise))}"
        for end in (values.min(), values.max())
    )
    return f"{measure.noun} is lowest {low}, and highest {high}."


class GainsByScenario(NamedTuple):
    """Both tables have a row for each trader, group or decile, and a column for each point."""

    shares: pd.DataFrame  # of wealth
    signs: pd.DataFrame  # known even for someone who has no wealth

    @classmethod
    def of(cls, points: PointTable, long: pd.DataFrame, who: str) -> "GainsByScenario":
        lives = long.groupby([who, points.kind], sort=False)
        amounts = lives["equivalent_variation"]
        variations = amounts.sum().where(amounts.count() == amounts.size())
        shares = lives["ev_share"].first().astype(float)
        size = variations.abs().groupby(points.kind).transform("max")
        of_amounts = _signs(variations / size.clip(lower=1))
        signs = _signs(shares).fillna(of_amounts)
        rows = variations.index.unique(who)
        solved = points.table.index[points.table["price_level"].notna()]
        wide = (values.unstack(points.kind) for values in (shares, signs))
        return cls(*(one.reindex(index=rows, columns=solved).astype(float) for one in wide))

    @property
    def is_idle(self) -> bool:
        return not (self.signs.abs() > 0).any(axis=None)


def _signs(shares: "pd.Series[float]") -> "pd.Series[float]":
    return pd.Series(np.sign(shares) * (shares.abs() > NO_SHARE), dtype=float)


def on_gains(
    points: PointTable, traders: GainsByScenario, groups: GainsByScenario, deciles: GainsByScenario
) -> Iterator[Finding]:
    if traders.is_idle:
        return
    # In different economies, one name is not one trader.
    sides = () if points.mixes_economies else _sides(points, traders)
    if len(traders.shares) > MOST_TRADERS_NAMED:
        gaining = points.table["share_gaining"].dropna().astype(float)
        who = Response("", "the share who gain", column_of("share_gaining"), gaining)
        yield Finding(ON_TRADERS, sentences(_range(points, who)) if len(gaining) else "")
    else:
        yield Finding(ON_TRADERS, sentences(*sides, *_records(points, traders)))
    if not groups.is_idle:
        sides = () if points.mixes_economies else _sides(points, groups)
        yield Finding(ON_GROUPS, sentences(*sides) or sentences(*_records(points, groups)))
    if not deciles.is_idle:
        yield Finding(ON_DECILES, _on_rich_and_poor(points, deciles.shares))


def _always(known: pd.DataFrame) -> str:
    return "wherever that is known" if known.isna().any(axis=None) else "throughout"


def _sides(points: PointTable, by_scenario: GainsByScenario) -> Iterator[str]:
    signs = by_scenario.signs
    gains, losses, known = (test.sum(axis=1) for test in (signs > 0, signs < 0, signs.notna()))
    always = _always(signs)
    for chosen, plural, singular in (
        ((gains == known) & (gains > 0), f"gain {always}", f"gains {always}"),
        ((losses == known) & (losses > 0), f"lose {always}", f"loses {always}"),
        ((gains < known) & (gains > 0) & (losses == 0), *_at_times("gain", "lose")),
        ((losses < known) & (losses > 0) & (gains == 0), *_at_times("lose", "gain")),
    ):
        if len(names := signs.index[chosen]):
            yield f"{some_of(names)} {verb(names, plural, singular)}."
    torn = signs.index[(gains > 0) & (losses > 0)]
    if len(torn) > _MOST_TOLD:
        yield f"{some_of(torn)} gain at some points and lose at others."
        return
    for name in torn:
        own = signs.loc[name]
        up, down = (points.region(own.index[own == side]) for side in (1, -1))
        yield f"{named(name)} gains {up}, and loses {down}."


def _at_times(does: str, never: str) -> tuple[str, str]:
    return f"{does} at some points and never {never}", f"{does}s at some points and never {never}s"


def _records(points: PointTable, by_scenario: GainsByScenario) -> Iterator[str]:
    for side, what in ((1, "gain"), (-1, "loss")):
        shares = side * by_scenario.shares
        if (most := (best := shares.max(axis=1).dropna()).max()) > NO_SHARE:
            who = holders(best, most, NO_SHARE)
            where = points.at(holders(shares.loc[who[0]].dropna(), most, NO_SHARE))
            tied = f". It is matched by {some_of(who[1:])}" if len(who) > 1 else ""
            yield (
                f"The largest {what}, as a share of wealth, is {share(most)}: for {named(who[0])} "
                f"{where}{tied}."
            )


def _on_rich_and_poor(points: PointTable, shares: pd.DataFrame) -> str:
    signs, parts = _signs(shares.T[1] - shares.T[10]).dropna(), list[str]()
    ways = {1: "better than", -1: "worse than", 0: "the same as"}
    for sign, way in ways.items():
        if (chosen := signs == sign).any():
            where = (
                _always(shares.loc[[1, 10]]) if chosen.all() else points.region(signs.index[chosen])
            )
            who = "it" if parts else "as a share of its wealth, the poorest tenth"
            parts.append(f"{who} fares {way} the richest {where}.")
    return sentences(*parts)


def tables_of_gains(
    points: PointTable, traders: GainsByScenario, groups: GainsByScenario, deciles: GainsByScenario
) -> list[PageTable | None]:
    if points.mixes_economies:
        return []
    return [
        _table_of_gains("By trader", points, traders)
        if len(traders.shares) <= MOST_TRADERS_NAMED
        else None,
        _table_of_gains("By group", points, groups),
        _table_of_gains("By decile of wealth", points, deciles, decile_name),
    ]


def _table_of_gains(
    title: str,
    points: PointTable,
    by_scenario: GainsByScenario,
    rename: Callable[[Any], str] | None = None,
) -> PageTable | None:
    if by_scenario.is_idle:
        return None
    shares, signs = by_scenario
    frame = pd.DataFrame({"gains": (signs > 0).sum(axis=1), "losses": (signs < 0).sum(axis=1)})
    shown = shares.head(MOST_ROWS).dropna(how="all")
    for name, side in (("worst", -1), ("best", 1)):
        frame[name] = side * (side * shares).max(axis=1)
        frame[f"{name}_at"] = (
            (side * shown).idxmax(axis=1).map(points.place) if len(shown) else None
        )
    if rename is not None:
        frame = frame.rename(index=rename)
    remark = (
        f"The number of {points.kind}s with a gain and with a loss, and the worst and best outcome "
        f"as a share of wealth. Of {points.kind}s that tie, one is given."
    )
    own = {name: column_of("ev_share")._replace(heading=name.title()) for name in ("worst", "best")}
    return table(title, frame, remark, own=own)


class _GapWords(NamedTuple):
    topic: str
    tally: str
    sentence: str


_GAPS = {
    "no_monetary_equilibrium": _GapWords(
        "None exists (proved)",
        "In {}, it is proved that no equilibrium gives tokens a value.",
        "{}, it is proved that no equilibrium gives tokens a value.",
    ),
    "not_found": _GapWords(
        "None was found",
        "In {}, none was found, though one may exist.",
        "{}, no equilibrium was found. That proves nothing: one may still exist.",
    ),
    "invalid_input": _GapWords(
        "Invalid input",
        "In {}, the input was not valid.",
        "{}, nothing was solved, because the input was not valid.",
    ),
}
GAP_TOPICS = [gap.topic for gap in _GAPS.values()]


def status_and_tally(points: PointTable) -> tuple[str, str]:
    """The page's status, and the tally in words."""
    counts, size = points.table["status"].value_counts(), len(points.table)
    found = int(counts.get("equilibrium", 0))
    if not size:
        return "mixed", "No scenario has been finished."
    if found == size:
        return "equilibrium", f"Every scenario has an equilibrium ({size:,} of {size:,})."
    rest = [gap.tally.format(f"{counts[name]:,}") for name, gap in _GAPS.items() if name in counts]
    text = sentences(
        f"An equilibrium was found in {found:,} of {counted(size, 'scenario')}.", *rest
    )
    if {"not_found", "invalid_input"} & set(counts.index):
        return "mixed", text
    return "equilibrium" if found else "no_monetary_equilibrium", text


def on_gaps(points: PointTable) -> Iterator[Finding]:
    for status, gap in _GAPS.items():
        if len(rows := points.table[points.table["status"] == status]):
            where = points.region(rows.index)
            if where.startswith("where") and len(rows) > 1:  # it says nothing of points between
                where = f"in the {len(rows):,} scenarios {where}"
            text = sentences(gap.sentence.format(where))
            if status == "no_monetary_equilibrium":
                text += _on_critical_rate(rows)
            yield Finding(gap.topic, text)


def _on_critical_rate(rows: pd.DataFrame) -> str:
    """If one and the same is the reason in all these scenarios."""
    critical = rows["critical_tax_rate"].astype(float)
    is_reason = ((rows["tax_rate"] >= critical) & (critical > 0)).all()
    if is_reason and critical.max() <= critical.min() * (1 + SAME):
        return f" The critical tax rate there is {share(critical.min(), digits=5)}."
    return ""


def section_of_gaps(points: PointTable) -> Section:
    own, tables = {"message": ColumnFormat("Reason")}, []
    for status, gap in _GAPS.items():
        reasons = points.table.loc[points.table["status"] == status, ["message"]]
        tables.append(by_point(points, gap.topic, reasons, own=own))
    return Section("Scenarios with no result", tables)


def on_sample(
    points: PointTable, measures: list[Response], size: int, indices: pd.DataFrame | None
) -> Iterator[Finding]:
    """The first `size` points are the sample. Any others only serve Sobol's indices."""
    for measure in measures:
        values, show = _sampled(points, measure, size), measure.column.show
        if values.empty:
            continue
        if measure.is_constant:
            text = sentences(f"{measure.noun} is {show(values.iloc[0])}, whatever is drawn.")
        else:
            text = sentences(
                _middle(measure, values),
                _on_correlations(points, values),
                "" if indices is None else _on_variance(indices, measure.name),
            )
        yield Finding(measure.column.heading, text)


def sample_lead(points: PointTable, measures: list[Response], size: int) -> str:
    sampled = ((one, _sampled(points, one, size)) for one in measures if not one.is_constant)
    return sentences(*(_middle(one, values) for one, values in sampled if len(values)))


def _middle(measure: Response, values: "pd.Series[float]") -> str:
    low, middle, high = map(measure.column.show, values.quantile([0.05, 0.5, 0.95]))
    return f"{measure.noun} has a median of {middle}, and its middle 90% runs from {low} to {high}."


def _sampled(points: PointTable, measure: Response, size: int) -> "pd.Series[float]":
    return measure.values[measure.values.index.isin(points.table.index[:size])]


def _on_correlations(points: PointTable, values: "pd.Series[float]") -> str:
    least, clauses = max(_WEAKEST, _STANDARD_ERRORS / np.sqrt(len(values))), []
    for name in filter(points.is_number, points.parameters):
        drawn = points.table.loc[values.index, name]
        if min(drawn.nunique(), values.nunique()) > 1:
            correlation = drawn.rank().corr(values.rank())
            if abs(correlation) >= least:
                way = "rise" if correlation > 0 else "fall"
                clauses.append(f"to {way} with {noun(name)} (rank correlation {correlation:+.2f})")
    return f"It tends {joined(clauses)}." if clauses else ""


def _on_variance(indices: pd.DataFrame, outcome: str) -> str:
    own = indices[indices["outcome"] == outcome].dropna(subset="total_order")
    if own.empty:
        return ""
    chief = own.nlargest(1, "total_order").iloc[0]
    return (
        f"{noun(chief['parameter'])} has the largest total Sobol index, an estimated "
        f"{share(chief['total_order'], digits=2)} (standard error "
        f"{share(chief['total_order_error'], digits=2)})."
    )


def section_of_sample(
    points: PointTable, measures: list[Response], size: int, indices: pd.DataFrame | None
) -> Section:
    rows = [
        [one.column.heading, *map(one.column.show, values.quantile(list(_QUANTILES)))]
        for one in measures
        if len(values := _sampled(points, one, size))
    ]
    if not rows:
        return Section("", [])
    grid = grid_of(["Measure", *_QUANTILES.values()], [False] + [True] * 5, rows)
    remark = "Over the sampled points that have an equilibrium."
    blocks: list[PageTable | None] = [
        PageTable("Percentiles of each outcome", remark, grid, len(rows))
    ]
    if indices is not None:
        names = {one.name: one.column.heading for one in measures}
        own = indices[indices["outcome"].isin(names)].dropna(subset="total_order")
        own = own.assign(outcome=own["outcome"].map(names), parameter=own["parameter"].map(heading))
        own = own.set_index(["outcome", "parameter"]).round(3)
        remark = (
            "The share of each outcome's variance that a parameter explains. These are estimates, "
            "and can stray below 0% or above 100%."
        )
        blocks.append(table("Sobol indices", own, remark, extremes=False))
    return Section("Uncertainty", blocks)
