"""Priors, drift and constraints, against closed forms and brute force in the user's units."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import ibfu_sweep
from tests.support import models
from tests.support.studies import command

SEEN = 8  # of the points. The rest are new.
POINTS = pd.DataFrame(
    {
        "u": [0, 0, 1, 1, 2, 3, 4, 4, 1, 2.5, 5],
        "v": [10, 20, 10, 15, 20, 15, 10, 20, 20, 12, 15.0],
    }
)
X = POINTS.to_numpy()
SCALED = (X - [0, 10]) / [4, 10]
SLOPES = np.c_[np.ones(len(X)), X[:, 0] / 4, np.cos(X[:, 1] / 4)]
Y = (SLOPES @ [1.2, 0.9, 1.1] + 0.1 * np.cos(2.0 * np.arange(len(X))))[:SEEN]
NOISE, SCALE, ESS = 0.15, 2.0, 1000
FIXED = {"kappa_length": 0.6, "kappa_sigma": 0.1, "delta_length": 0.4, "delta_sigma": 0.05}
FIXED |= {f"{key}_spread": 0 for key in FIXED}
PLAIN = {"range": [0, 2], "best": 1}


def eta(x, theta):
    return theta[:, 0] + theta[:, 1] * x[:, 0] / 4 + theta[:, 2] * np.cos(x[:, 1] / 4)


def fitted(out, seed, parameters, model, prior=FIXED, **problem):
    """Its row, and each field's mean and sd at all the points."""
    problem |= {"observations": POINTS[:SEEN].assign(y=Y), "simulator": eta, "output": "y"}
    problem |= {"inputs": ["u", "v"], "noise_sd": NOISE, "output_scale": SCALE}
    study = {"problem": problem | {"parameters": parameters}, "model": model, "prior": prior}
    study |= {"seed": seed, "sampler": {"min_ess": ESS}}
    results = ibfu_sweep.fit(study, out, cluster="serial", progress=False)
    new = ibfu_sweep.predict(results, POINTS[SEEN:], simulator=eta)
    table, run = pd.concat([results.fields.sort_values("site"), new]), results.runs.iloc[0]
    assert run["converged"]
    return run, {key: part[["mean", "sd"]].to_numpy().T for key, part in table.groupby("field")}


def kernel(inputs, length, sigma):
    return models.kernel(SCALED[:, ["uv".index(each) for each in inputs]], length, sigma)


@pytest.mark.parametrize(
    ("varies", "delta", "orthogonal"),
    [(["u"], ["v"], True), (["v"], True, False), (False, [], False), (["u"], False, True)],
)
def test_normal_priors_drift_and_delta_give_the_closed_form(
    varies, delta, orthogonal, seed, tmp_path
):
    parameters = {
        "a": PLAIN | {"prior": {"mean": 0.9, "sd": 0.2}},
        "b": PLAIN | {"prior": {"mean": 1.1, "sd": 0.3}, "varies": True},
        "c": PLAIN | {"varies": varies},
    }
    model = {"delta": delta, "orthogonal": orthogonal}
    run, found = fitted(tmp_path, seed, parameters, model, correlations=[["a", "b", -0.6]])

    # One Gaussian vector holds a, b, c and delta at every point.
    n, levels = len(X), np.zeros((4, 4))
    levels[:2, :2] = [[0.2**2, -0.6 * 0.2 * 0.3], [-0.6 * 0.2 * 0.3, 0.3**2]]
    mean, covariance = np.repeat([0.9, 1.1, 1, 0], n), np.kron(levels, np.ones((n, n)))
    own = [slice(k * n, (k + 1) * n) for k in range(4)]
    covariance[own[1], own[1]] += kernel("uv", 0.6, 2 * 0.1)
    covariance[own[2], own[2]] += kernel(varies or "", 0.6, 2 * 0.1)
    projection = np.eye(n)
    projection[:, :SEEN] -= orthogonal * SLOPES @ np.linalg.pinv(SLOPES[:SEEN])
    if delta is not False:
        raw = kernel("uv" if delta is True else delta, 0.4, SCALE * 0.05)
        covariance[own[3], own[3]] = projection @ raw @ projection.T
    to_y = np.hstack([*map(np.diag, SLOPES.T), np.eye(n)])
    seen = to_y[:SEEN]
    total = seen @ covariance @ seen.T + NOISE**2 * np.eye(SEEN)
    evidence = stats.multivariate_normal.logpdf(Y, seen @ mean, total)
    gain = np.linalg.solve(total, seen @ covariance).T
    mean, covariance = mean + gain @ (Y - seen @ mean), covariance - gain @ seen @ covariance
    maps = dict(zip(["a", "b", "c", "delta"], np.split(np.eye(4 * n), 4), strict=True))
    maps = {key: to for key, to in (maps | {"y": to_y}).items() if to[0] @ covariance @ to[0]}
    expected = {
        key: (to @ mean, np.diag(to @ covariance @ to.T) ** 0.5) for key, to in maps.items()
    }
    assert len(expected) == 4 + (delta is not False)
    models.assert_agree(found, expected, ESS)
    assert abs(run["log_evidence"] - evidence) < 5 * run["log_evidence_se"] + 1e-6


