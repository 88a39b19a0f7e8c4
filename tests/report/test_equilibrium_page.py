"""Every sentence is a claim, so each is held against numbers that are worked out here."""

import re

import numpy as np
import pytest
from pytest import approx

import tokeneq
from report_text import rows_of, said, shares_in, tables_of
from support import ROOT
from tokeneq.formats import in_prose
from tokeneq.report.equilibrium import page_of_saved, page_of_solved
from tokeneq.report.page import html_of, narrow
from tokeneq.report.text import plain

SHOWN = 6e-3  # three significant digits


def solved_page(economy, **changes):
    economy = tokeneq.example(economy) if isinstance(economy, str) else economy
    result = tokeneq.solve(economy.replace(**changes), "newton")
    return result, page_of_solved(result, "")


def test_the_papers_findings_follow_from_closed_forms(solved):
    page, owned = page_of_solved(solved, ""), solved.economy.endowments.to_numpy()
    held, supply = solved.holdings.to_numpy(), owned.sum(axis=0)
    # With utility √x + √y, Walrasian prices go as 1 / √supply, and so does everything else.
    prices = supply**-0.5 * supply.sum() / (supply**0.5).sum()
    wealth = owned @ prices
    gains = np.sqrt(held).sum(axis=1) ** 2 / (1 / prices).sum() - wealth
    free = np.outer(wealth / supply.sum(), supply)
    bought, once = ((ends - owned).clip(0).sum(axis=0) for ends in (held, free))
    lost, loss = 1 - bought @ prices / (once @ prices), -gains.sum() / wealth.sum()
    assert shares_in(page.verdict) == approx([lost, loss], SHOWN)
    assert "less trade, and traders together lose" in page.verdict

    level = solved.prices @ supply / supply.sum()
    apples, pears = solved.prices / (level * prices) - 1
    assert re.search(
        f"costs {level:.3f} tokens.*rises most for 'apples'.*falls most for 'pears'",
        said(page)["Prices"],
    )
    assert shares_in(said(page)["Prices"]) == approx([apples, -pears], SHOWN)
    hit = (bought / once).argmin()
    assert f"falls most for '{solved.economy.goods[hit]}'" in said(page)["Trade"]
    assert shares_in(said(page)["Trade"]) == approx([lost, 1 - (bought / once)[hit]], SHOWN)
    assert re.search("18 tokens, on trade worth 90 tokens.*is 114.07%", said(page)["The tax"])
    assert re.search("winner is 'B'.*loser is 'C'", said(page)["Who gains and loses"])
    assert said(page)["Is it unique?"].startswith("Yes")

    traders, goods = (
        rows_of(tables_of(page)[name].grid) for name in ("By trader", "Quantities by good")
    )
    assert [shares_in(row[0])[0] for row in traders.values()] == approx(gains / wealth, SHOWN)
    assert [float(row[1]) for row in goods.values()] == approx(bought, 1e-3)
    assert page.sections[-1].title == "The solver"


def test_an_untaxed_economy_claims_no_effects_and_no_price_level():
    _, page = solved_page("hard/three-equilibria")
    assert page.verdict == "This economy has an equilibrium without tokens."
    assert said(page).keys() == {"Prices", "Trade", "Is it unique?"}
    assert said(page)["Is it unique?"].startswith("Not known")
    assert not page.headlines


def test_a_tax_without_tokens_stops_all_trade(paper):
    _, page = solved_page(paper, tax_rate=2.0, tokens=0.0)
    assert "without tokens" in page.verdict
    assert "all trade stops" in page.verdict
    assert said(page)["Trade"].endswith("Nobody trades.")
    assert "The tax" not in said(page)


def test_a_transfer_alone_is_not_blamed_on_a_tax():
    result, page = solved_page("transfers/walrasian-transfer")
    assert "has an equilibrium without tokens. Compared" in page.verdict
    assert f"units of '{result.economy.policy.numeraire}'" in said(page)["Prices"]
    assert "The tax" not in said(page)


