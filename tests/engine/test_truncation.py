"""Weight space with few weights: it is accurate, or is refined, or says that it is not."""

import numpy as np
import pytest

from ibfu_sweep import load_study
from ibfu_sweep.engine import fit as fitting
from ibfu_sweep.engine import truncation
from ibfu_sweep.engine.laplace.marginal import expand
from ibfu_sweep.engine.laplace.modes import find_modes
from ibfu_sweep.engine.samplers.chains import sample
from ibfu_sweep.engine.solvers.data_space import DataSpace
from ibfu_sweep.engine.solvers.weight_space import WeightSpace
from ibfu_sweep.tasks.draws import pack, unpack
from tests.contracts.test_solvers import at_every_point, in_weight_space
from tests.support import models
from tests.support.studies import fit_here, observations, study_mapping

KAPPA, DELTA = (0.6, 0.15), (0.25, 0.1)
FIXED = {"kappa": (models.field(*KAPPA, 0),) * 2, "delta": models.field(*DELTA, 0)}
SD = np.full(300, 0.05)


def data(seed, wiggle=0.0):
    rng = np.random.default_rng(seed)
    x = rng.random((300, 1))
    x[:20] = x[20:40]  # replicates
    delta = 0.1 * np.cos(9 * x[:, 0]) + wiggle * np.sin(120 * x[:, 0])
    return x, models.linear(x, np.array([[0.7, 0.2]])) + delta + rng.normal(0, SD)


def truncated(model, length, most):
    mixture, bases = np.array([[length], [1.0]]), []
    for field in model.fields:
        given = field.family, field.term.coordinates(model.data.points), mixture
        bases.append(field.basis.truncated(*given, field.basis.pivots(*given, 0, most)))
    return in_weight_space(model.with_bases(bases))


@pytest.mark.parametrize("noise_sd", [None, np.linspace(0.04, 0.08, 300)])
def test_the_marginal_and_its_gradient_are_the_dense_ones(noise_sd, seed):
    model = models.model(*data(seed), noise_sd=noise_sd)
    solvers = DataSpace(model), truncated(model, 0.05, 70)
    phi = np.random.default_rng(seed).uniform(-2, 2, (4, model.hyperprior.size))
    phi += 3 * ~model.hyperprior.is_normal
    found = [expand(each, each.tangent(np.zeros((1, each.model.size))), phi) for each in solvers]
    assert np.allclose(*(np.c_[each.value, each.gradient] for each in found), atol=0.01)


def assert_closed_form(posterior, x, y, rng, ess):
    new, rows = np.array([[0.33], [1.2]]), posterior.model.data.of_row
    old, beyond = at_every_point(posterior, rng), models.bands(*posterior.predict(new, rng))
    joined = {key: np.hstack([old[key][:, rows], beyond[key]]) for key in old}
    expected, _ = models.closed_form(np.vstack([x, new]), y, 0.05**2, [KAPPA] * 2, DELTA, True)
    models.assert_agree(joined, expected, ess)


@pytest.mark.slow
def test_the_posterior_is_the_closed_form_at_old_and_new_inputs(seed):
    (x, y), rng = data(seed), np.random.default_rng(seed)
    model = models.model(x, y, noise_sd=SD, **FIXED)
    found, chains = fitting.fit(model, rng, 2000, 100_000)
    assert isinstance(found.solver, WeightSpace) and found.solver.size < 70
    assert chains.approximate is None
    assert_closed_form(unpack(model, pack(found, chains.ess_min)), x, y, rng, 2000)


def test_bases_that_the_draws_show_to_be_coarse_are_refined(seed, monkeypatch):
    (x, y), rng = data(seed), np.random.default_rng(seed)
    coarse = truncated(model := models.model(x, y, noise_sd=SD, **FIXED), 0.5, 3)
    said, mendable = truncation.shortfall(coarse, sample(coarse, rng, 50, 1000).draws.flat())
    assert "too rough for 9 weights" in said and mendable
    monkeypatch.setattr(truncation, "choose", lambda *_: (coarse, find_modes(coarse, rng)))
    found, chains = fitting.fit(model, rng, 1000, 100_000)
    assert chains.approximate is None
    assert_closed_form(found, x, y, rng, 1000)


@pytest.mark.parametrize("whose", ["data", "simulator"])
@pytest.mark.slow
def test_fine_structure_is_not_taken_for_noise(whose, seed):
    def eta(x, theta):
        return models.linear(x, theta) + (whose == "simulator") * 0.2 * np.sin(120 * x[:, 0])

    model = models.model(*data(seed, wiggle=0.2 * (whose == "data")), eta)
    found, chains = fitting.fit(model, np.random.default_rng(seed), 50, 2000)
    sd = np.sqrt(model.likelihood.scales(model.hyperprior.values(found.draws.phi)))
    # As noise, the wiggle would make it 0.15.
    assert abs(sd.mean() - 0.05) < 5 * sd.std() < 0.02 and chains.approximate is None


@pytest.mark.parametrize("most", [8, 2400])
def test_a_run_says_when_its_weights_cannot_be_enough(most, seed, monkeypatch):
    monkeypatch.setattr(truncation, "_MOST_WEIGHTS", most)
    row, _ = fit_here(load_study(study_mapping(observations=observations(300)), {"seed": seed}))
    assert "too rough" in row["approximate"] if most == 8 else row["approximate"] is None
