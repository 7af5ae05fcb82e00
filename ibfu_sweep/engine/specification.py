"""What a study says of its model, in scaled units, and the terms that follow from that."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from . import terms
from .distinct_inputs import DistinctInputs
from .hyperprior import LogNormal
from .kernels import Family
from .likelihoods.likelihood import NoisePrior
from .linalg import Array
from .links import Quantile
from .terms import FieldPrior, Term

# From (m, columns) points and (b, m, d) parameters to (b, m, constraints), above 0 where they hold.
Margins = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Specification:
    """IBFU has every kappa and delta, IB lacks delta, and KOH has uniform priors for its kappas."""

    theta0: Array  # (d,)
    kappa: tuple[FieldPrior | None, ...]  # for each parameter
    delta: FieldPrior | None
    orthogonal: bool
    noise: NoisePrior = NoisePrior()  # noqa: RUF009 (immutable)
    bounds: Array | None = None  # (2, d); a parameter stays at a bound that kappa would cross
    family: Family = "rbf"
    unrotated: tuple[int, ...] = ()  # the parameters whose kappa is theirs alone
    priors: tuple[Quantile | None, ...] = ()  # of the parameters' levels
    correlation: Array | None = None  # (d, d), of their copula
    margins: Margins | None = None
    scatter: tuple[LogNormal | None, ...] = ()  # of each parameter's sd between specimens

    @property
    def rotated(self) -> list[int]:
        """The parameters that share their kappas."""
        shared = [k for k, each in enumerate(self.kappa) if each and k not in self.unrotated]
        return shared if self.orthogonal else []

    def terms(self, data: DistinctInputs, rotation: Array) -> Iterator[Term]:
        """Those that add to the parameters come first."""
        if stated := [k for k, each in enumerate(self.priors) if each]:
            given = np.eye(len(rotation)) if self.correlation is None else self.correlation
            yield terms.level(stated, given)
        alike: dict[tuple[int, ...], dict[int, FieldPrior]] = {}
        for k, prior in enumerate(self.kappa):
            if prior:
                alike.setdefault(terms.columns_of(prior, data.inputs), {})[k] = prior
        for columns, priors in alike.items():
            yield terms.drift(priors, columns, rotation)
        if scattered := {k: each for k, each in enumerate(self.scatter) if each}:
            yield terms.scatter(scattered, data.specimen_column[0], len(rotation))
        if self.delta:
            columns = terms.columns_of(self.delta, data.inputs)
            yield terms.discrepancy(self.delta, columns, data.outputs)