def test_headlines_say_their_period_and_hoards_are_told():
    result, page = solved_page("periods/two-weeks")
    scopes = {one.label: plain(one.scope) for one in page.headlines}
    assert scopes.pop("Price level").endswith("in period 'week 1'")
    assert len(scopes) == 5
    assert all(scope.endswith("over both periods") for scope in scopes.values())
    # What the tax does not take back of the first week's 18 tokens is hoarded.
    hoard = 18 - result.balance_sheets.loc["week 1", "tax"].sum()
    over_time = said(page)["Over time"]
    assert f"hoard {hoard:.4g} tokens at the end of period 'week 1'" in over_time
    assert "interest" not in over_time
    supply = result.economy.endowments.loc["week 1"].sum()
    inflation = result.prices["week 2"] @ supply / (result.prices["week 1"] @ supply) - 1
    assert shares_in(over_time) == approx([inflation, 2.68662], SHOWN)


def test_an_endless_horizon_with_loans(paper):
    _, page = solved_page(paper, horizon="endless", discount=0.9, token_growth=0.05)
    assert shares_in(said(page)["Over time"])[:2] == approx([0.05, 1.05 / 0.9 - 1], SHOWN)
    assert "Nobody hoards" in said(page)["Over time"]
    assert all(one.scope.endswith("in the first period") for one in page.headlines)


def test_a_gain_is_not_called_a_loss():
    _, page = solved_page("periods/endless-seasons")
    assert "more trade, and traders together gain" in page.verdict
    assert [one.label for one in page.headlines[:2]] == ["Welfare gain", "Trade gained"]
    assert "the value of being able to save" in " ".join(page.caveats)


def test_those_who_are_not_alive_are_not_called_idle_and_hold_no_extreme():
    result, page = solved_page("periods/three-lives")
    assert "Every trader buys or sells" in said(page)["Trade"]
    for title in ("Balance sheets", "Utility"):
        assert tables_of(page)[title].length == result.economy.alive.sum()


def test_ties_name_everyone():
    owned = [[9, 1, 4], [1, 9, 4], [2, 2, 30]]
    economy = tokeneq.Economy(owned, tax_rate=0.2, tokens=1, goods=["x", "y", "z"])
    assert "most for 'x' and 'y'" in said(solved_page(economy)[1])["Prices"]


def test_blank_welfare_and_a_missing_benchmark_are_caveats(solved, monkeypatch):
    def unknown(economy, *_):
        return np.full(economy.shape[:2], np.nan)

    def not_found(*_, **__):
        raise tokeneq.EquilibriumNotFound("None.")

    monkeypatch.setattr("tokeneq.analysis.welfare.equivalent_spending", unknown)
    page = page_of_solved(solved, "")
    assert page.verdict.endswith("less trade.")
    assert "Welfare loss" not in [one.label for one in page.headlines]
    assert "welfare loss is undefined" in " ".join(page.caveats)
    monkeypatch.setattr("tokeneq.analysis.baselines.solve_nearby", not_found)
    page = page_of_solved(solved, "")
    assert "Compared" not in page.verdict
    assert "nothing to measure" in " ".join(page.caveats)


def test_a_large_economy_names_its_extremes_and_a_survey_nobody():
    random = np.random.default_rng(0)
    owned = random.lognormal(0, 1, (1200, 30))
    counts = random.integers(1, 9, 1200)
    result, page = solved_page(tokeneq.Economy(owned, tax_rate=0.15, tokens=1, count=counts))
    assert not {"Balance sheets", "Who buys and sells the most"} & tables_of(page).keys()
    assert "t1200" not in html_of(page) and len(html_of(page)) < 500_000
    owned, counts = owned[:150], counts[:150]
    result, page = solved_page(tokeneq.Economy(owned, tax_rate=0.15, tokens=1, count=counts))
    bought, traders = result.trades.clip(lower=0), result.economy.traders
    sheets, spent = tables_of(page)["Balance sheets"], bought @ result.prices
    assert rows_of(sheets.extremes)["Purchases"][1::2] == [spent.idxmin(), spent.idxmax()]
    assert rows_of(sheets.extremes)["Tokens"][:2] == ["1", "all"]
    assert (len(sheets.grid.rows), sheets.length) == (150, 150)
    chief = rows_of(tables_of(page)["Who buys and sells the most"].grid)
    assert [row[0] for row in chief.values()] == list(
        traders[(counts * bought.T).T.to_numpy().argmax(0)]
    )
    assert len(html_of(page)) < 1_500_000


