"""Folds, predictive scores, leave-one-out and the recommendation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import integrate, stats

from ibfu_sweep import InputError, load_study
from ibfu_sweep.scoring.folds import split
from ibfu_sweep.scoring.loo import leave_one_out, loo_scores
from ibfu_sweep.scoring.predictive import (
    cv_scores,
    error_of_sum,
    independent_groups,
    score_error,
    score_log_mixture,
    score_mixture,
)
from ibfu_sweep.scoring.recommendation import divergences, paired_ties
from ibfu_sweep.scoring.smoothing import smooth
from ibfu_sweep.study.schema import CvSection
from ibfu_sweep.tasks.context import Context
from ibfu_sweep.tasks.fold import FoldTask
from tests.support.studies import observations, study_mapping

TWICE = pd.concat([observations(10, 0), observations(10, 1)], ignore_index=True)


def folds_of(study, cv, only=None):
    settings, context = replace(study.settings(), cv=cv), Context(study.problem)
    numbers = range(len(split(study.problem, cv))) if only is None else [only]
    tables = [FoldTask(settings, k).run(context)[0].table("folds").to_pandas() for k in numbers]
    return pd.concat(tables).sort_values("site", ignore_index=True)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"scheme": "loo"}, [[i] for i in range(10)]),
        ({"scheme": "block", "folds": 3}, [[0, 1, 2, 3], [4, 5, 6], [7, 8, 9]]),
        ({"scheme": "extrapolate"}, [[8, 9]]),
        ({"scheme": "extrapolate", "end": "low", "share": 0.3}, [[0, 1, 2]]),
    ],
)
def test_schemes_keep_replicates_together(keys, expected):
    folds = split(load_study(study_mapping(observations=TWICE)).problem, CvSection(**keys))
    assert [fold.tolist() for fold in folds] == [[*each, *np.add(each, 10)] for each in expected]


@pytest.mark.parametrize(("count", "folds"), [(10, 5), (5, 5), (3, 3)])
def test_kfold_holds_out_each_observation_once(count, folds):
    twice = pd.concat([observations(count)] * 2)
    problem = load_study(study_mapping(observations=twice), {"problem.keep_copies": True}).problem
    found = split(problem, CvSection())
    assert len(found) == folds and sorted(np.concatenate(found)) == list(range(2 * count))
    assert all(set(fold % count) == set(fold[fold < count]) for fold in found)


def test_impossible_splits_are_explained():
    with pytest.raises(InputError, match="two or more distinct"):
        split(load_study(study_mapping(observations=observations(1))).problem, CvSection())
    with pytest.raises(InputError, match="Did you mean 'x'"):
        split(load_study(study_mapping()).problem, CvSection(scheme="block", input="xx"))


@pytest.mark.parametrize("truth", [None, TWICE.assign(a=1, b=1, delta=0)])
def test_a_held_out_value_cannot_reach_its_own_prediction(truth):
    changed = TWICE.assign(y=TWICE["y"].mask(TWICE["x"] == 1, 1e6))
    one, other = (
        folds_of(
            load_study(study_mapping(observations=table, truth=truth)), CvSection(scheme="loo"), 9
        )
        for table in (TWICE, changed)
    )
    assert other["observed"].tolist() == [1e6] * 2
    pd.testing.assert_frame_equal(one[["mean", "sd"]], other[["mean", "sd"]], check_exact=True)


@pytest.mark.parametrize("repeats", [1, 10])
def test_a_scores_monte_carlo_error_is_its_scatter_between_samples(repeats, seed):
    """Weighted draws of one mean for three values. A chain that sticks repeats each of them."""
    rng, observed, found = np.random.default_rng(seed), np.array([0.5, 1.5, 1.0]), []
    for _ in range(samples := 400):
        means = rng.normal(0, 1.5, 300).repeat(repeats)
        weights = stats.norm.pdf(means) / stats.norm.pdf(means, 0, 1.5)
        weights, logs = weights[None] / weights.sum(), -0.5 * (observed - means[:, None]) ** 2
        error = score_error(logs, weights, np.arange(len(means)) // repeats)
        found.append([np.log(weights @ np.exp(logs)).sum(), error.item()])
    totals, errors = np.transpose(found)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(totals.std(), rel=5 / np.sqrt(2 * samples))


def test_a_mixtures_scores_are_its_integrals():
    means, sds = np.repeat([[0.0], [2.0]], 5000, 0), np.repeat([[1.0], [0.5]], 5000, 0)
    scores = score_mixture(np.array([0.7]), means, sds)
    parts = stats.norm([0, 2], [1, 0.5])
    below = integrate.quad(lambda t: parts.cdf(t).mean() ** 2, -10, 0.7)[0]
    above = integrate.quad(lambda t: parts.sf(t).mean() ** 2, 0.7, 10)[0]
    assert scores["crps"] == pytest.approx(below + above, abs=5 * 0.3 / np.sqrt(80_000))
    assert scores["log_density"] == pytest.approx(np.log(parts.pdf(0.7).mean()))
    assert scores["quantile"] == pytest.approx(parts.cdf(0.7).mean())
    assert scores["sd"] == pytest.approx(np.sqrt(1 + 0.625))


def test_the_scores_of_a_run():
    problem = load_study(study_mapping()).problem
    folds = pd.DataFrame(
        {"site": range(4), "x_x": range(4), "observed": 1.0, "mean": [1.1, 0.9, 1.1, 0.9]}
    ).assign(output="y", log_density=[1, 2, 3, 6.0], crps=0.5, quantile=[0.5, 0.1, 0.9, 0.99])
    scores = cv_scores(problem, folds)
    assert scores["cv_nrmse"] == pytest.approx(0.1 / np.ptp(problem.observations.y))
    assert (scores["cv_elpd"], scores["cv_elpd_se"]) == pytest.approx((12, 2 * np.sqrt(14 / 3)))
    assert (scores["cv_coverage_50"], scores["cv_coverage_95"]) == (0.25, 0.75)


def test_replicates_do_not_shrink_a_standard_error():
    terms, x = np.array([1.0, 2, 6]), np.arange(3.0)[:, None]
    repeated = error_of_sum(np.tile(terms, 4), np.tile(x, (4, 1)))
    assert repeated == pytest.approx(4 * error_of_sum(terms, x))


def test_smoothing_is_arvizs_and_finds_a_heavy_tail(seed):
    ratios = np.random.default_rng(seed).exponential(size=(2, 20_000)) * [[0.2], [1.2]]
    weights, pareto_k = smooth(ratios)
    assert pareto_k[0] < 0.7 < pareto_k[1]
    # Some versions of ArviZ take log weights, and others their negatives.
    rising, _ = array_stats.psislw(np.linspace(0, 1, 200))
    theirs, their_k = array_stats.psislw(np.sign(rising[-1] - rising[0]) * ratios)
    assert pareto_k == pytest.approx(their_k, abs=1e-3)
    assert np.allclose(weights, np.exp(theirs), rtol=0.01)


def test_a_mixture_in_logs_is_scored_in_the_outputs_units():
    observed, truth = np.array([2.0]), stats.lognorm(0.3, scale=np.exp(0.5))
    scores = score_log_mixture(observed, np.full((4, 1), 0.5), np.full((4, 1), 0.3))
    grid, step = np.linspace(0, 20, 200_000, retstep=True)
    crps = step * ((truth.cdf(grid) - (grid >= 2)) ** 2).sum()
    exact = [truth.mean(), truth.std(), truth.logpdf(2), crps, truth.cdf(2)]
    assert np.concatenate(list(scores.values())) == pytest.approx(exact, rel=0.02)


def from_one_fit(study):
    fit, _ = Context(study.problem).fit(study.problem, study.settings())
    left_out = leave_one_out(study.problem, fit.model, fit.draws, fit.draws.rows)
    return left_out(np.arange(len(fit.draws.phi))), fit


LOGGED = {"simulator": lambda x, theta: np.exp(theta[:, 0] + theta[:, 1] * x[:, 0] - 1)}
LOGGED |= {"log_output": True}


def curved(x, theta):
    return theta[:, 0] ** 2 + np.sin(theta[:, 1] * x[:, 0])


@pytest.mark.parametrize("changes", [{}, {"noise_sd": 0.03}, {"simulator": curved}, LOGGED])
@pytest.mark.slow
def test_leave_one_out_from_one_fit_agrees_with_refits(changes, seed):
    overrides = {"seed": seed, "sampler.min_ess": 1000, "model.orthogonal": False}
    study = load_study(study_mapping(observations=TWICE, **changes), overrides)
    cheap, _ = from_one_fit(study)
    for site in (2, 5, 6):
        refit = folds_of(study, CvSection(scheme="loo"), site)
        rows = refit["site"]
        assert cheap.pareto_k[site] < 0.7
        # Each side has the error of some 500 independent draws.
        assert (np.abs(cheap.mean[rows] - refit["mean"]) < 5 * refit["sd"] / np.sqrt(250)).all()
        assert np.allclose(cheap.log_density[rows], refit["log_density"], atol=5 / np.sqrt(250))


@pytest.mark.parametrize(
    ("count", "outlier", "reliable"), [(40, 0, True), (5, 0, False), (40, 3, False)]
)
@pytest.mark.slow
def test_leave_one_out_is_flagged_where_one_site_matters_too_much(count, outlier, reliable, seed):
    observed = observations(count)
    observed.loc[2, "y"] += outlier
    study = load_study(
        study_mapping(observations=observed), {"seed": seed, "sampler.min_ess": 3000}
    )
    left_out, fit = from_one_fit(study)
    scores = loo_scores(study.problem, fit.model, [left_out], len(fit.draws.phi))
    assert scores["loo_reliable"] == reliable


def test_a_tie_is_judged_by_the_paired_difference():
    """The groups differ so much that each total has a standard error of 27."""
    groups, wobble = np.array([0, -5, -30, -2, -11.0]), np.array([1, -1, 1, -1, 0.0])
    gains = np.array([groups, groups - 0.3, groups - 0.3 + wobble, groups - 3 + wobble])
    assert paired_ties(gains).tolist() == [True, False, True, False]
    assert paired_ties(gains[:, :1]).all()


def test_the_groups_of_a_standard_error_are_those_that_were_held_out():
    observed = observations(12).assign(w=np.arange(12) % 3)
    problem = load_study(study_mapping(observations=observed, inputs=["x", "w"])).problem
    folds = {"x_x": observed["x"], "x_w": observed["w"], "fold": np.arange(12) // 3}
    schemes = [CvSection(), CvSection(by="w"), CvSection(scheme="block", input="x", folds=4)]
    assert [independent_groups(problem, folds, cv).max() + 1 for cv in schemes] == [12, 3, 4]


def test_the_run_nearest_to_the_average_is_neither_an_extreme_nor_too_narrow():
    means, sds = np.array([[-1, 0, 0, 1.0]]).T, np.array([[1, 0.3, 1.2, 1]]).T
    found = divergences([(means, sds)], np.full(4, 0.25))
    whole = np.mean(sds**2 + means**2)
    assert found.argmin() == 2
    assert found[0] == pytest.approx(0.5 * (whole - np.log(whole)))


def test_weights_score_as_repeated_draws_do(seed):
    rng, observed = np.random.default_rng(seed), np.array([1.3, 2.0])
    means, sds, counts = (
        rng.normal(0.5, 0.3, (4000, 2)),
        np.full((4000, 2), 0.2),
        np.ones(4000, int),
    )
    counts[means[:, 0] > 0.5] = 3
    for mixture in (score_mixture, score_log_mixture):
        weighted = mixture(observed, means, sds, counts[None] / counts.sum())
        for name, values in mixture(
            observed, means.repeat(counts, 0), sds.repeat(counts, 0)
        ).items():
            assert weighted[name][0] == pytest.approx(values, rel=0.05 if name == "crps" else 1e-9)
