"""Ordinary tables give the economy that was meant, or a refusal whose advice leads to it."""

import pandas as pd
import pytest

import tokeneq
from support import PAPER_PRICES, run
from tokeneq import InputError, InputNote

CLEAN = "trader,apples,pears | A,90,30 | B,50,50 | C,10,70"
TURNED = ",A,B,C | apples,90,50,10 | pears,30,50,70"
CELLS = [("A", "apples", 90), ("A", "pears", 30), ("B", "apples", 50), ("B", "pears", 50),
         ("C", "apples", 10), ("C", "pears", 70)]  # fmt: skip


def long(header, row):
    return " | ".join([header, *(row.format(t=t, g=g, q=q) for t, g, q in CELLS)])


def wide(header, row):
    pairs = enumerate(zip(CELLS[::2], CELLS[1::2], strict=True), 1)
    return " | ".join(
        [header, *(row.format(t=a[0], q=f"{a[2]},{b[2]}", n=n) for n, (a, b) in pairs)]
    )


def assert_clean(economy):
    assert economy.shape == (1, 3, 2)
    assert (economy.traders.tolist(), economy.goods.tolist()) == (list("ABC"), ["apples", "pears"])
    assert economy.endowments.to_numpy().tolist() == [[90, 30], [50, 50], [10, 70]]


AS_CLEAN = [
    *((word + CLEAN.removeprefix("trader"), "") for word in
      ("household", "Countries", "agent_id", "Household type", "País", "ménage", "trader \\ good")),
    *((word + TURNED, "") for word in ("good", "Commodity", "product name", "Produkt")),
    (long("commodity,household,value", "{g},{t},{q}"), ""),
    (long("qty,item,owner", "{q},{g},{t}"), ""),
    (long("fruit,household,value", "{g},{t},{q}"), ""),
    (long("product,tribe,amount", "{g},{t},{q}"), ""),
    (long("tribe,fruit,value", "{t},{g},{q}"), "other way round, pass --transpose"),
    (long("Land,Gut,Menge", "{t},{g},{q}"), "'Menge' is read as the quantity"),
    (long("country,fruit,kg", "{t},{g},{q}"), "'kg' is read as the quantity"),
    (long("Domain,Area Code,Area,Item,Year,Unit,Value,Flag", "Crops,{t}1,{t},{g},2020,t,{q},E"),
     "'Domain', 'Unit', 'Flag' were passed over"),
    (wide("trader,year,apples,pears", "{t},2020,{q}"), "'year' is read as the period"),
    (wide("trader,apples,pears,Jahr", "{t},{q},2020"), "'Jahr' is read as the period"),
    (wide("date,trader,apples,pears", "2020-03-01,{t},{q}"), ""),
    (wide("trader,count,apples,pears", "{t},1,{q}"), "read as settings, not as names: 'count'"),
    (wide("trader,apples,pears,Notes", "{t},{q},est. {n}"), "'Notes' was passed over"),
    (wide("trader,apples,pears,source", "{t},{q},2019"), "'source' was passed over"),
    (wide("trader,status,apples,pears", "{t},checked,{q}"), "'status' was passed over"),
    (wide("Country Code,Country Name,apples,pears", "X{t},{t},{q}"), "'Country Code' was passed"),
    (wide("region,household,apples,pears", "North,{t},{q}"), "'region' was passed over"),
    (wide("household,region,apples,pears", "{t},R{t},{q}"), "'region' was passed over"),
    (wide("id,trader,apples,pears", "7{n},{t},{q}"), "'id' was passed over"),
    (wide(",household,apples,pears", "{n},{t},{q}"), ""),
    (CLEAN + " |  | Source: World Bank (2021) | Note: kg per head", "rows 6 to 7 were passed over"),
    ("Year,2020 | " + wide("household,apples,pears", "{t},{q}"), ""),
    (wide("trader,apples,pears,Last updated", "{t},{q},2021-03-01"), "'Last updated' was passed"),
    (CLEAN + " | * provisional,,", "row 5 was passed over"),
    (CLEAN + " | Source: FAO, 2021", "row 5 was passed over"),
    (CLEAN + " | ,, | All figures in kg,,", "row 6 was passed over"),
]  # fmt: skip


