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
from tokeneq.solvers.attempts import Search, checked_attempt, first_attempt
from tokeneq.solvers.ipopt.readout import _value
from tokeneq.solvers.methods import BY_NAME, methods_for
from tokeneq.solvers.search import joined_periods, period_alone


@pytest.mark.parametrize("utility", ["linear", "leontief"])
def test_auto_changes_method_sooner_for_traders_with_ties(utility):
    for traders, first in ((100, "ipopt"), (101, "newton")):
        economy = generate_economy(traders, 20).replace(utility=utility)
        assert methods_for(economy, "auto", "compact")[0].name == first


def replace_attempts(monkeypatch, name, attempt):
    method = BY_NAME[name]._replace(attempt=attempt, first_attempt=attempt)
    monkeypatch.setitem(BY_NAME, name, method)


def raising(error):
    def attempt(*_):
        raise error
        yield

    return attempt


@pytest.mark.parametrize("error", [OverflowError, FloatingPointError, np.linalg.LinAlgError])
def test_an_attempt_that_breaks_down_has_only_failed(paper, monkeypatch, error):
    replace_attempts(monkeypatch, "ipopt", raising(error))
    result = solve(paper)
    assert_allclose(result.prices, PAPER_PRICES)
    assert result.found_by == "Newton steps, from a cold start"
    with pytest.raises(EquilibriumNotFound, match="not finite"):
        solve(paper, "ipopt")


@pytest.mark.parametrize("error", [ValueError, TypeError, IndexError])
def test_a_fault_of_ours_is_not_hidden_by_the_other_method(paper, monkeypatch, error):
    replace_attempts(monkeypatch, "ipopt", raising(error("shapes differ")))
    with pytest.raises(error, match="shapes differ"):
        solve(paper)


def test_a_start_whose_valuation_underflows_has_only_failed():
    economy = planted_economy(126)[0]
    with np.errstate(all="ignore"):
        assert first_attempt(BY_NAME["ipopt"], economy, None, Search()) is None


def test_reading_an_overflow_logs_nothing(caplog):
    from pyomo.environ import Var, exp

    variable = Var(initialize=1e4)
    variable.construct()
    with pytest.raises(OverflowError):
        _value(exp(variable))
    assert not caplog.records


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
    economy, ipopt = planted_economy(400_012)[0], BY_NAME["ipopt"]
    with np.errstate(all="ignore"):
        assert audit(economy, checked_attempt(ipopt, economy, None, Search()).outcome) == []
        monkeypatch.setattr("tokeneq.solvers.ipopt.runs._RESTARTS", ())
        assert checked_attempt(ipopt, economy, None, Search()) is None


def test_auto_turns_to_newton_before_ipopt_has_made_all_its_runs(paper, monkeypatch):
    ipopt = BY_NAME["ipopt"]._replace(first_attempt=lambda *_: iter(()), attempt=None)
    monkeypatch.setitem(BY_NAME, "ipopt", ipopt)
    assert solve(paper).method == "newton"


def test_an_answer_is_ipopts_only_if_every_periods_is():
    economy = tokeneq.example("periods/two-weeks").replace(token_life="expiring")
    for methods, named in ((["ipopt", "ipopt"], "ipopt"), (["newton", "ipopt"], "newton")):
        results = [solve(period_alone(economy, k), one) for k, one in enumerate(methods)]
        assert Search().judge(economy, joined_periods(results)).method == named


@pytest.mark.parametrize(
    ("seed", "step"),
    [
        (14, "the perturbed homotopy, from a cold start"),
        (237, "taken as close, period by period"),
    ],
)
def test_a_known_cause_does_not_stop_the_steps_that_can_rescue(seed, step):
    economy = planted_economy(seed)[0]
    result = solve(economy, "newton")
    assert step in result.found_by
    assert audit(economy, result.outcome) == []


def test_in_one_period_alone_those_not_alive_claim_no_free_good():
    owned = [[[1, 9], [0, 1], [2, 9]], [[1, 9], [1, 1], [0, 0]]]
    weights = [[[1, 1], [1, 0], [2, 1]], [[1, 1], [1, 0], [0, 0]]]
    economy = Economy(owned, weights, utility=["leontief", "ces", "ces"], tax_rate=0, tokens=0)
    assert solve(period_alone(economy, 1), "newton").prices.tolist() == pytest.approx([1, 0])
