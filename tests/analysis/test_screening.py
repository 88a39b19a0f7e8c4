"""Totals, budget shares, codes and design variables among a survey's goods."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tokeneq
from tokeneq import InputError, InputNote
from tokeneq.analysis.calibration.screening import screened

pytestmark = pytest.mark.filterwarnings("ignore::tokeneq.InputNote")

CLEAN = pd.DataFrame(
    {
        "food": [480.0, 620, 700, 760, 560, 510],
        "rent": [200.0, 400, 560, 1250, 0, 310],
        "fuel": [120.0, 150, 190, 290, 180, 90],
    },
    index=list("ABCDEF"),
)
TOTAL = CLEAN.sum(axis=1)
SHARES = CLEAN.div(TOTAL, axis=0)


def fit(spending, **changes):
    usual = {"endowments": "spending", "method": "newton"}
    return tokeneq.calibrate(spending=spending, **usual | changes)


def invented(households, goods, seed=0, zeros=0.3):
    """Goods of very different sizes, all of which rise with a household's means."""
    random = np.random.default_rng(seed)
    means = random.lognormal(6, 0.6, (households, 1)) * random.lognormal(0, 1.2, goods)
    values = means * random.lognormal(0, 0.5, means.shape) * (random.random(means.shape) > zeros)
    return pd.DataFrame(values, columns=[f"g{k}" for k in range(goods)])


def screen(frame):
    found = screened("spending", frame.to_numpy(float), frame.index, frame.columns)
    return frame.columns[~found.goods].tolist(), "\n".join(found.notes)


@pytest.mark.parametrize(
    "extra",
    [
        {"x": TOTAL},
        {"Total": TOTAL},
        {"x": CLEAN.rent + CLEAN.fuel},
        {"x": CLEAN.food + CLEAN.fuel, "y": TOTAL},
        {"x": CLEAN.rent},
    ],
    ids=["total", "headed", "subtotal", "both", "copy"],
)
def test_totals_are_left_out(extra):
    with pytest.warns(InputNote, match="count spending twice"):
        fitted = fit(CLEAN.assign(**extra))
    assert fitted.economy.goods.tolist() == ["food", "rent", "fuel"]
    assert_allclose(fitted.economy.weights, SHARES)
    assert all(repr(name) in fitted.warnings[0] for name in extra)
    assert set(fitted.warnings) < set(fitted.notes)


def test_a_total_is_left_out_of_the_endowments_too():
    survey = CLEAN.assign(x=TOTAL)
    assert_allclose(fit(survey, endowments=survey).economy.endowments, CLEAN)


def test_a_row_of_totals_is_left_out():
    fitted = fit(pd.concat([CLEAN, CLEAN.sum().to_frame("Z").T]))
    assert fitted.left_out == ("Z",)
    assert_allclose(fitted.result.holdings, CLEAN)


@pytest.mark.parametrize(("households", "goods"), [(12, 8), (30, 200), (600, 200)])
@pytest.mark.parametrize("digits", [0, 2])
def test_rounded_totals_among_many_columns(households, goods, digits):
    exact = invented(households, goods)
    step = goods // 4
    sums = {f"s{k}": exact.iloc[:, k : k + step].sum(axis=1) for k in range(0, goods, step)}
    sums["all"] = exact.sum(axis=1)
    if households > goods:
        sums["odd"] = exact.iloc[:, 1::3].sum(axis=1)
    assert screen(exact.assign(**sums).round(digits))[0] == list(sums)


def test_a_total_that_was_edited_for_a_few_households():
    survey = invented(400, 10).round()
    survey["x"] = survey.iloc[:, ::2].sum(axis=1) * np.where(survey.index % 70, 1, [0.5, 3] * 200)
    survey.loc[5, "x"] *= 4
    assert screen(survey)[0] == ["x"]


def test_ordinary_tables_lose_nothing():
    random = np.random.default_rng(0)
    for seed in range(60):
        size = random.integers(2, 9, 2)
        assert not screen(pd.DataFrame(random.integers(1, 10, size)).add_prefix("g"))[0]
        assert not screen(invented(*size, seed).round(-1) + 10)[0]
    assert screen(invented(2000, 40).round()) == ([], "")
    alike = pd.DataFrame(np.outer(TOTAL + 7, [0.2, 0.3, 0.5]), columns=CLEAN.columns)
    assert not screen(alike)[0]
    assert not screen(alike.round())[0]


def test_two_households_are_enough_only_for_a_warning():
    dropped, notes = screen(CLEAN.assign(x=TOTAL).iloc[[0, 3]])
    assert not dropped
    assert "'x' may be the sum of" in notes


