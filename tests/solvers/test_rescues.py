"""Each rescue mechanism, with an economy that is solved with it and not without."""

import pytest

from benchmarks.audit import audit
from benchmarks.crossed import planted_economy
from benchmarks.economies import hard_economy
from support import chain_of_generations
from tokeneq import solve
from tokeneq.solvers.attempts import Search, first_attempt
from tokeneq.solvers.ipopt import runs
from tokeneq.solvers.methods import BY_NAME
from tokeneq.solvers.search import Multistart

pytestmark = pytest.mark.slow

NEWTON, IPOPT = BY_NAME["newton"], BY_NAME["ipopt"]


def planted(seed):
    return planted_economy(seed)[0]


def solves(economy, method, step=None):
    """By the first attempt, or by one step of the search."""
    search, result = Search(), None
    with search.running():
        if step is None:
            result = first_attempt(method, economy, None, search)
        else:
            result = getattr(Multistart(economy, [method], search), step)(method)
    return result is not None and audit(economy, result.outcome) == []


@pytest.fixture
def as_if_large(monkeypatch):
    """Without the smoothed homotopy, a small economy is as hard as a large one, and quicker."""
    monkeypatch.setattr("tokeneq.solvers.newton.method.is_small", lambda _: False)


def nothing(*_):
    return None


@pytest.mark.parametrize(
    ("mechanism", "stand_in", "seed", "method", "step"),
    [
        ("newton.endgame._regularised_descent", lambda _, here: here, 400111, NEWTON, None),
        ("newton.endgame._clear_traces", nothing, 400178, NEWTON, None),
        ("newton.stages.undamped_newton", nothing, 401249, NEWTON, "near_random_starts"),
        ("ipopt.runs._refined", lambda *_: (), 400289, IPOPT, None),
        ("ipopt.runs.solve_on_active_set", nothing, 400102, IPOPT, None),
        ("ipopt.runs._fix_excess_supplies", nothing, 400011, IPOPT, "from_cold_start"),
        ("ipopt.runs._RESCALED", runs._RESTARTS[0]._replace(), 402928, IPOPT, "from_cold_start"),
    ],
)
def test_a_mechanism_within_an_attempt(mechanism, stand_in, seed, method, step, monkeypatch):
    economy = planted(seed)
    assert solves(economy, method, step)
    monkeypatch.setattr(f"tokeneq.solvers.{mechanism}", stand_in)
    assert not solves(economy, method, step)


@pytest.mark.parametrize(
    ("mechanism", "stand_in", "seed"),
    [
        ("iterate._move_to_kinks", lambda point: point, 400026),
        ("iterate._MOST_SHORTENING", 0, 400005),
        ("stages._RETREATS", 0, 400026),
        ("stages._LARGEST_PREDICTION", 0, 400044),
        ("stages._by_continuation", nothing, 400020),
    ],
)
def test_a_mechanism_of_large_economies(mechanism, stand_in, seed, as_if_large, monkeypatch):
    assert solves(planted(seed), NEWTON)
    monkeypatch.setattr(f"tokeneq.solvers.newton.{mechanism}", stand_in)
    assert not solves(planted(seed), NEWTON)


@pytest.mark.parametrize("mechanism", ["stages.implicit_tatonnement", "polish._close_markets"])
def test_a_mechanism_for_prices_that_must_travel_far(mechanism, monkeypatch):
    assert solves(chain_of_generations(), NEWTON)
    monkeypatch.setattr(f"tokeneq.solvers.newton.{mechanism}", nothing)
    assert not solves(chain_of_generations(), NEWTON)


def test_exact_choices_take_over_from_inexact_ones(as_if_large, monkeypatch):
    monkeypatch.setattr("tokeneq.solvers.newton.system.PAIRS_FOR_INEXACT_SOLVES", 0)
    monkeypatch.setattr("tokeneq.solvers.newton.system.PAIRS_WORTH_COMPILING", 0)
    assert solves(hard_economy(54), NEWTON)
    monkeypatch.setattr("tokeneq.solvers.newton.system.ReducedSystem.make_exact", nothing)
    assert not solves(hard_economy(54), NEWTON)


def test_a_line_search_that_brackets_a_steep_part(monkeypatch):
    assert solve(hard_economy(48), "newton").found_by.startswith("Newton steps")
    monkeypatch.setattr("tokeneq.solvers.newton.iterate._excess_along", lambda *_: 0.0)
    assert not solve(hard_economy(48), "newton").found_by.startswith("Newton steps")


def test_newton_steps_give_the_homotopys_limit_its_last_digits():
    assert solve(hard_economy(42), "newton").found_by.startswith("the homotopy, refined")


def test_ipopt_starts_from_the_equilibrium_without_hoards():
    assert solve(planted(401591)).found_by.endswith("from an equilibrium without hoards")


@pytest.mark.parametrize(
    ("step", "seed", "method"),
    [
        ("from_cold_start", 14, NEWTON),
        ("near_random_starts", 401249, NEWTON),
        ("from_random_start", 201567, NEWTON),
        ("from_smaller_needs", 401518, NEWTON),
        ("near_random_starts", 400862, IPOPT),
        ("from_easier_economy", 400781, IPOPT),
    ],
)
def test_a_step_solves_what_the_first_attempt_does_not(step, seed, method):
    economy = planted(seed)
    assert not solves(economy, method)
    assert solves(economy, method, step)


def test_continuation_solves_what_the_first_attempt_does_not(as_if_large):
    economy = planted(400016)
    assert not solves(economy, NEWTON)
    assert solves(economy, NEWTON, "from_easier_economy")
