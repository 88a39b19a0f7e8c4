"""What is on a screen of 80 by 24 when a command ends."""

import json
import re
import threading
import warnings
from itertools import count
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from rich.cells import cell_len

import tokeneq
from support import DATA, PAPER, run, write_folder
from tokeneq import time_limits
from tokeneq_cli import tables, terminal

NEWTON = ("--method", "newton")
ROWS = "trader,apples,pears\nA,90,30\nB,50,50\nC,10,70\n"
POLICY = "parameter,value\ntax_rate,20%\ntokens,6\n"
REMARKED = "trader,apples,pears,Notes\nA,90,30,a dry year\nB,50,50,\nC,10,70,\n"


@pytest.fixture(autouse=True)
def _terminal(monkeypatch, tmp_path):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(terminal, "time", SimpleNamespace(monotonic=lambda: 0))  # no run is long
    monkeypatch.setattr("tokeneq.studies.folder.StudyFolder.draw", lambda *_: None)
    monkeypatch.chdir(tmp_path)
    write_folder(tmp_path / "island", endowments=ROWS, policy=POLICY)


def screen(done):
    """The last lines, above the next prompt."""
    lines = done.output.splitlines()[-23:]
    assert max(map(cell_len, lines)) <= 80
    return "\n".join(lines)


def flowing(text):
    return " ".join(text.split())


def saved(economy):
    tokeneq.write_economy(economy, "economy")
    return "economy"


@pytest.mark.parametrize(
    ("command", "code", "ending"),
    [
        (
            "solve island",
            0,
            r"apples 2\.075 pears 2\.022 The tax raises 2\.929%.* Effects .* 3\.42% of wealth\.",
        ),
        ("solve island --all --starts 1", 0, r"2\.075 2\.022 Note: The list is complete.*"),
        ("solve island --tax-rate 120%", 3, r"Set the rate below 114\.06%\."),
        ("check island", 0, r"Critical tax rate: 114\.07%.*"),
        ("verify island result", 0, r"Verified: .*"),
        ("demand island --prices 2,2", 0, r"3\.811 .* 17\.42 of 18 tokens\."),
        ("settle island", 0, r"18 of its 18 tokens back\. No account .*"),
        ("settle island --system iou", 0, r"none is left\."),
        ("sensitivity island", 0, r"tax_rate -0\.6530 -0\.6840 tokens 1\.000 .* Welfare el.*"),
        ("design island --price-level 1", 0, r"tokens 2\.9289\d+ .* price_level 1"),
        ("trace island --vary tax_rate=15%:20%", 0, r"B apples buys holds .* end of the range.*"),
        ("sweep island --vary tax_rate=20%:120%:4 --out s", 0, r"'B' gains throughout.*"),
        ("sweep island --vary tax_rate=0.1,1.2 --vary tokens=1,2 --out s", 0, r"largest loss.*"),
        ("sweep island --vary tokens=1:2 --sample lhs --points 4 --out s", 0, r"median.*"),
        ("batch scenarios.csv --out b", 0, r"The welfare loss is lowest .* in 'low'.*"),
        ("example", 0, r"paper/tokens.* Copy one: .*"),
        ("generate new --traders 3 --goods 2", 0, r"3 tokens issued\."),
        ("export island model.gms", 0, r"Wrote .*"),
        ("doctor", 0, r"apples 2\.075, pears 2\.022.*"),
    ],
)
def test_the_papers_economy_fits_one_screen(command, code, ending, tmp_path):
    name, *rest = command.split()
    (tmp_path / "scenarios.csv").write_text(
        "scenario,economy,tax_rate\nlow,island,1%\nhigh,island,\n"
    )
    if name == "verify":
        run("solve", "island", *NEWTON, "--out", "result")
    solves = name in ("solve", "settle", "sensitivity", "design", "sweep", "batch")
    done = run(name, *rest, *NEWTON * solves)
    assert (done.exit_code, screen(done) + "\n") == (code, done.output)
    assert re.search(f"{ending}$", flowing(done.output)), done.output


