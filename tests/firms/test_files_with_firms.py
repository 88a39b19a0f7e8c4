"""The firms' tables as people save them, and results with firms."""

import json
import re
import shutil

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tokeneq
from support import DATA, PAPER, ROOT, run, write_folder

POWER, CASES = DATA / "firms" / "power", ROOT / "tests" / "cases" / "production"
NEWTON = ("--method", "newton")
TABLES = {
    "endowments": "trader,labour,land\nA,10,5\n",
    "preferences": "trader,bread\nA,1\n",
    "firm_inputs": "firm,good,quantity\nfarm,labour,1\nfarm,land,2\nbakery,corn,1.5\n",
    "firm_outputs": "firm,good,quantity\nfarm,corn,1\nbakery,bread,1\n",
    "firms": "firm,elasticity\nfarm,0.5\n",
    "policy": "parameter,value\ntax_rate,10%\ntokens,1\n",
}


def read(folder, **tables):
    present = {name: text for name, text in (TABLES | tables).items() if text is not None}
    return tokeneq.read_economy(write_folder(folder, **present))


def stated(economy):
    firms = economy.firms
    tables = firms.inputs, firms.outputs, firms.table, economy.firm_nest_table, economy.good_table
    return [table.to_csv() for table in (*tables, economy.weights)], economy.policy


@pytest.mark.filterwarnings("ignore::tokeneq.InputNote")
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("firm_inputs", "firm,labour,land,corn\nfarm,1,2,0\nbakery,0,0,1.5\n"),
        ("firm_inputs", "good,farm,bakery\nlabour,1,0\nland,2,0\ncorn,0,1.5\n"),
        ("firm_inputs", ",farm,bakery\nlabour,1,0\nland,2,0\ncorn,0,1.5\n"),
        ("firm_inputs", '"",Labour,Land,corn\nfarm,1,2,0\nbakery,0,0,1.5\n'),
        (
            "firm_inputs",
            "Costs\n\nSector;Input;Amount\nfarm;labour;1\nfarm;land;2\nbakery;corn;1,5\n",
        ),
        (
            "firm_inputs",
            '"","good","firm","value","price","tax_rate","Notes"\n"1",labour,farm,1,1,NA,est.\n'
            '"2",land,farm,2,NA,NA,\n"3",corn,bakery,1.5,1,NA,\n',
        ),
        ("firm_outputs", "\ufeffActivity,Product,Output\r\n farm ,Corn,1\r\nbakery,bread,1\r\n"),
        ("firms", "industry,Elasticity of substitution\nfarm,1/2\nbakery,\n"),
        ("firms", "firm,farm,bakery\nelasticity,0.5,0\n"),
        ("preferences", "trader,good,weight\nA,bread,1\n"),
    ],
)
def test_any_ordinary_layout_gives_the_same_firms(tmp_path, name, text):
    assert stated(read(tmp_path / "other", **{name: text})) == stated(read(tmp_path / "clean"))


def test_a_workbook_holds_firms(tmp_path):
    clean = read(tmp_path / "clean")
    with pd.ExcelWriter(tmp_path / "model.xlsx") as book:
        for name in TABLES:
            table = pd.read_csv(tmp_path / "clean" / f"{name}.csv")
            table.to_excel(book, sheet_name=name.replace("_", " ").title(), index=False)
    assert stated(tokeneq.read_economy(tmp_path / "model.xlsx")) == stated(clean)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("firm_outputs", None, "there is no table firm_outputs"),
        ("preferences", None, "preferences .* must be given"),
        ("preferences", "trader,bred\nA,1\n", "firm_inputs or firm_outputs. Did you mean 'bread'"),
        ("firms", "firm,elasticity\nfram,1\n", "row 2, column 'firm'.*Did you mean 'farm'"),
        ("firms", "firm,elasticty\nfarm,1\n", "Did you mean 'elasticity'"),
        ("firm_inputs", "firm,good,quantity,taxrate\nfarm,land,2,1\n", "Did you mean 'tax_rate'"),
        ("firm_inputs", "firm,good,quantity\nfarm,land,2\nfarm,land,1\n", "row 3: .* given twice"),
        ("firm_inputs", "firm,land,corn\nfarm,2,\nbakery,0,1\n", "row 2, column 'corn': .* empty"),
        ("firm_inputs", "firm,good,quantity,tax_rate\nfarm,land,2,20\n", "rate of 20 is ambiguous"),
        ("firm_inputs", "period,firm,land\n1,farm,2\n2,farm,3\n", "one technology"),
        ("firm_inputs", "firm,land,total\nfarm,2,2\n", "may be a good or a sum"),
        ("firm_outputs", "firm,good,quantity,tax_rate\nfarm,corn,1,100%\n", "row 2.*below 1"),
        ("firm_nests", "nest,elasticity,firm\nvalue,1,mill\n", "the firm 'mill' is not in firm_in"),
    ],
)
def test_a_fault_names_its_place_and_cause(tmp_path, name, text, message):
    with pytest.raises(tokeneq.InputError, match=message):
        read(tmp_path, **{name: text})


