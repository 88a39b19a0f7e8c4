"""Markets made from real data, which is not part of this project. The ratings need cvxpy."""

from functools import partial
from pathlib import Path

import click
import numpy as np
import pandas as pd

import tokeneq
from benchmarks.measure import fastest, goal, timed
from tokeneq.arrays import Floats

_NESTS = {
    "daily": (0.5, ["Food", "Hotels", "Tobacco"]),
    "home": (0.7, ["Furnishing", "Housing", "Clothing", "Misc"]),
    "care": (0.3, ["Health", "Education"]),
    "leisure": (2.0, ["Transport", "Communication", "Recreation"]),
}
_INCOME_ELASTICITIES = {  # plausible, and not estimates
    "Food": 0.7, "Tobacco": 0.6, "Clothing": 0.9, "Health": 0.9, "Housing": 1.0, "Hotels": 1.3,
    "Transport": 1.4, "Recreation": 1.4, "Education": 1.6,
}  # fmt: skip


def _eisenberg_gale(values: Floats) -> tuple[Floats, Floats]:
    """Prices that sum to 1, and holdings, when everyone owns one of each good."""
    import cvxpy

    holdings = cvxpy.Variable(values.shape, nonneg=True)
    supply = cvxpy.sum(holdings, axis=0) <= len(values)
    shares = values / values.sum(axis=1, keepdims=True)  # Clarabel fails on the ratings unscaled
    utilities = cvxpy.sum(cvxpy.multiply(shares, holdings), axis=1)
    cvxpy.Problem(cvxpy.Maximize(cvxpy.sum(cvxpy.log(utilities))), [supply]).solve("CLARABEL")
    return supply.dual_value / supply.dual_value.sum(), np.maximum(holdings.value, 0.0)


def _error(values: Floats, prices: Floats, holdings: Floats) -> float:
    """The worst relative error in a budget, a market, or the utility that a trader attains."""
    attained = (values * holdings).sum(axis=1) / (values / prices).max(axis=1)
    ratios = holdings @ prices, holdings.mean(axis=0), attained
    return max(float(np.abs(ratio - 1).max()) for ratio in ratios)


def _ratings(path: Path) -> None:
    values = np.nan_to_num(pd.read_csv(path, index_col=0).to_numpy() + 10)
    economy = tokeneq.Economy(np.ones_like(values), values, utility="linear", tax_rate=0, tokens=0)
    ours, result = fastest(partial(tokeneq.solve, economy))
    theirs, (prices, holdings) = timed(partial(_eisenberg_gale, values))
    goal(f"Clarabel ({theirs:.1f} s) over ours ({ours:.2f} s)", theirs / ours, at_least=10)
    goal("difference in prices", np.abs(prices / result.prices - 1).max(), at_most=1e-4)
    error = _error(values, result.outcome.prices[0], result.outcome.holdings[0])
    goal("our error, against Clarabel's", error, at_most=_error(values, prices, holdings))
    taxed, _ = fastest(partial(tokeneq.solve, economy.replace(tax_rate=0.1, tokens=1)))
    goal(f"Clarabel over ours with a tax of 0.1 ({taxed:.2f} s)", theirs / taxed, at_least=10)


def _households(path: Path) -> None:
    """The last economy is the one that docs/calibration.md fits to this survey."""
    fit = partial(
        tokeneq.calibrate, **tokeneq.read_observation(path), endowments="income", elasticity=0.8
    )
    nested = partial(
        fit,
        nest={good: name for name, (_, goods) in _NESTS.items() for good in goods},
        nests={name: elasticity for name, (elasticity, _) in _NESTS.items()},
    )

    def seconds_when_taxed(economy: tokeneq.Economy) -> float:
        return fastest(partial(tokeneq.solve, economy.replace(tax_rate=0.1, tokens=1)), 5)[0]

    flat = seconds_when_taxed(fit().economy)
    for what, fitted, most in (
        ("nested", nested(), 6),
        ("nested with subsistence", nested(income_elasticity=_INCOME_ELASTICITIES), 10),
    ):
        seconds = seconds_when_taxed(fitted.economy)
        goal(f"{what} ({seconds:.2f} s) over flat ({flat:.2f} s)", seconds / flat, at_most=most)


@click.command(help=__doc__)
@click.option("--ratings", type=click.Path(path_type=Path), help="People by goods, -10 to 10.")
@click.option("--spending", type=click.Path(path_type=Path), help="Households by 12 goods.")
def main(ratings: Path | None, spending: Path | None) -> None:
    if ratings is not None:
        _ratings(ratings)
    if spending is not None:
        _households(spending)


if __name__ == "__main__":
    main()
