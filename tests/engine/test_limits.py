"""The paper's appendix: y = theta0 + kappa + delta + noise, and the limit of no data."""

import numpy as np
import pytest

from ibfu_sweep.engine.bands import at_data
from ibfu_sweep.engine.samplers.chains import sample
from ibfu_sweep.engine.solvers.data_space import DataSpace
from tests.support import models

X, Y = np.linspace(0, 1, 7)[:, None], np.array([0.9, 0.7, 0.8, 0.4, 0.3, 0.5, 0.6])
KAPPA, DELTA, ESS = (0.6, 0.2), (0.2, 0.1), 3000


def fitted(seed, noise_sd, spread, with_delta):
    model = models.model(
        X,
        Y,
        lambda x, theta: theta[:, 0],
        np.full(len(X), noise_sd),
        theta0=np.array([0.5]),
        kappa=(models.field(*KAPPA, spread),),
        delta=models.field(*DELTA, spread) if with_delta else None,
        orthogonal=False,
    )
    draws = sample(DataSpace(model), np.random.default_rng(seed), ESS, 100 * ESS).draws.flat()
    bands = models.bands(at_data(model, draws))
    return {key: [c[model.data.of_row] for c in band] for key, band in bands.items()}, draws


@pytest.mark.parametrize("with_delta", [False, True])
def test_the_closed_forms(with_delta, seed):
    priors = {0: models.kernel(X, *KAPPA), "delta": models.kernel(X, *DELTA) * with_delta}
    inverse = np.linalg.inv(sum(priors.values()) + 0.05**2 * np.eye(len(X)))
    expected = {
        key: (0.5 * (key == 0) + k @ inverse @ (Y - 0.5), np.diag(k - k @ inverse @ k) ** 0.5)
        for key, k in priors.items()
    }
    models.assert_agree(fitted(seed, 0.05, 0, with_delta)[0], expected, ESS)


@pytest.mark.parametrize("spread", [0, 0.4])
def test_as_the_data_vanish_the_prior_returns(spread, seed):
    found, draws = fitted(seed, 1e4, spread, True)
    wider = np.exp(spread**2)  # a lognormal sigma makes each field a mixture of Gaussians
    expected = {0: (0.5, KAPPA[1] * wider), "delta": (0, DELTA[1] * wider)}
    models.assert_agree(found, expected, ESS / (1 + 2 * bool(spread)))  # and heavy-tailed
    assert (np.abs(draws.phi.mean(0)) < 5 / np.sqrt(ESS)).all()
    assert np.allclose(draws.phi.std(0), 1, atol=5 / np.sqrt(ESS))
