import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import tokeneq
from support import PAPER_PRICES, random_economy, seeds
from tokeneq import compare, solve


def test_the_three_effects_on_the_papers_economy(solved):
    """Walrasian prices are equal, and A and C swap 30 fruit each way."""
    comparison, (p, q) = compare(solved), PAPER_PRICES
    bought = 480 / 11 / p + 510 / 11 / q
    assert comparison.trade_lost == pytest.approx(1 - bought / 60)
    assert comparison.price_distortion == pytest.approx(p / (p + q) - 0.5)
    assert comparison.redistribution == pytest.approx(5 / q / 300)


def test_equivalent_variation_on_the_papers_economy(solved):
    """At equal prices, wealth W buys a utility of √(2W)."""
    comparison = compare(solved)
    expected = solved.welfare["utility_after"] ** 2 / 2 - [120, 100, 80]
    assert_allclose(comparison.equivalent_variation, expected)
    assert comparison.welfare_loss == pytest.approx(-expected.sum() / 300)


def test_a_government_gains_all_that_it_buys():
    result = solve(tokeneq.example("poll-tax"))
    assert compare(result).equivalent_variation["G"] == pytest.approx(
        result.holdings.loc["G", "apples"]
    )


@given(seeds)
def test_the_gainers_cannot_compensate_the_losers(seed):
    economy = random_economy(seed)
    assert compare(solve(economy, "newton")).welfare_loss > 0
    effects = compare(solve(economy.replace(tax_rate=1e-7), "newton")).effects
    assert_allclose(list(effects.values()), 0, atol=1e-5)


@pytest.mark.parametrize("utility", ["ces", "linear", "leontief"])
def test_the_variation_is_the_gift_that_matches_the_utility(utility):
    economy = random_economy(3, traders=4, goods=3, utility={"t1": utility}, tax_rate=0.03)
    comparison = compare(solve(economy))
    prices = comparison.walrasian.prices
    prices = prices * economy.market.supply.sum() / (prices @ economy.market.supply)
    scale = 1 + comparison.equivalent_variation / (economy.endowments @ prices)
    gifted = economy.walrasian().replace(endowments=economy.endowments.mul(scale, axis=0))
    utilities = tokeneq.demand(gifted, prices).welfare["utility_after"]
    assert_allclose(utilities, comparison.result.welfare["utility_after"])


def test_identical_periods_have_the_effects_of_one(paper, solved):
    dated = tokeneq.Economy(np.array([paper.endowments] * 2), tax_rate=0.2, tokens=6, discount=0.9)
    one, both = compare(solved).effects, compare(solve(dated)).effects
    both["equivalent_variation"] /= 2
    assert both == pytest.approx(one)


def test_over_time_the_variation_counts_the_gain_from_saving():
    """Utility is a square root, so scaling all holdings by s scales it by √s."""
    comparison = compare(solve(tokeneq.example("two-weeks")))
    utility = comparison.utility.groupby("trader").sum()
    wealth = comparison.wealth.groupby("trader").sum()["walrasian"]
    expected = ((utility["with_tokens"] / utility["walrasian"]) ** 2 - 1) * wealth
    assert_allclose(comparison.equivalent_variation, expected)
    assert expected["A"] > 0


def lifetime_utility(economy, holdings):
    by_period = [market.utilities(x) for market, x in zip(economy.markets, holdings, strict=True)]
    return (economy.discounts ** np.arange(len(holdings))[:, None] * by_period).sum(axis=0)


def bundles_for(economy, prices, spending):
    """The best bundles of each period, as `demand` finds them for one who owns that much."""
    return [
        tokeneq.demand(
            tokeneq.Economy(
                np.outer(spent, np.ones(len(now))) / now.sum(),
                market.weights,
                utility=economy.trader_table["utility"].tolist(),
                elasticity=market.elasticities,
                nest=economy.good_table["nest"].tolist(),
                nest_elasticity=economy.good_table["nest_elasticity"].tolist(),
                tax_rate=0,
                tokens=0,
            ),
            now,
        ).outcome.holdings[0]
        for market, now, spent in zip(economy.markets, prices, spending, strict=True)
    ]


@pytest.mark.parametrize("loans", [True, False])
@pytest.mark.parametrize("government", ["ces", "cobb-douglas", "linear", "leontief"])
def test_over_time_the_gift_matches_lifetime_utility_even_for_one_who_owns_nothing(
    loans, government
):
    random = np.random.default_rng([len(government), loans])
    endowments = random.lognormal(2, 0.5, (2, 4, 2)) * [[5, 1], [1, 5], [2, 2], [0, 0]]
    economy = tokeneq.Economy(
        endowments,
        random.lognormal(0, 0.3, (4, 2)),
        utility=["ces", "ces-share", "cobb-douglas", government],
        elasticity=[2, 0.6, 1, 0.7],
        discount=random.uniform(0.8, 1, 4),
        tax_rate=0.1,
        tokens=[1, 1, 1, 0],
        transfer=[-0.5, -0.5, 0, 1],
        loans=loans,
    )
    comparison = compare(solve(economy))
    table, outcome = comparison.by_trader, comparison.walrasian.outcome
    spending = (table["wealth_walrasian"] + table["equivalent_variation"]).to_numpy().reshape(2, 4)
    prices = outcome.prices * outcome.present_values[:, None]
    supplies = endowments.sum(axis=1)
    prices *= supplies.sum() / (prices * supplies).sum()

    def utility(spent):
        return lifetime_utility(economy, bundles_for(economy, prices, spent))

    assert_allclose(
        utility(spending), lifetime_utility(economy, comparison.result.outcome.holdings)
    )
    if loans:  # no other timing of the same gift does better
        for moved in (0.01 * spending[0] * [[-1], [1]], 0.01 * spending[1] * [[1], [-1]]):
            assert (utility(spending + moved) <= utility(spending) + 1e-12).all()


def test_effects_at_undetermined_prices_come_with_a_note():
    islands = np.kron(np.eye(2), [[9, 1], [1, 9]])
    comparison = compare(solve(tokeneq.Economy(islands, islands > 0, tax_rate=0.1, tokens=1)))
    assert "Walrasian prices are not determined" in comparison.notes[0]
    assert compare(solve(tokeneq.example("paper/tokens"))).notes == []
