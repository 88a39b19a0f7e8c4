"""What the figure of a study or a trace shows: its panels, and the parameters along their axes.

A name such as `welfare_loss`, `price[apples]` or `welfare[A]` selects a `Panel` from the study's
tables. A `Dimension` is a parameter that was varied.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axis import Axis

from tokeneq.arrays import Floats, Indices
from tokeneq.economy.names import keyword
from tokeneq.economy.parameters import axis_label
from tokeneq.errors import InputError, listed, suggestion
from tokeneq.formats import typeset, typeset_percent
from tokeneq.measures import (
    CHIEF_TRADERS,
    FURTHER_STUDY_COLUMNS,
    HEADLINES,
    MEASURES,
    STUDY_COLUMNS,
    Measure,
    is_share,
)
from tokeneq.plots import axes as ticks
from tokeneq.plots import figure as style
from tokeneq.plots.text import label, labels

Show = str | Sequence[str] | None
_USUAL = [name for name in MEASURES if name in HEADLINES]
_COLUMNS = [
    name
    for name in (*STUDY_COLUMNS, *FURTHER_STUDY_COLUMNS, "critical_tax_rate", "yield_factor")
    if name not in CHIEF_TRADERS
]
_FROM_ZERO = MEASURES["price_level"], MEASURES["real_volume"]
_NOISE = 1e-10
_MOST_LINES = len(style.COLOURS)


class _Source(NamedTuple):
    """Where the numbers of a good, trader, firm, group or decile are."""

    table: str
    subject: str  # the column of names
    column: str
    measure: Measure


_VARIATION = Measure("Equivalent variation", "average goods")  # of one trader, and not the total
_SOURCES = {
    "price": _Source("prices", "good", "price", MEASURES["price"]),
    "relative_price": _Source("prices", "good", "price", MEASURES["relative_price"]),
    "welfare": _Source("welfare", "trader", "ev_share", MEASURES["ev_share"]),
    "group": _Source("groups", "group", "ev_share", MEASURES["ev_share"]),
    "decile": _Source("deciles", "decile", "ev_share", MEASURES["ev_share"]),
    "equivalent_variation": _Source("welfare", "trader", "equivalent_variation", _VARIATION),
    "activity": _Source("activity", "firm", "activity", MEASURES["activity"]),
    "utility": _Source("welfare", "trader", "utility_after", MEASURES["utility"]),
}
_ALL_OF = {f"{name}s": name for name in ("price", "relative_price", "group", "decile")}
_ALL_OF["activities"] = "activity"
_FORMS = [*_COLUMNS, *(f"{name}[{one.subject.upper()}]" for name, one in _SOURCES.items())]
_FORMS += [*_ALL_OF, "welfare"]


class Panel(NamedTuple):
    """`lines` has a row for each scenario, and a column under each line's label."""

    measure: Measure
    lines: pd.DataFrame
    note: str = ""

    @property
    def is_log(self) -> bool:
        """If most values would otherwise lie flat against the axis."""
        if self.measure.is_share or self.measure == MEASURES["real_volume"]:
            return False
        values = self.lines.to_numpy(dtype=float)
        return ticks.spans_decades(values) and bool(np.nanmedian(values) < 0.1 * np.nanmax(values))

    def labelled(self, more: str) -> "Panel":
        return self._replace(measure=self.measure._replace(label=self.measure.label + more))

    def each_line(self) -> list["Panel"]:
        return [
            self.labelled(f": {name}" if name else "")._replace(lines=line.to_frame(""))
            for name, line in self.lines.items()
        ]

    def put_on(self, axis: Axis) -> None:
        """After the lines are drawn."""
        values = self.lines.to_numpy(dtype=float)
        ticks.numbers_on(axis, self.measure.is_share, self.is_log)
        if not np.isfinite(values).any():
            return
        if is_flat(values) and (level := np.nanmax(values)):
            axis.axes.set_ylim(*sorted([0, 1.5 * level]))  # or rounding noise would fill the axis
        elif self.measure.is_share:
            axis.axes.axhline(0, color="#999999", linewidth=0.6, zorder=1)
        elif self.measure in _FROM_ZERO and not self.is_log:
            axis.axes.set_ylim(0, 1.05 * np.nanmax(values) or 1)


