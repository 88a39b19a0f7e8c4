"""Studies read tables as `solve` does."""

import shutil

import pandas as pd
import pytest

import tokeneq
from support import PAPER, PAPER_PRICES, ROOT, run, write_folder

pytestmark = pytest.mark.filterwarnings("ignore::tokeneq.InputNote")
STORED = ROOT / "tests" / "stored" / "v1"


def test_stored_rows_of_a_misread_economy_are_solved_again(tmp_path):
    shutil.copy(STORED / "unsorted-study.sqlite", tmp_path / "study.sqlite")
    economy = STORED / "unsorted-economy"
    sweep = ("sweep", economy, "--vary", "tax_rate=0.1,0.2", "--out", tmp_path)
    assert "were kept" not in run(*sweep).output
    prices = pd.read_csv(tmp_path / "prices.csv")["price"].tolist()[4:]
    assert prices == pytest.approx(tokeneq.solve(tokeneq.read_economy(economy)).prices.tolist())
    assert "2 were kept" in run(*sweep).output
    assert "were kept" not in run(*sweep, "--period-order", "file").output


@pytest.mark.parametrize(
    "table",
    [
        "Case,Folder,Tax rate,Notes\nbase,island,20%,as in the paper\n\nSource: our plan\n",
        "scenario,base\neconomy,island\ntax_rate,20%\n",
    ],
)
def test_a_batch_table_as_people_keep_it(tmp_path, table):
    turned = tokeneq.read_economy(PAPER).endowments.T.rename_axis(None).to_csv()
    write_folder(tmp_path / "island", endowments=turned, policy="tax_rate,tokens\n0.1,6\n")
    study = tokeneq.batch(write_folder(tmp_path, plan=table) / "plan.csv", transpose=True)
    assert study.results["scenario"].tolist() == ["base"]
    assert study.prices["price"].tolist() == pytest.approx(PAPER_PRICES)
