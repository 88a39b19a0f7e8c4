"""Economies with more goods than a matrix of goods by goods is written out for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

import tokeneq
from benchmarks.audit import audit
from benchmarks.many_goods import economy_of_kind
from benchmarks.wide_economies import invented_ratings, planted_wide_economy
from tokeneq.equilibrium import critical_rate
from tokeneq.solvers.newton import linear_solver, system
from tokeneq.solvers.newton.guesses import first_guess
from tokeneq.solvers.newton.method import exact_run
from tokeneq.solvers.newton.sparse_block import SparseBlock
from tokeneq.solvers.starts import rough_outcome

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def ratings(**settings):
    values = invented_ratings(60, 400)
    return tokeneq.Economy(np.ones_like(values), values, **{"tax_rate": 0, "tokens": 0} | settings)


def first_step(economy):
    ((_, reduced),) = system.ReducedSystem.of(economy)
    point = reduced.evaluate(first_guess(reduced))
    errors = point.excess, point.tokens.gaps, point.prices.tokens
    return reduced, point, system.NewtonSystem(point).step(*errors)


@pytest.mark.parametrize("kind", ["plain CES", "nests", "loans", "four families", "ratings"])
@pytest.mark.parametrize("rank_for_a_product", [25, 1])  # Woodbury at once, or Jacobi first
def test_the_agents_side_gives_the_step_of_the_whole_matrix(kind, rank_for_a_product, monkeypatch):
    economy = (
        ratings(tax_rate=0.1, tokens=1) if kind == "ratings" else economy_of_kind(kind, 20, 310)
    )
    monkeypatch.setattr(linear_solver, "_MOST_TOLERANCE", 0)
    monkeypatch.setattr(linear_solver, "_MOST_UNKNOWNS_IF_GMRES_FAILS", 0)
    monkeypatch.setattr(linear_solver, "_RANK_FOR_A_PRODUCT", rank_for_a_product)
    iterated = first_step(economy)[2]
    monkeypatch.setattr(linear_solver, "_MOST_UNKNOWNS_FOR_LU", 10**4)
    direct = first_step(economy)[2]
    assert_allclose(iterated.goods, direct.goods, atol=1e-5 * direct.size)


GENRES = {
    "nest": ["drama", "comedy", "farce", None] * 99 + ["serial", "serial", "drama", "comedy"],
    "nests": {"drama": 1, "comedy": 5, "farce": {"parent": "comedy", "elasticity": 0}, "serial": 3},
}


@pytest.mark.parametrize("owned", [1.0, 0.05])
@pytest.mark.parametrize(
    ("family", "nests", "alike"),
    [
        *((family, {}, False) for family in ("ces", "linear", "leontief")),
        ("linear", GENRES, False),
        ("ces", GENRES, True),
    ],
)
def test_listing_each_traders_goods_changes_no_number(family, nests, alike, owned, monkeypatch):
    random, weights = np.random.default_rng(0), invented_ratings(60, 400)
    endowments = random.lognormal(0, 1, weights.shape) * (random.random(weights.shape) < owned)
    endowments[random.integers(0, 60, 400), np.arange(400)] += 1
    weights[:, 7] = 0
    if alike:  # as in a survey
        weights[:, :20], weights[:, 20:] = weights[:, :20] + 1, 0
    economy = tokeneq.Economy(
        endowments, weights, utility=["ces", family] * 30, count=random.integers(1, 9, 60),
        tax_rate=random.uniform(0, 0.3, 400), tokens=1, **nests,
    )  # fmt: skip

    def tables():
        reduced, point, _ = first_step(economy)
        matrix = point.jacobian.goods.written_out(point.own_price_effects())
        chosen = rough_outcome(economy, None, 0)
        return reduced.blocks, (*point.real, *point.jacobian[:3], matrix, chosen.holdings)

    monkeypatch.setattr("tokeneq.solvers.newton.sparse_block._MOST_FILL_WITH_NESTS", 2)
    blocks, listed = tables()
    assert all(isinstance(block, SparseBlock) for block in blocks)
    monkeypatch.setattr(system, "listed_goods", lambda _: None)
    for ours, theirs in zip(listed, tables()[1], strict=True):
        assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9 * np.abs(theirs).max())


def test_a_fisher_market_is_valued_by_its_one_bundle(monkeypatch):
    random, weights = np.random.default_rng(0), invented_ratings(60, 400)
    endowments = np.outer(*(random.lognormal(0, 1, size) for size in weights.shape))
    economy = tokeneq.Economy(endowments, weights, tax_rate=0.1, tokens=1)
    listed = first_step(economy)[2]
    monkeypatch.setattr(system, "listed_goods", lambda _: None)
    assert_allclose(listed.goods, first_step(economy)[2].goods, atol=1e-3 * listed.size)


@pytest.mark.slow
def test_ties_across_a_thin_link_are_refined():
    """Whether one of these economies needs it turns on rounding, so there are several."""
    seeds = 820597, 840034, 840035, 840202, 840275
    found = {tokeneq.solve(planted_wide_economy(seed)[0]).found_by for seed in seeds}
    assert "Newton steps, refined, from a cold start" in found


def test_few_traders_of_many_goods_go_to_newton_first():
    assert tokeneq.solve(tokeneq.generate_economy(3, 400)).method == "newton"


@pytest.mark.slow
def test_ipopt_waits_for_newtons_random_starts_but_has_its_turn(monkeypatch):
    found = tokeneq.solve(planted_wide_economy(820318)[0]).found_by
    assert found.startswith("Newton steps, from random start")
    monkeypatch.setattr("tokeneq.solvers.newton.method._runs", lambda *_: iter(()))
    assert tokeneq.solve(tokeneq.generate_economy(2, 301)).method == "ipopt"


@pytest.mark.parametrize(("takers", "is_dense"), [(1, False), (60, True)])
def test_popular_goods_make_a_product_dense(takers, is_dense):
    random = np.random.default_rng(0)
    tables = random.normal(size=(2, 60, 400)) * (random.random((2, 60, 400)) < takers / 100)
    found = linear_solver._product(csr_array(tables[0]), csr_array(tables[1]).T)
    assert isinstance(found, np.ndarray) == is_dense
    assert_allclose(linear_solver.as_dense(found), tables[0] @ tables[1].T, atol=1e-12)


def test_like_traders_price_goods_by_their_supplies():
    endowments = np.random.default_rng(0).lognormal(0, 1, (5, 30_000))
    prices = tokeneq.solve(tokeneq.Economy(endowments, elasticity=2, tax_rate=0, tokens=0)).prices
    expected = endowments.sum(axis=0) ** -0.5
    assert_allclose(prices, expected / expected.sum(), rtol=1e-7)


def test_elastic_ratings_agree_with_plain_price_adjustment():
    economy = ratings(elasticity=10)
    tastes, prices = economy.market.weights**10, np.ones(400)
    for _ in range(3000):
        spending = tastes * prices**-9
        prices *= ((spending / spending.sum(axis=1)[:, None]).mean(axis=0) / prices) ** 0.1
    assert_allclose(tokeneq.solve(economy).prices, prices / prices.sum(), rtol=1e-6)


@pytest.mark.parametrize("seed", [2, 7, 36, 57])
def test_planted_economies_with_chains_and_ties(seed):
    economy, planted = planted_wide_economy(seed)
    assert audit(economy, planted) == []
    assert audit(economy, tokeneq.solve(economy).outcome) == []


def test_clearing_each_market_by_its_own_price_saves_most_steps(monkeypatch):
    def steps():
        distances = []
        converged = exact_run(economy_of_kind("linear", 10, 600), None, distances.append, False)[1]
        return len(distances) if converged else np.inf

    few = steps()
    monkeypatch.setattr("tokeneq.solvers.newton.iterate.cleared_by_own_prices", lambda _, at: at)
    assert steps() > 2 * few


@pytest.mark.parametrize("seed", range(6))
def test_the_critical_rate_is_the_same_by_way_of_traders(seed, monkeypatch):
    random = np.random.default_rng(seed)
    part_of = random.integers(0, 3, 90)
    owned = random.lognormal(0, 1, (9, 90)) * (np.arange(9)[:, None] % 3 == part_of)
    weights = random.lognormal(0, 1, (9, 90)) * (owned > 0)
    weights[seed % 3, part_of == 2] += seed > 2
    economy = tokeneq.Economy(owned, weights, tax_rate=0.1, tokens=1)
    rate = tokeneq.critical_tax_rate(economy)

    def best_swap(part):
        """Two traders who swap the goods of which they think least alike; three may do better."""
        inside = np.ix_(np.arange(9) % 3 == part, part_of == part)
        logs = np.log(weights[inside]) - np.log(owned[inside]) / 2
        gaps = (logs[:, None] - logs).max(axis=2)
        cycles = (gaps + gaps.T).max() / 2, np.trace(np.roll(gaps, 1, 0)) / 3
        return max(*cycles, np.trace(np.roll(gaps, 2, 0)) / 3)

    monkeypatch.setattr(
        critical_rate, "_FIRST_TRADERS", 2
    )  # so that goods and traders change roles
    assert tokeneq.critical_tax_rate(economy) == pytest.approx(rate)
    if seed < 3:
        assert rate == pytest.approx(np.expm1(min(map(best_swap, range(3)))))


def test_what_is_quadratic_in_goods_is_refused():
    economy = tokeneq.generate_economy(12, 2001).replace(elasticity=2)
    found = tokeneq.solve_all(economy)
    assert found.table[["stable", "index"]].isna().all(axis=None)
    with pytest.raises(tokeneq.InputError, match="at most 2,000 prices"):
        tokeneq.sensitivities(found[0])


def test_a_very_wide_table_is_read_back_exactly_and_without_a_note(tmp_path, recwarn):
    economy = tokeneq.generate_economy(30, 2100)
    tokeneq.write_economy(economy, tmp_path)
    (tmp_path / "traders.csv").unlink()
    assert tokeneq.read_economy(tmp_path).endowments.equals(economy.endowments)
    assert not [note for note in recwarn if note.category is tokeneq.InputNote]
