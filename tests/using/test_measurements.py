"""The band for one new reading."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t

import ibfu_sweep
from tests.support.linear import ESS, NOISE, design, exact, fitted, line, observed

AT = pd.DataFrame({"x": [1.0, 1.5, 2.0]})
LIMIT = 5 / np.sqrt(ESS)  # in sds, of a mean


def readings(results, at=AT):
    return ibfu_sweep.predict(results, at, measurement=True).query("kind == 'measurement'")


def assert_normal(found, mean, variance):
    sd = np.sqrt(variance)
    assert np.allclose(found["mean"], mean, 0, LIMIT * sd) and np.allclose(found["sd"], sd, LIMIT)
    for end, z in [("q025", -1.96), ("q975", 1.96)]:
        assert np.allclose(found[end], mean + z * sd, 0, 2 * LIMIT * sd)


def test_it_adds_the_noise_and_changes_no_other_row(tmp_path, seed):
    results, truth = fitted(tmp_path, table := observed(seed)), exact(table)
    rows, whole = design(AT["x"]), ibfu_sweep.predict(results, AT, measurement=True)
    variance = (rows @ truth.covariance * rows).sum(1) + NOISE**2
    assert_normal(whole.query("kind == 'measurement'"), rows @ truth.mean, variance)
    pd.testing.assert_frame_equal(whole[:-3], ibfu_sweep.predict(results, AT))


def test_it_adds_a_new_specimens_scatter(tmp_path, seed):
    table = pd.concat([observed(seed + k, 4).assign(bar=k) for k in range(3)], ignore_index=True)
    parameters = {
        "a": {"prior": {"mean": 1, "sd": 0.4}, "range": [0, 2]},
        "b": {"prior": {"mean": 0.5, "sd": 0.3}, "scatter": False},
    }
    scatter = {"prior.scatter_sigma": 0.1, "prior.scatter_sigma_spread": 0}
    results = fitted(tmp_path, table, scatter, specimen="bar", parameters=parameters)
    same = np.equal.outer(*[table["bar"].to_numpy()] * 2)
    truth, rows = exact(table, 0.2**2 * same + NOISE**2 * np.eye(12)), design(AT["x"])
    variance = (rows @ truth.covariance * rows).sum(1) + 0.2**2 + NOISE**2
    assert_normal(readings(results), rows @ truth.mean, variance)


@pytest.mark.slow
def test_students_t_has_its_own_tails(tmp_path, seed):
    found = readings(fitted(tmp_path, observed(seed, 100), {"model.noise": "student"}))
    # The line's own variance is at most 6% of the noise's.
    assert np.allclose(found["q975"] - found["mean"], t.ppf(0.975, 4) * NOISE, rtol=0.03)
    assert np.allclose(found["sd"], np.sqrt(2) * NOISE, rtol=0.03)


def test_a_log_output_has_a_skewed_band_in_its_own_units(tmp_path, seed):
    table, truth, rows = observed(seed), exact(observed(seed)), design(AT["x"])
    logged = table.assign(y=np.exp(table["y"]))
    keys = {"simulator": lambda x, theta: np.exp(line(x, theta)), "log_output": True}
    noise = {"prior.noise_sd": NOISE, "prior.noise_sd_spread": 0}
    found = readings(fitted(tmp_path, logged, noise, noise_sd=None, **keys))
    mean, variance = rows @ truth.mean, (rows @ truth.covariance * rows).sum(1) + NOISE**2
    assert np.allclose(np.log(found["q975"]), mean + 1.96 * variance**0.5, 0, 2 * LIMIT * NOISE)
    assert np.allclose(found["mean"], np.exp(mean + variance / 2), LIMIT * NOISE)
    assert np.allclose(found["sd"], found["mean"] * np.sqrt(np.expm1(variance)), LIMIT)


def test_a_known_error_is_the_one_given_or_else_the_nearest(tmp_path, seed, caplog):
    results = fitted(tmp_path, observed(seed).assign(u=np.linspace(1, 8, 8) / 10), noise_sd="u")

    def noise(at):
        sds = ibfu_sweep.predict(results, at, measurement=True).groupby("kind")["sd"]
        return np.sqrt(sds.get_group("measurement").values ** 2 - sds.get_group("y").values ** 2)

    assert np.allclose(noise(AT.assign(u=[2, 3, 4])), [2, 3, 4], 1e-3) and not caplog.text
    assert np.allclose(noise(AT[::2]), [0.1, 0.8], 1e-3) and "add the column 'u'" in caplog.text
    with pytest.raises(ibfu_sweep.InputError, match="It must be above 0"):
        noise(AT.assign(u=[1, None, 1]))
