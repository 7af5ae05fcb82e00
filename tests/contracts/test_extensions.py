"""A new term or likelihood needs no change to a solver or a sampler.

docs/architecture.md shows these three, which no study key offers. Each is held to a posterior that
was computed independently.
"""

import runpy
import tomllib
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from ibfu_sweep.engine.distinct_inputs import DistinctInputs
from ibfu_sweep.engine.emulators.simulator import FunctionSimulator
from ibfu_sweep.engine.fit import fit
from ibfu_sweep.engine.hyperprior import InverseGamma, LogNormal
from ibfu_sweep.engine.likelihoods.likelihood import Remainder
from ibfu_sweep.engine.likelihoods.normal import Normal
from ibfu_sweep.engine.links import Quantile
from ibfu_sweep.engine.model import Model
from ibfu_sweep.engine.specification import Specification
from ibfu_sweep.engine.terms import FieldPrior, Term
from tests.support.studies import REFERENCE

pytestmark = pytest.mark.slow
NOISE, LIMIT = LogNormal(0.05, 1.5), 0.15


@dataclass(frozen=True)
class WithScatter(Specification):
    def terms(self, data, rotation):
        sigmas = {("scatter_sigma", k): LogNormal(0.03, 1) for k in range(len(rotation))}
        # Column 1 of the points numbers the specimens.
        yield Term(sigmas=tuple(sigmas), priors=sigmas, group=1, loading=np.eye(len(rotation)))
        yield from super().terms(data, rotation)


class Student(Normal):
    """A normal whose variance has a random factor for each value, so each is a point of its own."""

    independent = False

    def __init__(self, points, y, nu):
        super().__init__(DistinctInputs(points, np.arange(len(y)), 1), y)
        self.factors = {("noise_factor", i): InverseGamma(nu / 2, nu / 2) for i in range(len(y))}
        self.names = (*self.names, *self.factors)

    def hyperparameters(self, prior):
        return super().hyperparameters(prior) | self.factors

    def scales(self, values):
        return values[self.names[:1]]

    def noise(self, values):
        return (self.scales(values) * values[self.names[1:]])[..., None] * np.eye(len(self.data))

    def derivatives(self, values):
        owns = np.vstack([np.ones(len(self.data)), np.eye(len(self.data))])
        return self.noise(values)[:, None] * owns[..., None]

    def remainder(self, values):
        flat = np.zeros((len(values), len(self.names)))
        return Remainder(np.full(len(values), 0.5 * self._constant), flat, flat)

    def draw(self, values, rng):
        normals = rng.standard_normal((len(values), len(self.data), 1))
        return (np.linalg.cholesky(self.noise(values)) @ normals)[..., 0]


class Wandering(Student):
    """Correlated along column 1, within each curve. Its white share is a normal's quantile."""

    def __init__(self, points, y):
        Normal.__init__(self, DistinctInputs.of(points), y)
        self.factors = {("noise_length", 0): LogNormal(0.1, 1.5), ("white", 0): LogNormal(1, 1)}
        self.names, (curve, index) = (*self.names, *self.factors), self.data.points.T
        self.gaps, self.same = np.abs(index[:, None] - index), curve[:, None] == curve

    def noise(self, values):
        return self.derivatives(values)[:, 0]

    def derivatives(self, values):
        variance, length, latent = values[self.names].T[..., None, None]
        white, eye = ndtr(z := np.log(latent)), np.eye(len(self.data))
        along = self.same * np.exp(-self.gaps / length)
        parts = [(1 - white) * along + white * eye, (1 - white) * along * self.gaps / length]
        parts.append((eye - along) * np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi))
        return variance[:, None] * np.stack(parts, 1)


def kappa(columns=None):
    return FieldPrior(LogNormal(2, 1.2), LogNormal(0.15, 0.4), columns)


def delta(columns=None):
    return FieldPrior(LogNormal(0.4, 0.8), LogNormal(0.05, 0.4), columns)


def specimens(table, x, y):
    points = np.c_[x, pd.factorize(table["bar"])[0]]
    given = {"kappa": (kappa(()),) * 2, "delta": delta((0,)), "unrotated": (0, 1)}
    return Normal(DistinctInputs.of(points), y), WithScatter, given


def outliers(table, x, y):
    return Student(x, y, 4), Specification, {"kappa": (kappa(),) * 2, "delta": delta()}


def wandering(table, x, y):
    primary = Quantile(-np.inf, np.inf, 0.45, 0.1, None, -0.2 / 0.6, 1 / 0.6)
    tau = Quantile(-np.inf, np.inf, np.log(12), 0.4, "exp", -5 / 25, 1 / 25)
    given = {"kappa": (None, None, kappa((0,))), "delta": None, "unrotated": (0, 1, 2)}
    return Wandering(x, y), Specification, given | {"priors": (primary, tau, None)}


@pytest.mark.parametrize("parts", [specimens, outliers, wandering])
def test_it_agrees_with_its_reference(parts, seed):
    folder = REFERENCE / parts.__name__
    stated = tomllib.loads((folder / "study.toml").read_text())["problem"]
    table = pd.read_csv(folder / "observations.csv")
    eta = runpy.run_path(folder / "simulator.py")["eta"]
    (start, end), (low, high) = (
        np.array([each["range"] for each in stated[key].values()]).T
        for key in ("inputs", "parameters")
    )
    x = (table[list(stated["inputs"])].to_numpy() - start) / (end - start)
    scale = stated["output_scale"]
    likelihood, kind, given = parts(table, x, table[stated["output"]].to_numpy() / scale)
    best = (np.array([each["best"] for each in stated["parameters"].values()]) - low) / (high - low)

    def scaled(points, theta):
        return (
            eta(start + points[:, : len(start)] * (end - start), low + theta * (high - low)) / scale
        )

    model = Model(
        likelihood, FunctionSimulator(scaled), kind(best, orthogonal=True, noise=NOISE, **given)
    )
    posterior, chains = fit(model, rng := np.random.default_rng(seed), 1000, 200_000)
    assert chains.converged
    draws = posterior.joint(rng)
    population = draws.kappa.copy()
    population[:, model.spans[0]] *= kind is not WithScatter
    theta = np.moveaxis(low + (high - low) * model.theta(population), -1, 0)
    found = dict(zip(stated["parameters"], theta, strict=True)) | {"delta": scale * draws.delta}
    reference = pd.read_csv(folder / "posterior.csv").groupby("field")
    assert set(stated["parameters"]) <= set(reference.groups)
    for name, rows in reference:
        values = found[name][:, model.data.of_row[rows["site"]]]
        assert np.sqrt(np.mean(((values.mean(0) - rows["mean"]) / rows["sd"]) ** 2)) < LIMIT, name
        assert np.sqrt(np.mean(np.log(values.std(0) / rows["sd"]) ** 2)) < LIMIT, name
