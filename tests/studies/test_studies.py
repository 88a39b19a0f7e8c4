"""Studies in real worker processes."""

import hashlib
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import psutil
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import tokeneq
from support import COMMAND, PAPER, PAPER_PRICES, POUNCE, run, wait_for, write_folder
from tokeneq import InputError, batch, sweep
from tokeneq.studies import workers

posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
LONG_SWEEP = ["sweep", PAPER, "--vary", "tax_rate=0.01:1:300"]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    assert run(*LONG_SWEEP, "--out", folder).exit_code == 0
    return folder


def same_tables(folder, other):
    for name in ("results.csv", "prices.csv", "welfare.csv"):
        assert (folder / name).read_bytes() == (other / name).read_bytes()


def test_a_row_is_what_a_single_solve_gives(paper, solved):
    results, prices, welfare = sweep(paper, {"tax_rate": [0.2, 1.2], "tokens": "6,12"})
    assert results["status"].tolist() == ["equilibrium"] * 2 + ["no_monetary_equilibrium"] * 2
    comparison = tokeneq.compare(solved)
    expected = comparison.effects | {"trade_volume": 90, "tax_revenue": 18}
    assert results.loc[0, list(expected)].to_dict() == pytest.approx(expected)
    assert_allclose(prices["price"], [*PAPER_PRICES, *(2 * p for p in PAPER_PRICES)])
    assert_allclose(welfare["equivalent_variation"][:3], comparison.equivalent_variation)
    assert results["method"][:2].tolist() == ["newton", "newton"]


@posix
def test_a_study_uses_the_ipopt_that_it_is_given(tmp_path, monkeypatch):
    monkeypatch.setenv("TOKENEQ_IPOPT", str(tmp_path / "broken"))
    arguments = ["sweep", PAPER, "--vary", "tax_rate=0.2", "--out", tmp_path / "out", "--ipopt"]
    refused = run(*arguments, tmp_path / "absent")
    assert (refused.exit_code, "No working Ipopt" in refused.output) == (2, True)
    assert run(*arguments, POUNCE).exit_code == 0
    record = json.loads((tmp_path / "out" / "run.json").read_text())
    assert "pounce" in json.dumps(record["solvers"])
    assert record["settings"]["ipopt_executable"] == str(POUNCE)


def test_results_do_not_depend_on_jobs_where_there_are_several_equilibria():
    economy, vary = tokeneq.example("three-equilibria"), {"supply[g1]": "0.9995:1.0005:25"}
    for one, other in zip(sweep(economy, vary), sweep(economy, vary, jobs=3), strict=True):
        assert_frame_equal(one, other, check_exact=True)


def test_a_batch_gives_each_bad_scenario_its_row(tmp_path):
    shutil.copytree(PAPER, tmp_path / "sub" / "island")
    write_folder(tmp_path / "broken", endowments="trader,a\nA,x\n")
    rows = [
        "Our runs;;;",
        "Scenario;Economy;Tax rate;elasticity[B]",
        "=plain;sub\\island;;",
        "007;sub/island;12,5%;",
        "typo;sub/island;much;",
        "../lost;nowhere;;",
        "broken;broken;;",
        "NA;sub/island;3/2;4",
    ]
    (tmp_path / "runs.csv").write_text("\n".join(rows), encoding="utf-16")
    assert run("batch", tmp_path / "runs.csv", "--out", tmp_path / "out").exit_code == 4
    results = pd.read_csv(tmp_path / "out" / "results.csv", keep_default_na=False, index_col=0)
    assert results["status"].to_dict() == {
        "'=plain": "equilibrium",
        "007": "equilibrium",
        **dict.fromkeys(["typo", "../lost", "broken"], "invalid_input"),
        "NA": "no_monetary_equilibrium",
    }
    assert results["tax_rate"][:2].tolist() == ["0.2", "0.125"]
    assert "row 5, column 'Tax rate'" in results["message"]["typo"]
    assert "row 2, column 'a'" in results["message"]["broken"]


def test_a_scenario_table_with_a_bad_header_is_refused():
    frame = pd.DataFrame({"scenario": ["a", "a"], "economy": str(PAPER), "tokns": 1})
    with pytest.raises(InputError, match=r"(?s)Did you mean 'tokens'.*given twice"):
        batch(frame)


def test_hanging_and_crashing_scenarios_lose_no_others(paper, monkeypatch):
    class Moody(tokeneq.CustomUtility):
        def for_goods(self, goods, nests):
            return Moody(self.function, goods)

        def state_optimality(self, choice):
            if choice.elasticity == 3:
                os._exit(1)
            time.sleep(600 * (choice.elasticity == 4))
            assert choice.elasticity != 5, "a bug"
            super().state_optimality(choice)

    monkeypatch.setattr(workers, "_GRACE_SECONDS", 0)
    economy = paper.replace(
        utility={"A": Moody(lambda x: pyo.sqrt(x["apples"]) + pyo.sqrt(x["pears"]))}
    )
    results = sweep(economy, {"elasticity[A]": [2, 3, 4, 5, 6]}, time_limit=5).results
    assert results["status"].tolist() == ["equilibrium", *["not_found"] * 3, "equilibrium"]
    for row, reason in enumerate(["crashed", "hung", "AssertionError: a bug"], 1):
        assert reason in results["message"][row]


