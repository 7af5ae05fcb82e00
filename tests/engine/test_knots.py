"""Dense curves are reduced to knots, which must not change the answer."""

import numpy as np
import pytest

from ibfu_sweep.engine import curves, knots
from ibfu_sweep.engine.bands import at_data
from ibfu_sweep.engine.distinct_inputs import DistinctInputs
from ibfu_sweep.engine.fit import fit
from ibfu_sweep.engine.hyperprior import LogNormal
from tests.support import laboratories, models


def kinked(x, theta):
    return np.minimum(6 * theta[:, 0] * x[:, 0], 0.5 + theta[:, 1] + 0.3 * x[:, 0])


def measured(rng, points=90, wiggle=0.03):
    """Two specimens on grids of their own, with a discrepancy."""
    index = np.sort(rng.random((2, points)))
    x = np.c_[index.ravel(), np.arange(2).repeat(points)]
    errors = np.concatenate([laboratories.wandering(each, 0.1, 0.3, rng) for each in index])
    y = kinked(x, np.array([[0.52, 0.38], [0.55, 0.41]]).repeat(points, 0)) + 0.01 * errors
    return x, y + wiggle * np.sin(9 * x[:, 0])


def model_of(x, y):
    constant, scatter = models.field(1, 0.1, columns=()), (LogNormal(0.03, 0.5),) * 2
    noise = LogNormal(0.01, 1)
    return models.model(x, y, kinked, kappa=(constant,) * 2, scatter=scatter, along=0, noise=noise)


@pytest.mark.slow
def test_a_kinked_curve_has_the_posterior_and_the_evidence_that_all_its_points_give(
    seed, monkeypatch
):
    (x, y), ess, found = measured(rng := np.random.default_rng(seed)), 200, []
    for few in (150, 180):
        monkeypatch.setattr(curves, "_FEW", few)
        posterior, chains = fit(model_of(x, y), rng, ess, 100 * ess)
        model, draws = posterior.model, posterior.joint(rng)
        assert chains.converged and chains.approximate is None
        assert (len(model.data) < 100) == (few == 150)
        theta = [each.values[:, 0, :1] for each in at_data(model, draws).theta]
        values = np.hstack([draws.phi, *theta, model.data.signal(draws.y)])
        found.append(({"all": (values.mean(0), values.std(0))}, chains.evidence))
    (reduced, its), (whole, exact) = found
    models.assert_agree(reduced, whole, ess / 2)
    assert abs(its.log - exact.log) < 0.5 + 5 * np.hypot(its.error, exact.error)


@pytest.mark.slow
def test_too_few_knots_are_reported(seed, monkeypatch):
    monkeypatch.setattr(knots, "_MOST_KNOTS", 0)
    monkeypatch.setattr(curves, "_FIRST", 0)
    rng = np.random.default_rng(seed)
    x, y = measured(rng, points=400)
    assert "too rough for splines with 14 knots" in fit(model_of(x, y), rng, 20, 300)[1].approximate


@pytest.mark.parametrize("layout", ["even", "logarithmic", "clustered", "repeated", "ragged"])
def test_the_values_determine_the_knots_however_they_lie(layout, seed):
    rng, parts = np.random.default_rng(seed), []
    for specimen, count in enumerate([300, 200, 40, 9, 2, 1]):
        index = {
            "even": np.linspace(0, 1, count),
            "logarithmic": np.geomspace(1e-5, 1, count),
            "clustered": rng.choice([0, 0.1, 0.95], count) + 0.01 * rng.random(count),
            "repeated": rng.random(count).round(2),
            "ragged": rng.uniform(0, 0.5) + rng.uniform(0.05, 0.5) * rng.random(count),
        }[layout]
        parts.append(np.c_[index, np.full(count, specimen)])
    points = rng.permutation(np.vstack(parts))
    found = curves.Curves.of(DistinctInputs.of(points, specimens=True), 0)
    for _ in range(3):
        data = found.data
        cubic = (data.points[:, 0] - 0.3) ** 3 + data.points[:, 1]
        assert data.spread(cubic[None])[0] == pytest.approx(
            (points[:, 0] - 0.3) ** 3 + points[:, 1]
        )
        assert np.linalg.matrix_rank(data.between.matrix.toarray()) == len(data)
        found = found.halved(found.gaps()[::2])
        assert len(found.data) > len(data)
