"""Ordinary folders that are easily read as another economy, each with its right answer."""

import pytest

import tokeneq
from support import PAPER_PRICES, ROOT

CASES = ROOT / "tests" / "cases" / "input"
POLICY = {"tax_rate": 0.2, "tokens": 6}
ISLAND = [[90, 30], [50, 50], [10, 70]]
MEANT = {
    "years-descending": {"endowments": [[[90, 30], [10, 70]], [[20, 10], [10, 30]]]},
    "panel-by-year": {"endowments": [[[90, 30], [10, 70]], [[20, 30], [50, 70]]]},
    "panel-with-gap": {
        "endowments": [[[0, 0], [10, 70], [50, 0]], [[20, 0], [0, 30], [50, 0]],
                       [[25, 0], [0, 30], [50, 0]]],
    },
    "no-break-space": {
        "endowments": [[42.5, 8, 3], [1600.25, 35, 12], [4, 6.75, 2], [6, 1450, 30]],
    },
    "weights-file": {"endowments": ISLAND, "weights": [[5, 1], [1, 1], [1, 1]]},
}  # fmt: skip


@pytest.mark.parametrize(
    "name",
    ["goods-first", "year-column", "count-column", "household-heading", "transposed",
     "notes-column", "footnotes"],
)  # fmt: skip
def test_the_island_has_the_papers_prices(read, name):
    economy, _ = read(CASES / name)
    assert economy.traders.tolist() == ["A", "B", "C"]
    prices = tokeneq.solve(economy).prices.to_dict()
    assert prices == pytest.approx(dict(zip(["apples", "pears"], PAPER_PRICES, strict=True)))


@pytest.mark.parametrize("name", MEANT)
def test_the_economy_is_the_one_meant(read, name):
    economy, meant = read(CASES / name)[0], tokeneq.Economy(**MEANT[name], **POLICY)
    assert economy.shape == meant.shape
    assert economy.periods.tolist() == sorted(economy.periods)
    for ours, theirs in zip(economy.markets, meant.markets, strict=True):
        assert ours.endowments.tolist() == theirs.endowments.tolist()
        assert ours.weights.tolist() == theirs.weights.tolist()
        assert ours.tokens_issued == theirs.tokens_issued


def test_traders_in_a_stata_file(read):
    prices = tokeneq.solve(read(CASES / "stata-traders")[0]).prices
    assert prices["apples"] == pytest.approx(16.81, abs=0.005)
