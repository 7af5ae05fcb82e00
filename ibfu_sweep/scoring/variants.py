"""Weighing a model's variants by their evidence: what drifts with what, and whether delta is there.

They have broad hyperpriors of their own, since a run's may rule a term in or out beforehand. The
priors of levels, their correlations, the bounds and the constraints stay as they are.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import comb

import numpy as np
from scipy.spatial import KDTree
from scipy.special import softmax

from ..engine.comparison import quick_evidence
from ..engine.hyperprior import LogNormal
from ..engine.linalg import Array
from ..engine.model import Model
from ..engine.terms import FieldPrior

_SIGMA = LogNormal(0.2, 1)
_CONSTANT = FieldPrior(LogNormal(1), _SIGMA, columns=())
_KAPPA_LENGTH, _DELTA_LENGTH = 0.3, 0.15  # medians, unless the observations are too sparse for them
_FEW_PAIRS = 12  # of a parameter and an input, up to which each is always tried alone
_PROMISING = 4  # the loss of log evidence within which, among more, a parameter's inputs are tried
_FEW_POINTS = 150  # up to which the variant with every term is cheap enough to start from
_SLOW = 3  # a variant that takes over 1 / this of the time allowed ends the attempt

Columns = tuple[int, ...]
Term = tuple[int, int]  # a parameter, and an input that it drifts with
Variant = frozenset[Term]
DELTA: Term = (-1, -1)


@dataclass(frozen=True)
class Questions:
    """What the study leaves open."""

    columns: Sequence[Columns]  # of each input
    inputs: Sequence[Sequence[int]]  # with which each parameter may drift
    stated: Sequence[bool]  # whether each parameter's level has a prior of the user's
    delta: Columns | None  # along which it may vary. None if it is ruled out.

    def whole(self, parameter: int) -> Variant:
        return frozenset((parameter, i) for i in self.inputs[parameter])

    @property
    def everything(self) -> Variant:
        drifts = (self.whole(k) for k in range(len(self.inputs)))
        return frozenset([DELTA] * (self.delta is not None)).union(*drifts)

    def log_prior(self, variant: Variant) -> float:
        """Even odds on each term. A drift has one input half the time, and all a quarter."""
        total = 0.0
        for k, allowed in enumerate(map(len, self.inputs)):
            if count := len(variant & self.whole(k)):
                if allowed <= 2:
                    total -= np.log(2**allowed - 1)
                elif count in (1, allowed):
                    total -= np.log(2 * allowed if count == 1 else 4)
                else:
                    total -= np.log(4 * (allowed - 2) * comb(allowed, count))
        return total


@dataclass(frozen=True)
class Weighed:
    variants: list[Variant]
    probabilities: Array
    exact: bool  # whether the evidence of each that matters is as good as exact

    def probability(self, terms: Variant) -> float:
        """That any of them is there."""
        return min(1.0, float(self.probabilities @ [bool(terms & v) for v in self.variants]))


def weigh(
    model: Model, asked: Questions, rng: np.random.Generator, seconds: float = np.inf
) -> Weighed:
    """Uphill, until all the best variant's neighbours have been weighed.

    Raises TimeoutError if that looks like taking over so many CPU `seconds`.
    """
    if not asked.everything:
        return Weighed([frozenset()], np.ones(1), exact=True)
    logs: dict[Variant, float] = {}
    exact, started = [], time.process_time()
    waiting = {frozenset(), asked.everything & {DELTA}}
    waiting |= {asked.everything} if len(model.data) <= _FEW_POINTS else set()
    while waiting:
        for variant in sorted(waiting, key=sorted):
            before = time.process_time()
            log, is_exact = _evidence(model, asked, variant, rng)
            logs[variant] = log + asked.log_prior(variant)
            exact.append(is_exact)
            if max((now := time.process_time()) - started, _SLOW * (now - before)) > seconds:
                raise TimeoutError
        waiting = set(_neighbours(max(logs, key=logs.__getitem__), asked, logs)) - logs.keys()
    # Where no variant could be weighed, the prior odds stand.
    failed = not np.isfinite(values := np.array(list(logs.values()))).any()
    odds = softmax([asked.log_prior(each) for each in logs] if failed else values)
    return Weighed(list(logs), odds, bool(np.all(exact, where=odds > 0.01)))


def _neighbours(best: Variant, asked: Questions, logs: dict[Variant, float]) -> Iterator[Variant]:
    """With a term more or fewer, or with one field in the place of another."""
    wholes = [asked.whole(k) for k in range(len(asked.inputs))] + [asked.everything & {DELTA}]
    few = len(asked.everything - {DELTA}) <= _FEW_PAIRS
    for whole in filter(None, wholes):
        yield best - whole
        if not (few and best & whole):
            yield best | whole
        if few or best & whole or logs.get(best | whole, -np.inf) > logs[best] - _PROMISING:
            yield from (best ^ {term} for term in whole)
        if len(best & whole) == 1:
            yield from (best - whole | {term} for term in whole)
        for old in (best & each for each in wholes if best & each and not best & whole):
            inputs = {i for _, i in old}
            yield best - old | ({term for term in whole if term[1] in inputs} or whole)
            if few and DELTA in old:
                yield from (best - old | {term} for term in whole)


def _evidence(
    model: Model, asked: Questions, variant: Variant, rng: np.random.Generator
) -> tuple[float, bool]:
    kappa, given = [], model.specification
    for k, stated in enumerate(asked.stated):
        columns = tuple(c for _, i in sorted(variant & asked.whole(k)) for c in asked.columns[i])
        constant = None if stated else _CONSTANT
        kappa.append(_field(model, columns, _KAPPA_LENGTH) if columns else constant)
    changed = replace(
        given,
        kappa=tuple(kappa),
        delta=_field(model, asked.delta or (), _DELTA_LENGTH) if DELTA in variant else None,
        orthogonal=False,
        priors=tuple(given.priors[k] if stated else None for k, stated in enumerate(asked.stated)),
    )
    try:
        log, exact = quick_evidence(Model(model.likelihood, model.simulator, changed), rng)
    except (ValueError, np.linalg.LinAlgError):  # it has no mode, as where constraints forbid it
        return -np.inf, False
    return (log, exact) if np.isfinite(log) else (-np.inf, False)


def _field(model: Model, columns: Columns, length: float) -> FieldPrior:
    """One that changed from each observation to the next could not be told from noise."""
    if not columns:
        return _CONSTANT
    places = np.unique(model.data.inputs[:, list(columns)], axis=0)
    resolved = min(2.5 * float(np.median(KDTree(places).query(places, 2)[0][:, 1])), 1)
    return FieldPrior(LogNormal(max(length, resolved), 0.5), _SIGMA, columns)
