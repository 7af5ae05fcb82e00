"""Simulation-based calibration (Talts et al. 2018; Modrak et al. 2023).

Draw a problem from the prior, with none of the engine's code, and fit it. If the engine is right,
the truth's rank among the posterior draws is uniform, for any quantity. An emulator is the one
exception: its mean and covariance define the prior of the simulator, so the truth is drawn by them.

    python -m tests.support.sbc 1000 [kind ...]
"""

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from ibfu_sweep.engine.emulators.simulator import Runs
from ibfu_sweep.engine.emulators.stack import Stack
from ibfu_sweep.engine.emulators.warped import WarpedGP
from ibfu_sweep.engine.fit import fit
from ibfu_sweep.engine.hyperprior import InverseGamma, LogNormal
from ibfu_sweep.engine.links import Quantile
from tests.support import models

NOISE = InverseGamma(3.0, 0.006)
KAPPA, DELTA, SPREAD = (0.6, 0.15), (0.25, 0.1), 0.5
SCATTER = 0.05
RANKED = 32  # draws, spread evenly over the chains and their iterations
# How often a right engine fails one kind, by each statistic, over all the quantities together.
FALSE_ALARMS = {"shift": 6e-5, "spread": 2e-5, "shape": 2e-5}


@dataclass(frozen=True)
class Kind:
    """A model in scaled units. `stated` and `levels` are its priors, for the engine and for us."""

    points: np.ndarray  # the inputs, and then the output's number if there are two
    eta: Callable
    theta0: tuple
    drift: dict  # the inputs that each parameter's field varies with, if it has one
    delta: tuple | None
    rotated: tuple = ()
    outputs: int = 1
    orthogonal: bool = True
    bounds: np.ndarray | None = None
    stated: dict = field(default_factory=dict)
    levels: Callable = lambda rng: {}
    margin: Callable | None = None  # of (..., d) parameters, above 0 where they are allowed
    covariance: np.ndarray | None = None
    emulator: Callable | None = None
    solver: str = "DataSpace"
    scatter: tuple = ()  # the parameters that differ between specimens, which column 1 numbers
    nu: float | None = None
    limits: tuple = (-np.inf, np.inf)  # beyond which a value is censored
    along: int | None = None  # the column along which errors run together


def _three(x, theta):
    return models.curved(x, theta) + theta[:, 2] * (0.5 + x[:, 1]) ** 2


def _six(x, theta):
    a, b, c, d, e, f = theta.T
    return a * np.exp(-b * x[:, 0]) + c * np.sin(5 * x[:, 0]) + d * x[:, 1] + e * f * x[:, 0] ** 2


_COPULA = np.eye(6)
_COPULA[[0, 1, 2, 4], [1, 0, 4, 2]] = 0.7, 0.7, -0.5, -0.5
# Parameters 3 and 4 are on log scales, from 0.1 to 10.
_LOG_SCALE = {"offset": 0.5, "factor": 1 / np.log(100)}
_STATED = (
    Quantile(0.4, np.inf, 0.5, 0.2),
    Quantile(-np.inf, np.inf, np.log(0.5), 0.4, "exp"),
    Quantile(0.1, 0.9),
    Quantile(np.log(0.2), np.log(5), **_LOG_SCALE),
    Quantile(0, np.inf, 1.0, 0.5, "log", **_LOG_SCALE),
    None,
)
_DISTRIBUTIONS = (
    stats.truncnorm(-0.5, np.inf, 0.5, 0.2),
    stats.lognorm(0.4, scale=0.5),
    stats.uniform(0.1, 0.8),
    stats.loguniform(0.2, 5),
    stats.truncnorm(-2, np.inf, 1.0, 0.5),
)


def _five_levels(rng):
    shares = stats.norm.cdf(rng.multivariate_normal(np.zeros(5), _COPULA[:5, :5]))
    values = [each.ppf(share) for each, share in zip(_DISTRIBUTIONS, shares, strict=True)]
    return {k: value if k < 3 else (np.log10(value) + 1) / 2 for k, value in enumerate(values)}


