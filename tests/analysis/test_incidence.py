"""Who gains and who loses, each figure confirmed by a route of its own."""

import json
from html import escape

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.optimize import brentq

import tokeneq
from support import PAPER_PRICES, random_economy, seeds
from tokeneq import Economy, Incidence, InputError, compare, solve
from tokeneq.analysis.incidence import Population
from variants import VARIANTS, lifetime_utility, solved_variant


def incidence_of(economy):
    return compare(solve(economy, "newton")).incidence


def stated(wealth, gains, count=1, **settings):
    """Incidence of given numbers, with no equilibrium behind them."""
    economy = Economy(np.ones((len(wealth), 1)), tax_rate=0, tokens=0, count=count, **settings)
    wealth = np.array(wealth, dtype=float)
    return Incidence(
        Population(economy, economy.markets[0].counts, wealth, wealth), np.array(gains, dtype=float)
    )


def summed_up(people, by):
    """A row of `people` is one member."""
    gain = people["equivalent_variation"]
    classes = people.assign(share_gaining=gain > 0, share_losing=gain < 0).groupby(by, sort=False)
    means = classes[["wealth", "equivalent_variation", "share_gaining", "share_losing"]].mean()
    means.insert(2, "ev_share", means["equivalent_variation"] / means["wealth"])
    return means.astype(float)


def test_the_papers_economy_by_hand(solved):
    """At equal prices wealth W buys a utility of √(2W), and A and C swap 30 fruit each way."""
    comparison, (p, q) = compare(solved), PAPER_PRICES
    wealth = np.array([120, 100, 80])
    a, b, c = shares = solved.welfare["utility_after"].to_numpy() ** 2 / 2 / wealth - 1
    incidence = comparison.incidence
    assert_allclose(incidence.by_trader[["wealth", "ev_share"]].T, [wealth, shares])
    assert_allclose(comparison.by_trader["ev_share"], shares)
    assert incidence.losers().index.tolist() == ["C", "A"]
    assert incidence.by_decile.loc[4, "ev_share"] == pytest.approx((80 * c + 200 * b) / 280)
    assert list(incidence.headlines.values()) == pytest.approx([1 / 3, 2 / 3, c, a, "B", "C"])
    assert incidence.findings == [
        "Against Walrasian exchange, 33.3% of the population gains and 66.7% loses.",
        f"The chief winner is 'B', with a gain worth {b:.2%} of wealth.",
        f"The chief loser is 'C', with a loss worth {-c:.2%} of wealth.",
        f"The poorest tenth loses {-c:.2%} of its wealth, and the richest tenth loses {-a:.2%} of "
        "its wealth.",
    ]
    assert comparison.real_volume == pytest.approx(480 / 11 / p + 510 / 11 / q)


@given(seeds)
def test_classes_are_those_of_the_members_lined_up_one_by_one(seed):
    economy = random_economy(seed, traders=2 + seed % 15)
    labels = np.random.default_rng(seed).choice(["x", "y", "z", None], economy.shape[1])
    incidence = incidence_of(economy.replace(group=["x", *labels[1:]]))
    types = incidence.by_trader.fillna({"group": "(no group)"})
    people = types.loc[types.index.repeat(10 * types["members"].astype(int))]
    by_group, expected = incidence.by_group, summed_up(people, "group")
    assert_allclose(by_group.loc[expected.index, expected.columns], expected, atol=1e-12)
    assert_allclose(10 * by_group["members"], people["group"].value_counts()[by_group.index])
    tenths = np.arange(len(people)) * 10 // len(people)
    expected = summed_up(people.sort_values("wealth"), tenths)
    assert_allclose(incidence.by_decile[expected.columns], expected, atol=1e-12)
    assert_allclose(incidence.by_decile["members"], len(people) / 100)


def test_a_count_is_as_many_copies():
    counted = random_economy(5, traders=4, goods=3, count=[3, 1, 2, 5], group=list("abab"))
    rows, given = np.repeat(range(4), [3, 1, 2, 5]), counted.settings()
    copies = {name: given[name][0][rows] for name in ("endowments", "weights")}
    copies |= {name: given[name][rows] for name in ("elasticity", "group")}
    copied = Economy(**copies, tax_rate=counted.policy.tax_rate, tokens=3)
    one, other = (compare(solve(economy, "newton")) for economy in (counted, copied))
    assert_frame_equal(one.incidence.by_decile, other.incidence.by_decile)
    assert_frame_equal(one.incidence.by_group, other.incidence.by_group)
    assert one.real_volume == pytest.approx(other.real_volume)