def selected(show: Show, results: pd.DataFrame, tables: Mapping[str, pd.DataFrame]) -> list[Panel]:
    """The long `tables` are joined to the results by scenario, or by a trace's step."""
    names = [show] if isinstance(show, str) else list(show or ())
    if not names:
        raise InputError("show needs at least one name, such as 'welfare_loss'.")
    return [_panel(str(name), results, tables) for name in names]


def is_flat(values: np.ndarray) -> bool:
    known = values[np.isfinite(values)]
    return not len(known) or bool(np.ptp(known) <= 1e-7 * np.abs(known).max() + _NOISE)


def notes_of(panels: Sequence[Panel]) -> str:
    return " ".join(dict.fromkeys(one.note for one in panels if one.note))


def has_tokens(results: pd.DataFrame) -> bool:
    """Tokens have a value only where they are taxed back."""
    return "tax_revenue" not in results or not (results["tax_revenue"].max() <= 0)


def is_recorded(results: pd.DataFrame, name: str) -> bool:
    """Without any equilibrium every column is blank, and its panel shows why."""
    solved = "price_level" in results and results["price_level"].notna().any()
    return name in results and bool(results[name].notna().any() or not solved)


def _measured(results: pd.DataFrame) -> list[str]:
    """Without tokens, the price level is only a choice of units."""
    names = [name for name in _USUAL if is_recorded(results, name)]
    return [name for name in names if name != "price_level" or has_tokens(results)] or names


def headline(results: pd.DataFrame) -> list[str]:
    """The usual measures that vary. If none does, the first stands for them."""
    if not (names := _measured(results)):
        raise InputError(f"The results have none of the columns {', '.join(_USUAL)}.")
    return [one for one in names if not is_flat(results[one].to_numpy(dtype=float))] or names[:1]


def unchanging(results: pd.DataFrame) -> str:
    """A sentence in place of the flat panels that `headline` leaves out."""
    said = []
    for name in [one for one in _measured(results) if one not in headline(results)]:
        measure, lines, _ = _of_column(results, name)
        if abs(value := lines[""].max()) > 0:
            text = typeset_percent(value, 3) if measure.is_share else typeset(value)
            said.append(f"{measure.label.lower()} {text}")
    return f"The same throughout: {', '.join(said)}." if said else ""


def _panel(text: str, results: pd.DataFrame, tables: Mapping[str, pd.DataFrame]) -> Panel:
    name, _, subject = text.strip().removesuffix("]").partition("[")
    name = keyword(name).replace("-", "_").replace("ev_share", "welfare" if subject else "ev_share")
    if name in _COLUMNS and not subject:
        if not is_recorded(results, name):
            raise InputError(
                f"These results have no {name}: it is undefined here, or an earlier version "
                "saved them."
            )
        return _of_column(results, name)
    if (source := _SOURCES.get(_ALL_OF.get(name, name))) is None:
        raise InputError(
            f"There is nothing called {text!r} to plot.{suggestion(text, _FORMS)} The names are "
            f"{', '.join(_FORMS)}."
        )
    if source.table not in tables:
        raise InputError(f"{text} is not in these tables. Pass the whole study to study_figure.")
    if name == "welfare" and _is_group_only(subject, tables):
        source = _SOURCES["group"]
    lines = _lines(text, source, subject.strip(), results, tables[source.table])
    if source is _SOURCES["relative_price"]:
        lines = lines.div(results["price_level"], axis=0)
    whose, note = "s" if source.table == "prices" else f" by {source.subject}", ""
    if subject or lines.shape[1] == 1:
        whose = f" of {lines.columns[0] if lines.shape[1] == 1 else label(subject)}"
    if 0 < (undefined := lines.isna().all()).sum() < len(undefined):
        note = f"Undefined, and so not drawn: {listed(lines.columns[undefined], 3)}."
        lines = lines.loc[:, ~undefined.to_numpy()]
    if lines.shape[1] > _MOST_LINES and source.subject != "decile":
        sizes = lines.div(lines.mean(axis=1), axis=0) if source.table == "prices" else lines
        spreads = (sizes.max() - sizes.min()) / (sizes.mean() if source.table == "prices" else 1)
        what = "prices" if source.table == "prices" else f"{source.subject}s"
        most = f"Of {lines.shape[1]:,} {what}, the {_MOST_LINES} that vary most are shown."
        note = f"{most} {note}".strip()
        lines = lines.iloc[:, sorted(spreads.fillna(0).argsort().to_numpy()[-_MOST_LINES:])]
    lines = lines.set_axis([""], axis=1) if len(undefined) == 1 else lines
    return _cleaned(Panel(source.measure, lines, note).labelled(whose), results)


