"""How the Ipopt path scales, where its time goes, and what a warm start saves."""

import time
from collections import defaultdict
from itertools import pairwise

import tokeneq
from benchmarks.measure import goal, timed


def _profiled(economy: tokeneq.Economy) -> tuple[float, tokeneq.Equilibrium, dict[str, float]]:
    marks: list[tuple[str, float]] = []

    def mark(stage: str) -> None:
        marks.append((stage.rstrip("0123456789 "), time.perf_counter()))

    seconds, result = timed(lambda: tokeneq.solve(economy, "ipopt", progress=mark))
    stages: defaultdict[str, float] = defaultdict(float)
    for (stage, began), (_, ended) in pairwise(marks):
        stages[stage] += ended - began
    return seconds, result, stages


def main() -> None:
    tokeneq.solve(tokeneq.generate_economy(5, 3), "ipopt")
    small, large = (tokeneq.generate_economy(traders, 50) for traders in (100, 1000))
    # Interleaved, so that a change in the machine's speed falls on both sizes.
    runs = [(_profiled(small), _profiled(large)) for _ in range(3)]
    few, many = (sorted(size, key=lambda run: run[0])[1] for size in zip(*runs, strict=True))
    for name, (seconds, result, stages) in (("100 x 50", few), ("1,000 x 50", many)):
        print(
            f"{name}: {seconds:.2f} s, Ipopt {result.solver_seconds:.2f} s, "
            f"{result.iterations} iterations"
        )
        print("   ", ", ".join(f"{stage} {spent:.2f} s" for stage, spent in stages.items()))
    seconds, result, _ = many
    goal("time for ten times the traders", seconds / few[0], at_most=15)
    print(f"time outside Ipopt over time inside: {seconds / result.solver_seconds - 1:.2f}")
    for earlier in (few[1], result):
        changed = earlier.economy.replace(tax_rate=0.105)
        cold, warm = (tokeneq.solve(changed, "ipopt", start=start) for start in (None, earlier))
        print(f"iterations after a change of tax: {warm.iterations} warm, {cold.iterations} cold")


if __name__ == "__main__":
    main()
