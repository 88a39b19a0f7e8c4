"""Every figure beside an equilibrium with firms, confirmed by another route."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tokeneq
from support import ROOT, run
from tokeneq.economy.parameters import Parameter, economy_with

CASES = ROOT / "tests" / "cases" / "production"


def solve(economy):
    return tokeneq.solve(economy, "newton")


@pytest.fixture(scope="module")
def power():
    return solve(tokeneq.example("firms/power"))


def over_time(economy, **policy):
    owned = economy.market.endowments
    settings = economy.settings() | {"weights": economy.market.weights, "periods": None}
    return tokeneq.Economy(
        **settings | {"endowments": [3 * owned, owned], "token_scale": 1} | policy
    )


def test_the_effects_follow_their_definitions():
    result = solve(tokeneq.read_economy(CASES / "shoven-whalley-capital-tax"))
    found, economy = tokeneq.compare(result), result.economy
    free, supply = found.walrasian, economy.endowments.sum()
    prices = free.prices * supply.sum() / (free.prices @ supply)
    before, after = free.welfare["utility_after"], result.welfare["utility_after"]
    # With utility of degree 1, the gain is its relative change times income.
    power = 1 - 1 / economy.trader_table["elasticity"]
    shares = economy.weights.pow(1 - power, axis=0)
    index = [
        (shares * one.holdings.pow(power, axis=0)).sum(axis=1) ** (1 / power)
        for one in (free, result)
    ]
    assert ((after > before) == (index[1] > index[0])).all()
    gains = (index[1] / index[0] - 1) * (economy.endowments @ prices)
    assert_allclose(found.equivalent_variation, gains)
    assert found.real_volume == pytest.approx(result.holdings.sum() @ prices)
    moved = (result.holdings - free.holdings) @ prices
    assert found.redistribution == pytest.approx(moved.max() / supply.sum())
    weights = supply + free.holdings.sum()
    ours, theirs = (one * weights / (one @ weights) for one in (result.prices, prices))
    assert found.price_distortion == pytest.approx((ours - theirs).abs().sum() / 2)


@pytest.mark.parametrize("tax_firms", [True, False])
def test_derivatives_agree_with_finite_differences(power, tax_firms):
    economy = power.economy.replace(tax_firms=tax_firms)
    found = tokeneq.sensitivities(solve(economy))
    for name, value in {
        "tax_rate": 0.1,
        "productivity[bakery]": 1.0,
        "productivity[solar farm]": 1.0,
        "input_tax_rate[coal plant,coal]": 0.5,
        "endowment[owners,hills]": 8.0,
    }.items():
        changes = ({Parameter.parse(name): value + step} for step in (-1e-5, 1e-5))
        low, high = (solve(economy_with(economy.settings(), one)) for one in changes)
        assert_allclose(found.prices.loc[name], (high.prices - low.prices) / 2e-5, 1e-4, 1e-5)
        assert_allclose(found.activity.loc[name], (high.activity - low.activity) / 2e-5, 1e-4, 1e-4)
        gains = (high.welfare - low.welfare)["utility_after"] / 2e-5
        assert_allclose(found.welfare.loc[name], gains, 1e-4, 1e-5)


def test_a_free_input_stays_free_and_a_firm_about_to_open_is_a_kink(power):
    result = solve(tokeneq.read_economy(CASES / "mathiesen-free-good"))
    found, firm = tokeneq.sensitivities(result), result.activity.index[0]
    higher = result.economy.replace(firms=result.economy.firms.replace(productivity=1 + 1e-6))
    slope = (solve(higher).prices - result.prices) / 1e-6
    assert_allclose(found.prices.loc[f"productivity[{firm}]"], slope, atol=1e-3)
    kinks = tokeneq.sensitivities(power, kink_distance=0.1).kinks.set_index("firm")
    assert kinks.loc["solar farm", "about_to"] == "open"


@pytest.mark.parametrize("system", ["debit", "credit", "iou"])
@pytest.mark.parametrize("tax_on", ["purchases", "sales"])
def test_settlement_reproduces_every_account(power, system, tax_on):
    firms = power.economy.firms.replace(output_tax_rates={"wind farm": {"electricity": -0.2}})
    result = solve(power.economy.replace(tax_on=tax_on, firms=firms))
    settled, counts = tokeneq.settle(result, system), result.economy.trader_table["count"]
    columns = ["sales", "purchases", "tax"]
    expected = np.vstack(
        [result.balance_sheets[columns].mul(counts, axis=0), result.firms[columns]]
    )
    assert_allclose(settled.accounts[columns], expected, atol=1e-6)
    assert_allclose(settled.accounts["final"], 0, atol=1e-6)
    assert settled.tokens_returned == pytest.approx(10, rel=1e-7)
    assert "subsidy" in settled.ledger["purpose"].tolist()


def test_design_meets_its_targets(power):
    answer = tokeneq.design(power.economy, price_level=2, method="newton")
    assert solve(answer.economy).price_level == pytest.approx(2)
    bound = tokeneq.compare(solve(power.economy.replace(tax_rate=0.3))).welfare_loss
    answer = tokeneq.design(power.economy, max_welfare_loss=bound, method="newton")
    assert answer.policy["tax_rate"] == pytest.approx(0.3, rel=1e-5)


@pytest.mark.parametrize("loans", [True, False])
def test_hoarding_ends_at_the_least_growth_and_demand_agrees(power, loans):
    economy = over_time(power.economy, loans=loans)
    growth = 1 + tokeneq.least_growth_without_hoarding(economy)
    below, above = (solve(economy.replace(token_growth=k * growth - 1)) for k in (0.99, 1.01))
    assert below.outcome.hoards.any()
    assert not above.outcome.hoards.any()
    rates = above.periods["interest_rate"] if loans else None
    assert_allclose(
        tokeneq.demand(above.economy, above.prices, rates).holdings, above.holdings, 1e-6
    )


@pytest.mark.parametrize("method", ["newton", "ipopt"])
def test_a_sweep_varies_the_firms(tmp_path, power, without_workers, method):
    vary = {"productivity[solar farm]": [1, 1.6], "input_tax_rate[coal plant,coal]": [0.5, 3]}
    tokeneq.sweep(power.economy, vary, out=tmp_path, method=method, figure_formats=[])
    study = tokeneq.read_study(tmp_path)
    own = {"productivity": {"solar farm": 1.6}, "input_tax_rates": {"coal plant": {"coal": 3}}}
    last = solve(power.economy.replace(firms=power.economy.firms.replace(**own)))
    assert_allclose(
        study.activity["activity"],
        [*power.activity, *study.activity["activity"][4:12], *last.activity],
        atol=1e-6,
    )
    assert study.results["welfare_loss"][3] == pytest.approx(tokeneq.compare(last).welfare_loss)


def test_a_batch_varies_nests_and_the_tax_base(tmp_path, without_workers):
    economy = tokeneq.read_economy(CASES / "harberger")
    nest, firm = economy.firm_nest_table["nest"][0], economy.firms.names[0]
    (tmp_path / "rows.csv").write_text(
        f'scenario,economy,"firm_nest_elasticity[{firm},{nest}]",firm_elasticity,tax_firms,tax_rate\n'
        f"other,{CASES / 'harberger'},3,0.2,yes,0.3\n"
    )
    changed = economy.replace(
        firm_nests={nest: {"firms": {firm: 3}}}, firms=economy.firms.replace(elasticity=0.2),
        tax_firms=True, tax_rate=0.3,
    )  # fmt: skip
    assert_allclose(
        tokeneq.batch(tmp_path / "rows.csv").prices["price"], solve(changed).prices, 1e-7
    )


def test_a_trace_finds_where_a_firm_opens(tmp_path, power):
    traced = tokeneq.trace(power.economy, {"productivity[solar farm]": (1.05, 1.08)})
    [kink] = traced.kinks.dropna(subset="firm").to_dict("records")
    assert (kink["firm"], kink["after"]) == ("solar farm", "runs")
    even = 1.5 * power.prices["labour"] / power.prices["electricity"]
    assert kink["productivity[solar farm]"] == pytest.approx(even, rel=1e-5)
    traced.write(tmp_path / "path", figure_formats=[])
    assert tokeneq.read_trace(tmp_path / "path").activity.equals(traced.activity)
    assert run("report", tmp_path / "path", "--out", tmp_path / "page.html").exit_code == 0
    assert "opens" in (tmp_path / "page.html").read_text()


def test_the_bars_of_a_firm_sum_to_its_sales(power):
    running, idle = tokeneq.plots.firms_figure(power).axes
    ends = np.max(
        [[bar.get_x() + bar.get_width() for bar in bars] for bars in running.containers], 0
    )
    assert_allclose(ends, power.firms["sales"][:3])
    assert idle.patches[0].get_width() == pytest.approx(-power.firms["margin"]["solar farm"])
