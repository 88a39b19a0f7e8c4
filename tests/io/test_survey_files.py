"""A survey gives the same economy, however it was saved and whichever way its tastes are stated."""

import gzip
import io
import warnings
from pathlib import Path

import numpy as np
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
        (gzip.compress(SURVEY.encode(), mtime=0), {}),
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


WIDE = pd.DataFrame(
    {
        "household": range(101, 107),
        "food": [480, 620, 700, 760, 560, 510],
        "rent": [200, 400, 560, 1250, 0, 310],
        "fuel": [120, 150, 190, 290, 180, 90],
    }
)
SPENT = WIDE.set_index("household")
WEIGHTS, REGIONS = [400, 300, 200, 100, 150, 250], ["N", "N", "S", "S", "E", "E"]
CLUSTERED = WIDE.assign(household=[1, 2, 3] * 2, psu=[1, 1, 1, 2, 2, 2])


def calibrated(folder, frame, *flags, **tables):
    """The command's outcome, and the economy if it wrote one."""
    texts = {name: one.to_csv(index=False) for name, one in {"spending": frame, **tables}.items()}
    path = write_folder(folder / "in", **texts)
    rule = ("--endowments", "spending", "--method", "newton")
    with warnings.catch_warnings():
        warnings.simplefilter("always", tokeneq.InputNote)
        done = run("calibrate", path, *rule, *flags, "--out", folder / "out")
    return done, None if done.exit_code else tokeneq.read_economy(folder / "out")


def assert_fits_wide(done, economy, weights=1):
    assert done.exit_code == 0, done.output
    assert economy.goods.tolist() == ["food", "rent", "fuel"]
    assert_allclose(economy.weights, SPENT.div(SPENT.sum(axis=1), axis=0))
    assert_allclose(economy.endowments.sum(axis=1), SPENT.sum(axis=1))
    assert_allclose(economy.market.counts, weights)


def long(frame):
    others = [name for name in frame if name not in SPENT]
    return frame.melt(others, var_name="item", value_name="expenditure")


@pytest.mark.parametrize("name", ["popwt", "wt", "FINLWT21", "Expansion factor"])
def test_a_weight_is_used_and_told_despite_quiet(tmp_path, name):
    survey = WIDE.assign(**{name: WEIGHTS}, psu=[1, 2, 2, 1, 3, 3], strata=1, hhsize=4)
    done, economy = calibrated(tmp_path, survey, "--quiet")
    assert_fits_wide(done, economy, WEIGHTS)
    assert not done.stdout
    assert all(f"'{one}'" in done.stderr for one in (name, "psu", "strata", "hhsize"))


@pytest.mark.parametrize("heading", ["total", "totexp"])
@pytest.mark.parametrize("form", ["amounts", "percentages"])
def test_a_total_in_a_file(tmp_path, heading, form):
    total, survey = SPENT.sum(axis=1), SPENT
    if form == "percentages":
        survey = SPENT.div(total, axis=0).map("{:.8%}".format)
    done, economy = calibrated(tmp_path, survey.assign(**{heading: total}).reset_index(), "-q")
    assert_fits_wide(done, economy)
    assert done.stderr.count(f"'{heading}'") == 1


CLUTTER = {
    "year": 2020, "date": "today", "tokens": -1, "price": "?", "nest": 3, "total": 5, "cuont": 2,
    "income": ["refused", 1, 2, 3, 4, 5], "utility": "ces", "country": list("abcdef"), "item": "x",
    "value": 999999, "period": range(6), "population": None, "wtrep01": 7, "weight": "heavy",
    **{f"q{k}": ["", "1,5", "n/a", -9, "=A1", 1e9] for k in range(200)},
}  # fmt: skip


@pytest.mark.parametrize("form", ["wide", "long", "two tables"])
def test_with_named_goods_other_columns_do_no_harm(tmp_path, form):
    about = pd.DataFrame({"w": WEIGHTS, "region": REGIONS, **CLUTTER})
    survey, tables = pd.concat([about, WIDE], axis=1), {}
    if form == "long":
        survey = long(survey.drop(columns=["item", "value"]))
        survey = pd.concat([survey, survey[:1].assign(item="gifts", expenditure="?")])
    elif form == "two tables":
        about = about.drop(columns=["tokens", "utility"]).assign(household=WIDE.household)
        survey, tables = survey.drop(columns=["w", "region"]), {"traders": about}
    flags = "--goods", "food,Rent", "--goods", "fu*", "--group-column", "region"
    done, economy = calibrated(tmp_path, survey, *flags, "--weight-column", "w", **tables)
    assert_fits_wide(done, economy, WEIGHTS)
    assert economy.traders.tolist() == [str(k) for k in range(101, 107)]
    assert economy.groups.tolist() == REGIONS


def test_households_are_told_from_their_regions(tmp_path):
    survey = WIDE.assign(region=REGIONS)
    assert_fits_wide(*calibrated(tmp_path / "a", survey[["region", *SPENT, "household"]]))
    survey = survey.rename(columns={"household": "folio"})
    assert_fits_wide(*calibrated(tmp_path / "b", survey, "--goods", "food,rent,fuel", "--add-up"))


def test_naming_the_goods_does_not_lose_a_weight(tmp_path):
    flags = "--goods", "food,rent,fuel", "--quiet"
    assert_fits_wide(*calibrated(tmp_path / "a", WIDE.assign(pweight=WEIGHTS), *flags), WEIGHTS)
    done, economy = calibrated(tmp_path / "b", WIDE.assign(wta_s=WEIGHTS), *flags)
    assert_fits_wide(done, economy)
    assert "If 'wta_s' holds their weights" in done.stderr


