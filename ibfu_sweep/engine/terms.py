"""The terms of a model: Gaussian processes that add to the parameters or to the output."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .hyperprior import Distribution, LogNormal, Name, Names
from .linalg import Array, Indices

_APART = 1e7  # a distance at which no length leaves any correlation


@dataclass(frozen=True)
class FieldPrior:
    length: LogNormal
    sigma: LogNormal
    columns: tuple[int, ...] | None = None  # of the inputs, that count in the distance. None: all.


@dataclass(frozen=True)
class Term:
    """c independent fields of mean 0, over the same columns of the points.

    Points that differ in the column `group` are independent, and each group may have a sigma of its
    own. In the group -1 the fields are 0. A field with no length is one number in each group, and
    one with no sigma has an sd of 1.
    """

    columns: tuple[int, ...] = ()
    lengths: Names = ()  # for each field
    sigmas: Names = ()  # for each field, or for each group of a single field
    priors: Mapping[Name, Distribution] = field(default_factory=dict)
    group: int | None = None
    # (c, d): what each field adds to each parameter. With None, it adds to the output.
    loading: Array | None = None
    is_level: bool = False  # whether it adds before the parameter's prior is applied, not after

    @property
    def count(self) -> int:
        return 1 if self.loading is None else len(self.loading)

    def coordinates(self, points: Array) -> Array:
        """Between which the kernel measures distance."""
        last = np.zeros(len(points)) if self.group is None else _APART * points[:, self.group]
        return np.c_[points[:, list(self.columns)], last]

    def sigma_of(self, points: Array) -> Indices:
        """(c, points): which of `sigmas` each field has at each."""
        if self.group is not None and len(self.sigmas) > self.count:
            return points[None, :, self.group].astype(np.intp)
        return np.arange(self.count)[:, None].repeat(len(points), 1)


def level(which: Sequence[int], correlation: Array) -> Term:
    """Standard normals for the parameters that have priors, joined by a Gaussian copula."""
    loading = np.zeros((len(which), len(correlation)))
    loading[:, which] = np.linalg.cholesky(correlation[np.ix_(which, which)]).T
    return Term(loading=loading, is_level=True)


def drift(priors: Mapping[int, FieldPrior], columns: tuple[int, ...], rotation: Array) -> Term:
    """The kappas of these numbers. Column k of `rotation` is what kappa k adds to theta."""
    lengths = {("kappa_length", k): prior.length for k, prior in priors.items() if columns}
    sigmas = {("kappa_sigma", k): prior.sigma for k, prior in priors.items()}
    loading = rotation[:, list(priors)].T
    return Term(columns, tuple(lengths), tuple(sigmas), lengths | sigmas, loading=loading)


def scatter(priors: Mapping[int, LogNormal], column: int, parameters: int) -> Term:
    """What each specimen adds to the parameters of these numbers."""
    sigmas = {("scatter_sigma", k): prior for k, prior in priors.items()}
    loading = np.eye(parameters)[list(priors)]
    return Term(sigmas=tuple(sigmas), priors=sigmas, group=column, loading=loading)


def discrepancy(prior: FieldPrior, columns: tuple[int, ...], outputs: int) -> Term:
    """delta. The outputs' are independent, with one length and a sigma each."""
    lengths = {("delta_length", 0): prior.length} if columns else {}
    sigmas = {("delta_sigma", j): prior.sigma for j in range(outputs)}
    group = -1 if outputs > 1 else None
    return Term(columns, tuple(lengths), tuple(sigmas), lengths | sigmas, group)


def columns_of(prior: FieldPrior, inputs: Array) -> tuple[int, ...]:
    return tuple(range(inputs.shape[1])) if prior.columns is None else prior.columns
