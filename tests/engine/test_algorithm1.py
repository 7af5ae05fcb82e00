"""The paper's Algorithm 1 and the fast sampler, which share no move, against each other."""

import numpy as np
import pytest

import ibfu_sweep
from ibfu_sweep.engine.bands import at_data
from ibfu_sweep.engine.emulators.gaussian_process import EmulatorKernel, GaussianProcess
from ibfu_sweep.engine.fit import fit
from ibfu_sweep.engine.hyperprior import InverseGamma
from tests.support import models
from tests.support.studies import study_mapping

X = np.array([0.0, 0.25, 0.25, 0.5, 0.8, 1.0])[:, None]
Y = models.curved(X, np.array([[0.6, 0.3]])) + 0.1 * np.cos(2.0 * np.arange(6))
ESS = 300


def uncertain_emulator():
    design = np.random.default_rng(0).random((12, 3))
    kernel = EmulatorKernel((0.5,), (1.0, 1.0), slope=1.0, curve=0.1, nugget=1e-6, variance=0.3)
    return GaussianProcess(
        kernel, design[:, :1], design[:, 1:], models.curved(design, design[:, 1:])
    )


CASES = {
    "ibfu": {},
    "ib": {"delta": None, "orthogonal": False},
    "koh": models.KOH | {"orthogonal": False},
    "emulated": {"simulator": uncertain_emulator()},
    "two outputs": {"simulator": models.two_outputs, "known": np.zeros(2, dtype=bool)},
    "correlated": {"simulator": models.linear, "noise_sd": 0.02 * (np.eye(6) + 0.5)},
    "student, censored and emulated": {
        "simulator": uncertain_emulator(),
        "nu": 3,
        "sides": np.array([1, 0, 1, 0, -1, 0]),
    },
    "along a curve": {"along": 0},
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_it_agrees_with_the_fast_sampler(case, seed):
    changes = {"simulator": models.curved, "noise": InverseGamma(6.0, 0.1)} | CASES[case]
    x = np.c_[X, [0, 0, 1, 1, 0, 1]] if case == "two outputs" else X
    y = models.two_outputs(x, np.array([[0.6, 0.3]])) + 0.1 if case == "two outputs" else Y
    model, rng = models.model(x, y, **changes), np.random.default_rng(seed)
    plain, fast = (fit(model, rng, ESS, 1000 * ESS, each)[1] for each in ("algorithm1", "fast"))
    assert plain.converged and fast.converged
    plain, fast = plain.draws.flat(), fast.draws.flat()
    models.assert_agree(*(models.bands(at_data(model, each)) for each in (plain, fast)), ESS / 2)
    gap = np.abs(plain.phi.mean(0) - fast.phi.mean(0))
    assert (gap < 5 * fast.phi.std(0) / np.sqrt(ESS / 2)).all()


@pytest.mark.slow
def test_a_study_can_ask_for_it_and_is_told_when_it_falls_short(tmp_path):
    overrides = {"sampler.algorithm": "algorithm1", "sampler.max_draws": 300}
    results = ibfu_sweep.fit(ibfu_sweep.load_study(study_mapping(), overrides), tmp_path)
    assert results.runs[["moves", "converged"]].to_numpy().tolist() == [["algorithm1", False]]
    assert any(note.startswith("Not converged") for note in results.warnings)
