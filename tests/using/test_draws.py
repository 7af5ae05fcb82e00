"""Joint draws, against a Gaussian process's closed form."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ibfu_sweep
from tests.support.linear import ESS, MEAN, NOISE, SD, design, exact, fitted, line, observed
from tests.support.studies import command, study_mapping, write_study

COUNT = 2000
LIMIT = 5 * np.sqrt(1 / ESS + 1 / COUNT)  # of a mean in sds, and of a correlation
FIXED = {f"prior.{k}_{name}_spread": 0 for k in ("kappa", "delta") for name in ("length", "sigma")}
FIELDS = FIXED | {"model.delta": True, "model.orthogonal": False}
FIELDS |= {"prior.kappa_length": 0.3, "prior.kappa_sigma": 0.1}
FIELDS |= {"prior.delta_length": 0.1, "prior.delta_sigma": 0.15}
DRIFTING = {
    "a": {"prior": {"mean": 1, "sd": 0.4}},
    "b": {"prior": {"mean": 0.5, "sd": 0.3}, "range": [0, 2], "varies": True},
}


def by_draw(table, *columns):
    return np.hstack([table.pivot(index="draw", columns="site", values=k) for k in columns])


def closed_form(table, at):
    """Of b and then y, at each of those."""
    x, m = np.r_[table["x"], at], len(table)
    gaps = (x[:, None] - x) / 3
    of_b = SD[1] ** 2 + 0.2**2 * np.exp(-0.5 * (gaps / 0.3) ** 2)
    of_y = SD[0] ** 2 + np.outer(x, x) * of_b + 0.15**2 * np.exp(-0.5 * (gaps / 0.1) ** 2)
    cross = np.r_[of_b[m:, :m] * x[:m], of_y[m:, :m]]
    between = of_b[m:, m:] * at
    prior = np.block([[of_b[m:, m:], between], [between.T, of_y[m:, m:]]])
    gain = np.linalg.solve(of_y[:m, :m] + NOISE**2 * np.eye(m), cross.T).T
    mean = np.r_[MEAN[1] + 0 * at, design(at) @ MEAN]
    return mean + gain @ (table["y"] - design(x[:m]) @ MEAN), prior - gain @ cross.T


def assert_agrees(draws, mean, covariance):
    sd = np.sqrt(covariance.diagonal())
    assert np.allclose(draws.mean(0), mean, 0, LIMIT * sd) and np.allclose(draws.std(0), sd, LIMIT)
    assert np.allclose(np.corrcoef(draws.T), covariance / np.outer(sd, sd), 0, LIMIT)


@pytest.mark.slow
@pytest.mark.parametrize("count", [8, 400], ids=["data space", "weight space"])
def test_they_have_the_joint_distribution(tmp_path, seed, count):
    results = fitted(tmp_path, table := observed(seed, count), FIELDS, parameters=DRIFTING)
    at = np.array([0.2, 0.3, 0.3, 1, 1.5, 2.6, 2.7])
    found = ibfu_sweep.draws(results, pd.DataFrame({"x": at}), COUNT)
    assert list(found) == ["draw", "site", "x_x", "theta_a", "theta_b", "y"]
    assert_agrees(draws := by_draw(found, "theta_b", "y"), *closed_form(table, at))
    assert np.ptp(by_draw(found, "theta_a"), axis=1).max() < 1e-12
    assert np.allclose(draws[:, 8], draws[:, 9], atol=1e-3)
    with np.load(next((tmp_path / "draws").iterdir())) as stored:
        assert ("held_values" in stored) == (count > 150)


def test_blocks_of_many_inputs_stay_joint_or_say_that_they_do_not(
    tmp_path, seed, caplog, monkeypatch
):
    results = fitted(tmp_path, table := observed(seed), FIELDS, parameters=DRIFTING)
    at = pd.DataFrame({"x": np.linspace(0, 3, 70)})
    monkeypatch.setattr("ibfu_sweep.engine.joint._BLOCK", 24)
    draws = by_draw(ibfu_sweep.draws(results, at, COUNT), "theta_b", "y")
    assert_agrees(draws, *closed_form(table, at["x"].to_numpy()))
    assert np.abs(np.diff(draws[:, 70:], 2)).max() < 0.05 and "approximately" not in caplog.text
    monkeypatch.setattr("ibfu_sweep.engine.joint._BLOCK", 3)
    ibfu_sweep.draws(results, at[::7], 200)
    assert "only approximately joint" in caplog.text


@pytest.mark.slow
def test_an_emulators_draws_have_the_bands_of_predict(tmp_path, seed):
    """With few runs, much of the sd is the emulator's."""
    runs = pd.DataFrame(np.random.default_rng(0).random((14, 3)) * [3, 2, 1], columns=list("xab"))
    runs["y"] = runs["a"] + runs["b"] * runs["x"] + 0.3 * np.sin(3 * runs["x"] * runs["a"])
    results = fitted(tmp_path, observed(seed), simulator=None, simulations=runs)
    at = pd.DataFrame({"x": [0.1, 1.4, 2.9]})
    y, band = (
        by_draw(ibfu_sweep.draws(results, at, COUNT), "y"),
        ibfu_sweep.predict(results, at)[-3:],
    )
    assert np.allclose(y.mean(0), band["mean"], 0, LIMIT * band["sd"].to_numpy())
    assert np.allclose(y.std(0), band["sd"], LIMIT)


