"""y(x) = eta(x, link(the parameters' terms)) + (I - P) the output's terms + noise.

Shapes: b chains, m distinct points, d parameters, and T fields that add to those. `kappa` is the
values of all T at their nodes, side by side: (b, r). `fields` are the same at the points,
(b, T, m). Given kappa, the output's terms and the emulator's error are Gaussian, and a solver
integrates them out.
"""

import copy
from collections.abc import Sequence

import numpy as np

from .basis import ALL, Basis, Rows
from .emulators.simulator import Response, Simulator
from .fields import Field
from .hyperprior import Hyperparameters, Hyperprior
from .likelihoods.likelihood import Likelihood
from .linalg import Array, Mask
from .links import Link
from .orthogonality import Orthogonality
from .specification import Specification

# An emulator counts as exact if its variance, summed over the points, stays below this share of
# one point's noise variance for parameters this many ranges from theta0.
_NEGLIGIBLE, _REACH = 0.01, 2
_JUDGED = 300  # points, by which that is judged


class Model:
    def __init__(
        self, likelihood: Likelihood, simulator: Simulator, specification: Specification
    ) -> None:
        self.likelihood, self.simulator, self.specification = likelihood, simulator, specification
        self.data = data = likelihood.data
        self.response = simulator.at(data.points)
        self.parameters = len(specification.theta0)
        anchored, jacobian = self.response.linearise(self.anchor(len(data)))
        self.anchored, self.jacobian = anchored[0], jacobian[0]
        if not np.isfinite(self.anchored).all() or not np.isfinite(self.jacobian).all():
            raise ValueError("the simulator or its slope is not finite at the best estimates")
        self.exact = self.error_is_negligible(data.points)
        self.orthogonality = self._orthogonality()
        self.terms = list(specification.terms(data, self.orthogonality.rotation))
        self.hyperprior = self.hyperprior_of(specification)
        inner = [term for term in self.terms if term.loading is not None]
        self.link = Link(inner, specification.theta0, specification.priors, specification.bounds)
        self._place([Basis.exact(term.coordinates(data.points)) for term in self.terms])

    def _orthogonality(self) -> Orthogonality:
        """G has a row for each value, wherever that lies."""
        data, shared = self.data, self.specification.rotated
        if not self.specification.orthogonal:
            return Orthogonality.plain(len(data), self.parameters)
        if not data.between:
            return Orthogonality.of(self.jacobian, data.counts, shared)
        every = data.between.every
        found = Orthogonality.of(self.jacobian_at(every.points), every.counts, shared)
        of_values = (found.pseudoinverse / every.counts)[:, every.of_row]
        return Orthogonality(found.rotation, of_values @ data.between.matrix)

    def _place(self, bases: Sequence[Basis]) -> None:
        family, points = self.specification.family, self.data.points
        self.fields = [Field(t, family, points, b) for t, b in zip(self.terms, bases, strict=True)]
        self.of_parameters = [each for each in self.fields if each.term.loading is not None]
        self.of_output = self.fields[len(self.of_parameters) :]
        ends = np.cumsum([0, *(each.size for each in self.of_parameters)]).tolist()
        self.size, self.spans = ends[-1], list(map(slice, ends, ends[1:]))  # within kappa
        ends = np.cumsum([0, *(each.term.count for each in self.of_parameters)]).tolist()
        self.slots = list(map(slice, ends, ends[1:]))  # among the T fields

    def with_bases(self, bases: Sequence[Basis]) -> "Model":
        """One for each term, in place of the exact ones."""
        other = copy.copy(self)
        other._place(bases)  # noqa: SLF001
        return other

    def with_likelihood(self, likelihood: Likelihood) -> "Model":
        """One with other points has exact bases. The hyperprior stays."""
        if likelihood.data is not self.data:
            return Model(likelihood, self.simulator, self.specification).under(self.hyperprior)
        other = copy.copy(self)
        other.likelihood = likelihood
        return other

    def hyperprior_of(self, specification: Specification) -> Hyperprior:
        terms = specification.terms(self.data, self.orthogonality.rotation)
        entries = {name: prior for term in terms for name, prior in term.priors.items()}
        return Hyperprior(entries | self.likelihood.hyperparameters(specification.noise))

    def under(self, hyperprior: Hyperprior) -> "Model":
        """The same model with other hyperpriors, which shares all that does not depend on them."""
        other = copy.copy(self)
        other.hyperprior = hyperprior
        return other

    @property
    def has_delta(self) -> bool:
        return bool(self.of_output)

    def anchor(self, count: int) -> Array:
        """The best estimates as one field over `count` points, (1, count, d)."""
        return np.tile(self.specification.theta0, (1, count, 1))

    def anchored_at(self, points: Array) -> Array:
        """The simulator at the best estimates, at any points."""
        return self.simulator.at(points).mean(self.anchor(len(points)))[0]

    def jacobian_at(self, points: Array) -> Array:
        """(k, d), at the best estimates."""
        return self.simulator.at(points).linearise(self.anchor(len(points)))[1][0]

    def is_exact_at(self, points: Array) -> bool:
        """Whether the emulator's error is negligible both there and at the data."""
        return self.exact and self.error_is_negligible(points)

    def error_is_negligible(self, points: Array) -> bool:
        """Whether the emulator's variance vanishes beside the least noise that the data allow."""
        some = points[:_JUDGED]
        response, anchor = self.simulator.at(some), self.anchor(len(some))
        least = self.likelihood.least_variance(self.specification.noise) * len(some) / len(points)
        for step in _REACH * np.concatenate([np.eye(self.parameters), -np.eye(self.parameters)]):
            error = response.moments(anchor + step)[1]
            if error is None or np.trace(error[0]) > _NEGLIGIBLE * least:
                return error is None
        return True

    def constant(self, fields: Array) -> Array:
        """The kappa in which each field has one value, from (..., T) such values."""
        nodes = [each.shape[1] for each in self.of_parameters for _ in range(each.term.count)]
        return np.repeat(fields, nodes, axis=-1)

    def split(self, kappa: Array) -> list[Array]:
        """Each term's (..., c, s) part of (..., r)."""
        pairs = zip(self.spans, self.of_parameters, strict=True)
        return [kappa[..., span].reshape(*kappa.shape[:-1], *each.shape) for span, each in pairs]

    def expand(self, kappa: Array, rows: Rows = ALL) -> Array:
        """The (..., T, m) fields, or those at some `rows` of the points."""
        pairs = zip(self.of_parameters, self.split(kappa), strict=True)
        parts = [each.basis.expand(values, rows) for each, values in pairs]
        return np.concatenate(parts, -2) if len(parts) > 1 else parts[0]

    def collect(self, fields: Array) -> Array:
        """The transpose of `expand`."""
        pairs = zip(self.of_parameters, self.slots, strict=True)
        return joined([each.basis.collect(fields[..., slot, :]) for each, slot in pairs])

    def theta(self, kappa: Array, rows: Rows = ALL) -> Array:
        """The parameters, (b, m, d)."""
        return self.link(self.expand(kappa, rows))

    def population(self, kappa: Array) -> Array:
        """With no specimen's own scatter."""
        kappa = kappa.copy() if self.data.specimens else kappa
        for field, span in zip(self.of_parameters, self.spans, strict=True):
            if field.term.group is not None:
                kappa[..., span] = 0
        return kappa

    def linearise(self, fields: Array) -> tuple[Array, Array]:
        """eta, (b, m), and its (b, T, m) slope in the fields, well enough to guide a move."""
        theta, slopes = self.link.pull_back(fields)
        eta, jacobian = self.response.linearise(theta, rough=True)
        return eta, slopes(jacobian)

    def moments(self, theta: Array, response: Response | None = None) -> tuple[Array, Array | None]:
        """eta, (b, m), and the (b, m, m) covariance of its error, if it has one."""
        response = response or self.response
        return (response.mean(theta), None) if self.exact else response.moments(theta)

    def noise_variances(self, values: Hyperparameters, rows: Rows = ALL) -> Array:
        """Of what is observed at each point, (b, m)."""
        scales = self.likelihood.scales(values)
        return scales[:, self.data.output[rows]] * self.likelihood.unit[rows]

    def allows(self, theta: Array) -> Mask:
        """Whether each of b sets of parameters, at the first points, meets every constraint."""
        if (margins := self.specification.margins) is None:
            return np.ones(len(theta), dtype=bool)
        return margins(self.data.points[: theta.shape[1]], theta).min((1, 2)) > 0

    def project(self, delta: Array) -> Array:
        return self.orthogonality.project(delta, self.jacobian)

    def project_transposed(self, values: Array) -> Array:
        return self.orthogonality.project_transposed(values, self.jacobian)


def joined(parts: Sequence[Array]) -> Array:
    """Terms' (..., c, s) values, side by side."""
    flat = [part.reshape(*part.shape[:-2], part.shape[-2] * part.shape[-1]) for part in parts]
    return np.concatenate(flat, -1) if len(flat) > 1 else flat[0]
