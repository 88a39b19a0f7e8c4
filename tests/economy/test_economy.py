import inspect

import numpy as np
import pandas as pd
import pytest

from tokeneq import Economy, Firms, InputError, Policy, critical_tax_rate, generate_economy, solve
from tokeneq.economy.parameters import (
    FORMS,
    Parameter,
    axis_label,
    economy_with,
    noun,
    parameter_name,
)
from tokeneq.economy.schema import BY_ARGUMENT, KINDS, POLICY

ENDOWMENTS = pd.DataFrame([[90, 30], [50, 50], [10, 70]], list("ABC"), ["apples", "pears"])


def make(endowments=ENDOWMENTS, **changes):
    return Economy(endowments, **{"tax_rate": 0.2, "tokens": 6} | changes)


def test_labelled_arguments_line_up_by_name():
    weights = pd.DataFrame({"pears": [2, 4], "apples": [1, 3]}, ["C", "A"])
    economy = make(
        weights=weights, elasticity={"B": 0.5}, tokens=pd.Series({"C": 1, "B": 2, "A": 3})
    )
    assert economy.weights.to_numpy().tolist() == [[3, 4], [1, 1], [1, 2]]
    assert economy.market.elasticities.tolist() == [2, 0.5, 2]
    assert economy.market.tokens.tolist() == [3, 2, 1]


def test_an_economy_keeps_its_own_copy():
    endowments = ENDOWMENTS.to_numpy(dtype=float, copy=True)
    economy = make(endowments)
    endowments[0, 0] = 1
    assert economy.endowments.iloc[0, 0] == 90


def test_replace_changes_only_what_is_named():
    economy = make(count=[1, 2, 3])
    changed = economy.replace(tax_rate=0.1)
    assert (economy.policy.tax_rate, changed.policy.tax_rate) == (0.2, 0.1)
    pd.testing.assert_frame_equal(changed.trader_table, economy.trader_table)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transfer": [1, 0, 0]}, "Transfers must sum to zero"),
        ({"transfer": [1, -1, 0], "count": [2, 1, 1]}, "they sum to 1"),
        ({"transfer": [1, -1, 0], "tax_rate": 0, "tokens": 0}, "no money to count them in"),
        ({"endowments": [[1, 2], [0, 0]], "transfer": [9, -9]}, "'t2' cannot pay the poll tax"),
        ({"endowments": [[1, 0], [2, 0]]}, "Nobody owns the good 'g2'"),
        ({"weights": [[1, 1], [0, 0], [1, 1]]}, "'B' wants none of the goods"),
        ({"endowments": [[1, -2], [3, np.nan]]}, "trader 't2', good 'g2'"),
        ({"tax_rate": None}, "tax_rate is not given"),
        ({"tax_rate": 1, "tax_on": "sales"}, "sales tax must be below 1"),
        ({"utility": "leontif"}, "Did you mean 'leontief'"),
        ({"elasticity": {"a": 1}}, "Did you mean 'A'"),
        ({"elasticity": [1, 2]}, "2 values, but there are 3 traders"),
        ({"nest": ["fruit", "fruit"]}, "needs one nest_elasticity"),
    ],
)
def test_faults_are_told_in_economic_terms(changes, message):
    with pytest.raises(InputError, match=message):
        make(**changes)


def test_all_faults_come_at_once():
    with pytest.raises(InputError) as raised:
        make(elasticity=0, count=-1, tax_on="wealth")
    assert len(raised.value.faults) == 3


def test_a_policy_number_that_nobody_uses_is_refused():
    with pytest.raises(InputError, match="would change nothing"):
        make(tokens=[1, 2, 3]).replace(tokens=5)


def test_generated_economies_are_seeded():
    first, again, other = (generate_economy(4, 3, seed).endowments for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("changes", "linked", "has_critical_rate"),
    [
        ({"token_life": "expiring"}, True, False),
        ({"loans": False}, True, False),
        ({"loans": False, "token_life": "expiring"}, False, True),
        # Nothing can be hoarded, but the critical rate speaks of tokens, which could be.
        ({"loans": False, "tax_rate": 0, "tokens": 0}, False, False),
    ],
)
def test_only_loans_and_issued_durable_tokens_link_periods(changes, linked, has_critical_rate):
    economy = make([ENDOWMENTS, ENDOWMENTS[::-1]], **changes)
    assert economy.periods_are_linked == linked
    assert (critical_tax_rate(economy) is not None) == has_critical_rate


@pytest.mark.parametrize("utility", ["ces", "leontief"])
def test_the_life_of_tokens_that_are_not_issued_changes_nothing(utility):
    plain = make([ENDOWMENTS, ENDOWMENTS[::-1]], utility=utility, loans=False).walrasian()
    durable, expiring = (solve(plain.replace(token_life=life)) for life in ("durable", "expiring"))
    pd.testing.assert_frame_equal(durable.holdings, expiring.holdings)
    assert durable.notes == expiring.notes


def test_the_signatures_follow_the_schema():
    keywords = inspect.signature(Economy).parameters
    whole = "firms", "groupings", "calibration"  # objects, and no table of numbers
    assert keywords.keys() == {*BY_ARGUMENT, *(f"{kind}s" for kind in KINDS), *whole}
    assert keywords.keys() == make().settings().keys()
    assert list(inspect.signature(Policy).parameters) == list(POLICY)
    for name, one in (*keywords.items(), *inspect.signature(Policy).parameters.items()):
        assert one.default in (None, one.empty) or one.default == BY_ARGUMENT[name].default


@pytest.mark.parametrize(
    ("parts", "label", "words"),
    [
        (["tax_rate"], "Tax rate (%)", "the tax rate"),
        (["count", "A, B"], "Members of A, B", "the number of members for 'A, B'"),
        (
            ["nest_elasticity", "A", "x"],
            "Elasticity of A within x",
            "the nest elasticity of 'x' for 'A'",
        ),
        (
            ["endowment", "A", "x", "May"],
            "Endowment of x for A in May (units)",
            "the endowment of 'x' for 'A' in 'May'",
        ),
    ],
)
def test_a_parameter_is_printed_and_put_in_words(parts, label, words):
    name = parameter_name(*parts)
    assert (str(Parameter.parse(name)), axis_label(name), noun(name)) == (name, label, words)


def test_every_form_of_a_number_changes_the_economy():
    firms = Firms([[2, 1]], [[0.5, 1.5]], names=["f"])
    nests = {"nest": ["x", "x"], "nest_elasticity": 2}
    nests |= {"firm_nest": ["x", "x"], "firm_nests": pd.DataFrame({"nest": ["x"], "elasticity": 2})}
    economy = make([ENDOWMENTS] * 2, weights=1, firms=firms, **nests)
    before = economy.settings()
    names = {
        "FIRM_NEST": "x",
        "FIRM": "f",
        "TRADER": "t2",
        "GOOD": "g2",
        "PERIOD": "2",
        "NEST": "x",
    }
    for form in FORMS:
        for kind, name in names.items():
            form = form.replace(kind, name)
        if (parameter := Parameter.parse(form)).field.is_number:
            after = economy_with(before, {parameter: 0.625}).settings()
            argument = parameter.field.argument
            if parameter.field.table in ("firms", "firm_inputs", "firm_outputs"):
                assert repr(vars(after["firms"])) != repr(vars(before["firms"])), form
            else:
                assert repr(after[argument]) != repr(before[argument]), form
