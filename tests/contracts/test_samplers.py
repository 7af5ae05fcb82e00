"""What every sampler must do. A new one needs a case here: a model that it takes."""

from dataclasses import replace

import numpy as np
import pytest

from ibfu_sweep.engine.hyperprior import InverseGamma
from ibfu_sweep.engine.laplace import initialise
from ibfu_sweep.engine.samplers import interwoven
from ibfu_sweep.engine.samplers.chains import SAMPLERS, sample
from ibfu_sweep.engine.samplers.sampler import Declined, Start, StepInfo
from tests.engine.test_evidence import X, brute_force
from tests.support import models

KINDS = {key: kind for group in SAMPLERS.values() for key, kind in group.items()}
# By the sampler's key: a simulator, and whether its parameters are constant.
CASES = {
    "screened": (models.linear, False),
    "straightened": (models.gently_curved, False),
    "constant": (models.curved, True),
    "interwoven": (models.curved, False),
    "hamiltonian": (models.curved, False),
    "algorithm1": (models.linear, False),
}
ESS = 400


def problem(eta, constant):
    y = eta(X, np.array([[0.6, 0.3]])) + 0.1 * np.cos(2.0 * np.arange(5))
    changes = {"orthogonal": False, "noise": InverseGamma(3.0, 0.06)}
    return y, models.model(X, y, eta, **changes, **({"kappa": None} if constant else {}))


def assert_samples_the_posterior(kind, eta, constant, seed, monkeypatch):
    monkeypatch.setitem(SAMPLERS, "alone", {"alone": kind})
    # On so small a problem, the search would often add regions that only one sampler takes.
    monkeypatch.setattr(initialise, "search_prior", lambda *_: ([], []))
    rng, (y, model) = np.random.default_rng(seed), problem(eta, constant)
    chains = sample(model, rng, ESS, 1000 * ESS, "alone")
    assert chains.converged and 0 < chains.acceptance <= 1
    evidence, error, theta, weights = brute_force(eta, y, constant, None, rng)
    mean = np.tensordot(weights, theta, 1)
    sd = np.sqrt(np.tensordot(weights, (theta - mean) ** 2, 1))
    drawn = model.theta(chains.draws.flat().kappa)[:, model.data.of_row]
    ess = 1 / (1 / chains.ess_min + error**2)
    models.assert_agree({"theta": (drawn.mean(0), drawn.std(0))}, {"theta": (mean, sd)}, ess)
    if chains.evidence is not None:
        assert abs(chains.evidence.log - evidence) < 5 * np.hypot(error, chains.evidence.error)


@pytest.mark.parametrize("key", KINDS)
def test_it_samples_the_exact_posterior(key, seed, monkeypatch):
    assert_samples_the_posterior(KINDS[key], *CASES[key], seed, monkeypatch)


def test_so_does_interweaving_with_its_moves_for_a_curved_ridge(seed, monkeypatch):
    monkeypatch.setattr(interwoven, "TUNING", replace(interwoven.TUNING, curved_below=2))
    assert_samples_the_posterior(KINDS["interwoven"], *CASES["interwoven"], seed, monkeypatch)


def test_a_sampler_that_widens_its_draws_fails(seed, monkeypatch):
    class Wrong(KINDS["screened"]):
        def record(self, state, rng):
            draws = super().record(state, rng)
            return replace(draws, kappa=1.5 * draws.kappa)

    with pytest.raises(AssertionError, match="theta"):
        assert_samples_the_posterior(Wrong, *CASES["screened"], seed, monkeypatch)


@pytest.mark.parametrize("key", KINDS)
@pytest.mark.parametrize("constant", [False, True])
def test_it_takes_a_model_or_says_why_not(key, constant, seed):
    start = Start(problem(models.curved, constant)[1], np.random.default_rng(seed))
    start.chains = 8
    with np.errstate(all="ignore"):
        ready = KINDS[key].warm_up(start)
        if isinstance(ready, Declined):
            assert len(ready.reason.split()) >= 3
            return
        sampler, state = ready
        state, info = sampler.step(state, start.rng)
        draws = sampler.record(state, start.rng)
        kept = draws.map(np.copy)
        sampler.step(state, start.rng)
    assert isinstance(info, StepInfo) and draws.kappa.shape == (8, 2, 4)
    for name, values in vars(draws).items():  # a later step must not change what was recorded
        assert len(values) == 8 and np.array_equal(values, getattr(kept, name)), name


def test_each_reason_for_declining_is_kept(seed, monkeypatch):
    class Frozen(KINDS["screened"]):
        when_stuck = "decline"

        def step(self, state, rng):
            return state, StepInfo(0.0)

        def evidence(self, rng):
            return None

    rng, (_, model) = np.random.default_rng(seed), problem(*CASES["screened"])
    order = {"constant": KINDS["constant"], "frozen": Frozen}
    monkeypatch.setitem(SAMPLERS, "none", order)
    monkeypatch.setitem(SAMPLERS, "last", order | {"screened": KINDS["screened"]})
    chains = sample(model, rng, 100, 100_000, "last")
    assert chains.moves == "screened" and chains.declined == (
        "JointIndependenceSampler: the parameters vary",
        "Frozen: its chains stuck, with 0% of moves accepted",
    )
    with pytest.raises(ValueError, match=r"every sampler declined.*the parameters vary"):
        sample(model, rng, 100, 100_000, "none")
