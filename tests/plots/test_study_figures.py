from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tokeneq
from figure_checks import keys, legible, ticks, words
from support import PAPER, run
from tokeneq import InputError, plots
from tokeneq.economy.parameters import FORMS, axis_label

RATES = [0.1, 0.2, 0.4]


def grid(**values):
    """Results in which the welfare loss is a hundredth of the product of the numbers."""
    results = pd.DataFrame(product(*values.values()), columns=list(values))
    loss = results.select_dtypes("number").prod(axis=1) / 100
    return results.assign(status="equilibrium", welfare_loss=loss)


@pytest.fixture(scope="module")
def grouped(paper):
    return paper.replace(group=["_traders", "stayers", "_traders"])


@pytest.fixture(scope="module")
def folder(grouped, tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    vary = {"tax_rate": "0.1:0.4:3:log"}
    tokeneq.sweep(grouped, vary, method="newton", out=out, figure_formats=["svg"])
    return out


def test_prices_and_welfare_are_those_of_separate_solves(grouped, folder):
    show = ["price[Apples]", "welfare[C]", "group[_traders]", "decile[10]", "real_volume"]
    figure = plots.study_figure(tokeneq.read_study(folder), show)
    expected = []
    for rate in RATES:
        result = tokeneq.solve(grouped.replace(tax_rate=rate), "newton")
        a, _, c = tokeneq.compare(result).equivalent_variation
        bought = result.trades.clip(lower=0).to_numpy().sum()  # both Walrasian prices are 1
        expected.append([result.prices["apples"], c / 80, (a + c) / 200, a / 120, bought])
    for axes, values in zip(figure.axes, np.transpose(expected), strict=True):
        assert_allclose(axes.lines[0].get_xydata(), np.transpose([RATES, values]), rtol=1e-6)
        assert axes.get_xscale() == "log"
    assert {"Price of apples (tokens per unit)", "Tax rate (%)", "20%"} <= set(legible(figure))


def test_the_legend_has_no_line_for_a_trader_without_wealth(folder):
    study = tokeneq.read_study(folder)
    study.welfare.loc[study.welfare["trader"] == "B", "ev_share"] = np.nan
    figure = plots.study_figure(study, "welfare")
    assert keys(figure) == ["A", "C"]
    assert figure.legends[0].get_title().get_text() == "Undefined, and so not drawn: 'B'."
    with pytest.raises(InputError, match=r"equivalent_variation\[B\] gives the amount"):
        plots.study_figure(study, "welfare[B]")


def test_the_usual_panels_and_a_legend_of_groups(folder):
    study = tokeneq.read_study(folder)
    labels = [words(axes.get_ylabel()) for axes in plots.study_figure(study).axes]
    assert labels[:2] == [
        "Price level (tokens per unit)",
        "Real volume of trade (at benchmark prices)",
    ]
    assert "Real volume of trade" in (folder / "sweep.svg").read_text()
    assert keys(plots.study_figure(study, "groups")) == ["_traders", "stayers"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"show": "price[aples]"}, "no good 'aples'. Did you mean 'apples'"),
        ({"show": "welfare[Z]"}, "The traders are 'A', 'B', 'C'"),
        ({"show": "welfare_los"}, "Did you mean 'welfare_loss'"),
        ({"against": "tokens"}, "The parameters are 'tax_rate'"),
    ],
)
def test_a_wrong_name_is_explained(folder, options, message):
    with pytest.raises(InputError, match=message):
        plots.study_figure(tokeneq.read_study(folder), **options)


def test_economies_and_results_are_no_studies(paper, solved):
    for wrong, called in ((paper, "an economy"), (solved, "a result")):
        for function, more in (
            (plots.study_figure, ()), (plots.sweep_figure, (["tax_rate"],)),
            (plots.trace_figure, (solved.prices,)),
        ):  # fmt: skip
            with pytest.raises(InputError, match=f"needs a (study|table).* was given {called}"):
                function(wrong, *more)


def test_three_parameters_get_colours_and_columns():
    results = grid(tokens=[3, 6], tax_rate=[0.1, 0.2, 0.3, 0.4], elasticity=[1, 2, 3])
    figure = plots.sweep_figure(results, ["tokens", "tax_rate", "elasticity"])
    assert keys(figure) == [f"Elasticity of substitution: {value}" for value in (1, 2, 3)]
    for axes, tokens in zip(figure.axes, (3, 6), strict=True):
        assert axes.get_title("left") == f"Tokens per member: {tokens}"
        for elasticity, key in enumerate(figure.legends[0].legend_handles, 1):
            (drawn,) = (one for one in axes.lines if one.get_color() == key.get_color())
            assert_allclose(drawn.get_ydata(), drawn.get_xdata() * tokens * elasticity / 100)
    legible(figure)


