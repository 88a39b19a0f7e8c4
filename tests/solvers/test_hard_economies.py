"""Economies whose equilibria are far from any plain start."""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from support import chain_of_generations
from tokeneq import read_economy, solve, solve_all
from tokeneq.solvers.attempts import Search, first_attempt
from tokeneq.solvers.ipopt.method import IPOPT

methods = pytest.mark.parametrize("method", ["ipopt", "auto"])


def hard(name):
    return read_economy(Path(__file__).with_name("hard_economies") / name)


@methods
def test_a_small_nest_of_complements(method):
    assert_allclose(
        solve(hard("small-nest"), method).prices, [17.164043, 0.001087, 11.756641], atol=1e-6
    )


@methods
def test_seasonal_goods_over_four_periods(method):
    prices = solve(hard("four-periods"), method).outcome.prices
    assert_allclose(prices[0, :2], [1.284479, 1.496299], atol=1e-6)
    assert_allclose(prices[-1], [1.553063, 0.51728, 0.729896, 6.786814], atol=1e-6)


@methods
def test_a_price_of_1e_minus_74_in_a_tight_nest(method):
    prices = solve(hard("tight-nest"), method).prices
    assert_allclose(prices, [8 / 11 * 0.6 ** (1 / 0.003), 8 / 11, 3 / 11], rtol=1e-6)


@pytest.mark.parametrize(("method", "seed"), [("auto", 0), ("newton", 0), ("newton", 1)])
def test_three_equilibria_that_are_a_million_times_apart(method, seed):
    found = solve_all(hard("low-elasticity"), method, seed=seed)
    expected = [(6.050788, 4468036.4), (24.341928, 26.681089), (23801888, 5.187386)]
    assert_allclose(found.prices, expected, rtol=1e-6)
    assert found.table["index"].tolist() == [1, -1, 1]


def test_leontief_traders_with_nothing_in_some_periods_leave_no_trace_in_the_logs(capfd, caplog):
    """Ipopt fails on this economy, at points whose overflows Pyomo would log."""
    search = Search()
    with search.running():
        assert first_attempt(IPOPT, hard("leontief-periods"), None, search) is None
    assert search.iterations
    assert capfd.readouterr() == ("", "")
    assert not caplog.records


def test_a_long_chain_of_generations_goes_to_newton_after_one_try_of_ipopt():
    economy, stages = chain_of_generations(), []
    result = solve(economy, progress=stages.append, ipopt_options={"max_iter": 10})
    assert stages.count("building the model") <= 3
    ratios = result.outcome.prices[0, 1:] / result.outcome.prices[0, :-1]
    assert_allclose(ratios[[0, 1, 2, 50]], [2, 3.5, 23 / 7, (3 + 13**0.5) / 2], rtol=1e-7)