@cache
def emulator():
    """Of two outputs, from so few runs that its error is as large as the noise."""
    design = stats.qmc.Halton(3, scramble=False).random(21)[1:]
    x, theta = design[:, :1], design[:, 1:]
    outputs = [models.two_outputs(np.c_[x, np.full(20, j)], theta) for j in range(2)]
    return Stack([WarpedGP.train(Runs(x, theta, each)) for each in outputs])


def _emulated(points, theta):
    return emulator().at(points).mean(theta[None])[0]


def _gentle_pair(points, theta):
    second = theta[:, 0] * points[:, 1] - theta[:, 1] * np.cos(2 * points[:, 0])
    return np.where(points[:, -1] == 0, models.gently_curved(points, theta), second)


_PLANE = np.c_[[0.0, 0.2, 0.4, 0.6, 0.8, 1.0, 0.4, 1.0], [0.0, 1.0, 0.5, 0.0, 1.0, 0.5, 0.5, 0.0]]
_MANY = np.c_[np.linspace(0, 1, 160), np.arange(160) * 0.618 % 1, np.arange(160) % 2]
KINDS = {
    "drift": Kind(
        _PLANE,
        _three,
        (0.5, 0.4, 0.5),
        drift={0: (0, 1), 1: (0, 1), 2: (1,)},
        delta=(0, 1),
        rotated=(0, 1),
        bounds=np.array([[-np.inf, -np.inf, 0.3], [np.inf] * 3]),
    ),
    "priors": Kind(
        _PLANE,
        _six,
        (0.6, 0.5, 0.5, 0.5, 0.5, 0.5),
        drift={5: ()},
        delta=None,
        orthogonal=False,
        bounds=np.array([[0.4] + [-np.inf] * 5, [np.inf] * 6]),
        stated={"priors": _STATED, "correlation": _COPULA},
        levels=_five_levels,
        margin=lambda theta: theta[..., 0] - theta[..., 2],
        covariance=0.1**2 * (0.6 * np.eye(8) + 0.4 * models.kernel(_PLANE, 0.5, 1)),
    ),
    "emulator": Kind(
        models.TWO,
        _emulated,
        (0.5, 0.4),
        drift={0: (0,), 1: (0,)},
        delta=(0,),
        rotated=(0, 1),
        outputs=2,
        emulator=emulator,
    ),
    "many": Kind(
        _MANY,
        _gentle_pair,
        (0.5, 0.4),
        drift={1: (0,)},
        delta=(1,),
        outputs=2,
        stated={"priors": (Quantile(-np.inf, np.inf, 0.5, 0.1), None)},
        levels=lambda rng: {0: rng.normal(0.5, 0.1)},
        solver="WeightSpace",
    ),
    "specimens": Kind(
        np.c_[np.tile([0.0, 0.3, 0.3, 0.6, 1.0], 3), np.arange(3).repeat(5)],
        models.curved,
        (0.5, 0.4),
        drift={0: (0,), 1: ()},
        delta=(0,),
        scatter=(0, 1),
        nu=3,
        limits=(0.15, 1.05),
    ),
    "curves": Kind(
        np.c_[np.arange(180) * 0.618034 % 1, np.arange(180) % 3],
        models.gently_curved,
        (0.5, 0.4),
        drift={0: (), 1: ()},
        delta=(0,),
        scatter=(0,),
        along=0,
    ),
}


class Trial(NamedTuple):
    """One problem, with the truth and the draws of each of q quantities."""

    names: list
    truth: np.ndarray  # (q,)
    drawn: np.ndarray  # (RANKED, q)
    sd: np.ndarray  # (q,), of the posterior
    jitter: np.ndarray  # (q,), uniform, which makes a rank continuous
    solver: str