@pytest.mark.parametrize("name", ["subsistence", "deep nests", "numeraire", "loans", "lives"])
def test_the_share_is_the_rise_in_every_endowment_that_gives_the_same_utility(name):
    result = solved_variant(name)
    comparison, economy = compare(result), result.economy
    plain, walrasian = economy.walrasian(), comparison.walrasian
    terms = {"interest_rates": walrasian.outcome.interest_rates[:-1]} if plain.has_periods else {}
    utilities = lifetime_utility(economy, result.outcome.holdings)

    def shortfall(share, trader):
        factors = np.where(np.arange(3) == trader, 1 + share, 1)[:, None]
        gifted = plain.replace(endowments=plain.settings()["endowments"] * factors)
        chosen = tokeneq.demand(gifted, walrasian.prices, **terms).outcome.holdings
        return utilities[trader] - lifetime_utility(economy, chosen)[trader]

    shares = [brentq(shortfall, -0.4, 0.4, (trader,), xtol=1e-8) for trader in range(3)]
    assert_allclose(comparison.incidence.by_trader["ev_share"], shares, atol=1e-6)


@pytest.mark.parametrize("name", ["hoards", "endless", "endless loans", "endless lives"])
def test_over_time_the_share_scales_a_whole_lifes_walrasian_consumption(name):
    result = solved_variant(name)
    comparison, economy = compare(result), result.economy
    factors = 1 + comparison.incidence.by_trader[["ev_share"]].to_numpy()
    scaled = lifetime_utility(economy, comparison.walrasian.outcome.holdings * factors)
    assert_allclose(scaled, lifetime_utility(economy, result.outcome.holdings))


@pytest.mark.parametrize("name", VARIANTS)
def test_the_deciles_add_up_to_the_welfare_loss(name):
    comparison = compare(solved_variant(name))
    deciles = comparison.incidence.by_decile
    wealth, gain = deciles["members"] @ deciles[["wealth", "equivalent_variation"]]
    assert -gain / wealth == pytest.approx(comparison.welfare_loss, abs=1e-7)


def test_a_late_generation_is_not_poor_for_being_late():
    """With interest of about 100%, the second is worth less today, but owns more at birth."""
    endowments = np.array([[10, 0, 100], [10, 12, 100], [0, 12, 100]])[..., None]
    economy = Economy(
        endowments, endowments > 0, utility="cobb-douglas", discount=0.5, tax_rate=0, tokens=0
    )
    incidence = compare(solve(economy)).incidence
    early, late, _ = incidence.by_trader["wealth"]
    assert late < early == pytest.approx(incidence.by_decile.loc[1, "wealth"])


def test_a_government_is_not_the_poorest_tenth():
    result = solve(tokeneq.example("poll-tax"), "newton")
    comparison = compare(result)
    incidence, apples = comparison.incidence, result.holdings.loc["G", "apples"]
    assert_allclose(incidence.by_decile.loc[0], [1, 0, apples, np.nan, 1, 0])
    assert incidence.headlines["poorest_ev_share"] == pytest.approx(
        incidence.by_trader.loc["C", "ev_share"]
    )
    assert (
        f"'G', with no wealth and a gain worth {apples:.4g} average units" in incidence.findings[1]
    )
    [winner] = json.loads(json.dumps(comparison.summary, allow_nan=False))["incidence"]["winners"]
    assert (winner["trader"], winner["ev_share"]) == ("G", None)


@pytest.mark.parametrize("name", ["paper/walrasian", "many-goods/scarf"])
def test_rounding_is_no_gain(name):
    economy = tokeneq.example(name).walrasian()
    incidence = compare(solve(economy, "newton"), solve(economy, "ipopt")).incidence
    assert incidence.findings == ["Nobody gains or loses against Walrasian exchange."]
    assert incidence.winners().empty and incidence.losers().empty and incidence.by_group.empty
    assert list(incidence.headlines.values()) == [0, 0, 0, 0, None, None]


def test_mirror_images_tie_and_nobody_wins():
    incidence = incidence_of(Economy([[9, 1], [1, 9]], traders=["z", "y"], tax_rate=0.3, tokens=1))
    assert incidence.losers()["rank"].to_dict() == {"y": 1, "z": 1}
    assert incidence.findings[0] == "Against Walrasian exchange, nobody gains and everybody loses."
    assert incidence.findings[1].startswith("The chief loser is 'y' (level with 1 other trader)")


@given(seeds)
def test_the_order_of_the_rows_never_matters(seed):
    random = np.random.default_rng(seed)
    wealth = random.choice([0, 1, 2, 3], 12) * (1 + 1e-15 * random.normal(size=12))
    gains, counts = random.choice([-0.1, 0, 0.1], 12) * wealth, random.lognormal(0, 3, 12)
    names = np.array(list("abcdefghijkl"))
    one, other = (
        stated(wealth[rows], gains[rows], counts[rows], traders=names[rows])
        for rows in (np.arange(12), random.permutation(12))
    )
    assert_frame_equal(one.by_decile, other.by_decile)
    assert_frame_equal(one.winners(3), other.winners(3))
    assert one.findings == other.findings


