"""Who gains and who loses, as `solve` prints and saves it."""

import re

import pandas as pd
import pytest

import tokeneq
from support import PAPER, run
from tokeneq.report.equilibrium import page_of_saved
from tokeneq.report.studies import page_of_study

NEWTON = ("--method", "newton")


def percentage(pattern, text):
    return float(re.search(rf"{pattern}.*? (-?[\d.]+)%", text)[1]) / 100


def test_the_figures_follow_from_the_papers_utilities(solved):
    """At prices of 1, utility u costs u^2 / 2, and Walrasian trade is 30 apples and 30 pears."""
    text = run("solve", PAPER, *NEWTON, "--full").output
    wealth = solved.economy.endowments.sum(axis=1)
    shares = (solved.holdings**0.5).sum(axis=1) ** 2 / 2 / wealth - 1
    table = text.partition("Who gains and who loses")[2]
    assert re.findall(r"\n([ABC]) ", table) == ["B", "A", "C"]
    for row, trader in {"A": "A", "B": "B", r"1 \(poorest\)": "C", r"10 \(richest\)": "A"}.items():
        assert percentage(f"\n{row} ", table) == pytest.approx(shares[trader], rel=1e-3)
    bought = solved.trades.clip(lower=0).to_numpy().sum()
    assert f"{bought:.2f}" in re.search("Real volume.*", text)[0]
    assert percentage("Trade lost", text) == pytest.approx(1 - bought / 60, rel=1e-3)
    assert "By group" not in text
    brief = run("solve", PAPER, *NEWTON).output
    assert percentage("Trade lost", brief) == pytest.approx(1 - bought / 60, rel=1e-3)
    assert percentage("Welfare loss", brief) == pytest.approx(-shares @ wealth / 300, rel=1e-3)
    gains = solved.trades.sum(axis=1)
    assert percentage("Redistribution", brief) == pytest.approx(gains.abs().sum() / 600, rel=1e-3)
    moved = solved.prices["apples"] / solved.prices.sum() - 0.5
    assert percentage("Price distortion", brief) == pytest.approx(moved, rel=1e-3)
    assert not re.search("decile|tenth", brief)


@pytest.mark.parametrize("format", ["csv", "parquet", "xlsx"])
def test_deciles_and_groups_are_shown_saved_and_read_back(format, tmp_path):
    groups = ["007", "=total", "sum", None] * 3
    economy = tokeneq.generate_economy(12, 3, seed=0).replace(group=groups)
    tokeneq.write_economy(economy, tmp_path / "in")
    saving = "--out", tmp_path / "out", "--format", format
    done = run("solve", tmp_path / "in", *NEWTON, *saving, "--full")
    comparison = tokeneq.compare(tokeneq.solve(economy, "newton"))
    incidence, saved = comparison.incidence, tokeneq.read_result(tmp_path / "out")
    pd.testing.assert_frame_equal(saved.deciles, incidence.by_decile)
    pd.testing.assert_frame_equal(saved.groups, incidence.by_group)
    assert saved.summary["real_volume"] == pytest.approx(comparison.real_volume)
    loser = incidence.by_trader["ev_share"].idxmin()
    assert saved.summary["incidence"]["chief_loser"] == loser
    assert re.search(rf"The chief losers\n[^─]*─+\n{loser} ", done.output)
    assert percentage("By group(?s:.*)\n007 ", done.output) == pytest.approx(
        saved.groups.loc["007", "ev_share"], rel=1e-3
    )
    checked = tokeneq.verify(economy, tmp_path / "out")
    assert checked.passed
    assert any("deciles and groups" in line for line in checked.unchecked)


def test_the_value_of_saving_is_noted_only_where_tokens_are_hoarded_without_loans(tmp_path):
    economy, note = tokeneq.example("endless-seasons"), "the value of being able to save"
    tokeneq.write_economy(economy, tmp_path / "in")
    printed = run("solve", tmp_path / "in", *NEWTON, "--out", tmp_path / "one").output
    saved = tokeneq.read_result(tmp_path / "one")
    del saved.summary["incidence"], saved.summary["comparison_notes"]  # as in version 0.1.0
    assert sum(note in caveat for caveat in page_of_saved(saved, "").caveats) == 1
    assert note in printed and "(negative: welfare gain)" in printed
    # Hoarding stops at a growth of 400%.
    rows = (
        "scenario,economy,token_growth,loans\na,in,5%,no\nb,in,9%,no\nc,in,500%,no\nd,in,5%,yes\n"
    )
    (table := tmp_path / "scenarios.csv").write_text(rows)
    assert note in run("batch", table, *NEWTON, "--out", tmp_path / "out").output
    study = tokeneq.read_study(tmp_path / "out")
    assert study.results["message"].str.contains(note).tolist() == [True, True, False, False]
    assert sum(note in caveat for caveat in page_of_study(study, "").caveats) == 1
