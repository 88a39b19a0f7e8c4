"""Bad and ambiguous input names its place and its cure."""

import gzip
import os
import random

import openpyxl
import pandas as pd
import pytest

from support import write_folder
from tokeneq import InputError, read_economy
from tokeneq.economy.parameters import economy_from
from tokeneq.io.economies.reading import EconomyTables
from tokeneq.io.tables import table as limits
from tokeneq.io.tables.sources import Source

GOOD = {
    "endowments": "trader,apples,pears\nAnna,90,30\nBert,10,70\n",
    "policy": "parameter,value\ntax_rate,0.2\ntokens,6\n",
}
WIDE = "trader,apples,pears\n"


@pytest.mark.parametrize(
    ("table", "content", "message"),
    [
        (
            "endowments",
            WIDE + 'A,"1,234",2',
            r"row 2, column 'apples': '1,234' is ambiguous.*--decimal",
        ),
        ("endowments", "trader;a;b\nA;1.234;2", "may be 1.234 or 1234"),
        ("endowments", WIDE + 'A,1.5,"2,5"', "row 2, column 'pears'.*decimal mark"),
        ("endowments", WIDE + "A,1,2\nTotal,1,2", "row 3.*'Total' may be a trader or a sum"),
        ("endowments", "trader,a,TOTAL\nA,1,1", "'TOTAL' may be a good or a sum"),
        ("endowments", WIDE + "A,1,\nB,1,2", "row 2, column 'pears': the cell is empty.*write 0"),
        ("endowments", WIDE + "A,1,2\n\nA,3,4", "row 4: trader 'A' is given twice, first in row 2"),
        ("endowments", "trader,a,a\nA,1,2", "column 'a': the good is given twice"),
        ("endowments", "trader,good,quantity\nA,a,1\nA,a,2", "trader 'A', good 'a' is given twice"),
        ("endowments", "trader,good,quantty\nA,a,1", "Did you mean 'quantity'"),
        ("endowments", WIDE + "A,1,5,2,5", "row 2: '2' stands beyond the last heading"),
        ("endowments", WIDE + "A,1,234,2\nB,1,234,5", "beyond the last heading"),
        ("endowments", WIDE + ",1,2", "row 2, column 'trader': the trader has no name"),
        ("endowments", WIDE + "A,nan,1e999", "'nan' is not a finite number"),
        ("endowments", WIDE + 'A,1,2\n"B,3,4\nC,5,6\n', "quotation mark"),
        ("endowments", "A,90,30\nB,10,70", "If the table has no header, add one"),
        ("endowments", "A,1,2\n" + WIDE + "B,3,4", "row 1: this looks like data"),
        ("endowments", "trader,é\nA,1\n".encode() + b"B\x92s,2", "line 3.*stray byte"),
        ("endowments", WIDE, "a header but no rows"),
        ("endowments", "\n\n", "is empty"),
        ("endowments", gzip.compress(b"x" * 99, mtime=0)[:-9], "damaged gzip"),
        ("endowments", b"PK\x03\x04junk", "not a readable xlsx"),
        ("endowments", b"PAR1junk", "not a readable Parquet"),
        (
            "preferences",
            WIDE + "Ana,1,2",
            "row 2.*'Ana' is not in the endowments. Did you mean 'Anna'",
        ),
        ("preferences", "trader,aples,pears\nAnna,1,2", "Did you mean 'apples'"),
        ("preferences", "trader,apples\nAnna,1", "no column for the good 'pears'"),
        ("preference", WIDE + "Anna,1,2", "not a known table. Did you mean 'preferences'"),
        ("traders", "trader,elasticty\nAnna,1", "unknown column. Did you mean 'elasticity'"),
        ("traders", "trader,count\nAnna,0", "row 2, column 'count': count must be above 0"),
        ("traders", "trader,utility\nAnna,linaer", "row 2.*Did you mean 'linear'"),
        ("goods", "good,tax_rate\napples,20", "row 2.*ambiguous. Write 20% or 0.2"),
        ("policy", "parameter,value\ntax_rate,20\ntokens,6", "row 2.*ambiguous. Write 20% or 0.2"),
        ("policy", "parameter,value\ntaxrate,0.2", "Did you mean 'tax_rate'"),
        ("policy", "parameter,value\ntokens,1\ntokens,2", "row 3: tokens is given twice"),
        ("policy", "parameter,value\ntokens,1", "tax_rate is not given"),
    ],
)
def test_one_fault(tmp_path, table, content, message):
    with pytest.raises(InputError, match=message):
        read_economy(write_folder(tmp_path, **GOOD | {table: content}))


