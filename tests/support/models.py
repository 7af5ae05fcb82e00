"""Small engine models, and the same models written out densely from their definition."""

import numpy as np

from ibfu_sweep.engine.bands import Weighting
from ibfu_sweep.engine.curves import Curves
from ibfu_sweep.engine.distinct_inputs import DistinctInputs
from ibfu_sweep.engine.emulators.simulator import FunctionSimulator
from ibfu_sweep.engine.hyperprior import InverseGamma, LogNormal
from ibfu_sweep.engine.likelihoods.along_curves import AlongCurves
from ibfu_sweep.engine.likelihoods.known_covariance import KnownCovariance
from ibfu_sweep.engine.likelihoods.likelihood import NoisePrior
from ibfu_sweep.engine.likelihoods.non_normal import NonNormal
from ibfu_sweep.engine.likelihoods.normal import Normal
from ibfu_sweep.engine.links import Quantile
from ibfu_sweep.engine.model import Model
from ibfu_sweep.engine.posterior import Posterior
from ibfu_sweep.engine.solvers.data_space import DataSpace
from ibfu_sweep.engine.specification import Specification
from ibfu_sweep.engine.terms import FieldPrior

THETA0 = np.array([0.5, 0.4])
NOISE_LENGTH = LogNormal(0.1, 0.7)
KOH = {"kappa": (None, None), "priors": (Quantile(), Quantile())}
TWO = np.c_[[0.0, 0.3, 0.3, 0.6, 1.0, 0.0, 0.3, 0.8, 0.8], [0] * 5 + [1] * 4]  # x, and the output


def field(length, sigma, spread=0.5, columns=None):
    return FieldPrior(LogNormal(length, spread), LogNormal(sigma, spread), columns)


def linear(x, theta):
    return theta[:, 0] * np.exp(-2 * x[:, 0]) + theta[:, 1] * np.sin(4 * x[:, 0]) + x[:, 0]


def curved(x, theta):
    a, b, t = theta[:, 0], theta[:, 1], x[:, 0]
    return 2 * a * np.exp(-3 * b * t) + 2 * b**2 * np.sin(5 * t)


def gently_curved(x, theta):
    return linear(x, theta) + 0.1 * np.sin(3 * theta[:, 0] + 2 * theta[:, 1] * x[:, 0])


def two_outputs(points, theta):
    second = np.exp(theta[:, 0] * points[:, 0]) - 1.5 * theta[:, 1]
    return np.where(points[:, -1] == 0, curved(points, theta), second)


def model(x, y, simulator=linear, noise_sd=None, known=None, **changes):
    """`nu`, `sides` and `along` choose the noise. With `scatter`, x has a column of specimens."""
    nu, sides, along = (changes.pop(key, None) for key in ("nu", "sides", "along"))
    specification = {
        "theta0": THETA0,
        "kappa": (field(0.6, 0.15),) * 2,
        "delta": field(0.25, 0.1),
        "orthogonal": True,
        "noise": InverseGamma(),
    } | changes
    if callable(simulator):
        simulator = FunctionSimulator(simulator, specification.get("bounds"))
    data = DistinctInputs.of(x, 1 if known is None else len(known), "scatter" in changes)
    specification["noise"] = NoisePrior(specification["noise"], NOISE_LENGTH)
    if noise_sd is not None and noise_sd.ndim == 2:
        likelihood = KnownCovariance(data, y, noise_sd)
    elif along is not None:
        likelihood = AlongCurves(Curves.of(data, along), y, noise_sd, known)
    elif nu or sides is not None:
        likelihood = NonNormal(data, y, noise_sd, known, nu, sides)
    else:
        likelihood = Normal(data, y, noise_sd, known)
    return Model(likelihood, simulator, Specification(**specification))


def kernel(x, length, sigma):
    return sigma**2 * np.exp(-0.5 * ((x[:, None] - x) ** 2).sum(-1) / length**2)


def matern(x, length, sigma):
    r = np.sqrt(5 * ((x[:, None] - x) ** 2).sum(-1)) / length
    return sigma**2 * (1 + r + r**2 / 3) * np.exp(-r)


def jacobian(eta, x):
    def at(theta):
        return eta(x, np.tile(theta, (len(x), 1)))

    return np.column_stack([(at(THETA0 + h) - at(THETA0 - h)) / 2e-6 for h in 1e-6 * np.eye(2)])


def orthogonal_basis(eta, x, observed):
    """V, and the matrix that projects delta at all of x, whose first `observed` rows are data."""
    slopes = jacobian(eta, x)
    projection = np.eye(len(x))
    projection[:, :observed] -= slopes @ np.linalg.pinv(slopes[:observed])
    return np.linalg.svd(slopes[:observed])[2].T, projection


def closed_form(x, y, noise_variance, kappa, delta, orthogonal, error=0.0, kernel=kernel):
    """For `linear`, with fixed (length, sigma) pairs: each field's mean and sd at all of x, whose
    first rows have the observations y, and the log evidence."""
    n, slopes = len(y), jacobian(linear, x)
    rotation, projection = np.eye(2), np.eye(len(x))
    if orthogonal:
        rotation, projection = orthogonal_basis(linear, x, n)
    fields = [kernel(x, *each) for each in kappa]
    of_delta = projection @ kernel(x, *delta) @ projection.T
    turned = slopes @ rotation
    of_y = sum(np.outer(turned[:, k], turned[:, k]) * fields[k] for k in range(2))
    of_y = of_y + of_delta + error
    anchor = linear(x, np.tile(THETA0, (len(x), 1)))
    total = of_y[:n, :n] + np.diag(np.broadcast_to(noise_variance, n))
    weights = np.linalg.solve(total, y - anchor[:n])

    def given_y(mean, variance, cross):
        explained = np.einsum("ij,ji->i", cross[:, :n], np.linalg.solve(total, cross[:, :n].T))
        return mean + cross[:, :n] @ weights, np.sqrt((variance - explained).clip(0))

    posterior = {
        "delta": given_y(0, of_delta.diagonal(), of_delta),
        "y": given_y(anchor, of_y.diagonal(), of_y),
    }
    for j in range(2):
        variance = sum(rotation[j, k] ** 2 * fields[k].diagonal() for k in range(2))
        cross = sum(rotation[j, k] * fields[k] * turned[:, k] for k in range(2))
        posterior[j] = given_y(THETA0[j], variance, cross)
    return posterior, -0.5 * ((y - anchor[:n]) @ weights + np.linalg.slogdet(total)[1])


def bands(fields, weighting=None, run=0):
    """The engine's means and sds, keyed as `closed_form` keys them."""
    named = dict(enumerate(fields.theta)) | {"delta": fields.delta, "y": fields.y}
    return {key: [c[run] for c in each.band(weighting)[:2]] for key, each in named.items()}


def predicted(model, draws, inputs, rng):
    """The bands at new inputs."""
    return bands(
        *Posterior(DataSpace(model), draws, Weighting.even(len(draws.phi))).predict(inputs, rng)
    )


def assert_agree(found, expected, ess, sigmas=5):
    """Within so many Monte Carlo errors. Where both are sampled, `ess` is half of each one's."""
    for key, (mean, sd) in expected.items():
        assert (np.abs(found[key][0] - mean) <= sigmas * sd / np.sqrt(ess) + 1e-9).all(), key
        assert np.allclose(found[key][1], sd, rtol=sigmas / np.sqrt(ess), atol=1e-9), key
