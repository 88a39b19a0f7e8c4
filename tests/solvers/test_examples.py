"""Bundled economies, read from their tables, against answers that were found in other ways."""

import json

import pytest
from numpy.testing import assert_allclose

import tokeneq
from support import ROOT

EXPECTED = json.loads((ROOT / "tests" / "cases" / "examples.json").read_text())


@pytest.mark.parametrize("method", ["ipopt", "newton"])
@pytest.mark.parametrize("name", EXPECTED)
def test_both_methods_find_the_known_answer_and_it_verifies(tmp_path, name, method):
    result, expected = tokeneq.solve(tokeneq.example(name), method), EXPECTED[name]
    assert result.method == method
    assert_allclose(result.prices, expected["prices"], rtol=1e-7, atol=1e-12)
    if "hoarding" in expected:
        assert_allclose(result.balance_sheets["hoarding"], expected["hoarding"], 1e-7, 1e-9)
    if "interest_rates" in expected:
        assert_allclose(result.periods["interest_rate"][:-1], expected["interest_rates"], 1e-7)
    tokeneq.write_economy(result.economy, tmp_path / "economy")
    tokeneq.write_result(result, tmp_path / "result")
    assert tokeneq.verify(tmp_path / "economy", tmp_path / "result").passed