def test_every_fault_comes_at_once(tmp_path):
    tables = {
        "endowments": WIDE + "Anna,-1,x\nBert,,2",
        "traders": "trader,elasticity\nAna,1\nBert,-1",
        "policy": "parameter,value\ntokens,six",
    }
    with pytest.raises(InputError) as raised:
        read_economy(write_folder(tmp_path, **tables))
    places = sorted(
        fault.removeprefix(f"{tmp_path}{os.sep}").split(":")[0] for fault in raised.value.faults
    )
    assert places == [
        "endowments.csv, row 2, column 'apples'",
        "endowments.csv, row 2, column 'pears'",
        "endowments.csv, row 3, column 'apples'",
        "policy.csv, row 2, column 'value'",
        "traders.csv, row 2, column 'trader'",
        "traders.csv, row 3, column 'elasticity'",
    ]


def test_a_table_in_two_files(tmp_path):
    (write_folder(tmp_path, **GOOD) / "Endowments.tsv").write_text("trader\ta\nA\t1")
    with pytest.raises(InputError, match="both the endowments table"):
        read_economy(tmp_path)


@pytest.mark.parametrize(
    ("cell", "message"), [("=1+1", "no saved value"), ("#N/A", "'#N/A' is not")]
)
def test_a_workbook_cell_without_a_number_is_not_taken_as_empty(tmp_path, cell, message):
    book = openpyxl.Workbook()
    book.active.append(["trader", "elasticity"])
    book.active.append(["Anna", cell])
    book.save(write_folder(tmp_path, **GOOD) / "traders.xlsx")
    with pytest.raises(InputError, match=message):
        read_economy(tmp_path)


@pytest.mark.parametrize(
    ("limit", "suffix"),
    [
        ("MOST_TEXT_BYTES", "csv"),
        ("MOST_TEXT_BYTES", "csv.gz"),
        ("MOST_ROWS", "csv"),
        ("MOST_CELLS", "csv"),
        ("MOST_CELLS", "parquet"),
        ("MOST_WORKBOOK_BYTES", "xlsx"),
        ("MOST_WORKBOOK_CELLS", "xlsx"),
    ],
)
def test_size_limits(tmp_path, monkeypatch, limit, suffix):
    frame = pd.DataFrame({"trader": [f"{'t' * 90}{k}" for k in range(60)], "a": 1.0})
    path = tmp_path / f"endowments.{suffix}"
    {"xlsx": frame.to_excel, "parquet": frame.to_parquet}.get(suffix, frame.to_csv)(
        path, index=False
    )
    assert read_economy(path, tax_rate=0, tokens=0).shape == (1, 60, 1)
    monkeypatch.setattr(limits, limit, 2000 if "BYTES" in limit else 50)
    with pytest.raises(InputError, match="more than"):
        read_economy(path, tax_rate=0, tokens=0)


@pytest.mark.filterwarnings("ignore::tokeneq.InputNote")
def test_damaged_files_never_give_a_traceback():
    sound = GOOD | {"traders": "trader,count\nAnna,2\n", "preferences": GOOD["endowments"]}
    pieces = [*(bytes([code]) for code in b',;\n"\t\x00\xe9-e%'), b"", b"/0", b"period,"]
    draw, refused = random.Random(0), 0
    for table in list(sound) * 40:
        files = {name: text.encode() for name, text in sound.items()}
        for _ in range(draw.randint(1, 4)):
            at, cut = draw.randint(0, len(files[table])), draw.randint(0, 12)
            files[table] = files[table][:at] + draw.choice(pieces) + files[table][at + cut :]
        try:
            tables = EconomyTables({name: Source(name, one) for name, one in files.items()})
            assert economy_from(tables.arguments(), {}).market.endowments.min() >= 0, files
        except InputError as error:
            assert error.faults, files
            refused += 1
    assert 0 < refused < 160


def test_a_table_whose_only_cells_lie_beyond_its_headings_is_refused(tmp_path):
    with pytest.raises(InputError, match="row 2: 'Anna' stands beyond the last heading"):
        read_economy(write_folder(tmp_path, **GOOD, traders="trader,count\n,,Anna\n"))