def test_a_saved_result_says_what_the_solve_does(solved, tmp_path):
    live = page_of_solved(solved, "")
    tokeneq.write_result(solved, tmp_path, comparison=tokeneq.compare(solved))
    saved = page_of_saved(tokeneq.read_result(tmp_path), "")
    assert (saved.verdict, saved.headlines) == (live.verdict, live.headlines)
    for topic in ("Who gains and loses", "The tax", "Is it unique?"):
        assert said(saved)[topic] == said(live)[topic]
    for title in ("By trader", "By decile of wealth", "Quantities by trader", "Balance sheets"):
        assert tables_of(saved)[title] == tables_of(live)[title]
    tokeneq.write_result(solved, tmp_path, tables="none")
    bare = page_of_saved(tokeneq.read_result(tmp_path), "")
    assert "No comparison with Walrasian exchange was saved" in html_of(bare)


@pytest.mark.parametrize("name", ["result", "misread-result", "unsorted-result", "written-result"])
def test_results_of_version_0_1_open(name):
    saved = tokeneq.read_result(ROOT / "tests" / "stored" / "v1" / name)
    page = page_of_saved(saved, "")
    assert said(page)["Is it unique?"].startswith("Not known")
    assert len(tables_of(page)["Prices by good"].grid.rows) == len(saved.prices)
    assert "not checked again" in html_of(page)
    if "equivalent_variation" in saved.welfare:
        loser = saved.welfare["equivalent_variation"].groupby("trader").sum().idxmin()
        assert said(page)["Who gains and loses"].endswith(f"for '{loser}'.")


def test_a_government_stands_apart_from_the_deciles():
    result, page = solved_page("paper/poll-tax")
    # It owns nothing and wants only apples, whose Walrasian price is 1.
    apples, tables = result.holdings.loc["G", "apples"], tables_of(page)
    gain = f"'G', with no wealth and a gain worth {apples:.4g} average units of goods"
    assert gain in said(page)["Who gains and loses"]
    assert rows_of(tables["By trader"].grid)["G"] == ["", f"{apples:.4g}", "0"]
    assert rows_of(tables["By decile of wealth"].grid)["0 (apart)"] == ["", "100%", "0%", "0"]
    assert any("('G'). Tokens and transfers do not count" in one for one in page.caveats)


def test_names_that_are_shortened_again_for_a_phone_stay_distinct():
    names = [f"Smallholder farming households of the {side} uplands" for side in ("north", "south")]
    names += [f"Wealthy merchants {side} of town" for side in ("A", "B")]
    economy = tokeneq.Economy([[9, 3], [5, 5], [1, 7], [2, 2]], traders=names, tax_rate=0, tokens=0)
    figure = tokeneq.plots.trade_map(tokeneq.solve(economy, "newton"))
    narrow(figure)
    shown = figure.axes[0].yaxis.get_major_formatter().names
    assert len(set(shown)) == 4 and max(name.count("…") for name in shown) == 1
    assert sum(name.endswith(("…north uplands", "…south uplands")) for name in shown) == 2


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (999_990_000, "1 billion"), (-999_950_001.0, "-1 billion"), (999_940_000, "999.9 million"),
        (999_999.7, "1 million"), (999_999.4, "999,999"), (9.9999e11, "1 trillion"),
        (9.9999e14, "10¹⁵"), (999.97, "1,000"), (9.99999e-5, "0.0001000"),
    ],
)  # fmt: skip
def test_a_number_takes_the_unit_that_it_has_once_rounded(value, shown):
    assert in_prose(value).replace("\N{NO-BREAK SPACE}", " ") == shown
