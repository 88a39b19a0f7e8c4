"""Files of format version 1 must open in every release. Never regenerate these."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

import tokeneq
from support import ROOT, run

STORED = ROOT / "tests" / "stored" / "v1"


def test_a_saved_result_verifies():
    assert run("verify", STORED / "dated-economy", STORED / "result").exit_code == 0


def test_an_unfinished_study_resumes(tmp_path):
    shutil.copy(STORED / "study.sqlite", tmp_path)
    done = run("sweep", STORED / "economy", "--vary", "tax_rate=0.1,0.2,0.3", "--out", tmp_path)
    assert "3 equilibrium. 2 were kept" in done.output


@pytest.mark.filterwarnings("ignore::tokeneq.InputNote")
def test_a_written_economy_keeps_its_order_and_its_awkward_names():
    economy = tokeneq.read_economy(STORED / "written-economy")
    assert economy.periods.tolist() == ["2021", "2020"]
    assert economy.traders.tolist() == ["A B", "A\u00a0B"]
    assert economy.goods.tolist() == ["count", "year", "notes"]
    done = run("verify", STORED / "written-economy", STORED / "written-result")
    assert "Verified: the saved result is an equilibrium of this economy." in done.output


@pytest.mark.parametrize("name", ["unsorted", "misread"])
def test_a_result_of_files_that_now_read_otherwise_verifies_and_says_so(name):
    economy, result = STORED / f"{name}-economy", STORED / f"{name}-result"
    done = run("verify", economy, result)
    assert done.exit_code == 0
    assert "as an earlier version read it" in done.output
    assert run("verify", economy, result, "--tokens", 7).exit_code == 4
    with pytest.warns(tokeneq.InputNote, match="Solve again"):
        assert tokeneq.verify(economy, result).passed


def test_a_program_that_reads_and_then_verifies_still_passes():
    with pytest.warns(tokeneq.InputNote, match="time order"):
        economy = tokeneq.read_economy(STORED / "unsorted-economy")
    with pytest.warns(tokeneq.InputNote, match="checked in that order"):
        assert tokeneq.verify(economy, STORED / "unsorted-result").passed


def test_a_study_of_an_economy_in_memory_resumes_after_its_first_chain(tmp_path):
    """The release had finished 13 points of this grid, some with a proof in place of prices."""
    shutil.copy(STORED / "grid-study.sqlite", tmp_path / "study.sqlite")
    economy = tokeneq.Economy([[90, 30], [50, 50], [10, 70]], tax_rate=0.2, tokens=6)
    vary = {"tax_rate": [0.1, 1.2, 0.2, 0.3], "elasticity[t1]": "2:3:5"}
    results, prices, welfare = tokeneq.sweep(economy, vary, out=tmp_path)
    with closing(sqlite3.connect(STORED / "grid-study.sqlite")) as journal:
        kept = [json.loads(row) for (row,) in journal.execute("SELECT row FROM solved")]
    solved = [row for row in kept if "prices" in row]
    assert (len(kept), len(solved), results["method"][10]) == (13, 8, "ipopt")
    assert prices["price"][:16].tolist() == [p for row in solved for p in row["prices"]["price"]]
    gains = [gain for row in solved for gain in row["welfare"]["equivalent_variation"]]
    assert welfare["equivalent_variation"][:24].tolist() == gains
    assert results["status"][13:].tolist() == ["equilibrium"] * 7