@pytest.mark.parametrize(("text", "note"), AS_CLEAN)
def test_as_the_clean_file(folder_of, read, text, note):
    economy, notes = read(folder_of(text))
    assert_clean(economy)
    assert (economy.market.counts == 1).all()
    assert note in notes if note else not notes


@pytest.mark.parametrize(
    ("text", "advice", "options"),
    [
        (wide("tribe,apples,pears", "{t},{q}"), "--trader-column", {"trader_column": "Tribe"}),
        ("fruit" + TURNED, "--good-column", {"good_column": "fruit"}),
        ("fruit" + TURNED, "--good-column", {"transpose": True}),
        (long("tribe,fruit,kg", "{t},{g},{q}"), "--trader-column", {"trader_column": "tribe"}),
        (long("trader,good,kg,price", "{t},{g},{q},2"), "--value-column", {"value_column": "kg"}),
        (wide("trader,population,apples,pears", "{t},{n},{q}"), "head it count.*--ignore-column",
         {"ignore_columns": ["population"]}),
        (wide("trader,year,apples,pears", "{t},202{n},{q}"), "only dates the data",
         {"ignore_columns": ["year"]}),
        (wide("trader,region,apples,pears", "{t},{n},{q}"), "If it holds codes",
         {"ignore_columns": "region"}),
    ],
)  # fmt: skip
def test_advice_leads_to_the_clean_economy(folder_of, read, text, advice, options):
    with pytest.raises(InputError, match=advice):
        read(folder_of(text))
    assert_clean(read(folder_of(text), **options)[0])


@pytest.mark.parametrize("text", [TURNED, long("fruit,tribe,value", "{g},{t},{q}")])
def test_a_flag_or_another_table_says_which_way_round(folder_of, read, text):
    assert_clean(read(folder_of(text), transpose=True)[0])
    assert_clean(read(folder_of(text, traders="trader,count | B,2"))[0])
    assert_clean(read(folder_of(text, goods="good,tax_rate | pears,0"))[0])


@pytest.mark.parametrize(
    ("heading", "meant"),
    [("cuont", "count"), ("token", "tokens"), ("elasticty", "elasticity"), ("peroid", "period"),
     ("yaer", "year"), ("Tokens per member", "tokens"), ("Count (thousands)", "count")],
)  # fmt: skip
def test_a_misspelt_column_is_an_error_and_an_apostrophe_makes_it_a_good(
    folder_of, read, heading, meant
):
    with pytest.raises(InputError, match=f"Did you mean '{meant}'"):
        read(folder_of(wide(f"trader,{heading},a,b", "{t},2020,{q}")))
    economy, _ = read(folder_of(wide(f"trader,'{heading},a,b", "{t},2020,{q}")))
    assert economy.goods.tolist() == [heading, "a", "b"]


@pytest.mark.parametrize("name", ["count", "tokens", "year", "period", "notes", "good", "id"])
def test_a_good_can_have_a_keyword_for_its_name(folder_of, read, name):
    goods = {"goods": f"good,tax_rate | {name},0"} if name not in ("period", "good") else None
    for folder in (
        folder_of(f"trader,'{name},x | A,1,2 | B,3,4"),
        folder_of(f"trader,good,quantity | A,{name},1 | A,x,2 | B,{name},3 | B,x,4"),
        *([folder_of(f"trader,{name},x | A,1,2 | B,3,4", **goods)] if goods else []),
    ):
        assert read(folder)[0].endowments.to_dict("list") == {name: [1, 3], "x": [2, 4]}


@pytest.mark.parametrize("name", ["land", "time", "dates", "electricity", "utility", "household"])
def test_ordinary_goods_are_not_taken_for_keywords(folder_of, read, name):
    economy, _ = read(folder_of(f"trader,food,{name} | A,1,2 | B,3,4"))
    assert economy.goods.tolist() == ["food", name]


