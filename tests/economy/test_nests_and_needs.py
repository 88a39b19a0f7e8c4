"""Stating subsistence and nests from Python."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tokeneq
from tokeneq import Economy, InputError
from tokeneq.economy.utilities.base import Nests, Tastes

OWNED = pd.DataFrame(
    [[9.0, 3, 1, 2], [5, 5, 6, 1], [1, 7, 2, 6]], list("ABC"), ["apples", "pears", "bread", "cloth"]
)
FLAT = Economy(OWNED, [1, 2, 3, 2], tax_rate=0.2, tokens=6)
NEST = {"apples": "fruit", "pears": "fruit", "bread": "food"}
ROWS = [("fruit", "food", 4, None), ("food", None, 0.5, None), ("fruit", None, 0, "B")]
COLUMNS = ["nest", "parent", "elasticity", "trader"]
DEEP = FLAT.replace(nest=NEST, nests=ROWS, subsistence={"bread": 2})


def shape_of(economy):
    nests = economy.nests
    return nests.names, nests.parents, nests.by_trader.tolist()


@pytest.mark.parametrize(
    "nests",
    [
        pd.DataFrame(ROWS, columns=COLUMNS),
        pd.DataFrame(ROWS, columns=COLUMNS).fillna("").set_index("nest"),
        pd.DataFrame(ROWS, columns=COLUMNS).to_dict("list"),
        [dict(zip(COLUMNS, row, strict=True)) for row in ROWS],
        {"food": 0.5, "fruit": {"parent": "food", "elasticity": 4, "traders": {"B": 0}}},
        DEEP.nest_table,
    ],
)
def test_every_form_of_nests_means_the_same(nests):
    expected = ("fruit", "food"), (1, -1), [[4, 0.5], [0, 0.5], [4, 0.5]]
    assert shape_of(FLAT.replace(nest=NEST, nests=nests)) == expected


def test_settings_make_the_economy_again():
    again = Economy(**pickle.loads(pickle.dumps(DEEP.settings()))).replace(traders=list("XYZ"))
    assert shape_of(again) == shape_of(DEEP)
    assert again.nest_table["trader"].dropna().tolist() == ["Y"]
    assert again.subsistence["bread"].tolist() == [2, 2, 2]
    plain = DEEP.replace(nest=None, subsistence=0)
    assert plain.market.is_ces
    assert (plain.settings()["nests"], plain.settings()["subsistence"]) == (None, None)


def test_a_change_leaves_what_it_does_not_name():
    needs = DEEP.replace(subsistence=pd.DataFrame({"pears": {"C": 8}})).subsistence
    assert needs.to_numpy().tolist() == [[0, 0, 2, 0], [0, 0, 2, 0], [0, 8, 2, 0]]
    for change in ({"nests": {"fruit": 7}}, {"nest_elasticity": {"pears": 7}}):
        assert shape_of(DEEP.replace(**change))[1:] == ((1, -1), [[7, 0.5], [0, 0.5], [7, 0.5]])
    by_goods = FLAT.replace(nest=NEST, nest_elasticity={"apples": 4, "bread": 0.5})
    assert by_goods.replace(nests={"fruit": 9}).nests.elasticities == (9, 0.5)
    assert by_goods.replace(nests={"fruit": {"parent": "food"}}).nests.parents == (1, -1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"nests": {"food": {"parent": "fruit"}}}, "'fruit' is inside itself, by way of 'food'"),
        ({"nests": {"fruit": {"parent": "fod"}}}, "'fod', which is no nest.*Did you mean 'food'"),
        ({"nests": {"fruits": 2}}, "no good in 'fruits'.*Did you mean 'fruit'"),
        ({"nests": {"food": -1}}, "elasticity of 'food' must be a number, 0 .* or more, not -1"),
        ({"nests": {"food": "low"}}, "must be a number"),
        ({"nests": {"food": {"sigma": 1}}}, "can have a parent, an elasticity"),
        ({"nests": {"food": {"traders": {"D": 1}}}}, "trader 'D' is not in the endowments"),
        ({"nests": [*ROWS, ("food", None, 2, None)]}, "'food' is given twice"),
        ({"nests": [*ROWS, ROWS[2]]}, "trader 'B' is given twice"),
        ({"nests": [*ROWS, ("food", "fruit", 2, "A")]}, "all group the goods in the same way"),
        ({"nests": ROWS[1:]}, "'fruit' needs one nest_elasticity, 0 or more, but has none"),
        ({"nests": ROWS, "nest_elasticity": {"bread": 3}}, "but has 0.5, 3"),
        ({"nests": 3}, "nests must be a table"),
        ({"subsistence": {"bread": -1}}, "subsistence: trader 'A', good 'bread': -1 is not"),
        ({"subsistence": {"bred": 1}}, "subsistence: the good 'bred'.*Did you mean 'bread'"),
        ({"subsistence": [1, 2]}, "subsistence has shape"),
        ({"utility": {"B": "linear"}}, "trader 'B' has linear utility"),
        ({"endowments": OWNED.assign(bread=0.0), "weights": [1, 1, 0, 1]}, "owns the good 'bread'"),
        ({"utility": "stone-geary"}, "give `subsistence`"),
        ({"utility": "lineer"}, "Did you mean 'linear'"),
    ],
)
def test_bad_input_is_explained(changes, words):
    with pytest.raises(InputError, match=words):
        DEEP.replace(**changes)


@pytest.mark.parametrize("name", ["quasilinear", "quasi-linear", "log-linear", "translog"])
def test_an_unknown_utility_points_to_a_custom_one(name):
    with pytest.raises(InputError, match="CustomUtility") as caught:
        FLAT.replace(utility=name)
    assert "Did you mean" not in str(caught.value)


def test_nothing_is_needed_out_of_season_or_outside_a_life():
    owned = np.array([[[4, 4], [4, 4], [4, 4]], [[4, 0], [4, 0], [0, 0]]])
    economy = Economy(owned, owned, subsistence=1, tax_rate=0, tokens=0)
    assert economy.markets[1].subsistence.tolist() == [[1, 0], [1, 0], [0, 0]]


def test_proofs_for_plain_ces_do_not_apply():
    assert tokeneq.critical_tax_rate(FLAT) > 0
    assert not FLAT.replace(subsistence={"bread": 2}).market.is_ces


def test_tastes_and_nests_are_still_pairs():
    weights, elasticities = DEEP.market.tastes_of(slice(1))
    assert_allclose(Tastes(weights, elasticities)._replace(weights=2 * weights)[0], [[2, 4, 6, 4]])
    nests = Nests.from_goods(["a", None, "a"], np.array([3, np.nan, np.nan]))
    assert [(goods.tolist(), value) for goods, value in zip(*nests, strict=True)] == [([0, 2], 3)]
