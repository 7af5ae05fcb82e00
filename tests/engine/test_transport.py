"""The transport map is a bijection, with the Jacobian that it states."""

import numpy as np
import pytest

from ibfu_sweep.engine.mcmc.transport import Transport, stiff_functionals
from ibfu_sweep.engine.solvers.data_space import DataSpace
from tests.contracts.test_solvers import in_weight_space
from tests.support import models

X = np.linspace(0, 1, 6)[:, None]
CHAINS = 5


@pytest.fixture(params=[DataSpace, in_weight_space])
def linear(request, seed):
    """The Gaussian approximation, of a curved simulator with precise data."""
    y, kappa = models.curved(X, np.array([[0.55, 0.35]])), (models.field(0.3, 0.1),) * 2
    model = models.model(X, y, models.curved, np.full(6, 0.005), kappa=kappa, delta=None)
    solver, phi = request.param(model), np.random.default_rng(seed).uniform(-1, 1, (CHAINS, 4))
    tangent = solver.tangent(np.zeros((1, model.size)))
    return [solver.approximate(tangent, model.hyperprior.values(each)) for each in (phi, phi[:1])]


def mapped(linear, count, rng):
    functionals, ratios = stiff_functionals(linear[1], 4, rng)
    assert (ratios > 20).all()
    transport = Transport.along(linear[0], np.tile(functionals[:count], (CHAINS, 1, 1)))
    z = rng.standard_normal(linear[0].mean.shape)
    xi, log_volume, *_ = transport(z)
    straight = linear[0].mean + linear[0].transform(z)
    assert (np.abs(xi - straight).max() > 1e-3) == bool(count)
    return transport, z, xi, log_volume


@pytest.mark.parametrize("count", [0, 1, 4])
def test_its_inverse_undoes_it(linear, count, seed):
    transport, z, xi, _ = mapped(linear, count, np.random.default_rng(seed))
    assert np.allclose(transport.inverse(xi), z, atol=1e-5)


@pytest.mark.parametrize("count", [0, 1, 4])
def test_its_log_determinant_is_that_of_a_numerical_jacobian(linear, count, seed):
    transport, z, _, log_volume = mapped(linear, count, np.random.default_rng(seed))
    columns = [transport(z + h)[0] - transport(z - h)[0] for h in 1e-4 * np.eye(z.shape[1])]
    errors = np.abs(np.linalg.slogdet(np.stack(columns, -1) / 2e-4)[1] - log_volume)
    # The map jumps where its search takes one step more, and one chain may straddle such a place.
    assert np.sort(errors)[-2] < 1e-3
    assert (np.abs(log_volume - linear[0].log_volume).max() > 0.01) == bool(count)
