"""A parameter's prior, as a map from a standard normal, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

from ibfu_sweep import load_study
from ibfu_sweep.engine.links import Quantile
from ibfu_sweep.tasks.models import specify
from tests.support.studies import study_mapping

INF = np.inf
CASES = {
    "normal": (Quantile(-INF, INF, 1, 0.2), stats.norm(1, 0.2)),
    "truncated": (Quantile(0.9, 1.6, 1, 0.2), stats.truncnorm(-0.5, 3, 1, 0.2)),
    "half": (Quantile(0, INF, 0, 2), stats.halfnorm(0, 2)),
    "upper tail alone": (Quantile(9, INF, 0, 1), stats.truncnorm(9, INF)),
    "lower tail alone": (Quantile(-12, -9, 0, 1), stats.truncnorm(-12, -9)),
    "log-normal": (Quantile(-INF, INF, np.log(3), 0.5, "exp"), stats.lognorm(0.5, scale=3)),
    "uniform": (Quantile(2, 5), stats.uniform(2, 3)),
    "log-uniform": (Quantile(-2, 1, warp="exp"), stats.loguniform(np.exp(-2), np.e)),
    "scaled": (Quantile(-INF, INF, 1, 0.2, offset=-3, factor=4), stats.norm(1, 0.8)),
}


def quantiles(distribution, z):
    tail = stats.norm.sf(np.abs(z))
    return np.where(z < 0, distribution.ppf(tail), distribution.isf(tail))


@pytest.mark.parametrize("case", CASES)
def test_its_values_and_its_slope(case):
    (quantile, exact), z = CASES[case], np.linspace(-6, 6, 49)
    values, slopes = quantile(z)
    assert values == pytest.approx(quantiles(exact, z), rel=1e-7)
    assert slopes == pytest.approx(stats.norm.pdf(z) / exact.pdf(values), rel=1e-7)


@pytest.mark.parametrize("case", CASES)
def test_far_in_its_tails_it_still_rises_within_its_support(case):
    quantile, exact = CASES[case]
    values, slopes = quantile(np.linspace(-100, 100, 201))
    low, high = exact.support()
    assert np.isfinite([values, slopes]).all() and (slopes >= 0).all()
    assert (np.diff(values) >= 0).all() and low - 1e-12 <= values[0] < values[-1] <= high + 1e-12


def test_an_open_tail_keeps_its_digits():
    """Precise data can lie this far from a prior that is confident and wrong."""
    z = np.array([-300, -45, -20, -9, 9, 20, 45, 300.0])
    values, slopes = CASES["normal"][0](z)
    assert values == pytest.approx(1 + 0.2 * z, rel=1e-9) and slopes == pytest.approx(0.2, rel=1e-6)
    values, _ = CASES["half"][0](z[4:])
    assert np.log(2) + stats.norm.logsf(values / 2) == pytest.approx(stats.norm.logsf(z[4:]))


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("bounds", [(1e-3, 1e3), (0.9, 3)])
@pytest.mark.parametrize(
    ("prior", "exact"),
    [
        ({"mean": 1, "sd": 0.8}, stats.norm(1, 0.8)),
        ({"median": 2, "spread": 0.5}, stats.lognorm(0.5, scale=2)),
        ("uniform", None),
    ],
)
def test_a_studys_prior_reaches_the_engine_on_either_scale(prior, exact, bounds, log):
    a = {"range": [0.5, 4], "prior": prior, "bounds": list(bounds), "log": log}
    study = load_study(study_mapping(parameters={"a": a, "b": {"range": [0, 2]}}))
    exact = exact or (stats.loguniform(0.5, 4) if log else stats.uniform(0.5, 3.5))
    quantile, z = specify(study.problem, study.settings()).priors[0], np.linspace(-4, 4, 17)
    (low, high), (scaled, slopes) = exact.cdf(bounds), quantile(z)
    values = study.problem.parameters.unscale(np.c_[scaled, 0 * z])[:, 0]
    assert values == pytest.approx(exact.ppf(low + (high - low) * stats.norm.cdf(z)))
    differences = (quantile(z + 1e-4)[0] - quantile(z - 1e-4)[0]) / 2e-4
    assert slopes == pytest.approx(differences, rel=1e-5)