@pytest.mark.parametrize("groups", [["18-29", "30-44", "65+"] * 2, ["1", "2", "3"] * 2])
@pytest.mark.parametrize("form", [pd.DataFrame, long])
def test_groups_may_look_like_numbers(tmp_path, groups, form):
    done, economy = calibrated(tmp_path, form(WIDE.assign(group=groups)))
    assert_fits_wide(done, economy)
    assert economy.groups.tolist() == groups


@pytest.mark.parametrize("form", ["long", "dated", "wide"])
def test_a_diary_is_added_up_on_request(tmp_path, form):
    first = (SPENT // 3).reset_index()
    visits = [one.assign(weight=WEIGHTS) for one in (first, (SPENT - SPENT // 3).reset_index())]
    if form == "dated":
        visits = [one.assign(date=f"2020-01-1{k}") for k, one in enumerate(visits)]
    diary = pd.concat(visits) if form == "wide" else long(pd.concat(visits))
    done, _ = calibrated(tmp_path, diary)
    assert done.exit_code == 2
    assert "--add-up" in done.output
    assert_fits_wide(*calibrated(tmp_path, diary, "--add-up"), WEIGHTS)


@pytest.mark.parametrize("cluster", ["psu", "v001"])
@pytest.mark.parametrize("form", [pd.DataFrame, long])
def test_a_name_from_two_columns(tmp_path, cluster, form):
    survey = form(CLUSTERED.rename(columns={"psu": cluster}))
    flags = ("--value-column", "expenditure") * (form is long)
    done, _ = calibrated(tmp_path, survey, *flags)
    assert f"--trader-column {cluster},household" in done.output
    done, economy = calibrated(tmp_path, survey, *flags, "--trader-column", f"{cluster},household")
    assert_fits_wide(done, economy)
    assert economy.traders.tolist() == ["1_1", "1_2", "1_3", "2_1", "2_2", "2_3"]


def test_the_parts_of_a_name_serve_in_every_table(tmp_path):
    about = CLUSTERED[["household", "psu"]].assign(weight=WEIGHTS)[::-1]
    write_folder(
        tmp_path, spending=CLUSTERED.to_csv(index=False), traders=about.to_csv(index=False)
    )
    seen = tokeneq.read_observation(
        tmp_path, trader_column=["psu", "household"], group_column="psu", goods=list(SPENT)
    )
    assert seen["count"].tolist() == WEIGHTS
    assert seen["group"].sort_index().tolist() == list("111222")


@pytest.mark.parametrize(
    ("survey", "flags", "message"),
    [
        (CLUSTERED, ["--add-up"], "--trader-column psu,household"),
        (CLUSTERED.rename(columns={"psu": "village"}), ["--add-up"], "column village,household"),
        (CLUSTERED, ["--trader-column", "psu,hh"], "has no column 'hh'"),
        (WIDE, ["--goods", "food,fuell"], "Did you mean 'fuel'"),
        (long(WIDE), ["--goods", "food,fuell"], "Did you mean 'fuel'"),
        (WIDE[list(SPENT)], ["--goods", "food,fuel"], "no column names the households"),
        (WIDE, ["--group-column", "region"], "has no column 'region'"),
        (WIDE.assign(wt=1, popwt=2), [], "name it with --weight-column"),
        (WIDE.assign(age="18-29"), [], "pass --group-column"),
        (WIDE.assign(members=3), [], "pass --weight-column"),
        (WIDE.replace(1250, -9), [], "code for a missing answer"),
        (long(WIDE.replace(1250, -9)), ["--add-up"], "row 11, column 'expenditure': -9"),
        (WIDE.assign(food="40%", rent="30%", fuel=[900, 1] * 3), [], "do not add up to 100%"),
    ],
    ids=range(13),
)
def test_refusals_tell_the_way_in(tmp_path, survey, flags, message):
    done, _ = calibrated(tmp_path, survey, *flags)
    assert done.exit_code == 2
    assert message in done.output


def test_a_code_is_not_hidden_by_adding_up(tmp_path):
    diary = pd.concat([long(WIDE), long(WIDE)[:1].assign(expenditure=999999)])
    assert "999999 looks like a code" in calibrated(tmp_path, diary, "--add-up")[0].output


@pytest.mark.parametrize("goods", [3, 50])
def test_the_output_fits_a_screen_and_ends_with_shares_and_warnings(tmp_path, monkeypatch, goods):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.chdir(tmp_path)
    spent = pd.DataFrame(np.random.default_rng(0).uniform(50, 90, (6, goods))).add_prefix("g")
    spent["g1"] /= 40
    survey = spent.assign(hhid=WIDE.household, totexp=spent.sum(axis=1))
    lines = calibrated(Path("a"), survey)[0].output.splitlines()
    assert len(lines) <= 23
    assert max(map(len, lines)) <= 80
    last = next(k for k, line in enumerate(lines) if line.startswith("g1 "))
    share = 100 * spent["g1"].sum() / spent.to_numpy().sum()
    assert float(lines[last].split()[1].rstrip("%")) == pytest.approx(share, rel=1e-3)
    assert "count spending twice" in lines[last + 1]
    full = calibrated(Path("b"), survey, "--full")[0].output
    assert all(f"\n{good} " in full for good in spent)
    assert "Checked independently" in " ".join(full.split())
