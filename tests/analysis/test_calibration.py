import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import tokeneq
from support import random_economy, seeds
from tokeneq import InputError, calibrate, solve


@pytest.mark.parametrize("utility", ["ces", "ces-share", "cobb-douglas"])
@given(seeds)
def test_solving_the_calibrated_economy_returns_the_observation(utility, seed):
    truth = random_economy(seed, utility=utility, tax_rate=0.03)
    seen = solve(truth, "newton")
    known = {"elasticity": truth.market.elasticities, "count": truth.market.counts}
    fitted = calibrate(
        seen.prices, truth.endowments, seen.holdings, tax_rate=0.03, utility=utility, **known
    )
    result = solve(fitted.economy, "newton")
    assert_allclose(result.prices, seen.prices, rtol=1e-7)
    assert_allclose(result.holdings, seen.holdings, rtol=1e-7)
    assert_allclose(fitted.economy.market.tokens, 3, rtol=1e-7)
    ratios = (fitted.economy.weights / truth.weights)[seen.trades != 0].dropna(how="all")
    assert_allclose(ratios.min(axis=1), ratios.max(axis=1), rtol=1e-7)


def test_an_untraded_goods_weight_is_only_bounded(paper, solved):
    fitted = calibrate(solved.prices, paper.endowments, solved.holdings, tax_rate=0.2)
    assert "only bounded ('B: apples')" in fitted.notes[0]
    low, _, high = fitted.weight_bounds.loc["B", "apples"]
    for weight, fits in (
        (0.999 * low, False),
        (1.001 * low, True),
        (0.999 * high, True),
        (1.001 * high, False),
    ):
        weights = fitted.economy.weights
        weights.loc["B", "apples"] = weight
        check = tokeneq.check_equilibrium(
            fitted.economy.replace(weights=weights), solved.prices, solved.holdings
        )
        assert check.passed == fits


def test_a_government_and_rounded_data():
    truth = tokeneq.example("poll-tax")
    seen = solve(truth)
    fitted = calibrate(
        seen.prices.round(4), truth.endowments, seen.holdings.round(3),
        tax_rate=0.2, transfer=[-12, -12, -12, 36], tolerance=1e-3,
    )  # fmt: skip
    assert_allclose(fitted.economy.market.tokens, [6, 6, 6, 0], atol=0.01)
    assert fitted.economy.weights.loc["G"].tolist() == [1, 0]
    assert_allclose(fitted.result.prices, seen.prices.round(4))


def test_a_walrasian_observation(paper):
    fitted = calibrate([3, 3], paper.endowments, [[60, 60], [50, 50], [40, 40]], tax_rate=0)
    assert_allclose(fitted.economy.weights, 0.5)


@pytest.mark.parametrize(
    ("change", "settings", "identity"),
    [
        ([[1, 0], [0, 0], [0, 0]], {}, "Market clearing fails for the good 'apples'"),
        ([[0, -9], [0, 9], [0, 0]], {}, "budget identity fails for trader 'A'"),
        (np.zeros((3, 2)), {"tokens": 5}, "come to 6 tokens, but the trader has 5"),
    ],
)
def test_inconsistent_data_gets_the_identity_by_name(paper, solved, change, settings, identity):
    with pytest.raises(InputError, match=identity):
        calibrate(
            solved.prices,
            paper.endowments,
            solved.holdings + np.array(change),
            tax_rate=0.2,
            **settings,
        )


def test_no_trade_cannot_return_tokens(paper):
    with pytest.raises(InputError, match="Token clearing fails"):
        calibrate([1, 1], paper.endowments, paper.endowments, tax_rate=0.2)


def test_weight_bounds_are_the_ends_for_idle_traders_too():
    endowments = np.array([[90, 10, 10], [10, 90, 10], [50, 50, 12]])
    result = tokeneq.solve(tokeneq.Economy(endowments, tax_rate=[0.2, 0.2, 0.3], tokens=[1, 1, 0]))
    fitted = tokeneq.calibrate(result.prices, endowments, result.holdings, tax_rate=[0.2, 0.2, 0.3])
    assert len(fitted.weight_bounds) == 5
    for cell, (lowest, _, highest) in fitted.weight_bounds.iterrows():
        for weight, fits in ((lowest, 1), (highest, 1), (0.999 * lowest, 0), (1.001 * highest, 0)):
            weights = fitted.economy.weights.copy()
            weights.loc[cell] = weight
            economy = fitted.economy.replace(weights=weights)
            assert tokeneq.check_equilibrium(economy, result.prices, result.holdings).passed == fits
