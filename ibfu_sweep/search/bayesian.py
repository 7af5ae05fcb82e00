"""Bayesian optimisation: the trial of greatest expected improvement (Jones et al. 1998).

A score changes abruptly where kappa and delta trade roles, but smoothly with how much delta takes.
So one Gaussian process predicts that from the settings, and a second the score from both: a
composite function (Astudillo and Frazier 2019). Optuna's own such sampler needs PyTorch.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.samplers import RandomSampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from ..engine.emulators.emulator_kernel import EmulatorKernel
from ..engine.emulators.maximum_likelihood import Form, Likelihood
from ..engine.emulators.warps import ColumnWarp
from ..engine.linalg import Array, Mask
from .seeding import SeededByTrial

SPLIT = "rms_delta"  # the column of a run, kept among its trial's attributes
_STARTUP = 5  # random trials for each setting, before the first model
_MOST_TRIALS = 400  # in the model: the best half of these, and a sample of the others
_CANDIDATES = 500  # over the whole space, and as many again around the best
_REFIT = 1.1  # the growth in the trials, after which a kernel is fitted again
_TURNS = (0, 0, 1, 0, 2)  # the niche in which each trial is sought, from the best
_RADIUS = 0.3  # of a niche: a root mean square over the settings, each as a share of its interval
_SAVED = 0.75  # of a trial's cost, if it needs no fit
_STRATA = ndtri((np.arange(5) + 0.5) / 5)


class ExpectedImprovement(SeededByTrial):
    """For one objective, and settings that all range over intervals.

    A suggestion depends on the stored trials alone. `reach` is how far each setting may move, on
    its own scale, before a trial's draws are of little use to another. A trial that needs no fit is
    cheap, so the improvement is weighed against the cost (Snoek et al. 2012).
    """

    def __init__(
        self, space: dict[str, FloatDistribution], seed: int, reach: Array | None = None
    ) -> None:
        super().__init__(RandomSampler, seed)
        self.space, self.logged = space, np.array([each.log for each in space.values()])
        ends = self._transformed(np.array([[d.low, d.high] for d in space.values()]).T)
        self.low, self.width = ends[0], ends[1] - ends[0]
        self.reach = None if reach is None else reach / self.width
        self._kernels: dict[int, tuple[EmulatorKernel, EmulatorKernel]] = {}

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        return dict(self.space)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Nothing, while there are too few trials, which leaves each setting to chance."""
        tried = [t for t in study.get_trials(deepcopy=False) if len(t.params) == len(self.space)]
        scored = [k for k, each in enumerate(tried) if each.state == TrialState.COMPLETE]
        if len(scored) < (count := _STARTUP * len(self.space)):
            return {}
        while (more := int(_REFIT * count) + 1) <= len(scored):
            count = more
        sign = 1 if study.direction == StudyDirection.MINIMIZE else -1
        if count not in self._kernels:
            _, split, cost = self._model(tried[: scored[count - 1] + 1], sign, (None, None))
            self._kernels[count] = split.kernel, cost.kernel
        points, split, cost = self._model(tried, sign, self._kernels[count])
        candidates, free = _candidates(
            points, _TURNS[trial.number % len(_TURNS)], self.stream(trial)
        )
        gains = _improvements(candidates, cost.points[free], split, cost)
        if self.reach is not None:
            squares = cdist(candidates / self.reach, points / self.reach, "sqeuclidean").min(1)
            gains /= 1 - _SAVED * np.exp(-squares)
        values = self.low + self.width * candidates[gains.argmax()]
        values[self.logged] = np.exp(values[self.logged])
        pairs = zip(self.space.items(), values, strict=True)
        return {key: float(np.clip(value, d.low, d.high)) for (key, d), value in pairs}

    def _model(
        self, tried: list[FrozenTrial], sign: int, kernels: Sequence[EmulatorKernel | None]
    ) -> tuple[Array, "_Regression", "_Regression"]:
        """The trials in the unit cube, the best first, and the models of the split and the cost."""
        costs = sign * np.array(
            [t.value if t.state == TrialState.COMPLETE else None for t in tried], float
        )
        # A trial that failed, or that is under way, counts as a poor one (the constant liar).
        costs = np.fmin(costs, np.nanquantile(costs, 0.75))
        values = self._transformed(np.array([[t.params[key] for key in self.space] for t in tried]))
        order = costs.argsort()
        np.random.default_rng(len(tried)).shuffle(order[_MOST_TRIALS // 2 :])
        points = (values[order := order[:_MOST_TRIALS]] - self.low) / self.width
        splits = np.array([t.user_attrs.get(SPLIT) for t in tried], float)[order]
        if np.isfinite(splits).sum() < _STARTUP:  # as in a study that an earlier release began
            splits = np.zeros(len(points))
        known = np.isfinite(splits)
        split = _Regression(points[known], splits[known] / (np.ptp(splits[known]) or 1), kernels[0])
        own = np.c_[points, split.predict(points)[0]]
        return points, split, _Regression(own, costs[order], kernels[1])

    def _transformed(self, values: Array) -> Array:
        return np.where(self.logged, np.log(np.where(self.logged, values, 1)), values)


class _Regression:
    """A Gaussian process with a Matérn kernel and noise, on points of about unit span."""

    def __init__(self, points: Array, values: Array, kernel: EmulatorKernel | None) -> None:
        """With no kernel, it fits one."""
        if kernel is None:
            size = points.shape[1]
            span = ColumnWarp(np.zeros(size), np.ones(size), np.zeros(size))
            form, varied = Form(curved=False, family="matern52"), values + 1e-9 * points[:, 0]
            likelihood = Likelihood(points, size, varied, form, span)
            kernel = likelihood.kernel(likelihood.maximise(likelihood.random_starts(2), 40))
        self.kernel = kernel
        noise = (self.kernel.nugget + 1e-8) * np.eye(len(points))
        self.points, self.level = points, values.mean()
        self.root = np.linalg.cholesky(self.kernel.input_factor(points, points) + noise)
        self.white = solve_triangular(self.root, values - self.level, lower=True)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the sd."""
        cross = self.kernel.input_factor(self.points, points)
        cross = solve_triangular(self.root, cross, lower=True, check_finite=False)
        variance = np.mean(self.white**2) * (1 - (cross**2).sum(0))
        return self.level + self.white @ cross, np.sqrt(variance.clip(1e-30))


def _improvements(candidates: Array, rivals: Array, split: _Regression, cost: _Regression) -> Array:
    """What each is expected to gain on the best of the rivals, which come with their splits."""
    least, (middle, spread) = cost.predict(rivals)[0].min(), split.predict(candidates)
    gains = np.zeros(len(candidates))
    for normal in _STRATA:
        mean, sd = cost.predict(np.c_[candidates, middle + normal * spread])
        z = (least - mean) / sd
        gains += sd * (z * ndtr(z) + np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi))
    return gains


def _candidates(points: Array, niche: int, rng: np.random.Generator) -> tuple[Array, Mask]:
    """Away from the centres of the better niches, with the trials that are so too."""
    centres, free = list[Array](), np.ones(len(points), dtype=bool)
    while len(centres) < niche and (beyond := free & _far(points, points[free][0])).any():
        centres, free = [*centres, points[free][0]], beyond
    sizes = rng.uniform(0.01, 0.15, (_CANDIDATES, 1))
    steps = sizes * rng.standard_normal((_CANDIDATES, points.shape[1]))
    near = rng.choice(points[free][: max(3, len(points) // 10)], _CANDIDATES) + steps
    candidates = np.r_[rng.uniform(-0.1, 1.1, steps.shape), near, points[free][:1]].clip(0, 1)
    for centre in centres:
        candidates = candidates[_far(candidates, centre)]
    return candidates, free


def _far(points: Array, centre: Array) -> Mask:
    return np.mean((points - centre) ** 2, 1) > _RADIUS**2
