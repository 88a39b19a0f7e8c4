"""What sweep and batch show: what is assumed, how the scenarios ended, and the chief findings."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

import tokeneq
from tokeneq import Economy, Study
from tokeneq.analysis.incidence import FEWEST_FOR_DECILES
from tokeneq.economy.parameters import Parameter, economy_with, names_of
from tokeneq.errors import InputError, listed
from tokeneq.formats import counted
from tokeneq.studies.journal import FILE_NAME
from tokeneq.studies.scenario import StudyPlan, arguments_of
from tokeneq.studies.study import Tally
from tokeneq_cli import display, options, terminal

_MOST_BYTES_READ_BACK = 100_000_000  # of a journal; beyond that, memory is kept flat
_MOST_DESCRIBED, _MOST_KINDS = 20, 3  # a batch's scenarios, and the sets of defaults among them
_MOST_OUTCOMES, _MOST_INPUT_NOTES = 3, 4


def assumed(plan: StudyPlan) -> list[str]:
    """A sweep's defaults, or those of a batch's first scenarios."""
    is_sweep = plan.record["command"] == "sweep"
    kinds: dict[tuple[str, ...], list[str]] = {}
    # A sweep may begin at no tax, where the defaults of a tax do not matter.
    for place in {0, plan.size - 1} if is_sweep else range(min(plan.size, _MOST_DESCRIBED)):
        scenario = plan.scenario_at(place)
        with suppress(InputError):  # the scenario's own row will say so
            if scenario.base is not None:
                arguments, changes = arguments_of(scenario.base)[0], scenario.changes
                economy = economy_with(arguments, changes)
                phrases = display.assumptions(economy, _stated(arguments, changes, economy))
                kinds.setdefault(tuple(phrases), []).append(scenario.name)
    if is_sweep:
        fullest = max([(), *kinds], key=len)
        return display.assumed(list(fullest))
    shown = [(phrases, names) for phrases, names in kinds.items() if phrases][:_MOST_KINDS]
    lines = [
        display.assumed(list(phrases), f" in {listed(names, 3)}")[0] for phrases, names in shown
    ]
    if len(shown) < len(kinds.keys() - {()}) or plan.size > _MOST_DESCRIBED:
        lines.append("`tokeneq check ECONOMY` says what is assumed in the others.")
    return lines


def _stated(
    arguments: dict[str, Any], changes: Mapping[Parameter, Any], economy: Economy
) -> dict[str, Any]:
    """The arguments, with a mark wherever a scenario gives a value."""
    stated = dict(arguments)
    for parameter in changes:
        name = parameter.field.argument
        if not parameter.kinds or parameter.kinds[0] != "trader":
            stated[name] = True
        elif isinstance(earlier := stated.get(name), pd.Series | pd.DataFrame | None):
            named = [] if earlier is None else list(earlier.index.unique(level=-1))
            place = parameter.places(names_of(economy))[0]
            stated[name] = pd.Series(True, [*named, economy.traders[place]])
    return stated


def show_run(plan: StudyPlan, tally: Tally, out: Path, above: list[str]) -> None:
    """The sentences `above` are on the screen already."""
    unremarkable = not tally.noted and tally.statuses.keys() == {"equilibrium"}
    on_input = _input_notes(plan) if plan.record["command"] == "sweep" or not unremarkable else []
    _warn(plan, tally, on_input)
    counts = ", ".join(f"{count:,} {status}" for status, count in sorted(tally.statuses.items()))
    reused = f" {tally.reused:,} were kept from an earlier run." if tally.reused else ""
    lines = [f"{counted(plan.size, 'scenario')}: {counts}.{reused} The results are in {out}."]
    if plan.sample is not None:
        lines.append("The table `quantiles` there shows how far each outcome varies.")
        if plan.sample.indexed:
            lines.append("The table `indices` shows how much of that is due to each parameter.")
    if (study := None if options.is_silent() else _read_back(out)) is None:
        lines.append("For the findings, give that folder to `tokeneq report`.")
        if tally.noted:
            noted = f"{counted(tally.noted, 'scenario')} with an equilibrium"
            lines.append(f"There are notes on {noted}. The longest: {tally.fullest_note}")
    else:
        lines += terminal.offer("more findings, or make a page of them with `tokeneq report`")
        for note in on_input:  # they follow as warnings
            study.results["message"] = study.results["message"].str.replace(note, "").str.strip()
        lines += _findings(study, [*above, *lines])
    terminal.say_each(lines)


def _warn(plan: StudyPlan, tally: Tally, on_input: list[str]) -> None:
    most = len(on_input) if terminal.is_full() or options.is_silent() else _MOST_INPUT_NOTES
    if plan.record["command"] == "batch":  # a sweep's were told when its economy was read
        for note in display.notes(on_input[:most]):
            terminal.warn(note)
        if more := len(on_input[most:]):
            terminal.warn(f"Add --full for {counted(more, 'more note')} on the input.")
    if not tally.settled:
        unsolved = sum(tally.statuses.get(name, 0) for name in ("not_found", "invalid_input"))
        terminal.warn(
            f"{counted(unsolved, 'scenario')} could not be solved. The column `message` of the "
            "results gives the reason."
        )


def _read_back(folder: Path) -> Study | None:
    """None if it is too large, or if its tables cannot be read, which is no failure of the run."""
    if sum(file.stat().st_size for file in folder.glob(FILE_NAME)) <= _MOST_BYTES_READ_BACK:
        with suppress(InputError):
            return tokeneq.read_study(folder)
    return None


def _input_notes(plan: StudyPlan) -> list[str]:
    """Workers put them among a scenario's other messages, so the economies are read again."""
    places = range(plan.size if plan.record["command"] == "batch" else 1)
    seen, notes = set(), list[str]()
    for base in (plan.scenario_at(place).base for place in places):
        if base is not None and base.hashes not in seen:
            seen.add(base.hashes)
            with suppress(InputError):
                notes += arguments_of(base)[1]
    return list(dict.fromkeys(notes))


def _findings(study: Study, above: list[str]) -> list[str]:
    """Those of the report. The chief ones are chosen to fill the screen, and every note stays."""
    # The report loads Matplotlib, for which the run itself should not wait.
    from tokeneq.report.studies import page_of_study
    from tokeneq.report.study_findings import GAP_TOPICS, ON_DECILES, ON_GROUPS, ON_TRADERS
    from tokeneq.report.text import plain

    page, full = page_of_study(study, ""), terminal.is_full()
    notes = display.notes(map(plain, [*(page.general_caveats if full else ()), *page.caveats]))
    texts = {topic: plain(text) for topic, text in page.findings if text}
    if ON_GROUPS in texts:
        texts[ON_GROUPS] = f"{ON_GROUPS}: {texts[ON_GROUPS]}"
    gaps = [topic for topic in texts if topic in GAP_TOPICS]
    people = [ON_TRADERS, ON_GROUPS, ON_DECILES]
    outcomes = [topic for topic in texts if topic not in (*gaps, *people)][:_MOST_OUTCOMES]
    if study.welfare["trader"].nunique() < FEWEST_FOR_DECILES:
        people.remove(ON_DECILES)
    lead, kept = ["", plain(page.verdict)], list(texts) if full else gaps
    for topic in () if full else (*outcomes[:1], *people, *outcomes[1:]):
        if topic in texts:
            wanted = [texts[one] for one in (*kept, topic)]
            if terminal.lines_left([*above, *lead, *wanted, *notes]) >= 0:
                kept.append(topic)
    return [*lead, *(text for topic, text in texts.items() if topic in kept), *notes]
