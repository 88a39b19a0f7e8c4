"""A tax reform on real data: published tables, a survey, and what each step costs."""

import tempfile
from functools import partial
from pathlib import Path

import click
import numpy as np
import pandas as pd

import tokeneq
from benchmarks.measure import command, fastest, goal, timed

_FILE = click.Path(exists=True, path_type=Path)
_MULTIPLIERS = {"01": 1.831171, "02": 2.118709, "03": 1.628416}  # as the ONS publishes them
_RATE, _CATEGORIES = 0.1, 12


def _coefficients(economy: tokeneq.Economy) -> pd.DataFrame:
    """Inputs for a unit of output, as goods by firms."""
    assert economy.firms is not None
    inputs = economy.firms.inputs.pivot(index="good", columns="firm", values="quantity")
    outputs = economy.firms.outputs.groupby("firm")["quantity"].sum()
    return (inputs / outputs).reindex(economy.goods, columns=economy.firms.names).fillna(0.0)


def _united_kingdom(path: Path) -> None:
    table = tokeneq.read_observation(input_output=path)["input_output"]
    fitted = tokeneq.calibrate(input_output=table, households="Households").economy
    products = _coefficients(fitted).columns
    square = _coefficients(fitted).loc[products].to_numpy()
    multipliers = pd.Series(np.linalg.inv(np.eye(len(square)) - square).sum(axis=0), products)
    error = (multipliers - pd.Series(_MULTIPLIERS)).abs().max()
    goal("UK: error in the published multipliers", error, at_most=5e-7)
    # With one primary input v, prices solve p = (1 + r) (Aᵀ p + v w).
    one = table.loc[products].copy()
    one.loc["value added"] = (table.loc["Total output"] - one.sum())[products]
    economy = tokeneq.calibrate(input_output=one, households="Households").economy
    prices = tokeneq.solve(economy.replace(tax_rate=_RATE, tokens=1)).prices
    added = (1 + _RATE) * (1 - square.sum(axis=0)) * prices["value added"]
    exact = np.linalg.solve(np.eye(len(square)) - (1 + _RATE) * square.T, added)
    goal("UK: error in the taxed prices", np.abs(prices[products] / exact - 1).max(), at_most=1e-7)


def _united_states(use: Path, make: Path, households: int = 50_000) -> None:
    tables = tokeneq.read_observation(input_output=use, make=make)
    seconds, fitted = timed(partial(tokeneq.calibrate, **tables, households="F01000"))
    print(f"US: fitted in {seconds:.1f} s: {fitted.economy}")
    products, random = tables["make"].columns, np.random.default_rng(0)
    names = [f"category {number + 1}" for number in range(_CATEGORIES)]
    bought = products[tables["input_output"].loc[products, "F01000"] > 0]
    category = np.array(names)[np.arange(len(bought)) * _CATEGORIES // len(bought)]
    spending = random.lognormal(0, 0.6, (households, _CATEGORIES))
    spending *= random.lognormal(0, 0.7, (households, 1))
    economy = tokeneq.calibrate(
        **tables, households="F01000", spending=pd.DataFrame(spending, columns=names),
        bridge=pd.DataFrame({"category": category, "product": bought}), elasticity=0.8,
    ).economy  # fmt: skip
    plain = fastest(partial(tokeneq.solve, tokeneq.generate_economy(100_000, 50)))[0]
    policies = {
        "as observed": economy,
        "10% on final purchases": economy.replace(tax_rate=_RATE, tokens=1, tax_firms=False),
        "10% on every purchase": economy.replace(tax_rate=_RATE, tokens=1),
    }
    for name, taxed in policies.items():
        seconds = timed(partial(tokeneq.solve, taxed))[0]
        what = f"US, {households:,} households, {name} ({seconds:.1f} s) over plain CES"
        goal(what, seconds / plain, at_most=10)


def _survey(path: Path) -> None:
    policy = "--tax-rate", _RATE, "--tokens", 1
    with tempfile.TemporaryDirectory() as folder:
        command("calibrate", path, "--endowments", "earnings", "--elasticity", 0.8, "--out", folder)
        alone = command("solve", folder, *policy, "--no-compare").seconds
        both = command("compare", folder, *policy, "--good-tax-rate", "Food=0", "--equal-yield")
        uniform = tokeneq.read_economy(folder, tax_rate=_RATE, tokens=1)
    print(both.output)
    goal(
        f"compare ({both.seconds:.1f} s) over solve, as commands", both.seconds / alone, at_most=15
    )
    exempt = uniform.replace(good_tax_rates={"Food": 0})

    def compared() -> list[str]:
        baseline = tokeneq.solve(uniform)
        reform = tokeneq.design(exempt, equal_yield=baseline).result
        return tokeneq.compare(reform, baseline=baseline).findings

    one, seconds = fastest(partial(tokeneq.solve, uniform))[0], fastest(compared)[0]
    goal(f"the same in Python ({seconds:.2f} s)", seconds / one, at_most=15)


@click.command(help=__doc__)
@click.option("--uk", type=_FILE, help="The UK's input-output table.")
@click.option("--us", type=_FILE, nargs=2, help="The US use table, and then the make table.")
@click.option("--survey", type=_FILE, help="Household spending, with a column Food.")
def main(uk: Path | None, us: tuple[Path, Path] | None, survey: Path | None) -> None:
    if uk:
        _united_kingdom(uk)
    if survey:
        _survey(survey)
    if us:
        _united_states(*us)


if __name__ == "__main__":
    main()
