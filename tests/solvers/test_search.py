"""The order of attempts, the shared fallback, and runs that break down."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tokeneq
from benchmarks.audit import audit
from benchmarks.crossed import planted_economy
from benchmarks.robustness import trial
from support import PAPER_PRICES
from tokeneq import Economy, EquilibriumNotFound, generate_economy, solve
from tokeneq.solvers.joint.solution import _value
from tokeneq.solvers.methods import BY_NAME, methods_for
from tokeneq.solvers.search.attempt import checked_attempt
from tokeneq.solvers.search.fallback import _continued
from tokeneq.solvers.search.separate_periods import period_by_period
from tokeneq.solvers.search.state import Proposal, Search


@pytest.mark.parametrize("utility", ["linear", "leontief"])
def test_auto_changes_method_sooner_for_traders_with_ties(utility):
    for traders, first in ((100, "ipopt"), (101, "newton")):
        economy = generate_economy(traders, 20).replace(utility=utility)
        assert methods_for(economy, "auto", "compact")[0].name == first


@pytest.mark.parametrize("error", [OverflowError, ValueError, np.linalg.LinAlgError])
def test_an_attempt_that_breaks_down_has_only_failed(paper, monkeypatch, error):
    calls = []

    def breaking(*arguments):
        calls.append(arguments)
        raise error

    monkeypatch.setitem(BY_NAME, "ipopt", BY_NAME["ipopt"]._replace(attempt=breaking))
    assert_allclose(solve(paper).prices, PAPER_PRICES)
    assert len(calls) == 1
    with pytest.raises(EquilibriumNotFound, match="not finite"):
        solve(paper, "ipopt")


def test_reading_an_overflow_logs_nothing(caplog):
    from pyomo.environ import Var, exp

    variable = Var(initialize=1e4)
    variable.construct()
    with pytest.raises(OverflowError):
        _value(exp(variable))
    assert not caplog.records


@pytest.mark.parametrize("name", BY_NAME)
@pytest.mark.parametrize("seed", [16, 25])
def test_continuation_alone_reaches_an_equilibrium(name, seed):
    economy = planted_economy(seed)[0]
    with np.errstate(all="ignore"):
        result = _continued(BY_NAME[name], economy, Search(), 40)
    assert audit(economy, result.outcome) == []


@pytest.mark.parametrize("seed", [2, 8, 9, 13, 24, 66, 510])
def test_ipopt_alone_solves_economies_that_cross_features(seed):
    assert trial("planted", seed, "ipopt").verdict == "solved"


def test_the_benchmark_counts_a_false_answer_as_wrong(monkeypatch):
    _, outcome = planted_economy(7)
    false = type("Result", (), {"outcome": replace(outcome, prices=outcome.prices * 1.01)})
    monkeypatch.setattr("tokeneq.solve", lambda *_, **__: false)
    assert trial("planted", 7, "auto").verdict == "wrong"


@pytest.mark.parametrize("loans", [True, False])
def test_ipopt_hoards_through_a_season_with_no_tax(loans):
    seasons = [[[90, 10, 0, 0], [10, 90, 0, 0]], [[0, 0, 55, 45], [0, 0, 45, 55]]]
    economy = Economy(seasons, tax_rate=[0, 0, 0.05, 0.05], tokens=1, loans=loans)
    assert solve(economy, "ipopt").outcome.hoards[0].sum() == pytest.approx(2)


def test_ipopt_runs_again_from_where_it_failed(monkeypatch):
    economy, ipopt = planted_economy(100_524)[0], BY_NAME["ipopt"]
    with np.errstate(all="ignore"):
        assert audit(economy, checked_attempt(ipopt, economy, None, Search()).outcome) == []
        monkeypatch.setattr("tokeneq.solvers.joint.attempts._SMOOTHED_AGAIN", ())
        assert checked_attempt(ipopt, economy, None, Search()) is None


def test_auto_turns_to_newton_before_ipopt_has_made_all_its_runs(paper, monkeypatch):
    right = solve(paper, "newton")
    wrong = Proposal(replace(right.outcome, prices=2 * right.outcome.prices), "ipopt", right.solver)
    runs = iter([wrong] * 10)
    monkeypatch.setitem(BY_NAME, "ipopt", BY_NAME["ipopt"]._replace(attempt=lambda *_: runs))
    assert solve(paper).method == "newton"
    assert len(list(runs)) == 7


def test_an_answer_is_ipopts_only_if_every_periods_is():
    economy = tokeneq.example("periods/two-weeks").replace(token_life="expiring")
    for methods, named in ((["ipopt", "ipopt"], "ipopt"), (["newton", "ipopt"], "newton")):
        turns = iter(methods)
        result = period_by_period(economy, Search(), lambda one, _, m=turns: solve(one, next(m)))
        assert result.method == named