def test_equal_wealth_is_shared_alike_among_the_deciles_that_it_spans():
    deciles = stated([1, 2, 2 + 4e-16, 3], [0, 1, -0.5, 0], [1, 2, 6, 1]).by_decile
    assert_allclose(deciles["equivalent_variation"], [0, *[(2 - 3) / 8] * 8, 0])
    assert_allclose(deciles["share_gaining"], [0, *[0.25] * 8, 0])


def test_a_tiny_type_among_billions_keeps_its_weight():
    deciles = stated([1, 1e20], [0, 1e19], [1e12, 1e-6]).by_decile
    assert deciles.loc[10, "ev_share"] == pytest.approx(1e13 / (1e14 + 1e11), rel=1e-12)


def test_an_unknown_gain_blanks_only_the_figures_that_cover_it():
    gains = [0.5, -0.5, np.nan, *[0.1] * 7]
    incidence = stated(range(1, 11), gains, 0.1, group=list("aabccccccc"))
    assert incidence.by_decile["ev_share"].isna().tolist() == np.isnan(gains).tolist()
    assert_allclose(incidence.by_group["share_losing"], [0.5, np.nan, 0])
    assert np.isnan(incidence.headlines["share_gaining"])
    assert "among those whose gain is known is 't1'" in incidence.findings[0]


def test_ranks_and_their_limit():
    incidence = stated([0, 0, 1, 2, 4, 1], [1, 2, 0.3, 0.6, 2, 0.1])
    assert incidence.winners(5)["rank"].to_dict() == {"t2": 1, "t1": 2, "t5": 3, "t3": 4, "t4": 4}
    assert incidence.winners(4).index[-1] == "t3"
    with pytest.raises(InputError, match="1 or more"):
        incidence.winners(0)


def test_groups_that_are_numbers_stand_in_order_and_no_name_is_taken_for_blank():
    assert stated([1] * 3, [0] * 3, group=[10, 2, None]).by_group.index.tolist() == [
        "2", "10", "(no group)",
    ]  # fmt: skip
    named = stated([1, 1], [0.1, -0.1], group=["(no group)", None])
    assert named.by_group["ev_share"].to_dict() == {"(no group)": 0.1, "((no group))": -0.1}
    assert "'(no group)' fares best and gains 10% of its wealth" in named.findings[-1]


def test_a_group_without_wealth_is_not_said_to_fare_worse():
    findings = stated([0, 1, 1], [9, -0.1, -0.1], group=["state", "a", "b"]).findings
    assert findings[-1] == "The groups that have wealth fare alike: each loses 10% of its wealth."


def test_a_benchmark_with_its_traders_in_another_order_is_lined_up(paper, solved):
    turned = Economy(paper.endowments[::-1], tax_rate=0, tokens=0)
    assert compare(solved, solve(turned, "newton")).effects == pytest.approx(
        compare(solved).effects
    )


def test_a_result_in_a_notebook_has_its_notes_and_no_rounding(solved):
    assert "e-1" not in solved._repr_html_().partition("Balance sheets")[2]
    idle = solve(Economy([[9, 1, 5], [1, 9, 5]], tax_rate=0.3, tokens=1), "newton")
    assert escape(idle.notes[0]) in idle._repr_html_()


def test_a_notebook_shows_percentages_and_names_as_text():
    page = stated([1, 2], [0.125, -0.5], traders=["<b>", "x"], group="<i>")._repr_html_()
    assert "<td>12.5%</td>" in page and "<b>" not in page and "<i>" not in page


@pytest.mark.parametrize("name", ["subsistence", "hoards"])
def test_real_volume_values_the_long_table_of_purchases(name):
    result = solved_variant(name)
    comparison, economy, table = compare(result), result.economy, result.allocation
    members = table["trader"].map(economy.trader_table["count"])
    totals = table[["bought", "endowment"]].mul(members, axis=0)
    totals = totals.groupby([table[key] for key in result.prices.index.names]).sum()
    assert_allclose(result.quantities_traded, totals["bought"])
    prices = comparison.walrasian.prices
    prices = prices * totals["endowment"].sum() / (prices @ totals["endowment"])
    assert comparison.real_volume == pytest.approx(prices @ totals["bought"])
    doubled = compare(solve(economy.replace(tokens=2 * economy.policy.tokens), "newton"))
    assert doubled.real_volume == pytest.approx(comparison.real_volume)


def test_editing_a_table_leaves_its_source_alone(solved):
    incidence = compare(solved).incidence
    for name in ("by_trader", "by_decile"):
        table, before = getattr(incidence, name), pd.DataFrame(getattr(incidence, name), copy=True)
        table.iloc[0] = 0.0
        assert_frame_equal(getattr(incidence, name), before)
