"""Custom utilities that are defined only above a floor."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyomo.environ import log, sqrt

from tokeneq import CustomUtility, Economy, EquilibriumNotFound, InputError, solve


def economy_of(functions, endowments, **policy):
    utilities = [CustomUtility(lambda x, f=f: f(x["x"], x["y"])) for f in functions]
    policy = policy or {"tax_rate": 0, "tokens": 0}
    return Economy(endowments, utility=utilities, goods=["x", "y"], **policy)


def mirrored(function):
    return function, lambda x, y: function(y, x)


@pytest.mark.parametrize(
    ("function", "endowment"),
    [
        (lambda x, y: log(x - 8) + log(y - 1), (12, 2)),
        (lambda x, y: log(x - 8) + log(y - 1), (2, 12)),
        (lambda x, y: -1 / (x - 1) - 1 / (y - 1), (8, 2)),
        (lambda x, y: 1 / (3 - x) - (y - 1) ** -2, (0.5, 8)),
        (lambda x, y: -1 / (2 * x - 9) ** 2 - 1 / ((y - 1) * (y - 0.5)), (1, 7)),
        (lambda x, y: log(sqrt(x) - 2) + log(y), (1, 7)),
        (lambda x, y: log(x - 2) + log(y) - 30 / (40 - y), (1, 7)),
        (lambda x, y: log(x * y - 12), (1, 7)),
        (lambda x, y: sqrt(sqrt(x - 5000) + sqrt(y - 10)), (100, 6000)),
    ],
)
def test_mirror_images_trade_one_for_one(function, endowment):
    result = solve(economy_of(mirrored(function), [endowment, endowment[::-1]]))
    assert_allclose(result.prices, [0.5, 0.5], rtol=1e-7)
    # The best of many bundles on the budget line, found without the model or the check.
    model_free = CustomUtility(lambda x: function(x["x"], x["y"]), ("x", "y"))
    line = np.linspace([0, sum(endowment)], [sum(endowment), 0], 401)
    best = line[model_free.value(None, line).argmax()]
    assert_allclose(result.holdings.iloc[0], best, atol=sum(endowment) / 400)


def test_a_trader_who_starts_below_the_floor():
    economy = economy_of([lambda x, y: (x - 5) ** 0.5 + 3 * y**0.5] * 2, [[4, 4], [8, 5]])
    assert_allclose(solve(economy).prices, [2**0.5 - 1, 2 - 2**0.5])


def test_floors_with_a_tax_give_the_linear_expenditure_system():
    functions = mirrored(lambda x, y: log(x - 8) + log(y - 1))
    result = solve(economy_of(functions, [[2, 12], [12, 2]], tax_rate=0.1, tokens=1))
    x, y = result.holdings.iloc[0]
    assert y - 1 == pytest.approx(1.1 * (x - 8))
    assert_allclose(result.prices, 1 / (0.1 * (x - 2)))


def test_floors_that_cannot_be_met_are_named():
    economy = economy_of([lambda x, y: log(x - 8) + log(y)] * 2, [[4, 4], [8, 5]])
    with pytest.raises(EquilibriumNotFound, match=r"limited domain, as x\[x\] - 8 must stay above"):
        solve(economy, ipopt_options={"max_iter": 3})


def test_a_floor_does_not_excuse_convexity():
    economy = economy_of([lambda x, y: log(x - 1) + y**3] * 2, [[4, 4], [8, 5]])
    with pytest.raises(InputError, match="not concave"):
        solve(economy)
