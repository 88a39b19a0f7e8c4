"""Studies in real worker processes, which crash, hang, are stopped or run on a cluster."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pyomo.environ as pyo
import pytest
from pandas.testing import assert_frame_equal

import tokeneq
from support import COMMAND, PAPER, POUNCE, run, wait_for
from tokeneq import sweep
from tokeneq.studies import workers

pytestmark = pytest.mark.slow

posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
LONG_SWEEP = ["sweep", PAPER, "--vary", "tax_rate=0.01:1:300"]


@pytest.fixture(scope="module", autouse=True)
def no_figures():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tokeneq.studies.folder.StudyFolder.draw", lambda *_: None)
        yield


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    assert run(*LONG_SWEEP, "--out", folder).exit_code == 0
    return folder


def same_tables(folder, other):
    for name in ("results.csv", "prices.csv", "welfare.csv"):
        assert (folder / name).read_bytes() == (other / name).read_bytes()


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
    for one, other in zip(sweep(economy, vary), sweep(economy, vary, jobs=2), strict=True):
        assert_frame_equal(one, other, check_exact=True)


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


def journal_grows(folder):
    """Until it holds some scenarios, whatever its empty tables take."""
    journal = folder / "study.sqlite"
    wait_for(lambda: journal.exists() and journal.stat().st_size > 100_000)


@posix
@pytest.mark.parametrize(("blow", "jobs"), [("SIGINT", "2"), ("SIGKILL", "1")])
def test_a_stopped_study_resumes_to_the_same_bytes(tmp_path, undisturbed, blow, jobs):
    command = [*COMMAND, *LONG_SWEEP, "--out", tmp_path, "--jobs", jobs]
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
    command = [*COMMAND, "sweep", PAPER, "--vary", "tokens=1", "--out", tmp_path, "--method=newton"]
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
        common += ["--scheduler-file", "../address"]
        command = [sys.executable, "-m", "dask", *arguments, *common]
        (home := tmp_path / str(len(started))).mkdir()
        started.append(
            subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL, start_new_session=True)
        )

    def lose_a_worker(out):
        journal_grows(out)
        os.killpg(started[1].pid, signal.SIGKILL)
        assert not (out / "results.csv").exists()

    try:
        start("scheduler", "--port", "0")
        for nanny in ("--no-nanny", "--nanny"):
            start("worker", "--nthreads", "1", nanny)
        with pytest.importorskip("distributed").Client(
            scheduler_file=tmp_path / "address", timeout=90
        ) as client:
            client.wait_for_workers(2, timeout=90)
            address = client.scheduler.address
        out = tmp_path / "out"
        with ThreadPoolExecutor(1) as thread:
            loss = thread.submit(lose_a_worker, out)
            assert run(*LONG_SWEEP, "--out", out, "--scheduler", address).exit_code == 0
            loss.result()
    finally:
        for process in started:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
    same_tables(out, undisturbed)
