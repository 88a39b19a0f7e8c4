import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import tokeneq
from support import random_economy, seeds
from tokeneq.solvers.reduced import method as newton_method
from tokeneq.solvers.reduced.kernels import CompiledSystem
from tokeneq.solvers.reduced.system import ReducedSystem


def awkward_point(seed):
    """Zeros, transfers, taxes by good, and prices far from equilibrium."""
    random = np.random.default_rng(seed)
    economy = random_economy(seed, traders=9, goods=4, count=1)
    transfers, present = (
        random.normal(0, 30, 9),
        np.eye(9, 4) + (random.random((2, 9, 4)) < 0.7) > 0,
    )
    present[:, :, 0] = True
    economy = economy.replace(
        endowments=economy.market.endowments * present[0],
        weights=economy.market.weights * present[1],
        elasticity=random.uniform(0.3, 4, 9),
        transfer=transfers - transfers.mean(),
        good_tax_rates=random.uniform(0, 0.5, 4) if seed % 2 else None,
    )
    return ReducedSystem.of(economy.market), random.normal(3, 0.5, 4)


@given(seeds)
def test_the_jacobian_matches_finite_differences(seed):
    system, logs = awkward_point(seed)
    point = system.evaluate(logs)
    jacobian = point.totals.cross.copy()
    np.fill_diagonal(jacobian, point.own_slopes())
    for good, step in enumerate(1e-7 * np.eye(4)):
        up, down = system.evaluate(logs + step), system.evaluate(logs - step)
        assert_allclose(jacobian[:, good], (up.excess - down.excess) / 2e-7, rtol=1e-5, atol=1e-5)
        tax = (up.tax(up.totals.bought) - down.tax(down.totals.bought)) / 2e-7
        assert point.totals.tax_slopes[good] == pytest.approx(tax, rel=1e-5, abs=1e-4)


@given(seeds)
def test_the_compiled_system_gives_the_same_numbers(seed):
    system, logs = awkward_point(seed)
    ours, theirs = CompiledSystem(**vars(system)).evaluate(logs), system.evaluate(logs)
    for one, other in zip(ours.totals, theirs.totals, strict=True):
        assert_allclose(one, other, rtol=1e-9, atol=1e-9)
    assert_allclose(ours.log_scales, theirs.log_scales, atol=1e-12)


def test_a_compiled_solve_from_a_sample_agrees(monkeypatch):
    economy, stages = tokeneq.generate_economy(60_000, 10), []
    plain = tokeneq.solve(economy)
    monkeypatch.setattr(newton_method, "PAIRS_WORTH_COMPILING", 1)
    compiled = tokeneq.solve(economy, progress=stages.append)
    assert stages.count("checking") == stages.count("loading the compiled demand function") == 1
    assert_allclose(compiled.holdings, plain.holdings, rtol=1e-9)
