"""Each fast computation against a plain one."""

import numpy as np
import pytest
from arviz_stats.base import array_stats

from ibfu_sweep.engine.diagnostics import diagnose
from ibfu_sweep.engine.laplace.marginal import log_marginal
from ibfu_sweep.engine.orthogonality import Orthogonality
from ibfu_sweep.engine.solvers.data_space import DataSpace
from tests.support import models

X = np.linspace(0, 1, 12)[:, None]
Y = models.linear(X, np.array([[0.7, 0.2]])) + 0.1 * np.cos(9 * X[:, 0])


def test_the_marginal_is_the_dense_evidence(seed):
    solver = DataSpace(model := models.model(X, Y))
    phi = np.random.default_rng(seed).standard_normal((5, 7)) + np.eye(7)[-1] * 3
    dense = model.hyperprior.log_density(phi) - len(X) / 2 * np.log(2 * np.pi)
    for i, row in enumerate(model.hyperprior.values(phi).array):
        value = dict(zip(model.hyperprior.names, row, strict=True))
        kappa = [(value["kappa_length", k], value["kappa_sigma", k]) for k in range(2)]
        delta = value["delta_length", 0], value["delta_sigma", 0]
        dense[i] += models.closed_form(X, Y, value["noise_variance", 0], kappa, delta, True)[1]
    tangent = solver.tangent(np.zeros((1, model.size)))
    assert log_marginal(solver, tangent, phi) == pytest.approx(dense, abs=1e-4)


def test_collinear_parameters_remove_one_direction():
    column = np.arange(1.0, 6)
    found = Orthogonality.of(np.column_stack([column, 2 * column]), np.ones(5), [0, 1])
    assert np.linalg.matrix_rank(found.pseudoinverse) == 1


def test_a_parameter_with_its_own_hyperprior_is_left_out_of_the_rotation(seed):
    jacobian = np.random.default_rng(seed).standard_normal((6, 3))
    own, shared = (Orthogonality.of(jacobian, np.ones(6), each) for each in [[0, 2], [0, 1, 2]])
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