def test_many_goods_traders_and_groups_end_with_prices_and_effects():
    economy = tokeneq.generate_economy(60, 90, seed=1).replace(group=[f"r{k}" for k in range(60)])
    prices = tokeneq.solve(economy, "newton").prices
    last = screen(run("solve", saved(economy), *NEWTON))
    shown = dict(re.findall(r"\b(g\d+) +([\d.]+)", last))
    assert f"Prices, in tokens ({len(shown)} of 90 rows)" in last
    assert list(map(float, shown.values())) == pytest.approx(prices[list(shown)].tolist(), rel=1e-3)
    span = re.search(r"Lowest (\S+), median (\S+), highest (\S+);", last).groups()
    assert list(map(float, span)) == pytest.approx(np.percentile(prices, [0, 50, 100]), rel=1e-3)
    assert all(words in last for words in ("Welfare loss", "poorest tenth", "Of the groups"))
    whole = run("solve", "economy", *NEWTON, "--full").output
    assert len(re.findall(r"^g\d+ +[\d.]+$", whole, re.M)) == 90


def test_many_periods_end_with_prices_and_effects():
    owned = np.random.default_rng(0).lognormal(2, 1, (30, 3, 12))
    economy = tokeneq.Economy(owned, tax_rate=0.1, tokens=1, loans=False, token_life="expiring")
    prices = tokeneq.solve(economy, "newton").prices
    last = screen(run("solve", saved(economy), *NEWTON))
    assert re.search(r"Prices, in tokens \(\d+ of 30 rows, \d+ of 12 columns\)", last)
    second = [float(one) for one in re.search(r"^2 +(.*)", last, re.M)[1].split()]
    assert second == pytest.approx(prices["2"].tolist()[: len(second)], rel=1e-3)
    assert "Welfare loss" in last


@pytest.mark.parametrize("seed", range(12))
def test_an_excerpt_keeps_to_its_lines_and_says_what_it_shows(seed, capsys):
    draw = np.random.default_rng(seed)
    rows, columns, lines = draw.integers(1, 200), draw.choice([1, 1, 3, 40]), draw.integers(12, 24)
    names = pd.Index(["long name " * seed + str(k) for k in range(rows)], name="good")
    frame = pd.DataFrame(np.pi, names, [f"c{k}" for k in range(columns)])
    tables.excerpt("Title", frame, lines)
    text = capsys.readouterr().out
    assert len(text.splitlines()) <= lines
    assert max(map(cell_len, text.splitlines())) <= 80
    told = {what: int(count) for count, what in re.findall(r"(\d+) of \d+ (\w+)", text)}
    assert text.count("3.142") == told.get("rows", rows) * told.get("columns", columns)


@pytest.mark.parametrize(
    ("command", "owners"),
    [
        ("solve", ["Equilibrium", "Comparison"]),
        ("solve --all --starts 1", ["Equilibrium", "Equilibria"]),
        ("settle", ["Equilibrium"]),
        ("sensitivity", ["Equilibrium"]),
        ("design --price-level 1", ["Equilibrium"]),
    ],
)
def test_whatever_notes_an_answer_has_are_on_the_last_screen(command, owners, monkeypatch):
    from tokeneq.analysis.multiplicity import Equilibria
    from tokeneq.analysis.welfare import Comparison

    for owner in (tokeneq.Equilibrium, Comparison, Equilibria):
        monkeypatch.setattr(owner, "notes", property(lambda one: [f"On the {type(one).__name__}."]))
    name, *rest = command.split()
    done = run(name, saved(tokeneq.generate_economy(12, 5, seed=0)), *NEWTON, *rest)
    assert screen(done).endswith("\n".join(f"Note: On the {owner}." for owner in owners))


