"""The reduced system's derivatives and linear algebra, at points far from equilibrium."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tokeneq
from tokeneq.solvers.newton import jacobian, linear_solver
from tokeneq.solvers.newton import system as system_module
from tokeneq.solvers.newton.guesses import first_guess, sampled_guess
from tokeneq.solvers.newton.iterate import find_root
from tokeneq.solvers.newton.stages import tangent
from tokeneq.solvers.newton.system import NewtonSystem, ReducedSystem
from tokeneq.solvers.starts import rough_outcome

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

POLICIES = {
    "one period": {},
    "loans": {"loans": True, "token_life": "expiring"},
    "common hoards": {"loans": True, "token_growth": -0.3},
    "own hoards": {"loans": False, "token_growth": -0.3},
    "no tokens": {"loans": True, "tax_rate": 0, "tokens": 0, "transfer": 0},
}


def awkward_economy(seed, policy):
    """Every family, nests, zeros, counts, transfers and taxes by good."""
    random = np.random.default_rng(seed)
    periods, traders, goods = 1 if policy == "one period" else 3, 10, 5
    shape, counts = (periods, traders, goods), random.integers(1, 5, traders)
    owned, wanted = (random.random((2, *shape)) < 0.8) | (np.arange(goods) == 0)
    transfers = random.normal(0, 0.2, traders)
    settings = {
        "utility": ["ces", "ces-share", "cobb-douglas", "linear", "leontief"] * 2,
        "elasticity": random.uniform(0.3, 4, traders),
        "count": counts,
        "discount": random.uniform(0.8, 1, traders),
        "tax_rate": random.uniform(0, 0.3, goods),
        "tokens": 1,
        "transfer": transfers - np.average(transfers, weights=counts),
    }
    if seed % 2:
        settings |= {"nest": [*"aab", "b", None], "nest_elasticity": [0.2, 0.2, 5, 5, None]}
    tables = random.lognormal(0, 1, (2, *shape))
    return tokeneq.Economy(tables[0] * owned, tables[1] * wanted, **settings | POLICIES[policy])


def awkward_point(seed, policy):
    ((_, system),) = ReducedSystem.of(awkward_economy(seed, policy))
    prices = first_guess(system)
    system.add_artificial_trader(prices, 0.1)
    return system.evaluate(prices)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("seed", range(4))
def test_a_short_step_changes_excess_demands_as_the_jacobian_says(seed, policy):
    point = awkward_point(seed, policy)
    system, tokens = point.system, point.tokens
    step = NewtonSystem(point).step(point.excess, tokens.gaps, point.prices.tokens)
    length = 1e-7 / step.size
    moved = system.evaluate(step.taken(point.prices, length))
    change = (moved.excess * point.stocks / moved.stocks - point.excess) / length
    # The markets of a budget share a slack, so their errors fall alike.
    slack = (change + point.excess) / np.maximum(point.demanded, point.offered)
    spread = np.ptp(slack, axis=1 if policy == "own hoards" else None)
    assert spread.max() < 1e-4 * np.abs(point.excess / point.stocks).max()


@pytest.mark.parametrize("policy", POLICIES)
def test_the_tangent_is_the_slope_of_the_path(policy):
    point = awkward_point(1, policy)
    system = point.system
    system.set_epsilon(1.0)
    here = find_root(system, point.prices, 40, lambda _: None)
    effect = tangent(here.point, here.newton_system)
    start = here.step.taken(here.point.prices)
    system.set_epsilon(1.0001)
    there = find_root(system, start, 10, lambda _: None)
    slope = (there.step.taken(there.point.prices).goods - start.goods) / 1e-4
    assert here.converged and there.converged and effect.size > 0.01
    assert_allclose(slope, effect.goods, atol=2e-3 * effect.size)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    "limits",
    [
        {},  # the goods' side, multiplied out from the start
        {"FEW_GOODS": 0},  # the same from factors, with small blocks for the nests
        {"FEW_GOODS": 0, "_MOST_IN_A_NEST_MULTIPLIED_OUT": 0},
    ],
)
def test_gmres_gives_the_step_of_the_written_out_matrix(policy, limits, monkeypatch):
    def step():
        point = awkward_point(3, policy)
        return NewtonSystem(point).step(point.excess, point.tokens.gaps, point.prices.tokens)

    direct = step()
    for name, value in limits.items():
        monkeypatch.setattr(jacobian, name, value)
    monkeypatch.setattr(linear_solver, "_MOST_UNKNOWNS_FOR_LU", 0)
    monkeypatch.setattr(linear_solver, "_MOST_UNKNOWNS_IF_GMRES_FAILS", 0)
    monkeypatch.setattr(linear_solver, "_MOST_TOLERANCE", 0)
    assert_allclose(step().goods, direct.goods, atol=1e-6 * direct.size)
    assert_allclose(step().tokens, direct.tokens, atol=1e-6 * direct.size)


def test_a_start_from_a_sample_is_nearer_than_the_first_guess():
    economy = tokeneq.generate_economy(24_000, 5)
    ((_, system),) = ReducedSystem.of(economy)
    sampled, plain = (system.evaluate(guess(system)) for guess in (sampled_guess, first_guess))
    assert sampled.distance < plain.distance / 2


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_the_compiled_kernels_give_the_same_numbers(seed):
    ((_, system),) = ReducedSystem.of(awkward_economy(seed, "one period"))
    prices = first_guess(system)
    system.elasticity = 10.0**seed

    def tables(point):
        matrices = point.jacobian.goods.written_out(point.own_price_effects())
        return *point.real, *point.jacobian[:3], matrices

    exact = tables(system.evaluate(prices))
    system.inexact = system.compiled = True
    assert system.blocks[0].compiled_holdings(system.quotes(prices)) is not None
    for ours, theirs in zip(tables(system.evaluate(prices)), exact, strict=True):
        assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9 * np.abs(theirs).max())


@pytest.mark.parametrize("policy", ["one period", "loans", "own hoards"])
@pytest.mark.parametrize("seed", [0, 1])
def test_the_shortcuts_for_large_economies_change_no_answer(seed, policy, monkeypatch):
    economy = awkward_economy(seed, policy).replace(transfer=0)
    careful = tokeneq.solve(economy, "newton")
    monkeypatch.setattr(system_module, "PAIRS_FOR_INEXACT_SOLVES", 0)
    monkeypatch.setattr(system_module, "PAIRS_WORTH_COMPILING", 0)
    assert_allclose(tokeneq.solve(economy, "newton").prices, careful.prices, rtol=1e-7)


@pytest.mark.parametrize("burden", [{"transfer": [-500, 500]}, {"subsistence": [[0, 30], [0, 0]]}])
def test_a_start_leaves_a_destitute_trader_some_surplus(burden):
    economy = tokeneq.Economy([[2, 1], [50, 50]], tax_rate=0.2, tokens=6, **burden)
    start = rough_outcome(economy, np.ones((1, 2)), 0)
    assert (economy.market.surplus(start.holdings[0]) > 0).all()
    assert_allclose(start.holdings[0] - start.trades[0], economy.market.endowments)
