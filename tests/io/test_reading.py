"""The same economy, however it was saved."""

import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import tokeneq
from support import write_folder
from tokeneq import InputNote, read_economy

CLEAN = "trader,äpfel,pears\nZoë,1090.5,30\nNA,50,0.25\n007,10,70\n"
FRAME = pd.read_csv(io.StringIO(CLEAN), index_col=0, dtype={"trader": str}, keep_default_na=False)
LONG = FRAME.rename_axis(columns="good").stack().rename("quantity").reset_index()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
POLICY = "parameter,value\ntax_rate,0.2\ntokens,6\n"
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "decomposed accents": CLEAN.replace("ë", "e\u0308"),
    "gzip": gzip.compress(CLEAN.encode()),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "decimal commas and thousands": EUROPEAN.replace("1090", "1.090"),
    "sep line": "sep=;\n" + EUROPEAN,
    "title": "Endowments, in kilos\n\n" + CLEAN,
    "padded title": "Endowments 2024;;\n;;\n" + EUROPEAN,
    "empty rows and columns": CLEAN.replace("\n", ",,\n,,,,\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "case and spaces": CLEAN.replace("trader", " TRADER\u00a0").replace(",", " , "),
    "unnamed first column": CLEAN.removeprefix("trader"),
    "row numbers": FRAME.reset_index().to_csv(),
    "R's write.table": CLEAN.removeprefix("trader,"),
    "thousands": CLEAN.replace("1090.5", '"1,090.5"'),
    "thousands by spaces": CLEAN.replace("1090.5", "1\u202f090.5"),
    "exponents and fractions": CLEAN.replace("0.25", "1/4").replace("30", "3.0E+01"),
    "full-width digits": CLEAN.replace("1090.5", "１０９０．５"),
    "long": LONG.to_csv(index=False),
    "long under other headings": LONG.set_axis(["country", "product", "Value"], axis=1).to_csv(),
    "long in another order": LONG[["quantity", "good", "trader"]].to_csv(index=False),
}


