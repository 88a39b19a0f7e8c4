"""The share of hard economies solved or proved to have no equilibrium, with a second opinion."""

from collections import Counter
from collections.abc import Callable

import click
import numpy as np
from joblib import Parallel, delayed

import tokeneq
from benchmarks.economies import cornered_economy, dated_economy, hard_economy
from benchmarks.measure import goal
from tokeneq.solvers.reduced.method import NEWTON
from tokeneq.solvers.search.attempt import checked_attempt
from tokeneq.solvers.search.fallback import fall_back
from tokeneq.solvers.search.state import Search


def _survives_audit(result: tokeneq.Equilibrium) -> bool:
    """A second opinion on the check: CES demands by plain bisection, in extended precision."""
    market, prices = result.economy.market, result.outcome.prices[0].astype(np.longdouble)
    wanted, sigma = market.wanted, market.elasticities[:, None]
    owned, prices, markup = market.endowments[:, wanted], prices[wanted], 1 + market.wedges[wanted]
    kept = (market.weights[:, wanted] / prices) ** sigma
    low, high = np.full((2, len(owned), 1), [[[-2000.0]], [[2000.0]]], dtype=np.longdouble)
    for _ in range(80):
        middle = (low + high) / 2
        held = np.clip(owned, np.exp(middle) * kept / markup**sigma, np.exp(middle) * kept)
        spent = (prices * (held - owned) * np.where(held > owned, markup, 1)).sum(axis=1)
        too_much = (spent > market.money)[:, None]
        low, high = np.where(too_much, low, middle), np.where(too_much, middle, high)
    ours, supply = result.outcome.holdings[0][:, wanted], market.supply[wanted]
    return bool(
        (np.abs(ours - held) <= 1e-6 * held + 1e-12 * supply).all()
        and np.allclose(market.counts @ ours, supply, rtol=1e-7, atol=0)
    )


def _has_equilibrium_after_all(economy: tokeneq.Economy) -> bool:
    search = Search()
    with np.errstate(all="ignore"):
        return bool(
            checked_attempt(NEWTON, economy, None, search) or fall_back(NEWTON, economy, search)
        )


def _hard_trial(seed: int) -> list[str]:
    economy, findings, results = hard_economy(seed), [], []
    for method in ("ipopt", "newton"):
        try:
            result = tokeneq.solve(economy, method)
            results.append(result)
            findings.append(f"{method} {'solved' if _survives_audit(result) else 'wrong'}")
            findings += ["ipopt refined"] * (result.refinement is not None)
        except tokeneq.NoMonetaryEquilibrium:
            findings.append(
                f"{method} {'wrong' if _has_equilibrium_after_all(economy) else 'proved'}"
            )
        except tokeneq.EquilibriumNotFound:
            findings.append(f"{method} not found (seed {seed})")
    if len(results) == 2:
        agree = np.allclose(results[0].prices, results[1].prices, rtol=1e-7, atol=0)
        findings.append("agree" if agree else f"differ (seed {seed})")
    return findings


def _other_trial(make: Callable[[int], tokeneq.Economy], seed: int) -> list[str]:
    try:
        tokeneq.solve(make(seed))
    except tokeneq.TokeneqError as error:
        return [f"{error.status} (seed {seed})"]
    return ["solved"]


def _planted(seed: int) -> tokeneq.Economy:
    return cornered_economy(seed)[0]


@click.command(help=__doc__)
@click.option("--first-seed", default=0)
def main(first_seed: int) -> None:
    def tally(count: int, trial: Callable[..., list[str]], *arguments: object) -> Counter[str]:
        seeds = range(first_seed, first_seed + count)
        trials = Parallel(n_jobs=-1)(delayed(trial)(*arguments, seed) for seed in seeds)
        counts = Counter(finding for findings in trials for finding in findings)
        print(dict(counts))
        return counts

    counts = tally(1000, _hard_trial)
    for method in ("ipopt", "newton"):
        settled = counts[f"{method} solved"] + counts[f"{method} proved"]
        goal(f"{method}: % of 1,000 CES economies solved or proved", settled / 10, at_least=99.9)
        goal(f"{method}: wrong answers", counts[f"{method} wrong"], at_most=0)
    solved = tally(300, _other_trial, _planted)["solved"]
    goal("% of 300 linear and Leontief economies solved", solved / 3, at_least=99)
    print(f"{tally(200, _other_trial, dated_economy)['solved']} of 200 with periods solved")


if __name__ == "__main__":
    main()
