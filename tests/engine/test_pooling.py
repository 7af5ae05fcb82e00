"""Pools of draws, against a direct fit of each hyperprior."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from ibfu_sweep.engine.assessment import assess
from ibfu_sweep.engine.bands import Weighting, at_data
from ibfu_sweep.engine.hyperprior import InverseGamma
from ibfu_sweep.engine.pooling.anchors import Anchor, Mixture
from ibfu_sweep.engine.pooling.case_deletion import Deletion, Whole
from ibfu_sweep.engine.pooling.hyperprior_set import HyperpriorSet
from ibfu_sweep.engine.pooling.importance import importance_pool
from ibfu_sweep.engine.pooling.mbar import extend
from ibfu_sweep.engine.pooling.multiple_importance import MixtureSource
from ibfu_sweep.engine.pooling.pool import Declined, Pool
from ibfu_sweep.engine.samplers.chains import sample
from ibfu_sweep.engine.samplers.goal import Convergence, as_one_pool
from ibfu_sweep.engine.solvers.data_space import DataSpace
from tests.support import models

X = np.linspace(0, 1, 14)[:, None]
ESS = 400


def hyperpriors(eta, sigmas, spreads=(0.5,), **changes):
    y = eta(X, np.array([[0.6, 0.3]])) + 0.2 * np.cos(9 * X[:, 0]) + 0.03 * np.cos(X[:, 0] * 1e3)
    model = models.model(X, y, eta, **changes)
    priors = [
        {"kappa": (models.field(0.6, kappa, spread),) * 2, "delta": models.field(0.25, delta)}
        for kappa, delta, spread in itertools.product(sigmas, sigmas, spreads)
    ]
    members = [model.hyperprior_of(replace(model.specification, **each)) for each in priors]
    return HyperpriorSet(DataSpace(model), members)


def assert_as_direct(members, pool, which, rng):
    weighting = Weighting.resampled(pool.weights, 100, rng)
    for j in which:
        chains = sample(members.solver.under(members.members[j]), rng, ESS, 300 * ESS)
        assert chains.converged
        direct = models.bands(at_data(members.model, chains.draws.flat()))
        pooled = models.bands(at_data(pool.model, pool.draws), weighting, j)
        models.assert_agree(pooled, direct, ESS / 2)
        error = np.hypot(pool.evidence_error[j], chains.evidence.error)
        assert abs(pool.log_evidence[j] - chains.evidence.log) < 5 * error


@pytest.mark.slow
def test_importance_sampling_serves_the_corners_where_the_terms_trade_roles(seed):
    members = hyperpriors(models.linear, np.geomspace(0.02, 0.5, 4), (0.4, 0.6))
    rng = np.random.default_rng(seed)
    pool, _, served = importance_pool(members, rng, ESS, 100 * ESS)
    assert served.mean() > 0.8
    assert len(pool.draws.phi) < len(members) * ESS
    assert_as_direct(members, pool, [j for j in (0, 7, 12, 24, 31) if served[j]], rng)


def bilinear(x, theta):
    return models.linear(x, theta) + 0.5 * theta[:, 0] * theta[:, 1] * x[:, 0]


@pytest.mark.slow
def test_a_curved_simulator_is_pooled_through_exact_chains(seed):
    members = hyperpriors(bilinear, np.geomspace(0.04, 0.16, 3), noise=InverseGamma(4.0, 0.03))
    rng, standing = np.random.default_rng(seed), None
    for stage in range(8):  # the first is cut short, so that MBAR has anchors to join
        standing = extend(members, standing, rng, ESS, (100 if stage else 5) * ESS, stage)
        if (served := standing.progress >= 1).all():
            break
    assert stage and served.sum() >= 7
    assert_as_direct(members, standing.pool, np.flatnonzero(served)[[0, 2, -1]], rng)


def test_an_anchor_is_the_mixture_of_its_members(seed):
    members = hyperpriors(models.linear, [0.05, 0.2], (0.4, 0.7))
    visits, evidences = np.arange(1.0, 9), np.linspace(0, 3, 8)
    base = members.model.hyperprior
    mixture = Mixture(base, Anchor.of(members, visits, evidences))
    phi, shares = mixture.draw(5, np.random.default_rng(seed)), visits / np.exp(evidences)
    densities = [
        np.exp(each.log_density(each.standardised(base.logs(phi)))) / each.free_spread.prod()
        for each in members.members
    ]
    expected = np.log(shares @ densities / shares.sum() * base.free_spread.prod())
    assert mixture.log_density(phi) == pytest.approx(expected)
    steps = 1e-6 * np.eye(base.size)
    slopes = [(mixture.log_density(phi + h) - mixture.log_density(phi - h)) / 2e-6 for h in steps]
    assert mixture.derivatives(phi)[0] == pytest.approx(np.transpose(slopes), abs=1e-5)


def test_deleting_values_from_a_linear_model_gives_its_closed_form(seed):
    """The rotation and the projection change too. With phi fixed, every weight is the same."""
    y, noise = np.cos(3 * X[:, 0]) + 0.5, np.full(len(X), 0.05)
    kappa, delta = [(0.6, 0.15), (0.6, 0.15)], (0.25, 0.1)
    fixed = {"kappa": (models.field(*kappa[0], 0),) * 2, "delta": models.field(*delta, 0)}
    kept, rng = np.arange(3, len(X)), np.random.default_rng(seed)
    whole, part = (
        models.model(X[k], y[k], noise_sd=noise[k], **fixed) for k in (slice(None), kept)
    )
    draws = sample(DataSpace(whole), rng, 2000, 100_000).draws.flat().sample()
    deletion = Deletion(Whole(DataSpace(whole), draws, rng), DataSpace(part), kept, rng)
    moved, misfits = deletion.moved(np.arange(len(draws.phi)))
    assert misfits == pytest.approx(0, abs=1e-3)
    order = np.r_[kept, :3]
    exact, evidence = models.closed_form(X[order], y[kept], 0.05**2, kappa, delta, True)
    before = models.closed_form(X, y, 0.05**2, kappa, delta, True)[1]
    assert deletion.log_ratios == pytest.approx(
        evidence - before + 1.5 * np.log(2 * np.pi), abs=1e-3
    )
    models.assert_agree(models.predicted(part, moved, X[order], rng), exact, 2000)


def test_chains_go_on_while_the_sds_are_rough_but_not_for_ever(seed):
    model, rng = hyperpriors(models.linear, [0.1]).model, np.random.default_rng(seed)
    chains = sample(DataSpace(model), rng, 2 * ESS, 100 * ESS)
    assert as_one_pool(model, chains.draws).sd_error[0] <= 0.075
    goal, steps = Convergence(model, ESS / 4), chains.steps
    assert goal.judge(chains.draws, steps).share >= 1
    (delta := chains.draws.delta.copy())[[0, 1], [3, 5]] *= 1000
    rough = goal.judge(draws := replace(chains.draws, delta=delta), steps)
    assert rough.converged and rough.share < 1 <= goal.judge(draws, 8 * steps).share


def test_importance_sampling_declines_two_distant_solutions(seed):
    def folded(x, theta):
        return 20 * (theta[:, 0] - 0.5) ** 2 + theta[:, 1] * x[:, 0]

    members = hyperpriors(folded, [0.1, 0.2], orthogonal=False)
    found = importance_pool(members, np.random.default_rng(seed), ESS, 100 * ESS)
    assert isinstance(found, Declined) and len(found.reason.split()) >= 3


def test_good_weights_alone_do_not_pass(seed):
    model, rng = hyperpriors(models.linear, [0.1]).model, np.random.default_rng(seed)
    chains = sample(DataSpace(model), rng, ESS, 100 * ESS)
    count, length = chains.draws.y.shape[:2]
    draws, chain = chains.draws.flat(), np.repeat(np.arange(count), length)
    stuck = replace(draws, delta=draws.delta[chain * length])
    even, first = np.zeros((1, len(chain))), np.array([0])
    assert Pool(model, draws, even, chain).assess(first).passes(ESS / 5)
    assert not Pool(model, stuck, even, chain).assess(first).passes(ESS / 5)


@pytest.mark.parametrize("chain", [None, np.repeat(np.arange(40), 50)])
def test_an_sds_stated_error_is_its_scatter_even_with_a_heavy_tail(chain, seed):
    rng, copies = np.random.default_rng(seed), 400
    weights = rng.random((1, 2000))
    weights /= weights.sum()
    for share in (0, 0.03):
        values = rng.standard_normal((2000, copies)) + 10 * (rng.random((2000, copies)) < share)
        logs = 0.5 * np.log(weights @ values**2 - (weights @ values) ** 2)
        stated = np.sqrt((assess(weights, values, chain).sd_errors ** 2).mean())
        assert stated == pytest.approx(logs.std(), rel=5 / np.sqrt(2 * copies))


def test_a_mixtures_intensity_is_that_of_its_draws(seed):
    informations = np.array([[[2.0, 0.8], [0.8, 1.0]], [[0.5, 0], [0, 3.0]]])
    first, second = np.linalg.inv(informations)
    source = MixtureSource([(30_000, [0.0, 0], first), (10_000, [1.0, -1], second)])
    points = source.draw(np.random.default_rng(seed))
    terms = np.exp(-0.5 * (points**2).sum(1) - source.log_intensity(points)) / (2 * np.pi)
    assert terms.sum() == pytest.approx(1, abs=5 * terms.std() * np.sqrt(len(terms)))
