"""Verdicts, structure, contributions and effects, on problems whose answers are known."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ibfu_sweep import load_study
from ibfu_sweep.engine.bands import Band
from ibfu_sweep.scoring.averaging import mixture, supported
from ibfu_sweep.scoring.contributions import contributions, directions
from ibfu_sweep.scoring.effects import effects
from ibfu_sweep.scoring.influence import CONFLICT, DATA, PRIOR, influence, judged, verdicts
from ibfu_sweep.tasks.context import Context
from tests.support import structures
from tests.support.studies import study_mapping

X = np.linspace(0, 1, 15)


def fitted(seed, y, simulator, overrides=None):
    mapping = study_mapping(
        observations=pd.DataFrame({"x": X, "y": y}),
        simulator=simulator,
        noise_sd=0.02,
        output_scale=1.0,
    )
    study = load_study(mapping, {"seed": seed, "sampler.min_ess": 1500} | (overrides or {}))
    return study.problem, Context(study.problem).fit(study.problem, study.settings())[0]


def only_a(x, theta):
    return theta[:, 0] + 1e-5 * theta[:, 1] * x[:, 0]


def measured(seed, level, overrides=None):
    problem, fit = fitted(seed, level + 0 * X, only_a, overrides)
    rng = np.random.default_rng(seed)
    table = influence(problem, fit, fit.joint(rng), rng)
    return table.assign(movement=np.nan, movement_supported=np.nan)


@pytest.mark.parametrize(("level", "verdict"), [(1.1, DATA), (4.0, CONFLICT)])
def test_verdicts(level, verdict, seed):
    found = verdicts(judged(measured(seed, level, {"model.method": "ib"})))
    assert found.set_index("field")["verdict"].to_dict() == {"a": verdict, "b": PRIOR}


def test_a_field_that_moves_across_the_sweep_is_prior_driven(seed):
    table = measured(seed, 1.1, {"model.method": "ib"}).assign(movement_supported=2.0)
    assert set(judged(table)["verdict"]) == {PRIOR}


def test_the_measures_of_a_conjugate_normal(seed):
    """A constant with prior sd 0.2, seen 15 times with sd 0.02."""
    fixed = {f"prior.kappa_{key}_spread": 0 for key in ("length", "sigma")}
    a = measured(seed, 1.3, fixed | {"model.method": "ib", "prior.kappa_length": 1e4}).iloc[0]
    contraction = 1 - 1 / (1 + 15 * 0.2**2 / 0.02**2)
    assert a["contraction"] == pytest.approx(contraction, abs=2e-4)
    assert a["shift"] == pytest.approx(1.5 * contraction, rel=0.02)
    assert a["likelihood_sensitivity"] == pytest.approx(np.log(2) / 2, abs=5 * 1.3 / 1500**0.5)
    assert a["prior_sensitivity"] == 0


@pytest.mark.slow
def test_which_terms_are_needed_is_seldom_misjudged(seed):
    marks = pd.Series(
        mark
        for number, active in enumerate(structures.TRUTHS.values())
        for mark in structures.answers(active, [seed, number]).values()
    )
    # Of 15 answers, about 13 are right, with an sd of 1.3, and the rest are undecided.
    assert (marks == "wrong").sum() <= 2 and (marks == "right").sum() >= 7


def test_contributions_add_up_and_directions_are_named(seed):
    problem, fit = fitted(seed, 1.3 + 0.1 * np.cos(2 * np.pi * X), only_a)
    rng = np.random.default_rng(seed)
    table = contributions(problem, fit.thinned(200), X[:, None], rng)
    assert np.allclose(table[["anchor", "kappa", "delta", "emulator"]].sum(axis=1), table["total"])
    assert np.allclose(table.filter(like="_share").sum(axis=1), 1)
    assert np.allclose(table["kappa"], 0.3, atol=0.05) and np.allclose(
        table["anchor"], 1, atol=1e-4
    )
    assert np.allclose(table["delta"], 0.1 * np.cos(2 * np.pi * X), atol=0.05)
    leading = directions(problem, fit.model).query("loading > 0.99")
    assert leading[["parameter", "determined"]].to_numpy().tolist() == [["a", True], ["b", False]]
    assert leading["singular_value"].iloc[0] == pytest.approx(2 * 15**0.5)


def test_effects_are_the_analysis_of_variance():
    grid = pd.DataFrame(itertools.product([-1, 1], repeat=3), columns=["a", "b", "c"])
    values = grid.eval("2 * a + b * c + a * b * c").to_numpy()[:, None] * [1.0, 3.0]
    found = effects(grid, values)
    shares = found.set_index("term")["share"]
    assert shares[shares > 1e-9].to_dict() == pytest.approx(
        {"a": 4 / 6, "b \N{MULTIPLICATION SIGN} c": 1 / 6, "the rest": 1 / 6}
    )
    assert found["balanced"].all() and not effects(grid[1:], values[1:])["balanced"].any()


def test_an_averaged_band_is_the_mixtures():
    means, sds, weights = np.array([[0.0], [4]]), np.array([[1.0], [0.5]]), np.array([0.75, 0.25])
    band = mixture(Band(means, sds, means - 1.96 * sds, means + 1.96 * sds), 4 * weights)
    assert (band.mean[0], band.sd[0] ** 2) == pytest.approx((1, 0.75 + 0.0625 + 3))
    ends = weights @ stats.norm.cdf(np.concatenate(band[2:]), means, sds)
    assert ends == pytest.approx([0.025, 0.975], abs=1e-4)
    assert supported(np.array([-100.0, -104, -110])).tolist() == [True, True, False]
