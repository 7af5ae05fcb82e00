"""The low-rank reduction, against the dense solver."""

from dataclasses import replace

import numpy as np
import pytest
from ibfu_sweep.engine.laplace.linearisation import Linearisation, expand
from ibfu_sweep.engine.low_rank import LowRank, reductions
from ibfu_sweep.engine.mcmc.whitening import Whitening

from ibfu_sweep.engine.bands import at_data
from ibfu_sweep.engine.fit import fit
from ibfu_sweep.engine.samplers.chains import sample
from ibfu_sweep.tasks.draws import pack, unpack
from tests.support import models

KAPPA, DELTA = (0.6, 0.15), (0.25, 0.1)


def data(seed, eta=models.linear, count=300, wiggle=0.0):
    rng = np.random.default_rng(seed)
    x = rng.random((count, 1))
    x[:20] = x[20:40]  # replicates
    delta = 0.1 * np.cos(9 * x[:, 0]) + wiggle * np.sin(400 * x[:, 0])
    return x, eta(x, np.array([[0.7, 0.2]])) + delta + 0.05 * rng.standard_normal(count)


@pytest.mark.parametrize("noise_sd", [None, np.linspace(0.04, 0.08, 300)])
def test_the_marginal_and_its_gradient_are_the_dense_ones(noise_sd, seed):
    whole = models.model(*data(seed), noise_sd=noise_sd)
    reduced = LowRank.at(whole, 0.05).reduced
    assert len(reduced.data) < 70
    phi = np.random.default_rng(seed).uniform(-2, 2, (4, whole.hyperprior.size))
    phi[:, -1] += 3 * (noise_sd is None)
    found = []
    for model in (whole, reduced):
        tangent = Linearisation.tangent(model, np.zeros((1, 2, len(model.data))))
        value = Whitening.build(model, tangent, phi).log_marginal + model.log_constant
        found.append(np.column_stack([value, expand(model, tangent, phi).gradient]))
    assert np.allclose(*found, atol=0.01)


def test_the_posterior_is_the_closed_form_at_old_and_new_inputs(seed):
    (x, y), new, rng = data(seed), np.array([[0.33], [1.2]]), np.random.default_rng(seed)
    fixed = {"kappa": (models.field(*KAPPA, 0),) * 2, "delta": models.field(*DELTA, 0)}
    model = models.model(x, y, noise_sd=np.full(300, 0.05), **fixed)
    found, chains = fit(model, rng, 2000, 100_000)
    assert found.reduction
    restored = unpack(model, pack(found, chains.ess_min))
    old = models.bands(at_data(model, found.joint(rng)))
    beyond = models.bands(*restored.predict(new, rng))
    rows = model.data.of_row
    joined = {key: [np.append(old[key][i][rows], beyond[key][i]) for i in (0, 1)] for key in old}
    expected, _ = models.closed_form(np.vstack([x, new]), y, 0.05**2, [KAPPA] * 2, DELTA, True)
    models.assert_agree(joined, expected, 2000)


def test_constant_parameters_of_a_curved_simulator_agree_with_the_dense_sampler(seed):
    model = models.model(*data(seed, models.curved, 180), models.curved, kappa=None)
    rng = np.random.default_rng(seed)
    reduced, dense = fit(model, rng, 300, 30_000)[0], sample(model, rng, 300, 30_000)
    assert reduced.reduction
    both = (models.bands(at_data(model, each)) for each in (reduced.joint(rng), dense.draws.flat()))
    models.assert_agree(*both, 150)


def test_it_is_refined_where_the_data_are_finer_than_the_nodes(seed):
    model = models.model(*data(seed, wiggle=0.2))
    # The kernel at length l holds frequencies up to about 7 / l.
    assert all(each.length < 2 * 7 / 400 for each in reductions(model))
    assert not LowRank.at(model, 0.05).leaves_only_noise()


def test_it_is_inaccurate_where_the_simulator_or_a_draw_is_finer(seed):
    def rough(x, theta):
        return models.linear(x, theta) + 0.1 * np.sin(400 * x[:, 0])

    rng, smooth = np.random.default_rng(seed), LowRank.at(models.model(*data(seed)), 0.05)
    draws = sample(smooth.reduced, rng, 50, 1000).draws.flat()
    assert smooth.is_accurate(draws)
    assert not smooth.is_accurate(replace(draws, phi=draws.phi - 6 * np.eye(7)[2]))
    assert not LowRank.at(models.model(*data(seed), rough), 0.05).is_accurate(draws)
