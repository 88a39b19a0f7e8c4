"""One Walrasian benchmark for every route, and the notes on what it leaves in doubt."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tokeneq
from tokeneq.analysis.baselines import ON_TRANSFERS
from tokeneq.report.equilibrium import page_of_saved, page_of_solved
from tokeneq.report.studies import page_of_study, page_of_trace

DOUBT = "benchmark may not be unique"


@pytest.fixture(scope="module")
def three():
    """Without its tax and transfers it has three equilibria."""
    return tokeneq.Economy(
        np.eye(2), [[1, 12 / 37], [12 / 37, 1]], utility="ces-share", elasticity=1 / 3,
        tax_rate=0.05, tokens=1, transfer=[0.175, -0.175],
    )  # fmt: skip


@pytest.fixture(scope="module")
def compared(three):
    return tokeneq.compare(tokeneq.solve(three, "newton"))


def assert_both_notes(notes):
    text = " ".join(notes)
    assert (text.count(DOUBT), text.count(ON_TRANSFERS)) == (1, 1)


def assert_as_compare_at_the_last_prices(economy, found):
    """The taxed economy has several equilibria too, and a study may follow any."""
    result = tokeneq.solve(economy, "newton", start=found.prices["price"].to_numpy()[-2:])
    shares = tokeneq.compare(result).by_trader["ev_share"]
    assert_allclose(found.welfare["ev_share"][-2:], shares, rtol=1e-6)


def test_the_benchmark_is_the_one_that_the_manual_names(three, compared, tmp_path):
    stated = tokeneq.solve(three.walrasian(), "newton")
    assert_allclose(compared.walrasian.prices, stated.prices, rtol=1e-12)
    assert_allclose(compared.by_trader["ev_share"], [-0.133, 0.117], atol=5e-4)
    assert_both_notes(compared.notes)
    assert_both_notes(page_of_solved(compared.result, "").caveats)
    tokeneq.write_result(compared.result, tmp_path, comparison=compared)
    assert_both_notes(page_of_saved(tokeneq.read_result(tmp_path), "").caveats)


def test_a_sweep_agrees_with_compare(three):
    study = tokeneq.sweep(three, {"transfer[t1]": [0.3, 0.2, 0.175]}, jobs=1)
    assert_as_compare_at_the_last_prices(three, study)
    for message in study.results["message"]:
        assert_both_notes([message])
    assert_both_notes(page_of_study(study, "").caveats)


def test_a_trace_agrees_with_compare(three, tmp_path):
    traced = tokeneq.trace(three, {"transfer[t1]": (0.15, 0.175)}, kinks=False)
    assert_as_compare_at_the_last_prices(three, traced)
    traced.write(tmp_path, figure_formats=[])
    assert_both_notes(page_of_trace(tokeneq.read_trace(tmp_path), "").caveats)


def test_against_another_benchmark_winner_and_loser_swap(three, compared):
    other = tokeneq.solve_all(three.walrasian(), "newton")[0]
    against = tokeneq.compare(compared.result, other)
    assert_allclose(against.by_trader["ev_share"], [0.126, -0.058], atol=5e-4)
    assert "benchmark is not unique" in " ".join(against.notes)
    assert tokeneq.compare(other).notes == []


def test_open_walrasian_prices_do_not_follow_the_result():
    """Two pairs of traders never trade with each other, so their relative prices are open."""
    islands = tokeneq.Economy(
        np.kron(np.eye(2), [[9, 1], [1, 9]]), np.kron(np.eye(2), np.ones((2, 2))), tax_rate=0.1,
        tokens=1,
    )  # fmt: skip
    first, second = (
        tokeneq.compare(tokeneq.solve(islands.replace(tokens={"t1": tokens}), "newton"))
        for tokens in (1, 9)
    )
    assert_allclose(first.walrasian.prices, second.walrasian.prices, rtol=1e-9)


def test_only_dropped_transfers_get_the_note(paper, solved):
    assert tokeneq.compare(solved).notes == []
    given = paper.replace(tax_rate=0, tokens=0, numeraire="apples", transfer=[1, -1, 0])
    result = tokeneq.solve(given, "newton")
    assert tokeneq.compare(result).notes == [ON_TRANSFERS]
    assert tokeneq.compare(result, result).notes == []
