"""Whole pages of studies that are empty, unfinished, sampled or from version 0.1.0."""

import pytest
from pytest import approx

import tokeneq
from report_text import said, shares_in, tables_of
from support import ROOT
from tokeneq.report.page import html_of
from tokeneq.report.studies import page_of_study
from tokeneq.studies.tables import study_of


@pytest.fixture(scope="module")
def sampled(paper):
    spans = {"tax_rate": "0.05:0.5", "tokens": "3:9"}
    return tokeneq.sweep(paper, spans, sample="sobol", points=16, indices=True)


def test_a_sample_agrees_with_its_saved_quantiles(sampled):
    found, quantiles = said(page_of_study(sampled, "")), sampled.quantiles.set_index("outcome")
    wanted = quantiles.loc["welfare_loss", ["median", "q05", "q95"]].tolist()
    median, _, low, high, *_ = shares_in(found["Welfare loss"])
    assert [median, low, high] == approx(wanted, 6e-3)
    assert "The tax rate has the largest total Sobol index" in found["Welfare loss"]
    assert "token" not in found["Welfare loss"]


def test_an_unfinished_study_with_no_equilibrium_claims_no_outcome(sampled):
    tables = {
        name: getattr(sampled, name)[:0] for name in ("prices", "welfare", "deciles", "groups")
    }
    results = sampled.results[:3].assign(status="not_found", message="Out of time.")
    blank = results.loc[:, "price_level":].columns
    results[blank] = results[blank][:0]
    page = page_of_study(
        study_of(tables | {"results": results}, sampled.record | {"complete": False}), ""
    )
    assert page.verdict.startswith("This study is unfinished. An equilibrium was found in 0 of 3")
    assert said(page).keys() == {"None was found"} == tables_of(page).keys()
    assert "proved" not in html_of(page)


def test_a_study_of_version_0_1_has_what_it_saved():
    study = tokeneq.read_study(ROOT / "tests" / "stored" / "v1" / "finished-study")
    found = said(page_of_study(study, ""))
    assert found["Who gains and loses"] == "'B' gains throughout. 'A' and 'C' lose throughout."
    assert "Rich and poor" not in found
