"""A survey gives the same economy, however it was saved and whichever way its tastes are stated."""

import gzip
import io

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tokeneq
from support import run, write_folder

pytestmark = pytest.mark.filterwarnings("ignore::tokeneq.InputNote")

SURVEY = """household,weight,income,rice,meat,rent
1,40,90,50,0,20
2,30,120,60,25,40
3,15,80,,,
4,10,200,70,60,110
5,0,10,1,1,1
"""
FRAME = pd.read_csv(io.StringIO(SURVEY))
GOODS = ["rice", "meat", "rent"]
RULE = ("--endowments", "income", "--deficits", "transfers", "--method", "newton")


def assert_is_the_survey(path, **options):
    observed = tokeneq.read_observation(path, **options)
    fitted = tokeneq.calibrate(
        **observed, endowments="income", deficits="transfers", method="newton"
    )
    assert fitted.economy.goods.tolist() == GOODS
    assert fitted.left_out == ("3", "5")
    assert_allclose(fitted.economy.market.counts, [40, 30, 10])
    assert_allclose(fitted.result.holdings, [[50, 0, 20], [60, 25, 40], [70, 60, 110]])
    incomes = fitted.economy.endowments.sum(axis=1)
    assert_allclose(incomes / incomes.iloc[0], [1, 120 / 90, 200 / 90])


LONG = FRAME.fillna(0).melt(["household", "weight", "income"], var_name="item", value_name="spent")


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (SURVEY, {}),
        (gzip.compress(SURVEY.encode()), {}),
        (FRAME.to_parquet(), {}),
        (FRAME.to_csv(sep=";", decimal=",", na_rep="NA"), {}),
        (FRAME.assign(region=list("nnsss")).to_csv(index=False), {}),
        (FRAME.iloc[:, [1, 0, 3, 4, 5, 2]].to_csv(index=False), {}),
        (FRAME[[*GOODS, "income", "weight"]].assign(hhid=FRAME.household).to_csv(index=False), {}),
        (LONG.to_csv(index=False), {}),
        (SURVEY.replace("household,weight", "hhid,Sample Weight"), {}),
        (SURVEY.replace("weight,income", "w,y"), {"weight_column": "w", "income_column": "Y"}),
        (FRAME.assign(age=30).to_csv(index=False), {"ignore_columns": ["age"]}),
    ],
    ids=range(11),
)
def test_one_file(tmp_path, content, options):
    assert_is_the_survey(write_folder(tmp_path, survey=content) / "survey.csv", **options)


def test_a_folder_and_a_workbook(tmp_path):
    tables = {"spending": FRAME[["household", *GOODS]], "traders": FRAME.iloc[::-1, :3]}
    texts = {name: table.to_csv(index=False) for name, table in tables.items()}
    assert_is_the_survey(write_folder(tmp_path / "survey", **texts))
    (tmp_path / "survey/traders.csv").rename(tmp_path / "survey/weights.csv")
    assert_is_the_survey(tmp_path / "survey")
    with pd.ExcelWriter(tmp_path / "survey.xlsx") as book:
        for name, table in tables.items():
            table.to_excel(book, sheet_name=name, index=False)
    assert_is_the_survey(tmp_path / "survey.xlsx")


def test_flags_and_side_tables_agree(tmp_path):
    write_folder(
        tmp_path,
        survey=SURVEY,
        g="good,nest,income_elasticity\nrice,food,0.5\nmeat,food,1.5\nrent,all,\n",
        n="nest,parent,elasticity\nfood,all,0.4\nall,,0.9\n",
    )
    flags = "--nest", "food=0.4:rice,meat", "--nest", "all=0.9:food,rent"
    flags += "--income-elasticity", "rice=0.5, meat=3/2"
    tables = "--table", f"goods={tmp_path / 'g.csv'}", "--table", f"nests={tmp_path / 'n.csv'}"
    for name, stated in (("flags", flags), ("tables", tables)):
        done = run("calibrate", tmp_path / "survey.csv", *RULE, *stated, "--out", tmp_path / name)
        assert done.exit_code == 0, done.output
    one, other = (tokeneq.read_economy(tmp_path / name) for name in ("flags", "tables"))
    for table in ("weights", "subsistence", "nest_table"):
        assert getattr(one, table).equals(getattr(other, table))
    assert one.nest_table["elasticity"].tolist() == [0.4, 0.9]
    assert_allclose(tokeneq.solve(one, "newton").holdings.loc["4"], [70, 60, 110])


def test_endowments_as_given(tmp_path):
    folder = write_folder(
        tmp_path / "survey",
        spending="household,rice,meat\nA,30,70\nB,10,30\n",
        endowments="household,good,value\nB,rice,40\nA,meat,100\n",
    )
    fitted = tokeneq.calibrate(**tokeneq.read_observation(folder), method="newton")
    assert_allclose(fitted.economy.endowments, [[0, 100], [40, 0]])
    assert "both by a flag" in run("calibrate", folder, *RULE, "--out", tmp_path / "out").output


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (SURVEY.replace("60,25", "60,"), (), "row 3, column 'meat'"),
        (SURVEY.replace("2,30,", "2,,"), (), "'2' has no weight"),
        (SURVEY.replace("2,30,", "2,-30,"), (), "row 3, column 'weight'"),
        (SURVEY.replace("30,120", "30,lots"), (), "row 3, column 'income'"),
        (SURVEY.replace("income", "wgt"), (), "could each be"),
        (SURVEY, ("--weight-column", "wieght"), "Did you mean 'weight'"),
        (SURVEY, ("--ignore-column", "age"), "No table has a column 'age'"),
        (SURVEY, ("--nest", "food=rice,meat"), "such as home="),
        (SURVEY, ("--nest", "a=1:rice", "--nest", "b=1:rice"), "only one nest"),
        (SURVEY, ("--nest", "food=1:rice,met"), "'met' is not in the spending"),
        (SURVEY, ("--income-elasticity", "rice"), "write GOOD=VALUE"),
        (SURVEY, ("--table", "good=x.csv"), "Did you mean 'goods'"),
    ],
    ids=range(12),
)
def test_faults_name_their_place(tmp_path, content, flags, message):
    survey = write_folder(tmp_path, survey=content) / "survey.csv"
    done = run("calibrate", survey, *RULE, *flags, "--out", tmp_path / "out")
    assert done.exit_code == 2
    assert message in done.output
    assert not (tmp_path / "out").exists()


def test_weights_in_two_tables_are_refused(tmp_path):
    write_folder(tmp_path, spending=SURVEY, traders="household,count\n1,7\n")
    with pytest.raises(tokeneq.InputError, match="weight is in another table too"):
        tokeneq.read_observation(tmp_path)
