"""Many sites, reduced to the few nodes that determine every smooth field.

The RBF kernel is numerically of low rank. Above some length, a field at the m sites is W times its
values at r nodes. The data then reduce to a least-squares estimate at the nodes, whose noise is
correlated, and a sum of squares, just as replicates do. The reduction is checked before and after
sampling, and is refined, or given up for the dense model, until its error is negligible.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial import KDTree

from .kernels import JITTER, exponents
from .linalg import Array, Indices, diagonal
from .mcmc.trace import Draws
from .model import Model

_LEAST_SITES = 150
_MOST_NODES = 0.6  # as a share of the sites
_PRIOR_TAIL = 3  # spreads below a median length, that the nodes resolve
_LONGEST = 0.1  # of the lengths resolved, since eta has a shape of its own
# The limit on the squared error, summed over the sites, in units of each one's noise variance.
_NEGLIGIBLE = 0.01
_CHECKED_DRAWS = 24
_SIGNIFICANT = 4  # standard errors, of a pattern in what the nodes leave out


@dataclass(frozen=True)
class Compression:
    whole: Model
    core: Model  # at the nodes
    length: float  # the shortest that they resolve
    nodes: Indices  # (r,), among the whole model's sites
    weights: Array  # (m, r), W

    @classmethod
    def at(cls, whole: Model, length: float, given: Indices | None = None) -> "Compression | None":
        """None if it would take too many nodes. They may be `given`, from an earlier call."""
        sites = whole.sites
        found = _interpolation(sites.inputs / length, int(_MOST_NODES * len(sites)), given)
        if found is None:
            return None
        nodes, weights = found
        sd = np.sqrt(sites.mean_variance)
        basis, triangle = np.linalg.qr(weights / sd[:, None])
        root = solve_triangular(triangle, np.eye(len(nodes)))
        mean = root @ (basis.T @ (sites.mean / sd))
        reduced = replace(
            sites,
            inputs=sites.inputs[nodes],
            mean=mean,
            counts=sites.counts[nodes],
            mean_variance=(root**2).sum(1),
            mean_root=root,
            scatter=sites.scatter + float((((sites.mean - weights @ mean) / sd) ** 2).sum()),
        )
        core = Model(reduced, whole.simulator, whole.specification)
        core.basis = replace(whole.basis, pseudoinverse=whole.basis.pseudoinverse @ weights)
        core.exact = whole.exact
        return cls(whole, core, length, nodes, weights)

    def expand(self, draws: Draws) -> Draws:
        """At every site. Leaving one out is then judged given all the fields."""
        kappa, twin, delta, y, delta_mean, y_mean = (each @ self.weights.T for each in draws[1:7])
        noise = self.whole.sites.noise(self.core.hyperprior.values(draws.phi).noise_variance)
        return Draws(draws.phi, kappa, twin, delta, y, delta_mean, y_mean, y, noise)

    def leaves_only_noise(self) -> bool:
        """Whether the data hold nothing finer than the nodes, which a shorter field might fit."""
        sites, sd = self.whole.sites, np.sqrt(self.whole.sites.mean_variance)
        left = (sites.mean - self.weights @ self.core.sites.mean) / sd
        freedom = len(sites) - len(self.nodes)
        variance = left @ left / freedom
        if sites.known_noise or sites.repeats:
            pure = 1 if sites.known_noise else sites.scatter / sites.repeats
            error = np.sqrt(2 / freedom + (0 if sites.known_noise else 2 / sites.repeats))
            if variance > pure * np.exp(_SIGNIFICANT * error):
                return False
        nearest = KDTree(sites.inputs).query(sites.inputs, 2)[1][:, 1]
        basis = np.linalg.qr(self.weights / sd[:, None])[0]
        excess = left @ left[nearest] + variance * (basis * basis[nearest]).sum()
        return bool(excess <= _SIGNIFICANT * variance * np.sqrt(2 * freedom))

    def is_accurate(self, draws: Draws) -> bool:
        """At some of the core's draws, those with the shortest lengths among them."""
        lengths, sigmas, variances = self.core.hyperprior.values(draws.phi)
        spaced = np.linspace(0, len(lengths) - 1, _CHECKED_DRAWS).astype(int)
        rows = np.concatenate([spaced, lengths.argmin(0)])
        whole, nodes, kappa = self.whole, self.nodes, draws.kappa[rows]
        eta, slope = whole.linearise(kappa @ self.weights.T)
        lost = (eta - eta[:, nodes] @ self.weights.T) ** 2
        if not whole.exact:
            error = whole.moments(kappa[:1] @ self.weights.T)[1]
            if error is not None:
                lost += self._unexplained(diagonal(error)[0], error[0][:, nodes])
        exponent = exponents(whole.sites.inputs, whole.sites.inputs[nodes])
        for field in range(lengths.shape[1]):
            is_delta = whole.has_delta and field == lengths.shape[1] - 1
            effect = sigmas[rows, field, None] ** 2 * (1 if is_delta else slope[:, field] ** 2)
            # The shortest length of all bounds what any draw loses.
            cross = np.exp(exponent / lengths[:, field].min() ** 2)
            lost += effect * self._unexplained(np.ones(len(cross)), cross)
        return bool((lost / whole.sites.noise(variances[rows])).sum(1).mean() < _NEGLIGIBLE)

    def _unexplained(self, variance: Array, cross: Array) -> Array:
        """The variance of f - W f(nodes), from that of f and its covariance with the nodes."""
        weights = self.weights
        return np.abs(variance + ((weights @ cross[self.nodes] - 2 * cross) * weights).sum(1))


def compressions(model: Model) -> Iterator[Compression]:
    """Ever finer ones that suit the data, while they are smaller than the model."""
    if len(model.sites) <= _LEAST_SITES or model.specification.family != "rbf":
        return
    prior = model.hyperprior
    shortest = (prior.centre - _PRIOR_TAIL * prior.spread)[: prior.fields]
    length = float(np.exp(shortest).min(initial=_LONGEST))
    while compression := Compression.at(model, length):
        if compression.leaves_only_noise():
            yield compression
        length /= 1.6
        if length < 1e-6:  # tight clusters of sites, which never need more nodes
            return


def _interpolation(points: Array, most: int, given: Indices | None) -> tuple[Indices, Array] | None:
    """The nodes and W, by a pivoted Cholesky factorisation of the kernel at length 1."""
    factor, left = np.zeros((most, len(points))), np.ones(len(points))
    nodes: list[int] = []
    while left.max() > JITTER if given is None else len(nodes) < len(given):
        if len(nodes) == most:
            return None
        rank = len(nodes)
        node = int(left.argmax() if given is None else given[rank])
        column = np.exp(exponents(points[[node]], points)[0]) - factor[:rank, node] @ factor[:rank]
        factor[rank] = column / np.sqrt(left[node])
        left -= factor[rank] ** 2
        nodes.append(node)
    factor = factor[: len(nodes)]
    return np.array(nodes), solve_triangular(factor[:, nodes], factor).T
