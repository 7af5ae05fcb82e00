"""Simulation-based calibration (Talts et al. 2018; Modrak et al. 2023).

Draw a problem from the prior, with none of the engine's code, and fit it. If the sampler is right,
the truth's rank among the posterior draws is uniform, for any quantity.

    python -m tests.support.sbc 1000 [function, outputs or emulator]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from ibfu_sweep.engine.emulators.simulator import Runs
from ibfu_sweep.engine.emulators.warped import WarpedGP
from ibfu_sweep.engine.hyperprior import InverseGamma
from ibfu_sweep.engine.samplers.chains import sample
from tests.support import models

X = np.array([0.0, 0.2, 0.4, 0.6, 0.8, 1.0, 0.4, 1.0])[:, None]  # two replicates
TWO = np.c_[[0.0, 0.3, 0.3, 0.6, 1.0, 0.0, 0.3, 0.8, 0.8], [0] * 5 + [1] * 4]  # x, and the output
NOISE = InverseGamma(3.0, 0.006)
QUANTITIES = [
    *["theta1", "theta2", "delta", "y"],
    *["kappa_length", "kappa_sigma", "delta_sigma", "noise"],
    "log_likelihood",
]
FALSE_ALARMS = 1e-4  # for all the tests together


@cache
def emulator():
    """Of so few runs that its error is as large as the noise."""
    design = stats.qmc.Halton(3, scramble=False).random(21)[1:]
    return WarpedGP.train(Runs(design[:, :1], design[:, 1:], models.curved(design, design[:, 1:])))


def emulated_mean(x, theta):
    return emulator().at(x).mean(theta[None])[0]


def ranks(seed, sampler=sample, emulated=False):
    """Each quantity's rank, as a number in (0, 1). Each chain gives one, independent, draw."""
    rng = np.random.default_rng(seed)
    lengths = np.array([0.6, 0.6, 0.25]) * np.exp(0.5 * rng.standard_normal(3))
    sigmas = np.array([0.15, 0.15, 0.1]) * np.exp(0.5 * rng.standard_normal(3))
    variance = NOISE.scale / rng.gamma(NOISE.shape)
    *kappa, delta = (
        rng.multivariate_normal(np.zeros(len(X)), models.kernel(X, *pair), method="eigh")
        for pair in zip(lengths, sigmas, strict=True)
    )
    eta = emulated_mean if emulated else models.curved
    rotation, projection = models.orthogonal_basis(eta, X, len(X))
    theta, delta = models.THETA0 + (rotation @ kappa).T, projection @ delta
    latent = eta(X, theta) + delta
    if emulated:  # the simulator is then itself a draw, from the emulator
        error = emulator().at(X).moments(theta[None])[1][0]
        latent += rng.multivariate_normal(
            np.zeros(len(X)), error, check_valid="ignore", method="eigh"
        )
    y = latent + np.sqrt(variance) * rng.standard_normal(len(X))

    def quantities(theta, delta, latent, lengths, sigmas, variance):
        fit = stats.norm.logpdf(y, latent, np.sqrt(variance)).sum()
        fields = [theta[1, 0], theta[4, 1], delta[2], latent[5]]
        return [*fields, lengths[0], sigmas[1], sigmas[2], np.sum(variance), fit]

    model = models.model(X, y, emulator() if emulated else eta, noise=NOISE)
    truth = quantities(theta, delta, latent, lengths, sigmas, variance)
    return _ranks(model, sampler, quantities, truth, rng)


def two_outputs(points, theta):
    second = np.exp(theta[:, 0] * points[:, 0]) - 1.5 * theta[:, 1]
    return np.where(points[:, 1] == 0, models.curved(points, theta), second)


def ranks_of_two_outputs(seed, sampler=sample):
    """They share kappa and delta's length, and each has its own sigma and noise."""
    rng, points = np.random.default_rng(seed), TWO
    x, output, n = points[:, :1], points[:, 1].astype(int), len(points)
    lengths = np.array([0.6, 0.6, 0.25]) * np.exp(0.5 * rng.standard_normal(3))
    sigmas = np.array([0.15, 0.15, 0.1, 0.1]) * np.exp(0.5 * rng.standard_normal(4))
    variances = NOISE.scale / rng.gamma(NOISE.shape, size=2)
    *kappa, first, second = (
        rng.multivariate_normal(np.zeros(n), models.kernel(x, *pair), method="eigh")
        for pair in zip(lengths[[0, 1, 2, 2]], sigmas, strict=True)
    )
    rotation, projection = models.orthogonal_basis(two_outputs, points, n)
    theta, delta = (
        models.THETA0 + (rotation @ kappa).T,
        projection @ np.where(output, second, first),
    )
    latent = two_outputs(points, theta) + delta
    y = latent + np.sqrt(variances[output]) * rng.standard_normal(n)

    def quantities(theta, delta, latent, lengths, sigmas, variances):
        fit = stats.norm.logpdf(y, latent, np.sqrt(variances[output])).sum()
        fields = [theta[1, 0], theta[6, 1], delta[7], latent[5]]
        # Ratios, which would be wrong if the outputs shared what they should not.
        hyper = [lengths[0], sigmas[1], sigmas[2] / sigmas[3], variances[0] / variances[1]]
        return [*fields, *hyper, fit]

    model = models.model(points, y, two_outputs, known=np.zeros(2, dtype=bool), noise=NOISE)
    truth = quantities(theta, delta, latent, lengths, sigmas, variances)
    return _ranks(model, sampler, quantities, truth, rng)


def _ranks(model, sampler, quantities, truth, rng):
    draws, rows = sampler(model, rng, 50, 640).draws, model.data.of_row
    fields = model.theta(draws.kappa[:, -1]), draws.delta[:, -1], draws.y[:, -1]
    columns = [*(each[:, rows] for each in fields), *model.hyperprior.values(draws.phi[:, -1])]
    drawn = np.array([quantities(*draw) for draw in zip(*columns, strict=True)])
    below = (drawn < truth).sum(0)
    return (below + rng.random(len(below))) / (len(drawn) + 1)


def p_values(all_ranks):
    """For each quantity: of uniformity, and of the spread, which that test is slow to notice."""
    found = {}
    for name, column in zip(QUANTITIES, np.transpose(all_ranks), strict=True):
        spread = stats.chi2.cdf((stats.norm.ppf(column) ** 2).sum(), len(column))
        found[name] = stats.kstest(column, "uniform").pvalue, 2 * min(spread, 1 - spread)
    return found


def failures(all_ranks):
    limit = FALSE_ALARMS / (2 * len(QUANTITIES))
    return {name: pair for name, pair in p_values(all_ranks).items() if min(pair) < limit}


if __name__ == "__main__":
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as workers:
        kinds = {"function": ranks, "outputs": ranks_of_two_outputs}
        kinds["emulator"] = partial(ranks, emulated=True)
        found = list(workers.map(kinds[[*sys.argv, "function"][2]], range(int(sys.argv[1]))))
    print(f"{len(found)} problems. p-values of uniformity and of spread:")
    for name, pair in p_values(found).items():
        print(f"  {name:15} {pair[0]:.3f}  {pair[1]:.3f}")
    sys.exit(f"FAILED: {', '.join(failures(found))}" if failures(found) else 0)
