import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import tokeneq
from support import random_economy, seeds
from tokeneq import CustomUtility, solve_all
from tokeneq.analysis.multiplicity import Equilibria
from tokeneq.solvers.joint.linearisation import Tangent


@pytest.mark.parametrize("method", ["ipopt", "newton"])
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_all_three_close_equilibria(method, seed):
    found = solve_all(tokeneq.example("three-equilibria"), method, seed=seed)
    assert_allclose(found.prices["g1"] / found.prices["g2"], [0.75**3, 1, 0.75**-3], rtol=1e-7)
    assert found.table["stable"].tolist() == [True, False, True]
    assert found.table["index"].tolist() == [1, -1, 1]
    assert found.warning is None
    assert "cannot prove" in found.notes[0]


def test_all_three_of_two_custom_utilities():
    first = CustomUtility(lambda held: held["x"] + 100 * (1 - pyo.exp(-held["y"] / 10)))
    second = CustomUtility(lambda held: held["y"] + 110 * (1 - pyo.exp(-held["x"] / 10)))
    economy = tokeneq.Economy(
        [[40, 0], [0, 50]], utility=[first, second], goods=["x", "y"], tax_rate=0, tokens=0
    )
    found = solve_all(economy)
    assert_allclose(
        found.prices["x"] / found.prices["y"], [0.2780449, 0.7520415, 5.0725188], atol=5e-8
    )
    assert found.table["index"].tolist() == [1, -1, 1]


def test_three_equilibria_survive_a_small_tax():
    found = solve_all(tokeneq.example("three-equilibria").replace(tax_rate=1e-4, tokens=1))
    assert found.table["index"].tolist() == [1, -1, 1]


def test_a_missing_equilibrium_shows_in_the_indices():
    found = solve_all(tokeneq.example("three-equilibria"), "newton")
    assert "sum to +2" in Equilibria(found.found[::2], found.stabilities[::2], 2).warning
    with pytest.warns(UserWarning, match="sum to -1"):
        solve_all(tokeneq.example("three-equilibria"), starts=1)


def test_the_papers_equilibrium_is_unique_and_stable(paper):
    assert solve_all(paper, starts=12).stabilities == ((True, 1),)


def test_the_leontief_cycle_is_not_stable():
    assert solve_all(tokeneq.example("leontief-cycle"), starts=4).stabilities == ((False, 1),)


def test_linear_ties_have_no_index():
    economy = tokeneq.Economy([[3, 1], [1, 2]], utility=["linear", "linear"], tax_rate=0, tokens=0)
    found = solve_all(economy, starts=4)
    assert found.index_sum is None
    assert "not every equilibrium has an index" in found.warning


@given(seeds)
def test_slopes_of_excess_demand_match_finite_differences(seed):
    economy = random_economy(seed, utility={"t1": "leontief"}, tax_rate=0.01)
    result = tokeneq.solve(economy)
    tangent, prices = Tangent(result), result.prices.to_numpy()

    def excess(logs):
        return tokeneq.demand(economy, prices * np.exp(logs)).excess_demand / economy.market.supply

    expected = np.column_stack(
        [(excess(h) - excess(-h)) / 2e-7 for h in 1e-7 * np.eye(len(prices))]
    )
    assert_allclose(
        tangent.excess_demand_slopes(), expected[np.ix_(*tangent.priced[[0, 0]])], atol=1e-6
    )