def _truth(kind, rng):
    """The hyperparameters by name, and then theta, delta, the signal and y at each point."""
    points, n, d = kind.points, len(kind.points), len(kind.theta0)
    output = points[:, -1].astype(int) if kind.outputs > 1 else np.zeros(n, int)
    anchor = np.tile(kind.theta0, (n, 1))
    steps = [kind.eta(points, anchor + h) - kind.eta(points, anchor - h) for h in 1e-5 * np.eye(d)]
    slopes, rotation = np.column_stack(steps) / 2e-5, np.eye(d)
    if kind.rotated:
        rotation[np.ix_(kind.rotated, kind.rotated)] = np.linalg.svd(slopes[:, kind.rotated])[2].T

    def hyperparameter(name, median):
        return hyper.setdefault(name, median * np.exp(SPREAD * rng.standard_normal()))

    def normal(covariance):
        return rng.multivariate_normal(np.zeros(n), covariance, check_valid="ignore", method="eigh")

    def process(key, columns, medians, of_length, of_sigma):
        length = hyperparameter((f"{key}_length", of_length), medians[0]) if columns else 1
        sigma = hyperparameter((f"{key}_sigma", of_sigma), medians[1])
        return normal(models.kernel(points[:, list(columns)], length, sigma))

    while True:
        hyper, theta, delta = {}, anchor.copy(), np.zeros(n)
        for k, level in kind.levels(rng).items():
            theta[:, k] = level
        for k, columns in kind.drift.items():
            theta += np.outer(process("kappa", columns, KAPPA, k, k), rotation[:, k])
        for k in kind.scatter:
            own = rng.normal(0, hyperparameter(("scatter_sigma", k), SCATTER), n)
            theta[:, k] += own[points[:, 1].astype(int)]
        theta = theta if kind.bounds is None else theta.clip(*kind.bounds)
        if kind.margin is None or (kind.margin(theta) > 0).all():
            break
    for j in range(kind.outputs * (kind.delta is not None)):
        delta += (output == j) * process("delta", kind.delta, DELTA, 0, j)
    if kind.orthogonal:
        delta -= slopes @ np.linalg.lstsq(slopes, delta)[0]
    signal = kind.eta(points, theta) + delta
    if kind.emulator:
        signal += normal(kind.emulator().at(points).moments(theta[None])[1][0])
    if kind.covariance is not None:
        return hyper, theta, delta, signal, signal + normal(kind.covariance)
    variances = NOISE.scale / rng.gamma(NOISE.shape, size=kind.outputs)
    hyper |= {("noise_variance", j): each for j, each in enumerate(variances)}
    errors = rng.standard_normal(n) if kind.nu is None else rng.standard_t(kind.nu, n)
    if kind.along is not None:
        (index, curve), white, prior = points.T, rng.random(), models.NOISE_LENGTH
        hyper["noise_length", 0] = length = rng.lognormal(np.log(prior.median), prior.spread)
        hyper["noise_white", 0] = np.exp(stats.norm.ppf(white))
        together = np.exp(-np.abs(index[:, None] - index) / length) * (curve[:, None] == curve)
        errors = normal((1 - white) * together + white * np.eye(n))
    y = signal + np.sqrt(variances[output]) * errors
    return hyper, theta, delta, signal, y.clip(*kind.limits)


def model_of(kind, y):
    """The same model, as the engine takes it."""
    d, margin = len(kind.theta0), kind.margin
    kappa = {k: models.field(*KAPPA, SPREAD, columns) for k, columns in kind.drift.items()}
    sides = (y == kind.limits[1]) * 1 - (y == kind.limits[0])
    scatter = tuple(LogNormal(SCATTER, SPREAD) if k in kind.scatter else None for k in range(d))
    return models.model(
        kind.points,
        y,
        kind.emulator() if kind.emulator else kind.eta,
        kind.covariance,
        np.zeros(kind.outputs, dtype=bool),
        theta0=np.array(kind.theta0),
        kappa=tuple(map(kappa.get, range(d))),
        delta=None if kind.delta is None else models.field(*DELTA, SPREAD, kind.delta),
        orthogonal=kind.orthogonal,
        unrotated=tuple(k for k in range(d) if k not in kind.rotated),
        noise=NOISE,
        bounds=kind.bounds,
        margins=margin and (lambda _, theta: margin(theta)[..., None]),
        nu=kind.nu,
        sides=sides if sides.any() else None,
        along=kind.along,
        **kind.stated | ({"scatter": scatter} if kind.scatter else {}),
    )


