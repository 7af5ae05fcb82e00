"""Other samplers, on the reference problems. It runs in an environment of its own (peers.txt).

    python benchmarks/peers.py numpyro|kohgpjax|impala OUT.npz

It saves the draws, as (quantities, draws), and the CPU seconds since the imports.
"""

import sys
import time
from pathlib import Path

import gpjax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from impala import superCal
from kohgpjax.dataset import KOHDataset
from kohgpjax.kohmodel import KOHModel
from kohgpjax.parameters import ModelParameters, ParameterPrior
from numpyro.infer import MCMC, NUTS

jax.config.update("jax_enable_x64", True)
REFERENCE = Path(__file__).parents[1] / "tests" / "reference"


def table(problem, name):
    return pd.read_csv(REFERENCE / problem / f"{name}.csv").to_numpy()


def by_numpyro():
    """IBFU on `nonlinear`, with kappa whitened and delta integrated out."""
    x, y = table("nonlinear", "observations").T
    squared, identity = ((x[:, None] - x) / 10) ** 2, np.eye(len(x))

    def eta(scaled):
        a, b = 2 * scaled
        return 2 * a * jnp.exp(-0.3 * b * x) + b**2 * jnp.sin(2 * jnp.pi * x / 10) + 0.2 * x

    left, _, right = np.linalg.svd(jax.jacfwd(eta)(jnp.full(2, 0.5)), full_matrices=False)
    away = identity - left @ left.T

    def model():
        lengths = numpyro.sample("lengths", dist.LogNormal(np.log([0.5, 0.5, 0.1]), 0.5))
        sigmas = numpyro.sample("sigmas", dist.LogNormal(np.log([0.1, 0.1, 0.1]), 0.5))
        noise = numpyro.sample("noise", dist.InverseGamma(1.0, 1e-4))
        xi = numpyro.sample("xi", dist.Normal(np.zeros((2, len(x), 1)), 1))
        kernels = jnp.exp(-0.5 * squared / lengths[:, None, None] ** 2) + 1e-10 * identity
        kappa = sigmas[:2, None] * (jnp.linalg.cholesky(kernels[:2]) @ xi)[..., 0]
        theta = numpyro.deterministic("theta", 0.5 + right.T @ kappa)
        covariance = sigmas[2] ** 2 * away @ kernels[2] @ away + noise * identity
        numpyro.sample("y", dist.MultivariateNormal(eta(theta), covariance), obs=y)

    run = MCMC(NUTS(model), num_warmup=500, num_samples=1500, progress_bar=False)
    run.run(jax.random.key(0))
    kept = [values for name, values in run.get_samples().items() if name != "xi"]
    return np.hstack([values.reshape(len(values), -1) for values in kept]).T


class Koh(KOHModel):
    def k_eta(self, values):
        lengths = jnp.array([values["eta"]["lengthscales"][k] for k in ("x", "a", "b")])
        variance = jnp.array(values["eta"]["variances"]["v"])
        return gpjax.kernels.RBF(active_dims=[0, 1, 2], lengthscale=lengths, variance=variance)

    def k_delta(self, values):
        length, variance = (values["delta"][k]["v"] for k in ("lengthscales", "variances"))
        return gpjax.kernels.RBF([0], jnp.array(length), jnp.array(variance))

    def k_epsilon(self, values):
        return gpjax.kernels.White([0], jnp.array(values["epsilon"]["variances"]["v"]))


def by_kohgpjax():
    """KOH on Study 1, with NUTS. It samples its emulator too, so it gets only 100 of the runs."""

    def about(median, spread):
        return ParameterPrior(dist.LogNormal(np.log(median), spread), name="scale")

    priors = {
        "thetas": {
            f"theta_{k}": ParameterPrior(dist.Uniform(0.0, 2.0), name=f"t{k}") for k in (0, 1)
        },
        "eta": {"variances": {"v": about(4, 1)}, "lengthscales": {k: about(4, 1) for k in "xab"}},
        "delta": {"variances": {"v": about(0.01, 1)}, "lengthscales": {"v": about(1, 0.5)}},
        "epsilon": {"variances": {"v": about(0.0025, 1)}},
    }
    tables = [table("study1-koh", "observations"), table("study1-koh", "simulations")[:100]]
    data = KOHDataset(*(gpjax.Dataset(jnp.array(t[:, :-1]), jnp.array(t[:, -1:])) for t in tables))
    cost = Koh(ModelParameters(priors), data).get_KOH_neg_log_pos_dens_func()
    start = jnp.array([p.inverse(p.distribution.mean) for p in jax.tree.leaves(priors)])
    kernel = NUTS(potential_fn=cost, dense_mass=True)
    run = MCMC(kernel, num_warmup=200, num_samples=600, progress_bar=False)
    run.run(jax.random.key(0), init_params=start)
    return np.array(run.get_samples()).T


def by_impala():
    """KOH on Study 1, with the true simulator. The discrepancy's length and size are fixed by hand,
    and whitening by its covariance integrates it out, which is impala's best case."""
    x, y = table("study1-koh", "observations").T
    covariance = 0.6**2 * np.exp(-0.5 * ((x[:, None] - x) / 1.8) ** 2) + 0.05**2 * np.eye(len(x))
    white = np.linalg.inv(np.linalg.cholesky(covariance))
    slopes = white @ np.column_stack([np.exp(-0.3 * x), np.sin(2 * np.pi * x / 10)])
    setup = superCal.CalibSetup({name: np.array([0.0, 2.0]) for name in "ab"})
    model = superCal.ModelF(lambda theta: slopes @ theta, ["a", "b"])
    setup.addVecExperiments(white @ (y - 0.2 * x), model, [1.0], [0], [0] * len(x))
    setup.setTemperatureLadder(np.array([1.0]))
    setup.setMCMC(nmcmc=30_000)
    found = superCal.calibPool(setup)
    return np.hstack([found.theta[2000:, 0], found.s2[0][2000:, 0]]).T


if __name__ == "__main__":
    started = time.process_time()
    draws = np.asarray(globals()[f"by_{sys.argv[1]}"]())
    np.savez(sys.argv[2], draws=draws, seconds=time.process_time() - started)
