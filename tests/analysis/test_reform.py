"""One policy against another: gains, yields, deciles, and how they are shown."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import tokeneq
from support import PAPER, random_economy, run

GOODS = ["food", "rent", "fuel"]


def solve(economy):
    return tokeneq.solve(economy, "newton")


def survey_of(households, **settings):
    random = np.random.default_rng(3)
    income = random.lognormal(3, 0.7, (households, 1))
    spending = income ** [0.6, 1.0, 1.3] * random.lognormal(0, 0.2, (households, 3))
    spending = pd.DataFrame(spending, columns=GOODS)
    fitted = tokeneq.calibrate(
        spending=spending, endowments="earnings", method="newton", **settings
    )
    return spending, fitted.economy.replace(tax_rate=0.1, tokens=1)


@pytest.fixture(scope="module")
def survey():
    return survey_of(30, utility="cobb-douglas")


@pytest.fixture(scope="module")
def folder(tmp_path_factory, survey):
    tokeneq.write_economy(survey[1], path := tmp_path_factory.mktemp("fitted"))
    return path


def closed_form(spending, rates):
    """Cobb-Douglas households, with earnings at 1: the yield, incomes and price indices."""
    shares, wealth = spending.div(spending.sum(axis=1), axis=0), spending.sum(axis=1)
    taxed = shares @ (rates / (1 + rates))
    rebate = taxed @ wealth / (len(wealth) - taxed.sum())
    return rebate / wealth.mean(), wealth + rebate, np.exp(shares @ np.log1p(rates))


def test_a_reform_at_equal_yield_matches_the_closed_form(survey):
    spending, uniform = survey
    baseline = solve(uniform)
    exempt = solve(uniform.replace(good_tax_rates={"food": 0}))
    found = tokeneq.compare(exempt, baseline=baseline, equal_yield=True)
    raised, income, prices = closed_form(spending, np.full(3, 0.1))
    pattern = np.array([0, 0.1, 0.1])
    factor = brentq(lambda k: closed_form(spending, k * pattern)[0] - raised, 1, 9, xtol=1e-13)
    _, new_income, new_prices = closed_form(spending, factor * pattern)
    assert (baseline.revenue_share, baseline.taxed_share) == pytest.approx((raised, 1))
    assert found.yield_factor == pytest.approx(factor, rel=1e-7)
    gifts = new_income / new_prices * prices - income
    assert_allclose(found.incidence.by_trader["ev_share"], gifts / spending.sum(axis=1), atol=1e-8)
    held = found.result.holdings
    assert found.result.taxed_share == pytest.approx(
        held[GOODS[1:]].sum(axis=None) / held.sum(axis=None)
    )
    assert found.has_equal_yield
    unequal = tokeneq.compare(exempt, baseline=baseline)
    less = 100 * (1 - closed_form(spending, pattern)[0] / raised)
    assert repr(unequal).startswith(f"The yields are unequal: the reform raises {less:.3g}% less")


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"tax_on": "sales", "good_tax_rates": [0.02, 0.1, 0.2], "subsistence": [0.2, 0.1, 0]},
        {
            "utility": ["leontief", "linear", "ces", "ces"],
            "transfer": [0.5, -0.5, 0, 0],
            "count": 1,
        },
    ],
)
def test_gains_are_the_gifts_that_demand_confirms(changes):
    before = random_economy(5, 4, 3, **changes)
    baseline, reform = solve(before), solve(before.with_scaled_taxes(0.4))
    found = tokeneq.compare(reform, baseline=baseline)
    wealth = before.endowments @ (
        baseline.prices * (1 - before.market.tax_rates * bool(changes.get("tax_on")))
    )
    gifts = found.incidence.by_trader["ev_share"] * wealth
    assert gifts.abs().min() > 1e-4
    # Tokens cannot be negative, so the gifts are transfers, which one more trader pays.
    settings = before.settings() | {"traders": None}
    for name in ("endowments", "weights", "subsistence"):
        if settings[name] is not None:
            settings[name] = np.concatenate(
                [settings[name], 1e4 ** (name == "endowments") * settings[name][:, :1]], axis=1
            )
    settings |= {"utility": [*before.trader_table["utility"], "ces"], "count": 1, "discount": 1}
    settings |= {"elasticity": [*settings["elasticity"], 2], "trader_tokens": None}
    transfers = settings["transfer"] + gifts.to_numpy()
    gifted = tokeneq.Economy(**settings | {"transfer": [*transfers, -transfers.sum()]})
    utility = tokeneq.demand(gifted, baseline.prices.to_numpy()).welfare["utility_after"][:4]
    assert_allclose(utility, reform.welfare["utility_after"], rtol=1e-8)


@pytest.mark.parametrize("policy", [{"loans": True}, {"loans": False, "token_life": "expiring"}])
def test_over_time_a_faint_tax_gives_the_gains_of_none(policy):
    economy = tokeneq.example("periods/two-weeks").replace(**policy)
    result = solve(economy)
    faint = solve(economy.replace(tax_rate=1e-6, token_life="expiring"))
    ours, theirs = tokeneq.compare(result, baseline=faint), tokeneq.compare(result)
    if policy["loans"]:
        assert_allclose(
            ours.incidence.by_trader["ev_share"], theirs.incidence.by_trader["ev_share"], atol=1e-4
        )
    assert (np.sign(ours.equivalent_variation) == np.sign(theirs.equivalent_variation)).all()
    assert_allclose(tokeneq.compare(result, baseline=result).equivalent_variation, 0, atol=1e-7)


def test_a_baseline_may_be_in_another_order_but_not_of_other_traders(paper, solved):
    turned = tokeneq.Economy(
        paper.endowments.iloc[::-1, ::-1], paper.weights, tax_rate=0.1, tokens=1,
        utility=paper.trader_table["utility"], elasticity=paper.trader_table["elasticity"],
    )  # fmt: skip
    found, usual = (
        tokeneq.compare(solved, baseline=solve(one))
        for one in (turned, paper.replace(tax_rate=0.1))
    )
    assert found.effects == pytest.approx(usual.effects)
    assert not any("tastes" in note for note in found.notes)
    other = tokeneq.compare(solved, baseline=solve(paper.replace(elasticity=3.0)))
    assert any("differ in tastes" in note for note in other.notes)
    with pytest.raises(tokeneq.InputError, match=r"same traders.*'C', 'D'"):
        tokeneq.compare(solved, baseline=solve(paper.replace(traders=["A", "B", "D"])))


def test_the_least_factor_is_chosen_and_a_yield_may_be_out_of_reach(paper):
    shares = {
        rate: solve(paper.replace(tax_rate=rate)).revenue_share for rate in np.arange(1, 11) / 10
    }
    assert shares[1.0] < shares[0.2] < max(shares.values())  # a Laffer curve
    answer = tokeneq.design(paper.replace(tax_rate=1.0), equal_yield=shares[0.2])
    assert answer.policy == pytest.approx({"yield_factor": 0.2, "tax_rate": 0.2})
    with pytest.raises(tokeneq.UnreachableTarget, match="out of reach") as refused:
        tokeneq.design(paper, equal_yield=0.5)
    peak = refused.value.reachable[1]
    assert max(shares.values()) <= peak < 1.02 * max(shares.values())
    near = tokeneq.design(paper, equal_yield=0.9999 * peak)
    assert near.result.revenue_share == pytest.approx(0.9999 * peak)
    with pytest.raises(tokeneq.InputError, match="raises no tax"):
        tokeneq.design(paper, equal_yield=solve(paper.walrasian()))


def test_a_fitted_economy_is_measured_against_what_was_observed(tmp_path):
    spending = pd.DataFrame({"food": [60, 90, 70], "rent": [40, 210, 30]}, index=list("abc"))
    fitted = tokeneq.calibrate(
        spending=spending, income=[50, 380, 70], endowments="income", deficits="transfers",
        method="newton",
    )  # fmt: skip
    tokeneq.write_economy(fitted.economy, tmp_path)
    economy = tokeneq.read_economy(tmp_path)
    assert economy.calibration == fitted.economy.calibration
    assert economy.calibration.notes == fitted.notes
    faint = economy.replace(numeraire=None, tax_rate=1e-6, tokens=1e-3)
    assert any(
        "keep their worth" in note for note in tokeneq.compare(solve(faint.replace(tokens=1))).notes
    )
    found = tokeneq.compare(tokeneq.design(faint, price_level=1, method="newton").result)
    assert found.against == "the economy as observed"
    assert found.incidence.by_trader["ev_share"].abs().max() < 1e-5
    assert tokeneq.compare(found.result, solve(economy.walrasian())).redistribution > 0.1


def test_deciles_are_of_people_and_every_grouping_is_reported(tmp_path):
    sizes, halves = [1, 1, 16, 2], {"sex": list("fmfm"), "home": ["own", "own", "rent", None]}
    economy = tokeneq.Economy(
        np.outer([10, 20, 80, 50], [1, 1]), [[1, 2], [2, 1], [1, 3], [3, 1]], tax_rate=0.1,
        tokens=1, size=sizes, groupings=halves, group=list("xxyy"), equivalence_elasticity=0.5,
    )  # fmt: skip
    tokeneq.write_economy(economy, tmp_path)
    economy = tokeneq.read_economy(tmp_path)
    per_adult, per_head = (
        tokeneq.compare(solve(economy.replace(equivalence_elasticity=power))).incidence
        for power in (0.5, 1)
    )
    rows = per_head.by_trader
    assert_allclose(per_head.by_decile["wealth"], [160] * 8 + [30, 100])
    assert_allclose(per_head.by_decile["ev_share"][:8], rows["ev_share"].iloc[2])
    assert per_adult.by_decile["wealth"][1] < 30
    assert "per head" in per_head.notes[0]
    labels = ["x", "y", "sex: f", "sex: m", "home: own", "home: rent", "home: (no group)"]
    assert per_head.by_group.index.tolist() == labels
    women = rows.iloc[[0, 2]].sum(numeric_only=True)
    assert per_head.by_group["ev_share"]["sex: f"] == pytest.approx(
        women["equivalent_variation"] / women["wealth"]
    )


def test_one_command_compares_saves_and_reports(tmp_path, folder, survey):
    flags = "--good-tax-rate", "Food=0", "--method", "newton"
    unequal = run("compare", folder, *flags).output
    assert unequal.index("yields are unequal") < unequal.index("decile")
    done = run(
        "compare",
        folder,
        folder,
        *flags,
        "--equal-yield",
        "--json",
        "--out",
        tmp_path / "out",
        "--format",
        "dta",
    )
    summary, saved = json.loads(done.output), tokeneq.read_result(tmp_path / "out")
    assert summary["revenue_share"] == pytest.approx(summary["baseline"]["revenue_share"])
    exempt = solve(survey[1].replace(good_tax_rates={"food": 0}))
    expected = tokeneq.compare(exempt, baseline=solve(survey[1]), equal_yield=True)
    assert_allclose(saved.deciles, expected.incidence.by_decile, atol=1e-7)
    assert_allclose(
        pd.read_stata(tmp_path / "out" / "prices.dta")["price"], expected.result.prices, 1e-7
    )
    assert all(tokeneq.verify(folder, tmp_path / "out" / part).passed for part in ("", "baseline"))
    page = tmp_path / "page.html"
    assert run("report", tmp_path / "out", "--title", "<b>Food</b>", "--out", page).exit_code == 0
    for words in (
        "&lt;b&gt;Food",
        "the same yield",
        "The two policies",
        "How the economy was fitted",
    ):
        assert words in page.read_text()
    assert run("compare", PAPER).exit_code == 2
    assert (
        "out of reach"
        in run(
            "compare", PAPER, "--good-tax-rate", "pears=0", "--tax-rate", "50%", "--equal-yield"
        ).output
    )
    assert json.loads(run("solve", folder, *flags, "--json").output)[
        "taxed_share"
    ] == pytest.approx(exempt.taxed_share)


def test_a_study_says_that_yields_differ_or_holds_them_equal(
    tmp_path, folder, survey, without_workers
):
    rows = pd.DataFrame(
        {"scenario": ["uniform", "exempt"], "economy": str(folder), "tax_rate[food]": [None, 0]}
    )
    assert "unequal" in repr(tokeneq.batch(rows)).splitlines()[1]
    tokeneq.batch(rows, equal_yield=True, out=tmp_path / "out", format="dta")
    study, baseline = tokeneq.read_study(tmp_path / "out"), solve(survey[1])
    expected = tokeneq.compare(
        solve(survey[1].replace(good_tax_rates={"food": 0})), baseline=baseline, equal_yield=True
    )
    assert_allclose(study.results["revenue_share"], baseline.revenue_share)
    assert_allclose(study.results["yield_factor"], [1, expected.yield_factor])
    assert_allclose(study.results["welfare_loss"], [0, expected.welfare_loss], atol=1e-8)
    assert study.parameters == ["tax_rate[food]"]
    lines = tokeneq.plots.decile_figure(study).axes[0].lines
    assert_allclose(lines[2].get_ydata(), expected.incidence.by_decile["ev_share"], atol=1e-8)
    assert lines[1].get_marker() != lines[2].get_marker()
    swept = tokeneq.sweep(survey[1], {"tax_rate[food]": [0]}, baseline=survey[1])
    assert swept.results["poorest_ev_share"][0] == pytest.approx(
        tokeneq.compare(
            solve(survey[1].replace(good_tax_rates={"food": 0})), baseline=baseline
        ).incidence.headlines["poorest_ev_share"]
    )


def test_a_page_speaks_of_a_survey_by_shares(tmp_path):
    _, uniform = survey_of(250)
    found = tokeneq.compare(
        solve(uniform.replace(good_tax_rates={"food": 0})), baseline=solve(uniform)
    )
    tokeneq.write_report(found, tmp_path / "food.html")
    text = re.sub("<[^>]*>", "", (tmp_path / "food.html").read_text())
    assert text.index("yields are unequal") < text.index("The median gain")
    assert not re.search(r"\d others|chief (winner|loser)|Chief", text)
    median = found.incidence.by_trader["ev_share"].sort_values().iloc[124]
    assert f"The median gain is {100 * median:+.3g}%" in text


def test_a_trader_of_size_0_stands_apart_from_the_deciles():
    owned, sizes = [[90, 30], [50, 50], [1000, 7000]], [1, 1, 0]
    economy = tokeneq.Economy(owned, tax_rate=0.1, tokens=1, size=sizes)
    incidence = tokeneq.compare(solve(economy)).incidence
    by_decile, by_trader = incidence.by_decile["ev_share"], incidence.by_trader["ev_share"]
    assert by_decile[[0, 1, 10]].tolist() == pytest.approx(by_trader.iloc[[2, 1, 0]].tolist())
    assert any("no households ('t3')" in note for note in incidence.notes)


def test_the_design_command_holds_the_yield_equal(paper, solved, tmp_path):
    tokeneq.write_economy(paper, tmp_path / "old")
    tokeneq.write_economy(paper.replace(good_tax_rates={"pears": 0.1}), tmp_path / "new")
    flags = "--equal-yield", tmp_path / "old", "--method", "newton", "--out", tmp_path / "equal"
    assert run("design", tmp_path / "new", *flags).exit_code == 0
    result = solve(tokeneq.read_economy(tmp_path / "equal"))
    assert result.economy.policy.tax_rate > 0.2
    assert result.revenue_share == pytest.approx(solved.revenue_share)