def assert_as_brute_force(run, found, theta, allowed):
    """From (draws, points, 3) draws of the whole prior. It gives the posterior's share left."""
    signal = (theta * SLOPES).sum(-1)
    logs = stats.norm.logpdf(Y, signal[:, :SEEN], NOISE).sum(1)
    weights = np.exp(logs[allowed] - logsumexp(logs[allowed]))
    error, expected = np.sqrt(weights @ weights), {}
    for key, values in zip("abcy", [*np.moveaxis(theta, -1, 0), signal], strict=True):
        if np.ptp(values):
            mean = weights @ values[allowed]
            expected[key] = mean, np.sqrt(weights @ (values[allowed] - mean) ** 2)
    assert error < 0.05 and run["log_evidence_se"] < 0.1
    models.assert_agree(found, expected, 1 / (1 / ESS + error**2))
    evidence = logsumexp(logs[allowed]) - np.log(allowed.sum())
    assert abs(run["log_evidence"] - evidence) < 5 * np.hypot(error, run["log_evidence_se"])
    return np.exp(logsumexp(logs[allowed]) - logsumexp(logs))


@pytest.mark.parametrize(
    ("constraints", "left"),
    [([], (0.99, 1.01)), (["a > b + 0.3"], (0.2, 0.8)), (["a < b - 0.1"], (0, 0.03))],
)
@pytest.mark.slow
def test_other_priors_with_a_copula_and_a_constraint(constraints, left, seed, tmp_path):
    parameters = {
        "a": {"prior": {"median": 1, "spread": 0.3}, "bounds": [0.8, 9]},
        "b": {"prior": "uniform", "range": [0.5, 2], "log": True},
        "c": {"fixed": 1.1},
    }
    stated = {"correlations": [["a", "b", 0.5]], "constraints": constraints}
    run, found = fitted(tmp_path, seed, parameters, {"delta": False}, {}, **stated)
    normals = np.random.default_rng(seed).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 300_000)
    first, second = stats.norm.cdf(normals.T)
    log_normal = stats.lognorm(0.3)
    a, b = log_normal.isf(log_normal.sf(0.8) * (1 - first)), 0.5 * 4**second
    allowed = pd.DataFrame({"a": a, "b": b}).eval([*constraints, "a > 0"][0]).to_numpy()
    theta = np.c_[a, b, 1.1 + 0 * a][:, None].repeat(len(X), 1)
    assert left[0] < assert_as_brute_force(run, found, theta, allowed) < left[1]


@pytest.mark.slow
def test_a_constraint_on_a_drift_holds_at_each_observation_and_cuts_its_hyperprior(seed, tmp_path):
    parameters = {"a": PLAIN | {"varies": ["u"]}, "b": {"fixed": 0.9}, "c": {"fixed": 1.1}}
    prior = FIXED | {"kappa_sigma_spread": 0.7}
    stated = {"constraints": ["a > 1.3 - u / 10"]}
    run, found = fitted(tmp_path, seed, parameters, {"delta": False}, prior, **stated)
    rng, count = np.random.default_rng(seed), 400_000
    drift = rng.multivariate_normal(np.zeros(len(X)), kernel("u", 0.6, 0.2), count, method="eigh")
    a = 1 + rng.lognormal(0, 0.7, (count, 1)) * drift
    allowed = (a > 1.3 - X[:, 0] / 10)[:, :SEEN].all(1)
    theta = np.stack(np.broadcast_arrays(a, 0.9, 1.1), -1)
    assert assert_as_brute_force(run, found, theta, allowed) < 0.5


def test_data_far_beyond_a_confident_prior_are_still_fitted(seed, tmp_path):
    """The posterior lies some 50 of the prior's sds from its mean."""
    parameters = {"a": PLAIN | {"prior": {"mean": -4, "sd": 0.05}, "best": -4, "range": [-5, 2]}}
    parameters |= {"b": {"fixed": 0.9}, "c": {"fixed": 1.1}}
    _, found = fitted(tmp_path, seed, parameters, {"delta": False}, {})
    precision = 0.05**-2 + SEEN / NOISE**2
    mean = (-4 / 0.05**2 + (Y - SLOPES[:SEEN, 1:] @ [0.9, 1.1]).sum() / NOISE**2) / precision
    models.assert_agree(found, {"a": (mean, precision**-0.5)}, ESS)