@pytest.mark.filterwarnings("default::tokeneq.InputNote")
def test_only_rows_of_unchanged_inputs_are_reused(tmp_path):
    economy, out = shutil.copytree(PAPER, tmp_path / "island"), tmp_path / "out"
    command = ["sweep", economy, "--vary", "tokens=6", "--out", out, "--method", "newton"]
    assert "kept" not in run(*command).output
    again = run(*command).output
    assert ("1 were kept" in again, "different study" in again) == (True, False)
    (economy / "policy.csv").write_text("parameter,value\ntax_rate,0.3\n")
    changed = run(*command).output
    assert ("kept" in changed, "different study (it differs in 'inputs')" in changed) == (
        False,
        True,
    )
    assert pd.read_csv(out / "earlier-1" / "results.csv")["trade_volume"][0] == pytest.approx(90)
    assert pd.read_csv(out / "results.csv")["trade_volume"][0] == pytest.approx(60)
    record = json.loads((out / "run.json").read_text())
    digest = hashlib.sha256((economy / "policy.csv").read_bytes()).hexdigest()
    assert record["inputs"][str(economy / "policy.csv")] == digest
    assert (record["complete"], record["settings"]["method"]) == (True, "newton")
    assert "pyomo" in record["versions"]


def test_a_different_study_says_so_and_loses_nothing(undisturbed, tmp_path):
    out = shutil.copytree(undisturbed, tmp_path / "out")
    with pytest.warns(tokeneq.InputNote, match="different study.*'vary'.*earlier-1"):
        sweep(PAPER, {"tokens": [1]}, out=out)
    same_tables(out / "earlier-1", undisturbed)
    assert len(pd.read_csv(out / "results.csv")) == 1


@pytest.mark.parametrize("name", ["results.csv", "run.json", "study.sqlite"])
def test_other_peoples_files_are_never_damaged(paper, tmp_path, name):
    (tmp_path / name).write_text("mine, and long enough to be no empty database")
    with pytest.raises(InputError, match="another folder"):
        sweep(paper, {"tokens": [1]}, out=tmp_path)
    assert [(path.name, path.read_text()[:4]) for path in tmp_path.iterdir()] == [(name, "mine")]


def test_periods_in_one_workbook(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    study = sweep(tokeneq.example("two-weeks"), {"loans": "yes,no"}, out=tmp_path, format="xlsx")
    sheets = pd.read_excel(tmp_path / "study.xlsx", sheet_name=None, engine="openpyxl")
    assert list(sheets) == ["results", "prices", "welfare", "deciles"]
    assert sheets["prices"].columns.tolist() == ["scenario", "period", "good", "price"]
    assert sheets["prices"]["price"].tolist() == study.prices["price"].tolist()
    assert (tmp_path / "notes.txt").read_text() == "mine"


def journal_grows(folder):
    journal = folder / "study.sqlite"
    wait_for(lambda: journal.exists() and journal.stat().st_size > 60_000)


@posix
@pytest.mark.parametrize("blow", ["SIGINT", "SIGKILL"])
def test_a_stopped_study_resumes_to_the_same_bytes(tmp_path, undisturbed, blow):
    command = [*COMMAND, *LONG_SWEEP, "--out", tmp_path, "--jobs", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as study:
        journal_grows(tmp_path)
        study.send_signal(signal.SIGSTOP)
        assert "Another study is running" in run(*LONG_SWEEP, "--out", tmp_path).output
        children = psutil.Process(study.pid).children()
        (os.killpg if blow == "SIGINT" else os.kill)(study.pid, getattr(signal, blow))
        study.send_signal(signal.SIGCONT)
        errors = study.communicate(timeout=60)[1]
    if blow == "SIGINT":
        assert (study.returncode, errors.splitlines()[-1]) == (130, b"Interrupted.")
        done = len(pd.read_csv(tmp_path / "results.csv"))
        assert 0 < done < 300
        with pytest.warns(tokeneq.InputNote, match=f"unfinished: it has {done} of its 300"):
            opened = tokeneq.read_study(tmp_path)
        whole = tokeneq.read_study(undisturbed)
        assert (opened.complete, opened.parameters) == (False, whole.parameters)
        assert len(opened.deciles.merge(whole.deciles)) == len(opened.deciles) > 0
    else:
        with pytest.raises(tokeneq.InputError, match="still running, or was killed"):
            tokeneq.read_study(tmp_path)
    wait_for(
        lambda: not any(child.is_running() and child.status() != "zombie" for child in children)
    )
    assert not json.loads((tmp_path / "run.json").read_text())["complete"]
    assert "were kept" in run(*LONG_SWEEP, "--out", tmp_path).output
    same_tables(tmp_path, undisturbed)


@posix
def test_the_progress_bar_is_only_for_terminals(tmp_path):
    command = [
        *COMMAND,
        "sweep",
        PAPER,
        "--vary",
        "tokens=1",
        "--out",
        tmp_path,
        "--method",
        "newton",
    ]
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
    reader, terminal = os.openpty()
    subprocess.run(command, stderr=terminal, check=True, env=os.environ | {"TERM": "xterm"})
    assert b"Solving" in os.read(reader, 1 << 16)
    for end in (reader, terminal):
        os.close(end)


@posix
def test_a_cluster_that_loses_a_worker(tmp_path, undisturbed):
    """A real scheduler and two workers on loopback, each in a folder that lacks the inputs."""
    started = []

    def start(*arguments):
        common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            *common,
            "--scheduler-file",
            "../address",
        ]
        (home := tmp_path / str(len(started))).mkdir()
        started.append(
            subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL, start_new_session=True)
        )

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1")
        with pytest.importorskip("distributed").Client(
            scheduler_file=tmp_path / "address", timeout=90
        ) as client:
            client.wait_for_workers(2, timeout=90)
            address = client.scheduler.address
        out = tmp_path / "out"
        study = subprocess.Popen([*COMMAND, *LONG_SWEEP, "--out", out, "--scheduler", address])
        journal_grows(out)
        os.killpg(started[1].pid, signal.SIGKILL)
        assert not (out / "results.csv").exists()
        assert study.wait(120) == 0
    finally:
        for process in started:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
    same_tables(out, undisturbed)