@pytest.mark.parametrize(
    "text",
    [
        "trader,count,x,y,Tokens | A,2,1,5,7 | B,3,4,6,",
        "trader,good,quantity,count,tokens | A,x,1,2,7 | A,y,5,2,7 | B,x,4,3, | B,y,6,3,",
        "good,A,B | x,1,4 | y,5,6 | count,2,3 | tokens,7,",
    ],
)
def test_settings_beside_the_endowments(folder_of, read, text):
    market = read(folder_of(text))[0].market
    assert market.endowments.tolist() == [[1, 5], [4, 6]]
    assert (market.counts.tolist(), market.tokens.tolist()) == ([2, 3], [7, 6])
    with pytest.raises(InputError, match="the count of 'B' is not the one beside"):
        read(folder_of(text, traders="trader,count | A,2 | B,4"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + " | D,,", "row 5, column 'apples': the cell is empty"),
        (CLEAN + " |  | D,1,", "row 6, column 'pears': the cell is empty"),
        ("trader,a,b | A,1,n/a | B,2,n/a", "'n/a' is not a finite number"),
        ("trader,a,b | A,1,none | B,2,two", "'none' is not a finite number"),
        ("trader,a | A,plenty", "row 2, column 'a'"),
        ("trader,a,b | A,1,2 kg | B,2,3 kg", "'2 kg' is not a finite number"),
        ("trader,good,quantity,count | A,x,1,2 | A,y,1,3", "'A' has a different count"),
        ("trader,a,tax_rate | A,1,0.1", "belongs in the goods or the policy table"),
        ("trader,stage,a | A,1,1 | A,2,1", "given twice.*--period-column"),
    ],
)
def test_data_is_never_passed_over(folder_of, read, text, message):
    with pytest.raises(InputError, match=message):
        read(folder_of(text))


def test_a_setting_is_not_taken_for_a_footnote(folder_of, read):
    with pytest.raises(InputError, match="'loans: no' needs"):
        read(folder_of(CLEAN, policy="parameter,value | tax_rate,0.1 | tokens,6 | loans: no"))


def test_years_within_headings_get_a_note(folder_of, read):
    assert "If the years are periods" in read(folder_of("trader,rice2020,rice2021 | A,1,2"))[1]


def test_the_other_tables_have_the_same_freedom(folder_of, read):
    upright = {
        "preferences": "commodity,household,share | apples,A,5 | pears,A,2",
        "traders": "Household,region,count,notes | A,North,2,rich | B,South,3,",
        "goods": "product,unit,tax rate | pears,kg,0",
        "policy": "Parameter,Value,Comment | tax_rate,0.1,VAT | tokens,3, |  | Source: the law",
    }
    turned = {
        "preferences": ",A | apples,5 | pears,2",
        "traders": "setting,A,B | count,2,3",
        "goods": ",apples,pears | tax_rate,,0",
        "policy": "tax_rate,tokens | 0.1,3",
    }
    for tables in (upright, turned):
        market = read(folder_of(CLEAN, **tables))[0].market
        assert market.weights.tolist() == [[5, 2], [1, 1], [1, 1]]
        assert (market.counts.tolist(), market.tax_rates.tolist()) == ([2, 3, 1], [0.1, 0])
        assert market.tokens.tolist() == [3, 3, 3]


@pytest.mark.parametrize(
    "other", ["Rural\u00a0poor", "Rural  poor", "Ｒural poor", "Rural\u200b poor"]
)
def test_names_that_differ_only_in_spaces_or_form_are_one(folder_of, read, other):
    rows = f"trader,good,quantity | {other},x,1 | Rural poor,y,2 | B,x,3 | B,y,4"
    economy, _ = read(folder_of(rows, traders=f"trader,count | {other},5"))
    assert economy.endowments.T.to_dict("list") == {"Rural poor": [1, 2], "B": [3, 4]}
    assert (economy.market.counts.tolist(), economy.market.tokens_issued) == ([5, 1], 36)
    for text in (f"trader,x | Rural poor,1 | {other},2", f"trader,Rural poor,{other} | A,1,2"):
        economy, notes = read(folder_of(text))
        assert economy.endowments.size == 2
        assert "listed separately" in notes


