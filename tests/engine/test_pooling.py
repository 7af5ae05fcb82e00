"""Pools of draws, against a direct fit of each hyperprior."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from ibfu_sweep.engine.bands import Weighting, at_data
from ibfu_sweep.engine.hyperprior import InverseGamma
from ibfu_sweep.engine.assessment import assess
from ibfu_sweep.engine.pooling.hyperprior_set import HyperpriorSet
from ibfu_sweep.engine.pooling.importance import importance_pool
from ibfu_sweep.engine.pooling.mbar import mbar_pool
from ibfu_sweep.engine.pooling.multiple_importance import MixtureSource
from ibfu_sweep.engine.pooling.pool import Declined, Pool
from ibfu_sweep.engine.samplers.chains import sample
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


def test_importance_sampling_serves_the_corners_where_the_terms_trade_roles(seed):
    members = hyperpriors(models.linear, np.geomspace(0.02, 0.5, 4), (0.4, 0.6))
    rng = np.random.default_rng(seed)
    pool, _, served = importance_pool(members, rng, ESS, 100 * ESS, np.inf)
    assert served.mean() > 0.8
    assert len(pool.draws.phi) < len(members) * ESS
    assert_as_direct(members, pool, [j for j in (0, 7, 12, 24, 31) if served[j]], rng)


def bilinear(x, theta):
    return models.linear(x, theta) + 0.5 * theta[:, 0] * theta[:, 1] * x[:, 0]


@pytest.mark.slow
def test_a_curved_simulator_is_pooled_through_exact_chains(seed):
    members = hyperpriors(bilinear, np.geomspace(0.09, 0.125, 3), noise=InverseGamma(4.0, 0.03))
    rng = np.random.default_rng(seed)
    pool, _, served = mbar_pool(members, rng, ESS, 100 * ESS, np.inf)
    assert served.sum() >= 3
    assert_as_direct(members, pool, np.flatnonzero(served)[[0, -1]], rng)


def test_importance_sampling_declines_two_distant_solutions(seed):
    def folded(x, theta):
        return 20 * (theta[:, 0] - 0.5) ** 2 + theta[:, 1] * x[:, 0]

    members = hyperpriors(folded, [0.1, 0.2], orthogonal=False)
    found = importance_pool(members, np.random.default_rng(seed), ESS, 100 * ESS, np.inf)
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
