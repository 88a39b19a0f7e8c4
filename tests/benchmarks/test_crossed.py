"""The robustness benchmark's economies, and the audit that it judges answers by."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.audit import audit
from benchmarks.crossed import planted_economy, unplanted_economy
from tokeneq.equilibrium.check import check_outcome


@pytest.fixture(scope="module")
def planted():
    return [planted_economy(seed) for seed in range(80)]


def test_a_planted_outcome_passes_the_check_and_the_audit(planted):
    for economy, outcome in planted:
        assert check_outcome(economy, outcome).passed
        assert audit(economy, outcome) == []


def test_hoards_are_really_held_under_both_durable_policies(planted):
    kinds = {
        (economy.policy.loans, economy.policy.token_life, bool(outcome.hoards.any()))
        for economy, outcome in planted
        if economy.has_periods
    }
    for loans in (True, False):
        assert {(loans, "durable", True), (loans, "expiring", False)} <= kinds


def test_the_audit_sees_wrong_prices_and_wrong_tastes(planted):
    random, noticed = np.random.default_rng(0), 0
    for economy, outcome in planted[:30]:
        prices = outcome.prices * random.lognormal(0, 1e-3, outcome.prices.shape)
        assert audit(economy, replace(outcome, prices=prices))
        weights = economy.settings()["weights"] * random.lognormal(0, 1e-3, economy.shape)
        other = economy.replace(weights=weights)
        faults = audit(other, outcome)
        assert bool(faults) != check_outcome(other, outcome).passed
        noticed += bool(faults)
    assert noticed >= 25


def test_the_audit_sees_a_wrong_discount_where_traders_save(planted):
    savers = [(economy, outcome) for economy, outcome in planted if outcome.hoards.any()]
    assert savers
    for economy, outcome in savers:
        assert audit(economy.replace(discount=0.5 * economy.discounts), outcome)


def test_a_seed_always_gives_the_same_unplanted_economy():
    for seed in range(10):
        assert unplanted_economy(seed).endowments.equals(unplanted_economy(seed).endowments)


def test_needs_and_nests_of_every_kind_are_planted_and_audited(planted):
    needy = [pair for pair in planted if pair[0].has_subsistence]
    nested = [economy.nests for economy, _ in planted if economy.nests]
    assert (
        sum((economy.subsistence > economy.endowments).any(axis=None) for economy, _ in needy) > 5
    )
    assert any(max(nests.parents) >= 0 for nests in nested)
    assert any(nests.has_fixed_proportions and nests.by_trader is not None for nests in nested)
    for economy, outcome in needy[:8]:
        other = economy.replace(subsistence=0.999 * economy.subsistence)
        assert audit(other, outcome)
        assert not check_outcome(other, outcome).passed