def test_other_spellings_of_one_name(folder_of, read):
    rows = "year,trader,good,value | 2020,d'Arc,x,1 | 2020,d’Arc,y,2 | 2021,d'Arc,x,3"
    goods = "good,nest,nest_elasticity | x,fresh fruit,3 | y,fresh\u00a0fruit,3"
    economy, _ = read(folder_of(rows, goods=goods, issuance="year,token_scale | 2021.0,2"))
    assert (economy.traders.tolist(), economy.token_path.tolist()) == (["d'Arc"], [1, 2])
    assert economy.good_table["nest"].tolist() == ["fresh fruit"] * 2
    for other in ("PERU", "Peru."):
        assert "different traders" in read(folder_of(f"trader,x | Peru,1 | {other},2"))[1]


def test_solve_and_check_say_what_they_understood(folder_of):
    folder = folder_of("year,good,A,B | 2021,x,1,5 | 2021,y,4,2 | 2020,x,3,9 | 2020,y,8,4")
    for command in ("solve", "check"):
        assert run(command, folder).stdout.splitlines()[1:5] == [
            "  From: endowments.csv, policy.csv",
            "  Traders: A, B",
            "  Goods: x, y",
            "  Periods, in order: 2020, 2021",
        ]


def test_the_flags_are_saved_with_a_result(folder_of, tmp_path):
    folder = folder_of(long("fruit,tribe,value,price", "{g},{t},{q},1"))
    flags = ["--transpose", "--ignore-column", "price"]
    assert run("solve", folder, *flags, "--out", tmp_path / "out").exit_code == 0
    assert pd.read_csv(tmp_path / "out" / "prices.csv")["price"].tolist() == pytest.approx(
        PAPER_PRICES
    )
    assert run("verify", folder, tmp_path / "out").exit_code == 0
    assert tokeneq.verify(folder, tmp_path / "out").passed
    assert "Did you mean 'tribe'" in run("check", folder, "--trader-column", "trib").output


def test_an_observation_has_the_same_freedom(folder_of, solved, tmp_path):
    holdings = solved.holdings.T.rename_axis("commodity").iloc[::-1].to_csv()
    prices = solved.prices.rename_axis("Product").to_frame().assign(source="survey").to_csv()
    folder = folder_of(
        wide("tribe,year,apples,pears", "{t},2020,{q}"), holdings=holdings, prices=prices
    )
    done = run("calibrate", folder, "--trader-column", "tribe", "--out", tmp_path / "fitted")
    assert done.exit_code == 0, done.output
    fitted = tokeneq.read_economy(tmp_path / "fitted")
    assert_clean(fitted)
    assert tokeneq.solve(fitted).prices.tolist() == pytest.approx(PAPER_PRICES)


def test_frames_are_read_by_the_names_of_their_axes():
    rows = pd.DataFrame(CELLS, columns=["household", "product", "kg"])
    turned = rows.pivot(index="product", columns="household", values="kg")
    assert_clean(tokeneq.Economy(turned, tax_rate=0.2, tokens=6))
    panel = pd.concat({2021: turned.T, 2020: turned.T}, names=["year"]).swaplevel()
    with pytest.warns(InputNote, match="not time order"):
        economy = tokeneq.Economy(panel, tax_rate=0.2, tokens=6)
    assert (economy.periods.tolist(), economy.traders.tolist()) == (["2021", "2020"], list("ABC"))
    with pytest.warns(InputNote, match="read as a good, even 'count'"):
        tokeneq.Economy(turned.T.assign(count=1), tax_rate=0.2, tokens=6)
