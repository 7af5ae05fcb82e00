"""Each fast computation against a plain one."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from ibfu_sweep.engine.laplace.linearisation import Linearisation, expand
from ibfu_sweep.engine.mcmc.whitening import Whitening

from ibfu_sweep.engine.basis import Basis
from ibfu_sweep.engine.diagnostics import diagnose
from ibfu_sweep.engine.laplace.marginal import TabulatedMarginal
from tests.support import models, sbc

X = np.linspace(0, 1, 12)[:, None]
Y = models.linear(X, np.array([[0.7, 0.2]])) + 0.1 * np.cos(9 * X[:, 0])


@pytest.fixture
def linearised(seed):
    model = models.model(X, Y)
    phi = np.random.default_rng(seed).standard_normal((5, 7)) + np.eye(7)[-1] * 3
    return model, Linearisation.tangent(model, np.zeros((1, 2, 12))), phi


def test_the_marginal_is_the_dense_evidence(linearised):
    model, tangent, phi = linearised
    dense = []
    for lengths, sigmas, noise in zip(*model.hyperprior.values(phi), strict=True):
        *kappa, delta = zip(lengths, sigmas, strict=True)
        dense.append(models.closed_form(X, Y, noise, kappa, delta, True)[1])
    dense += model.hyperprior.log_density(phi)
    assert Whitening.build(model, tangent, phi).log_marginal == pytest.approx(dense, abs=1e-4)
    assert TabulatedMarginal(model, tangent)(phi) == pytest.approx(dense, rel=0.01, abs=0.05)


@pytest.mark.parametrize("family", ["rbf", "matern52"])
def test_the_gradient_in_phi(linearised, family):
    model, (_, tangent, phi) = models.model(X, Y, family=family), linearised
    for i, step in enumerate(1e-5 * np.eye(7)):
        above, below = (expand(model, tangent, phi + sign * step).value for sign in (1, -1))
        gradient = expand(model, tangent, phi).gradient[:, i]
        assert gradient == pytest.approx((above - below) / 2e-5, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("known", [[False, False], [True, False]])
def test_the_gradient_and_the_table_with_two_outputs(known, seed):
    y = sbc.two_outputs(sbc.TWO, np.array([[0.6, 0.3]])) + 0.1 * np.cos(np.arange(9))
    model = models.model(sbc.TWO, y, sbc.two_outputs, np.full(9, 0.1), np.array(known))
    tangent, size = Linearisation.tangent(model, np.zeros((1, 2, 7))), 9 - sum(known)
    phi = np.random.default_rng(seed).standard_normal((5, size)) + 3 * (np.arange(size) > 6)
    local, steps = expand(model, tangent, phi), 1e-5 * np.eye(size)
    above, below = ([expand(model, tangent, phi + s * h).value for h in steps] for s in (1, -1))
    assert pytest.approx(np.subtract(above, below) / 2e-5, rel=1e-4, abs=1e-4) == local.gradient.T
    assert TabulatedMarginal(model, tangent)(phi) == pytest.approx(local.value, rel=0.01, abs=0.05)


def test_the_whitening_is_one_to_one(linearised, seed):
    whitening = Whitening.build(*linearised)
    z = np.random.default_rng(seed).standard_normal((5, 2, 12))
    assert np.allclose(whitening.to_z(whitening.to_xi(z)), z)


def test_collinear_parameters_remove_one_direction():
    column = np.arange(1.0, 6)
    basis = Basis.orthogonal(np.column_stack([column, 2 * column]), np.ones(5))
    assert np.linalg.matrix_rank(basis.pseudoinverse) == 1


def test_a_parameter_with_its_own_hyperprior_is_left_out_of_the_rotation(seed):
    jacobian = np.random.default_rng(seed).standard_normal((6, 3))
    own, shared = (Basis.orthogonal(jacobian, np.ones(6), kept) for kept in [(1,), ()])
    assert own.rotation[1].tolist() == own.rotation[:, 1].tolist() == [0, 1, 0]
    first, _, second = (jacobian @ own.rotation).T
    assert first @ second == pytest.approx(0, abs=1e-12)
    assert np.allclose(own.pseudoinverse, shared.pseudoinverse)


def test_diagnostics_are_arvizs(seed):
    draws = np.random.default_rng(seed).standard_normal((4, 8, 200))
    for t in range(1, 200):
        draws[..., t] += np.array([0, 0.5, 0.9, 0.9])[:, None] * draws[..., t - 1]
    draws[3, 0] += 5  # a chain that disagrees
    draws[1] = draws[1].round()  # ties
    ours = diagnose(draws)
    assert ours.ess_bulk == pytest.approx(array_stats.ess(draws, method="bulk"), rel=0.02)
    assert ours.ess_sd == pytest.approx(array_stats.ess(draws, method="sd"), rel=0.02)
    assert ours.rhat == pytest.approx(array_stats.rhat(draws, method="z_scale"), rel=1e-6)
    assert ours.rhat[3] > 1.05
