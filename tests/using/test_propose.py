"""The next experiments, against the exact gains of a linear model."""

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from tests.support.linear import ESS, NOISE, design, exact, fitted, observed
from tests.support.studies import command, write_study

CANDIDATES = pd.DataFrame({"x": [0, 0.05, 1, 1.5, 2, 2.95, 3], "note": list("abcdefg")})
LIMIT = 5 * np.sqrt(2 / ESS) / 2  # in nats, from the error of a variance


def gain(covariance, x, which):
    rows = design(x)
    after = np.linalg.inv(np.linalg.inv(covariance) + rows.T @ rows / NOISE**2)
    return 0.5 * np.log(
        np.linalg.det(covariance[which, which]) / np.linalg.det(after[which, which])
    )


@pytest.mark.parametrize(("parameter", "which"), [(None, slice(2)), ("a", slice(1))])
def test_each_gain_allows_for_the_earlier_ones(tmp_path, seed, parameter, which):
    results, covariance = fitted(tmp_path, table := observed(seed)), exact(table).covariance
    found = ibfu_sweep.propose(results, CANDIDATES, 3, parameter=parameter)
    assert found[["x", "note"]].equals(CANDIDATES.iloc[found["site"]].reset_index(drop=True))
    for k in range(3):
        chosen, left = found["x"][:k].tolist(), CANDIDATES["x"].drop(found["site"][:k])
        whole = gain(covariance, found["x"][: k + 1], which)
        assert found["gain"][: k + 1].sum() == pytest.approx(whole, abs=LIMIT)
        assert whole > max(gain(covariance, [*chosen, x], which) for x in left) - LIMIT
    assert found["x"][0] < 0.1 if parameter else np.ptp(found["x"][:2]) > 2.8


def test_a_drift_is_sought_where_it_shows_and_a_new_specimen_says_less(tmp_path, seed):
    parameters = {"a": {"prior": {"mean": 1.2, "sd": 0.01}}, "b": {"range": [0, 2], "best": 0.5}}
    drift = {"prior.kappa_length": 0.3, "sampler.min_ess": 400}
    table = observed(seed).assign(bar=np.arange(8) // 2)
    plain = fitted(tmp_path / "plain", table, drift, parameters=parameters)
    found = ibfu_sweep.propose(plain, CANDIDATES, 7, parameter="b")
    assert found["x"][0] > 2.9 and found["gain"][found["x"] == 0].item() < 0.02
    parameters["a"]["range"] = [0, 2]
    drift |= {"prior.scatter_sigma": 0.3, "prior.scatter_sigma_spread": 0}
    bars = fitted(tmp_path / "bars", table, drift, parameters=parameters, specimen="bar")
    assert ibfu_sweep.propose(bars, CANDIDATES, parameter="b")["gain"][0] < found["gain"][0] / 3


def test_what_cannot_be_asked_is_named(tmp_path, caplog):
    results = fitted(tmp_path, observed(0), {"sampler.min_ess": 100})
    for keys, words in [
        ({"count": 8}, "from 1 to 7"),
        ({"count": 0}, "from 1 to 7"),
        ({"parameter": "c"}, "no parameter 'c'"),
        ({"candidates": pd.DataFrame({"z": [1]})}, "no column 'x'"),
    ]:
        with pytest.raises(ibfu_sweep.InputError, match=words):
            ibfu_sweep.propose(results, **{"candidates": CANDIDATES} | keys)
    ibfu_sweep.propose(results, CANDIDATES[3:4], parameter="b")
    assert "No candidate would say much of b" in caplog.text


@pytest.mark.slow
def test_the_command(tmp_path):
    out = ibfu_sweep.fit(write_study(tmp_path), tmp_path / "out", cluster="serial").path
    (path := tmp_path / "candidates.csv").write_text("x\n0\n0.5\n1\n")
    done = command("propose", out, "--candidates", path, "--count", 2, "--for", "a")
    assert done.stdout.splitlines()[0] == "x,site,gain" and len(done.stdout.splitlines()) == 3
    assert "overwrite" in command("propose", out, "--candidates", path, "--out", path).stderr