@pytest.mark.slow
def test_a_pool_keeps_to_a_constraint_and_has_the_evidence_of_the_cut_prior(seed, tmp_path):
    study = everything(seed, POINTS[:SEEN].assign(y=Y)) | {"sampler": {"min_ess": 200}}
    study["problem"] |= {"simulations": None, "noise_sd": NOISE}
    study["problem"] |= {"simulator": lambda x, theta: eta(x, theta) + theta[:, 3]}
    del study["cv"]
    found = {}
    for strategy, sigmas in [
        ("pooled", np.geomspace(0.1, 0.2, 9).tolist()),
        ("direct", [0.1, 0.2]),
    ]:
        study["sweep"] = {"strategy": strategy, "grid": {"kappa_sigma": sigmas}}
        results = ibfu_sweep.sweep(study, tmp_path / strategy, cluster="serial", progress=False)
        runs = results.runs.sort_values("kappa_sigma").iloc[[0, -1]]
        assert (runs["strategy"] == strategy).all() and runs["converged"].all()
        parts = [results.fields[results.fields["run_id"] == each] for each in runs["run_id"]]
        bands = {k: part[["mean", "sd"]].to_numpy().T for k, part in enumerate(parts)}
        found[strategy] = bands, *runs[["log_evidence", "log_evidence_se"]].to_numpy().T
    bands, evidences, errors = zip(*found.values(), strict=True)
    models.assert_agree(*bands, 100)
    assert (np.abs(np.subtract(*evidences)) < 5 * np.hypot(*errors)).all()


def everything(seed, observed):
    """A study with every key, and a table of runs that it designed."""
    parameters = {
        "a": PLAIN | {"prior": {"mean": 1.1, "sd": 0.2}, "bounds": [0.5, 2]},
        "b": {"range": [0.4, 2], "prior": {"median": 0.9, "spread": 0.2}, "best": 0.9},
        "c": PLAIN | {"varies": ["u"]},
        "d": {"fixed": 0.0},
    }
    problem = {"observations": observed, "inputs": ["u", "v"], "output": "y"}
    problem |= {"parameters": parameters, "correlations": [["a", "b", 0.4]]}
    problem |= {"constraints": ["a > b", "c < 1.3 + u / 4"]}
    study = {"seed": seed, "problem": problem, "model": {"delta": ["v"]}}
    study |= {"sampler": {"min_ess": 50}, "prior": {"preset": "broad"}, "cv": {"folds": 2}}
    study["optimize"] = {"trials": 3, "space": {"kappa_sigma": {"from": 0.05, "to": 0.3}}}
    runs = ibfu_sweep.design(study, 50)
    problem["simulations"] = runs.assign(y=eta(runs[[*"uv"]].to_numpy(), runs[[*"abc"]].to_numpy()))
    return study


@pytest.mark.parametrize("count", [SEEN, 320], ids=["data space", "weight space"])
@pytest.mark.slow
def test_every_command_takes_a_study_with_every_key(count, seed, tmp_path):
    rng = np.random.default_rng(seed)
    x = np.r_[X[:SEEN], rng.uniform([0, 10], [4, 20], (count - SEEN, 2))]
    y = eta(x, np.array([[1.2, 0.9, 1.1]])) + rng.normal(0, 0.1, count)
    study = everything(seed, pd.DataFrame(x, columns=[*"uv"]).assign(y=y))
    options = {"cluster": "serial", "progress": False}
    validated = ibfu_sweep.cv(study, tmp_path / "cv", **options)
    assert len(validated.folds) == count and np.isfinite(validated.runs["cv_elpd"]).all()
    searched = ibfu_sweep.optimize(study, tmp_path / "search", **options)
    assert len(pd.read_parquet(searched.path / "trials.parquet")) == 3
    assert searched.runs["converged"].all()

    results = ibfu_sweep.fit(study, tmp_path / "fit", **options)
    means = ibfu_sweep.predict(results, POINTS).pivot(index="site", columns="field", values="mean")
    assert np.isfinite(means).all(axis=None) and set(means) == {*"abc", "delta", "y"}
    assert np.ptp(means[["a", "b"]], axis=0).max() < 1e-6 < np.ptp(means["c"])
    assert means["c"].groupby(X[:, 0]).agg(np.ptp).max() < 1e-3

    tree = ibfu_sweep.to_arviz(results)
    for group in ("posterior", "prior"):
        a, b, c = (tree[group]["theta"].sel(parameter=name).to_numpy() for name in "abc")
        assert (a > b).all() and (a > 0.5).all() and (c < 1.3 + x[:, 0] / 4).all()
    path = tmp_path / "draws.nc"
    assert command("export", results.path, "--out", path).returncode == 0 and path.stat().st_size

    more = ibfu_sweep.design(study, 12, results=results.path)
    assert len(more) == 12
    for table in (study["problem"]["simulations"], more):
        assert table.eval("a > b and c < 1.3 + u / 4 and a >= 0.5 and d == 0").all()