def test_a_study_ends_with_the_notes_of_its_scenarios():
    weeks = DATA / "periods" / "two-weeks"
    done = run("sweep", weeks, "--vary", "tax_rate=0.1,0.2", *NEWTON, "--out", "s")
    assert done.stdout.startswith("Solving 2 scenarios.\n")
    assert "the value of being able to save" in flowing(screen(done)).partition("Note:")[2]


def test_a_terminal_gets_a_bar_and_a_spinner(monkeypatch, capsys):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with terminal.progress_bar(1200) as progress:
        progress(7, 1200)
    with terminal.activity() as show:
        show("[bold]reading")
    drawn = capsys.readouterr().err
    assert "7/1200" in drawn
    assert "[bold]reading" in drawn


def test_a_log_counts_the_scenarios_and_gets_warnings_early(monkeypatch, capsys):
    import click

    from tokeneq_cli.main import main

    monkeypatch.setattr(terminal, "time", SimpleNamespace(monotonic=count(0, 60).__next__))
    with click.Context(main), terminal.progress_bar(1200) as progress:
        terminal.warn("Beware.")
        progress(7, 1200)
        progress(8, 1200)
    log = re.sub(r"\d+ s: ", "", capsys.readouterr().err)
    assert log == "Beware.\n7 of 1,200 finished\n8 of 1,200 finished\n"


@pytest.mark.parametrize("quiet", [(), ("--quiet",)])
@pytest.mark.parametrize(
    "command", ["solve noted", "sweep noted --vary tokens=1,2 --out s", "batch rows.csv --out b"]
)
def test_a_note_on_the_input_comes_last_and_is_never_silenced(command, quiet, tmp_path):
    write_folder(tmp_path / "noted", endowments=REMARKED, policy=POLICY)
    write_folder(tmp_path, rows="scenario,economy\none,island\ntwo,noted\n")
    done = run(*command.split(), *NEWTON, *quiet)
    assert (done.exit_code, done.output.count("'Notes'")) == (0, 1), done.output
    assert "'Notes'" in done.stderr
    assert done.output.endswith(done.stderr)


def test_a_warning_from_another_thread_is_kept(monkeypatch):
    def warn(*_):
        thread = threading.Thread(target=warnings.warn, args=("Beware.", tokeneq.InputNote))
        thread.start()
        thread.join()

    monkeypatch.setattr(tokeneq, "critical_tax_rate", warn)
    assert run("check", "island", "--quiet").stderr == "Note: Beware.\n"


def test_many_faults_are_cut_to_the_screen(tmp_path):
    rows = "".join(f"t{k},-1,x,-2,y,-3,z\n" for k in range(9))
    traders = "trader,count,elasticity\n" + "".join(f"t{k},-1,-1\n" for k in range(9))
    write_folder(
        tmp_path / "bad", endowments=f"trader,a,b,c,d,e,f\nok,1,1,1,1,1,1\n{rows}", traders=traders
    )
    done, faults = run("check", "bad"), json.loads(run("check", "bad", "--json").stdout)["faults"]
    shown = sum(flowing(fault) in flowing(done.output) for fault in faults)
    assert screen(done).startswith("Bad input:")
    assert done.output.splitlines()[-1].startswith(f"And {len(faults) - shown} more faults.")
    whole = flowing(run("check", "bad", "--full").output)
    assert all(flowing(fault) in whole for fault in faults)


def assumed(folder, *flags):
    done = run("check", folder, *flags, "--json")
    return json.loads(done.stdout)["assumed"]


