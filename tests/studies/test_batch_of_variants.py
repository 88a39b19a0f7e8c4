"""Subsistence, nests, a numeraire, the horizon, lives and groups, all through one batch file."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import tokeneq
from variants import VARIANTS

LIVES = tokeneq.Economy(**VARIANTS["endless lives"], group=["old", "young", "young"])


def test_each_scenario_is_the_economy_that_replace_gives(tmp_path):
    plain, needy, nested, transfers = map(
        tokeneq.example, ("paper/tokens", "subsistence", "three-levels", "walrasian-transfer")
    )
    own_need = pd.DataFrame({"pears": {"B": 9}})
    own_weight = LIVES.weights.loc[(slice(None), "t2"), ["g1"]] * 3
    nests = {"food": {"elasticity": 0.9, "traders": {"B": 0}}}
    endless = {"horizon": "endless", "discount": 0.9}
    # By scenario: the economy, the cells of its row, and the same changes in Python.
    scenarios = {
        "new needs": (plain, {"subsistence[apples]": 8}, {"subsistence": {"apples": 8}}),
        "own need": (needy, {"subsistence[B,pears]": 9}, {"subsistence": own_need}),
        "nests": (
            nested,
            {"nest_elasticity[food]": 0.9, "nest_elasticity[B,food]": 0},
            {"nests": nests},
        ),
        "numeraire": (transfers, {"numeraire": "Cloth"}, {"numeraire": "cloth"}),
        "no money": (
            plain,
            {"numeraire": "pears", "tax_rate": 0, "tokens": 0},
            {"numeraire": "pears", "tax_rate": 0, "tokens": 0},
        ),
        "endless": (plain, endless, endless),
        "lives": (LIVES, {"weight[t2,g1]": 3}, {"weights": own_weight}),
        "needs of the living": (LIVES, {"subsistence[g2]": 2}, {"subsistence": {"g2": 2}}),
        "every life": (LIVES, {"token_growth": "10%"}, {"token_growth": 0.1}),
    }
    rows = []
    for name, (economy, cells, _) in scenarios.items():
        tokeneq.write_economy(economy, tmp_path / name)
        rows.append({"scenario": name, "economy": name, **cells})
    pd.DataFrame(rows).to_csv(tmp_path / "plan.csv", index=False)
    study = tokeneq.batch(tmp_path / "plan.csv", out=tmp_path / "out", method="newton")
    assert set(study.results["status"]) == {"equilibrium"}, study.results["message"].tolist()
    for name, (economy, _, changes) in scenarios.items():
        result = tokeneq.solve(economy.replace(**changes), "newton")
        comparison = tokeneq.compare(result)
        prices, welfare, groups = (
            table[table["scenario"] == name]
            for table in (study.prices, study.welfare, study.groups)
        )
        assert prices["price"].tolist() == pytest.approx(result.prices.tolist()), name
        assert_allclose(welfare["ev_share"], comparison.by_trader["ev_share"], atol=1e-8)
        assert_allclose(groups["ev_share"], comparison.incidence.by_group["ev_share"], atol=1e-8)
    opened = tokeneq.read_study(tmp_path / "out")
    assert opened.command == "batch" and {"horizon", "weight[t2,g1]"} < set(opened.parameters)
    for table, returned in zip(opened, study, strict=True):
        assert_frame_equal(table, returned, check_exact=True)