def _quantities(kind, y, hyper, theta, delta, signal):
    """By name, for a stack of draws. The log likelihood shows a fit that ignores the data."""
    found = {f"log {key} {k}": np.log(values) for (key, k), values in sorted(hyper.items())}
    found |= {f"theta {k}": theta[:, k + 1, k] for k in range(theta.shape[-1])}
    found |= {"y": signal[:, 5]} | ({} if kind.delta is None else {"delta": delta[:, 2]})
    if kind.covariance is None:
        output = kind.points[:, -1].astype(int) * (kind.outputs > 1)
        sds = np.column_stack([hyper["noise_variance", j] for j in output]) ** 0.5
        return found | {"log likelihood": stats.norm.logpdf(y, signal, sds).sum(1)}
    logs = stats.multivariate_normal.logpdf(y - signal, cov=kind.covariance)
    return found | {"log likelihood": np.atleast_1d(logs)}


def trial(name, seed, build=model_of):
    kind, rng = KINDS[name], np.random.default_rng(seed)
    hyper, *fields, y = _truth(kind, rng)
    hyper = {key: np.array([value]) for key, value in hyper.items()}
    truth = _quantities(kind, y, hyper, *(each[None] for each in fields))

    posterior, _ = fit(build(kind, y), rng, 50, 640)
    model, data = posterior.model, posterior.model.data
    draws = posterior.joint(rng)
    blocks = [each for _, each in posterior.everywhere(draws)]
    delta, signal = (np.hstack([getattr(each, key) for each in blocks]) for key in ("delta", "y"))
    theta = np.stack(list(map(data.spread, np.moveaxis(model.theta(draws.kappa), -1, 0))), -1)
    hyper = dict(
        zip(model.hyperprior.names, model.hyperprior.values(draws.phi).array.T, strict=True)
    )
    drawn = _quantities(kind, y, hyper, theta, data.spread(delta), data.signal(signal))
    assert list(drawn) == list(truth)
    values = np.column_stack(list(drawn.values()))
    spaced = np.arange(1, RANKED + 1) * len(values) // RANKED - 1
    return Trial(
        list(truth),
        np.concatenate(list(truth.values())),
        values[spaced],
        values.std(0),
        rng.random(len(truth)),
        type(posterior.solver).__name__,
    )


def ranks(trials, shift=0.0):
    """(problems, q), in (0, 1), with the draws moved by `shift` posterior sds.

    Ties, which a bound makes, are broken at random.
    """
    found = []
    for each in trials:
        drawn = each.drawn + shift * each.sd
        below, tied = (drawn < each.truth).sum(0), (drawn == each.truth).sum(0)
        found.append((below + each.jitter * (tied + 1)) / (RANKED + 1))
    return np.array(found)


def p_values(trials, shift=0.0):
    """For each quantity and statistic.

    The normal scores of uniform ranks are standard normal. Their sum is the most powerful test of a
    shift and their sum of squares of a wrong spread. Kolmogorov and Smirnov's sees any other shape.
    """
    found = {}
    for name, column in zip(trials[0].names, ranks(trials, shift).T, strict=True):
        scores = stats.norm.ppf(column)
        squares = stats.chi2.cdf(scores @ scores, len(scores))
        found[name] = {
            "shift": 2 * stats.norm.sf(abs(scores.sum()) / np.sqrt(len(scores))),
            "spread": 2 * min(squares, 1 - squares),
            "shape": stats.kstest(column, "uniform").pvalue,
        }
    return found


def failures(trials, shift=0.0):
    found = p_values(trials, shift)
    return {
        name: own
        for name, own in found.items()
        if any(own[key] < rate / len(found) for key, rate in FALSE_ALARMS.items())
    }


def main(count, names):
    failed = []
    for name in names or KINDS:
        with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as workers:
            trials = list(workers.map(partial(trial, name), range(count)))
        print(f"{name}, {count} problems. p-values of {', '.join(FALSE_ALARMS)}:")
        for quantity, own in p_values(trials).items():
            print(f"  {quantity:22}", *(f"{each:.3f}" for each in own.values()))
        failed += [f"{quantity} of {name}" for quantity in failures(trials)]
    return f"FAILED: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), sys.argv[2:]))
