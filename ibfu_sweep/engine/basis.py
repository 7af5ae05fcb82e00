"""A field at the m points, from its values at a few of them, its nodes.

An exact basis has a node for each place that the field can tell apart. A truncated one interpolates
between the pivots of a Cholesky factorisation (Harbrecht et al. 2012) of the kernel, averaged over
the lengths that the posterior favours. So the basis never changes while the chains run.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve

from .kernels import JITTER, Family, exponents, radial
from .linalg import Array, Indices, chunks, pivoted_cholesky

_CANDIDATES = 4000  # places among which the nodes are chosen
_DENSE = 40_000  # entries, up to which a dense matrix is the quicker way to sum by place
Rows = slice | Indices  # of the points
ALL = slice(None)


@dataclass(frozen=True)
class Basis:
    nodes: Indices  # (s,), among the points
    place: Indices  # (m,), each point's, among the distinct ones
    matrix: Array | None = None  # (places, s), from the nodes. None if each place is a node.
    mixture: Array | None = None  # (2, n), the lengths that `matrix` is for, and their shares

    @classmethod
    def exact(cls, coordinates: Array) -> "Basis":
        """Its nodes keep the points' order."""
        _, first, place = np.unique(coordinates, axis=0, return_index=True, return_inverse=True)
        order = first.argsort()
        return cls(first[order], order.argsort()[place.ravel()])

    def ordered(self, nodes: Indices) -> "Basis":
        """An exact basis with these nodes, one for each of its places."""
        return Basis(nodes, self.place[nodes].argsort()[self.place])

    def pivots(
        self, family: Family, coordinates: Array, mixture: Array, variance: float, most: int
    ) -> Indices:
        """Of an exact basis: the nodes that leave no more than this share of a field's variance."""
        places = coordinates[self.nodes[:_CANDIDATES]]

        def column(pivot: int) -> Array:
            return averaged(family, mixture, places[[pivot]], places)[0]

        least, most = max(variance, 10 * JITTER), min(most, len(places))
        return self.nodes[pivoted_cholesky(column, np.ones(len(places)), least, most)[0] or [0]]

    def truncated(
        self, family: Family, coordinates: Array, mixture: Array, nodes: Indices
    ) -> "Basis":
        """Of an exact basis, to some of its nodes."""
        places, at = coordinates[self.nodes], coordinates[nodes]
        among = averaged(family, mixture, at, at) + 0.01 * JITTER * np.eye(len(at))
        factor, matrix = np.linalg.cholesky(among), np.empty((len(places), len(at)))
        for some in chunks(len(places), len(at)):
            matrix[some] = cho_solve(
                (factor, True), averaged(family, mixture, places[some], at).T
            ).T
        return Basis(nodes, self.place, matrix, mixture)

    def __len__(self) -> int:
        return len(self.nodes)

    @cached_property
    def index(self) -> Indices | None:
        """`place`, unless each point is a place of its own."""
        return None if np.array_equal(self.place, np.arange(len(self.place))) else self.place

    def expand(self, values: Array, rows: Rows = ALL) -> Array:
        """(..., m), or at those `rows`, from (..., s)."""
        at = rows if self.index is None else self.index[rows]
        if self.matrix is None:
            return values[..., at]
        whole = self.index is not None and len(self.index[rows]) > len(self.matrix)
        found = values.reshape(-1, len(self)) @ (self.matrix if whole else self.matrix[at]).T
        return (found[:, at] if whole else found).reshape(*values.shape[:-1], -1)

    def collect(self, values: Array) -> Array:
        """The transpose of `expand`."""
        if self.index is None and self.matrix is None:
            return values
        found = values.reshape(-1, values.shape[-1])
        found = found if self.index is None else found @ self._incidence
        found = found if self.matrix is None else found @ self.matrix
        return found.reshape(*values.shape[:-1], len(self))

    def rows(self, some: Rows) -> Array:
        """Of `expand` as an (m, s) matrix."""
        at = self.place[some]
        return np.eye(len(self))[at] if self.matrix is None else self.matrix[at]

    @cached_property
    def _incidence(self) -> Array | sparse.csr_array:
        count = len(self.place)
        matrix = sparse.csr_array((np.ones(count), (np.arange(count), self.place)))
        return matrix.toarray() if np.prod(matrix.shape) <= _DENSE else matrix


def averaged(family: Family, mixture: Array, points: Array, others: Array) -> Array:
    """The kernel between them, over a mixture of lengths."""
    exponent = exponents(points, others)
    terms = (share * radial(family, exponent / length**2)[0] for length, share in mixture.T)
    return sum(terms, np.zeros(exponent.shape))