def test_two_parameters_get_a_map_and_four_get_medians():
    results = grid(tax_rate=RATES, elasticity=[1, 2])
    axes = plots.sweep_figure(results[::-1], ["tax_rate", "elasticity"]).axes[0]
    assert_allclose(axes.collections[0].get_array(), np.outer([1, 2], RATES) / 100)
    results = grid(tax_rate=RATES, elasticity=[1, 2, 3], tokens=[1, 1.5], loans=["yes", "no"])
    figure = plots.sweep_figure(results, list(results)[:4])
    dots, medians, _ = figure.axes[0].lines
    assert len(dots.get_xdata()) == 36
    assert_allclose(medians.get_ydata(), 0.025 * np.array(RATES))  # of 1, 1.5, 2, 3, 3 and 4.5
    assert {"Loans allowed", "yes", "no"} <= set(legible(figure))


@pytest.mark.parametrize(
    "parameters", [["a"], ["a", "loans"], ["a", "b"], ["a", "b", "loans"]], ids=str
)
def test_a_sweep_tells_proofs_from_failures(parameters):
    results = grid(a=[1, 2], loans=["yes", "no"]).assign(b=[0.1, 0.2, 0.3, 0.4])
    results.loc[2:, "status"] = ["not_found", "no_monetary_equilibrium"]
    results.loc[2:, "welfare_loss"] = np.nan
    figure = plots.sweep_figure(results, parameters)
    assert keys(figure)[-2:] == ["No monetary equilibrium (proved)", "None found"]
    legible(figure)


def test_what_is_flat_is_said_and_not_drawn():
    results = grid(tokens=[1, 2, 3]).assign(welfare_loss=[0.005, 0.005 + 1e-13, 0.005])
    results = results.assign(price_level=[2, 4, 6], real_volume=np.nan)
    with pytest.raises(InputError, match="have no real_volume"):
        plots.sweep_figure(results, ["tokens"], "real_volume")
    figure = plots.sweep_figure(results, ["tokens"])
    assert [axes.get_xscale() for axes in figure.axes] == ["linear"]
    assert "The same throughout: welfare loss 0.5%." in legible(figure)


def test_every_parameter_has_words():
    said = [axis_label(form.replace("FIRM_NEST", "INPUTS")) for form in FORMS]
    assert len(set(said)) == len(FORMS)
    assert not any(set(one) & set("_[:") for one in said)


def test_an_untaxed_trace_has_no_panel_of_welfare_loss():
    traced = tokeneq.trace(tokeneq.example("three-equilibria"), {"endowment[t1,g1]": "0.9:1.1"})
    figure = plots.trace_figure(traced.path, traced.prices)
    assert [words(axes.get_ylabel()).partition(" (")[0] for axes in figure.axes] == [
        "Prices", "Prices near the folds", "Real volume of trade",
    ]  # fmt: skip
    dashed = next(one for one in figure.axes[0].lines if one.get_linestyle() == "--")
    assert_allclose(dashed.get_xdata()[[0, -1]], traced.folds)
    legible(figure)


def test_a_batch_has_a_row_for_each_scenario():
    table = pd.DataFrame(
        {"scenario": ["_low", "high"], "economy": PAPER, "tax_rate": ["20%", "200%"]}
    )
    figure = plots.study_figure(tokeneq.batch(table, method="newton"), "price[pears]")
    assert ticks(figure.axes[0].yaxis) == ["_low", "high"]
    assert_allclose(figure.axes[0].lines[0].get_xdata(), [2.022, np.nan], atol=5e-4)
    assert keys(figure) == ["No monetary equilibrium (proved)"]


def test_the_command_draws_a_finished_study_and_an_economy(folder, tmp_path):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    svg, pdf = tmp_path / "a.svg", tmp_path / "a.PDF"
    assert run("plot", folder, "--show", "welfare[B]", "--out", svg, "--out", pdf).exit_code == 0
    assert "Gain or loss of B" in svg.read_text()
    assert pdf.read_bytes().startswith(b"%PDF")
    assert before == {path: path.read_bytes() for path in folder.iterdir()}
    flags = "--trader", "A", "--prices", "2,2", "--out", svg
    assert run("plot", PAPER, "budget-set", *flags).exit_code == 0
    assert "(92.5, 30)" in svg.read_text()
    for arguments, message in {
        (PAPER, "--out", svg): "add the name of a figure",
        (PAPER, "move", "--out", svg): "Did you mean 'moves'",
        (PAPER, "gains", "--trader", "A", "--out", svg): "--trader does not apply to gains",
        (folder, "--out", tmp_path / "a.txt"): "must end in .pdf, .svg or .png",
        (folder, "--tokens", 2, "--out", svg): "drawn as it was run",
    }.items():
        done = run("plot", *arguments)
        assert (done.exit_code, message in done.output) == (2, True)


def test_a_name_is_not_taken_for_a_unit(paper):
    economy = paper.walrasian().replace(traders=["A (tokens)", "B", "C"])
    study = tokeneq.sweep(economy, {"elasticity": [1.5, 2]}, method="newton")
    (axes,) = plots.study_figure(study, "utility[A (tokens)]").axes
    assert words(axes.get_ylabel()) == "Utility of A (tokens) (index)"
