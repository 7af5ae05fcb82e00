"""Under Student's t, a value far from the rest may be wild, or may be a narrow feature."""

import numpy as np
import pytest

from ibfu_sweep.engine.fit import fit
from ibfu_sweep.engine.hyperprior import LogNormal
from ibfu_sweep.engine.preparation import Prepared
from ibfu_sweep.engine.samplers.chains import sample
from tests.support import models

X = np.linspace(0, 1, 41)[:, None]
PLAIN = models.linear(X, np.array([[0.5, 0.4]]))


def with_peak(height, width):
    y = np.random.default_rng(1).normal(PLAIN, 0.005)
    y += height * np.exp(-0.5 * ((X[:, 0] - 0.5) / width) ** 2)
    return models.model(X, y, nu=4, delta=models.field(0.15, 0.05, 0.8), noise=LogNormal(0.02, 1.5))


def fitted(height, width, seed):
    """The share of the peak, at the middle point, that each draw follows, and the chains."""
    posterior, chains = fit(with_peak(height, width), np.random.default_rng(seed), 50, 1500)
    return (posterior.model.data.signal(posterior.draws.y)[:, 20] - PLAIN[20]) / height, chains


@pytest.mark.parametrize("height", [0.4, -1000])
def test_a_lone_value_is_ignored_however_wild(height, seed):
    followed, chains = fitted(height, 0.001, seed)
    assert abs(np.median(followed) * height) < 0.01 and chains.approximate is None


@pytest.mark.slow
def test_a_peak_that_several_values_show_is_followed(seed):
    followed, chains = fitted(0.4, 0.04, seed)
    assert np.median(followed) == pytest.approx(1, abs=0.05) and chains.approximate is None


def test_where_either_reading_may_hold_draws_of_one_alone_are_called_approximate(seed):
    rng = np.random.default_rng(seed)
    prepared = Prepared.of(with_peak(0.1, 0.025), rng)
    point, best, rival = prepared.dispute
    assert abs(prepared.exact.data.points[point, 0] - 0.5) < 0.03 and abs(best - rival) > 0.03
    draws = sample(prepared.solver, rng, 10, 300, modes=prepared.modes).draws.flat()
    draws.y[:, point] = best
    assert "may be wild or may be real" in prepared.shortfall(draws)[0]
    draws.y[::10, point] = rival
    assert prepared.shortfall(draws)[0] is None
