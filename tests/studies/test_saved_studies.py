"""Who gains and who loses along a study, and opening a study or a trace again."""

import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import tokeneq
from support import PAPER, ROOT
from tokeneq import InputError, InputNote, read_study, read_trace
from tokeneq.studies import folder as study_folder

pytestmark = pytest.mark.usefixtures("without_workers")
STORED = ROOT / "tests" / "stored" / "v1"
VARY = {"tax_rate": [0.2, 0], "discount": [1], "count[=B]": "1:4:3:log"}
TABLES = ("prices", "welfare", "deciles", "groups")


@pytest.fixture(scope="module")
def economy():
    names = {"traders": ["01", "=B", "NA", "Total"], "group": ["007", "=x", "007", None]}
    return tokeneq.example("poll-tax").replace(**names)


@pytest.fixture(scope="module")
def saved(economy, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder, tokeneq.sweep(economy, VARY, out=folder, figure_formats=[], method="newton")


@pytest.fixture
def copy(saved, tmp_path):
    return shutil.copytree(saved[0], tmp_path / "copy")


@pytest.fixture(scope="module")
def traced(economy):
    return tokeneq.trace(economy, {"tax_rate": "0.2:0.21:log"}, kinks=True)


def again(economy, folder, **options):
    return tokeneq.sweep(economy, VARY, out=folder, figure_formats=[], method="newton", **options)


def assert_same(one, other, names):
    for name in names:
        assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True, obj=name)


def assert_as_compare(found, row, key, result):
    comparison = tokeneq.compare(result)
    incidence = comparison.incidence
    expected = incidence.headlines | {"real_volume": comparison.real_volume}
    assert {name: row[name] for name in expected} == pytest.approx(expected)
    wanted = {"deciles": incidence.by_decile, "groups": incidence.by_group}
    for name, table in (wanted | {"welfare": incidence.by_trader[["ev_share"]]}).items():
        own = getattr(found, name).loc[lambda rows: rows[key] == row[key]]
        assert own[table.index.name].tolist() == table.index.tolist()
        assert_allclose(own[table.columns], table, atol=1e-9)


def test_a_scenario_has_the_incidence_of_a_single_solve(economy, saved):
    study = saved[1]
    solved = study.results[study.results["status"] == "equilibrium"]
    assert len(solved) == 3 and set(study.deciles["scenario"]) == set(solved["scenario"])
    for _, row in solved.iterrows():
        count = row["count[=B]"]
        changes = {"count": {"=B": count}, "transfer": {"Total": 12 * (2 + count)}}
        result = tokeneq.solve(economy.replace(tax_rate=row["tax_rate"], **changes), "newton")
        assert_as_compare(study, row, "scenario", result)


def test_a_step_has_the_incidence_of_a_single_solve(economy, traced):
    row = traced.path.iloc[-1]
    assert_as_compare(traced, row, "step", tokeneq.solve(economy.replace(tax_rate=0.21), "newton"))


@pytest.mark.parametrize("format", ["csv", "parquet", "xlsx"])
def test_a_study_opens_as_it_was_returned_and_nothing_is_touched(economy, copy, format):
    study = again(economy, copy, format=format)
    files = {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in copy.iterdir()}
    opened = read_study(copy)
    assert_same(opened, study, ("results", *TABLES))
    assert type(opened) is type(study) and opened.record == study.record and opened.complete
    assert (opened.parameters, opened.log_scale) == (["tax_rate", "count[=B]"], ["count[=B]"])
    assert files == {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in copy.iterdir()}


@pytest.mark.parametrize("format", ["csv", "parquet", "xlsx"])
def test_a_trace_opens_as_it_was_returned(traced, tmp_path, format):
    traced.write(tmp_path, format, figure_formats=[])
    opened = read_trace(tmp_path / "trace.json")
    assert_same(opened, traced, ("path", "kinks", *TABLES))
    assert (opened.ending, repr(opened), opened.log_scale) == (traced.ending, repr(traced), True)


def test_a_study_shows_itself_briefly_and_in_percentages(saved):
    lines = repr(saved[1]).splitlines()
    assert lines[0] == "A sweep with 6 scenarios: 3 equilibrium, 3 no_monetary_equilibrium."
    assert lines[1].startswith("The yields are unequal")
    assert lines[4].split()[:2] == ["1", "20%"] and max(map(len, lines[2:])) <= 80
    assert "<td>20%</td>" in saved[1]._repr_html_()


def test_tables_that_a_spreadsheet_saved_again(saved, copy):
    for name in ("results", *TABLES):
        path = copy / f"{name}.csv"
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        numbers = getattr(saved[1], name).select_dtypes(float).columns
        table[numbers] = table[numbers].map(lambda cell: cell.replace(".", ","))
        table.assign(Remarks="checked").to_csv(path, sep=";", index=False, encoding="utf-16")
    with pytest.warns(InputNote, match="'Remarks' was passed over"):
        assert_same(read_study(copy), saved[1], ("results", *TABLES))


