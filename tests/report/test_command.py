"""The command tells what it is given."""

import shutil

import pytest

import tokeneq
from report_text import said
from support import DATA, PAPER, run
from tokeneq.report.equilibrium import page_of_saved

NEWTON = "--method", "newton"


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("tokeneq.report.page.pictures", lambda _: [])


def reported(folder, *arguments):
    done = run("report", *arguments, "--out", folder / "page.html")
    return done.exit_code, (
        folder / "page.html"
    ).read_text() if done.exit_code != 2 else done.output


def test_a_proof_and_a_failure_each_get_their_own_page(tmp_path, monkeypatch):
    code, page = reported(tmp_path, PAPER, "--tax-rate", 1.5)
    assert (code, "It is proved that this economy has no" in page) == (3, True)
    assert run("solve", PAPER, "--tax-rate", 1.5, "--out", tmp_path / "saved").exit_code == 3
    code, page = reported(tmp_path, tmp_path / "saved")
    assert (code, "It is proved that this economy has no" in page) == (0, True)

    def fail(*_):
        raise tokeneq.EquilibriumNotFound("Nothing passed the check.")

    monkeypatch.setattr("tokeneq_cli.commands.solved", fail)
    code, page = reported(tmp_path, PAPER)
    assert (code, "does not prove" in page, "is proved" in page) == (4, True, False)


def test_an_economy_that_holds_its_result_is_solved_unless_the_result_is_named(tmp_path, solved):
    folder = shutil.copytree(PAPER, tmp_path / "both")
    tokeneq.write_result(solved, folder, tables="none")
    assert "Tax of 30%" in reported(tmp_path, folder, "--tax-rate", "30%", *NEWTON)[1]
    assert "A saved result" in reported(tmp_path, folder / "summary.json")[1]
    code, message = reported(tmp_path, folder / "summary.json", "--tax-rate", "30%")
    assert (code, "--tax-rate would change nothing" in message) == (2, True)


def test_what_cannot_be_reported_is_refused(tmp_path, paper):
    tokeneq.write_result(tokeneq.demand(paper, [2, 2]), tmp_path / "demand")
    assert "no equilibrium" in reported(tmp_path, tmp_path / "demand")[1]
    (tmp_path / "demand" / "trace.json").write_text("{}")
    assert "Choose one" in reported(tmp_path, tmp_path / "demand")[1]
    for record, content in (("trace.json", "{}"), ("summary.json", '{"format_version": 1}')):
        (tmp_path / "demand" / record).write_text(content)
        assert reported(tmp_path, tmp_path / "demand" / record)[0] == 2
    assert reported(tmp_path, tmp_path / "nowhere")[0] == 2
    assert run("report", PAPER, "--out", tmp_path / "page.csv").exit_code == 2
    assert not list(tmp_path.glob("page.*"))


def test_several_equilibria_say_who_prefers_which(tmp_path):
    three = DATA / "hard" / "three-equilibria"
    assert run("solve", three, "--all", "--starts", 24, *NEWTON, "--out", tmp_path).exit_code == 0
    page = page_of_saved(tokeneq.read_result(tmp_path), "")
    assert "at least 3 equilibria" in page.verdict
    assert said(page)["Stability"] == "Equilibria 1 and 3 are stable. Equilibrium 2 is unstable."
    # They are in order of the first good's price, and t1 is its seller.
    assert said(page)["Who gains and loses"] == (
        "Equilibrium 1 is the best of them for 't2'. Equilibrium 3 is the best of them for 't1'."
    )
    one = page_of_saved(tokeneq.read_result(tmp_path / "2"), "")
    assert said(one)["Is it unique?"].startswith("No.")