def test_outputs_share_their_parameters_and_need_no_inputs(tmp_path, seed):
    def both(x, theta):
        return np.c_[theta[:, 0] + theta[:, 1], theta[:, 0] + 2 * theta[:, 1]]

    table = observed(seed, 2)
    keys = {"simulator": both, "inputs": [], "output": None, "outputs": ["u", "v"]}
    results = fitted(tmp_path, pd.DataFrame([table["y"].tolist()], columns=["u", "v"]), **keys)
    found = ibfu_sweep.draws(results, draws=COUNT)
    assert_agrees(found[["theta_a", "theta_b"]].to_numpy(), *exact(table)[:2])
    assert np.allclose(found["y[v]"], found["theta_a"] + 2 * found["theta_b"], atol=1e-4)


def test_at_the_observations_y_is_each_specimens_own(tmp_path, seed):
    table = pd.concat([observed(seed, 4).assign(bar=k, y=lambda t, k=k: t.y + k) for k in range(3)])
    results = fitted(tmp_path, table, {"prior.scatter_sigma": 0.3}, specimen="bar", simulator=line)
    found = ibfu_sweep.draws(results, draws=COUNT).groupby("site").mean()
    for field, column in [("y", "y"), ("a", "theta_a")]:
        stored = results.fields[results.fields["field"] == field]
        assert np.allclose(found[column], stored["mean"], 0, LIMIT * stored["sd"].to_numpy())


def test_too_few_or_too_many_are_refused_and_repeats_are_told(tmp_path, caplog):
    results = ibfu_sweep.fit(study_mapping(), tmp_path, cluster="serial", progress=False)
    for count, words in [(0, "1 or more"), (3_000_000, "would pass 20,000,000 rows")]:
        with pytest.raises(ibfu_sweep.InputError, match=words):
            ibfu_sweep.draws(results, draws=count)
    assert "so some repeat" in caplog.text


@pytest.mark.slow
def test_the_commands_write_them(tmp_path):
    out = ibfu_sweep.fit(write_study(tmp_path), tmp_path / "out", cluster="serial").path
    (at := tmp_path / "at.csv").write_text("x\n0.2\nnan\n0.7\n")
    done = command("draws", out, "--at", at, "--draws", 7, "--out", tmp_path / "draws.parquet")
    assert "left out 1 of 3 rows" in done.stderr
    assert pd.read_parquet(tmp_path / "draws.parquet")["site"].tolist() == [0, 2] * 7
    assert command("export", out, "--at", at).returncode == 0
    with xr.open_datatree(out / "draws.nc", engine="h5netcdf") as tree:
        old, new = (tree[k]["theta"].sel(parameter="a") for k in ("posterior", "predictions"))
        assert new["site"].values.tolist() == [0, 2] and new.shape[:2] == old.shape[:2]
        assert np.corrcoef(old[..., 2].values.ravel(), new[..., 0].values.ravel())[0, 1] > 0.95
