"""Household sizes are kept with an economy, and change nothing else."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tokeneq
from support import run, write_folder
from tokeneq.studies.scenario import BaseEconomy

pytestmark = pytest.mark.filterwarnings("ignore::tokeneq.InputNote")

POLICY = {"tax_rate": 0.1, "tokens": 1}


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_sizes_survive_writing_and_replacing(paper, tmp_path, format):
    economy = paper.replace(size={"A": 4}).replace(size={"C": 2.5}, tax_rate=0.1, count={"B": 2})
    tokeneq.write_economy(economy, tmp_path, format)
    read = tokeneq.read_economy(tmp_path)
    assert_array_equal(read.sizes, [4, np.nan, 2.5])
    assert read.trader_table.equals(economy.trader_table)
    assert_array_equal(read.walrasian().sizes, read.sizes)
    assert read.replace(size=None).sizes is None


def test_sizes_change_nothing_else(paper):
    sized = paper.replace(size=[4, 1, 7])
    assert tokeneq.solve(sized, "newton").prices.equals(tokeneq.solve(paper, "newton").prices)
    assert "size" not in paper.trader_table
    assert BaseEconomy.of_economy(sized).hashes != BaseEconomy.of_economy(paper).hashes
    with pytest.raises(
        tokeneq.InputError, match="size must be 0 or more, but is -1 for trader 'B'"
    ):
        paper.replace(size=[4, -1, 7])


def test_size_may_still_be_a_good_or_name_the_traders(tmp_path):
    write_folder(
        tmp_path, endowments="trader,size,pears\n1,9,3\n2,1,7\n", traders="size,count\n1,5\n2,6\n"
    )
    economy = tokeneq.read_economy(tmp_path, **POLICY)
    assert economy.goods.tolist() == ["size", "pears"]
    assert economy.market.counts.tolist() == [5, 6]
    assert economy.sizes is None
    tokeneq.write_economy(economy.replace(size=[3, 4]), tmp_path / "saved")
    saved = tokeneq.read_economy(tmp_path / "saved")
    assert saved.endowments.equals(economy.endowments)
    assert saved.sizes.tolist() == [3, 4]


SPENDING = "household,food,rent\nA,48,20\nB,0,0\nC,70,56\n"


@pytest.mark.parametrize("flags", [(), ("--goods", "food,rent")])
@pytest.mark.parametrize(
    "tables",
    [
        {"spending": "household,food,rent,n,size\nA,48,20,4,90\nB,0,0,,70\nC,70,56,2,60\n"},
        {"spending": SPENDING, "traders": "household,n,size\nC,2,60\nA,4,90\n"},
    ],
    ids=["beside", "traders"],
)
def test_a_survey_takes_sizes_and_groups_from_one_column(tmp_path, tables, flags):
    flags += ("--size-column", "n", "--group-column", "n", "--endowments", "spending")
    folder = write_folder(tmp_path / "in", **tables)
    done = run("calibrate", folder, *flags, "--method", "newton", "--out", tmp_path / "out")
    assert done.exit_code == 0, done.output
    economy = tokeneq.read_economy(tmp_path / "out")
    assert economy.goods.tolist() == ["food", "rent"]
    assert economy.sizes.to_dict() == {"A": 4, "C": 2}
    assert economy.groups.to_dict() == {"A": "4", "C": "2"}
    assert economy.market.counts.tolist() == [1, 1]


def test_a_code_for_a_missing_size_is_refused():
    with pytest.raises(tokeneq.InputError, match="size, household 'B': 99 looks like a code"):
        tokeneq.calibrate(
            spending=[[48, 20], [70, 56]], traders=["A", "B"], endowments="spending", size=[4, 99]
        )
