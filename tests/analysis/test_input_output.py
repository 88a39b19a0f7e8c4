"""Fitting firms to earnings, and to small invented tables."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tokeneq
from support import run, write_folder

TABLE = """product,01,02,Total intermediate,Households,Government,Inventories,Total use
01,10,30,40,70,,-10,100
02,20,40,60,90,45,5,200
Total products,30,70,100,160,45,-5,300
Imported goods,10,20,30,15,-,0,45
Taxes on products,5,-10,-5,12,0,0,7
Wages,35,80,115,0,0,0,115
Surplus,20,40,60,0,0,0,60
Output,100,200,300,187,45,-5,527
"""
MAKE = "industry,grain,tools,scrap\nfarms,90,10,0\nworks,0,200,0\n"
USE = """commodity,farms,works,F01000,F04000,F05000
grain,10,30,60,10,-20
tools,20,40,120,30,0
scrap,0,8,-8,0,0
V00100,40,130,0,0,0
V00200,5,4,0,0,0
V00300,25,-12,0,0,0
"""
SURVEY = """household,weight,region,sex,food,rest,Wages,profits
a,3,N,f,5,4,9,0
b,2,S,f,6,9,10,5
c,1,S,m,7,30,0,50
"""
BRIDGE = "category,product,share\nfood,01,\nfood,02,0.1\nrest,02,\nprofits,Surplus,\n"


def frame(text):
    table = pd.read_csv(io.StringIO(text), index_col=0, dtype={0: str}, na_values="-")
    return table.fillna(0)


def fit(table=TABLE, households="Households", **more):
    table = frame(table) if isinstance(table, str) else table
    return tokeneq.calibrate(input_output=table, households=households, method="newton", **more)


def purchases(result):
    return result.firm_trades.pivot(index="good", columns="firm", values="bought").fillna(0)


def test_solving_the_fitted_economy_returns_the_table(tmp_path):
    write_folder(tmp_path, table=TABLE.replace(",", ";"))
    flags = "--input-output", tmp_path / "table.csv", "--households", "households", "--full"
    done = run("calibrate", *flags, "--method", "newton", "--out", tmp_path / "fitted")
    assert "'Taxes on products') are not modelled" in done.output
    economy = tokeneq.read_economy(tmp_path / "fitted")
    result, table = tokeneq.solve(economy), frame(TABLE)
    assert_allclose(result.activity, 1)
    assert_allclose(result.prices, result.prices.mean())
    assert_allclose(purchases(result).loc[["01", "02"]], table.iloc[:2, :2])
    assert_allclose(purchases(result).loc["Wages"], [35 * 70 / 65, 80 * 130 / 140])
    assert_allclose(result.holdings.loc["Households", ["01", "02", "Imported goods"]], [70, 90, 15])
    assert economy.trader_table["utility"].tolist() == ["ces-share", "leontief", "leontief"]
    # Inventories supply more than they buy, so others own the rest.
    assert_allclose(economy.endowments["01"].sum(), 10)
    assert_allclose(economy.endowments.sum(axis=1), [175, 45, 5])


def test_a_tax_on_every_purchase_cascades_as_the_closed_form_says():
    table = frame(TABLE).iloc[:2, [0, 1, 3]].assign(Households=[60, 140])
    table.loc["labour"] = [70, 130, 0]
    prices = tokeneq.solve(fit(table).economy.replace(tax_rate=0.2, tokens=1), "newton").prices
    uses = table.iloc[:, :2].to_numpy().T / [[100], [200]]
    exact = np.linalg.solve(np.eye(2) - 1.2 * uses[:, :2], 1.2 * uses[:, 2])
    assert_allclose(prices[["01", "02"]] / prices["labour"], exact)


@pytest.mark.parametrize("turned", [False, True])
def test_make_and_use_tables_with_imports_and_negative_cells(turned):
    make = frame(MAKE).T if turned else frame(MAKE)
    result = fit(USE, "F01000", make=make).result
    bought, trades = purchases(result), result.firm_trades.set_index(["firm", "good"])
    assert_allclose(bought.loc[["grain", "F05000"], "works"], [30 * 9 / 11, 30 * 2 / 11])
    assert_allclose(trades.loc["farms", "sold"][["grain", "tools"]], [90, 10])
    assert trades.loc[("works", "V00300"), "sold"] == pytest.approx(12)
    assert result.economy.endowments.loc["F01000", "scrap"] == pytest.approx(8)
    assert "V00200" not in result.economy.goods


def test_accounts_that_do_not_balance_are_refused_with_the_tolerance_that_would_do():
    wrong = USE.replace("tools,20,40,120", "tools,20,40,126")
    with pytest.raises(
        tokeneq.InputError, match=r"(?s)product 'tools'.* 216.* 210.*tolerance=0.028 "
    ):
        fit(wrong, "F01000", make=frame(MAKE))
    accepted = fit(wrong, "F01000", make=frame(MAKE), tolerance=0.028)
    assert accepted.result.holdings.loc["F01000", "tools"] == pytest.approx(126)
    rounded = fit(USE.replace("40,120", "40,121"), "F01000", make=frame(MAKE))
    assert "product 'tools'" in rounded.warnings[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"households": "Housholds"}, "Did you mean 'Households'"),
        ({"households": None}, "final uses are 'Households', 'Government', 'Inventories'"),
        ({"tax_rate": 0.1}, "leave out 'tax_rate'"),
        ({"table": USE}, "give the make table"),
        ({"spending": frame(SURVEY)[["food"]]}, "give a bridge"),
    ],
)
def test_what_is_missing_or_misspelt_is_named(arguments, message):
    with pytest.raises(tokeneq.InputError, match=message):
        fit(**arguments)


def test_a_survey_replaces_the_households_and_its_incomes_say_who_owns_what(tmp_path):
    write_folder(tmp_path, table=TABLE, survey=SURVEY, bridge=BRIDGE)
    files = "--input-output", tmp_path / "table.csv", "--bridge", tmp_path / "bridge.csv"
    groups = "--group-column", "region", "--group-column", "sex", "--method", "newton"
    done = run(
        "calibrate",
        tmp_path / "survey.csv",
        *files,
        "--households",
        "Households",
        *groups,
        "--out",
        tmp_path / "fitted",
    )
    assert done.exit_code == 0, done.output
    economy = tokeneq.read_economy(tmp_path / "fitted")
    assert economy.traders.tolist() == ["a", "b", "c", "Government", "Inventories"]
    assert economy.groupings.loc["c"].tolist() == ["S", "m"]
    result, survey = tokeneq.solve(economy, "newton"), frame(SURVEY)
    assert_allclose(purchases(result).loc[["01", "02"], ["food", "rest"]], [[70, 0], [9, 81]])
    totals = np.array([79, 81]) * 175 / 160
    spent = survey[["food", "rest"]]
    assert_allclose(
        result.holdings[["food", "rest"]][:3], spent * totals / (survey["weight"] @ spent)
    )
    owned = economy.endowments
    assert owned.loc["a", "Surplus"] == 0 < owned.loc["a", "Wages"]
    assert owned.loc["c", "Surplus"] > owned.loc["c", "Wages"]
    taxed = tokeneq.solve(economy.replace(tax_rate=0.1, tokens=1), "newton")
    assert taxed.firms["tax"]["food"] == 0 < taxed.firms["tax"]["01"]


def test_spending_in_no_category_stays_in_the_economy_with_a_warning():
    bridge = pd.DataFrame({"category": ["food"], "product": ["01"]})
    fitted = fit(spending=frame(SURVEY)[["food"]], bridge=bridge, as_given=True)
    assert fitted.result.holdings.loc["Households", "02"] == pytest.approx(90)
    assert any("51% of the households' spending" in note for note in fitted.warnings)


@pytest.mark.parametrize(
    "policy", [{}, {"tax_rate": {"food": 0.05, "rest": 0.2}}, {"tax_rate": 0.2, "tax_on": "sales"}]
)
def test_earnings_reproduce_a_survey_under_the_tax_then_in_force(policy):
    spending = frame(SURVEY)[["food", "rest"]]
    tastes = {"elasticity": 0.7, "income_elasticity": {"food": 0.6}, "prices": [2, 5]}
    fitted = tokeneq.calibrate(
        spending=spending, endowments="earnings", method="newton", **tastes | policy
    )
    result = tokeneq.solve(fitted.economy, "ipopt")
    assert_allclose(result.holdings[["food", "rest"]], spending / [2, 5], rtol=1e-7)
    assert result.taxed_share == bool(policy)
    assert not fitted.economy.policy.tax_firms
    faint = (
        fitted.economy.with_scaled_taxes(1 + 1e-6)
        if policy
        else fitted.economy.replace(tax_rate=1e-6, tokens=1)
    )
    assert (
        tokeneq.compare(tokeneq.solve(faint, "newton")).incidence.by_trader["ev_share"].abs().max()
        < 1e-5
    )


def test_totals_may_share_a_name_and_the_names_may_stand_last(tmp_path):
    plain = TABLE.replace("Total intermediate", "Total").replace("Total use", "Total")
    plain = (
        plain.replace("Total products", "Total").replace("Output", "Total").replace("product,", ",")
    )
    turned = "\n".join(",".join(reversed(line.split(","))) for line in plain.splitlines())
    write_folder(tmp_path, plain=plain, turned=turned)
    expected = fit().result.prices.sort_index()
    for name in ("plain", "turned"):
        table = tokeneq.read_observation(input_output=tmp_path / f"{name}.csv")["input_output"]
        pd.testing.assert_series_equal(fit(table).result.prices.sort_index(), expected)