def is_the_economy(economy):
    assert economy.traders.tolist() == ["Zoë", "NA", "007"]
    assert economy.goods.tolist() == ["äpfel", "pears"]
    assert economy.endowments.to_numpy().tolist() == [[1090.5, 30], [50, 0.25], [10, 70]]
    assert (economy.policy.tax_rate, economy.policy.tokens) == (0.2, 6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_text_forms(tmp_path, form):
    is_the_economy(read_economy(write_folder(tmp_path, endowments=FORMS[form], policy=POLICY)))


def test_a_windows_code_page_is_read_with_a_note(tmp_path):
    write_folder(tmp_path, endowments=CLEAN.encode("cp1252"), policy=POLICY)
    with pytest.warns(InputNote, match="read as cp1252, where one cell reads 'äpfel'"):
        is_the_economy(read_economy(tmp_path))


def test_other_code_pages(tmp_path):
    for page, name in (("cp1251", "Вудо Восоми"), ("cp932", "りんごとみかん")):
        write_folder(tmp_path, endowments=f"trader,a\n{name},1\n".encode(page), policy=POLICY)
        with pytest.warns(InputNote, match=page):
            assert read_economy(tmp_path).traders.tolist() == [name]
    write_folder(tmp_path, endowments="trader,a,b\nŁoś,1,2\n".encode("cp1250"))
    assert read_economy(tmp_path, encoding="cp1250").traders.tolist() == ["Łoś"]


@pytest.mark.parametrize("frame", [FRAME, FRAME.reset_index(), LONG], ids=["index", "wide", "long"])
@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_single_typed_files(tmp_path, frame, suffix):
    path = tmp_path / f"stocks.{suffix}"
    (frame.to_excel if suffix == "xlsx" else frame.to_parquet)(path)
    is_the_economy(read_economy(path, tax_rate=0.2, tokens=6))


def test_a_workbook_as_a_person_keeps_it(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = " Endowments"
    for row in (
        ["Our island"],
        [],
        ["Trader", "äpfel", "pears"],
        ["Zoë", 1090.5, 30],
        ["NA", 50, "0,25"],
        [7, 10, 70],
    ):
        book.active.append(row)
    book.active["A6"].number_format = "000"
    policy = book.create_sheet("POLICY")
    for row in (["Parameter", "Value"], ["Tax rate", 0.2], ["tokens", 6], ["loans", False]):
        policy.append(row)
    book.create_sheet("Notes").append(["remember the nuts"])
    book.save(tmp_path / "island.xlsx")
    with pytest.warns(InputNote, match="'Notes' was not read"):
        economy = read_economy(tmp_path / "island.xlsx")
    is_the_economy(economy)
    assert economy.policy.loans is False


@pytest.mark.parametrize("rate", ["7%", "7 %", "7/100", '"0,07"', "7e-2"])
def test_rates(tmp_path, rate):
    write_folder(tmp_path, endowments=CLEAN, policy=f"parameter,value\n Tax Rate ,{rate}\nTOKENS,6")
    assert read_economy(tmp_path).policy.tax_rate == 0.07


@pytest.mark.parametrize(
    ("cells", "decimal", "expected"),
    [('"1,234",2.5', None, 1234), ('"1,234","2,5"', None, 1.234), ("1.234,2", None, 1.234),
     ('"1,234",2', "point", 1234), ('"1,234",2', "comma", 1.234), ("1.234,2", "comma", 1234)],
)  # fmt: skip
def test_the_table_or_the_user_settles_the_decimal_mark(tmp_path, cells, decimal, expected):
    write_folder(tmp_path, endowments=f"trader,a,b\nA,{cells}\n")
    assert (
        read_economy(tmp_path, decimal=decimal, tax_rate=0, tokens=0).endowments.iloc[0, 0]
        == expected
    )


def test_defaults_and_matching_by_name(tmp_path):
    economy = read_economy(
        write_folder(
            tmp_path,
            endowments=CLEAN,
            preferences="trader,good,weight\n007,PEARS,3\n",
            traders="trader,Utility,elasticity,tokens\n007,Cobb Douglas,,1\nNA,NA,0.5,NA\n",
            goods="good,tax_rate\npears,0\n",
            policy=POLICY,
        ),
        tokens=9,
    )
    market = economy.market
    assert market.weights.tolist() == [[1, 1], [1, 1], [0, 3]]
    assert economy.trader_table["utility"].tolist() == ["ces", "ces", "cobb-douglas"]
    assert (market.elasticities.tolist(), market.tokens.tolist()) == ([2, 0.5, 2], [9, 9, 1])
    assert market.tax_rates.tolist() == [0.2, 0]


def test_negative_numbers(tmp_path):
    traders = "trader,transfer\nZoë,(1.5)\nNA,−0.5\n007,+2\n"
    economy = read_economy(write_folder(tmp_path, endowments=CLEAN, traders=traders, policy=POLICY))
    assert economy.market.transfers.tolist() == [-1.5, -0.5, 2]


def test_long_periods_fill_with_zeros(tmp_path):
    rows = "period,trader,good,quantity\n9,A,x,1\n9,B,y,2\n10,B,x,3\n10,A,y,4\n"
    economy = read_economy(write_folder(tmp_path, endowments=rows, policy=POLICY))
    assert economy.periods.tolist() == ["9", "10"]
    assert economy.endowments.to_numpy().tolist() == [[1, 0], [0, 2], [0, 4], [3, 0]]


@pytest.mark.parametrize("format", ["csv", "parquet"])
@pytest.mark.parametrize("goods", [["=x", "Total"], ["period", "value"], ["a;b", "'-é"]], ids=str)
def test_a_written_economy_reads_back_exactly(tmp_path, format, goods):
    random = np.random.default_rng(0)
    economy = tokeneq.Economy(
        random.random((2, 3, 2)), random.random((2, 3, 2)), goods=goods,
        traders=["@a", "NA", "sum"], utility=["linear", "ces", "ces-share"],
        transfer=[-0.1, 0.1, 0], tax_rate=7.25, tokens=1 / 3,
        good_tax_rates=[np.nan, 9], token_growth=-0.1, token_scale=[1, 2], loans=False,
        nest="-n", nest_elasticity=0.5,
    )  # fmt: skip
    tokeneq.write_economy(economy, tmp_path, format)
    again = read_economy(tmp_path)
    assert again.policy == economy.policy
    assert again.token_path.tolist() == economy.token_path.tolist()
    for table in ("endowments", "weights", "trader_table", "good_table"):
        pd.testing.assert_frame_equal(
            getattr(again, table), getattr(economy, table), check_exact=True
        )
    with pytest.raises(tokeneq.InputError, match="exists already"):
        tokeneq.write_economy(economy, tmp_path)
