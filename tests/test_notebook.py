"""The manual's notebook runs in a fresh kernel, shows its figures, and says what is true."""

import base64
import json

import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest

from support import ROOT

NOTEBOOK = ROOT / "docs" / "tax-study.ipynb"
NUMBERS = """
import json
tables = {
    "survey": survey,
    "untaxed": fitted.result.holdings,
    "needs": taxed.subsistence,
    "held": result.holdings,
    "by_trader": comparison.incidence.by_trader,
    "sheets": result.balance_sheets,
    "gains": gains,
    "swept": study.results.set_index("tax_rate"),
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


def test_gains_are_those_of_the_expenditure_function(ran):
    _, outputs, tables = ran
    survey, needs, held = tables["survey"], tables["needs"], tables["held"]
    spending = survey[held.columns]
    np.testing.assert_allclose(tables["untaxed"], spending)
    # At the survey's prices of 1, CES utility in these shares is also its cost beyond subsistence.
    shares = (spending - needs).div((spending - needs).sum(axis=1), axis=0)
    power = 1 - 1 / 0.8
    beyond = (shares ** (1 - power) * (held - needs) ** power).sum(axis=1) ** (1 / power)
    gain = (needs.sum(axis=1) + beyond) / spending.sum(axis=1) - 1
    np.testing.assert_allclose(tables["by_trader"]["ev_share"], gain, rtol=1e-6)

    wealth = survey["weight"] * spending.sum(axis=1)
    assert (tables["swept"]["status"] == "equilibrium").all()
    assert tables["swept"].loc[0.1, "welfare_loss"] == pytest.approx(-gain @ wealth / wealth.sum())
    printed = "".join(one.get("text", "") for one in outputs)
    assert "Tokens issued: 20,000. Tax paid: 20,000." in printed
    assert gain.idxmax() in printed and gain.idxmin() in printed


def test_its_conclusion_holds(ran):
    poorest, *_, richest = ran[2]["gains"].to_dict("records")
    assert poorest["everything taxed"] > poorest["food exempt"] > 0
    assert ran[2]["sheets"].loc["labourer", "tax"] < 20  # the poorest, and their tokens
    assert richest["everything taxed"] < richest["food exempt"] < 0
