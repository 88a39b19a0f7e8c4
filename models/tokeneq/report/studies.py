"""The pages of a sweep, a sample, a batch and a trace."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.figure import Figure

from tokeneq import plots
from tokeneq.analysis.baselines import OBSERVED, ON_OBSERVED, WALRASIAN
from tokeneq.analysis.incidence import (
    FEWEST_FOR_DECILES,
    MOST_TRADERS_NAMED,
    NO_WEALTH,
    WITHOUT_WEALTH,
)
from tokeneq.equilibrium.check import TOLERANCE
from tokeneq.formats import counted
from tokeneq.io.tables.table import printable
from tokeneq.measures import CHIEF_TRADERS, EFFECTS, YIELDS
from tokeneq.plots.deciles import MOST_POLICIES
from tokeneq.report import study_findings as findings
from tokeneq.report.equilibrium import on_gains
from tokeneq.report.findings import explained
from tokeneq.report.page import Drawing, Finding, Page, Section
from tokeneq.report.study_findings import (
    GainsByScenario,
    PointTable,
    Response,
    by_point,
    is_dated,
    noun,
    responses_of,
)
from tokeneq.report.text import (
    NO_SHARE,
    PageTable,
    extremes_grid,
    isolated,
    joined,
    named,
    sentences,
    share,
    some_of,
    table,
)

if TYPE_CHECKING:
    from tokeneq.studies.tables import Study
    from tokeneq.studies.trace import Trace


_OF_A_POINT = ["share_gaining", "poorest_ev_share", "richest_ev_share", *CHIEF_TRADERS]
_MOST_NOTES = 6
_SAMPLES = {"lhs": "A Latin hypercube sample", "sobol": "A Sobol sample"}
_ENDINGS = {
    "span": "It was followed until it left the range that was asked for, where {}.",
    "no_monetary_equilibrium": "It ends where {}. Just beyond, it is proved that no equilibrium "
    "gives tokens a value.",
    "invalid_input": "It ends where {}. Just beyond, the economy is not valid.",
    "not_found": "It could not be followed beyond where {}, which does not prove that it ends.",
    "unfinished": "The trace was cut short where {}.",
}
_CHANGES = {"buys": "buying", "sells": "selling"}
_MOST_TOLD, _MORE_DIGITS = 3, 3


@dataclass(frozen=True)
class _Outline:
    """What the pages of a study and of a trace have in common."""

    source: "Study | Trace"
    points: PointTable

    @cached_property
    def against(self) -> str:
        if "baseline" in (record := getattr(self.source, "record", {})):
            return f"the baseline, {named(record['baseline'])}"
        notes = self.points.table.get("message", getattr(self.source, "notes", ()))
        return OBSERVED if any(ON_OBSERVED in str(note) for note in notes) else WALRASIAN

    @cached_property
    def measures(self) -> list[Response]:
        return responses_of(self.points, self.source.prices)

    @cached_property
    def _gains(self) -> tuple[GainsByScenario, GainsByScenario, GainsByScenario]:
        of, source = partial(GainsByScenario.of, self.points), self.source
        traders, groups = of(source.welfare, "trader"), of(source.groups, "group")
        return traders, groups, of(source.deciles, "decile")

    def on_gains(self) -> Iterator[Finding]:
        return findings.on_gains(self.points, *self._gains)

    def caveats(self) -> Iterator[str]:
        if is_dated(self.source.prices):
            yield "Gains and trade cover all the periods, or one cycle of an endless horizon."
        if (self.points.table["welfare_loss"] < -NO_SHARE).any():
            yield "A welfare loss below zero is a gain."
        if (self.points.table["trade_lost"] < -NO_SHARE).any():
            yield "Where the trade lost is below zero, there is more trade than in the benchmark."
        if (self.source.deciles["decile"] == NO_WEALTH).any():
            yield f"Some traders own no goods of value, or are no households. {WITHOUT_WEALTH}"

    def _drawing(self, caption: str, name: str) -> Drawing:
        return caption, partial(plots.study_figure, self.source, name)

    def outcomes(self, *figures: Drawing) -> Section:
        drawn = [
            self._drawing(sentences(f"{one.noun}: {one.meaning}."), one.name)
            for one in self.measures
            if not one.is_constant
        ]
        compared = any(one.name in EFFECTS for one in self.measures)
        meaning = f"Effects are measured against {explained(self.against)}." * compared
        return Section("Outcomes", [meaning, [*figures, *drawn], self._outcomes_by_point()])

    def _outcomes_by_point(self) -> PageTable | None:
        measured = {one.name: one.column for one in self.measures}
        values = {one.name: one.values for one in self.measures}
        further = [one for one in (*YIELDS, "yield_factor") if one in self.points.table]
        taxed = self.points.table[further].astype(float)
        frame = taxed.loc[:, taxed.any()].assign(**values)
        whole = by_point(
            self.points, f"By {self.points.kind}", frame.dropna(how="all"), own=measured
        )
        if whole is None or not whole.folded:
            return whole
        return whole._replace(
            extremes=extremes_grid(frame, measured, self.points.place, "At", median=False)
        )

    def who_gains(self) -> Section:
        if self._gains[0].is_idle:
            return Section("", [])
        chief = self.points.table[_OF_A_POINT].dropna(how="all")
        if len(self._gains[0].shares) > MOST_TRADERS_NAMED:
            chief = chief.drop(columns=list(CHIEF_TRADERS))
        remark = "The chief winner and loser, and each tenth's gain, go by the share of wealth."
        return Section(
            "Who gains and who loses",
            [
                on_gains(self.against.partition(",")[0]),
                list(self._drawings_of_gains()),
                *findings.tables_of_gains(self.points, *self._gains),
                by_point(self.points, "Winners and losers", chief, remark),
            ],
        )

    def _drawings_of_gains(self) -> Iterator[Drawing]:
        traders, groups, deciles = self._gains
        is_batch = not self.points.parameters and len(self.points.table) <= MOST_POLICIES
        if is_batch and len(traders.shares) >= FEWEST_FOR_DECILES:
            yield "Each tenth, under each policy.", partial(plots.decile_figure, self.source)
            return
        if len(self.points.parameters) != 1:  # a figure then has room for only one line
            for decile, which in ((1, "poorest"), (10, "richest")) * (not deciles.is_idle):
                yield self._drawing(f"The gain or loss of the {which} tenth.", f"decile[{decile}]")
            return
        if len(traders.shares) <= MOST_TRADERS_NAMED:
            yield self._drawing("The gain or loss of single traders.", "welfare")
        if len(traders.shares) >= FEWEST_FOR_DECILES:
            yield self._drawing("The gain or loss of each tenth, by wealth.", "deciles")
        if not groups.is_idle:
            yield self._drawing("The gain or loss of each group.", "groups")

    def solver(self, how: str = "") -> Section:
        residuals = self.points.table["max_residual"].dropna()
        checked = (
            "Every equilibrium was checked outside the solver when it was found. The largest "
            f"relative error is {residuals.max():.1e}, against a limit of {TOLERANCE:.0e}."
        ) * bool(len(residuals))
        saved = "This page was made from the saved files, and nothing was solved again."
        return Section("The solver", [sentences(printable(how), checked, saved)])


def page_of_study(study: "Study", title: str) -> Page:
    parameters = (
        (study.parameters or list(study.record["vary"])) if study.command == "sweep" else []
    )
    points = PointTable(study.results.set_index("scenario"), parameters)
    outline, (status, tally) = _Outline(study, points), findings.status_and_tally(points)
    size, sections = _sample_size(study), [outline.outcomes()]
    if size:
        sections.append(findings.section_of_sample(points, outline.measures, size, study.indices))
    if study.command == "batch":
        stated = points.table[["economy"]]
        listing = by_point(points, "Economies and parameters", stated, parameters=study.parameters)
        sections.append(Section("The scenarios", [listing]))
    if not study.complete:
        unfinished = f"Of its {study.record['scenarios']:,} scenarios, only these have been run."
        status, tally = "mixed", sentences("This study is unfinished.", tally, unfinished)
    fitting = study.record.get("calibration_notes", ())
    lead, movements = _movements(study, outline, size)
    return Page(
        title,
        _described(study, points),
        status,
        sentences(study.on_yields, lead, tally)
        if study.complete
        else sentences(tally, study.on_yields, lead),
        [*movements, *findings.on_gaps(points), *outline.on_gains()],
        [*_notes(points), *outline.caveats()],
        sections=[
            *sections,
            outline.who_gains(),
            findings.section_of_gaps(points),
            Section("How the economy was fitted", list(map(printable, fitting))),
            outline.solver(_how(study)),
        ],
        general_caveats=list(_general_caveats(points)),
    )


def _sample_size(study: "Study") -> int:
    """0 for a grid or a batch."""
    size = int(study.record["scenarios"]) * bool(study.record.get("sample"))
    return 2 * size // (len(study.parameters) + 2) if study.record.get("indices") else size


def _movements(study: "Study", outline: _Outline, size: int) -> tuple[str, list[Finding]]:
    """A sentence for the verdict, and the findings on what moves with what."""
    points, measures = outline.points, outline.measures
    if size:
        found = list(findings.on_sample(points, measures, size, study.indices))
        return findings.sample_lead(points, measures[:1], size), found
    if points.mixes_economies:  # their goods and tokens have different units
        measures = [one for one in measures if one.name in EFFECTS]
    numeric = list(filter(points.is_number, points.parameters))
    if len(points.parameters) > 1:
        leads = (findings.effects_of(points, name, measures[:1]) for name in numeric)
        ranges = findings.on_each_measure(points, measures[:2], ordered=False)
        return sentences(*leads), [*findings.on_each_parameter(points, measures), *ranges]
    found = list(findings.on_each_measure(points, measures, ordered=bool(numeric)))
    if numeric:
        return findings.effects_of(points, numeric[0], measures[:2]), found
    return found[0].text if found else "", found[1:]


def _described(study: "Study", points: PointTable) -> str:
    size, table = counted(study.record["scenarios"], "scenario"), points.table
    if study.command == "batch":
        economies = table["economy"].nunique()
        return f"A batch of {size}" + (f", of {economies:,} economies." if economies > 1 else ".")
    kind = _SAMPLES.get(study.record.get("sample") or "", "A sweep")
    spans = [
        f"{noun(name)} is {points.span(name, table[name])}"
        for name in (study.record.get("vary", ()) if len(table) else ())
    ]
    return f"{kind} of {size}" + (f", in which {joined(spans)}." if spans else ".")


def _general_caveats(points: PointTable) -> Iterator[str]:
    solved = points.table[points.table["status"] == "equilibrium"]
    if len(solved):
        yield (
            "Each scenario shows one equilibrium. The report of a single economy says whether "
            "there can be others."
        )
    if len(solved) and points.parameters:
        yield "Everything here is about the points that were solved, and not those in between."
    if 0 < len(solved) < len(points.table):
        yield "Every outcome in the report is over the scenarios with an equilibrium only."


def _notes(points: PointTable) -> Iterator[str]:
    solved = points.table[points.table["status"] == "equilibrium"]
    notes = _shared_notes(solved["message"].dropna())
    # Of notes that differ only in a percentage, one stands for the rest.
    kinds: dict[str, tuple[pd.Index, str]] = {}
    for rows, note in notes:
        kinds.setdefault(re.sub(r"[\d.,]+%", "", note), (rows, note))
    for rows, note in (shown := list(kinds.values())[:_MOST_NOTES]):
        where = points.region(rows) if len(rows) < len(solved) else ""
        yield f"{sentences(where)}{': ' * bool(where)}{printable(note)}"
    if more := len(notes) - len(shown):
        yield f"The saved results have {counted(more, 'more note')}, in their column 'message'."


def _shared_notes(messages: "pd.Series[str]") -> list[tuple[pd.Index, str]]:
    """A message joins several notes. Each is told once with its scenarios, the commonest first."""
    said = messages[messages != ""].str.split(r"(?<=\.) (?=[A-Z])", regex=True).explode()
    notes: dict[tuple[str, ...], list[str]] = {}
    for sentence, rows in said.groupby(said.to_numpy(), sort=False):
        notes.setdefault(tuple(rows.index.unique()), []).append(str(sentence))
    commonest = sorted(notes, key=len, reverse=True)
    return [(pd.Index(rows), " ".join(notes[rows])) for rows in commonest]


def _how(study: "Study") -> str:
    methods = study.results["method"].value_counts()
    used = [f"{count:,} by the method {method}" for method, count in methods.items()]
    return f"Equilibria were found: {joined(used)}." if used else ""


def page_of_trace(trace: "Trace", title: str) -> Page:
    name, ending, folds = trace.parameter, trace.ending, trace.folds
    points = PointTable(trace.path.set_index("step"), [name])
    outline = _Outline(trace, points)
    moves = "" if folds else findings.effects_of(points, name, outline.measures[:2])
    turns = f"turns back {_times(len(folds))}" if folds else "has no fold"
    end = _ENDINGS[ending.reason].format(
        f"{noun(name)} is {points.value(name, ending.value, _MORE_DIGITS)}"
    )
    at_critical_rate = ending.reason == "no_monetary_equilibrium" and math.isclose(
        trace.critical_tax_rate or 0, ending.value, rel_tol=1e-4
    )
    is_plain = ending.reason == "span" or at_critical_rate
    said = [
        Finding("Folds", _on_folds(points, folds)),
        Finding("The end", "" if is_plain else printable(ending.message)),
        Finding("The highest tax", _on_highest_rate(trace)),
        Finding("Stability", _on_stability(points)),
        *findings.on_each_measure(points, outline.measures, ordered=not folds),
        Finding("Changes of side", _on_kinks(trace, points)),
        *outline.on_gains(),
    ]
    one_branch = (
        "A trace follows one branch, and there may be equilibria on others. Two folds within one "
        "step can be missed."
    )
    return Page(
        title,
        f"A trace of {counted(len(points.table), 'step')}, along which "
        f"{noun(name)} is {points.span(name, points.table[name])}.",
        "mixed" if ending.reason in ("not_found", "unfinished") else "equilibrium",
        sentences(moves, f"The branch of equilibria {turns}.", end),
        said,
        [*map(printable, trace.notes), one_branch, *outline.caveats()],
        sections=[
            outline.outcomes(*_near_folds(trace)),
            _events(trace, points),
            outline.who_gains(),
            outline.solver(),
        ],
    )


def _near_folds(trace: "Trace") -> Iterator[Drawing]:
    def draw() -> Figure:
        figure = plots.study_figure(trace, "prices")
        figure.axes[0].set_xlim(max(low - gap, along.min()), min(high + gap, along.max()))
        return figure

    along = trace.path[trace.parameter]
    low, high = min(trace.folds, default=0), max(trace.folds, default=0)
    if (gap := high - low) > 0:
        yield "Prices near the folds.", draw


def _times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count:,} times")


def _on_folds(points: PointTable, folds: list[float]) -> str:
    if not folds:
        return ""
    (name,) = points.parameters
    along = points.table[name].to_numpy()
    corners = [along[0], *folds, along[-1]]
    legs, edges = [sorted(leg) for leg in pairwise(corners)], sorted(set(corners))
    # Each leg between two turns passes once through every value inside it.
    count, *stretch = max(
        (sum(first <= low and high <= last for first, last in legs), low, high)
        for low, high in pairwise(edges)
    )
    show = points.column(name, _MORE_DIGITS).show
    low, high = map(show, stretch)
    return (
        f"The branch turns back where {noun(name)} is {some_of(folds, 6, show)}. Between {low} and "
        f"{high} the economy therefore has at least {count} equilibria."
    )


def _on_highest_rate(trace: "Trace") -> str:
    critical, highest = trace.critical_tax_rate, trace.highest_rate_found
    if critical is not None and math.isinf(critical):
        return "It is proved that no rate is so high that it would stop all trade."
    if critical is not None:
        return (
            f"The critical tax rate is {share(critical, digits=7)}. It is proved that tokens "
            "have no value at that rate or above."
        )
    if highest is None:
        return ""
    return (
        f"The highest rate with an equilibrium on this branch is {share(highest, digits=7)}. That "
        "is found, not proved: there may be equilibria at higher rates."
    )


def _on_stability(points: PointTable) -> str:
    stable = points.table["stable"].dropna().astype(bool)
    if stable.empty:
        return ""
    unknown = len(points.table) - len(stable)
    rest = f" At {counted(unknown, 'step')} that is not known." * bool(unknown)
    unstable = stable.index[~stable]
    if unstable.empty:
        return f"Under price adjustment, no equilibrium was found to be unstable.{rest}"
    (name,) = points.parameters
    return (
        f"Under price adjustment, the equilibrium is unstable at {len(unstable):,} of the steps, "
        f"where {noun(name)} is {points.span(name, points.table.loc[unstable, name])}, and stable "
        f"at {stable.sum():,}.{rest}"
    )


def _on_kinks(trace: "Trace", points: PointTable) -> str:
    if trace.kinks is None or trace.kinks.empty:
        return ""
    told = []
    for kink in trace.kinks.head(_MOST_TOLD).to_dict("records"):
        pairs = (("stops", kink["before"]), ("starts", kink["after"]))
        change = " and ".join(f"{way} {_CHANGES[side]}" for way, side in pairs if side in _CHANGES)
        subject = kink["firm" if (of_firm := not pd.isna(kink.get("firm"))) else "good"]
        subject = named((kink["period"], subject) if "period" in kink else subject)
        what = f"{named(kink['trader'])} {change} {subject}"
        if of_firm:
            what = f"firm {subject} {'opens' if kink['after'] == 'runs' else 'shuts'}"
        told.append(f"At {points.value(trace.parameter, kink[trace.parameter])}, {what}.")
    more = len(trace.kinks) - len(told)
    return sentences(
        *told, f"{counted(more, 'more change')} follow{'s' * (more == 1)}." * bool(more)
    )


def _events(trace: "Trace", points: PointTable) -> Section:
    name = trace.parameter
    own = {name: points.column(name, _MORE_DIGITS)}
    events = points.table.loc[points.table["event"].isin(["fold", "end"]), [name, "event"]]
    kinks = None if trace.kinks is None else trace.kinks.set_index("step")
    if kinks is not None:
        words = kinks.columns.drop(name)
        kinks[words] = kinks[words].map(isolated, na_action="ignore")
    return Section(
        "Folds, ends and changes of side",
        [
            table("Folds and ends", events, own=own, extremes=False),
            table("Where traders change sides", kinks, own=own, extremes=False),
            "Where traders change sides was not sought." * (kinks is None),
        ],
    )
