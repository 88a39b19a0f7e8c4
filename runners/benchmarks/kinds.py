"""Every kind of large economy against plain CES with as many pairs: time, scaling and memory."""

from functools import partial
from typing import Any

import click
import numpy as np

import tokeneq
from benchmarks.measure import fastest, goal, in_own_process

_MOST_TIMES_PLAIN = {
    "one Leontief trader": 3,
    "nests": 6,
    "loans": 6,
    "own hoards": 12,
    "linear": 40,
    "four families": 40,
}
_DATED = ("loans", "own hoards")
_PEAK = """
import psutil, tokeneq
from benchmarks.kinds import economy_of_kind
tokeneq.solve(economy_of_kind({0!r}, 5_000), "newton")
print(psutil.Process().memory_info().rss)
tokeneq.solve(economy_of_kind({0!r}), "newton")
"""


def economy_of_kind(
    kind: str, rows: int = 100_000, goods: int = 50, periods: int = 10
) -> tokeneq.Economy:
    """`rows` counts each trader once for every period."""
    plain = tokeneq.generate_economy(rows, goods)
    if kind in _DATED:
        random, market, traders = np.random.default_rng(1), plain.market, rows // periods
        fortunes = random.lognormal(0, 0.5, (periods, traders, 1))
        return tokeneq.Economy(
            market.endowments.reshape(periods, traders, goods) * fortunes,
            market.weights[:traders],
            elasticity=market.elasticities[:traders],
            discount=random.uniform(0.9, 1, traders) ** (10 / max(periods, 10)),
            tax_rate=0.1,
            tokens=1,
            loans=kind == "loans",
        )
    changes: dict[str, dict[str, Any]] = {
        "plain CES": {},
        "one Leontief trader": {"utility": ["leontief"] + ["ces"] * (rows - 1)},
        "nests": {
            "nest": [f"nest {good % 5}" for good in range(goods)],
            "nest_elasticity": np.resize([0.3, 0.7, 1.5, 3, 6], goods),
        },
        "linear": {"utility": "linear"},
        "four families": {"utility": ["ces", "cobb-douglas", "linear", "leontief"] * (rows // 4)},
    }
    return plain.replace(**changes[kind])


def _seconds(economy: tokeneq.Economy, repeats: int = 2) -> float:
    return fastest(partial(tokeneq.solve, economy, "newton"), repeats)[0]


def _times() -> None:
    plain = _seconds(economy_of_kind("plain CES"), 5)
    print(f"plain CES: {plain:.2f} s")
    for kind, most in _MOST_TIMES_PLAIN.items():
        small, large = (_seconds(economy_of_kind(kind, rows)) for rows in (10_000, 100_000))
        goal(f"{kind} ({large:.2f} s) over plain CES", large / plain, at_most=most)
        goal(f"{kind}: time for ten times the traders", large / small, at_most=15)


def _periods() -> None:
    for kind in _DATED:
        few, many = (_seconds(economy_of_kind(kind, 1000 * n, 20, n)) for n in (30, 300))
        goal(f"{kind}: 300 periods x 1,000 x 20 ({many:.2f} s) over 30", many / few, at_most=15)


def _comparisons() -> None:
    def seconds(kind: str, rows: int) -> float:
        result = tokeneq.solve(economy_of_kind(kind, rows), "newton")
        return fastest(partial(tokeneq.compare, result), 1 if rows > 10_000 else 2)[0]

    for kind in ("plain CES", *_MOST_TIMES_PLAIN):
        small, large = seconds(kind, 10_000), seconds(kind, 100_000)
        goal(f"compare, {kind} ({large:.2f} s): ten times the traders", large / small, at_most=15)


def _memory() -> None:
    for kind in ("plain CES", *_MOST_TIMES_PLAIN):
        used = in_own_process("-c", _PEAK.format(kind))
        growth = used.gigabytes * 1e9 - float(used.output)
        goal(f"{kind}: peak bytes a pair, with the economy", growth / 5e6, at_most=300)


# Memory goes first, since on Linux a process begins with the peak of the one that started it.
_PARTS = {"memory": _memory, "times": _times, "periods": _periods, "compare": _comparisons}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(_PARTS)))
def main(parts: tuple[str, ...]) -> None:
    for part in parts or _PARTS:
        _PARTS[part]()


if __name__ == "__main__":
    main()