@pytest.mark.parametrize(
    ("shares", "error"),
    [
        (SHARES, 1e-9),
        (SHARES.round(2), 0.04),
        ((100 * SHARES).round(1), 0.005),
        (SHARES.assign(home=SHARES.rent + SHARES.fuel, all=1.0), 1e-9),
    ],
    ids=["exact", "rounded", "per cent", "with subtotals"],
)
def test_budget_shares_need_a_total(shares, error):
    fitted = fit(shares.assign(x=TOTAL))
    assert_allclose(fitted.result.holdings, CLEAN, rtol=error)
    assert_allclose(fitted.result.holdings.sum(axis=1), TOTAL)
    for others in ({}, {"age": [31, 45, 52, 67, 28, 39]}, {"x": TOTAL, "y": TOTAL**0.5}):
        with pytest.raises(InputError, match="seem to be budget shares"):
            fit(shares.assign(**others))


@pytest.mark.parametrize("code", [999999, 9999, 99998, 99999.99, 8888, -9, -99])
def test_a_missing_value_code_is_named(code):
    survey = CLEAN.copy()
    survey.loc["C", "rent"] = code
    with pytest.raises(InputError, match=r"(?s)(?=.*'C')(?=.*'rent').*code for a missing answer"):
        fit(survey)
    with pytest.raises(InputError, match=r"income, household 'C'.*code for a missing answer"):
        fit(CLEAN, endowments="income", income=survey.rent + 0, deficits="transfers")


def test_a_code_among_amounts_of_its_size_is_doubted():
    survey = 1000 * CLEAN
    survey.loc["C", "rent"] = 999999
    assert "household 'C': 999999 looks like a code" in fit(survey).warnings[0]
    assert not fit(CLEAN.replace(560, 999).assign(food=2 * CLEAN.food)).warnings


def test_the_data_can_be_taken_as_given():
    survey = CLEAN.assign(x=TOTAL, psu=1.0).replace(1250, 999999)
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputNote)
        assert_allclose(fit(survey, as_given=True).result.holdings, survey)


@pytest.mark.parametrize("name", ["popwt", "wt", "FINLWT21", "expansion_factor", "psu", "strata"])
def test_design_variables_in_a_frame_are_refused(name):
    with pytest.raises(InputError, match=f"'{name}' would be fitted as a good"):
        fit(CLEAN.assign(**{name: [400, 300, 200, 100, 150, 250]}))


@pytest.mark.parametrize(
    ("column", "reason"),
    [
        (lambda random, _: random.integers(1, 9, 300), "codes and counts"),
        (lambda random, _: random.integers(1001, 1060, 300), "codes and counts"),
        (lambda random, _: random.uniform(200, 900, 300), "like a weight"),
        (lambda random, total: total * random.uniform(1, 1.3, 300), "like a total"),
    ],
    ids=["size", "cluster", "weight", "wider total"],
)
def test_intruders_are_doubted_whatever_their_heading(column, reason):
    survey = invented(300, 8, zeros=0.05).round()
    notes = screen(survey.assign(v7=column(np.random.default_rng(1), survey.sum(axis=1))))[1]
    assert notes.startswith("'v7' was fitted as a good")
    assert reason in notes
    assert "\n" not in notes


def test_groups_that_differ_in_case_are_one():
    fitted = fit(CLEAN, group=["NORTH", "north", "south", None, "north", "South"])
    assert fitted.economy.groups.tolist() == ["north", "north", "south", None, "north", "south"]
    assert "letter case" in fitted.warnings[0]


def test_a_negative_income_is_as_none():
    incomes = [[700, loss, 1300, 2900, 600, 1000] for loss in (-20, 0)]
    with pytest.raises(InputError, match=r"'B' has a negative income.*--deficits transfers"):
        fit(CLEAN, endowments="income", income=incomes[0])
    loss, none = (fit(CLEAN, endowments="income", income=y, deficits="transfers") for y in incomes)
    assert loss.economy.endowments.equals(none.economy.endowments)
    assert not loss.economy.endowments.loc["B"].any()
    assert loss.economy.trader_table["transfer"]["B"] == pytest.approx(TOTAL["B"])
    assert "'B' has a negative income" in loss.warnings[0]


def test_a_surveys_transfers_stay_in_the_economy_as_observed_with_a_warning():
    fitted = fit(CLEAN, endowments="equal", deficits="transfers")
    assert any("transfers are counted in tokens" in one for one in fitted.warnings)
    assert not fitted.economy.walrasian().market.transfers.any()
    taxed = fitted.economy.replace(tax_rate=0.1, tokens=1, numeraire=None)
    assert taxed.as_observed().market.transfers.any()
    assert not fit(CLEAN, deficits="transfers").warnings


def test_shares_of_spending_go_by_weights_and_values():
    weights = pd.Series([400, 300, 200, 100, 150, 250], CLEAN.index)
    shares = fit(CLEAN, count=weights, prices=[2, 5, 1]).spending_shares
    assert_allclose(shares, weights @ CLEAN / (weights @ TOTAL))
