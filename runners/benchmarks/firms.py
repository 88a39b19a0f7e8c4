"""What firms cost: large economies with production, beside exchange economies of plain CES."""

from functools import partial

import click
import numpy as np

import tokeneq
from benchmarks.measure import fastest, goal, in_own_process

_PEAK = """
import tokeneq
from benchmarks.firms import economy_with_firms
tokeneq.solve(economy_with_firms(50_000, 400, rivals={0}))
"""
_WANTED, _FACTORS, _USED = 12, 3, 20


def economy_with_firms(traders: int, firms: int, rivals: bool = False) -> tokeneq.Economy:
    """Traders own three factors and want 12 products. Each firm uses the factors and 20 products.

    Each product has one maker or, with `rivals`, two.
    """
    random, products = np.random.default_rng(1), firms // 2 if rivals else firms
    goods = _FACTORS + products
    inputs, outputs = np.zeros((2, firms, goods))
    for firm in range(firms):
        used = _FACTORS + random.choice(products, min(_USED, products), replace=False)
        inputs[firm, used] = 0.5 * random.dirichlet(np.ones(len(used)))
        inputs[firm, :_FACTORS] = 0.5 * random.dirichlet(np.full(_FACTORS, 3.0))
        outputs[firm, _FACTORS + firm % products] = random.lognormal(0, 0.1)
    endowments, weights = np.zeros((2, traders, goods))
    endowments[:, :_FACTORS] = random.lognormal(2, 1, (traders, _FACTORS))
    weights[:, _FACTORS : _FACTORS + _WANTED] = random.lognormal(0, 0.5, (traders, _WANTED))
    endowments.flags.writeable = weights.flags.writeable = False  # so that they are not copied
    return tokeneq.Economy(
        endowments,
        weights,
        elasticity=np.exp(random.uniform(np.log(0.5), np.log(3), traders)),
        firms=tokeneq.Firms(inputs, outputs, elasticity=random.uniform(0, 1.5, firms)),
        tax_rate=0.1,
        tokens=1,
    )


def _seconds(economy: tokeneq.Economy, method: str = "auto") -> float:
    return fastest(partial(tokeneq.solve, economy, method), 1 if method == "ipopt" else 2)[0]


@click.command(help=__doc__)
def main() -> None:
    kinds = {"one maker each": False, "rival makers": True}
    # Memory goes first, since on Linux a process begins with the peak of the one that started it.
    for name, rivals in kinds.items():
        goal(f"{name}: GB", in_own_process("-c", _PEAK.format(rivals)).gigabytes, at_most=2)
    plain = _seconds(tokeneq.generate_economy(100_000, 50))
    by_ipopt = _seconds(tokeneq.generate_economy(1000, 50), "ipopt")
    for name, rivals in kinds.items():
        few, many = (_seconds(economy_with_firms(n, 400, rivals)) for n in (5000, 50_000))
        print(f"{name}: 50,000 traders take {many:.2f} s, {many / plain:.1f} times plain CES")
        if not rivals:
            goal(f"{name}: 50,000 traders over plain CES", many / plain, at_most=5)
        goal(f"{name}: ten times the traders", many / few, at_most=12)
        small = _seconds(economy_with_firms(100, 100, rivals), "ipopt")
        goal(f"{name}: Ipopt ({small:.1f} s) over 1,000 x 50", small / by_ipopt, at_most=2)


if __name__ == "__main__":
    main()