def test_a_sheet_too_short_for_the_deciles(economy, saved, copy, monkeypatch):
    monkeypatch.setattr(study_folder, "_MOST_SCENARIOS_IN_A_SHEET", 5)
    again(economy, copy, format="xlsx")
    assert [path.name for path in copy.glob("*.csv")] == ["deciles.csv"]
    assert_same(read_study(copy), saved[1], TABLES)


def test_a_users_own_groups_file_is_neither_replaced_nor_read(economy, copy):
    again(economy, copy, format="parquet")
    (copy / "groups.csv").write_text("mine")
    with pytest.warns(InputNote, match="left alone"):
        assert len(again(economy, copy).groups)
    assert (copy / "groups.csv").read_text() == "mine" and read_study(copy).groups.empty


@pytest.mark.parametrize(
    ("name", "edit", "fault"),
    [
        ("run.json", lambda text: text[:40], "run.json cannot be read"),
        ("run.json", lambda text: "[]", "not the record of a study"),
        ("run.json", lambda text: text.replace('n": 1', 'n": 2', 1), "newer tokeneq"),
        ("run.json", lambda text: text.replace('"vary"', '"x"'), "entry 'vary'"),
        ("run.json", None, "lost its run.json"),
        ("results.csv", lambda text: text[: text.index("\n6,")], "does not have the scenarios"),
        ("prices.csv", lambda text: text[: text.index("\n2,")], "no rows for the scenario '2'"),
        ("deciles.csv", lambda text: text[: text.index("\n2,")], "no rows for the scenario '2'"),
        (
            "groups.csv",
            lambda text: text.replace("\n2,", "\n9,"),
            "do not belong, for the scenario",
        ),
        ("prices.csv", lambda text: text.replace("price", "cost"), "lacks the column 'price'"),
        (
            "prices.csv",
            lambda text: text.replace("apples,", "apples,x", 1),
            "row 2, column 'price'",
        ),
        ("welfare.csv", None, "has no welfare table"),
        ("study.xlsx", lambda text: "no workbook", "is damaged"),
    ],
)
def test_a_damaged_study_is_refused(copy, name, edit, fault):
    path = copy / name
    if edit is None:
        path.unlink()
    else:
        path.write_text(edit(path.read_text() if path.exists() else ""))
    with pytest.raises(InputError, match=fault):
        read_study(copy)


def test_a_study_still_serves_as_a_named_tuple(saved):
    study = saved[1]
    assert study._replace(prices=study.prices[:1]).record == study.record
    assert repr(tokeneq.Study(*study)).startswith("Study(results=")


@pytest.mark.filterwarnings("error::tokeneq.InputNote")
def test_a_folder_of_something_else_is_told_apart(saved, traced, tmp_path):
    traced.write(tmp_path / "trace", figure_formats=[])
    (tmp_path / "killed").mkdir()
    shutil.copy(STORED / "study.sqlite", tmp_path / "killed")
    for read, folder, fault in [
        (read_study, tmp_path / "trace", "a trace, where a study is wanted.*read_trace"),
        (read_trace, saved[0], "or for read_study"),
        (read_study, STORED / "result", "or for read_result"),
        (tokeneq.read_economy, saved[0], "a study, where an economy.*report and plot"),
        (lambda folder: tokeneq.verify(PAPER, folder), saved[0], "a study, where a result is"),
        (read_study, PAPER, "or for read_economy"),
        (read_study, tmp_path / "killed", "still running, or was killed"),
        (read_study, tmp_path, "has no run.json"),
        (read_trace, tmp_path / "nothing", "does not exist"),
        (read_study, saved[1], "given a study"),
    ]:
        with pytest.raises(InputError, match=fault):
            read(folder)


def test_a_study_of_version_0_1_opens_and_gains_its_incidence_unsolved(tmp_path):
    opened, files = read_study(STORED / "finished-study"), STORED / "finished-study"
    assert (opened.parameters, opened.log_scale) == (["tax_rate", "elasticity[A]"], ["tax_rate"])
    assert opened.results["real_volume"].isna().all() and opened.deciles.empty
    prices = pd.read_csv(files / "prices.csv", dtype=str)["price"]
    assert opened.prices["price"].tolist() == list(map(float, prices))

    vary, economy = opened.record["vary"], tokeneq.read_economy(STORED / "economy")
    folder = shutil.copytree(files, tmp_path / "study")
    resumed = tokeneq.sweep(STORED / "economy", vary, out=folder, figure_formats=[])
    assert_same(resumed, opened, ["prices"])
    assert resumed.results.columns.equals(opened.results.columns)
    assert resumed.welfare.columns.equals(opened.welfare.columns)
    row = resumed.results.iloc[1]
    changed = economy.replace(tax_rate=row["tax_rate"], elasticity={"A": row["elasticity[A]"]})
    assert_as_compare(resumed, row, "scenario", tokeneq.solve(changed, "newton"))
    assert np.isnan(resumed.results["real_volume"].iloc[-1])  # above the critical rate
