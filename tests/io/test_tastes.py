"""The subsistence and nests tables, and the numeraire's name."""

import numpy as np
import pandas as pd
import pytest

import tokeneq
from support import DATA, run, write_folder
from tokeneq import InputError

ISLAND = "trader,apples,pears,bread | A,90,30,5 | B,50,50,6 | 7,10,70,7"
GOODS = "good,nest | apples,fresh fruit | pears,fresh fruit | bread,food"
NESTS = "nest,parent,elasticity,trader | fresh fruit,food,4, | food,,0, | fresh fruit,,2.5,7"


@pytest.mark.parametrize(
    "table",
    [
        "trader,apples,pears,bread | A,20,0,0 | B,0,0,0 | 7,25,0,1",
        "Household,Bread,Apples | 7,1,25 | A,0,20",
        "trader,good,quantity | A,apples,20 | 7,apples,25 | 7,bread,1",
        "item,household,subsistence | apples,A,20 | apples,7,25 | bread,7,1",
        "good,A,7 | apples,20,25 | bread,0,1",
    ],
)
def test_what_subsistence_leaves_out_is_not_needed(read, folder_of, table):
    economy, _ = read(folder_of(ISLAND, subsistence=table))
    assert economy.subsistence.to_numpy().tolist() == [[20, 0, 0], [0, 0, 0], [25, 0, 1]]


@pytest.mark.parametrize("table", ["good,quantity | pears,3", ",item,need | 0,pears,3"])
def test_needs_without_traders_are_everyones(read, folder_of, table):
    economy, _ = read(folder_of(ISLAND, subsistence=table))
    assert economy.subsistence.to_numpy().tolist() == [[0, 3, 0]] * 3


def test_needs_by_period_or_in_every_period(read, folder_of):
    dated = "year,trader,x,y | 2021,A,9,3 | 2021,B,3,9 | 2020,A,8,2 | 2020,B,2,8"
    once, _ = read(folder_of(dated, subsistence="year,trader,y | 2021,B,1"))
    always, _ = read(folder_of(dated, subsistence="trader,y | B,1"))
    assert once.subsistence["y"].tolist() == [0, 0, 0, 1]
    assert always.subsistence["y"].tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize(
    "table",
    [
        NESTS,
        "My nests | Household;Sigma;Nest;Parent;Notes | ;4;fresh\u00a0fruit;food;guess | ;0;food;; "
        "| 7;2,5;fresh  fruit;food;",
        ",nest,parent,elasticity,trader | 1,fresh fruit,food,4,NA | 2,food,NA,0,NA "
        "| 3,fresh fruit,NA,2.5,7.0",
    ],
)
def test_nests_as_people_write_them(read, folder_of, table):
    economy, _ = read(folder_of(ISLAND, goods=GOODS, nests=table))
    assert economy.nests.names == ("fresh fruit", "food")
    assert economy.nests.parents[0] == 1
    assert economy.nests.by_trader.tolist() == [[4, 0], [4, 0], [2.5, 0]]


def test_nests_across_numbered_and_beside_rs_empty_cells(read, folder_of):
    goods = "good,nest | apples,1.0 | pears,2.0 | bread,NA"
    economy, _ = read(folder_of(ISLAND, goods=goods, nests="nest,1,2 | parent,2, | elasticity,4,3"))
    assert [members.tolist() for members in economy.nests.members] == [[0], [1]]
    assert (economy.nests.elasticities, economy.nests.parents[0]) == ((4, 3), 1)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"subsistence": "trader,aples | A,1"}, "'aples' is not in the endowments. Did you mean"),
        ({"subsistence": "trader,apples | A,-1"}, "subsistence.csv, row 2, column 'apples': -1"),
        ({"subsistence": "trader,apples,pears | A,,1"}, "write 0 only for none"),
        ({"subsistence": "good,quantity | apples, | pears,1"}, "write 0 only for none"),
        ({"subsistence": "trader,apples | A,1", "traders": "trader,utility | A,linear"}, "linear"),
        ({"subsistance": "trader,apples | A,1"}, "Did you mean 'subsistence'"),
        ({"nests": NESTS.replace(",food,4", ",fod,4")}, "row 2, column 'parent'.*mean 'food'"),
        ({"nests": NESTS.replace(",4,", ",-4,")}, "row 2.*0 .fixed proportions. or more"),
        ({"nests": NESTS.replace(",7", ",Z")}, "row 4.*trader 'Z' is not in the endowments"),
        ({"nests": NESTS.replace(",7", ",")}, "row 4: the nest 'fresh fruit' is given twice"),
        ({"nests": NESTS.replace("food,,0", "food,fresh fruit,0")}, "inside itself"),
        ({"nests": NESTS.replace("food,,0", "food,,")}, "'food' needs one"),
        ({"nests": NESTS + " | drink,,2,"}, "no good in 'drink'"),
        ({"nests": NESTS + " | ,food,2,"}, "row 5, column 'nest': the nest has no name"),
        ({"nests": NESTS.replace("parent", "parnet")}, "Did you mean 'parent'"),
    ],
)
def test_faults(folder_of, tables, message):
    goods = {"goods": GOODS} if "nests" in tables else {}
    with pytest.raises(InputError, match=message):
        tokeneq.read_economy(folder_of(ISLAND, **goods, **tables))