def test_the_new_names_change_no_exchange_economy(tmp_path):
    endowments = "trader,firm_nest,tax_firms\nA,10,5\n"
    tables = {"endowments": endowments, "firms": "a,b\n1,2\n", "farm_inputs": "a,b\n1,2\n"}
    with pytest.warns(tokeneq.InputNote, match="not read: farm_inputs.csv, firms.csv"):
        economy = tokeneq.read_economy(write_folder(tmp_path, **tables), tax_rate=0, tokens=0)
    assert economy.goods.tolist() == ["firm_nest", "tax_firms"]


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_written_firms_read_back_exactly(tmp_path, format):
    odd = tokeneq.Firms(
        {"=1+1": {"count": 0.1}, " total": {"count": 1 / 3}},
        {"=1+1": {"NA": 1}, " total": {"NA": 2}},
        input_prices={"=1+1": {"count": 1.5}}, input_tax_rates=7.0, productivity=1.1,
    )  # fmt: skip
    policy = {"tax_rate": 0.1, "tokens": 1, "good_tax_rates": {"NA": -0.1}, "tax_firms": False}
    economies = [tokeneq.Economy([[1]], {"NA": 1}, goods=["count"], firms=odd, **policy)]
    economies += [tokeneq.read_economy(CASES / name) for name in ("harberger", "output-tax")]
    for number, economy in enumerate(economies):
        tokeneq.write_economy(economy, tmp_path / str(number), format)
        assert stated(tokeneq.read_economy(tmp_path / str(number))) == stated(economy)


def test_a_result_is_saved_verified_and_reported(tmp_path):
    out = tmp_path / "out"
    done = run("solve", POWER, *NEWTON, "--tax-firms", "yes", "--out", out)
    assert re.search(r"solar farm +0 .*-\d", done.output)
    saved = tokeneq.read_result(out)
    result = tokeneq.solve(tokeneq.read_economy(POWER, tax_firms=True), "newton")
    assert_allclose(saved.firms, result.firms)
    assert saved.firm_trades.to_csv() == result.firm_trades.to_csv()
    assert saved.summary["activity"] == saved.activity.to_dict()
    assert tokeneq.verify(POWER, out).passed
    assert run("report", out, "--out", tmp_path / "page.html").exit_code == 0
    assert re.search("solar farm.{,20} stays idle", (tmp_path / "page.html").read_text())
    for table, column in (("firms", "activity"), ("firms", "tax"), ("firm_trades", "sold")):
        edited = shutil.copytree(out, tmp_path / column)
        frame = pd.read_csv(out / f"{table}.csv")
        frame.assign(**{column: 1.001 * frame[column]}).to_csv(edited / f"{table}.csv", index=False)
        assert not tokeneq.verify(POWER, edited).passed
    with pytest.raises(tokeneq.InputError):
        tokeneq.verify(PAPER, out)


def test_prices_and_activities_alone_can_be_verified(tmp_path):
    result = tokeneq.solve(tokeneq.example("firms/power"), "newton")
    tokeneq.write_result(result, tmp_path, tables=["prices", "firms"])
    with pytest.warns(tokeneq.InputNote, match="no allocation table"):
        assert tokeneq.verify(POWER, tmp_path).passed
    tokeneq.write_result(result, tmp_path, tables=["prices", "allocation"])
    with pytest.raises(tokeneq.InputError, match="without the table firms"):
        tokeneq.verify(POWER, tmp_path)


def test_the_exported_model_has_the_firms_but_not_their_names(tmp_path):
    tokeneq.export_model(tokeneq.example("firms/shoven-whalley"), tmp_path / "model.nl")
    names = (tmp_path / "model.col").read_text()
    assert names.count("scaled_activity") == 2
    assert "manufactures" not in names


def test_the_other_commands_take_firms(tmp_path):
    assert "would make a profit" in run("demand", POWER, "--prices", "1,1,1,9,1").output
    assert json.loads(run("check", POWER, "--json").output)["size"]["firms"] == 4
    assert "coal plant" in run("settle", POWER, *NEWTON).output
    assert run("sensitivity", POWER, *NEWTON, "--out", tmp_path).exit_code == 0
    assert (tmp_path / "activity_derivatives.csv").exists()
    assert run("report", POWER, *NEWTON, "--out", tmp_path / "page.html").exit_code == 0
    assert "Where each firm" in (tmp_path / "page.html").read_text()
    for figure, why in (
        ("edgeworth-curves", "no meaning with firms"),
        ("clearing-curves", "no fu"),
    ):
        refused = run("plot", POWER, figure, *NEWTON, "--out", tmp_path / "figure.png")
        assert refused.exit_code == 2
        assert why in refused.output
