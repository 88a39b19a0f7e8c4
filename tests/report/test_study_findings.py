"""What is said of a study, on made-up tables whose truth can be seen."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from tokeneq.report import study_findings as findings
from tokeneq.report.study_findings import PointTable, Response
from tokeneq.report.text import column_of, plain

GAP = np.nan


def grid(**values):
    table = pd.DataFrame(product(*values.values()), columns=list(values))
    return PointTable(table.rename_axis("scenario"), list(values))


def measure(noun, values):
    return Response(noun, noun, column_of("welfare_loss"), pd.Series(values).dropna())


@pytest.mark.parametrize(
    ("line", "shapes"),
    [
        ([1, 2, 2, 3], {"rise"}),
        ([3, GAP, 2, 1], {"fall"}),
        ([1, 3, GAP, 2.9], {"turn"}),
        ([1, 1 + 1e-9, 1 - 1e-9], {"stay"}),
        ([GAP, 1, GAP], set()),
        (1 + 5e-8 * np.arange(100), {"rise"}),  # each step alone might be rounding
    ],
)
def test_the_shape_of_a_line(line, shapes):
    assert findings.shapes(np.array([line], dtype=float), 0.0) == shapes


def test_a_trend_must_hold_at_every_value_of_the_other_parameters():
    points = grid(tax_rate=[0.3, 0.1, 0.2], tokens=[1.0, 2.0], tax_on=["purchases", "sales"])
    rate, tokens, base = (points.table[name] for name in points.parameters)
    measures = [
        measure("a", rate),
        measure("b", tokens / rate + (base == "sales")),
        measure("c", rate * (tokens - 1.5)),
        measure("d", rate * (tokens - 1)),
    ]
    by_rate, by_tokens, by_base = (one.text for one in findings.on_each_parameter(points, measures))
    assert by_rate.endswith(
        "a rises. B falls. C rises in some places and falls in others. D rises or stays the same."
    )
    assert by_tokens.endswith("b, c and d rise. A does not change.")
    assert by_base.endswith("b can change. A, c and d do not change.")


def test_a_course_runs_from_the_lowest_value_whatever_the_order_given():
    points = grid(tax_rate=[0.4, 0.1, 0.2, 0.3])
    measures = [measure("a", [GAP, 0.01, 0.02, 0.03]), measure("b", [0.02, 0.01, 0.05, 0.05])]
    rising, turning = (one.text for one in findings.on_each_measure(points, measures, ordered=True))
    assert rising == "A rises from 1% to 3% as the tax rate goes from 10% to 30%."
    assert turning.endswith("highest (5%) where the tax rate is 20% to 30%.")


def test_a_proof_a_failure_and_bad_input_are_told_apart():
    points = grid(tax_rate=[0.1, 0.2, 0.3, 0.4], tokens=[1.0, 2.0, 3.0])
    points.table["status"] = "equilibrium"
    points.table["critical_tax_rate"] = 0.25
    points.table.loc[points.table["tax_rate"] > 0.25, "status"] = "no_monetary_equilibrium"
    assert findings.status_and_tally(points)[0] == "equilibrium"
    points.table.loc[[3, 4], "status"] = "not_found"
    points.table.loc[0, "status"] = "invalid_input"
    status, tally = findings.status_and_tally(points)
    assert (status, [word.strip(".,") for word in tally.split() if word[0].isdigit()]) == (
        "mixed",
        ["3", "12", "6", "2", "1"],
    )
    proved, failed, invalid = (one.text for one in findings.on_gaps(points))
    assert proved.startswith("In the 6 scenarios where the tax rate is 30% to 40%, it is proved")
    assert proved.endswith("The critical tax rate there is 25%.")
    assert (
        "2 scenarios where the tax rate is 20% and the token issue per member is 1 to 2," in failed
    )
    assert "proves nothing" in failed
    assert "the tax rate is 10% and the token issue per member is 1," in invalid


def test_scattered_points_are_not_said_to_fill_their_bounds():
    points = grid(tax_rate=[0.1, 0.2, 0.3], count=[1.0, 2.0])
    where = points.region(pd.Index([0, 3]))
    assert where == "in 2 of the 4 scenarios where the tax rate is 10% to 20%"


def test_close_values_are_shown_apart():
    points = grid(elasticity=[1.0000001, 1.0000002])
    assert points.span("elasticity", points.table["elasticity"]) == "1.0000001 to 1.0000002"


def test_who_gains_where_with_a_government_and_a_blank():
    points = grid(tax_rate=[0.1, 0.2, 0.3])
    points.table["price_level"] = 1.0
    gains = {"A": [1, 2, -1], "B": [-1, -2, -4], "state": [1, 1, 1], "C": [0, GAP, -1]}
    long = pd.DataFrame(gains).rename_axis("scenario").reset_index()
    long = long.melt("scenario", var_name="trader", value_name="equivalent_variation")
    long["ev_share"] = long["equivalent_variation"].mask(long["trader"] == "state") / 100
    nobody = findings.GainsByScenario.of(points, long[:0], "trader")
    (found,) = findings.on_gains(
        points, findings.GainsByScenario.of(points, long, "trader"), nobody, nobody
    )
    for claim in (
        "'state' gains wherever",
        "'B' loses wherever",
        "'C' loses at some points and never gains",
        "'A' gains where the tax rate is 10% to 20%, and loses where the tax rate is 30%",
        "is 2%: for 'A' where the tax rate is 20%",
        "is 4%: for 'B' where the tax rate is 30%",
    ):
        assert claim in plain(found.text)


def test_a_sample_mentions_only_real_correlations():
    random = np.random.default_rng(0)
    drawn = pd.DataFrame(random.uniform(size=(101, 2)), columns=["tax_rate", "tokens"])
    values = 1 - drawn["tax_rate"].rank(method="first").sub(1) / 100  # 0, 0.01, ... 1
    points = PointTable(drawn.rename_axis("scenario"), list(drawn))
    (found,) = findings.on_sample(points, [measure("a", values)], 101, None)
    assert "median of 50%" in found.text
    assert "from 5% to 95%" in found.text
    assert found.text.endswith("tends to fall with the tax rate (rank correlation -1.00).")
