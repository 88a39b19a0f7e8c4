"""Small economies on which it is easy to state something false, with the right values."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tokeneq
from support import ROOT
from tokeneq import Economy, NoMonetaryEquilibrium, solve
from tokeneq.equilibrium.check import check_outcome
from tokeneq.equilibrium.outcome import Outcome

SEASONS = Economy(
    [[[90, 10, 0, 0], [10, 90, 0, 0]], [[0, 0, 55, 45], [0, 0, 45, 55]]],
    tax_rate=[0.2, 0.2, 0.05, 0.05],
    tokens=1,
    token_life="expiring",
    loans=False,
)
EXEMPT = Economy([[90, 10, 5], [10, 90, 5]], tax_rate=[0, 0, 0.2], tokens=0)
ISLAND_GOODS = np.kron(np.eye(2), [[2, 1], [1, 2]])
ISLAND_TASTES = np.kron(np.eye(2), [[1, 2], [2, 1]])


def test_each_season_is_held_to_its_own_critical_rate():
    assert_allclose(solve(SEASONS).prices, [0.161376] * 2 + [7.805104] * 2, atol=5e-7)
    assert tokeneq.critical_tax_rate(SEASONS) is None
    with pytest.raises(NoMonetaryEquilibrium, match=r"period '2': the tax rate of 20% ") as raised:
        solve(SEASONS.replace(tax_rate=[0.05, 0.05, 0.2, 0.2]))
    assert raised.value.critical_tax_rate == pytest.approx((55 / 45) ** 0.5 - 1)


@pytest.mark.parametrize(("loans", "life"), list(product([True, False], ["durable", "expiring"])))
def test_a_season_without_tax_needs_tokens_that_last(loans, life):
    economy = SEASONS.replace(loans=loans, token_life=life)
    with pytest.raises(NoMonetaryEquilibrium, match="period '2': nothing that traders want"):
        solve(economy.replace(tax_rate=[0.2, 0.2, 0, 0]))
    untaxed_first = economy.replace(tax_rate=[0, 0, 0.05, 0.05])
    if life == "durable":
        assert solve(untaxed_first).periods["hoarded"].iloc[0] == pytest.approx(2)
    else:
        with pytest.raises(NoMonetaryEquilibrium, match="period '1'"):
            solve(untaxed_first)


def test_the_least_growth_heeds_an_idle_traders_range():
    endowments = [[[90, 10], [10, 90], [50, 50]], [[90, 10], [10, 90], [10, 10]]]
    economy = Economy(endowments, tax_rate=0.2, tokens=[1, 1, 0], loans=False)
    assert tokeneq.least_growth_without_hoarding(economy) == pytest.approx(5**0.5 / 1.2 - 1)


def test_bands_and_multipliers_heed_an_idle_traders_range():
    endowments = [[90, 10, 10], [10, 90, 10], [50, 50, 12]]
    result = solve(Economy(endowments, tax_rate=0.2, tokens=[1, 1, 0]))
    assert_allclose(result.price_bands.loc["g3"], [0.326695, 0.392035], atol=5e-7)
    multipliers = result.constraint_multipliers("t3")
    assert () not in list(multipliers.index)
    assert multipliers.sum() == pytest.approx(1)


def test_loans_tie_an_idle_traders_values_together():
    bands = solve(tokeneq.read_economy(ROOT / "tests/cases/bands-with-loans")).price_bands
    assert_allclose(bands.xs("g3", level="good")["lowest"], [0.132557, 0.239846], atol=5e-7)


@pytest.mark.parametrize("method", ["ipopt", "newton"])
def test_exempt_goods_trade_without_tokens(method):
    result = solve(EXEMPT, method)
    assert_allclose(result.holdings, [[50, 50, 5]] * 2)
    assert "every condition holds at any price level" in result.notes[0]
    assert tokeneq.check_equilibrium(EXEMPT, 7 * result.prices, result.holdings).passed


def test_a_tax_that_must_fall_due_needs_tokens(paper):
    with pytest.raises(NoMonetaryEquilibrium, match="someone would buy or sell a taxed good"):
        solve(paper.replace(tokens=0))


@pytest.mark.parametrize("utility", ["linear", "ces"])
def test_prices_between_islands_are_said_to_be_open(utility):
    economy = Economy(ISLAND_GOODS, ISLAND_TASTES, utility=utility, tax_rate=0, tokens=0)
    assert "('g1', 'g2'), ('g3', 'g4'). Only the price ratios within" in solve(economy).notes[1]


def test_the_tax_fixes_the_prices_of_each_island_that_pays_it():
    economy = Economy(ISLAND_GOODS, ISLAND_TASTES, tax_rate=0.1, tokens=1)
    assert solve(economy).notes == []
    (note,) = solve(economy.replace(tax_rate=[0.1, 0.1, 0, 0], tokens=[1, 1, 0, 0])).notes
    assert "not determined" in note
    assert "('g3', 'g4')" in note


@pytest.mark.parametrize("buyer", ["linear", "leontief"])
def test_price_levels_are_open_when_trade_could_as_well_wait(buyer):
    """One trader sells part of a stock, and the other would take it in either period."""
    stocks = np.array([[[10.0, 0], [0, 1]]] * 2)
    economy = Economy(
        stocks, [[1, 2], [3, 0]], utility=["linear", buyer], tax_rate=0.1, tokens=1
    ).replace(token_life="expiring")
    result = solve(economy)
    assert "price levels and interest rates are not determined" in result.notes[0]
    levels = []
    for share in (0.4, 0.6):
        trades = result.outcome.trades.copy()
        trades[..., 0] = np.outer([share, 1 - share], trades[..., 0].sum(axis=0))
        levels.append(2 / (0.1 * np.maximum(trades, 0).sum(axis=1) @ [1, 2 / 1.1]))
        rates = np.array([levels[-1][1] / levels[-1][0] - 1, 0])
        prices = np.outer(levels[-1], [1, 2 / 1.1])
        other = Outcome(prices, stocks + trades, trades, np.zeros((2, 2)), rates)
        assert check_outcome(economy, other).passed
    assert levels[0][0] > 1.1 * levels[1][0]
    assert "interest" not in " ".join(solve(economy.replace(discount=[1, 0.9])).notes)
    with pytest.raises(tokeneq.InputError, match="not determined"):
        tokeneq.least_growth_without_hoarding(economy)