def test_only_what_was_left_out_and_matters_is_assumed(tmp_path):
    tastes = ["identical tastes (all weights 1)", "CES utility", "elasticity 2", "one member each"]
    money = ["equal tokens per member", "one tax rate", "buyers pay the tax"]
    assert assumed("island") == tastes + money
    assert f"Assumed: {', '.join(tastes + money)}." in flowing(run("check", "island").output)
    assert assumed("island", "--tax-on", "purchases") == tastes + money[:2]
    assert assumed("island", "--tax-rate", 0, "--tokens", 0) == tastes
    write_folder(
        tmp_path / "island",
        traders="trader,utility,elasticity,count,tokens\nA,ces,2,1,6\nB,cobb-douglas,,1,\nC,,,1,\n",
        preferences="trader,apples,pears\nA,1,1\n",
        goods="good,tax_rate\npears,10%\n",
    )
    assert assumed("island") == [
        "all weights 1 for 2 traders",
        "CES utility for 1 trader",
        "elasticity 2 for 1 trader",
        "buyers pay the tax",
    ]


def test_what_is_assumed_over_time(tmp_path):
    rows = "period,trader,x,y\n1,A,9,1\n1,B,1,9\n2,A,8,1\n2,B,1,7\n"
    write_folder(tmp_path / "dated", endowments=rows, policy=POLICY)
    policy = ["no token growth", "tokens can be saved", "loans allowed", "a finite horizon"]
    assert assumed("dated")[-5:] == ["no discounting", *policy]
    flags = "--token-growth 0 --token-life durable --loans yes --horizon finite"
    assert assumed("dated", *flags.split())[-1] == "no discounting"


def test_what_a_sweep_varies_is_not_assumed():
    vary = "--vary", "tax_rate=0,0.1", "--vary", "elasticity[A]=3", "--vary", "count=2"
    said = flowing(run("sweep", "island", *vary, *NEWTON, "--out", "s").output)
    assert (
        "Assumed: all weights 1, CES utility, elasticity 2 for 2 traders, equal tokens per member, "
        "one tax rate, buyers pay the tax."
    ) in said


def test_the_summary_names_the_step_or_the_cause(monkeypatch, paper):
    summary = json.loads(run("solve", PAPER, *NEWTON, "--json").stdout)
    assert summary["cause"] is None
    assert summary["found_by"] == tokeneq.solve(paper, "newton").found_by != ""

    def fail(*_, **__):
        prices = pd.Series({"apples": 0.25, "pears": 0.75})
        raise tokeneq.EquilibriumNotFound("No.", None, 1, "worthless_tokens", prices, 0.4)

    monkeypatch.setattr(tokeneq, "solve", fail)
    summary = json.loads(run("solve", PAPER, "--json", "--out", "out").stdout)
    assert summary == tokeneq.read_result("out").summary
    told = summary["cause"], summary["barter_prices"], summary["feasible_share"]
    assert told == ("worthless_tokens", {"apples": 0.25, "pears": 0.75}, 0.4)


def test_the_comparison_has_only_the_time_that_the_solve_left(monkeypatch):
    solve, now = tokeneq.solve, time_limits.time.monotonic

    def slowly(*arguments, **keywords):
        result = solve(*arguments, **keywords)
        monkeypatch.setattr(time_limits.time, "monotonic", lambda: now() + 1000)
        return result

    monkeypatch.setattr(tokeneq, "solve", slowly)
    done = run("solve", "island", *NEWTON, "--time-limit", 900)
    assert (done.exit_code, "2.075" in screen(done), "Welfare loss" in done.output) == (
        0,
        True,
        False,
    )
    assert "time limit of 900 s" in flowing(done.stderr)


def test_a_large_economy_skips_the_critical_rate_when_time_is_up(monkeypatch):
    def critical(*flags):
        return json.loads(run("solve", "island", *NEWTON, *flags, "--json").stdout)[
            "critical_tax_rate"
        ]

    assert critical("--time-limit", 1e-9) == pytest.approx(1.140695)
    monkeypatch.setattr("tokeneq.io.results.writing._MOST_PAIRS_AFTER_TIME", 5)
    assert (critical("--time-limit", 1e-9), critical()) == (None, pytest.approx(1.140695))
