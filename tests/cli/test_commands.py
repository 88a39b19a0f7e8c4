import json
import re
import subprocess
import sys

import pandas as pd
import pytest

import tokeneq
from support import COMMAND, DATA, PAPER, run, write_folder
from tokeneq.io.economies.examples import examples
from tokeneq_cli import paper as published

NEWTON = ("--method", "newton")


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_solve_prints_the_papers_numbers():
    done = run("solve", PAPER, "--full")
    assert done.exit_code == 0
    for text in (
        "3 traders and 2 goods",
        "Ipopt 3.14",
        r"apples +2\.075",
        r"pears +2\.022",
        "119.4",
        "15.41",
        "Critical tax rate: 114.07%",
    ):
        assert re.search(text, done.output)


def test_help_loads_nothing_heavy():
    code = "import sys, tokeneq_cli.main; assert not {'numpy', 'pyomo', 'rich'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_each_status_has_its_exit_code_and_leaves_no_old_tables(tmp_path):
    failing = ["--method", "ipopt", "--ipopt-option", "max_iter=0"]
    for flags, code, status in (
        ([], 0, "equilibrium"),
        (["--tax-rate", "120%"], 3, "no_monetary_equilibrium"),
        ([], 0, "equilibrium"),
        (failing, 4, "not_found"),
    ):
        assert run("solve", PAPER, *flags, "--out", tmp_path).exit_code == code
        assert summary(tmp_path)["status"] == status
        assert len(list(tmp_path.iterdir())) == (6 if code == 0 else 1)
    assert run("verify", PAPER, tmp_path).exit_code == 2