def _of_column(results: pd.DataFrame, name: str) -> Panel:
    return _cleaned(Panel(MEASURES[name], results[[name]].set_axis([""], axis=1)), results)


def _cleaned(panel: Panel, results: pd.DataFrame) -> Panel:
    """Without rounding noise, and with prices in tokens only where there are tokens."""
    measure, lines, note = panel
    if measure.is_money and not has_tokens(results):
        measure = measure._replace(unit="relative")
    elif measure.is_money and "tax_revenue" in results and (results["tax_revenue"] <= 0).any():
        note = f"{note} Scenarios without tokens have relative prices.".strip()
    lines = lines.astype(float).replace([np.inf, -np.inf], np.nan)
    return Panel(
        measure, lines.mask(lines.abs() < _NOISE, 0.0) if measure.is_share else lines, note
    )


def _is_group_only(name: str, tables: Mapping[str, pd.DataFrame]) -> bool:
    is_group = "groups" in tables and (tables["groups"]["group"] == name).any()
    return bool(is_group and not (tables["welfare"]["trader"] == name).any())


def _lines(
    text: str, source: _Source, subject: str, results: pd.DataFrame, table: pd.DataFrame
) -> pd.DataFrame:
    key = "step" if "step" in table else "scenario"
    if source.column not in table or table[source.column].isna().all():
        raise InputError(f"{text} cannot be plotted. {_why_absent(source, results)}")
    by_period = "period" in table and source.column in ("price", "utility_after")
    names = table[source.subject].astype(str)
    periods = table["period"].fillna("").astype(str) if by_period else None
    if subject:
        table = table[_rows_named(text, source.subject, subject, names, periods)]
    elif source.subject == "decile":
        table = table[names != "0"]  # those who own nothing have no share
    columns = [*["period"] * by_period, source.subject]
    grouped = table.groupby([key, *columns], sort=False, dropna=False)[source.column]
    values = (
        grouped.sum(min_count=1) if source.column == "equivalent_variation" else grouped.first()
    )
    wide = pd.DataFrame(values.unstack(columns))
    wide = wide[list(values.reset_index(key).index.unique())].reindex(results[key])
    if subject and wide.isna().all(axis=None):
        instead = f" equivalent_variation[{subject}] gives the amount." * (
            source.subject == "trader"
        )
        raise InputError(
            f"{text} is undefined throughout, as it is for a trader with no wealth."
            + instead * (source.column == "ev_share")
        )
    return wide.set_axis(_labels(source, wide.columns), axis=1).set_axis(results.index)


def _labels(source: _Source, names: pd.Index) -> list[str]:
    if source.subject == "decile":
        ends = {1: "poorest", 10: "richest"}
        return [ends.get(one, f"decile {one}") for one in names]
    # A batch may mix economies with periods and without.
    return labels(tuple(filter(pd.notna, one)) if isinstance(one, tuple) else one for one in names)


def _rows_named(
    text: str, what: str, subject: str, names: "pd.Series[str]", periods: "pd.Series[str] | None"
) -> "pd.Series[bool]":
    """`GOOD`, or `PERIOD,GOOD`. Case and spacing matter only if they tell two names apart."""
    wanted = subject
    for column in (names, *([] if periods is None else [periods + "," + names])):
        known = list(column.unique())
        alike = [one for one in known if one == wanted]
        alike = alike or [one for one in known if keyword(one) == keyword(wanted)]
        if len(alike) == 1:
            return column.eq(alike[0])
        wanted = subject.replace(", ", ",", 1)
    known = list(names.unique())
    hint = suggestion(subject, known) or f" The {what}s are {listed(known, 10)}."
    raise InputError(f"{text}: there is no {what} {subject!r}.{hint}")


