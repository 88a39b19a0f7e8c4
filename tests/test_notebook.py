"""The manual's notebook runs in a fresh kernel, shows its figures, and says what is true."""

import base64
import json

import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest

from support import ROOT

pytestmark = pytest.mark.slow

NOTEBOOK = ROOT / "docs" / "tax-study.ipynb"
NUMBERS = """
import json
tables = {
    "survey": survey,
    "untaxed": fitted.result.holdings,
    "needs": taxed.subsistence,
    "by_trader": comparison.incidence.by_trader,
    "totals": pd.DataFrame(
        {
            "rate": [reform.policy["tax_rate"]],
            "unscaled": exempt.revenue_share,
            "loss": comparison.welfare_loss,
            "loss with the table": with_table["food exempt"].welfare_loss,
        }
    ),
    "gains": pd.DataFrame({k: x.incidence.by_decile.ev_share for k, x in with_table.items()}),
}
print(json.dumps({name: table.to_dict("split") for name, table in tables.items()}))
"""


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    folder, notebook = tmp_path_factory.mktemp("notebook"), nbformat.read(NOTEBOOK, 4)
    notebook.cells.append(nbformat.v4.new_code_cell(NUMBERS))
    *cells, last = nbclient.execute(notebook, cwd=folder).cells
    tables = json.loads("".join(output.text for output in last.outputs))
    outputs = [output for cell in cells for output in cell.get("outputs", ())]
    return folder, outputs, {name: pd.DataFrame(**table) for name, table in tables.items()}


def test_it_is_kept_without_outputs():
    assert not any(cell.get("outputs") for cell in nbformat.read(NOTEBOOK, 4).cells)


def test_each_figure_appears_once_and_nothing_warns(ran):
    folder, outputs, _ = ran
    images = [one.data["image/png"] for one in outputs if "image/png" in one.get("data", ())]
    assert [base64.b64decode(image)[:4] for image in images] == [b"\x89PNG"] * 2
    assert [one.text for one in outputs if one.get("name") == "stderr"] == []
    assert (folder / "tax-study.pdf").read_bytes().startswith(b"%PDF")


def test_gains_are_those_of_a_microsimulation(ran):
    _, outputs, tables = ran
    survey, goods = tables["survey"], tables["needs"].columns.drop("earnings")
    spending, needs, counts = survey[goods], tables["needs"][goods], survey["weight"]
    np.testing.assert_allclose(tables["untaxed"][goods], spending)
    earnings = spending.sum(axis=1)
    shares = (spending - needs).div((spending - needs).sum(axis=1), axis=0)
    income = earnings + 0.1 * counts @ earnings / counts.sum()  # with the rebate

    def index(prices):
        return (shares @ prices**0.2) ** 5

    uniform, rates = np.full(5, 1.1), tables["totals"]["rate"][0] * (goods != "food")
    utility = (income - needs @ (1 + rates)) / index(1 + rates)
    bought = needs + (shares / (1 + rates) ** 0.8).mul(utility * index(1 + rates) ** 0.8, axis=0)
    assert counts @ (bought @ rates) == pytest.approx(0.1 * counts @ earnings)
    gain = (needs @ uniform + utility * index(uniform) - income) / earnings
    np.testing.assert_allclose(tables["by_trader"]["ev_share"], gain, rtol=1e-6)
    printed = "".join(one.get("text", "") for one in outputs)
    assert gain.idxmax() in printed and gain.idxmin() in printed


def test_its_conclusion_holds(ran):
    gains, totals = ran[2]["gains"], ran[2]["totals"].loc[0]
    assert gains["food exempt"][1] > 0 > gains["food exempt"][10]
    assert gains["schooling exempt"][1] < 0 < gains["schooling exempt"][10]
    assert 0.045 < totals["unscaled"] < 0.055
    assert 0 < totals["loss"] < 0.005 and 0 < totals["loss with the table"] < 0.005