@pytest.mark.parametrize(
    "arguments",
    [
        ["solve", "absent"],
        ["solve", PAPER, "--tax-rate", "-1"],
        ["solve", PAPER, "--tokens", "nan"],
        ["solve", PAPER, "--time-limit", "0"],
        ["solve", PAPER, "--ipopt-option", "tol"],
        ["solve", PAPER, "--out", PAPER / "policy.csv"],
        ["demand", PAPER, "--prices", "2"],
        ["demand", PAPER, "--prices", "2,0"],
        ["example", "nothing", "anywhere"],
        ["export", PAPER, "model.txt"],
        ["design", PAPER, "--price-level", "-1"],
        ["design", PAPER, "--inflation", "2%"],
        ["generate", "anywhere", "--traders", "999999999", "--goods", "99999"],
        ["sweep", PAPER, "--vary", "count[Z]=1", "--out", "anywhere"],
    ],
    ids=lambda arguments: " ".join(map(str, arguments[:1] + arguments[-2:]))[:40],
)
def test_bad_usage_is_exit_2(arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run(*arguments).exit_code == 2
    assert not list(tmp_path.iterdir())


def test_verify_applies_the_flags_of_the_solve(tmp_path):
    table = PAPER / "endowments.csv"
    assert (
        run("solve", table, "--tax-rate", "1/10", "--tokens", 2, "--out", tmp_path).exit_code == 0
    )
    assert run("verify", table, tmp_path).exit_code == 0
    assert run("verify", table, tmp_path, "--tokens", 3).exit_code == 4


def test_check_reports_the_critical_rate():
    assert "Critical tax rate: 114.07%" in run("check", PAPER).output
    assert run("check", DATA / "paper" / "no-trade").exit_code == 3


def test_demand(tmp_path):
    by_name = run("demand", PAPER, "--prices", "pears=2,apples=2", "--out", tmp_path)
    assert by_name.output == run("demand", PAPER, "--prices", "2,2").output
    assert "17.42 of 18 tokens" in by_name.output
    assert pd.read_csv(tmp_path / "allocation.csv")["sold"][0] == pytest.approx(19.636, abs=1e-3)
    assert (
        "cannot pay" in run("demand", DATA / "paper" / "poll-tax", "--prices", "0.01,0.01").output
    )


@pytest.mark.parametrize("name", examples())
def test_every_example_can_be_copied_out_and_solved(name, tmp_path):
    assert name in run("example").output
    assert run("example", name, tmp_path).exit_code == 0
    expected = {"paper/no-trade": 3, "hard/linear-no-equilibrium": 4}.get(name, 0)
    # The solvers' own tests make the whole search, which takes long where there is nothing to find.
    hurry = ["--time-limit", 1] * (expected == 4)
    assert run("solve", tmp_path, *hurry).exit_code == expected
    assert run("example", name, tmp_path).exit_code == 2


def test_a_large_result_is_summarised_and_saved_as_parquet(tmp_path):
    assert run("generate", tmp_path, "--traders", 600, "--goods", 40, "--seed", 1).exit_code == 0
    done = run("solve", tmp_path, "--out", tmp_path / "out", "--format", "parquet")
    assert "by method newton" in done.output
    assert len(done.output.splitlines()) <= 30
    assert len(pd.read_parquet(tmp_path / "out" / "allocation.parquet")) == 24_000
    assert run("verify", tmp_path, tmp_path / "out").exit_code == 0


def test_all_equilibria_go_in_numbered_folders(tmp_path):
    economy = DATA / "hard" / "three-equilibria"
    assert "cannot prove" in run("solve", economy, "--all", *NEWTON, "--out", tmp_path).output
    assert [one["index"] for one in summary(tmp_path)["equilibria"]] == [1, -1, 1]
    assert [run("verify", economy, tmp_path / k).exit_code for k in "123"] == [0, 0, 0]
    run("solve", economy, "--out", tmp_path)
    assert not (tmp_path / "1").exists()


def test_periods_are_reported(tmp_path):
    done = run("solve", DATA / "periods" / "two-weeks", "--out", tmp_path)
    assert "smallest token growth that stops hoarding" in done.output
    columns = pd.read_csv(tmp_path / "periods.csv").columns.tolist()
    assert columns[:5] == ["period", "tokens_issued", "hoarded", "interest_rate", "price_level"]
    firsts = {path.stem: pd.read_csv(path).columns[0] for path in tmp_path.glob("*.csv")}
    assert (firsts.pop("deciles"), set(firsts.values())) == ("decile", {"period"})


def test_names_are_neither_markup_nor_control_codes_nor_html(tmp_path):
    names = ["[bold]A[/x]", "\x1b]0;B\x07", ":smile:", "<script>alert(1)</script>"]
    rows = f"trader,{names[2]},{names[3]}\n{names[0]},9,1\n{names[1]},1,9\n"
    folder = write_folder(
        tmp_path / "<i>", endowments=rows, policy=(PAPER / "policy.csv").read_text()
    )
    for command in ("solve", "settle", "sensitivity"):
        output = run(command, folder, *NEWTON).output
        assert "\x07" not in output
        assert all(name in output for name in (names[0], r"\x1b]0;B\x07", names[2]))
    assert run("report", folder, *NEWTON, "--out", tmp_path / "page.html").exit_code == 0
    page = (tmp_path / "page.html").read_text()
    assert "&lt;script&gt;" in page
    assert not re.search("<script|<i>", page)


@pytest.mark.slow
def test_paper_writes_everything_and_notices_a_difference(tmp_path, monkeypatch):
    done = run("paper", "--out", tmp_path)
    assert (done.exit_code, "106 of 106" in done.output) == (0, True)
    assert len(done.output.splitlines()) < 24
    assert (len(list(tmp_path.glob("table*.csv"))), len(list(tmp_path.glob("*.png")))) == (6, 10)
    assert len(list(tmp_path.glob("*.svg"))) == 10
    assert [b"/Type3" in one.read_bytes() for one in tmp_path.glob("*.pdf")] == [False] * 10
    monkeypatch.setitem(published.TABLES["text"][1], "prices", "2.075 2.021")
    monkeypatch.setattr("tokeneq_cli.paper.figures", lambda _: ())
    done = run("paper", "--out", tmp_path)
    assert (done.exit_code, "(2.021) DIFFERS" in done.output) == (4, True)


def test_settle_design_export_and_doctor(tmp_path):
    assert re.search(
        r"A .* 41\.36 +8\.273 +0 +43\.64", run("settle", PAPER, "--system", "credit").output
    )
    assert run("design", PAPER, "--price-level", 1, "--out", tmp_path / "new").exit_code == 0
    assert tokeneq.solve(tokeneq.read_economy(tmp_path / "new")).price_level == pytest.approx(1)
    # In a process of its own, where no test has loaded Pyomo's plugins.
    subprocess.run([*COMMAND, "export", PAPER, tmp_path / "model.gms"], check=True)
    assert (tmp_path / "model.gms").stat().st_size > 0
    assert "apples 2.075, pears 2.022" in run("doctor").output


def test_calibrate(paper, solved, tmp_path):
    tables = {"endowments": paper.endowments, "holdings": solved.holdings, "prices": solved.prices}
    folder = write_folder(
        tmp_path / "seen", **{name: table.to_csv() for name, table in tables.items()}
    )
    done = run("calibrate", folder, "--tax-rate", 0.2, "--out", tmp_path / "fitted")
    assert "only bounded" in done.output
    assert re.search(r"apples +2\.075", run("solve", tmp_path / "fitted").output)
