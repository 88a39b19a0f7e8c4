"""What a search that finds nothing says, and how soon it ends."""

import itertools
import pickle

import numpy as np
import pytest

import tokeneq
from benchmarks.audit import audit
from tokeneq import Economy, EquilibriumNotFound, solve
from tokeneq.arrays import map_blocks
from tokeneq.solvers.attempts import Search
from tokeneq.solvers.newton.linear_solver import _dense_lu
from tokeneq.time_limits import OutOfTime, enforcing, limit_from_now, time_limit

NESTED = Economy(
    [[50, 40, 50], [40, 50, 60]], nest=["fruit", "fruit", None], nests={"fruit": 3},
    tax_rate=0.2, tokens=6,
)  # fmt: skip
NEEDY = Economy(
    [[10, 80], [80, 80], [50, 70], [50, 30]], [[1, 2], [3, 1], [3, 3], [3, 3]],
    subsistence=[[25, 5]] * 4, utility="ces-share", elasticity=0.5, tax_rate=0.4, tokens=6,
)  # fmt: skip


def failure(economy, method="newton", **options):
    with pytest.raises(EquilibriumNotFound) as caught:
        solve(economy, method, **options)
    assert "does not prove" in str(caught.value)
    return caught.value


def is_solved(economy):
    return audit(economy, solve(economy, "ipopt").outcome) == []


def test_worthless_tokens_come_with_their_prices_and_a_tax_that_works():
    error = failure(NESTED, "auto")
    assert error.cause == "worthless_tokens"
    barter = NESTED.replace(tokens=0)
    assert tokeneq.check_equilibrium(barter, error.barter_prices, NESTED.endowments).passed
    rate = 0.2 * error.feasible_share
    assert 0.08 < rate < 0.1
    assert f"a tax rate of about {rate:.1%}. Try that" in str(error)
    assert is_solved(NESTED.replace(tax_rate=rate))
    assert pickle.loads(pickle.dumps(error)).cause == error.cause


def test_leontief_traders_with_one_scarce_good():
    economy = Economy(
        [[10, 50, 90, 60], [60, 30, 10, 80], [80, 90, 70, 80], [90, 80, 90, 80]],
        [[2, 2, 1, 1], [1, 3, 3, 3], [2, 3, 3, 3], [3, 3, 2, 2]],
        utility="leontief", tax_rate=0.3, tokens=6,
    )  # fmt: skip
    error = failure(economy)
    assert (error.cause, error.feasible_share) == ("worthless_tokens", None)
    assert error.barter_prices.tolist() == [0, 1, 0, 0]
    assert "'g2' 1; the other goods are free. Even 1%" in str(error)


@pytest.mark.parametrize("method", ["newton", "ipopt"])
def test_needs_that_are_too_high(method, short_search):
    error = failure(NEEDY, method)
    assert (error.cause, error.feasible_share, error.barter_prices) == ("unmet_needs", 0.64, None)
    assert "trader 't1' cannot afford to subsist" in str(error)
    assert is_solved(NEEDY.replace(subsistence=0.64 * NEEDY.subsistence))


def test_a_poll_tax_that_one_trader_cannot_raise(short_search):
    transfers = np.array([-80.0, 40, 40])
    endowments = [[9, 3], [50, 50], [10, 70]]
    economy = Economy(endowments, tax_rate=0.2, tokens=6, transfer=transfers)
    error = failure(economy)
    assert error.cause == "unpaid_tax"
    assert "trader 't1' cannot afford the poll tax" in str(error)
    result = solve(economy.replace(transfer=error.feasible_share * transfers), "ipopt")
    assert result.holdings.loc["t1"].sum() < 0.05 * 12  # nearly all that they own has gone


def test_the_period_in_which_tokens_are_worthless_is_named(short_search):
    seasons = [[[90, 10, 50], [10, 90, 60]], NESTED.endowments.to_numpy()]
    settings = NESTED.settings() | {"endowments": seasons, "weights": None, "token_scale": 1}
    economy = Economy(**settings | {"loans": False, "token_life": "expiring"})
    error = failure(economy)
    assert "worthless in period '2'" in str(error)
    assert is_solved(economy.replace(tax_rate=0.2 * error.feasible_share))


def test_a_known_cause_spares_attempts_unless_the_search_is_thorough(monkeypatch):
    economy = Economy([[1, 5], [2, 4]], utility="leontief", tax_rate=0.1, tokens=1)
    monkeypatch.setattr("tokeneq.solvers.search._MOST_ROUNDS", 5)
    quick, thorough = (failure(economy, thorough=flag) for flag in (False, True))
    assert quick.cause == thorough.cause == "worthless_tokens"
    assert quick.iterations < thorough.iterations


@pytest.fixture
def readings(monkeypatch):
    """A clock that moves by a second whenever a limit looks at it."""
    ticks = itertools.count()
    clock = type("Clock", (), {"monotonic": staticmethod(lambda: next(ticks))})
    monkeypatch.setattr("tokeneq.time_limits.time", clock)
    return ticks


@pytest.mark.parametrize("method", ["ipopt", "newton"])
def test_a_limit_interrupts_the_first_step_of_a_large_economy(method, readings):
    stages = []
    economy = tokeneq.generate_economy(20_000 if method == "newton" else 200, 50)
    error = failure(economy, method, time_limit=12, progress=stages.append)
    assert "time limit of 12 s" in str(error)
    assert next(readings) < 40
    assert not any(stage.startswith(("Newton step", "handing")) for stage in stages)


def test_dense_work_that_cannot_end_in_time_is_not_begun():
    with pytest.raises(OutOfTime) as error, enforcing(limit_from_now(20)):
        _dense_lu(np.broadcast_to(1.0, (400_000, 400_000)))
    assert "leaves too little for the next step" in str(error.value)


def test_one_limit_holds_for_every_search_inside_it_and_for_nothing_else(readings):
    with time_limit(5):
        limits = [Search(time_limit=seconds).limit for seconds in (None, 100, 1)]
        for _ in range(10):
            next(readings)
        assert list(map_blocks(abs, [-1])) == [1]
    assert [limit.seconds for limit in limits] == [5, 5, 1]
    assert Search().deadline == np.inf
