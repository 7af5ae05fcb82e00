"""What every sampler must do. Each takes every model, and starts from the real search for modes."""

from dataclasses import replace

import numpy as np
import pytest

from ibfu_sweep.engine.hyperprior import InverseGamma
from ibfu_sweep.engine.samplers.chains import SAMPLERS, sample
from ibfu_sweep.engine.samplers.sampler import Start
from ibfu_sweep.engine.solvers.data_space import DataSpace
from tests.engine.test_evidence import X, brute_force
from tests.support import models

# A simulator, and whether its parameters are constant.
CASES = {
    "linear": (models.linear, False),
    "gently curved": (models.gently_curved, False),
    "curved": (models.curved, False),
    "constant": (models.curved, True),
}
KEYS = [pytest.param(key, marks=() if key == "fast" else pytest.mark.slow) for key in SAMPLERS]
ESS = 400


def problem(eta, constant):
    y = eta(X, np.array([[0.6, 0.3]])) + 0.1 * np.cos(2.0 * np.arange(5))
    changes = {"orthogonal": False, "noise": InverseGamma(3.0, 0.06)}
    return y, models.model(X, y, eta, **changes, **(models.KOH if constant else {}))


def assert_samples_the_posterior(key, eta, constant, seed):
    rng, (y, model) = np.random.default_rng(seed), problem(eta, constant)
    chains = sample(DataSpace(model), rng, ESS, 1000 * ESS, key)
    assert chains.converged and 0 < chains.acceptance <= 1
    evidence, error, theta, weights = brute_force(eta, y, constant, None, rng)
    mean = np.tensordot(weights, theta, 1)
    sd = np.sqrt(np.tensordot(weights, (theta - mean) ** 2, 1))
    drawn = model.theta(chains.draws.flat().kappa)[:, model.data.of_row]
    ess = 1 / (1 / chains.ess_min + error**2)
    models.assert_agree({"theta": (drawn.mean(0), drawn.std(0))}, {"theta": (mean, sd)}, ess)
    if chains.evidence is not None:
        assert abs(chains.evidence.log - evidence) < 5 * np.hypot(error, chains.evidence.error)


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize("case", CASES)
def test_it_samples_the_exact_posterior(key, case, seed):
    assert_samples_the_posterior(key, *CASES[case], seed)


def test_a_sampler_that_widens_its_draws_fails(seed, monkeypatch):
    class Wrong(SAMPLERS["fast"]):
        def record(self, state):
            draws = super().record(state)
            return replace(draws, kappa=1.5 * draws.kappa)

    monkeypatch.setitem(SAMPLERS, "wrong", Wrong)
    with pytest.raises(AssertionError, match="theta"):
        assert_samples_the_posterior("wrong", *CASES["linear"], seed)


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize("case", ["curved", "constant"])
def test_a_later_step_leaves_what_was_recorded(key, case, seed):
    model = problem(*CASES[case])[1]
    start = Start(DataSpace(model), np.random.default_rng(seed))
    with np.errstate(all="ignore"):
        sampler = SAMPLERS[key](start)
        state, acceptance = sampler.step(sampler.warm_up())
        draws = sampler.record(state)
        kept = draws.map(np.copy)
        sampler.step(state)
    assert 0 <= acceptance <= 1 and draws.kappa.shape == (start.chains, model.size)
    assert sampler.moves and (sampler.declined is None or len(sampler.declined.split()) >= 3)
    for name, values in vars(draws).items():
        assert len(values) == start.chains and np.array_equal(values, getattr(kept, name)), name