def test_namibia_is_not_guessed_at(folder_of):
    nests = "nest,parent,elasticity,trader | fresh fruit,food,4,NA | food,NA,2,NA"
    with pytest.raises(InputError, match="may be the trader of that name"):
        tokeneq.read_economy(folder_of(ISLAND.replace("B,", "NA,"), goods=GOODS, nests=nests))


def test_tables_added_by_hand_to_a_written_economy(read, paper, tmp_path):
    tokeneq.write_economy(paper, tmp_path)
    write_folder(tmp_path, subsistence="Household,Apples\nC,25\n", tests="a,b\n1,2\n")
    economy, notes = read(tmp_path)
    assert economy.subsistence["apples"].tolist() == [0, 0, 25]
    assert "not read: tests.csv" in notes


@pytest.mark.parametrize("name", ["subsistence", "three-levels"])
def test_a_workbook_is_the_same_economy_and_verify_heeds_the_table(tmp_path, name):
    folder = DATA / "tastes" / name
    with pd.ExcelWriter(tmp_path / "whole.xlsx") as book:
        for file in folder.glob("*.csv"):
            pd.read_csv(file).to_excel(book, sheet_name=file.stem.title(), index=False)
    result = tokeneq.solve(tokeneq.read_economy(folder), "newton")
    tokeneq.write_result(result, tmp_path / "out")
    assert tokeneq.verify(tmp_path / "whole.xlsx", tmp_path / "out").passed
    change = {"subsistence": {"apples": 19}} if name == "subsistence" else {"nests": {"food": 0.6}}
    assert not tokeneq.verify(result.economy.replace(**change), tmp_path / "out").passed


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_a_numeraire_of_any_name_is_written_and_read_back(tmp_path, format):
    names = ["007", "1,5", "1.0", "NA", "=1", "'=1", " a", "Total", "a;b;c", "Source: x", "tokens"]
    for place, name in enumerate(names):
        economy = tokeneq.Economy(
            np.eye(2) + 1, goods=["1", name], numeraire=name, tax_rate=0, tokens=0
        )
        tokeneq.write_economy(economy, tmp_path / str(place), format)
        assert tokeneq.read_economy(tmp_path / str(place)).policy.numeraire == name


@pytest.mark.parametrize(
    ("good", "typed"),
    [("olive oil", "olive\u00a0oil"), ("olive\u202foil", "Olive  oil"), ("101", "101.0"),
     ("cafe\u0301", "café"), ("café", "cafe\u0301"), ("'count", "count"), ("'-x", "-x")],
)  # fmt: skip
def test_a_numeraire_is_matched_as_goods_are(folder_of, good, typed):
    policy = "parameter,value | tax_rate,0 | tokens,0"
    endowments = f"trader,bread,{good} | A,1,2 | B,3,1"
    stated = tokeneq.read_economy(folder_of(endowments, policy=f"{policy} | numeraire,{typed}"))
    flagged = tokeneq.read_economy(folder_of(endowments, policy=policy), numeraire=typed)
    assert stated.policy.numeraire == flagged.policy.numeraire == stated.goods[1]


def test_a_numeraire_flag_is_saved_for_verify(folder_of, tmp_path):
    folder = folder_of(
        "trader,1,2 | A,1,2 | B,3,1", policy="parameter,value | tax_rate,0 | tokens,0"
    )
    run("solve", folder, "--numeraire", "2.0", "--method", "newton", "--out", tmp_path / "out")
    assert tokeneq.read_result(tmp_path / "out").prices["2"] == 1
    assert run("verify", folder, tmp_path / "out").exit_code == 0
