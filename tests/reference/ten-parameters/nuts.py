"""Writes posterior.csv with NumPyro's NUTS, from docs/method.md and with none of the package."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from numpyro import distributions as dist
from numpyro.diagnostics import summary

numpyro.enable_x64()
HERE = Path(__file__).parent
TABLE = pd.read_csv(HERE / "observations.csv").to_numpy()
X, Y, NOISE_SD = TABLE[:, :5], TABLE[:, 5], 0.02
SQUARES, EYE = ((X[:, None] - X) ** 2).sum(-1), np.eye(len(X))
JACOBIAN = np.hstack([np.sin(3 * X), -X * np.exp(-0.5 * X)]) / 2
U, _, VT = np.linalg.svd(JACOBIAN, full_matrices=False)
OFF = EYE - U @ U.T


def model():
    lengths = numpyro.sample("lengths", dist.LogNormal(np.log([0.6] * 10 + [0.25]), 0.5))
    sigmas = numpyro.sample("sigmas", dist.LogNormal(np.log([0.1] * 11), 0.5))
    kernels = jnp.exp(-0.5 * SQUARES / lengths[:, None, None] ** 2) + 1e-10 * EYE
    white = numpyro.sample("white", dist.Normal().expand([10, len(X), 1]))
    kappa = sigmas[:10, None] * (jnp.linalg.cholesky(kernels[:10]) @ white)[..., 0]
    theta = numpyro.deterministic("theta", 0.5 + kappa.T @ VT)
    eta = (theta[:, :5] * jnp.sin(3 * X) + jnp.exp(-theta[:, 5:] * X)).sum(1) / 2
    of_delta = sigmas[10] ** 2 * OFF @ kernels[10] @ OFF
    total = of_delta + NOISE_SD**2 * EYE
    numpyro.sample("observed", dist.MultivariateNormal(eta, total), obs=Y)
    # delta is integrated out above. Given the rest it is Gaussian.
    gain = jnp.linalg.solve(total, of_delta).T
    delta = numpyro.deterministic("delta", gain @ (Y - eta))
    numpyro.deterministic("y", eta + delta)
    numpyro.deterministic("variance", jnp.diag(of_delta - gain @ of_delta))


if __name__ == "__main__":
    nuts = numpyro.infer.NUTS(model, target_accept_prob=0.98)
    run = numpyro.infer.MCMC(nuts, num_warmup=500, num_samples=1500, num_chains=2)
    run.run(jax.random.key(0), extra_fields=["diverging"])
    draws, checks = run.get_samples(), summary(run.get_samples(group_by_chain=True)).values()
    print("least ESS", min(each["n_eff"].min() for each in checks))
    print("greatest R-hat", max(each["r_hat"].max() for each in checks))
    print("divergences", run.get_extra_fields()["diverging"].sum())
    fields = {f"theta{k + 1}": (draws["theta"][..., k], 0) for k in range(10)}
    fields |= {name: (draws[name], draws["variance"].mean(0)) for name in ("delta", "y")}
    rows = [
        {"field": name, "site": site, "mean": mean, "sd": sd}
        for name, (values, more) in fields.items()
        for site, (mean, sd) in enumerate(np.c_[values.mean(0), np.sqrt(values.var(0) + more)])
    ]
    pd.DataFrame(rows).to_csv(HERE / "posterior.csv", index=False, float_format="%.6g")
