"""The reference posteriors with a trained emulator, by NumPyro's NUTS.

    python nuts.py FOLDER [DRAWS]

The model is written from docs/method.md, and imports nothing of the package. What training chose
is read from emulator.json. Replicates are not collapsed, and slopes come from JAX.
"""

import json
import sys
import tomllib
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, init_to_median

jax.config.update("jax_enable_x64", True)
folder = Path(sys.argv[1])
described = tomllib.loads((folder / "study.toml").read_text())["problem"]
trained = json.loads((folder / "emulator.json").read_text())
runs, seen = (pd.read_csv(folder / f"{name}.csv") for name in ("simulations", "observations"))
inputs, names = list(described["inputs"]), list(described["parameters"])
low, high = np.array(
    [v["range"] for k in ("inputs", "parameters") for v in described[k].values()]
).T
q, d, scale = len(inputs), len(names), runs["y"].std(ddof=0)
design = (runs[inputs + names].to_numpy() - low) / (high - low)
sites, of_row = np.unique(
    (seen[inputs].to_numpy() - low[:q]) / (high - low)[:q], axis=0, return_inverse=True
)
y, best, kernel = seen["y"].to_numpy() / scale, design[:, q:].mean(0), trained["kernel"]
of_row = of_row.ravel()


def warp(points):
    columns = []
    for column, known, bend in zip(
        points.T, design.T, trained["bends"] or [0] * (q + d), strict=True
    ):
        s = (column - known.min()) / np.ptp(known)
        if bend:
            steep_end, past = (0.0, s < 0) if bend > 0 else (1.0, s > 1)

            def logarithm(s, bend=bend):
                return jnp.log(1 + (np.exp(bend) - 1) * s) / bend

            tangent = logarithm(steep_end) + jax.grad(logarithm)(steep_end) * (s - steep_end)
            s = jnp.where(past, tangent, logarithm(jnp.where(past, steep_end, s)))
        columns.append(known.min() + np.ptp(known) * s)
    return jnp.stack(columns, 1)


def correlation(a, b, lengths, family="rbf"):
    squared = (((a[:, None] - b) / jnp.asarray(lengths)) ** 2).sum(-1)
    if family == "rbf":
        return jnp.exp(-squared / 2)
    r = jnp.sqrt(5 * squared + 1e-300)
    return (1 + r + r**2 / 3) * jnp.exp(-r)


warped = warp(design)


def covariance(a, b):
    s, t = (each[:, q:] - warped[:, q:].mean(0) for each in (a, b))
    curve = kernel["curve"] * correlation(s, t, kernel["theta_lengths"], kernel["family"])
    along = correlation(a[:, :q], b[:, :q], kernel["input_lengths"], kernel["family"])
    return along * (1 + kernel["slope"] * s @ t.T + curve)


outputs = np.log(runs["y"].to_numpy() / scale) if trained["log"] else runs["y"].to_numpy() / scale
root = np.linalg.cholesky(covariance(warped, warped) + kernel["nugget"] * np.eye(len(runs)))
white = jax.scipy.linalg.solve_triangular(root, outputs - outputs.mean(), lower=True)


def emulator(theta):
    points = warp(jnp.hstack([sites, theta]))
    cross = jax.scipy.linalg.solve_triangular(root, covariance(warped, points), lower=True)
    mean = outputs.mean() + white @ cross
    error = kernel["variance"] * (covariance(points, points) - cross.T @ cross)
    if trained["log"]:
        top = outputs.max() + 1
        slope = jnp.exp(jnp.minimum(mean, top))
        mean, error = slope * (1 + jnp.maximum(mean - top, 0)), error * jnp.outer(slope, slope)
    return mean[of_row], error[np.ix_(of_row, of_row)]


jacobian = jax.jacfwd(lambda theta: emulator(jnp.tile(theta, (len(sites), 1)))[0])(best)
left, _, right = np.linalg.svd(jacobian, full_matrices=False)
away = np.eye(len(y)) - left @ left.T


def model():
    def log_normal(name, median, spread, shape=()):
        return median * jnp.exp(spread * numpyro.sample(name, dist.Normal(np.zeros(shape), 1)))

    lengths, sigmas = log_normal("lengths", 2, 1.2, d), log_normal("sigmas", 0.15, 0.8, d)
    length, sigma = log_normal("length", 0.4, 0.8), log_normal("sigma", 0.05, 1.3)
    noise = log_normal("noise", 0.05, 1.5) ** 2 * np.eye(len(y))
    xi = numpyro.sample("xi", dist.Normal(np.zeros((d, len(sites))), 1))
    # Any order of the sites gives the same model, but NUTS is quicker with a scattered one.
    order, jitter = np.argsort(np.arange(len(sites)) * 0.618 % 1), 1e-10 * np.eye(len(sites))
    order = (order + len(sites) // 2) % len(sites)
    roots = [
        jnp.linalg.cholesky(correlation(sites[order], sites[order], each) + jitter)
        for each in lengths
    ]
    kappa = jnp.stack([sigmas[k] * roots[k] @ xi[k] for k in range(d)], 1)[order.argsort()]
    theta = best + kappa @ right
    eta, error = emulator(theta)
    delta = sigma**2 * away @ correlation(sites[of_row], sites[of_row], length) @ away
    total = delta + error + noise
    numpyro.sample("observed", dist.MultivariateNormal(eta, total), obs=y)

    def conditional(part):
        gain = jnp.linalg.solve(total, part).T
        return gain @ (y - eta), jnp.diagonal(part - gain @ part)

    numpyro.deterministic("theta", theta[of_row])
    numpyro.deterministic("delta", jnp.stack(conditional(delta)))
    numpyro.deterministic("y", jnp.stack(conditional(delta + error)).at[0].add(eta))


kernel_of_nuts = NUTS(model, target_accept_prob=0.95, init_strategy=init_to_median(num_samples=200))
run = MCMC(
    kernel_of_nuts, num_warmup=500, num_samples=int((sys.argv[2:] or [8000])[0]), progress_bar=False
)
run.run(jax.random.key(0), extra_fields=["diverging"])
draws = {name: np.array(values) for name, values in run.get_samples().items()}
theta = low[q:] + (high - low)[q:] * draws["theta"]
found = {name: (theta[..., k].mean(0), theta[..., k].std(0)) for k, name in enumerate(names)}
for name in ("delta", "y"):
    means, variances = draws[name].swapaxes(0, 1)
    found[name] = scale * means.mean(0), scale * np.sqrt(means.var(0) + variances.mean(0))
tables = [
    pd.DataFrame({"field": k, "site": seen.index, "mean": v[0], "sd": v[1]})
    for k, v in found.items()
]
pd.concat(tables).to_csv(folder / "posterior.csv", index=False, float_format="%.6g")
ess = effective_sample_size(theta.reshape(1, len(theta), -1)).min()
print(
    f"{folder.name}: least ESS {ess:.0f}, {run.get_extra_fields()['diverging'].sum()} divergences"
)
