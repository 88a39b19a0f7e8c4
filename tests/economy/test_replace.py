"""`replace` changes what it names, and nothing else."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from tokeneq import Economy, InputError

RICH = Economy(
    np.arange(1.0, 25).reshape(2, 3, 4),
    np.arange(2.0, 14).reshape(3, 4),
    utility=["ces-share", "cobb-douglas", "linear"],
    elasticity=[3, 4, 5],
    count=[2, 3, 4],
    transfer=[1, 2, -2],
    discount=[0.9, 0.8, 0.7],
    tokens=5,
    trader_tokens={"A": 8},
    tax_rate=0.1,
    good_tax_rates={"w": 0.3},
    nest=["left", "left", "right", "right"],
    nest_elasticity={"w": 0.5, "y": 4},
    token_scale=[1.5, 2.5],
    periods=["spring", "autumn"],
    traders=["A", "B", "C"],
    goods=["w", "x", "y", "z"],
)


def assert_same_but(economy, **tables):
    for name in ("trader_table", "good_table", "weights", "endowments"):
        assert_frame_equal(getattr(economy, name), tables.get(name, getattr(RICH, name)))
    assert economy.policy == RICH.policy
    assert_array_equal(economy.token_scales, tables.get("token_scales", RICH.token_scales))


@pytest.mark.parametrize("named", [dict, pd.Series])
@pytest.mark.parametrize(
    ("argument", "table", "column", "name", "value"),
    [
        ("utility", "trader_table", "utility", "B", "leontief"),
        ("elasticity", "trader_table", "elasticity", "B", 7),
        ("discount", "trader_table", "discount", "B", 0.5),
        ("tokens", "trader_table", "tokens", "B", 7),
        ("trader_tokens", "trader_table", "tokens", "B", 7),
        ("tax_rate", "good_table", "tax_rate", "y", 0.7),
        ("good_tax_rates", "good_table", "tax_rate", "y", 0.7),
        ("nest_elasticity", "good_table", "nest_elasticity", "y", 7),
    ],
)
def test_one_name_changes_one_cell(named, argument, table, column, name, value):
    expected = getattr(RICH, table).copy()
    expected.loc[name, column] = value
    assert_same_but(RICH.replace(**{argument: named({name: value})}), **{table: expected})


def test_other_counts_and_transfers_stay():
    plain = RICH.replace(transfer=0)
    assert plain.replace(count={"B": 7}).trader_table["count"].tolist() == [2, 7, 4]
    moved = RICH.replace(transfer={"A": 3, "C": -3})
    assert moved.trader_table["transfer"].tolist() == [3, 2, -3]


def test_other_periods_keep_their_issue():
    assert_same_but(RICH.replace(token_scale={"autumn": 9}), token_scales=[1.5, 9])


def test_weights_that_are_not_named_stay():
    by_good, by_cell = RICH.weights.copy(), RICH.weights.copy()
    by_good["x"] = 0.0
    by_cell.loc[(slice(None), "B"), "y"] = 2.0
    assert_same_but(RICH.replace(weights={"x": 0}), weights=by_good)
    assert_same_but(RICH.replace(weights=pd.DataFrame({"y": {"B": 2}})), weights=by_cell)


def test_a_nest_keeps_its_elasticity_when_a_good_moves():
    for changes, members, elasticities in (
        ({"nest": {"w": "right"}}, [[0, 2, 3], [1]], (4, 0.5)),
        ({"nest": {"y": None}}, [[0, 1], [3]], (0.5, 4)),
        ({"nest_elasticity": {"x": 9}}, [[0, 1], [2, 3]], (9, 4)),
    ):
        nests = RICH.replace(**changes).markets[0].families[0].nests
        assert ([goods.tolist() for goods in nests.members], nests.elasticities) == (
            members,
            elasticities,
        )


def test_an_exception_is_lifted_by_name():
    assert RICH.replace(trader_tokens={"A": None}).markets[0].tokens.tolist() == [7.5] * 3


def test_names_follow_a_renaming():
    renamed = RICH.replace(traders=["P", "Q", "R"], elasticity={"Q": 9})
    assert renamed.trader_table["elasticity"].to_dict() == {"P": 3, "Q": 9, "R": 5}


def test_an_unknown_name_is_refused():
    with pytest.raises(InputError, match="'D' is not in"):
        RICH.replace(count={"D": 7})
