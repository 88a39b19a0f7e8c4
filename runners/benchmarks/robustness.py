"""The share of hard economies that each method solves, with every answer audited."""

import re
import time
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import click
import numpy as np
from joblib import Parallel, delayed

import tokeneq
from benchmarks.audit import audit
from benchmarks.crossed import planted_economy, unplanted_economy
from benchmarks.crossed.production import planted_production
from benchmarks.economies import hard_economy
from benchmarks.measure import goal
from benchmarks.wide_economies import planted_wide_economy
from tokeneq.solvers.attempts import Search, checked_attempt
from tokeneq.solvers.methods import BY_NAME, METHODS

KINDS: dict[str, tuple[Callable[[int], tokeneq.Economy], int]] = {
    "planted": (lambda seed: planted_economy(seed)[0], 2000),
    "unplanted": (unplanted_economy, 200),
    "hard-ces": (hard_economy, 300),
    "firms": (lambda seed: planted_production(seed)[0], 1000),
    "many-goods": (lambda seed: planted_wide_economy(seed)[0], 200),
}
# The % to be solved, of those that are known to have an equilibrium.
_GOALS = {
    "planted": {"auto": 99.9, "ipopt": 99.0},
    "many-goods": {"auto": 99.0},
    "firms": {"auto": 99.5, "ipopt": 99.0},
}


class Finding(NamedTuple):
    verdict: str  # solved, proved, not found, or wrong
    detail: str  # the step that solved it, or what went wrong
    seconds: float  # of the processor
    by_ipopt_alone: bool


class _OutOfTime(BaseException):
    """No part of a solve may take this for a failed attempt."""


def trial(kind: str, seed: int, method: str, limit: float = np.inf) -> Finding:
    """`limit` is in seconds of the processor, so that other load changes no verdict."""
    economy, began = KINDS[kind][0](seed), time.process_time()
    stages: list[str] = []

    def watch(stage: str) -> None:
        stages.append(stage)
        if stage != "checking" and time.process_time() - began > limit:
            raise _OutOfTime

    try:
        result = tokeneq.solve(economy, method, progress=watch)
        faults = audit(economy, result.outcome)
        verdict, detail = ("wrong", ", ".join(faults)) if faults else ("solved", result.found_by)
    except tokeneq.NoMonetaryEquilibrium as error:
        refuted = kind in _GOALS or _has_equilibrium_after_all(economy)
        verdict, detail = "wrong" if refuted else "proved", str(error)
    except tokeneq.EquilibriumNotFound as error:
        cause = f"({error.cause}) " if error.cause else ""
        verdict, detail = "not found", cause + str(error).partition(". ")[2]
    except _OutOfTime:
        verdict, detail = "not found", "Time ran out."
    alone = verdict == "solved" and result.method == "ipopt"
    alone = alone and not any(stage.startswith("Newton") for stage in stages)
    return Finding(verdict, detail, time.process_time() - began, alone)


def _has_equilibrium_after_all(economy: tokeneq.Economy) -> bool:
    with np.errstate(all="ignore"):
        return any(checked_attempt(one, economy, None, Search()) for one in BY_NAME.values())


def _trials(kind: str, seed: int, methods: list[str], limit: float) -> dict[str, Finding]:
    findings: dict[str, Finding] = {}
    for method in methods:
        # Where auto never left Ipopt, Ipopt alone would make the very same runs.
        same = method == "ipopt" and "auto" in findings and findings["auto"].by_ipopt_alone
        findings[method] = findings["auto"] if same else trial(kind, seed, method, limit)
    return findings


def _show_steps(findings: list[Finding], may_fail: bool) -> None:
    steps = (re.sub(r" \d+", "", one.detail) for one in findings if one.verdict == "solved")
    for step, count in Counter(steps).most_common():
        print(f"  {count:5d} by {step}")
    if may_fail and (seconds := [one.seconds for one in findings if one.verdict == "not found"]):
        goal("median seconds to fail", float(np.median(seconds)), at_most=3)
        goal("most seconds to fail", max(seconds), at_most=30)


@click.command(help=__doc__)
@click.option("--kind", "kinds", type=click.Choice(list(KINDS)), multiple=True)
@click.option("--method", "methods", type=click.Choice(METHODS), multiple=True)
@click.option("--first-seed", default=0)
@click.option("--count", type=int, help="Economies of each kind.")
@click.option("--time-limit", default=60.0, help="Seconds of the processor for one solve.")
@click.option("--jobs", default=-1)
@click.argument("seeds", type=int, nargs=-1)
def main(
    kinds: tuple[str, ...],
    methods: tuple[str, ...],
    first_seed: int,
    count: int | None,
    time_limit: float,
    jobs: int,
    seeds: tuple[int, ...],
) -> None:
    for kind in kinds or KINDS:
        chosen = list(methods or _GOALS.get(kind, _GOALS["planted"]))
        tried = seeds or range(first_seed, first_seed + (count or KINDS[kind][1]))
        work = (delayed(_trials)(kind, seed, chosen, time_limit) for seed in tried)
        rows = []
        for seed, row in zip(tried, Parallel(jobs, return_as="generator")(work), strict=True):
            rows.append(row)
            for method, (verdict, detail, *_) in row.items():
                if verdict in ("not found", "wrong"):
                    print(f"  {kind} {seed}, {method}: {verdict}. {detail}", flush=True)
        for method in chosen:
            verdicts = Counter(row[method].verdict for row in rows)
            median, slowest = np.quantile([row[method].seconds for row in rows], [0.5, 1])
            print(
                f"{kind}, {method}: {dict(verdicts)}; median {median:.2f} s, most {slowest:.0f} s"
            )
            _show_steps([row[method] for row in rows], kind == "unplanted")
            goal(f"{kind}, {method}: wrong answers", verdicts["wrong"], at_most=0)
            if method in _GOALS.get(kind, ()):
                share = 100 * verdicts["solved"] / len(rows)
                goal(f"{kind}, {method}: % solved", share, at_least=_GOALS[kind][method])


if __name__ == "__main__":
    main()
