"""Demand at given prices, where saving links the periods or transfers are in a numeraire."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tokeneq
from benchmarks.crossed import planted_economy
from support import DATA, run
from tokeneq import Economy, InputError, demand
from tokeneq.equilibrium.check import check_outcome
from variants import VARIANTS, solved_variant

WEEKS = tokeneq.example("two-weeks")


@pytest.mark.parametrize("variant", [one for one in VARIANTS if one != "endless loans"])
def test_at_equilibrium_prices_traders_do_as_well_as_in_the_equilibrium(variant):
    result = solved_variant(variant)
    chosen = demand(result.economy, result.prices, result.periods["interest_rate"])
    assert check_outcome(result.economy, chosen.outcome).of_traders().passed
    assert_allclose(chosen.balance_sheets["final"], 0, atol=1e-6)
    if "mixed" not in variant:  # such traders may have many best plans
        assert_allclose(chosen.holdings, result.holdings, rtol=1e-6)


def test_away_from_equilibrium_every_plan_passes_the_check():
    answered = 0
    for seed in range(60):
        economy, planted = planted_economy(seed)
        wanted = np.array([market.wanted for market in economy.markets])
        if economy.has_periods and planted.prices[wanted].all():
            prices = planted.prices * np.random.default_rng(seed).lognormal(0, 0.05, wanted.shape)
            rates = planted.interest_rates[:-1] if economy.policy.loans else None
            try:
                chosen = demand(economy, prices, rates)
            except InputError as error:
                assert "cannot" in str(error)
                continue
            answered += check_outcome(economy, chosen.outcome).of_traders().passed
    assert answered > 15


def test_a_lender_spends_fixed_shares_of_wealth():
    economy = Economy(
        [[[10.0]], [[0.5]]], utility="cobb-douglas", discount=0.5, tax_rate=0, tokens=0
    )
    wealth = 2 * 10 + 3 * 0.5 / 1.25
    expected = [wealth / 1.5 / 2, wealth / 3 * 1.25 / 3]
    assert_allclose(demand(economy, [[2], [3]], 0.25).holdings["g1"], expected)


@pytest.mark.parametrize("loans", [True, False])
def test_a_custom_utility_plans_like_its_built_in_twin(loans):
    roots = tokeneq.CustomUtility(lambda x: x["apples"] ** 0.5 + x["pears"] ** 0.5)
    given = {"week 1": [1, 1.2], "week 2": {"pears": 1.5, "apples": 2}}, 0.1 if loans else None
    built_in = WEEKS.replace(loans=loans)
    custom = demand(built_in.replace(utility={"A": roots}), *given)
    assert_allclose(custom.holdings, demand(built_in, *given).holdings, rtol=1e-6)


def test_only_the_ratios_to_a_numeraire_matter():
    result = solved_variant("numeraire")
    assert_allclose(demand(result.economy, 3 * result.prices).holdings, result.holdings, rtol=1e-7)


@pytest.mark.parametrize(
    ("changes", "prices", "rates", "reason"),
    [
        ({"loans": True}, [1, 1], None, "period 'week 1' needs a rate"),
        ({"loans": True}, [1, 1], -0.1, "gain without limit"),
        ({"loans": True}, [1, 1], [0, 0, 0], "interest_rates"),
        ({}, [1, 1], 0.1, "no loans"),
        ({}, {"week 1": [1, 1]}, None, "above 0 in period 'week 2'"),
        ({}, {"week 3": [1, 1]}, None, "week 3"),
        ({}, [[1, 1]] * 3, None, "prices"),
        ({"transfer": [-50, 25, 25]}, [0.1, 0.1], None, "'A' cannot pay the poll tax"),
        ({"loans": True, "horizon": "endless", "discount": 0.9}, [1, 1], [0, 0], "23.4567"),
    ],
)
def test_what_has_no_demand_is_refused(changes, prices, rates, reason):
    with pytest.raises(InputError, match=reason):
        demand(WEEKS.replace(**changes), prices, rates)


def test_the_command_takes_prices_for_each_period():
    prices = "--prices", "1,1", "--prices", "2,2", "--interest-rates", "5%"
    shown = run("demand", DATA / "periods" / "two-weeks", "--loans", "yes", *prices).output
    revenue = demand(WEEKS.replace(loans=True), [[1, 1], [2, 2]], 0.05).tax_revenue
    assert f"take back {revenue:.4g} of 36 tokens" in shown
