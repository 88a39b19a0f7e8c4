"""Many goods against many traders: each solve, its memory, and the whole command round it."""

import json
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

import tokeneq
from benchmarks.measure import command, fastest, goal, in_own_process, timed
from benchmarks.wide_economies import invented_ratings
from tokeneq.arrays import Floats
from tokeneq.equilibrium.determinacy import openings_in

KINDS = ("plain CES", "nests", "subsistence", "loans", "linear", "four families")
_PEAK = """
import psutil, tokeneq
from benchmarks.many_goods import economy_of_kind
from tokeneq.solvers.memory import needed_bytes
tokeneq.solve(economy_of_kind("linear", 40, 4000), "newton")
before = psutil.Process().memory_info().rss
economy = economy_of_kind({0!r}, 100, {1})
print([before, psutil.Process().memory_info().rss, needed_bytes(economy, "newton")])
tokeneq.solve(economy, "newton")
"""


def economy_of_kind(kind: str, rows: int, goods: int) -> tokeneq.Economy:
    """With taxes by good. `rows` counts each trader once for each of ten periods with loans."""
    random, periods = np.random.default_rng(1), 10 if kind == "loans" else 1
    traders = rows // periods
    endowments = random.lognormal(2, 1, (periods, traders, goods))
    endowments *= random.lognormal(0, 0.5 * (periods > 1), (periods, traders, 1))
    weights = random.lognormal(0, 0.5, (traders, goods))
    endowments.flags.writeable = weights.flags.writeable = False  # so that they are not copied
    settings: dict[str, Any] = {
        "elasticity": np.exp(random.uniform(np.log(0.5), np.log(3), traders)),
        "discount": random.uniform(0.9, 1, traders),
        "tax_rate": random.uniform(0.02, 0.2, goods),
    }
    if kind == "nests":
        settings["nest"] = [f"nest {good % 5}" for good in range(goods)]
        settings["nest_elasticity"] = np.resize([0.3, 0.7, 1.5, 3, 6], goods)
    elif kind == "subsistence":
        settings["subsistence"] = random.uniform(0, 4, (traders, goods))
    elif kind == "linear":
        settings["utility"] = "linear"
    elif kind == "four families":
        settings["utility"] = ["ces", "cobb-douglas", "linear", "leontief"] * (traders // 4)
    return tokeneq.Economy(endowments, weights, tokens=1, **settings)


def _seconds(economy: tokeneq.Economy, repeats: int = 2) -> float:
    return fastest(partial(tokeneq.solve, economy), repeats)[0]


def _shapes(kinds: tuple[str, ...]) -> None:
    for kind in kinds:
        wide, tall = (_seconds(economy_of_kind(kind, *n)) for n in ((200, 10_000), (10_000, 200)))
        goal(f"{kind}: 200 x 10,000 ({wide:.2f} s) over 10,000 x 200", wide / tall, at_most=3)


def _scaling(kinds: tuple[str, ...]) -> None:
    for kind in kinds:
        few = _seconds(economy_of_kind(kind, 100, 20_000))
        many = _seconds(economy_of_kind(kind, 100, 200_000), 1)
        goal(f"{kind}: 100 x 200,000 ({many:.1f} s) over 100 x 20,000", many / few, at_most=15)


def _memory(kinds: tuple[str, ...], goods: int = 50_000) -> None:
    for kind in kinds:
        used = in_own_process("-c", _PEAK.format(kind, goods))
        (before, loaded, estimate), peak = json.loads(used.output), used.gigabytes * 1e9
        goal(f"{kind}: bytes a pair, with the economy", (peak - before) / 100 / goods, at_most=300)
        goal(
            f"{kind}: the guard's estimate over the solve's", estimate / (peak - loaded), at_least=1
        )


def _round_the_solver(_: tuple[str, ...]) -> None:
    """A fifth of all endowments are 0, so that the proofs must search the graph of trade."""

    def seconds(traders: int, goods: int) -> dict[str, float]:
        economy = tokeneq.generate_economy(traders, goods)
        owned = np.random.default_rng(0).random((traders, goods)) > 0.2
        economy = economy.replace(endowments=economy.market.endowments * owned)
        result = tokeneq.solve(economy)
        parts: dict[str, Callable[[], object]] = {
            "the critical rate": partial(tokeneq.critical_tax_rate, economy),
            "notes and bands": lambda: (openings_in(economy, result.outcome), result.price_bands),
            "compare": lambda: tokeneq.compare(result).effects,
        }
        found = {name: fastest(work, 2)[0] for name, work in parts.items()}
        with tempfile.TemporaryDirectory() as folder:
            tokeneq.write_economy(economy, folder)
            used = command("solve", folder, "--compare", "--out", Path(folder, "out"))
        return found | {"the whole command": used.seconds}

    wide, tall, few, many = map(seconds, (200, 10_000, 100, 100), (10_000, 200, 20_000, 200_000))
    for name in wide:
        times = f"{name} ({wide[name]:.2f} s; {many[name]:.2f} s at 100 x 200,000)"
        goal(f"{times}: over many traders", wide[name] / tall[name], at_most=3)
        goal(f"{name}: ten times the goods", many[name] / few[name], at_most=15)


def _by_clarabel(values: Floats) -> tuple[Floats, str]:
    """The Eisenberg-Gale programme, with a variable only for each pair that is wanted."""
    import cvxpy
    from scipy.sparse import csr_array

    who, what = np.nonzero(values)
    pairs, shares = np.arange(len(who)), cvxpy.Variable(len(who), nonneg=True)
    supply = csr_array((np.ones(len(who)), (what, pairs))) @ shares <= 1
    utilities = csr_array((values[who, what] / 5, (who, pairs))) @ shares
    problem = cvxpy.Problem(cvxpy.Maximize(cvxpy.sum(cvxpy.log(utilities))), [supply])
    problem.solve("CLARABEL")
    return supply.dual_value / supply.dual_value.sum(), str(problem.status)


def _ratings(_: tuple[str, ...]) -> None:
    """Everyone owns one of each good."""
    values = invented_ratings()
    market = partial(tokeneq.Economy, np.ones_like(values), values, tax_rate=0, tokens=0)
    plain, elastic = map(_seconds, (tokeneq.generate_economy(*values.shape), market(elasticity=10)))
    goal(f"elasticity 10 ({elastic:.2f} s) over plain CES", elastic / plain, at_most=10)
    ours, result = fastest(partial(tokeneq.solve, market(utility="linear")), 2)
    print(f"linear: {ours:.1f} s", flush=True)
    theirs, (prices, status) = timed(partial(_by_clarabel, values))
    goal(f"Clarabel ({theirs:.1f} s, {status}) over ours", theirs / ours, at_least=5)
    print(f"the prices differ by at most {np.abs(prices / result.prices - 1).max():.1e}")


# Memory goes first, since on Linux a process begins with the peak of the one that started it.
_PARTS: dict[str, Callable[[tuple[str, ...]], None]] = {
    "memory": _memory,
    "shapes": _shapes,
    "scaling": _scaling,
    "command": _round_the_solver,
    "ratings": _ratings,
}


@click.command(help=f"{__doc__} The ratings need cvxpy.")
@click.option("--kind", "kinds", type=click.Choice(KINDS), multiple=True)
@click.argument("parts", nargs=-1, type=click.Choice(list(_PARTS)))
def main(parts: tuple[str, ...], kinds: tuple[str, ...]) -> None:
    for part in parts or _PARTS:
        _PARTS[part](kinds or KINDS)


if __name__ == "__main__":
    main()