def _why_absent(source: _Source, results: pd.DataFrame) -> str:
    if "status" in results and not (results["status"] == "equilibrium").any():
        return "No scenario has an equilibrium."
    if source.subject == "group":
        return "Groups come from a column `group` in the economy's traders."
    if source.column == "utility_after":
        return "A trace keeps no utilities, but has welfare[TRADER]."
    return "A study saved by an earlier version has only equivalent_variation[TRADER]."


@dataclass(frozen=True, eq=False)
class Dimension:
    """`values` has one for each scenario."""

    values: "pd.Series[Any]"
    said_log: bool = False
    guess_log: bool = True

    @property
    def words(self) -> str:
        return axis_label(str(self.values.name), label)

    @property
    def brief(self) -> str:
        """Without a unit that the values themselves show."""
        return self.words.removesuffix(" (%)")

    @property
    def is_rate(self) -> bool:
        return is_share(str(self.values.name))

    @property
    def is_numeric(self) -> bool:
        return pd.api.types.is_numeric_dtype(self.values)

    @cached_property
    def _coded(self) -> tuple[Indices, Any]:
        return pd.factorize(self.values, sort=self.is_numeric)

    @property
    def codes(self) -> Indices:
        """Each scenario's place among the `levels`."""
        return self._coded[0]

    @cached_property
    def levels(self) -> Floats:
        """The distinct positions on the axis, in order. Words stand at 1, 2, 3 and so on."""
        distinct = self._coded[1]
        return np.asarray(distinct if self.is_numeric else np.arange(len(distinct)) + 1, float)

    @property
    def positions(self) -> Floats:
        return self.levels[self.codes]

    @cached_property
    def is_log(self) -> bool:
        """As was asked, or for a list such as 0.01, 0.1, 1."""
        low, high = self.levels[[0, -1]]
        lopsided = high > 8 * low and np.median(self.levels) < 0.3 * (low + high)
        return bool(
            self.is_numeric and low > 0 and (self.said_log or (self.guess_log and lopsided))
        )

    @property
    def edges(self) -> Floats:
        """Of the cells round the levels."""
        scaled = np.log(self.levels) if self.is_log else self.levels
        halves = np.diff(scaled) / 2 if len(scaled) > 1 else np.array([0.5])
        edges = np.append(
            scaled[0] - halves[0], scaled + np.append(halves, halves[-1])[-len(scaled) :]
        )
        return np.asarray(np.exp(edges) if self.is_log else edges, float)

    def say(self, level: int) -> str:
        value = self._coded[1][level]
        if not self.is_numeric:
            return label(value)
        said = typeset_percent if self.is_rate else typeset
        near = self.levels[max(level - 1, 0) : level + 2]
        digits = next((n for n in range(3, 15) if len({said(v, n) for v in near}) == len(near)), 15)
        return said(value, digits)

    def put_on(self, axis: Axis, cells: bool = False) -> None:
        """With `cells`, the axis ends at the edges of a map's cells."""
        if not self.is_numeric:
            ticks.names_on(axis, list(map(self.say, range(len(self.levels)))), letters=24)
        else:
            ticks.numbers_on(axis, self.is_rate, self.is_log)
            few = len(self.levels) <= 3 and (np.diff(self.levels) > 0.2 * np.ptp(self.levels)).all()
            if cells and few:
                axis.set_ticks(self.levels, list(map(self.say, range(len(self.levels)))))
        ends = self.edges[[0, -1]]
        if self.is_numeric and not cells and len(self.levels) > 1:
            scaled = np.log(self.levels[[0, -1]]) if self.is_log else self.levels[[0, -1]]
            ends = scaled + np.array([-0.04, 0.04]) * np.ptp(scaled)
            ends = np.exp(ends) if self.is_log else ends
        axis.axes.set(**{"xlim" if axis is axis.axes.xaxis else "ylim": ends})
