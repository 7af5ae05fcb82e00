"""For many inputs: a low-rank model, by pivoted Cholesky factorisation (Harbrecht et al. 2012).

The RBF kernel is numerically of low rank. Above some length, a field at the m inputs is W times its
values at r of them, the nodes. The data then reduce to a least-squares estimate at the nodes, whose
noise is correlated, and a sum of squares, just as replicates do. The reduction is checked before
and after sampling, and is refined, or given up for the dense model, until its error is negligible.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial import KDTree

from .draws import Draws
from .kernels import JITTER, exponents
from .linalg import Array, Indices, diagonal, pivoted_cholesky
from .model import Model

_LEAST_INPUTS = 150
_MOST_NODES = 0.6  # as a share of the inputs
_PRIOR_TAIL = 3  # spreads below a median length, that the nodes resolve
_LONGEST = 0.1  # of the lengths resolved, since eta has a shape of its own
# The limit on the squared error, summed over the inputs, in units of each one's noise variance.
_NEGLIGIBLE = 0.01
_CHECKED_DRAWS = 24
_SIGNIFICANT = 4  # standard errors, of a pattern in what the nodes leave out


@dataclass(frozen=True)
class LowRank:
    whole: Model
    reduced: Model  # at the nodes
    length: float  # the shortest that they resolve
    nodes: Indices  # (r,), among the whole model's inputs
    weights: Array  # (m, r), W

    @classmethod
    def at(cls, whole: Model, length: float, given: Indices | None = None) -> "LowRank | None":
        """None if it would take too many nodes. They may be `given`, from an earlier call."""
        data = whole.data
        found = _interpolation(data.inputs / length, int(_MOST_NODES * len(data)), given)
        if found is None:
            return None
        nodes, weights = found
        sd = np.sqrt(data.mean_variance)
        basis, triangle = np.linalg.qr(weights / sd[:, None])
        root = solve_triangular(triangle, np.eye(len(nodes)))
        mean = root @ (basis.T @ (data.mean / sd))
        at_nodes = replace(
            data,
            points=data.points[nodes],
            mean=mean,
            counts=data.counts[nodes],
            mean_variance=(root**2).sum(1),
            mean_root=root,
            scatter=data.scatter + float((((data.mean - weights @ mean) / sd) ** 2).sum()),
        )
        reduced = Model(at_nodes, whole.simulator, whole.specification)
        reduced.basis = replace(whole.basis, pseudoinverse=whole.basis.pseudoinverse @ weights)
        reduced.exact = whole.exact
        return cls(whole, reduced, length, nodes, weights)

    def expand(self, draws: Draws) -> Draws:
        """At every input. Leaving one out is then judged given all the fields."""
        names = ["kappa", "antithetic", "delta", "y", "delta_mean", "y_mean"]
        fields = {name: getattr(draws, name) @ self.weights.T for name in names}
        noise = self.whole.data.noise(self.reduced.hyperprior.values(draws.phi).noise_variance)
        return Draws(draws.phi, **fields, left_out_mean=fields["y"], left_out_variance=noise)

    def leaves_only_noise(self) -> bool:
        """Whether the data hold nothing finer than the nodes, which a shorter field might fit."""
        data, sd = self.whole.data, np.sqrt(self.whole.data.mean_variance)
        left = (data.mean - self.weights @ self.reduced.data.mean) / sd
        freedom = len(data) - len(self.nodes)
        variance = left @ left / freedom
        (known,), (scatter,), (repeats,) = data.known_noise, data.scatter, data.repeats
        if known or repeats:
            pure = 1 if known else scatter / repeats
            error = np.sqrt(2 / freedom + (0 if known else 2 / repeats))
            if variance > pure * np.exp(_SIGNIFICANT * error):
                return False
        nearest = KDTree(data.inputs).query(data.inputs, 2)[1][:, 1]
        basis = np.linalg.qr(self.weights / sd[:, None])[0]
        excess = left @ left[nearest] + variance * (basis * basis[nearest]).sum()
        return bool(excess <= _SIGNIFICANT * variance * np.sqrt(2 * freedom))

    def is_accurate(self, draws: Draws) -> bool:
        """At some of the reduced model's draws, those with the shortest lengths among them."""
        lengths, sigmas, variances = self.reduced.hyperprior.values(draws.phi)
        spaced = np.linspace(0, len(lengths) - 1, _CHECKED_DRAWS).astype(int)
        rows = np.concatenate([spaced, lengths.argmin(0)])
        whole, nodes, kappa = self.whole, self.nodes, draws.kappa[rows]
        eta, slope = whole.linearise(kappa @ self.weights.T)
        lost = (eta - eta[:, nodes] @ self.weights.T) ** 2
        if not whole.exact:
            error = whole.moments(kappa[:1] @ self.weights.T)[1]
            if error is not None:
                lost += self._unexplained(diagonal(error)[0], error[0][:, nodes])
        exponent = exponents(whole.data.inputs, whole.data.inputs[nodes])
        for field in range(lengths.shape[1]):
            is_delta = whole.has_delta and field == lengths.shape[1] - 1
            effect = sigmas[rows, field, None] ** 2 * (1 if is_delta else slope[:, field] ** 2)
            # The shortest length of all bounds what any draw loses.
            cross = np.exp(exponent / lengths[:, field].min() ** 2)
            lost += effect * self._unexplained(np.ones(len(cross)), cross)
        return bool((lost / whole.data.noise(variances[rows])).sum(1).mean() < _NEGLIGIBLE)

    def _unexplained(self, variance: Array, cross: Array) -> Array:
        """The variance of f - W f(nodes), from that of f and its covariance with the nodes."""
        weights = self.weights
        return np.abs(variance + ((weights @ cross[self.nodes] - 2 * cross) * weights).sum(1))


def reductions(model: Model) -> Iterator[LowRank]:
    """Ever finer ones that suit the data, while they are smaller than the model.

    There are none for several outputs, or for correlated errors.
    """
    if len(model.data) <= _LEAST_INPUTS or model.specification.family != "rbf":
        return
    if model.data.outputs > 1 or model.data.mean_root is not None:
        return
    prior = model.hyperprior
    shortest = (prior.centre - _PRIOR_TAIL * prior.spread)[: prior.fields]
    length = float(np.exp(shortest).min(initial=_LONGEST))
    while reduction := LowRank.at(model, length):
        if reduction.leaves_only_noise():
            yield reduction
        length /= 1.6
        if length < 1e-6:  # tight clusters of inputs, which never need more nodes
            return


def _interpolation(points: Array, most: int, given: Indices | None) -> tuple[Indices, Array] | None:
    """The nodes and W, by a pivoted Cholesky factorisation of the kernel at length 1."""

    def column(node: int) -> Array:
        return np.exp(exponents(points[[node]], points)[0])

    nodes, factor = pivoted_cholesky(column, np.ones(len(points)), JITTER, most + 1, given)
    if len(nodes) > most:
        return None
    return np.array(nodes), solve_triangular(factor[:, nodes], factor).T
