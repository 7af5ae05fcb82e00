"""The compiled loops against NumPy, and what happens without them."""

import numpy as np
import pytest

from ibfu_sweep.engine import linalg
from ibfu_sweep.engine.compiled import library
from ibfu_sweep.engine.compiled.surface import Surface
from ibfu_sweep.engine.emulators.curve import CurveEmulator
from ibfu_sweep.engine.emulators.gaussian_process import EmulatorKernel
from ibfu_sweep.engine.emulators.warped import Choice, WarpedGP
from ibfu_sweep.engine.samplers.chains import SAMPLERS, sample
from ibfu_sweep.engine.samplers.interwoven import Interwoven
from ibfu_sweep.engine.samplers.sampler import Start
from tests.contracts.test_emulators import CASES, POINTS, THETA
from tests.support import models, sbc

Y = models.curved(sbc.X, np.array([[0.6, 0.3]])) + 0.05 * np.cos(2.0 * np.arange(8))


def without_loops(monkeypatch):
    monkeypatch.setattr(library, "_load", lambda: "there was no compiler")


@pytest.mark.parametrize("family", ["rbf", "matern52"])
@pytest.mark.parametrize("warped", [False, True])
@pytest.mark.parametrize(("kind", "case"), [(WarpedGP, "gp"), (CurveEmulator, "curve")])
def test_an_emulator_responds_as_in_numpy(kind, case, warped, family, monkeypatch):
    runs = CASES[case][0]._replace(outputs=CASES[case][0].outputs + 3)
    kernel = EmulatorKernel([0.4], [0.5, 0.8], 2.0, 0.7, 1e-4, 1.7, family)
    choice = Choice(kernel, [float(case == "gp"), 2.0, -1.5] if warped else None, warped)
    compiled, theta = kind(choice, runs).at(POINTS), 6 * THETA - 2  # past both ends of the runs
    without_loops(monkeypatch)
    plain = kind(choice, runs).at(POINTS)
    assert isinstance(compiled, Surface) and not isinstance(plain, Surface)
    expected = [*plain.moments(theta), plain.linearise(theta)[1]]
    monkeypatch.undo()
    found = [*compiled.moments(theta), compiled.linearise(theta)[1]]
    for ours, theirs in zip(found, expected, strict=True):
        assert np.allclose(ours, theirs, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("size", [1, 3, 4, 9, 30])
def test_factors_and_solutions_are_lapacks(size, seed):
    rng = np.random.default_rng(seed)
    roots, vectors = rng.standard_normal((3, size, size + 2)), rng.standard_normal((3, size))
    matrices = roots @ roots.mT
    expected = np.linalg.cholesky(matrices)
    matrices[2, -1, -1] = -1
    found = linalg.cholesky(matrices)
    assert np.allclose(found[:2], expected[:2]) and np.isnan(found[2]).all()
    for transposed, matrix in [(False, expected), (True, expected.mT)]:
        solved = linalg.solve(expected, vectors, transposed=transposed)
        assert np.allclose(linalg.times(matrix, solved), vectors)


@pytest.mark.slow
def test_without_them_a_slower_sampler_gives_the_same_posterior(seed, monkeypatch):
    def fitted():
        model = models.model(sbc.X, Y, sbc.emulator(), noise=sbc.NOISE)
        chains = sample(model, np.random.default_rng(seed), 400, 100_000)
        theta = model.theta(chains.draws.flat().kappa)
        return chains, {"theta": (theta.mean(0), theta.std(0))}

    quick, expected = fitted()
    without_loops(monkeypatch)
    monkeypatch.setitem(SAMPLERS, "fast", dict(list(SAMPLERS["fast"].items())[-2:]))
    slow, found = fitted()
    assert (quick.moves, slow.moves) == ("interwoven", "hamiltonian")
    assert slow.declined == ("Interwoven: there was no compiler",)
    models.assert_agree(found, expected, 200)
    error = np.hypot(quick.evidence.error, slow.evidence.error)
    assert abs(quick.evidence.log - slow.evidence.log) < 5 * error


def test_what_a_simulator_raises_passes_through_them(seed):
    def eta(x, theta):
        if broken:
            raise RuntimeError("the solver diverged")
        return models.curved(x, theta)

    broken, rng = False, np.random.default_rng(seed)
    with np.errstate(all="ignore"):
        sampler, state = Interwoven.warm_up(Start(models.model(sbc.X, Y, eta), rng))
    broken = True
    with pytest.raises(RuntimeError, match="diverged"):
        sampler.step(state, rng)
