"""Published models, closed forms and planted economies, by both methods."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose

import tokeneq
from benchmarks.audit import audit
from benchmarks.crossed.production import planted_production
from benchmarks.firms import economy_with_firms
from support import ROOT
from tokeneq import Economy, Firms
from tokeneq.equilibrium.check import check_outcome
from tokeneq.solvers.newton.method import homotopy_runs, is_small
from tokeneq.solvers.newton.sparse_block import SparseBlock

CASES = ROOT / "tests" / "cases" / "production"
METHODS = [("newton", "compact"), ("ipopt", "compact"), ("ipopt", "enumerated")]


def distance(result, expected):
    pairs = (result.prices, expected["prices"]), (result.activity, expected["activity"])
    return max((found - pd.Series(known)).abs().max(skipna=False) for found, known in pairs)


def known_equilibria(name):
    return json.loads((CASES / name / "expected.json").read_text())["equilibria"]


def chain(**policy):
    """Labour makes flour, and flour makes bread, one for one."""
    firms = Firms(
        {"mill": {"labour": 1}, "bakery": {"flour": 1}},
        {"mill": {"flour": 1}, "bakery": {"bread": 1}},
    )
    settings = {"firms": firms, "tax_rate": 0.25, "tokens": 6} | policy
    return Economy([[10]], {"bread": 1}, goods=["labour"], **settings)


@pytest.mark.parametrize("name", sorted(folder.name for folder in CASES.iterdir()))
def test_published_models_by_every_method(name):
    economy = tokeneq.read_economy(CASES / name)
    for method, formulation in METHODS:
        result = tokeneq.solve(economy, method, formulation=formulation)
        assert result.method == method
        assert min(distance(result, known) for known in known_equilibria(name)) < 1e-7
        assert audit(economy, result.outcome) == []


def test_all_three_of_kehoes_equilibria_are_found_and_none_gets_an_index():
    found = tokeneq.solve_all(tokeneq.read_economy(CASES / "kehoe-three"), "newton")
    assert len(found) == 3
    for known in known_equilibria("kehoe-three"):
        assert min(distance(result, known) for result in found) < 1e-7
    assert found.table[["stable", "index"]].isna().all(axis=None)
    assert "there are firms" in found.warning
    assert found[0].unique is False


@pytest.mark.parametrize("method", ["newton", "ipopt"])
def test_the_tax_base_sets_the_price_level(method):
    # Ten units pass through three purchases, or one.
    cascade = 6 / (10 * 0.25 * (1 + 1.25 + 1.25**2)) * np.array([1, 1.25, 1.25**2])
    assert_allclose(tokeneq.solve(chain(), method).prices, cascade)
    assert_allclose(tokeneq.solve(chain(tax_firms="no"), method).prices, 6 / (10 * 0.25))
    on_sales = tokeneq.solve(chain(tax_on="sales", tax_rate=0.2), method)
    assert_allclose(on_sales.prices, 1.25 * cascade)


@pytest.mark.parametrize("method", ["newton", "ipopt"])
def test_a_firms_own_rates_prevail_and_may_be_subsidies(method):
    own = {
        "input_tax_rates": {"mill": {"labour": 1.0}},
        "output_tax_rates": {"mill": {"flour": -0.6}},
    }
    economy = chain(tax_firms="no", firms=chain().firms.replace(**own))
    result = tokeneq.solve(economy, method)
    wage = 6 / (10 * (1 - 0.6 * 1.25 + 0.25 * 1.25))
    assert_allclose(result.prices, [wage, 1.25 * wage, 1.25 * wage])
    assert_allclose(result.firms["tax"], [10 * wage * (1 - 0.6 * 1.25), 0], atol=1e-9)
    assert_allclose(result.firms[["profit", "margin"]], 0, atol=1e-7)


def test_no_proof_for_exchange_speaks_of_firms():
    result = tokeneq.solve(chain(tax_rate=9.0), "newton")  # one trader, and a very high tax
    assert result.unique is None
    assert result.critical_tax_rate is None
    with pytest.raises(tokeneq.NoMonetaryEquilibrium):
        tokeneq.solve(chain(tax_rate=0.0))


def test_the_check_and_the_audit_see_each_kind_of_error():
    economy = tokeneq.example("firms/power")
    result = tokeneq.solve(economy, "newton")
    otherwise = economy.replace(
        firms=economy.firms.replace(input_prices={"bakery": {"labour": 1.1}})
    )
    more = replace(result.outcome, activities=result.outcome.activities * [1.001, 1, 1, 1])
    running = replace(result.outcome, activities=result.outcome.activities + np.eye(4)[3])
    better = economy.replace(firms=economy.firms.replace(productivity={"solar farm": 1.2}))
    for other, outcome, condition in (
        (better, result.outcome, "zero profit"),
        (otherwise, result.outcome, "market clearing"),
        (economy, more, "market clearing"),
        (economy, running, "zero profit"),
    ):
        sizes = {one.condition: one.size for one in check_outcome(other, outcome).residuals}
        assert sizes[condition] > 1e-5
        assert audit(other, outcome)


def test_firms_that_tie_are_reported():
    twins = Firms({"a": {"labour": 1}, "b": {"labour": 1}}, {"a": {"bread": 1}, "b": {"bread": 1}})
    result = tokeneq.solve(chain(firms=twins), "newton")
    assert result.activity.sum() == pytest.approx(10)
    assert any("'a', 'b'" in note and "not determined" in note for note in result.notes)
    assert tokeneq.solve(chain(), "newton").notes == []


def test_a_good_of_idle_firms_has_a_band_of_prices():
    firms = Firms(
        {"bakery": {"labour": 1}, "mill": {"labour": 2}, "factory": {"flour": 1}},
        {"bakery": {"bread": 1}, "mill": {"flour": 1}, "factory": {"bread": 1}},
    )
    result = tokeneq.solve(chain(firms=firms, tax_firms="no"), "newton")
    wage = result.prices["labour"]
    assert_allclose(result.price_bands.loc["flour"], [wage, 2 * wage])
    assert any("'flour'" in note and "not unique" in note for note in result.notes)


def test_planted_economies_are_solved_and_pass_the_audit():
    for seed in range(5):
        economy, planted = planted_production(seed)
        assert check_outcome(economy, planted).passed
        assert audit(economy, planted) == []
        assert audit(economy, tokeneq.solve(economy, "newton").outcome) == []


def test_each_firm_works_within_a_period():
    economy = Economy(
        [[[10]], [[20]]], {"bread": 1}, goods=["labour"], firms=chain().firms, tax_rate=0.25,
        tokens=6, token_life="expiring",
    )  # fmt: skip
    by_newton, by_ipopt = (tokeneq.solve(economy, method) for method in ("newton", "ipopt"))
    assert_allclose(by_newton.activity, [10, 10, 20, 20])
    assert_allclose(by_ipopt.prices, by_newton.prices)
    assert_allclose(by_ipopt.outcome.interest_rates, by_newton.outcome.interest_rates)


def test_the_open_model_can_choose_a_productivity():
    model = tokeneq.build_model(chain())
    model.productivity["mill"].unfix()
    model.enough = pyo.Constraint(expr=model.activity["bakery"] == 15)
    chosen = tokeneq.solve_model(model).economy.firms.table["productivity"]
    assert_allclose(chosen, [1.5, 1])


@pytest.mark.parametrize(
    ("inputs", "outputs", "message"),
    [
        ({"f": {"labor": 1}}, {"f": {"bread": 1}}, "nobody owns and no firm makes.*mean 'labour'"),
        ({"f": {"labour": 1}}, {"f": {"bread": 1}, "g": {"bread": 1}}, "'g' has no input"),
        ({"f": {"labour": 1}, "g": {"labour": 1}}, {"f": {"bread": 1}}, "'g' has no output"),
        (
            {"f": {"flour": 1}, "g": {"bread": 1}},
            {"f": {"bread": 2}, "g": {"flour": 1}},
            "'f', 'g' can make .* from nothing",
        ),
        ({"f": {"labour": -1}}, {"f": {"bread": 1}}, "firm 'f', good 'labour': -1 must be 0 or"),
    ],
)
def test_bad_firms_are_refused_in_economic_terms(inputs, outputs, message):
    with pytest.raises(tokeneq.InputError, match=message):
        chain(firms=Firms(inputs, outputs))


def test_a_subsidy_that_allows_resale_at_a_gain_is_refused():
    assert tokeneq.solve(chain(good_tax_rates={"bread": -0.1}), "newton").tax_revenue > 0
    with pytest.raises(tokeneq.InputError, match="subsid"):
        Economy(
            [[10, 1]], {"bread": 1}, goods=["labour", "bread"], firms=chain().firms, tokens=1,
            tax_rate=0.25, good_tax_rates={"bread": -0.1},
        )  # fmt: skip
    merchant = Firms({"m": {"labour": 1}}, {"m": {"labour": 0.9}}, output_tax_rates=-0.5)
    with pytest.raises(tokeneq.InputError, match="sell it again at a gain"):
        Economy([[10]], {"labour": 1}, goods=["labour"], firms=merchant, tax_rate=0.1, tokens=1)


def test_compiled_passes_over_a_few_of_many_goods_give_the_same_prices(monkeypatch):
    economy, passes = economy_with_firms(40, 80, rivals=False), []
    usual = tokeneq.solve(economy, "newton")
    spread = SparseBlock._by_good
    for name in ("PAIRS_WORTH_COMPILING", "PAIRS_FOR_INEXACT_SOLVES"):
        monkeypatch.setattr(f"tokeneq.solvers.newton.system.{name}", 0)
    monkeypatch.setattr(SparseBlock, "_by_good", lambda *two: passes.append(1) or spread(*two))
    compiled = tokeneq.solve(economy, "newton")
    assert passes and compiled.iterations == usual.iterations
    assert compiled.prices.to_numpy() == pytest.approx(usual.prices.to_numpy(), rel=1e-9)


def test_the_homotopy_takes_one_trader_among_many_products():
    parts = {f"part {k}": 1 for k in range(60)}
    firms = Firms(
        {"works": {"labour": 1}, "assembly": parts},
        {"works": parts, "assembly": {"car": 1}},
        elasticity=1,
    )
    economy = Economy(
        [[1]], {"car": 1}, goods=["labour"], firms=firms, tax_rate=0.1, tokens=1, tax_firms=False
    )
    assert is_small(economy)
    with np.errstate(all="ignore"):
        _, (outcome, _) = next(homotopy_runs(economy, None, lambda _: None, False))
    prices = pd.Series(outcome.prices[0], economy.goods)
    # One car is made, and a tenth of its price is the one token.
    assert_allclose(prices[["labour", "car", "part 7"]], [10, 10, 10 / 60], rtol=1e-6)
